"""How each stage's limits are applied. Only these functions choose, so no limit can undo an earlier one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from controller.guard.commitment import Need
from controller.guard.decision import Decision
from controller.guard.limits import Limit
from controller.guard.loads import LoadTurn
from microgrid.fleet import Commitment
from microgrid.fuel import litres_per_hour


def narrow_run(limits: Sequence[Limit], now: Decision) -> tuple[bool, Limit | None]:
    """Whether any genset runs, and the limit that settled it. With none, it is as wanted."""
    for limit in limits:
        if (run := limit.bound(now)) is not None:
            return run, limit
    return now.wanted, None


def narrow_commitment(
    limits: Sequence[Limit], now: Decision, need: Need, wanted: Commitment, allowed: Sequence[Commitment]
) -> tuple[Commitment, Limit | None]:
    """The commitment, and the limit that ruled out the `wanted` one.

    Of those that the limits leave, it is the one with the fewest starts, then the least fuel, then the fewest hours.
    """
    binding = None
    for limit in limits:
        lacks = [limit.bound(now, need, one) for one in allowed]
        least = min(lacks)
        allowed = [one for one, lack in zip(allowed, lacks, strict=True) if lack == least]
        binding = binding or (None if wanted in allowed else limit)
    engaged, run_hours = now.gensets.engaged, now.gensets.run_hours

    def cost(commitment: Commitment) -> tuple[int, float, float]:
        together = now.setup.site.fleet.together(commitment)
        starts = sum(run and not (engaged[n] or wanted[n]) for n, run in enumerate(commitment))
        litres = litres_per_hour(together.curve, max(need.carry_kw, together.min_kw))
        return starts, litres, sum(compress(run_hours, commitment))

    return (min(allowed, key=cost) if binding else wanted), binding


def narrow_load(limits: Sequence[Limit], now: Decision, turn: LoadTurn) -> Limit | None:
    """Raise one load's share in `turn.shed`, and return the limit that raised it last."""
    binding = None
    for limit in limits:
        if (share := turn.load.share_off(limit.bound(now, turn))) > turn.shed[turn.index]:
            turn.shed[turn.index], binding = share, limit
    return binding


def narrow_renewables(limits: Sequence[Limit], now: Decision) -> tuple[float, Limit | None]:
    """The most that the renewables may give, and the limit that says so."""
    limit_kw, binding = math.inf, None
    for limit in limits:
        if (kw := limit.bound(now)) < limit_kw:
            limit_kw, binding = kw, limit
    return max(limit_kw, 0.0), binding


@dataclass(slots=True)
class Allowed:
    """The battery's range, and the limit at each end of it."""

    low_kw: float = -math.inf
    high_kw: float = math.inf
    low_by: Limit | None = None
    high_by: Limit | None = None

    def narrow(self, limits: Sequence[Limit], now: Decision) -> None:
        """Apply some limits. One that asks for what is no longer allowed gets the nearest end."""
        for limit in limits:
            if bounds := limit.bound(now):
                low_kw, high_kw = bounds
                if low_kw > self.low_kw:
                    self.low_kw, self.low_by = low_kw if low_kw < self.high_kw else self.high_kw, limit
                if high_kw < self.high_kw:
                    self.high_kw, self.high_by = high_kw if high_kw > self.low_kw else self.low_kw, limit

    def nearest(self, kw: float) -> tuple[float, Limit | None]:
        """The allowed power nearest to this one, and the limit that binds."""
        if kw < self.low_kw:
            return self.low_kw, self.low_by
        return (self.high_kw, self.high_by) if kw > self.high_kw else (kw, None)
