"""The figures of a summary, worked out from a time series alone."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from microgrid import columns, limits
from microgrid.arrays import Flags, Floats
from microgrid.columns import Column
from microgrid.site import Site

_HANDOVER_S = 120.0


def summarise(site: Site, table: pd.DataFrame, row_s: float, step_s: float) -> dict[str, Any]:
    """Cost, fuel, starts, load unserved and limits broken, in all and by unit. Rows with no reading add nothing."""
    battery, hours, units = site.battery, row_s / 3600, _Units(site, table, row_s)
    gensets = {genset.name: units.genset(index) for index, genset in enumerate(site.gensets)}
    renewables = {renewable.name: units.renewable(index) for index, renewable in enumerate(site.renewables)}
    cost = sum(figures["cost"] for figures in gensets.values())
    if battery.wear_cost:
        cost += battery.wear_cost * float(table["battery_kw"].clip(lower=0).sum()) * hours
    soc = table["soc"].dropna()
    soc_end = float(soc.iloc[-1]) if len(soc) else battery.soc_start
    excess = limits.soc_excess(table["soc"].to_numpy(float), units.soc_floor(), battery.soc_max)
    stored_kwh = (soc_end - battery.soc_start) * battery.capacity_kwh
    rows_a_step = max(round(step_s / row_s), 1)
    breaches = [name for index in range(len(site.gensets)) for name in units.breaches(index)]
    breaches += _site_breaches(site, table)
    return {
        "cost": cost,
        "adjusted_cost": cost + (battery.soc_start - soc_end) * battery.capacity_kwh * site.genset.best_rate,
        "fuel_litres": sum(figures["fuel_litres"] for figures in gensets.values()),
        "stored_fuel_litres": stored_kwh * site.genset.best_rate / site.genset.fuel_price,
        "genset_starts": sum(figures["starts"] for figures in gensets.values()),
        "genset_hours": sum(figures["hours"] for figures in gensets.values()),
        "load_kwh": float(table["load_kw"].sum() * hours),
        "unserved_kwh": units.beyond_rounding_kwh(table["unserved_kw"].to_numpy(float)),
        "curtailed_kwh": sum(figures["curtailed_kwh"] for figures in renewables.values()),
        "soc_end": soc_end if site.has_battery else None,
        "soc_violation_pct": float(100 * excess[rows_a_step - 1 :: rows_a_step].sum()),
        "limits_broken": [limits.SOC_LIMITS] * bool(excess.any()) + list(dict.fromkeys(breaches)),
        "gensets": gensets,
        "renewables": renewables,
        "loads": {load.name: units.load(index) for index, load in enumerate(site.loads)},
        "priorities": {str(priority): units.priority(priority) for priority in site.priorities},
        **({"grid": _grid(table["grid_kw"], hours)} if "grid_kw" in table else {}),
    }


def _grid(grid_kw: "pd.Series[float]", hours: float) -> dict[str, float]:
    import_kw, export_kw = grid_kw[grid_kw > 0], -grid_kw[grid_kw < 0]
    return {
        "import_kwh": float(import_kw.sum() * hours),
        "export_kwh": float(export_kw.sum() * hours),
        "peak_kw": float(import_kw.to_numpy().max(initial=0.0)),
    }


def _site_breaches(site: Site, table: pd.DataFrame) -> dict[str, int]:
    """The broken limits that are no one unit's, each with its first row. Only a run has their columns."""
    broken = limits.grid_breaches(site, table["grid_kw"].to_numpy(float)) if "grid_kw" in table else {}
    if (failed := table.get(columns.START_FAILED.name)) is not None and failed.any():
        broken[limits.MOTOR_START] = int(failed.argmax())
    return broken


