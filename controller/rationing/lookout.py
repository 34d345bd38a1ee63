"""When to look ahead, and what a look begins from. The ration and the endurance each take their own looks."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from controller import tuning
from controller.context import Context
from controller.estimation.estimator import Estimate
from controller.estimation.tank import FuelRange
from controller.forecast.forecaster import Forecast, Forecaster
from controller.planning.problem import whole_steps
from controller.rationing.budget import Budget, Curves, Output, Stock
from controller.rationing.outlook import MAX_HOURS, Outlook, ProtectedSteps
from controller.reserve import FirmPower, Margins
from controller.settings import DEFAULT_PROTECT_HOURS, ControllerSettings
from microgrid.fleet import Commitment
from microgrid.site import Site

_OUTPUTS: dict[str, Output] = {"load-following": "load", "cycle-charging": "full"}


@dataclass(slots=True)
class Premises:
    """What a look takes as given. A change in any of it calls for a new one."""

    genset_ok: bool
    battery_ok: bool
    available: Commitment
    grid: bool
    relief_s: float | None
    renewables_lost: tuple[int, ...] = ()


@dataclass(slots=True)
class LookTrigger:
    """Notices when the site has changed since the last look. A unit that flickers has not."""

    available: Commitment
    genset_s: float = -math.inf
    """This and `battery_s` are when each was last available."""
    battery_s: float = -math.inf
    premises: Premises | None = None
    looked_s: float = -math.inf
    demand_kw: float = 0.0
    fuel: FuelRange | None = None

    def update(
        self, estimate: Estimate, genset_lost: bool, relief_s: float | None, renewables_lost: tuple[int, ...]
    ) -> Premises:
        """Take one tick, and return the premises of a look taken now."""
        now_s = estimate.time_s
        if not genset_lost:
            self.genset_s = now_s
        if estimate.battery_ok:
            self.battery_s = now_s
        if estimate.genset_ok:
            self.available = estimate.gensets_ok
        genset_ok = now_s - self.genset_s < tuning.UNIT_LOST_S
        battery_ok = now_s - self.battery_s < tuning.UNIT_LOST_S
        return Premises(genset_ok, battery_ok, self.available, estimate.grid, relief_s, renewables_lost)

    def has_changed(self, estimate: Estimate, premises: Premises) -> bool:
        """Whether to look again. Only the loss of a unit, or of much of the fuel, is heeded within a minute."""
        fuel, before = estimate.fuel, self.fuel
        if premises != self.premises or (fuel is None) != (before is None):
            return True
        moved = abs(estimate.demand_kw - self.demand_kw) > tuning.CHANGE_SHARE * self.demand_kw
        if fuel and before:
            lost_litres = max(before.likely - (fuel.burnt - before.burnt), 0.0) - fuel.likely
            if lost_litres > tuning.CHANGE_SHARE * before.likely:
                return True
            moved |= abs(lost_litres) > tuning.FUEL_CHANGE_SHARE * before.likely or self.is_refuelled(
                estimate
            )
        return moved and estimate.time_s - self.looked_s >= tuning.MIN_LOOK_INTERVAL_S

    def is_refuelled(self, estimate: Estimate) -> bool:
        fuel, before = estimate.fuel, self.fuel
        return bool(fuel and before and fuel.low > before.low * (1 + tuning.CHANGE_SHARE) + 1e-9)

    def looked(self, estimate: Estimate, premises: Premises) -> None:
        self.premises, self.looked_s = premises, estimate.time_s
        self.demand_kw, self.fuel = estimate.demand_kw, estimate.fuel


class Look(NamedTuple):
    """All that an `Outlook` is worked out from, as plain data."""

    premises: Premises
    stock: Stock
    critical_kw: float
    expected: Forecast
    poor: Forecast
    steps: int
    protection: ProtectedSteps | None
    output: Output
    sure_share: float = 1.0
    """Of the fuel: what is there by every account, and however thirsty the gensets may be."""
    saving: bool = False


class Lookout:
    """Takes looks ahead, in steps of `step_s`. It remembers nothing."""

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        context: Context,
        forecaster: Forecaster,
        margins: Margins,
    ) -> None:
        self._site, self._settings, self._until_s = site, settings, context.until_s
        self.forecaster, self._margins = forecaster, margins
        self.firm = FirmPower(site, settings, margins)
        self.group = math.ceil(tuning.MIN_LOOK_STEP_S / context.step_s)
        """How many of a plan's steps make one of these."""
        self.step_s = context.step_s * self.group
        self._curves = cache(lambda available: Curves(site.battery, site.fleet, available))

    def window_hours(self, now_s: float, relief_s: float | None) -> float:
        """How far ahead trouble matters: to the relief, or else for as long as loads are protected."""
        if relief_s is not None and relief_s > now_s:
            return min((min(relief_s, self._until_s) - now_s) / 3600, MAX_HOURS)
        return min(self._settings.protect_hours or DEFAULT_PROTECT_HOURS, (self._until_s - now_s) / 3600)

    def look(self, estimate: Estimate, premises: Premises, *, saving: bool, far: bool) -> Look | None:
        """A look as `far` as the endurance reaches, or else as the ration and the plans need.

        None means that the gensets alone could carry any likely load for all that time.
        """
        site, settings, now_s, hours = self._site, self._settings, estimate.time_s, self.step_s / 3600
        battery, genset = site.battery, self._curves(premises.available).genset
        stored_kwh = (min(estimate.soc.low, battery.soc_max) - battery.soc_min) * battery.capacity_kwh
        fuel_litres, sure_share = math.inf, 1.0
        if fuel := estimate.fuel:
            fuel_litres, sure_share = fuel.likely, min(fuel.low / fuel.likely, 1.0) if fuel.likely else 1.0
        stock = Stock(stored_kwh if premises.battery_ok else 0.0, fuel_litres if premises.genset_ok else 0.0)
        ahead_hours = MAX_HOURS if far else self.window_hours(now_s, premises.relief_s) + tuning.STAY_ON_HOURS
        ample_litres = tuning.AMPLE_FUEL_FACTOR * genset.rated_litres_per_hour * ahead_hours
        if sure_share * stock.fuel_litres > ample_litres:
            peak_kw = max(estimate.demand_kw, self.forecaster.history.peak_load_kw)
            if peak_kw * tuning.AMPLE_POWER_FACTOR < genset.rated_kw:
                return None
        protection = self._protection(now_s, premises.relief_s) if settings.rations(site) else None
        plan_hours = max(0.0 if settings.method in _OUTPUTS else settings.horizon_hours, tuning.STAY_ON_HOURS)
        steps = whole_steps(MAX_HOURS if far else plan_hours, hours) + whole_steps(
            tuning.STAY_ON_HOURS, hours
        )
        reach = max(steps, int(protection.ends(steps + 1).max()) if protection else 0)
        losses = 1 + estimate.loss_kw / estimate.demand_kw if estimate.demand_kw else 1.0
        expected, poor = (
            Forecast(
                loads_kw.reshape(len(loads_kw), -1, self.group).mean(axis=-1) * losses,
                sun_kw.reshape(-1, self.group).mean(axis=-1),
            )
            for loads_kw, sun_kw in self.forecaster.predict_range(estimate, self.group * (reach + 1))[:2]
        )
        critical_kw = (
            sum(estimate.loads_kw[index] for index in site.critical) if stock.fuel_litres > 0 else 0.0
        )
        output = "best" if saving else _OUTPUTS.get(settings.method, "best")
        return Look(
            premises, stock, critical_kw, expected, poor, steps, protection, output, sure_share, saving
        )

    def outlook(self, look: Look) -> Outlook:
        """What follows from a look."""
        budget = self.budget(look.premises.available, self.step_s, look.premises.battery_ok, look.critical_kw)
        return Outlook(
            self._site,
            budget,
            look.stock,
            expected=look.expected,
            poor=look.poor,
            steps=look.steps,
            protection=look.protection,
            output=look.output,
            saving=look.saving,
            sure_share=look.sure_share,
        )

    def budget(
        self, available: Commitment, step_s: float, battery_ok: bool = True, critical_kw: float = 0.0
    ) -> Budget:
        """The model of energy with these gensets, keeping a reserve for `critical_kw`."""
        curves, reserve_kwh = self._curves(available), critical_kw * self._settings.reserve_minutes / 60
        return Budget(
            curves,
            step_s / 3600,
            battery_ok=battery_ok,
            reserve_kwh=reserve_kwh,
            margins=self._margins,
            firm=self.firm,
        )

    def _protection(self, now_s: float, relief_s: float | None) -> ProtectedSteps:
        rolling = whole_steps(3600 * (self._settings.protect_hours or DEFAULT_PROTECT_HOURS), self.step_s)
        if relief_s is not None and relief_s > now_s:
            ahead_s = min(min(self._until_s, relief_s) - now_s, 3600 * MAX_HOURS)
            return ProtectedSteps(rolling, whole_steps(ahead_s, self.step_s), until_relief=True)
        if self._until_s == math.inf:
            return ProtectedSteps(rolling)
        return ProtectedSteps(rolling, whole_steps(self._until_s - now_s, self.step_s))
