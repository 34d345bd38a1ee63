"""Holding a file against the sun: whether its light is early or late, and which key mends that."""

from dataclasses import dataclass
from datetime import datetime
from itertools import product

import numpy as np

from scenarios.profiles.cells.zones import fixed, zone_name
from scenarios.profiles.log import FileLog
from scenarios.profiles.profile import Steps, duration
from scenarios.profiles.source import SHARE_BEFORE, FileSource, Location, Stamping
from scenarios.profiles.times.sun import Lateness, find_lateness, zero_at_night
from scenarios.profiles.times.timeline import TimedRows

_NAMED_FROM_MINUTES = 20
_CLOSE_MINUTES = 12
_ZONE_HOURS = (*range(-12, 15), -3.5, 3.5, 4.5, 5.5, 6.5, 9.5)


@dataclass(frozen=True)
class SunCheck:
    """The sun at `position`, beside a file whose times are `shift_s` short of that place's."""

    position: Location
    shift_s: float
    line: TimedRows
    step_s: float

    def check(self, steps: Steps, source: FileSource, log: FileLog) -> tuple[Steps, bool]:
        """Give the steps, with the night's gaps zero if the light is on time, and whether it is early or late."""
        late = find_lateness(steps.later(self.shift_s), self.position, instants=self.line.stamps == "instant")
        if late is None or _warn_of_lateness(late, self.line, self.step_s, self.position, source, log):
            return steps, late is not None
        lit = self._dark_at_night(steps)
        if (dark_s := steps.gap_s - lit.gap_s) > 1:
            log.note(f"{duration(dark_s)} of gaps lie in the night, and are zero")
        return lit, False

    def through_the_last_step(self, steps: Steps) -> Steps:
        """Add a step of night, since rows that lie around or before their stamps stop short of the last midnight."""
        if self.line.stamps == "start" or self.line.typical or steps.values[-1] != 0:
            return steps
        after = Steps(steps.edges_s[-1] + np.array([0, self.step_s]), np.array([np.nan]))
        if self._dark_at_night(after).gap_s:
            return steps
        return Steps(np.append(steps.edges_s, after.edges_s[-1]), np.append(steps.values, 0.0))

    def _dark_at_night(self, steps: Steps) -> Steps:
        return zero_at_night(steps.later(self.shift_s), self.position).later(-self.shift_s)


def _warn_of_lateness(
    late: Lateness, line: TimedRows, step_s: float, position: Location, source: FileSource, log: FileLog
) -> bool:
    """Note a shift of 20 minutes or more, all year or in one season, and tell whether there is one."""
    where = f"the sun at {position.latitude:g}, {position.longitude:g}"
    if months := _later_months(late):
        remedy = f"Name the zone that it keeps with {log.key('timezone')}"
        if len(_offsets_s(line)) > 1:
            winter = zone_name(fixed(min(_offsets_s(line))))
            remedy = f"Set {log.key('timezone', winter)}"
        if line.zone_is_certain or line.typical:
            remedy = "Export it again in UTC"
        log.note(
            f"against {where}, the light comes about an hour later in {len(months)} of {len(late.minutes_by_month)} "
            f"months, the first {months[0][0]}-{months[0][1]:02}: the file's clock and its zone differ about summer "
            f"time. {remedy}"
        )
        return True
    if abs(late.minutes) < _NAMED_FROM_MINUTES or not late.is_sure:
        return False
    other = f"the place or {log.key('file_start')}" if source.file_start else "the place"
    log.note(
        f"the light comes {abs(late.minutes):.0f} min {'after' if late.minutes > 0 else 'before'} {where}. "
        f"Unless {other} is wrong, set {_remedy(late.minutes, line, step_s, position, source, log)}"
    )
    return True


def _later_months(late: Lateness) -> list[tuple[int, int]]:
    """Find the months that are an hour later than the rest, if the year falls into two such parts."""
    minutes = np.array([*late.minutes_by_month.values()])
    if len(minutes) < 2:
        return []
    later = minutes > (minutes.min() + minutes.max()) / 2
    if not later.any() or np.median(minutes[later]) - np.median(minutes[~later]) < 45:
        return []
    return [month for month, is_later in zip(late.minutes_by_month, later, strict=True) if is_later]


def _offsets_s(line: TimedRows) -> set[float]:
    """Give the offsets that the zone has while the file lasts."""
    moments = (
        datetime.fromtimestamp(s, line.zone) for s in np.linspace(line.times_s[0], line.times_s[-1], 50)
    )
    return {offset.total_seconds() for moment in moments if (offset := moment.utcoffset()) is not None}


def _remedy(
    minutes: float, line: TimedRows, step_s: float, position: Location, source: FileSource, log: FileLog
) -> str:
    """Name the zone or the meaning of a stamp that would put the light right, or failing those a plain shift."""
    offsets_s = _offsets_s(line)
    hours = max(offsets_s) / 3600
    zones: list[float | None] = [None] if line.zone_known else []
    if not line.zone_is_certain and len(offsets_s) == 1:
        # A file keeps UTC, or a clock that is somewhere near its own sun's.
        near = [each for each in _ZONE_HOURS if abs((each - position.longitude / 15 + 12) % 24 - 12) < 2.6]
        zones += [0, *sorted(near, key=lambda each: (each % 1, abs(each - position.longitude / 15)))]
    stampings: list[Stamping | None] = [None]
    if not (source.cumulative or source.row_minutes or (line.stamps_stated and source.stamps is None)):
        stampings += ["start", "middle", "end"]

    def left_minutes(zone: float | None, stamps: Stamping | None) -> float:
        earlier_s = 0 if zone is None else (zone - hours) * 3600
        earlier_s += (SHARE_BEFORE[stamps or line.stamps] - SHARE_BEFORE[line.stamps]) * step_s
        return abs((minutes - earlier_s / 60 + 720) % 1440 - 720)

    # A zone on the half hour is rarer than a stamp in the middle of one.
    options = [pair for pair in product(zones or [None], stampings) if left_minutes(*pair) <= _CLOSE_MINUTES]
    if source.shift_minutes or not options:
        total = 5 * round(((source.shift_minutes or 0) - minutes) / 5)
        return log.key("shift_minutes", total if abs(total) <= 1440 else total % 1440)
    zone, stamps = min(options, key=lambda pair: (pair[0] is not None, pair[1] is not None))
    keys = [] if zone is None else [log.key("timezone", zone_name(fixed(zone * 3600)))]
    return " and ".join(keys + ([log.key("stamps", stamps)] if stamps else []))
