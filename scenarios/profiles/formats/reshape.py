"""Showing a file that is not a plain table of stamps and values as if it were one. Lines keep their numbers."""

from contextlib import closing
from dataclasses import replace

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.formats.days import row_for_each_time, times_of_day
from scenarios.profiles.formats.epw import epw_sheet
from scenarios.profiles.formats.nem12 import nem12_sheet
from scenarios.profiles.log import FileLog
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.layout import Layout
from scenarios.profiles.tables.sheets import Rows, Sheet
from scenarios.profiles.tables.titles import to_number

_PVGIS_PARTS = ("gb i", "gd i", "gr i")


def as_table(sheet: Sheet, source: FileSource, log: FileLog) -> Sheet:
    """Give names to the columns of an EPW file, and a row to each interval of a NEM12 file."""
    head = sheet.head(12)
    kinds = [plain(cells[0]) for _, cells in head]
    if {"location", "data periods"} <= {*kinds}:
        return epw_sheet(sheet, head[kinds.index("location")], head[kinds.index("data periods")], log)
    if "200" in kinds and any(cells[0] == "300" and len(cells) > 25 for _, cells in head):
        return nem12_sheet(sheet, source, log)
    return sheet


def with_plain_rows(layout: Layout, source: FileSource, log: FileLog) -> Sheet | None:
    """Give another view of a table that has a day to a row, or that splits the sun into parts."""
    names = [plain(name) for name in layout.header.names]
    if {*_PVGIS_PARTS} <= {*names} and "g i" not in names:
        return _with_total(layout, [names.index(part) for part in _PVGIS_PARTS])
    clocks = times_of_day(layout, source, log)
    return row_for_each_time(layout, clocks, source, log) if clocks else None


def _with_total(layout: Layout, parts: list[int]) -> Sheet:
    """Add a column with the sum of the beam, diffuse and reflected light, which PVGIS may leave out."""
    width = max(index for index, name in enumerate(layout.header.names) if name) + 1

    def rows() -> Rows:
        with closing(layout.sheet.rows()) as original:
            for line, cells in original:
                if len(cells) >= width and plain(cells[parts[0]]) == _PVGIS_PARTS[0]:
                    cells = [*cells[:width], "G(i)"]
                elif len(cells) >= width and line >= layout.first_line:
                    values = [to_number(cells[index]) for index in parts]
                    cells = [*cells[:width], "" if None in values else f"{sum(filter(None, values)):.4f}"]
                yield line, cells

    return replace(layout.sheet, rows=rows)
