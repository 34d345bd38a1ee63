"""Plans for a battery that takes no setpoint, where all that can be chosen is when the genset runs.

It is a dynamic programme over the SOC and the genset's timer, with two choices in each step.
"""

from dataclasses import replace

import numpy as np

from controller.planning.compiled import Packed, Records, band_cost, pack, step_cost
from controller.planning.jit import kernel
from controller.planning.problem import Plan, Problem
from controller.planning.rules.planner import RulePlanner
from microgrid.arrays import Floats
from microgrid.battery import max_charge_kw, max_discharge_kw, soc_after
from microgrid.step import clip, hold_after, runs, sustained_kw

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
    (genset,), (start,), battery = problem.fleet.gensets, problem.genset_states, problem.battery
    packed, grid = pack(problem), np.linspace(*problem.soc_range, _CELLS + 1)
    lowest = float(battery.soc_lowest if problem.emergency else battery.soc_min)

    def moves(step: int, socs: Floats, max_kw: float) -> Records:
        charger_kw = battery.charger_kw if max_kw else battery.rated_kw
        _fill(
            packed, step, float(max_kw), float(charger_kw), lowest, socs, found := np.empty(len(socs), _MOVE)
        )
        return found

    def following(state: State, has_fuel: bool = True) -> dict[State, float]:
        """The states that may come next, each with the cost of its start."""
        choices = {
            runs(wanted, *state, start.available and has_fuel, genset.must_run) for wanted in (False, True)
        }
        return {
            (run, hold_after(run, *state, start.up_steps, start.down_steps)): genset.start_cost
            * (run > state[0])
            for run in choices
        }

    def cost_to_go(move: Records, later: Floats) -> Floats:
        return np.asarray(move["cost"] + np.interp(move["soc"], grid, later))

    longest = max(start.down_steps, start.hold_steps + 1), max(start.up_steps, start.hold_steps + 1)
    edges = {(on, hold): following((on, hold)) for on in (False, True) for hold in range(longest[on])}
    values = [dict.fromkeys(edges, -packed.terms.end_price * grid)]
    for step in reversed(range(problem.steps)):
        both = moves(step, grid, 0.0), moves(step, grid, genset.rated_kw)
        ahead = {state: cost_to_go(both[state[0]], later) for state, later in values[-1].items()}
        values.append(
            {one: np.minimum.reduce([ahead[to] + cost for to, cost in edges[one].items()]) for one in edges}
        )

    state, soc, fuel, rows = (
        (start.on, start.hold_steps),
        np.array([float(problem.soc)]),
        packed.terms.fuel_litres,
        [],
    )
    for step, later in enumerate(values[-2::-1]):
        max_kw, choices = sustained_kw(genset, fuel, problem.step_hours), []
        for after, start_cost in following(state, has_fuel=max_kw > 0).items():
            move = moves(step, soc, max_kw if after[0] else 0.0)
            choices.append((start_cost + cost_to_go(move, later[after])[0], after, move))
        _, state, move = min(choices)
        soc, fuel = move["soc"].clip(min=0.0), max(fuel - float(move["litres"][0]), 0.0)
        rows.append((state[0], move["battery_kw"][0], move["shed_kw"][0]))
    running, battery_kw, shed_kw = np.array(rows).T
    return Plan(running > 0, battery_kw, shed_kw, notes=(NOTE,))


@kernel
def _fill(
    packed: Packed, step: int, max_kw: float, charger_kw: float, lowest: float, socs: Floats, moves: Records
) -> None:
    """Fill in the move from each SOC. The battery takes all that is spare, up to `charger_kw`, and gives the rest."""
    model, terms, row, span = (
        packed.model,
        packed.terms,
        packed.steps[step],
        packed.spans[step, int(max_kw > 0)],
    )
    for index in range(len(socs)):
        soc, move = socs[index], moves[index]
        low_kw = -min(max_charge_kw(model, soc, terms.soc_max, terms.hours), charger_kw)
        move.battery_kw = clip(
            span.net_kw - max_kw, low_kw, max_discharge_kw(model, soc, lowest, terms.hours)
        )
        move.soc = soc_after(model, soc, move.battery_kw, terms.hours)
        cost, move.litres, move.shed_kw, _ = step_cost(packed, row, span, move.battery_kw, max_kw)
        move.cost = cost + band_cost(terms, row.soc_floor, move.soc)
