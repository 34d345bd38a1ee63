"""Follows a policy: in each tick it reads the expected cost to go at the measured state."""

import math
from functools import lru_cache
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from controller import tuning
from controller.dispatch.schedule import ActiveSchedule
from controller.dispatch.state import PolicyState
from controller.estimation.estimator import Estimate
from controller.forecast import chains
from controller.modes.genset import GensetMachine, GensetMachines
from controller.planning.compiled import SPAN, Records
from controller.planning.evaluate import Schedule
from controller.planning.problem import reserve_curve
from controller.planning.sdp import values
from controller.planning.sdp.policy import Policy
from controller.request import Request
from microgrid.battery import soc_after
from microgrid.fleet import Commitment
from microgrid.step import hold_after, runs


class _Options(NamedTuple):
    """The commitments that the timers allow, as the kernel takes them."""

    commitments: list[Commitment]
    firm_kw: list[float]
    spans: Records
    choices: Records


class ActivePolicy(ActiveSchedule):
    """A policy whose steps begin at `start_s`. Its schedule is only what is expected."""

    def __init__(self, schedule: Schedule, policy: Policy, start_s: float, state: PolicyState) -> None:
        super().__init__(schedule, trusted=True)
        self._policy, self._start_s, self._state = policy, start_s, state
        problem, units = policy.problem, policy.units
        self._packed = units._replace(steps=units.steps.copy())
        self._reading, self._line = np.zeros(1, values.READING), np.empty(policy.table.shape[-1])
        self._floor = reserve_curve(problem.battery, problem.reserve_hours, problem.soc_margin)
        self._levels = policy.weather.levels.tolist(), policy.load.levels.tolist()
        self._options = lru_cache(None)(self._allowed)
        self._states, self._shed_price = problem.genset_states, float(units.steps["shed_price"][0])
        self._prices = problem.firm_price, problem.band_price * problem.step_hours, problem.quiet_price

    def _intended_soc(self, time_s: float) -> float:
        """Where the decision at the start of this step leads."""
        decided_s, soc, rate = self._state.heading
        return soc + rate * min(time_s - decided_s, self.schedule.step_s)

    def surprised(self, estimate: Estimate, gensets: GensetMachines) -> bool:
        """A policy has an answer for every state."""
        return False

    def track(self, estimate: Estimate, gensets: GensetMachines) -> Request | None:
        """The commitment and the power that cost least over the rest of this step and, as expected, ever after.

        To look a whole step ahead from each tick would have it chase a target that moves.
        """
        policy, step_s, now_s = self._policy, self.schedule.step_s, estimate.time_s
        place, problem = (now_s - self._start_s) / step_s, policy.problem
        if not 0 <= (step := int(place + 1e-6)) < policy.steps:
            return None
        load_kw, soc = estimate.demand_kw + estimate.loss_kw, estimate.soc.low
        self._update_places(now_s, step, estimate.available_kw, estimate.demand_kw)
        # The table counts an up time in whole steps, so a start within one is left to the guard.
        is_new, self._state.step, left_s = step != self._state.step, step, (step + 1 - place) * step_s
        holds = tuple([_hold_steps(one, step_s, left_s, may_start=is_new) for one in gensets.each])
        options = self._options(gensets.engaged, holds, _by_hours(gensets))
        self._price(options, step, estimate)
        net_kw = load_kw - estimate.available_kw
        self._packed.steps[0] = load_kw, net_kw, self._floor(load_kw), self._shed_price
        self._reading[0] = step, *self._state.places, soc
        packed = self._packed._replace(terms=self._packed.terms._replace(hours=left_s / 3600))
        chosen, battery_kw = values.decide(
            packed, policy.table, self._reading, options.spans, options.choices, self._line
        )
        gain = soc_after(problem.battery.model, 0.0, battery_kw, problem.step_hours)
        commitment = options.commitments[chosen]
        if is_new:
            self._state.heading = now_s, soc, gain / step_s
        # Sun is spilt short of a full battery only to keep room for a minimum load.
        spills = estimate.demand_kw < problem.genset.min_kw and battery_kw > options.spans[chosen]["low_kw"]
        keeps_room = (
            spills and True not in commitment and soc + gain < problem.battery.soc_max - tuning.NEARLY_SOC
        )
        return Request(
            commitment=commitment,
            genset_kw=estimate.net_kw - battery_kw,
            coming=problem.fleet.none,
            run=True in commitment,
            charge_kw=max(-battery_kw, 0.0) if keeps_room else math.inf,
            foreseen=self._net if self._net.step_at(now_s) is not None else None,
            planned=True,
            intended_soc=self._intended_soc,
        )

    def _update_places(self, now_s: float, step: int, weather_kw: float, load_kw: float) -> None:
        """Move the two places among the levels on in time, and towards the readings."""
        since_s, policy, places = now_s - self._state.seen_s, self._policy, []
        heed = 1 - math.exp(-since_s / tuning.POLICY_SMOOTHING_S)
        seen = (policy.weather, weather_kw, heed * policy.weather_spreads[step]), (policy.load, load_kw, heed)
        for place, levels, (chain, kw, share) in zip(self._state.places, self._levels, seen, strict=True):
            memory = float(chain.memory[max(step - 1, 0)]) ** (since_s / self.schedule.step_s)
            place = chain.middle + (place - chain.middle) * memory
            places.append(place + share * (chains.place(levels[step], kw) - place))
        self._state.places, self._state.seen_s = places, now_s

    def _allowed(self, engaged: Commitment, holds: tuple[int, ...], order: tuple[int, ...]) -> _Options:
        """Of those that cost the same the first is taken, so the gensets with the fewest hours come first."""
        policy, fleet = self._policy, self._policy.problem.fleet
        each = list(zip(fleet.gensets, self._states, engaged, holds, strict=True))
        allowed = [
            sorted({runs(wanted, on, hold, state.available, genset.must_run) for wanted in (False, True)})
            for genset, state, on, hold in each
        ]
        commitments = sorted(product(*allowed), key=lambda one: (one != engaged, sum(compress(order, one))))
        spans, choices = np.zeros(len(commitments), SPAN), np.zeros(len(commitments), values.CHOICE)
        for number, commitment in enumerate(commitments):
            held, start_cost = [], 0.0
            for run, (genset, state, on, hold) in zip(commitment, each, strict=True):
                held.append(hold_after(run, on, hold, state.up_steps, state.down_steps))
                start_cost += genset.start_cost if run and not on else 0.0
            spans["commitment"][number] = sum(run << index for index, run in enumerate(commitment))
            choices[number] = policy.mode(commitment, held), start_cost
        firm_kw = [fleet.firm_kw(commitment, policy.problem.survive_trip) for commitment in commitments]
        return _Options(commitments=commitments, firm_kw=firm_kw, spans=spans, choices=choices)

    def _price(self, options: _Options, step: int, estimate: Estimate) -> None:
        """`Problem.lineup_price`, for the measured state."""
        policy, (firm_price, short_price, quiet_price) = self._policy, self._prices
        if policy.quiet is not None and policy.quiet[step]:
            options.spans["price"] = quiet_price * (options.spans["commitment"] > 0)
            return
        needed_kw = policy.firm.kw(
            estimate.demand_kw + estimate.loss_kw, estimate.available_kw, estimate.renewables_kw
        )
        needed_kw -= estimate.discharge_limit_kw
        options.spans["price"] = [
            firm_price + short_price * (needed_kw - kw) if needed_kw > kw else 0.0 for kw in options.firm_kw
        ]


def _hold_steps(one: GensetMachine, step_s: float, left_s: float, *, may_start: bool) -> int:
    """In steps, of which the first has only `left_s` to go. No genset changes twice in a step's time."""
    if not one.held and tuning.elapsed(one.status.since_s, one.now_s, step_s) and (may_start or one.on):
        return 0
    return 1 + max(math.ceil((one.hold_s - left_s) / step_s - tuning.HOLD_SLACK_SHARE), 0)


def _by_hours(gensets: GensetMachines) -> tuple[int, ...]:
    """Each genset's rank by the hours that it has run."""
    run_hours = gensets.run_hours
    return tuple(map(sorted(run_hours).index, run_hours))
