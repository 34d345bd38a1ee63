"""Each load's demand, worked out from the part of it that is being served."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller import tuning
from microgrid.balance import share_out
from microgrid.step import clip


@dataclass(slots=True)
class DemandEstimator:
    """Keeps each load's last figure for as long as the readings allow it.

    Dividing by the share served would be wrong until a shed takes effect, and each wrong figure would shed more.
    """

    loads_kw: Sequence[float]
    total_kw: float
    obeyed: list[bool]
    """For each load, whether its shedding has shown on the meter."""
    recent: list[tuple[float, tuple[float, ...]]] = field(default_factory=list)
    """The times and the shares of the commands to shed that a reading may still show."""

    @classmethod
    def of(cls, loads_kw: Sequence[float]) -> "DemandEstimator":
        """One that begins from these figures. Any shedding that it finds has long been carried out."""
        return cls(loads_kw, sum(loads_kw), [True] * len(loads_kw))

    def update(
        self,
        time_s: float,
        served_kw: float,
        metered_kw: Sequence[float | None],
        shed: tuple[float, ...],
        typical_kw: Sequence[float],
    ) -> None:
        """Take the site's meter, each load's own, and the share of each that was last told to go off.

        Loads with no meter of their own share what the site's meter leaves, in proportion to `typical_kw`.
        """
        recent = self.recent
        if recent and recent[-1][1] == shed:
            recent.pop()
        recent.append((time_s, shed))
        while not time_s - tuning.SHED_LAG_S < recent[0][0] <= time_s:
            del recent[0]
        if (
            len(recent) == 1 and not any(shed) and metered_kw.count(None) == len(shed)
        ):  # as in nearly every tick
            if served_kw != self.total_kw or not served_kw:
                self.total_kw, self.loads_kw = served_kw, share_out(served_kw, typical_kw)
            self.obeyed = [False] * len(shed)
            return
        behind_meters = [([index], max(kw, 0.0)) for index, kw in enumerate(metered_kw) if kw is not None]
        if unmetered := [index for index, kw in enumerate(metered_kw) if kw is None]:
            behind_meters.append((unmetered, max(served_kw - sum(kw for _, kw in behind_meters), 0.0)))
        loads_kw = list(self.loads_kw)
        for indices, kw in behind_meters:
            weights = share_out(1.0, [typical_kw[index] for index in indices])
            demand_kw = self._update_meter(indices, weights, kw)
            for index, weight in zip(indices, weights, strict=True):
                loads_kw[index] = demand_kw * weight
        self.loads_kw, self.total_kw = loads_kw, sum(loads_kw)

    def _update_meter(self, indices: Sequence[int], weights: Sequence[float], served_kw: float) -> float:
        """Note whether the loads behind one meter have obeyed, and return their demand."""
        shares = [
            sum(weight * shed[index] for index, weight in zip(indices, weights, strict=True))
            for _, shed in self.recent
        ]
        most, last_kw = max(shares), sum(self.loads_kw[index] for index in indices)
        obeyed = most > 0 and (self.obeyed[indices[0]] or served_kw < last_kw * (1 - most / 2))
        for index in indices:
            self.obeyed[index] = obeyed
        least = min(shares) if obeyed else 0.0
        low_kw = served_kw / (1 - least) if least < 1 - tuning.MIN_SERVED_SHARE else served_kw
        high_kw = served_kw / (1 - most) if most < 1 - tuning.MIN_SERVED_SHARE else math.inf
        return clip(last_kw, low_kw, high_kw)
