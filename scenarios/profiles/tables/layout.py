"""Finding the table in a sheet: its header, its columns of time, and its first row of data."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from scenarios.profiles.cells.calendar_names import END_NAME, PART_NAMES, TIME_NAME, ZONE_HOURS, plain
from scenarios.profiles.cells.stamps import Kind, Stamps, is_range, parse_stamps
from scenarios.profiles.log import FileLog, listed, quoted
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.header import Header, find_header, is_header_row, is_number, is_text
from scenarios.profiles.tables.sheets import Row, Sheet

HEAD_ROWS = 400
ISSUED_NAME = re.compile(r"issued?( (at|time))?")
_DATE_IN_TITLE = re.compile(
    r"(?<![\w.])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d\d?\.?[ -][^\W\d]+\.?[ -]\d{4}"
    r"|[^\W\d]+ \d\d?, \d{4})(?![\d.]\d)"
)
_NOT_THE_DAY = re.compile(
    r"export|creat|generated|print|download|saved|erstellt|version|firmware|install|commission|calibrat|^(to|end|bis)\b"
)
_NO_READING = re.compile(r"#\S+[!?]|#?n/?a|nan|null|none|-+", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """Where things stand in a sheet.

    `time_columns` maps parts to column indices. The parts are `date`, which may hold the time as well, `clock`,
    `year` to `second`, and `day_of_year`. It is empty for a list of values with no stamps. `titles` are all the
    rows above the data.
    """

    sheet: Sheet
    header: Header
    time_columns: dict[str, int]
    first_line: int
    sample: list[list[str]]
    titles: list[list[str]]
    block: int | None = None
    """Its number among stacked tables."""
    date_above: str | None = None
    """The date that stands above the table, if its rows have only a time of day."""

    @property
    def time_label(self) -> str:
        """All that the header says about the columns of time."""
        return " ".join(text for index in self.time_columns.values() for text in self.header.labels(index))

    @property
    def has_ranges(self) -> bool:
        """Whether the stamps give both ends of their intervals."""
        return any(is_range(self.sample[0][index]) for index in self.time_columns.values())

    def value_columns(self) -> list[int]:
        """List the columns that hold numbers, or failing that all that hold no time."""
        others = [index for index in range(self.header.width) if index not in self.time_columns.values()]
        numeric = [index for index in others if any(is_number(cells[index]) for cells in self.sample)]
        named = [index for index in others if self.header.names[index]]
        return [index for index in numeric if index in named] or numeric or named


def find_layout(sheet: Sheet, source: FileSource, log: FileLog) -> Layout | None:
    """Make sense of a sheet's first rows, or give None if they hold no table of times and values."""
    head = sheet.head(HEAD_ROWS)
    width = len(head[0][1]) if head else 0
    if source.row_minutes:
        return _bare_list(sheet, head) if width > 1 or sheet.separator in (",", None) else None
    if width < 2:
        return None
    # Details of the site may form a table of one row above the data, and other tables may follow them.
    for first, after in pairwise([0, *cuts, len(head)]) if (cuts := _new_headers(head)) else ():
        layout = _stamped(sheet, head[first:after], source, log)
        if layout and len(layout.sample) > 1:
            return replace(layout, titles=[cells for _, cells in head[:first]] + layout.titles)
    return _stamped(sheet, head, source, log)


def _new_headers(head: list[Row]) -> list[int]:
    """Find where each header after the first begins, if it has numbers before it and is not a repeat."""
    cuts: list[int] = []
    headers: list[list[str]] = []
    after_numbers, last_header = 0, 0
    for n, (_, cells) in enumerate(head):
        if is_header_row(cells):
            if headers and cells not in headers and after_numbers > last_header:
                cuts.append(after_numbers)
            headers.append(cells)
            last_header = n
        elif any(map(is_number, cells)):
            after_numbers = n + 1
    return cuts


def _stamped(sheet: Sheet, head: list[Row], source: FileSource, log: FileLog) -> Layout | None:
    width = len(head[0][1])
    columns = [[cells[index] for _, cells in head] for index in range(width)]
    stamps = {index: parse_stamps(texts) for index, texts in enumerate(columns) if _may_be_time(texts)}
    layout = (
        _dated(sheet, head, stamps, source, log)
        or _in_parts(sheet, head, stamps)
        or _dated(sheet, head, _numbered(columns, source) | _clocks(stamps), source, log)
    )
    # Dates that have a cell of their own above each day's rows may have passed for the rows.
    times = max((int(np.sum(column["kind"] == Kind.CLOCK)) for column in stamps.values()), default=0)
    return (
        layout
        if layout and 2 * len(layout.sample) >= times
        else _under_a_date(sheet, head, stamps, log) or layout
    )


