"""What a run leaves behind. It is kept as bare floats: as objects, a year of minutes would take gigabytes."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from microgrid.arrays import Floats
from microgrid.balance import Flows, PlantState
from microgrid.signals import Event
from microgrid.step import FORMERS


class Tick(NamedTuple):
    """One tick: the plant as it began, its flows, the SOC at its end and the fuel that each genset burnt."""

    state: PlantState
    flows: Flows
    soc: float
    gensets_litres: Sequence[float]


class Columns:
    """Named columns that grow a row at a time. What a row leaves out is NaN."""

    def __init__(self) -> None:
        self._columns: dict[str, array[float]] = {}
        self._rows = 0

    def add(self, row: Mapping[str, float]) -> None:
        columns = self._columns
        if row.keys() != columns.keys():
            columns |= {name: array("d", [math.nan]) * self._rows for name in row if name not in columns}
        for name, column in columns.items():
            column.append(row.get(name, math.nan))
        self._rows += 1

    def row(self, index: int) -> dict[str, float]:
        return {name: column[index] for name, column in self._columns.items()}

    def arrays(self) -> dict[str, Floats]:
        return {name: np.array(column) for name, column in self._columns.items()}


# A row holds these, in this order: first the fields with a value for each unit, and then those with one.
_EACH = (*Flows._fields[:6], "gensets_litres", "gensets_available")
_SINGLE = (*Flows._fields[6:], "soc", "began_litres", "began_overload_kw")


class Record:
    """A whole run, which begins with `ticks`. `extras` holds further columns."""

    def __init__(self, ticks: Iterable[Tick] = ()) -> None:
        self.extras = Columns()
        self.events: list[Event] = []
        self.ticks = 0
        self._rows = array("d")
        self._widths: list[int] = []
        for tick in ticks:
            self.add(tick, {}, ())

    def add(self, tick: Tick, extras: Mapping[str, float], events: Sequence[Event]) -> None:
        """Append a tick that has been settled."""
        state, flows = tick.state, tick.flows
        each = (*flows[:6], tick.gensets_litres, [genset.available for genset in state.gensets])
        self._widths = self._widths or [len(values) for values in each]
        row = [value for values in each for value in values]
        row += flows.battery_kw, flows.grid_kw, flows.loss_kw, FORMERS.index(flows.former), flows.overload_kw
        row += tick.soc, math.nan if state.fuel_litres is None else state.fuel_litres, state.overload_kw
        self._rows.fromlist(row)
        self.extras.add(extras)
        self.events += events
        self.ticks += 1

    def fields(self, first: int = 0) -> dict[str, Any]:
        """Arrays over the ticks from `first` on, with a row for each unit where a field has a value for each.

        They are those of `Flows`, `soc`, `gensets_litres` and `gensets_available`, and the tank and the overload
        as each tick began.
        """
        width = sum(self._widths) + len(_SINGLE)
        table = np.frombuffer(self._rows).reshape(-1, width)[first:].T.copy()
        *each, single = np.split(table, np.cumsum(self._widths))
        fields: dict[str, Any] = dict(zip((*_EACH, *_SINGLE), (*each, *single), strict=True))
        fields["former"] = np.array(FORMERS, object)[fields["former"].astype(int)]
        fields["gensets_available"] = fields["gensets_available"] > 0
        return fields
