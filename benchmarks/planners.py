"""Each method's cost, gap, time and peak memory, beside PyPSA and the paper's procedure.

    python -m benchmarks.planners [table] [days] [seeds] [warm] [tank] [sites] [exact]

Every row of the table is a process of its own, so that its peak memory is its own. Times are CPU
time, and leave out imports and the loading of kernels.
"""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from time import process_time

import numpy as np

from benchmarks.real_data import real_scenario
from controller.planning.dp.bound import lower_bound, warm_up
from controller.planning.evaluate import evaluate
from controller.planning.fallback import make_planner
from controller.planning.milp.planner import MilpPlanner
from controller.planning.problem import Plan
from controller.planning.swarm.milp_pso import EFFICIENCIES, MilpPsoPlanner
from controller.settings import ControllerSettings
from keahole.workflows.schedule import whole_problem
from microgrid.units import Battery, Genset
from scenarios.loading import load_scenario
from tests.controller.planning.exact import solve
from tests.controller.planning.test_exact import as_problem, random_case

DEADLINE_S = 120
MONTHLY = range(11, 365, 30)
AS_PRINTED = {
    "mip_formulation": "paper",
    "mip_gap": 1e-4,
    "deadline_seconds": 400,
    "swarm": {"constraints": "penalty"},
}
METHODS = ("dp", "milp-pso", "milp", "pso", "load-following", "cycle-charging", "PyPSA", "paper")
SIZES = {"paper-1": None, "36 steps": (9, 15), "96 steps": (24, 0), "960 steps": (240, 0)}


def planner(method):
    if method == "PyPSA":
        from benchmarks.pypsa_peer import PypsaPlanner

        return PypsaPlanner(deadline_seconds=DEADLINE_S)
    keys = AS_PRINTED if method == "paper" else {"method": method, "deadline_seconds": DEADLINE_S}
    return make_planner(ControllerSettings(**keys))


def timed(method, problem, made=None, repeats=1):
    """The schedule and the least of its times. `dp`'s include its bound."""
    made, times = made or planner(method), []
    for _ in range(repeats):
        began = process_time()
        schedule = evaluate(problem, made.plan(problem))
        if method == "dp":
            lower_bound(problem, schedule)
        times.append(process_time() - began)
    return schedule, min(times)


def row(size, method):
    opened = load_scenario(size) if SIZES[size] is None else real_scenario(101, *SIZES[size])
    problem, made = whole_problem(opened), planner(method)
    warm_up()
    if method == "PyPSA":  # its first solve imports more
        made.plan(replace(problem, load_kw=problem.load_kw[:8], pv_kw=problem.pv_kw[:8]))
    schedule, seconds = timed(method, problem, made)
    # Not getrusage, whose peak a process inherits from its parent.
    peak_mb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    gap = (
        "breaks " + ", ".join(schedule.broken)
        if schedule.broken
        else f"{schedule.objective / lower_bound(problem) - 1:.3%}"
    )
    cut_short = any("deadline" in note for note in schedule.notes) or (
        method == "PyPSA" and seconds > DEADLINE_S
    )
    late = " (deadline)" if cut_short else ""
    return f"| {size} | {method} | {schedule.cost:,.0f} | {gap} | {seconds:.3f}{late} | {peak_mb:.0f} |"


def table():
    print("| Span | Method | Cost | Gap | Seconds | Peak MB |\n|---|---|--:|--:|--:|--:|")
    for size in SIZES:
        for method in METHODS:
            if (method != "PyPSA" or find_spec("pypsa")) and (method, size) != ("paper", "960 steps"):
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    print(pool.submit(row, size, method).result(), flush=True)


def spread(names, rows):
    for name, values in zip(names, np.array(rows, float).T, strict=True):
        print(f"{name}: {values.min():.3f} to {values.max():.3f}, median {np.median(values):.3f}", flush=True)


