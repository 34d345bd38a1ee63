"""`dp`: a dynamic programme over SOC and the gensets' timers, on the full nonlinear model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.planning.compiled import Packed, firm, pack, to_commitments, toy_problem
from controller.planning.dp import paths
from controller.planning.dp.graph import Graph
from controller.planning.dp.lattice import Lattice, as_plan, default_cells, make_lattice, shedding_graph
from controller.planning.dp.modes import every_group, timer_modes
from controller.planning.dp.polish import polish
from controller.planning.dp.search import named, search
from controller.planning.problem import Plan, Problem, carried_on
from controller.planning.repair import RepairedPlan, repair_plan
from controller.settings import ControllerSettings


class Effort(NamedTuple):
    """How hard to search."""

    coarsening: int
    """The default lattice has this many times fewer cells."""
    beams: tuple[tuple[int, int], ...]
    """On a tight tank: each beam's width, and into how many parts it divides a step's range of moves and of fuel."""
    price_tolerance: float
    patterns: int
    """How many patterns of starts and stops to polish."""


THOROUGH = Effort(coarsening=1, beams=((32, 16), (128, 48), (256, 256)), price_tolerance=0.002, patterns=4)
QUICK = Effort(coarsening=4, beams=((12, 16),), price_tolerance=0.05, patterns=0)
"""For a plan that is made again every step."""
# A long plan gets narrower beams and fewer patterns.
_MAX_LABELS, _MAX_POLISHED_STEPS = 100_000, 2000
_MAX_TANK_MODES = 1300
# A plan that will be polished needs only this share of the cells, unless its tank binds.
_POLISHED_SHARE = 0.375


class DpPlanner:
    """Plans by dynamic programming: the cheapest path on a lattice, repaired on the exact physics."""

    def __init__(self, cells: int | None = None) -> None:
        self._cells = cells
        solve(pack(toy_problem()), 10, QUICK)

    @classmethod
    def from_settings(cls, settings: ControllerSettings) -> "DpPlanner":
        return cls(settings.soc_cells)

    def plan(self, problem: Problem) -> Plan:
        """Return the cheapest plan. A re-plan is quick, and keeps the plan in force if that is still the better."""
        packed = pack(problem)
        if problem.previous is None:
            return solve(packed, self._cells, THOROUGH).plan
        fresh = solve(packed, self._cells, QUICK)
        return min(fresh, repair_plan(firm(packed), carried_on(problem.previous, fresh.plan))).plan


def solve(packed: Packed, cells: int | None, effort: Effort) -> RepairedPlan:
    """The best plan. If it breaks a limit on fewer cells than the default, the default is tried too."""
    packed, finest = firm(packed), default_cells(packed) // effort.coarsening
    first = cells or (default_cells(packed, _POLISHED_SHARE) if effort.patterns else finest)
    best = _solve_on(packed, first, cells or finest, effort)
    if first < finest and best.steps["breach"].any():
        best = min(best, _solve_on(packed, finest, finest, effort))
    return best


def _solve_on(packed: Packed, cells: int, tank_cells: int, effort: Effort) -> RepairedPlan:
    bottomless = search(packed, cells)
    lattice, plans = bottomless.lattice, [bottomless.plan]
    if bottomless.path.litres > packed.terms.fuel_litres > packed.terms.min_litres:
        modes = timer_modes(packed, every_group(packed), may_run_dry=True, max_modes=_MAX_TANK_MODES)
        lattice = make_lattice(packed, tank_cells, modes, paths.TABLES)
        plans += _within_tank(packed, shedding_graph(packed, lattice, modes), effort)
    repaired = sorted(_repaired(packed, lattice, plan) for plan in plans)
    patterns = min(effort.patterns, max(_MAX_POLISHED_STEPS // len(packed.steps), 1))
    polished = [polish(packed, one, lattice.width) for one in repaired[:patterns]]
    return min([repaired[0], *polished])


def _within_tank(packed: Packed, graph: Graph, effort: Effort) -> list[Plan]:
    """The best plan for each of the best patterns of starts and stops."""
    terms = packed.terms
    tables = paths.new_tables(graph, paths.TABLES)
    price = paths.search_price(
        graph, tables, terms.fuel_litres, scale=terms.fuel_price, tolerance=effort.price_tolerance
    )
    max_moves = int(graph.fans["count"][:, 1:].max(initial=1))
    widest = max(_MAX_LABELS // len(packed.steps), 4)
    beams = [
        paths.Beam(width=min(width, widest), points=1 + max_moves // grain, litres=terms.max_litres / grain)
        for width, grain in effort.beams
    ]
    plans: dict[bytes, Plan] = {}
    for path in paths.within_tank(graph, tables, terms.fuel_litres, price, beams):
        plan = as_plan(packed, graph, path)
        plans.setdefault(to_commitments(plan).tobytes(), plan)
        if len(plans) > 2 * effort.patterns:
            break
    found = [*plans.values(), *([as_plan(packed, graph, price.fits)] if price.fits else [])]
    return [named(packed, plan)[0] for plan in found]


def _repaired(packed: Packed, lattice: Lattice, path: Plan) -> RepairedPlan:
    """Repair a path, and again with its trickles of power set to 0: an idle battery falls between two points."""
    cell_kw = lattice.width * packed.model.capacity_kwh / packed.terms.hours
    idled = replace(path, battery_kw=np.where(np.abs(path.battery_kw) < 2 * cell_kw, 0.0, path.battery_kw))
    return min(repair_plan(packed, path), repair_plan(packed, idled))
