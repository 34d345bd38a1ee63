"""One check of the timers serves the evaluator and the summary, so the two agree."""

import pytest

import keahole
from controller.planning.evaluate import evaluate
from keahole.workflows.schedule import whole_problem
from scenarios.loading import load_scenario

NIGHT = {"pv.kw": 0, "time.hours": 1.5, "battery.capacity_kwh": 2000, "controller.reserve_minutes": 0}


class StopsEarly:
    """Runs for two steps of the four that its up time asks."""

    def plan(self, problem):
        on = [step < 2 for step in range(problem.steps)]
        return keahole.Plan(on, [297 - problem.genset.min_kw * run for run in on])


def verdicts(**changes):
    problem = whole_problem(load_scenario("nelha", NIGHT | changes))
    summary = keahole.schedule("nelha", method=StopsEarly(), overrides=NIGHT | changes).summary
    return list(evaluate(problem, StopsEarly().plan(problem)).broken), summary["limits_broken"]


@pytest.mark.parametrize("min_kw", [225, 750])
def test_an_early_stop_with_fuel_in_the_tank_is_a_breach(min_kw):
    assert verdicts(**{"genset.min_kw": min_kw}) == (["genset up and down times"],) * 2


# A step at 225 kW takes 17.5 L, and one at 750 kW takes 50.8 L.
@pytest.mark.parametrize(("min_kw", "litres"), [(225, 30), (225, 40), (750, 110)])
def test_a_stop_for_want_of_fuel_is_none(min_kw, litres):
    assert verdicts(**{"genset.min_kw": min_kw, "genset.tank_litres": litres}) == ([], [])
