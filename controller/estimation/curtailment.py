"""Tells whether a renewable is held down by its limit, or by the weather."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from controller import tuning
from microgrid.units import Renewable


@dataclass(slots=True)
class Curtailment:
    """An inverter takes time to follow a limit that rises, so each is judged by the lowest that it has had of late."""

    limits: list[tuple[float, int, float]] = field(default_factory=list)
    """Each limit that may still be holding: when it last stood, on which renewable, and the least power at it."""

    def update(
        self,
        time_s: float,
        units: Sequence[Renewable],
        limits_kw: Sequence[float | None],
        powers_kw: Sequence[float],
    ) -> bool:
        """Take the limits that were in force and the powers under them. Return whether any hides more power."""
        if self.limits:
            since_s = time_s - tuning.RESPONSE_S + tuning.TIME_TOLERANCE_S
            self.limits = [
                one for one in self.limits if since_s < one[0] <= time_s and powers_kw[one[1]] >= one[2]
            ]
        for index, limit_kw in enumerate(limits_kw):
            if limit_kw is not None:
                near_kw = tuning.METER_NOISE_SHARE * limit_kw + tuning.AT_LIMIT_SHARE * units[index].rated_kw
                min_kw = limit_kw - near_kw
                if powers_kw[index] >= min_kw:
                    lower = [one for one in self.limits if one[1] != index or one[2] < min_kw]
                    self.limits = [*lower, (time_s, index, min_kw)]
        return bool(self.limits)
