"""Takes the meters' noise out of the powers that setpoints follow. A real step passes at once."""

import math
from dataclasses import dataclass, field

from controller import tuning
from controller.estimation.estimator import Estimate


@dataclass(slots=True)
class NoiseFilter:
    """Averages the readings that lie within their own noise of the mean. With no noise, it changes nothing."""

    mean_kw: float = 0.0
    read_kw: float = 0.0
    change_kw: float = 0.0
    noise_kw: float = 0.0
    """How far the readings usually turn back from one to the next. A step or a ramp does not turn back."""
    readings: int = 0

    def update(self, read_kw: float, tick_s: float, max_noise_kw: float) -> float:
        """Take a reading, and return the power to go by."""
        change_kw = read_kw - self.read_kw
        turn_kw = (
            min(abs(change_kw), abs(self.change_kw), max_noise_kw) if change_kw * self.change_kw < 0 else 0.0
        )
        self.readings = min(self.readings + 1, tuning.NOISE_READINGS)
        self.noise_kw += (turn_kw - self.noise_kw) / self.readings
        self.read_kw, self.change_kw = read_kw, change_kw
        if abs(read_kw - self.mean_kw) < min(tuning.NOISE_FACTOR * self.noise_kw, max_noise_kw):
            self.mean_kw += (read_kw - self.mean_kw) * -math.expm1(-tick_s / tuning.SMOOTHING_S)
        else:
            self.mean_kw = read_kw
        return self.mean_kw


@dataclass(slots=True)
class Smoothing:
    """A filter for the demand, one for the losses, and one for each renewable, whose limits are shared by power."""

    demand: NoiseFilter = field(default_factory=NoiseFilter)
    loss: NoiseFilter = field(default_factory=NoiseFilter)
    renewables: list[NoiseFilter] = field(default_factory=list)

    def update(self, estimate: Estimate, tick_s: float) -> None:
        """Smooth one tick's estimate, in place."""
        demand_kw, renewable_kw, share = estimate.demand_kw, estimate.renewable_kw, tuning.METER_NOISE_SHARE
        # Losses are a difference of readings, and most of its noise is hidden by their stopping at zero.
        self.loss.noise_kw = max(self.loss.noise_kw, self.demand.noise_kw)
        estimate.loss_kw = self.loss.update(estimate.loss_kw, tick_s, share * demand_kw)
        if (kw := self.demand.update(demand_kw, tick_s, share * demand_kw)) != demand_kw:
            estimate.demand_kw, estimate.loads_kw = kw, [one * kw / demand_kw for one in estimate.loads_kw]
        self.renewables = self.renewables or [NoiseFilter() for _ in estimate.renewables_kw]
        each = zip(self.renewables, estimate.renewables_kw, strict=True)
        estimate.renewables_kw = [one.update(kw, tick_s, share * kw) for one, kw in each]
        if (kw := sum(estimate.renewables_kw)) != renewable_kw:
            is_hidden = estimate.available_kw > renewable_kw
            estimate.renewable_kw = kw
            estimate.available_kw = max(estimate.available_kw, kw) if is_hidden else kw
