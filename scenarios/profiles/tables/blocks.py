"""Tables that are stacked in one file, each under a header of its own."""

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import takewhile

from microgrid.errors import InputError
from scenarios.profiles.log import FileLog, listed, quoted
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.header import is_header_row, is_number
from scenarios.profiles.tables.layout import Layout, find_layout
from scenarios.profiles.tables.sheets import Row, Rows, Sheet

_ROWS_TO_JUDGE = 40
_MOST_SHOWN = 6


class OtherTableError(InputError):
    """The table that was being read is not all that the file holds, or is not the one that was asked for."""


@dataclass(frozen=True)
class Block:
    """One table of several. `layout` goes by its first rows, and `title` is the line above its header."""

    first_line: int
    layout: Layout
    title: str


def find_blocks(whole: Layout, source: FileSource, log: FileLog) -> list[Block]:
    """Cut the file before each header that follows numbers. A piece that is no table goes with the next."""
    blocks, first_line = [], None
    for head in _pieces(whole):
        first_line = head[0][0] if first_line is None else first_line
        quiet = FileLog(log.path, log.table)
        try:
            layout = find_layout(_of_rows(whole.sheet, head), source, quiet)
        except InputError:
            layout = None
        if layout and len(layout.sample) > 1:
            title = " ".join(filter(None, layout.header.above[-1])) if layout.header.above else ""
            blocks.append(Block(first_line, layout, title))
            first_line = None
    return blocks


def _pieces(whole: Layout) -> list[list[Row]]:
    pieces: list[list[Row]] = [[]]
    words: list[Row] = []  # the rows since the last that had a number
    with closing(whole.sheet.rows()) as rows:
        for line, raw in rows:
            cells = [cell.strip() for cell in raw]
            if not any(map(is_number, cells)):
                words += [(line, cells)] if any(cells) else []
                continue
            headers = [n for n, (_, names) in enumerate(words) if is_header_row(names, whole.header.names)]
            if headers and pieces[-1]:
                # Rows with a stamp and no value still belong to the table above.
                titles = takewhile(lambda row: sum(map(bool, row[1])) == 1, reversed(words[: headers[0]]))
                words = words[headers[0] - len([*titles]) :]
                pieces.append([])
            if len(pieces[-1]) < _ROWS_TO_JUDGE:
                pieces[-1] += [*words, (line, cells)]
            words = []
    return [piece for piece in pieces if piece]


def _of_rows(sheet: Sheet, rows: list[Row]) -> Sheet:
    return replace(sheet, rows=lambda: (row for row in rows))


def open_block(whole: Layout, blocks: list[Block], number: int, source: FileSource, log: FileLog) -> Layout:
    """Lay out the block of a number from 1. What stands above the first holds for all."""
    if number > len(blocks) > 1:
        raise which_block(f"there are only {len(blocks)} tables", blocks, log)
    if len(blocks) < 2 and number > 1:
        raise log.error(f"the file holds one table. Leave out {log.key('block')}.")
    if len(blocks) < 2:
        return whole
    first_line = blocks[number - 1].first_line
    next_line = blocks[number].first_line if number < len(blocks) else float("inf")

    def rows() -> Rows:
        with closing(whole.sheet.rows()) as original:
            yield from (
                row for row in takewhile(lambda row: row[0] < next_line, original) if row[0] >= first_line
            )

    description = f"{whole.sheet.description}, table {number} of {len(blocks)}"
    layout = find_layout(replace(whole.sheet, rows=rows, description=description), source, log)
    if layout is None:
        raise which_block(f"table {number} has no stamps and values", blocks, log)
    return replace(layout, titles=layout.titles + (whole.titles if number > 1 else []), block=number)


def which_block(
    problem: str, blocks: list[Block], log: FileLog, line: int | None = None, more: str = ""
) -> InputError:
    """Ask for the `block` key, and say what each number would give."""

    def describe(number: int, block: Block) -> str:
        names = listed((block.layout.header.name(index) for index in block.layout.value_columns()), 3)
        title = f" under {quoted(block.title)}" if block.title else ""
        return f"{number} has {names}{title}, from line {block.layout.first_line}"

    shown = [describe(number, block) for number, block in enumerate(blocks[:_MOST_SHOWN], 1)]
    return log.error(
        f"{problem}. The file holds {len(blocks)} tables, one under another: {'; '.join(shown)}. "
        f"Pick one with {log.key('block', *range(1, len(shown) + 1))}{more}.",
        line,
    )
