"""The controller: estimate, ration, dispatch, guard. It reads no clock and does no I/O."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller import tuning
from controller.context import Context
from controller.dispatch.dispatcher import Dispatcher
from controller.dispatch.schedule import ActiveSchedule
from controller.estimation.estimator import Estimate, Estimator
from controller.forecast.forecaster import Forecaster
from controller.guard.decision import Setup
from controller.guard.guard import Guard
from controller.modes.genset import GensetMachines
from controller.modes.site import next_mode
from controller.planning.evaluate import Schedule
from controller.planning.runner import PlanRunner
from controller.rationing.lookout import Lookout
from controller.rationing.outlook import Endurance
from controller.rationing.rationer import Rationer, RationState
from controller.request import asked_of
from controller.reserve import FirmPower, Margins
from controller.settings import ControllerSettings
from controller.state import ControllerState
from controller.watch import Watcher
from microgrid.alarms import Alarms
from microgrid.signals import Command, Event, Measurement
from microgrid.site import Site


class Controller:
    """The one object that drives a simulated plant, an emulated one and a real one.

    Attributes:
        state: All that it remembers.
        estimate: The site as it was last seen.
    """

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        runner: PlanRunner,
        forecaster: Forecaster,
        context: Context,
    ) -> None:
        self.site, self.settings, self.forecaster, self.context = site, settings, forecaster, context
        self._runner = runner
        self.estimate: Estimate | None = None
        self.load(ControllerState.of(site, forecaster.state))
        self.expect_relief(None)

    def load(self, state: ControllerState) -> None:
        """Go on from a state, which is from then on this controller's to change."""
        self.state = state
        self.forecaster.load(state.forecast)
        self._estimator = Estimator(
            self.site,
            self.settings.stale_seconds,
            self.context.typical_kw,
            tick_s=self.context.tick_s,
            state=state.estimator,
        )
        self._events: list[Event] = []
        self._alarms_told = Alarms()
        self._assemble()

    def _assemble(self) -> None:
        """Build all that decides, for the site as it has been found to be."""
        state, settings, context, forecaster = self.state, self.settings, self.context, self.forecaster
        self._learnt = state.estimator.learnt
        site = self._learnt.site(self.site)
        self._rations = settings.rations(site)
        margins = Margins.of(site, settings, forecaster.spread)
        firm = FirmPower(site, settings, margins)
        lookout = Lookout(site, settings, context, forecaster, margins)
        # Where there is another genset to try, one that will not start is always given up.
        attempts = settings.start_attempts or (tuning.FLEET_START_ATTEMPTS if len(site.gensets) > 1 else 0)
        self._gensets = GensetMachines(site.gensets, state.gensets, context.tick_s, attempts)
        self._rationer = Rationer(site, lookout, state.rationing)
        self._dispatcher = Dispatcher(
            site,
            settings,
            context,
            runner=self._runner,
            forecaster=forecaster,
            rationer=self._rationer,
            gensets=self._gensets,
            firm=firm,
            state=state.dispatch,
        )
        # Only the ration knows when a lesser load may run while a greater one is off.
        in_order = context.shed_in_order if self._rations else site.shed_order
        setup = Setup.of(
            site, margins, context.tick_s, firm.survive_trip, in_order, context.unlimited, context.typical_kw
        )
        self._guard = Guard(setup, state.guard, self._gensets)
        self._watch = (
            Watcher(site, lookout, self._gensets, state, self._alarms_told) if context.watched else None
        )
        self._notes_told = 0

    def step(self, measurement: Measurement, asked: Command | None = None) -> Command:
        """Decide one tick. What another controller has `asked` takes the place of our own request and ration."""
        state, now_s = self.state, measurement.time_s
        estimate = self.estimate = self._update_estimate(measurement)
        state.mode = next_mode(state.mode, estimate.grid, estimate.dead_bus, state.guard.restoring)
        shed = state.guard.shed
        has_genset = (estimate.genset_ok or estimate.genset_running) and not estimate.fuel_spent
        genset_lost = not has_genset or self._gensets.binding.overdue or estimate.gensets_unheard
        may_ration = self._rations and not estimate.blind  # a guess is no reason to switch a load
        if may_ration and self._rationer.update(estimate, shed, genset_lost, state.relief_s):
            state.dispatch.due_s = -math.inf
        request, reserve = self._dispatcher.update(estimate)
        ration = state.rationing.ration
        if asked:
            request, ration = asked_of(self.site, asked, estimate)
        if self.settings.guard:
            command = self._guard.command(state.mode, estimate, request, ration, reserve)
        else:
            command = self._guard.unguarded(estimate, request)
        for index, machine in enumerate(self._gensets.each):
            machine.commanded(command.gensets_run[index])
        if command.overrides != state.last.overrides:
            new = (text for text in command.overrides if text not in state.last.overrides)
            self._events += (Event(now_s, "override", text) for text in new)
        state.last = command
        if self._watch:
            self._events += self._watch.update(estimate, shed, self._guard.reasons, genset_lost)
        if unlimited := self.context.unlimited:
            # Only `state.last` keeps their limits, for the estimator: past those they may curtail themselves.
            limits_kw = [None if n in unlimited else kw for n, kw in enumerate(command.renewables_limit_kw)]
            return command._replace(renewables_limit_kw=tuple(limits_kw))
        return command

    def observe(self, measurement: Measurement, in_force: Command) -> None:
        """Follow a site that is under another's command, so as to forecast for it."""
        self.state.last = in_force
        self.estimate = self._update_estimate(measurement)

    def _update_estimate(self, measurement: Measurement) -> Estimate:
        forecaster, last = self.forecaster, self.state.last
        if measurement.time_s // self.context.step_s != forecaster.history.slot:
            forecaster.history.advance(measurement.time_s)
        # A rule goes by the present alone, unless the forecast is exact or loads wait on what it cannot see.
        uses_past = self._dispatcher.plans or not forecaster.spread or any(last.loads_shed)
        estimate = self._estimator.update(measurement, last, forecaster.update_usual if uses_past else None)
        if self.context.tick_s < tuning.SMOOTHING_S:
            self.state.smoothing.update(estimate, self.context.tick_s)
        forecaster.update(estimate, last.renewables_limit_kw)
        if self.state.estimator.learnt != self._learnt:
            self._relearn()
        usable = self._gensets.update(estimate.time_s, estimate.gensets_running, estimate.gensets_ok)
        if usable == estimate.gensets_ok:
            return estimate
        return replace(estimate, genset_ok=True in usable, gensets_ok=usable)

    def _relearn(self) -> None:
        """Ask anew for the plan and the ration, which were made for another site."""
        state, events = self.state, self.drain_events()
        state.rationing = RationState.of(self.site)
        state.dispatch.policy, state.dispatch.due_s = None, -math.inf
        self._assemble()
        self._events = events

    def take_over(
        self,
        gensets: Sequence[tuple[bool, float | None]],
        loads_shed: tuple[float, ...] | None = None,
        loads_off_s: Sequence[float | None] = (),
    ) -> None:
        """Accept a site that has not been following this controller.

        Args:
            gensets: Whether each runs, and since when. With no time, it is free to start or stop.
            loads_shed: The share of each load that is off. By default none is.
            loads_off_s: Since when each has been, if the events have already told of it.
        """
        idle, guard = Command.idle(self.site), self.state.guard
        for machine, found in zip(self._gensets.each, gensets, strict=True):
            machine.take_over(*found)
        self.state.estimator.signals.forget_commands()
        guard.shed = loads_shed or idle.loads_shed
        guard.restoring = guard.restoring and any(guard.shed)
        self.state.last = idle._replace(gensets_run=tuple(on for on, _ in gensets), loads_shed=guard.shed)
        if loads_off_s:
            guard.off_s = [-math.inf if time_s is None else time_s for time_s in loads_off_s]
            guard.reported = guard.shed

    def adopt(self, schedule: Schedule | None) -> None:
        """Put a schedule in force until the planner has made a new one. A rule takes none."""
        self._dispatcher.replanner.adopt(schedule if self._dispatcher.plans else None)

    def tell_tank(self, litres: float, gauge_litres: float | None = None) -> None:
        """Take the tank's level as given, until its gauge moves from its last reading, or from `gauge_litres`."""
        self.state.estimator.tank.tell(litres, gauge_litres)

    def expect_relief(self, relief_s: float | None) -> None:
        """Protect each priority until this time. With None, or a time that is past, the site file has the say."""
        is_ahead = relief_s is not None and relief_s > (self.state.estimator.time_s or -math.inf)
        stated = self.settings.relief_at
        self.state.relief_s = relief_s if is_ahead else stated.timestamp() if stated else None

    @property
    def believed(self) -> Measurement | None:
        """The last readings, with what was wrong or missing worked out."""
        return self.estimate.believed if self.estimate else None

    @property
    def plan(self) -> ActiveSchedule | None:
        """The plan in force, for display."""
        return self._dispatcher.replanner.shown

    @property
    def schedule(self) -> Schedule | None:
        return self.plan.schedule if self.plan else None

    @property
    def counts_on_a_start(self) -> bool:
        """Whether the last command is for a genset that was not yet seen, but is due on the bus within the tick."""
        each = zip(self._gensets.each, self.state.last.gensets_run, strict=True)
        return any(run and one.part_s and one.arrives and not one.on for one, run in each)

    @property
    def endurance(self) -> Endurance | None:
        """How long each priority will last, as of the last tick. None unless it is watched."""
        return self._watch.endurance if self._watch else None

    @property
    def alarms(self) -> Mapping[str, str]:
        """The alarms about the supply that stand, by name."""
        return self._watch.alarms if self._watch else {}

    def drain_events(self) -> list[Event]:
        """Each override, switch of a load, alarm and planning trouble since the last call."""
        replanner, notes = self._dispatcher.replanner, list(self._dispatcher.builder.notes)
        notes, self._notes_told = notes[self._notes_told :], len(notes)
        if self._dispatcher.plans:
            notes = self.forecaster.drain_troubles() + notes
        events = [Event(self.state.estimator.time_s or 0.0, "plan", text) for text in notes]
        events += *replanner.events, *self._events, *self._guard.events
        self._events, replanner.events, self._guard.events = [], [], []
        return events
