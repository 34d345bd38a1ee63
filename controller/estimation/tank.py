"""The fuel in the tank: counted from the gensets' curves, and checked against a gauge that must follow that count."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller import tuning
from controller.estimation.gauge import Gauge, Level
from microgrid.fuel import litres_per_hour
from microgrid.signals import Measurement
from microgrid.site import Site
from microgrid.step import clip, min_litres


class FuelRange(NamedTuple):
    """What may be burnt, in litres as the curves count them: fewer than there are, if the gensets are thirsty."""

    low: float
    """What the lesser loads are rationed on. It never counts on less burn than the curves'."""
    likely: float
    high: float
    """Only when this is gone is a genset held back."""
    burnt: float
    """Since the first reading. With `likely` it keeps one sum, unless there is news."""


class Burn(NamedTuple):
    """How many times their curves the gensets really burn, give or take `spread`."""

    factor: float = 1.0
    spread: float = tuning.BURN_SPREAD_SHARE


@dataclass(slots=True)
class Account:
    """One account of the level, and what has been burnt, by the curves, since it was at `start`."""

    start: Level
    litres: float
    error_litres: float
    burnt_litres: float = 0.0
    slack_litres: float = 0.0
    """The most by which one tick's burn may have been miscounted meanwhile."""
    unchecked_litres: float = 0.0
    """The part of that burn since the gauge last set it."""

    @classmethod
    def at(cls, level: Level) -> "Account":
        return cls(level, *level)

    @property
    def low_litres(self) -> float:
        return self.litres - self.error_litres

    def burn(self, burnt_litres: float, slack_litres: float, burn: Burn) -> None:
        self.litres = max(self.litres - burn.factor * burnt_litres, 0.0)
        self.error_litres += burn.spread * burnt_litres
        self.burnt_litres += burnt_litres
        self.unchecked_litres += burnt_litres
        self.slack_litres = max(self.slack_litres, slack_litres)

    def has_jumped_to(self, level: Level) -> bool:
        """Whether that is further from the start, or from the last level, than any burn explains, either way."""
        spare_litres, factor = level.error_litres + self.slack_litres, tuning.MAX_BURN_FACTOR
        if (
            abs(level.litres - self.start.litres)
            > self.start.error_litres + spare_litres + factor * self.burnt_litres
        ):
            return True
        return (
            abs(level.litres - self.litres)
            > self.error_litres + spare_litres + (1 + factor) * self.unchecked_litres
        )


@dataclass(slots=True)
class Claim:
    """The gauge's own account, since it parted from the count: by a delivery, a leak, a theft or a fault."""

    account: Account
    has_fallen: bool = False
    refuted: bool = False


