"""Finds the SOC at which the battery takes no more charge, where that is short of what its reading promises."""

import math

from microgrid.signals import Command, Measurement
from microgrid.site import Site

# Under this share of its rating, or of what it was told, a battery is taking nothing.
_TRICKLE = 0.05
_REFUSAL_S = 120.0
_MEMORY_S = 86_400.0


class FullnessEstimator:
    """A battery that takes no more is full, whatever its SOC reads. That is forgotten if it then goes higher."""

    def __init__(self, site: Site) -> None:
        self._battery = site.battery
        self.soc_top = site.battery.soc_max
        self._found_s, self._refusing_s = -math.inf, math.inf

    def update(self, now: Measurement, last: Command, soc: float) -> None:
        """Take a reading, and the command that was in force."""
        battery, trickle_kw = self._battery, _TRICKLE * self._battery.rated_kw
        refused_s = 0.0
        if last.battery_kw >= -trickle_kw or (now.battery_kw or 0.0) < _TRICKLE * last.battery_kw:
            self._refusing_s = math.inf
        elif self._refuses(now, last):
            self._refusing_s = min(self._refusing_s, now.time_s)
            refused_s = now.time_s - self._refusing_s
        says_so = now.charge_limit_kw is not None and now.charge_limit_kw < trickle_kw
        if (says_so or refused_s >= _REFUSAL_S) and now.battery_available is not False:
            # Near empty, it is cold or at fault.
            if 0.75 * battery.soc_min + 0.25 * battery.soc_max < soc < battery.soc_max:
                self.soc_top, self._found_s = soc, now.time_s
        elif soc > self.soc_top + 0.01 or now.time_s - self._found_s > _MEMORY_S:
            self.soc_top = battery.soc_max

    def _refuses(self, now: Measurement, last: Command) -> bool:
        """Whether it idles, and the gensets have had to ease off. If they have not, the load took its charge."""
        if now.battery_kw is None or now.genset_kw is None or not now.genset_running:
            return False
        idles = now.battery_kw < _TRICKLE * self._battery.rated_kw
        return idles and now.genset_kw < last.genset_kw + last.battery_kw / 2
