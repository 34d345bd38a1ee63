"""Where plans are made: in the caller's own time here, or beside the cycle on a live site."""

from typing import Protocol

from controller.planning.problem import Plan, Planner, Problem


class PlanRunner(Protocol):
    """Takes one problem at a time. No method may block for long on a live site."""

    def submit(self, problem: Problem) -> None:
        """Start on a problem. The controller submits no other until this one is answered."""

    def poll(self) -> Plan | None:
        """The plan once it is ready, else None. Raises if none will come."""


class InlineRunner:
    """Plans at once, so that simulated time stands still meanwhile."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._problem: Problem | None = None

    def submit(self, problem: Problem) -> None:
        self._problem = problem

    def poll(self) -> Plan | None:
        problem, self._problem = self._problem, None
        return None if problem is None else self._planner.plan(problem)
