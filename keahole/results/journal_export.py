"""A journal as a result, and as a profile that a scenario can read."""

import json
import math
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from hil.operate.journal.database import Run
from hil.operate.journal.replay import Replay, Span
from keahole.results.result import Result, build_result, iso, time_index
from keahole.results.summary import summarise
from microgrid import columns
from microgrid.columns import unit_name
from microgrid.errors import InputError
from microgrid.fuel import litres_per_hour
from microgrid.site import Site
from scenarios.loading import scenario_data
from scenarios.schema import Scenario

MAX_ROWS = 1_000_000
# A genset that is held at its minimum load wanders to either side of it, and dips whenever the sun comes out.
_MIN_LOAD_SHARE, _MIN_LOAD_S = 0.95, 300.0


class Export(NamedTuple):
    """A journal as a result, with the text of its profile.csv."""

    result: Result
    profile_csv: str


def export_journal(path: Path, hours: float | None = None) -> Export:
    """The whole journal, or its last `hours`, in rows of the site file's `time.tick_seconds`."""
    with Replay(path) as replay:
        scenario, span = _site_file(path, replay.run), replay.span(hours)
        row_s = _row_s(scenario, span)
        start_s = span.first_s // row_s * row_s
        if span.last_s - start_s > MAX_ROWS * row_s:
            raise InputError(
                f"{path} spans {(span.last_s - start_s) / 86_400:,.0f} days, which is over the limit of "
                f"{MAX_ROWS:,} rows: take the end of it with --hours"
            )
        rows = replay.rows(span.first_s, start_s, row_s)
        # The lines that open a run are stamped just before its first cycle.
        events = replay.events(-math.inf if hours is None else start_s)
        was_shadow = replay.was_shadow(span.first_s)
    means = pd.DataFrame(rows["mean"])
    if means[["demand_kw", "pv_kw", "soc", "genset_running"]].isna().all(axis=None):
        raise InputError(
            f"{path}: no device answered in this span, so there is nothing to export: try `keahole probe`"
        )

    scenario = _as_it_was(scenario, rows, start_s, row_s)
    rows.index = time_index(scenario, start_s + row_s * np.arange(len(rows)))
    timeseries = _timeseries(rows, scenario.site, row_s)
    gaps = int(
        timeseries[["load_kw", "pv_kw", "genset_on", *["soc"] * scenario.site.has_battery]]
        .isna()
        .any(axis=1)
        .sum()
    )
    extra = {
        "limits_broken": _limits_broken(scenario, timeseries, rows["mean", "grid_present"] > 0, row_s),
        "genset_hours": float(rows["mean", "genset_running"].sum()) * row_s / 3600,
        "gap_hours": gaps * row_s / 3600,
        "notes": _notes(gaps, len(rows), was_shadow),
    }
    return Export(
        build_result(scenario, "journal", timeseries, events, extra),
        _profile_csv(means.set_axis(rows.index), scenario.site),
    )


def _site_file(path: Path, run: Run) -> Scenario:
    try:
        return Scenario.model_validate(json.loads(run.scenario))
    except (ValidationError, json.JSONDecodeError):
        raise InputError(
            f"{path}: Keahole {run.version} wrote a site file into it that this one cannot read: upgrade Keahole"
        ) from None


def _row_s(scenario: Scenario, span: Span) -> float:
    """The shortest whole part of a step that is no shorter than a tick or a cycle: no row is empty by chance."""
    time = scenario.time
    least_s = max(time.tick_seconds, span.longest_tick_s)
    parts = int(time.step_s / least_s + 1e-6)
    return time.step_s / parts if parts else time.step_s * math.ceil(least_s / time.step_s)


def _as_it_was(scenario: Scenario, rows: pd.DataFrame, start_s: float, row_s: float) -> Scenario:
    """The site file with the span and the starting state that were measured, in place of those it states."""
    time, data = scenario.time, scenario_data(scenario)
    data["time"] |= {
        "start": datetime.fromtimestamp(start_s, time.zone),
        "hours": math.ceil(len(rows) * row_s / time.step_s) * time.step_s / 3600,
        "tick_seconds": min(row_s, time.step_s),
    }
    if scenario.site.has_battery and len(soc := rows["first", "soc"].dropna()):
        data["battery"]["soc_start"] = float(soc.clip(0, 1).iloc[0])
    if len(litres := rows["first", columns.TANK.name].dropna()):
        capacity_litres = max(scenario.site.tank.capacity_litres or 0.0, float(litres.max()))
        data["tank"] = data.get("tank", {}) | {
            "litres": float(litres.iloc[0]),
            "capacity_litres": capacity_litres,
        }
    for index, genset in enumerate(scenario.site.gensets):
        running = rows["first", unit_name(scenario.site, columns.GENSET_RUNNING, index)].dropna()
        table = data["genset"] if scenario.genset else data["gensets"][genset.name]
        table |= {"running": bool(len(running) and running.iloc[0]), "state_minutes": None}
    return Scenario.model_validate(data | {"plant": {}, "event": []})


