"""How a power may stray from its expected course: a Markov chain over a few levels, fitted from its own past."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from microgrid.arrays import Floats, known_mean

# The chain's memory is matched to the past's at this lag, which is about as long as a battery's decisions matter.
_MEMORY_HOURS = 3.0
_MOST_CORRELATION, _LEAST_CORRELATION = 0.95, 0.05
_LEAST_DAYS = 3
# A forecast with no record is taken to remove this share of the usual spread.
_TRUST = 0.3
# A forecast's likely misses are those of this share of the past's, from within so many hours of the same time of day.
_LIKE_SHARE, _LIKE_HOURS = 0.4, 2.0
# Each day moves the slow level by this share of the way to its own mean.
_DRIFT_GAIN = 0.3


class Evidence(NamedTuple):
    """What is known of one power, in kW with NaN for gaps. The steps ahead begin where the past ends."""

    past: Floats
    """By [day, step]."""
    told_past: Floats
    """What an outside forecast had said of the same."""
    told_ahead: Floats


class Chain(NamedTuple):
    """The power at each of `levels[step]`, in rising order, and the chances `moves[step]` from each to each."""

    levels: Floats
    moves: Floats
    memory: Floats
    """The share of a departure from the middle level that is left after each step."""

    @property
    def middle(self) -> float:
        """The place of the middle level."""
        return (len(self.levels[0]) - 1) / 2


def is_enough(past: Floats) -> bool:
    """Whether there are a few days to fit from, at most times of day."""
    return bool(np.mean(np.count_nonzero(np.isfinite(past), axis=0) >= _LEAST_DAYS) >= 0.75)


def as_of_late(evidence: Evidence) -> Evidence:
    """With each past day moved to the level of the last few. A load follows the season, which is no chance."""
    usual = _bridged(known_mean(evidence.past))
    departures = np.nan_to_num(known_mean((evidence.past - usual).T))
    levels = [departures[:_LEAST_DAYS].mean()]
    for departure in departures:
        levels.append(levels[-1] + _DRIFT_GAIN * (departure - levels[-1]))
    shifts = np.outer(levels[-1] - np.array(levels[:-1]), usual / (usual.mean() or 1.0))
    return evidence._replace(past=evidence.past + shifts, told_past=evidence.told_past + shifts)


def fit(evidence: Evidence, count: int) -> Chain:
    """A chain of so many levels: those of the past at each time of day, or else a forecast's with its past misses."""
    past, told_past, told_ahead = evidence
    slots = np.arange(len(told_ahead)) % past.shape[1]
    misses, usual = past, _level_means(past, count)[slots]
    levels = usual
    if np.isfinite(told_ahead).any():
        told_spread = (1 - _TRUST) * (usual - _bridged(known_mean(past))[slots, None])
        if is_enough(past - told_past):
            misses = past - told_past
            told_spread = _like_misses(evidence, slots, count)
        levels = np.where(np.isnan(told_ahead)[:, None], levels, told_ahead[:, None] + told_spread)
    most = np.fmax(_bridged(np.fmax.reduce(past))[slots], told_ahead).clip(0.0)
    # Where the levels lie close, as the sun's do at dawn, to be at one of them says little of the next.
    spreads = np.ptp(usual, axis=1)
    memory = _memory(misses) ** np.maximum(spreads / (spreads.max() or 1.0), 1e-6) ** -0.5
    return Chain(levels=levels.clip(0.0, most[:, None]), moves=_rouwenhorst(count, memory), memory=memory)


def place(levels: Sequence[float], kw: float) -> float:
    """Where a power lies among one step's levels, from 0 to the last. Among several that equal it, the middle."""
    under, over = bisect_left(levels, kw), bisect_right(levels, kw)
    if under < over:
        return (under + over - 1) / 2
    if not 0 < under < len(levels):
        return max(under - 1.0, 0.0)
    return under - (levels[under] - kw) / (levels[under] - levels[under - 1])


