"""`sdp`: a stochastic dynamic programme. Its answer is a policy, which the controller reads in every tick."""

import hashlib

import numpy as np

from controller.forecast import chains
from controller.planning.compiled import Packed, Records, to_plan
from controller.planning.dp.lattice import in_rows
from controller.planning.dp.modes import assign
from controller.planning.dp.planner import DpPlanner
from controller.planning.problem import Plan, Problem
from controller.planning.repair import ROLLOUT
from controller.planning.sdp import values
from controller.planning.sdp.policy import SHAPING, Policy
from controller.planning.uncertain import PolicyPlan, UncertainProblem
from controller.settings import ControllerSettings
from microgrid.arrays import Floats

_PATHS, _RANGE = 30, (0.1, 0.9)
# In an hour the SOC strays by about this much for reasons that the chains leave out, such as a start within a step.
_SOC_NOISE = 0.06

# The last policy, by a digest of all that it depends on, so that no outcome depends on what was asked before.
_last: dict[bytes, Policy] = {}


class SdpPlanner:
    """Plans by solving a policy. Where nothing is uncertain, or nothing is known of how, `dp` stands in."""

    def __init__(self, settings: ControllerSettings) -> None:
        self._cells, self._seed = settings.soc_cells, settings.seed
        self._dp: DpPlanner | None = None
        values.warm_up()

    def plan(self, problem: Problem) -> Plan:
        if not isinstance(problem, UncertainProblem):
            self._dp = self._dp or DpPlanner(self._cells)
            return self._dp.plan(problem)
        return _foresee(shared_policy(problem), problem, self._seed)


def shared_policy(problem: UncertainProblem) -> Policy:
    """The problem's policy, solved unless it is the same as the last."""
    uncertainty = problem.uncertainty
    said = [getattr(problem, name) for name in SHAPING], uncertainty.firm
    key = hashlib.blake2b(repr(said).encode())
    for array in (*uncertainty.load, *uncertainty.weather, uncertainty.quiet):
        key.update(b"|" if array is None else np.asarray(array).tobytes())
    policy = _last.get(key.digest()) or Policy(problem, uncertainty)
    _last.clear()
    _last[key.digest()] = policy
    return policy


def _foresee(policy: Policy, problem: UncertainProblem, seed: int) -> PolicyPlan:
    """Follow the policy on the forecast, and for the range on seeded paths of its own chains."""
    places = (problem.start_s - problem.model_start_s) / 3600 / problem.step_hours + np.arange(problem.steps)
    steps = np.minimum((places + 1e-6).astype(int), policy.steps - 1)
    each = {"load": (policy.load, problem.load_kw), "weather": (policy.weather, problem.pv_kw)}
    expected = np.zeros((1, problem.steps), values.READING)
    expected["step"] = steps
    for name, (chain, kw) in each.items():
        expected[name] = [*map(chains.place, chain.levels[steps].tolist(), kw.tolist())]
    packed, (rollout,) = _roll_out(policy, problem, expected, [problem.load_kw[None], problem.pv_kw[None]])
    plan = to_plan(len(packed.gensets), assign(packed, rollout["commitment"])[0], rollout["battery_kw"])

    soc_range = None
    if problem.ranged:
        paths, powers_kw = np.repeat(expected, _PATHS, axis=0), []
        *kicks, soc_kicks = np.random.default_rng(seed).standard_normal((3, _PATHS, problem.steps))
        paths["soc"] = _SOC_NOISE * problem.step_hours**0.5 * soc_kicks
        for (name, (chain, _)), own_kicks in zip(each.items(), kicks, strict=True):
            paths[name] = chains.wander(chain, steps, expected[name][0, 0], own_kicks)
            powers_kw.append(chains.power_kw(chain.levels[steps], paths[name]))
        soc_range = np.quantile(_roll_out(policy, problem, paths, powers_kw)[1]["soc"], _RANGE, axis=0)
    return PolicyPlan(**vars(plan), policy=policy, policy_start_s=problem.model_start_s, soc_range=soc_range)


def _roll_out(policy: Policy, problem: Problem, paths: Records, kw: list[Floats]) -> tuple[Packed, Records]:
    """Follow the policy along some paths, with `kw` by [load or weather, path, step]. Return them packed too."""
    packed = policy.packed(problem, np.array(kw), problem.quiet)
    modes, rollouts, line = (
        policy.modes(packed),
        np.zeros(paths.shape, ROLLOUT),
        np.empty(policy.table.shape[-1]),
    )
    values.roll_out(in_rows(packed, modes), modes, policy.table, paths, rollouts, line)
    return packed, rollouts
