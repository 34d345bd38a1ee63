"""A true lower bound on the objective. docs/algorithms.md gives the argument."""

from collections.abc import Callable

import numpy as np

from controller.planning.compiled import Packed, firm, pack, toy_problem
from controller.planning.dp import paths
from controller.planning.dp import planner as dp
from controller.planning.dp.energy_prices import coarse_search, energy_prices
from controller.planning.dp.lattice import default_cells, make_lattice, shedding_graph
from controller.planning.dp.modes import cheap_timers, timer_modes
from controller.planning.dp.relaxation import relaxed_cost
from controller.planning.evaluate import Schedule, evaluate
from controller.planning.problem import Problem
from microgrid.limits import SOC_LIMITS

# A bound that is further than this under a known plan is tried at other prices of fuel.
_CLOSE = 0.005
# It is first tried on this share of the cells, and on them all if it is not this close.
_FIRST_SHARE, _VERY_CLOSE = 0.5, 0.0003
_FIRST_FACTOR, _MAX_TRIES = 2.0, 8


def warm_up() -> None:
    """Load the kernels."""
    lower_bound(toy_problem(), cells=10)


def lower_bound(problem: Problem, known: Schedule | None = None, cells: int | None = None) -> float:
    """Return an objective that no feasible plan is under. Where none is known, those that shed or underload count.

    `known` is any plan's schedule, and `cells` the lattice, which gensets only how close the bound is.
    """
    packed = pack(problem)
    if known is None or not _is_feasible(problem, known):
        known = evaluate(problem, dp.solve(packed, None, dp.QUICK).plan)
    feasible, terms = _is_feasible(problem, known), packed.terms
    if SOC_LIMITS in known.broken:  # a standby draw that nothing can feed
        sunk = packed.model.standby_kw * terms.hours * problem.steps / packed.model.capacity_kwh
        packed = packed._replace(terms=terms._replace(soc_low=terms.soc_low - sunk))

    def bottomless(litre_price: float, may_run_dry: bool, cells: int | None = cells) -> float:
        priced = packed._replace(terms=packed.terms._replace(fuel_price=terms.fuel_price + litre_price))
        guide = firm(priced) if feasible else priced
        if may_run_dry and len(packed.gensets) > 1:
            priced, guide = _set_free(priced), _set_free(guide)
        coarse = coarse_search(guide, may_run_dry)
        modes = timer_modes(priced, coarse.timed, may_run_dry)
        lattice = make_lattice(priced, cells or default_cells(priced), modes)
        return relaxed_cost(priced, lattice, modes, energy_prices(guide, coarse), feasible)

    def ample() -> float:
        first = cells or default_cells(packed, _FIRST_SHARE)
        bound = bottomless(0.0, may_run_dry=False, cells=first)
        is_close = bound >= known.objective - _VERY_CLOSE * abs(known.objective)
        if cells or is_close or first == default_cells(packed):
            return bound
        return max(bound, bottomless(0.0, may_run_dry=False))

    dry_litres = terms.fuel_litres - float(packed.commitments["min_litres"][-1])
    if dry_litres * terms.fuel_price - terms.end_price >= known.objective:
        return ample()
    if marginal := _fuel_price(packed):
        enough = known.objective - _CLOSE * abs(known.objective) if feasible else -float("inf")
        return _climb(lambda price: bottomless(price, True) - price * terms.fuel_litres, marginal, enough)
    # The tank is ample. Only a plan that empties it may cut its last run short, and a rebate shows what that costs.
    rebate = terms.fuel_price / 2
    if_dry = max(
        bottomless(0.0, may_run_dry=True), bottomless(-rebate, may_run_dry=True) + rebate * dry_litres
    )
    return min(if_dry, ample())


def _is_feasible(problem: Problem, schedule: Schedule) -> bool:
    """Return whether a schedule keeps every limit for whole steps. The evaluator excuses a last part step."""
    min_kw = np.array([[genset.min_kw - genset.nothing_kw] for genset in problem.fleet.gensets])
    return not schedule.broken and bool((schedule.gensets_kw >= min_kw)[schedule.gensets_on].all())


def _set_free(packed: Packed) -> Packed:
    """Return the problem with no timer and no `must_run`: on the last of the fuel, any of a fleet may stop early."""
    gensets = packed.gensets.copy()
    gensets["hold_steps"], gensets["up_steps"], gensets["down_steps"], gensets["must_run"] = 0, 1, 1, False
    return packed._replace(gensets=gensets)


def _fuel_price(packed: Packed) -> float:
    """What the last litre in the tank is worth beyond its price."""
    terms = packed.terms
    modes = timer_modes(packed, cheap_timers(packed), may_run_dry=True)
    graph = shedding_graph(packed, make_lattice(packed, default_cells(packed) // 2, modes), modes)
    tables = paths.new_tables(graph, 1)
    return paths.search_price(
        graph, tables, terms.fuel_litres, scale=terms.fuel_price, tolerance=0.002
    ).marginal


def _climb(bound_at: Callable[[float], float], price: float, enough: float) -> float:
    """The best bound at the prices near this one. It is concave in the price, but for the lattice's error."""
    best, factor, turned = bound_at(price), _FIRST_FACTOR, False
    for _ in range(_MAX_TRIES):
        if best >= enough:
            break
        if (bound := bound_at(price * factor)) > best:
            best, price, turned = bound, price * factor, True
        else:
            factor, turned = (factor**0.5 if turned else 1 / factor), not turned
    return best
