"""When the outages begin: evenly over the months and the hours of the day, whatever their number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from keahole.results.result import time_index
from keahole.workflows.study.data import DataSpan
from microgrid.arrays import Floats
from microgrid.errors import InputError
from scenarios.schema import Scenario

# Outages start on the hour, or on a finer grid where there are not hours enough.
_GRIDS_S = (3600, 900, 60)
# One outage starts this many hours later in the day than the last. It shares no factor with 24.
_STRIDE = 7


@dataclass(frozen=True)
class Starts:
    """The starts in order of time, and the share of the span that gaps in the data ruled out."""

    times_s: Floats
    skipped_share: float

    @property
    def repeats(self) -> int:
        return len(self.times_s) - len(np.unique(self.times_s))


def spread_starts(scenario: Scenario, span: DataSpan, gaps_s: Sequence[Floats], count: int) -> Starts:
    """Choose starts from which `scenario.time.hours` of data follow with no gap."""
    offset = scenario.time.aware_start.utcoffset()
    offset_s = offset.total_seconds() if offset else 0.0
    starts = None
    for grid_s in _GRIDS_S:
        first, last = math.ceil((span.first_s + offset_s) / grid_s), (span.last_s + offset_s) // grid_s
        times_s = (
            grid_s * np.arange(first, last + 1) - offset_s if first <= last else np.array([span.first_s])
        )
        clear = _clear_of(gaps_s, times_s, scenario.time.hours * 3600)
        if clear.any():
            chosen = _choose(time_index(scenario, times_s), clear, count)
            starts = Starts(np.sort(times_s[chosen]), float(1 - clear.mean()))
            if not starts.repeats:
                break
    if starts is None:
        raise InputError(
            f"{scenario.name}: the data hold no {scenario.time.hours:g} hours without a gap: lower --outage-hours, "
            'or set load.fill or pv.fill to "interpolate" or "previous-day".'
        )
    return starts


def _clear_of(gaps_s: Sequence[Floats], times_s: Floats, length_s: float) -> NDArray[np.bool_]:
    clear = np.ones(len(times_s), dtype=bool)
    for gaps in gaps_s:
        next_gap = np.searchsorted(gaps[:, 1], times_s, side="right")
        clear &= np.append(gaps[:, 0], np.inf)[next_gap] >= times_s + length_s
    return clear


def _choose(times: pd.DatetimeIndex, clear: NDArray[np.bool_], count: int) -> NDArray[np.intp]:
    """A lattice: outage i lies (i + ½)/count of the way through the year, at the i-th hour of a cycle.

    A month weighs as much as its days, however many years hold it and however many gaps it has.
    """
    month, day, hour = times.month.to_numpy(), times.day.to_numpy(), times.hour.to_numpy()
    hours = np.unique(hour[clear])
    cycle = min(count, len(hours))
    ranks = np.argsort(np.argsort(np.arange(cycle) * _STRIDE % 24))
    chosen = np.empty(count, dtype=np.intp)
    for place, wanted in enumerate(hours[ranks * len(hours) // cycle]):
        at_hour = hour == wanted
        days = np.bincount(np.unique(month[at_hour] * 32 + day[at_hour]) // 32)
        rows = np.flatnonzero(at_hour & clear)
        rows = rows[np.argsort(month[rows], kind="stable")]
        weight = np.cumsum(days[month[rows]] / np.bincount(month[rows])[month[rows]])
        way = (np.arange(place, count, cycle) + 0.5) / count
        chosen[place::cycle] = rows[np.searchsorted(weight, way * weight[-1])]
    return chosen
