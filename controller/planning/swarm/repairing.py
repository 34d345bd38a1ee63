"""The swarm that repairs SOC: a small sub-swarm round each seed, on the detailed model.

A particle is the gensets' output in each step, and under a threshold they are off. Which gensets of a fleet give it is
as the sub-swarm's seed has it. Each new position
is repaired before it is priced, so no penalty has to be tuned. Equations 28 to 30 can only blend outputs,
so some moves are mutations of the sub-swarm's best, which shift, stretch and level its runs.
"""

from collections.abc import Sequence
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from controller.planning.compiled import Packed, Records, firm, to_plan
from controller.planning.jit import helper, inlined, kernel
from controller.planning.problem import DEADLINE_NOTE, Plan
from controller.planning.repair import ROLLOUT, RepairedPlan, repair, repair_plan
from microgrid.arrays import Floats, Whole

ITERATIONS_A_CALL = 20
"""Between calls of a kernel, the deadline is looked at."""
_MUTATION_SHARE = 0.8


class Weights(NamedTuple):
    """The inertia at the first and the last iteration (equation 30), and the two pulls (equation 28)."""

    first_inertia: float
    last_inertia: float
    cognitive: float
    social: float


class Swarm(NamedTuple):
    """Arrays of [sub-swarm, particle, step], and each particle's best objective."""

    position: Floats
    velocity: Floats
    best: Floats
    best_value: Floats
    commitments: Whole
    """For each [sub-swarm, step], the gensets that run if any does."""


@inlined
def move(
    weights: Weights, progress: float, position: Floats, velocity: Floats, own_best: Floats, lead: Floats
) -> None:
    """Move a particle, `progress` of the way through the flight (equations 28 to 30)."""
    inertia = weights.first_inertia + progress * (weights.last_inertia - weights.first_inertia)
    for step in range(len(position)):
        own = weights.cognitive * np.random.random() * (own_best[step] - position[step])
        social = weights.social * np.random.random() * (lead[step] - position[step])
        velocity[step] = inertia * velocity[step] + own + social
        position[step] += velocity[step]


@helper
def leader_of(values: Floats) -> int:
    """Return the first particle with the least value."""
    leader = 0
    for particle in range(len(values)):
        leader = particle if values[particle] < values[leader] else leader
    return leader


