"""The load and the sun that a study draws on, and the excerpt of them that one outage needs."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from controller.forecast.history import HISTORY_DAYS, RECENT_DAYS
from controller.planning.problem import whole_steps
from microgrid.arrays import Floats
from microgrid.errors import InputError
from scenarios.profiles import Profile
from scenarios.renewables import sky
from scenarios.schema import Scenario
from scenarios.series import SiteSeries, open_series
from scenarios.sources import Constant, Listed, Series

_DAY_S = 86400


@dataclass(frozen=True)
class SiteData:
    """Each load and each renewable as rows of kW, with NaN for gaps. A constant load is just its power."""

    loads: tuple[Profile | float, ...]
    renewables: tuple[Profile, ...]
    notes: tuple[str, ...]
    edges_s: Floats
    """The rows on which a source with none of its own is laid."""

    @property
    def gaps_s(self) -> list[Floats]:
        return [rows.gaps_s for rows in (*self.loads, *self.renewables) if isinstance(rows, Profile)]

    @cached_property
    def digest(self) -> str:
        """Changes with any value. Constants count as one load, since the scenario itself says how they split."""
        profiles = [rows for rows in (*self.loads, *self.renewables) if isinstance(rows, Profile)]
        if constants_kw := [kw for kw in self.loads if not isinstance(kw, Profile)]:
            profiles.insert(0, _profile("", self.edges_s, np.full(len(self.edges_s) - 1, sum(constants_kw))))
        total = hashlib.sha256()
        for rows in profiles:
            total.update(rows.edges_s.tobytes() + rows.values.tobytes())
        return total.hexdigest()

    def excerpt(self, scenario: Scenario, start_s: float) -> SiteSeries:
        """What a worker needs for one outage. It does not depend on which outages travel with it."""
        return SiteSeries(
            loads=tuple(
                _excerpt(rows, scenario, start_s)
                if isinstance(rows, Profile)
                else Series("load", Constant(rows))
                for rows in self.loads
            ),
            renewables=tuple(
                _excerpt(rows, scenario, start_s, unit.rated_kw)
                for rows, unit in zip(self.renewables, scenario.site.renewables, strict=True)
            ),
        )


@dataclass(frozen=True)
class DataSpan:
    """The time in which outages may start, before gaps are taken out."""

    first_s: float
    last_s: float
    modelled: bool


def open_data(scenarios: Sequence[Scenario], outage_hours: float) -> tuple[list[SiteData], DataSpan]:
    """Each scenario's data, and the span that all of them cover. Like sources are read once."""
    sourced = {"load", "loads", "pv", "renewables", "place"}
    keys = [one.model_dump_json(include=sourced) for one in scenarios]
    opened = {key: open_series(one) for key, one in dict(zip(keys, scenarios, strict=True)).items()}
    span = _span(scenarios[0], [one for series in opened.values() for one in series.each], outage_hours)
    ahead_s = 3600 * (outage_hours + max(one.controller.horizon_hours for one in scenarios))
    # Only a policy needs the longer past, and an unfinished study knows its data by their span too.
    past_days = HISTORY_DAYS if any(one.controller.method == "sdp" for one in scenarios) else RECENT_DAYS
    first_s, end_s = span.first_s - (past_days + 1) * _DAY_S, span.last_s + ahead_s + _DAY_S
    edges_s = sky.ROW_S * np.arange(first_s // sky.ROW_S, end_s // sky.ROW_S + 2)
    data = {}
    for key, series in opened.items():
        loads = tuple(
            one.source.kw * one.factor if isinstance(one.source, Constant) else _as_rows(one, edges_s)
            for one in series.loads
        )
        renewables = tuple(_as_rows(one, edges_s) for one in series.renewables)
        data[key] = SiteData(loads=loads, renewables=renewables, notes=tuple(series.notes), edges_s=edges_s)
    return [data[key] for key in keys], span


def _span(scenario: Scenario, series: Sequence[Series], outage_hours: float) -> DataSpan:
    zone = scenario.time.zone
    first = max(series, key=lambda one: one.source.start_s)
    last = min(series, key=lambda one: one.source.end_s)
    first_s, end_s = first.source.start_s, last.source.end_s
    if math.isinf(first_s):
        year = scenario.time.aware_start.year
        first_s, end_s = (datetime(one, 1, 1, tzinfo=zone).timestamp() for one in (year, year + 1))
        return DataSpan(first_s, end_s - 1, modelled=True)
    if end_s - first_s >= outage_hours * 3600:
        return DataSpan(first_s, end_s - outage_hours * 3600, modelled=False)
    begins, ends = (datetime.fromtimestamp(round(time_s), zone).isoformat() for time_s in (first_s, end_s))
    if end_s <= first_s:
        raise InputError(
            f"{scenario.name}: the {last.table} data end at {ends}, before the {first.table} data begin at "
            f"{begins}: line them up with {first.table}.file_start or {last.table}.file_start."
        )
    raise InputError(
        f"{scenario.name}: load and PV are both known for only {(end_s - first_s) / 3600:g} hours, from {begins} to "
        f"{ends}, and an outage takes {outage_hours:g}: lower --outage-hours, or give longer data."
    )


def _as_rows(series: Series, edges_s: Floats) -> Profile:
    """Any source as rows of kW, on its own edges or else these, so that a sky is modelled only once."""
    source = series.source
    if isinstance(source, Profile):
        edges_s, values = source.edges_s, source.values
    elif isinstance(source, Listed):
        edges_s, values = np.linspace(source.start_s, source.end_s, len(source.kw) + 1), np.array(source.kw)
    else:
        values = source.means(edges_s[0], sky.ROW_S, len(edges_s) - 1)
    # One strict look at the whole, so that a wrong sign is refused now and not hours into the study.
    hours = max(int((edges_s[-1] - edges_s[0]) // 3600), 1)
    whole = replace(series, source=_profile(series.table, edges_s, np.nan_to_num(values)))
    whole.means(edges_s[0], (edges_s[-1] - edges_s[0]) / hours, hours)
    return _profile(series.table, edges_s, values * series.factor)


def _excerpt(rows: Profile, scenario: Scenario, start_s: float, top_kw: float = math.inf) -> Series:
    time, settings = scenario.time, scenario.controller
    foresight_hours = settings.horizon_hours if settings.forecast == "perfect" else 0.0
    ticks = time.ticks + whole_steps(foresight_hours * 3600, time.tick_seconds)
    kw = rows.means(start_s, time.tick_seconds, ticks, strict=False)
    kw = kw[: np.append(np.isnan(kw), True).argmax()]  # foresight ends at the first gap after the outage
    edges_s = start_s + time.tick_seconds * np.arange(len(kw) + 1)
    steps = round(HISTORY_DAYS * _DAY_S / time.step_s)
    past_s = time.step_s * (start_s // time.step_s + np.arange(-steps, 1))
    past_kw = rows.means(past_s[0], time.step_s, steps, strict=False)
    if past_s[-1] < start_s:
        past_s, past_kw = np.append(past_s, start_s), np.append(past_kw, np.nan)
    edges_s, kw = np.append(past_s[:-1], edges_s), np.append(past_kw, kw)
    return Series(rows.table, _profile(rows.table, edges_s, np.clip(kw, 0.0, top_kw)))


def _profile(table: str, edges_s: Floats, values: Floats) -> Profile:
    return Profile(edges_s, values, is_irradiance=False, file=table, table=table, zone=UTC)
