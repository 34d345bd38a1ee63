"""Tells a bit that flickers from a unit that trips. A bit that steadily says unavailable is believed."""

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
    """How often it has lately been false for a moment, and when that last ended."""
    blip_s: float = -math.inf

    @property
    def doubted(self) -> bool:
        return self.blips >= tuning.DOUBTED_BLIPS

    def update(self, time_s: float, available: bool | None, *, at_work: bool, stopped: bool) -> bool | None:
        """Return what to believe.

        A unit that is `at_work`, giving or taking power, is given a moment for its bit to come back, and longer if
        that has done so before. One that has just `stopped` doing so has really tripped.
        """
        is_recent = time_s - self.blip_s < tuning.TRUST_S
        if available is not False:
            if self.readings and (self.doubted or 0 <= time_s - self.false_s < tuning.TRUST_S):
                self.blips, self.blip_s = self.blips + 1, time_s
            elif not is_recent:
                self.blips = 0
            self.readings = 0
            return available
        self.false_s = math.inf if stopped else self.false_s if self.readings else time_s
        self.readings += 1
        if self.false_s == math.inf:
            return False
        if not at_work:
            return None if self.doubted and is_recent else False
        waited_s = time_s - self.false_s
        is_steady = waited_s >= (tuning.BLIP_S if self.readings > tuning.BLIP_READINGS else tuning.MAX_BLIP_S)
        return None if self.doubted or is_recent or not is_steady else False
