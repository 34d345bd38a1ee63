"""Laying a typical year over the years of a run."""

from datetime import datetime, tzinfo

import numpy as np

from scenarios.profiles.cells.stamps import DAY_S, midnight_s, to_calendar
from scenarios.profiles.profile import Steps

_MOST_YEARS = 12
_MOST_ROWS = 2_000_000


def repeat_years(steps: Steps, zone: tzinfo, year: int) -> Steps:
    """Repeat the file from the year before `year`, for history, to some years after.

    A leap year repeats 28 February if the file has no 29th, and a common year drops the 29th if it has.
    """
    offset = datetime(year, 1, 1, tzinfo=zone).utcoffset()
    offset_s = offset.total_seconds() if offset else 0.0
    wall_s = steps.edges_s[:-1] + offset_s
    years, months, days = to_calendar(wall_s)
    rows = np.arange(len(wall_s))
    if not ((months == 2) & (days == 29)).any():
        twice = np.flatnonzero((months == 2) & (days == 28))
        rows, days = np.append(rows, twice), np.append(days, np.full(len(twice), 29))

    count = int(np.clip(_MOST_ROWS // len(rows), 4, _MOST_YEARS))
    # A first row that is stamped just after New Year may begin just before it.
    later = years[rows] - to_calendar(wall_s[:1] + DAY_S / 2)[0]
    starts_s = np.concatenate([midnight_s(year - 1 + n + later, months[rows], days) for n in range(count)])
    rows = np.tile(rows, count)
    starts_s += wall_s[rows] % DAY_S - offset_s
    real = np.flatnonzero(~np.isnan(starts_s))
    starts_s, first = np.unique(starts_s[real], return_index=True)
    rows = rows[real[first]]
    return Steps.from_intervals(starts_s, starts_s + steps.lengths_s[rows], steps.values[rows])
