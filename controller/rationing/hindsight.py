"""Sheds by priority in a schedule, where the whole future is known."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.forecast.forecaster import Forecast
from controller.planning.evaluate import Schedule
from controller.planning.problem import Problem
from controller.rationing.budget import Budget, Curves, Stock
from controller.rationing.outlook import Outlook, ProtectedSteps
from controller.reserve import Margins
from microgrid.arrays import Floats
from microgrid.fleet import Fleet
from microgrid.site import Site

# How much of the budget's usual margin to keep. A planner that wastes fuel needs more.
_CAUTIONS = (0.25, 1.0, 2.5, 6.0, 15.0)


class Rationed(NamedTuple):
    """A schedule, the problem that it answers, and the part of each load that was left in that problem."""

    problem: Problem
    schedule: Schedule
    loads_kw: Floats


def plan_by_priority(
    site: Site, problem: Problem, loads_kw: Floats, solve: Callable[[Problem], Schedule], *, rations: bool
) -> Rationed:
    """Plan for all the load. If some would go unserved, take lesser loads out until the plan can serve the rest.

    `loads_kw` has a row for each load, and `solve` plans a problem and replays it.
    """

    def attempt(problem: Problem, kept_kw: Floats) -> Rationed:
        load_kw = kept_kw.sum(axis=0)
        firm_kw = None if problem.firm_kw is None else problem.firm_kw - (problem.load_kw - load_kw)
        reduced = replace(problem, load_kw=load_kw, firm_kw=firm_kw)
        return Rationed(reduced, solve(reduced), kept_kw)

    def short(tried: Rationed) -> bool:
        return bool(tried.schedule.unserved_kw.max() > problem.genset.nothing_kw)

    def unserved(tried: Rationed) -> list[float]:
        """The energy that each priority goes without, the first priority first."""
        steps = zip(tried.loads_kw.T.tolist(), tried.schedule.unserved_kw.tolist(), strict=True)
        lost_kw = (loads_kw - np.array([site.lose(*step) for step in steps]).T).sum(axis=1)
        ranks = np.array([load.priority for load in site.loads])
        return [round(float(lost_kw[ranks == one].sum()) / site.rated_kw, 6) for one in site.priorities]

    tries = [Rationed(problem, solve(problem), loads_kw)]
    for caution in _CAUTIONS if rations else ():
        if not short(tries[-1]):
            break
        kept_kw = loads_kw * _served(site, problem, loads_kw, caution)
        if not np.array_equal(kept_kw, tries[-1].loads_kw):
            tries.append(attempt(problem, kept_kw))
    best = min(tries, key=unserved)
    if unserved(best)[0] and site.battery.soc_lowest < site.battery.soc_min:
        never = np.array(
            [index in site.critical or load.shed == "never" for index, load in enumerate(site.loads)]
        )
        last_resort = attempt(replace(problem, emergency=True), loads_kw * never[:, None])
        return min(best, last_resort, key=unserved)
    return best


def _served(site: Site, problem: Problem, loads_kw: Floats, caution: float) -> Floats:
    """The share of each load that the budget allows in each step."""
    battery, steps = problem.battery, problem.steps
    budget = Budget(
        Curves(battery, Fleet([problem.genset]), (True,)),
        problem.step_hours,
        battery_ok=True,
        reserve_kwh=0.0,
        margins=Margins(),
    )
    stock = Stock(
        stored_kwh=(problem.soc - battery.soc_min) * battery.capacity_kwh,
        fuel_litres=np.inf if problem.fuel_litres is None else problem.fuel_litres,
    )
    # One step more, with nothing in it, for the state after the last.
    forecast = Forecast(np.pad(loads_kw, ((0, 0), (0, 1))), np.append(problem.pv_kw, 0.0))
    protection = ProtectedSteps(rolling=0, relief=steps, until_relief=True)
    outlook = Outlook(
        site,
        budget,
        stock,
        expected=forecast,
        poor=forecast,
        steps=steps,
        protection=protection,
        caution=caution,
    )
    return outlook.served((1.0,) * len(site.loads), steps)
