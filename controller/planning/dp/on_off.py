"""Plans for a battery that takes no setpoint, where all that can be chosen is when the genset runs.

It is a dynamic programme over the SOC and the genset's timer, with two choices in each step.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.planning.problem import Plan, Problem
from controller.planning.rules.planner import RulePlanner
from microgrid.arrays import Floats
from microgrid.balance import burnt_litres, genset_max_kw
from microgrid.battery import drain_kw, max_charge_kw, max_discharge_kw
from microgrid.fuel import litres_per_hour

NOTE = "The battery takes no setpoint, so only the genset's running was planned, by dynamic programming."
FLEET_NOTE = "The battery takes no setpoint, so load following chose which gensets run."
_CELLS, _CURVE_POINTS = 600, 801

Curve = Callable[[Floats], Floats]


class _Move(NamedTuple):
    """What a step comes to from each of some SOCs."""

    battery_kw: Floats
    genset_kw: Floats
    shed_kw: Floats
    soc: Floats
    cost: Floats


class _Steps:
    """The plant's answer to a choice, from each of `soc`. `drain` and `burn` give its curves for arrays of power."""

    def __init__(self, problem: Problem, soc: Floats, drain: Curve, burn: Curve) -> None:
        battery, hours = problem.battery, problem.step_hours
        self._problem, self._soc, self._drain, self._burn = problem, soc, drain, burn
        self._prices = [problem.lineup_price((on,)) for on in (False, True)]
        lowest = battery.soc_lowest if problem.emergency else battery.soc_min
        self._charge_kw = np.array([max_charge_kw(battery.model, one, battery.soc_max, hours) for one in soc])
        self._discharge_kw = np.array([max_discharge_kw(battery.model, one, lowest, hours) for one in soc])

    def move(self, step: int, top_kw: float) -> _Move:
        """`top_kw` is the most that the genset can give, and 0 if it is off."""
        problem, genset, hours = self._problem, self._problem.genset, self._problem.step_hours
        load_kw, net_kw = problem.load_kw[step], problem.load_kw[step] - problem.pv_kw[step]
        charge_kw = np.minimum(self._charge_kw, problem.battery.charger_kw) if top_kw else self._charge_kw
        battery_kw = np.clip(net_kw - top_kw, -charge_kw, self._discharge_kw)
        genset_kw = np.clip(net_kw - battery_kw, np.minimum(genset.min_kw, load_kw - battery_kw), None).clip(
            0, top_kw
        )
        shed_kw = np.maximum(net_kw - battery_kw - top_kw, 0.0)
        soc = self._soc - self._drain(battery_kw) * hours / problem.battery.capacity_kwh
        under = np.maximum(problem.soc_floor[step] - soc, 0.0) + np.maximum(problem.soc_limit - soc, 0.0)
        cost = (
            problem.band_price * under * problem.battery.capacity_kwh
            + problem.shed_price[step] * shed_kw * hours
        )
        if top_kw:
            underload_kw = np.maximum(genset.min_kw - genset_kw, 0.0)
            cost += (
                genset.fuel_price * self._burn(genset_kw) + problem.underload_price * underload_kw
            ) * hours
        cost += self._prices[top_kw > 0][step] + problem.battery.wear_cost * battery_kw.clip(min=0) * hours
        return _Move(battery_kw=battery_kw, genset_kw=genset_kw, shed_kw=shed_kw, soc=soc, cost=cost)


def plan_running(problem: Problem) -> Plan:
    """When the gensets run. A fleet is left to load following."""
    if problem.gensets:
        return replace(RulePlanner(cycle_charging=False).plan(problem), notes=(FLEET_NOTE,))
    return OnOffPlanner().plan(problem)


class OnOffPlanner:
    """It burns as little as it can, and stops when the tank is empty."""

    def plan(self, problem: Problem) -> Plan:
        battery, genset, hours = problem.battery, problem.genset, problem.step_hours
        drain = np.vectorize(partial(drain_kw, battery.model), otypes=[float])
        burn = np.vectorize(partial(litres_per_hour, genset.curve), otypes=[float])
        grid = np.linspace(*problem.soc_range, _CELLS + 1)
        sampled = _sampled(drain, -battery.rated_kw, battery.rated_kw), _sampled(burn, 0.0, genset.rated_kw)
        values = _values(problem, grid, _Steps(problem, grid, *sampled))

        soc, litres, rows = np.array([problem.soc]), problem.fuel_litres, []
        on, held = problem.genset_on, problem.hold_steps
        for step in range(problem.steps):
            steps, top_kw = _Steps(problem, soc, drain, burn), genset_max_kw(genset, litres, hours)
            choices = []
            for run in (
                _choices(problem, on, held) if top_kw >= max(genset.min_kw, genset.nothing_kw) else [False]
            ):
                move, hold = steps.move(step, top_kw * run), _held_after(problem, on, held, run)
                cost = move.cost[0] + genset.start_cost * (run and not on)
                choices.append(
                    (cost + np.interp(move.soc[0], grid, values[step + 1][run, hold]), run, hold, move)
                )
            _, on, held, move = min(choices)
            if on and litres is not None:
                litres -= burnt_litres(genset, float(move.genset_kw[0]), litres, hours)
            soc = move.soc.clip(min=0.0)
            rows.append((on, move.battery_kw[0], move.shed_kw[0]))
        running, battery_kw, shed_kw = np.array(rows).T
        return Plan(running > 0, battery_kw, shed_kw, notes=(NOTE,))


def _values(problem: Problem, grid: Floats, steps: _Steps) -> list[dict[tuple[bool, int], Floats]]:
    """Before each step and after the last: the cost to go, by the genset's state and how long that still holds."""
    states = [
        (on, held)
        for on, least in ((True, problem.up_steps), (False, problem.down_steps))
        for held in range(max(least, problem.hold_steps + 1))
    ]
    values = [dict.fromkeys(states, -problem.end_value * problem.battery.capacity_kwh * grid)]
    for step in reversed(range(problem.steps)):
        moves = {run: steps.move(step, problem.genset.rated_kw * run) for run in (False, True)}
        to_go = {
            (run, held): moves[run].cost + np.interp(moves[run].soc, grid, later)
            for (run, held), later in values[-1].items()
        }
        values.append(
            {
                (on, held): np.minimum.reduce(
                    [
                        to_go[run, _held_after(problem, on, held, run)]
                        + problem.genset.start_cost * (run and not on)
                        for run in _choices(problem, on, held)
                    ]
                )
                for on, held in states
            }
        )
    return values[::-1]


def _choices(problem: Problem, on: bool, held: int) -> list[bool]:
    return [on] if held else [True] if problem.genset.must_run else [False, True]


def _held_after(problem: Problem, on: bool, held: int, run: bool) -> int:
    return max(held - 1, 0) if run == on else (problem.up_steps if run else problem.down_steps) - 1


def _sampled(curve: Curve, low: float, high: float) -> Curve:
    points = np.linspace(low, high, _CURVE_POINTS)
    values = curve(points)
    return lambda kw: np.interp(kw, points, values)
