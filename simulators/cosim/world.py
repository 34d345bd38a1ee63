"""Wires the parts into a mosaik world, a simulator for each, and runs it. One mosaik step is one tick."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from mosaik.async_scenario import AsyncWorld, Entity
from mosaik.starters import PythonStarter

from microgrid.site import Site
from simulators.cosim.base import Part, PartSimulator
from simulators.cosim.bus import BusPart, ControlPart
from simulators.cosim.units import unit_parts
from simulators.link import Link
from simulators.plant.inputs import Inputs
from simulators.plant.plant import SimulatedPlant
from simulators.plant.record import Record
from simulators.plant.switchboard import PowerFlow
from simulators.plant.units import Units


class _StoppedError(Exception):
    """The caller has been interrupted, so the world must end."""


def simulate(
    site: Site,
    inputs: Inputs,
    link: Link,
    power_flow: PowerFlow | None = None,
    *,
    units: Units | None = None,
    on_tick: Callable[[Record], None] = lambda record: None,
) -> Record:
    """Run the co-simulation. It has a thread of its own, so the caller may be inside an event loop."""
    units, record, stop = units or Units.of(site, inputs), Record(), threading.Event()
    plant = SimulatedPlant(site, inputs.tick_s, units.battery, power_flow)

    def settled() -> None:
        board = plant.switchboard
        record.add(plant.last_tick(), board.columns, link.drain_events() + board.drain_events())
        if stop.is_set():
            raise _StoppedError
        on_tick(record)

    parts = unit_parts(site, inputs, units, plant.power_house)
    control = ControlPart(site, inputs, parts, plant=plant, link=link, settled=settled)
    bus = BusPart(parts, plant)
    with ThreadPoolExecutor(1, "mosaik") as thread:
        try:
            running = thread.submit(asyncio.run, _run(inputs, parts, control, bus))
            # Some libraries take over Ctrl-C in such a way that it wakes no wait that lacks a limit.
            while not wait([running], timeout=0.2).done:
                pass
            running.result()
        except BaseException:
            stop.set()
            units.interrupt()
            raise
    return record


async def _run(inputs: Inputs, parts: Sequence[Part], control_part: Part, bus_part: Part) -> None:
    """The scheduler's work grows with the square of the simulators, and with each pair that is connected."""
    async with AsyncWorld(time_resolution=inputs.tick_s, cache=False) as world:

        async def start(part: Part) -> list[Entity]:
            factory = await world.start(PythonStarter(PartSimulator, args=(part,)), sim_id=part.model)
            return await factory.models[part.model].create(len(part.entities))  # type: ignore[no-any-return]

        units = [(part, unit) for part in parts for unit in await start(part)]
        (control,), (bus,) = await start(control_part), await start(bus_part)
        for part, unit in units:
            for name in part.gives:
                world.connect_one(unit, control, name, f"{unit.eid}.{name}")
            for name in part.takes:
                world.connect_one(bus, unit, f"{unit.eid}.{name}", name, time_shifted=True, initial_data=None)
        world.connect_one(control, bus, "command")
        # The loop itself keeps every simulator in step, and lazy stepping would cost a third more.
        await world.run(until=inputs.ticks + 1, print_progress=False, lazy_stepping=False)
