"""The paper's experiments, run again: Kim, Glick, Olson and Kim, Energies 2020, 13, 1898 (CC BY 4.0)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from time import monotonic, perf_counter
from typing import Any

import numpy as np
import pandas as pd

from controller.planning.dp.bound import lower_bound
from controller.planning.dp.planner import DpPlanner
from controller.planning.evaluate import Schedule, evaluate
from controller.planning.problem import Plan, Problem
from controller.planning.swarm import paper as paper_swarm
from controller.planning.swarm.milp_pso import EFFICIENCIES, MilpPsoPlanner
from controller.settings import ControllerSettings, SwarmSettings
from keahole.results.result import FORMAT_VERSION, summary_json, versions
from keahole.workflows.schedule import whole_problem
from microgrid.limits import soc_excess
from scenarios.loading import load_scenario

CASES = (1, 2, 3, 4)
NEAR_PCT = 0.3
AS_PRINTED, REPAIRING = "MILP-PSO", "MILP-PSO with repair"

# Table 2: for each case, the cost in KRW and the sum of SOC violations in points.
TABLE_2 = {
    "MILP 90%": ((685_660, 0.0), (648_988, 0.0), (715_360, 0.0), (678_688, 0.0)),
    "MILP 91%": ((682_167, 0.0), (645_393, 0.0), (710_992, 0.0), (674_141, 0.0)),
    "MILP 92%": ((686_240, 0.0), (641_367, 0.0), (705_515, 0.0), (668_710, 0.0)),
    "MILP 93%": ((673_492, 0.0), (636_628, 0.0), (699_352, 0.0), (662_498, 0.0)),
    "MILP 94%": ((676_190, 0.8), (631_322, 0.8), (693_279, 0.0), (656_434, 0.0)),
    "MILP 95%": ((662_830, 3.3), (625_979, 3.6), (687_246, 7.2), (650_363, 8.8)),
    "MILP 96%": ((657_055, 17.3), (620_253, 16.0), (680_291, 18.4), (643_725, 10.6)),
    "MILP 97%": ((650_976, 46.7), (614_202, 26.8), (673_153, 33.2), (636_474, 33.7)),
    "MILP 98%": ((644_324, 78.5), (607_802, 65.3), (666_420, 45.6), (629_639, 53.5)),
    "MILP 99%": ((637_869, 93.6), (601_365, 91.9), (659_259, 55.1), (622_790, 68.4)),
    "MILP 100%": ((631_381, 132.9), (594_905, 85.0), (651_875, 142.9), (615_442, 119.7)),
    "PSO": ((684_120, 232.8), (652_032, 281.8), (700_990, 1.9), (690_710, 183.4)),
    AS_PRINTED: ((669_945, 0.0), (632_808, 0.0), (693_279, 0.0), (656_434, 0.0)),
}
# Table 3: the least, the most and the standard deviation of the cost over 1,000 runs.
TABLE_3 = {1: (669_926, 670_922, 40.6), 2: (632_793, 633_834, 37.8)}
# Figure 8's particles and iterations.
FIGURE_8 = ((100, 1000), (300, 1000), (500, 1000), (1000, 500), (1000, 1000), (1000, 1500), (1000, 2000))


@dataclass(frozen=True)
class Reproduction:
    """Our figures beside the paper's, and the default method's schedule for each case (its Figure 7)."""

    table2: pd.DataFrame
    table3: pd.DataFrame
    figure8: pd.DataFrame
    schedules: dict[int, Schedule]
    bounds: dict[int, float]

    @property
    def milps_near(self) -> int:
        """How many MILP costs are within `NEAR_PCT` of the paper's."""
        milps = self.table2[self.table2["method"].str.endswith("%")]
        return int((milps["difference_pct"].abs() <= NEAR_PCT).sum())

    def files(self) -> dict[str, str]:
        """The text of each file of the result folder, but for the report."""
        summary = {
            "format_version": FORMAT_VERSION,
            "kind": "reproduce",
            "milp_costs_reproduced": self.milps_near,
            "lower_bounds": {f"paper-{case}": bound for case, bound in self.bounds.items()},
            "versions": versions(),
        }
        tables = {"table2.csv": self.table2, "table3.csv": self.table3, "figure8.csv": self.figure8}
        texts = {
            name: table.round(4).to_csv(index=False, lineterminator="\n") for name, table in tables.items()
        }
        return {"summary.json": summary_json(summary), **texts}


