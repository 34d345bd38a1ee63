"""From a device's points to the fields of a Measurement, leaving out whatever cannot be true."""

import math

from hil.config import Assignment
from hil.maps.registers import Registers
from hil.maps.schema import Section
from microgrid.signals import Channel
from microgrid.site import Site

Fields = dict[str, float | bool | None]

POWER_FIELDS = {
    "battery": "battery_kw",
    "pv": "pv_kw",
    "genset": "genset_kw",
    "meter": "load_kw",
    "grid_meter": "grid_kw",
}

_BY_UNIT = {
    "load_kw": "loads_kw",
    "pv_kw": "renewables_kw",
    "genset_kw": "gensets_kw",
    "genset_running": "gensets_running",
    "genset_available": "gensets_available",
}

_OVERLOAD = 1.5
_STANDBY_DRAW = 0.05
_REREADS = 3


def channel_of(assignment: Assignment, name: str) -> Channel:
    """Where in a measurement one of a device's fields belongs."""
    return (
        (_BY_UNIT[name], assignment.unit)
        if assignment.unit is not None and name in _BY_UNIT
        else (name, None)
    )


def power_channels(site: Site) -> list[Channel]:
    """The powers that add up in an island: each source's, and the whole load."""
    return [
        *[("battery_kw", None)] * site.has_battery,
        *(("renewables_kw", index) for index in range(len(site.renewables))),
        *(("gensets_kw", index) for index in range(len(site.gensets))),
        ("load_kw", None),
    ]


def steady_power(registers: Registers, name: str | None, believed: dict[str, float]) -> bool:
    """Read a power of several words again until it agrees with the reading before it, as noted in `believed`.

    A device that updates the words one by one can hand over halves of two values, which is out by 65,536
    counts and may well lie within the rating.
    """
    return all(_steady(registers, term, believed) for term in registers.map.inputs(*filter(None, [name])))


def _steady(registers: Registers, name: str, believed: dict[str, float]) -> bool:
    point, before = registers.points[name], believed.pop(name, math.inf)
    if point.size == 1 or "int" not in point.type:
        return True
    for attempt in range(_REREADS + 1):
        if attempt:
            registers.read([name])
        if (now := registers.number(name)) is None:
            return True
        if abs(now - before) < 32768 * registers.step(name):
            believed[name] = now
            return True
        before = now
    return False


def reverse_power_kw(assignment: Assignment, section: Section, registers: Registers) -> float:
    """The power that a genset takes from the bus, or 0 if that is no more than a meter's error."""
    if assignment.role != "genset":
        return 0.0
    taken_kw = (registers.number(section.power_kw) or 0) * (1 if assignment.device.invert_power else -1)
    return (
        taken_kw if _STANDBY_DRAW * assignment.rated_kw < taken_kw <= _OVERLOAD * assignment.rated_kw else 0.0
    )


def read_fields(
    assignment: Assignment, section: Section, registers: Registers, site: Site
) -> tuple[Fields, list[str]]:
    """The role's fields, and a complaint for each reading that was dropped."""
    role, sign = assignment.role, -1 if assignment.device.invert_power else 1
    complaints: list[str] = []

    def within(name: str | None, low: float, high: float, sign: int = 1) -> float | None:
        value = registers.number(name)
        if name is None or value is None:
            return None
        if low <= sign * value <= high:
            return sign * value + 0.0
        hint = "invert_power" if name == section.power_kw and low <= -sign * value <= high else "its scale"
        if role == "meter" and hint == "invert_power":
            hint += ", or if it is at the grid connection, make it [devices.grid_meter]"
        inverted = " (and is inverted)" if sign < 0 else ""
        complaints.append(
            f"{name} reads {registers.show(name)}{inverted}, outside {low:g} to {high:g}: check {hint}"
        )
        return None

    def product(names: tuple[str, ...]) -> float | None:
        factors = [factor for name in names if (factor := registers.number(name)) is not None]
        return round(abs(math.prod(factors)), 6) if names and len(factors) == len(names) else None

    fields: Fields = {}
    if role in POWER_FIELDS:
        top_kw = assignment.rated_kw
        low_kw = -top_kw * (_OVERLOAD if role in ("battery", "grid_meter") else _STANDBY_DRAW)
        high_kw = (
            math.inf if role == "grid_meter" else _OVERLOAD * top_kw
        )  # the grid is not among the ratings
        if reverse_power_kw(assignment, section, registers):
            fields["genset_kw"] = None  # it has an alarm of its own, and may be a wrong sign
        else:
            fields[POWER_FIELDS[role]] = within(section.power_kw, low_kw, high_kw, sign)
    if role == "battery":
        soc_pct = within(section.soc_pct, 0, 100)
        fields["soc"] = None if soc_pct is None else round(soc_pct / 100, 8)
        fields["charge_limit_kw"] = product(section.charge_limit_kw)
        fields["discharge_limit_kw"] = product(section.discharge_limit_kw)
    elif role == "genset":
        fields["fuel_litres"] = within(section.fuel_litres, 0, math.inf)
        fuel_pct, tank_litres = within(section.fuel_pct, 0, 130), site.tank.capacity_litres
        if fuel_pct is not None and tank_litres is not None:
            fields["fuel_litres"] = fuel_pct * tank_litres / 100
    elif role == "grid":
        fields["grid_present"] = registers.test(section.present)
    return fields, complaints
