"""Follows a schedule from tick to tick."""

import math

from controller.estimation.estimator import Estimate
from controller.forecast.net_load import NetLoad
from controller.guard.timers import FleetTimers, GensetTimers
from controller.planning.evaluate import Schedule
from controller.planning.rules.rule import Intent
from microgrid.fleet import Lineup

# A miss by this share of the genset's rating, or by this much SOC, calls for a new plan at once.
_POWER_MISS, _SOC_MISS = 0.2, 0.05


class Course:
    """A schedule, read by the clock.

    It is `trusted` if its planner prices the reserve on the true battery, and so gives it up only where it must.
    """

    def __init__(self, schedule: Schedule, *, trusted: bool) -> None:
        self.schedule, self.trusted = schedule, trusted
        self._net = NetLoad(schedule.start_s, schedule.step_s, schedule.load_kw - schedule.pv_available_kw)
        self._soc: list[float] = [schedule.soc_start, *schedule.soc.tolist()]
        self._range = (
            [] if schedule.soc_range is None else list(zip(*schedule.soc_range.tolist(), strict=True))
        )

    def soc_at(self, time_s: float) -> float:
        """Where it expects the SOC to be. Outside the schedule, as at its nearer end."""
        steps = min(max((time_s - self.schedule.start_s) / self.schedule.step_s, 0.0), len(self._net.kw))
        step = min(int(steps), len(self._net.kw) - 1)
        return self._soc[step] + (steps - step) * (self._soc[step + 1] - self._soc[step])

    def intended_soc(self, time_s: float) -> float:
        """Where it means the SOC to be, which the guard lets pass even if that is under the reserve."""
        return self.soc_at(time_s)

    def soc_range_at(self, time_s: float) -> tuple[float, float] | None:
        """The low and the high end of what a policy expects of the step that holds this time."""
        step = self._net.step_at(time_s - 0.01) if self._range else None
        return None if step is None else self._range[step]

    def track(self, estimate: Estimate, fleet: FleetTimers) -> Intent | None:
        """Hold the genset at its planned output, so that the battery absorbs what the forecast missed.

        A start is asked for early by its delay. None means that the schedule has run out.
        """
        schedule, step = self.schedule, self._net.step_at(estimate.time_s)
        if step is None:
            return None
        timers, lineup, coming = fleet.lead, None, None
        if len(fleet.each) > 1:
            lineup, coming = (
                tuple(schedule.gensets_on[:, step].tolist()),
                self._coming(estimate.time_s, step, fleet),
            )
        # Sun that the plan spills short of a full battery is room kept for the genset's minimum load.
        spills = self.trusted and schedule.pv_kw[step] < 0.99 * schedule.pv_available_kw[step]
        charge_kw = (
            max(-float(schedule.battery_kw[step]), 0.0)
            if spills and self._needs_room(step, timers)
            else math.inf
        )
        if not (schedule.genset_on[step] or timers.on):
            step = self._net.step_at(estimate.time_s + timers.lead_s) or step
        # The inverter is at its worst on a trickle, so where the plan rests the battery, the genset follows the load.
        resting = abs(schedule.battery_kw[step]) < 0.01 * schedule.genset_kw[step]
        genset_kw = estimate.net_kw if resting else float(schedule.genset_kw[step])
        return Intent(
            run=any(lineup + coming) if lineup and coming else bool(schedule.genset_on[step]),
            lineup=lineup,
            coming=coming,
            genset_kw=genset_kw,
            course=self,
            foreseen=self._net,
            charge_kw=charge_kw,
        )

    def _coming(self, now_s: float, step: int, fleet: FleetTimers) -> Lineup:
        """The sets that must be asked now if they are to be on the bus for a later step."""
        return tuple(
            bool(not (on[step] or timers.on) and on[self._net.step_at(now_s + timers.notice_s) or step])
            for on, timers in zip(self.schedule.gensets_on, fleet.each, strict=True)
        )

    def _needs_room(self, step: int, timers: GensetTimers) -> bool:
        """Whether the genset is to run within its up time from here, under a load that is less than its minimum."""
        soon = slice(step, step + 1 + int(60 * timers.genset.min_up_minutes / self.schedule.step_s))
        return bool(
            (self.schedule.genset_on[soon] & (self.schedule.load_kw[soon] < timers.genset.min_kw)).any()
        )

    def surprised(self, estimate: Estimate, fleet: FleetTimers) -> bool:
        """Whether the site has left the schedule so far that it is worth planning again now."""
        schedule, step = self.schedule, self._net.step_at(estimate.time_s)
        if step is None:
            return True
        for on, timers in zip(schedule.gensets_on, fleet.each, strict=True):
            soon = len(fleet.each) > 1 and on[self._net.step_at(estimate.time_s + timers.notice_s) or step]
            unplanned = timers.on and not (on[step] or soon) and timers.since_s > schedule.start_s
            if unplanned and timers.held(estimate.time_s):
                return True
        if abs(estimate.net_kw - self._net.kw[step]) > _POWER_MISS * fleet.lead.genset.rated_kw:
            return True
        before, after = self._soc[step], self._soc[step + 1]
        return (
            step > 0
            and not min(before, after) - _SOC_MISS <= estimate.soc.low <= max(before, after) + _SOC_MISS
        )
