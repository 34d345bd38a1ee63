"""A read-only look at a site's devices, before anything is armed."""

import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby
from typing import Literal, NamedTuple

from hil.adapter import build_drivers
from hil.config import Devices
from hil.crosschecks import imbalance_kw
from hil.drivers.driver import Driver
from hil.drivers.readings import POWER_FIELDS
from hil.drivers.timing import Timing
from hil.maps.checks import rating_kw
from hil.modbus.bus import LinkError, RefusedError
from microgrid.site import Site

_SAMPLES, _SAMPLE_GAP_S = 3, 0.3
_MISTAKES = {
    -1: "has the wrong sign (set invert_power)",
    **{10.0**-power: f"reads {10**power} times too high (check its scale)" for power in (1, 2, 3)},
    **{10.0**power: f"reads {10**power} times too low (check its scale)" for power in (1, 2, 3)},
}


class Finding(NamedTuple):
    level: Literal["ok", "note", "FAIL"]
    subject: str
    text: str


class DeviceReport(NamedTuple):
    role: str
    place: str
    identity: str
    points: dict[str, str]


class Probe(NamedTuple):
    devices: list[DeviceReport]
    findings: list[Finding]

    @property
    def passed(self) -> bool:
        return all(finding.level != "FAIL" for finding in self.findings)


def probe_site(site: Site, devices: Devices, tick_s: float = 1) -> Probe:
    """Read every device through buses that cannot write, and hold what they say against the site file."""
    drivers = build_drivers(site, devices, Timing.of(devices, tick_s), armed=False)
    try:
        with ThreadPoolExecutor(len(drivers)) as threads:
            # The devices are not read at one instant, so a plant that is moving gets several chances.
            for sample in range(_SAMPLES):
                time.sleep(_SAMPLE_GAP_S * bool(sample))
                list(threads.map(lambda driver: driver.poll(0), drivers))
                balance = list(_balance(site, _fields(drivers)))
                if all(finding.level != "FAIL" for finding in balance):
                    break
            findings = [finding for driver in drivers for finding in _device_findings(driver)]
            reports = list(threads.map(_report, drivers))
    finally:
        for driver in drivers:
            driver.close()
    return Probe(reports, [*findings, *_absences(site, devices), *balance])


def _fields(drivers: list[Driver]) -> dict[str, float]:
    readings = [driver.reading for driver in drivers if driver.online and driver.reading]
    return {
        name: value for reading in readings for name, value in reading.fields.items() if value is not None
    }


def _report(driver: Driver) -> DeviceReport:
    place = f"{driver.device.endpoint} unit {driver.device.unit}"
    if not driver.online:
        return DeviceReport(driver.role, place, "not read", {})
    registers = driver.registers
    factors = {point.scale_factor for point in registers.points.values()}
    names = [
        name
        for name, point in registers.points.items()
        if point.access != "write" and name not in factors and not name.endswith((".ID", ".L"))
    ]
    with suppress(LinkError):
        for _, group in groupby(names, lambda name: name.rpartition(".")[0]):
            with suppress(RefusedError):
                registers.read(group)
    if driver.device.is_sunspec:  # most of a model's points are optional
        names = [name for name in names if registers.value(name) is not None]
    identity = [registers.show(name) for name in driver.section.identity if registers.value(name) is not None]
    points = {name: registers.show(name) for name in names}
    return DeviceReport(driver.role, place, ", ".join([*identity, driver.device_map.name]), points)


