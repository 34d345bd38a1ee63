"""The dynamic programme's graph over cells, where a cell's value is at most that of any SOC in it.

A price λ on stored energy is first added to the value and taken from each move. That changes no path's
total, but it flattens the value, so that little is lost by taking each cell at its best.
"""

from itertools import product

import numpy as np

from controller.planning.compiled import SOC_ROUNDING, Packed, Record, band_cost, step_cost, taper_top_soc
from controller.planning.dp.graph import NEVER, Graph, Modes, empty_graph, min_cost
from controller.planning.dp.lattice import Lattice, in_rows, points_under, shifts, start_point
from controller.planning.jit import helper, inlined, kernel
from microgrid.arrays import Floats
from microgrid.battery import soc_after
from microgrid.step import clip

_SAMPLES_A_CELL, _MIN_SAMPLES, _MAX_SAMPLES = 3, 1000, 20_000
# The paper's inverter curve jumps, so a power inside a range can gain this much more than the range's end.
_JUMP = 1e-3


def relaxed_cost(packed: Packed, lattice: Lattice, modes: Modes, prices: Floats, feasible: bool) -> float:
    """A cost that no plan is under, with no limit on fuel. `prices` has λ for each step.

    If `feasible`, only the plans that serve the load and keep the minimum load count.
    """
    packed = in_rows(packed, modes)
    model, terms, spans = packed.model, packed.terms, packed.spans
    ranges_kw = np.stack([spans["low_kw"], spans["high_kw"]], axis=-1)
    least, most = spans["min_gain"], spans["max_gain"]
    if not feasible:
        supply_kw = (
            packed.steps["load_kw"][:, None]
            - spans["net_kw"]
            + packed.commitments["rated_kw"][spans["commitment"]]
        )
        ranges_kw[..., 0], ranges_kw[..., 1] = (
            -np.minimum(supply_kw, model.charge_kw),
            spans["high_kw"][:, :1],
        )
        least = np.broadcast_to(least[:, :1], least.shape)
        most = -ranges_kw[..., 0] * terms.hours / model.capacity_kwh
    graph = empty_graph(
        modes,
        first=np.floor(shifts(lattice, least - _JUMP * np.abs(least))) - 1,
        last=np.ceil(shifts(lattice, most + _JUMP * np.abs(most))) + 1,
        points=lattice.points,
        start_point=start_point(terms, lattice),
    )
    _fill(packed, lattice, np.append(prices, terms.end_price), ranges_kw, _samples_kw(packed, lattice), graph)
    return min_cost(graph) + (terms.end_price - float(prices[0])) * terms.soc


def _samples_kw(packed: Packed, lattice: Lattice) -> Floats:
    """Battery powers: a few for each cell, and one on each side of every jump and corner of the inverter's curve."""
    model = packed.model
    cell_kw = lattice.width * model.capacity_kwh / packed.terms.hours
    count = int(clip(_SAMPLES_A_CELL * 2 * model.rated_kw / cell_kw, _MIN_SAMPLES, _MAX_SAMPLES))
    corners = [
        sign * share + side * 1e-9
        for share, sign, side in product(np.asarray(model.inverter)["start"], (-1, 1), (-1, 1))
    ]
    return np.unique(model.rated_kw * np.append(np.linspace(-1, 1, count + 1), corners))


@kernel
def _fill(
    packed: Packed, lattice: Lattice, prices: Floats, ranges_kw: Floats, samples_kw: Floats, graph: Graph
) -> None:
    """Fill in the relaxed graph. Cell i holds the SOC above point i − 1, up to and including point i."""
    terms = packed.terms
    for step in range(len(packed.steps)):
        floor, tilt = packed.steps[step].soc_floor, prices[step] - prices[step + 1]
        for point in range(lattice.points):
            top = lattice.origin[step + 1] + point * lattice.width
            low, high = max(top - lattice.width, terms.soc_low), min(top, terms.soc_high)
            landing = NEVER
            if low <= high + SOC_ROUNDING:  # the cost is convex, so its least is at an end or a corner
                for corner in (low, high, floor, terms.soc_max, terms.soc_limit - SOC_ROUNDING):
                    soc = clip(corner, low, high)
                    landing = min(landing, band_cost(terms, floor, soc) + tilt * soc)
            graph.landing[step, point] = landing
        for row in range(graph.fans.shape[1]):
            _fill_moves(packed, lattice, graph, step, row, prices[step], ranges_kw[step, row], samples_kw)


