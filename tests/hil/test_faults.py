"""The fifteen faults from the field. Each test shows that the fault bites, and how soon it is dealt with."""

import struct
from pathlib import Path

import pytest

import hil.maps
from hil.emulator.config import FAULTS
from tests.hil.rig import B701, B704, B715, CHARGE, make_site
from tests.one_of_each import Orders

LIMIT = Orders(pv_limit_kw=60.0)


def moving(plant, cycles, command=CHARGE):
    """Cycle with a load that never repeats, so that an old reading cannot pass for a new one."""
    for _ in range(cycles):
        plant.load_kw += 1.3
        seen = plant.cycle(command)
        assert plant.wrong_values(seen) == {}
        yield seen


def test_every_fault_has_a_test_here():
    assert [kind for kind in FAULTS if f'("{kind}", ' not in Path(__file__).read_text()] == []


def test_1_late_reply_is_an_alarm_in_that_cycle_and_is_never_taken_for_the_next(rig):
    plant = rig(("late_reply", "meter", 1), timeout_s=0.6).connect()
    states = [(seen.age_s, "meter_offline" in plant.adapter.alarms) for seen in moving(plant, 4)]
    assert states == [(None, False), (None, False), ({("load_kw", None): 1.0}, True), (None, False)]


def test_2_id_desync_costs_one_cycle_and_a_new_connection(rig):
    plant = rig(("id_desync", "battery", 0), timeout_s=0.6).connect()
    wire = plant.wire()
    marker = wire.read(1, 40000, 2)
    offline = ["battery_offline" in plant.adapter.alarms for _ in moving(plant, 6)]
    assert offline == [False, False, False, True, False, False]
    assert (wire.read(1, 40002, 2), wire.transaction) == (marker, 65243)


@pytest.mark.parametrize("models", [(701, 702, 704), (103, 123)])
def test_3_changing_scale_is_followed_in_the_same_cycle(rig, models):
    plant = rig(("changing_scale", "pv", 0), pv_models=models).connect()
    factors = set()
    for plant.pv_kw in (250.0, 120.0, 31.0, 3.0, 2.9, 0.2, 0.1, 0.0):
        factors.add(plant.pv.get(f"{models[0]}.W_SF"))
        assert plant.cycle().renewable_kw == plant.truth.renewable_kw
    assert len(factors) >= 3
    assert plant.adapter.alarms == {}


def test_4_persistent_timer_is_replaced_in_one_cycle(rig):
    plant = rig(("persistent_timer", "battery", 3)).connect()
    plant.cycle(times=3)
    assert plant.wire().read(1, B704 + 30, 3) == [0, 0, 2]
    assert plant.cycles_until("battery_overwritten") == 1
    for _ in range(40):
        plant.cycle()
        assert plant.flows.battery_kw == -200


def test_4_persistent_timer_ends_the_hold_of_a_controller_that_does_not_look(rig):
    plant = rig(("persistent_timer", "pv", 0))
    plant.wire().write(2, B704 + 14, 1, 1000)
    plant.tick(2)
    assert plant.flows.renewable_kw == 60
    plant.tick()
    assert plant.flows.renewable_kw == 120


@pytest.mark.parametrize("device", ["battery", "genset"])
def test_5_command_lost_on_reconnect_is_restored_in_the_same_cycle(rig, device):
    plant = rig(("lost_on_reconnect", device, 3, 2)).connect()
    plant.cycle(times=3)
    assert not (plant.emulated.battery.supervised and plant.emulated.genset.run)
    for _ in moving(plant, 4):
        assert (plant.flows.genset_on, plant.flows.battery_kw) == (True, -200)
    assert plant.adapter.alarms == {}


def test_6_acknowledge_and_ignore_is_an_alarm_once_a_slow_device_would_have_shown_the_write(rig):
    plant = rig(("acknowledge_and_ignore", "pv", 2)).connect()
    plant.cycle(Orders(pv_limit_kw=108.0), times=2)
    assert plant.cycles_until("pv_write_ignored", LIMIT) == 7
    assert plant.cycles_until("pv_not_following", LIMIT) <= 8
    before = len(plant.writes(2, B704 + 15))
    plant.cycle(LIMIT, times=30)
    assert len(plant.writes(2, B704 + 15)) - before == 3


