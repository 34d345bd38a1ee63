"""A tilted array under the sun, air and wind of a data file."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from microgrid.arrays import Floats
from scenarios.profiles import (
    LONGEST_STEP_S,
    Coordinates,
    FileLog,
    FileReading,
    OtherColumns,
    find_variable,
    quoted,
    read_file,
    variable_of,
)
from scenarios.renewables.array import AIR_C, WIND_M_S, Weather
from scenarios.sources import Series
from scenarios.span import Time

if TYPE_CHECKING:
    from scenarios.renewables.pv import PvTable


def open_array(table: "PvTable", key: str, time: Time, site: Coordinates | None) -> tuple[Series, bool]:
    """Give W for each kWp, and True. If the file is of power and not of irradiance, give that, and False."""
    reading = read_file(
        table, table=key, quantity="pv", start=time.aware_start, rated_kw=table.rated_kw, site=site
    )
    profile = reading.named_profile
    if not profile.is_irradiance:
        return Series(key, profile, notes=list(profile.notes)), False
    others = OtherColumns(reading, table, time.aware_start)
    header, log = reading.layout.header, others.log
    variable = variable_of(name := header.name(reading.column_index))
    _check(reading, name, variable, log)
    array = reading.position and table.array_at(reading.position)
    if array is None:
        raise log.error(
            f"{log.key('tilt')} needs the sun's position, and the file does not say where it is for. "
            "Add [place], with latitude and longitude."
        )

    unknown = np.full(len(profile.values), np.nan)
    dni, dhi, wind = (find_variable(header, each) for each in ("dni", "dhi", "wind_speed"))
    dni_w_m2, dhi_w_m2 = unknown, unknown
    if variable == "poa_global":
        log.note(
            f"{quoted(name)} is taken to be in the array's plane already, so only temperature is modelled"
        )
    elif variable == "ghi" and dni is not None and dhi is not None:
        dni_w_m2, dhi_w_m2 = others.irradiance_w_m2(dni), others.irradiance_w_m2(dhi)
    wind_m_s = None if wind is None else others.wind_m_s(wind)
    weather = Weather(
        times_s=others.times_s - reading.sun_shift_s,
        global_w_m2=profile.values,
        dni_w_m2=dni_w_m2,
        dhi_w_m2=dhi_w_m2,
        air_c=_air_c(table.air_temperature_c, reading, others),
        wind_m_s=np.full_like(unknown, WIND_M_S) if wind_m_s is None else wind_m_s,
    )
    modelled = replace(profile, values=array.w_per_kwp(weather, in_plane=variable == "poa_global"))
    notes = [*profile.notes, *(f"{Path(profile.file).name}: {note}" for note in log.notes)]
    return Series(key, modelled, notes=notes), True


def _check(reading: FileReading, name: str, variable: str, log: FileLog) -> None:
    if variable.startswith(("dni", "dhi", "bhi", "poa")) and variable != "poa_global":
        raise log.error(
            f"{quoted(name)} is only a part of the sunlight. Set {log.key('column')} to the global one."
        )
    if reading.step_s > LONGEST_STEP_S:
        raise log.error(
            f"rows this long do not show where the sun is. Use hourly data, or leave out {log.key('tilt')} and "
            f"{log.key('azimuth')}."
        )


def _air_c(given: float | str | None, reading: FileReading, others: OtherColumns) -> Floats:
    header, log = reading.layout.header, others.log
    if isinstance(given, float):
        return np.full(len(others.times_s), given)
    index = (
        find_variable(header, "temp_air") if given is None else header.find(given, "air_temperature_c", log)
    )
    if index is not None and (air_c := others.air_c(index)) is not None:
        if given is None and reading.stated.format is None:
            name = quoted(header.name(index))
            log.note(f"the air's temperature is from {name}; {log.key('air_temperature_c')} picks another")
        return air_c
    log.note(
        f"the air is taken to be at {AIR_C:g} °C; if it is not, set {log.key('air_temperature_c')} to a number or "
        "to a column's name"
    )
    return np.full(len(others.times_s), AIR_C)
