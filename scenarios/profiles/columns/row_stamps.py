"""A row's stamp, from one cell or from several."""

import re

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.calendar_names import month_number, plain
from scenarios.profiles.cells.stamps import (
    DAY_S,
    STAMP,
    Kind,
    Stamps,
    full_year,
    midnight_s,
    parse_stamps,
    to_calendar,
)
from scenarios.profiles.log import FileLog
from scenarios.profiles.profile import Floats
from scenarios.profiles.tables.layout import date_in_title
from scenarios.profiles.tables.sheets import Row
from scenarios.profiles.tables.titles import to_whole

SUMMARY = re.compile(
    r"\b(\w*totals?|totale|totaal|sum|summe|suma|gesamt\w*|average|avg|mean|min\w*|max\w*)\b"
)


def row_stamps(chunk: list[Row], time_columns: dict[str, int]) -> tuple[Stamps, Floats | None]:
    """Give each row's stamp, and apart from it any hour kept as a number, which only the whole column can explain."""
    parts = {part: [cells[index] for _, cells in chunk] for part, index in time_columns.items()}
    if not parts:
        stamps = np.zeros(len(chunk), STAMP)
        stamps["kind"] = [
            Kind.NONE if SUMMARY.search(" ".join(cells).lower()) else Kind.DATE for _, cells in chunk
        ]
        return stamps, None
    if parts.keys() == {"clock"}:
        return parse_stamps(parts["clock"]), None
    stamps = parse_stamps(parts["date"], numbers=True) if "date" in parts else _dates_from_parts(parts)
    if "clock" in parts:
        clocks = parse_stamps(parts["clock"])
        stamps["kind"][clocks["kind"] != Kind.CLOCK] = Kind.NONE
        stamps["clock_s"], stamps["offset_s"] = clocks["clock_s"], clocks["offset_s"]
    if "hour" not in parts:
        return stamps, None
    hours = _floats(parts["hour"])
    stamps["clock_s"] = sum(
        _floats(parts[part]) * size_s for part, size_s in (("minute", 60), ("second", 1)) if part in parts
    )
    stamps["kind"][np.isnan(hours) | ~(stamps["clock_s"] <= 3600)] = Kind.NONE
    return stamps, hours


def date_the_rows(stamps: Stamps, chunk: list[Row], date: str) -> str:
    """Give each time of day the last date that stood above it, beginning with `date`, and return the last of all."""
    dates = []
    for kind, (_, cells) in zip(stamps["kind"].tolist(), chunk, strict=True):
        date = date if kind == Kind.CLOCK else date_in_title(cells) or date
        dates.append(date)
    days = parse_stamps(dates)
    stamps["kind"], stamps["date"] = (
        np.where(stamps["kind"] == Kind.CLOCK, days["kind"], Kind.NONE),
        days["date"],
    )
    return date


def pass_midnights(stamps: Stamps) -> None:
    """Move on a day each time that the clock goes round under one date. The rows may be newest first."""
    steps_s = np.diff(stamps["clock_s"], prepend=stamps["clock_s"][0])
    sign = 1 if np.sum(steps_s > 0) >= np.sum(steps_s < 0) else -1
    new_dates = np.flatnonzero((stamps["date"][1:] != stamps["date"][:-1]).any(axis=1)) + 1
    for rows in np.split(np.arange(len(stamps)), new_dates):
        days = sign * np.append(0, np.cumsum(sign * steps_s[rows[1:]] < -DAY_S / 2))
        stamps["clock_s"][rows] += DAY_S * (days - days.min())


def _floats(texts: list[str]) -> Floats:
    """Convert the few distinct cells of a column such as the month or the hour."""

    def convert(text: str) -> float:
        if re.fullmatch(r"\s*[0-9]{1,4}([.,][0-9]*)?\s*", text):
            return float(text.replace(",", "."))
        return month_number(plain(text)) or np.nan

    known = {text: convert(text) for text in set(texts)}
    return np.array([known[text] for text in texts], np.float64)


def _years(texts: list[str]) -> Floats:
    known = {text: to_whole(text) for text in set(texts)}
    years = np.array([known[text] for text in texts], np.float64)
    return np.where((years >= 0) & (years < 10_000) & (years == np.round(years)), years, np.nan)


def _dates_from_parts(parts: dict[str, list[str]]) -> Stamps:
    day = _floats(parts["day" if "day" in parts else "day_of_year"])
    year = _years(parts["year"]) if "year" in parts else np.zeros(len(day))
    if "year" in parts:
        year = np.where(year < 100, full_year(np.nan_to_num(year)), year)
    month = _floats(parts["month"]) if "month" in parts else np.ones(len(day))
    if "day_of_year" in parts:
        ones = np.ones(len(day), np.int64)
        days_s = midnight_s(np.nan_to_num(year).astype(np.int64), ones, ones) + (day - 1) * DAY_S
        years, months, days = to_calendar(np.nan_to_num(days_s))
        is_day = (years == year) & ~np.isnan(days_s)  # any other stays in January, and is refused as no date
        month, day = np.where(is_day, months, month), np.where(is_day, days, day)
    stamps = np.zeros(len(day), STAMP)
    stamps["kind"] = np.where(np.isnan(year + month + day), Kind.NONE, Kind.DATE)
    stamps["date"] = np.nan_to_num(np.column_stack([year, month, day]))
    stamps["offset_s"] = np.nan
    return stamps


def add_hours(stamps: Stamps, chunks: list[Floats], lines: NDArray[np.int32], log: FileLog) -> None:
    """Add a numeric time of day, whose range shows whether it is hours, 2345, or a fraction of a day."""
    if not chunks:
        return
    hours = np.concatenate(chunks)
    if hours.max() >= 100:
        clock_s = np.where(hours % 100 < 60, hours // 100 * 3600 + hours % 100 * 60, np.inf)
    else:
        clock_s = np.round(hours * (DAY_S if hours.max() <= 1 and (hours % 1).any() else 3600))
    if (wrong := clock_s > DAY_S).any():
        raise log.error(
            f"{hours[wrong][0]:g} is not a time of day. Write the hour from 0 to 24, or as 14:30.",
            int(lines[wrong][0]),
        )
    stamps["clock_s"] += clock_s
