"""A rule stepped over the horizon, so that it can be scheduled and compared like any planner."""

import numpy as np

from controller import tuning
from controller.planning.problem import Plan, Problem, commitment_plan
from controller.planning.rules.load_dependent import FleetState, LoadDependent
from controller.planning.rules.rule import Rule, Situation, Wish
from controller.planning.rules.top_up import Interval, Levels, plan_top_up
from controller.settings import ControllerSettings
from microgrid.battery import max_charge_kw, max_discharge_kw, power_to_reach_kw, soc_after
from microgrid.fleet import Commitment
from microgrid.step import (
    NO_GENSET,
    Machine,
    balance_plan,
    burnt_litres,
    clip,
    hold_after,
    runs,
    sustained_kw,
)
from microgrid.units import Genset


class RulePlanner:
    """Plans by load following or cycle charging. `settings` may give the SOC at which to start and to stop."""

    def __init__(self, cycle_charging: bool, settings: ControllerSettings | None = None) -> None:
        method = "cycle-charging" if cycle_charging else "load-following"
        self._settings = (settings or ControllerSettings()).model_copy(update={"method": method})

    @classmethod
    def from_settings(cls, settings: ControllerSettings) -> "RulePlanner":
        return cls(settings.method == "cycle-charging", settings)

    def plan(self, problem: Problem) -> Plan:
        battery, hours, gensets = problem.battery, problem.step_hours, _Commitment(problem)
        model, rule, started_quiet = battery.model, Rule.of(problem.genset, self._settings), False
        soc, fuel, steps = problem.soc, problem.fuel_litres, []
        lowest = battery.soc_lowest if problem.emergency else battery.soc_min
        columns = (
            problem.load_kw,
            problem.pv_kw,
            problem.soc_floor,
            problem.quiet_steps,
            problem.gensets_firm_kw,
        )
        rows = zip(*(one.tolist() for one in columns), strict=True)
        for step, (load_kw, pv_kw, floor, quiet, firm_kw) in enumerate(rows):
            net_kw, on = load_kw - pv_kw, any(gensets.on)
            floor = battery.soc_min + problem.soc_margin if quiet else floor
            started_quiet = quiet and (started_quiet or not on)
            now = Situation(
                soc=soc,
                floor=floor,
                load_kw=load_kw,
                renewable_kw=pv_kw,
                on=on,
                notice_hours=hours,
                quiet=quiet,
                started_quiet=started_quiet,
            )
            intent = rule.decide(battery, problem.genset, now)
            carry_kw = net_kw
            if not quiet and _tops_up(problem, step, soc, max(floor, rule.start_soc), on=on):
                intent = Wish(True, net_kw + battery.charger_kw)
                carry_kw = max(net_kw, tuning.ADD_GENSET_SHARE * intent.genset_kw)
            genset, max_kw = gensets.step(intent.run or firm_kw > 0, carry_kw, firm_kw, fuel)
            power_kw = net_kw
            if max_kw and battery.takes_setpoint:
                to_floor_kw = power_to_reach_kw(model, soc, floor, hours, True)
                power_kw = min(net_kw - max(intent.genset_kw, genset.min_kw), to_floor_kw)
            elif max_kw:
                power_kw = battery.own_kw(soc, hours)
            low_kw = -max_charge_kw(model, soc, battery.soc_max, hours)
            power_kw = clip(
                max(power_kw, net_kw - max_kw), low_kw, max_discharge_kw(model, soc, lowest, hours)
            )
            bus = balance_plan(load_kw, net_kw, genset.min_kw, max_kw, power_kw, power_kw)
            fuel = None if fuel is None else fuel - burnt_litres(genset, bus.genset_kw, fuel, hours)
            soc = soc_after(model, soc, power_kw, hours)
            steps.append((gensets.on, power_kw, max(bus.short_kw, 0.0)))
        running, battery_kw, shed_kw = map(np.array, zip(*steps, strict=True))
        return commitment_plan(running.T, battery_kw, shed_kw)


def _tops_up(problem: Problem, step: int, soc: float, floor: float, *, on: bool) -> bool:
    """Whether the battery is to be charged in this step, for the quiet that comes within a day."""
    battery, hours = problem.battery, problem.step_hours
    if problem.quiet is None or not battery.rated_kw:
        return False
    days = slice(step, step + round(48 / hours))
    quiet = problem.quiet[days]
    if not quiet[: round(24 / hours)].any():
        return False
    count = 1 + np.flatnonzero(quiet & ~np.append(quiet[1:], False))[0]
    net_kw = problem.load_kw[days] - problem.pv_kw[days]
    ahead = [Interval(hours, *one) for one in zip(net_kw[:count].tolist(), quiet.tolist(), strict=False)]
    levels = Levels(soc, battery.soc_max, floor, battery.soc_min + problem.soc_margin)
    top_up = plan_top_up(battery, problem.fleet.whole, ahead, levels, 0.0, 3600 * hours)
    return bool(
        top_up and top_up.has_begun(0.0, on) and not top_up.is_over(battery, 0.0, soc, net_kw[0], on=on)
    )


class _Commitment:
    """Which gensets run from step to step, under their timers."""

    def __init__(self, problem: Problem) -> None:
        self._fleet, self._hours, self._states = problem.fleet, problem.step_hours, problem.genset_states
        self._rule, self._time_s = LoadDependent(self._fleet, problem.survive_trip), 0.0
        self.on: Commitment = tuple(one.on for one in self._states)
        self._holds = [one.hold_steps for one in self._states]
        self._available = [one.available for one in self._states]
        self._must_run = self._fleet.must_run(self._available)
        self._run_hours = [0.0] * len(self.on)

    def step(
        self, run: bool, net_kw: float, firm_kw: float, fuel: float | None
    ) -> tuple[Genset | Machine, float]:
        """Take a step in which a rule wants gensets to `run`, or not. Return those that do as one, and its most kW."""
        fleet, wanted = self._fleet, self._fleet.none
        if run or any(self._must_run):
            state = FleetState(self.on, [hold > 0 for hold in self._holds], self._available, self._run_hours)
            wanted = self._rule.choose(self._time_s, net_kw, firm_kw, state)
        commitment = tuple(map(runs, wanted, self.on, self._holds, self._available, self._must_run))
        genset = fleet.together(commitment) if any(commitment) else NO_GENSET
        if not (max_kw := sustained_kw(genset, fuel, self._hours)):
            commitment, genset = fleet.none, NO_GENSET
        for n, one in enumerate(self._states):
            self._holds[n] = hold_after(
                commitment[n], self.on[n], self._holds[n], one.up_steps, one.down_steps
            )
            self._run_hours[n] += self._hours * commitment[n]
        self.on, self._time_s = commitment, self._time_s + 3600 * self._hours
        return genset, max_kw
