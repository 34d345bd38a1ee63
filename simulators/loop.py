"""Steps the plant in a plain loop, without mosaik. For long runs, and for studies."""

from collections.abc import Callable, Iterator

from microgrid.signals import Command, Measurement
from microgrid.site import Site
from simulators.link import Link
from simulators.plant.inputs import Inputs
from simulators.plant.plant import SimulatedPlant
from simulators.plant.record import Record, Tick
from simulators.plant.switchboard import PowerFlow
from simulators.plant.units import Units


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
    units, record = units or Units.of(site, inputs), Record()
    plant = SimulatedPlant(site, inputs.tick_s, units.battery, power_flow)
    for n, now in enumerate(inputs.conditions):
        measurement = plant.read(inputs.time_s(n), now, units.loads.kw(n), units.renewables.kw(n))
        tick = plant.advance(link.exchange(measurement))
        units.loads.settle(tick.flows.loads_served_kw)
        units.renewables.settle(tick.flows.renewables_kw)
        record.add(tick, plant.switchboard.columns, link.drain_events() + plant.switchboard.drain_events())
        on_tick(record)
    return record


def step_through(site: Site, inputs: Inputs, decide: Callable[[Measurement], Command]) -> Iterator[Tick]:
    """Run our own units with no network under `decide`, and keep nothing. Yields each tick as it ends."""
    plant = SimulatedPlant(site, inputs.tick_s)
    loads, renewables = (zip(*kw.tolist(), strict=True) for kw in (inputs.loads_kw, inputs.renewables_kw))
    outside = zip(inputs.conditions, loads, renewables, strict=True)
    for tick, (now, loads_kw, renewables_kw) in enumerate(outside):
        measurement = plant.read(inputs.start_s + tick * inputs.tick_s, now, loads_kw, renewables_kw)
        yield plant.advance(decide(measurement))
