"""Stamps that do not fit their zone at a clock change."""

from datetime import timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.zones import (
    find_clock_change,
    localize,
    offsets_around_s,
    spelled,
    standard_time,
    zone_name,
)
from scenarios.profiles.log import FileLog, counted
from scenarios.profiles.profile import Floats, runs


def refuse_clock_change(wall_s: Floats, lines: NDArray[np.int32], is_named: bool, log: FileLog) -> None:
    """Refuse a clock change on a fixed clock, which would put half the file an hour out.

    If that clock was named, a skipped hour may be a gap, and gets only a note.
    """
    found = find_clock_change(wall_s, skips=not is_named) or (
        is_named and find_clock_change(wall_s, skips=True)
    )
    if not found:
        return
    row, example = found
    change = f"a clock change at {spelled(wall_s[row])}, when {example} and others have one"
    if is_named and wall_s[row] > wall_s[row - 1]:
        log.note(
            f"the stamps skip an hour, like {change}. If they keep summer time, give {log.key('timezone')} a name"
        )
        return
    raise log.error(
        f"the stamps show {change}. Set {log.key('timezone')} to the name of the zone that the file keeps"
        + ("." if is_named else ", or to its offset if its clock never changes."),
        int(lines[row]),
    )


def place_skipped(
    times_s: Floats, wall_s: Floats, values: Floats, lines: NDArray[np.int32], zone: tzinfo, log: FileLog
) -> Floats:
    """Place the rows in an hour that the clocks skipped, where `times_s` is NaN. Those that are left NaN are empty.

    Some meters write the first row of summer time on the winter clock. But a whole hour of readings, with more in
    the hour after it, is a clock that did not go forward at all.
    """
    skipped = np.isnan(times_s)
    is_read = np.nan_to_num(values) != 0
    times_s = times_s.copy()
    for first, after in runs(skipped):
        rows = first + np.flatnonzero(is_read[first:after])
        if not len(rows):
            continue
        moved_s = wall_s[rows] - offsets_around_s(wall_s[rows], zone)[0]
        steps_s = np.diff(wall_s[max(first - 1, 0) : after + 1])
        is_whole_hour = len(steps_s) > 0 and steps_s.max() < 1.5 * np.median(np.diff(np.unique(wall_s)))
        if is_whole_hour and np.isin(moved_s, times_s[~np.isnan(values)]).any():
            raise log.error(_never_came(wall_s, rows[0], zone, log), int(lines[rows[0]]))
        times_s[rows] = moved_s
        log.note(
            f"{spelled(wall_s[rows[0]])}, at line {lines[rows[0]]}, never came in {zone_name(zone)}, and is taken to "
            f"be on the winter clock. If the stamps are ends, set {log.key('stamps', 'end')}"
        )
    if (empty := np.isnan(times_s)).any():
        note = f"{counted(int(empty.sum()), 'empty row')} in the hour that the clocks skipped left out"
        is_zero = (values[empty] == 0).all() and not _goes_back(wall_s, zone)
        log.note(f"{note}. {_standard_time(wall_s[empty][0], zone, log)}" if is_zero else note)
    return times_s


def _goes_back(wall_s: Floats, zone: tzinfo) -> bool:
    """Tell whether some stamps are in the second pass of a repeated hour, which shows that they follow the clocks."""
    offsets_s = offsets_around_s(wall_s, zone)[0]
    return not isinstance(zone, timezone) and bool((localize(wall_s, zone) > wall_s - offsets_s).any())


def _standard_time(wall_s: float, zone: tzinfo, log: FileLog) -> str:
    winter = zone_name(standard_time(zone, int(spelled(wall_s)[:4])))
    return f"If the file keeps standard time all year, set {log.key('timezone', winter)}"


def _never_came(wall_s: Floats, row: int, zone: tzinfo, log: FileLog) -> str:
    problem = f"{spelled(wall_s[row])} never came in {zone_name(zone)}, where the clocks went forward."
    if _goes_back(wall_s, zone):
        return f"{problem} Empty the values of that hour."
    return f"{problem} {_standard_time(wall_s[row], zone, log)}; if not, empty the values of that hour."
