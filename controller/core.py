"""The controller: estimate, ration, plan, track, guard. It reads no clock and does no I/O."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controller.alarms import SupplyAlarms
from controller.context import Context
from controller.dispatch.problem_builder import SOC_MARGIN, Posing
from controller.dispatch.quiet import QuietHours
from controller.dispatch.replanning import Planning
from controller.dispatch.schedule import Course
from controller.estimation.estimator import Estimate, Estimator
from controller.forecast.forecaster import Forecaster
from controller.forecast.net_load import NetLoad
from controller.guard.attempts import StartAttempts
from controller.guard.commitment import Reserve
from controller.guard.guard import Guard
from controller.guard.shedding import Shedder
from controller.guard.timers import FleetTimers
from controller.methods import METHODS, RULES
from controller.planning.evaluate import Schedule
from controller.planning.problem import reserve_curve, whole_steps
from controller.planning.rules.load_dependent import START_ABOVE, FleetState, LoadDependent
from controller.planning.rules.rule import Intent, Rule, Situation
from controller.planning.runner import PlanRunner
from controller.rationing.outlook import Endurance
from controller.rationing.rationer import Rationer
from controller.reserve import FirmPower
from controller.settings import ControllerSettings
from microgrid.alarms import Alarms
from microgrid.signals import Command, Event, Measurement
from microgrid.site import SOC_RESOLUTION, Site

# The load moves between plans, so the guard lets this share of the reserve go before it steps in.
_RESERVE_SLACK = 0.05
# A fleet has other sets to try, so it always has a limit on attempts.
_FLEET_ATTEMPTS = 3


class Controller:
    """The one object that drives a simulated plant, an emulated one and a real one."""

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        runner: PlanRunner,
        forecaster: Forecaster,
        context: Context,
    ) -> None:
        self.site, self.settings, self.forecaster, self.context = site, settings, forecaster, context
        step_s, tick_s, method = context.step_s, context.tick_s, METHODS.get(settings.method)
        self.estimator = Estimator(site, settings.stale_seconds, context.typical_kw)
        self.rationer = Rationer(
            site, settings, step_s=step_s, tick_s=tick_s, until_s=context.until_s, foresee=context.watched
        )
        self._plans = settings.method not in RULES
        self._looks_ahead = self.rationer.rations or context.watched
        trusted = method is not None and method.is_exact and not context.own_planner
        self._planning = Planning(
            site, settings, runner, step_s=step_s, trusted=trusted, live=not context.simulated
        )
        self.posing = Posing(site, settings, context, forecaster, self.rationer)
        self._rule = Rule.of(site.genset, settings)
        self._quiet = settings.quiet_hours and QuietHours(settings.quiet_hours, context.zone)
        self._reserve_hours = settings.reserve_minutes / 60
        self._rule_floor = reserve_curve(site.battery, self._reserve_hours, SOC_MARGIN)
        self._guard_floor = reserve_curve(
            site.battery, self._reserve_hours * (1 - _RESERVE_SLACK), SOC_RESOLUTION
        )
        self._timers = FleetTimers(site.gensets, tick_s, punctual=context.simulated)
        self._firm, self._is_fleet = FirmPower(site, settings), len(site.gensets) > 1
        self._lineups = LoadDependent(site.fleet, self._firm.survive_trip)
        most = settings.start_attempts or _FLEET_ATTEMPTS * self._is_fleet
        self._attempts = [StartAttempts(timers, most) for timers in self._timers.each if most]
        # Only the ration knows when a lesser load may run while a greater one is off.
        in_order = context.shed_in_order
        if not self.rationer.rations:
            in_order = [index for index in site.shed_order if site.loads[index].shed != "never"]
        self._shedder = Shedder(site, tick_s, in_order)
        self._guard = Guard(
            site=site, settings=settings, timers=self._timers, shedder=self._shedder, tick_s=tick_s
        )
        self._alarms, self._standing = SupplyAlarms(site), Alarms()
        self._last = Command.idle(site)
        self._events: list[Event] = []
        self._foreseen: NetLoad | None = None
        self._judged: tuple[Course | None, bool] = None, True
        self.estimate: Estimate | None = None
        """The site as it was last seen."""

    @property
    def schedule(self) -> Schedule | None:
        """The plan in force."""
        return self._planning.course.schedule if self._planning.course else None

    @schedule.setter
    def schedule(self, schedule: Schedule | None) -> None:
        self._planning.adopt(schedule)

    @property
    def endurance(self) -> Endurance | None:
        """How long each priority will last, as of the last tick."""
        return self.estimate and self.rationer.endurance(self.estimate.time_s)

    @property
    def alarms(self) -> Mapping[str, str]:
        """The alarms about the supply that stand, by name."""
        if spent := [one.trouble for one in self._attempts if one.given_up]:
            return {**self._alarms.standing, "start_attempts_spent": "; ".join(spent)}
        return self._alarms.standing

    def restore(
        self,
        gensets: Sequence[tuple[bool, float | None]],
        loads_shed: tuple[float, ...] | None = None,
        loads_off_s: Sequence[float | None] = (),
        run_hours: Sequence[float] = (),
    ) -> None:
        """Take over a site as it stands: each genset's state and when that began, and what is off and since when.

        A genset with no such time is free to start or stop.
        """
        idle = Command.idle(self.site)
        for timers, state in zip(self._timers.each, gensets, strict=True):
            timers.restore(*state)
        self._timers.run_hours = list(run_hours or self._timers.run_hours)
        self._last = idle._replace(
            gensets_run=tuple(on for on, _ in gensets), loads_shed=loads_shed or idle.loads_shed
        )
        self._shedder.restore(self._last.loads_shed, loads_off_s)

    def expect_relief(self, relief_s: float | None) -> None:
        """Protect each priority until this time. With None, or a time that is past, the site file has the say."""
        said = relief_s is not None and (self.estimate is None or relief_s > self.estimate.time_s)
        stated = self.settings.relief_at
        self.rationer.relief_s = relief_s if said else stated.timestamp() if stated else None

    def step(self, measurement: Measurement) -> Command:
        """Decide one tick."""
        estimate = self.estimate = self._see(measurement)
        now_s, timers = estimate.time_s, self._timers
        if self._plans or self._looks_ahead:
            self.forecaster.history.observe(estimate)
        if self._looks_ahead:
            lost = (
                timers.lead.overdue(now_s)
                or not (estimate.genset_ok or estimate.genset_running)
                or estimate.fuel_spent
            )
            if self.rationer.update(estimate, self.forecaster, self._shedder.shed, genset_lost=lost):
                self._planning.plan_soon()
        ration, quiet = self.rationer.ration, bool(self._quiet and self._quiet.at(now_s))
        allowed = estimate.without(ration.shed)
        reserve_kw = 0.0 if quiet else self.rationer.reserve_kw(allowed)
        reserve = self._reserve(allowed, reserve_kw, quiet)
        intent = self._by_plan(estimate, allowed, quiet) if self._plans else None
        intent = intent or self._with_lineup(self._by_rule(allowed, reserve_kw, quiet), allowed, reserve)
        if self.settings.guard:
            command = self._guard.command(estimate, intent, ration, reserve)
        else:
            command = self._guard.unguarded(estimate, intent)
        timers.commanded(now_s, command.gensets_run)
        for reason in command.overrides:
            if reason not in self._last.overrides:
                self._events.append(Event(now_s, "override", reason))
        if self.context.watched:
            self._alarms.update(estimate, command, self.endurance, self.rationer.window_hours(now_s))
            self._events += self._standing.update(now_s, self.alarms)
        self._last = command
        return command

    def drain_events(self) -> list[Event]:
        """Each override, switch of a load, alarm and planning trouble since the last call."""
        now_s = self.estimate.time_s if self.estimate else 0.0
        troubles = [*self.forecaster.drain_troubles(), *self.posing.drain_notes()] if self._plans else []
        notes = [Event(now_s, "plan", text) for text in troubles]
        events = [*notes, *self._planning.events, *self._events, *self._shedder.events]
        self._events, self._planning.events, self._shedder.events = [], [], []
        return events

    def planned_soc(self, time_s: float) -> float:
        """Where the plan in force expects the SOC to be at a time; NaN with no plan."""
        return self._planning.course.soc_at(time_s) if self._planning.course else math.nan

    def planned_soc_range(self, time_s: float) -> tuple[float, float] | None:
        """The range in which a policy expects it then, four times in five."""
        return self._planning.course.soc_range_at(time_s) if self._planning.course else None

    def _see(self, measurement: Measurement) -> Estimate:
        # A rule goes by the present alone, unless loads are waiting on what it cannot see.
        knows = (
            self._plans
            or self.settings.knows_the_future
            or (self._looks_ahead and any(self._last.loads_shed))
        )
        estimate = self.estimator.see(measurement, self._last, self.forecaster.usual if knows else None)
        if "genset state" not in estimate.missing:
            self._timers.see(estimate.time_s, estimate.gensets_running)
        if self._attempts:
            ok = [
                one.allow(estimate.time_s, fit)
                for one, fit in zip(self._attempts, estimate.gensets_ok, strict=True)
            ]
            estimate = estimate._replace(genset_ok=any(ok), gensets_ok=tuple(ok))
        self._timers.choose_lead(estimate.time_s, estimate.gensets_ok)
        return estimate

    def _reserve(self, allowed: Estimate, reserve_kw: float, quiet: bool) -> Reserve:
        floor, firm = self._guard_floor(reserve_kw), self._firm
        if not (self._is_fleet or firm.spins):
            return Reserve(floor)
        powers_kw = allowed.demand_kw + allowed.loss_kw, allowed.available_kw, allowed.renewables_kw
        spinning_kw = float(firm.spinning_kw(*powers_kw)) if firm.spins and not quiet else 0.0
        return Reserve(floor, spinning_kw=spinning_kw, firm_kw=0.0 if quiet else float(firm.kw(*powers_kw)))

    def _with_lineup(self, intent: Intent, estimate: Estimate, reserve: Reserve) -> Intent:
        """A rule's wish, with the sets of a fleet that are to meet it."""
        if not (self._is_fleet and intent.run):
            return intent
        now_s, timers = estimate.time_s, self._timers
        state = FleetState(
            engaged=timers.engaged,
            held=[one.held(now_s) for one in timers.each],
            at_hand=estimate.gensets_ok,
            run_hours=timers.run_hours,
        )
        # While fuel is short, the sets are chosen for the output that makes it go furthest.
        load_kw = max(estimate.net_kw, START_ABOVE * intent.genset_kw * bool(self.rationer.ration.thrift))
        lineup = self._lineups.choose(now_s, load_kw, reserve.firm_kw - estimate.discharge_limit_kw, state)
        return intent._replace(lineup=lineup)

    def _by_plan(self, estimate: Estimate, allowed: Estimate, quiet: bool) -> Intent | None:
        self._planning.update(
            allowed,
            self._timers,
            lambda: self.posing.problem(estimate, self._timers, self._planning.remainder),
        )
        course = self._planning.course
        if course is None or (quiet and not course.trusted):
            return None
        if self.rationer.ration.thrift:
            if self._judged[0] is not course:
                self._judged = course, self.rationer.affords(course.schedule)
            if not self._judged[1]:
                return None
        return course.track(allowed, self._timers)

    def _by_rule(self, estimate: Estimate, reserve_kw: float, quiet: bool) -> Intent:
        timers = self._timers.lead
        now = Situation(
            soc=estimate.soc.low,
            floor=self._rule_floor(reserve_kw),
            load_kw=estimate.demand_kw,
            renewable_kw=estimate.available_kw,
            on=timers.on,
            notice_hours=(self.context.tick_s + timers.lead_s) / 3600,
            soc_top=estimate.soc_top - (estimate.soc.high - estimate.soc.low),
            quiet=quiet,
            started_quiet=quiet and timers.on and self._began_quiet(),
        )
        intent = (self.rationer.ration.thrift or self._rule).decide(self.site.battery, self.site.genset, now)
        if timers.held(estimate.time_s):
            intent = intent._replace(run=timers.on or timers.starting)
        return intent._replace(foreseen=self._foresee(estimate)) if self.settings.knows_the_future else intent

    def _foresee(self, estimate: Estimate) -> NetLoad:
        """With the future known the guard keeps nothing in hand, so it must see that future under a rule too."""
        now_s, step_s, genset = estimate.time_s, self.context.step_s, self.site.genset
        if self._foreseen is None or self._foreseen.step_at(now_s) != 0:
            steps = whole_steps(60 * genset.min_down_minutes + genset.start_delay_seconds, step_s) + 2
            forecast = self.forecaster.predict(estimate, steps)
            load_kw = np.dot(1 - np.array(self.rationer.ration.shed), forecast.loads_kw)
            self._foreseen = NetLoad(now_s, step_s, load_kw - forecast.renewable_kw)
        return self._foreseen

    def _began_quiet(self) -> bool:
        return bool(
            self._quiet and math.isfinite(since_s := self._timers.lead.since_s) and self._quiet.at(since_s)
        )
