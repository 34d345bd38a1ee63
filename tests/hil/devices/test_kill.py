"""What a `kill -9` leaves on each shipped map's device, in each state, held against the manual's table.

Run as a program, this is the controller: it drives every case until it is killed.
"""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from hil.adapter import Adapter
from hil.config import SHIPPED_MAPS, Devices
from tests.hil.devices import mock
from tests.hil.devices.house import ESS, GENSET, GX, Running, house, tables

ROOT = Path(__file__).parents[3]
RUN = {"genset_run": True, "genset_kw": 12.0}
BATTERY = {"charging": {"battery_kw": -6.0}, "discharging": {"battery_kw": 3.0}}
ENGINE = {"running": RUN, "stopped": {}}
SWITCH = {"shedding": {"shed_fraction": 0.5}, "serving": {}}
LIMIT = {"limiting": {"pv_limit_kw": 5.0}, "free": {}}
ANYTHING = {"any": {"battery_kw": -6.0, "pv_limit_kw": 5.0}}
NO_SETPOINT = {"takes_setpoint": False}

SWITCHGEAR = {("discrete", 0): [0, 0], ("input", 0): [0, 6000], 0: [0] * 5}
EXAMPLE_GENSET = {("input", 0): [0x4B47, *[0] * 9], ("coil", 0): [0], 100: [0] * 6}
RELAY = {"unit": 1, "driver": "example-relay"}
SMA_LIMIT = {"WMaxLimPct": 0, "WMaxLim_Ena": 1, "WMaxLimPct_SF": -2}


def lone(driver, registers, states, *roles, site=None, **keys):
    return {1: registers}, {role: {"unit": 1, "driver": driver} | keys for role in roles}, states, site or {}


def hybrid(driver, registers):
    return lone(driver, registers, ANYTHING, "battery", "pv", "meter", site=NO_SETPOINT)


# By the first cell of the manual's rows: the mock's units, the roles, the states, and keys of the site.
CASES = {
    "SunSpec battery": lone("sunspec", mock.battery_inverter(), BATTERY, "battery"),
    "SunSpec PV": lone("sunspec", mock.pv_inverter(), LIMIT, "pv"),
    "SunSpec PV by SMA": lone("sunspec", mock.pv_inverter("SMA", models={123: SMA_LIMIT}), LIMIT, "pv"),
    "`victron-gx`": (
        mock.victron() | {10: mock.deep_sea()},
        {"battery": GX, "pv": GX, "genset": GENSET | {"starter": GX}},
        ENGINE,
        NO_SETPOINT,
    ),
    "`victron-gx-ess`": (mock.victron(), {"battery": ESS}, BATTERY, {}),
    "`sma-sunny-island`": lone("sma-sunny-island", mock.sunny_island(), ANYTHING, "battery"),
    "`sma-sunny-island`, once you allow it": lone(
        "sma-sunny-island", mock.sunny_island(), BATTERY, "battery", require_reversion=False
    ),
    "`deye-three-phase`": hybrid("deye-three-phase", mock.deye_three_phase()),
    "`sol-ark`": hybrid("sol-ark", mock.deye_single_phase()),
    "`deye-single-phase-x10`": hybrid("deye-single-phase-x10", mock.deye_single_phase(ratio=10, load=420)),
    "`gencomm`": lone("gencomm", mock.deep_sea(), ENGINE, "genset"),
    "`comap-intelilite-4`": lone("comap-intelilite-4", mock.comap(), ENGINE, "genset"),
    "`deif-agc-150`": lone("deif-agc-150", mock.deif(), {"any": RUN}, "genset"),
    "`example-relay`": (
        {1: {("coil", 0): [0]}, 10: mock.deep_sea()},
        {"genset": GENSET | {"starter": RELAY}},
        ENGINE,
        {},
    ),
    "`example-genset`": lone(
        "example-genset", EXAMPLE_GENSET, ENGINE, "genset", site={"forms_grid": "always"}
    ),
    "`example-plc`": lone("example-plc", SWITCHGEAR, SWITCH, "shedding", "grid"),
    "`example-feeder`": lone("example-feeder", SWITCHGEAR, SWITCH, "shedding", "meter"),
}
STATES = [(name, state) for name, case in CASES.items() for state in case[2]]
HEARTBEATS = {"`example-genset`": 103, "`example-plc`": 4, "`example-feeder`": 4}


