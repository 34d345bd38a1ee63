"""The paper's MILP (equations 3 to 14) in Pyomo, with what a real site adds. One function a family of constraints.

Powers are shares of the gensets' whole rating, and energies are that power for one step, so that the
solver sees the same numbers for 10 kW or 10 MW in any currency.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core import Block, ConcreteModel

from controller.planning.problem import GensetStart, Problem
from microgrid.arrays import Floats
from microgrid.fuel import corners_kw, litres_per_hour
from microgrid.step import min_litres
from microgrid.units import Genset

SEGMENTS = 10
# Just enough that cycling energy through the battery is never as good as curtailing it.
_THROUGHPUT_PRICE = 1e-5
# Of a step's fuel: left in the tank, so that the solver's rounding cannot overdraw it.
_DREGS = 1e-5


class _Scaled:
    """The problem's data in the model's units."""

    def __init__(self, problem: Problem) -> None:
        genset, battery = problem.genset, problem.battery
        self.load = (problem.load_kw / genset.rated_kw).tolist()
        self.pv = (problem.pv_kw / genset.rated_kw).tolist()
        self.sizes = [one.rated_kw / genset.rated_kw for one in problem.fleet.gensets]
        self.net = [load - pv for load, pv in zip(self.load, self.pv, strict=True)]
        self.battery = battery.rated_kw / genset.rated_kw
        self.charge = battery.model.charge_kw / genset.rated_kw
        self.min_load = problem.fleet.whole.min_kw / genset.rated_kw
        self.max_litres = problem.fleet.whole.rated_litres_per_hour * problem.step_hours
        self.tank_steps = np.inf if problem.fuel_litres is None else problem.fuel_litres / self.max_litres
        self.capacity = battery.capacity_kwh / genset.rated_kw / problem.step_hours
        self.floor = (problem.soc_floor * self.capacity).tolist()
        self.low, self.high = (soc * self.capacity for soc in problem.soc_range)
        self.limit, self.standby = problem.soc_limit * self.capacity, battery.standby_kw / genset.rated_kw
        self.start = problem.soc * self.capacity
        self.cost = genset.best_rate * genset.rated_kw * problem.step_hours


def build(problem: Problem, efficiency: float, tight: bool) -> ConcreteModel:
    """Build the model. `tight` adds cuts and drops idle binaries, which finds the same optimum sooner.

    `model.last_resorts` lists what a plan should do only if it must, the worst first, each as (variable, weight).
    """
    model, data = pyo.ConcreteModel(), _Scaled(problem)
    model.steps = pyo.RangeSet(0, problem.steps - 1)
    model.rules = pyo.ConstraintList()
    model.gensets = pyo.Block(range(len(problem.fleet.gensets)))
    for block, genset in zip(model.gensets.values(), problem.fleet.gensets, strict=True):
        _genset(model, block, genset, problem, data)
    _tank(model, problem, data)
    for block, genset, state in zip(
        model.gensets.values(), problem.fleet.gensets, problem.genset_states, strict=True
    ):
        _timers(model, block, genset, state, problem)
    _fleet(model, data)
    _spinning_reserve(model, problem, data)
    _battery(model, problem, data, efficiency, tight)
    _balance(model, data)
    if tight:
        _cuts(model, problem, data, efficiency)
    _objective(model, problem, data)
    _last_resorts(model, problem)
    return model


def fuel_segments(genset: Genset, hours: float) -> tuple[float, Floats]:
    """Litres a step at no load, and the slope of each tenth of the rating (Table 1), made convex if it is not."""
    shares = np.linspace(0, 1, SEGMENTS + 1)
    litres = np.array([litres_per_hour(genset.curve, share * genset.rated_kw) for share in shares]) * hours
    slopes = np.diff(litres) * SEGMENTS
    while (falls := np.flatnonzero(np.diff(slopes) < -1e-9 * slopes.max())).size:
        pooled = np.isclose(slopes, slopes[falls[0]], 1e-12, 0) | np.isclose(
            slopes, slopes[falls[0] + 1], 1e-12, 0
        )
        slopes[pooled] = slopes[pooled].mean()
    return float(litres[0]), slopes


class _Pieces(NamedTuple):
    """Litres a step at no load, then each piece's share of the rating and its slope."""

    idle_litres: float
    widths: list[float]
    slopes: list[float]


