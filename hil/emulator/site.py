"""All of a site's emulated devices: the plant's state goes in, and what they have been told comes out."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from hil.config import METER_ROLES, Assignment, Device, Devices
from hil.drivers.building import assignments_of
from hil.drivers.timing import Timing
from hil.emulator.automatic import Automatic
from hil.emulator.battery import BatteryDevice
from hil.emulator.config import Fault, Quirk
from hil.emulator.device import EmulatedDevice
from hil.emulator.device_list import DeviceList, Seat, is_mapped
from hil.emulator.engine import GensetDevice
from hil.emulator.gensets import GenCommDevice, SetpointGensetDevice
from hil.emulator.inverters import PV_MODELS, MeterDevice, PvDevice
from hil.emulator.mapped import MappedDevice, OtherUnit, table_at
from hil.emulator.pools import BatteryPool, EmulatedPool, RenewablePool
from hil.emulator.supervision import Supervision
from hil.emulator.switchgear import FeederDevice, PlcDevice
from hil.maps.loading import open_map
from hil.modbus.dump import Dump
from microgrid.errors import InputError
from microgrid.signals import Command, Measurement
from microgrid.site import Site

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
    """Show the plant in emulated devices, and gather what they are told.

    Take `lock` to touch a device. Their timers run on the plant's time. Without `automation` they start no genset,
    charge no battery and curtail no renewable unless told to.
    """

    def __init__(
        self,
        site: Site,
        tick_s: float,
        faults: Sequence[Fault] = (),
        settings: Devices | None = None,
        pv_models: Sequence[int] = PV_MODELS,
        quirks: Sequence[Quirk] = (),
        automation: bool = True,
        writes_kept: int | None = _WRITES_KEPT,
    ) -> None:
        self.settings, self._faults = settings or Devices(), faults
        self._site, self._tick_s, self._pv_models = site, tick_s, pv_models
        self._revert_s = Timing.of(self.settings, tick_s).revert_s
        self._device_list = DeviceList(site, self.settings, faults, quirks)
        self.devices: dict[int, EmulatedDevice] = {}
        """By unit id."""
        self.gensets: list[GensetDevice] = []
        self._moved: dict[int, dict[str, int]] = {}
        """For a device's unit id, the points that its map puts at another, and where they are served."""
        assignments = assignments_of(site, self._device_list.devices, self._revert_s)
        for unit in dict.fromkeys(assignment.device.unit for assignment, _ in assignments):
            own = [(assignment, sheds) for assignment, sheds in assignments if assignment.device.unit == unit]
            self.devices[unit] = self._build([assignment for assignment, _ in own], own[0][1])
        pools = [
            list(pool)
            for _, pool in groupby(
                (assignment for assignment, _ in assignments), lambda assignment: assignment.table
            )
        ]

        def members(pool: list[Assignment]) -> list[EmulatedDevice]:
            return [self.devices[assignment.device.unit] for assignment in pool]

        batteries, meters = (
            [assignment for assignment, _ in assignments if assignment.table == key]
            for key in ("battery", "meter")
        )
        self.batteries = BatteryPool(site, tick_s, batteries, members(batteries))
        self.renewables = [RenewablePool(site, pool, members(pool)) for pool in pools if pool[0].role == "pv"]
        self._pools = [self.batteries, *self.renewables, EmulatedPool(site, meters, members(meters))]
        self._genset_devices = [members(pool)[0] for pool in pools if pool[0].role == "genset"]
        self.lock = threading.Lock()
        self.writes: deque[Write] = deque(maxlen=writes_kept)
        self.on_write: Callable[[Write], None] = lambda write: None
        self.supervision = Supervision(automation)
        self.ever_commanded = False
        """Whether any write has been acknowledged."""
        self._automatic = Automatic(site, tick_s, automation)
        self._start_s: float | None = None
        self._asked_s = -math.inf
        self._plant = Measurement.blank(site, 0)

    @property
    def time_s(self) -> float:
        return self._plant.time_s

    @property
    def write_count(self) -> int:
        return self.supervision.writes

    @property
    def unit_ids(self) -> dict[str, int]:
        """By each device's name."""
        devices = self._device_list.devices
        shares_the_plc = devices.grid == devices.shedding
        return {
            label: one.unit
            for label, one in devices.configured.items()
            if not (label == "grid" and shares_the_plc)
        }

    @property
    def battery(self) -> EmulatedDevice:
        """The first of the battery's devices."""
        return self.batteries.devices[0]

    @property
    def genset(self) -> GensetDevice:
        """The first genset."""
        return self.gensets[0]

    @property
    def supervised(self) -> bool:
        """Whether a controller holds the battery's setpoint, or with none to hold, has written and still polls."""
        if self._site.has_battery and self._site.battery.takes_setpoint:
            return any(device.supervised for device in self.batteries.devices)
        return self._attended

    @property
    def pacers(self) -> dict[int, set[tuple[str, int]]]:
        """By unit id, the registers that set the pace in lockstep: the battery's SOC, or else the meter's power."""
        roles = {unit: seat.role for unit, seat in self._device_list.seats.items()}
        role = next(role for role in ("battery", "meter", "grid_meter") if role in roles.values())
        return {unit: self.devices[unit].pacing_registers for unit in roles if roles[unit] == role}

    @property
    def pacer_name(self) -> str:
        """The same in words."""
        return "the battery's SOC" if self._site.has_battery else "the meter's power"

    @property
    def _attended(self) -> bool:
        return self.ever_commanded and self.time_s - self._asked_s <= self._revert_s

    @property
    def _in_charge(self) -> bool:
        """Whether a controller has written and still polls, and the devices are doing nothing in its place."""
        runs_untold = any(one.auto_start and one.run and not one.told_to_run for one in self.gensets)
        on_their_own = self.supervision.automation and (runs_untold or not self.supervised)
        return self._attended and not on_their_own

    def add_dump(self, dump: Dump, name: str) -> int:
        """Serve a dump, which never changes, beside the plant. Returns its unit id."""
        device = EmulatedDevice(self._tick_s, {})
        device.functions = OtherUnit.functions
        for (table, unit_id), words in dump.items():
            device.tables[table_at(table, unit_id)] = dict(words)
        for unit_id in {unit_id for _, unit_id in dump if unit_id is not None}:
            if self._device_list.free_unit(unit_id) != unit_id:
                raise InputError(
                    f"{name}: it needs unit id {unit_id}, which is taken. Serve it with another scenario."
                )
            self.devices[unit_id] = OtherUnit(device, unit_id)
        self.devices[unit := self._device_list.free_unit()] = device
        return unit

    def publish(self, shown: Measurement, true: Measurement | None = None) -> None:
        """Show the plant's next instant. Faults are timed from the first.

        The registers hold each signal as `shown`. If some are wrong, what the devices do follows the `true` ones.
        """
        plant = true or shown
        with self.lock:
            self._plant = plant
            self._start_s = plant.time_s if self._start_s is None else self._start_s
            active = [fault for fault in self._faults if fault.active(plant.time_s - self._start_s)]
            views = {
                one: view
                for pool in self._pools
                for one, view in zip(pool.devices, pool.views(plant, shown), strict=True)
            }
            engines = dict(zip(self._genset_devices, self.gensets, strict=True))
            for unit, device in self.devices.items():
                seat = self._device_list.seats.get(unit, Seat("", 0))
                faults = frozenset(fault.kind for fault in active if fault.applies(*seat))
                for one in dict.fromkeys([engines.get(device, device), device]):
                    one.tick(*views.get(device, (plant, shown)), faults)

    def command(self) -> Command:
        """What the devices have the plant do in this tick. Call it once in each."""
        with self.lock:
            at_rest = [one for one in self.gensets if not one.run]
            own = self._automatic.command(
                self._plant,
                self.gensets,
                gensets_kw=[device.setpoint_kw for device in self._genset_devices],
                battery_kw=self.batteries.setpoint_kw,
                supervised=self.supervised,
                curtails=not any(
                    device.takes_setpoint for pool in self.renewables for device in pool.devices
                ),
            )
            self.supervision.add_tick(self._in_charge, automatic_starts=sum(one.run for one in at_rest))
            limits_kw = tuple(
                min((kw for kw in (own_kw, pool.limit_kw) if kw is not None), default=None)
                for own_kw, pool in zip(own.renewables_limit_kw, self.renewables, strict=True)
            )
            switches = [shed for device in self.devices.values() if (shed := device.loads_shed)]
            loads_shed = tuple(map(max, zip(own.loads_shed, *switches, strict=True)))
            return own._replace(renewables_limit_kw=limits_kw, loads_shed=loads_shed)

    def note_request(self) -> None:
        self._asked_s = self.time_s

    def log(self, write: Write) -> None:
        self.writes.append(write)
        self.supervision.writes += 1
        self.ever_commanded = self.ever_commanded or write.outcome in ("accepted", "ignored")
        self.on_write(write)

    def as_devices(self, host: str, port: int) -> Devices:
        """The `[devices]` table that reaches this emulator. No address is kept from the scenario's own."""

        def placed(given: Any) -> Any:
            if isinstance(given, dict):
                return {name: placed(one) for name, one in given.items()}
            if not isinstance(given, Device):
                return tuple(map(placed, given)) if isinstance(given, tuple) else given
            points = dict(given.override.get("points", {}))
            for name, unit_id in self._moved.get(given.unit, {}).items():
                points[name] = points.get(name, {}) | {"unit_id": unit_id}
            override = given.override | ({"points": points} if points else {})
            return given.model_copy(
                update={"host": host, "port": port, "starter": placed(given.starter), "override": override}
            )

        devices = self._device_list.devices
        return devices.model_copy(update={key: placed(value) for key, value in devices})

    def _build(self, assignments: list[Assignment], sheds: list[int]) -> EmulatedDevice:
        assignment, site, tick_s = assignments[0], self._site, self._tick_s
        quirks, driver = self._device_list.quirks_of(assignment), assignment.device.driver
        if assignment.role == "genset":
            kinds = {"gencomm": GenCommDevice, "example-genset": SetpointGensetDevice}
            self.gensets.append(kinds.get(str(driver), GensetDevice)(site, tick_s, quirks, assignment))
        if is_mapped(assignment.device):
            return self._build_from_map(assignments, sheds)
        if assignment.role == "genset":
            return self.gensets[-1]
        if assignment.role == "battery":
            return BatteryDevice(site, tick_s, quirks, assignment)
        if assignment.role == "pv":
            return PvDevice(site, tick_s, quirks, assignment, self._pv_models)
        if assignment.unit is not None:
            return FeederDevice(site, tick_s, quirks, assignment.unit)
        return (
            MeterDevice(site, tick_s, quirks, assignment)
            if assignment.role in METER_ROLES
            else PlcDevice(site, tick_s, quirks, sheds)
        )

    def _build_from_map(self, assignments: list[Assignment], sheds: list[int]) -> EmulatedDevice:
        assignment, device_list = assignments[0], self._device_list
        device_map = open_map(assignment, self._site, self._revert_s, sheds)
        engine = self.gensets[-1] if assignment.role in ("genset", "starter") else None
        device = MappedDevice(
            self._site,
            self._tick_s,
            device_list.quirks_of(assignment),
            assignments,
            device_map,
            sheds,
            engine,
        )
        for unit_id in sorted(
            {point.unit_id for point in device_map.points.values() if point.unit_id is not None}
        ):
            unit = device_list.free_unit(unit_id)
            self.devices[unit], device_list.seats[unit] = (
                OtherUnit(device, unit_id),
                device_list.seats[assignment.device.unit],
            )
            if unit != unit_id:
                moved = (name for name, point in device_map.points.items() if point.unit_id == unit_id)
                self._moved.setdefault(assignment.device.unit, {}).update(dict.fromkeys(moved, unit))
        return device
