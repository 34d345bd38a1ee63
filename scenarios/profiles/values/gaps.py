"""Filling gaps: as the scenario says, or else only the short ones."""

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.log import FileLog, counted
from scenarios.profiles.profile import Floats, Steps, duration, runs
from scenarios.profiles.source import Fill
from scenarios.profiles.times.timeline import TimedRows
from scenarios.profiles.values.intervals import SHORT_GAP_S

_MOST_PIECES = 2_000_000
_METHODS: dict[Fill, str] = {
    "hold": "with the value before",
    "interpolate": "by a straight line",
    "previous-day": "from the day before",
    "zero": "with zero",
}


def fill_gaps(steps: Steps, step_s: float, fill: Fill | None, log: FileLog) -> Steps:
    """Fill every gap by the method `fill`, if there is one. Draw a line across each short gap that is left."""
    if not np.isnan(steps.values).any() or np.isnan(steps.values).all():
        return steps
    steps = _cut_gaps(steps, step_s, np.inf if fill else SHORT_GAP_S + step_s / 4)
    known, middles_s = ~np.isnan(steps.values), steps.middles_s
    gaps = runs(~known)
    lengths_s = np.diff(steps.edges_s[gaps]).ravel()
    short = lengths_s <= SHORT_GAP_S + min(step_s / 4, 60)  # with room for jitter
    values = steps.values.copy()
    if fill == "zero":
        values[~known] = 0
    elif fill == "hold":
        values = values[np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))]
    elif fill == "previous-day":
        _copy_days(values, steps.edges_s, middles_s, gaps)

    is_filled = ~np.isnan(values[gaps[:, 0]])
    by_line = np.flatnonzero(~known)[np.repeat(short | (fill == "interpolate"), np.diff(gaps).ravel())]
    by_line = by_line[np.isnan(values[by_line])]
    values[by_line] = np.interp(middles_s[by_line], middles_s[known], steps.values[known])

    kinds: list[tuple[NDArray[np.bool_], str, Fill | None]] = [
        (short & is_filled, "short gap", fill),
        (short & ~is_filled, "short gap", "interpolate"),
        (~short & ~np.isnan(values[gaps[:, 0]]), "long gap", fill),
    ]
    for which, noun, method in kinds:
        if method and which.any():
            extent = duration(lengths_s[which].sum())
            other = "" if fill else f"; {log.key('fill')} picks another way"
            log.note(f"{counted(int(which.sum()), noun)}, {extent} in all, filled {_METHODS[method]}{other}")
    return Steps(steps.edges_s, values)


def refuse_log_of_changes(line: TimedRows, steps: Steps, log: FileLog) -> None:
    """Ask about a log that may have a row only where its value changed, if straight lines would misread it.

    Such a log never repeats a value, and much of its time has no rows.
    """
    absent = np.flatnonzero(np.isnan(steps.values[1:-1]) & (steps.lengths_s[1:-1] <= SHORT_GAP_S)) + 1
    if len(absent) < 3 or np.isnan(line.values).mean() > 0.1 or np.mean(np.diff(line.values) == 0) > 0.05:
        return
    lengths_s, known = steps.lengths_s[absent], ~np.isnan(steps.values)
    ramps = (steps.values[absent + 1] - steps.values[absent - 1]) / 2 * lengths_s
    held = np.nansum(np.abs(steps.values) * steps.lengths_s) + np.nansum(
        np.abs(steps.values[absent - 1]) * lengths_s
    )
    if lengths_s.sum() > steps.lengths_s[known].sum() / 4 and np.nansum(np.abs(ramps)) > 0.1 * held:
        raise log.error(
            f"rows are absent {len(absent):,} times and hardly a value repeats, as in a log that is written only on a "
            f"change. If it is one, set {log.key('fill', 'hold')}; if rows were lost, {log.key('fill', 'interpolate')}."
        )


def _cut_gaps(steps: Steps, step_s: float, up_to_s: float) -> Steps:
    """Cut stretches that have no rows into pieces a step long, so that their fill can have a shape."""
    lengths_s = steps.lengths_s
    empty = np.isnan(steps.values) & (lengths_s <= up_to_s)
    piece_s = max(step_s, lengths_s[empty].sum() / _MOST_PIECES)
    counts = np.where(empty, np.maximum(np.round(lengths_s / piece_s), 1), 1).astype(np.intp)
    source = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    starts_s = steps.edges_s[source] + place * (lengths_s / counts)[source]
    return Steps(np.append(starts_s, steps.edges_s[-1]), steps.values[source])


def _copy_days(values: Floats, edges_s: Floats, middles_s: Floats, gaps: NDArray[np.intp]) -> None:
    """Repeat the 24 hours before each gap; where the file has none, the 24 hours after."""
    for backwards in (True, False):
        for first, after in gaps if backwards else gaps[::-1]:
            rows = first + np.flatnonzero(np.isnan(values[first:after]))
            edge_s = edges_s[first] - DAY_S if backwards else edges_s[after]
            from_s = edge_s + (middles_s[rows] - edge_s) % DAY_S
            inside = (from_s >= edges_s[0]) & (from_s < edges_s[-1])
            values[rows[inside]] = values[np.searchsorted(edges_s, from_s[inside], side="right") - 1]
