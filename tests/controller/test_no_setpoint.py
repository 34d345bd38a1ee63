"""A battery that cannot be told a power."""

from itertools import product

import numpy as np
import pytest

import keahole
from controller.planning.dp.on_off import plan_running
from controller.planning.evaluate import evaluate
from keahole.workflows.run import run_scenario
from keahole.workflows.schedule import schedule_scenario, whole_problem
from microgrid.errors import InputError
from tests.closed_loop import imbalance_kw, play
from tests.small_site import METHODS, ride, small_site

PLAIN = {"battery__takes_setpoint": False, "battery__charge_kw": 15}
SUN = {"pv__kw": [0] * 8 + [10, 30, 55, 55, 30, 5], "pv__row_minutes": 60, "time__hours": 14}


def test_the_plant_ignores_a_setpoint():
    class Discharger:
        def plan(self, problem):
            return keahole.Plan([True] * problem.steps, [5.0] * problem.steps)

    keys = {"genset__running": True, "controller__guard": False, **PLAIN}
    for result in (
        ride(planner=Discharger(), **keys),
        run_scenario(small_site(**keys), planner=Discharger()),
    ):
        table = result.timeseries
        assert table.battery_kw[table.soc < 0.94].unique().tolist() == [-15]
        assert (table.soc.max(), table.genset_kw.iloc[-1]) == pytest.approx((0.95, 20))
        assert imbalance_kw(table) < 1e-6


@pytest.mark.parametrize("method", [*METHODS, "milp-pso"])
def test_every_method_runs_it_as_it_was_planned(method):
    opened = small_site(controller__method=method, controller__forecast="perfect", **PLAIN, **SUN)
    (run, _), planned = play(opened), schedule_scenario(opened)
    assert run.ok
    assert planned.ok
    assert run.summary["adjusted_cost"] == pytest.approx(planned.summary["adjusted_cost"], rel=0.08)
    assert planned.summary["lower_bound"] <= planned.summary["objective"]
    if method == "dp":
        assert run.summary["adjusted_cost"] == pytest.approx(planned.summary["adjusted_cost"], rel=0.01)


def by_hand(running, load_kw, pv_kw):
    """The adjusted cost of running in these hours, on a lossless battery of 20 to 95 kWh; or None."""
    kwh, cost, was_on = 60.0, 0.0, False
    for on, load, sun in zip(running, load_kw, pv_kw, strict=True):
        charge = min(15 if on else 40, 95 - kwh, 40 * on + sun - load)
        output = max(load + charge - sun, 12) * on
        if kwh + charge < 20 or charge < -40 or output > load + charge + 1e-9:
            return None
        kwh, cost, was_on = kwh + charge, cost + on * (1.5 * (1.4 + 0.26 * output) + (not was_on)), on
    return cost + (60 - kwh) * 1.5 * 11.8 / 40


@pytest.mark.parametrize("seed", range(8))
def test_the_plan_is_the_best_of_all_ways_to_run(seed):
    rng = np.random.default_rng(seed)
    load_kw, pv_kw = rng.uniform(8, 42, 10), rng.uniform(0, 50, 10) * (rng.random(10) < 0.5)
    hourly = {"time__hours": 10, "time__step_minutes": 60, "load__row_minutes": 60, "pv__row_minutes": 60}
    lossless = {"battery__efficiency": 1, "controller__reserve_minutes": 0}
    problem = whole_problem(
        small_site(load__kw=load_kw.tolist(), pv__kw=pv_kw.tolist(), **hourly, **lossless, **PLAIN)
    )
    costs = [by_hand(running, load_kw, pv_kw) for running in product((False, True), repeat=10)]
    schedule = evaluate(problem, plan_running(problem))
    assert schedule.broken == ()
    assert schedule.objective == pytest.approx(min(cost for cost in costs if cost is not None), rel=0.002)


def test_keys_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match="setpoint"):
        small_site(**PLAIN, battery__forms_grid="always")
