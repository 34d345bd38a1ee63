"""The last four weeks of each load and of the renewables, as means over a plan's steps."""

from dataclasses import dataclass

import numpy as np

from controller.estimation.estimator import Estimate
from microgrid.arrays import Floats

RECENT_DAYS, _RECORD_DAYS = 14, 28
HISTORY_DAYS = _RECORD_DAYS + 1


@dataclass(slots=True)
class History:
    """A row for each load, and a last row for the renewables together. NaN is a gap."""

    step_s: float
    past_kw: Floats
    """Up to the step now under way. It is replaced and never changed, so that it is saved only when it is new."""
    sums_kw: list[float]
    count: int = 0
    slot: int | None = None
    """The number of that step since 1970."""

    @classmethod
    def of(cls, loads: int, step_s: float) -> "History":
        """One that knows nothing."""
        return cls(
            step_s, np.full((loads + 1, HISTORY_DAYS * round(86400 / step_s)), np.nan), [0.0] * (loads + 1)
        )

    @property
    def day_steps(self) -> int:
        return round(86400 / self.step_s)

    @property
    def days(self) -> Floats:
        """The last two weeks, by [row, day, step]. Each day begins at the time of day of the step now under way."""
        return self.past_kw.reshape(len(self.past_kw), HISTORY_DAYS, self.day_steps)[:, -RECENT_DAYS:]

    def record(self, end_s: float) -> Floats:
        """The same for the four weeks up to a time, which is at most a day before the step now under way."""
        end = self.past_kw.shape[1] - max((self.slot or 0) - int(end_s // self.step_s), 0)
        return self.past_kw[:, end - _RECORD_DAYS * self.day_steps : end].reshape(
            -1, _RECORD_DAYS, self.day_steps
        )

    @property
    def peak_load_kw(self) -> float:
        """The highest that the loads together have been of late."""
        return float(
            np.fmax.reduce(self.past_kw[:-1, -RECENT_DAYS * self.day_steps :].sum(axis=0), initial=0.0)
        )

    def remember(self, start_s: float, step_s: float, loads_kw: Floats, renewable_kw: Floats) -> None:
        """Take means over even steps from `start_s`, with a row for each load."""
        if not len(renewable_kw):
            return
        slot = self.advance(start_s + step_s * len(renewable_kw))
        middles_s = (np.arange(-self.past_kw.shape[1], 0) + slot + 0.5) * self.step_s
        steps = ((middles_s - start_s) // step_s).astype(int)
        inside = (steps >= 0) & (steps < len(renewable_kw))
        given = np.vstack([loads_kw, renewable_kw]).astype(float)[:, steps[inside]]
        self.past_kw = self.past_kw.copy()
        self.past_kw[:, inside] = np.where(np.isnan(given), self.past_kw[:, inside], given)

    def update(self, estimate: Estimate) -> None:
        """Take one tick of the step now under way."""
        if not (estimate.missing or estimate.dead_bus):
            for row, kw in enumerate(estimate.loads_kw):
                self.sums_kw[row] += kw
            self.sums_kw[-1] += estimate.available_kw
            self.count += 1

    def advance(self, time_s: float) -> int:
        """Close the open slot if this time lies in a later one. Returns the slot that is then open."""
        slot = int(time_s // self.step_s)
        if self.slot is None:
            self.slot = slot
        elif slot > self.slot:
            kept_kw, past_kw = self.past_kw[:, slot - self.slot :], np.empty_like(self.past_kw)
            kept = kept_kw.shape[1]
            past_kw[:, :kept], past_kw[:, kept:] = kept_kw, np.nan
            if self.count and slot - self.slot <= past_kw.shape[1]:
                past_kw[:, kept] = [kw / self.count for kw in self.sums_kw]
            self.past_kw, self.sums_kw, self.count, self.slot = past_kw, [0.0] * len(past_kw), 0, slot
        return self.slot
