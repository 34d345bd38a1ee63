"""Plans for a battery that takes no setpoint, where all that can be chosen is when the genset runs.

It is a dynamic programme over the SOC and the genset's timer, with two choices in each step.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from controller.planning.compiled import Packed, Records, band_cost, pack, step_cost
from controller.planning.jit import kernel
from controller.planning.problem import GensetStart, Plan, Problem
from controller.planning.rules.planner import RulePlanner
from microgrid.arrays import Floats
from microgrid.battery import max_charge_kw, max_discharge_kw, soc_after
from microgrid.step import clip, hold_after, runs, sustained_kw
from microgrid.units import Genset

NOTE = "The battery takes no setpoint, so only the genset's running was planned, by dynamic programming."
FLEET_NOTE = "The battery takes no setpoint, so load following chose which gensets run."
_CELLS = 600

_MOVE = np.dtype([(name, float) for name in ("battery_kw", "shed_kw", "litres", "soc", "cost")])
"""What a step comes to from one SOC."""

State = tuple[bool, int]
"""Whether the genset is on, and for how many more steps it is held so."""


def plan_running(problem: Problem) -> Plan:
    """Plan when the genset runs, which it does only while its fuel lasts. Several are left to load following."""
    if len(problem.fleet.gensets) > 1:
        return replace(RulePlanner(cycle_charging=False).plan(problem), notes=(FLEET_NOTE,))
    packed, grid, rows = pack(problem), np.linspace(*problem.soc_range, _CELLS + 1), []
    (genset,), (start,) = problem.fleet.gensets, problem.genset_states
    state, soc, fuel = (start.on, start.hold_steps), float(problem.soc), packed.terms.fuel_litres
    for step, later in enumerate(_costs_to_go(problem, packed, grid)):
        max_kw, choices = sustained_kw(genset, fuel, problem.step_hours), []
        moves = _moves(problem, packed, step, max_kw, np.array([soc]))[:, 0].tolist()
        fuelled = start if max_kw else start._replace(available=False)
        for after, start_cost in _next_states(genset, fuelled, state):
            *_, end_soc, cost = moves[after[0]]
            choices.append((start_cost + cost + np.interp(end_soc, grid, later[after]), after))
        _, state = min(choices)
        battery_kw, shed_kw, litres, soc, _ = moves[state[0]]
        soc, fuel = max(soc, 0.0), max(fuel - litres, 0.0)
        rows.append((state[0], battery_kw, shed_kw))
    running, battery_kw, shed_kw = np.array(rows).T
    return Plan(running > 0, battery_kw, shed_kw, notes=(NOTE,))


def _costs_to_go(problem: Problem, packed: Packed, grid: Floats) -> list[dict[State, Floats]]:
    """Return the least cost from the end of each step on, by state and by SOC on `grid`. The tank is left out."""
    (genset,), (start,) = problem.fleet.gensets, problem.genset_states
    longest = max(start.down_steps, start.hold_steps), max(start.up_steps, start.hold_steps)
    states = [(on, hold) for on in (False, True) for hold in range(longest[on])]
    edges = {state: _next_states(genset, start, state) for state in states}
    values = [dict.fromkeys(states, -packed.terms.end_price * grid)]
    for step in range(problem.steps - 1, 0, -1):
        moves, later = _moves(problem, packed, step, genset.rated_kw, grid), values[-1]
        costs, socs = list(moves["cost"]), list(moves["soc"])
        ahead = {one: costs[one[0]] + np.interp(socs[one[0]], grid, later[one]) for one in states}
        values.append(
            {one: reduce(np.minimum, [ahead[to] + cost for to, cost in edges[one]]) for one in states}
        )
    return values[::-1]


def _next_states(genset: Genset, start: GensetStart, state: State) -> list[tuple[State, float]]:
    """Return the states that may follow one, each with the cost of its start."""
    on, up_steps, down_steps = state[0], start.up_steps, start.down_steps
    choices = {runs(wanted, *state, start.available, genset.must_run) for wanted in (False, True)}
    return [
        ((run, hold_after(run, *state, up_steps, down_steps)), genset.start_cost * (run > on))
        for run in choices
    ]


def _moves(problem: Problem, packed: Packed, step: int, max_kw: float, socs: Floats) -> Records:
    """Return a `_MOVE` for each [genset off or on, SOC]. `max_kw` is the most that the genset can give."""
    battery, moves = problem.battery, np.empty((2, len(socs)), _MOVE)
    lowest = battery.soc_lowest if problem.emergency else battery.soc_min
    _fill(packed, step, float(max_kw), float(battery.charger_kw), float(lowest), socs, moves)
    return moves


@kernel
def _fill(
    packed: Packed, step: int, max_kw: float, charger_kw: float, lowest: float, socs: Floats, moves: Records
) -> None:
    """Fill in the moves. The battery gives what is lacking, and takes what is spare: from a genset, to `charger_kw`."""
    model, terms, row = packed.model, packed.terms, packed.steps[step]
    for index, soc in enumerate(socs):
        charge_kw = max_charge_kw(model, soc, terms.soc_max, terms.hours)
        discharge_kw = max_discharge_kw(model, soc, lowest, terms.hours)
        for run in range(2):
            span, move = packed.spans[step, run], moves[run, index]
            low_kw = -min(charge_kw, charger_kw) if run else -charge_kw
            move.battery_kw = clip(span.net_kw - max_kw * run, low_kw, discharge_kw)
            move.soc = soc_after(model, soc, move.battery_kw, terms.hours)
            cost, move.litres, move.shed_kw, _ = step_cost(packed, row, span, move.battery_kw, max_kw)
            move.cost = cost + band_cost(terms, row.soc_floor, move.soc)
