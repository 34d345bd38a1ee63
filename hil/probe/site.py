"""Reading all of a site's devices, and holding what they say against the site file."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from hil.config import Devices
from hil.drivers.building import build_drivers
from hil.drivers.driver import Driver
from hil.drivers.sun import Coordinates
from hil.drivers.timing import Timing
from hil.modbus.bus import LinkError, RefusedError
from hil.modbus.dump import Dump
from hil.probe.balance import balance_findings
from hil.probe.capture import capture
from hil.probe.findings import ProbeFinding, absences, device_findings, island_findings
from hil.probe.fitness import hybrid_findings, range_findings
from hil.probe.meters import MeterCheck
from microgrid.signals import total_kw
from microgrid.site import Site

_SAMPLES, _SAMPLE_GAP_S = 3, 0.3


class DeviceReport(NamedTuple):
    """What one device is, where it was reached, and its points as a person would read them."""

    role: str
    place: str
    identity: str
    points: dict[str, str]


class Probe(NamedTuple):
    """All that a probe found."""

    devices: list[DeviceReport]
    findings: list[ProbeFinding]
    dumps: dict[str, Dump]
    """By label, if they were asked for."""

    @property
    def passed(self) -> bool:
        return all(finding.level != "FAIL" for finding in self.findings)


def probe_site(
    site: Site,
    devices: Devices,
    tick_s: float = 1,
    *,
    position: Coordinates | None = None,
    time_s: float | None = None,
    load_range_kw: tuple[float, float] | None = None,
    dumps: bool = False,
) -> Probe:
    """Read every device through buses that cannot write.

    `time_s` is the site's time, if that is not now. `load_range_kw` has the least and the most of the whole load.
    """
    drivers = build_drivers(site, devices, Timing.of(devices, tick_s), armed=False, position=position)
    now_s = time.time() if time_s is None else time_s

    if load_range_kw is None and (constant_kw := total_kw([load.constant_kw for load in site.loads])):
        load_range_kw = constant_kw, constant_kw
    meters = MeterCheck(site, drivers, load_range_kw)

    def poll(driver: Driver) -> None:
        driver.bus.wake(driver.device.unit)
        driver.poll(now_s)

    try:
        with ThreadPoolExecutor(len(drivers)) as threads:
            # The devices are not read at one instant, so a plant that is moving gets several chances. So does the
            # search for a device that is silent at some addresses.
            for sample in range(_SAMPLES):
                time.sleep(_SAMPLE_GAP_S * bool(sample))
                list(threads.map(poll, drivers))
                balance = list(balance_findings(site, drivers))
                meters.update()
                failing = any(one.level == "FAIL" for one in balance) or any(one.silent for one in drivers)
                if not (failing or meters.wants_more_polls):
                    break
            findings: list[ProbeFinding] = []
            for driver in drivers:
                findings += [*device_findings(driver), *hybrid_findings(driver)]
                findings += range_findings(site, driver, max(load_range_kw or [0.0]))
            findings += [*absences(site, drivers), *island_findings(site, drivers, position)]
            findings += [*meters.findings(), *balance]
            reports = list(threads.map(_report, drivers))
            captured = list(
                threads.map(lambda one: capture(one.bus, one.assignment, one.file_map), drivers * dumps)
            )
    finally:
        for driver in drivers:
            driver.close()
    saved = {driver.assignment.label: dump for driver, dump in zip(drivers, captured, strict=False) if dump}
    return Probe(devices=reports, findings=findings, dumps=saved)


def _report(driver: Driver) -> DeviceReport:
    place = f"{driver.device.endpoint} unit {driver.device.unit}"
    if not driver.online:
        return DeviceReport(role=driver.assignment.label, place=place, identity="not read", points={})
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
    names += registers.map.derived
    identity = [registers.show(name) for name in driver.section.identity if registers.value(name) is not None]
    points = {name: registers.show(name) for name in names}
    return DeviceReport(
        role=driver.assignment.label,
        place=place,
        identity=", ".join([*identity, driver.device_map.name]),
        points=points,
    )
