"""The paper's two swarms as printed: penalties in place of repair (equations 28 to 33).

They know the paper's model only: no minimum load, timers, reserve, taper or tank. Nor has it quiet steps or an
emergency, so on a problem with either the swarm's plan is repaired afterwards.
"""

from collections.abc import Sequence
from dataclasses import replace
from time import monotonic

import numpy as np

from controller.planning.compiled import Packed, firm, pack, toy_problem
from controller.planning.jit import helper, kernel
from controller.planning.problem import DEADLINE_NOTE, Plan, Problem
from controller.planning.repair import repair_plan
from controller.planning.swarm.repairing import ITERATIONS_A_CALL, Swarm, Weights, leader_of, move
from controller.settings import ControllerSettings, SwarmSettings
from microgrid.arrays import Floats
from microgrid.battery import soc_after
from microgrid.fuel import litres_per_hour
from microgrid.step import clip

PAPER = SwarmSettings(particles=1000, iterations=1000, inertia=(1.0, 0.1), cognitive=1.0, social=1.0)


def filled(settings: SwarmSettings, defaults: SwarmSettings) -> tuple[int, int, Weights]:
    """Return the particles, iterations and weights: the user's, where given."""
    merged = defaults.model_dump() | settings.model_dump(exclude_none=True)
    weights = Weights._make(map(float, (*merged["inertia"], merged["cognitive"], merged["social"])))
    return merged["particles"], merged["iterations"], weights


class PlainPsoPlanner:
    """Plans with the plain swarm, which has no seeds and no feasibility steps. It shows how badly that does."""

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings
        warm_up()

    def plan(self, problem: Problem) -> Plan:
        settings = self._settings
        return fly(problem, None, settings.swarm, settings.seed, monotonic() + settings.deadline_seconds)


def warm_up() -> None:
    """Load the kernel."""
    fly(toy_problem(), None, SwarmSettings(particles=2, iterations=1), 0, np.inf)


def fly(
    problem: Problem, seeds: Sequence[Plan] | None, settings: SwarmSettings, seed: int, deadline: float
) -> Plan:
    """Fly the paper's MILP-PSO, or with no `seeds` its plain PSO. A particle is [genset kW, battery kW] × steps."""
    packed, (particles, iterations, weights) = pack(problem), filled(settings, PAPER)
    rng, net_kw = np.random.default_rng(seed), problem.load_kw - problem.pv_kw
    low_kw = np.array([[0.0], [-problem.battery.model.charge_kw]])
    position = rng.uniform(
        low_kw, [[problem.genset.rated_kw], [problem.battery.rated_kw]], (particles, 2, problem.steps)
    )
    for particle, plan in zip(position, seeds or (), strict=False):
        particle[:] = (net_kw - plan.battery_kw) * plan.genset_on, plan.battery_kw
    swarm = Swarm(
        position=position,
        velocity=np.zeros_like(position),
        best=position.copy(),
        best_value=np.full(particles, np.inf),
        commitments=np.ones((1, problem.steps), int),
    )

    notes: tuple[str, ...] = ()
    reflect = settings.boundary == "reflect"
    for first in range(0, iterations + 1, ITERATIONS_A_CALL):
        span = first, min(first + ITERATIONS_A_CALL, iterations + 1), max(iterations, 1)
        _iterate(packed, swarm, weights, seeds is not None, reflect, *span, int(rng.integers(2**32)))
        if monotonic() > deadline:
            notes = (DEADLINE_NOTE,)
            break
    genset_kw, battery_kw = swarm.best[swarm.best_value.argmin()]
    if seeds is None:
        imbalance_kwh = np.abs(genset_kw + battery_kw - net_kw).sum() * problem.step_hours
        notes += (
            f"The plain swarm's plan is out of balance by {imbalance_kwh:,.0f} kWh, which the plant made up.",
        )
    on = genset_kw > _off_kw(packed)
    if problem.quiet_steps.any() or problem.soc_range[0] < problem.soc_limit:
        tries = (
            repair_plan(firm(packed), Plan(runs, battery_kw)) for runs in (on & ~problem.quiet_steps, on)
        )
        return replace(min(tries).plan, notes=notes)
    return Plan(on, battery_kw, notes=notes)


@helper
def _off_kw(packed: Packed) -> float:
    """Return the output under which a genset counts as off, since it is only a solver's rounding."""
    return 1e-7 * packed.terms.rated_kw


@kernel
def _iterate(
    packed: Packed,
    swarm: Swarm,
    weights: Weights,
    balanced: bool,
    reflect: bool,
    first: int,
    last: int,
    iterations: int,
    seed: int,
) -> None:
    np.random.seed(seed)
    particles, _, steps = swarm.position.shape
    leader = leader_of(swarm.best_value)
    for iteration in range(first, last):
        progress = iteration / iterations
        for particle in range(particles):
            position, velocity = swarm.position[particle], swarm.velocity[particle]
            own_best, lead = swarm.best[particle], swarm.best[leader]
            for unit in range(2 if iteration else 0):  # iteration 0 only prices the starting points
                move(weights, progress, position[unit], velocity[unit], own_best[unit], lead[unit])
            value = _fitness(packed, position, balanced, reflect)
            if value < swarm.best_value[particle]:
                swarm.best_value[particle] = value
                for unit in range(2):
                    for step in range(steps):
                        own_best[unit, step] = position[unit, step]
                leader = particle if value < swarm.best_value[leader] else leader


@helper
def _bounded(value: float, low: float, high: float, reflect: bool) -> float:
    """Move a value onto the limit that it has passed, or back inside by the excess (equation 31)."""
    inside = clip(value, low, high)
    return clip(2 * inside - value, low, high) if reflect else inside


@helper
def _fitness(packed: Packed, position: Floats, balanced: bool, reflect: bool) -> float:
    """Apply the feasibility steps in place (only the second, for the plain swarm), then equation 15 and the penalty."""
    model, terms = packed.model, packed.terms
    soc, cost, violation, imbalance_kw = terms.soc, 0.0, 0.0, 0.0
    for step in range(position.shape[1]):
        net_kw = packed.steps[step].net_kw
        genset_kw = _bounded(
            net_kw - position[1, step] if balanced else position[0, step], 0.0, terms.rated_kw, reflect
        )
        battery_kw = _bounded(
            net_kw - genset_kw if balanced else position[1, step], -model.charge_kw, model.rated_kw, reflect
        )
        genset_kw = clip(net_kw - battery_kw, 0.0, terms.rated_kw) if balanced else genset_kw
        position[0, step], position[1, step] = genset_kw, battery_kw
        if genset_kw > _off_kw(packed):
            cost += litres_per_hour(packed.curves[1], genset_kw) * terms.hours * terms.fuel_price
        soc = soc_after(model, soc, battery_kw, terms.hours)
        violation += max(terms.soc_limit - soc, soc - terms.soc_high, 0.0)
        imbalance_kw += genset_kw + battery_kw - net_kw
    if not balanced:
        return cost + 100_000 * abs(violation + imbalance_kw)  # equation 33
    # Equation 32, with the violation in percent: as a fraction it is cheaper than fuel. It goes on
    # in a straight line where the exponential would overflow.
    power = 100 * 100 * violation
    return cost + (np.exp(power) - 1 if power < 600 else np.exp(600.0) * (power - 599))  # type: ignore[no-any-return]
