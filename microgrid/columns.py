"""Every column that Keahole records, declared once for results, the journal, metrics and reports.

A column takes its value from a field of a signal. Where that field has a value for each unit, the column is their
total, and each unit that the user has named gets a column of its own, such as `load.ICU.unserved_kw`.
"""

from collections.abc import Iterable, Mapping
from functools import cache, reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from microgrid.signals import SWITCHES, Channel, any_of, total_kw
from microgrid.site import Group, Site


class Column(NamedTuple):
    """A recorded quantity."""

    name: str
    title: str
    unit: Literal["kW", "kVA", "L", "pu", "%", "h", "share", "flag", "text"]
    field: str | None = None
    """The signal's field, if that is not `name`."""
    group: Group | None = None
    """The units for each of which the field has a value."""
    each: str | None = None
    """The last part of the name of one unit's column."""
    metric: str | None = None
    """The Prometheus metric of a live site that shows it, after `keahole_`."""
    indices: tuple[int, ...] = ()
    """The units that are summed. `totals` and `by_unit` fill this in for a site."""

    @property
    def quantity(self) -> str:
        """What one unit's column holds, without the unit of measure."""
        return "power" if self.each == "kw" else str(self.each).removesuffix("_kw")


def _for_each(group: Group, field: str, each: str) -> dict[str, Any]:
    return {"group": group, "field": field, "each": each}


LOAD = Column("load_kw", "Load", "kW", **_for_each("load", "loads_kw", "kw"))
UNSERVED = Column("unserved_kw", "Unserved", "kW", **_for_each("load", "loads_unserved_kw", "unserved_kw"))
RENEWABLE = Column("pv_kw", "PV", "kW", **_for_each("renewable", "renewables_kw", "kw"))
RENEWABLE_AVAILABLE = Column(
    "pv_available_kw",
    "PV on offer",
    "kW",
    **_for_each("renewable", "renewables_available_kw", "available_kw"),
)
GENSET = Column("genset_kw", "Genset", "kW", **_for_each("genset", "gensets_kw", "kw"))
GENSET_ON = Column("genset_on", "Genset on the bus", "flag", **_for_each("genset", "gensets_on", "on"))
GENSET_AVAILABLE = Column(
    "genset_available", "Genset available", "flag", **_for_each("genset", "gensets_available", "available")
)
FUEL_BURNT = Column("fuel_litres", "Fuel burnt", "L", **_for_each("genset", "gensets_litres", "fuel_litres"))
BATTERY = Column("battery_kw", "Battery", "kW")
SOC = Column("soc", "State of charge", "share")

DISPATCH = (LOAD, RENEWABLE_AVAILABLE, RENEWABLE, GENSET_ON, GENSET, BATTERY, UNSERVED, SOC)
"""What every plan and every result begins with."""

SCHEDULE = (*DISPATCH, FUEL_BURNT)
EXPORT = (*DISPATCH, GENSET_AVAILABLE, FUEL_BURNT)
RUN = (
    *DISPATCH,
    Column("grid_kw", "Grid", "kW"),
    Column("loss_kw", "Losses", "kW"),
    Column("former", "Forms the grid", "text"),
    GENSET_AVAILABLE,
    FUEL_BURNT,
)
NETWORK = (
    Column("voltage_min_pu", "Lowest bus", "pu"),
    Column("voltage_max_pu", "Highest bus", "pu"),
    Column("loading_max_pct", "Busiest cable or transformer", "%"),
    Column("genset_kva", "Genset kVA", "kVA"),
    Column("battery_kva", "Battery kVA", "kVA"),
)
FORESIGHT = (Column("soc_planned", "Plan in force", "share"),)
SOC_RANGE = (
    Column("soc_planned_low", "Expected range", "share"),
    Column("soc_planned_high", "Expected range", "share"),
)
"""Of a policy alone."""
"""What the controller expected, in a run. `endurance` adds to these."""
TANK = Column("tank_litres", "In the tank", "L")
OVERLOAD = Column("overload_kw", "Over the ratings", "kW")
START_DIP = Column("start_dip_pct", "Dip of a motor's start", "%")
START_FAILED = Column("start_failed", "A start collapsed the bus", "flag")

GENSET_RUNNING = Column(
    "genset_running", "Genset running", "flag", **_for_each("genset", "gensets_running", "on")
)
READINGS = (
    Column("load_kw", "Load", "kW", metric="power_watts"),
    RENEWABLE._replace(metric="power_watts"),
    BATTERY._replace(metric="power_watts"),
    SOC._replace(metric="soc_ratio"),
    Column("battery_available", "Battery available", "flag"),
    GENSET._replace(metric="power_watts"),
    GENSET_RUNNING._replace(metric="genset_running"),
    GENSET_AVAILABLE,
    Column("fuel_litres", "Fuel", "L", metric="fuel_litres"),
    Column("grid_present", "Grid present", "flag", metric="grid_present"),
    Column("charge_limit_kw", "Charge limit", "kW"),
    Column("discharge_limit_kw", "Discharge limit", "kW"),
    Column("", "Served", "kW", **_for_each("load", "loads_kw", "served_kw")),
)
"""Of a `Measurement`. A column with no name has no total."""

