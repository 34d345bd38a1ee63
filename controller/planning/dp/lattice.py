"""A problem as a graph: SOC on a lattice, and the gensets' timers as modes.

SOC is cut into even cells, and the cut slides in each step by what the battery gains with no genset
running. So the one move that has no freedom lands exactly on the next step's lattice.
"""

from typing import NamedTuple

import numpy as np

from controller.planning.compiled import (
    SOC_ROUNDING,
    Packed,
    Terms,
    band_cost,
    step_cost,
    taper_top_soc,
    to_plan,
)
from controller.planning.dp.graph import NEVER, Graph, Modes, empty_graph
from controller.planning.dp.paths import Path
from controller.planning.jit import helper, kernel
from controller.planning.problem import Plan
from microgrid.arrays import Floats
from microgrid.battery import power_to_reach_kw
from microgrid.step import clip

_CELLS, _CELLS_A_RATING, _MIN_CELLS, _FLEET_COARSENING = 1600, 400, 10, 8
_MAX_VALUES, _MAX_WORK = 25e6, 4e10
_CELL_ROUNDING = 1e-6


class Lattice(NamedTuple):
    """The SOC in even cells. Before a step, point i stands at `origin[step]` + i × `width`."""

    width: float
    points: int
    origin: Floats


def default_cells(packed: Packed, share: float = 1.0) -> int:
    """Return enough cells for both the SOC range and a step's power.

    One genset may ask for a `share` of them, and gets more than that under a day, where a cell counts for more.
    Several always get fewer, to make up for the work of their many commitments.
    """
    model, terms = packed.model, packed.terms
    if not model.rated_kw:
        return _MIN_CELLS
    rating = min(model.rated_kw, terms.rated_kw) * terms.hours / model.capacity_kwh
    cells = int(clip(_CELLS_A_RATING * (terms.soc_high - terms.soc_low) / rating, _CELLS, 8 * _CELLS))
    if len(packed.gensets) > 1:
        return int(cells / clip(packed.spans.size / 96, 1, _FLEET_COARSENING))
    return int(cells * min(share * max(96 / len(packed.steps), 1), 1))


def make_lattice(packed: Packed, cells: int, modes: Modes, tables: int = 1) -> Lattice:
    """Return a lattice of so many cells, or fewer if so many tables of values would take too much memory or time."""
    terms, spans, steps = packed.terms, packed.spans, len(packed.steps)
    span, rows = terms.soc_high - terms.soc_low, len(modes.rows) * tables
    moves_a_cell = clip(float(np.max(spans["max_gain"] - np.minimum(spans["min_gain"], 0))) / span, 0.01, 2)
    for_memory = _MAX_VALUES / steps / (rows + 1 + 4 * len(modes.commitments) * moves_a_cell)
    for_patience = (2 * _MAX_WORK / steps / rows / moves_a_cell) ** 0.5
    cells = max(_MIN_CELLS, int(min(cells, for_memory, for_patience)))
    width = span / cells
    drift = (terms.soc - terms.soc_low + np.append(0.0, np.cumsum(spans["max_gain"][:, 0]))) / width
    origin = terms.soc_low + (drift - np.floor(drift + 1e-7)) * width
    return Lattice(width=width, points=cells + 2, origin=origin)


def in_rows(packed: Packed, modes: Modes) -> Packed:
    """The problem with a span for each row of the modes."""
    return packed._replace(spans=np.ascontiguousarray(packed.spans[:, modes.commitments]))


def start_point(terms: Terms, lattice: Lattice) -> int:
    """The point at which the problem's SOC stands before the first step."""
    return round((terms.soc - float(lattice.origin[0])) / lattice.width)


def shifts(lattice: Lattice, gains: Floats) -> Floats:
    """By how many points these gains of SOC, for each [step, row], move a point."""
    return (gains - np.diff(lattice.origin)[:, None]) / lattice.width