def _pieces(genset: Genset, hours: float, tank_may_bind: bool) -> _Pieces:
    """Return the fuel curve in pieces: the paper's ten, or to ration fuel some that are nowhere under the curve."""
    if not tank_may_bind:
        idle_litres, slopes = fuel_segments(genset, hours)
        return _Pieces(idle_litres, [1 / SEGMENTS] * SEGMENTS, slopes.tolist())
    curvature = genset.curve[0].c
    ends_kw = np.array(
        np.linspace(0, genset.rated_kw, SEGMENTS + 1)
        if curvature
        else corners_kw(genset.curve, genset.rated_kw)
    )
    litres = np.array([litres_per_hour(genset.curve, kw) for kw in ends_kw]) * hours
    over_chord = max(-curvature, 0.0) * (genset.rated_kw / SEGMENTS / 2) ** 2 * hours
    widths = np.diff(ends_kw) / genset.rated_kw
    return _Pieces(float(litres[0]) + over_chord, widths.tolist(), (np.diff(litres) / widths).tolist())


def _genset(model: ConcreteModel, block: Block, genset: Genset, problem: Problem, data: _Scaled) -> None:
    """Add one genset. Its pieces, its `loading` and its `underload` are shares of its own rating."""
    idle_litres, widths, slopes = _pieces(
        genset, problem.step_hours, tank_may_bind=data.tank_steps < problem.steps
    )
    if len(problem.fleet.gensets) > 1:  # one genset keeps the paper's ten segments
        widths, slopes = _joined(widths, slopes)
    pieces, min_load = range(len(widths)), genset.min_kw / genset.rated_kw
    block.on = pyo.Var(model.steps, domain=pyo.Binary)
    block.segment = pyo.Var(model.steps, pieces, bounds=lambda _, t, n: (0, widths[n]))
    block.underload = pyo.Var(model.steps, bounds=lambda _, t: (0, max(min_load - data.load[t], 0)))
    block.loading = pyo.Expression(model.steps, rule=lambda b, t: sum(b.segment[t, n] for n in pieces))
    block.litres = pyo.Expression(
        expr=sum(idle_litres * block.on[t] for t in model.steps)
        + sum(slopes[n] * block.segment[t, n] for t, n in block.segment)
    )
    # Where the slope falls, a binary keeps the cheaper pieces shut until those before them are full.
    falls = [n for n in pieces[1:] if slopes[n] < slopes[n - 1] - 1e-9 * max(slopes)]
    block.past = pyo.Var(model.steps, falls, domain=pyo.Binary)
    for t in model.steps:
        gates = [block.on[t], *(block.past[t, n] for n in falls)]
        for n in pieces:
            stretch = sum(fall <= n for fall in falls)
            model.rules.add(block.segment[t, n] <= widths[n] * gates[stretch])
            if stretch < len(falls):
                model.rules.add(block.segment[t, n] >= widths[n] * gates[stretch + 1])
        if min_load:
            model.rules.add(block.loading[t] + block.underload[t] >= min_load * block.on[t])


def _joined(widths: list[float], slopes: list[float]) -> tuple[list[float], list[float]]:
    """Join neighbouring pieces of one slope."""
    firsts = np.flatnonzero(np.abs(np.diff(slopes, prepend=0.0)) > 1e-9 * max(slopes))
    return np.add.reduceat(widths, firsts).tolist(), np.array(slopes)[firsts].tolist()


def _tank(model: ConcreteModel, problem: Problem, data: _Scaled) -> None:
    model.litres = pyo.Expression(expr=sum(block.litres for block in model.gensets.values()))
    if data.tank_steps < problem.steps:
        model.rules.add(model.litres / data.max_litres <= max(data.tank_steps - _DREGS, 0.0))


