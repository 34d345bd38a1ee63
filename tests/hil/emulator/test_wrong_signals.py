"""A `signal_fault` shows on each family of device as a direct run's controller sees it, and in no other register."""

import re
import subprocess
from contextlib import ExitStack
from itertools import count
from typing import get_args

import pytest

from benchmarks.devices import map_cases
from controller.core import Controller
from hil.config import Devices
from hil.drivers.building import build_drivers
from hil.drivers.readings import POWER_FIELDS, channel_of
from hil.drivers.timing import Timing
from hil.emulator.server import Server
from hil.emulator.site import EmulatedSite
from keahole.workflows.emulate import run_emulator
from keahole.workflows.run import run_scenario
from microgrid.signals import Measurement, total_kw
from scenarios.events.signals import simulated_signals
from scenarios.loading import load_scenario
from simulators.plant.faults import SWITCHES, How, Spoiler, WrongSignal
from simulators.plant.inputs import Conditions
from tests.hil.rig import CHARGE, need

NAMED = {
    "loads": {"clinic": {"daily_kw": [90] * 24}, "ice": {"daily_kw": [40] * 24, "priority": 2}},
    "renewables": {name: {"kw": 50, "rated_kw": 150} for name in ("roof", "field")},
}


def quirks(*pairs):
    return {"quirk": [{"kind": kind, "device": device} for kind, device in pairs]}


FAMILIES = {
    **{case.name: ("nelha", case.plant | case.wiring) for case in map_cases()},
    "fleet with feeders": ("village", NAMED),
    "older models": (
        "nelha",
        {"battery.takes_setpoint": False}
        | quirks(("old_storage_model", "battery"), ("float_models", "pv"), ("float_models", "meter")),
    ),
    "odd points": (
        "nelha",
        quirks(("misleading_points", "battery"), ("off_utility", "battery"), ("old_alarm_page", "genset")),
    ),
}


def a_state(site, level):
    """Every unit at work. The levels are round, so that any register can hold them."""
    share = level * 0.5
    return Measurement(
        time_s=0,
        load_kw=share * site.battery.rated_kw,
        loads_kw=tuple(100 * share if site.has_meter(load) else None for load in site.loads),
        renewables_kw=tuple(share * one.rated_kw for one in site.renewables),
        gensets_kw=tuple(40 * round(share * one.rated_kw / 40) for one in site.gensets),
        gensets_running=(level > 0.5,) * len(site.gensets),
        gensets_available=(level > 0.5,) * len(site.gensets),
        battery_kw=-share * site.battery.rated_kw,
        soc=0.8 * level,
        battery_available=level > 0.5,
        charge_limit_kw=1.5 * share * site.battery.rated_kw,
        discharge_limit_kw=1.25 * share * site.battery.rated_kw,
        fuel_litres=0.8 * level * site.tank.capacity_litres,
        grid_present=level < 0.5,
    )


def spoiled(site, channel, how):
    """The truth, and what a direct run's controller would be given. Before the fault, every value was another."""
    spoiler, true = Spoiler(site), a_state(site, 0.8)
    spoiler.shown(a_state(site, 0.4), ())
    for time_s in range(20):  # until a flicker shows
        true = true._replace(time_s=time_s)
        if (shown := spoiler.shown(true, (WrongSignal(channel, how, 1.25),))) != true:
            break
    return true, shown


