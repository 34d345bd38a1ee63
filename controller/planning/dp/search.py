"""The cheapest path on a lattice that keeps every timer, with no limit on fuel."""

from typing import NamedTuple

import numpy as np

from controller.planning.compiled import Packed, to_commitments, to_plan
from controller.planning.dp import paths
from controller.planning.dp.graph import Graph
from controller.planning.dp.lattice import Lattice, as_plan, make_lattice, shedding_graph
from controller.planning.dp.modes import affordable, assign, cheap_timers, timer_modes
from controller.planning.problem import Plan
from microgrid.arrays import Floats


class Search(NamedTuple):
    """A path, and what it was found on."""

    lattice: Lattice
    graph: Graph
    table: Floats
    path: paths.Path
    plan: Plan
    timed: frozenset[int]
    """The groups whose timers proved to matter, as far as those can be kept exactly."""


def search(packed: Packed, cells: int, may_run_dry: bool = False) -> Search:
    """Return the cheapest path under all the timers. A group's are added only once a path has broken them."""
    timed = exact = cheap_timers(packed)
    while True:
        modes = timer_modes(packed, timed, may_run_dry)
        lattice = make_lattice(packed, cells, modes)
        graph = shedding_graph(packed, lattice, modes)
        tables = paths.new_tables(graph, 1)
        (path,) = paths.cheapest(graph, tables)
        plan, early = named(packed, as_plan(packed, graph, path))
        if early <= timed or timed != exact:
            return Search(lattice=lattice, graph=graph, table=tables[0], path=path, plan=plan, timed=exact)
        timed |= early
        exact = timed if affordable(packed, timed) else exact


def named(packed: Packed, plan: Plan) -> tuple[Plan, frozenset[int]]:
    """A path's plan with its alike gensets told apart, and the groups whose timers it breaks."""
    commitments, early = assign(packed, to_commitments(plan))
    return to_plan(len(packed.gensets), commitments, np.asarray(plan.battery_kw)), early
