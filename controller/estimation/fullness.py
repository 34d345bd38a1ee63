"""Finds the SOC at which the battery takes no more charge, where that is short of what its reading promises."""

import math
from dataclasses import dataclass

from controller import tuning
from controller.tuning import TRICKLE_SHARE
from microgrid.signals import Command, Measurement
from microgrid.units import Battery


@dataclass(slots=True)
class FullnessEstimator:
    """A battery that takes no more is full, whatever its SOC reads. That is forgotten if it then goes higher."""

    full_soc: float = math.inf
    found_s: float = -math.inf
    refusing_s: float = math.inf

    def update(self, battery: Battery, now: Measurement, last: Command, soc: float) -> None:
        """Take a reading, and the command that was in force."""
        trickle_kw, refused_s = TRICKLE_SHARE * battery.model.charge_kw, 0.0
        if last.battery_kw >= -trickle_kw or (now.battery_kw or 0.0) < TRICKLE_SHARE * last.battery_kw:
            self.refusing_s = math.inf
        elif _refuses(now, last, trickle_kw):
            self.refusing_s = min(self.refusing_s, now.time_s)
            refused_s = now.time_s - self.refusing_s
        says_so = now.charge_limit_kw is not None and now.charge_limit_kw < trickle_kw
        if (says_so or refused_s >= tuning.REFUSAL_S) and now.battery_available is not False:
            lowest = battery.soc_min + tuning.MIN_FULL_SHARE * (battery.soc_max - battery.soc_min)
            if lowest < soc < battery.soc_max:
                self.full_soc, self.found_s = soc, now.time_s
        elif soc > self.full_soc + tuning.FULL_PASSED_SOC or now.time_s - self.found_s > tuning.FULL_MEMORY_S:
            self.full_soc = math.inf


def _refuses(now: Measurement, last: Command, trickle_kw: float) -> bool:
    """Whether it idles, and the gensets have had to ease off. If they have not, the load took its charge."""
    if now.battery_kw is None or now.genset_kw is None or not now.genset_running:
        return False
    return now.battery_kw < trickle_kw and now.genset_kw < last.genset_kw + last.battery_kw / 2
