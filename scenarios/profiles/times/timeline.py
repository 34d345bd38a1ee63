"""Putting the rows in order of true time, one to a stamp."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from microgrid.errors import InputError
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.cells.zones import (
    localize,
    parse_zone,
    standard_time,
)
from scenarios.profiles.columns.extract import Extract
from scenarios.profiles.log import FileLog, counted
from scenarios.profiles.profile import Floats
from scenarios.profiles.source import FileSource, Stamping
from scenarios.profiles.tables.blocks import find_blocks, which_block
from scenarios.profiles.times.clock import choose_stamping, choose_zone
from scenarios.profiles.times.clock_changes import place_skipped, refuse_clock_change
from scenarios.profiles.times.dates import COMMON_YEAR, LEAP_YEAR, wall_clock
from scenarios.profiles.times.sun import equation_of_time_s

MAX_SPAN_YEARS = 50


@dataclass(frozen=True)
class TimedRows:
    """Readings at rising epoch times.

    `zone_known` is false if the zone had to be assumed, and `zone_is_certain` is false if the `timezone` key
    could move the stamps. `stamps_stated` is whether the file itself says what they mean.
    """

    times_s: Floats
    values: Floats
    lines: NDArray[np.int32]
    zone: tzinfo
    zone_known: bool
    stamps: Stamping
    typical: bool
    zone_is_certain: bool = False
    stamps_stated: bool = False

    def select(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "TimedRows":
        """Keep these rows, in this order."""
        return replace(self, times_s=self.times_s[rows], values=self.values[rows], lines=self.lines[rows])


def build_timeline(rows: Extract, source: FileSource, anchor: datetime | None, log: FileLog) -> TimedRows:
    """Place every row in time. `anchor`, where the run begins, lends its zone to a file that has none."""
    if source.row_minutes and not rows.layout.time_columns:
        line = _unstamped(rows, source, source.row_minutes * 60, anchor, log)
    else:
        line = _own_rows(in_order(*read_clock(rows, source, anchor, log), rows, source, log), source, log)
    _check_span(line, log)
    return corrected(line, rows, source)


def corrected(line: TimedRows, rows: Extract, source: FileSource) -> TimedRows:
    """Move the rows by what the format and `shift_minutes` say of the file's clock."""
    if rows.stated.solar_time:
        line = replace(line, times_s=line.times_s - np.round(equation_of_time_s(line.times_s)))
    shift_s = rows.stated.lag_s + 60 * (source.shift_minutes or 0)
    return replace(line, times_s=line.times_s + shift_s) if shift_s else line


def read_clock(
    rows: Extract, source: FileSource, anchor: datetime | None, log: FileLog
) -> tuple[TimedRows, Floats]:
    """Give the rows on the file's own wall clock and in its order, and each stamp's own offset or NaN."""
    wall_s, typical = wall_clock(rows, source.date_order, log)
    offsets_s = _true_offsets_s(rows, log)
    zone, known = choose_zone(rows, wall_s, offsets_s, typical, source, anchor, log)
    if typical:
        zone = standard_time(zone, anchor.year if anchor else 2020)
    stamps, stamps_stated = choose_stamping(rows, source, log)
    line = TimedRows(
        times_s=wall_s,
        values=rows.values,
        lines=rows.lines,
        zone=zone,
        zone_known=known,
        stamps=stamps,
        typical=typical,
        zone_is_certain=rows.stated.zone_is_certain or not np.isnan(offsets_s).any(),
        stamps_stated=stamps_stated,
    )
    return line, offsets_s


def in_order(
    line: TimedRows, offsets_s: Floats, rows: Extract, source: FileSource, log: FileLog
) -> TimedRows:
    """Take rows from the wall clock to epoch time, oldest first and one to a stamp."""
    steps_s = np.diff(line.times_s)
    if np.sum(steps_s < 0) > np.sum(steps_s > 0):
        line, offsets_s = line.select(np.arange(len(offsets_s))[::-1]), offsets_s[::-1]

    line = _on_epoch_time(line, offsets_s, source, log)
    if (np.diff(line.times_s) < 0).any():
        log.note("the rows were out of order, and are sorted by time")
        line = line.select(np.argsort(line.times_s, kind="stable"))
    return _merge_duplicates(line, rows, source, log)


