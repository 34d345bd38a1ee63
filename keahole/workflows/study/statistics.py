"""Means and shares with 95% confidence intervals.

Outages that start close together share their weather, and many overlap. So the unit of evidence is not the outage
but the block of time in which it starts: the variance is the cluster-robust one, with Student's t on the blocks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from microgrid.arrays import Floats

Blocks = NDArray[np.intp]

LEAST_BLOCK_HOURS = 168.0


class MeanWithInterval(NamedTuple):
    """There is no interval where all the outages fall in one block."""

    mean: float
    low: float | None
    high: float | None


def blocks_of(starts_s: Floats, block_hours: float) -> Blocks:
    """Number the blocks that hold a start, from 0."""
    return np.unique((starts_s - starts_s.min()) // (3600 * block_hours), return_inverse=True)[1]


def mean_of(values: Floats, blocks: Blocks, least: float = -np.inf, most: float = np.inf) -> MeanWithInterval:
    """The mean, with its interval. With few blocks that would reach beyond the `least` and `most` that can be."""
    mean = float(values.mean())
    if not blocks.any():
        return MeanWithInterval(mean, None, None)
    half = _t(blocks) * _variance(values, blocks) ** 0.5
    return MeanWithInterval(mean, max(mean - half, least), min(mean + half, most))


def share_of(flags: NDArray[np.bool_], blocks: Blocks) -> MeanWithInterval:
    """The share that is true, with Wilson's interval on as many independent outages as these are worth."""
    share = float(flags.mean())
    if not blocks.any():
        return MeanWithInterval(share, None, None)
    # Where all outages agree, they say nothing of how alike a block's are: count each block once.
    worth = float(blocks.max() + 1)
    if 0 < share < 1:
        spread = share * (1 - share)
        worth = spread / max(_variance(flags.astype(float), blocks), spread / len(flags))
    pull = _t(blocks) ** 2 / worth
    middle = (share + pull / 2) / (1 + pull)
    half = (pull * share * (1 - share) + pull**2 / 4) ** 0.5 / (1 + pull)
    return MeanWithInterval(share, max(min(middle - half, share), 0.0), min(max(middle + half, share), 1.0))


def _variance(values: Floats, blocks: Blocks) -> float:
    """Of the mean."""
    sums = np.bincount(blocks, weights=values - values.mean())
    return float(len(sums) / (len(sums) - 1) * np.sum(sums**2) / len(values) ** 2)


def _t(blocks: Blocks) -> float:
    return float(stdtrit(blocks.max(), 0.975))
