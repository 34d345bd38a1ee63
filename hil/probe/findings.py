"""What a probe makes of each device, of those that are lacking, and of what it cannot see."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from hil.drivers.driver import Driver
from hil.drivers.poller import BLIND
from hil.drivers.readings import POWER_FIELDS, channel_of, power_channels
from hil.drivers.setpoint import lets_go_by_itself
from hil.drivers.sun import Coordinates
from hil.modbus.bus import LinkError, RefusedError
from microgrid.signals import Channel
from microgrid.site import Group, Site

_REMEDIES = {
    "local_mode": ". Put it in auto or remote. If it says so wrongly, set override.local = []",
    "unrecognised": ". `keahole probe --save DIR` makes a dump of it to send us",
}


class ProbeFinding(NamedTuple):
    """One line of a probe's verdict. Any FAIL means that the site is not ready."""

    level: Literal["ok", "note", "FAIL"]
    subject: str
    text: str


def read_field(driver: Driver, field: str) -> float | None:
    """One value of the last poll, if that was good."""
    return driver.reading.fields.get(field) if driver.reading and (driver.online or driver.asleep) else None


def is_on_grid(drivers: list[Driver]) -> bool:
    """Whether a device shows the utility to be there."""
    return any(read_field(driver, "grid_present") for driver in drivers)


def device_findings(driver: Driver) -> Iterator[ProbeFinding]:
    """All that is to be said of one device by itself."""
    label = driver.assignment.label
    for name, text in driver.alarms.active.items():
        kind = name.removeprefix(f"{label}_")
        if text == BLIND:
            yield ProbeFinding(
                "FAIL", label, f"{text}. Check the map, or do without them: set override.fault = []"
            )
        elif kind != "overrated":  # the ratings are listed in full below
            yield ProbeFinding("note" if kind == "warning" else "FAIL", name, text + _REMEDIES.get(kind, ""))
    if driver.asleep:
        yield ProbeFinding("note", label, "is asleep, and counts as 0 kW. Probe again by day")
    if not driver.online or driver.reading is None:
        return
    yield ProbeFinding("ok", label, "answers")
    for name, value in driver.reading.fields.items():
        if (
            value is None
            and not name.endswith(("_limit_kw", "_litres"))
            and "implausible" not in driver.alarms
        ):
            yield ProbeFinding("FAIL", label, f"gives no value for {name}. Check the map and the device")
    if read_field(driver, "soc") == 0 and (read_field(driver, "battery_kw") or 0) > 0:
        text = "gives power at an SOC of 0%, so it may have no SOC of its own. Set override.soc_pct to another point"
        yield ProbeFinding("FAIL", label, text)
    yield from _ratings(driver)
    yield from _commanding(driver)
    yield from _cautions(driver)
    if driver.role in ("battery", "genset") and not driver.section.fault:
        yield ProbeFinding("note", label, "has no fault points, so a trip would not show as one")


def _cautions(driver: Driver) -> Iterator[ProbeFinding]:
    """What the map has to say of this device, and what it would have said of a point that cannot be read."""
    label, registers, section = driver.assignment.label, driver.registers, driver.section
    for caution in section.cautions:
        with suppress(LinkError, RefusedError):
            registers.read(test.point for condition in caution.when for test in condition.tests)
        if not caution.when or registers.test(caution.when):
            readings = f" ({registers.explain(caution.when)})" if caution.when else ""
            yield ProbeFinding("FAIL" if caution.fails else "note", label + readings, caution.text)
    if registers.test(section.cannot_start) is None and not driver.device.starter:
        yield ProbeFinding(
            "note", label, "does not say whether it can be started over Modbus. Prove it by a trial"
        )


def _commanding(driver: Driver) -> Iterator[ProbeFinding]:
    label, section = driver.assignment.label, driver.section
    lets_go = section.reversion or lets_go_by_itself(driver.device_map, section, driver.device)
    if section.enable and not lets_go and driver.device.require_reversion:
        other_way = ", or battery.takes_setpoint = false" * (driver.role == "battery")
        text = (
            "has no reversion timer that can be read, so it would not be commanded. If a trial shows that it drops a "
            "setpoint by itself, set override.watchdog_seconds to that time. Or set require_reversion = false"
            f"{other_way}"
        )
        yield ProbeFinding("FAIL", label, text)
    elif section.setpoint and not lets_go:
        yield ProbeFinding(
            "note", label, "has no reversion timer: see that it lets go of a setpoint by itself"
        )
    elif section.setpoint and not section.reversion:
        text = (
            f"is said to drop a setpoint after {section.watchdog_seconds:g} s. No register shows that: try it"
        )
        yield ProbeFinding("note", label, text)
    elif driver.role == "pv" and not section.setpoint:
        text = "cannot be limited, so it must curtail by itself when nothing takes its power"
        if driver.device.is_sunspec and not driver.cannot_be_limited:
            text += '. Set override.setpoint_pct = "", so that the controller does not count on a limit'
        yield ProbeFinding("note", label, text)
    if section.start and not driver.device.starter:
        text = (
            "has no timer on its start or stop, so if Keahole is lost the genset stays as it was. "
            "Wire a second start contact in parallel, which closes on a low battery"
        )
        yield ProbeFinding("note", label, text)
    if section.setpoint:
        points = driver.registers.points
        if any(points[name].access == "write" for name in driver.device_map.outputs(section.setpoint)):
            yield ProbeFinding(
                "note", label, "does not show its setpoint, which is judged by its power alone"
            )
    if (own_kw := driver.control.foreign_limit_kw) is not None and own_kw < driver.control.rated_kw:
        yield ProbeFinding("note", label, f"has a limit of its own, {own_kw:g} kW, which is kept")


