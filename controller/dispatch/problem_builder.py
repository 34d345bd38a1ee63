"""Poses the planner's problem from the site as it is estimated and forecast."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from controller.context import Context
from controller.dispatch.quiet import QuietHours
from controller.estimation.estimator import Estimate
from controller.forecast import chains
from controller.forecast.forecaster import Forecast, Forecaster, Record
from controller.guard.rounding import safe_min_kw, soc_margin
from controller.guard.timers import FleetTimers
from controller.methods import METHODS
from controller.planning.problem import Plan, Problem, whole_steps
from controller.planning.uncertain import MOST_GENSETS, RENEW_S, Odds, UncertainProblem
from controller.rationing.rationer import Rationer
from controller.reserve import FirmPower
from controller.settings import ControllerSettings
from microgrid.arrays import Flags
from microgrid.balance import clip
from microgrid.site import Site

SOC_MARGIN = 0.001
"""Plans stay this far above soc_min, so that the error of a reading does not undo them."""
_DAY_S, _KEPT_EVERY_S = 86_400, 4 * 3600


class MadeForecast(NamedTuple):
    """One that was planned on, and what persistence would have said instead."""

    start_s: float
    used: Forecast
    persistence: Forecast


class Posing:
    """For a policy it adds the odds, wherever the site and its history allow one."""

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        context: Context,
        forecaster: Forecaster,
        rationer: Rationer,
    ) -> None:
        self._site, self._settings, self._context = site, settings, context
        self._forecaster, self._rationer, self._firm = forecaster, rationer, FirmPower(site, settings)
        self._quiet_hours = settings.quiet_hours and QuietHours(settings.quiet_hours, context.zone)
        method = None if context.own_planner else METHODS.get(settings.method)
        self._built_in = method is not None
        self._record: Record | None = None
        self.forecasts: list[MadeForecast] = []
        """A few a day, to be scored after a simulated run that had a forecast from outside."""
        self._scored = context.simulated and context.watched and settings.forecast != "persistence"
        self._notes: dict[str, bool] = {}
        self._wants_policy = bool(method and method.is_policy and site.battery.takes_setpoint)
        if self._wants_policy and (len(site.gensets) > MOST_GENSETS or settings.knows_the_future):
            why = (
                "nothing is uncertain"
                if settings.knows_the_future
                else f"there are over {MOST_GENSETS} gensets"
            )
            self._wants_policy, self._notes[f"dp stood in for sdp, since {why}."] = False, True

    def drain_notes(self) -> list[str]:
        """What the user should know. Each is said once."""
        notes = [note for note, is_new in self._notes.items() if is_new]
        self._notes = dict.fromkeys(self._notes, False)
        return notes

    def problem(
        self, estimate: Estimate, timers: FleetTimers, remainder: Callable[[float, int], Plan | None]
    ) -> Problem | None:
        """None where too little is known to plan on. `remainder` gives the plan in force."""
        site, settings, context, now_s = self._site, self._settings, self._context, estimate.time_s
        odds_start_s = now_s // RENEW_S * RENEW_S
        odds = self._odds(odds_start_s, now_s) if self._wants_policy else None
        ahead_s = (
            3600 * settings.horizon_hours if context.watched or not odds else odds_start_s + RENEW_S - now_s
        )
        forecast = self._forecaster.predict(estimate, self._steps(now_s, ahead_s))
        if self._scored and (not self.forecasts or now_s >= self.forecasts[-1].start_s + _KEPT_EVERY_S):
            persistence = self._forecaster.persistence(estimate, len(forecast.renewable_kw))
            self.forecasts.append(MadeForecast(now_s, forecast, persistence))
        # With no history, energy stored from diesel might only displace sun that nobody saw coming.
        cautious = self._forecaster.guessing and self._built_in and site.has_battery
        if cautious and self._forecaster.blind:
            return None
        load_kw, allowed = (
            self._rationer.planned_load_kw(forecast),
            estimate.without(self._rationer.ration.shed),
        )
        # A policy is for any load that the past has had, and not for one forecast.
        loads_kw = odds.load.past if odds else load_kw
        # A start that is asked for within its tick leaves the load on the battery for a moment more.
        bridge_kwh = 1.2 * min(float(np.nanmax(loads_kw)), site.battery.rated_kw) * timers.lead.part_s / 3600
        reserve_share = self._rationer.reserve_kw(allowed) / allowed.demand_kw if allowed.demand_kw else 1.0
        problem = Problem(
            **self._units(estimate, timers, least_load_kw=float(np.nanmin(loads_kw))),
            start_s=now_s,
            step_hours=context.step_s / 3600,
            load_kw=load_kw,
            pv_kw=forecast.renewable_kw,
            soc=clip(estimate.soc.low, 0.0, 1.0),
            fuel_litres=estimate.fuel_litres,
            reserve_hours=settings.reserve_minutes
            / 60
            * (round(reserve_share, 1) if odds else reserve_share),
            end_value=0.0 if cautious else settings.end_value * site.genset.best_rate,
            soc_margin=SOC_MARGIN + bridge_kwh / site.battery.capacity_kwh,
            previous=remainder(now_s, len(load_kw)),
            quiet=self._quiet(now_s, len(load_kw)),
            firm_kw=self._firm.for_plan(load_kw, forecast.renewable_kw),
            survive_trip=self._firm.survive_trip,
        )
        if odds is None:
            return problem
        same = {field.name: getattr(problem, field.name) for field in fields(problem)}
        return UncertainProblem(**same, odds=odds, odds_start_s=odds_start_s, ranged=context.watched)

    def _steps(self, start_s: float, ahead_s: float) -> int:
        hours = min(ahead_s, self._context.until_s - start_s) / 3600
        return whole_steps(hours, self._context.step_s / 3600) or 1

    def _quiet(self, start_s: float, steps: int) -> Flags | None:
        return self._quiet_hours.steps(start_s, self._context.step_s, steps) if self._quiet_hours else None

    def _units(self, estimate: Estimate, timers: FleetTimers, least_load_kw: float) -> dict[str, Any]:
        """The fields that say what the battery and the gensets can do, and how they stand."""
        site, now_s, step_s = self._site, estimate.time_s, self._context.step_s
        battery, gensets = site.battery, site.gensets
        soc_max = max(estimate.soc_top - (estimate.soc.high - estimate.soc.low), battery.soc_min + 0.01)
        if least_load_kw < max(one.min_kw for one in gensets):
            # The battery must take the rest of a minimum load, so the plan needs room for the guard's margins too.
            gensets = tuple(one.model_copy(update={"min_kw": safe_min_kw(site, one)}) for one in gensets)
            soc_max = min(
                soc_max, battery.soc_max - 2 * soc_margin(site, self._context.tick_s) * site.has_battery
            )
        units = {
            "battery": battery.model_copy(update={"soc_max": soc_max})
            if soc_max < battery.soc_max
            else battery,
            "genset": gensets[0],
            "genset_on": timers.lead.on or timers.lead.starting,
            "hold_steps": timers.lead.hold_steps(now_s, step_s),
        }
        if len(gensets) == 1:
            return units
        return units | {
            "genset": site.genset,
            "gensets": gensets,
            "gensets_on": timers.engaged,
            "gensets_hold_steps": tuple(max(one.hold_steps(now_s, step_s), 0) for one in timers.each),
            "gensets_available": estimate.gensets_ok,
        }

    def _odds(self, start_s: float, now_s: float) -> Odds | None:
        history, learns = self._forecaster.history, self._context.learns
        if learns or self._record is None or not chains.is_enough(self._record.kw.sum(axis=0)):
            end_s = start_s if learns else now_s // _DAY_S * _DAY_S
            self._record = Record(history.record(end_s), end_s)
        if not chains.is_enough(self._record.kw.sum(axis=0)):
            self._notes.setdefault(
                "dp stood in for sdp until there were three days of history to fit from.", True
            )
            return None
        steps = self._steps(start_s, RENEW_S + 3600 * self._settings.horizon_hours)
        served = 1 - np.round(self._rationer.ration.shed, 1)
        load, weather = self._forecaster.evidence(self._record, served, start_s, steps, now_s)
        return Odds(
            load=load, weather=weather, quiet=self._quiet(start_s, steps), firm=self._firm, shared=not learns
        )
