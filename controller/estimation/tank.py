"""The fuel in the tank: counted from the gensets' curves, and set right by a gauge whenever that moves."""

from dataclasses import dataclass

from controller import tuning
from microgrid.fuel import litres_per_hour
from microgrid.signals import Measurement
from microgrid.site import Site
from microgrid.step import min_litres


@dataclass(slots=True)
class TankEstimator:
    """Counts down through a gauge that is absent, coarse or stuck.

    A coarse gauge is most exact just as it steps, when the level is halfway between its two readings.
    """

    litres: float | None
    """None while the fuel has no limit and no gauge."""
    litres_per_hour: list[float]
    spent: bool = False
    """Whether it is down to a reserve, so that no genset may run."""
    gauge_litres: float | None = None
    counted_litres: float = 0.0
    """Burnt since the gauge last moved."""
    step_litres: float = 0.0
    """How coarse the gauge seems."""
    told: bool = False
    doubted: bool = False
    """Whether the gauge disagrees with the burn, and is not being believed."""

    def usable_litres(self, site: Site) -> float | None:
        """What may still be burnt."""
        if self.litres is None:
            return None
        return 0.0 if self.spent else max(self.litres - site.tank.reserve_litres, 0.0)

    def tell(self, litres: float) -> None:
        """Take a level from an operator or from a journal's rows. It stands until the gauge moves."""
        self.litres, self.told = litres, True

    def update(self, site: Site, now: Measurement, hours: float, unseen_hours: float) -> None:
        """Take a reading. For `unseen_hours` the gensets went on as they were, as do those that give no reading."""
        rates = self.litres_per_hour
        burnt_litres = sum(rates) * unseen_hours if unseen_hours else 0.0
        for index, running in enumerate(now.gensets_running):
            if running is False:
                rates[index] = 0.0
            elif (power_kw := now.gensets_kw[index]) is not None and (running or power_kw > 0):
                rates[index] = litres_per_hour(site.gensets[index].curve, power_kw if power_kw > 0 else 0.0)
        burnt_litres += sum(rates) * hours
        if self.litres is not None and burnt_litres:
            self.litres = self.litres - burnt_litres if self.litres > burnt_litres else 0.0
        if now.fuel_litres is not None and now.fuel_litres != self.gauge_litres:
            self._follow_gauge(site, now.fuel_litres, burnt_litres)
        else:
            self.counted_litres += burnt_litres
        if reserve_litres := site.tank.reserve_litres:
            run_hours = [
                max(one.min_up_minutes / 60, tuning.MIN_RUN_HOURS) if self.spent else hours
                for one in site.gensets
            ]
            self.spent = (self.litres or 0.0) - reserve_litres <= min(
                map(min_litres, site.gensets, run_hours)
            )

    def _follow_gauge(self, site: Site, gauge_litres: float, burnt_litres: float) -> None:
        before, self.gauge_litres = self.gauge_litres, gauge_litres
        if before is None:
            slack_litres = tuning.GAUGE_SLACK_SHARE * (site.tank.capacity_litres or 0.0) if self.told else 0.0
            if self.litres is None or abs(self.litres - gauge_litres) > slack_litres:
                self.litres = gauge_litres
        elif gauge_litres < before:
            self.step_litres = min(before - gauge_litres, self.counted_litres)
            # It may have stepped as soon as it was last read.
            self.litres = gauge_litres + max(self.step_litres / 2 - burnt_litres, 0.0)
        else:
            self.litres = max(self.litres or 0.0, gauge_litres - self.step_litres / 2)
        self.counted_litres = 0.0