def _timeseries(rows: pd.DataFrame, site: Site, row_s: float) -> pd.DataFrame:
    """The columns of a result. A journal of format 1 has only the totals."""
    mean, first, last = rows["mean"], rows["first"], rows["last"]
    table: dict[str, Any] = {name: mean[name] for name in mean}

    def demand_kw(demand: str, unserved: str) -> Any:
        # In a blackout the demand is not known, and all of its last value counts as unserved.
        return np.fmax(mean[demand], mean[unserved].where(mean[unserved] > 0))

    table["load_kw"] = demand_kw("demand_kw", "unserved_kw")
    for index in range(len(site.loads)):
        if (name := unit_name(site, columns.LOAD, index)) != "load_kw" and name in mean:
            table[name] = demand_kw(name, unit_name(site, columns.UNSERVED, index))
    table["soc"] = first["soc"].shift(-1).fillna(last["soc"]).where(last["soc"].notna())
    burnt = []
    for index, genset in enumerate(site.gensets):
        running, power = (unit_name(site, one, index) for one in (columns.GENSET_RUNNING, columns.GENSET))
        available, share_on = unit_name(site, columns.GENSET_AVAILABLE, index), mean[running]
        running_kw = (mean[power] / share_on.where(share_on > 0)).clip(0, genset.rated_kw)
        burn = running_kw.map(partial(litres_per_hour, genset.curve), na_action="ignore")
        burnt.append((burn * share_on * row_s / 3600).mask(share_on == 0, 0.0))
        table[unit_name(site, columns.FUEL_BURNT, index)] = burnt[-1]
        table[running], table[available] = first[running], np.floor(mean[available])
    table["fuel_litres"], table["genset_on"] = sum(burnt), first["genset_running"]
    table["genset_available"] = np.floor(mean["genset_available"])
    wanted = [*columns.totals(site, columns.EXPORT), *columns.by_unit(site, columns.EXPORT)]
    ends = [columns.TANK, *(column for priority in site.priorities for column in columns.endurance(priority))]
    return pd.DataFrame(
        {column.name: table[column.name] for column in wanted if column.name in table}
        | {
            column.name: last[column.name]
            for column in ends
            if column.name in last and last[column.name].notna().any()
        }
    )


def _limits_broken(
    scenario: Scenario, timeseries: pd.DataFrame, on_grid: "pd.Series[bool]", row_s: float
) -> list[str]:
    """Judge only what rows can show: a real genset starts, ramps and stops somewhere inside one."""
    site, table, lenient = scenario.site, timeseries.copy(), []
    for index, genset in enumerate(site.gensets):
        on, power, available = (
            unit_name(site, one, index)
            for one in (columns.GENSET_ON, columns.GENSET, columns.GENSET_AVAILABLE)
        )
        slack = {
            key: max(getattr(genset, key) - row_s / 60, 0) for key in ("min_up_minutes", "min_down_minutes")
        }
        lenient.append(genset.model_copy(update=slack | {"min_kw": _MIN_LOAD_SHARE * genset.min_kw}))
        table[power] = table[power].where(table[on] == 1).rolling(math.ceil(_MIN_LOAD_S / row_s) + 1).max()
        table[available] = table[available].mask(table[on].isna() | table[on].shift(1).isna() | on_grid, 0)
    return list(
        summarise(replace(site, gensets=tuple(lenient)), table, row_s, scenario.time.step_s)["limits_broken"]
    )


def _notes(gaps: int, rows: int, was_shadow: bool) -> list[str]:
    notes = ["Fuel is worked out from the genset's curve. PV that was curtailed was not measured."]
    if gaps:
        notes.append(
            f"{gaps:,} of {rows:,} rows lack a reading. They are left empty, and the totals leave them out."
        )
    if was_shadow:
        notes.append(
            "Some or all of this was recorded in shadow, when the plant did not follow this controller."
        )
    return notes


def _profile_csv(rows: pd.DataFrame, site: Site) -> str:
    profile = pd.DataFrame(
        {"load_kw": rows["demand_kw"], "pv_kw": rows["pv_available_kw"], "pv_delivered_kw": rows["pv_kw"]}
    )
    for column in columns.by_unit(site, (columns.LOAD, columns.RENEWABLE_AVAILABLE)):
        if column.name in rows:
            profile[column.name] = rows[column.name]
    return (
        (profile.round(3) + 0.0).set_axis(pd.Index(iso(rows.index), name="time")).to_csv(lineterminator="\n")
    )
