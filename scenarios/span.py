"""The `[time]` table: a scenario's span."""

from datetime import date, datetime, tzinfo
from typing import Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from controller.planning.problem import whole_steps
from microgrid.table import Table

MAX_HOURS = 24 * 366 * 10


def _divides(part: float, whole: float) -> bool:
    return whole >= part and abs(whole / part - round(whole / part)) < 1e-6


def ticks_within(after_minutes: float, minutes: float | None, tick_s: float) -> slice:
    """The ticks of a part of the span: at least one. With no `minutes` it lasts to the end."""
    first = whole_steps(after_minutes * 60, tick_s)
    if minutes is None:
        return slice(first, None)
    return slice(first, max(first + 1, whole_steps((after_minutes + minutes) * 60, tick_s)))


class Time(Table):
    """The span, in elapsed hours, and the two rhythms within it."""

    start: datetime
    hours: float = Field(gt=0, le=MAX_HOURS)
    step_minutes: float = Field(15, ge=1, le=240)
    tick_seconds: float = Field(60, ge=0.1)
    timezone: str | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _not_a_number(cls, start: Any) -> Any:
        if not isinstance(start, date | str) or str(start).isdigit():
            raise ValueError("write a date and time with its offset, such as 2021-03-01T00:00:00-10:00")
        return start

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"there is no time zone '{name}': write one such as Pacific/Honolulu") from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start.tzinfo is None and self.timezone is None:
            raise ValueError(
                "start has no zone: add its offset, as in 2021-03-01T00:00:00-10:00, or set timezone"
            )
        if not 1900 <= self.start.year <= 2200:
            raise ValueError("set start to a year from 1900 to 2200")
        if not _divides(self.step_minutes, 1440):
            raise ValueError(f"step_minutes ({self.step_minutes:g}) must divide a day: try 5, 15 or 60")
        if not _divides(self.tick_seconds, self.step_s):
            raise ValueError(
                f"set tick_seconds ({self.tick_seconds:g}) to a number that divides a step of {self.step_s:g} s"
            )
        if not _divides(self.step_minutes, self.hours * 60):
            raise ValueError(
                f"set hours ({self.hours:g}) to a whole number of {self.step_minutes:g}-minute steps"
            )
        return self

    @property
    def zone(self) -> tzinfo | None:
        return ZoneInfo(self.timezone) if self.timezone else self.start.tzinfo

    @property
    def aware_start(self) -> datetime:
        return self.start.astimezone(self.zone) if self.start.tzinfo else self.start.replace(tzinfo=self.zone)

    @property
    def start_s(self) -> float:
        return self.aware_start.timestamp()

    @property
    def end_s(self) -> float:
        return self.start_s + self.hours * 3600

    @property
    def step_s(self) -> float:
        return self.step_minutes * 60

    @property
    def steps(self) -> int:
        return round(self.hours * 60 / self.step_minutes)

    @property
    def ticks(self) -> int:
        return round(self.hours * 3600 / self.tick_seconds)
