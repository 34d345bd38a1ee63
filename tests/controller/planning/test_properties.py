from dataclasses import replace

import numpy as np
import pytest

import keahole
from controller.planning.compiled import pack
from controller.planning.dp.bound import lower_bound
from controller.planning.evaluate import evaluate
from controller.planning.problem import Plan, Problem
from controller.planning.repair import repair_plan
from microgrid.units import Battery, Genset
from tests.controller.planning.problems import brute_force, one_step_cost, random_problem, scheduled


@pytest.mark.parametrize("seed", range(60))
def test_dp_is_feasible_and_no_feasible_plan_beats_the_bound(seed):
    problem = random_problem(seed)
    best = scheduled(problem, "dp")
    assert best.broken == ()
    bound, slack = lower_bound(problem, best), 1e-7 * one_step_cost(problem)
    assert bound - slack <= best.objective <= bound + 0.001 * max(abs(bound), one_step_cost(problem))
    rng, packed = np.random.default_rng(seed), pack(problem)
    rivals = [scheduled(problem, rule) for rule in ("load-following", "cycle-charging")]
    for spread in (0.0001, 0.003, 0.1):
        nudged_kw = best.battery_kw + spread * problem.battery.rated_kw * rng.standard_normal(problem.steps)
        mended = repair_plan(packed, Plan(best.genset_on, nudged_kw))
        rivals.append(evaluate(problem, mended.plan))
        assert rivals[-1].objective == pytest.approx(mended.score, rel=1e-6, abs=100 * slack)
    assert all(rival.objective >= bound - slack for rival in rivals if not rival.broken)


@pytest.mark.parametrize("cells", [10, 20, None])
@pytest.mark.parametrize(("load_kw", "end_value"), [(80, 0.228), (63, 0.228), (80, 0.26), (37, 0.25)])
def test_the_bound_sees_the_corners_of_the_fuel_curve(load_kw, end_value, cells):
    """The battery is far larger than the genset, so that even powers of it are far apart on the fuel curve."""
    curve = [[0.25, 6.9], [0.5, 11.4], [0.503, 11.9], [0.506, 11.91], [0.75, 18.9], [1.0, 23.9]]
    problem = Problem(
        Battery(capacity_kwh=4e4, rated_kw=1e4, soc_min=0.1, soc_max=0.9, soc_start=0.5, efficiency=0.95),
        Genset(rated_kw=100, min_kw=25, cost_curve=curve, fuel_price=1),
        start_s=0.0,
        step_hours=0.25,
        load_kw=np.array([float(load_kw)]),
        pv_kw=np.zeros(1),
        soc=0.5,
        genset_on=True,
        hold_steps=1,
        end_value=end_value,
    )
    least = min(evaluate(problem, Plan([True], [load_kw - 100 * share])).objective for share, _ in curve)
    assert lower_bound(problem, cells=cells) <= least + 1e-9


def test_the_gap_of_a_schedule_at_a_corner_is_not_negative():
    keys = {
        "time.hours": 0.25,
        "pv.kw": 0,
        "load.kw": 80,
        "battery": {"rated_kw": 1000, "capacity_kwh": 4000, "efficiency": 0.95, "soc_start": 0.5},
        "controller": {"reserve_minutes": 0, "soc_cells": 20},
        "genset": {"rated_kw": 100, "min_kw": 25, "fuel_price": 1, "start_cost": 0, "min_up_minutes": 0},
        "genset.cost_curve": [[0.25, 6.9], [0.5, 11.4], [0.75, 18.9], [1.0, 23.9]],
    }
    # At 50 kW the genset burns 2.85 L, and the battery's 7.5 kWh are worth 1.80.
    assert 4.6 < keahole.schedule("nelha", method="dp", overrides=keys).summary["lower_bound"] <= 4.65 + 1e-9


@pytest.mark.parametrize("seed", range(100, 112))
def test_milp_pso_is_feasible_and_over_the_bound(seed):
    problem = random_problem(seed, steps=12)
    schedule = scheduled(problem, "milp-pso", swarm={"iterations": 150})
    assert schedule.broken == ()
    assert schedule.objective >= lower_bound(problem) - 1e-7 * one_step_cost(problem)
    assert -1e-4 < (schedule.objective - scheduled(problem, "dp").objective) / one_step_cost(problem) < 0.02


@pytest.mark.parametrize("seed", range(200, 212))
def test_dp_matches_brute_force(seed):
    problem = random_problem(seed, steps=3 if seed % 2 else 2)
    least = min(schedule.objective for schedule in brute_force(problem, levels=16 if seed % 2 else 80))
    best = scheduled(problem, "dp")
    assert lower_bound(problem) <= least + 1e-9 * one_step_cost(problem)
    assert best.objective <= least + 1e-4 * one_step_cost(problem)
    # Brute force is coarser than dp: it can miss by one of its own levels in each step.
    assert least <= best.objective + problem.steps * one_step_cost(problem) / (16 if seed % 2 else 80)


@pytest.mark.parametrize("seed", range(300, 320))
def test_the_bound_holds_when_load_must_be_shed_or_fuel_is_short(seed):
    problem = random_problem(seed)
    free = scheduled(problem, "dp")
    if seed % 2:
        problem = replace(problem, fuel_litres=free.fuel_litres.sum() * (0.5, 0.98, 1.02)[seed % 3])
    else:
        problem = replace(problem, load_kw=problem.load_kw * 2.5)
    schedule = scheduled(problem, "dp")
    mended = repair_plan(pack(problem), Plan(schedule.genset_on, schedule.battery_kw))
    assert evaluate(problem, mended.plan).objective == pytest.approx(mended.score, rel=1e-6)
    assert set(schedule.broken) <= {"load unserved"}
    assert schedule.fuel_litres.sum() <= (problem.fuel_litres if seed % 2 else np.inf) + 1e-9
    assert lower_bound(problem, schedule) <= schedule.objective + 1e-7 * one_step_cost(problem)
