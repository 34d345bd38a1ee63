"""ProbeFinding the units at one host, and writing the tables that name them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import tomli_w

from hil.config import ROLES, SHIPPED_MAPS, SUNSPEC_ROLES, Assignment, Device, Role
from hil.maps.loading import load_map, map_path
from hil.maps.registers import Registers, UnrecognisedError
from hil.maps.schema import DeviceMap
from hil.modbus.bus import LinkError, ModbusBus, RefusedError, UnreachableError
from hil.modbus.dump import Dump
from hil.probe.capture import capture
from hil.sunspec.discovery import Discovery
from microgrid.errors import InputError

_KNOCKS = (40000, 0)


class Found(NamedTuple):
    """A unit that answered. It has no roles if nothing recognised it."""

    unit: int
    identity: str
    roles: dict[Role, dict[str, Any]]
    """For each role that it can have, the keys that its table would need in a pool."""
    drivers: Sequence[str] = ()
    """The shipped maps that fit it, or none for SunSpec."""
    dump: Dump | None = None


def scan_host(
    place: Device,
    units: Sequence[int],
    timeout_s: float,
    progress: Callable[[int, int], None],
    *,
    dumps: bool = False,
) -> list[Found]:
    """Ask each unit id in turn, over one connection that cannot write. Of `place`, the unit does not count."""
    bus, found = ModbusBus(place, timeout_s, armed=False), list[Found]()
    maps = {name: load_map(map_path(place.model_copy(update={"driver": name})), 30) for name in SHIPPED_MAPS}
    try:
        for done, unit in enumerate(units, 1):
            if _answers(bus, unit):
                assignment = Assignment(
                    table="", label="", role="meter", device=place.model_copy(update={"unit": unit})
                )
                one = (
                    _by_sunspec(bus, assignment)
                    or _by_map(bus, unit, maps)
                    or Found(unit, "not recognised", {})
                )
                if dumps:
                    assignment = assignment._replace(role=next(iter(one.roles), assignment.role))
                    one = one._replace(
                        dump=capture(bus, assignment, maps[one.drivers[0]] if one.drivers else None)
                    )
                found.append(one)
            progress(done, len(units))
    except UnreachableError as error:
        raise InputError(
            f"--scan: {place.endpoint}: {error}. Check the address, and that Modbus is switched on."
        ) from None
    finally:
        bus.close()
    # Many devices answer to any unit id.
    is_one = len(found) == len(units) > 2 and len({(one.identity, *one.roles) for one in found}) == 1
    return (
        [found[0]._replace(identity=f"{found[0].identity}; it answers to any unit id")] if is_one else found
    )


def tables_text(place: Device, found: Sequence[Found]) -> str:
    """What to paste into a site file."""
    blocks = [
        f"# Unit {one.unit} answers: {one.identity}. Give it a map.\n" for one in found if not one.roles
    ]
    for role in ROLES:
        having = [one for one in found if role in one.roles]
        for one in having:
            keys = place.model_dump(exclude_defaults=True) | {"unit": one.unit}
            keys |= {"driver": one.drivers[0]} if one.drivers else {}
            pooled = len(having) > 1 and role in SUNSPEC_ROLES
            header = f"[[devices.{role}]]" if pooled else f"[devices.{role}]"
            header = f"[devices.gensets.unit-{one.unit}]" if role == "genset" and len(having) > 1 else header
            others = f"; it also fits {', '.join(one.drivers[1:])}" if one.drivers[1:] else ""
            body = f"{header}\n{tomli_w.dumps(keys | (one.roles[role] if pooled else {}))}"
            if role == "grid" and one is not having[0]:  # a site has one
                body = "".join(f"# {line}\n" for line in body.splitlines())
            if role == "meter" and not one.drivers:
                others += ". If it is at the grid connection, make it [devices.grid_meter]"
            blocks.append(f"# {one.identity}{others}\n{body}")
    return "\n".join(blocks)


def _answers(bus: ModbusBus, unit: int) -> bool:
    """Whether a unit is there.

    Even a refusal shows that something is there. Some devices are silent at addresses that they lack.
    """
    for address in _KNOCKS:
        try:
            bus.read(unit, "holding", address, 2)
        except RefusedError:
            return True
        except UnreachableError:
            raise
        except LinkError:
            continue
        return True
    return False


def _by_sunspec(bus: ModbusBus, assignment: Assignment) -> Found | None:
    with suppress(LinkError, RefusedError, UnrecognisedError):
        chain = Discovery(bus, assignment, 0).patient_chain()
        device = assignment.device.model_copy(update={"base_address": chain[0][1] - 2 if chain else None})
        for role in SUNSPEC_ROLES:
            with suppress(UnrecognisedError):
                device_map = Discovery(bus, assignment._replace(role=role, device=device), 0).find()
                registers, section = Registers(bus, device.unit, device_map), device_map.section(role)
                ratings = {"rated_kw": section.rated_kw, "capacity_kwh": section.capacity_kwh}
                registers.read([*section.identity, *filter(None, ratings.values())])
                keys = {key: number for key, name in ratings.items() if (number := registers.number(name))}
                return Found(device.unit, _identity(registers, section.identity), {role: keys})
        return Found(device.unit, f"SunSpec models {', '.join(str(model) for model, *_ in chain)}", {})
    return None


def _by_map(bus: ModbusBus, unit: int, maps: dict[str, DeviceMap]) -> Found | None:
    bus.gaps_s[unit] = max(one.request_gap_seconds for one in maps.values())
    fitting = {name: registers for name, one in maps.items() for registers in _fit(bus, unit, one)}
    if not fitting:
        return None
    registers = next(iter(fitting.values()))
    roles = [role for role in ROLES if getattr(registers.map, role) and role != "starter"]
    identity = _identity(registers, registers.map.section(roles[0]).identity)
    return Found(unit, identity, {role: {} for role in roles}, list(fitting))


def _fit(bus: ModbusBus, unit: int, device_map: DeviceMap) -> Iterator[Registers]:
    """The readings, if the map says what to expect of its device, and this one is so and has a power."""
    section = next(section for role in ROLES if (section := getattr(device_map, role)))
    registers = Registers(bus, unit, device_map)
    with suppress(LinkError, RefusedError):
        registers.read(test.point for condition in section.expect for test in condition.tests)
        if section.expect and all(registers.test([condition]) for condition in section.expect):
            needed = [name for name in (section.power_kw, section.soc_pct) if name]
            registers.read([*needed, *section.identity])
            if all(registers.number(name) is not None for name in needed):
                yield registers


def _identity(registers: Registers, names: Sequence[str]) -> str:
    shown = [registers.show(name) for name in names if registers.value(name) is not None]
    return ", ".join([*shown, registers.map.name])
