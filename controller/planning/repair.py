"""Repair: turn a rough dispatch into one that the detailed model can follow, and price it."""

from dataclasses import dataclass, field

import numpy as np

from controller.planning.compiled import (
    KW_ROUNDING,
    SOC_ROUNDING,
    Packed,
    Record,
    Records,
    Terms,
    band_cost,
    step_cost,
    taper_top_soc,
    to_commitments,
    to_plan,
)
from controller.planning.jit import helper, inlined, kernel
from controller.planning.problem import Plan
from microgrid.arrays import Floats, Whole
from microgrid.battery import BatteryModel, max_charge_kw, power_to_reach_kw, soc_after, taper_kw
from microgrid.step import Machine, clip, hold_after, runs, sustained_kw

ROLLOUT = np.dtype(
    [
        *((name, float) for name in ("need", "room", "battery_kw", "soc", "shed_kw")),
        ("commitment", int),
        ("breach", bool),
    ]
)
"""For one step: the least and the most SOC at which it should end, and what it came to. A `breach` is load shed,
the genset underloaded or the SOC under `soc_limit`."""


@dataclass(frozen=True, order=True)
class RepairedPlan:
    """A plan that the detailed model can follow. They sort by `score`: the objective, at the packed prices."""

    score: float
    steps: Records = field(compare=False)
    """A `ROLLOUT` for each step."""
    gensets: int = field(compare=False)

    @property
    def plan(self) -> Plan:
        return to_plan(
            self.gensets,
            self.steps["commitment"],
            self.steps["battery_kw"].copy(),
            self.steps["shed_kw"].copy(),
        )


def repair_plan(packed: Packed, plan: Plan) -> RepairedPlan:
    """Repair a copy of a plan."""
    commitments, battery_kw = to_commitments(plan), np.array(plan.battery_kw, dtype=float)
    work, holds = np.empty((2, len(commitments)), ROLLOUT), np.empty(len(packed.gensets), int)
    return RepairedPlan(repair(packed, commitments, battery_kw, work, holds), work[0], len(packed.gensets))


@kernel
def repair(packed: Packed, commitments: Whole, battery_kw: Floats, work: Records, holds: Whole) -> float:
    """Repair a dispatch into `work[0]`, and return the score. `work` and `holds` are room to work in.

    The first try is eager: it charges for the reserve, and starts a genset before the SOC falls under its limit.
    That may burn fuel that the load needs later. So if the tank or any limit is reached, the plan is also tried as
    it was told, and the better is kept.
    """
    before = _begin(packed, holds)
    for step in range(len(commitments)):
        commitments[step] = _allowed(packed.gensets, before, holds, commitments[step])
        before = _count_down(packed.gensets, before, holds, commitments[step])
    best = np.inf
    for attempt in range(2):
        _look_back(packed, commitments, attempt == 0, work[attempt])
        score, strained = _go_forward(packed, commitments, battery_kw, attempt == 0, work[attempt], holds)
        if attempt and score < best:
            for step in range(len(commitments)):
                work[0, step] = work[1, step]
        best = min(best, score)
        if not strained:
            break
    return best


@helper
def _look_back(packed: Packed, commitments: Whole, eager: bool, work: Records) -> None:
    """Find the least and the most SOC from which the rest of the pattern can be followed.

    Where they conflict, the load comes first, then room for the genset's minimum load, then the reserve.
    """
    model, terms = packed.model, packed.terms
    for_load = for_reserve = 0.0
    room = for_max = terms.soc_high
    for step in range(len(commitments) - 1, -1, -1):
        span = packed.spans[step, commitments[step]]
        for_load = clip(for_load, terms.soc_limit, terms.soc_high)
        for_reserve = clip(for_reserve, packed.steps[step].soc_floor, terms.soc_max)
        room = min(room, terms.soc_high, taper_top_soc(model, span.high_kw))
        for_max = min(for_max, room, terms.soc_max)
        work[step].need = max(for_load, min(for_reserve, for_max)) if eager else for_load
        work[step].room = max(for_max if eager else room, work[step].need)
        for_load -= _max_gain(model, terms.hours, span, for_load)
        for_reserve -= _max_gain(model, terms.hours, span, for_reserve)
        room, for_max = room - span.min_gain, for_max - span.min_gain


