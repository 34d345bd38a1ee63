"""When something is in doubt, the adapter errs toward a running genset and a missing value."""

import threading

import pytest

from controller.estimation.estimator import Estimator
from hil.drivers.driver import Driver
from hil.probe import probe_site
from simulators.plant.inputs import Conditions
from tests.hil.rig import B704, CHARGE, make_site
from tests.one_of_each import Orders

ALWAYS = make_site(battery={"forms_grid": "always"})
LOADED = Orders(genset_run=True, genset_kw=400.0)


def mapped(tmp_path, text):
    path = tmp_path / "map.toml"
    path.write_text(f'format_version = 1\nname = "Test"\n{text}')
    return {"driver": None, "map": path}


def watched(plant, cycles, estimator):
    for _ in range(cycles):
        view = estimator.update(plant.cycle(Orders()), Orders().on(plant.site))
    return view


def test_a_meter_with_the_wrong_sign_does_not_void_the_others(rig):
    plant = rig().connect(battery={"invert_power": True})
    view = watched(plant, 45, Estimator(plant.site, 10))
    assert "power_balance" in plant.adapter.alarms
    assert (view.missing, view.demand_kw, view.believed.battery_kw) == ((), 297, 177)
    assert any(("battery_kw", None) in doubt.channels for doubt in view.doubts)


def test_a_meter_that_stands_still_takes_the_blame_and_the_other_powers_stand(rig):
    plant = rig(("frozen_data", "meter", 8)).connect()
    estimator = Estimator(plant.site, 10)
    for plant.load_kw in (290.0, 297.0) * 4:
        watched(plant, 1, estimator)
    watched(plant, 4, estimator)
    plant.load_kw = 200.0
    view = watched(plant, 24, estimator)
    assert (view.missing, view.demand_kw) == ((), 200)


def test_a_genset_whose_watchdog_cannot_be_set_is_still_there_to_start(rig):
    plant = rig(site=ALWAYS).connect()
    genset, write = plant.emulated.genset, plant.emulated.genset.write
    genset.write = lambda table, address, words: None if address == 104 else write(table, address, words)
    assert plant.cycles_until("genset_no_reversion", Orders()) == 7
    assert plant.cycle(LOADED).genset_available is True
    assert (plant.flows.genset_on, genset.setpoint_kw) == (True, None)


def test_a_genset_with_frozen_data_keeps_its_load(rig):
    plant = rig(("frozen_data", "genset", 3), site=ALWAYS, settings={"frozen_seconds": 5}).connect()
    plant.cycles_until("genset_frozen", LOADED)
    plant.cycle(LOADED)
    assert plant.flows.genset_kw == 400


def test_a_battery_that_is_off_the_bus_is_not_counted_on_to_form_the_grid(rig):
    plant = rig().connect()
    plant.cycle()
    plant.emulated.battery.put({"701.ConnSt": 0})
    assert plant.adapter.read(plant.time_s).battery_available is False
    assert plant.adapter.alarms["battery_fault"] == "701.ConnSt = 0 (disconnected), 701.DERMode = 1"


def test_a_pv_limit_with_no_enable_is_lifted(rig, tmp_path):
    text = f"""
        points.power = {{ address = 40080, type = "int16", scale = 0.1 }}
        points.limit = {{ address = {B704 + 15}, type = "uint16", scale = 0.01, access = "read_write" }}
        pv = {{ power_kw = "power", setpoint_pct = "limit" }}"""
    plant = rig()
    plant.pv.put({"704.WMaxLimPctEna": 1})
    plant.connect(pv=mapped(tmp_path, text)).cycle(Orders(pv_limit_kw=60.0))
    assert plant.flows.renewable_kw == 60
    plant.cycle(Orders(), times=3)
    assert (plant.flows.renewable_kw, [write.words for write in plant.writes(2)]) == (
        120,
        [(1000,), (10_000,)],
    )


@pytest.mark.parametrize(
    ("keys", "fault"),
    [(", missing = [0xFFFF]", ""), ("", ', fault = { point = "breaker", above = 0 }')],
    ids=["sentinel", "fault"],
)
def test_a_grid_signal_that_cannot_be_trusted_is_no_grid(rig, tmp_path, keys, fault):
    text = f"""
        points.breaker = {{ address = 1026, type = "bool"{keys} }}
        grid = {{ present = {{ point = "breaker", one_of = 1 }}{fault} }}"""
    plant = rig().connect(grid={"unit": 10} | mapped(tmp_path, text))
    plant.emulated.genset.store("holding", 1026, [0xFFFF])
    assert plant.adapter.read(plant.time_s).grid_present is None


def test_a_wild_scale_factor_is_a_missing_value_and_no_crash(rig, tmp_path):
    text = """
        points.power = { address = 1536, type = "int32", scale_factor = "factor" }
        points.factor = { address = 1026, type = "int16" }
        meter.power_kw = "power"
    """
    plant = rig().connect(meter={"unit": 10} | mapped(tmp_path, text))
    assert plant.wire().read(10, 1026) == [0x7FFF]
    assert plant.adapter.read(plant.time_s).load_kw is None


def test_a_fail_safe_that_waits_behind_a_hung_request_is_not_reported_as_done(rig, monkeypatch):
    plant = rig(timeout_s=0.1).connect(lock_step=False, cycle_s=0.02)
    released = threading.Event()
    monkeypatch.setattr(Driver, "poll", lambda *_: released.wait(20))
    try:
        plant.cycle(CHARGE)
        plant.adapter.fail_safe()
        assert {"battery_not_left_safe", "genset_not_left_safe"} <= set(plant.adapter.alarms)
    finally:
        released.set()


def test_a_fail_safe_that_finds_the_genset_tripped_says_so(rig):
    plant = rig().connect()
    plant.conditions = Conditions(gensets_tripped={"genset"})
    plant.tick()
    plant.adapter.fail_safe()
    assert (plant.writes(10), "genset_not_left_safe" in plant.adapter.alarms) == ([], True)


def test_probe_says_when_a_devices_faults_cannot_be_seen(rig):
    plant = rig()
    for address in (774, 39425):
        del plant.emulated.genset.tables["holding"][address]
    found = probe_site(plant.site, plant.devices)
    assert [finding.subject for finding in found.findings if "fault" in finding.text] == ["genset"]
    assert not found.passed


def test_a_site_file_that_claims_more_than_the_device_has_is_an_alarm(rig):
    plant = rig()
    plant.site = make_site(battery={"capacity_kwh": 2000})
    plant.connect().cycle(Orders())
    assert plant.adapter.alarms == {
        "battery_overrated": "capacity_kwh is 2000 in the site file, 567 on the device"
    }


@pytest.mark.parametrize(("silent_ticks", "started"), [(0, False), (10, True)], ids=["fresh", "stale"])
def test_the_fail_safe_spares_the_genset_only_on_a_fresh_reading_of_the_grid(rig, silent_ticks, started):
    plant = rig()
    plant.conditions = Conditions(grid_present=True)
    plant.tick()
    plant.connect().cycle(Orders())
    plant.emulated.devices[20].functions = ()  # from now on the PLC refuses every poll
    if silent_ticks:
        assert plant.cycle(Orders(), times=silent_ticks).grid_present is True
    plant.adapter.fail_safe()
    assert plant.emulated.genset.told_to_run is started
