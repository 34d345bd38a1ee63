"""Making a driver for each device assignment."""

from collections.abc import Sequence
from typing import TypedDict

from hil.config import Assignment, Devices
from hil.drivers.driver import Driver
from hil.drivers.sun import Coordinates, Sun
from hil.drivers.timing import Timing
from hil.maps.loading import check_override, load_map, map_path, open_map
from hil.modbus.bus import open_buses
from microgrid.errors import InputError
from microgrid.site import Site


def assignments_of(site: Site, devices: Devices, revert_s: float) -> list[tuple[Assignment, list[int]]]:
    """Each assignment, with the loads that it switches. A load's own device is its switch, its meter or both."""
    assignments = []
    for assignment in devices.assign(site):
        if assignment.role == "meter" and assignment.unit is not None and not assignment.device.is_sunspec:
            file_map = load_map(map_path(assignment.device), revert_s)
            if file_map.shedding and site.loads[assignment.unit].shed != "never":
                assignments.append(assignment._replace(role="shedding"))
            if file_map.shedding and not file_map.meter:
                continue
        assignments.append(assignment)
    switched = {assignment.unit for assignment in assignments if assignment.role == "shedding"}
    the_rest = [
        index for index, load in enumerate(site.loads) if load.shed != "never" and index not in switched
    ]
    return [
        (
            assignment,
            []
            if assignment.role != "shedding"
            else the_rest
            if assignment.unit is None
            else [assignment.unit],
        )
        for assignment in assignments
    ]


class DeviceFacts(TypedDict):
    """What a site's devices cannot do, by the names that the controller's `Context` has for it."""

    shed_in_order: Sequence[int]
    """The loads behind a device that takes one share. None of them can be off while one listed before it is on."""
    unlimited: Sequence[int]
    """The renewables that have no device which takes a limit."""


def device_facts(site: Site, drivers: Sequence[Driver]) -> DeviceFacts:
    """What is known of the devices before any is connected."""
    limited = {one.assignment.unit for one in drivers if one.role == "pv" and not one.cannot_be_limited}
    return DeviceFacts(
        shed_in_order=next((driver.ladder_order for driver in drivers if len(driver.ladder_order) > 1), ()),
        unlimited=[
            index for index, unit in enumerate(site.renewables) if unit.rated_kw and index not in limited
        ],
    )


def build_drivers(
    site: Site, devices: Devices, timing: Timing, *, armed: bool, position: Coordinates | None = None
) -> list[Driver]:
    """Make a driver for each assignment. Maps and certificates are checked here, and nothing is connected."""
    if not devices.configured:
        raise InputError(
            "the site file names no devices. Add [devices.battery], [devices.genset] and the others, "
            "or have `keahole emulate --write-site FILE` write a site file."
        )
    if devices.battery and not site.has_battery:
        raise InputError(
            "devices.battery: the site has no battery. Remove this, or describe it under [battery]."
        )
    buses = open_buses(devices.configured, devices.timeout_seconds, armed=armed)
    drivers: list[Driver] = []
    for assignment, sheds in assignments_of(site, devices, timing.revert_s):
        device, bus = assignment.device, buses[assignment.label]
        file_map = None if device.is_sunspec else open_map(assignment, site, timing.revert_s, sheds)
        if file_map is None:
            check_override(assignment)
        gap_s = device.request_gap_seconds
        gap_s = gap_s if gap_s is not None else file_map.request_gap_seconds if file_map else 0.0
        for unit in {
            device.unit,
            *(point.unit_id for point in (file_map.points.values() if file_map else ())),
        }:
            if unit is not None:
                bus.gaps_s[unit] = max(bus.gaps_s.get(unit, 0.0), gap_s)
        is_solar = assignment.role == "pv" and site.renewables[assignment.unit or 0].kind == "pv"
        drivers.append(
            Driver(
                assignment=assignment,
                bus=bus,
                site=site,
                timing=timing,
                file_map=file_map,
                sheds=sheds,
                sun=Sun(position) if position and is_solar else None,
                genset=drivers[-1] if assignment.role == "starter" else None,
            )
        )
    return drivers
