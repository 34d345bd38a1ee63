"""Finding a SunSpec device's models, and turning them into a map like any other."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.drivers.registers import Registers, UnrecognisedError
from hil.maps.schema import FORMAT_VERSION, DeviceMap
from hil.modbus.bus import Bus, RefusedError
from hil.modbus.points import Point
from hil.sunspec.layout import BASES, END, MARKER, Field, layout
from hil.sunspec.roles import MODELS, describe

_MAX_MODELS = 200
_KILO = {"W": "kW", "Wh": "kWh", "WH": "kWh"}


def scan(bus: Bus, unit: int) -> dict[int, tuple[int, int]]:
    """Each model's address and length. Only headers are read: some devices refuse the rest of a model."""
    address = _base(bus, unit) + len(MARKER)
    models: dict[int, tuple[int, int]] = {}
    for _ in range(_MAX_MODELS):
        try:
            model, length = bus.read(unit, "holding", address, 2)
        except RefusedError as refusal:
            if not refusal.lasting:
                raise
            break  # some devices end with no length, or with no end model at all
        if model in (0, END) or address + length + 4 > 65536:
            break
        models.setdefault(model, (address, length))
        address += length + 2
    return models


def discover(bus: Bus, unit: int, role: str) -> DeviceMap:
    """A map of those points that the device implements and this role can use."""
    models = scan(bus, unit)
    points = {
        f"{model}.{name}": _point(model, address, field)
        for model, (address, length) in models.items()
        if model in MODELS[role]
        for name, field in layout(model).items()
        if field.offset + field.size <= length + 2 and field.type != "pad"
    }
    points = {name: point for name, point in points.items() if point.scale_factor in (None, *points)}
    name = f"SunSpec models {', '.join(map(str, models)) or 'none'}"
    device_map = DeviceMap(format_version=FORMAT_VERSION, name=name, max_gap=123, points=points)
    registers = Registers(bus, unit, device_map)
    for model in MODELS[role]:
        with _unless_absent():
            registers.read(
                [name for name in points if name.startswith(f"{model}.") and points[name].is_number]
            )
    section = describe(role, registers)
    if section is None:
        raise UnrecognisedError(f"it has {name}, without the points that a {role} needs. Check unit")
    return device_map.model_copy(update={role: section})


@contextmanager
def _unless_absent() -> Iterator[None]:
    """Pass over what the device does not have. One that is only busy must be asked again later."""
    try:
        yield
    except RefusedError as refusal:
        if not refusal.lasting:
            raise


def _base(bus: Bus, unit: int) -> int:
    for base in BASES:
        with _unless_absent():
            if tuple(bus.read(unit, "holding", base, 2)) == MARKER:
                return base
    raise UnrecognisedError(
        "there is no SunSpec marker at address 40000, 0 or 50000. Check unit, or give a map"
    )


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
