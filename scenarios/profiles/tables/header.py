"""The rows that name a table's columns and state their units."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches

from scenarios.profiles.cells.calendar_names import PART_NAMES, plain
from scenarios.profiles.cells.numbers import NUMBER
from scenarios.profiles.cells.units import Unit, find_unit, parse_unit
from scenarios.profiles.log import FileLog, listed, quoted

_MOST_ROWS = 8
_DATE = re.compile(r"\d+([-/.])\d+\1\d+")
_TIME_WORD = re.compile(r"\b(time|date|zeit|datum|fecha|tijd|period|interval)")


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, with either decimal mark."""
    return bool(NUMBER.fullmatch(cell)) and not re.match(r"\d+\. ?\d\d?\. ?\d|\d{8} \d", cell)


def is_text(cell: str) -> bool:
    """Tell whether a cell could be a name."""
    return any(map(str.isalpha, cell)) and not is_number(cell) and not _DATE.match(cell)


def is_header_row(cells: list[str], known: list[str] | None = None) -> bool:
    """Tell whether a row is all names, and names a time, states a unit, or begins as the `known` header does."""
    names = [cell for cell in cells if cell]
    if len(names) < 2 or not all(is_text(name) and not re.search(r"\d[:/]\d", name) for name in names):
        return False
    words = [plain(name) for name in names if not name.endswith(":")]
    return (
        any(_TIME_WORD.search(word) or PART_NAMES["day"].fullmatch(word) for word in words)
        or any(without_unit(name) not in ("", name) for name in names[1:])
        or names[0] == next(filter(None, known or ()), None)
    )


@dataclass(frozen=True)
class Header:
    """The row of names, with the rows just above it (groups, titles) and just below it (units)."""

    names: list[str]
    above: list[list[str]]
    below: list[list[str]]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.names)

    def name(self, index: int) -> str:
        """Name a column: with the rows above it if its own cell is only a unit, by its number if need be."""
        if parse_unit(self.names[index]):
            return " ".join(cells[index] for cells in (*self.above[-2:], self.names) if cells[index])
        return self.names[index] or str(index + 1)

    def labels(self, index: int) -> list[str]:
        """List a column's name and whatever stands under it."""
        return [cells[index] for cells in (self.names, *self.below) if cells[index]]

    def unit(self, index: int) -> Unit | None:
        """Find the unit that the header states for a column."""
        stated = [parse_unit(cells[index]) for cells in self.below]
        stated += [find_unit(label) for label in self.labels(index)]
        stated += [parse_unit(cells[index]) for cells in self.above[-1:]]
        return next(filter(None, stated), None)

    def matches(self, wanted: str | int) -> list[int]:
        """Find the columns of a name, trying the strictest likeness first."""
        if isinstance(wanted, str):
            rows = [self.names, *self.below, *reversed(self.above), [*map(self.name, range(self.width))]]
            joined = [
                [f"{upper} {lower}" for upper, lower in zip(*pair, strict=True)]
                for cells in rows[1:]
                for pair in ((self.names, cells), (cells, self.names))
            ]
            tests: list[tuple[Callable[[str], str], list[list[str]]]]
            tests = [(str.strip, [self.names]), (_folded, rows), (_tight, rows + joined), (_unitless, rows)]
            for form, among in tests:
                for cells in among:
                    if found := [
                        index for index, cell in enumerate(cells) if form(cell) == form(wanted) != ""
                    ]:
                        return found
        number = int(wanted) if re.fullmatch(r"[0-9]{1,6}", str(wanted)) else 0
        return [number - 1] if 1 <= number <= self.width else []

    def find(self, wanted: str | int, key: str, log: FileLog) -> int:
        """Find the one column that the setting `key` names."""
        found = self.matches(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise log.error(
                f"{len(found)} columns are named {quoted(str(wanted))}. "
                f"Pick one by its number: {log.key(key, *(index + 1 for index in found))}."
            )
        names = {plain(name): name for name in self.names if name}
        if not names:
            raise log.error(
                f"no row names the columns. Set {log.key(key)} to a number from 1 to {self.width}."
            )
        nearest = get_close_matches(plain(str(wanted)), names, n=1)
        hint = f" Did you mean {quoted(names[nearest[0]])}?" if nearest else ""
        raise log.error(
            f"no column is named {quoted(str(wanted))}.{hint} Set {log.key(key)} to one of {listed(names.values())}."
        )


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _tight(name: str) -> str:
    return plain(name).replace(" ", "")


def without_unit(name: str) -> str:
    """Drop a unit in brackets, so that `load` finds `Load (kW)`."""
    return re.sub(r"\s*[(（\[][^()（）\[\]]*[)）\]]\s*$", "", name)


def _unitless(name: str) -> str:
    return _tight(without_unit(name))


def find_header(above: list[list[str]], below: list[list[str]], sample: list[list[str]]) -> Header:
    """Pick the row that names the most columns, from those `above` the first data or, failing that, `below`."""
    used = [index for index in range(len(sample[0])) if any(cells[index] for cells in sample)]

    def score(cells: list[str]) -> float:
        names = [cells[index] for index in used if is_text(cells[index]) and not parse_unit(cells[index])]
        return len(set(names)) + len(names) / 100

    above = above[-_MOST_ROWS:]
    # Of equals the lowest wins, and a fuller row wins over a title or a "Site, North" detail above it.
    best = max(reversed(range(len(above))), key=lambda n: score(above[n]), default=None)
    if best is not None:
        fuller = [n for n in range(best + 1, len(above)) if _names_all(above[n], used, above[best])]
        best = fuller[0] if fuller else best
    repeated = max((cells for cells in below if not any(map(is_number, cells))), key=score, default=None)
    least = max(score(above[best]) if best is not None else 0, len(used) / 2)
    if repeated and int(score(repeated)) > least:
        return Header(repeated, [], [])
    if best is None:
        return Header([""] * len(sample[0]), [], [])
    return Header(above[best], above[:best], above[best + 1 :])


def _names_all(cells: list[str], used: list[int], upper: list[str]) -> bool:
    """Tell a header such as `Time, kW` from a row of units under a header, by whether time is named above."""
    return all(cells[index] for index in used) and _names_time(cells) and not _names_time(upper)


def _names_time(cells: list[str]) -> bool:
    return any(re.match(r"(time|date|zeit|datum)", plain(cell)) and not cell.endswith(":") for cell in cells)
