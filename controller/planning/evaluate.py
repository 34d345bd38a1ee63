"""The one evaluator: replay any plan on the detailed model."""

from dataclasses import dataclass

import numpy as np

from controller.planning.problem import Plan, Problem
from controller.planning.uncertain import PolicyPlan
from microgrid import limits
from microgrid.arrays import Flags, Floats
from microgrid.battery import soc_after
from microgrid.errors import InputError
from microgrid.fleet import Commitment
from microgrid.step import (
    DEAD_BUS,
    NO_GENSET,
    NOTHING_KW,
    balance_plan,
    battery_state,
    burnt_litres,
    clip,
    genset_max_kw,
    grid_former,
)

UNSERVED, MUST_RUN = "load unserved", "genset must run"


class OneGensetError(InputError):
    """A planner for one genset was given a fleet. No fallback hides that."""


@dataclass(frozen=True)
class Schedule:
    """What a plan comes to. Arrays have a value a step, and `soc` is at each step's end."""

    start_s: float
    step_s: float
    soc_start: float
    load_kw: Floats
    pv_available_kw: Floats
    pv_kw: Floats
    genset_on: Flags
    genset_kw: Floats
    battery_kw: Floats
    unserved_kw: Floats
    soc: Floats
    fuel_litres: Floats
    cost: float
    """Fuel, starts and the battery's wear."""
    objective: float
    """What planners minimise: the cost, less the value of the energy gained, plus the penalties."""
    broken: tuple[str, ...]
    """Each hard limit that the plan breaks. A feasible plan has none."""
    notes: tuple[str, ...]
    penalty: float
    """For load unserved, the SOC outside its band, `firm_kw` unmet, and a genset underloaded or breaking the quiet."""
    gensets_on: Flags
    """This and the next two have a row for each genset."""
    gensets_kw: Floats
    gensets_litres: Floats
    soc_range: Floats | None = None
    """Of a policy: see `PolicyPlan`."""


def checked(problem: Problem, plan: Plan) -> tuple[Flags, Floats, Floats]:
    """A plan's gensets, battery power and shedding as arrays, or an error that says what is wrong with them."""
    if not isinstance(plan, Plan):
        raise ValueError(f"plan() must return a keahole.Plan, not {type(plan).__name__}")
    shed_kw = np.zeros(problem.steps) if plan.shed_kw is None else plan.shed_kw
    columns = {"genset_on": plan.genset_on, "battery_kw": plan.battery_kw, "shed_kw": shed_kw}
    arrays = [np.asarray(column, dtype=float) for column in columns.values()]
    for name, array in zip(columns, arrays, strict=True):
        if array.shape != (problem.steps,) or not np.isfinite(array).all():
            raise ValueError(f"the plan's {name} must hold {problem.steps} finite values, one for each step")
    count = len(problem.fleet.gensets)
    if plan.gensets_on is None and count > 1:
        raise OneGensetError(
            f"controller.method: this planner plans one genset, and the site has {count}: have it give "
            "Plan.gensets_on, with a row for each of problem.gensets, or choose dp."
        )
    on = arrays[0][None] if plan.gensets_on is None else np.asarray(plan.gensets_on, dtype=float)
    if on.shape != (count, problem.steps) or not np.isfinite(on).all():
        raise ValueError(f"the plan's gensets_on must hold {count} rows of {problem.steps} values")
    return on > 0.5, arrays[1], arrays[2]


def evaluate(problem: Problem, plan: Plan) -> Schedule:
    """Replay a plan on the detailed model, price it, and list the limits that it breaks."""
    genset, battery, fleet, hours = problem.genset, problem.battery, problem.fleet, problem.step_hours
    commitments, rows = _replay(problem, plan)
    pv_kw, genset_kw, battery_kw, unserved_kw, unclipped, fuel_litres, underload_kw = rows.T
    on, soc = np.array(commitments).T, np.maximum(unclipped, 0.0)
    gensets_kw, gensets_litres = _by_genset(problem, on, genset_kw, fuel_litres)
    cost = fuel_litres.sum() * genset.fuel_price + battery.wear_cost * battery_kw.clip(min=0).sum() * hours
    for one, running, state in zip(fleet.gensets, on, problem.genset_states, strict=True):
        cost += limits.count_starts(running, state.on) * one.start_cost

    outside = np.maximum(problem.soc_floor - soc, 0.0) + np.maximum(soc - battery.soc_max, 0.0)
    outside += np.maximum(problem.soc_limit - soc, 0.0)
    penalty = problem.band_price * outside.sum() * battery.capacity_kwh
    if problem.quiet is not None or problem.firm_kw is not None:
        prices = {commitment: problem.lineup_price(commitment) for commitment in set(commitments)}
        penalty += sum(prices[commitment][step] for step, commitment in enumerate(commitments))
    penalty += (problem.shed_price @ unserved_kw + problem.underload_price * underload_kw.sum()) * hours

    broken = [UNSERVED] if unserved_kw.max() > genset.nothing_kw else []
    broken += [limits.SOC_LIMITS] if limits.soc_excess(unclipped, *problem.soc_range).any() else []
    broken += _genset_breaches(problem, on, gensets_kw, fuel_litres)
    return Schedule(
        start_s=problem.start_s,
        step_s=hours * 3600,
        soc_start=problem.soc,
        load_kw=problem.load_kw,
        pv_available_kw=problem.pv_kw,
        pv_kw=pv_kw,
        genset_on=np.asarray(on.any(axis=0)),
        genset_kw=genset_kw,
        battery_kw=battery_kw,
        unserved_kw=unserved_kw,
        soc=soc,
        fuel_litres=fuel_litres,
        cost=float(cost),
        objective=float(cost + problem.end_value * (problem.soc - soc[-1]) * battery.capacity_kwh + penalty),
        broken=tuple(broken),
        notes=tuple(plan.notes),
        penalty=float(penalty),
        gensets_on=on,
        gensets_kw=gensets_kw,
        gensets_litres=gensets_litres,
        soc_range=plan.soc_range if isinstance(plan, PolicyPlan) else None,
    )


