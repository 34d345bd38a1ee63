"""A plan follows from its problem and the settings alone, so neither a restart nor a watcher changes it."""

import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest

from controller.forecast.chains import Evidence
from controller.planning.fallback import make_planner
from controller.planning.problem import each_on
from controller.planning.uncertain import UncertainProblem, UncertaintyModel
from controller.reserve import FirmPower, Margins
from controller.settings import ControllerSettings
from scenarios.loading import load_scenario
from tests.controller.planning.problems import night, random_problem

METHODS = "dp", "sdp", "milp", "milp-pso", "pso", "load-following", "cycle-charging"


def dispatch(problem, method, planner=None):
    plan = (planner or new_planner(method)).plan(problem)
    return each_on(plan).tolist(), np.asarray(plan.battery_kw).tolist()


def new_planner(method):
    return make_planner(ControllerSettings(method=method, swarm={"particles": 26, "iterations": 20}))


def uncertain(problem, seed, ranged=False):
    """The problem after six days that were each some share of it. The reserve is large, and some steps are quiet."""
    rng, unknown = np.random.default_rng(seed), np.full((6, 96), np.nan)
    load, sun = (
        Evidence(np.resize(kw, 96) * rng.uniform(0.5, 1.3, (6, 1)), unknown, unknown[0, : problem.steps])
        for kw in (problem.load_kw, problem.pv_kw)
    )
    problem = replace(problem, reserve_hours=0.5, quiet=rng.random(problem.steps) < 0.3)
    uncertainty = UncertaintyModel(
        load, sun, problem.quiet, FirmPower(load_scenario("paper-1").site, ControllerSettings(), Margins())
    )
    same = {field.name: getattr(problem, field.name) for field in fields(problem)}
    return UncertainProblem(**same, uncertainty=uncertainty, model_start_s=0.0, ranged=ranged)


@pytest.mark.parametrize("method", METHODS)
def test_a_planner_that_has_planned_before_plans_as_a_new_one_does(method):
    problem, other = (uncertain(random_problem(seed, steps=6), seed) for seed in (1, 2))
    first, planner = dispatch(problem, method), new_planner(method)
    for earlier in (other, replace(problem, soc=0.9 * problem.soc, genset_on=not problem.genset_on)):
        planner.plan(earlier)
    assert dispatch(problem, method, planner) == first
    assert planner.fallback_plans == 0


@pytest.mark.parametrize("seed", range(6))
def test_asking_sdp_for_a_range_leaves_its_dispatch_as_it_is(seed):
    """The load falls, so the last step's reserve would be larger if it were held for the start of another path."""
    problem = night(8, load_kw=np.linspace(400, 240, 8), soc=0.3 + 0.05 * seed, genset_on=True)
    plain, ranged = (uncertain(problem, seed, ranged) for ranged in (False, True))
    assert dispatch(plain, "sdp") == dispatch(ranged, "sdp")
    assert new_planner("sdp").plan(ranged).soc_range.shape == (2, 8)


@pytest.mark.parametrize("method", ["dp", "milp", "load-following"])
@pytest.mark.parametrize("takes_setpoint", [True, False])
def test_one_genset_is_planned_as_a_fleet_of_one(method, takes_setpoint):
    lone = random_problem(5, steps=8)
    lone = replace(lone, battery=lone.battery.model_copy(update={"takes_setpoint": takes_setpoint}))
    fleet = replace(
        lone,
        gensets=(lone.genset,),
        gensets_on=(True,),
        gensets_hold_steps=(3,),
        genset_on=False,
        hold_steps=0,
    )
    assert dispatch(fleet, method) == dispatch(replace(lone, genset_on=True, hold_steps=3), method)


def test_a_rule_loads_no_compiler():
    code = (
        "import sys, keahole; keys = {'time.hours': 1, 'network.model': 'none'};"
        "keahole.run(method='load-following', engine='loop', overrides=keys); print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
