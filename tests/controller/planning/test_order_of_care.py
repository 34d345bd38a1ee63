"""Quiet steps, an emergency and a standby draw. Load comes first, then the limits, the reserve and fuel."""

from dataclasses import replace

import numpy as np
import pytest

from controller.planning.dp.bound import lower_bound
from controller.planning.evaluate import evaluate
from controller.planning.fallback import make_planner
from controller.planning.milp import planner as milp
from controller.planning.problem import Plan
from controller.settings import ControllerSettings
from tests.controller.planning.problems import night, scheduled

OPTIMISERS = ["dp", "milp", "milp-pso"]
each_optimiser = pytest.mark.parametrize("method", OPTIMISERS)
each_method = pytest.mark.parametrize("method", [*OPTIMISERS, "pso"])
STEP_SOC = 297 * 0.25 / 0.93 / 567
"""What the battery gives to carry the load for a step."""


def plan(problem, method):
    schedule = evaluate(problem, make_planner(settings(method)).plan(problem))
    assert not any("planned instead" in note for note in schedule.notes)
    if not schedule.broken:
        assert lower_bound(problem, schedule) <= schedule.objective + 1e-3
    return schedule


def settings(method):
    return ControllerSettings(method=method, swarm={"iterations": 100, "particles": 60})


def quiet(steps, begin, end):
    return (begin <= np.arange(steps)) & (np.arange(steps) < end)


@each_method
@pytest.mark.parametrize("motive", [{"reserve_hours": 1.0}, {"end_value": 3000.0}])
def test_neither_the_reserve_nor_economy_breaks_the_quiet(method, motive):
    problem = night(12, soc=0.9, **motive)
    assert method == "pso" or plan(problem, method).genset_on[:5].any()
    schedule = plan(replace(problem, quiet=quiet(12, 0, 5)), method)
    assert schedule.broken == ()
    assert not schedule.genset_on[:5].any()


@each_optimiser
def test_the_battery_is_filled_before_the_quiet(method):
    schedule = plan(night(14, soc=0.3, quiet=quiet(14, 6, 11)), method)
    assert schedule.broken == ()
    assert not schedule.genset_on[6:11].any()
    assert schedule.soc[5] >= 0.1 + 5 * STEP_SOC - 1e-6


@each_method
@pytest.mark.parametrize("short_kwh", [0.02, 20])
def test_the_load_breaks_the_quiet_however_little_is_short(method, short_kwh):
    schedule = plan(night(4, soc=0.1 + 4 * STEP_SOC - short_kwh / 567, quiet=quiet(4, 0, 4)), method)
    assert schedule.broken == ()
    assert schedule.genset_on.tolist() == [False, False, False, True]


@each_optimiser
def test_a_quiet_that_must_be_broken_is_broken_least_and_fuel_still_counts(method):
    """Sixteen steps need 1,188 kWh. The battery has 422, and four steps flat out make too little of the rest."""
    problem = night(16, soc=0.9, quiet=quiet(16, 0, 16), genset={"min_up_minutes": 0})
    schedule, best = plan(problem, method), plan(problem, "dp")
    assert schedule.broken == ()
    assert schedule.genset_on.sum() == 5
    assert schedule.cost == pytest.approx(best.cost, rel=0.01)
    assert schedule.penalty == pytest.approx(5 * problem.quiet_price)


def test_the_fallback_keeps_the_quiet(monkeypatch):
    monkeypatch.setattr(milp, "solve", lambda *arguments, **options: 1 / 0)
    problem = night(12, soc=0.9, reserve_hours=1.0, quiet=quiet(12, 0, 5))
    fallen_back = make_planner(settings("milp")).plan(problem)
    assert "dp planned instead" in fallen_back.notes[0]
    assert fallen_back.genset_on.tolist()[:6] == [False] * 5 + [True]


@each_method
def test_an_emergency_goes_under_soc_min_rather_than_shed(method):
    problem = night(
        4, soc=0.3 + 2 * STEP_SOC, battery={"soc_min": 0.3, "soc_emergency": 0.1}, fuel_litres=0.0
    )
    schedule = plan(replace(problem, emergency=True), method)
    assert schedule.broken == ("load unserved",)
    assert schedule.soc[-1] == pytest.approx(0.1, abs=1e-6)
    assert schedule.unserved_kw.sum() * 0.25 == pytest.approx(2 * 297 * 0.25 - 0.2 * 567 * 0.93, rel=1e-4)
    assert method == "pso" or plan(problem, method).soc.min() == pytest.approx(0.3, abs=1e-6)