class Reader(ExitStack):
    """Our adapter's drivers on an emulator. It gives what the registers say, before any of it is doubted."""

    def __init__(self, scenario):
        super().__init__()
        self.site, self._times_s = scenario.site, count(0, 10_000)
        settings = scenario.devices.model_copy(update={"timeout_seconds": 20})
        self.emulated = EmulatedSite(self.site, 1, (), settings, quirks=scenario.quirk)
        server = self.enter_context(Server(self.emulated))
        devices = self.emulated.as_devices(server.host, server.port)
        self._drivers = build_drivers(
            self.site, devices, Timing.of(Devices(frozen_seconds=0), 1), armed=False
        )
        for driver in self._drivers:
            self.callback(driver.close)

    def read(self, shown, true):
        """By channel, each device's value; and the channels of the devices that refused a read."""
        self.emulated.publish(shown, true)
        time_s, values, refused = next(self._times_s), {}, set()
        for driver in self._drivers:
            driver.poll(time_s)
            assert driver.online or "read_refused" in driver.alarms or "unrecognised" in driver.alarms
            for name, value in self._fields(driver).items():
                channel = channel_of(driver.assignment, name)
                values.setdefault(channel, []).append(value if driver.online else None)
                refused |= set() if driver.online else {channel}
        return {one: total_kw(each) if "_kw" in one[0] else each[0] for one, each in values.items()}, refused

    def _fields(self, driver):
        section, registers, fields = driver.section, driver.registers, {}
        own = driver.reading.fields
        if driver.role in POWER_FIELDS:
            fields[POWER_FIELDS[driver.role]] = registers.number(section.power_kw)
        if driver.role in ("battery", "genset") and section.fault:
            tripped = registers.test(section.fault)  # a GenComm panel lacks one of its two pages of alarms
            is_silent = registers.is_blind(section.fault) if driver.role == "genset" else tripped is None
            fields[f"{driver.role}_available"] = None if is_silent else not tripped
        if driver.role == "genset" and section.running:
            fields["genset_running"] = registers.test(section.running)
        has = {
            "soc": section.soc_pct,
            "charge_limit_kw": section.charge_limit_kw,
            "discharge_limit_kw": section.discharge_limit_kw,
            "fuel_litres": section.fuel_litres or section.fuel_pct,
            "grid_present": section.present,
        }
        return fields | {name: own[name] for name, points in has.items() if points}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_signal_in_each_way_reads_as_it_does_directly_and_the_rest_stay_true(family):
    base, keys = FAMILIES[family]
    with Reader(load_scenario(base, keys)) as reader:
        site, wrong = reader.site, []
        healthy, _ = reader.read(*[a_state(site, 0.8)] * 2)
        assert len(healthy) >= 6
        for name, channel in simulated_signals(site).items():
            for how in get_args(How) if channel[0] != SWITCHES else ():
                true, shown = spoiled(site, channel, how)
                seen, refused = reader.read(shown, true)
                for one, value in seen.items():
                    expected = shown.value(one)
                    if one == channel and (expected or 0) < 0 and value == 0 and one[0] != "battery_kw":
                        continue  # its register has no sign
                    if family.startswith("victron") and (one[0], expected, value) == ("soc", 0, None):
                        continue  # to a GX, zero is no value
                    if one in refused and channel in refused and shown.value(channel) is None:
                        continue  # our adapter drops a whole device that refuses a point which it needs
                    if value != (expected and pytest.approx(expected, rel=0.003)):
                        wrong.append((name, how, one, value, expected))
    assert wrong == []


# By unit id, the addresses that hold each signal, worked out by hand from SunSpec's models and the maps.
REGISTERS = {
    "load_kw": (3, {40088}),
    "pv_kw": (2, {40080, 40367}),
    "battery_kw": (1, {40080}),
    "soc": (1, {40347, 40348, 40393}),
    "battery_available": (1, {40073, 40074, 40075, 40350, 40404}),
    "charge_limit_kw": (1, {40427}),
    "discharge_limit_kw": (1, {40428}),
    "genset_kw": (10, {1536, 1537}),
    "genset_running": (10, {1408, 3328}),
    "genset_available": (10, {774, *range(39425, 39425 + 39)}),
    "fuel_litres": (10, {1027}),
    "grid_present": (20, {0}),
}


@pytest.mark.parametrize("signal", REGISTERS)
def test_only_that_signals_registers_change(signal):
    site = load_scenario("nelha").site

    def registers(shown, true):
        emulated = EmulatedSite(site, 60)
        emulated.publish(shown, true)
        return {
            (unit, table, address, word, (table, address) in device.silenced)
            for unit, device in emulated.devices.items()
            for table, words in device.tables.items()
            for address, word in words.items()
        }

    changed = set()
    for how in get_args(How):
        true, shown = spoiled(site, simulated_signals(site)[signal], how)
        changed |= {
            (unit, address) for unit, _, address, *_ in registers(shown, true) - registers(true, true)
        }
    unit, addresses = REGISTERS[signal]
    assert changed == {(unit, address) for address in addresses}


