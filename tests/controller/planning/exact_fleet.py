"""The exact MILP for a fleet, written from docs/fleets.md and docs/planners.md. It imports nothing of Keahole.

Each commitment is a choice of its own, with the curve of its sets loaded alike. Powers are shares of the whole rating.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from tests.controller.planning import exact


class Set(NamedTuple):
    """One genset. Its curve has (share of its own rating, fuel an hour), from its minimum load to 1."""

    size: float
    curve: tuple[tuple[float, float], ...]
    start_cost: float
    up: int
    down: int
    running: bool = False
    held: int = 0
    must_run: bool = False


@dataclass(frozen=True)
class FleetCase:
    """`case` has the forecast, the battery and the tank. Its own genset is not used."""

    case: exact.Case
    sets: tuple[Set, ...]
    firm: tuple[float, ...] | None = None
    """What the running sets and the battery must be rated for in each step."""
    survive_trip: bool = False


def shared_curve(sets):
    least = max(one.curve[0][0] for one in sets)
    shares = sorted({share for one in sets for share, _ in one.curve if share >= least})
    fuel = sum(np.interp(shares, *zip(*one.curve, strict=True)) for one in sets)
    return tuple(zip(np.multiply(shares, sum(one.size for one in sets)), fuel, strict=True))


def solve(fleet, **stopping):
    """The least objective of a plan that serves the load, keeps every limit and has the reserve spinning, or None."""
    lp, case, sets = exact.Programme(), fleet.case, fleet.sets
    commitments = [[n for n, on in enumerate(flags) if on] for flags in product((0, 1), repeat=len(sets))][1:]
    curves = [shared_curve([sets[n] for n in commitment]) for commitment in commitments]
    on, outputs, fuel = [[lp.binary() for _ in case.load] for _ in sets], [], []
    for t in range(len(case.load)):
        needed, chosen = fleet.firm[t] - case.power if fleet.firm else 0.0, {}
        outputs.append([])
        for commitment, curve in zip(commitments, curves, strict=True):
            sizes = [sets[n].size for n in commitment]
            if sum(sizes) - fleet.survive_trip * max(sizes) >= needed:
                runs, output, burnt = exact.genset(lp, replace(case, curve=curve))
                chosen[runs] = commitment
                outputs[-1] += output
                fuel += burnt
        if not chosen:
            return None
        lp.row([(runs, 1) for runs in chosen], int(needed > 0 or not case.power), 1)
        for n, one in enumerate(sets):
            lp.row(
                [(on[n][t], -1), *((runs, 1) for runs, commitment in chosen.items() if n in commitment)], 0, 0
            )
            lp.row([(on[n][t], 1)], low=int(one.must_run and (one.running or t >= one.held)))
    if case.tank is not None:
        lp.row(fuel, high=case.tank)
    bound = {n for n, one in enumerate(sets) if one.must_run}
    points = [
        point
        for commitment, curve in zip(commitments, curves, strict=True)
        if bound <= {*commitment}
        for point in curve
    ]
    best = min((point for point in points if point[0]), key=lambda point: point[1] / point[0])
    cost, never = (
        fuel + exact.battery(lp, replace(case, curve=(best,)), outputs),
        [lp.column(0, 0)] * len(outputs),
    )
    for one, columns in zip(sets, on, strict=True):
        cost += exact.times(one.start_cost, exact.timers(lp, one, columns, never))
    values = lp.minimise(cost, **stopping)
    return None if values is None else lp.dense(cost) @ values + case.end_value * case.soc * case.capacity