def days(repeats=2):
    """Twelve real days, one a month. Each method is warm, and is timed as the least of the same repeats."""
    warm_up()
    made = {method: planner(method) for method in ("dp", "milp-pso", "milp", "PyPSA")}
    problems, found = (
        [whole_problem(real_scenario(day, 24)) for day in MONTHLY],
        {method: [] for method in made},
    )
    made["PyPSA"].plan(replace(problems[0], load_kw=problems[0].load_kw[:8], pv_kw=problems[0].pv_kw[:8]))
    solver_s = []
    for problem in problems:
        bound = lower_bound(problem)
        for method, one in made.items():
            schedule, seconds = timed(method, problem, one, repeats)
            found[method].append(
                (np.nan if schedule.broken else 100 * (schedule.objective / bound - 1), seconds)
            )
        solver_s.append(made["PyPSA"].solver_seconds)
    found["PyPSA's solver alone"] = [
        (gap, seconds) for (gap, _), seconds in zip(found["PyPSA"], solver_s, strict=True)
    ]
    for method, rows in found.items():
        (gaps, seconds), kept = np.array(rows).T, [gap for gap, _ in rows if not np.isnan(gap)]
        print(
            f"{method}: breaks a limit on {np.isnan(gaps).sum()} days; else above the bound by",
            np.round(sorted(kept), 3),
            "%",
        )
        spread(("  seconds", "  over dp's"), np.transpose([seconds, seconds / np.array(found["dp"])[:, 1]]))


def seeds():
    """The paper's four cases, with 20 seeds each."""
    for case in range(1, 5):
        problem = whole_problem(load_scenario(f"paper-{case}"))
        bound = lower_bound(problem)
        rough = MilpPsoPlanner(ControllerSettings()).seeds(problem, EFFICIENCIES, np.inf)[0]
        milps = [MilpPlanner(ControllerSettings(efficiency=share)).plan(problem) for share in EFFICIENCIES]
        runs = [
            evaluate(problem, MilpPsoPlanner(ControllerSettings(seed=seed)).improve(problem, rough))
            for seed in range(20)
        ]
        best_milp = min(one.cost for one in (evaluate(problem, plan) for plan in milps) if not one.broken)
        print(
            f"paper-{case}: bound {bound:,.0f}, dp {timed('dp', problem)[0].cost / bound - 1:.3%}, "
            f"worst milp-pso {max(run.cost for run in runs) / bound - 1:.3%}, broken "
            f"{sum(bool(run.broken) for run in runs)}, "
            f"best MILP {best_milp / bound - 1:.3%}"
        )


def warm():
    """A re-plan one step on, from the state that the first plan reached. On the hour it solves a MILP too."""
    for hours, hour in ((9, 15), (9, 14.75), (24, 0), (24, 0.75)):
        first, later = (whole_problem(real_scenario(101, hours, hour + shift)) for shift in (0, 0.25))
        before = timed("milp-pso", first)[0]
        on = bool(before.genset_on[0])
        later = replace(later, soc=before.soc[0], genset_on=on, hold_steps=(later.up_steps - 1) * on)
        cold, cold_s = timed("milp-pso", later)
        again, warm_s = timed(
            "milp-pso", replace(later, previous=Plan(before.genset_on[1:], before.battery_kw[1:]))
        )
        print(
            f"{later.steps} steps from {hour + 0.25:g} h: cold {cold_s:.2f} s, warm {warm_s:.2f} s "
            f"({warm_s / cold_s:.2f}), "
            f"dearer by {again.objective / cold.objective - 1:.3%}"
        )


def replanned(problem):
    """`dp` as it plans again in closed loop, with no help from a plan in force."""
    made, began = planner("dp"), process_time()
    plan = made.plan(replace(problem, previous=Plan([], [])))
    return evaluate(problem, plan), process_time() - began


def tank():
    """The twelve days with a 45-minute reserve, and a little more fuel than the least that serves the load."""
    warm_up()
    problems = [whole_problem(real_scenario(day, 24, reserve_minutes=45)) for day in MONTHLY]
    min_litres = []
    for problem in problems:
        genset = problem.genset.model_copy(update={"start_cost": 0})
        thrifty = replace(problem, genset=genset, reserve_hours=0.0, end_value=0.0)
        min_litres.append(timed("dp", thrifty)[0].fuel_litres.sum())
    for spare in (0.001, 0.005, 0.02, 0.05):
        found = []
        for problem, litres in zip(problems, min_litres, strict=True):
            problem = replace(problem, fuel_litres=litres * (1 + spare))
            (best, seconds), (quick, quick_s) = timed("dp", problem), replanned(problem)
            gap = 100 * (1 - lower_bound(problem, best) / best.objective)
            found.append((bool(best.broken), bool(quick.broken), gap, seconds, quick_s))
        print(
            f"{spare:.1%} to spare: days with a limit broken, plan and re-plan:", *np.sum(found, axis=0)[:2]
        )
        spread(("dp gap, %", "dp and its bound, s", "re-plan, s"), [row[2:] for row in found])


