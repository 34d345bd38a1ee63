"""Tells a bit that flickers from a unit that trips. A bit that steadily says unavailable is always believed."""

import math
from dataclasses import dataclass

from controller import tuning


@dataclass(slots=True)
class AvailabilityWatch:
    """Follows the bit by which one unit says that it can be counted on."""

    false_s: float = math.inf
    """Since when it has been false, if the unit has gone on as before all that time."""
    readings: int = 0
    blips: int = 0
    blip_s: float = -math.inf

    @property
    def doubted(self) -> bool:
        return self.blips >= tuning.DOUBTED_BLIPS

    def update(self, time_s: float, available: bool | None, *, at_work: bool, stopped: bool) -> bool | None:
        """Return what to believe.

        A unit that is `at_work`, giving or taking power, is given a moment for its bit to come back. One that has
        just `stopped` doing so has really tripped.
        """
        if available is False:
            if not self.readings:
                self.false_s = time_s
            self.readings += 1
            if stopped:
                self.false_s = math.inf
            waited_s = time_s - self.false_s
            is_steady = waited_s >= tuning.BLIP_S and self.readings > tuning.BLIP_READINGS
            if self.doubted and time_s - self.blip_s < tuning.TRUST_S and not stopped:
                return None
            return None if at_work and not (is_steady or waited_s >= tuning.MAX_BLIP_S) else False
        if self.readings and 0 <= time_s - self.false_s < tuning.TRUST_S:
            self.blips, self.blip_s = self.blips + 1, time_s
        elif time_s - self.blip_s >= tuning.TRUST_S:
            self.blips = 0
        self.readings = 0
        return available
