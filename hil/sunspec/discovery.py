"""ProbeFinding a SunSpec device's models, and turning them into a map like any other."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.config import Assignment
from hil.maps.loading import overridden
from hil.maps.registers import Registers, UnrecognisedError
from hil.maps.schema import FORMAT_VERSION, DeviceMap
from hil.modbus.bus import ModbusBus, RefusedError, SilenceError
from hil.modbus.points import Point
from hil.sunspec.layout import BASES, END, MARKER, Field, is_known, layout
from hil.sunspec.roles import MODELS, describe, with_headers
from microgrid.errors import InputError

Chain = list[tuple[int, int, int]]
"""Each model's number, address and length."""

_MAX_MODELS = 200
_SILENT_BASES = 2
_KILO = {"W": "kW", "Wh": "kWh", "WH": "kWh"}


class Discovery:
    """The search for one device's models. It remembers where they began, or how far it had got."""

    def __init__(self, bus: ModbusBus, assignment: Assignment, revert_s: float) -> None:
        self._bus, self._assignment, self._unit, self._revert_s = (
            bus,
            assignment,
            assignment.device.unit,
            revert_s,
        )
        given = assignment.device.base_address
        self._bases = deque(BASES if given is None else [given])
        self._settled = False

    def chain(self) -> Chain:
        """List the device's models. Only headers are read: some devices refuse the rest of a model."""
        address, chain = self._base() + len(MARKER), Chain()
        while len(chain) < _MAX_MODELS:
            model = END  # some devices end with no length, or with no end model at all
            with _unless_absent():
                model, length = self._bus.read(self._unit, "holding", address, 2)
            if model in (0, END) or address + length + 4 > 65536:
                break
            chain.append((model, address, length))
            address += length + 2
        return chain

    def patient_chain(self) -> Chain:
        """List the models for a caller with no next poll, however many of the bases are silent."""
        for _ in range((len(self._bases) - 1) // _SILENT_BASES):
            with suppress(SilenceError):
                self._bus.wake(self._unit)
                return self.chain()
        return self.chain()

    def find(self) -> DeviceMap:
        """A map of those points that the device implements and this role can use, with the site file's overrides."""
        role, chain = self._assignment.role, self.chain()
        named = map(int, re.findall(r"'(\d+)\.", str(self._assignment.device.override)))
        wanted = {*MODELS[role], *filter(is_known, named)}
        points = {
            f"{model}.{name}": _point(model, address, field)
            for model, address, length in sorted(
                chain, key=lambda entry: (entry[0], -entry[1])
            )  # the first of twins
            if model in wanted
            for name, field in layout(model).items()
            if field.offset + field.size <= length + 2 and field.type != "pad"
        }
        points = {name: point for name, point in points.items() if point.scale_factor in (None, *points)}
        name = f"SunSpec models {', '.join(str(model) for model, *_ in chain) or 'none'}"
        device_map = DeviceMap(format_version=FORMAT_VERSION, name=name, max_gap=123, points=points)
        registers = Registers(self._bus, self._unit, device_map)
        for model in sorted(wanted):
            with _unless_absent():
                own = [name for name in points if name.startswith(f"{model}.")]
                registers.read([name for name in own if points[name].is_number or name == "1.Mn"])
        device_map = describe(role, registers)
        needed = ["power_kw", "soc_pct"] if role == "battery" else ["power_kw"]
        if not all(
            getattr(device_map.section(role), key) or key in self._assignment.device.override
            for key in needed
        ):
            raise UnrecognisedError(f"it has {name}, without the points that a {role} needs. Check unit")
        try:
            return with_headers(overridden(device_map, self._assignment, self._revert_s), role)
        except InputError as error:
            raise UnrecognisedError(str(error).replace("\n", " ").rstrip(".")) from None

    def _base(self) -> int:
        """Find the address of the SunSpec marker.

        Some devices answer an address that they lack with silence, or as if they had failed.

        A silence costs a timeout, so after a few the search waits for the next poll, and goes on from there.
        """
        failures: list[Exception] = []
        for _ in range(len(self._bases)):
            try:
                with _unless_absent():
                    if tuple(self._bus.read(self._unit, "holding", self._bases[0], 2)) == MARKER:
                        self._settled = True
                        return self._bases[0]
                self._settled = False
            except (SilenceError, RefusedError) as error:
                if self._settled:
                    raise
                failures.append(error)
            self._bases.rotate(-1)
            if sum(isinstance(error, SilenceError) for error in failures) == _SILENT_BASES:
                raise failures[0]
        if len(failures) == len(self._bases):
            raise failures[0]
        raise UnrecognisedError(
            f"there is no SunSpec marker at address {', '.join(map(str, sorted(self._bases)))}. "
            "Check unit, or give base_address or a map"
        )


@contextmanager
def _unless_absent() -> Iterator[None]:
    """Pass over what the device does not have. One that is only busy must be asked again later."""
    try:
        yield
    except RefusedError as refusal:
        if not refusal.lasting:
            raise


def _point(model: int, address: int, field: Field) -> Point:
    signed = field.type.startswith("int") or field.type == "sunssf"
    number = "float32" if field.type == "float32" else f"{'' if signed else 'u'}int{16 * field.size}"
    # A battery's limits are its amperes times its volts, and are wanted in kW.
    unit = "kV" if (model, field.unit) == (802, "V") else _KILO.get(field.unit, field.unit)
    return Point.model_construct(
        address=address + field.offset,
        type="string" if field.type == "string" else number,
        count=field.size if field.type == "string" else None,
        scale=1 if unit == field.unit else 0.001,
        scale_factor=f"{model}.{field.scale_factor}" if field.scale_factor else None,
        unit=unit,
        enum=field.symbols if field.type.startswith("enum") else {},
        sentinels="none" if field.type.startswith("acc") else "sunspec",
        missing=(0,) if field.type.startswith("acc") else (),
        access="read_write" if field.writable else "read",
    )
