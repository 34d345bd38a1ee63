"""The SOC between the steps of a coarse register."""

from microgrid.battery import BatteryModel, soc_after
from microgrid.signals import Measurement
from microgrid.step import clip

_COARSE_STEP = 0.005


class FineSoc:
    """Interpolate a coarse SOC by counting the battery's power from step to step.

    Many batteries give whole percents, and a controller that steers by those hunts at each limit. The result never
    leaves the half step around the reading.
    """

    def __init__(self, model: BatteryModel) -> None:
        self._model = model
        self._last: Measurement | None = None

    def refine(self, now: Measurement, step: float) -> Measurement:
        """Return the measurement with a finer SOC. `step` is the least change that the SOC's register can show."""
        if step < _COARSE_STEP:
            self._last = None
            return now
        last, now = self._last, now._replace(coarse_soc=now.soc)
        if last and last.soc is not None and now.soc is not None and now.battery_kw is not None:
            counted = soc_after(
                self._model, last.soc, now.battery_kw, max(now.time_s - last.time_s, 0) / 3600
            )
            now = now._replace(
                soc=round(clip(counted, max(now.soc - step / 2, 0), min(now.soc + step / 2, 1)), 6)
            )
        self._last = now
        return now
