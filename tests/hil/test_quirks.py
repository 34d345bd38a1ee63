"""Fourteen things that real devices do by design, each against an emulated device that does it."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from hil.drivers.sun import Sun
from hil.emulator.config import QUIRKS
from hil.probe import probe_site
from microgrid.errors import InputError
from simulators.plant.inputs import Conditions
from tests.hil.rig import B704, CHARGE, START_S, make_site
from tests.one_of_each import Orders

NELHA = SimpleNamespace(latitude=19.728, longitude=-156.059)
NO_SETPOINT = {"takes_setpoint": False, "charge_kw": 150}
START_KEY, STOP_KEY = (35732, 29803), (35733, 29802)
HOUR_S = 3600


def findings(plant, level, site=None, **keys):
    found = probe_site(site or plant.site, plant.devices, **keys)
    return [f"{one.subject}: {one.text}" for one in found.findings if one.level == level]


def quiet(plant, command, cycles):
    """Cycle, with never an alarm."""
    for _ in range(cycles):
        seen = plant.cycle(command)
        assert plant.adapter.alarms == {}
        yield seen


def test_the_emulator_is_held_to_each_quirk_here():
    text = Path(__file__).read_text()
    assert [kind for kind in QUIRKS if f'"{kind}"' not in text] == []


@pytest.mark.parametrize("more", [[], [("no_breaker_status", "genset")]], ids=["breaker", "power alone"])
def test_1_a_set_at_speed_is_not_on_the_bus_until_its_breaker_closes(rig, more):
    plant = rig(
        site=make_site(genset={"start_delay_seconds": 15}), quirks=[("late_breaker", "genset"), *more]
    ).connect()
    running = [seen.genset_running for seen in quiet(plant, CHARGE, 40)]
    assert (running, plant.flows.battery_kw) == ([False] * 15 + [True] * 25, -200)
    assert [write.words for write in plant.writes(10)] == [START_KEY]


def test_1_a_breaker_that_sticks_open_is_a_failed_start_and_no_fault_of_the_battery(rig):
    plant = rig(site=make_site(genset={"start_delay_seconds": 3000}), quirks=[("late_breaker", "genset")])
    plant.site = make_site()
    plant.connect().cycles_until("genset_failed_to_start", limit=70)
    seen = plant.cycle()
    assert (seen.genset_running, seen.genset_available, seen.battery_available) == (False, False, True)
    assert set(plant.adapter.alarms) == {"genset_failed_to_start"}


def test_1_a_set_with_no_breaker_status_is_given_load_to_show_that_it_is_on_the_bus(rig):
    plant = rig(quirks=[("no_breaker_status", "genset")]).connect()
    waiting = Orders(genset_run=True, battery_kw=177.0)  # as a controller has it until the genset is there
    assert [seen.genset_running for seen in quiet(plant, waiting, 3)] == [False, False, True]
    assert all(seen.genset_running for seen in quiet(plant, CHARGE, 90))


def test_1_no_sign_latches_on_a_map_that_takes_speed_for_the_bus(rig):
    plant = rig(site=make_site(genset={"start_delay_seconds": 40}), quirks=[("late_breaker", "genset")])
    plant.connect(genset={"override": {"running": {"point": "frequency", "above": 45}}})
    assert all(plant.cycle().battery_available for _ in range(60))
    assert (plant.flows.battery_kw, plant.adapter.alarms) == (-200, {})


def test_1_no_sign_latches_while_the_battery_covers_for_an_overloaded_set(rig):
    plant = rig().connect()
    plant.load_kw = 1070.0
    assert all(plant.cycle().battery_available for _ in range(60))
    assert (plant.flows.battery_kw, plant.adapter.alarms) == (200, {})
    plant.load_kw = 297.0
    plant.cycle(times=3)
    assert plant.flows.battery_kw == -200


def test_1_on_the_grid_a_wrong_sign_needs_no_trial(rig):
    plant = rig(("inverted_sign", "battery", 0)).connect()
    plant.conditions = Conditions(grid_present=True)
    assert plant.cycles_until("battery_wrong_sign", Orders(battery_kw=-100.0)) <= 7


def test_2_a_battery_that_forms_the_grid_is_healthy_without_the_utility(rig):
    plant = rig(quirks=[("off_utility", "battery")]).connect()
    assert plant.emulated.battery.get("701.ConnSt") == 0
    assert all(seen.battery_available for seen in quiet(plant, Orders(battery_kw=177.0), 3))
    assert "island: battery is forming the grid" in findings(plant, "ok")


def test_2_a_probe_on_the_grid_says_what_it_could_not_see_of_the_island(rig):
    plant = rig()
    plant.conditions = Conditions(grid_present=True)
    plant.tick()
    notes = "\n".join(findings(plant, "note"))
    assert "not checked that battery can form the grid" in notes
    assert "Probe again in an island" in notes


@pytest.mark.parametrize("quirks", [[], [("old_storage_model", "battery")]], ids=["701", "103 with 124"])
def test_3_a_battery_with_no_setpoint_is_counted_on_and_never_written_to(rig, quirks):
    plant = rig(site=make_site(battery=NO_SETPOINT), quirks=quirks).connect()
    *_, seen = quiet(plant, CHARGE, 12)
    assert (seen.battery_available, seen.battery_kw, seen.soc) == (True, -150, plant.truth.soc)
    plant.adapter.fail_safe()
    assert (plant.writes(1), plant.adapter.alarms, findings(plant, "FAIL")) == ([], {}, [])


def test_3_a_site_file_that_counts_on_a_setpoint_that_is_not_there_is_refused(rig):
    plant = rig(site=make_site(battery=NO_SETPOINT))
    plant.site = make_site()
    assert ["takes_setpoint = false" in text for text in findings(plant, "FAIL")] == [True]
    with pytest.raises(InputError, match=r"devices\.battery: .* Set battery\.takes_setpoint = false"):
        plant.connect().cycle()
    plant.adapter.fail_safe()
    assert plant.emulated.write_count == 0


def test_3_a_setpoint_that_the_site_file_disowns_is_left_alone(rig):
    plant = rig()
    plant.site = make_site(battery=NO_SETPOINT)
    assert plant.connect().cycle(times=3).battery_available
    plant.adapter.fail_safe()
    assert plant.writes(1) == []


@pytest.mark.parametrize("tick_s", [1.0, 0.6, 5.0])
def test_4_a_moving_setpoint_is_enabled_though_each_write_shows_late(rig, tick_s):
    plant = rig(
        quirks=[("slow_read_back", role) for role in ("battery", "pv", "shedding")], tick_s=tick_s
    ).connect()
    for cycle in range(40):
        # It comes back to old values too, which a late reading can be taken for.
        command = Orders(True, 0.0, -100.0 - cycle % 4, 60.0 + cycle % 3, 0.1 * (cycle % 2))
        next(quiet(plant, command, 1))
    assert (plant.flows.battery_kw, plant.flows.renewable_kw) == pytest.approx((-103, 60))
    assert len(plant.writes(1, B704 + 31)) == 1


@pytest.mark.parametrize("quirk", ["limit_on_enable", "limit_on_toggle"])
def test_5_a_new_limit_is_taken_up_at_once_by_an_inverter_that_waits_for_its_enable(rig, quirk):
    plant = rig(quirks=[(quirk, "pv")]).connect()
    plant.pv_kw = 280.0
    plant.tick()
    for limit_kw in (240.0, 60.0, 180.0):
        next(quiet(plant, Orders(pv_limit_kw=limit_kw), 1))
        assert plant.flows.renewable_kw == limit_kw


def test_6_a_limit_that_cannot_be_read_back_is_written_alone_and_lifted_at_the_end(rig):
    plant = rig(quirks=[("write_only_limit", "pv")]).connect()
    list(quiet(plant, Orders(), 3))
    assert plant.pv.get("123.WMaxLim_Ena") == 1
    assert [seen.renewable_kw for seen in quiet(plant, Orders(pv_limit_kw=60.0), 12)][1:] == [60] * 11
    plant.adapter.fail_safe()
    assert ({write.address for write in plant.writes(2)}, plant.pv.setpoint_kw) == ({40159}, 600)


def test_6_such_a_limit_is_judged_by_the_power(rig):
    plant = rig(("acknowledge_and_ignore", "pv", 0), quirks=[("write_only_limit", "pv")]).connect()
    assert plant.cycles_until("pv_not_following", Orders(pv_limit_kw=60.0)) == 6


@pytest.mark.parametrize("models", [(701, 702, 704), (103, 123)])
def test_6_an_inverters_own_limit_is_neither_lifted_nor_exceeded_and_is_put_back(rig, models):
    plant = rig(pv_models=models)
    limit, enable = (
        ("704.WMaxLimPct", "704.WMaxLimPctEna") if 704 in models else ("123.WMaxLimPct", "123.WMaxLim_Ena")
    )
    plant.pv.put({limit: 15, enable: 1})
    assert "pv: has a limit of its own, 90 kW, which is kept" in findings(plant, "note")
    plant.connect()
    for limit_kw, expected_kw in ((None, 90), (30.0, 30), (110.0, 90), (None, 90), (30.0, 30)):
        list(quiet(plant, Orders(pv_limit_kw=limit_kw), 35))
        assert plant.flows.renewable_kw == expected_kw
    plant.adapter.fail_safe()
    plant.tick(60)
    assert plant.flows.renewable_kw == 90


def test_6_every_setting_is_as_it_was_found_after_the_fail_safe(rig):
    plant = rig(site=make_site(battery={"forms_grid": "always"}))
    plant.emulated.battery.put({"704.WSetRvrtTms": 900, "704.WSetRvrt": 5000})

    def settings():
        sunspec = [
            one.get(name)
            for one in (plant.emulated.battery, plant.pv)
            for name in one.limits
            if "Hb" not in name
        ]
        return sunspec, plant.emulated.genset.read("holding", 104, 2), plant.wire().read(20, 2, 2)

    found = settings()
    plant.connect().cycle(Orders(True, 300.0, -100.0, 60.0), times=3)
    assert all(now != before for now, before in zip(settings(), found, strict=True))
    plant.adapter.fail_safe()
    assert (settings(), plant.adapter.alarms) == (found, {})


def test_6_loads_that_are_off_keep_the_watchdog_that_will_bring_them_back(rig):
    plant = rig().connect()
    plant.cycle(Orders(shed_fraction=0.1))
    plant.adapter.fail_safe()
    plant.tick(2)
    assert plant.flows.unserved_kw == pytest.approx(47)
    plant.tick(30)
    assert plant.flows.unserved_kw == 0


@pytest.mark.parametrize("page", ["old_alarm_page", "short_alarm_page", "controlled_shutdown"])
@pytest.mark.parametrize(
    "hidden", [(), (774,), (2049, 39425)], ids=["both", "named alarms alone", "status alone"]
)
def test_7_a_trip_is_seen_wherever_the_family_keeps_its_alarms(rig, page, hidden):
    plant = rig(quirks=[(page, "genset")])
    for tripped in (set(), {"genset"}):
        plant.conditions = Conditions(gensets_tripped=tripped)
        plant.tick()
        for address in hidden:
            plant.emulated.genset.tables["holding"].pop(address, None)
        assert [text.split(":")[0] for text in findings(plant, "FAIL")] == ["genset_fault"] * len(tripped)


def test_7_alarms_that_are_all_unimplemented_are_unknown_and_not_healthy(rig):
    plant = rig().connect()
    plant.emulated.genset.store("holding", 774, [0xFFFF])
    plant.emulated.genset.store("holding", 39425, [0xFFFF] * 39)
    assert ["a trip would not be seen" in text for text in findings(plant, "FAIL")] == [True]
    plant.adapter.read(plant.time_s)
    assert set(plant.adapter.alarms) == {"genset_warning"}


@pytest.mark.parametrize("by_fail_safe", [False, True])
def test_7_a_set_that_refuses_its_reserved_registers_is_still_started(rig, by_fail_safe):
    plant = rig(quirks=[("reserved_registers", "genset"), ("late_breaker", "genset")]).connect()
    assert (plant.wire().read(10, 1408), plant.wire().read(10, 1027, 3)) == (1, 1)
    plant.adapter.fail_safe() if by_fail_safe else plant.cycle(times=2)
    assert (plant.emulated.genset.run, plant.adapter.alarms) == (True, {})


def test_8_a_set_that_unloads_and_cools_gets_one_stop_whatever_happens_to_the_link(rig):
    plant = rig(quirks=[("slow_unloading", "genset")]).connect()
    plant.cycle(times=3)
    running = [seen.genset_running for seen in quiet(plant, Orders(battery_kw=100.0), 20)]
    for connection in plant.server._connections.copy():
        connection.link.shutdown(2)
    running += [seen.genset_running for seen in quiet(plant, Orders(battery_kw=100.0), 20)]
    plant.connect().cycle(Orders(), times=10)  # a restart, while it cools
    assert (running, plant.emulated.genset.cooling_cut) == ([True] * 31 + [False] * 9, False)
    assert [write.words for write in plant.writes(10)] == [START_KEY, STOP_KEY]


def test_8_a_stop_that_was_lost_is_sent_again_once_the_unloading_is_overdue(rig):
    plant = rig(("acknowledge_and_ignore", "genset", 3, 2)).connect()
    plant.cycle(times=3)
    assert [plant.cycle(Orders(), times=cycles).genset_running for cycles in (120, 2)] == [True, False]


@pytest.mark.parametrize(
    "keys", [{}, {"override": {}, "require_reversion": False}], ids=["watchdog", "no timer"]
)
def test_9_a_steady_setpoint_is_rewritten_before_the_device_drops_it(rig, keys):
    plant = rig(quirks=[("drops_setpoint", "battery")], tick_s=5.0).connect(battery=keys or {"unit": 1})
    assert [seen.battery_kw for seen in quiet(plant, CHARGE, 30)][1:] == [-200] * 29
    plant.tick(13)
    assert not plant.emulated.supervised


@pytest.mark.parametrize(
    ("keys", "writes"), [({"refresh_seconds": 0}, 1), ({"refresh_seconds": 4}, 8), ({}, 3)]
)
def test_9_a_map_says_how_often_a_point_is_refreshed(rig, keys, writes):
    plant = rig().connect(battery={"override": {"points": {"704.WSet": keys}}})
    plant.cycle(times=30)
    assert len(plant.writes(1, B704 + 24)) == writes


@pytest.mark.parametrize("quirk", ["blank_at_night", "refuses_at_night", "silent_at_night"])
def test_10_an_inverter_that_sleeps_gives_no_power_at_night_and_no_value_by_day(rig, quirk):
    plant = rig(quirks=[(quirk, "pv")], tick_s=HOUR_S).connect(meter=None, position=NELHA)
    plant.pv_kw = 0.0
    plant.conditions = Conditions(grid_present=True)
    plant.tick()
    assert [seen.renewable_kw for seen in quiet(plant, Orders(pv_limit_kw=60.0), 7)] == [
        0
    ] * 7  # 01:00 to 07:00
    assert plant.cycle(Orders()).fresh(0).renewable_kw is None
    plant.pv_kw = 120.0
    plant.tick()
    assert next(quiet(plant, Orders(), 1)).renewable_kw == 120


def test_10_with_no_load_meter_a_night_of_silence_costs_no_reading_and_few_timeouts(rig):
    plant = rig(("silence", "pv", 0), timeout_s=0.6).connect(meter=None, position=NELHA)
    plant.pv_kw = 0.0
    plant.tick()
    asked, reply = [], plant.server._reply
    plant.server._reply = lambda *request: asked.append(request[2]) or reply(*request)
    assert [seen.load_kw for seen in quiet(plant, Orders(), 20)] == [297] * 20
    assert asked.count(2) == 2
    assert findings(plant, "FAIL", position=NELHA, time_s=START_S) == []


def test_10_the_sun_is_where_pvlibs_ephemeris_has_it():
    import pandas as pd
    from pvlib.solarposition import ephemeris

    times = pd.date_range("2021-01-01", periods=40, freq="221h", tz="UTC")
    for place in (
        NELHA,
        SimpleNamespace(latitude=-43.5, longitude=172.6),
        SimpleNamespace(latitude=71, longitude=25),
    ):
        expected = ephemeris(times, place.latitude, place.longitude)["elevation"]
        assert [Sun(place).elevation_deg(time.timestamp()) for time in times] == pytest.approx(
            list(expected), abs=1
        )


def test_11_the_maps_own_gap_is_left_between_requests(rig):
    plant = rig(quirks=[("needs_gap", "genset")]).connect(genset={"request_gap_seconds": None})
    *_, seen = quiet(plant, CHARGE, 2)
    assert seen.genset_kw == 377


def test_11_a_request_that_comes_too_soon_is_refused(rig):
    plant = rig()
    plant.emulated.battery.quirks = {"needs_gap": 600}
    wire = plant.wire()
    assert (wire.read(1, 40000), wire.read(1, 40000)) == ([0x5375], 6)


def test_12_auto_with_manual_restore_is_auto(rig):
    plant = rig(quirks=[("manual_restore", "genset")]).connect()
    assert plant.wire().read(10, 772) == [4]
    *_, seen = quiet(plant, CHARGE, 2)
    assert (seen.genset_running, seen.genset_available) == (True, True)


@pytest.mark.parametrize("quirk", ["float_models", "fails_at_40000", "silent_at_40000"])
def test_13_other_models_and_other_bases_are_found(rig, quirk):
    plant = rig(quirks=[(quirk, "pv"), (quirk, "meter")], timeout_s=1.5).connect()
    *_, seen = quiet(plant, Orders(pv_limit_kw=60.0), 2)
    assert (seen.renewable_kw, seen.load_kw) == (60, 297)


def test_13_a_base_of_any_other_kind_can_be_named(rig):
    plant = rig()
    table = plant.emulated.devices[3].tables["holding"]
    plant.emulated.devices[3].tables["holding"] = {address - 32_000: word for address, word in table.items()}
    assert plant.connect().adapter.read(0).load_kw is None
    assert "base_address" in plant.adapter.alarms["meter_unrecognised"]
    assert plant.connect(meter={"base_address": 8000}).adapter.read(0).load_kw == 297


def test_14_a_rating_of_zero_is_unknown_and_the_site_file_overrides_what_misleads(rig):
    plant = rig(quirks=[("misleading_points", "battery")]).connect()
    assert findings(plant, "FAIL") == []
    *_, seen = quiet(plant, CHARGE, 8)
    assert (seen.battery_kw, seen.battery_available) == (-200, True)
    plant.devices = plant.devices.model_copy(
        update={"battery": plant.devices.battery.model_copy(update={"override": {}})}
    )
    plant.cycle(Orders(), times=2)
    assert ["override" in text for text in findings(plant, "FAIL")] == [True] * 3


def test_14_a_slip_in_an_override_is_named(rig):
    plant = rig()
    with pytest.raises(
        InputError, match=r"devices\.battery\.override: .*power_kv: unknown key. Did you mean 'power_kw'"
    ):
        plant.connect(battery={"override": {"power_kv": "714.DCW"}})
    plant.connect(battery={"override": {"power_kw": "714.DCWW"}}).cycle()
    assert "there is no point '714.DCWW'" in plant.adapter.alarms["battery_unrecognised"]
    assert plant.writes(1) == []


def test_a_fault_of_the_timer_leaves_alone_a_device_whose_quirk_is_to_have_none(rig):
    plant = rig(("persistent_timer", "pv", 0), quirks=[("write_only_limit", "pv")]).connect()
    *_, seen = quiet(plant, Orders(pv_limit_kw=60.0), 5)
    assert seen.renewable_kw == 60
