"""What can be known to be wrong with a map before any device is asked."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations, product

from hil.config import METER_ROLES, ROLES, Assignment
from hil.maps.schema import AS_FOUND, REVERT_SECONDS, Condition, DeviceMap, Section, Step
from hil.modbus.points import Point
from microgrid.errors import suggest
from microgrid.site import Site
from microgrid.units import Load

NO_SETPOINT = (
    "has no power setpoint, and the site file says that the battery takes one. Set battery.takes_setpoint = false, "
    "and battery.charge_kw to the power at which it charges beside the genset"
)

_ANY_ROLE = {"identity", "alive", "expect", "fault", "warning", "cautions"}
COMMAND_KEYS = {
    *("local", "heartbeat", "reversion", "revert_remaining", "enable", "release", "rewrite_enable"),
    *("watchdog_seconds", "setpoint_kw", "setpoint_pct"),
}
_UNIT = _ANY_ROLE | COMMAND_KEYS | {"power_kw", "rated_kw"}
_ENGINE = {"running", "starting", "at_speed", "stopping", "fuel_pct", "fuel_litres"}
KEYS = {
    "battery": _UNIT | {"soc_pct", "capacity_kwh", "charge_limit_kw", "discharge_limit_kw", "forming"},
    "pv": _UNIT | {"asleep", "min_setpoint_pct"},
    "meter": _ANY_ROLE | {"power_kw"},
    "grid_meter": _ANY_ROLE | {"power_kw"},
    "genset": _UNIT | _ENGINE | {"start", "stop", "cannot_start", "unload_seconds"},
    "starter": _ANY_ROLE | {"local", "start", "stop"},
    "shedding": _ANY_ROLE | COMMAND_KEYS - {"setpoint_kw"} | {"pumps"},
    "grid": _ANY_ROLE | {"present"},
}
_REQUIRED = {
    "battery": ("power_kw", "soc_pct"),
    "pv": ("power_kw",),
    "meter": ("power_kw",),
    "grid_meter": ("power_kw",),
    "genset": ("power_kw",),
    "starter": ("start",),
    "grid": ("present",),
}
_SEQUENCES = ("reversion", "enable", "release", "start", "stop")
_ONE_POINT = {"pumps", "heartbeat", *_SEQUENCES}
_SETPOINTS = {"setpoint_kw", "setpoint_pct"}
_WRITTEN = _SETPOINTS | _ONE_POINT
_NOT_ONLY_NUMBERS = {
    "identity",
    "alive",
    "expect",
    "local",
    "fault",
    "warning",
    "cautions",
    "cannot_start",
    *_SEQUENCES,
}


def step_value(step: Step, point: Point, revert_s: float) -> float | tuple[int, ...]:
    """What a step writes, with names looked up."""
    if not isinstance(step.value, str):
        return step.value
    if step.value == REVERT_SECONDS:
        return revert_s
    if step.value not in point.enum:
        raise ValueError(
            f"{step.point} has no value '{step.value}'. {suggest(step.value, [*point.enum, REVERT_SECONDS])}"
        )
    return point.enum[step.value]


def map_problems(device_map: DeviceMap, revert_s: float, inherited: Collection[str] = ()) -> Iterator[str]:
    """Everything wrong within the map itself. A point may overlap one that is `inherited` and only read."""
    yield from _point_problems(device_map.points, inherited)
    yield from role_problems(device_map, [role for role in ROLES if getattr(device_map, role)], revert_s)


def role_problems(device_map: DeviceMap, roles: Sequence[str], revert_s: float) -> Iterator[str]:
    """Everything wrong with what a map makes of its points for these roles."""
    if problems := [*_derived_problems(device_map), *_validity_problems(device_map.points)]:
        yield from problems
        return
    for role in roles:
        section = device_map.section(role)
        problems = [*_key_problems(role, section), *_reference_problems(section, device_map)]
        for problem in problems or _value_problems(section, device_map.points, revert_s):
            yield f"[{role}] {problem}"


def site_problems(device_map: DeviceMap, assignment: Assignment, site: Site) -> Iterator[str]:
    """Where a sound map cannot carry this site's values."""
    role, section, rated_kw = assignment.role, device_map.section(assignment.role), assignment.rated_kw
    low = -1 if role == "battery" else 0
    spans: dict[str, tuple[float, float]] = {"setpoint_pct": (100 * low, 100), "soc_pct": (1, 100)}
    if role not in METER_ROLES:
        spans |= {"setpoint_kw": (rated_kw * low, rated_kw), "power_kw": (rated_kw * low, rated_kw)}
    for key, span in spans.items():
        if name := getattr(section, key):
            try:
                _check_span(device_map, name, span)
            except ValueError as error:
                yield f"[{role}] {key}: {error}. Check the type and scale of {name}, and the site's rating"
    started = section.start or assignment.device.starter
    if role == "genset" and site.battery.forms_grid == "always" and started and not section.setpoint:
        yield '[genset] has no setpoint_kw, which battery.forms_grid = "always" needs. Add it, or change forms_grid'
    if role == "battery" and site.battery.takes_setpoint and not section.setpoint:
        yield f"[battery] {NO_SETPOINT}"


