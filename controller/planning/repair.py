"""Repair: turn a rough dispatch into one that the detailed model can follow, and price it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller.planning.compiled import (
    SOC_ROUNDING,
    Packed,
    Record,
    Records,
    Terms,
    band_cost,
    helper,
    inlined,
    kernel,
    step_cost,
    taper_top_soc,
    to_lineups,
    to_plan,
)
from controller.planning.problem import Plan
from microgrid.arrays import Floats
from microgrid.balance import clip
from microgrid.battery import BatteryModel, max_charge_kw, power_to_reach_kw, soc_after, taper_kw
from microgrid.fuel import power_on_fuel_kw

WALKED = np.dtype(
    [
        *((name, float) for name in ("need", "room", "battery_kw", "soc", "shed_kw")),
        ("lineup", int),
        ("breach", bool),
    ]
)
"""For one step: the least and the most SOC at which it should end, and what it came to. A `breach` is load shed,
the genset underloaded or the SOC under `soc_limit`."""


@dataclass(frozen=True, order=True)
class Walk:
    """A mended plan. Walks are ordered by their score: the objective, at the prices that were packed."""

    score: float
    steps: Records = field(compare=False)
    """A `WALKED` for each step."""
    sets: int = field(compare=False)

    @property
    def plan(self) -> Plan:
        return to_plan(
            self.sets, self.steps["lineup"], self.steps["battery_kw"].copy(), self.steps["shed_kw"].copy()
        )


def walk(packed: Packed, plan: Plan) -> Walk:
    """Mend a copy of a plan."""
    lineups, battery_kw = to_lineups(plan), np.array(plan.battery_kw, dtype=float)
    work = new_work(len(lineups))
    return Walk(repair(packed, lineups, battery_kw, work), work[0], len(packed.sets))


def new_work(steps: int) -> Records:
    """The room that `repair` needs."""
    return np.empty((2, steps), WALKED)


@kernel
def repair(packed: Packed, lineups: NDArray[np.int64], battery_kw: Floats, work: Records) -> float:
    """Mend a dispatch into `work[0]`, and return the score. The timers are kept in `lineups` itself.

    The first try is eager: it charges for the reserve, and starts a genset before the SOC falls under its limit.
    That may burn fuel that the load needs later. So if the tank or any limit is reached, the plan is also tried as
    it was told, and the better is kept.
    """
    for step in range(len(lineups)):
        lineups[step] = work[0, step].lineup = _allowed(
            packed.sets, packed.terms.lineup, work[0], step, lineups[step]
        )
    best = np.inf
    for attempt in range(2):
        _look_back(packed, lineups, attempt == 0, work[attempt])
        score, strained = _go_forward(packed, lineups, battery_kw, attempt == 0, work[attempt])
        if attempt and score < best:
            for step in range(len(lineups)):
                work[0, step] = work[1, step]
        best = min(best, score)
        if not strained:
            break
    return best


@helper
def _look_back(packed: Packed, lineups: NDArray[np.int64], eager: bool, work: Records) -> None:
    """Find the least and the most SOC from which the rest of the pattern can be followed.

    Where they conflict, the load comes first, then room for the genset's minimum load, then the reserve.
    """
    model, terms = packed.model, packed.terms
    for_load = for_reserve = 0.0
    room = for_max = terms.soc_high
    for step in range(len(lineups) - 1, -1, -1):
        span = packed.spans[step, lineups[step]]
        for_load = clip(for_load, terms.soc_limit, terms.soc_high)
        for_reserve = clip(for_reserve, packed.steps[step].soc_floor, terms.soc_max)
        room = min(room, terms.soc_high, taper_top_soc(model, span.high_kw))
        for_max = min(for_max, room, terms.soc_max)
        work[step].need = max(for_load, min(for_reserve, for_max)) if eager else for_load
        work[step].room = max(for_max if eager else room, work[step].need)
        for_load -= _most_gain(model, terms.hours, span, for_load)
        for_reserve -= _most_gain(model, terms.hours, span, for_reserve)
        room, for_max = room - span.least_gain, for_max - span.least_gain


@inlined
def _most_gain(model: BatteryModel, hours: float, span: Record, end: float) -> float:
    """The most SOC that a step can gain if it ends at this SOC."""
    taken_kw = taper_kw(model, end)
    if -span.low_kw <= taken_kw:
        return float(span.most_gain)
    return soc_after(model, 0.0, -taken_kw, hours)


@helper
def _go_forward(
    packed: Packed, lineups: NDArray[np.int64], battery_kw: Floats, eager: bool, work: Records
) -> tuple[float, bool]:
    """Move each power just enough to stay between need and room. Returns the score, and whether a limit was reached."""
    terms, hours = packed.terms, packed.terms.hours
    soc, fuel, total, strained = terms.soc, terms.fuel_litres, 0.0, False
    before = terms.lineup
    for step in range(len(lineups)):
        row, done = packed.steps[step], work[step]
        wanted = _allowed(packed.sets, terms.lineup, work, step, lineups[step])
        for index in range(len(packed.sets) if eager else 0):
            if not wanted >> index & 1 and _falls_short(packed, step, wanted, soc):
                wanted = _allowed(packed.sets, terms.lineup, work, step, wanted | 1 << index)
        run = wanted if fuel > packed.lineups[wanted].least_litres else 0
        span, machine = packed.spans[step, run], packed.lineups[run]
        low_kw, top_kw = span.low_kw, machine.rated_kw
        if wanted and fuel < packed.lineups[wanted].most_litres:
            strained = True
            if run:
                top_kw = power_on_fuel_kw(packed.curves[run], fuel / hours, machine.min_kw, machine.rated_kw)
                low_kw = clip(span.net_kw - top_kw, low_kw, span.high_kw)
        power_kw = clip(battery_kw[step], low_kw, span.high_kw) if run else low_kw
        power_kw, soc = _within(
            packed.model, terms, soc, power_kw, low_kw, span.high_kw, done.need, done.room
        )

        cost, litres, _ = step_cost(packed, row, span, max(power_kw, span.net_kw - top_kw))
        cost -= terms.wear_cost * (max(power_kw, span.net_kw - top_kw, 0.0) - max(power_kw, 0.0)) * hours
        shed_kw = span.net_kw - top_kw - power_kw
        shed_kw = shed_kw if shed_kw > 1e-8 * terms.rated_kw else 0.0
        total += cost + row.shed_price * shed_kw * hours + band_cost(terms, row.soc_floor, soc)
        total += packed.lineups[run & ~before].start_cost
        underloaded = run > 0 and row.load_kw - power_kw < machine.min_kw - 1e-8 * terms.rated_kw
        done.breach = shed_kw > 0 or underloaded or soc < terms.soc_limit - SOC_ROUNDING
        done.lineup, done.battery_kw, done.soc, done.shed_kw = run, power_kw, soc, shed_kw
        fuel, strained, before = fuel - litres, strained or done.breach, run
    return total + terms.end_price * (terms.soc - soc), strained


@inlined
def _falls_short(packed: Packed, step: int, lineup: int, soc: float) -> bool:
    """Whether these sets flat out would leave the battery over its rating or under its limit."""
    span = packed.spans[step, lineup]
    over_kw = span.net_kw - packed.lineups[lineup].rated_kw - packed.model.rated_kw
    return bool(over_kw > 0 or soc + span.most_gain < packed.terms.soc_limit - SOC_ROUNDING)


@inlined
def _allowed(sets: Records, first: int, work: Records, step: int, wanted: int) -> int:
    """The nearest lineup that the timers and `must_run` allow, after those of `work`, which began from `first`."""
    before = work[step - 1].lineup if step else first
    for index in range(len(sets)):
        one, bit = sets[index], 1 << index
        wanted = wanted & ~bit if not one.available else wanted | bit if one.must_run else wanted
        if (wanted ^ before) & bit:
            held = step < one.hold_steps
            for earlier in range(
                max(step - (one.up_steps if before & bit else one.down_steps), -1), step - 1
            ):
                held |= ((work[earlier].lineup if earlier >= 0 else first) ^ before) & bit > 0
            wanted ^= bit * held
    return wanted


@inlined
def _within(
    model: BatteryModel,
    terms: Terms,
    soc: float,
    power_kw: float,
    low_kw: float,
    high_kw: float,
    need: float,
    room: float,
) -> tuple[float, float]:
    """The nearest power that ends between `need` and `room`, and that end. Only the hard limits may
    push the power out of its range, which sheds load or underloads the genset."""
    end = soc_after(model, soc, power_kw, terms.hours)
    if not need - 1e-12 <= end <= room + 1e-12:
        power_kw = power_to_reach_kw(model, soc, clip(end, need, room), terms.hours, end < need)
        power_kw = clip(power_kw, low_kw, high_kw)
        end = soc_after(model, soc, power_kw, terms.hours)
    if end < terms.soc_low - SOC_ROUNDING and power_kw > 0:
        # It gives no more, but no load is shed to feed its standby draw.
        power_kw = max(power_to_reach_kw(model, soc, terms.soc_low, terms.hours, True), 0.0)
    elif power_kw < 0 and (end > terms.soc_high + SOC_ROUNDING or -power_kw > taper_kw(model, end)):
        power_kw = -max_charge_kw(model, soc, terms.soc_high, terms.hours)
    else:
        return power_kw, max(end, 0.0)
    return power_kw, max(soc_after(model, soc, power_kw, terms.hours), 0.0)
