"""`milp`: the linear model at one constant efficiency, solved by HiGHS."""

from dataclasses import replace
from time import monotonic
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from controller.planning.milp.model import build
from controller.planning.problem import DEADLINE_NOTE, Plan, Problem, commitment_plan
from controller.settings import ControllerSettings
from microgrid.arrays import Floats

_ROOT_ONLY = {
    "mip_max_nodes": 1,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_NOTHING = 1e-7


class NoSolutionError(RuntimeError):
    """The solver ended with nothing."""


class MilpPlanner:
    """Plans with one MILP, unrepaired. Too hopeful an efficiency then breaks the SOC limits: the paper's point."""

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings

    def plan(self, problem: Problem) -> Plan:
        settings = self._settings
        tight, deadline = settings.mip_formulation == "tight", monotonic() + settings.deadline_seconds
        return solve(problem, settings.efficiency, tight, deadline, **stopping(settings))


def stopping(settings: ControllerSettings, rough: bool = False) -> dict[str, Any]:
    """HiGHS's options for when to stop. A `rough` plan is a seed for repair, and the root node gets near enough."""
    gap = (0.01 if rough else 0.001) if settings.mip_gap is None else settings.mip_gap
    return {"mip_rel_gap": gap, **(_ROOT_ONLY if rough else {})}


def solve(problem: Problem, efficiency: float, tight: bool, deadline: float, **options: Any) -> Plan:
    """Solve until HiGHS's `options` say stop. They should stop on gap or nodes, so that every machine gets
    the same plan: `deadline`, on the monotonic clock, is only the safety net."""
    model = build(problem, efficiency, tight)
    # Pyomo's own interface to HiGHS takes over the process's output while it solves, so pass the matrix.
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    column_of = {id(variable): column for column, variable in enumerate(form.columns)}
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    lp = _matrix(form)
    highs.passModel(lp)
    solution = _run(highs, deadline)
    if solution is None:
        raise NoSolutionError(f"HiGHS: {highs.modelStatusToString(highs.getModelStatus()).lower()}")

    tiers = np.zeros((len(model.last_resorts), len(solution)))
    for tier, weighted in zip(tiers, model.last_resorts, strict=True):
        for variable, weight in weighted:
            tier[column_of[id(variable)]] = weight
    if (tiers @ solution > _NOTHING).any():
        solution = _by_priority(highs, tiers, np.array(lp.col_cost_), solution, deadline)

    def values(variables: Any) -> Floats:
        return np.array([solution[column_of[id(variable)]] for variable in variables.values()])

    rated_kw, shed = problem.genset.rated_kw, values(model.shed)
    plan = commitment_plan(
        gensets_on=np.array([values(block.on) > 0.5 for block in model.gensets.values()]),
        battery_kw=(values(model.discharge) - values(model.charge)) * rated_kw,
        shed_kw=np.where(shed > _NOTHING, shed, 0.0) * rated_kw,
    )
    late = highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
    return replace(plan, notes=(DEADLINE_NOTE,)) if late else plan


def _run(highs: Any, deadline: float, start: Floats | None = None) -> Floats | None:
    """The best solution that HiGHS finds, from `start` if there is one."""
    highs.setOptionValue("time_limit", max(deadline - monotonic(), 0.0))
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start)), start)
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return start
    return np.array(highs.getSolution().col_value)


def _by_priority(highs: Any, tiers: Floats, cost: Floats, solution: Floats, deadline: float) -> Floats:
    """Bring each last resort to its least in turn and hold it there, then minimise the rest of the cost.

    In one objective, a little load would be shed to save a start, and the gap on a large penalty would hide the fuel.
    """
    columns = np.arange(len(solution))

    def minimise(weights: Floats, start: Floats) -> Floats:
        highs.changeColsCost(len(columns), columns, weights)
        found = _run(highs, deadline, start)
        return start if found is None else found

    highs.changeObjectiveOffset(0.0)
    for tier in tiers:
        if tier @ solution > _NOTHING:
            solution = minimise(tier, solution)
        (used,), least = np.nonzero(tier), tier @ solution
        highs.addRow(-np.inf, least * (1 + 1e-7) if least > _NOTHING else 0.0, len(used), used, tier[used])
        cost = np.where(tier > 0, 0.0, cost)
    return minimise(cost, solution)


def _matrix(form: Any) -> Any:
    lp, matrix, rhs = highspy.HighsLp(), form.A.tocsc(), np.asarray(form.rhs, float)
    sense = np.array([int(row[1]) for row in form.rows])  # −1 at least, 0 equal, 1 at most
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.row_lower_, lp.row_upper_ = np.where(sense <= 0, rhs, -np.inf), np.where(sense >= 0, rhs, np.inf)
    lp.col_cost_, lp.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    bounds = np.array([variable.bounds for variable in form.columns], float)
    lp.col_lower_, lp.col_upper_ = bounds[:, 0], np.nan_to_num(bounds[:, 1], nan=np.inf)
    kinds = highspy.HighsVarType
    lp.integrality_ = [
        kinds.kInteger if variable.is_binary() else kinds.kContinuous for variable in form.columns
    ]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return lp