@helper
def _fill_moves(
    packed: Packed,
    lattice: Lattice,
    graph: Graph,
    step: int,
    row: int,
    price: float,
    range_kw: Floats,
    samples_kw: Floats,
) -> None:
    """Fill in each move from cell to cell, at the least cost of any power that could make it."""
    fan, moves, span = graph.fans[step, row], graph.moves[step, row], packed.spans[step, row]
    for number in range(fan.count):
        moves[number].cost, moves[number].litres, moves[number].points = NEVER, 0.0, 0
    from_kw, end_kw = range_kw[0], range_kw[1]
    sample, corner_kw = 0, from_kw
    from_shift, from_cost = _priced(packed, lattice, step, span, price, from_kw)
    while True:
        while sample < len(samples_kw) - 1 and samples_kw[sample] <= from_kw:
            sample += 1
        corner_kw = (
            corner_kw if corner_kw > from_kw else _next_corner_kw(packed, step, span.commitment, from_kw)
        )
        to_kw = min(max(samples_kw[sample], from_kw), corner_kw, end_kw)
        to_shift, to_cost = _priced(packed, lattice, step, span, price, to_kw)
        # Between two samples the cost can sag under its ends by no more than twice its sag at the middle.
        _, middle_cost = _priced(packed, lattice, step, span, price, (from_kw + to_kw) / 2)
        sag = (from_cost + to_cost) / 2 - middle_cost
        cost, top_soc = min(from_cost, to_cost) - 2 * max(sag, 0.0), taper_top_soc(packed.model, to_kw)
        first, last = int(np.floor(min(from_shift, to_shift))), int(np.ceil(max(from_shift, to_shift)))
        for shift in range(max(first, fan.first), min(last + 1, fan.first + fan.count)):
            move = moves[shift - fan.first]
            move.cost = min(move.cost, cost)
            move.points = max(move.points, points_under(lattice, step, top_soc + lattice.width, shift))
        if to_kw >= end_kw:
            return
        from_kw, from_shift, from_cost = to_kw, to_shift, to_cost


@helper
def _next_corner_kw(packed: Packed, step: int, commitment: int, from_kw: float) -> float:
    """The next battery power at which the genset meets a limit or a corner of its curve, with all the PV or none."""
    machine, curve, row = packed.commitments[commitment], packed.curves[commitment], packed.steps[step]
    nearest_kw = np.inf
    for demand_kw in (row.net_kw, row.load_kw):
        for piece in range(-2, len(curve)):
            genset_kw = curve[piece].start_kw if piece >= 0 else (machine.min_kw, machine.rated_kw)[piece]
            if from_kw < demand_kw - genset_kw < nearest_kw:
                nearest_kw = demand_kw - genset_kw
    return nearest_kw


@inlined
def _priced(
    packed: Packed, lattice: Lattice, step: int, span: Record, price: float, battery_kw: float
) -> tuple[float, float]:
    """By how many points a power shifts the SOC, and its cost less the price of its gain."""
    gain = soc_after(packed.model, 0.0, battery_kw, packed.terms.hours)
    shift = (gain - lattice.origin[step + 1] + lattice.origin[step]) / lattice.width
    if battery_kw == packed.spans[step, 0].low_kw:
        shift = np.rint(shift)  # the lattice slides by this very gain
    return shift, step_cost(packed, packed.steps[step], span, battery_kw)[0] - price * gain
