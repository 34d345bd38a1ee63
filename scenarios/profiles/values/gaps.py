"""Filling gaps: short ones always, long ones only as the scenario says."""

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.log import FileLog, counted
from scenarios.profiles.profile import Floats, Steps, duration, runs
from scenarios.profiles.values.intervals import SHORT_GAP_S

_MOST_PIECES = 2_000_000
_METHODS = {"interpolate": "by a straight line", "previous-day": "from the day before", "zero": "with zero"}


def fill_gaps(steps: Steps, step_s: float, fill: str | None, log: FileLog) -> Steps:
    """Draw a line across each short gap, and fill the long ones by the method `fill`, if there is one."""
    if not np.isnan(steps.values).any():
        return steps
    steps = _cut_gaps(steps, step_s, np.inf if fill else SHORT_GAP_S + step_s / 4)
    gaps = runs(np.isnan(steps.values))
    lengths_s = np.diff(steps.edges_s[gaps]).ravel()
    short = lengths_s <= SHORT_GAP_S + min(step_s / 4, 60)  # with room for jitter
    middles_s = steps.middles_s
    known = ~np.isnan(steps.values)
    values = steps.values.copy()

    by_line = np.flatnonzero(~known)[np.repeat(short | (fill == "interpolate"), np.diff(gaps).ravel())]
    values[by_line] = np.interp(middles_s[by_line], middles_s[known], values[known])
    if fill == "zero":
        values[np.isnan(values)] = 0
    elif fill == "previous-day":
        _copy_days(values, steps.edges_s, middles_s, gaps[~short])

    for which, noun, method in ((short, "short gap", "interpolate"), (~short, "long gap", fill)):
        if method and which.any():
            extent = duration(lengths_s[which].sum())
            log.note(f"{counted(int(which.sum()), noun)}, {extent} in all, filled {_METHODS[method]}")
    return Steps(steps.edges_s, values)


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