def _check_span(device_map: DeviceMap, name: str, span: tuple[float, float]) -> None:
    points = [device_map.points[term] for term in device_map.outputs(name) or device_map.inputs(name)]
    if any(point.scale_factor for point in points):
        return
    if name not in device_map.derived:
        for value in span:
            points[0].encode(value)
        return
    derived = device_map.derived[name]
    largest = abs(derived.scale) * sum(point.largest for point in points)
    if span[1] > largest and not derived.product:
        raise ValueError(f"{span[1]:g} is more than its points can add up to, {largest:g}")


def shedding_problems(section: Section, loads: Sequence[Load], *, is_own: bool) -> Iterator[str]:
    """Where a device cannot shed these loads as the site file says. One that `is_own` to a load may serve others."""
    names = [load.name for load in loads if load.shed == "whole"]
    missing, spare = set(names) - set(section.pumps), set(section.pumps) - set(names)
    if section.pumps and (missing or (spare and not is_own)):
        yield f"[shedding] pumps: name exactly the site's pumps ({', '.join(names) or 'it lists none'})"
    for load in loads:
        if section.pumps and load.shed == "partly" and (names or is_own):
            yield f'[shedding] pumps: a switch cannot shed part of {load.name}. Set its shed to "whole"'
        elif not section.pumps and len(loads) > 1 and not load.is_pump:
            yield (
                f"[shedding] setpoint_pct: one share cannot say whether {load.name} is to go off, since it is not "
                f"constant and whole. Give each load a point under pumps, or add [devices.loads.{load.name}]"
            )


def _point_problems(points: dict[str, Point], inherited: Collection[str]) -> Iterator[str]:
    for name, point in points.items():
        if not re.fullmatch(r"[\w-]+", name):
            yield f"points: use only letters, digits, - and _ in the name {name!r}"
        if point.scale_factor is not None:
            factor = points.get(point.scale_factor)
            if factor is None or factor.type != "int16" or factor.scale_factor or factor.access == "write":
                yield f"points.{name}.scale_factor: name a plain int16 point that can be read"
    checked = {
        name: point for name, point in points.items() if name not in inherited or point.access != "read"
    }
    for (name, one), (other_name, other) in combinations(checked.items(), 2):
        same_place = (one.table, one.unit_id) == (other.table, other.unit_id)
        if not same_place or not (one.mask or 0xFFFF) & (other.mask or 0xFFFF):
            continue
        for span, other_span in product(one.spans, other.spans):
            if (first := max(span.start, other_span.start)) < min(span.stop, other_span.stop):
                yield f"points {name} and {other_name} overlap at {one.table} address {first}. Check address and type"


def _validity_problems(points: dict[str, Point]) -> Iterator[str]:
    for name, point in points.items():
        if point.valid_with is not None:
            other = points.get(point.valid_with)
            if other is None or other.valid_with or other.scale_factor or other.access == "write":
                yield f"points.{name}.valid_with: name a plain point that can be read"


def _derived_problems(device_map: DeviceMap) -> Iterator[str]:
    points = device_map.points
    for name, derived in device_map.derived.items():
        if name in points:
            yield f"derived.{name}: a point has this name too. Rename one"
        for term in derived.terms:
            if term not in points:
                yield f"derived.{name}: there is no point '{term}'. {suggest(term, points)}"
            elif not points[term].is_number:
                yield f"derived.{name}: {term} is of type {points[term].type}. Name a number"


