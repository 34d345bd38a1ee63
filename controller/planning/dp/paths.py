"""The cheapest paths through a graph, on a tank that may not last.

The tank is no state. A price on fuel is searched for at which the cheapest path just fits it. No price need give a path
that uses the tank well, so a beam then goes forward with the true litres, guided by the values at several prices.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.planning.compiled import Record, Records
from controller.planning.dp.graph import NEVER, CostToGo, Graph, is_open, work_back
from controller.planning.jit import helper, kernel
from microgrid.arrays import Floats, Whole

TABLES = 5
"""How many tables of values a beam holds."""
_RUNG, _SAFE_FACTOR, _MAX_SEARCHES = 3000.0, 300.0, 24

LABEL = np.dtype(
    [
        *((name, float) for name in ("score", "cost", "litres", "excess")),
        *((name, int) for name in ("mode", "point", "move", "parent")),
    ]
)
"""A path so far. Its score is no more than the cost of any way to finish it on the fuel left."""


class Path(NamedTuple):
    """A way through a graph. Its cost leaves out any price on fuel."""

    cost: float
    litres: float
    labels: Records
    """A `LABEL` for the end of each step."""


class Beam(NamedTuple):
    """The size of a beam search: `width` paths, with only the best of those this close in points and in litres."""

    width: int = 1
    points: int = 1
    litres: float = 1.0


class FuelPrice(NamedTuple):
    """What the search on the price of fuel found."""

    marginal: float
    """What the last litre is worth beyond its price."""
    safe: float
    """A price so much higher that its values show whether the fuel will last."""
    fits: Path | None
    """The last path that fitted the tank."""


def new_tables(graph: Graph, count: int) -> Floats:
    """Room for so many tables of values."""
    return np.empty((count, len(graph.fans) + 1, len(graph.modes.rows), graph.landing.shape[1]))


def cheapest(graph: Graph, tables: Floats, litre_price: float = 0.0) -> list[Path]:
    """The cheapest path with no limit on fuel. The list is empty if there is no way through."""
    return _follow(graph, [work_back(graph, litre_price, tables[0])], tables, Beam(), tank_litres=math.inf)


def search_price(
    graph: Graph, tables: Floats, tank_litres: float, *, scale: float, tolerance: float
) -> FuelPrice:
    """Find the price at which a path that overdraws the tank and one that does not are both the cheapest.

    Prices climb from `scale` until a path fits. Then each try is the price at which the last of each sort cost the
    same, until no path undercuts them by `tolerance` times the worth of the fuel between them.
    """
    over, fits, price, safe = None, None, 0.0, scale * _RUNG
    for _ in range(_MAX_SEARCHES):
        (path,) = cheapest(graph, tables, price)
        if over is None and path.litres <= tank_litres:
            break
        if over and fits:
            saving = over.cost - path.cost + price * (over.litres - path.litres)
            if saving <= tolerance * price * (over.litres - fits.litres):
                break
        over, fits = (over, path) if path.litres <= tank_litres else (path, fits)
        if over and fits:
            price = max((fits.cost - over.cost) / (over.litres - fits.litres), 0.0)
        else:
            price = safe = max(price, scale) * _RUNG
    return FuelPrice(marginal=price, safe=max(safe, _SAFE_FACTOR * price), fits=fits)


def within_tank(
    graph: Graph, tables: Floats, tank_litres: float, price: FuelPrice, beams: Sequence[Beam]
) -> list[Path]:
    """Paths that fit the tank, the cheapest first. Each beam looks only for better than those before it found."""
    prices = (price.marginal, 0.4 * price.marginal, 2.5 * price.marginal, 0.0, price.safe)
    values = [work_back(graph, one, table) for one, table in zip(dict.fromkeys(prices), tables, strict=False)]
    found: list[Path] = []
    for beam in beams:
        found = (
            _follow(graph, values, tables, beam, tank_litres, found[0].cost if found else NEVER / 2) + found
        )
    return found


class _Guide(NamedTuple):
    """Bounds on a score: at each price it is at least cost + price × litres + `tables[price, step, …]` + `offsets`."""

    prices: Floats
    tables: Floats
    offsets: Floats
    tank_litres: float
    bar: Floats
    """For each step, the score that a path must be under to go on."""


def _follow(
    graph: Graph,
    values: Sequence[CostToGo],
    tables: Floats,
    beam: Beam,
    tank_litres: float,
    to_beat: float = NEVER / 2,
) -> list[Path]:
    credit_litres = tank_litres if tank_litres < math.inf else 0.0
    guide = _Guide(
        prices=np.array([one.litre_price for one in values]),
        tables=tables,
        offsets=np.array([one.level - values[0].level - one.litre_price * credit_litres for one in values]),
        tank_litres=float(tank_litres),
        bar=to_beat - values[0].level,
    )
    labels = np.zeros((len(graph.fans) + 1, beam.width), LABEL)
    labels["mode"][0], labels["point"][0] = graph.modes.start, graph.start_point
    pool = np.empty(8 * beam.width - 7, LABEL)
    count = _work_forward(graph, guide, beam, labels, pool, np.empty(beam.width + 1, int))
    ends = labels[-1, :count][["cost", "litres"]].tolist()
    return [Path(cost, litres, labels[1:, rank]) for rank, (cost, litres) in enumerate(ends)]


@kernel
def _work_forward(
    graph: Graph, guide: _Guide, beam: Beam, labels: Records, pool: Records, order: Whole
) -> int:
    """Fill `labels[step, rank]` so that each column is a path. Returns how many reached the end."""
    count = 1
    for step in range(len(graph.fans)):
        for slot in range(len(pool)):
            pool[slot].score = guide.bar[step + 1]
        for parent in range(count):
            mode = labels[step, parent].mode
            for edge in graph.modes.edges[graph.modes.first_edges[mode] : graph.modes.first_edges[mode + 1]]:
                if is_open(graph.modes, edge.target, step):
                    _extend(graph, guide, beam, step, labels[step], parent, edge, pool)
        count = _rank(pool, guide.bar[step + 1], order)
        for rank in range(count):
            labels[step + 1, rank] = pool[order[rank]]
    for step in range(len(graph.fans), 1, -1):
        for rank in range(count):
            pool[rank] = labels[step - 1, labels[step, rank].parent]
        for rank in range(count):
            labels[step - 1, rank] = pool[rank]
    return count


@helper
def _extend(
    graph: Graph,
    guide: _Guide,
    beam: Beam,
    step: int,
    labels: Records,
    parent: int,
    edge: Record,
    pool: Records,
) -> None:
    """Offer the pool each way to go on from a label along an edge. Ways that are alike compete for one slot."""
    label, mode, rows = labels[parent], edge.target, graph.modes.rows
    fan, moves = graph.fans[step, rows[mode]], graph.moves[step, rows[mode]]
    left_litres, source_fan = guide.tank_litres - label.litres, graph.fans[step, rows[label.mode]]
    if left_litres <= fan.min_litres or (edge.dry and source_fan.min_litres < left_litres < np.inf):
        return
    for number in range(fan.count):
        move, inexact = moves[number], number == fan.count - 1 and fan.excess > 0
        excess = label.excess + fan.excess * inexact
        reached = label.point + fan.first + number + int(excess)
        if reached + inexact >= graph.landing.shape[1] or move.litres > left_litres:
            break
        if label.point >= move.points or (inexact and graph.landing[step, max(reached + 1, 0)] >= NEVER):
            continue
        point, litres = max(reached, 0), label.litres + move.litres
        cost = label.cost + edge.cost + move.cost + graph.landing[step, point]
        cost += (point - reached) * graph.short_price[step]
        slot = 0
        if beam.width > 1:
            slot = (mode * 7919 + point // beam.points * 104_729 + int(litres / beam.litres)) % len(pool)
        held, score = pool[slot], -NEVER
        for table in range(len(guide.prices)):
            ahead = guide.tables[table, step + 1, mode, point] + guide.offsets[table, step + 1]
            score = max(score, cost + guide.prices[table] * litres + ahead)
            if score >= held.score:
                break
        else:
            held.score, held.cost, held.litres, held.excess = score, cost, litres, excess % 1
            held.mode, held.point, held.move, held.parent = mode, point, number, parent


@helper
def _rank(pool: Records, bar: float, order: Whole) -> int:
    """Put the best slots in `order`, whose last place is spare. Returns how many there are."""
    count = 0
    for slot in range(len(pool)):
        if pool[slot].score < bar:
            place = count
            while place and pool[order[place - 1]].score > pool[slot].score:
                order[place], place = order[place - 1], place - 1
            order[place], count = slot, min(count + 1, len(order) - 1)
    return count
