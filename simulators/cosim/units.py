"""The units as mosaik models, with an entity for each. All that they take and give is plain numbers.

A unit's inputs are those of the tick before, and reach it time-shifted. It settles that tick, and then gives what it
can do in this one. docs/simulators.md describes each attribute.
"""

import math
from collections.abc import Mapping
from typing import Any

from microgrid.balance import GensetOffer
from microgrid.errors import InputError
from microgrid.site import Group, Site
from simulators.cosim.base import Attributes, Part
from simulators.plant.battery import BatteryUnit
from simulators.plant.gensets import PowerHouse
from simulators.plant.inputs import Conditions, Inputs
from simulators.plant.units import Profiles, Units

_LONGEST_HOLD_TICKS = 60  # mosaik queues a simulator's inputs until it steps


def entity_ids(site: Site, group: Group) -> dict[str, str]:
    """Return the entity id of each unit of a group, by its name."""
    return {unit.name: f"{group}.{unit.name}" for unit in site.units(group)}


def unit_parts(site: Site, inputs: Inputs, units: Units, power_house: PowerHouse) -> list[Part]:
    """Wrap the renewables, the loads, the battery and the gensets."""
    return [
        ProfilePart(site, inputs, "renewable", units.renewables),
        ProfilePart(site, inputs, "load", units.loads),
        BatteryPart(inputs, units.battery),
        GensetPart(site, inputs, power_house),
    ]


class ProfilePart(Part):
    """The loads, or the renewables, which step only when one of them changes.

    In our world `used_kw` also keeps them from running ahead of the rest and queueing up their whole profiles.
    """

    takes, gives = ("used_kw",), ("kw",)

    def __init__(self, site: Site, inputs: Inputs, group: Group, profiles: Profiles) -> None:
        self.model, self.entities = group.capitalize(), entity_ids(site, group)
        self._inputs, self._profiles = inputs, profiles

    def step(self, tick: int, given: Mapping[str, Attributes]) -> dict[str, Attributes]:
        ids = self.entities.values()
        if tick == self._inputs.ticks:
            return {entity: {"kw": None} for entity in ids}
        _conditions(self._inputs, tick)
        if tick and all(entity in given for entity in ids):
            self._profiles.settle([given[entity]["used_kw"] for entity in ids])
        return {entity: {"kw": kw} for entity, kw in zip(ids, self._profiles.kw(tick), strict=True)}

    def next_tick(self, tick: int) -> int:
        if tick == self._inputs.ticks:
            return tick + 1
        return min(self._profiles.next_change(tick), tick + _LONGEST_HOLD_TICKS)


class BatteryPart(Part):
    """The battery and its inverter. It gives the fields of a `BatteryState`, the limits under a meter's names."""

    model = "Battery"
    takes, gives = ("kw",), ("soc", "available", "charge_limit_kw", "discharge_limit_kw", "own_kw")

    def __init__(self, inputs: Inputs, battery: BatteryUnit) -> None:
        self.entities = {"battery": "battery"}
        self._inputs, self._battery = inputs, battery

    def step(self, tick: int, given: Mapping[str, Attributes]) -> dict[str, Attributes]:
        if tick:
            self._battery.settle(_number(given, "battery", "kw"))
        state = self._battery.state(_conditions(self._inputs, tick))
        return {"battery": dict(zip(self.gives, state, strict=True))}


class GensetPart(Part):
    """The gensets, on their one tank. One that has no inputs at all stands still."""

    model = "Genset"
    takes, gives = ("on", "kw", "run"), (*GensetOffer._fields, "fuel_litres", "tank_litres")

    def __init__(self, site: Site, inputs: Inputs, power_house: PowerHouse) -> None:
        self.entities = entity_ids(site, "genset")
        self._inputs, self._house = inputs, power_house

    def step(self, tick: int, given: Mapping[str, Attributes]) -> dict[str, Attributes]:
        house, ids = self._house, self.entities.values()
        if tick:
            on, kw, run = (
                [_number(given, entity, name) if entity in given else 0 for entity in ids]
                for name in self.takes
            )
            house.settle(on, kw, [*map(bool, run)])
        offers = house.offers(_conditions(self._inputs, tick))
        return {
            entity: dict(zip(self.gives, (*offer, litres, house.fuel_litres), strict=True))
            for entity, offer, litres in zip(ids, offers, house.burnt_litres, strict=True)
        }


def past_the_end(inputs: Inputs) -> InputError:
    """The error for a world that outlasts the scenario."""
    return InputError(f"The world has run past the scenario's {inputs.ticks:,} ticks: raise time.hours.")


def _conditions(inputs: Inputs, tick: int) -> Conditions:
    if tick > inputs.ticks:
        raise past_the_end(inputs)
    return inputs.conditions[tick] if tick < inputs.ticks else Conditions()


def _number(given: Mapping[str, Attributes], entity: str, name: str) -> Any:
    value = given[entity].get(name) if entity in given else None
    if value is None or isinstance(value, str) or not math.isfinite(value):
        raise InputError(f"{entity} got {value!r} as its {name}: connect a number to that input.")
    return value
