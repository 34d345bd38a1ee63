"""Whether the devices' powers add up, and which mistake would explain it if they do not."""

from collections.abc import Iterator, Mapping

from controller.estimation.signals.basis import imbalance_kw
from hil.drivers.driver import Driver
from hil.drivers.readings import POWER_FIELDS
from hil.probe.findings import ProbeFinding, is_on_grid, read_field, unmetered_powers
from microgrid.site import Site

_MISTAKES = {
    -1: "has the wrong sign (set invert_power)",
    **{10.0**-power: f"reads {10**power} times too high (check its scale)" for power in (1, 2, 3)},
    **{10.0**power: f"reads {10**power} times too low (check its scale)" for power in (1, 2, 3)},
}


def balance_findings(site: Site, drivers: list[Driver]) -> Iterator[ProbeFinding]:
    """The sum of one poll of each device."""
    has_site_meter = any(driver.assignment.table == "meter" for driver in drivers)
    summed = [
        driver
        for driver in drivers
        if driver.role in POWER_FIELDS
        and not (has_site_meter and driver.assignment.label.startswith("loads."))
    ]
    assignments = {driver.assignment.label: driver.assignment for driver in summed}
    powers_kw = {
        driver.assignment.label: kw
        for driver in summed
        if (kw := read_field(driver, POWER_FIELDS[driver.role])) is not None
    }
    has_grid_meter = any(driver.role == "grid_meter" for driver in drivers)
    on_grid = is_on_grid(drivers) and not has_grid_meter
    if on_grid or len(powers_kw) < len(summed) or unmetered_powers(site, drivers):
        why = "the grid is present" if on_grid else "it takes every power"
        yield ProbeFinding("note", "balance", f"not checked, as {why}. Signs and scales are unproven")
        return

    def by_role(powers_kw: Mapping[str, float]) -> dict[str, float]:
        return {
            role: sum(kw for label, kw in powers_kw.items() if assignments[label].role == role)
            for role in POWER_FIELDS
        }

    def error_kw(powers_kw: Mapping[str, float]) -> float:
        totals_kw = by_role(powers_kw)
        return imbalance_kw(site, totals_kw.pop("meter"), *totals_kw.values())

    terms = ["PV {pv:.1f}", *["battery {battery:.1f}"] * site.has_battery, "genset {genset:.1f}"]
    terms += ["grid {grid_meter:.1f}"] * has_grid_meter
    sums = f"{' + '.join(terms)} kW against a load of {{meter:.1f}} kW".format(**by_role(powers_kw))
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
            else "Is the grid on, a feeder unmetered, or a power read from the wrong point (see override)?"
        )
        if has_site_meter and not imbalance_kw(site, 0.0, by_role(powers_kw)["meter"]):
            hint = "The meter shows no power: if it is at the grid connection, make it [devices.grid_meter]"
        yield ProbeFinding("FAIL", "balance", f"{sums}. {hint}")
        return
    yield ProbeFinding("ok", "balance", sums)
    if quiet := [
        role
        for role, kw in powers_kw.items()
        if assignments[role].rated_kw and not error_kw(powers_kw | {role: -kw})
    ]:
        yield ProbeFinding(
            "note",
            "balance",
            f"too little power to prove sign and scale: {', '.join(quiet)}. Probe again under load",
        )
