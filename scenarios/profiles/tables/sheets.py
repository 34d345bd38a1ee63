"""A file as numbered rows of text cells, and the limits on its size."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

MAX_BYTES = 1_000_000_000
MAX_ROWS = 12_000_000
SHRINK = "Export fewer columns, a shorter span or a longer step."

Row = tuple[int, list[str]]
Rows = Generator[Row, None, None]


@dataclass(frozen=True)
class Sheet:
    """One way to see the file as a grid: a workbook's sheet, or the text cut at one separator."""

    rows: Callable[[], Rows]
    description: str
    name: str | None = None
    separator: str | None = None
    format: str | None = None
    """The standard format, if these rows were rewritten from one."""
    column: str | None = None
    """The column of values, if the rewriting left only one."""

    def head(self, count: int) -> list[Row]:
        """Give the first rows that are not blank, trimmed and all of one width."""
        with closing(self.rows()) as rows:
            trimmed = ((line, [cell.strip(" \t\xa0\ufeff") for cell in cells]) for line, cells in rows)
            head = list(islice((row for row in trimmed if any(row[1])), count))
        width = max((len(cells) for _, cells in head), default=0)
        return [(line, cells + [""] * (width - len(cells))) for line, cells in head]
