"""Which devices the emulator serves for a site, and at which unit ids."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hil.config import Assignment, Device, Devices
from hil.emulator.config import QUIRKS, Fault, Quirk
from hil.emulator.device import Quirks
from microgrid.errors import InputError
from microgrid.site import Site

LOOPBACK = "127.0.0.1"
BUILT_IN = (None, "sunspec", "gencomm", "example-genset", "example-plc", "example-feeder")
"""The drivers for which the emulator has devices of its own making, and does not read the map."""

_BATTERY_UNIT, _PV_UNIT, _METER_UNIT, _FIRST_GENSET_UNIT, _PLC_UNIT = 1, 2, 3, 10, 20
_RENEWABLE_UNITS, _FIRST_FEEDER_UNIT, _LAST_UNIT = 30, 140, 247
# Of the scenario's own devices only these keys count. No address is kept.
_POOL_KEYS, _MAP_KEYS = ("rated_kw", "capacity_kwh"), ("driver", "map", "override", "require_reversion")


class Seat(NamedTuple):
    """One emulated device as `[[fault]]` and `[[quirk]]` name it: its role, and its number among those."""

    role: str
    number: int


def is_mapped(device: Device) -> bool:
    """Whether the emulator serves a device from its map."""
    return device.map is not None or device.driver not in BUILT_IN


class DeviceList:
    """The `[devices]` table of the emulator. It follows the scenario's in its pools, its maps and its starters."""

    def __init__(
        self, site: Site, settings: Devices, faults: Sequence[Fault], quirks: Sequence[Quirk]
    ) -> None:
        self._site, self._settings, self._faults, self._quirks = site, settings, faults, quirks
        self._counts: Counter[str] = Counter()
        self.seats: dict[int, Seat] = {}
        """By unit id."""
        feeders = {
            _FIRST_FEEDER_UNIT + index: load
            for index, load in enumerate(site.loads)
            if "load" in site.named and (not load.is_pump or load.name in settings.loads)
        }
        gensets = {_FIRST_GENSET_UNIT + index: genset for index, genset in enumerate(site.gensets)}
        renewables = {_RENEWABLE_UNITS + n if n else _PV_UNIT: unit for n, unit in enumerate(site.renewables)}
        self._taken = {_BATTERY_UNIT, _METER_UNIT, _PLC_UNIT, *feeders, *gensets, *renewables}
        plc = self._seat("shedding", settings.shedding, _PLC_UNIT, "example-plc")
        has_load_meter = settings.meter is not None or settings.grid_meter is None
        tables: dict[str, Any] = {
            "battery": self._pool("battery", settings.battery, _BATTERY_UNIT) if site.has_battery else None,
            "meter": self._pool("meter", settings.meter, _METER_UNIT) if has_load_meter else None,
            "grid_meter": settings.grid_meter
            and self._seat("grid_meter", settings.grid_meter, None, "sunspec"),
            "shedding": plc,
            "grid": plc,
            "pv": None,
            "genset": None,
            "gensets": {
                one.name: self._genset(settings.gensets.get(one.name, settings.genset), unit)
                for unit, one in gensets.items()
            },
            "renewables": {
                one.name: self._pool("pv", settings.renewables.get(one.name, settings.pv), unit)
                for unit, one in renewables.items()
            },
            "loads": {
                load.name: self._seat(
                    "shedding",
                    settings.loads.get(load.name),
                    unit,
                    "example-feeder" if site.has_meter(load) else "example-plc",
                )
                for unit, load in feeders.items()
            },
        }
        if is_mapped(plc) or (settings.grid and is_mapped(settings.grid)):
            tables["grid"] = self._seat("shedding", settings.grid, None, "example-plc")
        for group, short, named in (("genset", "genset", "gensets"), ("renewable", "pv", "renewables")):
            if group not in site.named:
                (tables[short],), tables[named] = tables[named].values(), {}
        self.devices = settings.model_copy(update=tables)
        self._check_numbers()

    def free_unit(self, wish: int | None = None) -> int:
        """A unit id that nothing else has: the one wished for, if it can be."""
        unit = next(
            (n for n in (wish, *range(1, _LAST_UNIT + 1)) if n is not None and n not in self._taken), None
        )
        if unit is None:
            raise InputError(f"devices: the emulator has only {_LAST_UNIT} unit ids. List fewer devices.")
        self._taken.add(unit)
        return unit

    def quirks_of(self, assignment: Assignment) -> Quirks:
        """The quirks of an assignment's device."""
        return self._quirks_at(self.seats[assignment.device.unit]) if assignment.role != "starter" else {}

    def _quirks_at(self, seat: Seat) -> Quirks:
        return {
            one.kind: one.seconds or QUIRKS[one.kind].seconds or 0
            for one in self._quirks
            if one.applies(*seat)
        }

    def _pool(
        self, role: str, given: Device | tuple[Device, ...] | None, unit: int
    ) -> Device | tuple[Device, ...]:
        if not isinstance(given, tuple):
            return self._seat(role, given, unit, "sunspec")
        return tuple(self._seat(role, one, None if n else unit, "sunspec") for n, one in enumerate(given))

    def _genset(self, given: Device | None, unit: int) -> Device:
        with_setpoint = self._site.battery.forms_grid == "always" or (
            given and given.driver == "example-genset"
        )
        device = self._seat("genset", given, unit, "example-genset" if with_setpoint else "gencomm")
        if given is None or given.starter is None:
            return device
        keys = {key: getattr(given.starter, key) for key in _MAP_KEYS}
        starter = Device(host=LOOPBACK, unit=self.free_unit(), request_gap_seconds=0, **keys)
        self.seats[starter.unit] = Seat("starter", self._counts["genset"])
        return device.model_copy(update={"starter": starter})

    def _seat(self, role: str, given: Device | None, unit: int | None, driver: str) -> Device:
        self._counts[role] += 1
        seat, unit = Seat(role, self._counts[role]), unit or self.free_unit()
        self.seats[unit], quirks = seat, self._quirks_at(seat)
        keys = {key: getattr(given, key) for key in _POOL_KEYS if given}
        # A fault of the built-in device's own registers is shown on that device.
        if (
            given
            and is_mapped(given)
            and all(one.suits_any_map for one in self._faults if one.applies(*seat))
        ):
            keys |= {key: getattr(given, key) for key in _MAP_KEYS}
        else:
            keys |= {"driver": driver, "override": _overrides(quirks)}
        # A gap costs wall time in every tick, so the adapter is told to leave only what the device needs.
        device = Device(host=LOOPBACK, unit=unit, request_gap_seconds=quirks.get("needs_gap", 0), **keys)
        for problem in self._quirk_problems(device, quirks):
            raise InputError(f"quirk: the emulated {role} {problem}.")
        return device

    def _quirk_problems(self, device: Device, quirks: Quirks) -> Iterator[str]:
        for kind in quirks:
            rivals = [other for other in quirks if QUIRKS[other].rivals == QUIRKS[kind].rivals != ""]
            if len(rivals) > 1:
                yield f"cannot have both {' and '.join(rivals[:2])}. Remove one"
            if not QUIRKS[kind].any_map and (is_mapped(device) or device.driver == "example-genset"):
                yield f"has the map {device.map or device.driver}, and {kind} is of other registers. Remove one"
        if "old_storage_model" in quirks and self._site.battery.takes_setpoint:
            yield "has no setpoint with old_storage_model. Set battery.takes_setpoint = false"

    def _check_numbers(self) -> None:
        for one in (*self._faults, *self._quirks):
            table, count = type(one).__name__.lower(), self._counts[one.device]
            if not count:
                raise InputError(
                    f"{table}: {one.kind} is for a {one.device}, and the site has none. Remove it."
                )
            if (one.number or 0) > count:
                raise InputError(
                    f"{table}: {one.kind} is for {one.device} number {one.number}, and the emulator has {count}. "
                    "Lower number, or list more under [devices]."
                )


def _overrides(quirks: Quirks) -> dict[str, Any]:
    """What the owner of such a device has to put in the site file, since no register tells it."""
    keys: dict[str, Any] = {}
    if "limit_on_toggle" in quirks:
        keys["rewrite_enable"] = "toggle"
    if "drops_setpoint" in quirks:
        keys["watchdog_seconds"] = quirks["drops_setpoint"]
    if "misleading_points" in quirks:
        keys |= {"power_kw": "714.DCW", "local": []}
    return keys