def date_in_title(cells: list[str]) -> str | None:
    """Find the date in a line such as `Date: 23/04/2024`, unless it is the day of the export or the end of a span."""
    text = " ".join(filter(None, cells))
    if _NOT_THE_DAY.search(plain(text)):
        return None
    found = _DATE_IN_TITLE.findall(text)
    return next(
        (date for date, stamp in zip(found, parse_stamps(found), strict=True) if stamp["kind"] >= Kind.DATE),
        None,
    )


def _under_a_date(sheet: Sheet, head: list[Row], stamps: dict[int, Stamps], log: FileLog) -> Layout | None:
    """Lay out rows that have only a time of day, if the lines above them give the date."""
    clock = next(iter(_clocks(stamps)), None)
    if clock is None:
        return None
    layout = _build(sheet, head, (stamps[clock]["kind"] == Kind.CLOCK).tolist(), {"clock": clock})
    dates = [*dict.fromkeys(filter(None, map(date_in_title, layout.titles if layout else ())))]
    if layout is None or not dates:
        return None
    if len(dates) > 1:
        raise log.error(
            f"the rows have no date, and the lines above give {listed(dates)}. Keep only the rows' own."
        )
    log.note(f"the rows have only a time of day, and begin on the date above them, {quoted(dates[0])}")
    return replace(layout, date_above=dates[0])


def _may_be_time(texts: list[str]) -> bool:
    return any(re.search(r"\d", text) and not is_number(text) for text in texts)


def _clocks(stamps: dict[int, Stamps]) -> dict[int, Stamps]:
    return {index: column for index, column in stamps.items() if np.sum(column["kind"] == Kind.CLOCK) > 1}


def _numbered(columns: list[list[str]], source: FileSource) -> dict[int, Stamps]:
    """Read bare numbers as stamps, but only under a name for time: a counter's readings look just the same."""
    wanted = plain(str(source.time_column or ""))
    return {
        index: parse_stamps(texts, numbers=True)
        for index, texts in enumerate(columns)
        if any(
            TIME_NAME.search(plain(text)) or plain(text) == wanted != "" for text in texts if is_text(text)
        )
        or wanted == str(index + 1)
        or (
            index == 0 and sum(bool(re.fullmatch(r"1\d{9}(\d{3})?", text)) for text in texts) > len(texts) / 2
        )
    }


