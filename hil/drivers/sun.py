"""How high the sun is, which tells an inverter that sleeps from one that has failed."""

import math
import time
from typing import Protocol

_MINUTES_A_DEGREE = 4


class Coordinates(Protocol):
    """Degrees north and east."""

    @property
    def latitude(self) -> float: ...
    @property
    def longitude(self) -> float: ...


class Sun:
    """The sun over one place, to within a degree."""

    def __init__(self, position: Coordinates) -> None:
        from pvlib import solarposition  # slow to load, so not before it is needed, and never in a cycle

        self._position, self._model = position, solarposition

    def elevation_deg(self, time_s: float) -> float:
        """Above the horizon, at a time in seconds since 1970 UTC."""
        day = time.gmtime(time_s).tm_yday
        minutes = time_s % 86_400 / 60 + self._model.equation_of_time_spencer71(day)
        hour_angle_deg = minutes / _MINUTES_A_DEGREE + self._position.longitude - 180
        zenith = self._model.solar_zenith_analytical(
            math.radians(self._position.latitude),
            math.radians(hour_angle_deg),
            self._model.declination_spencer71(day),
        )
        return 90 - math.degrees(zenith)
