"""The adapter against healthy devices: what it reads, what it writes, and how it lets go."""

import math
import threading

import pytest

from hil.adapter import Adapter
from hil.config import Device, Devices
from hil.drivers.driver import Driver
from hil.modbus.bus import ModbusBus, NotArmedError
from microgrid.errors import InputError
from simulators.plant.inputs import Conditions
from tests.hil.rig import B704, B715, CHARGE, make_site
from tests.one_of_each import Orders

START_KEY, STOP_KEY = (35732, 29803), (35733, 29802)


@pytest.mark.parametrize(
    "site",
    [
        make_site(),
        make_site(battery={"forms_grid": "always"}),
        make_site({"capacity_kwh": 10, "rated_kw": 5}, {"rated_kw": 8, "min_kw": 0}, pv_kw=6),
        make_site({"capacity_kwh": 40_000, "rated_kw": 20_000}, {"rated_kw": 30_000}, pv_kw=25_000),
    ],
    ids=["nelha", "setpoint genset", "house", "town"],
)
def test_every_field_arrives_exactly(rig, site):
    plant = rig(site=site)
    size = site.battery.rated_kw
    plant.load_kw, plant.pv_kw = 0.59371 * size, 0.24613 * size
    plant.tick()
    seen = plant.connect().cycle(Orders(True, 0.8 * size, -0.4 * size), times=3)
    assert seen._replace(fuel_litres=None) == plant.truth._replace(fuel_litres=None)
    assert seen.fuel_litres == pytest.approx(plant.truth.fuel_litres, abs=20)
    assert (seen.battery_kw < 0, plant.adapter.alarms) == (True, {})


def test_reversion_is_set_before_the_setpoint_and_the_setpoint_before_enabling(rig):
    plant = rig().connect()
    plant.cycle(Orders(True, 0.0, -250.0, 300.0))
    assert [(write.address, write.words) for write in plant.writes(1)] == [
        (40307, (1,)),  # WSetEnaRvrt
        (40308, (0, 30)),  # WSetRvrtTms
        (40301, (0xFFFC, 0x2F70)),  # WSet, -250,000 W
        (40300, (1,)),  # WSetMod
        (40299, (1,)),  # WSetEna
        (40378, (0, 1)),  # ControllerHb
    ]
    assert [(write.address, write.words) for write in plant.writes(2)] == [
        (40294, (1,)),
        (40295, (0, 30)),
        (40292, (5000,)),
        (40291, (1,)),
    ]
    assert [(write.function, write.address, write.words) for write in plant.writes(10)] == [
        (16, 4104, START_KEY)
    ]


def test_a_held_command_is_refreshed_and_settings_are_written_once(rig):
    plant = rig().connect()
    for _ in range(90):
        plant.cycle()
        assert plant.flows.battery_kw == -200
    counts = [len(plant.writes(1, address)) for address in (B704 + 31, B704 + 24, B715 + 5)]
    assert (counts, len(plant.writes(10)), plant.writes(2), plant.adapter.alarms) == ([1, 9, 90], 1, [], {})


@pytest.mark.parametrize("models", [(701, 702, 704), (103, 123)])
def test_pv_is_limited_and_let_go(rig, models):
    plant = rig(pv_models=models).connect()
    assert plant.cycle(Orders(pv_limit_kw=45.06), times=2).renewable_kw == 45.1
    assert plant.cycle(Orders(), times=2).renewable_kw == 120
    plant.cycle(Orders(pv_limit_kw=0.0))
    plant.tick(29)
    assert plant.flows.renewable_kw == 0
    plant.tick()
    assert (plant.flows.renewable_kw, plant.adapter.alarms) == (120, {})


def test_a_battery_without_a_watt_setpoint_is_set_in_percent(rig):
    plant = rig()
    plant.emulated.battery.put({"704.WSet": None})
    plant.connect().cycle()
    assert (plant.writes(1, B704 + 28)[0].words, plant.flows.battery_kw) == ((65536 - 4000,), -200)


def test_a_battery_without_a_timer_is_commanded_only_by_choice(rig):
    plant = rig()
    plant.emulated.battery.put({"704.WSetRvrtTms": None})
    assert plant.connect().cycles_until("battery_no_reversion") == 2
    assert plant.writes(1) == []
    plant.connect(battery={"require_reversion": False}).cycle(times=2)
    assert (plant.flows.battery_kw, plant.adapter.alarms) == (-200, {})


