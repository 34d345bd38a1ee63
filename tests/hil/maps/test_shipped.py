"""The makers' maps against libmodbus, with addresses and words written out again from their sources."""

from pathlib import Path

import pytest

from hil.adapter import Adapter
from hil.config import SHIPPED_MAPS, Device, Devices
from microgrid.errors import InputError
from tests.hil.rig import make_site
from tests.one_of_each import Orders

BATTERY = {"capacity_kwh": 30, "rated_kw": 20}
HOUSE = make_site(BATTERY | {"takes_setpoint": False}, {"rated_kw": 30, "min_kw": 0}, pumps=(), pv_kw=20)
HOUSE_WITH_SETPOINT = make_site(BATTERY, {"rated_kw": 30, "min_kw": 0}, pumps=(), pv_kw=20)
HYBRID = ("battery", "pv", "meter")

# libmodbus answers to any unit id over TCP. 3 kW comes in and 6 kW goes out, with 1 kW from the solar chargers.
VICTRON = {
    12: [100, 100, 100],
    23: [200, 200, 200, 5000, 0, 3, 0, 642, 9, 0, 3],
    305: [560, 0, 1000, 2000],
    808: [500, 500, 500],
    817: [2500, 2500, 2500],
    826: [2],
    843: [64],
    850: [1000],
    2902: [1],
}


def drive(libmodbus, driver, roles, table, site, command):
    with libmodbus("tcp", 1, table) as (port, writes):
        device = Device(host="127.0.0.1", port=port, unit=1, driver=driver, request_gap_seconds=0)
        devices = Devices(**dict.fromkeys(roles, device), timeout_seconds=10)
        with Adapter(site, devices, armed=True, cycle_s=1, lock_step=True) as adapter:
            seen = adapter.read(0)
            adapter.write(command.on(site))
            alarms = set(adapter.alarms)
            adapter.fail_safe()
    return seen, alarms, writes


@pytest.mark.parametrize(
    ("driver", "table", "expected"),
    [
        ("victron-gx", VICTRON, (2, 0.64, 2.5, 7.5)),
        (
            "deye-three-phase",
            {587: [5230, 64, 0, 65536 - 1500], 653: [0x1170], 659: [1], 672: [1000, 2000, 300, 40]},
            (-1.5, 0.64, 3.34, 70),
        ),
        ("sol-ark", {178: [4200], 183: [5230, 64, 0, 1000, 2000, 300, 0, 900]}, (0.9, 0.64, 3.3, 4.2)),
    ],
)
def test_a_hybrid_inverter_is_read_and_never_written_to(libmodbus, driver, table, expected):
    seen, alarms, writes = drive(
        libmodbus, driver, HYBRID, table, HOUSE, Orders(battery_kw=-5.0, pv_limit_kw=1.0)
    )
    assert (seen.battery_kw, seen.soc, seen.renewable_kw, seen.load_kw) == expected
    assert (seen.battery_available, alarms, writes) == (True, set(), [])
    with pytest.raises(InputError, match="takes_setpoint = false"):
        drive(libmodbus, driver, HYBRID, table, HOUSE_WITH_SETPOINT, Orders())


def test_victrons_setpoint_is_what_the_ac_input_must_bring_split_over_the_phases(libmodbus):
    roles = ("battery", "grid")
    seen, alarms, writes = drive(
        libmodbus, "victron-gx-ess", roles, VICTRON, HOUSE_WITH_SETPOINT, Orders(battery_kw=-7.0)
    )
    assert (seen.charge_limit_kw, seen.discharge_limit_kw, seen.grid_present, alarms) == (5, 10, False, set())
    assert writes == ["16 37 4000", "16 40 4000", "16 41 4000", "16 2902 3", "16 2902 1"]


def test_a_sunny_island_is_read(libmodbus):
    table = {30201: [0, 307], 30775: [0xFFFF, 65536 - 2500], 30845: [0, 64]}
    seen, alarms, writes = drive(libmodbus, "sma-sunny-island", ["battery"], table, HOUSE, Orders())
    assert (seen.battery_kw, seen.soc, seen.battery_available) == (-2.5, 0.64, True)
    assert (alarms, writes) == (set(), [])


def test_a_comap_is_started_by_its_coil(libmodbus):
    table = {1020: [412], 1053: [252, 0, 62], 1382: [2]}
    seen, alarms, writes = drive(libmodbus, "comap-intelilite-4", ["genset"], table, make_site(), Orders())
    assert (seen.genset_kw, seen.genset_running, seen.genset_available, seen.fuel_litres) == (
        412,
        True,
        True,
        2480,
    )
    assert (alarms, writes) == (set(), ["5 4700 0", f"5 4700 {0xFF00}"])


@pytest.mark.parametrize(("closed", "auto"), [(1, 1), (0, 0)])
def test_a_deif_is_read_and_needs_a_starter(libmodbus, closed, auto):
    table = {
        "d0": [closed, 0, 0, 1, 0, 0, 0, 0, 0, auto],
        "i507": [6001],
        "i519": [3 * closed],
        "i567": [262],
    }
    seen, alarms, writes = drive(
        libmodbus, "deif-agc-150", ["genset"], table, make_site(), Orders(genset_run=True)
    )
    assert (seen.genset_kw, seen.genset_running, seen.genset_available) == (3 * closed, bool(closed), False)
    assert (alarms, writes) == ({"genset_read_only", *["genset_local_mode"] * (not auto)}, [])


@pytest.mark.parametrize("count", [11, 15, 20, 39])
def test_each_deep_sea_family_shows_its_last_alarm(rig, count):
    plant = rig().connect()
    table = plant.emulated.genset.tables["holding"]
    for address in range(39425 + count, 39425 + 39):
        del table[address]
    table[39425 + count - 1] = 0x1115
    assert plant.adapter.read(plant.time_s).genset_available is False
    assert plant.adapter.alarms == {"genset_fault": f"alarms = controlled_shutdown (no. {4 * count})"}


def test_the_docs_say_what_each_map_rests_on():
    page = (Path(__file__).parents[3] / "docs" / "maps.md").read_text()
    assert [name for name in SHIPPED_MAPS if f"`{name}`" not in page] == []
