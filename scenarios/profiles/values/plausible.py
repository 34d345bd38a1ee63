"""Values that cannot be right as they stand: negative, the wrong size, or sun at night."""

from datetime import datetime

import numpy as np

from scenarios.profiles.cells.quantities import Quantity
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.log import FileLog, counted
from scenarios.profiles.profile import Steps
from scenarios.profiles.source import Location

_NIGHT_OFFSET_W_M2 = 30  # the most that a thermopile pyranometer reads below zero
_BRIGHTEST_W_M2 = 1800  # with light from the edges of clouds
_EARTH_RADIUS_KM, _NEAR_KM = 6371, 100


def mend_negatives(steps: Steps, unit: str, rated_kw: float | None, log: FileLog) -> Steps:
    """Zero small negatives, such as an inverter's draw at night. In a load or PV, larger ones are missing."""
    values, is_irradiance = steps.values, unit == "W/m²"
    negative = values < 0
    if not negative.any():
        return steps
    peak = float(np.quantile(values[values > 0], 0.99)) if (values > 0).any() else 0.0
    slack = _NIGHT_OFFSET_W_M2 if is_irradiance else 0.05 * peak
    if log.purpose in ("pv", "wind") and rated_kw and not is_irradiance and peak < 0.02 * rated_kw:
        slack = 0.01 * rated_kw  # a file of night alone has no peak to go by
    large = values < -slack
    lowest = f"down to {np.nanmin(values):.4g} {unit}"
    is_reversed = -values[large].sum() > values[values > 0].sum() and large.sum() > np.sum(values > slack)
    if large.any() and not (log.table or is_irradiance):
        remedy = f". If the meter counts the other way, set {log.key('scale', -1)}" if is_reversed else ""
        log.note(
            f"{counted(int(negative.sum()), 'negative value')}, {lowest}: not a load or PV as it stands{remedy}"
        )
        return steps
    if is_reversed:
        raise log.error(
            f"the values are mostly negative, {lowest}. If the meter counts the other way, "
            f"set {log.key('scale', -1)}; if not, check {log.key('column')}."
        )
    if (small := negative & ~large).any():
        which = counted(int(small.sum()), "small negative value")
        log.note(f"{which}, down to {values[small].min():.3g} {unit}, set to zero")
    if large.any():
        log.note(
            f"{counted(int(large.sum()), 'large negative value')}, {lowest}, taken as missing: is this a net meter?"
        )
    return Steps(steps.edges_s, np.where(large, np.nan, np.where(negative, 0.0, values)))


def warn_of_size(steps: Steps, is_irradiance: bool, rated_kw: float | None, log: FileLog) -> None:
    """Warn of a peak that is out of all proportion to the rating, or to the sun."""
    peak = float(np.nanmax(np.abs(steps.values)))
    has_noon = log.purpose == "load" or steps.edges_s[-1] - steps.edges_s[0] >= DAY_S
    remedy = f"Check {log.key('unit')} and {log.key('scale')}"
    if peak == 0:
        log.note(f"every value is zero. Check {log.key('column')}")
    elif is_irradiance:
        if peak > _BRIGHTEST_W_M2 or (peak < 5 and has_noon):
            log.note(f"a peak of {peak:,.4g} W/m² is implausible for sunlight. {remedy}")
    elif rated_kw:
        claim = f"a peak of {peak:,.6g} kW is implausible for a rating of {rated_kw:,.6g} kW"
        if peak > rated_kw * (1.3 if log.purpose == "pv" else 2):
            log.note(f"{claim}{': watts taken for kilowatts?' if peak > 20 * rated_kw else '.'} {remedy}")
        elif peak < rated_kw / 100 and has_noon:
            log.note(f"{claim}: is the unit a thousand times too small? {remedy}")


def warn_of_range(steps: Steps, quantity: Quantity, log: FileLog) -> None:
    """Warn of values that the quantity cannot have."""
    (low, high), lowest, highest = quantity.limits, np.nanmin(steps.values), np.nanmax(steps.values)
    if lowest < low or highest > high:
        log.note(
            f"values from {lowest:,.4g} to {highest:,.4g} are implausible for {quantity.name}, which is from {low:g} "
            f"to {high:g} ({quantity.base}). Check {log.key('column')} and {log.key('unit')}"
        )


def warn_of_night_sun(steps: Steps, start: datetime, log: FileLog) -> None:
    """Warn if the sun's output centres far from noon on the scenario's clock, which a wrong zone causes."""
    offset = start.utcoffset()
    energies = np.nan_to_num(steps.values) * steps.lengths_s
    if (
        offset is None
        or steps.edges_s[-1] - steps.edges_s[0] < DAY_S
        or np.median(steps.lengths_s) > 3 * 3600
    ):
        return
    angles = (steps.middles_s + offset.total_seconds()) * (2 * np.pi / DAY_S)
    centre = complex(energies @ np.cos(angles), energies @ np.sin(angles))
    hour = float(np.angle(centre)) * 12 / np.pi % 24
    if abs(centre) > energies.sum() / 2 and abs(hour - 12.5) > 3.5:
        log.note(
            f"the sun is highest near {round(hour) % 24:02}:00 on the scenario's clock. "
            f"Check {log.key('timezone')} and {log.key('file_start')}"
        )


def warn_of_other_place(own: Location, site: Location, log: FileLog) -> None:
    """Warn of a file that is for somewhere else, as one is if a longitude has lost its sign."""
    (north, east), (site_north, site_east) = np.radians(own), np.radians(site)
    cosine = np.sin(north) * np.sin(site_north) + np.cos(north) * np.cos(site_north) * np.cos(
        east - site_east
    )
    if (km := _EARTH_RADIUS_KM * np.arccos(np.clip(cosine, -1, 1))) > _NEAR_KM:
        log.note(f"the file is for {own.latitude:g}, {own.longitude:g}, which is {km:,.0f} km from the site")
