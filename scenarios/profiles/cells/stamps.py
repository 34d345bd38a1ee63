"""Reading the text of dates and times, in bulk.

A million stamps have only a few shapes, such as `00/00/0000 0:00 pm`. Each shape is parsed once, to learn
where its digits stand, and NumPy then lifts those digits from all the stamps of that shape.
"""

import re
import unicodedata
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.calendar_names import ZONE_HOURS, is_filler, month_number
from scenarios.profiles.profile import Floats

DAY_S = 86_400


class Kind(IntEnum):
    """What a cell holds."""

    NONE = 0
    CLOCK = 1  # a time of day alone
    DATE = 2  # year (0 if there is none), month, day
    UNORDERED = 3  # three numbers as written, the last 0 if there is no year
    SHORT = 4  # three numbers as written, none of them a full year


STAMP = np.dtype([("kind", "i1"), ("date", "i2", 3), ("clock_s", "f8"), ("offset_s", "f4")])
Stamps = NDArray[np.void]
Span = tuple[int, int]

_ZEROS = str.maketrans("123456789", "000000000")
_CLOCK = re.compile(
    r"(?<![0:+])(?P<h>00?)(?:[:h](?P<m>00?)(?::(?P<s>00?)(?:[.,](?P<f>0+))?)?|(?=\s?[ap]\.?m\b))(?!0)"
    r"\s?(?:(?P<half>[ap])\.?\s?m\b\.?)?"
)
_DOTTED_CLOCK = re.compile(r"(?<=0000[ t])(?P<h>00?)\.(?P<m>00)(?:\.(?P<s>00))?$")
_PACKED_CLOCK = re.compile(r"(?:(?<=^0{8})[t:_ ]?|(?<=^0000-00-00)[t ])(?P<h>00)(?P<m>00)(?P<s>00)?(?!0)")
_HOUR_CLOCK = re.compile(r"(?:(?<=^0{8})|(?<=^0000-00-00))t(?P<h>00)(?P<m>)(?P<s>)(?=[-+z]|$)")
_OFFSET = re.compile(r"\s*(?:utc|gmt)?\s?(?P<sign>[-+])(?P<h>00?)(?::?(?P<m>00))?(?!0)(?:\s?[(\[].*[)\]])?")
# The second half of "10:00 - 10:15", or of an interval in ISO 8601.
_RANGE = re.compile(r"(?<=[0m]) (?:-|–|to|bis) (?=.*0:00).*|(?<=[0z])(?:/|--)(?:0000-00-00|0{8}t|pt?0).*")


@dataclass(frozen=True)
class _Shape:
    kind: Kind
    date: tuple[Span | int, ...]
    clock: re.Match[str] | None
    offset: re.Match[str] | float | None


def parse_stamps(texts: list[str], *, numbers: bool = False) -> Stamps:
    """Read stamps of any spelling. With `numbers`, a bare number is epoch time or a spreadsheet's serial day."""
    stamps = np.zeros(len(texts), STAMP)
    stamps["offset_s"] = np.nan
    if not texts:
        return stamps
    joined = "\n".join(texts)
    if joined.count("\n") >= len(texts):
        joined = "\n".join(text.replace("\n", " ") for text in texts)
    joined = unicodedata.normalize("NFKC", joined).lower()
    codes = np.frombuffer(f"{joined}\n".encode("utf-32-le", "replace"), np.uint32)
    starts = np.append(0, np.flatnonzero(codes == ord("\n"))[:-1] + 1)
    shapes = joined.translate(_ZEROS).split("\n")
    numbered = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
    shape_numbers = np.fromiter(map(numbered.__getitem__, shapes), np.intp, len(shapes))

    for text, number in numbered.items():
        core = text.strip(" \t\"'=#\ufeff\0")
        bare = re.fullmatch(r"(0+)(?:[.,](0*))?", core)
        shape = _parse_shape(core) if len(core) < 80 and (numbers or not bare) else None
        if shape is None and not (bare and numbers):
            continue
        rows = np.flatnonzero(shape_numbers == number)
        digits = _Digits(codes, starts[rows] + text.index(core))
        if shape:
            stamps[rows] = _lift(shape, digits)
        elif bare:
            stamps[rows] = _from_number(bare, digits)
    return stamps


