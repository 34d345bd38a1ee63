"""Taking the stamps and the values of one column from every row."""

import re
from contextlib import closing
from dataclasses import dataclass
from itertools import compress, dropwhile, islice

import numpy as np
from numpy.typing import NDArray

from microgrid.errors import InputError
from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.numbers import decimal_mark, pack, parse_numbers
from scenarios.profiles.cells.stamps import (
    Kind,
    Stamps,
    parse_stamps,
)
from scenarios.profiles.cells.units import Unit, parse_unit
from scenarios.profiles.columns.choices import choose_column, choose_layout, plain_layout
from scenarios.profiles.columns.row_stamps import (
    SUMMARY,
    add_hours,
    date_the_rows,
    pass_midnights,
    row_stamps,
)
from scenarios.profiles.formats.stated import Stated, what_is_stated
from scenarios.profiles.log import FileLog, counted, quoted
from scenarios.profiles.profile import Floats
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.blocks import OtherTableError, find_blocks, open_block, which_block
from scenarios.profiles.tables.header import is_header_row, is_number
from scenarios.profiles.tables.layout import Layout
from scenarios.profiles.tables.sheets import Row

_CELLS_A_CHUNK = 6000  # few enough to stay in the processor's cache


class NoNumbersError(InputError):
    """The column is there, but empty."""


@dataclass(frozen=True)
class Extract:
    """One column of a file, a row an entry, in the file's order."""

    layout: Layout
    stated: Stated
    index: int
    lines: NDArray[np.int32]
    stamps: Stamps
    values: Floats
    stated_unit: Unit | None
    header_lines: list[int]
    """Where the header comes again."""
    stamps_beside: Stamps | None = None
    """Those of a second column, if one was asked for."""

    @property
    def name(self) -> str:
        """The column's name."""
        return self.layout.header.name(self.index)

    @property
    def label(self) -> str:
        """All that the header says about the column."""
        return " ".join(self.layout.header.labels(self.index))


def extract(source: FileSource, log: FileLog, beside: int | None = None) -> Extract:
    """Take one column, and the stamps of the column `beside` too, if that is given.

    Of several stacked tables, it is from the one that is named, or the only one that has it.
    """
    whole = choose_layout(source, log)
    if source.block is not None:
        return _take(
            open_block(whole, find_blocks(whole, source, log), source.block, source, log), source, log, beside
        )
    notes = len(log.notes)
    try:
        return _take(whole, source, log, beside)
    except OtherTableError as error:
        blocks = find_blocks(whole, source, log)
        if len(blocks) < 2:
            raise
        own = what_is_stated(whole, {}).column
        wanted = source.first_column or (own and whole.header.names[own])
        holding = [n for n, block in enumerate(blocks, 1) if wanted and block.layout.header.matches(wanted)]
        if len(holding) != 1:
            problem = (
                f"no column is named {quoted(str(wanted))}"
                if wanted and not holding
                else "the columns change"
            )
            raise which_block(problem, blocks, log) from error
    log.notes[notes:] = [
        f"of {len(blocks)} tables in the file, only table {holding[0]} has the column, and is read"
    ]
    return _take(open_block(whole, blocks, holding[0], source, log), source, log, beside)