@inlined
def _max_gain(model: BatteryModel, hours: float, span: Record, end: float) -> float:
    """The most SOC that a step can gain if it ends at this SOC."""
    taken_kw = taper_kw(model, end)
    if -span.low_kw <= taken_kw:
        return float(span.max_gain)
    return soc_after(model, 0.0, -taken_kw, hours)


@helper
def _go_forward(
    packed: Packed, commitments: Whole, battery_kw: Floats, eager: bool, work: Records, holds: Whole
) -> tuple[float, bool]:
    """Move each power just enough to stay between need and room. Returns the score, and whether a limit was reached."""
    terms, hours = packed.terms, packed.terms.hours
    soc, fuel, total, strained = terms.soc, terms.fuel_litres, 0.0, False
    before = _begin(packed, holds)
    for step in range(len(commitments)):
        row, done = packed.steps[step], work[step]
        run = _allowed(packed.gensets, before, holds, commitments[step])
        for index in range(len(packed.gensets) if eager else 0):
            if not run >> index & 1 and _falls_short(packed, step, run, soc):
                run = _allowed(packed.gensets, before, holds, run | 1 << index)
        one, max_kw = packed.commitments[run], packed.commitments[run].rated_kw
        if run and fuel < one.max_litres:
            machine = Machine(packed.curves[run], one.min_kw, one.rated_kw, one.max_litres / hours)
            max_kw, strained = sustained_kw(machine, fuel, hours), True
            run = run if max_kw else 0
        span = packed.spans[step, run]
        low_kw = clip(span.net_kw - max_kw, span.low_kw, span.high_kw)
        power_kw = clip(battery_kw[step], low_kw, span.high_kw) if run else low_kw
        power_kw, soc = _within(
            packed.model, terms, soc, power_kw, low_kw, span.high_kw, done.need, done.room
        )
        cost, litres, done.shed_kw, underload_kw = step_cost(packed, row, span, power_kw, max_kw)
        total += cost + band_cost(terms, row.soc_floor, soc)
        total += packed.commitments[run & ~before].start_cost
        underloaded = underload_kw > KW_ROUNDING * terms.rated_kw
        done.breach = done.shed_kw > 0 or underloaded or soc < terms.soc_limit - SOC_ROUNDING
        done.commitment, done.battery_kw, done.soc = run, power_kw, soc
        fuel, strained = fuel - litres, strained or done.breach
        before = _count_down(packed.gensets, before, holds, run)
    return total + terms.end_price * (terms.soc - soc), strained


@inlined
def _falls_short(packed: Packed, step: int, commitment: int, soc: float) -> bool:
    """Whether these gensets flat out would leave the battery over its rating or under its limit."""
    span = packed.spans[step, commitment]
    over_kw = span.net_kw - packed.commitments[commitment].rated_kw - packed.model.rated_kw
    return bool(over_kw > 0 or soc + span.max_gain < packed.terms.soc_limit - SOC_ROUNDING)


@helper
def _begin(packed: Packed, holds: Whole) -> int:
    """Set `holds` as they are before the first step, and return that commitment."""
    commitment = 0
    for index, genset in enumerate(packed.gensets):
        holds[index] = genset.hold_steps
        commitment |= genset.on << index
    return commitment


@inlined
def _allowed(gensets: Records, before: int, holds: Whole, wanted: int) -> int:
    """Return the nearest commitment to `wanted` that may follow `before`."""
    commitment = 0
    for index in range(len(gensets)):
        one, bit = gensets[index], 1 << index
        commitment |= bit * runs(
            wanted & bit > 0, before & bit > 0, holds[index], one.available, one.must_run
        )
    return commitment


@inlined
def _count_down(gensets: Records, before: int, holds: Whole, commitment: int) -> int:
    """Move `holds` on by a step in which `commitment` followed `before`, and return `commitment`."""
    for index in range(len(gensets)):
        one, bit = gensets[index], 1 << index
        holds[index] = hold_after(
            commitment & bit > 0, before & bit > 0, holds[index], one.up_steps, one.down_steps
        )
    return commitment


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
