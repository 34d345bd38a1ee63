"""Whether each device can serve the role that it is given: hybrid inverters, and registers that are too narrow."""

from collections.abc import Iterator
from contextlib import suppress

from hil.drivers.driver import Driver
from hil.modbus.bus import LinkError, RefusedError
from hil.probe.findings import ProbeFinding
from hil.sunspec.roles import SOC_POINTS
from microgrid.site import Site

_DC_POWERS = ("802.W", "714.DCW")
# An inverter's AC and DC powers differ by its losses: at most this share of the larger, plus this of its rating.
_LOSS_SHARE, _IDLE_SHARE = 0.1, 0.02


def hybrid_findings(driver: Driver) -> Iterator[ProbeFinding]:
    """Fail a SunSpec inverter whose AC power may be that of PV and a battery together, unless its owner has chosen."""
    if not (driver.online and driver.device.is_sunspec) or "power_kw" in driver.device.override:
        return
    ac_point, label = str(driver.section.power_kw), driver.assignment.label
    confirm = f'If it is no hybrid, set override.power_kw = "{ac_point}"'
    if driver.role == "battery" and (evidence := _pv_behind(driver, ac_point)):
        dc_point = next(iter(_numbers(driver, _DC_POWERS)), None)
        remedy = f'Set override.power_kw = "{dc_point}" and check its sign' if dc_point else "Give it a map"
        text = (
            f"seems to be a hybrid inverter ({evidence}), so {ac_point} would count its PV as the battery's. {remedy}, "
            f"and set battery.takes_setpoint = false, since its setpoint moves both. {confirm}"
        )
        yield ProbeFinding("FAIL", label, text)
    elif driver.role == "pv" and (
        socs := [name for name, pct in _numbers(driver, SOC_POINTS).items() if pct]
    ):
        text = (
            f"seems to be a hybrid inverter ({socs[0]} shows a battery), so {ac_point} would count the battery as PV. "
            f"Give it a map that reads its trackers, or leave it out, and PV is worked out from the others. {confirm}"
        )
        yield ProbeFinding("FAIL", label, text)


def range_findings(site: Site, driver: Driver, peak_load_kw: float) -> Iterator[ProbeFinding]:
    """Fail each register that this site could overflow. Many devices then wrap round, and show a plausible value."""
    if not driver.online:
        return
    section, device_map, label = driver.section, driver.device_map, driver.assignment.label
    pv_kw = driver.assignment.rated_kw if driver.role == "pv" else site.renewable_rated_kw
    totals_kw = {"pv": pv_kw, "load": peak_load_kw}
    points = {name: device_map.points[name] for name in device_map.inputs(*filter(None, [section.power_kw]))}
    for name, point in points.items():
        needed_kw = sum(share * totals_kw[what] for what, share in point.carries.items())
        if needed_kw > point.largest:
            what = next(iter(point.carries))
            text = (
                f"{name} ends at {point.largest:.3g} kW, and may have to carry {needed_kw:.3g} kW. Read a "
                f"wider register, or give its true share: override.points.{name}.carries = {{ {what} = 0.5 }}"
            )
            yield ProbeFinding("FAIL", label, text)
    if needed_kw := _metered_peak_kw(site, driver, peak_load_kw):
        derived = device_map.derived.get(str(section.power_kw))
        largest_kw = sum(point.largest for point in points.values()) * (abs(derived.scale) if derived else 1)
        fixed = not any(point.scale_factor for point in points.values()) and not (derived and derived.product)
        if fixed and needed_kw > largest_kw:
            text = (
                f"{section.power_kw} ends at {largest_kw:.3g} kW, and the site can draw {needed_kw:.3g} kW. "
                "Check its type and scale, or use another meter"
            )
            yield ProbeFinding("FAIL", label, text)
    if section.setpoint in device_map.points and device_map.points[section.setpoint].scale_factor:
        try:
            driver.registers.encode(
                section.setpoint, driver.assignment.rated_kw if section.setpoint_kw else 100
            )
        except ValueError as error:
            text = f"{section.setpoint} cannot be set to the full rating ({error}). Override it, or lower rated_kw"
            yield ProbeFinding("FAIL", label, text)


def _metered_peak_kw(site: Site, driver: Driver, peak_load_kw: float) -> float:
    if driver.role == "grid_meter":
        return max(peak_load_kw + site.battery.rated_kw, site.renewable_rated_kw)
    if driver.role == "meter" and driver.assignment.unit is not None:
        return site.loads[driver.assignment.unit].constant_kw or 0.0
    return peak_load_kw if driver.assignment.label == "meter" else 0.0


def _pv_behind(driver: Driver, ac_point: str) -> str | None:
    """What shows that a battery's inverter has PV too. The sign of a DC power is not settled, so sizes are compared."""
    if "160.ID" in driver.registers.points:
        return "it has PV trackers, in model 160"
    powers_kw = _numbers(driver, (ac_point, *_DC_POWERS))
    ac_kw = abs(powers_kw.get(ac_point, 0.0))
    for name, dc_kw in powers_kw.items():
        losses_kw = _LOSS_SHARE * max(ac_kw, abs(dc_kw)) + _IDLE_SHARE * driver.assignment.rated_kw
        if ac_point in powers_kw and abs(ac_kw - abs(dc_kw)) > losses_kw:
            return f"{ac_point} is {powers_kw[ac_point]:g} kW and {name} is {dc_kw:g} kW"
    return None


def _numbers(driver: Driver, names: tuple[str, ...]) -> dict[str, float]:
    """Read afresh those of these points that the device has."""
    registers = driver.registers
    for name in names:
        with suppress(LinkError, RefusedError):
            registers.read([name] if name in registers.points else [])
    return {name: number for name in names if (number := registers.number(name)) is not None}
