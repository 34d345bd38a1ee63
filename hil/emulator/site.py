"""All of a site's emulated devices: the plant's state goes in, and what they have been told comes out."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hil.config import Device, Devices, Fault
from hil.emulator.automatic import Automatic
from hil.emulator.device import EmulatedDevice
from hil.emulator.gensets import GENSET_UNIT, GenCommDevice, SetpointGensetDevice
from hil.emulator.inverters import (
    BATTERY_UNIT,
    METER_UNIT,
    PV_MODELS,
    PV_UNIT,
    BatteryDevice,
    MeterDevice,
    PvDevice,
)
from hil.emulator.switchgear import PLC_UNIT, PlcDevice
from microgrid.signals import Command, Measurement
from microgrid.site import Site

UNITS = {
    "battery": BATTERY_UNIT,
    "pv": PV_UNIT,
    "meter": METER_UNIT,
    "genset": GENSET_UNIT,
    "shedding": PLC_UNIT,
}
_WRITES_KEPT = 10_000


class Write(NamedTuple):
    """A write request as it came off the wire, whatever became of it."""

    time_s: float
    unit: int
    function: int
    address: int
    words: tuple[int, ...]
    outcome: str
    """`accepted`, `ignored`, `unanswered` or `exception N`."""


class EmulatedSite:
    """Take `lock` to touch a device. Their timers run on the plant's time."""

    def __init__(
        self,
        site: Site,
        tick_s: float,
        faults: Sequence[Fault] = (),
        settings: Devices | None = None,
        pv_models: Sequence[int] = PV_MODELS,
    ) -> None:
        self.settings, self._faults = settings or Devices(), faults
        asked_for = self.settings.genset is not None and self.settings.genset.driver == "example-genset"
        self._genset_driver = (
            "example-genset" if asked_for or site.battery.forms_grid == "always" else "gencomm"
        )
        self.battery, self.pv = BatteryDevice(site, tick_s), PvDevice(site, tick_s, pv_models)
        self.genset = (GenCommDevice if self._genset_driver == "gencomm" else SetpointGensetDevice)(
            site, tick_s
        )
        self.plc = PlcDevice(site, tick_s)
        self.devices: dict[int, EmulatedDevice] = {
            BATTERY_UNIT: self.battery,
            PV_UNIT: self.pv,
            METER_UNIT: MeterDevice(site, tick_s),
            GENSET_UNIT: self.genset,
            PLC_UNIT: self.plc,
        }
        self.lock = threading.Lock()
        self.writes: deque[Write] = deque(maxlen=_WRITES_KEPT)
        self.write_count = 0
        self.on_write: Callable[[Write], None] = lambda write: None
        self._automatic = Automatic(site, tick_s)
        self._start_s: float | None = None
        self._plant = Measurement(0)

    def publish(self, plant: Measurement) -> None:
        """Show the plant's next instant. Faults are timed from the first."""
        with self.lock:
            self._plant = plant
            self._start_s = plant.time_s if self._start_s is None else self._start_s
            active = [fault for fault in self._faults if fault.active(plant.time_s - self._start_s)]
            for unit, device in self.devices.items():
                device.tick(plant, frozenset(fault.kind for fault in active if UNITS[fault.device] == unit))

    def command(self) -> Command:
        """What the devices now have the plant do."""
        with self.lock:
            own = self._automatic.command(self._plant, self.battery, self.genset)
            limits_kw = [limit_kw for limit_kw in (own.pv_limit_kw, self.pv.limit_kw) if limit_kw is not None]
            return own._replace(
                pv_limit_kw=min(limits_kw, default=None), shed_fraction=self.plc.shed_fraction
            )

    def log(self, write: Write) -> None:
        self.writes.append(write)
        self.write_count += 1
        self.on_write(write)

    def as_devices(self, host: str, port: int) -> Devices:
        """The `[devices]` table that reaches this emulator. No address is kept from the scenario's own."""
        drivers = {"genset": self._genset_driver, "shedding": "example-plc", "grid": "example-plc"}
        roles = {
            role: Device(host=host, port=port, unit=unit, driver=drivers.get(role, "sunspec"))
            for role, unit in (UNITS | {"grid": PLC_UNIT}).items()
        }
        return self.settings.model_copy(update=roles)
