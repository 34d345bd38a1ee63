"""Builds a planner by name, and makes sure that there is always a plan."""

import sys
import threading
from concurrent.futures import Future
from copy import copy
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from time import perf_counter
from traceback import extract_tb
from typing import Any

from controller.methods import METHODS, RULES
from controller.planning.evaluate import OneGensetError, checked
from controller.planning.problem import Plan, Planner, Problem
from controller.planning.rules.planner import RulePlanner
from controller.settings import ControllerSettings

# Time for a planner that honours the deadline to hand over its best.
_GRACE_S = 1.0


class FallbackPlanner:
    """A planner that always answers: with the method's plan, else with `dp`'s, else by rule.

    One that `sets_powers` has nothing to work with on a battery that takes no setpoint.
    """

    def __init__(
        self, planner: Planner, settings: ControllerSettings, watched: bool, sets_powers: bool = False
    ) -> None:
        self._sets_powers = sets_powers
        self._planner, self._settings, self._watched = planner, settings, watched
        self._thread: threading.Thread | None = None
        self.seconds = 0.0
        """Spent planning so far."""
        self.plans = self.fallback_plans = 0

    def plan(self, problem: Problem) -> Plan:
        began = perf_counter()
        try:
            if self._sets_powers and not problem.battery.takes_setpoint:
                plan: Plan = _resolve("dp.on_off:plan_running")(problem)
            else:
                plan = self._within_deadline(problem) if self._watched else self._planner.plan(problem)
            checked(problem, plan)
        except OneGensetError:
            raise
        except Exception as error:
            self.fallback_plans += 1
            plan = self._fall_back(problem, f"The planner gave no plan ({self._describe(error)})")
        self.plans += 1
        self.seconds += perf_counter() - began
        return plan

    def _describe(self, error: Exception) -> str:
        """The error, after the last line of the planner's own file that led to it."""
        own_file = getattr(sys.modules.get(type(self._planner).__module__), "__file__", None)
        frames = [frame for frame in extract_tb(error.__traceback__) if frame.filename == own_file]
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}: " if frames else ""
        return f"{place}{type(error).__name__}: {error}"

    def _within_deadline(self, problem: Problem) -> Plan:
        """Keep the deadline from outside: solvers overrun theirs, and a user's planner may have none."""
        if self._thread and self._thread.is_alive():
            raise TimeoutError("it is still busy with an earlier plan")
        answer: Future[Plan] = Future()
        # A copy, so that a planner that edits the forecast cannot change what its plan is judged on.
        own = replace(
            problem,
            **{name: copy(getattr(problem, name)) for name in ("load_kw", "pv_kw", "quiet", "firm_kw")},
        )

        def work() -> None:
            try:
                answer.set_result(self._planner.plan(own))
            except BaseException as error:
                answer.set_exception(error if isinstance(error, Exception) else RuntimeError(repr(error)))

        self._thread = threading.Thread(target=work, name="planner", daemon=True)
        self._thread.start()
        self._thread.join(self._settings.deadline_seconds + _GRACE_S)
        if not answer.done():
            raise TimeoutError(f"the deadline of {self._settings.deadline_seconds:g} s passed")
        return answer.result()

    def _fall_back(self, problem: Problem, trouble: str) -> Plan:
        try:
            plan, name = _named("dp", self._settings).plan(problem), "dp"
        except Exception:
            plan, name = RulePlanner(cycle_charging=False).plan(problem), "load-following"
        return replace(plan, notes=(f"{trouble}, so {name} planned instead.",))


def make_planner(settings: ControllerSettings, own: Planner | None = None) -> FallbackPlanner:
    """The named method, or a user's own, with its kernels loaded so that the first plan is as quick as any."""
    watched = own is not None or METHODS[settings.method].may_overrun
    return FallbackPlanner(
        own or _named(settings.method, settings),
        settings,
        watched,
        sets_powers=own is None and settings.method not in RULES,
    )


def _named(method: str, settings: ControllerSettings) -> Planner:
    planner: Planner = _resolve(METHODS[method].factory)(settings)
    return planner


def _resolve(name: str) -> Any:
    """Import a planner by name, only when it is used: the rules need neither a compiler nor a solver."""
    return resolve_name(f"controller.planning.{name}")
