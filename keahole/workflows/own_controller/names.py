"""A site, its readings and its setpoints as plain dicts, under the names of the journal's columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from numbers import Real
from typing import Any

import numpy as np

from microgrid import columns
from microgrid.balance import share_out
from microgrid.columns import Column
from microgrid.errors import InputError, suggest
from microgrid.signals import Command, Measurement
from microgrid.site import Site
from scenarios.schema import Scenario
from simulators.plant.gensets import first_command

_LIMITS, _SHED_ALL = "renewables_limit_kw", "set_shed_fraction"


def describe(scenario: Scenario) -> dict[str, Any]:
    """The site as its file has it. What `[plant]` and the events hide from our controller stays hidden."""
    site = scenario.site
    return {
        "tick_s": scenario.time.tick_seconds,
        "battery": site.battery.model_dump(mode="json") if site.has_battery else None,
        "gensets": {one.name: one.model_dump(mode="json") for one in site.gensets},
        "renewables": {one.name: asdict(one) for one in site.renewables},
        "loads": {one.name: asdict(one) for one in site.loads},
        "tank": asdict(site.tank),
    }


def _declared(site: Site, declared: tuple[Column, ...]) -> list[Column]:
    return [*columns.totals(site, declared), *columns.by_unit(site, declared)]


class Readings:
    """Names the values of a measurement. A missing one is None."""

    def __init__(self, site: Site) -> None:
        self._columns = _declared(site, columns.READINGS)

    def __call__(self, measurement: Measurement) -> dict[str, Any]:
        return {"time_s": measurement.time_s, **columns.values(self._columns, measurement._asdict())}


class Setpoints:
    """The setpoints in force. Each holds until it is changed, and a total replaces those of its units."""

    def __init__(self, site: Site) -> None:
        self._site, self._first = site, first_command(site)
        self._columns = {column.name: column for column in _declared(site, columns.SETPOINTS)}
        self._switches = [name for name, one in self._columns.items() if one.field == columns.SHED.field]
        self._held: dict[str, Any] = {}
        """From the oldest to the newest."""
        self.command = self._first

    def update(self, given: object) -> Command:
        """Return the command with these changes. If any of them is refused, none is made."""
        if not isinstance(given, Mapping):
            raise InputError(f"the setpoints are {given!r:.60}: give a dict of them, or {{}} to change none.")
        values = {name: self._checked(name, value) for name, value in given.items()}
        switches = self._switches
        if 0 < values.get(_SHED_ALL, 0) < 1 and len(switches) > 1 and not values.keys() >= {*switches}:
            raise InputError(
                f"{_SHED_ALL} does not say which loads are to go: set each, as in '{switches[-1]}'."
            )
        for name in sorted(values, key=lambda name: "." in name):  # the totals first
            self._held.pop(name, None)
            self._held[name] = values[name]
        self.command = self._build()
        return self.command

    def _build(self) -> Command:
        site, fields = self._site, self._first._asdict()
        # Which gensets run is settled first, since only those share a power.
        for name in sorted(self._held, key=lambda name: self._columns[name].unit != "flag"):
            column, value = self._columns[name], self._held[name]
            field = column.field or name
            if name == _SHED_ALL:
                fields["loads_shed"] = (value,) * len(site.loads)
            elif column.group is None:
                fields[field] = value
            else:
                parts: Sequence[Any] = [value] * len(column.indices)
                if column.unit == "kW" and value is not None:
                    weights = [unit.rated_kw for unit in site.renewables]
                    if column.group == "genset":
                        weights = [
                            one.rated_kw * run
                            for one, run in zip(site.gensets, fields["gensets_run"], strict=True)
                        ]
                    parts = share_out(value, [weights[index] for index in column.indices])
                changed = dict(zip(column.indices, parts, strict=True))
                fields[field] = tuple(changed.get(index, old) for index, old in enumerate(fields[field]))
        return Command(**fields)

    def _checked(self, name: object, value: Any) -> Any:
        if not isinstance(name, str) or name not in self._columns:
            raise InputError(f"there is no setpoint '{name}'. {suggest(str(name), self._columns)}")
        column = self._columns[name]
        if value is None and column.field == _LIMITS:
            return None
        number = float(value) if isinstance(value, Real | np.bool_) else math.nan
        if column.unit == "flag":
            is_good, wanted = number in (0, 1), "True or False"
        elif column.unit == "share":
            is_good, wanted = 0 <= number <= 1, "a share from 0 to 1"
        elif column.group is None:
            is_good, wanted = math.isfinite(number), "a finite number of kW"
        else:
            is_good = 0 <= number < math.inf
            wanted = "a finite number of kW, from 0 up" + ", or None for no limit" * (column.field == _LIMITS)
        if not is_good:
            raise InputError(f"{name} is {value!r:.60}: give {wanted}.")
        return bool(number) if column.unit == "flag" else number
