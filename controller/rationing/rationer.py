"""Keeps the ration and the endurance up to date as the site runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.estimation.estimator import Estimate
from controller.forecast.forecaster import Forecast, Forecaster
from controller.planning.evaluate import Schedule
from controller.planning.problem import whole_steps
from controller.planning.rules.rule import Rule
from controller.rationing.budget import Budget, Curves, Output, Stock
from controller.rationing.outlook import MOST_HOURS, Endurance, Outlook, Protection
from controller.rationing.projection import STAY_HOURS, Walk
from controller.settings import DEFAULT_PROTECT_HOURS, ControllerSettings
from microgrid.arrays import Floats
from microgrid.balance import clip
from microgrid.site import Site

_LEAST_STEP_S = 900.0
# A unit that is lost for less than this is a flicker.
_LOST_S = 30.0
# A change of the demand or of the fuel by this share calls for a new look, at most this often.
_CHANGE, _SOONEST_S = 0.2, 60.0
# The endurance is worked out again after these shares of the first priority's and of any other's, within these times.
_ENDURANCE_SHARES, _ENDURANCE_S = (0.05, 0.3), (300.0, 3 * 3600.0)
# So that clouds cannot flick a rationed load, it stays off this long unless the site changes.
_REST_S = 3600.0
# While fuel is short, a plan may burn this much more than the budget.
_ALLOWANCE = 1.05
_OUTPUTS: dict[str, Output] = {"load-following": "load", "cycle-charging": "full"}


class Ration(NamedTuple):
    """What is held back, until the next look."""

    shed: tuple[float, ...]
    """The share of each load that is off to protect those above it."""
    why: str = ""
    thrift: Rule | None = None
    """While fuel is short: the rule that makes it go furthest."""


class Rationer:
    """Looks ahead each quarter of an hour or step, and whenever the site changes.

    `until_s` is the end of a simulated span. With `foresee`, it also keeps `endurance`.
    """

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        *,
        step_s: float,
        tick_s: float,
        until_s: float,
        foresee: bool,
    ) -> None:
        self._site, self._settings, self._tick_s, self._until_s = site, settings, tick_s, until_s
        self._group = math.ceil(_LEAST_STEP_S / step_s)
        self._step_s = step_s * self._group
        self._foresee, self._curves = foresee, Curves(site.battery, site.genset)
        self._at_hand = (True,) * len(site.gensets)
        self.rations = settings.rations(site)
        self.relief_s = settings.relief_at.timestamp() if settings.relief_at else None
        """When an operator has said that relief is due."""
        self.ration = self._unrationed = Ration((0.0,) * len(site.loads))
        self._endurance: Endurance | None = None
        self._outlook: Outlook | None = None
        self._served: tuple[float, ...] = ()
        self._looked_s = self._endurance_due_s = -math.inf
        self._units: tuple[object, ...] = ()
        self._sizes = 0.0, 0.0
        self._rest_until_s: dict[int, float] = {}
        self._genset_s = self._battery_s = math.inf  # when each was last at hand

    def endurance(self, now_s: float) -> Endurance | None:
        """How long each priority will last. None before the first look, and without `foresee`."""
        return self._endurance and self._endurance.at(now_s)

    def window_hours(self, now_s: float) -> float:
        """How far ahead trouble matters: to the relief, or else for as long as loads are protected."""
        if self.relief_s is not None and self.relief_s > now_s:
            return min((min(self.relief_s, self._until_s) - now_s) / 3600, MOST_HOURS)
        return min(self._settings.protect_hours or DEFAULT_PROTECT_HOURS, (self._until_s - now_s) / 3600)

    def update(
        self, estimate: Estimate, forecaster: Forecaster, shed: Sequence[float], *, genset_lost: bool
    ) -> bool:
        """Look again if that is due. `shed` is what is off now. Returns whether the ration has changed."""
        now_s = estimate.time_s
        if estimate.missing:
            return False
        first = self._genset_s == math.inf
        self._genset_s = (-math.inf if first else self._genset_s) if genset_lost else now_s + self._tick_s
        self._battery_s = (
            now_s + self._tick_s if estimate.battery_ok else -math.inf if first else self._battery_s
        )
        genset_ok, battery_ok = (
            now_s + self._tick_s - at_s < _LOST_S for at_s in (self._genset_s, self._battery_s)
        )
        if estimate.genset_ok and estimate.gensets_ok != self._at_hand:
            self._at_hand = estimate.gensets_ok
            self._curves = Curves(self._site.battery, self._site.fleet.envelope(self._at_hand))
        units, fuel_litres = (
            (genset_ok, battery_ok, estimate.grid, self.relief_s, self._at_hand),
            estimate.fuel_litres or 0.0,
        )
        changed = units != self._units or (now_s - self._looked_s >= _SOONEST_S and self._has_moved(estimate))
        foresee = self._foresee and (changed or now_s >= self._endurance_due_s)
        if not (changed or foresee or (self.rations and now_s - self._looked_s >= self._step_s - 1e-3)):
            return False
        if units != self._units or fuel_litres > self._sizes[1] * (1 + _CHANGE):
            self._rest_until_s.clear()
        self._units, self._sizes, self._looked_s = units, (estimate.demand_kw, fuel_litres), now_s
        before, stock = self.ration, self._stock(estimate, genset_ok, battery_ok)
        self._served = tuple(1 - share for share in shed)
        self._outlook = self._look(estimate, forecaster, stock, battery_ok=battery_ok, foresee=foresee)
        self.ration = self._unrationed if estimate.grid else self._ration(stock, now_s)
        if foresee:
            self._keep_endurance(now_s)
        return self.ration.shed != before.shed

    def reserve_kw(self, allowed: Estimate) -> float:
        """The load for which the reserve is held. While fuel is short, the reserve gives way for the lesser loads."""
        if self.ration.thrift is None:
            return allowed.demand_kw
        return sum(allowed.loads_kw[index] for index in self._site.critical)

    def planned_load_kw(self, forecast: Forecast) -> Floats:
        """The part of a forecast's load that is expected to be served."""
        steps = len(forecast.renewable_kw)
        if self._outlook is None or (self.ration.thrift is None and not any(self.ration.shed)):
            return forecast.load_kw
        served = self._outlook.served(self._served, math.ceil(steps / self._group))
        served[:, 0] = 1 - np.array(self.ration.shed)
        return np.asarray((forecast.loads_kw * np.repeat(served, self._group, axis=1)[:, :steps]).sum(axis=0))

    def affords(self, schedule: Schedule) -> bool:
        """Whether a plan serves its load on no more fuel than the ration counts on."""
        battery, genset = self._site.battery, self._site.genset
        if schedule.unserved_kw.max() > genset.nothing_kw:
            return False
        budget = self._budget(schedule.step_s / 3600, battery_ok=True, critical_kw=0.0)
        # As one load with the site's own loads after it, all off.
        loads_kw = np.zeros((len(self._site.loads), len(schedule.soc)))
        loads_kw[0] = schedule.load_kw
        walk = Walk(self._site, budget, Forecast(loads_kw, schedule.pv_available_kw), None, "best")
        stock = start = Stock((schedule.soc_start - battery.soc_min) * battery.capacity_kwh, 1e9)
        for step in range(len(schedule.soc)):
            stock = walk.advance(stock, (1.0,) * len(loads_kw), step)[0]
        kept_kwh = (schedule.soc[-1] - battery.soc_min) * battery.capacity_kwh - stock.stored_kwh
        litres = start.fuel_litres - stock.fuel_litres + kept_kwh * genset.best_rate / genset.fuel_price
        return bool(schedule.fuel_litres.sum() <= _ALLOWANCE * litres + 1e-6)

    def _has_moved(self, estimate: Estimate) -> bool:
        demand_kw, fuel_litres = self._sizes
        refuelled = (estimate.fuel_litres or 0.0) > fuel_litres * (1 + _CHANGE) + 1e-9
        return refuelled or abs(estimate.demand_kw - demand_kw) > _CHANGE * demand_kw

    def _stock(self, estimate: Estimate, genset_ok: bool, battery_ok: bool) -> Stock:
        battery = self._site.battery
        fuel_litres = math.inf if estimate.fuel_litres is None else estimate.fuel_litres
        stored_kwh = (min(estimate.soc.low, battery.soc_max) - battery.soc_min) * battery.capacity_kwh
        return Stock(stored_kwh * battery_ok, fuel_litres if genset_ok else 0.0)

    def _budget(self, hours: float, *, battery_ok: bool, critical_kw: float) -> Budget:
        settings = self._settings
        wary = self._site.genset.start_delay_seconds > 0 and not settings.knows_the_future
        reserve_kwh = critical_kw * settings.reserve_minutes / 60
        return Budget(
            self._curves,
            hours,
            battery_ok=battery_ok,
            reserve_kwh=reserve_kwh,
            pv_drop=settings.pv_drop * wary,
        )

    def _look(
        self, estimate: Estimate, forecaster: Forecaster, stock: Stock, *, battery_ok: bool, foresee: bool
    ) -> Outlook | None:
        """None where the genset alone could carry any likely load for as far ahead as matters."""
        now_s, genset, hours = estimate.time_s, self._curves.genset, self._step_s / 3600
        ahead_hours = MOST_HOURS if foresee else self.window_hours(now_s) + STAY_HOURS
        has_fuel = stock.fuel_litres > 1.2 * genset.rated_litres_per_hour * ahead_hours
        if has_fuel and max(estimate.demand_kw, forecaster.history.peak_load_kw) * 1.25 < genset.rated_kw:
            return None
        protection = self._protection(now_s)
        plan_hours = 0.0 if self._settings.method in _OUTPUTS else self._settings.horizon_hours
        steps = whole_steps(MOST_HOURS if foresee else max(plan_hours, STAY_HOURS), hours) + whole_steps(
            STAY_HOURS, hours
        )
        reach = int(protection.ends(steps + 1).max()) if protection else 0
        expected, poor = (
            Forecast(*(self._grouped(kw) for kw in forecast))
            for forecast in forecaster.predict_range(estimate, self._group * (max(steps, reach) + 1))
        )
        if estimate.loss_kw and estimate.demand_kw:
            losses = 1 + estimate.loss_kw / estimate.demand_kw
            expected, poor = (one._replace(loads_kw=one.loads_kw * losses) for one in (expected, poor))
        critical_kw = sum(estimate.loads_kw[index] for index in self._site.critical) * (stock.fuel_litres > 0)
        return Outlook(
            self._site,
            self._budget(hours, battery_ok=battery_ok, critical_kw=critical_kw),
            stock,
            expected=expected,
            poor=poor,
            steps=steps,
            protection=protection,
            output="best" if self.ration.thrift else _OUTPUTS.get(self._settings.method, "best"),
        )

    def _grouped(self, kw: Floats) -> Floats:
        return np.asarray(kw.reshape(*kw.shape[:-1], -1, self._group).mean(axis=-1))

    def _protection(self, now_s: float) -> Protection | None:
        if not self.rations:
            return None
        rolling = whole_steps(3600 * (self._settings.protect_hours or DEFAULT_PROTECT_HOURS), self._step_s)
        told = self.relief_s is not None and self.relief_s > now_s
        relief_s = min(self._until_s, self.relief_s or math.inf) if told else self._until_s
        if relief_s == math.inf:
            return Protection(rolling)
        relief = whole_steps(min(relief_s - now_s, 3600 * MOST_HOURS if told else math.inf), self._step_s)
        return Protection(rolling, relief, until_relief=told)

    def _ration(self, stock: Stock, now_s: float) -> Ration:
        outlook, battery = self._outlook, self._site.battery
        if outlook is None or not self.rations:
            return self._unrationed
        resting = [index for index, until_s in self._rest_until_s.items() if now_s < until_s - 1e-3]
        served = outlook.allot(self._served, resting)
        for index, load in enumerate(self._site.loads):
            if load.shed == "whole" and self._served[index] > served[index]:
                self._rest_until_s[index] = now_s + _REST_S
        shed = tuple(round(1 - share, 9) for share in served)
        has_genset = stock.fuel_litres > 0
        why = f"{'fuel and stored energy are' if has_genset else 'stored energy is'} kept for more important loads"
        if not (
            0 < stock.fuel_litres < math.inf and outlook.is_tight(spare=0.1 if self.ration.thrift else 0.0)
        ):
            return Ration(shed, why)
        output_kw, useful_kwh = outlook.thrift(served)
        return Ration(
            shed, why, Rule(charge_kw=output_kw, stop_soc=battery.soc_min + useful_kwh / battery.capacity_kwh)
        )

    def _keep_endurance(self, now_s: float) -> None:
        if self._outlook is None:
            self._endurance = Endurance.ample(self._site, now_s)
        else:
            self._endurance = self._outlook.endurance(now_s, self._served)
        first, *others = self._endurance.expected_hours.values()
        due_hours = min(
            [_ENDURANCE_SHARES[0] * first, *(_ENDURANCE_SHARES[1] * hours for hours in others if hours)]
        )
        self._endurance_due_s = now_s + clip(3600 * due_hours, *_ENDURANCE_S)
