"""Keeps a plan in force: asks for one when it is due, and takes it up when it comes."""

import math
from collections.abc import Callable

from controller.dispatch.schedule import Course
from controller.estimation.estimator import Estimate
from controller.guard.timers import FleetTimers
from controller.planning.evaluate import OneGensetError, Schedule, evaluate
from controller.planning.problem import Plan, Problem, lineup_plan
from controller.planning.runner import PlanRunner
from controller.planning.uncertain import RENEW_S, PolicyPlan
from controller.settings import ControllerSettings
from microgrid.signals import Event
from microgrid.site import Site

_SOONEST_REPLAN_S = 60.0


class Planning:
    """`course` is the plan in force. Plans are `trusted` as `Course` has it.

    A policy is asked again when its part of the day is over. If `live`, it is asked as often as a plan, so that what it
    expects is never stale.
    """

    def __init__(
        self,
        site: Site,
        settings: ControllerSettings,
        runner: PlanRunner,
        *,
        step_s: float,
        trusted: bool,
        live: bool,
    ) -> None:
        self._site, self._guarded, self._runner, self._trusted = site, settings.guard, runner, trusted
        self._replan_s = settings.replan_minutes * 60 if settings.replan_minutes else step_s
        self._live = live
        self.course: Course | None = None
        self.events: list[Event] = []
        self._at_hand = (True,) * len(site.gensets)
        self._pending: Problem | None = None
        self._origin_s: float | None = None
        self._asked_s = self._due_s = -math.inf

    def adopt(self, schedule: Schedule | None) -> None:
        """Put a schedule in force, or none."""
        self.course = None if schedule is None else Course(schedule, trusted=self._trusted)

    def plan_soon(self) -> None:
        """Have a new plan asked for as soon as the planner is free."""
        self._due_s = -math.inf

    def update(self, estimate: Estimate, timers: FleetTimers, problem: Callable[[], Problem | None]) -> None:
        """Ask for a plan if one is due or the world has changed, and take up any that is ready.

        `problem` gives None where too little is known to plan on.
        """
        now_s = estimate.time_s
        self._origin_s = now_s if self._origin_s is None else self._origin_s
        if estimate.gensets_ok != self._at_hand:
            self._at_hand, self._due_s = estimate.gensets_ok, -math.inf
        if (
            estimate.grid
            or estimate.missing
            or estimate.battery_ok < self._site.has_battery
            or not estimate.genset_ok
        ):
            self.course, self._due_s = None, -math.inf  # nothing to choose, and a fresh plan once there is
            self._collect(now_s, keep=False)
            return
        may_hurry = self._guarded and now_s - self._asked_s >= _SOONEST_REPLAN_S
        due = now_s >= self._due_s or (may_hurry and self.course and self.course.surprised(estimate, timers))
        if due and self._pending is None:
            self._pending, self._asked_s = problem(), now_s
            self._due_s = now_s + self._replan_s - (now_s - self._origin_s + 1e-3) % self._replan_s
            if self._pending is None:
                self.course = None
            else:
                self._runner.submit(self._pending)
        self._collect(now_s, keep=True)

    def remainder(self, now_s: float, steps: int) -> Plan | None:
        """What is left of the plan in force, up to so many steps."""
        if self.course is None:
            return None
        schedule = self.course.schedule
        first = round((now_s - schedule.start_s) / schedule.step_s)
        left = slice(first, first + steps)
        battery_kw = schedule.battery_kw[left]
        return lineup_plan(schedule.gensets_on[:, left], battery_kw) if len(battery_kw) else None

    def _follow(self, schedule: Schedule, plan: PolicyPlan) -> None:
        from controller.dispatch.policy import PolicyCourse  # a rule needs no compiler

        self.course, end_s = PolicyCourse(schedule, plan, self.course), plan.policy_start_s + RENEW_S - 1e-3
        self._due_s = min(self._due_s, end_s) if self._live else end_s

    def _collect(self, now_s: float, keep: bool) -> None:
        if self._pending is None:
            return
        try:
            plan = self._runner.poll()
            if plan is None:
                return
            schedule = evaluate(self._pending, plan)
        except OneGensetError:
            raise
        except Exception as error:  # whatever a planner does, the site must go on
            self.events.append(
                Event(now_s, "plan", f"no new plan ({error}): going on with the last, or by rule")
            )
        else:
            if keep and isinstance(plan, PolicyPlan):
                self._follow(schedule, plan)
            else:
                self.adopt(schedule if keep else None)
            self.events.extend(Event(now_s, "plan", note) for note in schedule.notes)
        self._pending = None
