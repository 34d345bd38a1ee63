"""PV, from its power, from irradiance or from a modelled sky."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from microgrid.table import added, one_of
from scenarios.profiles import Location
from scenarios.renewables.array import AIR_C, Array
from scenarios.renewables.base import RenewableTable
from scenarios.renewables.sky import ModelledSun, Sky
from scenarios.sources import Series
from scenarios.span import Time

_SILICON_PER_C = -0.0037
_AirTemperature = Annotated[
    Annotated[float, Field(ge=-70, le=60)] | str,
    Field(union_mode="left_to_right"),  # so that "27" is a number
    one_of("a temperature from -70 to 60 °C, or a column's name"),
]


class PvTable(RenewableTable):
    """`[pv]`, or `kind = "pv"`. The rating and the performance ratio turn irradiance into power.

    With a tilt and an azimuth, the array's angle and temperature are modelled too.
    """

    sources = ("file", "kw", "sky")
    kind: Literal["pv"] = added("pv")
    sky: Sky | None = None
    performance_ratio: float = Field(0.85, gt=0, le=1.5)
    tilt: float | None = added(None, ge=0, le=90)
    azimuth: float | None = added(None, ge=0, le=360)
    temperature_coefficient: float = added(_SILICON_PER_C, ge=-0.01, le=0)
    air_temperature_c: _AirTemperature | None = added(None)

    @model_validator(mode="after")
    def _check_the_array(self) -> Self:
        if (self.tilt is None) != (self.azimuth is None):
            raise ValueError(
                "give tilt and azimuth together, in degrees: tilt from the horizontal, and azimuth clockwise from "
                "north, so that 180 faces south"
            )
        if self.tilt is None and (
            self.air_temperature_c is not None or self.temperature_coefficient != _SILICON_PER_C
        ):
            raise ValueError("temperature is modelled only with the array's angle: add tilt and azimuth")
        if self.sky and isinstance(self.air_temperature_c, str):
            raise ValueError("a modelled sky has no columns: set air_temperature_c to a number")
        return self

    def array_at(self, position: Location) -> Array | None:
        """The array to model, if its angle is given."""
        if self.tilt is None or self.azimuth is None:
            return None
        return Array(position, self.tilt, self.azimuth, self.temperature_coefficient)

    def open(self, key: str, time: Time, site: Location | None = None) -> Series:
        if self.sky is not None:
            series, is_irradiance = self._under_the_sky(key, self.sky), True
        elif self.file is not None and self.tilt is not None:
            from scenarios.renewables.weather_file import open_array

            series, is_irradiance = open_array(self, key, time, site)
        else:
            series, is_irradiance = self.open_source(key, time, "pv", self.rated_kw, site)
        if self.tilt is not None and not is_irradiance:
            series.notes.append(
                f"{key}.tilt and {key}.azimuth are not used, since the source is power already."
            )
        kw_per_value = self.rated_kw * self.performance_ratio / 1000 if is_irradiance else 1.0
        return replace(series, factor=series.factor * kw_per_value, top_kw=self.rated_kw)

    def _under_the_sky(self, key: str, sky: Sky) -> Series:
        array = self.array_at(Location(sky.latitude, sky.longitude))
        air_c = AIR_C if self.air_temperature_c is None else float(self.air_temperature_c)
        series = Series(key, ModelledSun(sky, array, air_c), self.scale)
        if array and self.air_temperature_c is None:
            series.notes.append(
                f"The air is taken to be at {AIR_C:g} °C; if it is not, set {key}.air_temperature_c."
            )
        return series
