"""An exact MILP, written from docs/planners.md. It imports nothing of Keahole.

With one efficiency and a fuel curve of straight pieces, it is the very problem that the planners are given. Powers
are shares of the genset's rating, energies are such a share for an hour, and fuel is priced at 1.
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array


@dataclass(frozen=True)
class Case:
    """A plant and a forecast, in plain numbers."""

    hours: float
    load: tuple[float, ...]
    pv: tuple[float, ...]
    curve: tuple[tuple[float, float], ...]
    """(output, fuel an hour) at each corner, from the minimum load to 1."""
    start_cost: float
    up: int
    down: int
    running: bool
    held: int
    tank: float | None
    power: float
    capacity: float
    efficiency: float
    standby: float
    soc: float
    soc_min: float
    soc_max: float
    taper_soc: float
    reserve_hours: float
    end_value: float
    quiet: tuple[bool, ...]
    wear: float = 0.0

    @property
    def best_rate(self):
        return min(fuel / output for output, fuel in self.curve if output)


class Optimum(NamedTuple):
    """The fewest quiet steps in which the genset must run, and with those the least of the rest of the objective."""

    quiet_steps: int
    objective: float
    fuel: float
    ran_dry: bool


class Programme:
    """Columns and rows. A sum is a list of (column, coefficient)."""

    def __init__(self):
        self.columns, self.rows = [], []

    def column(self, low=0.0, high=math.inf, whole=False):
        self.columns.append((low, high, whole))
        return len(self.columns) - 1

    def binary(self):
        return self.column(0, 1, whole=True)

    def row(self, terms, low=-math.inf, high=math.inf):
        self.rows.append((terms, low, high))

    def dense(self, terms):
        total = Counter()
        for column, coefficient in terms:
            total[column] += coefficient
        return np.array([total[column] for column in range(len(self.columns))], float)

    def minimise(self, terms, gap=1e-7, seconds=None):
        """The columns' values, or None if there are none. Given `seconds`, they are the best found by then."""
        low, high, whole = zip(*self.columns, strict=True)
        sums, row_low, row_high = zip(*self.rows, strict=True)
        rows, columns, values = zip(
            *((row, *term) for row, one in enumerate(sums) for term in one), strict=True
        )
        found = milp(
            self.dense(terms),
            constraints=LinearConstraint(
                coo_array((values, (rows, columns)), (len(sums), len(low))), row_low, row_high
            ),
            bounds=Bounds(low, high),
            integrality=whole,
            options={"mip_rel_gap": gap, "time_limit": seconds},
        )
        assert found.status in (0, 2) or seconds, found.message
        return found.x


def times(factor, terms):
    return [(column, factor * coefficient) for column, coefficient in terms]


def solve(case, may_run_dry=False, least_fuel=False):
    """The best plan that serves all the load within every limit, or None. `least_fuel` minimises that alone."""
    lp, steps = Programme(), range(len(case.load))
    on, output, fuel = zip(*(genset(lp, case) for _ in steps), strict=True)
    fuel = [term for terms in fuel for term in terms]
    dry = _tank(lp, case, on, fuel, may_run_dry)
    cost = fuel + times(case.start_cost, timers(lp, case, on, dry)) + battery(lp, case, output)

    noise, quiet_steps = [(on[t], 1) for t in steps if case.quiet[t]], 0
    if noise and not least_fuel:
        if (values := lp.minimise(noise)) is None:
            return None
        quiet_steps = round(lp.dense(noise) @ values)
        lp.row(noise, high=quiet_steps)
    if (values := lp.minimise(fuel if least_fuel else cost)) is None:
        return None
    objective = lp.dense(cost) @ values + case.end_value * case.soc * case.capacity
    return Optimum(quiet_steps, objective, lp.dense(fuel) @ values, ran_dry=values[dry].max() > 0.5)


def genset(lp, case):
    """For one step: whether it runs, its output and its fuel. It runs on just one piece of its curve."""
    on, pieces, output, fuel = lp.binary(), [], [], []
    for (x0, y0), (x1, y1) in pairwise(case.curve):
        chosen, along = lp.binary(), lp.column()
        lp.row([(along, 1), (chosen, -1)], high=0)
        pieces.append((chosen, 1))
        output += [(chosen, x0), (along, x1 - x0)]
        fuel += times(case.hours, [(chosen, y0), (along, y1 - y0)])
    lp.row([*pieces, (on, -1)], 0, 0)
    return on, output, fuel


def _tank(lp, case, on, fuel, may_run_dry):
    """For each step, whether the genset has stopped for good with less than a step's fuel left."""
    dry = [lp.column(0, int(may_run_dry and case.tank is not None), whole=True) for _ in on]
    if case.tank is not None:
        lp.row(fuel, high=case.tank)
        lp.row([*fuel, (dry[-1], case.curve[0][1] * case.hours - case.tank)], low=0)
        for before, after in pairwise(dry):
            lp.row([(after, 1), (before, -1)], low=0)
        for runs, stopped in zip(on, dry, strict=True):
            lp.row([(runs, 1), (stopped, 1)], high=1)
    return dry


def timers(lp, case, on, dry):
    """Each change is held for its time. Returns the sum of the starts."""
    before, starts = lp.column(case.running, case.running), []
    for t, now in enumerate(on):
        change = [(now, 1), (before, -1)]
        starts.append((lp.column(), 1))
        lp.row([starts[-1], *times(-1, change)], low=0)
        for later in range(t + 1, min(t + case.up, len(on))):
            lp.row([(on[later], 1), (dry[later], 1), *times(-1, change)], low=0)
        for later in range(t + 1, min(t + case.down, len(on))):
            lp.row([(on[later], 1), *times(-1, change)], high=1)
        if t < case.held and case.running:
            lp.row([(now, 1), (dry[t], 1)], low=1)
        elif t < case.held:
            lp.row([(now, 1)], high=0)
        before = now
    return starts


def battery(lp, case, output):
    """The store and the balance of each step. Returns the penalties, less the worth of what is left."""
    full, cost = case.capacity, []
    before = lp.column(case.soc * full, case.soc * full)
    for t, (load, pv) in enumerate(zip(case.load, case.pv, strict=True)):
        taken, given, charging = lp.column(), lp.column(), lp.binary()
        lp.row([(taken, 1), (charging, -case.power)], high=0)
        lp.row([(given, 1), (charging, case.power)], high=case.power)
        lp.row([*output[t], (given, 1), (taken, -1)], load - pv, load)

        stored = lp.column(min(case.soc_min, case.soc) * full, max(case.soc_max, case.soc) * full)
        flows = times(case.hours, [(taken, -case.efficiency), (given, 1 / case.efficiency)])
        lp.row([(stored, 1), (before, -1), *flows], -case.standby * case.hours, -case.standby * case.hours)
        if case.taper_soc < 1:
            lp.row([(taken, (1 - case.taper_soc) / case.power), (stored, 1 / full)], high=1)

        drain = min(max(case.load[t : t + 2]), case.power) / case.efficiency + case.standby
        floor = min(case.soc_min * full + drain * case.reserve_hours, case.soc_max * full)
        outside = lp.column()
        lp.row([(stored, 1), (outside, 1)], low=floor)
        lp.row([(stored, 1), (outside, -1)], high=case.soc_max * full)
        cost += [(outside, 30 * case.best_rate), (given, case.wear * case.hours)]
        before = stored
    return [*cost, (before, -case.end_value)]
