"""`milp-pso`: eleven MILPs, at efficiencies from 90% to 100%, seed a swarm on the detailed model."""

from dataclasses import replace
from time import monotonic

import numpy as np

from controller.planning.compiled import firm, pack, to_commitments, toy_problem
from controller.planning.milp import planner as milp
from controller.planning.problem import DEADLINE_NOTE, Plan, Problem, carried_on
from controller.planning.repair import repair_plan
from controller.planning.rules.planner import RulePlanner
from controller.planning.swarm import paper as paper_swarm
from controller.planning.swarm import repairing as swarm
from controller.settings import ControllerSettings, SwarmSettings

EFFICIENCIES = tuple(percent / 100 for percent in range(90, 101))
_REPAIR = SwarmSettings(particles=130, iterations=800, inertia=(0.7, 0.3), cognitive=1.5, social=1.5)
_WARM_EFFICIENCY, _WARM_EFFORT = 0.94, 0.15


class MilpPsoPlanner:
    """Plans with a swarm that MILPs seed. A re-plan is shorter, from the plan in force and at most one MILP."""

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings
        if settings.swarm.constraints == "penalty":
            paper_swarm.warm_up()
        else:
            self._fly(toy_problem(), [], np.inf, effort=0.0)

    def plan(self, problem: Problem) -> Plan:
        settings = self._settings
        began = monotonic()
        repairing = settings.swarm.constraints == "repair"
        warm = repairing and problem.previous is not None
        efficiencies = EFFICIENCIES if not warm else (_WARM_EFFICIENCY,) if _wants_fresh_seed(problem) else ()
        seeds, notes = self.seeds(problem, efficiencies, began + 0.8 * settings.deadline_seconds)
        plan = self.improve(problem, seeds, began + settings.deadline_seconds, _WARM_EFFORT if warm else 1.0)
        return replace(plan, notes=tuple(dict.fromkeys((*notes, *plan.notes))))

    def seeds(
        self, problem: Problem, efficiencies: tuple[float, ...], deadline: float
    ) -> tuple[list[Plan], list[str]]:
        """The MILPs' plans, and what went wrong. Raises if there are none."""
        settings, plans, notes = self._settings, [], []
        tight = settings.mip_formulation == "tight"
        options = milp.stopping(settings, rough=tight and settings.swarm.constraints == "repair")
        for efficiency in efficiencies:
            if monotonic() > deadline:
                notes.append(DEADLINE_NOTE)
                break
            try:
                plans.append(milp.solve(problem, efficiency, tight, deadline, **options))
            except milp.NoSolutionError as error:
                notes.append(f"A MILP gave no seed ({error}).")
        if not plans and problem.previous is None:
            raise milp.NoSolutionError(notes[0])
        return plans, [*notes, *(note for plan in plans for note in plan.notes)]

    def improve(
        self, problem: Problem, seeds: list[Plan], deadline: float = np.inf, effort: float = 1.0
    ) -> Plan:
        """Fly the swarm from these seeds."""
        settings = self._settings
        if settings.swarm.constraints == "penalty":
            return paper_swarm.fly(problem, seeds, settings.swarm, settings.seed, deadline)
        return self._fly(problem, [*seeds, *_carried_on(problem, seeds)], deadline, effort)

    def _fly(self, problem: Problem, seeds: list[Plan], deadline: float, effort: float) -> Plan:
        particles, iterations, weights = paper_swarm.filled(self._settings.swarm, _REPAIR)
        # On a site that the MILPs picture badly, a rule may be the only seed that keeps the limits.
        rules = [RulePlanner(cycle_charging).plan(problem) for cycle_charging in (False, True)]
        iterations, seed = round(iterations * effort), self._settings.seed
        return swarm.fly(pack(problem), seeds + rules, particles, iterations, weights, seed, deadline)


def _wants_fresh_seed(problem: Problem) -> bool:
    """Return whether to solve a MILP: once an hour, and when the starts and stops in force can no longer be kept."""
    if problem.start_s % 3600 < 3600 * problem.step_hours:
        return True
    (carried,) = _carried_on(problem, [])
    return not np.array_equal(
        repair_plan(firm(pack(problem)), carried).steps["commitment"], to_commitments(carried)
    )


def _carried_on(problem: Problem, seeds: list[Plan]) -> list[Plan]:
    """The plan in force, if there is one, as one more seed."""
    if problem.previous is None:
        return []
    return [carried_on(problem.previous, seeds[0] if seeds else RulePlanner(True).plan(problem))]