def test_a_timer_that_setpoints_do_not_restart_is_written_itself(rig):
    plant = rig().connect()
    control = plant.emulated.battery.controls[0]
    restart = control.written
    control.written = lambda names: (
        restart(names)
        if "704.WSetRvrtTms" in names
        or not control.enabled
        or not plant.emulated.battery.get("704.WSetRvrtRem")
        else None
    )
    for _ in range(70):
        plant.cycle()
        assert plant.flows.battery_kw == -200
    assert len(plant.writes(1, B704 + 31)) == 4


def test_sentinels_are_missing_and_never_numbers_or_alarms(rig):
    plant = rig().connect()
    plant.cycle()
    plant.emulated.battery.put({"701.W": None, "713.Pct_SF": None, "701.Alrm": None})
    plant.emulated.genset.store("holding", 1536, [0x7FFF, 0xFFFC])
    plant.emulated.genset.store("holding", 1027, [0xFFFB])
    seen = plant.adapter.read(plant.time_s)
    assert (seen.battery_kw, seen.soc, seen.genset_kw, seen.fuel_litres) == (None, None, None, None)
    assert (seen.load_kw, plant.adapter.alarms) == (297, {})


def test_a_sleeping_inverter_gives_no_power_and_a_running_one_gives_no_value(rig):
    plant = rig(pv_models=(701, 702, 704)).connect()
    for state, expected_kw in ((1, 0), (3, None)):
        plant.pv.put({"701.W": None, "701.InvSt": state})
        assert plant.adapter.read(plant.time_s).renewable_kw == expected_kw


def test_an_soc_in_whole_percents_is_counted_between_its_steps_and_never_strays_from_them(rig):
    plant = rig(tick_s=10).connect()
    plant.emulated.battery.put({"713.Pct_SF": 0})
    plant.tick()
    plant.cycle(times=15)
    assert max(abs(plant.cycle().soc - plant.truth.soc) for _ in range(30)) < 0.001
    plant.conditions = Conditions(soc_frozen=True)
    assert plant.cycle(times=30).soc == pytest.approx(round(plant.truth.soc, 2) + 0.005)


def test_an_impossible_reading_is_dropped_with_an_alarm(rig):
    plant = rig().connect()
    plant.emulated.battery.put({"713.SoC": 655.0})
    assert plant.adapter.read(plant.time_s).soc is None
    assert "713.SoC reads 655" in plant.adapter.alarms["battery_implausible"]


def test_a_gencomm_without_engine_state_or_named_alarms_still_works(rig):
    plant = rig().connect()
    plant.cycle(times=2)
    for address in (1408, 39425):
        del plant.emulated.genset.tables["holding"][address]
    seen = plant.adapter.read(plant.time_s)
    assert (seen.genset_running, seen.genset_available, plant.adapter.alarms) == (True, True, {})


def test_a_tripped_genset_is_not_started_and_a_tripped_battery_is_held_at_zero(rig):
    plant = rig().connect()
    plant.conditions = Conditions(gensets_tripped={"genset"}, battery_tripped=True)
    plant.tick()
    seen = plant.cycle(times=3)
    assert (seen.genset_available, seen.battery_available) == (False, False)
    assert plant.adapter.alarms["genset_fault"] == "alarms = shutdown (no. 1), status = 4096"
    assert (plant.writes(10), plant.applied.battery_kw, "battery_fault" in plant.adapter.alarms) == (
        [],
        0,
        True,
    )
    plant.conditions = Conditions()
    plant.cycle(times=2)
    assert (plant.flows.genset_on, plant.flows.battery_kw, plant.adapter.alarms) == (True, -200, {})


def test_a_start_delay_is_waited_out_without_repeating_the_key(rig):
    plant = rig(site=make_site(genset={"start_delay_seconds": 40})).connect()
    assert plant.cycle(times=40).genset_running is False
    assert plant.cycle().genset_running is True
    assert plant.cycle(Orders(), times=20).genset_running is False
    assert ([write.words for write in plant.writes(10)], plant.adapter.alarms) == ([START_KEY, STOP_KEY], {})


