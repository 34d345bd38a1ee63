"""Short names for the kinds of array that most functions take."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Whole = NDArray[np.int64]


def known_mean(values: Floats) -> Floats:
    """The mean down the first axis of what is known, and NaN where nothing is."""
    total = values.sum(axis=0)
    if len(values) and not np.isnan(total).any():  # as it mostly is, and much quicker
        return np.asarray(total / len(values))
    count = np.count_nonzero(~np.isnan(values), axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count, count, np.nan))
