"""The kernels of `sdp`: work the expected cost to go back over the steps, and read it for a decision.

A case is a level of the weather and one of the load. The SOC is on a fixed lattice, so the moves at the ends of a span
fall between two points, and take their value from both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.planning.compiled import (
    Packed,
    Record,
    Records,
    band_cost,
    fill_span,
    pack,
    step_cost,
    taper_top_soc,
    toy_problem,
)
from controller.planning.dp.graph import MOVE, NEVER, Modes, convolve, fill, is_open, lay_out, relax
from controller.planning.dp.modes import timer_modes
from controller.planning.jit import helper, kernel, vectorised
from controller.planning.repair import ROLLOUT
from microgrid.arrays import Floats
from microgrid.battery import max_charge_kw, max_discharge_kw, soc_after
from microgrid.step import clip

Table = NDArray[np.float32]
"""The expected cost after each [step, weather, load, mode, point], given the case that the step itself had."""

READING = np.dtype([("step", int), *((name, float) for name in ("weather", "load", "soc"))])
"""Where to read a table. All but the step may fall between two entries."""

CHOICE = np.dtype([("mode", int), ("cost", float)])
"""Beside a span: the mode that it leads to, and what its starts cost."""

_POWERS = 48


class Work(NamedTuple):
    """Room for `work_back`."""

    values: Floats
    """The cost to go from each [case, mode, point]."""
    ahead: Floats
    half: Floats
    """One mode's values by [case, point], once the weather has moved and before the load does."""
    best: Floats
    landing: Floats
    line: Floats
    moves: Records

    @classmethod
    def of(cls, table: Table) -> "Work":
        _, weathers, loads, count, points = table.shape
        return cls(
            values=np.empty((weathers * loads, count, points)),
            ahead=np.empty((weathers * loads, count, points)),
            half=np.empty((weathers * loads, points)),
            best=np.empty((count, points)),
            landing=np.empty(points),
            line=np.empty(3 * points + 2),
            moves=np.empty(2 * points + 1, MOVE),
        )


def warm_up() -> None:
    """Load the kernels, which neither a deadline nor a live cycle can wait for."""
    packed, table, line = pack(toy_problem()), np.zeros((2, 1, 1, 2, 2), np.float32), np.empty(2)
    modes = timer_modes(packed, {0})
    work_back(packed, modes, (np.ones((2, 1, 1)), np.ones((2, 1, 1))), np.zeros(5), table, Work.of(table))
    decide(packed, table, np.zeros(1, READING), packed.spans[0], np.zeros(1, CHOICE), line)
    roll_out(packed, modes, table, np.zeros((1, 2), READING), np.zeros((1, 2), ROLLOUT), line)