def fly(
    packed: Packed,
    seeds: Sequence[Plan],
    particles: int,
    iterations: int,
    weights: Weights,
    seed: int,
    deadline: float,
) -> Plan:
    """Return the best plan found by the deadline. It is never worse than the best seed, once that is repaired."""
    packed, net_kw, steps = firm(packed), packed.steps["net_kw"], len(packed.steps)
    threshold_kw = 0.5 * max(packed.terms.min_kw, 0.02 * packed.terms.rated_kw)
    repaired = sorted(repair_plan(packed, plan) for plan in seeds)
    starts = [
        np.maximum(net_kw - one.steps["battery_kw"], 1.01 * threshold_kw) * (one.steps["commitment"] > 0)
        for one in repaired
    ]
    starts = starts[: max(particles // 2, 1)]
    position = np.repeat(np.array(starts)[:, None, :], particles // len(starts), axis=1)
    swarm = Swarm(
        position=position,
        velocity=np.zeros_like(position),
        best=position.copy(),
        best_value=np.full(position.shape[:2], np.inf),
        commitments=np.array([_standing_by(one) for one in repaired[: len(starts)]]),
    )
    on, battery_kw = np.empty(steps, int), np.empty(steps)
    room = on, battery_kw, np.empty((2, steps), ROLLOUT), np.empty(len(packed.gensets), int)

    rng, finished, leading = np.random.default_rng(seed), True, len(starts)
    for first in range(0, max(iterations, 1), ITERATIONS_A_CALL):
        if not (finished := monotonic() < deadline):
            break
        last, whole = min(first + ITERATIONS_A_CALL, iterations), max(iterations, 1)
        _iterate(packed, swarm, weights, threshold_kw, first, last, whole, int(rng.integers(2**32)), *room)
        if (fewer := max(1, round(len(starts) * (1 - 1.2 * last / whole)))) < leading:
            _thin_out(swarm, leading := fewer)
    group, member = np.unravel_index(swarm.best_value.argmin(), swarm.best_value.shape)
    best_kw = swarm.best[group, member]
    found = to_plan(
        len(packed.gensets), swarm.commitments[group] * (best_kw > threshold_kw), net_kw - best_kw
    )
    return replace(
        min(repair_plan(packed, found), repaired[0]).plan, notes=() if finished else (DEADLINE_NOTE,)
    )


def _standing_by(seed: RepairedPlan) -> Whole:
    """Return a seed's commitments, with each off time filled by the nearest run, or else by the first genset."""
    running = np.flatnonzero(commitments := seed.steps["commitment"])
    if not len(running):
        return np.ones_like(commitments)
    nearest = np.searchsorted((running[:-1] + running[1:]) / 2, np.arange(len(commitments)))
    return np.asarray(commitments[running[nearest]])


def _thin_out(swarm: Swarm, keep: int) -> None:
    """Restart the sub-swarms that lag from those that lead."""
    order = np.argsort(swarm.best_value.min(axis=1), kind="stable")
    for array in swarm:
        array[order] = array[order[np.arange(len(order)) % keep]]


@kernel
def _iterate(
    packed: Packed,
    swarm: Swarm,
    weights: Weights,
    threshold_kw: float,
    first: int,
    last: int,
    iterations: int,
    seed: int,
    on: Whole,
    battery_kw: Floats,
    work: Records,
    holds: Whole,
) -> None:
    np.random.seed(seed)
    groups, members, steps = swarm.position.shape
    for group in range(groups):
        values = swarm.best_value[group]
        leader = leader_of(values)
        for iteration in range(first, last):
            for member in range(members):
                position, velocity = swarm.position[group, member], swarm.velocity[group, member]
                own_best, lead = swarm.best[group, member], swarm.best[group, leader]
                begin = end = 0
                if values[leader] < np.inf and np.random.random() < _MUTATION_SHARE:
                    for step in range(steps):
                        position[step], velocity[step] = lead[step], 0.0
                    begin, end = _mutate(
                        packed.steps, packed.terms.rated_kw, packed.gensets[0].up_steps, position
                    )
                else:
                    move(weights, iteration / iterations, position, velocity, own_best, lead)
                while True:  # one call of repair, since each is compiled in full
                    _to_dispatch(
                        packed.steps, position, swarm.commitments[group], threshold_kw, on, battery_kw
                    )
                    value = repair(packed, on, battery_kw, work, holds)
                    _to_position(packed.steps, work, threshold_kw, position)
                    if begin >= end:
                        break
                    # Repair puts all that a mutation upset on one step: share it out.
                    _level_runs(position, begin, end)
                    end = begin
                if value <= values[member]:
                    values[member] = value
                    for step in range(steps):
                        own_best[step] = position[step]
                    leader = member if value <= values[leader] else leader


@helper
def _to_dispatch(
    rows: Records,
    position: Floats,
    commitments: Whole,
    threshold_kw: float,
    on: Whole,
    battery_kw: Floats,
) -> None:
    for step in range(len(position)):
        on[step] = commitments[step] if position[step] > threshold_kw else 0
        battery_kw[step] = rows[step].net_kw - position[step]


@helper
def _to_position(rows: Records, work: Records, threshold_kw: float, position: Floats) -> None:
    for step in range(len(position)):
        genset_kw = rows[step].net_kw - work[0, step].battery_kw
        position[step] = max(genset_kw, 1.01 * threshold_kw) if work[0, step].commitment else 0.0


@helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


@helper
def _mutate(rows: Records, rated_kw: float, up_steps: int, position: Floats) -> tuple[int, int]:
    """Change a stretch of the position. Returns the stretch to level afterwards, which may be empty."""
    steps = len(position)
    length = 1 + int(min(steps, 96) ** np.random.random() - 0.5)  # short stretches are likelier
    begin = _below(steps + length - 1) - length + 1
    begin, end = max(begin, 0), min(begin + length, steps)
    kind, size_kw = _below(9), rated_kw * 0.3 ** (1 + 4 * np.random.random())
    if kind == 0:
        _level(position, begin, end)
    elif kind <= 2:  # raise or lower the output, or move it from one part of the stretch to the other
        split, size_kw = begin + _below(end - begin) if kind == 2 else begin, size_kw * (2 * _below(2) - 1)
        for step in range(begin, end):
            if position[step] > 0:
                position[step] += size_kw if step >= split else -size_kw
    elif kind == 3:  # idle the battery, or start or stop the genset
        choice = _below(3)
        for step in range(begin, min(end, begin + 2 * up_steps)):
            idle_kw = rows[step].net_kw if position[step] > 0 else 0.0
            position[step] = idle_kw if choice == 0 else 0.0 if choice == 1 else 0.7 * rated_kw
        return (0, 0) if choice == 0 else (max(begin - 12, 0), min(end + 12, steps))
    else:  # shift a stretch by a step or more, so that one run or off time grows and another shrinks
        earlier = _below(2) == 0
        for _ in range(1 + int(4 * np.random.random() ** 3)):
            for offset in range(end - begin):
                step = begin + offset if earlier else end - 1 - offset
                position[step] = position[max(0, min(step + 1 if earlier else step - 1, steps - 1))]
        return max(begin - 12, 0), min(end + 12, steps)
    return 0, 0


@helper
def _level(position: Floats, begin: int, end: int) -> None:
    """Even out a stretch's output. The fuel curve is convex, so the same energy is then cheapest."""
    total_kw, count = 0.0, 0
    for step in range(begin, end):
        total_kw, count = total_kw + position[step], count + (position[step] > 0)
    for step in range(begin, end):
        position[step] = total_kw / count if position[step] > 0 else 0.0


@helper
def _level_runs(position: Floats, begin: int, end: int) -> None:
    """Level the stretch as a whole, or each run in it apart."""
    if _below(2):
        _level(position, begin, end)
        return
    for step in range(begin, end):
        if position[step] <= 0 or step == end - 1:
            _level(position, begin, step + 1)
            begin = step + 1