def test_6_a_device_that_ignores_its_reversion_is_never_enabled(rig):
    plant = rig(("acknowledge_and_ignore", "battery", 0)).connect()
    assert plant.cycles_until("battery_no_reversion") == 7
    assert plant.cycle(times=30).battery_available is False
    assert plant.writes(1, B704 + 22) == []
    assert len(plant.writes(1, B704 + 31)) == 3


def test_6_an_ignored_start_is_an_alarm_and_is_repeated_only_a_few_times(rig):
    plant = rig(("acknowledge_and_ignore", "genset", 0)).connect()
    assert plant.cycles_until("genset_failed_to_start", limit=70) == 66
    assert plant.cycle().genset_available is False
    assert len(plant.writes(10)) == 3


def test_7_second_writer_is_an_alarm_in_one_cycle_and_is_overruled(rig):
    plant = rig(("second_writer", "pv", 2)).connect()
    plant.cycle(LIMIT, times=2)
    assert plant.pv.setpoint_kw == 600
    assert plant.cycles_until("pv_overwritten", LIMIT) == 1
    assert plant.flows.renewable_kw == 60


def test_8_silent_on_fc6_does_not_matter_to_sunspec(rig):
    plant = rig(("silent_on_fc6", "battery", 0)).connect()
    plant.cycle(times=3)
    assert (plant.flows.battery_kw, plant.adapter.alarms) == (-200, {})
    assert {write.function for write in plant.writes(1)} == {16}


def test_8_silent_on_fc6_is_an_alarm_in_one_cycle_for_a_map_that_uses_it(rig, tmp_path):
    site = make_site(battery={"forms_grid": "always"})
    plant = rig(("silent_on_fc6", "genset", 0), site=site, timeout_s=0.6).connect()
    command = Orders(genset_run=True, genset_kw=400.0)
    assert plant.cycles_until("genset_write_unanswered", command) == 1
    assert plant.flows.genset_on  # the setpoint's trouble does not hold up the start

    text = Path(hil.maps.__file__).with_name("example-genset.toml").read_text()
    (tmp_path / "map.toml").write_text(text.replace("write_function = 6", "write_function = 16"))
    plant.connect(genset={"driver": None, "map": tmp_path / "map.toml"}).cycle(command)
    assert (plant.flows.genset_kw, plant.adapter.alarms) == (400, {})


def test_9_strict_reads_are_kept_to_from_the_first_cycle(rig):
    plant = rig(
        ("strict_reads", "battery", 0), ("strict_reads", "pv", 0), ("strict_reads", "meter", 0)
    ).connect()
    wire = plant.wire()
    assert [wire.read(1, B701 + 17, 1), wire.read(1, B704 - 1, 3), wire.read(1, 40353, 20)] == [2, 2, 2]
    assert all(seen.soc and seen.renewable_kw and seen.load_kw for seen in moving(plant, 3))
    assert (plant.flows.battery_kw, plant.adapter.alarms) == (-200, {})


def test_10_one_connection_is_all_that_is_used_and_a_lockout_is_waited_out(rig):
    plant = rig(("one_connection", "battery", 0))
    squatter = plant.wire()
    squatter.read(1, 40000)
    assert plant.connect().cycles_until("battery_offline") == 1
    squatter.close()
    recovered = [seen.soc is not None for seen in moving(plant, 8)]
    assert (recovered[0], recovered[4:], plant.adapter.alarms) == (False, [True] * 4, {})
    with pytest.raises(ConnectionResetError):
        plant.wire().read(1, 40000)


@pytest.mark.parametrize("forms_grid", ["when_genset_off", "always"])
def test_11_mismatched_words_are_read_again_in_the_same_cycle(rig, forms_grid):
    plant = rig(
        ("mismatched_words", "genset", 0), site=make_site(battery={"forms_grid": forms_grid})
    ).connect()
    wire = plant.wire()
    high_word = (10, 1536, 1, 3) if forms_grid == "when_genset_off" else (10, 2, 1, 4)
    assert [wire.read(*high_word) for _ in range(3)] == [[0], [0], [1]]
    for seen in moving(plant, 9, CHARGE._replace(genset_kw=400.0)):
        assert seen.genset_kw == plant.truth.genset_kw