def wander(chain: Chain, steps: NDArray[np.int64], start: float, noise: Floats) -> Floats:
    """Paths of places among the levels over these steps, from standard normal `noise` by [path, step]."""
    middle, memory = chain.middle, chain.memory[steps]
    kicks = noise * np.sqrt(middle / 2 * (1 - memory**2))
    places = np.full(noise.shape, start - middle)
    for step in range(noise.shape[1] - 1):
        places[:, step + 1] = memory[step] * places[:, step] + kicks[:, step]
    return np.asarray(np.clip(places + middle, 0, 2 * middle))


def power_kw(levels: Floats, places: Floats) -> Floats:
    """The power along such paths, given the levels of their steps."""
    under = np.minimum(places.astype(int), max(levels.shape[1] - 2, 0))
    steps, over = np.arange(places.shape[1]), np.minimum(under + 1, levels.shape[1] - 1)
    return np.asarray(levels[steps, under] + (places - under) * (levels[steps, over] - levels[steps, under]))


def _bridged(day: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(day))
    return np.asarray(np.interp(np.arange(len(day)), known, day[known], period=len(day)))


def _level_means(misses: Floats, count: int) -> Floats:
    """For each [time of day, level], the mean of the misses that fall to it. The levels' shares are binomial."""
    shares = np.array([math.comb(count - 1, level) for level in range(count)])
    parts, known = 4 * shares.sum(), np.count_nonzero(np.isfinite(misses), axis=0)
    ranks = ((np.arange(parts)[:, None] + 0.5) / parts * known).astype(int)
    sample = np.take_along_axis(np.sort(misses, axis=0), ranks, axis=0)
    means = np.add.reduceat(sample, 4 * (np.cumsum(shares) - shares)) / (4 * shares[:, None])
    return np.transpose([_bridged(level) for level in means])


def _like_misses(evidence: Evidence, slots: NDArray[np.int64], count: int) -> Floats:
    """For each [step ahead, level], the miss of past forecasts like that step's. A clear sky can only disappoint."""
    past, told_past, told_ahead = evidence
    day = past.shape[1]
    size = _bridged(known_mean(past))
    size = size + (0.02 * size.max() or 1.0)
    reach = round(_LIKE_HOURS / 24 * day)
    near = (np.arange(-reach, reach + 1, max(day // 48, 1))[:, None] + slots) % day
    misses, told = ((kw / size)[:, near].reshape(-1, len(slots)) for kw in (past - told_past, told_past))
    unlike = np.abs(told - np.nan_to_num(told_ahead) / size[slots])
    order = np.argsort(np.where(np.isnan(misses), np.inf, unlike), axis=0, kind="stable")
    ranked = np.take_along_axis(misses, order, axis=0)
    ranked[np.arange(len(ranked))[:, None] >= _LIKE_SHARE * np.isfinite(misses).sum(axis=0)] = np.nan
    return np.asarray(size[slots, None] * _level_means(ranked, count))


def _memory(misses: Floats) -> float:
    """The correlation from step to step. Times of day count by their spread, so that a PV's nights do not."""
    lag = max(round(_MEMORY_HOURS / 24 * misses.shape[1]), 1)
    misses = misses - known_mean(misses)
    flat, sizes = misses.ravel(), np.tile(np.sqrt(known_mean(misses**2)), len(misses))
    products = flat[lag:] * flat[:-lag]
    whole = np.sum((sizes[lag:] * sizes[:-lag])[np.isfinite(products)])
    correlation = np.nansum(products) / whole if whole else 0.0
    return float(np.clip(correlation, _LEAST_CORRELATION, _MOST_CORRELATION) ** (1 / lag))


def _rouwenhorst(count: int, memory: Floats) -> Floats:
    """The level is the number of heads among some coins, each of which may turn over in a step."""
    turn = (1 - memory)[:, None, None] / 2
    moves = np.zeros((len(memory), count, count))
    moves[:, :, 0] = 1
    for coin in range(count - 1):
        heads = np.where(coin < np.arange(count)[:, None], 1 - turn, turn)
        moves = moves * (1 - heads) + np.roll(moves, 1, axis=2) * heads
    return moves
