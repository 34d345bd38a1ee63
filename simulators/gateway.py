"""Puts the plant behind Modbus: for our adapter, or for anyone's client, on the wall clock or in lockstep."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from controller.core import Controller
from hil.adapter import Adapter
from hil.config import Devices
from hil.drivers.building import DeviceFacts, build_drivers, device_facts
from hil.drivers.sun import Coordinates
from hil.drivers.timing import Timing
from hil.emulator.config import Fault, Quirk
from hil.emulator.device_list import DeviceList
from hil.emulator.lockstep import Lockstep
from hil.emulator.server import Server
from hil.emulator.site import EmulatedSite
from microgrid.alarms import Alarms
from microgrid.signals import Command, Event, Measurement
from microgrid.site import Site
from simulators.link import Decider, Link


class AdapterLink:
    """Each tick goes plant, registers, socket, adapter, controller, and back the same way."""

    def __init__(self, emulated: EmulatedSite, adapter: Adapter, controller: Decider) -> None:
        self._emulated, self._adapter, self._controller = emulated, adapter, controller
        self.supervision = emulated.supervision
        self._alarms = Alarms()
        self._events: list[Event] = []

    def exchange(self, measurement: Measurement, true: Measurement | None = None) -> Command:
        self._emulated.publish(measurement, true)
        decided = self._controller.step(self._adapter.read(measurement.time_s))
        if isinstance(self._controller, Controller) and (believed := self._controller.believed):
            self._adapter.heed(believed)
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
            yield AdapterLink(emulated, adapter, controller)


class OutsideLink:
    """Shows each tick, and takes whatever the devices have been told. A subclass says how long a tick stands."""

    def __init__(
        self, emulated: EmulatedSite, on_start: Callable[[datetime], None] = lambda origin: None
    ) -> None:
        self._emulated, self._on_start, self.supervision = emulated, on_start, emulated.supervision
        self._events: list[Event] = []

    def exchange(self, measurement: Measurement, true: Measurement | None = None) -> Command:
        self._emulated.publish(measurement, true)
        if not self.supervision.ticks:
            self._start()
        self._wait()
        return self.take()

    def take(self) -> Command:
        """End the tick that is shown, and note any change in who is in charge."""
        was_in_charge, emulated = self.supervision.in_charge, self._emulated
        command = emulated.command()
        if self.supervision.in_charge != was_in_charge:
            holds = any(device.supervised for device in emulated.batteries.devices)
            came = "a controller holds the battery's setpoint" if holds else "a controller is in charge"
            went = (
                "the devices are on their own"
                if self.supervision.automation
                else "no controller is in charge"
            )
            self._events.append(Event(emulated.time_s, "plant", went if was_in_charge else came))
        return command

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _start(self) -> None:
        self._on_start(datetime.now(UTC))

    def _wait(self) -> None:
        """Let the tick stand."""


class WallClockLink(OutsideLink):
    """Shows each tick for its share of wall time.

    Every deadline counts from the first tick, so a late tick is caught up and no error adds up.
    """

    def __init__(
        self, emulated: EmulatedSite, tick_s: float, speed: float, on_start: Callable[[datetime], None]
    ) -> None:
        super().__init__(emulated, on_start)
        self._wall_tick_s, self._origin_s = tick_s / speed, 0.0
        self.worst_lag_s = 0.0

    def _start(self) -> None:
        self._origin_s = time.monotonic()
        super()._start()

    def _wait(self) -> None:
        left_s = self._origin_s + (self.supervision.ticks + 1) * self._wall_tick_s - time.monotonic()
        self.worst_lag_s = max(self.worst_lag_s, -left_s)
        time.sleep(max(left_s, 0))


class LockstepLink(OutsideLink):
    """Shows each tick until a client asks for the next, however long that takes."""

    def __init__(
        self, emulated: EmulatedSite, lockstep: Lockstep, on_start: Callable[[datetime], None]
    ) -> None:
        super().__init__(emulated, on_start)
        self._lockstep = lockstep

    def _wait(self) -> None:
        if self.supervision.ticks:
            self._lockstep.release()
        while not self._lockstep.wait(0.2):  # with no limit, Ctrl-C might not wake it
            pass