@dataclass(frozen=True)
class _Digits:
    codes: NDArray[np.uint32]
    starts: NDArray[np.intp]

    def whole(self, span: Span) -> Floats:
        """The number at `span` in each stamp; 0 for the empty span of a group that is absent."""
        number = np.zeros(len(self.starts))
        for place in range(*span):
            number = number * 10 + (self.codes[self.starts + place] - ord("0"))
        return number

    def fraction(self, span: Span) -> Floats:
        end = min(span[1], span[0] + 15)
        return self.whole((span[0], end)) / 10.0 ** (end - span[0])


def spell_clock(seconds: float) -> str:
    """Spell a time of day as 14:30."""
    return f"{int(seconds // 3600):02}:{int(seconds % 3600 // 60):02}"


def is_range(text: str) -> bool:
    """Tell whether a stamp gives both ends of its interval, of which the start is read."""
    return bool(_RANGE.search(text.lower().translate(_ZEROS)))


@lru_cache(maxsize=4096)
def _parse_shape(text: str) -> _Shape | None:
    text = _RANGE.sub("", text)
    forms = (_PACKED_CLOCK, _HOUR_CLOCK, _CLOCK, _DOTTED_CLOCK)
    clock = next(filter(None, (form.search(text) for form in forms)), None)
    offset: re.Match[str] | float | None = None
    if clock:
        offset = _OFFSET.match(text, clock.end())
        end = offset.end() if offset else clock.end()
        text = text[: clock.start()] + " " * (end - clock.start()) + text[end:]
    if re.search(r"[^\w\s,./()\-]", text):
        return None
    month = None
    for word in re.findall(r"[^\W\d_]+", text):
        if clock and word in ZONE_HOURS:
            offset = offset or ZONE_HOURS[word]
        elif month is None and month_number(word):
            month = month_number(word)
        elif not is_filler(word):
            return None
    spans = [found.span() for found in re.finditer("0+", text)]
    date = _named_date(spans, month) if month else _numeric_date(spans, has_clock=bool(clock))
    return _Shape(*date, clock, offset) if date else None


def _widths(spans: list[Span]) -> str:
    """Spell each run of digits as y for four, n for one or two, p for a packed eight, or ? for another."""
    return "".join({1: "n", 2: "n", 4: "y", 8: "p"}.get(end - start, "?") for start, end in spans)


def _named_date(spans: list[Span], month: int) -> tuple[Kind, tuple[Span | int, ...]] | None:
    match _widths(spans):
        case "n":
            return Kind.DATE, (0, month, spans[0])
        case "ny" | "nn":
            return Kind.DATE, (spans[1], month, spans[0])
        case "yn":
            return Kind.DATE, (spans[0], month, spans[1])
    return None


def _numeric_date(spans: list[Span], has_clock: bool) -> tuple[Kind, tuple[Span | int, ...]] | None:
    match _widths(spans):
        case "" if has_clock:
            return Kind.CLOCK, ()
        case "ynn":
            return Kind.DATE, tuple(spans)
        case "nny":
            return Kind.UNORDERED, tuple(spans)
        case "nn" if has_clock:
            return Kind.UNORDERED, (*spans, 0)
        case "nnn":
            return Kind.SHORT, tuple(spans)
        case "p":
            at = spans[0][0]
            return Kind.DATE, ((at, at + 4), (at + 4, at + 6), (at + 6, at + 8))
    return None


def full_year(two_digits: NDArray[np.number]) -> NDArray[np.int64]:
    """Read 70 to 99 as last century's."""
    return np.asarray(two_digits + np.where(two_digits < 70, 2000, 1900), np.int64)