def _unstamped(
    rows: Extract, source: FileSource, step_s: float, anchor: datetime | None, log: FileLog
) -> TimedRows:
    count = int(np.flatnonzero(~np.isnan(rows.values))[-1]) + 1  # less the blank lines at the end
    zone = parse_zone(source.timezone, log) if source.timezone else (anchor and anchor.tzinfo) or UTC
    year = {365: COMMON_YEAR, 366: LEAP_YEAR}.get(round(count * step_s / DAY_S))
    if year or anchor is None:
        zone = standard_time(zone, anchor.year if anchor else 2020)
        anchor = datetime(year or COMMON_YEAR, 1, 1, tzinfo=zone)
    log.note(
        f"there are no stamps: the first value is taken to begin {'on 1 January' if year else 'with the run'}"
    )
    times_s = anchor.timestamp() + step_s * np.arange(count, dtype=np.float64)
    return TimedRows(
        times_s=times_s,
        values=rows.values[:count],
        lines=rows.lines[:count],
        zone=zone,
        zone_known=bool(source.timezone),
        stamps="start",
        typical=bool(year),
    )


def _true_offsets_s(rows: Extract, log: FileLog) -> Floats:
    """Give the stamps' own offsets, unless they are really the ends of ranges such as 10:00-10:15."""
    offsets_s = rows.stamps["offset_s"].astype(np.float64)
    clocks_s, ends_s = np.unique(np.nan_to_num([rows.stamps["clock_s"][:100], -offsets_s[:100]]), axis=1)
    lengths_s = (ends_s - clocks_s) % DAY_S
    if (
        np.ptp(ends_s) > 0
        and np.mean(lengths_s == np.median(lengths_s)) > 0.8
        and np.median(lengths_s) <= 3 * 3600
    ):
        return np.full(len(offsets_s), np.nan)
    if (wrong := np.abs(offsets_s) > 14 * 3600).any():
        raise log.error("no zone has this offset. Write it like -10:00.", int(rows.lines[wrong][0]))
    return offsets_s


def _on_epoch_time(line: TimedRows, offsets_s: Floats, source: FileSource, log: FileLog) -> TimedRows:
    wall_s, bare = line.times_s, np.isnan(offsets_s)
    if not bare.any():
        return replace(line, times_s=wall_s - offsets_s)
    times_s = localize(wall_s, line.zone)
    if line.stamps == "end" and _faults(times_s):
        # Some meters write an end on the clock that its interval began on: 02:00 for 03:00 in spring.
        times_s = min(times_s, localize(wall_s - 1, line.zone) + 1, key=_faults)
    times_s = np.where(bare, times_s, wall_s - offsets_s)

    is_named = source.timezone is not None
    is_settled = line.typical or line.zone_is_certain or (is_named and source.duplicates)
    if isinstance(line.zone, timezone) and not is_settled:
        refuse_clock_change(wall_s, line.lines, is_named, log)
    if not np.isnan(times_s).any():
        return replace(line, times_s=times_s)
    placed_s = place_skipped(times_s, wall_s, line.values, line.lines, line.zone, log)
    # A row that was moved takes the place of a blank one.
    is_replaced = np.isnan(line.values) & np.isin(times_s, placed_s[np.isnan(times_s)])
    return replace(line, times_s=placed_s).select(~np.isnan(placed_s) & ~is_replaced)


def _faults(times_s: Floats) -> int:
    return int(np.sum(~(np.diff(times_s) > 0)))