@each_method
@pytest.mark.parametrize("saving", [{"genset": {"start_cost": 1e7}}, {"quiet": quiet(4, 0, 4)}])
def test_an_emergency_is_a_last_resort(method, saving):
    battery = {"soc_min": 0.2, "soc_emergency": 0.05}
    schedule = plan(
        night(4, soc=0.2 + 4 * STEP_SOC - 0.001, battery=battery, emergency=True, **saving), method
    )
    assert schedule.broken == ()
    assert schedule.soc.min() >= 0.2 - 1e-6


@each_optimiser
def test_an_emergency_goes_no_deeper_than_it_must(method):
    battery = {"soc_min": 0.4, "soc_emergency": 0.05}
    schedule = plan(night(8, soc=0.4, battery=battery, hold_steps=2, emergency=True), method)
    assert schedule.broken == ()
    assert schedule.soc.min() == pytest.approx(0.4 - 2 * STEP_SOC)
    assert schedule.genset_kw[2] == pytest.approx(750)


@each_optimiser
def test_the_genset_is_underloaded_before_load_is_shed(method):
    schedule = plan(night(8, soc=0.1, load_kw=np.full(8, 10.0), battery={"rated_kw": 5}), method)
    assert schedule.broken == ("genset minimum load",)


@each_optimiser
def test_a_standby_draw_is_planned_for(method):
    problem = night(4, soc=0.1 + 4 * STEP_SOC + 0.001)
    assert not plan(problem, method).genset_on.any()
    schedule = plan(night(4, soc=problem.soc, battery={"standby_kw": 10}), method)
    assert schedule.broken == ()
    assert schedule.genset_on.any()


@each_optimiser
@pytest.mark.parametrize("soc_min", [0.0, 0.1])
def test_a_standby_draw_that_nothing_can_feed_leaves_a_plan_and_a_bound(method, soc_min):
    problem = night(
        8, soc=soc_min + STEP_SOC, battery={"standby_kw": 10, "soc_min": soc_min}, fuel_litres=0.0
    )
    schedule = plan(problem, method)
    # The MILP would rather shed a little more, and keep enough for the draw.
    assert schedule.broken == (("load unserved",) if method == "milp" else ("load unserved", "SOC limits"))
    assert (schedule.battery_kw >= -1e-6).all()
    assert max(soc_min - 8 * 2.5 / 567, 0) <= schedule.soc.min() <= soc_min + 1e-9
    assert 0.8 * schedule.objective < lower_bound(problem, schedule) <= schedule.objective


def test_the_evaluator_prices_the_quiet_and_the_emergency():
    battery = {"soc_min": 0.3, "soc_emergency": 0.1}
    problem = night(2, soc=0.3, battery=battery, quiet=[False, True], emergency=True)
    schedule = evaluate(problem, Plan([False, True], [297, 0]))
    assert schedule.broken == ()
    under_kwh = 2 * STEP_SOC * 567
    assert schedule.penalty == pytest.approx(2 * problem.band_price * under_kwh + problem.quiet_price)
    assert evaluate(replace(problem, emergency=False), Plan([False, True], [297, 0])).broken == (
        "SOC limits",
    )


def test_the_milp_dumps_nothing_by_charging_and_discharging_at_once():
    """The loss would make room for the steps in which the load is under the genset's minimum."""
    load_kw = np.array([230.0, 230, 230, 100])
    schedule = plan(night(4, soc=0.88, load_kw=load_kw, genset_on=True, hold_steps=4), "milp")
    assert schedule.broken == ("genset minimum load",)


@pytest.mark.parametrize("cells", [None, 100])
@pytest.mark.parametrize("seed", range(6))
def test_a_genset_of_fixed_output_is_never_underloaded_by_rounding(seed, cells):
    load_kw = np.random.default_rng(seed).uniform(250, 400, 96)
    genset = {"min_kw": 750, "min_up_minutes": 0, "start_cost": 1e5}
    problem = night(96, load_kw=load_kw, genset=genset, battery={"capacity_kwh": 1000}, previous=Plan([], []))
    assert scheduled(problem, "dp", soc_cells=cells).broken == ()
