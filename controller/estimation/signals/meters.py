"""How each power meter has been moving: by how much of late, and whether it has stopped."""

import math
from dataclasses import dataclass, field

from controller import tuning

Powers = tuple[float | None, ...]


@dataclass(slots=True)
class MeterMotion:
    """Follows all the meters' readings, which are always given in one order."""

    recent_kw: list[Powers] = field(default_factory=list)
    """The last three."""
    changed_s: list[float] = field(default_factory=list)
    changes: list[int] = field(default_factory=list)
    rest_s: list[float] = field(default_factory=list)
    """For each, about the longest that it has lately gone without a change."""

    def update(self, time_s: float, powers_kw: Powers) -> None:
        if not self.recent_kw:
            count = len(powers_kw)
            self.changed_s, self.changes, self.rest_s = [time_s] * count, [0] * count, [0.0] * count
        elif powers_kw != (before_kw := self.recent_kw[-1]):
            for n, kw in enumerate(powers_kw):
                if kw != before_kw[n]:
                    rest_s = time_s - self.changed_s[n] if before_kw[n] else 0.0
                    self.rest_s[n] = max(rest_s, tuning.REST_KEPT_SHARE * self.rest_s[n])
                    self.changed_s[n] = time_s
                    self.changes[n] += 1
        self.recent_kw = [*self.recent_kw[-2:], powers_kw]

    def stopped(self) -> list[int]:
        """Those that show some power, and have stood still for far longer than they used to, while others moved."""
        time_s = max(self.changed_s)
        return [
            n
            for n, kw in enumerate(self.recent_kw[-1])
            if kw
            and self.changes[n] >= tuning.LIVELY_CHANGES
            and time_s - self.changed_s[n] > tuning.STOPPED_FACTOR * (self.rest_s[n] or math.inf)
        ]

    @property
    def skew_kw(self) -> float:
        """How far they may disagree for being read a moment apart.

        A true step moves two meters or more, of which one may show it late. A wrong signal moves alone.
        """
        known = ([kw for kw in each if kw is not None] for each in zip(*self.recent_kw, strict=True))
        moves_kw = [max(each) - min(each) for each in known if each]
        return sum(moves_kw) - max(moves_kw, default=0.0)


@dataclass(slots=True)
class Refresh:
    """How often some readings are renewed. Devices may do so less often than they are polled."""

    changed_s: float = -math.inf
    interval_s: float = math.inf
    """The shortest time that there has been between two changes."""

    missed: bool = False
    """Whether they have stood still since, in a tick in which they must have moved."""
    late_s: float = 0.0
    """The longest for which they have done so, and then moved on."""

    def note_change(self, time_s: float) -> None:
        gap_s = time_s - self.changed_s
        if self.missed and gap_s < tuning.STOPPED_FACTOR * tuning.MAX_REFRESH_S:
            self.late_s = max(self.late_s, gap_s)
        self.interval_s, self.changed_s, self.missed = min(self.interval_s, gap_s), time_s, False

    def lag_s(self, tick_s: float) -> float:
        """How much older than a tick they may be."""
        is_slow = tuning.MISSED_TICK_FACTOR * tick_s < self.interval_s < math.inf
        return min(max(self.interval_s if is_slow else 0.0, self.late_s), tuning.MAX_REFRESH_S)

    def is_old(self, time_s: float, tick_s: float) -> bool:
        """Whether they are the last tick's over again, and so are no news."""
        lag_s = tuning.MAX_REFRESH_S if self.missed else self.lag_s(tick_s)
        return 0 < time_s - self.changed_s < tuning.STOPPED_FACTOR * lag_s
