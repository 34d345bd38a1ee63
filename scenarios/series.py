"""Load and PV as power against time, whichever source the scenario names."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from controller.problem import Floats
from microgrid.errors import InputError
from scenarios import sky
from scenarios.schema import Scenario, Sourced


class Source(Protocol):
    """Means over any even intervals. Where there is no data, `strict` refuses, and otherwise gives NaN."""

    @property
    def start_s(self) -> float: ...

    @property
    def end_s(self) -> float: ...

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats: ...


def _held_means(
    values: Floats, first_s: float, row_s: float, start_s: float, step_s: float, count: int
) -> Floats:
    """Interval means of rows that each hold their value, and NaN outside the rows."""
    edges = (start_s - first_s + step_s * np.arange(count + 1)) / row_s
    totals = np.interp(edges, np.arange(len(values) + 1), np.append(0.0, np.cumsum(values)))
    inside = (edges[:-1] > -1e-9) & (edges[1:] < len(values) + 1e-9)
    return np.where(inside, np.round(np.diff(totals) * row_s / step_s, 7), np.nan)


@dataclass(frozen=True)
class _Constant:
    kw: float
    start_s: float = -math.inf
    end_s: float = math.inf

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        return np.full(count, self.kw, dtype=float)


@dataclass(frozen=True)
class _Listed:
    table: str
    kw: tuple[float, ...]
    row_s: float
    start_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.kw) * self.row_s

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        values = _held_means(np.array(self.kw), self.start_s, self.row_s, start_s, step_s, count)
        if strict and np.isnan(values).any():
            raise InputError(
                f"{self.table}.kw covers {len(self.kw) * self.row_s / 3600:g} hours, and the span is "
                f"{count * step_s / 3600:g}: lower time.hours, or give [{self.table}] a longer source."
            )
        return values


@dataclass(frozen=True)
class _Modelled:
    sky: sky.Sky
    start_s: float = -math.inf
    end_s: float = math.inf

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        first, last = math.floor(start_s / sky.ROW_S), math.ceil((start_s + count * step_s) / sky.ROW_S)
        rows = sky.irradiance_w_m2(self.sky, first, last - first)
        return _held_means(rows, first * sky.ROW_S, sky.ROW_S, start_s, step_s, count)


@dataclass(frozen=True)
class Series:
    """A source as kW, cut off at a rating."""

    table: str
    source: Source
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
                f"PV reaches {kw.max():.4g} kW: {lost_kwh:.4g} kWh above pv.rated_kw is cut off."
            )
        return np.clip(kw, 0.0, self.top_kw)


def open_series(scenario: Scenario) -> tuple[Series, Series]:
    """The scenario's load and PV."""
    load, pv = scenario.load, scenario.pv
    source, factor, _, notes = _open(scenario, "load", load, scenario.genset.rated_kw)
    load_series = Series("load", source, factor, notes=notes)
    source, factor, is_irradiance, notes = _open(scenario, "pv", pv, pv.rated_kw)
    factor *= pv.rated_kw * pv.performance_ratio / 1000 if is_irradiance else 1.0
    return load_series, Series("pv", source, factor, pv.rated_kw, notes)


def _open(
    scenario: Scenario, name: str, table: Sourced, rated_kw: float
) -> tuple[Source, float, bool, list[str]]:
    """A source, the factor still to apply, whether it is irradiance, and what reading it brought up."""
    if table.file is not None:
        from scenarios.profiles.reader import read_profile

        profile = read_profile(table, table=name, start=scenario.time.aware_start, rated_kw=rated_kw)
        if profile.is_irradiance and name == "load":
            raise InputError(f"{table.file}: load.column is irradiance: name a column of power or energy.")
        return profile, 1.0, profile.is_irradiance, list(profile.notes)
    if isinstance(table.kw, tuple):
        return (
            _Listed(name, table.kw, 60 * (table.row_minutes or 0), scenario.time.start_s),
            table.scale,
            False,
            [],
        )
    if table.kw is not None:
        return _Constant(table.kw), table.scale, False, []
    if name == "pv" and scenario.pv.sky is not None:
        return _Modelled(scenario.pv.sky), table.scale, True, []
    return _Constant(sum(pump.kw for pump in scenario.site.pumps)), 1.0, False, []
