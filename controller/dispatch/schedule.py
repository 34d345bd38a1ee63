"""Follows a schedule from tick to tick."""

import math

import numpy as np

from controller import tuning
from controller.estimation.estimator import Estimate
from controller.forecast.net_load import NetLoad
from controller.modes.genset import GensetMachine, GensetMachines
from controller.planning.evaluate import Schedule
from controller.request import Request
from microgrid.units import Genset


class ActiveSchedule:
    """A schedule, read by the clock.

    It is `trusted` if its planner prices the reserve on the true battery, and so gives it up only where it must.
    """

    def __init__(self, schedule: Schedule, *, trusted: bool) -> None:
        self.schedule, self.trusted = schedule, trusted
        self._net = NetLoad(
            schedule.start_s, schedule.step_s, (schedule.load_kw - schedule.pv_available_kw).tolist()
        )
        self._soc: list[float] = [schedule.soc_start, *schedule.soc.tolist()]
        self._on: list[list[bool]] = schedule.gensets_on.tolist()
        self._min_load_kw = float(schedule.load_kw.min())

    def soc_at(self, time_s: float) -> float:
        """Where it expects the SOC to be. Outside the schedule, as at its nearer end."""
        steps = min(max((time_s - self.schedule.start_s) / self.schedule.step_s, 0.0), len(self._net.kw))
        step = min(int(steps), len(self._net.kw) - 1)
        return self._soc[step] + (steps - step) * (self._soc[step + 1] - self._soc[step])

    def soc_range_at(self, time_s: float) -> list[float] | None:
        """The low and the high end of what a policy expects of the step that ends at or after this time."""
        if self.schedule.soc_range is None or (step := self._net.step_at(time_s - 0.01)) is None:
            return None
        return list(self.schedule.soc_range[:, step].tolist())

    def track(self, estimate: Estimate, gensets: GensetMachines) -> Request | None:
        """Hold the gensets at their planned output, so that the battery absorbs what the forecast missed.

        A start is asked for early by its delay. None means that the schedule has run out.
        """
        schedule, now_s, binding = self.schedule, estimate.time_s, gensets.binding
        if (step := self._net.step_at(now_s)) is None:
            return None
        commitment = tuple([on[step] for on in self._on])
        each = zip(self._on, gensets.each, strict=True)
        coming = tuple([not (on[step] or one.on) and on[self._step_asked(one, step)] for on, one in each])
        # Sun that the plan spills short of a full battery is room kept for the genset's minimum load.
        spills = schedule.pv_kw[step] < (1 - tuning.NEGLIGIBLE_SHARE) * schedule.pv_available_kw[step]
        keeps_room = spills and self._needs_room(step, binding.genset)
        charge_kw = -float(schedule.battery_kw[step]) if keeps_room else math.inf
        if not (True in commitment or binding.on):
            step = self._net.step_at(now_s + binding.lead_s) or step
        # The inverter is at its worst on a trickle, so where the plan idles the battery, the genset follows the load.
        idles = abs(schedule.battery_kw[step]) < tuning.NEGLIGIBLE_SHARE * schedule.genset_kw[step]
        genset_kw = float(schedule.genset_kw[step])
        if idles:  # unless that trickle is making room
            genset_kw = (
                min(genset_kw, estimate.net_kw) if self._needs_room(step, binding.genset) else estimate.net_kw
            )
        run, intended_soc = True in commitment + coming, self.soc_at if self.trusted else None
        return Request(commitment, genset_kw, coming, run, charge_kw, self._net, True, intended_soc)

    def _step_asked(self, one: GensetMachine, step: int) -> int:
        """The step for which a genset must be asked now. One that may relieve another must be there for all of it."""
        return self._net.step_at(one.now_s + (one.notice_s if len(self._on) > 1 else one.lead_s)) or step

    def _needs_room(self, step: int, genset: Genset) -> bool:
        """Whether a run that is under way, or due within the up time, is to meet less than the minimum load."""
        if not self.trusted or genset.min_kw <= self._min_load_kw:
            return False
        on, load_kw = self.schedule.genset_on, self.schedule.load_kw
        end = min(step + 1 + int(60 * genset.min_up_minutes / self.schedule.step_s), len(on))
        end += int(np.append(on[end - 1 :], False).argmin())
        return bool((on[step:end] & (load_kw[step:end] < genset.min_kw)).any())

    def surprised(self, estimate: Estimate, gensets: GensetMachines) -> bool:
        """Whether the site has left the schedule so far that it is worth planning again now."""
        if (step := self._net.step_at(estimate.time_s)) is None:
            return True
        for on, one in zip(self._on, gensets.each, strict=True):
            started = one.on and one.status.since_s > self.schedule.start_s and one.held
            if started and not (on[step] or on[self._step_asked(one, step)]):
                return True
        if (
            abs(estimate.net_kw - self._net.kw[step])
            > tuning.SURPRISE_POWER_SHARE * gensets.binding.genset.rated_kw
        ):
            return True
        low, high = sorted(self._soc[step : step + 2])
        return step > 0 and not low - tuning.SURPRISE_SOC <= estimate.soc.low <= high + tuning.SURPRISE_SOC
