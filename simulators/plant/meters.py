"""The simulated site's meters."""

import math
from functools import lru_cache, partial

from microgrid.balance import Flows, PlantState
from microgrid.signals import Measurement
from microgrid.site import Site
from microgrid.step import clip
from simulators.plant.inputs import Conditions


class Meters:
    """What a controller can see: the instant before it acts, to the resolution of a register.

    Besides the meter of the whole load, each named load that varies has its own.
    """

    def __init__(self, site: Site) -> None:
        # Rounding to decimals is slow, and most powers are the same from one tick to the next.
        self._round = lru_cache(64)(partial(round, ndigits=-round(math.log10(site.resolution_kw))))
        self._metered = [site.has_meter(load) for load in site.loads]
        self._any_metered = any(self._metered)
        self._unmetered = Measurement.blank(site, 0).loads_kw
        self._tank, self._has_battery = site.tank, site.has_battery
        self._soc: float | None = None

    def read(self, time_s: float, now: Conditions, state: PlantState, flows: Flows) -> Measurement:
        """Read a plant in this state. `flows` are those that the last command gives in it."""
        battery, rounded = state.battery, self._round
        if self._has_battery and (self._soc is None or not now.soc_frozen):
            self._soc = _rounded(1e4, clip(battery.soc + now.soc_bias, 0.0, 1.0))
        loads_kw = self._unmetered
        if self._any_metered:
            each = zip(self._metered, flows.loads_kw, flows.loads_unserved_kw, strict=True)
            loads_kw = tuple(rounded(kw - lost_kw) if metered else None for metered, kw, lost_kw in each)
        load_kw = rounded(sum(flows.loads_kw) - sum(flows.loads_unserved_kw))
        running, available = (
            tuple(map(bool, flows.gensets_on)),
            tuple([one.available for one in state.gensets]),
        )
        return Measurement(
            time_s, load_kw, loads_kw, tuple(map(rounded, flows.renewables_kw)),
            tuple(map(rounded, flows.gensets_kw)), running, available,
            rounded(flows.battery_kw), self._soc, battery.available,
            rounded(battery.max_charge_kw), rounded(battery.max_discharge_kw),
            self._gauge_litres(state.fuel_litres), now.grid_present,
        )  # fmt: skip

    def _gauge_litres(self, litres: float | None) -> float | None:
        if litres is None or self._tank.gauge_steps == 0:
            return None
        step_litres = self._tank.gauge_steps and self._tank.gauge_step_litres
        return round(litres / step_litres) * step_litres if step_litres else _rounded(10.0, litres)


def _rounded(scale: float, value: float) -> float:
    """Return what `round` gives for as many decimals as `scale` has zeros. That is slow, and needed only near a tie."""
    scaled = value * scale
    whole = math.floor(scaled + 0.5)
    return whole / scale if -0.499 < scaled - whole < 0.499 else round(value, round(math.log10(scale)))