def _device_findings(driver: Driver) -> Iterator[Finding]:
    role = driver.role
    for name, text in driver.alarms.active.items():
        if not name.endswith("_overrated"):  # the ratings are listed in full below
            yield Finding("note" if name.endswith(("_warning", "_read_only")) else "FAIL", name, text)
    if not driver.online or driver.reading is None:
        return
    yield Finding("ok", role, "answers")
    for name, value in driver.reading.fields.items():
        if (
            value is None
            and not name.endswith(("_limit_kw", "_litres"))
            and "implausible" not in driver.alarms
        ):
            yield Finding("FAIL", role, f"gives no value for {name}. Check the map and the device")
    yield from _ratings(driver)
    section = driver.section
    if driver.registers.test(section.fault) is None:
        yield Finding("note", role, "its fault points give no value, so a trip would not be seen as one")
    if section.enable and not section.reversion and driver.device.require_reversion:
        yield Finding(
            "FAIL", role, "has no reversion timer, so it would not be commanded. See require_reversion"
        )
    elif section.setpoint and not section.reversion:
        yield Finding("note", role, "has no reversion timer: see that it lets go of a setpoint by itself")
    elif role == "pv" and not section.setpoint:
        yield Finding(
            "note", role, "cannot be limited, so it must curtail by itself when the battery is full"
        )


def _ratings(driver: Driver) -> Iterator[Finding]:
    for rating in driver.ratings:
        subject = f"{driver.role}.{rating.key}"
        if rating.too_high:
            yield Finding("FAIL", subject, f"{rating}. Plans would count on more than there is: lower it")
        elif rating.theirs is None:
            yield Finding("note", subject, f"{rating}. Check its nameplate")
        else:
            yield Finding("ok" if rating.agrees else "note", subject, str(rating))


def _absences(site: Site, devices: Devices) -> Iterator[Finding]:
    unmetered = [
        role for role in POWER_FIELDS if role not in devices.configured and (role != "pv" or site.pv_rated_kw)
    ]
    for role in unmetered:
        if role in ("battery", "genset"):
            yield Finding("FAIL", role, f"cannot be commanded. Add [devices.{role}]")
        elif len(unmetered) > 1:
            yield Finding("FAIL", role, f"cannot be worked out from the others. Add [devices.{role}]")
        else:
            yield Finding("note", role, "has no device, so its power is worked out from the others")
    if devices.shedding is None:
        yield Finding("note", "shedding", "has no device, so no load can be shed")
    if devices.grid is None:
        yield Finding("note", "grid", "has no device, so the site is always run as an island")


def _balance(site: Site, fields: Mapping[str, float]) -> Iterator[Finding]:
    known = {"pv_kw": 0.0, **fields} if not site.pv_rated_kw else fields
    powers_kw = {role: known[name] for role, name in POWER_FIELDS.items() if name in known}
    if fields.get("grid_present") or len(powers_kw) < len(POWER_FIELDS):
        why = "the grid is present" if fields.get("grid_present") else "it takes all four powers"
        yield Finding("note", "balance", f"not checked, as {why}. Signs and scales are unproven")
        return

    def error_kw(powers_kw: Mapping[str, float]) -> float:
        return imbalance_kw(
            site, powers_kw["meter"], powers_kw["pv"], powers_kw["battery"], powers_kw["genset"]
        )

    sums = "PV {pv:.1f} + battery {battery:.1f} + genset {genset:.1f} kW against a load of {meter:.1f} kW".format(
        **powers_kw
    )
    if error_kw(powers_kw):
        causes = [
            f"the {role} {mistake}"
            for role in powers_kw
            for factor, mistake in _MISTAKES.items()
            if not error_kw(powers_kw | {role: factor * powers_kw[role]})
        ]
        hint = (
            f"It would add up if {', or if '.join(causes)}"
            if causes
            else "Is the grid on, or a feeder unmetered?"
        )
        yield Finding("FAIL", "balance", f"{sums}. {hint}")
        return
    yield Finding("ok", "balance", sums)
    if quiet := [
        role
        for role, kw in powers_kw.items()
        if rating_kw(site, role) and not error_kw(powers_kw | {role: -kw})
    ]:
        yield Finding(
            "note",
            "balance",
            f"too little power to prove sign and scale: {', '.join(quiet)}. Probe again under load",
        )
