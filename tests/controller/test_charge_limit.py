"""A battery that gives 40 kW, and may take less."""

import numpy as np
import pytest

from controller.planning.evaluate import evaluate
from controller.rationing.budget import Budget, Curves
from controller.reserve import Margins
from keahole.workflows.planner_file import open_planner
from keahole.workflows.run import run_scenario
from keahole.workflows.schedule import schedule_scenario, whole_problem
from microgrid.battery import max_charge_kw, max_discharge_kw, power_to_reach_kw
from tests.small_site import ride, small_site

LIMITED = {"battery__charge_kw": 10, "battery__soc_start": 0.3}
DAY = {"pv__kw": [0, 0, 55, 55, 0, 0], "pv__row_minutes": 60, "controller__forecast": "perfect"}


@pytest.mark.parametrize(("soc", "kw"), [(0.5, 10), (0.9, 10), (0.975, 5)])
def test_it_takes_the_less_of_its_limit_and_its_taper(soc, kw):
    model = small_site(**LIMITED, battery__taper_soc=0.8).site.battery.model
    assert max_charge_kw(model, soc, 1.0, 1e-6) == pytest.approx(kw, abs=1e-3)
    assert power_to_reach_kw(model, 0.3, soc, 0.25, True) == -10
    assert max_discharge_kw(model, soc, 0.0, 0.25) == 40


@pytest.mark.parametrize("charge_kw", [0, 10])
@pytest.mark.parametrize("method", ["dp", "milp", "milp-pso", "load-following", "cycle-charging"])
def test_no_planner_asks_for_more(method, charge_kw):
    opened = small_site(**DAY | LIMITED | {"battery__charge_kw": charge_kw}, controller__method=method)
    problem = whole_problem(opened)
    plan = open_planner(opened.controller).plan(problem)
    assert min(plan.battery_kw) == pytest.approx(-charge_kw, abs=1e-4)
    assert evaluate(problem, plan).unserved_kw.max() == 0


def test_dp_and_its_bound_agree_with_the_milp():
    lossless = {"battery__efficiency": 1, "controller__efficiency": 1}
    dp, milp = (
        schedule_scenario(small_site(**DAY, **LIMITED, **lossless, controller__method=method)).summary
        for method in ("dp", "milp")
    )
    assert dp["objective"] == pytest.approx(milp["objective"], rel=0.005)
    assert 0.98 * milp["objective"] < dp["lower_bound"] <= milp["objective"] + 1e-9


@pytest.mark.parametrize("via", ["direct", "modbus"])
def test_the_controller_keeps_it_where_the_battery_would_take_more(via):
    keys = {"load__kw": [20, 20, 20, 20, 75, 20], "load__row_minutes": 60, "time__tick_seconds": 300}
    keys |= {"plant__battery__charge_kw": 40, "controller__method": "cycle-charging"}
    run = run_scenario(small_site(**DAY, **LIMITED, **keys), via=via, engine="loop")
    assert run.timeseries.battery_kw.min() == pytest.approx(-10, abs=0.02)
    assert run.timeseries.battery_kw.max() > 34


def test_the_plant_keeps_it_where_the_controller_does_not_know():
    run = ride(**DAY, plant__battery__charge_kw=10, controller__guard=False)
    assert run.timeseries.battery_kw.min() == -10


def test_a_small_limit_is_not_taken_for_a_full_battery():
    run = ride(**DAY, battery__charge_kw=0.5, battery__soc_start=0.9, load__kw=5)
    assert not run.events.text.str.contains("taken as full").any()


def test_the_ration_counts_on_no_more_of_the_sun():
    site = small_site(**LIMITED, battery__efficiency=1).site
    curves = Curves(site.battery, site.fleet, (True,))
    budget = Budget(curves, 1.0, battery_ok=True, reserve_kwh=0, margins=Margins())
    draw = budget.draw(np.array([5.0, 35.0]), np.array([55.0, 0.0]), None)
    assert draw.drain_kwh == pytest.approx([-10, 35])