def test_12_inverted_sign_is_an_alarm_in_twenty_cycles_and_the_battery_is_zeroed(rig):
    plant = rig(("inverted_sign", "battery", 0)).connect()
    assert plant.cycles_until("battery_wrong_sign") <= 20
    assert plant.cycle(times=10).battery_available is False
    assert (plant.flows.battery_kw, "battery_wrong_sign" in plant.adapter.alarms) == (0, True)

    plant.connect(battery={"invert_setpoint": True}).cycle(times=10)
    assert (plant.flows.battery_kw, plant.adapter.alarms) == (-200, {})


def test_13_frozen_data_is_an_alarm_in_thirty_cycles_and_then_missing(rig):
    plant = rig(("frozen_data", "meter", 2, 35)).connect()
    plant.cycle(times=2)
    assert plant.cycles_until("meter_frozen") == 30
    assert plant.cycle().load_kw is None
    assert (plant.cycle(times=6).load_kw, plant.adapter.alarms) == (297, {})


def test_13_silence_is_an_alarm_in_one_cycle_and_held_values_show_their_age(rig):
    plant = rig(("silence", "meter", 1), tick_s=60, timeout_s=0.4).connect()
    plant.cycle()
    assert plant.cycles_until("meter_offline") == 1
    seen = plant.cycle(times=2)
    assert (seen.load_kw, seen.age_s) == (297, {("load_kw", None): 180})
    assert plant.cycle().load_kw is None


def test_14_a_device_that_stops_on_any_write_runs_on_under_an_unarmed_adapter(rig):
    plant = rig(("stops_on_write", "pv", 0), ("stops_on_write", "battery", 0)).connect(armed=False)
    plant.cycle(Orders(True, 300.0, -100.0, 60.0, 0.5), times=20)
    plant.adapter.fail_safe()
    assert (list(plant.emulated.writes), plant.flows.renewable_kw) == ([], 120)

    plant.connect(armed=True).cycle(LIMIT)
    assert plant.flows.renewable_kw == 0


def test_15_broken_fail_safe_raises_three_alarms_within_eight_cycles(rig):
    plant = rig(("broken_fail_safe", "battery", 0)).connect()
    plant.load_kw = 450.0  # enough for the genset's minimum and a discharge
    discharge = Orders(genset_run=True, battery_kw=50.0)
    assert plant.cycles_until("battery_heartbeat_ignored", discharge) == 7
    assert plant.cycles_until("battery_reversion_broken", discharge) == 1
    assert plant.cycles_until("battery_write_refused", CHARGE) == 1
    assert plant.flows.battery_kw == 0  # and not the discharge that came before
    plant.cycle(CHARGE, times=8)
    assert [write.outcome for write in plant.writes(1)].count("exception 3") == 1

    plant.cycle(discharge)
    plant.tick(400)
    assert plant.flows.battery_kw == 50
    assert plant.wire().ask(1, struct.pack(">BHH", 3, B715 + 5, 2)) == bytes([3, 4, 0, 0, 0, 0])


@pytest.mark.parametrize(("device", "unit"), [("battery", 1), ("pv", 2), ("genset", 10), ("shedding", 20)])
def test_local_mode_is_left_alone_and_taken_up_again(rig, device, unit):
    plant = rig(("local_mode", device, 1, 4)).connect()
    plant.cycle(Orders())
    before, command = len(plant.writes(unit)), Orders(True, 0.0, -100.0, 60.0, 0.1)
    assert plant.cycles_until(f"{device}_local_mode", command) == 1
    seen = plant.cycle(command, times=2)
    plant.adapter.fail_safe()
    assert len(plant.writes(unit)) == before
    assert (seen.battery_available, seen.genset_available) == (device != "battery", device != "genset")
    plant.cycle(command, times=3)
    assert plant.adapter.alarms == {}
    flows = plant.flows
    assert (int(flows.genset_on), flows.battery_kw, flows.renewable_kw, flows.unserved_kw) == pytest.approx(
        (1, -100, 60, 47)
    )