def _by_genset(problem: Problem, on: Flags, genset_kw: Floats, fuel_litres: Floats) -> tuple[Floats, Floats]:
    """Return each genset's share of the output and of the fuel."""
    gensets = problem.fleet.gensets
    gensets_kw = genset_kw * _shares(on * np.array([[genset.rated_kw] for genset in gensets]))
    burns = [[*map(one.litres_per_hour, row)] for one, row in zip(gensets, gensets_kw.tolist(), strict=True)]
    return gensets_kw, fuel_litres * _shares(on * np.array(burns))


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=0), 1e-300))


def _genset_breaches(problem: Problem, on: Flags, gensets_kw: Floats, fuel_litres: Floats) -> list[str]:
    fleet, row_s = problem.fleet, problem.step_hours * 3600
    broken: list[str] = []
    dry = limits.out_of_fuel(fleet.whole, problem.fuel_litres, fuel_litres, row_s)
    for genset, running, power_kw, state in zip(
        fleet.gensets, on, gensets_kw, problem.genset_states, strict=True
    ):
        broken += limits.genset_breaches(
            genset,
            running,
            power_kw,
            excused=dry,
            row_s=row_s,
            was_on=state.on,
            held_s=state.hold_steps * row_s,
            slack_kw=genset.nothing_kw,
        )
        due_from = 0 if state.on else state.hold_steps
        if genset.must_run and state.available and not (running | dry)[due_from:].all():
            broken.append(MUST_RUN)
    return list(dict.fromkeys(broken))


def _replay(problem: Problem, plan: Plan) -> tuple[list[Commitment], Floats]:
    """Step a plan through the step model, and return a commitment and a row for each step.

    A standby draw can ask more of an empty battery than it holds. That step's SOC is left under 0, to show it.
    """
    fleet, model, hours = problem.fleet, problem.battery.model, problem.step_hours
    soc, tank_litres, commitments, rows = problem.soc, problem.fuel_litres, [], []
    gensets_on, *powers_kw = checked(problem, plan)
    wanted = gensets_on.T & [state.available for state in problem.genset_states]
    columns = (wanted, *powers_kw, problem.load_kw, problem.pv_kw)
    for run, battery_kw, shed_kw, load_kw, offer_kw in zip(*(one.tolist() for one in columns), strict=True):
        commitments.append(fleet.none if tank_litres == 0 else tuple(run))
        on, battery = True in commitments[-1], battery_state(model, soc, hours)
        genset = fleet.together(commitments[-1]) if on else NO_GENSET
        if on and not problem.battery.takes_setpoint:
            battery_kw = problem.battery.own_kw(soc, hours)
        battery_kw = clip(battery_kw, -battery.max_charge_kw, battery.max_discharge_kw)
        served_kw = load_kw - clip(shed_kw, 0.0, load_kw)
        if grid_former(served_kw - offer_kw, battery, on) == DEAD_BUS:
            served_kw = offer_kw = 0.0
        max_kw = genset_max_kw(genset, tank_litres, hours)
        genset_kw, battery_kw, _, short_kw = balance_plan(
            served_kw, served_kw - offer_kw, genset.min_kw, max_kw, battery_kw, battery.max_discharge_kw
        )
        litres = burnt_litres(genset, genset_kw, tank_litres, hours)
        tank_litres = None if tank_litres is None else tank_litres - litres
        soc = soc_after(model, soc, battery_kw, hours)
        pv_kw = max(offer_kw + short_kw, 0.0) if short_kw < -NOTHING_KW else offer_kw
        unserved_kw = load_kw - served_kw + (short_kw if short_kw > NOTHING_KW else 0.0)
        rows.append(
            (pv_kw, genset_kw, battery_kw, unserved_kw, soc, litres, max(genset.min_kw - genset_kw, 0.0))
        )
        soc = max(soc, 0.0)
    return commitments, np.array(rows)
