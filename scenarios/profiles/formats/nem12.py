"""NEM12, the format of Australia's meter data."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.stamps import DAY_S, spell_clock
from scenarios.profiles.formats.streams import choose_stream
from scenarios.profiles.log import FileLog
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.sheets import Rows, Sheet
from scenarios.profiles.tables.titles import to_number


class _Day(NamedTuple):
    line: int
    stream: tuple[str, str]
    """The meter's number, and the stream's suffix."""
    unit: str
    date: str
    values: list[str]


def _days(sheet: Sheet, log: FileLog) -> Iterator[_Day]:
    """Give each 300 record, under the 200 record before it. Values that it or a 400 record flags as null are blank."""
    meter, suffix, unit, minutes = "", "", "", 0.0
    day = None
    with closing(sheet.rows()) as rows:
        for line, raw in rows:
            kind, *cells = [cell.strip(" \ufeff") for cell in raw] + [""] * 9
            if kind == "200":
                meter, suffix, unit, minutes = cells[0], cells[3], cells[6], to_number(cells[7]) or 0.0
            elif kind == "300":
                yield from filter(None, [day])
                values = list(takewhile(lambda cell: not cell[:1].isalpha(), cells[1:]))
                quality = "".join(cells[1 + len(values) : 2 + len(values)])
                if not quality or len(values) * minutes != 1440:
                    raise log.error(
                        "this day's values do not fill a day at the step that its 200 record gives. "
                        "Ask for the file again, or remove the line.",
                        line,
                    )
                values = [""] * len(values) if quality == "N" else values
                day = _Day(line=line, stream=(meter, suffix), unit=unit, date=cells[0], values=values)
            elif day and kind == "400" and cells[2] == "N" and cells[0].isdecimal() and cells[1].isdecimal():
                null = slice(max(int(cells[0]) - 1, 0), int(cells[1]))
                day.values[null] = [""] * len(day.values[null])
    yield from filter(None, [day])


def nem12_sheet(sheet: Sheet, source: FileSource, log: FileLog) -> Sheet:
    """Give a row to each interval of one stream. A stream, such as E1 for import, counts as a column."""
    units = {day.stream: day.unit for day in _days(sheet, log)}
    is_one_meter = len({meter for meter, _ in units}) == 1
    names = {key: key[1] if is_one_meter else " ".join(key) for key in units}
    legend = "E is energy used and B is energy exported"
    chosen = list(names)[choose_stream(list(names.values()), "NEM12", legend, source, log)]

    def rows() -> Rows:
        yield 0, ["date", "start time", f"{names[chosen]} ({units[chosen]})"]
        for day in _days(sheet, log):
            if day.stream != chosen:
                continue
            if plain(day.unit) != plain(units[day.stream]):
                raise log.error("the stream's unit changes after this day. Split the file.", day.line)
            for n, value in enumerate(day.values):
                yield day.line, [day.date, spell_clock(n * DAY_S / len(day.values)), value]

    return replace(sheet, rows=rows, format="NEM12")