@dataclass(slots=True)
class TankEstimator:
    """Counts the fuel down, and learns the real burn from a gauge for as long as the two agree.

    Where they part, both accounts stand until the gensets have burnt enough to show whether the gauge follows.
    """

    litres: float | None
    """The likeliest level. None while the fuel has no limit and no gauge."""
    litres_per_hour: list[float]
    spent: bool = False
    """Whether it is down to a reserve by every account, so that no genset may run."""
    told: bool = False
    """Whether the count was given, and the gauge has not since moved from `told_gauge_litres`."""
    told_gauge_litres: float | None = None
    doubted: bool = False
    """Whether the gauge disagrees with the burn, as it does if it has failed or the tank is losing fuel."""
    gauge: Gauge = field(default_factory=Gauge)
    count: Account | None = None
    claim: Claim | None = None
    burn: Burn = field(default_factory=Burn)
    prior: Burn = field(default_factory=Burn)
    """What was known of the burn at the count's start."""
    burnt_litres: float = 0.0
    slack_litres: float = 0.0
    """By how much the burn may have been miscounted since the gauge last set the count."""
    overstated_litres: float = 0.0
    """By how much the count was above the gauge's first readings. That is a stale site file, and no loss."""

    def usable_litres(self, site: Site) -> float | None:
        """What is likely to be left to burn."""
        if self.litres is None:
            return None
        return 0.0 if self.spent else max(self.litres - site.tank.reserve_litres, 0.0)

    def fuel_range(self, site: Site) -> FuelRange | None:
        """The same as a range, by the file's curves."""
        if self.litres is None or self.count is None:
            return None
        if self.spent:
            return FuelRange(0.0, 0.0, 0.0, self.burnt_litres)
        reserve_litres, (factor, spread) = site.tank.reserve_litres, self.burn
        return FuelRange(
            max(self._low_litres(self.count) - reserve_litres, 0.0) / max(factor + spread, 1.0),
            max(self.litres - reserve_litres, 0.0) / factor,
            max(self._high_litres(site, self.count) - reserve_litres, 0.0) / factor,
            self.burnt_litres,
        )

    def tell(self, litres: float, gauge_litres: float | None = None) -> None:
        """Take a level from an operator or from a journal's rows. It stands until the gauge moves.

        `gauge_litres` is what the gauge read then, if that was before this estimator's time.
        """
        self.litres, self.told, self.claim = litres, True, None
        self._start_count(Level(litres))
        if gauge_litres is not None:
            self.gauge.reading_litres = gauge_litres
        self.told_gauge_litres = self.gauge.reading_litres

    def update(self, site: Site, now: Measurement, hours: float, unseen_hours: float) -> None:
        """Take a reading. For `unseen_hours` the gensets went on as they were, as do those that give no reading."""
        if self.count is None and self.litres is not None:
            self._start_count(Level(self.litres))
        gauge, burnt_litres = self.gauge, self._count_burn(site, now, hours, unseen_hours)
        reading = now.fuel_litres
        if reading is not None and reading <= 0 and self._has_dropped_out(site, now, reading, burnt_litres):
            gauge.unsettle(3600 * hours)
            reading = None
        if unseen_hours * 3600 >= tuning.MAX_UNSEEN_S:  # anything may have happened
            gauge.readings = 0
        level = gauge.update(site.tank, reading, self.burn.factor * burnt_litres, 3600 * hours)
        if level and self.told and reading is not None:
            if (before := self.told_gauge_litres) is None:
                self.told_gauge_litres = reading
            else:
                self.told = abs(reading - before) <= 2 * gauge.noise_litres and not self._agrees(level)
        if level and not self.told:
            self._weigh(level)
        if self.claim and gauge.is_stuck:
            self.claim.refuted = True
        elif gauge.unsettled_s and reading is not None and gauge.jumped:
            self.claim = None
        if count := self.count:
            self.litres = (self._standing() or count).litres
            self._update_spent(site, count, hours)
        self.doubted = self._is_doubted(is_read=now.fuel_litres is not None)

    def _count_burn(self, site: Site, now: Measurement, hours: float, unseen_hours: float) -> float:
        """Take what the curves say was burnt off each account, and return it."""
        rates, slack_litres = self.litres_per_hour, site.genset.rated_litres_per_hour * unseen_hours
        burnt_litres = sum(rates) * unseen_hours
        for index, running in enumerate(now.gensets_running):
            before, genset = rates[index], site.gensets[index]
            if running is False:
                rates[index] = 0.0
            elif (power_kw := now.gensets_kw[index]) is not None and (running or power_kw > 0):
                rates[index] = litres_per_hour(genset.curve, power_kw if power_kw > 0 else 0.0)
            if rates[index] != before:  # at some time within the tick, or within the delay of a start
                unsure_hours = hours if before else min(hours, genset.start_delay_seconds / 3600)
                slack_litres += abs(rates[index] - before) * unsure_hours
        burnt_litres += sum(rates) * hours
        if burnt_litres or slack_litres:
            self.burnt_litres += burnt_litres
            self.slack_litres = max(self.slack_litres, slack_litres)
            if self.count:
                self.count.burn(burnt_litres, slack_litres, self.burn)
            if self.claim:
                self.claim.account.burn(burnt_litres, slack_litres, self.burn)
        return burnt_litres

    def _has_dropped_out(
        self, site: Site, now: Measurement, reading_litres: float, burnt_litres: float
    ) -> bool:
        """Whether a zero is a broken wire's. A tank empties by degrees, and then its gensets stop."""
        gauge = self.gauge
        if reading_litres < 0:
            return reading_litres < -gauge.play_litres
        if self.litres is None or all(available is False for available in now.gensets_available):
            return False
        step_litres = site.tank.gauge_step_litres or (gauge.step_litres if gauge.reading_litres else 0.0)
        near_litres = step_litres + 2 * gauge.noise_litres
        was_near = gauge.reading_litres is not None and gauge.reading_litres <= near_litres
        return not was_near and self.litres > near_litres / 2 + self.slack_litres + burnt_litres

    def _weigh(self, level: Level) -> None:
        """Take the gauge's word if it agrees with the count, and else put it to the test."""
        claim, gauge = self.claim, self.gauge
        # A count that began from the gauge begins again until the gauge's noise is known.
        if self.count is None or (self.count.start.error_litres and gauge.readings <= tuning.GAUGE_READINGS):
            self._start_count(level)
        elif self._agrees(level) and (
            claim is None or gauge.jumped or self._is_moot(claim, self.count, level)
        ):
            self.claim = None
            # A slow leak or delivery must add up to a disagreement, and not be learnt as burn.
            if self.count.unchecked_litres >= self._wander_litres(level) or not gauge.is_known:
                self._learn(self.count, level)
        elif claim is None or not gauge.is_known or claim.account.has_jumped_to(level):
            self.claim = Claim(Account.at(level))
        else:
            self._test(claim, self.count, level)
        if self.count and not gauge.is_known:
            self.overstated_litres = max(
                self.overstated_litres, self.count.litres - level.litres + level.error_litres
            )

    def _agrees(self, level: Level) -> bool:
        assert self.count is not None
        errors_litres = level.error_litres + 2 * self.count.error_litres + self.slack_litres
        return abs(level.litres - self.count.litres) <= errors_litres + 2 * self._wander_litres(level) + 1e-6

    def _is_moot(self, claim: Claim, count: Account, level: Level) -> bool:
        """Whether the gauge has come back to the count. That the count has grown vague settles nothing."""
        near_litres = level.error_litres + 2 * self._wander_litres(level)
        return not claim.refuted and abs(level.litres - count.litres) <= near_litres

    def _wander_litres(self, level: Level) -> float:
        """What is let pass as the gauge's drift. It is less near the bottom, where every litre counts."""
        return min(self.gauge.wander_litres, tuning.MAX_WANDER_SHARE * level.litres)

    def _start_count(self, level: Level) -> None:
        self.count, self.overstated_litres = Account.at(level), 0.0
        self.prior = self.burn._replace(spread=max(self.burn.spread, tuning.BURN_DRIFT_SHARE))

    def _learn(self, count: Account, level: Level) -> None:
        """Correct the level and the burn, weighing the gauge against the count from its start, by their errors."""
        if level.error_litres > 2 * count.error_litres + self.slack_litres + self.gauge.step_litres / 10:
            return  # it says less than is known
        (factor, spread), start, burnt_litres = self.prior, count.start, count.burnt_litres
        miss_litres = level.litres - (start.litres - factor * burnt_litres)
        of_burn, of_gauge = (spread * burnt_litres) ** 2, level.error_litres**2  # variances, as is the next
        counted = of_burn + start.error_litres**2 + count.slack_litres**2 + self.gauge.wander_litres**2
        share = of_gauge / (counted + of_gauge)
        most_litres = (
            start.litres + start.error_litres + count.slack_litres - tuning.MIN_BURN_FACTOR * burnt_litres
        )
        count.litres = max(min(level.litres - share * miss_litres, most_litres + level.error_litres), 0.0)
        count.error_litres, count.unchecked_litres, self.slack_litres = math.sqrt(share * counted), 0.0, 0.0
        if burnt_litres:
            share = of_burn / (counted + of_gauge)
            factor -= share * miss_litres / burnt_litres
            self.burn = Burn(
                clip(factor, tuning.MIN_BURN_FACTOR, tuning.MAX_BURN_FACTOR), spread * math.sqrt(1 - share)
            )
            is_long = burnt_litres > tuning.BURN_SPAN_SHARE * self.gauge.full_litres
            if is_long and self.burn.spread < tuning.BURN_DRIFT_SHARE / 2:
                self._start_count(Level(count.litres, count.error_litres))

    def _test(self, claim: Claim, count: Account, level: Level) -> None:
        """Accept a gauge that falls as fast as fuel is burnt. One that is out of scale falls out of scale too."""
        account = claim.account
        account.litres, account.error_litres, account.unchecked_litres = *level, 0.0
        fall_litres, burnt_litres = account.start.litres - level.litres, account.burnt_litres
        error_litres = (
            max(account.start.error_litres, level.error_litres) + level.error_litres + account.slack_litres
        )
        if level.error_litres < account.start.error_litres / 2:  # a better place to measure from
            claim.account, claim.has_fallen = Account.at(level), claim.has_fallen or fall_litres > 0
            return
        claim.has_fallen |= fall_litres > error_litres
        if burnt_litres <= 2 * error_litres:
            return
        true_litres, scale = self.burn.factor * burnt_litres, level.litres / max(count.litres, 1e-9)
        # By how much the fall is nearer to the true burn than to that burn on the gauge's own scale.
        room = max(
            abs(1 - scale) / 2, tuning.GAUGE_SCALE_FACTOR * max(self.burn.spread, tuning.BURN_DRIFT_SHARE)
        )
        nearer_litres = math.copysign(1, 1 - scale) * (fall_litres - true_litres) + room * true_litres
        least_litres = tuning.MIN_BURN_FACTOR * burnt_litres
        if fall_litres + error_litres < least_litres or nearer_litres < -error_litres:
            if burnt_litres > tuning.REFUTING_FACTOR * self._wander_litres(level):
                claim.account, claim.refuted, claim.has_fallen = Account.at(level), True, False
        elif fall_litres - error_litres >= least_litres and nearer_litres > error_litres:
            self.count, self.claim, self.prior = account, None, Burn(self.burn.factor)
            self.overstated_litres = 0.0
            self._learn(account, level)

    def _standing(self) -> Account | None:
        """The gauge's account, unless it is the count's or has been refuted."""
        return self.claim.account if self.claim and not self.claim.refuted else None

    def _low_litres(self, count: Account) -> float:
        """The least by either account, unless the gauge plainly shows a delivery."""
        claim, full_litres = self.claim, self.gauge.full_litres
        if claim is None or claim.refuted:
            return count.low_litres
        litres, near_litres = claim.account.litres, claim.account.error_litres + self.gauge.step_litres / 2
        # A sender of the opposite sense reads what the tank lacks.
        is_mirrored = (
            abs(litres + count.litres - full_litres)
            <= near_litres + 2 * count.error_litres + self.slack_litres
        )
        is_mirrored = is_mirrored and abs(litres - full_litres) > near_litres and not claim.has_fallen
        if litres > tuning.DELIVERY_FACTOR * count.litres and not is_mirrored:
            return max(claim.account.low_litres, count.low_litres)
        return min(claim.account.low_litres, count.low_litres)

    def _high_litres(self, site: Site, count: Account) -> float:
        """The most by either account. A coarse gauge that has not stepped down shows that much is left."""
        litres, gauge = max(count.litres, self.litres or 0.0), self.gauge
        if site.tank.gauge_steps and gauge.reading_litres and not (self.doubted or self.told or self.claim):
            return max(litres, gauge.reading_litres - gauge.step_litres / 2 - gauge.play_litres)
        return litres

    def _update_spent(self, site: Site, count: Account, hours: float) -> None:
        if reserve_litres := site.tank.reserve_litres:
            run_hours = [
                max(one.min_up_minutes / 60, tuning.MIN_RUN_HOURS) if self.spent else hours
                for one in site.gensets
            ]
            needed_litres = self.burn.factor * min(map(min_litres, site.gensets, run_hours))
            self.spent = self._high_litres(site, count) - reserve_litres <= needed_litres

    def _is_doubted(self, *, is_read: bool) -> bool:
        gauge, claim, count = self.gauge, self.claim, self.count
        if gauge.unsettled_s:
            return True
        if not is_read or count is None or gauge.reading_litres is None:
            return False
        if gauge.is_stuck or (claim and claim.refuted and self.doubted):  # though the two accounts may cross
            return True
        if claim:
            under_litres = count.litres - claim.account.litres
            apart_litres = abs(under_litres) if claim.refuted else under_litres - self.overstated_litres
            return apart_litres > claim.account.error_litres + gauge.play_litres
        return (
            self.told and abs(gauge.reading_litres - count.litres) > gauge.step_litres / 2 + gauge.play_litres
        )
