"""Reading a column's text as numbers, whichever marks it uses for decimals and thousands."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.units import Unit, parse_unit
from scenarios.profiles.log import FileLog, counted, listed, quoted
from scenarios.profiles.profile import Floats

NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?(?:\s?[kmg]?wh?(?:/m[2²])?)?", re.IGNORECASE)

# Only 1,234 and 1.234 can go either way. These find the numbers that show which mark is the decimal one.
_PROOF = {
    mark: re.compile(
        rf"^(?:[-+]?(?:0?|\d{{4,}}|\d+(?:[{other} ']\d{{3}})+)[{mark}]\d|[-+]?\d+[{mark}](?:\d\d?|\d{{4,}})(?![\d.,])"
        rf"|[-+]?\d+[{mark}]\d+[eE]|[-+]?\d+(?:[{other}]\d{{3}}){{2}})",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
_GRAMMAR = {
    mark: re.compile(
        rf"(?P<number>[-+]?(?:\d{{1,3}}(?:[{other} ']\d{{2,3}})*[{other} ']\d{{3}}|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?)\s*(?P<unit>[A-Za-z].*)?"
    )
    for mark, other in (".,", ",.")
}
_ERROR_CELL = re.compile(r"#.*|Err:\d+|-?1\.#\w+")
_SENTINELS = (-99, -99.9, -999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -99999, -999999, -32768,
              -2147483648, 9999, 9999.9, 99999, 999999, 32767, 65535, 2147483647, 4294967295)  # fmt: skip


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where missing, and the unit written in its cells if there was one."""

    values: Floats
    unit: Unit | None


def pack(cells: list[str]) -> str:
    """Join cells, one a line, to wait in little memory until the whole column has shown its decimal mark."""
    text = "\n".join(map(str.strip, cells))
    if text.count("\n") >= len(cells):
        text = "\n".join(" ".join(cell.split()) for cell in cells)
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")


def decimal_mark(
    packs: list[str], neighbours: str, separator: str | None, in_watts: bool, log: FileLog
) -> str:
    """Find the decimal mark from the column, or failing that from its `neighbours` or the separator."""
    present = [mark for mark in ".," if any(mark in text for text in packs)]
    if not present:
        return "."
    for text in (*packs, neighbours):
        proofs = {mark: len(_PROOF[mark].findall(text)) for mark in ".,"}
        if proofs["."] != proofs[","]:  # any odd ones out are then refused by their line
            return max(proofs, key=proofs.__getitem__)
    if present == ["."] and separator in (",", None):
        return "."
    # Among thousands, the smaller numbers would have no mark at all.
    has_whole = any(re.search(r"^-?[1-9]\d{0,2}$", text, re.MULTILINE) for text in packs)
    example = next(cell for text in packs for cell in text.split("\n") if "." in cell or "," in cell)
    # Between semicolons, 3.000 W is more likely three thousand than three to a thousandth.
    is_usual = (present == ["."] and not in_watts) or (present == [","] and separator == ";")
    if is_usual and not has_whole:
        log.note(f"the mark in {quoted(example)} is taken as decimal; if not, set {log.key('decimal')}")
        return present[0]
    if not re.search(r"\d[.,]\d", example):
        return "."
    raise log.error(
        f"the mark in {quoted(example)} may be a decimal or a thousands mark. "
        f"Name the decimal mark with {log.key('decimal', '.', ',')}."
    )


def parse_numbers(packs: list[str], lines: NDArray[np.int32], mark: str, log: FileLog) -> Numbers:
    """Convert packed cells. Text with no digits is a missing value; other text is an error."""
    parser = _Parser(mark, log)
    parts, done = [], 0
    for text in packs:
        parts.append(parser.convert(text, lines[done:]))
        done += len(parts[-1])
    values = np.concatenate(parts)
    if parser.markers:
        log.note(
            f"{counted(parser.markers.total(), 'cell')} of {listed(parser.markers, 5)}: missing, not zero"
        )
    values[np.abs(values) > 1e18] = np.nan
    _blank_sentinels(values, log)
    return Numbers(values, parser.unit)


class _Parser:
    def __init__(self, mark: str, log: FileLog) -> None:
        self.mark, self.log = mark, log
        self.thousands = "," if mark == "." else "."
        self.markers: Counter[str] = Counter()
        self.unit: Unit | None = None

    def convert(self, text: str, lines: NDArray[np.int32]) -> Floats:
        if not re.search(rf"[^-+\deE\n{self.mark}]", text):
            try:
                return np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
            except ValueError:
                pass
        return np.array([self._cell(cell, line) for cell, line in zip(text.split("\n"), lines, strict=False)])

    def _cell(self, cell: str, line: int) -> float:
        found = _GRAMMAR[self.mark].fullmatch(cell.strip("'=\"\0\x1a"))
        unit = parse_unit(found["unit"]) if found and found["unit"] else None
        if found and (unit or not found["unit"]):
            self.unit = self.unit or unit
            if unit and self.unit and unit != self.unit:
                raise self.log.error(
                    f"{quoted(cell)} follows values in {self.unit.name}. Use one unit.", line
                )
            return float(re.sub(f"[{self.thousands} ']", "", found["number"]).replace(",", "."))
        if re.search(r"\d", cell) and not _ERROR_CELL.fullmatch(cell):
            raise self.log.error(self._no_number(cell), line)
        if cell:
            self.markers[cell] += 1
        return np.nan

    def _no_number(self, cell: str) -> str:
        if signed := re.fullmatch(r"\(([\d.,' ]+)\)|([\d.,' ]+)-", cell):
            return f"{quoted(cell)} is not a number. If it is negative, write -{signed[1] or signed[2]}."
        mark = f" with {self.mark!r} as its decimal mark" if NUMBER.fullmatch(cell) else ""
        return f"{quoted(cell)} is not a number{mark}. Mend the cell, or empty it if the value is unknown."


def _blank_sentinels(values: Floats, log: FileLog) -> None:
    """Blank the codes that loggers write for "no reading", where they lie far outside the other values."""
    suspect = np.isin(values, _SENTINELS)
    others = values[~suspect & ~np.isnan(values)]
    if len(others):
        suspect &= (values < 3 * min(others.min(), 0)) | (values > 5 * max(others.max(), 0))
        suspect &= (values < -999) | (np.median(others) >= 0)
    if suspect.any():
        codes = ", ".join(f"{code:.10g}" for code in np.unique(values[suspect]))
        log.note(f"{counted(int(suspect.sum()), 'cell')} of {codes}, a logger's code for no reading: missing")
        values[suspect] = np.nan
