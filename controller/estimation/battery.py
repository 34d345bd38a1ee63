"""The battery as it has been found to be: its charge, where it gives out, and how much it really holds."""

import math
from dataclasses import dataclass, field

from controller import tuning
from controller.estimation.fullness import FullnessEstimator
from controller.estimation.soc import SocEstimate, SocEstimator, above_empty
from microgrid.battery import max_discharge_kw
from microgrid.signals import Command, Measurement
from microgrid.units import Battery


@dataclass(slots=True)
class BatteryEstimator:
    """Follows the battery through pictures in which its power is known, if only as a guess."""

    soc: SocEstimator = field(default_factory=SocEstimator)
    fullness: FullnessEstimator = field(default_factory=FullnessEstimator)
    power_kw: float = 0.0
    capacity_share: float = 1.0
    """Of its stated capacity."""
    collapsed_s: float = math.inf
    """When its limit fell as if it were empty. A trip may look the same for a moment."""

    def update(
        self,
        battery: Battery,
        now: Measurement,
        last: Command,
        since_s: float,
        unsure_kw: float,
        *,
        obeyed: bool,
    ) -> SocEstimate:
        """Take a reading, `since_s` after the last. Its power may have been out by `unsure_kw` meanwhile.

        The tick ran between two readings under one setpoint, and any one of the three can mislead. A setpoint that
        is not meant to be `obeyed` is left out.
        """
        before_kw, self.power_kw = self.power_kw, now.battery_kw or 0.0
        min_kw, likely_kw, max_kw = sorted(
            (before_kw, last.battery_kw if obeyed else before_kw, self.power_kw)
        )
        soc = self.soc.update(battery.model, now.soc, likely_kw, max_kw - min_kw + unsure_kw, since_s / 3600)
        if soc is None:
            return SocEstimate(best=battery.soc_start, low=battery.soc_min, high=1.0)
        may_be_empty = (
            before_kw > max(now.discharge_limit_kw or 0.0, _slack_kw(battery)) or self.collapsed_s < math.inf
        )
        if may_be_empty and since_s and self._has_given_out(battery, now, soc.best, since_s):
            self.soc.gave_out()
            soc = self.soc.update(battery.model, now.soc, 0.0, 0.0, 0.0) or soc
        if self.soc.empty_at:
            soc = above_empty(soc, self.soc.empty_at, battery.soc_max)
        if soc.rate_factor > 1 or self.capacity_share < 1:
            share = max(min(1 / self.soc.rate_factors[0], 1.0), tuning.MIN_CAPACITY_SHARE)
            if abs(share - self.capacity_share) > tuning.CAPACITY_STEP_SHARE:
                self.capacity_share = round(float(share), 2)
            soc.rate_factor = max(soc.rate_factor * self.capacity_share, 1.0)
        self.fullness.update(battery, now, last, soc.low)
        return soc

    def _has_given_out(self, battery: Battery, now: Measurement, soc: float, since_s: float) -> bool:
        """Whether, in the lower half of its range, it has been held to far less than its charge should give."""
        limit_kw, is_low = (
            now.discharge_limit_kw,
            battery.soc_lowest < soc < (battery.soc_min + battery.soc_max) / 2,
        )
        if limit_kw is None or now.battery_available is False or now.grid_present or not is_low:
            self.collapsed_s = math.inf
            return False
        due_kw = max_discharge_kw(battery.model, max(soc - self.soc.empty_at, 0.0), 0.0, since_s / 3600)
        has_collapsed, slack_kw = (
            limit_kw < tuning.GIVEN_OUT_SHARE * due_kw,
            _slack_kw(battery),
        )
        if self.collapsed_s == math.inf:
            if has_collapsed and abs(self.power_kw - limit_kw) <= slack_kw:
                self.collapsed_s = now.time_s
            return False
        if not tuning.elapsed(self.collapsed_s, now.time_s, tuning.RESPONSE_S):
            return False
        self.collapsed_s = math.inf
        return self.power_kw <= limit_kw + slack_kw and (has_collapsed or self.power_kw < -slack_kw)


def _slack_kw(battery: Battery) -> float:
    return tuning.TRICKLE_SHARE * battery.rated_kw
