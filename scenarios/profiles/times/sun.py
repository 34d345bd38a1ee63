"""The sun's position, and the shift in time that fits a series of sunlight to it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.stamps import DAY_S, to_calendar
from scenarios.profiles.profile import Floats, Steps, runs
from scenarios.profiles.source import Location

LONGEST_STEP_S = 3 * 3600
"""Rows longer than this do not show where in a day the light falls."""

_GRID_S = 300
_MOST_DAYS = 730
_DIM = 0.03  # the share of the peak at which light counts for half
_LEAST_LIKENESS = 0.9
_DAYS_FOR_A_MONTH, _DAYS_TO_BE_SURE = 10, 60
_CLEARLY_WORSE = 1.5


@dataclass(frozen=True)
class Lateness:
    """How long after the sun the light in a file comes: over all, and in each (year, month) that shows it."""

    minutes: float
    is_sure: bool
    """False where a few days fit nearly as well with no shift, as cloud at one dawn can make them."""
    minutes_by_month: dict[tuple[int, int], float]


def equation_of_time_s(times_s: Floats) -> Floats:
    """Give how far a sundial is ahead of the mean time of its longitude."""
    from pvlib.solarposition import equation_of_time_spencer71

    return np.asarray(60 * equation_of_time_spencer71(_day_of_year(times_s)))


def _day_of_year(times_s: Floats) -> Floats:
    return np.asarray(times_s / DAY_S % 365.2425 + 0.5)


def _hour_angle(times_s: Floats, position: Location) -> Floats:
    solar_s = times_s + equation_of_time_s(times_s) + position.longitude / 360 * DAY_S
    return np.asarray(2 * np.pi * (solar_s % DAY_S / DAY_S - 0.5))


def sun_height(times_s: Floats, position: Location) -> Floats:
    """Give the sine of the sun's elevation, to a fraction of a degree."""
    from pvlib.solarposition import declination_spencer71, solar_zenith_analytical

    hour_angle = _hour_angle(times_s, position)
    declination = declination_spencer71(_day_of_year(times_s))
    return np.asarray(np.cos(solar_zenith_analytical(np.radians(position.latitude), hour_angle, declination)))


