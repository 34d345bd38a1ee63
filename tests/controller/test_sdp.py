"""`sdp`: its chains, its values against brute force, and the policy in closed loop."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from controller.forecast import chains
from controller.planning.evaluate import evaluate
from controller.planning.sdp import planner as sdp
from controller.planning.sdp.policy import Policy
from controller.planning.uncertain import UncertainProblem, UncertaintyModel
from controller.reserve import FirmPower, Margins
from controller.settings import ControllerSettings
from keahole.report.result import result_report
from keahole.status.chart import plan_chart
from keahole.workflows.run import run_scenario
from keahole.workflows.schedule import schedule_scenario
from keahole.workflows.study.data import open_data
from keahole.workflows.study.options import Options
from keahole.workflows.study.outage import Outage, run_outage
from keahole.workflows.study.variants import open_variants
from scenarios.loading import load_scenario
from tests import sweeps
from tests.closed_loop import play, scenario, told
from tests.controller.planning.problems import night, scheduled
from tests.random_sites import random_site, with_fleet

SKY = {"pv__sky": {"latitude": 19.7, "longitude": -156, "clearness": 0.6}, "controller__method": "sdp"}
NO_FIRM_POWER = FirmPower(load_scenario("paper-1").site, ControllerSettings(), Margins())


def evidence(past, steps):
    return chains.Evidence(past, np.full(past.shape, np.nan), np.full(steps, np.nan))


def test_a_chain_has_the_mean_the_spread_and_the_memory_of_its_past():
    rng, memory, values = np.random.default_rng(0), 0.93, [0.0]
    for kick in rng.standard_normal(400 * 96 - 1) * (1 - memory**2) ** 0.5:
        values.append(memory * values[-1] + kick)
    past = 300 + 40 * np.reshape(values, (400, 96))
    past[rng.random(past.shape) < 0.1] = np.nan
    chain = chains.fit(evidence(past, 96), 5)
    shares = np.linalg.matrix_power(moves := chain.moves.mean(axis=0), 1000)[0]
    departures = chain.levels.mean(axis=0) - chain.levels.mean(axis=0) @ shares
    assert chain.levels @ shares == pytest.approx(300, abs=8)
    assert (departures**2 @ shares) ** 0.5 == pytest.approx(40, rel=0.08)
    assert (shares * departures) @ moves @ departures / (departures**2 @ shares) == pytest.approx(
        memory, abs=0.01
    )


def test_a_dull_dusk_says_nothing_of_the_next_morning():
    clear_kw = 500 * np.sin(np.linspace(0, 2 * np.pi, 96)).clip(0)
    chain = chains.fit(evidence(np.linspace(0.2, 1, 28)[:, None] * clear_kw, 192), 7)
    by_noon, by_morning = (
        np.linalg.multi_dot(chain.moves[start:end]) for start, end in ((20, 24), (40, 110))
    )
    assert by_noon[0, 0] > 0.9
    assert by_morning[0] == pytest.approx(by_morning[-1], abs=1e-3)


def test_a_load_that_has_risen_for_weeks_is_expected_to_stay_up():
    past = np.linspace(200, 335, 28)[:, None] + np.random.default_rng(0).normal(0, 5, (28, 96))
    told = evidence(past, 96)._replace(told_past=past - 10)
    late = chains.as_of_late(told)
    assert chains.fit(late, 7).levels[:, 3].mean() == pytest.approx(335, abs=3)
    assert late.past - late.told_past == pytest.approx(10)


def test_a_forecast_is_spread_by_the_misses_of_those_like_it():
    """A clear day comes true or falls short, and a dull one comes true or clears. One day was not measured."""
    told_kw, past_kw = (
        np.tile(kw, 7)[:, None] * np.ones(96) for kw in ([500, 500, 100, 100], [500, 300, 100, 200])
    )
    past_kw[0] = np.nan
    chain = chains.fit(chains.Evidence(past_kw, told_kw, np.array([500, 100, np.nan])), 7)
    assert chain.levels[:, [0, -1]] == pytest.approx(np.array([[300, 500], [100, 200], [100, 500]]))


def test_with_nothing_uncertain_the_policy_does_what_dp_plans():
    sun_kw = 550 * np.sin(np.linspace(0, 2 * np.pi, 96)).clip(0)
    problem = night(96, pv_kw=sun_kw, end_value=300.0, reserve_hours=0.25)
    uncertainty = UncertaintyModel(
        *(evidence(np.tile(kw, (5, 1)), 96) for kw in (problem.load_kw, sun_kw)), None, NO_FIRM_POWER
    )
    uncertain = UncertainProblem(**vars(problem), uncertainty=uncertainty, model_start_s=0.0, ranged=False)
    found, best = (
        evaluate(problem, sdp.SdpPlanner(ControllerSettings()).plan(uncertain)),
        scheduled(problem, "dp"),
    )
    assert found.broken == ()
    assert found.objective == pytest.approx(best.objective, rel=0.003)


def test_its_values_are_those_of_a_tree_of_every_future():
    """Three hours with a lossless battery, a straight fuel curve, and no timer longer than a step. A cell is 5 kWh."""
    problem = night(
        3,
        genset={"min_up_minutes": 0, "min_down_minutes": 0, "cost_curve": [40_000, 250, 0]},
        end_value=280.0,
    )
    battery = problem.battery.model_validate(
        problem.battery.model_dump() | {"efficiency": 1.0, "capacity_kwh": 495 / 0.8}
    )
    problem = replace(problem, battery=battery, step_hours=1.0)
    days = np.repeat(np.arange(7), [1, 6, 15, 20, 15, 6, 1])[:, None]
    sun_kw, load_kw = days * np.resize([60.0, 30.0], 24), 300 + (days - 3) * np.resize([10.0, -10.0], 24)
    policy = Policy(problem, UncertaintyModel(evidence(load_kw, 3), evidence(sun_kw, 3), None, NO_FIRM_POWER))
    weather, load = policy.weather, policy.load
    assert weather.levels[1].tolist() == [0, 30, 60, 90, 120, 150, 180]
    assert load.levels[1] == pytest.approx([270, 280, 290, 300, 310, 320, 330])

    @cache
    def after(step, sun, use, on, kwh):
        if step == 2:
            return -280 * kwh
        costs = [[best(step + 1, one, other, on, kwh) for other in range(7)] for one in range(7)]
        return weather.moves[step, sun] @ costs @ load.moves[step, use]

    @cache
    def best(step, sun, use, was_on, kwh):
        costs, sun_kw, load_kw = [], round(weather.levels[step, sun]), round(load.levels[step, use])
        for kw in (0, *range(225, 751, 5)):
            if (left := kwh + kw + sun_kw - load_kw) >= 0 and left - sun_kw <= 495:
                running = 40_000 + 250 * kw + 10_000 * (not was_on) if kw else 0
                costs.append(running + after(step, sun, use, kw > 0, min(left, 495)))
        return min(costs)

    stored_kwh = np.linspace(0, 495, policy.table.shape[-1])
    misses = [
        np.interp(kwh, stored_kwh, policy.table[0, sun, use, int(on)]) - after(0, sun, use, on, kwh)
        for sun, use, on, kwh in product(range(7), (0, 2, 6), (False, True), (50, 150, 250, 350))
    ]
    assert np.ptp(misses) < 1  # the table has a constant of its own, in a cost of some 300,000


def test_a_table_gives_up_levels_before_it_gives_up_points():
    uncertainty = [
        evidence(np.random.default_rng(0).uniform(200, 300, (5, 288)), steps) for steps in (12, 384)
    ]
    problem = replace(night(4), step_hours=1 / 12)
    short, long = (
        Policy(problem, UncertaintyModel(one, one, None, NO_FIRM_POWER)).table for one in uncertainty
    )
    assert (short.shape[1:3], long.shape[1:3]) == ((7, 7), (5, 3))
    assert long.nbytes <= 32e6


def test_it_beats_the_rule_and_shows_a_range_that_holds():
    result = run_scenario(
        scenario(time__hours=72, genset__tank_litres=1e5, time__tick_seconds=300, **SKY), engine="loop"
    )
    rule, _ = play(
        scenario(
            time__hours=72,
            genset__tank_litres=1e5,
            time__tick_seconds=300,
            **SKY | {"controller__method": "load-following"},
        )
    )
    table = result.timeseries
    assert result.ok
    assert (result.summary["plans"], result.summary["fallback_plans"]) == (9, 0)
    assert result.summary["adjusted_cost"] < 0.99 * rule.summary["adjusted_cost"]
    assert table.soc.between(table.soc_planned_low - 0.02, table.soc_planned_high + 0.02).mean() > 0.65
    assert 0.02 < (table.soc_planned_high - table.soc_planned_low).mean() < 0.5
    assert "Expected range" in result_report(result)


def test_the_status_page_draws_the_range():
    problem = night(4)
    schedule = replace(scheduled(problem, "dp"), soc_range=np.array([[0.25] * 4, [0.5] * 4]))
    heights = [
        point.split(",")[1] for point in plan_chart(schedule, problem.battery, 0, None)["band"].split()
    ]
    assert heights == ["280.0"] * 4 + ["260.0"] * 4


@pytest.mark.parametrize("seed", range(12))
def test_on_any_site_it_keeps_what_dp_keeps(shared_data, tmp_path, seed):
    tables = random_site(seed, shared_data, tmp_path, hours=12)
    tables = with_fleet(tables, seed) if seed % 3 == 2 else tables
    policy, plan = (
        play(sweeps.opened(tables, method=name, replan_minutes=60), watched=False)[0]
        for name in ("sdp", "dp")
    )
    assert "no new plan" not in told(policy)
    assert "planned instead" not in told(policy)
    assert ("dp stood in" in told(policy)) == (len(tables.get("gensets", ())) > 3)
    assert set(policy.summary["limits_broken"]) <= set(plan.summary["limits_broken"])
    assert policy.summary["unserved_kwh"] <= plan.summary["unserved_kwh"] + 1e-6


def test_it_keeps_the_quiet_hours():
    result, _ = play(scenario(time__hours=12, controller__quiet_hours=["22:00", "23:00"], **SKY))
    assert result.ok
    assert (
        result.timeseries.genset_on.between_time("22:00", "22:59").sum()
        == 0
        < result.timeseries.genset_on.sum()
    )


def test_a_short_tank_is_rationed_under_it():
    result, _ = play(
        scenario(time__hours=30, time__tick_seconds=300, genset__tank_litres=700, **SKY), watched=False
    )
    assert result.summary["priorities"]["1"]["unserved_kwh"] == 0 < result.summary["unserved_kwh"]
    assert result.summary["fuel_litres"] > 630


def test_a_schedule_is_dps_and_so_is_a_run_with_nothing_to_fit():
    costs = [schedule_scenario(scenario(controller__method=name)).summary["cost"] for name in ("sdp", "dp")]
    assert costs[0] == costs[1]
    listed = {"load__kw": [300, 250], "load__row_minutes": 60, "time__hours": 2, "controller__method": "sdp"}
    assert "dp stood in for sdp until" in told(play(scenario(**listed))[0])


def test_no_outage_depends_on_those_before_it():
    opened = open_variants("nelha", {"controller.method": "sdp"}, {}, 24)[0].scenario
    ([data], _), starts_s = open_data([opened], 24), opened.time.start_s + 3600 * np.arange(4)
    outages = [Outage(n, start_s, data.excerpt(opened, start_s)) for n, start_s in enumerate(starts_s)]
    forward, backward = ([run_outage(opened, Options(), one) for one in outages[::way]] for way in (1, -1))
    assert forward == backward[::-1]
    assert len({one.fuel_litres for one in forward}) == 4


def test_a_run_keeps_no_policy_that_it_has_done_with():
    result = run_scenario(scenario(time__hours=24, time__tick_seconds=900, **SKY), engine="loop")
    assert len(sdp._last) == 1 < result.summary["plans"]