def test_a_start_whose_reply_is_lost_is_not_sent_again(rig):
    plant = rig(timeout_s=0.6).connect()
    genset, carry_out = plant.emulated.genset, plant.emulated.genset.write

    def hang_up(*request):
        carry_out(*request)
        raise ConnectionResetError

    plant.cycle(Orders())
    genset.write = hang_up
    assert plant.cycles_until("genset_write_unanswered") == 1
    genset.write = carry_out
    assert plant.cycle(times=20).genset_running
    assert [write.words for write in plant.writes(10)] == [STOP_KEY]  # the hang-up came before the log


@pytest.mark.parametrize(
    ("pumps", "fraction", "off_kw"),
    [(True, 0.01, 47), (True, 47 / 297, 47), (True, 147 / 297, 147), (True, 1.0, 297), (False, 0.25, 74.25)],
)
def test_load_is_shed_through_the_plc(rig, pumps, fraction, off_kw):
    plant = rig(site=make_site() if pumps else make_site(pumps=())).connect()
    plant.cycle(Orders(shed_fraction=fraction))
    assert plant.flows.unserved_kw == pytest.approx(off_kw)


def test_the_grid_is_seen_and_its_power_is_no_imbalance(rig):
    plant = rig().connect()
    plant.conditions = Conditions(grid_present=True)
    assert plant.cycle(Orders(battery_kw=-100.0), times=10).grid_present is True
    assert (plant.flows.battery_kw, plant.adapter.alarms) == (-100, {})


@pytest.mark.parametrize(
    ("role", "field"),
    [("meter", "load_kw"), ("pv", "renewable_kw"), ("genset", "genset_kw"), ("battery", "battery_kw")],
)
def test_one_unmetered_power_follows_from_the_others(rig, role, field):
    plant = rig(site=make_site(genset={"running": True})).connect(**{role: None})
    seen = plant.cycle(times=3)
    assert getattr(seen, field) == pytest.approx(getattr(plant.truth, field), abs=0.11)
    assert (seen.genset_running, seen.genset_available, seen.battery_available) == (
        True,
        role != "genset",
        role != "battery",
    )


def test_what_has_no_device_is_missing_and_a_command_for_it_is_an_alarm(rig):
    plant = rig().connect(meter=None, pv=None, shedding=None, grid=None)
    seen = plant.cycle(Orders(pv_limit_kw=10.0, shed_fraction=0.2))
    assert (seen.load_kw, seen.renewable_kw, seen.grid_present) == (None, None, None)
    assert set(plant.adapter.alarms) == {"pv_not_configured", "shedding_not_configured"}


def test_no_devices_at_all_is_bad_input():
    with pytest.raises(InputError, match="names no devices"):
        Adapter(make_site(), Devices(), armed=False, cycle_s=1)


def test_the_wrong_device_at_an_address_is_never_written_to(rig):
    plant = rig().connect(battery={"unit": 3}, meter={"unit": 10}, genset={"unit": 1}, pv={"unit": 77})
    seen = plant.cycle(times=2)
    plant.adapter.fail_safe()
    assert set(plant.adapter.alarms) == {
        "battery_not_left_safe",
        "genset_not_left_safe",
        "battery_unrecognised",
        "meter_unrecognised",
        "genset_read_refused",
        "pv_offline",
    }
    assert (seen.soc, {write.unit for write in plant.emulated.writes}) == (None, {20})


def test_an_unarmed_bus_refuses_before_it_connects(rig):
    plant = rig()
    bus = ModbusBus(Device(host="127.0.0.1", port=plant.port, unit=1), 1, armed=False)
    for function in (5, 6, 15, 16):
        with pytest.raises(NotArmedError):
            bus.write(1, function, B704 + 22, [1])
    assert plant.emulated.write_count == 0


def test_a_command_that_is_not_a_number_reaches_no_device(rig):
    plant = rig().connect()
    with pytest.raises(ValueError, match="finite"):
        plant.cycle(Orders(battery_kw=math.nan))
    assert plant.emulated.write_count == 0


def test_a_setpoint_beyond_the_rating_is_clipped(rig):
    plant = rig().connect()
    plant.cycle(Orders(True, 0.0, -9000.0))
    assert (plant.applied.battery_kw, plant.adapter.alarms) == (-500, {})