def island_findings(
    site: Site, drivers: list[Driver], position: Coordinates | None
) -> Iterator[ProbeFinding]:
    """What an island depends on, and whether this probe could see it."""
    for driver in drivers:
        label = driver.assignment.label
        if driver.role == "battery" and driver.online:
            if driver.registers.test(driver.section.forming):
                yield ProbeFinding("ok", "island", f"{label} is forming the grid")
            else:
                why = "it is not doing so now" if driver.section.forming else "it has no point that says so"
                yield ProbeFinding("note", "island", f"not checked that {label} can form the grid, as {why}")
        if driver.role == "genset" and driver.online and not driver.registers.test(driver.section.running):
            text = f"not checked that {label} shows its breaker closed. If it does not, its power stands for that"
            yield ProbeFinding("note", "island", text)
    if site.renewable_rated_kw and not site.has_battery:
        text = "with no battery, a limit that lapses lets PV or wind drive a genset backwards. See that it cannot"
        yield ProbeFinding("note", "island", text)
    if is_on_grid(drivers):
        text = "the grid is present, so no state was seen as it will be without it. Probe again in an island"
        yield ProbeFinding("note", "island", text)
    text = (
        "a probe cannot show that the genset starts, that PV curtails by frequency, or that a timer runs out"
    )
    yield ProbeFinding("note", "island", text)
    if position is None and any(
        one.role == "pv" and site.renewables[one.assignment.unit or 0].kind == "pv" for one in drivers
    ):
        yield ProbeFinding(
            "note", "pv", "an inverter that goes silent at night would count as lost. Add [place]"
        )


def _ratings(driver: Driver) -> Iterator[ProbeFinding]:
    for rating in driver.ratings:
        subject = f"{driver.assignment.label}.{rating.key}"
        if rating.too_high:
            yield ProbeFinding(
                "FAIL", subject, f"{rating}. Plans would count on more than there is: lower it"
            )
        elif rating.theirs is None:
            yield ProbeFinding("note", subject, f"{rating}. Check its nameplate")
        else:
            yield ProbeFinding("ok" if rating.agrees else "note", subject, str(rating))


def unmetered_powers(site: Site, drivers: list[Driver]) -> list[Channel]:
    """The powers that no device gives. A renewable with no rating needs none, nor a load that is metered in parts."""
    metered = {
        channel_of(one.assignment, POWER_FIELDS[one.role]) for one in drivers if one.role in POWER_FIELDS
    }
    metered |= {("renewables_kw", index) for index, unit in enumerate(site.renewables) if not unit.rated_kw}
    if all(("loads_kw", index) in metered for index in range(len(site.loads))):
        metered.add(("load_kw", None))
    return [channel for channel in power_channels(site) if channel not in metered]


def absences(site: Site, drivers: list[Driver]) -> Iterator[ProbeFinding]:
    """What follows from each role that has no device."""
    unmetered = unmetered_powers(site, drivers)
    for field, unit in unmetered:
        label = {"battery_kw": "battery", "renewables_kw": "pv", "gensets_kw": "genset", "load_kw": "meter"}[
            field
        ]
        group: Group = "genset" if label == "genset" else "renewable"
        if unit is not None and group in site.named:
            label = f"{group}s.{site.units(group)[unit].name}"
        if field in ("battery_kw", "gensets_kw"):
            yield ProbeFinding("FAIL", label, f"cannot be commanded. Add [devices.{label}]")
        elif len(unmetered) > 1:
            yield ProbeFinding("FAIL", label, f"cannot be worked out from the others. Add [devices.{label}]")
        else:
            yield ProbeFinding("note", label, "has no device, so its power is worked out from the others")
    switched = {index for driver in drivers for index in driver.sheds}
    if unswitched := [
        one.name for n, one in enumerate(site.loads) if one.shed != "never" and n not in switched
    ]:
        which = ", ".join(unswitched) + " cannot" if switched else "no load can"
        yield ProbeFinding("note", "shedding", f"has no device, so {which} be shed")
    if all(driver.role != "grid" for driver in drivers):
        yield ProbeFinding("note", "grid", "has no device, so the site is always run as an island")
