"""What the more important loads will need from each step on, for as long as they are protected."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import NDArray

from controller import tuning
from controller.rationing.budget import Budget, Draw, Stock
from microgrid.arrays import Floats


class Needs:
    """For each of some sets of loads, on a poor forecast. `draws` has one for each set.

    Step t is protected up to step `ends[t]`. Working back from there gives the stored energy that would be of use,
    and the fuel that is needed even so, because the battery cannot hold all of it.
    """

    def __init__(
        self, budget: Budget, draws: Sequence[Draw], ends: NDArray[np.int_], caution: float = 1.0
    ) -> None:
        drain, forced, rate, _, min_drain, _ = (np.array(field) for field in zip(*draws, strict=True))
        self._reserve_kwh = budget.reserve_kwh
        self._spare_kwh = caution * tuning.STORE_MARGIN_SHARE * budget.capacity_kwh
        self._fuel_share = self._kept_share = 1 - caution * tuning.FUEL_MARGIN_SHARE
        room_kwh, first = budget.capacity_kwh - budget.reserve_kwh, np.arange(len(ends))
        useful, over = _work_back(drain, ends, room_kwh, rate)
        least = (
            _work_back(min_drain, ends, budget.capacity_kwh, rate)[0] if (min_drain > 0).any() else 0 * useful
        )

        def window(values: Floats) -> Floats:
            totals = np.hstack([np.zeros((len(draws), 1)), values.cumsum(axis=1)])
            return np.asarray(totals[:, ends] - totals[:, first])

        short_kwh = np.maximum(drain, 0.0) + 1e-9 * budget.capacity_kwh + 1e-12
        mean_rate = np.divide(
            window(short_kwh * rate), window(short_kwh), out=rate[:, first], where=ends > first
        )
        self._rows = np.stack([useful, over + window(forced), mean_rate, least], axis=-1)

    def trusting(self, share: float) -> "Needs":
        """The same, if only this share of a stock's fuel can be counted on."""
        needs = copy(self)
        needs._fuel_share = share * self._kept_share
        return needs

    def useful_kwh(self, level: int, step: int) -> float:
        """The stored energy, above `soc_min`, beyond which the sun would be spilt before any was missed."""
        return float(self._rows[level, step, 0] + self._reserve_kwh)

    def shortfall_litres(self, level: int, step: int, stock: Stock) -> float:
        """By how much this stock falls short of a set's needs, with stored energy as the fuel that it saves."""
        useful_kwh, litres, rate, min_kwh = self._rows[level, step].tolist()
        stored_kwh = stock.stored_kwh - self._spare_kwh
        if useful_kwh and useful_kwh + self._reserve_kwh > stored_kwh:
            litres += rate * (useful_kwh + self._reserve_kwh - stored_kwh)
        short_litres: float = litres - rate * self._reserve_kwh - stock.fuel_litres * self._fuel_share
        short_litres = short_litres if short_litres > 0 else 0.0
        return short_litres + (rate * (min_kwh - stored_kwh) if min_kwh and min_kwh > stored_kwh else 0.0)


def _work_back(
    drain_kwh: Floats, ends: NDArray[np.int_], room_kwh: float, rate: Floats
) -> tuple[Floats, Floats]:
    """For each row and step: the store that would see it to its end, and the cost at `rate` of what cannot fit.

    Steps with one end share a pass, and passes of one length go together.
    """
    stored_kwh, cost = np.zeros((2, len(drain_kwh), len(ends)))
    lasts, firsts, passes = np.unique(ends, return_index=True, return_inverse=True)
    for length in set((lasts - firsts).tolist()) - {0}:
        alike = lasts - firsts == length
        steps = (lasts[alike] - 1 - np.arange(length)[:, None]).clip(max=drain_kwh.shape[1] - 1)
        wanted = drain_kwh.T[steps]  # by [steps back, pass, row]
        for back in range(1, length):
            wanted[back] += np.minimum(np.maximum(wanted[back - 1], 0.0), room_kwh)
        costs = (np.maximum(wanted - room_kwh, 0.0) * rate.T[steps]).cumsum(axis=0)
        mine = np.flatnonzero(alike[passes] & (ends > np.arange(len(ends))))
        place = ends[mine] - 1 - mine, (alike.cumsum() - 1)[passes[mine]]
        stored_kwh[:, mine], cost[:, mine] = wanted[place].clip(0.0, room_kwh).T, costs[place].T
    return stored_kwh, cost
