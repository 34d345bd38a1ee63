"""A report's table in a terminal."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from keahole.report.page import PageTable


def print_table(console: Console, table: "PageTable") -> None:
    """Only headings wrap. Columns that do not fit follow below, beside the rows' names again."""
    widths = [
        max(map(cell_len, [*heading.split(), *(row[n] for row in table.rows)]), default=1)
        for n, heading in enumerate(table.columns)
    ]
    headings = [
        textwrap.wrap(heading, max(width, 1), break_on_hyphens=False)
        for heading, width in zip(table.columns, widths, strict=True)
    ]
    gap = 1 if sum(widths) + 2 * (len(widths) - 1) > console.width else 2

    def show(cells: Sequence[str], columns: Sequence[int], style: str) -> None:
        pads = {n: " " * (widths[n] - cell_len(cells[n])) for n in columns}
        parts = (cells[n] + pads[n] if n < table.text_columns else pads[n] + cells[n] for n in columns)
        console.print(Text((" " * gap).join(parts).rstrip(), style=style), soft_wrap=True)

    for part, columns in enumerate(_parts(widths, table.text_columns, gap, console.width)):
        if part:
            console.print()
        for line in range(max(len(headings[n]) for n in columns), 0, -1):
            show([lines[-line] if line <= len(lines) else "" for lines in headings], columns, "bold")
        for number, row in enumerate(table.rows):
            show(row, columns, "red" if number in table.bad_rows else "")


def _parts(widths: Sequence[int], names: int, gap: int, room: int) -> Iterator[list[int]]:
    columns = list(range(names))
    for n in range(names, len(widths)):
        if len(columns) > names and sum(widths[one] + gap for one in columns) + widths[n] > room:
            yield columns
            columns = list(range(names))
        columns.append(n)
    yield columns
