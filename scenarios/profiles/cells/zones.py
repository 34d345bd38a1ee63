"""From the wall clock to epoch time, through both clock changes."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.calendar_names import ZONE_HOURS, plain
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Floats, runs

_OFFSET = r"([-+−])\s?(\d\d?)(?::?([0-5]\d))?"
_QUARTER_S = 900  # every zone changes its clocks on a quarter hour
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# One zone for each set of rules in wide use, to recognise a clock change in a file that names no zone.
_RULES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney",
          "Pacific/Auckland", "America/Santiago", "America/Havana", "Atlantic/Azores", "Asia/Jerusalem",
          "Africa/Cairo", "America/Mexico_City", "America/Sao_Paulo", "America/Nuuk")  # fmt: skip


def fixed(offset_s: float) -> tzinfo:
    """Make the zone of a clock that never changes."""
    return timezone(timedelta(seconds=float(offset_s)))


def zone_name(zone: tzinfo) -> str:
    """Spell a zone as the `timezone` key takes it."""
    return re.sub(r"^UTC(?=[-+])", "", str(zone))


def parse_zone(text: str, log: FileLog) -> tzinfo:
    """Read a zone's name in any letter case, or an offset."""
    text = text.strip()
    found = re.fullmatch(rf"(?:utc|gmt)?\s?{_OFFSET}", text, re.IGNORECASE)
    if found and int(found[2]) <= 14:
        return _offset_zone(found)
    names = {name.lower(): name for name in available_timezones()}
    if name := names.get(text.lower().replace(" ", "_")):
        return ZoneInfo(name)
    if (hours := ZONE_HOURS.get(text.lower())) is not None:
        return fixed(hours * 3600)
    names |= {name.lower().rpartition("/")[2]: name for name in sorted(names.values(), reverse=True)}
    nearest = [names[name] for name in get_close_matches(text.lower(), names, n=1)] or ["Pacific/Honolulu"]
    raise log.error(
        f"{quoted(text)} is not a time zone. Give a name or an offset: {log.key('timezone', *nearest, '-10:00')}."
    )


def _offset_zone(found: re.Match[str]) -> tzinfo:
    return fixed((int(found[2]) * 3600 + int(found[3] or 0) * 60) * (1 if found[1] == "+" else -1))


def header_zone(label: str) -> tzinfo | None:
    """Find a zone in the name of the time column: `MST`, `time_utc`, `Time (GMT+1)`, `Europe/Zurich`."""
    found = re.search(rf"(?:utc|gmt)\s?{_OFFSET}", label, re.IGNORECASE)
    if found and int(found[2]) <= 14:
        return _offset_zone(found)
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+", label):
        if name != "Date/Time" and name in available_timezones():
            return ZoneInfo(name)
    words = [word for word in plain(label).split() if word in ZONE_HOURS and word not in ("z", "west", "wet")]
    if {"cet", "mez"} & set(words):  # which in a header covers summer time too
        return ZoneInfo("CET")
    hours = {ZONE_HOURS[word] for word in words}
    return fixed(only * 3600) if len(hours) == 1 and (only := hours.pop()) is not None else None


def standard_time(zone: tzinfo, year: int) -> tzinfo:
    """Give a zone's winter clock, which typical years keep all year."""
    offsets = [datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)]
    return timezone(min(offsets))


def spelled(wall_s: float) -> str:
    """Spell a time on the wall clock."""
    return f"{_EPOCH + timedelta(seconds=float(wall_s)):%Y-%m-%d %H:%M:%S}"


def offsets_around_s(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Give the offsets before and after a change. They differ only in an hour that is skipped or repeated."""

    def at(times_s: Floats, fold: int) -> Floats:
        moments = ((_EPOCH + timedelta(seconds=s)).replace(tzinfo=zone, fold=fold) for s in times_s.tolist())
        return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in moments])

    first_s = wall_s.min() // DAY_S * DAY_S
    day_of = ((wall_s - first_s) / DAY_S).astype(np.intp)
    days = np.flatnonzero(np.bincount(day_of))
    morning, night = np.zeros((2, days[-1] + 1))
    morning[days], night[days] = at(first_s + days * DAY_S - 1, 0), at(first_s + (days + 1) * DAY_S, 1)
    before, after = morning[day_of], morning[day_of]
    changing = (morning != night)[day_of]
    quarters, quarter_of = np.unique(wall_s[changing] // _QUARTER_S * _QUARTER_S, return_inverse=True)
    before[changing], after[changing] = at(quarters, 0)[quarter_of], at(quarters, 1)[quarter_of]
    return before, after


def localize(wall_s: Floats, zone: tzinfo) -> Floats:
    """Convert stamps, oldest first, to epoch seconds. A time that the clocks skipped becomes NaN."""
    before, after = offsets_around_s(wall_s, zone)
    times_s = np.where(before < after, np.nan, wall_s - before)
    repeated = np.flatnonzero(before > after)
    nights = (wall_s[repeated] + DAY_S / 2) // DAY_S
    for night in np.unique(nights):
        rows = repeated[nights == night]
        later = rows[_second_pass(wall_s[rows])]
        times_s[later] = wall_s[later] - after[later]
    return times_s


def _second_pass(wall_s: Floats) -> NDArray[np.bool_]:
    """Tell which rows of a repeated hour came after the clocks went back."""
    back = np.flatnonzero(np.diff(wall_s) < 0)
    if len(back) == 1:
        return np.arange(len(wall_s)) > int(back[0])
    # Hourly, or sorted by the wall clock: of the rows with one stamp, the later half.
    order = np.argsort(wall_s, kind="stable")
    _, first, group, count = np.unique(
        wall_s[order], return_index=True, return_inverse=True, return_counts=True
    )
    second: NDArray[np.bool_] = np.empty(len(wall_s), bool)
    second[order] = np.arange(len(wall_s)) - first[group] >= count[group] / 2
    return second


def find_clock_change(wall_s: Floats, *, skips: bool) -> tuple[int, str] | None:
    """Find a row at which the stamps repeat an hour, or with `skips` jump one, just when some zone's did."""
    steps_s = np.diff(wall_s)
    if not (steps_s > 0).any():
        return None
    step_s = float(np.median(steps_s[steps_s > 0]))
    if step_s > 3600 * 1.1:
        return None
    back = np.abs(steps_s - step_s + 3600) < step_s / 4
    if np.mean(steps_s == 0) < 0.3:
        back |= steps_s == 0
    else:  # several rows a stamp all along
        back &= steps_s != 0
    forward = np.abs(steps_s - step_s - 3600) < step_s / 4
    if step_s < 1500:  # with one row written on the old clock
        forward |= np.abs(steps_s - 3600) < step_s / 4
    forward &= skips
    for mask, sign in ((back, 1), (forward, -1)):
        rows = runs(mask)[:, 0] + 1
        if not len(rows):
            continue
        # A moment inside the hour in question, whether the stamps are starts or ends.
        inside_s = wall_s[rows] + 1 if sign > 0 else wall_s[rows - 1] + step_s + min(step_s / 4, 60)
        for name in _RULES:
            before, after = offsets_around_s(inside_s, ZoneInfo(name))
            if (shown := np.sign(before - after) == sign).any():
                return int(rows[shown][0]), name
    return None
