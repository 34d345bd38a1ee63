"""The gensets' timers as the modes of a graph.

Alike gensets form a group, and a mode holds only how many of them are in each state. A fleet's modes are the product of
its groups', so a search keeps the timers only of those groups that would break them otherwise.
"""

import math
from collections.abc import Collection, Sequence
from functools import cache, reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from controller.planning.compiled import Packed
from controller.planning.dp.graph import EDGE, Modes
from microgrid.arrays import Floats, Whole
from microgrid.step import hold_after

_MAX_MODE_STEPS, _MAX_MODES, _MAX_EDGES = 600_000, 6000, 150_000
_FEW_MODES = 40
_FOR_EVER = 2**40


class _Automaton(NamedTuple):
    """A state machine of timers: the commitment of each state, and the two ends and the start cost of each edge."""

    commitments: Whole
    source: Whole
    target: Whole
    cost: Floats
    start: int


class _Group(NamedTuple):
    """Alike gensets that are available, by index."""

    members: list[int]
    on: list[bool]
    holds: list[int]
    up_steps: int
    down_steps: int
    must_run: bool


def groups(packed: Packed) -> list[_Group]:
    """The gensets that can run, in groups."""
    found: dict[int, _Group] = {}
    for index, (on, hold, available, up_steps, down_steps, must_run, number) in enumerate(
        packed.gensets.tolist()
    ):
        group = found.setdefault(number, _Group([], [], [], up_steps, down_steps, must_run))
        if available:
            group.members.append(index)
            group.on.append(on)
            group.holds.append(hold)
    return [group for group in found.values() if group.members]


def every_group(packed: Packed) -> frozenset[int]:
    """The numbers of all the `groups`."""
    return frozenset(range(len(groups(packed))))