def drive_until_killed(jobs):
    sites = []
    for devices, keys, orders in jobs:
        site = house(**keys)
        sites.append(
            (Running(Adapter(site, Devices(**devices), armed=True, cycle_s=1, lock_step=True), site), orders)
        )
    while True:
        for site, orders in sites:
            site.cycle(**orders)
        print("cycle", flush=True)


@pytest.fixture(scope="module")
def killed():
    """Each case's mock, after one controller of them all has been killed in the middle of its cycles."""
    with ExitStack() as stack:
        mocks = {(name, state): stack.enter_context(mock.Mock(CASES[name][0])) for name, state in STATES}
        jobs = [
            (tables(served, **CASES[name][1]), CASES[name][3], CASES[name][2][state])
            for (name, state), served in mocks.items()
        ]
        command = [sys.executable, "-m", "tests.hil.devices.test_kill", json.dumps(jobs)]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as controller:
            try:
                assert [controller.stdout.readline() for _ in range(3)] == ["cycle\n"] * 3
            finally:
                controller.kill()
    return mocks


def left_on(served, name):
    """The last value written to each address, but for a heartbeat. SunSpec's points go by their names."""
    names = {
        address: point.partition(".")[2]
        for point, address in getattr(CASES[name][0].get(1), "at", {}).items()
    }
    low_first = name == "`example-genset`"
    left = {}
    for _, function, address, words in served.writes:
        data = b"".join(word.to_bytes(2) for word in (words[::-1] if low_first else words))
        value = words[0] if address == 4104 else int.from_bytes(data, signed=True)
        left[f"coil {address}" if function == 5 else names.get(address, str(address))] = value
    left.pop(str(HEARTBEATS.get(name)), None)
    return left


def manual():
    """What the table says is left, by device and state."""
    section = (
        (ROOT / "docs" / "devices.md").read_text().partition("### What a kill leaves")[2].partition("\n#")[0]
    )
    rows, name = {}, None
    for line in [line for line in section.splitlines() if line.startswith("|")][2:]:
        device, state, left, _ = (
            cell.strip() for cell in line.strip().removeprefix("|").removesuffix("|").split("|")
        )
        name = device or name
        rows[name, state] = {place: int(value) for place, value in re.findall(r"`([\w ]+) = (-?\d+)`", left)}
    return rows


def test_every_shipped_map_is_killed_and_the_manual_has_just_those_rows():
    assert [name for name in SHIPPED_MAPS if f"`{name}`" not in CASES] == []
    assert list(manual()) == STATES


@pytest.mark.parametrize(("name", "state"), STATES)
def test_a_kill_leaves_what_the_manual_says(killed, name, state):
    assert left_on(killed[name, state], name) == manual()[name, state]


@pytest.mark.parametrize(
    ("name", "state", "order"),
    [
        ("SunSpec battery", "charging", ["WSetRvrtTms", "WSet", "WSetEna"]),
        ("SunSpec PV", "limiting", ["WMaxLimPct_RvrtTms", "WMaxLimPct", "WMaxLim_Ena"]),
        ("`example-genset`", "running", ["104", "100", "102"]),
        ("`victron-gx-ess`", "charging", ["37", "40", "41", "2902"]),
    ],
)
def test_a_kill_between_two_writes_never_leaves_an_enable_without_its_timer_and_value(
    killed, name, state, order
):
    assert [place for place in left_on(killed[name, state], name) if place in order] == order


if __name__ == "__main__":
    drive_until_killed(json.loads(sys.argv[1]))