def random_site(rng, day):
    """A real day from any hour, on a battery of 15 minutes to 8 hours and a genset of up to four times the peak."""
    first = rng.integers(day.steps)
    load_kw, sun = np.roll(day.load_kw, first), np.roll(day.pv_kw / day.pv_kw.max(), first)
    genset_kw, battery_kw = load_kw.max() * rng.uniform((1, 0.6), (4, 3))
    hours = 0.25 * 32 ** rng.random()
    battery = Battery(
        capacity_kwh=battery_kw * hours,
        rated_kw=battery_kw,
        soc_min=0.15,
        soc_max=0.95,
        soc_start=rng.uniform(0.2, 0.9),
        taper_soc=rng.choice([1, 0.8]),
        standby_kw=rng.choice([0, 0.01]) * battery_kw,
        efficiency="paper" if hours > 0.4 and rng.integers(2) else [[0.05, 0.8], [0.3, 0.96], [1, 0.92]],
    )
    datasheet = [[0.25, 0.069 * genset_kw], [0.5, 0.114 * genset_kw], [0.75, 0.189 * genset_kw]]
    genset = Genset(
        rated_kw=genset_kw,
        min_kw=genset_kw * rng.choice([0, 0.3, 0.4]),
        cost_curve=[*datasheet, [1, 0.239 * genset_kw]],
        fuel_price=1,
        start_cost=genset_kw * rng.choice([0, 0.01, 0.05]),
        min_up_minutes=rng.choice([0, 30, 60, 240]),
        min_down_minutes=rng.choice([0, 30, 120]),
    )
    return replace(
        day,
        battery=battery,
        genset=genset,
        load_kw=load_kw,
        pv_kw=sun * load_kw.mean() * rng.choice([0, 1, 2, 4]),
        soc=battery.soc_start,
        fuel_litres=None,
        reserve_hours=rng.choice([0, 0.25]),
        end_value=genset.best_rate,
    )


def sites(count=200):
    """Seeded sites. Shares are of the objective, or of a third of the cost on diesel alone if that is more."""
    warm_up()
    real_days, found, worse = [whole_problem(real_scenario(day, 24)) for day in MONTHLY], [], 0
    for seed in range(count):
        problem = random_site(np.random.default_rng(seed), real_days[seed % 12])
        (best, seconds), (quick, quick_s) = timed("dp", problem), replanned(problem)
        worse += bool(quick.broken and not best.broken)
        if not best.broken:
            diesel = problem.load_kw.sum() * problem.step_hours * problem.genset.best_rate
            whole, bound = max(abs(best.objective), diesel / 3), lower_bound(problem, best)
            gaps = [100 * (one.objective - bound) / whole for one in (best, quick)]
            found.append((*gaps, seconds, quick_s))
    print(f"{len(found)} of {count} feasible, of which a re-plan breaks a limit on {worse}")
    spread(("dp gap, %", "re-plan gap, %", "dp and its bound, s", "re-plan, s"), found)


def exact(count=200):
    """The tests' short problems, against their exact MILP. Those that must break the quiet are left out."""
    found = {"no tank": [], "tank": []}
    for seed in range(count):
        case = random_case(seed)
        if (best := solve(case, may_run_dry=True)) and not best.quiet_steps:
            problem, money = as_problem(case, seed)
            schedule = timed("dp", problem)[0]
            whole = max(abs(best.objective), case.best_rate * case.hours) / 100
            above = schedule.objective / money - best.objective
            under = best.objective - lower_bound(problem, schedule) / money
            found["no tank" if case.tank is None else "tank"].append((above / whole, under / whole))
    for kind, rows in found.items():
        spread((f"{len(rows)} with {kind}: dp above the optimum, %", "the bound under it, %"), rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, days, seeds, warm, tank, sites, exact)}
    for name in sys.argv[1:] or parts:
        parts[name]()
