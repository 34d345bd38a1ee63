"""The plant's switchboard in our own mosaik world: its meters feed the controller, and its bus feeds the units.

Each of the two models has one entity, on which a unit's attribute is named after the unit, as in `genset.north.kw`.
"""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter

from microgrid.balance import GensetOffer, PlantState
from microgrid.site import Site
from microgrid.step import BatteryState
from simulators.cosim.base import Attributes, Part
from simulators.cosim.units import BatteryPart, entity_ids
from simulators.link import Link
from simulators.plant.inputs import Inputs
from simulators.plant.plant import SimulatedPlant


def _ports(parts: Sequence[Part], attrs: Callable[[Part], Sequence[str]]) -> list[str]:
    return [f"{entity}.{name}" for part in parts for entity in part.entities.values() for name in attrs(part)]


class ControlPart(Part):
    """Reads the meters on the units' offers, and asks the link for a command. After the last tick there is none."""

    model, gives = "Control", ("command",)

    def __init__(
        self,
        site: Site,
        inputs: Inputs,
        units: Sequence[Part],
        *,
        plant: SimulatedPlant,
        link: Link,
        settled: Callable[[], None],
    ) -> None:
        """`settled` is called whenever the units have settled a tick, before the next begins."""
        self.entities, self.takes = {"control": "control"}, _ports(units, lambda part: part.gives)
        self._inputs, self._switchboard = inputs, plant.switchboard
        self._link, self._settled = link, settled
        self._loads = [f"{entity}.kw" for entity in entity_ids(site, "load").values()]
        self._renewables = [f"{entity}.kw" for entity in entity_ids(site, "renewable").values()]
        self._battery = itemgetter(*(f"battery.{name}" for name in BatteryPart.gives))
        gensets = list(entity_ids(site, "genset").values())
        self._gensets = [itemgetter(*(f"{one}.{name}" for name in GensetOffer._fields)) for one in gensets]
        self._tank = f"{gensets[0]}.tank_litres"

    def step(self, tick: int, given: Mapping[str, Attributes]) -> dict[str, Attributes]:
        if tick:
            self._settled()
        if tick == self._inputs.ticks:
            return {"control": {"command": None}}
        values, now = given["control"], self._inputs.conditions[tick]
        offered = PlantState(
            loads_kw=[values[name] for name in self._loads],
            renewables_kw=[values[name] for name in self._renewables],
            battery=BatteryState(*self._battery(values)),
            gensets=[GensetOffer(*fields(values)) for fields in self._gensets],
            fuel_litres=values[self._tank],
            grid_present=now.grid_present,
        )
        measurement = self._switchboard.read(self._inputs.time_s(tick), now, offered)
        return {"control": {"command": self._link.exchange(measurement, self._switchboard.true_reading)}}


class BusPart(Part):
    """Balances each tick under its command, and tells each unit its share."""

    model, takes = "Bus", ("command",)

    def __init__(self, units: Sequence[Part], plant: SimulatedPlant) -> None:
        self.entities, self.gives = {"bus": "bus"}, _ports(units, lambda part: part.takes)
        self._switchboard = plant.switchboard

    def step(self, tick: int, given: Mapping[str, Attributes]) -> dict[str, Attributes]:
        if (command := given["bus"]["command"]) is None:
            return {"bus": {}}
        flows = self._switchboard.balance(command)
        gensets = zip(flows.gensets_on, flows.gensets_kw, command.gensets_run, strict=True)
        shares = [  # in the order of `unit_parts`
            *flows.renewables_kw,
            *flows.loads_served_kw,
            flows.battery_kw,
            *(value for genset in gensets for value in genset),
        ]
        return {"bus": dict(zip(self.gives, shares, strict=True))}
