"""A forecast with issue times: each row is for one time, as it was foreseen at another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from scenarios.profiles.cells.quantities import Quantity
from scenarios.profiles.cells.stamps import Kind
from scenarios.profiles.cells.zones import offsets_around_s
from scenarios.profiles.columns.extract import Extract
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Floats, Profile, Steps
from scenarios.profiles.reader import run_shift_s
from scenarios.profiles.source import FileSource
from scenarios.profiles.times.timeline import corrected, in_order, read_clock
from scenarios.profiles.values.column import FileColumn, add_up, choose_unit, extract_terms
from scenarios.profiles.values.gaps import fill_gaps
from scenarios.profiles.values.intervals import usual_step_s

_LONGEST_ROW_S = 6 * 3600.0  # a weather model's rows grow longer towards its horizon


class Issued:
    """Forecasts of one quantity, each with the time at which it was issued, the oldest first."""

    def __init__(self, issues: Sequence[tuple[float, Steps]] = ()) -> None:
        rows = [
            np.array([one.edges_s[:-1], one.edges_s[1:], np.full(len(one.values), issued_s), one.values])
            for issued_s, one in issues
        ]
        all_rows = np.hstack([np.empty((4, 0)), *rows])
        self._rows = all_rows[:, np.isfinite(all_rows[3])]

    def as_of(self, known_s: float, start_s: float, end_s: float) -> Profile | None:
        """Give, between two times, the latest that had been issued by `known_s`. Hindsight is left out."""
        starts_s, ends_s, issued_s, _ = self._rows
        rows = self._rows[
            :, (issued_s <= known_s) & (issued_s < ends_s) & (ends_s > start_s) & (starts_s < end_s)
        ]
        if not rows.size:
            return None
        edges_s = np.unique(rows[:2])
        first, last = np.searchsorted(edges_s, rows[:2])
        covered = np.repeat(np.arange(len(first)), last - first)
        intervals = np.arange(len(covered)) - np.repeat(np.cumsum(last - first) - last, last - first)
        latest = np.full(len(edges_s) - 1, -1)
        np.maximum.at(latest, intervals, covered)  # the rows are in order of issue
        values = np.append(rows[3], np.nan)[latest]
        return Profile(edges_s, values, is_irradiance=False, file="", table="forecast", zone=UTC)


def read_issued(
    source: FileSource,
    issued: int,
    log: FileLog,
    start: datetime,
    quantity: Quantity | None,
    default_unit: str,
) -> tuple[Issued, bool]:
    """Read each issue as if it were a file of its own, and tell whether they are of irradiance.

    `issued` is the index of the column of issue times. A blank is left to an earlier issue, unless `fill` is set.
    """
    parts: dict[float, list[Steps]] = {}
    is_irradiance = set()
    for term, rows in extract_terms(source, log, issued):
        for issued_s, column in _issues(
            rows, issued, term, log, source.file_start or start, quantity, default_unit
        ):
            steps = column.steps(_LONGEST_ROW_S)[0]
            quiet = replace(log, notes=[])
            filled = fill_gaps(steps, column.step_s, source.fill, quiet) if source.fill else steps
            parts.setdefault(issued_s, []).append(filled)
            is_irradiance.add(column.unit.is_irradiance)
    if len(is_irradiance) > 1:
        raise log.error(f"power and irradiance cannot be added. Check {log.key('column')}.")
    shift_s = run_shift_s(source, start)
    issues = [(issued_s + shift_s, add_up(parts[issued_s]).later(shift_s)) for issued_s in sorted(parts)]
    return Issued(issues), True in is_irradiance


def _issues(
    rows: Extract,
    issued: int,
    source: FileSource,
    log: FileLog,
    anchor: datetime,
    quantity: Quantity | None,
    default_unit: str,
) -> Iterator[tuple[float, FileColumn]]:
    """Settle the unit, the dates and the zone for the whole file, and then the order within each issue."""
    _, unit = choose_unit(rows, source, log, quantity, default_unit)
    wall, offsets_s = read_clock(rows, source, anchor, log)
    if wall.typical:
        raise log.error(
            "a forecast with issue times needs years. Write its stamps like 2021-03-01T06:00:00Z."
        )
    issued_s = _issue_times_s(rows, issued, source, anchor, log)
    order = np.argsort(issued_s, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(issued_s[order])) + 1)
    lines = [
        corrected(in_order(wall.select(each), offsets_s[each], rows, source, log), rows, source)
        for each in groups
    ]
    # Issues of one row last as long as the others' rows, or else until the next issue's.
    times_s = max((line.times_s for line in lines), key=len)
    times_s = (
        times_s if len(times_s) > 1 else np.unique([line.times_s for line in lines if len(line.times_s)])
    )
    usual_s = usual_step_s(times_s) if len(times_s) > 1 else 3600.0
    for each, line in zip(groups, lines, strict=True):
        if np.sum(~np.isnan(line.values)) > bool(source.cumulative):
            step_s = usual_step_s(line.times_s) if len(line.times_s) > 1 else min(usual_s, _LONGEST_ROW_S)
            yield issued_s[each[0]], FileColumn(rows, line, step_s, quantity, unit, source, log)


def _issue_times_s(rows: Extract, index: int, source: FileSource, anchor: datetime, log: FileLog) -> Floats:
    """Give each row's time of issue. In an hour that the clocks repeat it is the later, so that none is hindsight."""
    stamps = rows.stamps_beside
    assert stamps is not None
    if (wrong := stamps["kind"] < Kind.DATE).any():
        name = quoted(rows.layout.header.name(index))
        raise log.error(
            f"{name} is not a date and time. Write it like 2021-03-01T06:00:00Z.", int(rows.lines[wrong][0])
        )
    own = replace(
        rows, stamps=stamps, layout=replace(rows.layout, time_columns={"date": index}, date_above=None)
    )
    line, offsets_s = read_clock(own, source, anchor, replace(log, notes=[]))
    offsets_s = np.where(
        np.isnan(offsets_s), np.minimum(*offsets_around_s(line.times_s, line.zone)), offsets_s
    )
    return np.asarray(line.times_s - offsets_s + 60 * (source.shift_minutes or 0))