def test_fail_safe_starts_the_genset_frees_the_battery_and_is_done_once(rig):
    plant = rig().connect()
    plant.cycle(Orders(battery_kw=177.0), times=2)
    plant.adapter.fail_safe()
    count = plant.emulated.write_count
    plant.adapter.fail_safe()
    plant.tick(600)
    assert (plant.flows.genset_on, plant.flows.unserved_kw, plant.emulated.write_count) == (True, 0, count)
    assert (plant.emulated.battery.setpoint_kw, plant.shown.battery_available) == (None, True)

    plant.cycle(Orders(), times=2)
    assert (plant.flows.genset_on, plant.emulated.battery.supervised, plant.adapter.alarms) == (
        False,
        True,
        {},
    )


def test_fail_safe_leaves_a_setpoint_genset_to_its_own_load_control(rig):
    plant = rig(site=make_site(battery={"forms_grid": "always"})).connect()
    plant.cycle(Orders())
    plant.adapter.fail_safe()
    assert (plant.emulated.genset.run, plant.emulated.genset.setpoint_kw) == (True, None)


def test_fail_safe_burns_no_fuel_on_the_grid(rig):
    plant = rig().connect()
    plant.conditions = Conditions(grid_present=True)
    plant.cycle(Orders(battery_kw=-100.0), times=2)
    plant.adapter.fail_safe()
    assert (plant.emulated.genset.run, plant.emulated.battery.setpoint_kw) == (False, None)


def test_fail_safe_starts_the_genset_though_the_battery_is_dead_and_nothing_was_read(rig):
    plant = rig(("silence", "battery", 0), timeout_s=0.6).connect()
    plant.adapter.fail_safe()
    assert plant.emulated.genset.run
    assert {"battery_not_left_safe", "genset_not_left_safe"} & set(plant.adapter.alarms) == {
        "battery_not_left_safe"
    }


def test_a_new_adapter_takes_over_without_a_bump(rig):
    plant = rig().connect()
    plant.cycle(times=3)
    plant.connect()
    for _ in range(3):
        plant.cycle()
        assert (plant.flows.genset_on, plant.flows.battery_kw) == (True, -200)
    assert len(plant.writes(1, B704 + 31)) == 1


def test_an_emulator_restart_is_ridden_out(rig):
    plant = rig().connect()
    plant.cycle(times=3)
    plant.server.close()
    seen = plant.cycle(times=2)
    assert (seen.fresh(0).soc, seen.age_s["soc", None]) == (None, 2)
    assert set(plant.adapter.alarms) == {f"{role}_offline" for role in plant.devices.configured}

    plant.start_emulator()
    assert plant.wrong_values(plant.cycle()) == {}
    assert (plant.flows.genset_on, plant.flows.battery_kw, plant.adapter.alarms) == (True, -200, {})
    assert [write.address for write in plant.writes(1)][:2] == [B704 + 30, B704 + 31]


def test_a_hung_device_holds_up_neither_the_cycle_nor_the_others(rig, monkeypatch):
    plant = rig().connect(lock_step=False, cycle_s=1.5)
    plant.cycle(Orders())
    released, poll = threading.Event(), Driver.poll
    monkeypatch.setattr(
        Driver,
        "poll",
        lambda driver, time_s: released.wait(20) if driver.role == "pv" else poll(driver, time_s),
    )
    try:
        seen = plant.cycle(CHARGE)
        assert (seen.age_s, plant.flows.battery_kw) == ({("renewables_kw", 0): 1.0}, -200)
    finally:
        released.set()


def test_a_bug_in_a_drivers_thread_reaches_the_caller(rig, monkeypatch):
    plant = rig().connect()
    monkeypatch.setattr(Driver, "poll", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        plant.cycle()


def test_units_behind_a_gateway_can_share_one_connection(rig):
    plant = rig(("silence", "pv", 1), timeout_s=0.4)
    plant.connect(**{role: {"one_connection": True} for role in plant.devices.configured}).cycle()
    assert len(plant.server._connections) == 1
    seen = plant.cycle(times=6)
    assert (seen.age_s, set(plant.adapter.alarms), plant.flows.battery_kw) == (
        {("renewables_kw", 0): 6.0},
        {"pv_offline"},
        -200,
    )
