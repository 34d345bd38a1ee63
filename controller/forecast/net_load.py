"""A forecast of the load less the renewables, read by the clock."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.tuning import TIME_TOLERANCE_S


class NetLoad(NamedTuple):
    """`kw` has a mean for each step from `start_s`."""

    start_s: float
    step_s: float
    kw: list[float]

    def step_at(self, time_s: float) -> int | None:
        """The step that holds this time, or None outside the forecast."""
        step = int((time_s - self.start_s + TIME_TOLERANCE_S) // self.step_s)
        return step if 0 <= step < len(self.kw) else None

    def miss_kw(self, now_s: float, net_kw: float) -> float:
        """By how much a reading is above it."""
        return net_kw - self.kw[self.step_at(now_s) or 0]

    def ahead(self, now_s: float, net_kw: float, hours: float) -> Iterator[tuple[float, float, float]]:
        """What is expected, moved to match `net_kw` now: each interval's kW, its hours and its end.

        It stops with the forecast, which either ends the span or will be replaced long before.
        """
        first = self.step_at(now_s) or 0
        miss_kw, end_s = self.miss_kw(now_s, net_kw), now_s + 3600 * hours
        for step in range(first, len(self.kw)):
            until_s = min(self.start_s + (step + 1) * self.step_s, end_s)
            yield self.kw[step] + miss_kw, (until_s - now_s) / 3600, until_s
            if (now_s := until_s) >= end_s - TIME_TOLERANCE_S:
                return
