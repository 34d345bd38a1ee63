"""EnergyPlus weather files, whose columns have no names."""

from contextlib import closing
from dataclasses import replace
from io import StringIO
from typing import Any

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.log import FileLog
from scenarios.profiles.tables.sheets import Row, Rows, Sheet
from scenarios.profiles.tables.titles import to_number

_HEADER_LINES, _COLUMNS = 8, 35


def epw_sheet(sheet: Sheet, location: Row, periods: Row, log: FileLog) -> Sheet:
    """Put the place above the rows, and names over the columns. `periods` is the header's last row."""
    names, place = _read_header(location, log)
    is_hourly = periods[1][2:3] == ["1"]

    def rows() -> Rows:
        with closing(sheet.rows()) as original:
            for line, cells in original:
                if line < periods[0] and plain("".join(cells[:1])).startswith(("location", "comments")):
                    yield line, [" ".join(filter(None, cells))]
                elif line == periods[0]:
                    yield from ((line, [f"{key}: {place[key]}"]) for key in ("latitude", "longitude", "TZ"))
                    yield line, names
                elif line > periods[0] and len(cells) > 5:
                    yield line, [*cells[:3], *_end(cells[3], cells[4], is_hourly), *cells[5:]]

    return replace(sheet, rows=rows, format="EPW")


def _read_header(location: Row, log: FileLog) -> tuple[list[str], dict[str, Any]]:
    """Have pvlib read the place and name the columns, from the first line over a row of ones.

    It is not given the rows, since it stamps those of a shorter step on the hour, and refuses them once a
    spreadsheet has saved them.
    """
    from pvlib.iotools import read_epw

    line, cells = location
    ones = ",".join(["2001"] + ["1"] * (_COLUMNS - 1))
    lines = [",".join(cell.replace(",", ".") for cell in cells), *[ones] * _HEADER_LINES]
    try:
        columns, place = read_epw(StringIO("\n".join(lines)))
    except (ValueError, KeyError, OverflowError):
        raise log.error(
            "an EPW file's LOCATION ends with its latitude, longitude, zone and height. Fill them in.", line
        ) from None
    return list(columns), place


def _end(hour: str, minute: str, is_hourly: bool) -> tuple[str, str]:
    """Give the hour and minute at which a row ends. Hour 1, minute 15 is 00:15. An hourly row's minute is idle."""
    if is_hourly or not hour.strip().isdecimal() or to_number(minute) in (0, 60):
        return hour, "0"
    return str(int(hour) - 1), minute