def _take(layout: Layout, source: FileSource, log: FileLog, beside: int | None) -> Extract:
    """Read the file in chunks, so that memory goes by its rows and not by its columns."""
    layout = plain_layout(layout, source, log)
    stated = what_is_stated(layout, source.where or {})
    index = choose_column(layout, stated, source, log)
    taker = _Taker(layout=layout, index=index, beside=beside, source=source, log=log)
    with closing(layout.sheet.rows()) as all_rows:
        rows = dropwhile(lambda row: row[0] < layout.first_line, all_rows)
        while chunk := list(islice(rows, max(_CELLS_A_CHUNK // layout.header.width, 500))):
            taker.take(chunk)
    if not taker.packs:
        raise log.error(f"no row of data is left. Check {log.key('where' if source.where else 'column')}.")
    if taker.skipped:
        log.note(
            f"{counted(len(taker.skipped), 'row')} with no stamp left out, the first at line {taker.skipped[0]}"
        )

    lines, stamps = np.concatenate(taker.lines), np.concatenate(taker.stamps)
    add_hours(stamps, taker.hours, lines, log)
    if layout.date_above:
        pass_midnights(stamps)
    taker.stamps.clear()  # the largest thing held, and now copied
    neighbours = pack([cells[other] for other in layout.value_columns() for cells in layout.sample[:50]])
    unit = layout.header.unit(index) or taker.unit_beside() or stated.units.get(index)
    in_watts = layout.sheet.separator == ";" and (source.unit or (unit and unit.name)) in ("W", "Wh")
    mark = source.decimal or decimal_mark(taker.packs, neighbours, layout.sheet.separator, in_watts, log)
    numbers = parse_numbers(taker.packs, lines, mark, log)
    if np.isnan(numbers.values).all():
        name = quoted(layout.header.name(index))
        remedy = f"Export the file again with its values, or change {log.key('column')}"
        raise NoNumbersError(log.error(f"column {name} holds no numbers. {remedy}."))
    return Extract(
        layout=layout,
        stated=stated,
        index=index,
        lines=lines,
        stamps=stamps,
        values=numbers.values,
        stated_unit=numbers.unit or unit,
        header_lines=taker.header_lines,
        stamps_beside=None if beside is None else np.concatenate(taker.stamps_beside),
    )


class _Taker:
    """Gathers the stamps and value cells of one chunk of rows after another."""

    def __init__(
        self, layout: Layout, index: int, beside: int | None, source: FileSource, log: FileLog
    ) -> None:
        self.layout, self.index, self.beside, self.log = layout, index, beside, log
        self.date = layout.date_above
        header = layout.header
        self.where = {header.find(name, "where", log): text for name, text in (source.where or {}).items()}
        self.named_width = max(
            (i + 1 for cells in (header.names, *header.below) for i, name in enumerate(cells) if name),
            default=0,
        )
        self.unit_columns = [i for i in range(header.width) if parse_unit(layout.sample[0][i])]
        self.unit_texts: set[str] = set()
        self.lines: list[NDArray[np.int32]] = []
        self.stamps: list[Stamps] = []
        self.stamps_beside: list[Stamps] = []
        self.hours: list[Floats] = []
        self.packs: list[str] = []
        self.skipped: list[int] = []
        self.header_lines: list[int] = []
        self.other_header_line: int | None = None

    def take(self, chunk: list[Row]) -> None:
        width = self.layout.header.width
        if len(chunk) > 1 and len(chunk[-1][1]) == 1 < len(chunk[-2][1]):
            chunk = chunk[:-1]  # an export cut off in mid-stamp, which could pass for another date
        for _, cells in chunk:
            if len(cells) < width:
                cells += [""] * (width - len(cells))
        stamps, hours = row_stamps(chunk, self.layout.time_columns)
        if self.date:
            self.date = date_the_rows(stamps, chunk, self.date)
        keep = stamps["kind"] >= Kind.DATE
        for position in np.flatnonzero(~keep):
            self._skip(*chunk[position])
        if (
            self.other_header_line
            and keep.any()
            and chunk[np.flatnonzero(keep)[-1]][0] > self.other_header_line
        ):
            raise self._other_table(self.other_header_line)
        for column, text in self.where.items():
            keep &= np.array([cells[column].strip().casefold() == text.casefold() for _, cells in chunk])
        kept = list(compress(chunk, keep.tolist()))
        if not kept:
            return
        self._check_width(kept)
        self.unit_texts |= {cells[column].strip() for column in self.unit_columns for _, cells in kept}
        self.lines.append(np.array([line for line, _ in kept], np.int32))
        self.stamps.append(stamps[keep])
        if self.beside is not None:
            self.stamps_beside.append(parse_stamps([cells[self.beside] for _, cells in kept], numbers=True))
        self.hours += [] if hours is None else [hours[keep]]
        self.packs.append(pack([cells[self.index] for _, cells in kept]))

    def unit_beside(self) -> Unit | None:
        """Give the unit from a column of units, if that holds just one."""
        units = {parse_unit(text) for text in self.unit_texts if text}
        return units.pop() if len(units) == 1 and self.unit_columns == [self.index + 1] else None

    def _skip(self, line: int, cells: list[str]) -> None:
        """Pass over a blank, a total or a repeated header, but not a reading whose stamp is unreadable."""
        header, time_indices = self.layout.header, self.layout.time_columns.values()
        names = [plain(cell) for cell in cells]
        wanted = plain(header.names[self.index])
        repeats_time = any(names[i] == plain(header.names[i]) != "" for i in time_indices)
        if (
            wanted
            and names[self.index] != wanted
            and (wanted in names or (repeats_time and names[self.index]))
        ):
            known = [plain(row[self.index]) for row in (*header.above, *header.below)]
            if names[self.index] not in known:
                raise self._other_table(line)
        if wanted and names[self.index] == wanted:
            self.header_lines.append(line)
        elif self._is_new_header([cell.strip() for cell in cells]):
            self.other_header_line = self.other_header_line or line  # no matter, unless data follow it
        if not is_number(cells[self.index].strip()) or cells in header.above:
            return
        stamp = " ".join(cells[index].strip() for index in time_indices)
        if re.search(r"\d", stamp) and not SUMMARY.search(" ".join(names)):
            raise self.log.error(
                f"{quoted(stamp)} is not a date and time. Write it like the other rows.", line
            )
        self.skipped.append(line)

    def _is_new_header(self, cells: list[str]) -> bool:
        known = ([*filter(None, row)] for row in self.layout.titles)
        return (
            any(self.layout.header.names)
            and is_header_row(cells, self.layout.header.names)
            and [*filter(None, cells)] not in known
        )

    def _other_table(self, line: int) -> OtherTableError:
        return OtherTableError(
            self.log.error("the columns change here. Split the file, or give it one header.", line)
        )

    def _check_width(self, rows: list[Row]) -> None:
        if self.layout.sheet.separator != "," or self.named_width <= self.index:
            return
        for line, cells in rows:
            if len(cells) > self.named_width and cells[self.named_width].strip()[:1].isdigit():
                raise self.log.error(
                    "this row has more cells than the header has names. If its numbers hold commas, "
                    "quote them or export with semicolons; otherwise name every column.",
                    line,
                )
