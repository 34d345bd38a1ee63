"""Starts a scenario's outside simulators, and puts them in the place of its units."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from microgrid.site import Group
from scenarios.inputs import with_events
from scenarios.schema import Scenario
from scenarios.series import SiteSeries
from simulators.plant.inputs import Inputs
from simulators.plant.units import Profiles, Units

if TYPE_CHECKING:
    from simulators.outside.connection import Connection
    from simulators.outside.entity import Entity


@dataclass
class OpenUnits(Units):
    """A run's units with any outside ones among them, and its recorders. `notes` is whole once they are closed."""

    recorders: list["Entity"] = field(default_factory=list)
    connections: list["Connection"] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def record(self, tick: int, row: Mapping[str, Any]) -> None:
        """Give a tick's row to each recorder that is due. A value that the row lacks goes as None."""
        for recorder in self.recorders:
            for _ in recorder.steps(tick, whole_tick=True):
                recorder.step({name: row.get(name) for name in recorder.table.inputs})

    def follow(self, scenario: Scenario, inputs: Inputs) -> None:
        """Go on under the scenario's events, which have changed. `inputs` has them laid over the profiles."""
        if type(self.loads) is Profiles:
            self.loads, self.renewables = Profiles(inputs.loads_kw), Profiles(inputs.renewables_kw)
            return
        from simulators.outside.units import OutsideProfiles

        groups: dict[Group, Profiles] = {"load": self.loads, "renewable": self.renewables}
        for group, profiles in groups.items():
            assert isinstance(profiles, OutsideProfiles)
            profiles.with_events = partial(with_events, scenario, group)

    def interrupt(self) -> None:
        for connection in self.connections:
            connection.interrupt()


@contextmanager
def open_units(scenario: Scenario, series: SiteSeries, inputs: Inputs) -> Iterator[OpenUnits]:
    """Start every outside simulator. However the block ends, each is stopped."""
    site, units = scenario.plant_site, OpenUnits.of(scenario.plant_site, inputs)
    if not scenario.simulators:
        yield units
        return
    from simulators.outside.connection import Connection
    from simulators.outside.entity import Entity
    from simulators.outside.units import OutsideBattery, OutsideProfiles, OutsideSource

    sources: dict[Group, list[OutsideSource]] = {"load": [], "renewable": []}
    stand_ins: list[OutsideSource | OutsideBattery] = []

    def close(connection: Connection) -> None:
        units.notes += filter(None, [connection.close()])

    with ExitStack() as stack:
        for name, role in scenario.simulator_roles.items():
            table = scenario.simulators[name]
            units.connections.append(connection := Connection(name, table))
            stack.callback(close, connection)
            entity = Entity(connection, table, inputs.tick_s, inputs.ticks)
            if role.kind == "recorder":
                units.recorders.append(entity)
            elif role.kind == "battery":
                units.battery = OutsideBattery(entity, site, inputs.tick_s)
                stand_ins.append(units.battery)
            else:
                sources[role.kind].append(source := OutsideSource(entity, role, site))
                stand_ins.append(source)
        if any(sources.values()):
            profiles_kw = series.means(inputs.start_s, inputs.tick_s, inputs.ticks)
            units.loads, units.renewables = (
                OutsideProfiles(kw, sources[group], partial(with_events, scenario, group))
                for group, kw in zip(sources, profiles_kw, strict=True)
            )
        yield units
        units.notes += [note for unit in stand_ins for note in unit.notes]


def as_started(scenario: Scenario, soc: float) -> Scenario:
    """The scenario with its plant's battery starting at `soc`, from which a result counts the energy stored."""
    battery = scenario.plant_site.battery
    if soc == battery.soc_start:
        return scenario
    plant = scenario.plant.model_copy(update={"battery": battery.model_copy(update={"soc_start": soc})})
    tables: dict[str, Any] = {key: getattr(scenario, key) for key in Scenario.model_fields} | {"plant": plant}
    return Scenario.model_construct(**tables)  # a copy would keep the cached `plant_site`
