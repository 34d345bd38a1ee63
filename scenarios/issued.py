"""A forecast file with issue times: each row is for one time, as it was foreseen at another."""

from contextlib import closing
from datetime import UTC, tzinfo

import numpy as np

from microgrid.arrays import Floats
from scenarios.profiles import (
    Extract,
    FileLog,
    Kind,
    Profile,
    header_zone,
    midnight_s,
    offsets_around_s,
    parse_stamps,
    quoted,
)

_LONGEST_ROW_S = 6 * 3600.0


class Issued:
    """One column. A row holds from its time until the next of its issue."""

    def __init__(self, times_s: Floats, issued_s: Floats, values: Floats, is_energy: bool = False) -> None:
        order = np.lexsort((times_s, issued_s))
        times_s, issued_s, values = times_s[order], issued_s[order], values[order]
        gaps_s = np.where(np.diff(issued_s) == 0, np.diff(times_s), np.nan)
        usual_s = float(np.nanmedian(gaps_s)) if np.isfinite(gaps_s).any() else 3600.0
        after_s, before_s = np.append(gaps_s, np.nan), np.append(np.nan, gaps_s)
        lengths_s = np.select(
            [after_s <= _LONGEST_ROW_S, before_s <= _LONGEST_ROW_S], [after_s, before_s], usual_s
        )
        values = values * 3600 / np.where(lengths_s > 0, lengths_s, np.nan) if is_energy else values
        known = np.isfinite(values)
        self._rows = np.array([times_s, times_s + lengths_s, issued_s, values])[:, known]

    def as_of(self, known_s: float, start_s: float, end_s: float) -> Profile | None:
        """Between two times, the latest that had been issued by `known_s`. Hindsight is left out."""
        starts_s, ends_s, issued_s, _ = self._rows
        rows = self._rows[
            :, (issued_s <= known_s) & (issued_s < ends_s) & (ends_s > start_s) & (starts_s < end_s)
        ]
        if not rows.size:
            return None
        edges_s = np.unique(rows[:2])
        first, last = np.searchsorted(edges_s, rows[:2])
        covered = np.repeat(np.arange(len(first)), last - first)
        spells = np.arange(len(covered)) - np.repeat(np.cumsum(last - first) - last, last - first)
        latest = np.full(len(edges_s) - 1, -1)
        np.maximum.at(latest, spells, covered)  # the rows are in order of issue
        values = np.append(rows[3], np.nan)[latest]
        return Profile(edges_s, values, is_irradiance=False, file="", table="forecast", zone=UTC)


def read_issued(rows: Extract, time: int, issued: int, zone: tzinfo, is_energy: bool, log: FileLog) -> Issued:
    """Place a column's rows by the columns `time` and `issued`. Stamps that name no zone are on the clock of `zone`."""
    wanted = {*rows.lines.tolist()}
    with closing(rows.layout.sheet.rows()) as all_rows:
        pairs = [
            ["".join(cells[index : index + 1]) for index in (time, issued)]
            for line, cells in all_rows
            if line in wanted
        ]
    times_s, issued_s = (
        _moments_s([pair[n] for pair in pairs], rows, index, zone, log)
        for n, index in enumerate((time, issued))
    )
    return Issued(times_s, issued_s, rows.values, is_energy)


def _moments_s(texts: list[str], rows: Extract, index: int, zone: tzinfo, log: FileLog) -> Floats:
    """Issues overlap, so the order of the rows cannot settle a date or a repeated hour: each must be clear alone."""
    header, stamps = rows.layout.header, parse_stamps(texts, numbers=True)
    wall_s = np.where(stamps["kind"] == Kind.DATE, midnight_s(*stamps["date"].T) + stamps["clock_s"], np.nan)
    offsets_s = stamps["offset_s"].astype(float)
    if (bare := np.isnan(offsets_s) & ~np.isnan(wall_s)).any():
        before_s, after_s = offsets_around_s(
            wall_s[bare], header_zone(" ".join(header.labels(index))) or zone
        )
        offsets_s[bare] = np.where(before_s == after_s, before_s, np.nan)
    if len(wrong := np.flatnonzero(np.isnan(wall_s - offsets_s))):
        raise log.error(
            f"{header.name(index)} {quoted(texts[wrong[0]])} is not one moment: write it as 2021-03-01T06:00:00Z, "
            "with its offset.",
            int(rows.lines[wrong[0]]),
        )
    return np.asarray(wall_s - offsets_s)
