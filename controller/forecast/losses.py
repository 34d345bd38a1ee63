"""Which renewables have been lost, as their readings show, and what is left of a forecast without them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller import tuning
from microgrid.arrays import Floats
from microgrid.site import Site
from microgrid.units import Renewable


@dataclass(slots=True)
class RenewableStatus:
    """Tells a trip from the weather, which fades out by degrees and in daylight always leaves something."""

    recent_kw: float = 0.0
    """Its highest output of the last few minutes."""
    fell: bool = False
    """Whether it went to nothing at a stroke."""
    idle_s: float = 0.0
    """For how long it has given nothing, though free to. `missed_s` is the part in which something was due."""
    missed_s: float = 0.0
    lost_s: float | None = None
    """Since when it has not been expected back."""

    def update(
        self,
        unit: Renewable,
        time_s: float,
        seconds: float,
        power_kw: float,
        due_kw: Callable[[Renewable], float],
    ) -> None:
        """Take a reading. `due_kw` gives what it should be giving, or NaN if that is not known."""
        recent_kw = self.recent_kw
        self.recent_kw = max(recent_kw * math.exp(-seconds / tuning.TRIP_FALL_S), power_kw)
        if power_kw > tuning.NO_OUTPUT_SHARE * unit.rated_kw:
            self.fell, self.idle_s, self.missed_s, self.lost_s = False, 0.0, 0.0, None
        elif self.lost_s is None:
            plain_kw, short_kw = tuning.PLAIN_OUTPUT_SHARE * unit.rated_kw, due_kw(unit)
            self.fell |= recent_kw >= plain_kw
            self.idle_s += seconds
            if short_kw < tuning.DUE_OUTPUT_SHARE * unit.rated_kw:
                self.fell = False
                return
            self.missed_s += seconds if short_kw >= plain_kw else 0.0
            if (
                (self.fell and self.idle_s >= tuning.TRIP_FALL_S)
                or (unit.kind == "pv" and self.missed_s >= tuning.DARK_DAY_S)
                or self.idle_s >= 3600 * (tuning.DARK_HOURS if unit.kind == "pv" else tuning.CALM_HOURS)
            ):
                self.lost_s = time_s


def without_lost(site: Site, lost: Sequence[float | None], power_kw: Floats, usual_day_kw: Floats) -> Floats:
    """What is left of the renewables' joint power.

    Args:
        lost: For each that is lost, the share of that power's history which was already without it.
        usual_day_kw: Its lowest third, when there is no sun, is taken for the part of all that is not PV.
    """
    left = {}
    for is_pv in {unit.kind == "pv" for unit in site.renewables if unit.rated_kw}:
        kind = [
            (one.rated_kw, gone)
            for one, gone in zip(site.renewables, lost, strict=True)
            if (one.kind == "pv") == is_pv
        ]
        left_kw = sum(kw for kw, gone in kind if gone is None)
        left[is_pv] = left_kw and left_kw / sum(kw * (1 - (gone or 0.0)) for kw, gone in kind)
    known_kw = np.sort(usual_day_kw[~np.isnan(usual_day_kw)])
    if len(left) == 1:
        return power_kw * left.popitem()[1]
    if len(known_kw) < tuning.KNOWN_DAY_SHARE * len(usual_day_kw):
        return power_kw * min(left.values())
    others_kw = np.minimum(power_kw, known_kw[: max(len(known_kw) // 3, 1)].mean())
    return np.asarray(left[False] * others_kw + left[True] * (power_kw - others_kw))
