"""Ways in which a controller can serve the load and still burn fuel for nothing, or break a limit."""

from types import SimpleNamespace

import numpy as np
import pytest

from controller.planning.problem import Plan
from keahole.workflows.schedule import schedule_scenario
from tests.closed_loop import play, scenario
from tests.small_site import METHODS, hours_until, ride, said, small_site

RULES = METHODS[1:]
DAWN = {
    "time__start": "2021-06-01T05:00:00Z",
    "time__hours": 9,
    "battery__soc_start": 0.3,
    "pv__row_minutes": 60,
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("keys", [{}, {"battery__rated_kw": 250}, {"battery__capacity_kwh": 200}])
def test_a_genset_that_holds_the_sun_down_does_not_latch_on(method, keys):
    running = {"genset__running": True, "genset__state_minutes": 0, "genset__min_down_minutes": 120}
    sunny = {"time__hours": 4, "pv__kw": 550, "battery__soc_start": 0.9}
    result, _ = play(scenario(controller__method=method, **running, **sunny, **keys))
    assert result.ok
    assert result.summary["genset_hours"] == pytest.approx(1, abs=0.2)


def test_sun_that_has_gone_behind_a_limit_does_not_stop_the_genset():
    running = {"genset__running": True, "genset__state_minutes": 0, "genset__min_down_minutes": 120}
    sun = {"pv__kw": [550, 80, 80, 80, 80, 80], "pv__row_minutes": 30, "time__hours": 3}
    small = {"battery__capacity_kwh": 200, "battery__soc_start": 0.9}
    assert play(scenario(controller__method="load-following", **running, **sun, **small))[0].ok


@pytest.mark.parametrize("method", ["dp", "load-following"])
def test_the_reserve_gives_way_before_the_minimum_load(method):
    keys = {
        "time__hours": 6,
        "load__kw": 205,
        "battery__capacity_kwh": 200,
        "controller__forecast": "perfect",
    }
    assert play(scenario(controller__method=method, **keys))[0].ok


def test_a_standby_soc_of_nothing_means_nothing():
    result = ride(grid__present=True, battery__soc_min=0, battery__soc_standby=0)
    assert result.summary["soc_end"] < 0.01


@pytest.mark.parametrize("method", RULES)
def test_a_rule_does_not_chatter_whatever_the_timers(method):
    free = {"genset__min_up_minutes": 0, "genset__min_down_minutes": 0, "genset__start_cost": 0}
    result = ride(controller__method=method, load__kw=6, battery__soc_start=0.23, **free)
    assert result.ok
    assert 1 <= result.summary["genset_starts"] <= 5


def test_a_charge_ends_when_the_battery_takes_no_more():
    low = [{"kind": "soc_bias", "bias": -0.08}]
    table = ride(
        controller__method="cycle-charging", time__hours=12, battery__soc_start=0.35, event=low
    ).timeseries
    assert 0 < ((table.genset_on == 1) & (table.soc > 0.9999)).sum() < 10


@pytest.mark.parametrize("tick_s", [60, 300, 900])
@pytest.mark.parametrize("load_kw", [[6, 24] * 12, [*range(2, 30, 4)] * 4], ids=["steps", "ramps"])
def test_a_battery_whose_charge_went_to_a_rising_load_is_not_taken_as_full(tick_s, load_kw):
    def charge_gently(problem):
        return Plan([True] * problem.steps, [-3.0] * problem.steps)

    keys = {"time__tick_seconds": tick_s, "time__hours": 4, "load__row_minutes": tick_s / 60}
    opened = small_site(
        load__kw=load_kw * 10, battery__soc_start=0.5, battery__forms_grid="always", genset__min_kw=0, **keys
    )
    result, _ = play(opened, planner=SimpleNamespace(plan=charge_gently))
    assert "taken as full" not in " ".join(result.events["text"])


@pytest.mark.parametrize("tick_s", [5, 300, 900])
def test_a_full_battery_is_found_under_a_restless_load(tick_s):
    load_kw = np.random.default_rng(0).uniform(8, 16, 3 * 3600 // tick_s).tolist()
    keys = {"time__tick_seconds": tick_s, "time__hours": 3, "load__row_minutes": tick_s / 60}
    low = [{"kind": "soc_bias", "bias": -0.08}]
    table = ride(
        controller__method="cycle-charging",
        controller__start_soc=0.8,
        battery__soc_start=0.8,
        load__kw=load_kw,
        event=low,
        **keys,
    ).timeseries
    assert 0 < tick_s * ((table.genset_on == 1) & (table.soc > 0.9999)).sum() <= 240 + 3 * tick_s


def test_a_rule_does_not_stop_for_less_than_the_down_time():
    keys = {"genset__min_down_minutes": 240, "battery__soc_start": 0.3, "time__hours": 10}
    result = ride(controller__method="cycle-charging", **keys)
    assert result.ok
    assert result.summary["genset_starts"] == 1


@pytest.mark.parametrize("method", RULES)
def test_start_and_stop_soc(method):
    table = ride(controller__method=method, controller__start_soc=0.5, controller__stop_soc=0.8).timeseries
    assert (table.soc.min(), table.soc.max()) == pytest.approx((0.5, 0.8), abs=0.01)


@pytest.mark.parametrize("method", [*METHODS, "milp", "milp-pso"])
def test_quiet_hours_are_kept_where_the_battery_can_carry_them(method):
    keys = {"battery__soc_start": 0.95, "time__hours": 5, "controller__method": method}
    keys |= {
        "controller__reserve_minutes": 120,
        "controller__swarm__iterations": 40,
        "controller__replan_minutes": 60,
    }
    quiet = slice("2021-06-01 19:00Z", "2021-06-01 20:59Z")
    for job in (lambda **more: ride(**more), lambda **more: schedule_scenario(small_site(**more))):
        assert job(**keys).timeseries.genset_on[quiet].any()
        result = job(controller__quiet_hours=["19:00", "21:00"], **keys)
        assert result.summary["unserved_kwh"] == 0
        assert not result.timeseries.genset_on[quiet].any()


def test_the_load_comes_before_the_quiet():
    assert ride(controller__method="load-following", controller__quiet_hours=[18, 6], time__hours=8).ok


def test_a_genset_that_will_not_start_is_not_cranked_for_ever():
    keys = {"controller__method": "load-following", "battery__soc_start": 0.25, "time__hours": 2}
    opened = small_site(controller__start_attempts=3, plant__genset__start_delay_seconds=3600, **keys)
    result, commands = play(opened)
    told = np.array([command.genset_run for command in commands])
    assert np.count_nonzero(np.diff(told, prepend=False) & told) == 4  # three, and one an hour later
    assert hours_until(result, "start_attempts_spent") < 0.5


@pytest.mark.parametrize("method", ["dp", "milp-pso"])
def test_with_no_history_a_planner_does_not_charge_from_diesel_at_dawn(method):
    sun = {"pv__kw": [0, 5, 25, 40, 50, 55, 55, 50, 40], **DAWN}
    result, rule = ride(controller__method=method, **sun), ride(controller__method="load-following", **sun)
    assert result.summary["fuel_litres"] <= 1.1 * rule.summary["fuel_litres"] < 12
    assert "no history" in said(result, "plan")[0]


def test_with_no_history_the_place_tells_a_planner_when_the_sun_comes():
    sun = {"pv__kw": [0, 5, 25, 40, 50, 55, 55, 50, 40], **DAWN}
    result = ride(place__latitude=20, place__longitude=0, **sun)
    assert result.summary["genset_hours"] < 2.1
    assert "the sun's position" in said(result, "plan")[0]


def test_a_genset_that_will_not_stop_raises_an_alarm():
    def stuck(measurement):
        return measurement._replace(gensets_running=(True,), grid_present=True)

    result, _ = play(small_site(time__hours=2), stuck)
    assert hours_until(result, "genset_running_needlessly") == pytest.approx(0.5, abs=0.05)


def test_fuel_that_went_into_the_battery_is_shown_beside_the_litres():
    summary = ride(controller__method="cycle-charging", time__hours=3, battery__soc_start=0.25).summary
    gained_kwh = 100 * (summary["soc_end"] - 0.25)
    assert gained_kwh > 40
    assert summary["stored_fuel_litres"] == pytest.approx(gained_kwh * 11.8 / 40)