@kernel
def work_back(
    packed: Packed, modes: Modes, chances: tuple[Floats, Floats], powers_kw: Floats, table: Table, work: Work
) -> None:
    """Fill the table. `packed` has all the steps of each case in turn, and `chances` has the two chains' moves.

    `powers_kw[points + n]` shifts the SOC by n points.
    """
    terms, (steps, weathers, loads, count, points) = packed.terms, table.shape
    width = (terms.soc_high - terms.soc_low) / (points - 1)
    for case in range(weathers * loads):
        for mode in range(count):
            for point in range(points):
                work.values[case, mode, point] = -terms.end_price * point * width
    for step in range(steps - 1, -1, -1):
        _expect(chances[0][step], chances[1][step], work)
        for case in range(weathers * loads):
            row = packed.steps[case * steps + step]
            for point in range(points):
                work.landing[point] = band_cost(terms, row.soc_floor, terms.soc_low + point * width)
            laid = -1
            for mode in range(count):
                kept = table[step, case // loads, case % loads, mode]
                for point in range(points):
                    kept[point] = work.ahead[case, mode, point]
                span = packed.spans[case * steps + step, modes.rows[mode]]
                if laid != modes.rows[mode]:
                    laid = modes.rows[mode]
                    first, moves = _moves(packed, row, span, powers_kw, width, work.moves)
                _best(packed, row, span, width, first, work.moves[:moves], work.ahead[case, mode], work, mode)
                fill(work.values[case, mode], NEVER)
            for edge in modes.edges:
                if is_open(modes, edge.target, step):
                    relax(work.values[case, edge.source], work.best[edge.target], edge.cost)


@helper
def _expect(weather_moves: Floats, load_moves: Floats, work: Work) -> None:
    """The values after a step, as expected from each case, less a constant that would only swamp their digits.

    The two chains are independent, so each is taken in its turn.
    """
    values, loads = work.values, len(load_moves)
    level = values[len(values) // 2, 0, -1]
    for mode in range(values.shape[1]):
        for case in range(len(values)):
            fill(work.half[case], -level)
            for weather, chance in enumerate(weather_moves[case // loads]):
                _add_share(work.half[case], values[weather * loads + case % loads, mode], chance)
        for case in range(len(values)):
            fill(work.ahead[case, mode], 0.0)
            for load, chance in enumerate(load_moves[case % loads]):
                _add_share(work.ahead[case, mode], work.half[case // loads * loads + load], chance)


@vectorised
def _add_share(total: Floats, values: Floats | Table, share: float) -> None:
    for point in range(len(total)):
        total[point] += share * values[point]


@helper
def _moves(
    packed: Packed, row: Record, span: Record, powers_kw: Floats, width: float, moves: Records
) -> tuple[int, int]:
    """Fill in the moves from point to point. Returns the first one's shift, and their number."""
    points = len(powers_kw) // 2
    last = int(clip(np.floor(span.max_gain / width), -points, points))
    first = int(clip(min(np.ceil(span.min_gain / width), 0), -points, last + 1))
    for shift in range(first, last + 1):
        move, power_kw = moves[shift - first], powers_kw[points + shift]
        move.cost, move.litres = step_cost(packed, row, span, power_kw)[0], 0.0
        move.points = _points_open(packed, power_kw, shift, width, points)
    return first, last + 1 - first


@helper
def _points_open(packed: Packed, power_kw: float, shift: float, width: float, points: int) -> int:
    top = (taper_top_soc(packed.model, power_kw) - packed.terms.soc_low) / width
    return int(clip(np.floor(top - shift) + 1, 0, points))


@helper
def _best(
    packed: Packed,
    row: Record,
    span: Record,
    width: float,
    first: int,
    moves: Records,
    ahead: Floats,
    work: Work,
    mode: int,
) -> None:
    points, best = len(ahead), work.best[mode]
    short_price = row.shed_price * width * packed.model.capacity_kwh
    lay_out(work.line[: points + len(moves) + 1], first, ahead, 0.0, work.landing, short_price)
    convolve(best, work.line, moves, 0.0)
    for power_kw, gain in ((span.low_kw, span.max_gain), (span.high_kw, span.min_gain)):
        shift, cost = gain / width, step_cost(packed, row, span, power_kw)[0]
        whole = int(np.floor(shift))
        lay_out(work.line[: points + 1], whole, ahead, 0.0, work.landing, short_price)
        _relax_between(
            best[: _points_open(packed, power_kw, shift, width, points)], work.line, shift - whole, cost
        )


@helper
def _relax_between(best: Floats, line: Floats, share: float, cost: float) -> None:
    for point in range(len(best)):
        best[point] = min(best[point], cost + (1 - share) * line[point] + share * line[point + 1])


@kernel
def decide(
    packed: Packed, table: Table, reading: Records, spans: Records, choices: Records, line: Floats
) -> tuple[int, float]:
    """The best of some choices in `packed.steps[0]`, and the battery's power under it."""
    best, chosen, chosen_kw = np.inf, 0, 0.0
    for number in range(len(choices)):
        fill_span(packed, packed.steps[0], spans[number])
        _read(table, reading[0], choices[number].mode, line)
        value, power_kw = _best_power(packed, packed.steps[0], spans[number], reading[0].soc, line)
        if value + choices[number].cost < best:
            best, chosen, chosen_kw = value + choices[number].cost, number, power_kw
    return chosen, chosen_kw


@kernel
def roll_out(
    packed: Packed, modes: Modes, table: Table, readings: Records, rollouts: Records, line: Floats
) -> None:
    """Follow the table along each path of `readings[path, step]`, for which `packed` has the steps in turn.

    Here a reading's `soc` is what is added to the SOC after its step.
    """
    terms, (paths, steps) = packed.terms, readings.shape
    low, high = min(terms.soc_low, terms.soc), max(terms.soc_high, terms.soc)
    for path in range(paths):
        mode, soc = modes.start, terms.soc
        for step in range(steps):
            row, done, best, source = packed.steps[path * steps + step], rollouts[path, step], np.inf, mode
            for edge in modes.edges[modes.first_edges[source] : modes.first_edges[source + 1]]:
                if is_open(modes, edge.target, step):
                    span = packed.spans[path * steps + step, modes.rows[edge.target]]
                    _read(table, readings[path, step], edge.target, line)
                    value, power_kw = _best_power(packed, row, span, soc, line)
                    if value + edge.cost < best:
                        best, mode = value + edge.cost, edge.target
                        done.commitment, done.battery_kw = span.commitment, power_kw
            soc = soc_after(packed.model, soc, done.battery_kw, terms.hours)
            done.soc = soc = clip(soc + readings[path, step].soc, low, high)


@helper
def _read(table: Table, reading: Record, mode: int, line: Floats) -> None:
    """The values over the SOC, from the four entries round a reading."""
    fill(line, 0.0)
    for corner in range(4):
        weather, weather_share = _neighbour(reading.weather, table.shape[1], corner & 1)
        load, load_share = _neighbour(reading.load, table.shape[2], corner >> 1)
        share = weather_share * load_share
        if share > 0:
            _add_share(line, table[reading.step, weather, load, mode], share)


@helper
def _neighbour(place: float, count: int, upper: int) -> tuple[int, float]:
    place = clip(place, 0.0, count - 1.0)
    under = int(place)
    return min(under + upper, count - 1), place - under if upper else 1 - (place - under)


@helper
def _best_power(packed: Packed, row: Record, span: Record, soc: float, line: Floats) -> tuple[float, float]:
    """The least cost of a step and of all after it, and the power that gives it. Of equals, it stores more."""
    model, terms = packed.model, packed.terms
    width = (terms.soc_high - terms.soc_low) / (len(line) - 1)
    low_kw = max(span.low_kw, -max_charge_kw(model, soc, terms.soc_high, terms.hours))
    high_kw = max(min(span.high_kw, max_discharge_kw(model, soc, terms.soc_low, terms.hours)), low_kw)
    best, best_kw = np.inf, low_kw
    for number in range(_POWERS + 2 if high_kw > low_kw else 1):
        power_kw = (
            low_kw + (high_kw - low_kw) * number / _POWERS
            if number <= _POWERS
            else clip(0.0, low_kw, high_kw)
        )
        end = soc_after(model, soc, power_kw, terms.hours)
        under, share = divmod(clip((end - terms.soc_low) / width, 0.0, len(line) - 1.000001), 1.0)
        value = step_cost(packed, row, span, power_kw)[0] + band_cost(terms, row.soc_floor, end)
        value += line[int(under)] + share * (line[int(under) + 1] - line[int(under)])
        value += row.shed_price * max(terms.soc_low - end, 0.0) * model.capacity_kwh
        if value < best:
            best, best_kw = value, power_kw
    return best, best_kw
