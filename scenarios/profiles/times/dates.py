"""Settling a file's dates: the order of day and month, and whether the years are real."""

import re

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.stamps import DAY_S, Kind, Stamps, full_year, midnight_s, parse_stamps
from scenarios.profiles.columns.extract import Extract
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Floats
from scenarios.profiles.tables.layout import Layout

Dates = NDArray[np.int16]  # year, month and day, one date a row

_PLACES = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_PATTERNS = {
    "ymd": r"(yy|jj|aa)\W?mm\W?(dd|tt|jj)",
    "dmy": r"\b(dd?|tt|jj)\W?mm?\W?(yy|jj|aa)",
    "mdy": r"\bmm?\W?dd?\W?yy",
}
# Stand-ins for a file with no years of its own, one without a 29 February and one with.
COMMON_YEAR, LEAP_YEAR = 2001, 2004


def wall_clock(rows: Extract, order: str | None, log: FileLog) -> tuple[Floats, bool]:
    """Give each stamp as seconds since 1970 on its own clock, and tell whether the file is a typical year."""
    # The calendar is worked out once for each run of rows with one date.
    parts = (rows.stamps["kind"], *rows.stamps["date"].T)
    firsts = np.flatnonzero(np.append(True, np.logical_or.reduce([part[1:] != part[:-1] for part in parts])))
    days, lines = rows.stamps[firsts], rows.lines[firsts]
    unsure = days["kind"] > Kind.DATE
    dates = _ordered(days, order or _find_order(days[unsure], lines[unsure], rows.layout, log))
    wrong = np.isnan(_midnights_s(dates))
    if wrong.any():
        year, month, day = dates[wrong][0]
        raise log.error(
            f"day {day} of month {month}{f' of {year}' if year else ''} is not a date from 1900 to 2199. "
            f"Mend it, or check {log.key('date_order')}.",
            int(lines[wrong][0]),
        )
    if not dates[:, 0].all() and dates[:, 0].any():
        line = int(lines[dates[:, 0] == 0][0])
        raise log.error("this stamp has no year, though others have. Write it like the other rows.", line)
    typical = _is_typical(dates)
    if typical:
        # A year that runs from July to June, or ends on 1 January 00:00, goes on into the next.
        turns = np.diff(dates[:, 1], prepend=dates[0, 1])
        later = np.cumsum((turns == -11).astype(np.int16) - (turns == 11))
        later -= later.min()
        leap_day = (dates[:, 1] == 2) & (dates[:, 2] == 29)
        dates[:, 0] = later + (LEAP_YEAR - later[leap_day][0] if leap_day.any() else COMMON_YEAR)
    return np.repeat(_midnights_s(dates), np.diff(firsts, append=len(rows.lines))) + rows.stamps[
        "clock_s"
    ], typical


def _midnights_s(dates: Dates) -> Floats:
    year, month, day = dates.T
    return midnight_s(np.where(year == 0, LEAP_YEAR, year), month, day)


def _ordered(stamps: Stamps, order: str) -> Dates:
    dates: Dates = stamps["date"].copy()
    short = stamps["kind"] == Kind.SHORT
    unordered = stamps["kind"] == Kind.UNORDERED
    dates[unordered] = dates[unordered][:, _PLACES["mdy" if order == "ymd" else order]]
    dates[short] = dates[short][:, _PLACES[order]]
    dates[short, 0] = full_year(dates[short, 0])
    return dates


def _find_order(stamps: Stamps, lines: NDArray[np.int32], layout: Layout, log: FileLog) -> str:
    if not len(stamps):
        return "ymd"
    orders = ["dmy", "mdy", "ymd"] if (stamps["kind"] == Kind.SHORT).all() else ["dmy", "mdy"]
    days = {order: _midnights_s(_ordered(stamps, order)) / DAY_S for order in orders}
    faults = {order: int(np.isnan(days[order]).sum()) for order in orders}
    orders = [order for order in orders if faults[order] == min(faults.values())]
    if faults[orders[0]]:
        return orders[0]  # and the impossible date is then named
    for order in orders:
        if re.search(_PATTERNS[order], layout.time_label, re.IGNORECASE):
            return order
    if len(stamps) > 1:  # a day taken for the year makes the rows leap a year at each midnight
        orders = [order for order in orders if np.median(np.abs(np.diff(days[order]))) < 360] or orders
    if all(np.array_equal(days[order], days[orders[0]]) for order in orders):
        return orders[0]
    example = layout.date_above or layout.sample[0][layout.time_columns["date"]]
    if "dmy" in orders and re.match(r"\d\d?\. ?\d\d?\.", example):
        log.note(f"dates with points are read day first; if they are not, set {log.key('date_order')}")
        return "dmy"
    spans = "; ".join(
        f"as {order}, {_day(days[order].min())} to {_day(days[order].max())}" for order in orders
    )
    is_all = parse_stamps([example])["kind"][0] > Kind.DATE
    raise log.error(
        f"{f'dates like {quoted(example)}' if is_all else 'this date'} may have the day or the month first ({spans}). "
        f"Set {log.key('date_order', *orders)}.",
        None if is_all else int(lines[0]),
    )


def _day(days: float) -> str:
    return str(np.datetime64(int(days), "D"))


def _is_typical(dates: Dates) -> bool:
    """Tell whether there are no years, or years that jump while the months and days run straight on."""
    if not dates[:, 0].any():
        return True
    jumps = np.flatnonzero(np.diff(dates[:, 0]))
    before, after = (_midnights_s(dates[rows] * np.array([0, 1, 1], np.int16)) for rows in (jumps, jumps + 1))
    runs_on = np.abs(after - before) <= 2 * DAY_S
    # The months may have been cut at another zone's midnight, on their first or last day.
    at_month_end = (dates[jumps, 2] == 1) | (dates[jumps + 1, 2] == 1) | (dates[jumps + 1, 2] >= 28)
    turns = np.abs(after - before) >= 364 * DAY_S
    months = np.count_nonzero(np.diff(dates[:, 1])) + 1
    return bool(runs_on.any() and np.all((runs_on & at_month_end) | turns) and months <= 13)