def _bare_list(sheet: Sheet, head: list[Row]) -> Layout | None:
    if not head:
        return None
    usual = next((cells for _, cells in head[len(head) // 2 :] if any(map(is_number, cells))), head[-1][1])

    def is_title(cells: list[str]) -> bool:
        """Tell a title, which may hold numbers too, by its words where the data have numbers."""
        pairs = zip(cells, usual, strict=True)
        return any(
            is_number(like) and is_text(cell) and not _NO_READING.fullmatch(cell) for cell, like in pairs
        )

    titles = [is_title(cells) for _, cells in head]
    # Once three rows of data have come together, words are a reading that is missing.
    settled = next((n for n in range(len(head)) if not any(titles[n : n + 3])), len(head))
    first = max((n + 1 for n in range(min(settled, len(head) - 1)) if titles[n]), default=0)
    is_data = [any(is_number(cell) or _NO_READING.fullmatch(cell) for cell in cells) for _, cells in head]
    return _build(sheet, head, [flag and n >= first for n, flag in enumerate(is_data)], {})


def _dated(
    sheet: Sheet, head: list[Row], stamps: dict[int, Stamps], source: FileSource, log: FileLog
) -> Layout | None:
    counts = {index: int(np.sum(column["kind"] >= Kind.DATE)) for index, column in stamps.items()}
    dated = [index for index, count in counts.items() if count > max(counts.values()) * 0.8]
    if not dated:
        return None
    is_data = (stamps[dated[0]]["kind"] >= Kind.DATE).tolist()
    layout = _build(sheet, head, is_data, {"date": dated[0]})
    if layout is None:
        return None
    header = layout.header
    data = np.array(is_data) & (np.array([line for line, _ in head]) >= layout.first_line)
    clocks = [index for index, column in stamps.items() if np.mean(column["kind"][data] == Kind.CLOCK) > 0.5]
    named = None if source.time_column is None else header.find(source.time_column, "time_column", log)
    if named is not None and named not in dated + clocks:
        raise log.error(
            f"column {quoted(header.name(named))} holds no stamps. Change {log.key('time_column')}."
        )

    moves = {index: len(np.unique(stamps[index][data][["date", "clock_s"]])) for index in dated + clocks}

    def rank(index: int) -> tuple[bool, ...]:
        """Prefer the named column; then no issue time, one that moves, a start to an end, and one with an offset."""
        column = stamps[index][data]
        is_still = 2 * moves[index] <= max(moves[other] for other in (dated if index in dated else clocks))
        is_end = bool(END_NAME.search(plain(header.name(index))))
        is_issue = bool(ISSUED_NAME.fullmatch(plain(header.name(index))))
        return index != named, is_issue, is_still, is_end, bool(np.isnan(column["offset_s"]).all())

    date = min(dated, key=rank)
    parts = {"date": date}
    if np.ptp(stamps[date]["clock_s"][data] % 86_400) == 0:
        parts |= {"clock": min(clocks, key=rank)} if clocks else _numeric_clock(layout, date)
    if len(dated) > 1 and named is None:
        log.note(f"times are from column {quoted(header.name(date))}; {log.key('time_column')} picks another")
    return replace(layout, time_columns=parts)


def _named_parts(cells: list[str]) -> dict[str, int]:
    names = [plain(cell) for cell in cells]
    found = {
        part: [i for i, name in enumerate(names) if word.fullmatch(name)] for part, word in PART_NAMES.items()
    }
    return {part: indices[0] for part, indices in found.items() if indices}


def _numeric_clock(layout: Layout, date: int | None) -> dict[str, int]:
    """Find a time of day kept as numbers: hour and minute, 2345, or a fraction of a day."""
    parts = _named_parts(layout.header.names)
    if "hour" in parts:
        return {part: parts[part] for part in ("hour", "minute", "second") if part in parts}
    for index in layout.value_columns():
        name = plain(layout.header.names[index])
        if index != date and (
            name in ZONE_HOURS or re.fullmatch(r"(time|zeit|uhrzeit)?( ?hhmm)?", name or "-")
        ):
            return {"hour": index}
    return {}


def _in_parts(sheet: Sheet, head: list[Row], stamps: dict[int, Stamps]) -> Layout | None:
    for _, names in (row for row in head if sum(map(is_text, row[1])) > 1):
        found = _named_parts(names)
        days = ("month", "day") if {"month", "day"} <= found.keys() else ("day_of_year",)
        if days[-1] in found and (len(days) > 1 or "year" in found):
            parts: dict[str, int] = {part: found[part] for part in ("year", *days) if part in found}
            is_data = [is_number(cells[parts[days[-1]]]) for _, cells in head]
            after = next(n for n, (_, cells) in enumerate(head) if cells is names)
            layout = _build(sheet, head, [flag and n > after for n, flag in enumerate(is_data)], parts)
            if layout:
                clocks = list(_clocks(stamps))
                parts |= {"clock": clocks[0]} if clocks else _numeric_clock(layout, None)
                return replace(layout, time_columns=parts)
    return None


def _build(sheet: Sheet, head: list[Row], is_data: list[bool], parts: dict[str, int]) -> Layout | None:
    def has_value(cells: list[str]) -> bool:
        return any(is_number(cell) for index, cell in enumerate(cells) if index not in parts.values())

    # A date in a title is not data: it has no value beside it, or is not written as the stamps under the header.
    dated = [n for n, flag in enumerate(is_data) if flag]
    if "date" in parts and len(dated) > 1 and dated[1] > dated[0] + 1:
        title, stamp = (re.sub(r"\w+", "0", head[n][1][parts["date"]]) for n in dated[:2])
        is_data = [flag and (n != dated[0] or title == stamp) for n, flag in enumerate(is_data)]
    valued = next((n for n, (_, cells) in enumerate(head) if is_data[n] and has_value(cells)), None)
    first = valued if valued is not None else max((n for n, flag in enumerate(is_data) if flag), default=None)
    if first is None:
        return None
    while first > 0 and is_data[first - 1]:
        first -= 1
    sample = [cells for n, (_, cells) in enumerate(head) if n >= first and is_data[n]]
    above = [cells for _, cells in head[:first]]
    below = [cells for n, (_, cells) in enumerate(head) if n > first and not is_data[n]]
    header = find_header(above, below, sample)
    if sheet.separator == " " and (valued is None or [*map(bool, header.names)] != [*map(bool, sample[0])]):
        return None  # cut at spaces, the names line up with the values only if none has a space in it
    if valued is None and not any(
        name for index, name in enumerate(header.names) if index not in parts.values()
    ):
        return None
    return Layout(
        sheet=sheet, header=header, time_columns=parts, first_line=head[first][0], sample=sample, titles=above
    )
