"""Tables that have a day to a row, and a column for each time of day."""

import re
from contextlib import closing
from dataclasses import replace

import numpy as np

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.stamps import DAY_S, Kind, parse_stamps, spell_clock
from scenarios.profiles.cells.units import find_unit, parse_unit
from scenarios.profiles.log import FileLog
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.header import is_number, without_unit
from scenarios.profiles.tables.layout import Layout
from scenarios.profiles.tables.sheets import Rows, Sheet

_NUMBERED = re.compile(r"(?:(?:h|he|hh|hr|hour|hora|heure|stunde|interval|period)(?: ending)? ?)?(\d{1,3})")
_INTERVALS_A_DAY = (24, 48, 96, 144, 288)


def times_of_day(layout: Layout, source: FileSource, log: FileLog) -> dict[int, str]:
    """Find the columns that are named for times of day, or numbered through a day, and the time of each."""
    for names in (layout.header.names, *layout.header.below):
        bare = [without_unit(name) for name in names]
        stamps = parse_stamps([re.sub(r"(?<=:\d\d)-(?=\d\d?:\d\d$)", " - ", name) for name in bare])
        columns = np.flatnonzero(stamps["kind"] == Kind.CLOCK).tolist()
        if len(columns) > 11:
            clocks_s = stamps["clock_s"][columns]
            step_s = DAY_S / len(columns)
            if np.array_equal(clocks_s % DAY_S, (step_s * np.arange(1, len(columns) + 1)) % DAY_S):
                clocks_s = step_s * np.arange(len(columns))  # they were named for their ends
            return dict(zip(columns, map(spell_clock, clocks_s), strict=True))
        numbers = {
            n: int(found[1]) for n, name in enumerate(bare) if (found := _NUMBERED.fullmatch(plain(name)))
        }
        # With a time of day in its rows, or with one of them asked for, these are 24 machines and not 24 hours.
        is_asked = source.first_column is not None and layout.header.matches(source.first_column)
        if len(numbers) < 24 or is_asked or not _is_daily(layout):
            continue
        if len(numbers) not in _INTERVALS_A_DAY or (np.diff([*numbers.values()]) != 1).any():
            raise log.error(
                f"{len(numbers)} numbered columns do not divide a day evenly. If they are times of day, export "
                f"one row for each time; if they are separate meters, set {log.key('column')} to one of them."
            )
        return {index: spell_clock(n * DAY_S / len(numbers)) for n, index in enumerate(numbers)}
    return {}


def _date_columns(layout: Layout) -> list[int]:
    return [index for part, index in layout.time_columns.items() if part in ("date", "year", "month", "day")]


def _is_daily(layout: Layout) -> bool:
    dates = [tuple(cells[index] for index in _date_columns(layout)) for cells in layout.sample]
    clocks_s = parse_stamps([date[0] for date in dates if date])["clock_s"]
    return len(clocks_s) > 0 and "clock" not in layout.time_columns and not (clocks_s % DAY_S).any()


def row_for_each_time(layout: Layout, clocks: dict[int, str], source: FileSource, log: FileLog) -> Sheet:
    """Give a row to each of the columns that `clocks` has a time for."""
    header, first = layout.header, layout.sample[0]
    if not (dates := _date_columns(layout)):
        raise log.error(
            f"this table has a day to a row. Leave out {log.key('row_minutes')}, and date each row."
        )
    log.note(f"each row is a day, and its {len(clocks)} columns are the times of day")
    # Totals are left behind. Words are kept for `where`, and a unit goes beside the values.
    asked = {header.find(name, "where", log) for name in source.where or ()}
    others = [
        index for index in range(header.width) if index not in (*clocks, *dates) and header.names[index]
    ]
    others = [index for index in others if index in asked or not is_number(first[index])]
    others.sort(key=lambda index: parse_unit(first[index]) is None)
    unit = find_unit(" ".join(header.labels(next(iter(clocks)))))

    def rows() -> Rows:
        yield from (
            (0, [" ".join(filter(None, cells))]) for cells in layout.titles if cells is not header.names
        )
        value_name = f"value ({unit.name})" if unit else "value"
        yield (
            0,
            [*(header.names[i] for i in dates), "start time", value_name, *(header.names[i] for i in others)],
        )
        with closing(layout.sheet.rows()) as original:
            for line, cells in original:
                cells += [""] * (header.width - len(cells))
                if line >= layout.first_line and re.search(r"\d", cells[dates[-1]]):
                    date, rest = [cells[index] for index in dates], [cells[index] for index in others]
                    yield from (
                        (line, [*date, clock, cells[index], *rest]) for index, clock in clocks.items()
                    )

    return replace(layout.sheet, rows=rows, column="value")
