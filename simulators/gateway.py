"""Puts the plant behind Modbus: in lock step with our controller, or on the wall clock for anyone's."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from hil.adapter import Adapter
from hil.config import Devices
from hil.drivers.building import DeviceFacts, build_drivers, device_facts
from hil.drivers.sun import Coordinates
from hil.drivers.timing import Timing
from hil.emulator.config import Fault, Quirk
from hil.emulator.device_list import DeviceList
from hil.emulator.server import Server
from hil.emulator.site import EmulatedSite
from microgrid.alarms import Alarms
from microgrid.signals import Command, Event, Measurement
from microgrid.site import Site
from simulators.link import Decider, Link


class LockStepLink:
    """Each tick goes plant, registers, socket, adapter, controller, and back the same way."""

    def __init__(self, emulated: EmulatedSite, adapter: Adapter, controller: Decider) -> None:
        self._emulated, self._adapter, self._controller = emulated, adapter, controller
        self._alarms = Alarms()
        self._events: list[Event] = []

    def exchange(self, measurement: Measurement, true: Measurement | None = None) -> Command:
        self._emulated.publish(measurement, true)
        decided = self._controller.step(self._adapter.read(measurement.time_s))
        self._adapter.write(decided)
        self._events += self._alarms.update(measurement.time_s, self._adapter.alarms)
        return self._emulated.command()._replace(
            shed_fraction=decided.shed_fraction, overrides=decided.overrides
        )

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return [*events, *self._controller.drain_events()]


def emulated_facts(
    site: Site, devices: Devices, faults: Sequence[Fault], quirks: Sequence[Quirk]
) -> DeviceFacts:
    """What `Adapter.facts` will be behind `modbus_link`, which needs its controller first."""
    reach = DeviceList(site, devices, faults, quirks).devices
    return device_facts(site, build_drivers(site, reach, Timing.of(reach, 1), armed=False))


@contextmanager
def modbus_link(
    *,
    site: Site,
    plant_site: Site,
    controller: Decider,
    devices: Devices,
    faults: Sequence[Fault],
    tick_s: float,
    quirks: Sequence[Quirk] = (),
    position: Coordinates | None = None,
) -> Iterator[Link]:
    """A link through emulated devices on loopback. Of `devices`, the addresses do not count."""
    emulated = EmulatedSite(site=plant_site, tick_s=tick_s, faults=faults, settings=devices, quirks=quirks)
    with Server(emulated) as server:
        reach = emulated.as_devices(server.host, server.port)
        with Adapter(site, reach, armed=True, cycle_s=tick_s, lock_step=True, position=position) as adapter:
            yield LockStepLink(emulated, adapter, controller)


class WallClockLink:
    """Shows each tick for its share of wall time, then takes whatever the devices have been told.

    Every deadline counts from the first tick, so a late tick is caught up and no error adds up.
    """

    def __init__(
        self, emulated: EmulatedSite, tick_s: float, speed: float, on_start: Callable[[datetime], None]
    ) -> None:
        self._emulated, self._wall_tick_s, self._on_start = emulated, tick_s / speed, on_start
        self._origin_s, self._ticks = 0.0, 0
        self._events: list[Event] = []
        self._supervised = False
        self.worst_lag_s = 0.0

    def exchange(self, measurement: Measurement, true: Measurement | None = None) -> Command:
        self._emulated.publish(measurement, true)
        if not self._ticks:
            self._origin_s = time.monotonic()
            self._on_start(datetime.now(UTC))
        self._ticks += 1
        left_s = self._origin_s + self._ticks * self._wall_tick_s - time.monotonic()
        self.worst_lag_s = max(self.worst_lag_s, -left_s)
        time.sleep(max(left_s, 0))
        command = self._emulated.command()
        if self._emulated.supervised != self._supervised:
            self._supervised = not self._supervised
            holds = any(device.supervised for device in self._emulated.batteries.devices)
            text = "a controller holds the battery's setpoint" if holds else "a controller is in charge"
            text = text if self._supervised else "the devices are on their own"
            self._events.append(Event(measurement.time_s, "plant", text))
        return command

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events
