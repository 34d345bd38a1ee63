"""A tank with little to spare: the reserve gives way before any load, and the bound stays close."""

from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pytest

import keahole
from controller.planning.dp.bound import lower_bound
from controller.planning.dp.planner import DpPlanner
from controller.planning.evaluate import evaluate
from keahole.workflows.schedule import whole_problem
from scenarios.loading import load_scenario
from tests.controller.planning.problems import night, scheduled

NOT_CONVEX = [[0.25, 72], [0.45, 118], [0.8, 160], [1, 210]]


@cache
def day(month, size):
    """`nelha` at another size, through a day of this month, and the least fuel that serves its load."""
    keys = {
        "time.start": datetime.fromisoformat(f"2021-{month:02}-01T09:00-10:00"),
        "time.hours": 24,
        "battery.capacity_kwh": 567 * size,
        "battery.rated_kw": 500 * size,
        "genset.rated_kw": 750 * size,
        "genset.min_kw": 225 * size,
        "genset.cost_curve": [32000 * size, 210, 0.097 / size],
        "genset.start_cost": 0,
        "controller.reserve_minutes": 0,
        "controller.end_value": 0,
    }
    problem = replace(whole_problem(load_scenario("nelha", keys)), fuel_litres=None, firm_kw=None)
    swing = 1 + 0.25 * np.sin(np.arange(96) / 15 + month)
    problem = replace(problem, load_kw=problem.load_kw * size * swing, pv_kw=problem.pv_kw * size)
    min_litres = scheduled(problem, "dp").fuel_litres.sum()
    genset = problem.genset.model_copy(update={"start_cost": 10_000 * size})
    return replace(problem, genset=genset, reserve_hours=0.75, end_value=genset.best_rate), min_litres


@pytest.mark.parametrize(("spare", "gap"), [(0.005, 0.07), (0.02, 0.02)])
@pytest.mark.parametrize(("month", "size"), [(1, 1), (4, 0.02), (7, 12), (10, 1)])
def test_dp_gives_up_the_reserve_and_serves_the_load(month, size, spare, gap):
    problem, min_litres = day(month, size)
    problem = replace(problem, fuel_litres=min_litres * (1 + spare))
    schedule, quick = (
        scheduled(problem, "dp"),
        scheduled(replace(problem, previous=keahole.Plan([], [])), "dp"),
    )
    assert schedule.broken == quick.broken == ()
    assert (problem.soc_floor - schedule.soc).max() > 0.05
    assert 0.999 * problem.fuel_litres < schedule.fuel_litres.sum() <= problem.fuel_litres * (1 + 1e-12)
    assert (1 - gap) * schedule.objective <= lower_bound(problem, schedule) <= schedule.objective


def test_a_replan_keeps_a_plan_in_force_that_it_cannot_better():
    problem, min_litres = day(1, 1)
    problem = replace(problem, fuel_litres=1.001 * min_litres)
    first = DpPlanner().plan(problem)
    again = scheduled(replace(problem, previous=first), "dp")
    assert again.objective <= evaluate(problem, first).objective * (1 + 1e-9)


@pytest.mark.parametrize(("method", "gap"), [("dp", 0.01), ("milp-pso", 0.05)])
def test_an_hour_of_reserve_and_542_litres(method, gap):
    keys = {"genset.tank_litres": 542, "controller.reserve_minutes": 60}
    summary = keahole.schedule("nelha", method=method, overrides=keys).summary
    assert summary["unserved_kwh"] == 0
    assert 0 <= summary["gap"] < gap


@pytest.mark.parametrize("method", ["milp", "milp-pso"])
@pytest.mark.parametrize("curve", [[32000, 210, 0.097], [32000, 330, -0.08], NOT_CONVEX])
def test_the_milps_ration_a_tank_on_any_curve(method, curve):
    problem = night(16, genset={"cost_curve": curve, "start_cost": 0})
    min_litres = scheduled(problem, "dp").fuel_litres.sum()
    problem = replace(problem, fuel_litres=1.01 * min_litres, reserve_hours=1.0)
    schedule = scheduled(problem, method, swarm={"iterations": 200})
    assert schedule.broken == ()
    assert schedule.objective < 1.03 * scheduled(problem, "dp").objective


@pytest.mark.parametrize("method", ["dp", "milp", "milp-pso"])
@pytest.mark.parametrize("held", [0, 4])
def test_fuel_for_less_than_the_up_time_is_still_used(method, held):
    """Two steps at the minimum load take 35 L of the 45, and the up time is four."""
    problem = night(5, fuel_litres=45.0, genset_on=bool(held), hold_steps=held)
    schedule = scheduled(problem, method, swarm={"iterations": 50})
    assert schedule.broken == ()
    assert 0 < schedule.genset_on.sum() < 4
    assert lower_bound(problem, schedule) <= schedule.objective


def test_the_bound_takes_in_a_run_that_empties_an_ample_tank():
    """The whole up time fits the tank at the minimum load. Two steps near the best output empty it, and store more."""
    problem = night(4, fuel_litres=75.0, soc=0.1, load_kw=np.array([200.0, 200, 150, 150]), end_value=270.0)
    whole = evaluate(problem, keahole.Plan([True] * 4, problem.load_kw - 225))
    dry = evaluate(problem, keahole.Plan([True, True, False, False], [-250, -250, 150, 150]))
    assert whole.broken == dry.broken == ()
    assert lower_bound(problem, whole) <= dry.objective < 0.95 * whole.objective


def test_a_short_tank_sheds_little_more_than_it_lacks():
    problem, min_litres = day(1, 1)
    schedule = scheduled(replace(problem, fuel_litres=0.9 * min_litres), "dp")
    lacking_kwh = 0.1 * min_litres * problem.genset.fuel_price / problem.genset.best_rate
    assert schedule.broken == ("load unserved",)
    assert schedule.unserved_kw.sum() * problem.step_hours == pytest.approx(lacking_kwh, rel=0.15)
