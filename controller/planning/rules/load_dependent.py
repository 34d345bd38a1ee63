"""Which gensets a rule runs: the load-dependent start and stop of a power house."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, product
from operator import le, ne
from typing import NamedTuple

from controller import tuning
from microgrid.fleet import Commitment, Fleet
from microgrid.fuel import litres_per_hour


@dataclass(slots=True)
class LoadDependentState:
    """The commitment that was last chosen, and since when a smaller one would have done."""

    chosen: Commitment = ()
    better_since_s: float = math.inf


class FleetState(NamedTuple):
    """The fleet as it stands, with a value for each genset."""

    engaged: Commitment
    """On the bus, or on its way."""
    held: Sequence[bool]
    """By its up or down time."""
    available: Sequence[bool]
    run_hours: Sequence[float]


class LoadDependent:
    """Takes more capacity at once above 90% load. It takes less once the rest would have been under 70% for a while.

    Of the commitments that fit it takes the cheapest, and of alike gensets the one with the fewest hours.
    """

    def __init__(
        self,
        fleet: Fleet,
        survive_trip: bool,
        state: LoadDependentState | None = None,
        drop_share: float = tuning.DROP_GENSET_SHARE,
    ) -> None:
        self._fleet, self._survive_trip, self._drop_share = fleet, survive_trip, drop_share
        self._state = state or LoadDependentState()

    def choose(self, now_s: float, load_kw: float, firm_kw: float, state: FleetState) -> Commitment:
        """The gensets to carry a load. They must also be rated for `firm_kw`."""
        fleet, (engaged, held, available, _) = self._fleet, state
        most = [ok and (engaged[n] or not held[n]) for n, ok in enumerate(available)]
        allowed = fleet.between(fleet.kept_on(most, held), most)
        # Until the gensets that were called for are on the bus, those that they relieve are there too.
        now = (
            self._state.chosen
            if self._state.chosen in allowed and all(map(le, self._state.chosen, engaged))
            else engaged
        )

        def fitting(share: float, spare: float) -> list[Commitment]:
            fits = (one for one in allowed if load_kw <= share * fleet.rated_kw(one))
            return [one for one in fits if spare * firm_kw <= fleet.firm_kw(one, self._survive_trip)]

        def rank(commitment: Commitment) -> tuple[float, int, float]:
            cost = float(f"{self._hourly_cost(commitment, now, load_kw):.9g}")  # alike gensets must tie
            return cost, sum(map(ne, commitment, now)), sum(compress(state.run_hours, commitment))

        since_s, self._state.better_since_s = min(self._state.better_since_s, now_s), math.inf
        smaller = fitting(self._drop_share, 1 / tuning.ADD_GENSET_SHARE)
        if now not in (fits := fitting(tuning.ADD_GENSET_SHARE, 1.0)):
            now = min(fits, key=rank) if fits else max(allowed, key=fleet.rated_kw, default=fleet.none)
        elif (
            rank(best := min(smaller, key=rank, default=now))[0]
            > (1 - tuning.MIN_SAVING_SHARE) * rank(now)[0]
        ):
            now = self._changed_over(now, allowed, state.run_hours)
        elif tuning.elapsed(since_s, now_s, tuning.DROP_GENSET_S):
            now = best
        else:
            self._state.better_since_s = since_s
        self._state.chosen = now
        return now

    def _hourly_cost(self, commitment: Commitment, now: Commitment, load_kw: float) -> float:
        together = self._fleet.together(commitment)
        starts = sum(
            one.start_cost
            for one, new, old in zip(self._fleet.gensets, commitment, now, strict=True)
            if new > old
        )
        litres = litres_per_hour(together.curve, max(load_kw, together.min_kw))
        return together.fuel_price * litres + starts / tuning.PAYBACK_HOURS

    def _changed_over(
        self, now: Commitment, allowed: Sequence[Commitment], run_hours: Sequence[float]
    ) -> Commitment:
        for group in self._fleet.alike:
            for old, new in product(group, group):
                if now[old] > now[new] and run_hours[old] - run_hours[new] > tuning.CHANGEOVER_HOURS:
                    swapped = tuple(on != (index in (old, new)) for index, on in enumerate(now))
                    if swapped in allowed:
                        return swapped
        return now
