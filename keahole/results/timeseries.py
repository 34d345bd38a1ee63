"""A run's ticks, or a schedule's steps, as the table of a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from controller.planning.evaluate import Schedule
from keahole.results.result import time_index
from microgrid import columns
from microgrid.arrays import Floats
from microgrid.balance import share_out
from microgrid.columns import Column
from microgrid.site import Site
from scenarios.schema import Scenario
from simulators.plant.record import Record


def tabulate_run(scenario: Scenario, record: Record, foresight: Mapping[str, Floats]) -> pd.DataFrame:
    """A row a tick. `foresight` holds the columns of what the controller expected."""
    fields, plant = _run_fields(record)
    more = {**record.extras.arrays(), **foresight, **plant}
    return _table(scenario, columns.RUN, fields, more, scenario.time.tick_seconds)


def last_row(site: Site, record: Record, foresight: Mapping[str, float]) -> dict[str, Any]:
    """The row that `tabulate_run` will give for the newest tick, in plain values. NaN is left out."""
    fields, plant = _run_fields(record, first=-1)
    declared = [*columns.totals(site, columns.RUN), *columns.by_unit(site, columns.RUN)]
    row = {name: values.item() for name, values in (columns.values(declared, fields) | plant).items()}
    return {
        name: int(value) if isinstance(value, bool) else value
        for name, value in {**row, **record.extras.row(-1), **foresight}.items()
        if value == value
    }


def _run_fields(record: Record, first: int = 0) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields that `columns.RUN` is made of, and the further columns of the plant."""
    fields = record.fields(first)
    fields["gensets_on"] = fields["gensets_on"] > 0
    plant = {
        columns.TANK.name: np.maximum(fields["began_litres"] - fields["gensets_litres"].sum(axis=0), 0.0),
        columns.OVERLOAD.name: np.maximum(fields["overload_kw"], fields["began_overload_kw"]),
    }
    return fields, plant


def tabulate_schedule(
    scenario: Scenario, schedule: Schedule, *, loads_kw: Floats, planned_kw: Floats, offers_kw: Floats
) -> pd.DataFrame:
    """A row a step. The plan's totals are shared among the units as the plant would share them.

    `loads_kw` has each load's demand, and `planned_kw` the part of it that the plan was made for.
    """
    site = scenario.site
    served_kw = [
        site.lose(*step) for step in zip(planned_kw.T.tolist(), schedule.unserved_kw.tolist(), strict=True)
    ]
    used_kw = [share_out(*step) for step in zip(schedule.pv_kw.tolist(), offers_kw.T.tolist(), strict=True)]
    fields = {
        "loads_kw": loads_kw,
        "loads_unserved_kw": loads_kw - np.array(served_kw).T,
        "renewables_available_kw": offers_kw,
        "renewables_kw": np.array(used_kw).T,
        "gensets_on": schedule.gensets_on,
        "gensets_kw": schedule.gensets_kw,
        "gensets_litres": schedule.gensets_litres,
        "battery_kw": schedule.battery_kw,
        "soc": schedule.soc,
    }
    tank_litres = np.maximum(np.array(site.tank.litres, float) - schedule.fuel_litres.cumsum(), 0.0)
    return _table(scenario, columns.SCHEDULE, fields, {columns.TANK.name: tank_litres}, schedule.step_s)


def _table(
    scenario: Scenario,
    declared: Sequence[Column],
    fields: Mapping[str, Any],
    more: Mapping[str, Any],
    row_s: float,
) -> pd.DataFrame:
    """The totals come first and the units last, so that a column keeps its place on any site."""
    totals = columns.values(columns.totals(scenario.site, declared), fields)
    table = pd.DataFrame(
        {**totals, **more, **columns.values(columns.by_unit(scenario.site, declared), fields)}
    )
    if not scenario.site.has_battery:
        table[
            table.columns.intersection(["soc", "soc_planned", *(one.name for one in columns.SOC_RANGE)])
        ] = np.nan
    table = table.astype(dict.fromkeys(table.select_dtypes(bool).columns, int))
    return table.set_index(time_index(scenario, scenario.time.start_s + row_s * np.arange(len(table))))
