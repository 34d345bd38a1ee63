"""A tilted array under the sun, air and wind of a data file."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from microgrid.arrays import Floats
from scenarios.profiles import Location, WeatherColumns, open_log, read_file
from scenarios.renewables.array import AIR_C, WIND_M_S, Weather
from scenarios.sources import Series
from scenarios.span import Time

if TYPE_CHECKING:
    from scenarios.renewables.pv import PvTable


def open_array(table: "PvTable", key: str, time: Time, site: Location | None) -> tuple[Series, bool]:
    """Give W for each kWp, and True. If the file is of power and not of irradiance, give that, and False."""
    reading = read_file(
        table, open_log(table, key, "pv"), start=time.aware_start, rated_kw=table.rated_kw, site=site
    )
    profile = reading.named_profile
    if not profile.is_irradiance:
        return Series(key, profile, notes=list(profile.notes)), False
    others = WeatherColumns(reading, time.aware_start)
    log, variable = others.log, others.variable
    _check(others)
    array = reading.position and table.array_at(reading.position)
    if array is None:
        raise log.error(
            f"{log.key('tilt')} needs the sun's position, and the file does not say where it is for. "
            "Add [place], with latitude and longitude."
        )

    unknown = np.full(len(profile.values), np.nan)
    dni_w_m2, dhi_w_m2 = unknown, unknown
    if variable == "poa_global":
        log.note(
            f"{others.name} is taken to be in the array's plane already, so only temperature is modelled"
        )
    elif variable == "ghi":
        dni_w_m2, dhi_w_m2 = others.irradiance_w_m2("dni"), others.irradiance_w_m2("dhi")
    wind_m_s = others.wind_m_s()
    weather = Weather(
        times_s=others.times_s - reading.sun_shift_s,
        global_w_m2=profile.values,
        dni_w_m2=dni_w_m2,
        dhi_w_m2=dhi_w_m2,
        air_c=_air_c(table.air_temperature_c, others),
        wind_m_s=np.full_like(unknown, WIND_M_S) if wind_m_s is None else wind_m_s,
    )
    modelled = replace(profile, values=array.w_per_kwp(weather, in_plane=variable == "poa_global"))
    notes = [*profile.notes, *(f"{Path(profile.file).name}: {note}" for note in log.notes)]
    return Series(key, modelled, notes=notes), True


def _check(others: WeatherColumns) -> None:
    variable, log = others.variable, others.log
    if variable.startswith(("dni", "dhi", "bhi", "poa")) and variable != "poa_global":
        raise log.error(
            f"{others.name} is only a part of the sunlight. Set {log.key('column')} to the global one."
        )
    if not others.shows_the_day:
        raise log.error(
            f"rows this long do not show where the sun is. Use hourly data, or leave out {log.key('tilt')} and "
            f"{log.key('azimuth')}."
        )


def _air_c(given: float | str | None, others: WeatherColumns) -> Floats:
    log = others.log
    if isinstance(given, float):
        return np.full(len(others.times_s), given)
    if (air_c := others.air_c(given)) is not None:
        return air_c
    log.note(
        f"the air is taken to be at {AIR_C:g} °C; if it is not, set {log.key('air_temperature_c')} to a number or "
        "to a column's name"
    )
    return np.full(len(others.times_s), AIR_C)
