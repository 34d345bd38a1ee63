"""Makes the request of one tick: from the plan in force, or else by rule."""

import math

import numpy as np

from controller import tuning
from controller.context import Context
from controller.dispatch.problem_builder import ProblemBuilder
from controller.dispatch.quiet import QuietHours, TopUpTimer
from controller.dispatch.replanning import Replanner
from controller.dispatch.state import DispatchState
from controller.estimation.estimator import Estimate
from controller.forecast.forecaster import Forecaster
from controller.forecast.net_load import NetLoad
from controller.methods import RULES
from controller.modes.genset import GensetMachines
from controller.planning.problem import reserve_curve, whole_steps
from controller.planning.rules.load_dependent import FleetState, LoadDependent
from controller.planning.rules.rule import Rule, Situation
from controller.planning.rules.top_up import TopUp
from controller.planning.runner import PlanRunner
from controller.rationing.rationer import Rationer
from controller.request import Request
from controller.reserve import FirmPower, Reserve
from controller.settings import ControllerSettings
from microgrid.fleet import Commitment
from microgrid.site import SOC_RESOLUTION, Site


class Dispatcher:
    """Says what is wanted of the gensets, and what the guard is to keep in hand meanwhile."""

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        context: Context,
        *,
        runner: PlanRunner,
        forecaster: Forecaster,
        rationer: Rationer,
        gensets: GensetMachines,
        firm: FirmPower,
        state: DispatchState,
    ) -> None:
        self._site, self._context, self._state = site, context, state
        self._forecaster, self._rationer, self._gensets, self._firm = forecaster, rationer, gensets, firm
        self.plans = settings.method not in RULES
        self.builder = ProblemBuilder(site, settings, context, forecaster, rationer, firm)
        self.replanner = Replanner(settings, context, runner, self.builder, state)
        self._rule = Rule.of(site.genset, settings)
        self._lean = firm.lean()
        self._load_dependent = LoadDependent(site.fleet, firm.survive_trip, state.rule)
        self._load_dependent_lean = LoadDependent(
            site.fleet, False, state.rule, tuning.SAVING_DROP_GENSET_SHARE
        )
        self._quiet = settings.quiet_hours and QuietHours(settings.quiet_hours, context.zone)
        self._top_up = None
        if self._quiet and site.has_battery:
            self._top_up = TopUpTimer(site, context, self._quiet, forecaster, state.top_up)
        hours = settings.reserve_minutes / 60
        self._rule_floor = reserve_curve(site.battery, hours, tuning.PLAN_MARGIN_SOC)
        self._guard_floor = reserve_curve(
            site.battery, hours * (1 - tuning.RESERVE_SLACK_SHARE), SOC_RESOLUTION
        )

    def update(self, estimate: Estimate) -> tuple[Request, Reserve]:
        """Take one tick, and return its request and its reserve."""
        allowed = estimate.without(self._rationer.state.ration.shed)
        quiet = bool(self._quiet and self._quiet.at(estimate.time_s))
        reserve_kw = 0.0 if quiet else self._rationer.reserve_kw(allowed)
        spinning_kw = firm_kw = 0.0
        firm = self._lean if self._rationer.state.ration.saving else self._firm
        if not quiet and (firm.spins or estimate.gensets_ok.count(True) > 1):
            powers_kw = allowed.demand_kw + allowed.loss_kw, allowed.available_kw, allowed.renewables_kw
            spinning_kw = float(firm.spinning_kw(*powers_kw)) if firm.spins else 0.0
            firm_kw = float(firm.kw(*powers_kw))
        request = self._by_plan(estimate, allowed, quiet) if self.plans else None
        request = request or self._by_rule(allowed, self._rule_floor(reserve_kw), firm_kw, quiet)
        return request, Reserve(self._guard_floor(reserve_kw), spinning_kw, firm_kw)

    def _by_plan(self, estimate: Estimate, allowed: Estimate, quiet: bool) -> Request | None:
        battery_lost = self._site.has_battery and not estimate.battery_ok
        has_choice = estimate.genset_ok and not (estimate.grid or estimate.blind or battery_lost)
        self.replanner.update(estimate, allowed, self._gensets, has_choice=has_choice)
        active = self.replanner.active
        if active is None or (quiet and not active.trusted):
            return None
        if self._rationer.state.ration.saving:
            if self._state.affordable is None:
                self._state.affordable = self._rationer.affords(active.schedule)
            if not self._state.affordable:
                return None
        return active.track(allowed, self._gensets)

    def _by_rule(self, allowed: Estimate, floor: float, firm_kw: float, quiet: bool) -> Request:
        site, binding, saving = self._site, self._gensets.binding, self._rationer.state.ration.saving
        on, since_s, soc = binding.on, binding.status.since_s, allowed.soc
        notice_hours, soc_top = (
            (self._context.tick_s + binding.lead_s) / 3600,
            allowed.soc_top - (soc.high - soc.low),
        )
        now = Situation(
            soc.low, floor, allowed.demand_kw, allowed.available_kw, on, notice_hours, soc_top, quiet
        )
        if quiet and self._quiet and on and math.isfinite(since_s):
            now.started_quiet = self._quiet.at(since_s)
        rule = Rule(charge_kw=saving[0], stop_soc=saving[1]) if saving else self._rule
        run, genset_kw = rule.decide(site.battery, site.genset, now)
        top_up = (
            self._update_top_up(allowed, max(floor, rule.start_soc)) if self._quiet and not quiet else None
        )
        if top_up:
            run, genset_kw = True, allowed.net_kw + site.battery.charger_kw
        if binding.held:
            run = binding.engaged
        commitment = site.fleet.none
        if run and top_up and not top_up.may_start(allowed.time_s):
            commitment = self._gensets.engaged
        elif run:  # while fuel is short, gensets are chosen for the output that makes it go furthest
            load_kw = max(allowed.net_kw, tuning.ADD_GENSET_SHARE * genset_kw if saving or top_up else 0.0)
            commitment = self._commit(allowed, load_kw, firm_kw - allowed.discharge_limit_kw)
        foreseen = None if self._forecaster.spread else self._update_foreseen(allowed)
        return Request(commitment, genset_kw, site.fleet.none, run, math.inf, foreseen)

    def _update_top_up(self, allowed: Estimate, floor: float) -> TopUp | None:
        """The top-up that is under way, if any. None is made while fuel is rationed."""
        ration = self._rationer.state.ration
        if self._top_up is None or ration.saving or any(ration.shed) or allowed.grid or not allowed.genset_ok:
            return None
        return self._top_up.update(allowed, self._gensets.binding, floor)

    def _commit(self, allowed: Estimate, load_kw: float, firm_kw: float) -> Commitment:
        gensets, available = self._gensets, allowed.gensets_ok
        if available.count(True) <= 1:  # nothing to choose
            self._state.rule.chosen, self._state.rule.better_since_s = available, math.inf
            return available
        held = [one.held for one in gensets.each]
        fleet = FleetState(gensets.engaged, held, available, gensets.run_hours)
        rule = self._load_dependent_lean if self._rationer.state.ration.saving else self._load_dependent
        return rule.choose(allowed.time_s, load_kw, firm_kw, fleet)

    def _update_foreseen(self, allowed: Estimate) -> NetLoad:
        """An exact forecast has no margins, so the guard must see its future under a rule too."""
        state, now_s, step_s, genset = self._state, allowed.time_s, self._context.step_s, self._site.genset
        if state.foreseen is None or state.foreseen.step_at(now_s) != 0:
            steps = whole_steps(60 * genset.min_down_minutes + genset.start_delay_seconds, step_s) + 2
            forecast = self._forecaster.predict(allowed, steps)
            load_kw = np.dot(1 - np.array(self._rationer.state.ration.shed), forecast.loads_kw)
            state.foreseen = NetLoad(now_s, step_s, (load_kw - forecast.renewable_kw).tolist())
        return state.foreseen