def find_lateness(steps: Steps, position: Location, *, instants: bool = False) -> Lateness | None:
    """Find the shift that best fits the series to the sun, or None if it is too short or not like sunlight.

    Afternoon cloud, or an array that faces west, moves the peak and the centre of the day by an hour or more, but
    hardly moves dawn and dusk. So all but the dimmest light is counted alike.
    """
    rows = _rows_to_fit(steps, position)
    if rows is None:
        return None
    starts_s, ends_s, values = rows
    if instants and np.median(steps.lengths_s) > 900:
        starts_s, ends_s = (starts_s + ends_s - _GRID_S) / 2, (starts_s + ends_s + _GRID_S) / 2
    grid_s = np.arange(starts_s[0] - DAY_S, ends_s[-1] + DAY_S, _GRID_S)
    clear = np.maximum(sun_height(grid_s[1:] - _GRID_S / 2, position), 0)
    integral = np.append(0, np.cumsum(clear)) * _GRID_S
    seen = _lit(values)

    def expected(late_s: float) -> Floats:
        totals = np.interp(ends_s - late_s, grid_s, integral) - np.interp(starts_s - late_s, grid_s, integral)
        return _lit((np.maximum(totals, 0) / (ends_s - starts_s)) ** 1.2)  # low sun shines through more air

    rough_s = min(np.arange(-12, 12) * 3600.0, key=lambda late_s: np.sum((seen - expected(late_s)) ** 2))
    shifts_s = rough_s + np.arange(-90, 91, 3) * 60.0
    errors = np.array([(seen - expected(late_s)) ** 2 for late_s in shifts_s])
    best_s = float(shifts_s[errors.sum(axis=1).argmin()])
    fitted = expected(best_s)
    # Under the midnight sun there is no dusk to go by.
    if min(np.ptp(seen), np.ptp(fitted)) < 0.7 or np.corrcoef(seen, fitted)[0, 1] < _LEAST_LIKENESS:
        return None

    years, months, _ = to_calendar(starts_s)
    by_month = {}
    for key in np.unique(years * 12 + months - 1).tolist():
        within = years * 12 + months - 1 == key
        if _days(starts_s[within]) >= _DAYS_FOR_A_MONTH and np.ptp(fitted[within]) > 0.9:
            by_month[key // 12, key % 12 + 1] = float(shifts_s[errors[:, within].sum(axis=1).argmin()]) / 60
    unshifted, least = (np.sum((seen - each) ** 2) for each in (expected(0), fitted))
    is_sure = _days(starts_s) >= _DAYS_TO_BE_SURE or bool(unshifted > _CLEARLY_WORSE * least)
    if _days(starts_s) < _DAYS_FOR_A_MONTH and abs(best_s) < 2700:  # then the centre of the day must agree
        angles = _hour_angle((starts_s + ends_s) / 2, position)
        is_sure &= bool(np.angle(values @ np.exp(1j * angles)) / (2 * np.pi) * DAY_S * np.sign(best_s) > 900)
    return Lateness(minutes=best_s / 60, is_sure=is_sure, minutes_by_month=by_month)


def _days(times_s: Floats) -> int:
    return len(np.unique((times_s - times_s[0]) // DAY_S))


def _lit(values: Floats) -> Floats:
    """Scale light from 0 at night to nearly 1 in any daylight."""
    dim = _DIM * float(np.quantile(values, 0.99)) or 1.0
    return np.asarray(values / (values + dim))


def _rows_to_fit(steps: Steps, position: Location) -> tuple[Floats, Floats, Floats] | None:
    """Give the start, end and value of each known row, in quarter hours at least, on enough days and no more."""
    edges_s, values = steps.edges_s, steps.values
    if edges_s[-1] - edges_s[0] < 0.8 * DAY_S:
        return None
    known = ~np.isnan(values)
    # An inverter that sleeps by night writes nothing then, and no zeros.
    sleeps = steps.gap_s > np.ptp(edges_s) / 4 and np.mean(values[known] <= 0) < 0.2
    if sleeps:
        gaps = runs(~known)
        is_night = np.abs(np.diff(edges_s[gaps]).ravel() - DAY_S / 2) < 10 * 3600
        known[np.flatnonzero(~known)[np.repeat(is_night, np.diff(gaps).ravel())]] = True
    step_s = max(float(np.median(steps.lengths_s)), 900)
    if sleeps or np.median(steps.lengths_s) < 600:
        edges_s = np.arange(edges_s[0], edges_s[-1], step_s)
        totals, known_s = (
            np.diff(np.interp(edges_s, steps.edges_s, np.append(0, np.cumsum(each * steps.lengths_s))))
            for each in (np.nan_to_num(values), known)
        )
        values = np.where(known_s > step_s - 1, totals / step_s, np.nan)
    day = (edges_s[:-1] + position.longitude / 360 * DAY_S) // DAY_S
    usable = ~np.isnan(values) & (np.diff(edges_s) <= LONGEST_STEP_S)
    # A day of no light at all is a plant that was off, and not a long night.
    days = np.unique(day[usable & (values > 0)])
    usable &= np.isin(day, days[:: len(days) // _MOST_DAYS + 1])
    if usable.sum() < 6:
        return None
    return edges_s[:-1][usable], edges_s[1:][usable], np.maximum(values[usable], 0)


def zero_at_night(steps: Steps, position: Location) -> Steps:
    """Set to zero those parts of the gaps in which the sun is down."""
    if not np.isnan(steps.values).any():
        return steps
    grid_s = np.arange(steps.edges_s[0] // _GRID_S + 1, steps.edges_s[-1] / _GRID_S) * _GRID_S
    turns_s = grid_s[1:][np.diff(_is_night(grid_s, position))]
    edges_s = np.union1d(steps.edges_s, turns_s[np.isnan(steps.at(turns_s))])
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    values = steps.at(middles_s)
    gaps = np.flatnonzero(np.isnan(values))
    values[gaps[_is_night(middles_s[gaps], position)]] = 0
    return Steps(edges_s, values)


def _is_night(times_s: Floats, position: Location) -> NDArray[np.bool_]:
    return sun_height(times_s, position) < 0