def _lift(shape: _Shape, digits: _Digits) -> Stamps:
    stamps = np.zeros(len(digits.starts), STAMP)
    stamps["kind"] = shape.kind
    for place, part in enumerate(shape.date):
        stamps["date"][:, place] = part if isinstance(part, int) else digits.whole(part)
    if shape.kind == Kind.DATE and isinstance(year := shape.date[0], tuple) and year[1] - year[0] < 4:
        stamps["date"][:, 0] = full_year(stamps["date"][:, 0])
    if shape.clock:
        stamps["clock_s"] = _clock_s(shape.clock, digits)
    if isinstance(shape.offset, re.Match):
        size_s = digits.whole(shape.offset.span("h")) * 3600 + digits.whole(shape.offset.span("m")) * 60
        stamps["offset_s"] = -size_s if shape.offset["sign"] == "-" else size_s
    else:
        stamps["offset_s"] = np.nan if shape.offset is None else shape.offset * 3600
    stamps["kind"][~(stamps["clock_s"] <= DAY_S)] = Kind.NONE
    return stamps


def _clock_s(clock: re.Match[str], digits: _Digits) -> Floats:
    hour, minute, second = (digits.whole(clock.span(part)) for part in "hms")
    parts = clock.groupdict()
    if parts.get("half"):
        hour = np.where(hour <= 12, hour % 12 + 12 * (parts["half"] == "p"), hour)
    if parts.get("f"):
        second += np.round(digits.fraction(clock.span("f")), 3)
    return np.where((minute < 60) & (second < 61), hour * 3600 + minute * 60 + second, np.nan)


def _from_number(number: re.Match[str], digits: _Digits) -> Stamps:
    width, decimals = len(number[1]), len(number[2] or "")
    if width not in (5, 9, 10, 13, 16, 19):
        return np.zeros(len(digits.starts), STAMP)
    value = digits.whole(number.span(1)) + digits.fraction(number.span(2))
    if width == 5:  # days since 1899-12-30, on the wall clock, to as many decimals as were shown
        seconds = (value - 25_569) * DAY_S
        minutes = np.round(seconds / 60) * 60
        near = np.abs(seconds - minutes) <= min(DAY_S / 10**decimals, 5)
        return _from_seconds(np.where(near, minutes, np.round(seconds)), np.nan)
    if width == 10 and _is_packed_hour(value):
        stamps = _lift(_Shape(kind=Kind.DATE, date=((0, 4), (4, 6), (6, 8)), clock=None, offset=None), digits)
        stamps["clock_s"] = value % 100 * 3600
        return stamps
    return _from_seconds(np.round(value / 10.0 ** max(width - 10, 0), 3), 0)


def _is_packed_hour(value: Floats) -> bool:
    """Tell 2021031400 from epoch seconds, whose digits do not keep to the calendar."""
    month, day, hour = value // 10_000 % 100, value // 100 % 100, value % 100
    return bool(np.all((value > 1.97e9) & (month >= 1) & (month <= 12) & (day <= 31) & (hour <= 24)))


def _from_seconds(seconds: Floats, offset_s: float) -> Stamps:
    stamps = np.zeros(len(seconds), STAMP)
    stamps["kind"], stamps["clock_s"], stamps["offset_s"] = Kind.DATE, seconds % DAY_S, offset_s
    stamps["date"] = np.column_stack(to_calendar(seconds))
    return stamps


def to_calendar(wall_s: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Split seconds since 1970 into year, month and day."""
    days = (wall_s // DAY_S).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    count = months.astype(np.int64)
    return count // 12 + 1970, count % 12 + 1, (days - months).astype(np.int64) + 1


def midnight_s(year: NDArray[np.integer], month: NDArray[np.integer], day: NDArray[np.integer]) -> Floats:
    """Give each date's start in seconds since 1970, or NaN if there is no such date in 1900 to 2199."""
    firsts = np.arange("1900-01", "2200-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int32)
    index = np.clip((year.astype(np.int32) - 1900) * 12 + month - 1, 0, len(firsts) - 2)
    real = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    real &= day <= np.diff(firsts)[index]
    return np.where(real, (firsts[index] + day - 1) * float(DAY_S), np.nan)
