"""The planners on fleets, against an exact MILP that shares no code with them."""

from dataclasses import replace

import numpy as np
import pytest

from controller.planning.compiled import pack
from controller.planning.dp import modes
from controller.planning.dp.bound import lower_bound
from controller.planning.evaluate import evaluate
from controller.planning.problem import commitment_plan
from microgrid.fleet import Fleet
from microgrid.units import NO_BATTERY, Genset
from tests.controller.planning import exact_fleet
from tests.controller.planning.problems import scheduled
from tests.controller.planning.test_exact import as_problem, random_case


def random_fleet(seed):
    """Two to four sets, some alike, some held or bound to run, with or without a battery, a reserve or a tank."""
    rng, case = np.random.default_rng([seed, 2]), random_case(2 * seed)
    kinds = []
    for size in rng.uniform(1, 3, rng.integers(2, 5)):
        shares = np.array([rng.choice([0, 0.2, 0.3]), *rng.uniform(0.4, 0.9, rng.integers(2)), 1])
        fuel = rng.uniform(0.09, 0.15) + np.append(
            0, np.cumsum(rng.uniform(0.2, 0.3, len(shares) - 1) * np.diff(shares))
        )
        timers = int(rng.choice([1, 2, 4])), int(rng.choice([1, 2, 3]))
        one = exact_fleet.Set(
            size, (shares, fuel), rng.choice([0, 0.02]), *timers, must_run=rng.random() < 0.1
        )
        kinds.append(kinds[-1] if kinds and rng.random() < 0.3 else one)
    whole, sets = sum(one.size for one in kinds), []
    for one in kinds:
        size, running, (shares, fuel) = one.size / whole, bool(rng.integers(2)), one.curve
        held = int(rng.integers(1 + (one.up if running else one.down)) * rng.integers(2))
        curve = tuple(zip(shares, fuel * size, strict=True))
        sets.append(
            one._replace(size=size, curve=curve, start_cost=one.start_cost * size, running=running, held=held)
        )
    load, pv = 0.8 * np.array(case.load[:7]), 0.8 * np.array(case.pv[:7])
    case = replace(
        case, load=tuple(load), pv=tuple(pv), quiet=(False,) * len(load), wear=rng.choice([0, 0.03])
    )
    case = replace(case, power=0.3 * case.power, capacity=0.3 * case.capacity, standby=0.3 * case.standby)
    if seed % 5 == 0:
        case = replace(case, power=0.0, standby=0.0, taper_soc=1.0, soc=0.5, soc_min=0.0, soc_max=1.0)
    firm = tuple(1.1 * load - pv + 0.5 * np.minimum(pv, load)) if seed % 3 == 0 else None
    return exact_fleet.FleetCase(case, tuple(sets), firm, survive_trip=seed % 6 == 0)


def fleet_problem(fleet, seed):
    """As `as_problem`."""
    problem, money = as_problem(replace(fleet.case, power=fleet.case.power or 1.0), seed)
    kw, price, minutes = problem.genset.rated_kw, problem.genset.fuel_price, 60 * fleet.case.hours
    gensets = tuple(
        Genset(
            name=f"set{index}",
            rated_kw=one.size * kw,
            min_kw=one.curve[0][0] * one.size * kw,
            cost_curve=[[share, fuel * kw] for share, fuel in one.curve],
            fuel_price=price,
            start_cost=one.start_cost * money,
            min_up_minutes=one.up * minutes,
            min_down_minutes=one.down * minutes,
            must_run=one.must_run,
        )
        for index, one in enumerate(fleet.sets)
    )
    battery = problem.battery.model_copy(update={"wear_cost": fleet.case.wear * price})
    problem = replace(
        problem,
        battery=battery if fleet.case.power else NO_BATTERY,
        genset=Fleet(gensets).envelope((True,) * len(gensets)),
        gensets=gensets,
        gensets_on=tuple(one.running for one in fleet.sets),
        gensets_hold_steps=tuple(one.held for one in fleet.sets),
        firm_kw=fleet.firm and kw * np.array(fleet.firm),
        survive_trip=fleet.survive_trip,
    )
    return problem, money


def solved(seed, spare=None):
    """A problem, its least objective or None, and what counts as a whole. `spare` is fuel beyond what dp would burn."""
    fleet = random_fleet(seed)
    problem, money = fleet_problem(fleet, seed)
    if spare is not None:
        litres = scheduled(problem, "dp").fuel_litres.sum() * (1 + spare)
        fleet = replace(fleet, case=replace(fleet.case, tank=litres / problem.genset.rated_kw))
        problem = replace(problem, fuel_litres=litres)
    best = exact_fleet.solve(fleet)
    one_step = problem.genset.best_rate * problem.genset.rated_kw * problem.step_hours
    return problem, best and best * money, max(abs((best or 0) * money), one_step)


@pytest.mark.parametrize("seed", range(80))
def test_dp_and_its_bound_against_the_exact_optimum(seed):
    problem, best, whole = solved(seed, spare=-0.02 if seed % 4 == 1 else None)
    found = scheduled(problem, "dp")
    if best is not None:
        assert found.broken == ()
        assert lower_bound(problem, found) <= best + 1e-5 * whole
        assert found.objective <= best + 0.005 * whole
        assert found.objective >= best - 1e-5 * whole or found.penalty > 0 or problem.fuel_litres


@pytest.mark.parametrize(("method", "seeds"), [("milp", range(24)), ("milp-pso", (2, 3, 5))])
def test_the_other_planners_do_too(method, seeds):
    feasible = [(problem, *rest) for problem, *rest in map(solved, seeds) if rest[0] is not None]
    assert len(feasible) > len(seeds) / 2
    for problem, best, whole in feasible:
        found = scheduled(problem, method, efficiency=problem.battery.efficiency)
        assert found.broken == ()
        assert found.objective <= best + 0.01 * whole


def test_one_timer_for_the_whole_fleet_breaks_none_and_the_bound_stays_true(monkeypatch):
    monkeypatch.setattr(modes, "_MAX_EDGES", 0)
    dearer = 0
    for seed in range(30):
        problem, best, whole = solved(seed)
        found = scheduled(problem, "dp")
        assert "genset up and down times" not in found.broken
        if best is not None:
            assert lower_bound(problem, found) <= best + 1e-5 * whole
            dearer += found.objective > best + 1e-3 * whole
    assert dearer


def test_alike_sets_do_not_multiply_the_modes():
    fleet = random_fleet(1)
    alike = (fleet.sets[0]._replace(size=0.25, up=4, down=2),) * 4
    packed = pack(fleet_problem(replace(fleet, sets=alike), 1)[0])
    assert len(modes.timer_modes(packed, {0}).rows) == 126  # four of six states, in any order, in place of 6⁴


def test_the_evaluator_judges_each_set_and_leaves_off_one_that_is_not_available():
    fleet = random_fleet(1)
    one = fleet.sets[0]._replace(size=0.5, curve=((0, 0.02), (1, 0.15)), up=3, running=False, held=0)
    sets = one._replace(must_run=True), one._replace(must_run=False)
    problem, _ = fleet_problem(replace(fleet, sets=sets), 1)
    on = np.zeros((2, problem.steps), bool)
    on[1, :2] = True
    plan = commitment_plan(on, np.zeros(problem.steps))
    assert {"genset must run", "genset up and down times"} <= set(evaluate(problem, plan).broken)
    assert not evaluate(replace(problem, gensets_available=(False, False)), plan).genset_on.any()
    for method in ("dp", "milp", "load-following"):
        assert not scheduled(replace(problem, gensets_available=(False, True)), method).gensets_on[0].any()