def _merge_duplicates(line: TimedRows, rows: Extract, source: FileSource, log: FileLog) -> TimedRows:
    extra = int(np.sum(line.times_s[1:] == line.times_s[:-1]))
    if not extra:
        return line
    firsts = np.flatnonzero(np.diff(line.times_s, prepend=-np.inf))
    values, counts = line.values, np.diff(firsts, append=len(line.values))
    known = ~np.isnan(values)
    if source.duplicates is None:
        differ = np.fmax.reduceat(values, firsts) > np.fmin.reduceat(values, firsts)
        # Overlapping exports repeat some rows. If every stamp repeats, they may be twin machines.
        if differ.any() or counts.min() > 1:
            raise _several_rows(line, firsts[np.argmax(differ)], np.mean(counts > 1) > 0.5, rows, source, log)
        log.note(f"{counted(extra, 'repeated row')} left out")
        merged = np.fmax.reduceat(values, firsts)
    elif source.duplicates == "sum":
        # A meter that is absent from a stamp is missing, not zero.
        whole = counts >= np.bincount(counts).argmax()
        merged = np.where(whole, np.add.reduceat(values, firsts), np.nan)
    elif source.duplicates == "mean":
        present = np.add.reduceat(known, firsts)
        merged = np.add.reduceat(np.nan_to_num(values), firsts) / np.where(present, present, np.nan)
    else:
        in_file_order = np.lexsort((line.lines, line.times_s))
        merged = values[in_file_order[firsts if source.duplicates == "first" else firsts + counts - 1]]
    return replace(line.select(firsts), values=merged)


def _several_rows(
    line: TimedRows, row: int, mostly: np.bool_, rows: Extract, source: FileSource, log: FileLog
) -> InputError:
    """Ask what to make of rows with one stamp. `mostly` is whether most stamps have several."""
    first, second = sorted(line.lines[row : row + 2].tolist())
    when = datetime.fromtimestamp(line.times_s[row], line.zone)
    problem = f"{when:%Y-%m-%d %H:%M:%S} has several rows (the next is line {second})"
    is_stacked = any(first < header_line < second for header_line in rows.header_lines)
    if is_stacked and len(blocks := find_blocks(rows.layout, source, log)) > 1:
        overlap = (
            "" if mostly else f"; or, if they are overlapping exports, set {log.key('duplicates', 'last')}"
        )
        return which_block(problem, blocks, log, first, overlap)
    # With the hour left unread, merging the rows would flatten each day.
    if not rows.stamps["clock_s"].any():
        problem += ", and the stamps have no time of day. If a column holds that, call it Hour or Time"
    elif not mostly:
        problem += f". If the clocks went back then, check {log.key('timezone')}"
    issues = f" If they are several forecasts, name {log.key('issued')}." if "issued" in log.spellings else ""
    return log.error(
        f"{problem}. If they are repeats or parts of one reading, set "
        f"{log.key('duplicates', 'mean', 'sum', 'first', 'last')}. If they are for different meters or places, "
        f"pick one with {log.key('where')}.{issues}",
        first,
    )


def _own_rows(line: TimedRows, source: FileSource, log: FileLog) -> TimedRows:
    """Drop the rows that belong to faster columns, where this one is filled in only every so often."""
    filled = np.flatnonzero(~np.isnan(line.values))
    if len(filled) < 4 or np.mean(np.diff(filled) > 1) < 0.8:
        return line
    # Where a blank is zero, only values that come like clockwork have a step of their own.
    apart_s = np.diff(line.times_s[filled])
    if source.fill == "zero" and np.mean(np.abs(apart_s / np.median(apart_s) - 1) < 0.1) < 0.9:
        return line
    log.note(
        f"the column has a value in only {len(filled):,} of {len(line.values):,} rows, which set its step"
    )
    return line.select(filled)


def _check_span(line: TimedRows, log: FileLog) -> None:
    if len(line.times_s) < 2:
        raise log.error("one row of data does not show how long a row lasts. Give at least two.")
    if line.times_s[-1] - line.times_s[0] > MAX_SPAN_YEARS * 366 * DAY_S:
        row = int(np.argmax(np.diff(line.times_s)))
        raise log.error(
            f"the data span more than the limit of {MAX_SPAN_YEARS} years. Look for a wrong date at line "
            f"{line.lines[row]} or {line.lines[row + 1]}, or export a shorter span."
        )
