"""A plant, its emulated devices and an adapter, stepped by hand through real sockets."""

import os
import shutil
import socket
import struct
from contextlib import ExitStack

import pytest

from hil.adapter import Adapter
from hil.config import Devices
from hil.emulator.config import Fault, Quirk
from hil.emulator.server import Server
from hil.emulator.site import EmulatedSite
from microgrid.units import Battery, Genset
from simulators.plant.gensets import first_command
from simulators.plant.inputs import Conditions
from simulators.plant.plant import SimulatedPlant
from tests.one_of_each import Orders, demand_kw, pump, site_of

START_S = 1_614_592_800.0
CHARGE = Orders(genset_run=True, battery_kw=-200.0)
PUMPS = (
    pump(name="deep", kw=150),
    pump(name="surface", kw=100, priority=2),
    pump(name="booster", kw=47, priority=3),
)
READINGS = ("load_kw", "renewable_kw", "battery_kw", "soc", "genset_kw", "genset_running")

# Wire addresses on the emulated battery, worked out by hand from the lengths of its models.
B701, B704, B713, B715 = 40070, 40277, 40344, 40373


def make_site(battery=(), genset=(), pumps=PUMPS, pv_kw=600):
    battery = {"capacity_kwh": 567, "rated_kw": 500, "soc_min": 0.1, "soc_max": 0.9, "soc_start": 0.5} | dict(
        battery
    )
    genset = {
        "rated_kw": 750,
        "min_kw": 225,
        "cost_curve": (32000, 210, 0.097),
        "fuel_price": 1200,
        "tank_litres": 4000,
    } | dict(genset)
    return site_of(Battery(**battery), Genset(**genset), pv_kw, pumps)


def need(program):
    """The path of a peer. CI must have it."""
    if found := shutil.which(program):
        return found
    return absent(f"{program} is not installed")


def absent(reason):
    pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


def _seat(device):
    return {"device": device} if isinstance(device, str) else {"device": device[0], "number": device[1]}


class Rig(ExitStack):
    """Ticks are a second unless said. `faults` are (kind, device, first tick[, ticks]), and `quirks` (kind, device).

    A device may be (role, number). It is midnight at NELHA when the rig starts.
    """

    def __init__(self, *faults, site=None, tick_s=1.0, timeout_s=5.0, settings=(), quirks=(), **emulator):
        super().__init__()
        self.site, self.tick_s = site or make_site(), tick_s
        self.load_kw, self.pv_kw, self.conditions = 297.0, 120.0, Conditions()
        self._faults = [
            Fault(
                kind=kind,
                **_seat(device),
                after_minutes=max(first - 0.5, 0) * tick_s / 60,
                minutes=ticks[0] * tick_s / 60 if ticks else None,
            )
            for kind, device, first, *ticks in faults
        ]
        self._settings, self._emulator = Devices(timeout_seconds=timeout_s, **dict(settings)), emulator
        self._emulator["quirks"] = [Quirk(kind=kind, **_seat(device)) for kind, device in quirks]
        self._plant = SimulatedPlant(self.site, tick_s)
        self.applied, self.time_s, self.adapter, self.port = first_command(self.site), START_S, None, 0
        self.start_emulator()
        self.devices = self.emulated.as_devices("127.0.0.1", self.port)

    def start_emulator(self):
        self.emulated = EmulatedSite(self.site, self.tick_s, self._faults, self._settings, **self._emulator)
        self.server = self.enter_context(Server(self.emulated, port=self.port))
        self.port = self.server.port
        self._publish()

    def connect(self, armed=True, lock_step=True, cycle_s=None, position=None, **changes):
        """Put an adapter on. A role given as None is left out, and one given as a dict is changed."""
        roles = {
            role: keys and getattr(self.devices, role).model_copy(update=keys)
            for role, keys in changes.items()
        }
        cycle_s = cycle_s or self.tick_s
        devices = self.devices.model_copy(update=roles)
        adapter = Adapter(
            self.site,
            devices,
            armed=armed,
            cycle_s=cycle_s,
            speed=self.tick_s / cycle_s,
            lock_step=lock_step,
            position=position,
        )
        self.adapter = self.enter_context(adapter)
        return self

    @property
    def pv(self):
        """The first PV inverter."""
        return self.emulated.renewables[0].devices[0]

    def cycle(self, command=CHARGE, times=1):
        """Read, write and move on a tick. `truth` is what the last reading should have been."""
        for _ in range(times):
            self.truth, seen = self.shown, self.adapter.read(self.time_s)
            self.adapter.write(command.on(self.site))
            self.tick()
        return seen

    def cycles_until(self, alarm, command=CHARGE, limit=60):
        """How many cycles it takes for an alarm to be up."""
        for cycles in range(1, limit + 1):
            self.cycle(command)
            if alarm in self.adapter.alarms:
                return cycles
        raise AssertionError(f"no {alarm} in {limit} cycles: {self.adapter.alarms}")

    def tick(self, times=1):
        for _ in range(times):
            self.applied = self.emulated.command()
            self.flows = self._plant.advance(self.applied).flows
            self.time_s += self.tick_s
            self._publish()

    def writes(self, unit, address=None):
        return [
            write for write in self.emulated.writes if write.unit == unit and address in (None, write.address)
        ]

    def wrong_values(self, seen):
        """The readings handed on as fresh that are not the plant's."""
        fresh = seen.fresh(0)
        pairs = {name: (getattr(fresh, name), getattr(self.truth, name)) for name in READINGS}
        return {name: pair for name, pair in pairs.items() if pair[0] not in (None, pair[1])}

    def wire(self):
        return self.enter_context(Wire(self.port))

    def _publish(self):
        loads_kw = demand_kw(self.site, self.load_kw)
        self.shown = self._plant.read(self.time_s, self.conditions, loads_kw, [self.pv_kw])
        self.emulated.publish(self.shown, self._plant.switchboard.true_reading)


class Wire(socket.socket):
    """Modbus TCP by hand. A refusal comes back as its exception code."""

    def __init__(self, port):
        super().__init__()
        self.settimeout(10)
        self.connect(("127.0.0.1", port))

    def ask(self, unit, pdu):
        self.sendall(struct.pack(">HHHB", 7, 0, len(pdu) + 1, unit) + pdu)
        header = self.recv(7, socket.MSG_WAITALL)
        if not header:
            raise ConnectionResetError
        self.transaction = int.from_bytes(header[:2])
        return self.recv(int.from_bytes(header[4:6]) - 1, socket.MSG_WAITALL)

    def read(self, unit, address, count=1, function=3):
        reply = self.ask(unit, struct.pack(">BHH", function, address, count))
        return reply[1] if reply[0] & 0x80 else list(struct.unpack(f">{count}H", reply[2:]))

    def write(self, unit, address, *words):
        reply = self.ask(
            unit, struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)
        )
        return reply[1] if reply[0] & 0x80 else None
