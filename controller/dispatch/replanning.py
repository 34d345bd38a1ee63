"""Keeps a plan in force: asks for one when it is due, and takes it up when it comes."""

import math
from typing import TYPE_CHECKING, NamedTuple

from controller import tuning
from controller.context import Context
from controller.dispatch.problem_builder import ProblemBuilder
from controller.dispatch.schedule import ActiveSchedule
from controller.dispatch.state import Basis, DispatchState, PolicyState
from controller.estimation.estimator import Estimate
from controller.methods import METHODS
from controller.modes.genset import GensetMachines
from controller.planning.evaluate import OneGensetError, Schedule, evaluate
from controller.planning.problem import Problem
from controller.planning.runner import PlanRunner
from controller.planning.uncertain import RENEW_S, PolicyPlan, UncertainProblem
from controller.settings import ControllerSettings
from microgrid.signals import Event

if TYPE_CHECKING:
    from controller.planning.sdp.policy import Policy


class _Question(NamedTuple):
    problem: Problem
    basis: Basis
    only_to_show: bool


class Replanner:
    """Asks for a plan in each step, and for a policy when its part of the day is over.

    Attributes:
        active: The plan in force.
        shown: The same, or what its policy has since come to expect.
        events: The planner's notes and troubles, until the list is emptied.
    """

    def __init__(
        self,
        settings: ControllerSettings,
        context: Context,
        runner: PlanRunner,
        builder: ProblemBuilder,
        state: DispatchState,
    ) -> None:
        self._runner, self._builder, self._state = runner, builder, state
        self._may_hurry, self._shown_live = settings.guard, context.shown_live
        self._trusted = (
            settings.method in METHODS and METHODS[settings.method].is_exact and not context.own_planner
        )
        self._replan_s = settings.replan_minutes * 60 if settings.replan_minutes else context.step_s
        self._pending: _Question | None = None
        self._shown_s = -math.inf
        self.events: list[Event] = []
        if state.awaited:  # its answer went with the process that was to take it
            state.awaited, state.due_s = False, -math.inf
        self._activate(self._solve_again(state.policy.basis) if state.policy else None)

    def adopt(self, schedule: Schedule | None) -> None:
        """Put a schedule in force, or none."""
        self._state.schedule, self._state.policy, self._state.affordable = schedule, None, None
        self._activate(None)

    def update(
        self, estimate: Estimate, allowed: Estimate, gensets: GensetMachines, *, has_choice: bool
    ) -> None:
        """Ask for a plan if one is due or the site has left the last, and take up any that is ready."""
        state, now_s = self._state, estimate.time_s
        state.origin_s = now_s if state.origin_s is None else state.origin_s
        if estimate.gensets_ok != state.available or not has_choice:
            state.available, state.due_s = estimate.gensets_ok, -math.inf
        if not has_choice:
            self.adopt(None)
        elif self._pending is None:
            may_hurry = self._may_hurry and now_s - state.asked_s >= tuning.MIN_REPLAN_S
            if now_s >= state.due_s or (
                may_hurry and self.active and self.active.surprised(allowed, gensets)
            ):
                into_step_s = (now_s - state.origin_s + tuning.TIME_TOLERANCE_S) % self._replan_s
                state.asked_s, state.due_s = now_s, now_s + self._replan_s - into_step_s
                self._ask(estimate, gensets, None)
            elif self._shown_live and state.policy and tuning.elapsed(self._shown_s, now_s, self._replan_s):
                self._ask(estimate, gensets, state.policy.basis)
        if self._pending:
            self._collect(self._pending, now_s, keep=has_choice)

    def _ask(self, estimate: Estimate, gensets: GensetMachines, shown: Basis | None) -> None:
        self._shown_s = estimate.time_s
        if built := self._builder.build(estimate, gensets, self._state.schedule, shown):
            self._pending, self._state.awaited = _Question(*built, only_to_show=bool(shown)), not shown
            self._runner.submit(self._pending.problem)
        elif not shown:
            self.adopt(None)

    def _collect(self, question: _Question, now_s: float, *, keep: bool) -> None:
        try:
            if (plan := self._runner.poll()) is None:
                return
            schedule = evaluate(question.problem, plan)
        except OneGensetError:
            raise
        except Exception as error:  # whatever a planner does, the site must go on
            self.events.append(
                Event(now_s, "plan", f"no new plan ({error}): going on with the last, or by rule")
            )
        else:
            self.events.extend(Event(now_s, "plan", note) for note in schedule.notes)
            if question.only_to_show:
                self.shown = self.active and ActiveSchedule(schedule, trusted=True)
            elif keep and isinstance(plan, PolicyPlan):
                self._adopt_policy(schedule, plan, question.basis)
            elif keep:
                self.adopt(schedule)
        self._pending, self._state.awaited = None, False

    def _adopt_policy(self, schedule: Schedule, plan: PolicyPlan, basis: Basis) -> None:
        state, before, weather, load = self._state, self._state.policy, plan.policy.weather, plan.policy.load
        levels, heading = (
            (weather.levels.shape[1], load.levels.shape[1]),
            (schedule.start_s, schedule.soc_start, 0.0),
        )
        state.schedule, state.affordable = schedule, None
        state.policy = PolicyState(basis, levels, [weather.middle, load.middle], heading)
        if before and before.levels == levels:
            state.policy.places, state.policy.seen_s = before.places, before.seen_s
        state.due_s = plan.policy_start_s + RENEW_S - tuning.TIME_TOLERANCE_S
        self._activate(plan.policy)

    def _solve_again(self, basis: Basis) -> "Policy":
        from controller.planning.sdp.planner import shared_policy  # a rule needs no compiler

        problem = self._builder.problem(basis, start_s=0.0, load_kw=(), pv_kw=(), soc=0.0)
        assert isinstance(problem, UncertainProblem)
        return shared_policy(problem)

    def _activate(self, policy: "Policy | None") -> None:
        schedule, tracked = self._state.schedule, self._state.policy
        self.active = ActiveSchedule(schedule, trusted=self._trusted) if schedule else None
        if schedule and policy and tracked and tracked.basis.evidence:
            from controller.dispatch.policy import ActivePolicy

            self.active = ActivePolicy(schedule, policy, tracked.basis.evidence.start_s, tracked)
        self.shown = self.active
