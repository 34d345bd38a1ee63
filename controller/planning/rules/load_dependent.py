"""Which gensets a rule runs: the load-dependent start and stop of a power house."""

import math
from collections.abc import Sequence
from itertools import compress, product
from operator import le, ne
from typing import NamedTuple

from microgrid.fleet import Fleet, Lineup
from microgrid.fuel import litres_per_hour

START_ABOVE, _STOP_UNDER = 0.9, 0.7
_STOP_DELAY_S = 600.0
# A change that the load does not force must save this share of an hour's cost.
_WORTHWHILE = 0.005
# Its starts must pay for themselves in this long.
_PAYBACK_HOURS = 4.0
# A running set hands over to an idle one like it once it is this far ahead.
_CHANGEOVER_HOURS = 48.0


class FleetState(NamedTuple):
    """The fleet as it stands, with a value for each set."""

    engaged: Lineup
    """On the bus, or on its way."""
    held: Sequence[bool]
    """By its up or down time."""
    at_hand: Sequence[bool]
    run_hours: Sequence[float]


class LoadDependent:
    """Takes more capacity at once above 90% load. It takes less once the rest would have been under 70% for a while.

    Of the lineups that fit it takes the cheapest, and of alike sets the one with the fewest hours.
    """

    def __init__(self, fleet: Fleet, survive_trip: bool) -> None:
        self._fleet, self._survive_trip = fleet, survive_trip
        self._chosen, self._better_since_s = fleet.none, math.inf

    def choose(self, now_s: float, load_kw: float, firm_kw: float, state: FleetState) -> Lineup:
        """The sets to carry a load. They must also be rated for `firm_kw`."""
        fleet, (engaged, held, at_hand, _) = self._fleet, state
        most = [ok and (engaged[n] or not held[n]) for n, ok in enumerate(at_hand)]
        allowed = fleet.between(fleet.kept_on(most, held), most)
        # Until the sets that were called for are on the bus, those that they relieve are there too.
        now = self._chosen if self._chosen in allowed and all(map(le, self._chosen, engaged)) else engaged

        def fitting(share: float, spare: float) -> list[Lineup]:
            fits = (one for one in allowed if load_kw <= share * fleet.rated_kw(one))
            return [one for one in fits if spare * firm_kw <= fleet.firm_kw(one, self._survive_trip)]

        def rank(lineup: Lineup) -> tuple[float, int, float]:
            cost = float(f"{self._hourly_cost(lineup, now, load_kw):.9g}")  # alike sets must tie
            return cost, sum(map(ne, lineup, now)), sum(compress(state.run_hours, lineup))

        since_s, self._better_since_s = min(self._better_since_s, now_s), math.inf
        if now not in (fits := fitting(START_ABOVE, 1.0)):
            now = min(fits, key=rank) if fits else max(allowed, key=fleet.rated_kw, default=fleet.none)
        elif rank(best := min(fitting(_STOP_UNDER, 1 / START_ABOVE), key=rank, default=now))[0] > (
            (1 - _WORTHWHILE) * rank(now)[0]
        ):
            now = self._changed_over(now, allowed, state.run_hours)
        elif now_s - since_s >= _STOP_DELAY_S - 1e-3:
            now = best
        else:
            self._better_since_s = since_s
        self._chosen = now
        return now

    def _hourly_cost(self, lineup: Lineup, now: Lineup, load_kw: float) -> float:
        together = self._fleet.together(lineup)
        starts = sum(
            one.start_cost
            for one, new, old in zip(self._fleet.gensets, lineup, now, strict=True)
            if new > old
        )
        litres = litres_per_hour(together.curve, max(load_kw, together.min_kw))
        return together.fuel_price * litres + starts / _PAYBACK_HOURS

    def _changed_over(self, now: Lineup, allowed: Sequence[Lineup], run_hours: Sequence[float]) -> Lineup:
        for group in self._fleet.alike:
            for old, new in product(group, group):
                if now[old] > now[new] and run_hours[old] - run_hours[new] > _CHANGEOVER_HOURS:
                    swapped = tuple(on != (index in (old, new)) for index, on in enumerate(now))
                    if swapped in allowed:
                        return swapped
        return now
