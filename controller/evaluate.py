"""The one evaluator: replay any plan on the detailed model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.problem import Floats, Plan, Problem
from microgrid.balance import GensetState, balance, battery_state, burnt_litres, clip, genset_max_kw
from microgrid.battery import soc_after
from microgrid.signals import Command
from microgrid.site import Site

_SOC_SLACK = 1e-7


@dataclass(frozen=True)
class Schedule:
    """What a plan comes to. Arrays have a value a step, and `soc` is at each step's end."""

    start_s: float
    step_s: float
    soc_start: float
    load_kw: Floats
    pv_available_kw: Floats
    pv_kw: Floats
    genset_on: NDArray[np.bool_]
    genset_kw: Floats
    battery_kw: Floats
    unserved_kw: Floats
    soc: Floats
    fuel_litres: Floats
    cost: float
    """Fuel and starts."""
    objective: float
    """What planners minimise: the cost, less the value of the energy gained, plus the penalties."""
    broken: tuple[str, ...]
    """Each hard limit that the plan breaks. A feasible plan has none."""
    notes: tuple[str, ...]
    penalty: float
    """For the SOC outside its band, load unserved and the genset underloaded."""


def checked(problem: Problem, plan: Plan) -> tuple[NDArray[np.bool_], Floats, Floats]:
    """A plan's columns as arrays, or a ValueError that says what is wrong with them."""
    if not isinstance(plan, Plan):
        raise ValueError(f"plan() must return a keahole.Plan, not {type(plan).__name__}")
    shed_kw = np.zeros(problem.steps) if plan.shed_kw is None else plan.shed_kw
    columns = {"genset_on": plan.genset_on, "battery_kw": plan.battery_kw, "shed_kw": shed_kw}
    arrays = [np.asarray(column, dtype=float) for column in columns.values()]
    for name, array in zip(columns, arrays, strict=True):
        if array.shape != (problem.steps,) or not np.isfinite(array).all():
            raise ValueError(f"the plan's {name} must hold {problem.steps} finite values, one for each step")
    return arrays[0] > 0.5, arrays[1], arrays[2]


def evaluate(problem: Problem, plan: Plan) -> Schedule:
    """Put each step's battery power to the plant, curtailing PV as that requires, and keep the accounts."""
    run, battery_kw, shed_kw = checked(problem, plan)
    genset, model, hours = problem.genset, problem.battery.model, problem.step_hours
    site = Site(problem.battery, genset, pv_rated_kw=0.0)
    soc, fuel = problem.soc, problem.fuel_litres
    rows = []
    steps = (run, battery_kw, shed_kw, problem.load_kw, problem.pv_kw)
    for on, power_kw, shed, load_kw, pv_kw in zip(*(column.tolist() for column in steps), strict=True):
        battery = battery_state(model, soc, hours)
        power_kw = clip(power_kw, -battery.max_charge_kw, battery.max_discharge_kw)
        on = on and fuel != 0
        shed = clip(shed, 0.0, load_kw)
        pv_limit_kw = load_kw - shed - power_kw - (genset.min_kw if on else 0.0)
        command = Command(
            on,
            load_kw - shed - power_kw - min(pv_kw, max(pv_limit_kw, 0.0)),
            power_kw,
            pv_limit_kw,
            shed / load_kw if shed else 0.0,
        )
        state = GensetState(True, on, genset_max_kw(genset, fuel, hours), fuel)
        flows = balance(site, command, load_kw, pv_kw, battery, state)
        litres = burnt_litres(genset, flows, fuel, hours)
        fuel = None if fuel is None else fuel - litres
        soc = soc_after(model, soc, flows.battery_kw, hours)
        rows.append((flows.pv_kw, on, flows.genset_kw, flows.battery_kw, flows.unserved_kw, soc, litres))

    used_pv_kw, running, genset_kw, battery_kw, unserved_kw, socs, burnt = np.array(rows).T
    genset_on = running > 0
    starts = np.count_nonzero(genset_on & ~np.append(problem.genset_on, genset_on[:-1]))
    cost = burnt.sum() * genset.fuel_price + starts * genset.start_cost
    underload_kw = np.maximum(genset.min_kw - genset_kw, 0.0) * genset_on
    outside = np.maximum(problem.soc_floor - socs, 0.0) + np.maximum(socs - problem.battery.soc_max, 0.0)
    penalty = problem.band_price * outside.sum() * model.capacity_kwh
    penalty += (problem.shed_price @ unserved_kw + problem.underload_price * underload_kw.sum()) * hours
    objective = cost + problem.end_value * (problem.soc - soc) * model.capacity_kwh + penalty
    low, high = problem.soc_range
    faults = {
        "load unserved": unserved_kw.max() > genset.nothing_kw,
        "SOC limits": socs.min() < low - _SOC_SLACK or socs.max() > high + _SOC_SLACK,
        "minimum load": underload_kw.max() > genset.nothing_kw,
        "up and down times": _breaks_timers(problem, genset_on, burnt),
    }
    return Schedule(
        problem.start_s,
        hours * 3600,
        problem.soc,
        problem.load_kw,
        problem.pv_kw,
        used_pv_kw,
        genset_on,
        genset_kw,
        battery_kw,
        unserved_kw,
        socs,
        burnt,
        float(cost),
        float(objective),
        tuple(name for name, broken in faults.items() if broken),
        tuple(plan.notes),
        float(penalty),
    )


def _breaks_timers(problem: Problem, genset_on: NDArray[np.bool_], burnt_litres: Floats) -> bool:
    was_on, free_from = problem.genset_on, problem.hold_steps
    for step in np.flatnonzero(genset_on != np.append(was_on, genset_on[:-1])).tolist():
        if step < free_from:
            fuel = None if problem.fuel_litres is None else problem.fuel_litres - burnt_litres[:step].sum()
            if (
                genset_on[step]
                or genset_max_kw(problem.genset, fuel, problem.step_hours) > problem.genset.min_kw
            ):
                return True  # a stop for want of fuel is no breach
        free_from = step + (problem.up_steps if genset_on[step] else problem.down_steps)
    return False
