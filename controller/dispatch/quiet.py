"""The hours of the day in which the genset should not be heard."""

from datetime import UTC, datetime, time, tzinfo

import numpy as np

from controller.tuning import TIME_TOLERANCE_S
from microgrid.arrays import Flags


class QuietHours:
    """From one time of day to another on the site's clock, over midnight if need be."""

    def __init__(self, hours: tuple[time, time], zone: tzinfo | None) -> None:
        self._begin, self._end = (one.replace(tzinfo=None) for one in hours)
        self._zone = zone or UTC

    def at(self, time_s: float) -> bool:
        """Whether it is quiet at this moment."""
        now = datetime.fromtimestamp(time_s + TIME_TOLERANCE_S, self._zone).time()
        return (
            self._begin <= now < self._end if self._begin < self._end else not self._end <= now < self._begin
        )

    def steps(self, start_s: float, step_s: float, count: int) -> Flags:
        """The steps that begin or end in the quiet."""
        begins_s = (start_s + step_s * np.arange(count)).tolist()
        return np.array([self.at(begin_s) or self.at(begin_s + step_s - 1) for begin_s in begins_s], bool)