def _timers(model: ConcreteModel, block: Block, genset: Genset, state: GensetStart, problem: Problem) -> None:
    """Add a genset's up and down times, in Rajan and Takriti's form."""
    block.start = pyo.Var(model.steps, bounds=(0, 1))
    was_on, up_steps, hold_steps, lasts = int(state.on), state.up_steps, state.hold_steps, problem.steps
    least = min_litres(problem.fleet.whole, problem.step_hours)
    if problem.fuel_litres is not None and least:  # a run ends when its fuel does, whatever the timer says
        max_litres = problem.fleet.whole.rated_litres_per_hour * problem.step_hours
        lasts = max(int((problem.fuel_litres - _DREGS * max_litres) / least), 0)
        up_steps, hold_steps = min(up_steps, lasts or 1), min(hold_steps, lasts) if was_on else hold_steps
    for t in model.steps:
        model.rules.add(block.start[t] >= block.on[t] - (block.on[t - 1] if t else was_on))
        model.rules.add(sum(block.start[s] for s in range(max(t - up_steps + 1, 0), t + 1)) <= block.on[t])
        before = t - state.down_steps
        since = sum(block.start[s] for s in range(max(before + 1, 0), t + 1))
        model.rules.add(since <= 1 - (block.on[before] if before >= 0 else was_on))
        if t < hold_steps or not state.available:
            block.on[t].setlb(was_on)
            block.on[t].setub(was_on)
        elif genset.must_run and t < lasts:
            block.on[t].setlb(1)


def _fleet(model: ConcreteModel, data: _Scaled) -> None:
    """Add the fleet's totals: whether any is `on` or has a `start`, and the `output`. All that run are loaded alike."""
    blocks = list(model.gensets.values())

    def summed(name: str, weights: list[float]) -> dict[int, Any]:
        each = [(getattr(block, name), weight) for block, weight in zip(blocks, weights, strict=True)]
        return {t: sum(weight * values[t] for values, weight in each) for t in model.steps}

    model.output, model.underload = summed("loading", data.sizes), summed("underload", data.sizes)
    model.start = summed("start", [1.0] * len(blocks))
    if len(blocks) == 1:
        model.on = dict(blocks[0].on.items())
        return
    model.on = pyo.Var(model.steps, bounds=(0, 1))
    model.loading = pyo.Var(model.steps, bounds=(0, 1))
    for t in model.steps:
        model.rules.add(model.on[t] <= sum(block.on[t] for block in blocks))
        for block in blocks:
            model.rules.add(model.on[t] >= block.on[t])
            model.rules.add(block.loading[t] <= model.loading[t])
            model.rules.add(block.loading[t] >= model.loading[t] - (1 - block.on[t]))


def _spinning_reserve(model: ConcreteModel, problem: Problem, data: _Scaled) -> None:
    needed = (problem.gensets_firm_kw / problem.genset.rated_kw).tolist()
    steps = [t for t in model.steps if needed[t] > 0]
    model.unfirm = pyo.Var(steps, domain=pyo.Binary)
    model.lacking = pyo.Var(steps, domain=pyo.NonNegativeReals)
    for t in steps:
        running = [size * block.on[t] for size, block in zip(data.sizes, model.gensets.values(), strict=True)]
        model.rules.add(model.lacking[t] <= needed[t] * model.unfirm[t])
        for lost in running if problem.survive_trip else [0.0]:
            model.rules.add(sum(running) - lost + model.lacking[t] >= needed[t])


def _battery(model: ConcreteModel, problem: Problem, data: _Scaled, efficiency: float, tight: bool) -> None:
    battery = problem.battery
    model.charge = pyo.Var(model.steps, bounds=(0, data.charge))
    model.discharge = pyo.Var(model.steps, bounds=(0, data.battery))
    model.stored = pyo.Var(model.steps, bounds=(data.low, data.high))
    model.outside = pyo.Var(model.steps, domain=pyo.NonNegativeReals)
    model.sunk = pyo.Var(model.steps if data.low < data.limit else [], domain=pyo.NonNegativeReals)
    # A standby draw that nothing can feed would otherwise leave no plan at all.
    model.unfed = pyo.Var(model.steps if data.standby else [], bounds=(0, data.standby))
    # Charging and discharging at once only wastes energy, so it needs forbidding only where waste could pay:
    # in a battery that is too full, or before a load under the genset's minimum, for which it would make room.
    overfull = problem.soc > battery.soc_max
    last_low = max((t for t in model.steps if data.load[t] < data.min_load), default=-1)
    exclusive = [t for t in model.steps if not tight or overfull or t <= last_low]
    model.charging = pyo.Var(exclusive, domain=pyo.Binary)
    for t in exclusive:
        model.rules.add(model.charge[t] <= data.charge * model.charging[t])
        model.rules.add(model.discharge[t] <= data.battery * (1 - model.charging[t]))
    for t in model.steps:
        before = model.stored[t - 1] if t else data.start
        gain = efficiency * model.charge[t] - model.discharge[t] / efficiency
        if data.standby:
            gain += model.unfed[t] - data.standby
        model.rules.add(model.stored[t] == before + gain)
        if data.low < data.limit:
            model.rules.add(model.stored[t] + model.sunk[t] >= data.limit)
        if data.floor[t] > data.low:
            model.rules.add(model.stored[t] + model.outside[t] >= data.floor[t])
        if overfull:
            model.rules.add(model.stored[t] - model.outside[t] <= battery.soc_max * data.capacity)
        if battery.taper_soc < 1:
            room = 1 - model.stored[t] / data.capacity
            model.rules.add(model.charge[t] <= data.battery * room / (1 - battery.taper_soc))


