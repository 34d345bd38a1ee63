"""What a calibration works from, and how a journal or a result folder gives it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hil.operate.journal.replay import Replay
from hil.operate.journal.rows import COARSE_SOC
from keahole.results.result import read_result
from microgrid import columns
from microgrid.arrays import Floats
from microgrid.columns import Column, unit_name
from microgrid.errors import InputError
from microgrid.site import Site

ROW_S = 60.0
"""Finer data are taken as means over this long."""
MAX_ROWS = 1_100_000
COUNTER = Column("fuel_counter_litres", "Fuel counter", "L", group="genset", each="fuel_counter_litres")

_MODELLED = "These data are modelled: they are a simulation's result."
_EXPORTED = (
    "A journal's export counts fuel, and the SOC between whole percents, by the file's own curves. That blurs the "
    "efficiency at low power by more than its intervals say: name the journal itself."
)


class GensetRows(NamedTuple):
    """A genset's mean power in each row, and the share of the row for which it ran."""

    kw: Floats
    on: Floats


class FuelReading(NamedTuple):
    """A level that falls as some gensets burn: a tank's, or a counter's with its sign turned round."""

    name: str
    litres: Floats
    gensets: tuple[str, ...]


@dataclass(frozen=True)
class Recording:
    """Even rows. A power is a row's mean, and a level is read at each edge. NaN is missing, and None is not there."""

    edges_s: Floats
    battery_kw: Floats | None = None
    soc: Floats | None = None
    gensets: Mapping[str, GensetRows] = field(default_factory=dict)
    fuel: tuple[FuelReading, ...] = ()
    notes: tuple[str, ...] = ()
    no_fuel: str = "the data hold no tank level and no fuel counter"
    """Why a genset may have no reading of its fuel."""

    @property
    def row_s(self) -> float:
        return float(self.edges_s[1] - self.edges_s[0])


def even_edges_s(path: Path, first_s: float, last_s: float, step_s: float, hours: float | None) -> Floats:
    """The edges of rows that cover a span, or its last `hours`. Each row is a whole number of the data's steps."""
    row_s = step_s * math.ceil(ROW_S / step_s - 1e-6)
    if hours is not None:
        first_s += max((last_s - first_s - 3600 * hours) // row_s, 0) * row_s
    rows = max(math.ceil((last_s - first_s) / row_s - 1e-6), 1)
    if rows > MAX_ROWS:
        raise InputError(
            f"{path} spans {(last_s - first_s) / 86_400:,.0f} days, which is over the limit of {MAX_ROWS:,} rows: "
            "take the end of it with --hours."
        )
    return first_s + row_s * np.arange(rows + 1.0)


def from_journal(path: Path, site: Site, hours: float | None) -> Recording:
    """What the devices read. The tank as counted, and the SOC between its steps, would only echo the file's curves."""
    with Replay(path) as replay:
        span = replay.span(hours)
        tick_s = span.longest_tick_s
        edges_s = even_edges_s(path, span.first_s, span.last_s + tick_s, tick_s, None)
        # Half a cycle early, so that no cycle falls on an edge.
        rows = replay.rows(span.first_s, span.first_s - tick_s / 2, edges_s[1] - edges_s[0])
    means, firsts = (pd.DataFrame(rows[how]).reindex(range(len(edges_s))) for how in ("mean", "first"))
    gauge, coarse_soc = _column(firsts, "fuel_litres"), _column(firsts, COARSE_SOC)
    return Recording(
        edges_s=edges_s,
        battery_kw=_column(means[:-1], columns.BATTERY.name),
        soc=_column(firsts, columns.SOC.name) if coarse_soc is None else coarse_soc,
        gensets=_gensets(means[:-1], site, columns.GENSET_RUNNING),
        fuel=() if gauge is None else (FuelReading(columns.TANK.name, gauge, _names(site)),),
        no_fuel="the journal has no reading of a fuel gauge",
    )


def from_result(folder: Path, site: Site, hours: float | None) -> Recording:
    """The rows of a run, or of a journal's export."""
    result = read_result(folder)
    kind, table = result.summary["kind"], result.timeseries
    if kind == "schedule":
        raise InputError(
            f"{folder} is a plan, worked out from its scenario's own curves, and shows nothing of a plant: name a "
            "journal, a logger's file or the result of `keahole run`."
        )
    times_s = np.array([time.timestamp() for time in table.index])
    if len(table) < 2 or np.ptp(np.diff(times_s)) > 0.01 or times_s[1] <= times_s[0]:
        raise InputError(
            f"{folder}: timeseries.csv does not have the even rows of a result. Name a copy of it, outside the "
            "folder, to have it read as a data file."
        )
    row_s = times_s[1] - times_s[0]
    recent = times_s >= times_s[-1] + row_s - 3600 * (hours or math.inf)
    recent[-1] = True
    table = table[recent].apply(pd.to_numeric, errors="coerce")
    soc, fuel = _column(table, columns.SOC.name), []
    for index, genset in enumerate(site.gensets if kind == "run" else ()):
        if (burnt := _unit_column(table, site, columns.FUEL_BURNT, index)) is not None:
            # After a row that is missing the count is out, and the jump keeps the fit from bridging it.
            counted = np.append(0.0, np.cumsum(np.nan_to_num(burnt, nan=-np.nansum(burnt))))
            fuel.append(FuelReading(unit_name(site, COUNTER, index), -counted, (genset.name,)))
    return Recording(
        edges_s=np.append(times_s[recent], times_s[-1] + row_s),
        battery_kw=_column(table, columns.BATTERY.name),
        soc=None if soc is None else np.append(np.nan, soc),  # a result has it at each row's end
        gensets=_gensets(table, site, columns.GENSET_ON),
        fuel=tuple(fuel),
        notes=(_MODELLED if kind == "run" else _EXPORTED,),
        no_fuel="the result has no such genset" if kind == "run" else "an export has no gauge",
    )


def _names(site: Site) -> tuple[str, ...]:
    return tuple(genset.name for genset in site.gensets)


def _column(table: pd.DataFrame, name: str) -> Floats | None:
    return table[name].to_numpy(float) if name in table and table[name].notna().any() else None


def _unit_column(table: pd.DataFrame, site: Site, column: Column, index: int) -> Floats | None:
    """A genset's own column. For an only genset the total serves, whatever it was called then."""
    own = _column(table, unit_name(site, column, index))
    return _column(table, column.name) if own is None and len(site.gensets) == 1 else own


def _gensets(table: pd.DataFrame, site: Site, running: Column) -> dict[str, GensetRows]:
    found = {}
    for index, genset in enumerate(site.gensets):
        kw, on = (_unit_column(table, site, column, index) for column in (columns.GENSET, running))
        if kw is not None:
            found[genset.name] = genset_rows(kw, on, genset.rated_kw)
    return found


def genset_rows(kw: Floats, on: Floats | None, rated_kw: float) -> GensetRows:
    """With no word of its state, a genset ran if it gave a fiftieth of its rating. One that is off gave nothing."""
    if on is None:
        on = np.where(np.isnan(kw), np.nan, kw > 0.02 * rated_kw)
    return GensetRows(kw=np.where(on == 0, 0.0, kw), on=on)
