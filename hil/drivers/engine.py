"""A genset's state, and above all whether it is on the bus."""

import math
from typing import NamedTuple

from hil.drivers.timing import Timing
from hil.maps.schema import Section
from hil.maps.values import PointValues

REAL_POWER = 0.02
"""A genset that gives this share of its rating is on the bus, whatever else it says."""


class Engine(NamedTuple):
    """A genset's state at one reading. None is what cannot be told."""

    on_bus: bool | None = None
    starting: bool | None = None
    stopping: bool = False
    fault: bool = False
    local: bool = False
    unproven: bool = False
    """It is told to run and may be on the bus, which only a load could show."""


class EngineWatch:
    """Work out a genset's state from its readings.

    On the bus means a closed breaker or real power. An engine at speed may be neither.
    """

    def __init__(self, timing: Timing, rated_kw: float) -> None:
        self._timing, self._rated_kw = timing, rated_kw
        self._power_alone_s = -math.inf
        self.told_to_run: bool | None = None

    def update(self, values: PointValues, section: Section, power_kw: float | None, time_s: float) -> Engine:
        """The state that a fresh reading shows."""
        closed = values.test(section.running) if section.running else None
        at_speed = values.test(section.at_speed) if section.at_speed else None
        starting = values.test(section.starting) if section.starting else None
        stopping, fault = bool(values.test(section.stopping)), bool(values.test(section.fault))
        loaded = power_kw is not None and power_kw > REAL_POWER * self._rated_kw
        doubtful = not closed and (bool(at_speed) if section.at_speed else not section.running)
        doubtful = doubtful and not (starting or stopping or fault or self.told_to_run is False)
        # Where only its power has shown it, a genset that idles for a moment has not left the bus.
        if loaded and not closed:
            self._power_alone_s = time_s
        elif not doubtful:
            self._power_alone_s = -math.inf
        on_bus = bool(closed) or loaded or time_s - self._power_alone_s <= self._timing.hold_s
        # Nothing is known of an idle genset if its map leans on `running` alone, and that has no value.
        by_power = power_kw is not None and bool(section.at_speed or not section.running)
        return Engine(
            on_bus=on_bus if on_bus or closed is False or at_speed is False or by_power else None,
            starting=True if at_speed and self.told_to_run and not stopping else starting,
            stopping=stopping,
            fault=fault,
            local=values.test(section.local) is not False,
            unproven=doubtful and not loaded and bool(self.told_to_run),
        )