def make_graph(packed: Packed, lattice: Lattice, modes: Modes) -> Graph:
    """Return each move from point to point, with its exact power and cost. There is a row for each commitment.

    If no move serves the load within the genset's range, the next below stands in. And the moves always go down to
    one that gains nothing, underloading the genset if need be, so that even a full battery has a move.
    """
    packed = in_rows(packed, modes)
    spans = packed.spans
    least = shifts(lattice, spans["min_gain"])
    first = np.ceil(least - _CELL_ROUNDING)
    last = np.floor(shifts(lattice, spans["max_gain"]) + _CELL_ROUNDING)
    idle = np.floor(shifts(lattice, np.zeros(spans.shape)) + _CELL_ROUNDING)
    graph = empty_graph(
        modes, np.minimum(first, idle), last, lattice.points, start_point(packed.terms, lattice)
    )
    graph.fans["excess"] = np.where(
        (idle < last) & (last < first) & (last < lattice.points), least - last, 0.0
    )
    _fill(packed, lattice, graph)
    return graph


def shedding_graph(packed: Packed, lattice: Lattice, modes: Modes) -> Graph:
    """The whole problem's graph. What falls under the SOC range is load shed, so there is always a way through."""
    graph = make_graph(packed, lattice, modes)
    return graph._replace(short_price=packed.steps["shed_price"] * lattice.width * packed.model.capacity_kwh)


def as_plan(packed: Packed, graph: Graph, path: Path) -> Plan:
    """The dispatch along a path."""
    steps, rows = np.arange(len(path.labels)), graph.modes.rows[path.labels["mode"]]
    commitments = packed.spans["commitment"][steps, graph.modes.commitments[rows]]
    return to_plan(
        len(packed.gensets), commitments, graph.moves["battery_kw"][steps, rows, path.labels["move"]]
    )


@helper
def points_under(lattice: Lattice, step: int, soc: float, shift: int) -> int:
    """How many points, from the lowest, end a step at or under this SOC when they are shifted so."""
    last = int(np.floor((soc - lattice.origin[step + 1]) / lattice.width + _CELL_ROUNDING))
    return max(0, min(last - shift + 1, lattice.points))


@kernel
def _fill(packed: Packed, lattice: Lattice, graph: Graph) -> None:
    terms, steps = packed.terms, len(packed.steps)
    for step in range(steps):
        for row in range(graph.fans.shape[1]):
            _fill_moves(packed, lattice, graph, step, row)
        floor, end_price = packed.steps[step].soc_floor, terms.end_price if step == steps - 1 else 0.0
        for point in range(lattice.points):
            soc = lattice.origin[step + 1] + point * lattice.width
            cost = band_cost(terms, floor, soc) + end_price * (terms.soc - soc)
            inside = terms.soc_low - SOC_ROUNDING <= soc <= terms.soc_high + SOC_ROUNDING
            graph.landing[step, point] = cost if inside else NEVER


@helper
def _fill_moves(packed: Packed, lattice: Lattice, graph: Graph, step: int, row: int) -> None:
    model, terms, span, fan = packed.model, packed.terms, packed.spans[step, row], graph.fans[step, row]
    for number in range(fan.count):
        move, shift = graph.moves[step, row, number], fan.first + number
        gain = lattice.origin[step + 1] - lattice.origin[step] + shift * lattice.width
        in_range = gain >= span.min_gain - _CELL_ROUNDING * lattice.width or number == fan.count - 1
        power_kw = power_to_reach_kw(model, 0.0, gain, terms.hours, True)
        move.battery_kw = clip(power_kw, span.low_kw, span.high_kw if in_range else max(span.high_kw, 0.0))
        move.cost, move.litres, _, _ = step_cost(packed, packed.steps[step], span, move.battery_kw)
        top_soc = taper_top_soc(model, move.battery_kw if number else 0.0)
        move.points = points_under(lattice, step, top_soc, shift)
    min_litres = max(packed.commitments[span.commitment].min_litres, graph.moves[step, row, 0].litres)
    fan.min_litres = min_litres if span.commitment else -1.0
