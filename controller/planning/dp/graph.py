"""The recursion that `dp`, its polish and its bound share. It knows no physics.

A state is a mode and a point. A step takes an edge to another mode, then one of that mode's moves, which shifts
every point alike. So working back over a step is a min-plus convolution for each mode.
"""

from typing import NamedTuple

import numpy as np

from controller.planning.compiled import Records
from controller.planning.jit import helper, kernel, vectorised
from microgrid.arrays import Floats, Whole

NEVER = 1e300
"""The cost of what cannot be done. It is finite, as the vectorised loops need."""

EDGE = np.dtype([("source", int), ("target", int), ("cost", float), ("dry", bool)])
"""A change of mode. A `dry` one is for a tank too low for its source's moves."""

FAN = np.dtype([("first", int), ("count", int), ("min_litres", float), ("excess", float)])
"""A row of moves, of which number j shifts a point by `first` + j. They need more than `min_litres` in the tank.

The last goes further by `excess`, a part of a point. A path keeps count of those parts, and the values allow for
the worst.
"""

MOVE = np.dtype([("cost", float), ("litres", float), ("battery_kw", float), ("points", int)])
"""It is open to the lowest `points` points, which is how a taper is kept."""


class Modes(NamedTuple):
    """What must be remembered from step to step, other than the point."""

    rows: Whole
    """For each mode, the row of moves that a step into it uses."""
    commitments: Whole
    """For each row, its column in the problem's spans."""
    open_steps: Whole
    """For each mode, the first step that may lead into it, and the first after that which may not."""
    edges: Records
    first_edges: Whole
    """The edges are in order of their source, and those of each mode begin here."""
    start: int


class Graph(NamedTuple):
    """Every way through a problem."""

    modes: Modes
    fans: Records
    """A `FAN` for each [step, row]."""
    moves: Records
    """A `MOVE` for each [step, row, number]."""
    landing: Floats
    """The cost of ending each [step, point]. There is no ending above the last point."""
    short_price: Floats
    """For each step, the cost of each point by which it ends under point 0. It then goes on from point 0."""
    start_point: int


class CostToGo(NamedTuple):
    """The least cost to go: `table[step, mode, point]` + `level[step]`, with `litre_price` added for each litre.

    The level takes up any penalty that lies ahead of all states, which would swamp the digits that choose between them.
    """

    litre_price: float
    table: Floats
    level: Floats


def empty_graph(modes: Modes, first: Floats, last: Floats, points: int, start_point: int) -> Graph:
    """A graph with room for the shifts from `first` to `last` in each [step, row], to be filled by a kernel."""
    fans = np.zeros(first.shape, FAN)
    fans["first"] = np.minimum(np.maximum(first, -points), last)  # a longer shift leads from no point to any
    fans["count"] = np.maximum(np.minimum(last, points) - fans["first"], 0) + 1
    return Graph(
        modes=modes,
        fans=fans,
        moves=np.empty((*fans.shape, fans["count"].max()), MOVE),
        landing=np.empty((len(fans), points)),
        short_price=np.full(len(fans), NEVER),
        start_point=start_point,
    )


def min_cost(graph: Graph) -> float:
    """The cost of the cheapest way through, in little memory."""
    values = work_back(graph, 0.0, np.empty((2, len(graph.modes.rows), graph.landing.shape[1])))
    return float(values.table[0, graph.modes.start, graph.start_point] + values.level[0])


def work_back(graph: Graph, litre_price: float, table: Floats) -> CostToGo:
    """Fill a table of [step, mode, point]. If it has too few steps, it is used as a ring."""
    values = CostToGo(float(litre_price), table, np.zeros(len(graph.fans) + 1))
    _work_back(graph, values, np.empty(table.shape[1:]), np.empty(table.shape[2] + graph.moves.shape[2] + 1))
    return values


