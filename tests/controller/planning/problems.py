"""Problems to plan, and a brute force that shares only the evaluator with the planners."""

from itertools import product

import numpy as np

from controller.planning.evaluate import evaluate
from controller.planning.fallback import make_planner
from controller.planning.problem import Plan, Problem
from controller.settings import ControllerSettings
from microgrid.units import Battery, Genset


def scheduled(problem, method, **settings):
    schedule = evaluate(problem, make_planner(ControllerSettings(method=method, **settings)).plan(problem))
    assert schedule.notes == ()
    return schedule


def night(steps, battery=(), genset=(), **fields):
    """Quarter-hours of 297 kW with no sun, on `nelha`'s units at the MILP's constant efficiency."""
    ratings = {"capacity_kwh": 567, "rated_kw": 500, "soc_min": 0.1, "soc_max": 0.9, "soc_start": 0.6}
    engine = {"rated_kw": 750, "min_kw": 225, "cost_curve": [32000, 210, 0.097], "fuel_price": 1200}
    timers = {"start_cost": 10_000, "min_up_minutes": 60, "min_down_minutes": 30}
    return Problem(
        Battery(**ratings | dict(battery), efficiency=0.93),
        Genset(**engine | timers | dict(genset)),
        start_s=0.0,
        step_hours=0.25,
        **{"load_kw": np.full(steps, 297.0), "pv_kw": np.zeros(steps), "soc": 0.6} | fields,
    )


def random_problem(seed, steps=None):
    """A site of 10 kW to 10 MW in any currency, whose genset could carry its load."""
    rng = np.random.default_rng(seed)
    steps = steps or int(rng.integers(4, 30))
    size_kw, money = 10 ** rng.uniform(1, 4), 10 ** rng.uniform(-2, 4)
    battery_kw = size_kw * rng.uniform(0.3, 1.2)
    soc_min, soc_max = rng.uniform(0, 0.3), rng.uniform(0.7, 1)
    battery = Battery(
        capacity_kwh=battery_kw * rng.uniform(0.5, 4),
        rated_kw=battery_kw,
        soc_min=soc_min,
        soc_max=soc_max,
        soc_start=0.5,
        efficiency=["paper", "paper", 0.9, [[0.05, 0.8], [0.3, 0.96], [1, 0.92]]][rng.integers(4)],
        taper_soc=rng.choice([1, 1, 0.7]),
    )
    quadratic = [0.04 * size_kw * money, 0.2 * money, rng.uniform(0, 0.1) * money / size_kw]
    datasheet = [
        [share, litres * size_kw] for share, litres in [(0.25, 0.09), (0.5, 0.155), (0.75, 0.21), (1, 0.28)]
    ]
    genset = Genset(
        rated_kw=size_kw,
        min_kw=size_kw * rng.choice([0, 0.3]),
        cost_curve=quadratic if rng.random() < 0.6 else datasheet,
        fuel_price=money,
        start_cost=rng.choice([0, 0.012]) * size_kw * money,
        min_up_minutes=rng.choice([0, 30, 60]),
        min_down_minutes=rng.choice([0, 30]),
    )
    running = bool(rng.integers(2))
    return Problem(
        battery,
        genset,
        0.0,
        0.25,
        size_kw * rng.uniform(0.31, 0.8, steps),
        size_kw * rng.choice([0, 0.5, 1.2]) * np.sin(np.linspace(0, 3, steps)) * rng.uniform(0.5, 1, steps),
        rng.uniform(soc_min, soc_max) if rng.random() < 0.8 else rng.uniform(0, 1),
        genset_on=running,
        hold_steps=int(rng.integers(3)) if running else 0,
        reserve_hours=rng.choice([0, 0.1]),
        end_value=rng.choice([0, 1]) * genset.best_rate,
    )


def brute_force(problem, levels):
    """Every feasible schedule whose genset, in each step, is off or at one of some even outputs."""
    genset, net_kw = problem.genset, problem.load_kw - problem.pv_kw
    choices = []
    for step in range(problem.steps):
        powers = net_kw[step] - np.linspace(genset.min_kw, genset.rated_kw, levels)
        off = [net_kw[step], *([net_kw[step] / 2, 0.0] if net_kw[step] < 0 else [])]
        choices.append([*((False, kw) for kw in off), (True, 0.0), *((True, kw) for kw in powers)])
    schedules = (evaluate(problem, Plan(*zip(*choice, strict=True))) for choice in product(*choices))
    return [schedule for schedule in schedules if not schedule.broken]


def one_step_cost(problem):
    return problem.genset.best_rate * problem.genset.rated_kw * problem.step_hours
