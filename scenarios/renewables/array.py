"""A fixed PV array's DC power from the weather, by pvlib's models."""

from dataclasses import dataclass, fields, replace

import numpy as np

from microgrid.arrays import Floats
from scenarios.profiles import Location

AIR_C, WIND_M_S = 20.0, 1.0
"""What stands in where the weather has no temperature or no wind. These are pvlib's own defaults."""

_LOWEST_SUN = (
    87.0  # degrees from the zenith. A row that spans sunrise has light, though at its middle the sun is down.
)
_ALBEDO = 0.2
_ROWS_A_CHUNK = 200_000


@dataclass(frozen=True)
class Weather:
    """A value for each moment of `times_s`.

    Where the direct and the diffuse light are NaN, or are far from adding up to the global, they are estimated from
    it (Erbs and others, 1982).
    """

    times_s: Floats
    global_w_m2: Floats
    dni_w_m2: Floats
    dhi_w_m2: Floats
    air_c: Floats
    wind_m_s: Floats

    def rows(self, chosen: np.ndarray) -> "Weather":
        """Keep some of the moments."""
        return replace(self, **{field.name: getattr(self, field.name)[chosen] for field in fields(self)})


@dataclass(frozen=True)
class Array:
    """`tilt` is in degrees from the horizontal, and `azimuth` in degrees clockwise from north."""

    position: Location
    tilt: float
    azimuth: float
    temperature_coefficient: float

    def w_per_kwp(self, weather: Weather, *, in_plane: bool = False) -> Floats:
        """Give DC power for each kW of rating, and NaN where the sunlight is NaN.

        The global irradiance is horizontal, unless it is `in_plane` already. Cells warm as in the Sandia model of
        glass and polymer modules on an open rack (King and others, 2004), and power follows PVWatts (Dobos, 2014).
        """
        from pvlib import pvsystem, temperature

        rack = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"]
        power = weather.global_w_m2 * 0
        lit = np.flatnonzero(weather.global_w_m2 > 0)
        for first in range(0, len(lit), _ROWS_A_CHUNK):
            rows = lit[first : first + _ROWS_A_CHUNK]
            day = weather.rows(rows)
            on_glass, on_cells = (day.global_w_m2,) * 2 if in_plane else self._irradiance_w_m2(day)
            cell_c = temperature.sapm_cell(on_glass, day.air_c, day.wind_m_s, **rack)
            power[rows] = pvsystem.pvwatts_dc(on_cells, cell_c, 1000, self.temperature_coefficient)
        return np.maximum(power, 0)

    def _irradiance_w_m2(self, day: Weather) -> tuple[Floats, Floats]:
        """Give the light on the array's plane (Perez, 1990), and what is left of it after reflection."""
        import pandas as pd
        from pvlib import iam, irradiance, solarposition

        times = pd.to_datetime(day.times_s, unit="s", utc=True)
        sun = solarposition.ephemeris(times, *self.position)
        zenith, azimuth = (
            np.minimum(sun["apparent_zenith"].to_numpy(), _LOWEST_SUN),
            sun["azimuth"].to_numpy(),
        )
        day_of_year = times.dayofyear.to_numpy()
        estimate = irradiance.erbs(day.global_w_m2, zenith, day_of_year, max_zenith=_LOWEST_SUN - 0.1)
        sum_w_m2 = day.dni_w_m2 * np.cos(np.radians(zenith)) + day.dhi_w_m2
        is_known = np.abs(sum_w_m2 - day.global_w_m2) < np.minimum(
            0.2 * day.global_w_m2 + 40, day.global_w_m2
        )
        light = irradiance.get_total_irradiance(
            surface_tilt=self.tilt,
            surface_azimuth=self.azimuth,
            solar_zenith=zenith,
            solar_azimuth=azimuth,
            dni=np.where(is_known, day.dni_w_m2, estimate["dni"]),
            ghi=day.global_w_m2,
            dhi=np.maximum(np.where(is_known, day.dhi_w_m2, estimate["dhi"]), 1e-6),  # Perez divides by it
            dni_extra=irradiance.get_extra_radiation(day_of_year),
            albedo=_ALBEDO,
            model="perez",
        )
        through = iam.physical(irradiance.aoi(self.tilt, self.azimuth, zenith, azimuth))
        return light["poa_global"], light["poa_direct"] * through + light["poa_diffuse"]
