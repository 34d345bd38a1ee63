"""A rule walked over the horizon, so that it can be scheduled and compared like any planner."""

import numpy as np

from controller.planning.problem import Plan, Problem, lineup_plan, whole_steps
from controller.planning.rules.load_dependent import FleetState, LoadDependent
from controller.planning.rules.rule import Rule, Situation
from controller.settings import ControllerSettings
from microgrid.balance import clip, genset_max_kw
from microgrid.battery import max_charge_kw, max_discharge_kw, power_to_reach_kw, soc_after
from microgrid.fleet import Lineup
from microgrid.fuel import litres_per_hour
from microgrid.units import Genset


class RulePlanner:
    """Load following, or cycle charging. `settings` may give the SOC at which to start and to stop."""

    def __init__(self, cycle_charging: bool, settings: ControllerSettings | None = None) -> None:
        method = "cycle-charging" if cycle_charging else "load-following"
        self._settings = (settings or ControllerSettings()).model_copy(update={"method": method})

    @classmethod
    def from_settings(cls, settings: ControllerSettings) -> "RulePlanner":
        return cls(settings.method == "cycle-charging", settings)

    def plan(self, problem: Problem) -> Plan:
        battery, hours, sets = problem.battery, problem.step_hours, _Sets(problem)
        model, rule, started_quiet = battery.model, Rule.of(problem.genset, self._settings), False
        soc, fuel, lowest = (
            problem.soc,
            problem.fuel_litres,
            battery.soc_lowest if problem.emergency else battery.soc_min,
        )
        running, powers_kw, shed_kw = [], [], []
        steps = (
            problem.load_kw,
            problem.pv_kw,
            problem.soc_floor,
            problem.quiet_steps,
            problem.gensets_firm_kw,
        )
        for load_kw, pv_kw, floor, quiet, short_kw in zip(
            *(column.tolist() for column in steps), strict=True
        ):
            net_kw, on = load_kw - pv_kw, any(sets.on)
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
            genset = sets.step(intent.run or short_kw > 0, net_kw, short_kw, fuel)
            power_kw, top_kw = net_kw, genset_max_kw(genset, fuel, hours) if genset else 0.0
            if genset:
                to_floor_kw = power_to_reach_kw(model, soc, floor, hours, True)
                power_kw = max(
                    min(net_kw - max(intent.genset_kw, genset.min_kw), to_floor_kw), net_kw - top_kw
                )
                if not battery.takes_setpoint:
                    power_kw = max(battery.own_kw(soc, hours), net_kw - top_kw)
            most_kw = max_discharge_kw(model, soc, lowest, hours)
            power_kw = clip(power_kw, -max_charge_kw(model, soc, battery.soc_max, hours), most_kw)
            if genset and fuel is not None:
                genset_kw = clip(net_kw - power_kw, min(genset.min_kw, load_kw - power_kw), top_kw)
                fuel = max(fuel - litres_per_hour(genset.curve, genset_kw) * hours, 0.0)
            soc = soc_after(model, soc, power_kw, hours)
            running.append(sets.on)
            powers_kw.append(power_kw)
            shed_kw.append(max(net_kw - top_kw - power_kw, 0.0))
        return lineup_plan(np.array(running).T, np.array(powers_kw), np.array(shed_kw))


class _Sets:
    """The gensets from step to step, under their timers."""

    def __init__(self, problem: Problem) -> None:
        self._fleet, self._hours = problem.fleet, problem.step_hours
        self._rule, self._time_s = LoadDependent(self._fleet, problem.survive_trip), 0.0
        self.on: Lineup = tuple(one.on for one in problem.genset_states)
        self._holds = [one.hold_steps for one in problem.genset_states]
        self._at_hand = [one.available for one in problem.genset_states]
        self._run_hours = [0.0] * len(self.on)

    def step(self, run: bool, load_kw: float, firm_kw: float, fuel_litres: float | None) -> Genset | None:
        """Go through a step in which a rule wants them to `run` or not. Returns those that do, as one."""
        fleet, held = self._fleet, [hold > 0 for hold in self._holds]
        state = FleetState(engaged=self.on, held=held, at_hand=self._at_hand, run_hours=self._run_hours)
        lineup = tuple(on and hold and ok for on, hold, ok in zip(self.on, held, self._at_hand, strict=True))
        if run or any(fleet.must_run(self._at_hand)):
            lineup = self._rule.choose(self._time_s, load_kw, firm_kw, state)
        genset = fleet.together(lineup) if any(lineup) else None
        if genset and genset_max_kw(genset, fuel_litres, self._hours) < max(genset.min_kw, 1e-9):
            lineup, genset = fleet.none, None
        for index, one in enumerate(fleet.gensets):
            if lineup[index] != self.on[index]:
                minutes = one.min_up_minutes if lineup[index] else one.min_down_minutes
                self._holds[index] = whole_steps(minutes / 60, self._hours)
            self._holds[index] -= 1
            self._run_hours[index] += self._hours * lineup[index]
        self.on, self._time_s = lineup, self._time_s + 3600 * self._hours
        return genset
