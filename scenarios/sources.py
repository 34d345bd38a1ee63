"""Power against time from a constant, a list or a file: what the tables of loads and renewables share."""

import math
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from microgrid.arrays import Floats
from microgrid.errors import InputError
from microgrid.table import one_of
from scenarios.profiles import FileSource, Location
from scenarios.span import Time

_Kw = Annotated[float, Field(ge=0)]
_DAY_S = 86_400.0
_WEEK_S = 7 * _DAY_S


class SeriesSource(Protocol):
    """Means over any even intervals. Where there is no data, `strict` refuses, and otherwise gives NaN."""

    @property
    def start_s(self) -> float: ...

    @property
    def end_s(self) -> float: ...

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats: ...


def held_means(
    values: Floats, first_s: float, row_s: float, start_s: float, step_s: float, count: int
) -> Floats:
    """Interval means of rows that each hold their value, and NaN outside the rows."""
    edges = (start_s - first_s + step_s * np.arange(count + 1)) / row_s
    totals = np.interp(edges, np.arange(len(values) + 1), np.append(0.0, np.cumsum(values)))
    inside = (edges[:-1] > -1e-9) & (edges[1:] < len(values) + 1e-9)
    return np.where(inside, np.round(np.diff(totals) * row_s / step_s, 7), np.nan)


@dataclass(frozen=True)
class Constant:
    """The same power for ever."""

    kw: float
    start_s: float = -math.inf
    end_s: float = math.inf

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        return np.full(count, self.kw, dtype=float)


@dataclass(frozen=True)
class Listed:
    """Powers that each hold for `row_s` seconds, from `start_s`."""

    table: str
    kw: tuple[float, ...]
    row_s: float
    start_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.kw) * self.row_s

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        values = held_means(np.array(self.kw), self.start_s, self.row_s, start_s, step_s, count)
        if strict and np.isnan(values).any():
            raise InputError(
                f"{self.table}.kw covers {len(self.kw) * self.row_s / 3600:g} hours, and the span is "
                f"{count * step_s / 3600:g}: lower time.hours, or give [{self.table}] a longer source."
            )
        return values


@dataclass(frozen=True)
class Daily:
    """Powers at even times from `midnight_s`, joined by straight lines, that come again every 24 hours."""

    kw: tuple[float, ...]
    midnight_s: float
    start_s: float = -math.inf
    end_s: float = math.inf

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        into_s = (start_s - self.midnight_s) % _DAY_S
        minutes_kw = np.interp(
            (np.arange(1440) + 0.5) * len(self.kw) / 1440, range(len(self.kw)), self.kw, period=len(self.kw)
        )
        days = np.tile(minutes_kw, math.ceil((into_s + count * step_s) / _DAY_S) + 1)
        return held_means(days, 0.0, 60.0, into_s, step_s, count)


@dataclass(frozen=True)
class Series:
    """A source as kW, cut off at a rating. `table` is the scenario's table that names it."""

    table: str
    source: SeriesSource
    factor: float = 1.0
    top_kw: float = math.inf
    notes: list[str] = field(default_factory=list)

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        """Mean kW in each interval."""
        kw = self.source.means(start_s, step_s, count, strict=strict) * self.factor
        if strict and kw.min() < -0.01 * np.abs(kw).max():
            raise InputError(
                f"{self.table}: the power falls to {kw.min():.4g} kW within the span. If the file counts the other "
                f"way round, set {self.table}.scale = -1; if it nets load against PV, name a column that does not."
            )
        if strict and kw.max() > self.top_kw:
            lost_kwh = np.maximum(kw - self.top_kw, 0).sum() * step_s / 3600
            self.notes.append(
                f"{'PV' if self.table == 'pv' else self.table} reaches {kw.max():.4g} kW: {lost_kwh:.4g} kWh above "
                f"{self.table}.rated_kw is cut off."
            )
        return np.clip(kw, 0.0, self.top_kw)

    def typical_kw(self, now_s: float) -> float:
        """The mean over the week before `now_s`, or over whichever week of the source is nearest to that."""
        first_s = max(min(now_s, self.source.end_s) - _WEEK_S, self.source.start_s)
        span_s = min(_WEEK_S, self.source.end_s - first_s)
        kw = self.means(first_s, span_s / 168, 168, strict=False)
        return float(np.nanmean(kw)) if np.isfinite(kw).any() else 0.0


class SourceTable(FileSource):
    """A table that takes its power from exactly one source."""

    sources: ClassVar[tuple[str, ...]] = ("file", "kw")
    kw: Annotated[_Kw | tuple[_Kw, ...], one_of("a power of 0 kW or more, or a list of them")] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        named = [key for key in self.sources if getattr(self, key) not in (None, ())]
        if len(named) != 1:
            found = f", not {' and '.join(named)} together" if named else ""
            raise ValueError(f"give one of {', '.join(self.sources)}{found}")
        if isinstance(self.kw, tuple) and self.row_minutes is None:
            raise ValueError("a list under kw needs row_minutes: add how long each value lasts")
        allowed = {"file", "scale", "row_minutes"}
        idle = [
            key for key in FileSource.model_fields if key not in allowed and getattr(self, key) is not None
        ]
        if self.file is None and idle:
            raise ValueError(
                f"{idle[0]} describes a file, but the source is {named[0]}: add file, or remove {idle[0]}"
            )
        if self.file is None and self.scale < 0:
            raise ValueError("set scale to 0 or more")
        return self

    def open_source(
        self, key: str, time: Time, purpose: str, rated_kw: float, site: Location | None = None
    ) -> tuple[Series, bool]:
        """The file, list or constant of the table `key`, and whether it is irradiance.

        `purpose`, `rated_kw` and `site` say what values to expect of a file.
        """
        if self.file is not None:
            from scenarios.profiles import read_profile

            profile = read_profile(
                self, table=key, purpose=purpose, start=time.aware_start, rated_kw=rated_kw, site=site
            )
            if profile.is_irradiance and purpose != "pv":
                raise InputError(
                    f"{self.file}: {key}.column is irradiance: name a column of power or energy."
                )
            return Series(key, profile, notes=list(profile.notes)), profile.is_irradiance
        if isinstance(self.kw, tuple):
            listed = Listed(table=key, kw=self.kw, row_s=60 * (self.row_minutes or 0), start_s=time.start_s)
            return Series(key, listed, self.scale), False
        assert self.kw is not None
        return Series(key, Constant(self.kw), self.scale), False
