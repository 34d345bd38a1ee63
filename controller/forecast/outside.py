"""A forecast from outside the controller, as the power of the loads and of the renewables."""

from typing import NamedTuple, Protocol

import numpy as np

from controller.forecast.history import History
from controller.forecast.scaling import Scaling
from microgrid.arrays import Floats
from microgrid.site import Site

# Until it can be scaled to the plant, PV is taken to give this share of its rating at 1,000 W/m².
_PERFORMANCE = 0.8
_DAY_S = 86_400


class Told(NamedTuple):
    """Means for each step, with NaN where the source does not know."""

    loads_kw: Floats
    """In all, or a row for each load."""
    renewable_kw: Floats
    irradiance_w_m2: Floats | None = None
    wind_speed_m_s: Floats | None = None


class Source(Protocol):
    """A file, or the true future."""

    def __call__(self, start_s: float, step_s: float, steps: int, known_s: float | None = None) -> Told:
        """What it had to say at `known_s`, which is by default the start."""

    def drain_troubles(self) -> list[str]: ...


class Outside:
    """A source, with its weather scaled to the plant anew each day."""

    def __init__(self, source: Source, site: Site, history: History) -> None:
        self._source, self._history, self._step_s = source, history, history.step_s
        self._pv_kw = sum(unit.rated_kw for unit in site.renewables if unit.kind == "pv")
        self._is_all_pv = self._pv_kw == site.renewable_rated_kw
        self._scaling: tuple[float, Scaling] | None = None

    def __call__(
        self, start_s: float, step_s: float, steps: int, known_s: float
    ) -> tuple[Floats, Floats, bool]:
        """The load, the renewables' power, and whether that is all from the weather. Power wins over weather."""
        loads_kw, renewable_kw, *weather = self._source(start_s, step_s, steps, known_s)
        if all(one is None for one in weather):
            return loads_kw, renewable_kw, False
        irradiance, speed = _filled(weather, steps)
        midnight_s = known_s // _DAY_S * _DAY_S
        scaling = self._scaled_at(midnight_s)
        if scaling.is_fitted:
            worked_kw = scaling.power_kw(irradiance, speed, first=int((start_s - midnight_s) // self._step_s))
        else:
            worked_kw = irradiance / 1000 * (_PERFORMANCE * self._pv_kw if self._is_all_pv else np.nan)
        unknown = np.isnan(renewable_kw)
        return loads_kw, np.where(unknown, worked_kw, renewable_kw), bool(unknown.all())

    def _scaled_at(self, midnight_s: float) -> Scaling:
        if self._scaling is None or self._scaling[0] != midnight_s:
            power_kw = self._history.record(midnight_s)[-1]
            told = self._source(midnight_s - _DAY_S * len(power_kw), self._step_s, power_kw.size, midnight_s)
            weather = _filled([told.irradiance_w_m2, told.wind_speed_m_s], power_kw.size)
            self._scaling = midnight_s, Scaling(power_kw, *(one.reshape(power_kw.shape) for one in weather))
        return self._scaling[1]


def _filled(weather: list[Floats | None], steps: int) -> list[Floats]:
    return [np.full(steps, np.nan) if one is None else one for one in weather]
