"""Tests what the weather offers behind a limit, by lifting the limit into room made in the battery."""

import math

from controller.estimation.estimator import Estimate
from microgrid.site import SOC_RESOLUTION, Site

_EVERY_S = 600.0
# An inverter takes a few seconds to ramp, and a test says something of the sky for a minute or two.
_LIFT_S, _HOLDS_S = 10.0, 90.0
_MOST_ROOM = 0.1


class SunTest:
    """While the answer matters, the battery is held just short of full, and now and then allowed to fill."""

    def __init__(self, site: Site, tick_s: float) -> None:
        self._battery = site.battery
        self._lift_s, self._holds_s = max(_LIFT_S, tick_s), max(_HOLDS_S, 1.5 * tick_s)
        self._began_s = -math.inf

    def is_fresh(self, now_s: float) -> bool:
        """Whether a test has just ended, so that the estimate can be relied on."""
        return -1e-3 <= now_s - self._began_s - self._lift_s < self._holds_s

    def room(self, estimate: Estimate, prove_kw: float, *, decision_due: bool) -> float:
        """The SOC to keep free in this tick, to show `prove_kw` more than is being delivered. 0 lifts the limit."""
        battery, now_s = self._battery, estimate.time_s
        if now_s < self._began_s + self._lift_s - 1e-3:
            return 0.0
        test_kwh = min(1.05 * prove_kw, estimate.charge_limit_kw) * self._lift_s / 3600
        room = min(test_kwh / battery.capacity_kwh, _MOST_ROOM * (battery.soc_max - battery.soc_min))
        has_room = estimate.soc.high <= battery.soc_max - room + 2 * SOC_RESOLUTION
        if decision_due and has_room and now_s >= self._began_s + _EVERY_S:
            self._began_s = now_s
            return 0.0
        return room
