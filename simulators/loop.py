"""Steps the plant in a plain loop, without mosaik. For long runs, and for studies."""

from collections.abc import Callable, Iterator, Sequence

from microgrid.signals import Command, Event, Measurement
from microgrid.site import Site
from simulators.link import Link
from simulators.plant.inputs import Inputs
from simulators.plant.plant import SimulatedPlant
from simulators.plant.record import Record, Tick
from simulators.plant.switchboard import PowerFlow
from simulators.plant.units import Units


class SteppedPlant:
    """The plant on its inputs, with its record. Call `read` and then `advance` for each tick."""

    def __init__(
        self, site: Site, inputs: Inputs, power_flow: PowerFlow | None = None, units: Units | None = None
    ) -> None:
        self.inputs, self.record, self._units = inputs, Record(), units or Units.of(site, inputs)
        self._plant = SimulatedPlant(site, inputs.tick_s, self._units.battery, power_flow)
        self.switchboard = self._plant.switchboard

    def read(self) -> Measurement:
        """Begin the next tick. After the last, read the plant as it ends, in that tick's load and weather."""
        tick, inputs, units = self.record.ticks, self.inputs, self._units
        if tick < inputs.ticks:
            outside = inputs.conditions[tick], units.loads.kw(tick), units.renewables.kw(tick)
            return self._plant.read(inputs.time_s(tick), *outside)
        now, last = inputs.conditions[-1]._replace(refuel_litres=0.0), self.switchboard.state
        return self._plant.read(inputs.time_s(tick), now, last.loads_kw, last.renewables_kw)

    def advance(self, command: Command, events: Sequence[Event] = ()) -> None:
        """End the tick under a command, and record it with the controller's events."""
        tick, board = self._plant.advance(command), self.switchboard
        self._units.loads.settle(tick.flows.loads_served_kw)
        self._units.renewables.settle(tick.flows.renewables_kw)
        self.record.add(tick, board.columns, [*events, *board.drain_events()])


def simulate(
    site: Site,
    inputs: Inputs,
    link: Link,
    power_flow: PowerFlow | None = None,
    *,
    units: Units | None = None,
    on_tick: Callable[[Record], None] = lambda record: None,
) -> Record:
    """Run the whole span, to the very record that `cosim.world.simulate` gives."""
    plant = SteppedPlant(site, inputs, power_flow, units)
    for _ in range(inputs.ticks):
        measurement = plant.read()
        command = link.exchange(measurement, plant.switchboard.true_reading)
        plant.advance(command, link.drain_events())
        on_tick(plant.record)
    return plant.record


def step_through(site: Site, inputs: Inputs, decide: Callable[[Measurement], Command]) -> Iterator[Tick]:
    """Run our own units with no network under `decide`, and keep nothing. Yields each tick as it ends."""
    plant = SimulatedPlant(site, inputs.tick_s)
    loads, renewables = (zip(*kw.tolist(), strict=True) for kw in (inputs.loads_kw, inputs.renewables_kw))
    outside = zip(inputs.conditions, loads, renewables, strict=True)
    for tick, (now, loads_kw, renewables_kw) in enumerate(outside):
        measurement = plant.read(inputs.start_s + tick * inputs.tick_s, now, loads_kw, renewables_kw)
        yield plant.advance(decide(measurement))
