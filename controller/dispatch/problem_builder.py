"""Builds the dispatch problem from the estimate and the forecast."""

from typing import Any

import numpy as np

from controller import tuning
from controller.context import Context
from controller.dispatch.quiet import QuietHours
from controller.dispatch.state import Basis, PolicyEvidence
from controller.estimation.estimator import Estimate
from controller.forecast import chains
from controller.forecast.forecaster import Forecaster
from controller.methods import METHODS
from controller.modes.genset import GensetMachine, GensetMachines
from controller.planning.evaluate import Schedule
from controller.planning.problem import Plan, Problem, commitment_plan, whole_steps
from controller.planning.uncertain import MAX_GENSETS, RENEW_S, UncertainProblem, UncertaintyModel
from controller.rationing.rationer import Rationer
from controller.reserve import FirmPower
from controller.rounding import safe_min_kw, soc_margin
from controller.settings import ControllerSettings
from microgrid.arrays import Flags, Floats
from microgrid.site import Site
from microgrid.step import clip
from microgrid.units import Genset

_NO_HISTORY = "The forecast had no history of the sun, so "


class ProblemBuilder:
    """Builds problems, and for `sdp` adds the history that its Markov chains are fitted to.

    Attributes:
        notes: What the user should know, in the order in which it came up. No decision reads them.
    """

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        context: Context,
        forecaster: Forecaster,
        rationer: Rationer,
        firm: FirmPower,
    ) -> None:
        self._site, self._settings, self._context = site, settings, context
        self._forecaster, self._rationer, self._firm = forecaster, rationer, firm
        self._quiet_hours = settings.quiet_hours and QuietHours(settings.quiet_hours, context.zone)
        method = None if context.own_planner else METHODS.get(settings.method)
        self._built_in = method is not None
        self.notes: dict[str, None] = {}
        self._wants_policy = bool(method and method.is_policy and site.battery.takes_setpoint)
        if self._wants_policy and (len(site.gensets) > MAX_GENSETS or not forecaster.spread):
            why = f"there are over {MAX_GENSETS} gensets" if forecaster.spread else "nothing is uncertain"
            self._wants_policy = False
            self.notes[f"dp stood in for sdp, since {why}."] = None

    def build(
        self,
        estimate: Estimate,
        gensets: GensetMachines,
        in_force: Schedule | None,
        basis: Basis | None = None,
    ) -> tuple[Problem, Basis] | None:
        """A problem, on a new basis unless one is given. None where too little is known to plan on."""
        now_s, forecaster, step_s = estimate.time_s, self._forecaster, self._context.step_s
        evidence = self._evidence(now_s) if self._wants_policy and basis is None else None
        steps = self._steps(now_s, 3600 * self._settings.horizon_hours)
        forecast, _, guessed = forecaster.predict_range(estimate, steps, with_poor=False)
        if guessed:
            self.notes[
                f"{_NO_HISTORY}it went by the sun's position until it had a day of it."
                if forecaster.clear_sky
                else f"{_NO_HISTORY}until it had a day of it the built-in planners left the genset to follow the "
                "load. Give the data an earlier start, or set place.latitude and place.longitude."
            ] = None
        # With no history, energy stored from diesel might only displace sun that nobody saw coming.
        cautious = guessed and self._built_in and self._site.has_battery
        if cautious and not forecaster.clear_sky:
            return None
        load_kw = self._rationer.planned_load_kw(forecast)
        basis = basis or self._basis(estimate, gensets, load_kw, evidence, cautious=cautious)
        holds = [self._hold_steps(one) for one in gensets.each]
        return self.problem(
            basis,
            start_s=now_s,
            load_kw=load_kw,
            pv_kw=forecast.renewable_kw,
            soc=clip(estimate.soc.low, 0.0, 1.0),
            fuel_litres=estimate.fuel.likely if estimate.fuel else None,
            previous=in_force and _remainder(in_force, now_s, steps),
            quiet=self._quiet(now_s, steps),
            firm_kw=self._firm_power(basis).for_plan(load_kw, forecast.renewable_kw),
            genset_on=True in gensets.engaged,
            hold_steps=gensets.binding.hold_steps(step_s),
            gensets_on=gensets.engaged,
            gensets_hold_steps=tuple(holds),
        ), basis

    def problem(self, basis: Basis, **now: Any) -> Problem:
        """The problem on a basis. `now` has its other fields."""
        site, battery, gensets, soc_max = self._site, self._site.battery, self._site.gensets, basis.soc_max
        if basis.min_load_kw < max(one.min_kw for one in gensets):
            # The battery must take the rest of a minimum load, so the plan needs room for the guard's margins too.
            gensets = tuple(one.model_copy(update={"min_kw": safe_min_kw(site, one)}) for one in gensets)
            if site.has_battery:
                soc_max = min(soc_max, battery.soc_max - 2 * soc_margin(site, self._context.tick_s))
        gensets = tuple(
            one.model_copy(update={"min_down_minutes": one.min_down_minutes + late_s / 60})
            if (late_s := self._late_s(one))
            else one
            for one in gensets
        )
        fields: dict[str, Any] = now | {
            "battery": battery.model_copy(update={"soc_max": soc_max})
            if soc_max < battery.soc_max
            else battery,
            "genset": site.genset,
            "gensets": gensets,
            "gensets_available": basis.available,
            "step_hours": self._context.step_s / 3600,
            "reserve_hours": basis.reserve_hours,
            "end_value": basis.end_value,
            "soc_margin": basis.soc_margin,
            "survive_trip": self._firm_power(basis).survive_trip,
        }
        if len(gensets) == 1:  # users' planners know one genset by the singular fields alone
            fields = {name: value for name, value in fields.items() if not name.startswith("gensets")}
            fields["genset"] = gensets[0]
        if basis.evidence is None:
            return Problem(**fields)
        start_s, load, weather = basis.evidence
        uncertainty = UncertaintyModel(
            load, weather, self._quiet(start_s, len(load.told_ahead)), self._firm_power(basis)
        )
        return UncertainProblem(
            **fields, uncertainty=uncertainty, model_start_s=start_s, ranged=self._context.watched
        )

    def _basis(
        self,
        estimate: Estimate,
        gensets: GensetMachines,
        load_kw: Floats,
        evidence: PolicyEvidence | None,
        *,
        cautious: bool,
    ) -> Basis:
        battery, settings = self._site.battery, self._settings
        allowed = estimate.without(self._rationer.state.ration.shed)
        reserve_share = self._rationer.reserve_kw(allowed) / allowed.demand_kw if allowed.demand_kw else 1.0
        if evidence:  # a policy is for any load that the past has had, and not for one forecast
            load_kw, reserve_share = evidence.load.past, round(reserve_share, 1)
        # A start that is asked for within its tick leaves the load on the battery for a moment more.
        bridge_kw = tuning.BRIDGE_FACTOR * min(float(np.nanmax(load_kw)), battery.rated_kw)
        return Basis(
            available=estimate.gensets_ok,
            soc_max=max(estimate.soc_top - (estimate.soc.high - estimate.soc.low), battery.soc_min + 0.01),
            min_load_kw=float(np.nanmin(load_kw)),
            reserve_hours=settings.reserve_minutes / 60 * reserve_share,
            end_value=0.0 if cautious else settings.end_value * self._site.genset.best_rate,
            soc_margin=tuning.PLAN_MARGIN_SOC
            + bridge_kw * gensets.binding.part_s / 3600 / battery.capacity_kwh,
            evidence=evidence,
            saving=self._rationer.state.ration.saving is not None,
        )

    def _late_s(self, genset: Genset) -> float:
        """How long after its down time a genset can be counted on.

        One that joins part of the way into a tick leaves the rest of it to the battery, if there is one.
        """
        tick_s, site = self._context.tick_s, self._site
        is_alone = not site.has_battery and len(site.gensets) > 1
        return tick_s if is_alone and genset.min_down_minutes and genset.start_delay_seconds % tick_s else 0.0

    def _hold_steps(self, one: GensetMachine) -> int:
        late_s = self._late_s(one.genset) if one.hold_s and not one.engaged else 0.0
        return one.hold_steps(self._context.step_s, late_s)

    def _firm_power(self, basis: Basis) -> FirmPower:
        return self._firm.lean() if basis.saving else self._firm

    def _evidence(self, now_s: float) -> PolicyEvidence | None:
        start_s = now_s // RENEW_S * RENEW_S
        if not chains.is_enough(self._forecaster.history.record(start_s).sum(axis=0)):
            self.notes["dp stood in for sdp until there were three days of history to fit from."] = None
            return None
        steps = self._steps(start_s, RENEW_S + 3600 * self._settings.horizon_hours)
        served = 1 - np.round(self._rationer.state.ration.shed, 1)
        return PolicyEvidence(start_s, *self._forecaster.evidence(served, start_s, steps, now_s))

    def _steps(self, start_s: float, ahead_s: float) -> int:
        hours = min(ahead_s, self._context.until_s - start_s) / 3600
        return whole_steps(hours, self._context.step_s / 3600) or 1

    def _quiet(self, start_s: float, steps: int) -> Flags | None:
        return self._quiet_hours.steps(start_s, self._context.step_s, steps) if self._quiet_hours else None


def _remainder(schedule: Schedule, now_s: float, steps: int) -> Plan | None:
    """What is left of a schedule, up to so many steps."""
    first = round((now_s - schedule.start_s) / schedule.step_s)
    left = slice(first, first + steps)
    battery_kw = schedule.battery_kw[left]
    return commitment_plan(schedule.gensets_on[:, left], battery_kw) if len(battery_kw) else None
