"""`dp` and the bound against an exact MILP that shares no code with them."""

from dataclasses import replace

import numpy as np
import pytest

from controller.planning.dp.bound import lower_bound
from controller.planning.dp.planner import DpPlanner
from controller.planning.evaluate import evaluate
from controller.planning.problem import Problem
from microgrid.units import Battery, Genset
from tests.controller.planning import exact


def random_case(seed):
    """Batteries of 15 minutes to 8 hours, PV up to four times the load, loads under the minimum, long timers."""
    rng = np.random.default_rng(seed)
    steps, hours = int(rng.integers(5, 11)), rng.choice([0.25, 0.5, 1.0])
    least = rng.choice([0.0, 0.25, 0.3, 0.5])
    outputs = np.append(least, [*np.sort(rng.uniform(least + 0.05, 0.95, rng.integers(3))), 1.0])
    slopes = rng.uniform(0.15, 0.35, len(outputs) - 1)  # in any order, so half the corners are not convex
    fuel = rng.uniform(0.01, 0.06) + slopes[0] * least + np.append(0, np.cumsum(slopes * np.diff(outputs)))
    load = rng.uniform(0.15, 0.8) * rng.uniform(0.6, 1.4, steps)
    sun = np.maximum(np.sin(rng.uniform(0, 6.3) + rng.uniform(0.3, 0.8) * np.arange(steps)), 0)
    power = rng.uniform(0.4, 1.5)
    soc_min, soc_max = rng.uniform(0, 0.3), rng.choice([1.0, rng.uniform(0.7, 1)])
    up, down, running = int(rng.choice([1, 2, 3, 6])), int(rng.choice([1, 2, 4])), bool(rng.integers(2))
    quiet_from = rng.integers(steps) if rng.random() < 0.2 else steps
    case = exact.Case(
        hours=hours,
        load=tuple(load),
        pv=tuple(rng.choice([0, 1, 4]) * load.mean() * sun),
        curve=tuple(zip(outputs, fuel, strict=True)),
        start_cost=rng.choice([0, 0.01, 0.05]),
        up=up,
        down=down,
        running=running,
        held=int(rng.integers(up if running else down) * rng.integers(2)),
        tank=None,
        power=power,
        capacity=power * 0.25 * 32 ** rng.random(),
        efficiency=rng.uniform(0.85, 1),
        standby=rng.choice([0, 0, 0.02]) * power,
        soc=soc_min + (soc_max - soc_min) * rng.random() ** 2 if rng.random() < 0.9 else rng.random(),
        soc_min=soc_min,
        soc_max=soc_max,
        taper_soc=rng.choice([1, rng.uniform(0.5, 0.9)]),
        reserve_hours=rng.choice([0, 0.25, 0.75]),
        end_value=0.0,
        quiet=tuple(quiet_from <= step < quiet_from + 4 for step in range(steps)),
    )
    case = replace(case, end_value=rng.choice([0, 1, 1, 1.5]) * case.best_rate)
    if seed % 2 and (least := exact.solve(case, least_fuel=True)):
        spare = rng.choice([0.005, 0.02, 0.1, 0.3])
        return replace(case, tank=least.fuel * (1 + spare) or spare * 10 * fuel[-1] * hours)
    return case


def as_problem(case, seed):
    """The case on a plant of 10 kW to 10 MW in any currency, and what 1 of the case's objective is in that."""
    rng = np.random.default_rng([seed, 1])
    kw, price = 10 ** rng.uniform(1, 4), 10 ** rng.uniform(-2, 4)
    battery = Battery(
        capacity_kwh=case.capacity * kw,
        rated_kw=case.power * kw,
        soc_min=case.soc_min,
        soc_max=case.soc_max,
        soc_start=case.soc,
        standby_kw=case.standby * kw,
        taper_soc=case.taper_soc,
        efficiency=case.efficiency,
    )
    genset = Genset(
        rated_kw=kw,
        min_kw=case.curve[0][0] * kw,
        cost_curve=[[output, fuel * kw] for output, fuel in case.curve],
        fuel_price=price,
        start_cost=case.start_cost * kw * price,
        min_up_minutes=60 * case.up * case.hours,
        min_down_minutes=60 * case.down * case.hours,
    )
    problem = Problem(
        battery,
        genset,
        start_s=0.0,
        step_hours=case.hours,
        load_kw=kw * np.array(case.load),
        pv_kw=kw * np.array(case.pv),
        soc=case.soc,
        genset_on=case.running,
        hold_steps=case.held,
        fuel_litres=None if case.tank is None else case.tank * kw,
        reserve_hours=case.reserve_hours,
        end_value=case.end_value * price,
        quiet=np.array(case.quiet),
    )
    return problem, kw * price


@pytest.mark.parametrize("seed", range(200))
def test_dp_and_its_bound_against_the_exact_optimum(seed):
    case = random_case(seed)
    problem, money = as_problem(case, seed)
    coarse = (10, 25, 60)[seed % 3]
    schedules = {cells: evaluate(problem, DpPlanner(cells).plan(problem)) for cells in (None, coarse)}
    best = exact.solve(case, may_run_dry=True)
    if best is None:
        assert all(schedule.broken for schedule in schedules.values())
        return

    one_step = case.best_rate * case.hours
    quiet_cost = best.quiet_steps * problem.quiet_price
    rounding = 1e-5 * max(abs(best.objective), one_step)
    for cells, schedule in schedules.items():
        assert schedule.broken == ()
        assert (schedule.objective - quiet_cost) / money >= best.objective - rounding
        assert (lower_bound(problem, schedule, cells) - quiet_cost) / money <= best.objective + rounding

    # A run that ends on an empty tank before its up time is allowed, but dp need not go looking for one.
    target, found = (best.ran_dry and exact.solve(case)) or best, schedules[None]
    quiet_steps = np.count_nonzero(found.genset_on & problem.quiet)
    assert quiet_steps <= target.quiet_steps
    if quiet_steps == target.quiet_steps:
        objective = (found.objective - quiet_steps * problem.quiet_price) / money
        assert objective <= target.objective + 0.005 * max(abs(target.objective), one_step)
