"""Finds the powers that swing back and forth for no outside reason."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from microgrid import columns
from microgrid.arrays import Floats
from microgrid.site import Site

LEGS, WINDOW_S = 6, 900.0
"""So many rises and falls within so long are a swing. A curtailment probe, or a genset's start, takes fewer."""
_LOAD_SHARE, _RATING_SHARE = 0.05, 0.005
"""A move under either share, of the peak demand or of all the sources' ratings, does not count."""
_LAG_S, _LAG_ROWS = 15.0, 2
"""A power may follow its cause by the longer of these."""
_CAUSE_FACTOR = 2.1
"""A unit that takes up each step until a slower one follows moves by twice the step, and by the losses."""


class Swing(NamedTuple):
    """A column that swung: its rises and falls, their median size, and the row in which the first began."""

    column: str
    legs: int
    kw: float
    first_row: int


def find_swings(site: Site, table: pd.DataFrame) -> list[Swing]:
    """Return each delivered power of a run's time series that swings, the one that moves furthest first.

    A rise or a fall counts only by what the demand and the weather, as they moved meanwhile, cannot explain. So a
    power that follows a varying load or sun is steady, however often it turns.
    """
    if len(table) <= LEGS:
        return []
    row_s = (table.index[1] - table.index[0]).total_seconds()
    min_kw = max(_LOAD_SHARE * table[columns.LOAD.name].max(), _RATING_SHARE * site.rated_kw)
    causes = _each(site, table, columns.LOAD) + _each(site, table, columns.RENEWABLE_AVAILABLE)
    faults = _each(site, table, columns.GENSET_AVAILABLE)
    faults += [np.where(table["former"] == "grid", 1.0, 0.0)] if "former" in table else []
    names = [
        *(columns.unit_name(site, columns.RENEWABLE, n) for n in range(len(site.renewables))),
        *(columns.unit_name(site, columns.GENSET, n) for n in range(len(site.gensets))),
        columns.UNSERVED.name,
        columns.BATTERY.name,
    ]
    swings = []
    for name in names:
        kw = np.nan_to_num(table[name].to_numpy(float))
        turns = np.fromiter(_turns(kw, min_kw), int)
        if len(turns) <= LEGS:
            continue
        since, ends = np.maximum(turns[:-1] - max(_LAG_ROWS, round(_LAG_S / row_s)), 0), turns[1:]
        sizes_kw = np.abs(np.diff(kw[turns]))
        caused_kw = _CAUSE_FACTOR * sum(_ranges(cause, since, ends) for cause in causes)
        undisturbed = sum(_ranges(fault, since, ends) for fault in faults) == 0
        legs = np.flatnonzero((sizes_kw - caused_kw > min_kw) & undisturbed)
        is_close = (ends[legs[LEGS - 1 :]] - ends[legs[: 1 - LEGS]]) * row_s < WINDOW_S
        if is_close.any():
            legs = legs[np.convolve(is_close, np.ones(LEGS)) > 0]
            swings.append(Swing(name, len(legs), float(np.median(sizes_kw[legs])), int(ends[legs[0]])))
    return sorted(swings, key=lambda swing: -round(swing.legs * swing.kw / min_kw))


def _each(site: Site, table: pd.DataFrame, column: columns.Column) -> list[Floats]:
    assert column.group
    names = (columns.unit_name(site, column, n) for n in range(len(site.units(column.group))))
    return [table[name].to_numpy(float) for name in names if name in table]


def _turns(kw: Floats, min_kw: float) -> Iterator[int]:
    """The rows of the peaks and troughs, in turn, that lie over `min_kw` apart. Of a level stretch, its first row."""
    moves = np.flatnonzero(np.diff(kw))
    if not len(moves):
        return
    rises = kw[moves + 1] > kw[moves]
    rows = np.append(0, moves[np.append(rises[:-1] != rises[1:], True)] + 1)
    low = high = (0, kw[0])
    rising = None
    for point in zip(rows.tolist(), kw[rows].tolist(), strict=True):
        low, high = point if point[1] < low[1] else low, point if point[1] > high[1] else high
        if rising is not True and point[1] - low[1] > min_kw:
            yield low[0]
            rising, high = True, point
        elif rising is not False and high[1] - point[1] > min_kw:
            yield high[0]
            rising, low = False, point
    yield high[0] if rising else low[0]


def _ranges(values: Floats, firsts: NDArray[np.int_], lasts: NDArray[np.int_]) -> Floats:
    """How far the values range from each first row to its last."""
    edges, padded = np.column_stack((firsts, lasts + 1)).ravel(), np.append(values, values[-1])
    return (np.maximum.reduceat(padded, edges) - np.minimum.reduceat(padded, edges))[::2]
