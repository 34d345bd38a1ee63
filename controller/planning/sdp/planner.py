"""`sdp`: a stochastic dynamic programme. Its answer is a policy, which the controller reads in every tick."""

import hashlib
import threading
from collections import OrderedDict

import numpy as np

from controller.forecast import chains
from controller.planning.compiled import to_plan
from controller.planning.dp.lattice import in_rows
from controller.planning.dp.modes import assign
from controller.planning.dp.planner import DpPlanner
from controller.planning.problem import Plan, Problem
from controller.planning.repair import WALKED
from controller.planning.sdp import values
from controller.planning.sdp.policy import SHAPING, Policy
from controller.planning.uncertain import PolicyPlan, UncertainProblem
from controller.settings import ControllerSettings

_PATHS, _RANGE = 30, (0.1, 0.9)
# In an hour the SOC strays by about this much for reasons that the chains leave out, such as a start within a step.
_SOC_NOISE = 0.06
_MOST_SHARED_BYTES = 300e6

# Outages with the same past ask for the same policies. All that a policy depends on is in its key, so no outcome
# depends on what was asked before.
_shared: OrderedDict[bytes, Policy] = OrderedDict()
_sharing = threading.Lock()


class SdpPlanner:
    """Where nothing is uncertain, or nothing is known of how, it is `dp`."""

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
    """The problem's policy, solved only if none of the last few is the same."""
    odds = problem.odds
    said = [getattr(problem, name) for name in SHAPING], odds.firm, odds.load.first
    key = hashlib.blake2b(repr(said).encode())
    for array in (*odds.load[:3], *odds.weather[:3], odds.quiet):
        key.update(b"|" if array is None else np.asarray(array).tobytes())
    with _sharing:
        policy = _shared.pop(key.digest(), None) or Policy(problem, odds)
        most_bytes = _MOST_SHARED_BYTES if odds.shared else 0
        while _shared and sum(one.table.nbytes for one in _shared.values()) > most_bytes:
            _shared.popitem(last=False)
        _shared[key.digest()] = policy
    return policy


def _foresee(policy: Policy, problem: UncertainProblem, seed: int) -> PolicyPlan:
    """Follow the policy on the forecast, and for the range on seeded paths of its own chains."""
    places = (problem.start_s - problem.odds_start_s) / 3600 / problem.step_hours + np.arange(problem.steps)
    steps = np.minimum((places + 1e-6).astype(int), policy.steps - 1)
    readings = np.zeros((1 + _PATHS * problem.ranged, problem.steps), values.READING)
    readings["step"], powers_kw = steps, []
    noise = np.random.default_rng(seed).standard_normal((3, len(readings) - 1, problem.steps))
    readings["soc"][1:] = _SOC_NOISE * problem.step_hours**0.5 * noise[2]
    each = zip(
        ("load", "weather"),
        (policy.load, policy.weather),
        (problem.load_kw, problem.pv_kw),
        noise[:2],
        strict=True,
    )
    for name, chain, expected_kw, kicks in each:
        levels = chain.levels[steps]
        readings[name][0] = [*map(chains.place, levels.tolist(), expected_kw.tolist())]
        readings[name][1:] = chains.wander(chain, steps, readings[name][0, 0], kicks)
        powers_kw.append(np.vstack([expected_kw, chains.power_kw(levels, readings[name][1:])]))
    packed = policy.packed(problem, np.array(powers_kw), problem.quiet)
    modes, walked = policy.modes(packed), np.zeros(readings.shape, WALKED)
    values.roll_out(
        in_rows(packed, modes), modes, policy.table, readings, walked, np.empty(policy.table.shape[-1])
    )
    plan = to_plan(len(packed.sets), assign(packed, walked["lineup"][0])[0], walked["battery_kw"][0])
    return PolicyPlan(
        genset_on=plan.genset_on,
        battery_kw=plan.battery_kw,
        gensets_on=plan.gensets_on,
        policy=policy,
        policy_start_s=problem.odds_start_s,
        soc_range=np.quantile(walked["soc"][1:], _RANGE, axis=0) if problem.ranged else None,
    )
