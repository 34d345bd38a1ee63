"""Fleets on Chevak's measured load and wind, and REopt's outage test.

    python -m benchmarks.fleets [days] [eight] [month] [reopt]

Times are CPU time, warm. `dp`'s include its bound.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import keahole
from benchmarks.planners import planner, spread, timed
from benchmarks.real_data import CHEVAK_KW, CHEVAK_WEEKS, DATA, assumed_genset, chevak
from controller.planning.dp.bound import lower_bound, warm_up
from keahole.workflows.schedule import whole_problem
from tests.closed_loop import play
from tests.controller.planning import exact, exact_fleet

PEER_DEADLINE_S = 20
EFFICIENCY = 0.93
"""Constant, so that the linear peers have the very same problem."""


def as_case(problem):
    """The problem for the independent MILP, whose objective is then in units of the whole rating."""
    battery, kw = problem.battery, problem.genset.rated_kw
    unused = dict.fromkeys(("curve", "start_cost", "up", "down", "running", "held", "tank", "quiet"))
    same = {key: getattr(battery, key) for key in ("efficiency", "soc_min", "soc_max", "taper_soc")}
    case = exact.Case(
        hours=problem.step_hours,
        load=problem.load_kw / kw,
        pv=problem.pv_kw / kw,
        power=battery.rated_kw / kw,
        capacity=battery.capacity_kwh / kw,
        standby=0.0,
        soc=problem.soc,
        reserve_hours=problem.reserve_hours,
        end_value=problem.end_value,
        **same,
        **unused,
    )
    sets = []
    for one, state in zip(problem.gensets, problem.genset_states, strict=True):
        idle, slope, _ = one.cost_curve
        curve = tuple(
            (at_kw / one.rated_kw, (idle + slope * at_kw) / kw) for at_kw in (one.min_kw, one.rated_kw)
        )
        sets.append(
            exact_fleet.Set(
                one.rated_kw / kw, curve, one.start_cost / kw, state.up_steps, state.down_steps, state.on
            )
        )
    return exact_fleet.FleetCase(
        case, tuple(sets), None if problem.firm_kw is None else tuple(problem.firm_kw / kw)
    )


def days():
    """The first day of each whole week. PyPSA stops at the gap that `dp` proved that day, or at its deadline."""
    from benchmarks.pypsa_peer import PypsaPlanner

    warm_up()
    found = []
    for day in CHEVAK_WEEKS:
        problem = whole_problem(chevak(day, 24, battery={"efficiency": EFFICIENCY}))
        (best, seconds), (swarm, swarm_s) = timed("dp", problem), timed("milp-pso", problem)
        bound = lower_bound(problem, best)
        peer = PypsaPlanner(EFFICIENCY, PEER_DEADLINE_S, mip_rel_gap=1 - bound / best.objective)
        theirs = timed("PyPSA", problem, peer)[0]
        optimum = (
            exact_fleet.solve(as_case(problem), gap=1e-3, seconds=3 * PEER_DEADLINE_S)
            * problem.genset.rated_kw
        )
        assert not best.broken + swarm.broken
        above = [
            100 * (one / other - 1)
            for one, other in (
                (best.objective, bound),
                (best.objective, optimum),
                (best.objective, theirs.objective),
                (swarm.objective, bound),
            )
        ]
        found.append((*above, seconds, peer.solver_seconds, peer.solver_seconds / seconds, swarm_s))
        print(day, *(f"{value:.3f}" for value in found[-1]), flush=True)
    names = (
        "dp above its bound, %",
        "above the independent MILP, %",
        "above PyPSA, %",
        "milp-pso above the bound, %",
    )
    spread((*names, "dp, s", "PyPSA's solver, s", "its time over dp's", "milp-pso, s"), found)


def eight():
    """The same days on eight small sets, no two alike."""
    warm_up()
    ratings_kw = (60, 75, 90, 110, 125, 150, 175, 200)
    gensets = {f"set{n}": assumed_genset(kw, 0.26 - kw / 10_000) for n, kw in enumerate(ratings_kw)}
    made, found = planner("dp"), []
    for day in CHEVAK_WEEKS:
        problem = whole_problem(chevak(day, 24, gensets=gensets, battery={"rated_kw": 200}))
        best, seconds = timed("dp", problem, made)
        assert not best.broken
        found.append((100 * (best.objective / lower_bound(problem, best) - 1), seconds))
        print(day, *(f"{value:.3f}" for value in found[-1]), flush=True)
    spread(("above the bound, %", "seconds"), found)


def month():
    """February 2017 in one-minute ticks. Its 78 missing minutes are interpolated, for the measured dispatch too."""
    file = "chevak_2017-02_1min.csv"
    measured = pd.read_csv(DATA / "profiles" / file, index_col="time").interpolate()["2017-02-01":]
    litres = starts = 0
    for name, rated_kw in CHEVAK_KW.items():
        (idle, slope, _), kw = assumed_genset(rated_kw)["cost_curve"], measured[f"{name}_kw"]
        litres += ((idle + slope * kw) * (kw > 5)).sum() / 60
        starts += int((np.diff((kw > 5).astype(int)) > 0).sum())
    print("| Battery | Dispatch | Litres | Starts | Adjusted cost | Unserved, kWh | Limits broken |")
    print(f"|---|---|--:|--:|--:|--:|---|\n| none | measured | {litres:,.0f} | {starts} | | | |")
    for battery in (None, ()):
        for method in ("load-following", "dp"):
            opened = chevak(
                "2017-02-01",
                28 * 24,
                file,
                battery=battery,
                method=method,
                reserve_minutes=10,
                replan_minutes=60,
            )
            summary = play(opened, watched=False)[0].summary
            figures = (f"{summary[key]:,.0f}" for key in ("fuel_litres", "genset_starts", "adjusted_cost"))
            cells = (
                "none" if battery is None else "500 kWh",
                method,
                *figures,
                f"{summary['unserved_kwh']:.2f}",
            )
            print("|", " | ".join(cells), "|", ", ".join(summary["limits_broken"]), "|", flush=True)


REOPT = """
[time]
start = 2019-01-01T00:00:00Z
hours = 96
step_minutes = 60
tick_seconds = 3600

[load]
file = "{file}"
column = "load_kw"

[renewables]
pv = {{ file = "{file}", column = "pv_kw", rated_kw = 1000 }}
wind = {{ file = "{file}", column = "wind_kw", rated_kw = 1000, kind = "wind" }}

[battery]
capacity_kwh = 2306
rated_kw = 506
efficiency = 0.948
soc_min = 0
soc_max = 1
soc_start = 1

[controller]
method = "cycle-charging"
"""
REOPT_SET = "[gensets.{name}]\nrated_kw = 200\ncost_curve = [0, 0.3, 0]\nfuel_price = 1\nmust_run = true\n"


def reopt():
    """Two sets that run throughout and a full battery, for 96 h from every hour. REopt's method gives 89.6%."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "reopt.toml")
        sets = "".join(REOPT_SET.format(name=name) for name in "ab")
        path.write_text(REOPT.format(file=DATA / "profiles" / "reopt_reliability_hourly.csv") + sets)
        found = keahole.study(
            path,
            outages=8760,
            outage_hours=96,
            unavailable=0.1,
            start_failure=0.02,
            mttf_hours=200,
            workers=1,
        )
    print(found.survival.tail(1).to_string())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (days, eight, month, reopt)}
    for name in sys.argv[1:] or parts:
        parts[name]()
