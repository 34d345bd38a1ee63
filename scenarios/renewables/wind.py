"""Wind turbines, from their power or from the wind's speed."""

from dataclasses import replace
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from microgrid.battery import Points
from microgrid.errors import InputError
from scenarios.profiles import Location
from scenarios.renewables.base import RenewableTable
from scenarios.sources import Series
from scenarios.span import Time

_OPEN_LAND_SHEAR = 1 / 7


class WindTable(RenewableTable):
    """`kind = "wind"`. With a `power_curve` of (m/s, share of the rating), the file's column is the wind's speed."""

    power_curve: Points | None = None
    measured_height_m: float | None = Field(None, gt=0, le=500)
    hub_height_m: float | None = Field(None, gt=0, le=500)

    @model_validator(mode="after")
    def _check_the_curve(self) -> Self:
        if (self.measured_height_m is None) != (self.hub_height_m is None):
            raise ValueError("give measured_height_m and hub_height_m together")
        if self.power_curve is None:
            if self.hub_height_m:
                raise ValueError(
                    "the heights are for a column of wind speed: add power_curve, or remove them"
                )
            return self
        if self.file is None or self.cumulative:
            raise ValueError("power_curve is for a file of wind speed: name a file, with no counter")
        speeds = [speed for speed, _ in self.power_curve]
        if len(speeds) < 2 or speeds[0] < 0 or any(later <= speed for speed, later in pairwise(speeds)):
            raise ValueError(
                "give power_curve two points or more, by rising speed, such as [[3, 0], [12, 1], [25, 1]]"
            )
        if not all(0 <= share <= 1.2 for _, share in self.power_curve):
            raise ValueError("each point of power_curve ends with a share of rated_kw, from 0 to 1 (not kW)")
        return self

    def open(self, key: str, time: Time, site: Location | None = None) -> Series:
        if self.power_curve is None:
            return super().open(key, time, site)
        from scenarios.profiles import WIND_SPEED, read_profile

        speed = read_profile(self, table=key, purpose="wind", quantity=WIND_SPEED, start=time.aware_start)
        if np.nanmax(speed.values) > WIND_SPEED.limits[1]:
            raise InputError(
                f"{self.file}: {key}.column reaches {np.nanmax(speed.values):g} m/s, which no wind does. Name a column "
                f"of speed; if this one is power, remove {key}.power_curve."
            )
        shear = ((self.hub_height_m or 1) / (self.measured_height_m or 1)) ** _OPEN_LAND_SHEAR
        speeds, shares = zip(*self.power_curve, strict=True)
        power = replace(speed, values=np.interp(speed.values * shear, speeds, shares, left=0.0, right=0.0))
        return Series(key, power, self.rated_kw, notes=list(speed.notes))