@pytest.mark.parametrize(
    ("signal", "how", "options", "expected"),
    [
        ("soc", "silent", "-a 1 -r 40348", "65535"),
        ("soc", "zero", "-a 1 -r 40348", "0"),
        ("pv_kw", "silent", "-a 2 -r 40080", "32768"),
        ("genset_kw", "inverted", "-a 10 -r 1536 -t 4:int -B", "-377000"),
        ("genset_kw", "scaled", "-a 10 -r 1536 -t 4:int -B", "471250"),
        ("fuel_litres", "inverted", "-a 10 -r 1027", "0"),
        ("grid_present", "inverted", "-a 20 -r 0 -t 1", "1"),
        ("grid_present", "silent", "-a 20 -r 0 -t 1", "Illegal data address"),
        ("grid_present", "silent", "-a 20 -r 1 -t 1", "0"),
    ],
)
def test_mbpoll_sees_the_wrong_signal(rig, signal, how, options, expected):
    plant = rig().connect()
    plant.cycle(CHARGE, times=2)
    plant.conditions = Conditions(
        wrong_signals=(WrongSignal(simulated_signals(plant.site)[signal], how, 1.25),)
    )
    plant.tick()
    command = [need("mbpoll"), *f"-m tcp -0 -1 -o 10 -p {plant.port} {options} 127.0.0.1".split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert re.search(rf"(\]:\s+|failed: ){expected}\b", done.stdout + done.stderr)


@pytest.mark.parametrize(
    ("signal", "how", "given", "alarm"),
    [
        ("pv_kw", "inverted", None, "pv_implausible"),
        ("genset_running", "zero", True, None),
        ("battery_available", "silent", True, "battery_warning"),
        ("genset_available", "silent", True, "genset_warning"),
        ("grid_present", "silent", None, "grid_read_refused"),
    ],
)
def test_where_the_manual_says_that_our_adapter_judges_a_wrong_signal_it_does(rig, signal, how, given, alarm):
    plant = rig().connect()
    plant.cycle(CHARGE, times=2)
    channel = simulated_signals(plant.site)[signal]
    plant.conditions = Conditions(wrong_signals=(WrongSignal(channel, how),))
    plant.tick()
    assert plant.adapter.read(plant.time_s).fresh(0).value(channel) is given
    assert list(plant.adapter.alarms) == [alarm] * bool(alarm)


def test_a_wrong_value_that_a_register_cannot_hold_never_wraps_round(rig):
    plant = rig().connect()
    plant.cycle(CHARGE, times=2)
    faults = [
        WrongSignal(channel, "scaled", 1e5) for channel in (("gensets_kw", 0), ("charge_limit_kw", None))
    ]
    plant.conditions = Conditions(
        wrong_signals=(*faults, WrongSignal(("discharge_limit_kw", None), "inverted"))
    )
    plant.tick()
    assert (plant.wire().read(10, 1536), plant.wire().read(1, 40427, 2)) == ([0x7FFF], [0xFFFE, 0])


NIGHTFALL = {
    "time.start": "2021-03-01T14:00:00-10:00",
    "time.hours": 5,
    "time.tick_seconds": 300,
    "battery.capacity_kwh": 400,
    "battery.soc_start": 0.88,
    "network.model": "none",
}


def test_the_devices_own_automation_goes_by_the_truth():
    def flows(*events):
        return run_emulator(load_scenario("nelha", NIGHTFALL | {"event": events}), speed=100_000).timeseries

    healthy, site = flows(), load_scenario("nelha").site
    assert 0 < healthy["genset_on"].mean() < 1
    assert (healthy["pv_kw"] < healthy["pv_available_kw"] - 1).any()
    readings = [name for name, (field, _) in simulated_signals(site).items() if field != SWITCHES]
    for how in ("silent", "frozen", "zero", "inverted"):
        assert flows(*({"kind": "signal_fault", "signal": name, "how": how} for name in readings)).equals(
            healthy
        )


@pytest.mark.parametrize("engine", ["loop", "mosaik"])
def test_over_modbus_our_controller_is_given_the_wrong_reading_and_meets_the_wrong_switch(
    engine, monkeypatch
):
    given, step = [], Controller.step
    monkeypatch.setattr(Controller, "step", lambda self, now: given.append(now.soc) or step(self, now))
    events = [
        {"kind": "signal_fault", "signal": signal, "how": how, "after_minutes": 10, "minutes": 10}
        for signal, how in (("soc", "silent"), ("load.booster.set_shed", "inverted"))
    ]
    keys = {"time.hours": 0.5, "controller.method": "load-following", "devices.timeout_seconds": 20}
    result = run_scenario(
        load_scenario("nelha", NIGHTFALL | keys | {"event": events}), engine=engine, via="modbus"
    )
    in_the_fault = [False, False, True, True, False, False]
    assert [soc is None for soc in given] == in_the_fault
    assert list(result.timeseries["load.booster.unserved_kw"] > 0) == in_the_fault
