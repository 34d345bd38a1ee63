"""Opening a map file, and refusing a bad one with everything that is wrong in it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hil.config import ROLES, SHIPPED_MAPS, Assignment, Device
from hil.maps.checks import map_problems, role_problems, shedding_problems, site_problems
from hil.maps.schema import FORMAT_VERSION, Caution, Condition, Derived, DeviceMap, Section, Step
from hil.modbus.points import Point
from microgrid.errors import InputError, suggest
from microgrid.site import Site
from microgrid.textfile import known_version, read_toml


def map_path(device: Device) -> Path:
    """The user's file, or the shipped one."""
    return device.map or _shipped(str(device.driver))


def load_map(path: Path, revert_s: float) -> DeviceMap:
    """Open a map, or refuse one that is not sound in itself."""
    data, inherited = _read(path, ())
    try:
        device_map = DeviceMap.model_validate(data)
    except ValidationError as error:
        raise _refusal(path, _problems(error)) from None
    if problems := list(map_problems(device_map, revert_s, inherited)):
        raise _refusal(path, problems)
    return device_map


def open_map(assignment: Assignment, site: Site, revert_s: float, sheds: Sequence[int] = ()) -> DeviceMap:
    """Open a device's map with its overrides, or refuse one that is unfit. `sheds` has the loads to switch."""
    path, role = map_path(assignment.device), assignment.role
    device_map = load_map(path, revert_s)
    if getattr(device_map, role) is None and not assignment.device.override:
        raise InputError(
            f"{path}: [devices.{assignment.label}] uses this map, which has no [{role}]. Add it, or name another map."
        )
    device_map = overridden(device_map, assignment, revert_s)
    problems = list(site_problems(device_map, assignment, site))
    if role == "shedding":
        loads = [site.loads[index] for index in sheds]
        problems += shedding_problems(device_map.section(role), loads, is_own=assignment.unit is not None)
    if problems:
        raise _refusal(path, problems)
    return device_map


def overridden(device_map: DeviceMap, assignment: Assignment, revert_s: float) -> DeviceMap:
    """A map with the device's `override` laid over its points and over its role's keys."""
    if not assignment.device.override:
        return device_map
    place, keys = f"devices.{assignment.label}.override", dict(assignment.device.override)
    changes: dict[str, Any] = {table: keys.pop(table) for table in ("points", "derived") if table in keys}
    changes[assignment.role] = keys
    data = device_map.model_dump(exclude_defaults=True)
    _lay_over(data, changes)
    try:
        device_map = DeviceMap.model_validate(data)
    except ValidationError as error:
        raise _refusal(place, _problems(error)) from None
    if problems := list(role_problems(device_map, [assignment.role], revert_s)):
        raise _refusal(place, problems)
    return device_map


def check_override(assignment: Assignment) -> None:
    """Refuse what is wrong with an override whatever points the device turns out to have."""
    keys = {
        key: value for key, value in assignment.device.override.items() if key not in ("points", "derived")
    }
    try:
        DeviceMap.model_validate(
            {"format_version": FORMAT_VERSION, "name": "", "points": {}, assignment.role: keys}
        )
    except ValidationError as error:
        raise _refusal(f"devices.{assignment.label}.override", _problems(error)) from None


def _shipped(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")


def _read(path: Path, within: tuple[Path, ...]) -> tuple[dict[str, Any], set[str]]:
    """A map's tables, laid over those of the map that it extends, and the points that come from a newer format.

    A shipped map gains points, perhaps at addresses that an older map which extends it had added for itself.
    """
    data = read_toml(path)
    if not data:
        raise InputError(f"{path}: the file is empty. Write the map in it, or name another.")
    if "format_version" not in data:
        raise InputError(
            f"{path}: a map begins with format_version = {FORMAT_VERSION}. Put that line above the first table."
        )
    data["format_version"] = known_version(path, data["format_version"], FORMAT_VERSION)
    if (base := data.pop("extends", None)) is None:
        return data, set()
    base_path = _shipped(base) if base in SHIPPED_MAPS else path.parent / str(base)
    if not base_path.is_file():
        raise InputError(f"{path}: extends: there is no map {base_path}. {suggest(str(base), SHIPPED_MAPS)}")
    if base_path.resolve() in (within := (*within, path.resolve())):
        raise InputError(f"{path}: extends: {base} extends itself in a circle. Remove one of the links.")
    below, inherited = _read(base_path, within)
    if base in SHIPPED_MAPS and data["format_version"] < below["format_version"]:
        inherited = set(below["points"])
    _lay_over(below, data)
    return below, inherited


def _lay_over(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Merge changes into a map's tables.

    A point and a role change key by key. Anything else, a condition included, is replaced whole.
    """

    def merged(old: Any, new: Any) -> Any:
        return old | new if isinstance(old, dict) and isinstance(new, dict) else new

    for key, new in changes.items():
        if key == "points" and isinstance(new, dict) and isinstance(data.get(key), dict):
            new = {name: merged(data[key].get(name), point) for name, point in new.items()}
        if key == "genset" and isinstance(new, dict) and "start" in new:
            new = {"cannot_start": []} | new  # that was said of the start which this replaces
        data[key] = merged(data.get(key), new)


def _refusal(path: Path | str, problems: Iterable[str]) -> InputError:
    return InputError(
        "\n".join(
            f"{path}: {problem.rstrip('.')}" + "." * (problem[-1] != "?")
            for problem in dict.fromkeys(problems)
        )
    )


def _problems(error: ValidationError) -> Iterable[str]:
    """Explain a validation error. A wrong default is told once, and not again for each point that inherits it."""
    found = error.errors()
    defaults = [(each["loc"], each["input"]) for each in found if each["type"] == "literal_error"]
    return (
        _explain(each)
        for each in found
        if len(each["loc"]) == 1 or (each["loc"][-1:], each["input"]) not in defaults
    )


def _explain(error: ErrorDetails) -> str:
    place = [str(part) for part in error["loc"]]
    if error["type"] == "extra_forbidden":
        known = [key for table in _tables_at(place) for key in table.model_fields]
        return f"{'.'.join(place)}: unknown key. {suggest(place[-1], known)}"
    if error["type"] == "missing":
        return f"{'.'.join(place)} is missing. Add it"
    if error["type"] == "literal_error":
        choices = error["ctx"]["expected"]
        quotes = ", with no quotes" if isinstance(error["input"], str) and "'" not in choices else ""
        return f"{'.'.join(place)}: {error['input']!r:.60} will not do: change it to {choices}{quotes}"
    return f"{'.'.join(place)}: {error['msg'].removeprefix('Value error, ')}"


def _tables_at(place: list[str]) -> list[type[BaseModel]]:
    if place[0] in ROLES and len(place) > 1:
        return [Section] if len(place) == 2 else [Condition, Step, Caution]
    return [DeviceMap] if len(place) == 1 else [Derived] if place[0] == "derived" else [Point]