def affordable(packed: Packed, timed: Collection[int], max_modes: int = _MAX_MODES) -> bool:
    """Return whether these groups' timers can be kept exactly. They are wherever one timer would save no modes."""
    modes, edges, untimed, longest = 1, 1.0, 1, 1
    for number, group in enumerate(groups(packed)):
        size, states = len(group.members), group.up_steps + group.down_steps if number in timed else 2
        modes *= (count := math.comb(states + size - 1, size))
        edges *= count * (1 + 2 * size / states)
        untimed, longest = untimed * (size + 1), max(longest, group.up_steps, group.down_steps)
    max_modes = min(max_modes, _MAX_MODE_STEPS // len(packed.steps))
    return modes <= untimed * longest or (modes <= max_modes and edges <= _MAX_EDGES)


def cheap_timers(packed: Packed) -> frozenset[int]:
    """Return every group if they have so few modes that keeping all their timers costs little, and else none."""
    return every_group(packed) if affordable(packed, every_group(packed), _FEW_MODES) else frozenset()


def timer_modes(
    packed: Packed, timed: Collection[int], may_run_dry: bool = False, max_modes: int = _MAX_MODES
) -> Modes:
    """Modes that keep the timers of the `timed` groups. Every group keeps its hold at the start, and `must_run`.

    Where that is not `affordable`, the fleet has one timer: after any change, it makes no other until the gensets that
    changed are free. If it `may_run_dry`, one more mode is for a fleet that has stopped for good.
    """
    exact, nothing = affordable(packed, timed, max_modes), np.zeros(1, int)
    alike = groups(packed)
    parts = [_automaton(packed, group, exact and number in timed) for number, group in enumerate(alike)]
    whole = reduce(_product, parts, _Automaton(nothing, nothing, nothing, np.zeros(1), start=0))
    commitments, source, target, cost, start = whole if exact else _with_one_timer(packed, whole)
    used, rows = np.unique(commitments, return_inverse=True)
    open_steps = np.array([_open_steps(alike, commitment) for commitment in used.tolist()])[rows]
    edges = np.zeros(len(source), EDGE)
    edges["source"], edges["target"], edges["cost"] = source, target, cost
    if may_run_dry:
        spent = len(rows)
        dry = [
            (spent, spent, 0.0, False),
            *((mode, spent, 0.0, True) for mode in np.flatnonzero(commitments)),
        ]
        edges, rows = np.append(edges, np.array(dry, EDGE)), np.append(rows, 0)
        open_steps = np.vstack([open_steps, (0, _FOR_EVER)])
    edges = edges[np.argsort(edges["source"], kind="stable")]
    return Modes(
        rows=rows,
        commitments=used,
        open_steps=open_steps,
        edges=edges,
        first_edges=np.searchsorted(edges["source"], np.arange(len(rows) + 1)),
        start=start,
    )


def mode_of(
    packed: Packed, timed: Collection[int], max_modes: int, on: Sequence[bool], holds: Sequence[int]
) -> int:
    """Which of `timer_modes` has these gensets running, each held so for this many more steps."""
    exact, mode, count = affordable(packed, timed, max_modes), 0, 1
    for number, group in enumerate(groups(packed)):
        as_now = group._replace(on=[on[n] for n in group.members], holds=[holds[n] for n in group.members])
        part = _automaton(packed, as_now, exact and number in timed)
        mode, count = mode * len(part.commitments) + part.start, count * len(part.commitments)
    longest = max((max(group.up_steps, group.down_steps) for group in groups(packed)), default=1)
    return mode if exact else mode + count * min(max(holds), longest - 1)


def assign(packed: Packed, commitments: Whole) -> tuple[Whole, frozenset[int]]:
    """Return which alike gensets run, and the groups that change too early. The one free for longest changes."""
    named, early = np.zeros_like(commitments), set()
    for number, (members, on, free_from, up_steps, down_steps, _) in enumerate(groups(packed)):
        counts = np.sum([commitments >> index & 1 for index in members], axis=0)
        named |= sum(one << index for one, index in zip(on, members, strict=True))
        for step in np.flatnonzero(np.diff(counts, prepend=sum(on))).tolist():
            while change := int(counts[step]) - sum(on):
                run = change > 0
                which = min((n for n in range(len(on)) if on[n] != run), key=free_from.__getitem__)
                if step < free_from[which]:
                    early.add(number)
                on[which], free_from[which] = (
                    run,
                    step + 1 + hold_after(run, not run, 0, up_steps, down_steps),
                )
                named[step:] ^= 1 << members[which]
    return named, frozenset(early)


def _automaton(packed: Packed, group: _Group, timed: bool) -> _Automaton:
    """Return one group's state machine. Its commitments run the first of its members."""
    least = (group.down_steps, group.up_steps) if timed else (1, 1)
    states, (counts, source, target) = _changes(len(group.members), *least)
    start = sorted(
        (on, min(max(hold, 0), least[on] - 1)) for on, hold in zip(group.on, group.holds, strict=True)
    )
    commitments = np.cumsum([0, *(1 << index for index in group.members)])[counts]
    starts = np.maximum(counts[target] - counts[source], 0)
    start_cost = packed.commitments["start_cost"][1 << group.members[0]]
    return _Automaton(commitments, source, target, starts * start_cost, start=states[tuple(start)])


State = tuple[tuple[bool, int], ...]
"""For each genset of a group, in order: whether it is on, and for how many more steps it is held so."""


@cache
def _changes(
    size: int, down_steps: int, up_steps: int
) -> tuple[dict[State, int], tuple[Whole, Whole, Whole]]:
    """A group's states by number, how many run in each, and the ends of each edge. No step both starts and stops."""
    least = down_steps, up_steps
    singles = [(on, held) for on in (False, True) for held in range(least[on])]
    states = {state: number for number, state in enumerate(combinations_with_replacement(singles, size))}
    edges = []
    for state, number in states.items():
        after = [(on, hold_after(on, on, held, up_steps, down_steps)) for on, held in state]
        edges.append((number, states[tuple(sorted(after))]))
        for on in (False, True):
            changed = list(after)
            for index in (index for index, one in enumerate(state) if one == (on, 0)):
                changed[index] = not on, hold_after(not on, on, 0, up_steps, down_steps)
                edges.append((number, states[tuple(sorted(changed))]))
    source, target = np.array(edges).T
    return states, (np.array([sum(on for on, _ in state) for state in states]), source, target)


def _product(one: _Automaton, other: _Automaton) -> _Automaton:
    size = len(other.commitments)
    return _Automaton(
        commitments=np.add.outer(one.commitments, other.commitments).ravel(),
        source=np.add.outer(size * one.source, other.source).ravel(),
        target=np.add.outer(size * one.target, other.target).ravel(),
        cost=np.add.outer(one.cost, other.cost).ravel(),
        start=size * one.start + other.start,
    )


def _with_one_timer(packed: Packed, free: _Automaton) -> _Automaton:
    """Add one timer for the whole fleet. State n of `free`, held for k more steps, becomes n + k × its states."""
    size, before, after = len(free.commitments), free.commitments[free.source], free.commitments[free.target]
    held = np.zeros(len(before), int)
    for index, (up_steps, down_steps) in enumerate(packed.gensets[["up_steps", "down_steps"]].tolist()):
        least = np.where(after >> index & 1, up_steps, down_steps)
        held = np.maximum(held, ((before ^ after) >> index & 1) * (least - 1))
    waiting = np.arange(size, size * (held.max() + 1))
    return _Automaton(
        commitments=np.tile(free.commitments, held.max() + 1),
        source=np.append(free.source, waiting),
        target=np.append(free.target + size * held, waiting - size),
        cost=np.append(free.cost, np.zeros(len(waiting))),
        start=free.start,
    )


def _open_steps(alike: list[_Group], commitment: int) -> tuple[int, int]:
    """Return from which step the holds at the start allow a commitment, and from which `must_run` no longer does."""
    first, end = 0, _FOR_EVER
    for group in alike:
        running = sum(commitment >> index & 1 for index in group.members)
        stopped = len(group.members) - running
        off_holds = _longest_first(group, False)
        first = max(first, _longest_first(group, True)[running], off_holds[stopped])
        if stopped and group.must_run:
            end = min(end, off_holds[stopped - 1])
    return first, end


def _longest_first(group: _Group, on: bool) -> list[int]:
    """Return the holds of those that are `on`, or of those that are off, padded with zeros."""
    return sorted([0, *(hold * (one == on) for one, hold in zip(group.on, group.holds, strict=True))])[::-1]