def _balance(model: ConcreteModel, data: _Scaled) -> None:
    model.curtailed = pyo.Var(model.steps, bounds=lambda _, t: (0, data.pv[t]))
    model.shed = pyo.Var(model.steps, bounds=lambda _, t: (0, data.load[t]))
    for t in model.steps:
        battery = model.discharge[t] - model.charge[t]
        model.rules.add(model.output[t] + battery - model.curtailed[t] + model.shed[t] == data.net[t])
        if not data.battery:  # renewables cannot form a grid
            model.rules.add(model.shed[t] >= data.load[t] * (1 - model.on[t]))


def _cuts(model: ConcreteModel, problem: Problem, data: _Scaled, efficiency: float) -> None:
    """Stop the relaxation from running a fraction of the genset for ever, with no starts and no battery losses."""
    drains = [net / efficiency if net > 0 else net * efficiency for net in data.net]
    for first in model.steps:
        if data.net[first] <= 0:
            continue
        model.rules.add(model.discharge[first] + model.shed[first] >= data.net[first] * (1 - model.on[first]))
        left = data.high if first else data.start
        for last in range(first, min(first + 48, problem.steps)):
            left -= drains[last]
            short = data.floor[last] - left
            if short > 1e-3:  # even a full battery cannot last from first to last
                runs = model.on[first] + sum(model.start[t] for t in range(first + 1, last + 1))
                excuses = (
                    model.outside[last] + sum(model.shed[t] for t in range(first, last + 1)) / efficiency
                )
                model.rules.add(short * runs + excuses >= short)
                break


def _objective(model: ConcreteModel, problem: Problem, data: _Scaled) -> None:
    genset, shed_price = problem.genset, problem.shed_price.tolist()
    money = genset.fuel_price * model.litres + sum(
        one.start_cost * sum(block.start.values())
        for block, one in zip(model.gensets.values(), problem.fleet.gensets, strict=True)
    )
    money += problem.firm_price * sum(model.unfirm.values())
    energy = problem.end_value * (data.start - model.stored[problem.steps - 1]) + sum(
        shed_price[t] * model.shed[t]
        + problem.underload_price * model.underload[t]
        + problem.band_price * model.outside[t]
        for t in model.steps
    )
    energy += problem.band_price * (sum(model.sunk.values()) + sum(model.lacking.values()))
    energy += 2 * shed_price[0] * sum(model.unfed.values())
    money += problem.quiet_price * sum(model.on[t] for t in np.flatnonzero(problem.quiet_steps).tolist())
    if problem.battery.wear_cost:
        energy += problem.battery.wear_cost * sum(model.discharge.values())
    throughput = sum(model.charge.values()) + sum(model.discharge.values())
    model.cost = pyo.Objective(
        expr=money / data.cost + energy / genset.best_rate + _THROUGHPUT_PRICE * throughput
    )


def _last_resorts(model: ConcreteModel, problem: Problem) -> None:
    # An unfed standby draw is free energy to the model, so it must cost more than the load that it could serve.
    weights = (problem.shed_price / problem.shed_price[0]).tolist()
    model.last_resorts = [
        [*zip(model.shed.values(), weights, strict=True), *((one, 2.0) for one in model.unfed.values())],
        [(one, 1.0) for one in model.sunk.values()],
        [(one, 1.0) for block in model.gensets.values() for one in block.underload.values() if one.ub],
        [(model.on[t], 1.0) for t in np.flatnonzero(problem.quiet_steps).tolist()],
    ]
