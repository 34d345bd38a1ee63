"""Which sets of a fleet run: the guard's say on the lineup that a plan or a rule wants."""

import math
from functools import partial
from typing import NamedTuple

from controller.estimation.estimator import Estimate
from controller.guard.timers import FleetTimers
from microgrid.balance import clip
from microgrid.fleet import Lineup
from microgrid.fuel import litres_per_hour
from microgrid.site import Site

# A set that the guard has added stays for this long after it was last needed.
_KEPT_S = 600.0


class Need(NamedTuple):
    """What the gensets are wanted for, with what the battery can do taken off."""

    carry_kw: float
    """They must give this, or load is lost."""
    firm_kw: float
    """They should be rated for this."""
    absorb_kw: float
    """The load and the battery can take no more than this."""
    at_once_kw: float = 0.0
    """Load is being lost until this much is on the bus."""


class _Lack(NamedTuple):
    """How a lineup falls short, in the guard's order of care."""

    carry_kw: float
    late_kw_s: float
    rested_too_little: int
    underload_kw: float
    firm_kw: float


_WHY = (
    "the load is over the rating of the others",
    "the others would start too late",
    "minimum down time",
    "the load is under their minimum",
    "the spinning reserve is short",
)


class LineupGuard:
    """Replaces a set that cannot run, adds what the load and the reserve need, and makes before it breaks."""

    def __init__(self, site: Site, timers: FleetTimers, survive_trip: bool) -> None:
        self._fleet, self._timers, self._survive_trip = site.fleet, timers, survive_trip
        self._slack_kw = site.resolution_kw
        self._added: Lineup = site.fleet.none
        self._added_until_s = -math.inf

    def secure(
        self,
        estimate: Estimate,
        wanted: Lineup | None,
        need: Need,
        reasons: list[str],
        coming: Lineup | None = None,
    ) -> Lineup:
        """The sets to run, given that some must. Each departure from `wanted` adds a reason.

        Those that are `coming` are started too. They carry nothing yet, so the others are judged without them.
        """
        fleet, timers, now_s, at_hand = self._fleet, self._timers.each, estimate.time_s, estimate.gensets_ok
        wanted, held, coming = wanted or fleet.none, [one.held(now_s) for one in timers], coming or fleet.none
        wanted, coming = (wanted, coming) if any(wanted) else (coming, fleet.none)
        engaged = self._timers.engaged
        least = fleet.kept_on(at_hand, [on and held[n] and not coming[n] for n, on in enumerate(engaged)])
        resting = [held[n] and not engaged[n] for n in range(len(timers))]
        lack_of = partial(self._lack, now_s=now_s, resting=resting, need=need)
        lineup = tuple(least[n] or (wanted[n] and ok) for n, ok in enumerate(at_hand))
        lack = lack_of(lineup)
        if any(lack) and (allowed := fleet.between(least, at_hand)):
            best = min(allowed, key=lambda one: (lack_of(one), *self._change(one, lineup, need)))
            if lack_of(best) < lack:
                why = next(text for text, short in zip(_WHY, lack, strict=True) if short)
                if any(lineup) or any(wanted):
                    reasons.append(f"gensets changed to {fleet.together(best).name}: {why}")
                lineup, self._added, self._added_until_s = best, best, now_s + _KEPT_S
        elif now_s < self._added_until_s and self._added == engaged:
            lineup = (
                engaged if not any(lack_of(engaged)) and engaged in fleet.between(least, at_hand) else lineup
            )
        reasons += [
            f"genset {one.genset.name} unavailable" for one, ok in zip(timers, at_hand, strict=True) if not ok
        ]
        arrived = tuple(run and one.on for run, one in zip(lineup, timers, strict=True))
        waiting = arrived != lineup
        lineup = tuple(run or (coming[n] and at_hand[n] and not resting[n]) for n, run in enumerate(lineup))
        # One that cannot be counted on is not stopped, since we might not get it back.
        return tuple(run or (timers[n].on and (waiting or not at_hand[n])) for n, run in enumerate(lineup))

    def _lack(self, lineup: Lineup, *, now_s: float, resting: list[bool], need: Need) -> _Lack:
        fleet = self._fleet
        if not any(lineup):
            return _Lack(carry_kw=math.inf, late_kw_s=0.0, rested_too_little=0, underload_kw=0.0, firm_kw=0.0)
        together = fleet.together(lineup)
        return _Lack(
            carry_kw=max(need.carry_kw - together.rated_kw, 0.0),
            late_kw_s=self._late_kw_s(lineup, now_s, need.at_once_kw),
            rested_too_little=sum(run and rests for run, rests in zip(lineup, resting, strict=True)),
            underload_kw=max(together.min_kw - need.absorb_kw, 0.0),
            firm_kw=max(need.firm_kw - fleet.firm_kw(lineup, self._survive_trip) - self._slack_kw, 0.0),
        )

    def _late_kw_s(self, lineup: Lineup, now_s: float, at_once_kw: float) -> float:
        """The load that is lost while these start. Those on the bus stay until then."""
        each = zip(self._timers.each, lineup, strict=True)
        late = 0.0
        for wait_s, rated_kw in sorted(
            (one.wait_s(now_s), one.genset.rated_kw) for one, run in each if run or one.on
        ):
            late, at_once_kw = late + wait_s * clip(at_once_kw, 0.0, rated_kw), at_once_kw - rated_kw
        return round(late, 6)

    def _change(self, lineup: Lineup, wanted: Lineup, need: Need) -> tuple[int, float, float]:
        """Of lineups that will do: the fewest starts, then the least fuel, then the fewest hours."""
        together, engaged = self._fleet.together(lineup), self._timers.engaged
        starts = sum(run and not (engaged[n] or wanted[n]) for n, run in enumerate(lineup))
        litres = litres_per_hour(together.curve, max(need.carry_kw, together.min_kw))
        return (
            starts,
            litres,
            sum(hours for hours, run in zip(self._timers.run_hours, lineup, strict=True) if run),
        )