@kernel
def _work_back(graph: Graph, values: CostToGo, best: Floats, line: Floats) -> None:
    steps, table, rows = len(graph.fans), values.table, graph.modes.rows
    for mode in range(len(rows)):
        fill(table[steps % len(table), mode], 0.0)
    for step in range(steps - 1, -1, -1):
        ahead, here = table[(step + 1) % len(table)], table[step % len(table)]
        level = NEVER
        for mode in range(len(rows)):
            level = _least(ahead[mode]) if level > NEVER / 2 else level
        level = level if level < NEVER / 2 else 0.0
        values.level[step] = values.level[step + 1] + level
        for mode in range(len(rows)):
            fill(here[mode], NEVER)
            if not is_open(graph.modes, mode, step):
                continue
            fan = graph.fans[step, rows[mode]]
            lay_out(line, fan.first, ahead[mode], level, graph.landing[step], graph.short_price[step])
            moves, exact = graph.moves[step, rows[mode]], fan.count - (fan.excess > 0)
            convolve(best[mode], line, moves[:exact], values.litre_price)
            if fan.excess > 0:
                _take_worst(line[exact:])
                convolve(best[mode], line[exact:], moves[exact : fan.count], values.litre_price)
        for edge in graph.modes.edges:
            if is_open(graph.modes, edge.target, step):
                relax(here[edge.source], best[edge.target], edge.cost)


@helper
def is_open(modes: Modes, mode: int, step: int) -> bool:
    """Whether a step may lead into a mode."""
    return bool(modes.open_steps[mode, 0] <= step < modes.open_steps[mode, 1])


@helper
def lay_out(
    line: Floats, first: int, ahead: Floats, level: float, landing: Floats, short_price: float
) -> None:
    """Set `line[i]` to the value of ending the step at point `first` + i."""
    begin, end = min(max(-first, 0), len(line)), min(max(len(ahead) - first, 0), len(line))
    for index in range(begin):
        line[index] = ahead[0] - level + landing[0] - (first + index) * short_price
    _add(line[begin:end], ahead[first + begin :], level, landing[first + begin :])
    fill(line[end:], NEVER)


@helper
def _take_worst(line: Floats) -> None:
    """Give each point the worst value of three: a path that carries parts of a point may end up to two further."""
    for index in range(len(line) - 2):
        line[index] = max(line[index], line[index + 1], line[index + 2])


@helper
def convolve(best: Floats, line: Floats, moves: Records, litre_price: float) -> None:
    """Set `best[point]` to the least of a move's cost plus the value of where it ends. Four at a time is quickest."""
    fill(best, NEVER)
    for first in range(0, len(moves), 4):
        group, shared = moves[first : first + 4], 0
        if len(group) == 4:
            shared = min(min(group[0].points, group[1].points), min(group[2].points, group[3].points))
            costs = (
                group[0].cost + litre_price * group[0].litres,
                group[1].cost + litre_price * group[1].litres,
                group[2].cost + litre_price * group[2].litres,
                group[3].cost + litre_price * group[3].litres,
            )
            _relax_four(best[:shared], line[first:], costs)
        for number in range(len(group)):
            move = group[number]
            if move.points > shared:
                cost = move.cost + litre_price * move.litres
                relax(best[shared : move.points], line[first + number + shared :], cost)


@vectorised
def _relax_four(best: Floats, line: Floats, costs: tuple[float, float, float, float]) -> None:
    for point in range(len(best)):
        one = min(line[point] + costs[0], line[point + 1] + costs[1])
        other = min(line[point + 2] + costs[2], line[point + 3] + costs[3])
        best[point] = min(best[point], min(one, other))


@vectorised
def relax(best: Floats, ahead: Floats, cost: float) -> None:
    for point in range(len(best)):
        best[point] = min(best[point], ahead[point] + cost)


@helper
def _add(line: Floats, ahead: Floats, level: float, landing: Floats) -> None:
    for point in range(len(line)):
        line[point] = ahead[point] - level + landing[point]


@vectorised
def _least(values: Floats) -> float:
    least = NEVER
    for point in range(len(values)):
        least = min(least, values[point])
    return least


@helper
def fill(values: Floats, value: float) -> None:
    for point in range(len(values)):
        values[point] = value
