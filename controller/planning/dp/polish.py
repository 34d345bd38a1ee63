"""Takes a plan off the lattice: the same search again, in ever finer corridors round the plan."""

import numpy as np

from controller.planning.compiled import Packed
from controller.planning.dp import paths
from controller.planning.dp.graph import EDGE, Modes
from controller.planning.dp.lattice import Lattice, as_plan, make_graph
from controller.planning.repair import RepairedPlan, repair_plan

_HALF_WIDTH, _NARROWING, _FINEST = 8, 6.0, 1 / 100
_MAX_ROUNDS, _MAX_STEP_ROUNDS = 12, 50_000
_ONE_MODE = Modes(
    rows=np.zeros(1, int),
    commitments=np.zeros(1, int),
    open_steps=np.array([[0, 2**40]]),
    edges=np.zeros(1, EDGE),
    first_edges=np.arange(2),
    start=0,
)


def polish(packed: Packed, best: RepairedPlan, cell: float) -> RepairedPlan:
    """A plan with the same starts and stops that is no dearer. `cell` is the width of the lattice that it came from."""
    width = cell / 2
    for _ in range(min(_MAX_ROUNDS, max(_MAX_STEP_ROUNDS // len(packed.steps), 1))):
        found = min([best, *_in_corridor(packed, best, width)])
        at_the_wall = np.abs(found.steps["soc"] - best.steps["soc"]).max() > (_HALF_WIDTH - 1) * width
        best, width = found, width if at_the_wall else width / _NARROWING
        if width < _FINEST * cell:
            break
    return best


def _in_corridor(packed: Packed, around: RepairedPlan, width: float) -> list[RepairedPlan]:
    """Search a narrow lattice that slides with a plan, so that the plan is a path on it with each limit it touches."""
    terms, steps = packed.terms, around.steps
    soc = np.append(terms.soc, steps["soc"])
    spans = packed.spans[np.arange(len(steps)), steps["commitment"]]
    # Where the plan sheds or underloads, its own power is outside the span.
    spans["low_kw"] = np.minimum(spans["low_kw"], steps["battery_kw"])
    spans["high_kw"] = np.maximum(spans["high_kw"], steps["battery_kw"])
    spans["max_gain"] = np.maximum(spans["max_gain"], np.diff(soc))
    spans["min_gain"] = np.minimum(spans["min_gain"], np.diff(soc))
    fixed = packed._replace(spans=spans[:, None].copy())
    lattice = Lattice(width=width, points=2 * _HALF_WIDTH + 1, origin=soc - _HALF_WIDTH * width)
    graph = make_graph(fixed, lattice, _ONE_MODE)
    tables = paths.new_tables(graph, paths.TABLES)
    found = paths.cheapest(graph, tables)
    if found and found[0].litres > terms.fuel_litres:
        price = paths.search_price(graph, tables, terms.fuel_litres, scale=terms.fuel_price, tolerance=0.01)
        point_kw = width * packed.model.capacity_kwh / terms.hours
        beam = paths.Beam(width=16, points=1, litres=terms.max_litres * point_kw / terms.rated_kw)
        found = paths.within_tank(graph, tables, terms.fuel_litres, price, [beam])[:1]
    return [repair_plan(packed, as_plan(fixed, graph, one)) for one in found]