SHED = Column("", "Shed", "share", **_for_each("load", "loads_shed", "set_shed"))
GENSET_TOLD = Column(
    "set_genset_run",
    "Told to run",
    "flag",
    metric="genset_run_command",
    **_for_each("genset", "gensets_run", "set_run"),
)
SETPOINTS = (
    GENSET_TOLD,
    Column(
        "set_genset_kw",
        "Genset setpoint",
        "kW",
        metric="setpoint_watts",
        **_for_each("genset", "gensets_kw", "set_kw"),
    ),
    Column("set_battery_kw", "Battery setpoint", "kW", field="battery_kw", metric="setpoint_watts"),
    Column(
        "set_pv_limit_kw",
        "PV limit",
        "kW",
        metric="setpoint_watts",
        **_for_each("renewable", "renewables_limit_kw", "set_limit_kw"),
    ),
    Column("set_shed_fraction", "Shed", "share", field="shed_fraction", metric="shed_ratio"),
    SHED,
)
"""Of a `Command`."""

DEMAND = LOAD._replace(name="demand_kw", title="Demand")
UNMETERED = (
    DEMAND,
    RENEWABLE_AVAILABLE,
    UNSERVED,
    TANK._replace(metric="tank_litres"),
)
"""What no meter shows, and a live site works out."""

TITLES = {column.name: column.title for column in (*RUN, *NETWORK, *FORESIGHT, *SOC_RANGE, TANK, OVERLOAD)}
"""Of the columns of a result."""


@cache
def endurance(priority: int) -> tuple[Column, Column]:
    """The hours that a priority has left, on the expected forecast and on a poor one."""
    return (
        Column(f"priority.{priority}.endurance_hours", f"Priority {priority}", "h"),
        Column(f"priority.{priority}.poor_endurance_hours", f"Priority {priority}, on a poor forecast", "h"),
    )


def run_names(site: Site, has_network: bool) -> list[str]:
    """The names of the columns that a run on this site can have."""
    foreseen = [column for priority in site.priorities for column in endurance(priority)]
    whole = [*totals(site, RUN), *NETWORK * has_network, *FORESIGHT, *foreseen, TANK, OVERLOAD]
    whole += (START_DIP, START_FAILED) if site.motors else ()
    return [column.name for column in (*whole, *by_unit(site, RUN))]


def totals(site: Site, columns: Iterable[Column]) -> list[Column]:
    """The columns that every site has. Those of renewables are for PV alone."""
    return [_of_kind(site, column, "pv") for column in columns if column.name]


def by_unit(site: Site, columns: Iterable[Column]) -> list[Column]:
    """The columns that this site adds: a total for each other kind of renewable, and those of its named units."""
    columns = list(columns)
    kinds = [kind for kind in kind_titles(site) if kind != "pv"]
    added = [
        _of_kind(site, column, kind) for kind in kinds for column in columns if column.group == "renewable"
    ]
    for group in sorted(site.named):
        for index, unit in enumerate(site.units(group)):
            added += [
                column._replace(
                    name=unit_name(site, column, index),
                    title=f"{unit.name}: {column.quantity.replace('_', ' ')}",
                    indices=(index,),
                )
                for column in columns
                if column.group == group
            ]
    return added


def kind_titles(site: Site) -> dict[str, str]:
    """The kinds of renewable that the site has, each with its title. A kind's columns begin with its word."""
    return {unit.kind: _title(unit.kind) for unit in site.renewables}


def _title(kind: str) -> str:
    return "PV" if kind == "pv" else kind.capitalize()


def unit_name(site: Site, column: Column, index: int) -> str:
    """The name of the column that holds one unit's part of a total: that of the total, if the unit has no name."""
    if column.group is None or column.group not in site.named:
        return column.name
    return f"{column.group}.{site.units(column.group)[index].name}.{column.each}"


def reading_channels(site: Site) -> dict[str, Channel]:
    """Each value of a `Measurement`, by the name of its column."""
    channels: dict[str, Channel] = {}
    for column in READINGS:
        if column.group is None:
            channels[column.name] = (column.name, None)
            continue
        for index in range(len(site.units(column.group))):
            if name := unit_name(site, column, index):
                channels[name] = (column.field or column.name, index)
    return channels


def signal_channels(site: Site) -> dict[str, Channel]:
    """The same with each load's switch, which is named as its setpoint is."""
    switches: dict[str, Channel] = {
        unit_name(site, SHED, index) or "set_shed_fraction": (SWITCHES, index)
        for index, load in enumerate(site.loads)
        if load.shed != "never"
    }
    return reading_channels(site) | switches


def values(columns: Iterable[Column], fields: Mapping[str, Any]) -> dict[str, Any]:
    """Each column's value by name, from a signal's fields. These may be single values, or arrays over time."""
    return {column.name: _value(column, fields[column.field or column.name]) for column in columns}


def _value(column: Column, value: Any) -> Any:
    if column.group is None:
        return value
    parts = [value[index] for index in column.indices]
    if len(parts) == 1:
        return parts[0]
    if isinstance(value, np.ndarray):
        return reduce(np.fmax if column.unit == "flag" else np.add, parts, np.zeros_like(value[0]))
    return any_of(parts) if column.unit == "flag" else total_kw(parts)


def _of_kind(site: Site, column: Column, kind: str) -> Column:
    if column.group != "renewable":
        return column._replace(indices=tuple(range(len(site.units(column.group)))) if column.group else ())
    return column._replace(
        name=column.name.replace("pv", kind),
        title=column.title.replace("PV", _title(kind)),
        indices=tuple(index for index, unit in enumerate(site.renewables) if unit.kind == kind),
    )