class Case:
    """One of the four cases. Its MILPs hold no randomness, so they are solved once for all repeats."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.problem: Problem = whole_problem(load_scenario(f"paper-{number}"))
        paper_settings = ControllerSettings(swarm=SwarmSettings(constraints="penalty"))
        self.milps = MilpPsoPlanner(paper_settings).seeds(self.problem, EFFICIENCIES, monotonic() + 600)[0]

    def judge(self, plan: Plan) -> tuple[float, float]:
        """The cost and the violation on the detailed model."""
        schedule = evaluate(self.problem, plan)
        battery = self.problem.battery
        return schedule.cost, 100 * float(soc_excess(schedule.soc, battery.soc_min, battery.soc_max).sum())

    def as_printed(self, seed: int, seeded: bool = True, **sizes: Any) -> Plan:
        return paper_swarm.fly(
            self.problem, self.milps if seeded else None, SwarmSettings(**sizes), seed, np.inf
        )

    def repairing(self, seed: int) -> Plan:
        return MilpPsoPlanner(ControllerSettings(seed=seed)).improve(self.problem, self.milps)


def reproduce(repeats: int, progress: Callable[[int, int], None]) -> Reproduction:
    """Each swarm runs `repeats` times, with seeds from 0."""
    counter = count(1)
    total = len(CASES) * (1 + 3 * repeats) + len(FIGURE_8) * min(repeats, 3)
    runs, sizes, schedules, bounds = [], [], {}, {}
    for number in CASES:
        case = Case(number)
        plans = [(f"MILP {share:.0%}", plan) for share, plan in zip(EFFICIENCIES, case.milps, strict=True)]
        progress(next(counter), total)
        swarms: dict[str, Callable[[int], Plan]] = {
            "PSO": partial(case.as_printed, seeded=False),
            AS_PRINTED: case.as_printed,
            REPAIRING: case.repairing,
        }
        for method, fly in swarms.items():
            for seed in range(repeats):
                plans.append((method, fly(seed)))
                progress(next(counter), total)
        schedules[number] = evaluate(case.problem, plans[-repeats][1])
        bounds[number] = lower_bound(case.problem)
        plans.append(("DP", DpPlanner().plan(case.problem)))
        runs += [(number, method, *case.judge(plan)) for method, plan in plans]
        for particles, iterations in FIGURE_8 if number == 1 else ():
            for seed in range(min(repeats, 3)):
                began = perf_counter()
                plan = case.as_printed(seed, particles=particles, iterations=iterations)
                sizes.append((particles, iterations, perf_counter() - began, case.judge(plan)[0]))
                progress(next(counter), total)
    table = pd.DataFrame(runs, columns=["case", "method", "cost", "violation_pct"])
    figure8 = pd.DataFrame(sizes, columns=["particles", "iterations", "swarm_seconds", "cost"])
    means = figure8.groupby(["particles", "iterations"], as_index=False).mean()
    return Reproduction(
        table2=_table2(table), table3=_table3(table), figure8=means, schedules=schedules, bounds=bounds
    )


def _table2(runs: pd.DataFrame) -> pd.DataFrame:
    printed = [(case, method, *cells[case - 1]) for method, cells in TABLE_2.items() for case in CASES]
    paper = pd.DataFrame(printed, columns=["case", "method", "paper_cost", "paper_violation_pct"])
    table = runs.groupby(["case", "method"], as_index=False, sort=False).mean().merge(paper, how="left")
    return table.assign(difference_pct=100 * (table["cost"] / table["paper_cost"] - 1))


def _table3(runs: pd.DataFrame) -> pd.DataFrame:
    swarms = runs[runs["method"].isin([AS_PRINTED, REPAIRING]) & runs["case"].isin(list(TABLE_3))]
    ours = swarms.groupby(["case", "method"], as_index=False)["cost"].agg(["count", "min", "max", "std"])
    paper = pd.DataFrame(
        [(case, "the paper", 1000, *cells) for case, cells in TABLE_3.items()], columns=ours.columns
    )
    return pd.concat([paper, ours]).rename(columns={"count": "runs"}).sort_values("case", kind="stable")