def first_breaches(site: Site, table: pd.DataFrame, row_s: float) -> dict[str, tuple[str | None, int]]:
    """For each limit that was broken, give the genset that first broke it, if it is a genset's, and the row."""
    units = _Units(site, table, row_s)
    excess = limits.soc_excess(table["soc"].to_numpy(float), units.soc_floor(), site.battery.soc_max)
    found = [
        (row, limit, genset.name)
        for n, genset in enumerate(site.gensets)
        for limit, row in units.breaches(n).items()
    ]
    firsts: dict[str, tuple[str | None, int]] = {
        limit: (name, row) for row, limit, name in sorted(found, reverse=True)
    }
    firsts |= {limit: (None, row) for limit, row in _site_breaches(site, table).items()}
    # The SOC is that of a row's end.
    return firsts | ({limits.SOC_LIMITS: (None, int(np.argmax(excess > 0)) + 1)} if excess.any() else {})


class _Units:
    """The figures of single units."""

    def __init__(self, site: Site, table: pd.DataFrame, row_s: float) -> None:
        self._site, self._table, self._row_s, self._hours = site, table, row_s, row_s / 3600

    def genset(self, index: int) -> dict[str, Any]:
        genset, on = self._site.gensets[index], self._on(index)
        litres = float(np.nansum(self._rows(columns.FUEL_BURNT, index)))
        starts = limits.count_starts(on, genset.running)
        return {
            "kwh": self._kwh(columns.GENSET, index),
            "fuel_litres": litres,
            "starts": starts,
            "hours": float(on.sum() * self._hours),
            "cost": litres * genset.fuel_price + starts * genset.start_cost,
        }

    def renewable(self, index: int) -> dict[str, Any]:
        curtailed_kw = self._rows(columns.RENEWABLE_AVAILABLE, index) - self._rows(columns.RENEWABLE, index)
        return {
            "kind": self._site.renewables[index].kind,
            "kwh": self._kwh(columns.RENEWABLE, index),
            "curtailed_kwh": self.beyond_rounding_kwh(curtailed_kw),
        }

    def load(self, index: int) -> dict[str, Any]:
        """A journal of format 1 has no rows for single loads, so there the energies are None."""
        unserved_kw = self._rows(columns.UNSERVED, index)
        known = np.isfinite(unserved_kw).any()
        return {
            "priority": self._site.loads[index].priority,
            "load_kwh": self._kwh(columns.LOAD, index) if known else None,
            "unserved_kwh": self.beyond_rounding_kwh(unserved_kw) if known else None,
            "times_short": limits.count_starts(self._short(unserved_kw), False) if known else None,
        }

    def priority(self, priority: int) -> dict[str, Any]:
        """How the loads of one priority fared together, and the endurance that they had at first and at last."""
        indices = [index for index, load in enumerate(self._site.loads) if load.priority == priority]
        figures = [self.load(index) for index in indices]
        known = all(one["load_kwh"] is not None for one in figures)
        short = np.any([self._short(self._rows(columns.UNSERVED, index)) for index in indices], axis=0)
        foreseen = self._table.get(columns.endurance(priority)[0].name, pd.Series(dtype=float)).dropna()
        return {
            "loads": [self._site.loads[index].name for index in indices],
            **{
                key: sum(one[key] for one in figures) if known else None
                for key in ("load_kwh", "unserved_kwh")
            },
            "short_hours": float(short.sum() * self._hours) if known else None,
            "first_short_hours": float(short.argmax() * self._hours) if short.any() else None,
            "endurance_start_hours": float(foreseen.iloc[0]) if len(foreseen) else None,
            "endurance_end_hours": float(foreseen.iloc[-1]) if len(foreseen) else None,
        }

    def soc_floor(self) -> Floats:
        """The least SOC allowed in each row: `soc_emergency`, except while a lesser load is drawing on the battery."""
        site, battery = self._site, self._site.battery
        lesser_on = np.zeros(len(self._table), bool)
        for index, load in enumerate(site.loads):
            if index not in site.critical and load.shed != "never":
                served_kw = self._rows(columns.LOAD, index) - self._rows(columns.UNSERVED, index)
                lesser_on |= served_kw > site.resolution_kw
        drawing = self._table["battery_kw"].to_numpy(float) > 3 * site.resolution_kw
        return np.where(lesser_on & drawing, battery.soc_min, battery.soc_lowest)

    def breaches(self, index: int) -> dict[str, int]:
        """Which limits a genset broke, and in which row first."""
        site, table, genset = self._site, self._table, self._site.gensets[index]
        available, tank = self._rows(columns.GENSET_AVAILABLE, index), site.tank
        excused, is_plan = available == 0, not np.isfinite(available).any()
        if columns.TANK.name in table and (is_plan or tank.reserve_litres):
            # A coarse gauge has the controller stop a little before the reserve.
            began_litres = (table[columns.TANK.name] + table["fuel_litres"]).to_numpy(float)
            usable_litres = (
                began_litres - tank.reserve_litres - (0.0 if is_plan else tank.gauge_step_litres + 0.1)
            )
            excused |= limits.too_low_to_run(site.fleet.whole, usable_litres, self._row_s)
        if "former" in table:
            excused |= table["former"].isin(["grid", "none"]).to_numpy()
        return limits.genset_breaches(
            genset,
            self._on(index),
            self._rows(columns.GENSET, index),
            excused=excused,
            row_s=self._row_s,
            was_on=genset.running,
            held_s=60 * genset.held_minutes,
            slack_kw=site.resolution_kw,
            short_of_load=False if is_plan else self._handing_over() | self._restoring,
            joins_late=not is_plan and genset.start_delay_seconds % self._row_s > 1e-6,
        )

    @cached_property
    def _restoring(self) -> Flags | bool:
        """The rows of a black start, in which the loads return in turn."""
        table = self._table
        if "former" not in table or not table["unserved_kw"].any():
            return False
        on = table["genset_on"].to_numpy() > 0
        was_on = np.append(any(genset.running for genset in self._site.gensets), on[:-1])
        picked_up = on & ~was_on & (table["battery_kw"].abs().to_numpy() <= self._site.resolution_kw)
        unserved_kw, loads_kw = (
            np.array([self._rows(column, index) for index in range(len(self._site.loads))])
            for column in (columns.UNSERVED, columns.LOAD)
        )
        served = 1 - unserved_kw / np.maximum(loads_kw, self._site.genset.nothing_kw)
        return limits.restoring((table["former"] == "none").to_numpy(), picked_up, served, self._row_s)

    def _handing_over(self) -> Flags:
        """The rows in which a genset has joined others, and the few seconds or the row until one of them leaves."""
        count = np.sum([self._on(index) for index in range(len(self._site.gensets))], axis=0)
        rows = max(round(_HANDOVER_S / self._row_s), 1)
        joined = pd.Series(np.diff(count, prepend=count[0]) > 0).rolling(rows, min_periods=1).max()
        leaving = pd.Series(np.diff(count, append=count[-1])[::-1] < 0).rolling(rows, min_periods=1).max()
        return np.asarray((joined.to_numpy() > 0) & (leaving.to_numpy()[::-1] > 0) & (count > 1))

    def beyond_rounding_kwh(self, power_kw: Floats) -> float:
        """The energy of a power that ought to be nothing."""
        return float(power_kw[power_kw > self._site.genset.nothing_kw].sum() * self._hours)

    def _short(self, unserved_kw: Floats) -> Flags:
        return unserved_kw > self._site.genset.nothing_kw

    def _kwh(self, column: Column, index: int) -> float:
        return float(np.nansum(self._rows(column, index)) * self._hours)

    def _on(self, index: int) -> Flags:
        on = pd.Series(self._rows(columns.GENSET_ON, index)).ffill()
        return on.fillna(float(self._site.gensets[index].running)).to_numpy() > 0

    def _rows(self, column: Column, index: int) -> Floats:
        name = columns.unit_name(self._site, column, index)
        return self._table[name].to_numpy(float) if name in self._table else np.full(len(self._table), np.nan)