def _key_problems(role: str, section: Section) -> Iterator[str]:
    for key in sorted(section.model_fields_set - KEYS[role]):
        yield f"{key} means nothing for this role. Remove it"
    for key in _REQUIRED.get(role, ()):
        if not getattr(section, key):
            yield f"needs {key}. Add it"
    for one, other in (
        ("setpoint_kw", "setpoint_pct"),
        ("fuel_pct", "fuel_litres"),
        ("pumps", "setpoint_pct"),
    ):
        if getattr(section, one) and getattr(section, other):
            yield f"give {one} or {other}, not both"
    if bool(section.start) != bool(section.stop):
        yield "start and stop go together. Give both"
    if role == "shedding" and not (section.pumps or section.setpoint_pct):
        yield "needs pumps or setpoint_pct. Add one"
    if section.rewrite_enable != "never" and not section.enable:
        yield "rewrite_enable needs enable. Add it, or remove rewrite_enable"
    if section.enable and not section.release:
        yield "enable needs release, to hand control back on the way out. Add it"


def _reference_problems(section: Section, device_map: DeviceMap) -> Iterator[str]:
    known = [*device_map.points, *device_map.derived]
    unreadable = [name for name, point in device_map.points.items() if point.access == "write"]
    if section.start and all(name in unreadable for _, name in section.references()):
        yield "has no point that can be read, so its loss would not be seen. Add expect"
    enables = [device_map.points.get(step.point) for step in section.enable]
    if section.rewrite_enable != "never" and any(point and point.stored for point in enables):
        yield "rewrite_enable would write a stored setting with each new setpoint. Remove one of the two keys"
    for key, name in section.references():
        if name not in known:
            yield f"{key}: there is no point '{name}'. {suggest(name, known)}"
            continue
        points, derived = (
            [device_map.points[term] for term in device_map.inputs(name)],
            device_map.derived.get(name),
        )
        if derived and key in _ONE_POINT:
            yield f"{key}: {name} is derived. Name a point"
        elif key in _WRITTEN and not device_map.outputs(name):
            yield f'{key}: {name} is read-only. Set its access to "read_write" or "write"'
        elif key in _WRITTEN and derived and derived.product and len(device_map.outputs(name)) > 1:
            yield f'{key}: only one factor of {name} can be written. Set the access of the others to "read"'
        elif any(point.access == "write" for point in points) and (key not in _WRITTEN or key == "reversion"):
            yield f'{key}: {name} must be readable. Set its access to "read_write"'
        elif key not in _NOT_ONLY_NUMBERS and not points[0].is_number:
            yield f"{key}: {name} is of type {points[0].type}. Name a number"
        elif key == "heartbeat" and points[0].wears:
            yield f"heartbeat: {name} wears, and a heartbeat is written every cycle. Name another point"
        elif key in _SETPOINTS and any(device_map.points[term].stored for term in device_map.outputs(name)):
            yield (
                f"{key}: {name} is a stored setting, and this may change in any cycle. Name another point, "
                "or give min_write_seconds in place of stored"
            )


def _value_problems(section: Section, points: dict[str, Point], revert_s: float) -> Iterator[str]:
    any_number = Point(address=0, type="float64")  # stands for one that is derived
    for key, item in section.entries():
        try:
            if isinstance(item, Step):
                _check_step(key, item, points[item.point], revert_s)
            elif isinstance(item, Condition):
                for test in item.tests:
                    _check_test(test, points.get(test.point, any_number))
        except ValueError as error:
            yield f"{key}: {error}"


def _check_step(key: str, step: Step, point: Point, revert_s: float) -> None:
    if step.value == AS_FOUND:
        if key != "release" or point.access == "write":
            raise ValueError(f'"{AS_FOUND}" is for release, and for a point that can be read. Give a value')
        return
    value = step_value(step, point, revert_s)
    if not point.scale_factor:
        point.encode(value)


def _check_test(test: Condition, point: Point) -> None:
    bits = (*test.bits, *test.clear_bits)
    if (bits or test.above is not None) and not point.is_number:
        raise ValueError(f"{test.point} is of type {point.type}: test it with one_of or none_of")
    if any(bit >= 16 * point.size for bit in bits):
        raise ValueError(f"{test.point} has {16 * point.size} bits, counted from 0")
    for name in (*test.one_of, *test.none_of):
        if isinstance(name, str) and point.type != "string" and name not in point.enum:
            raise ValueError(f"{test.point} has no value '{name}'. {suggest(name, point.enum)}")
