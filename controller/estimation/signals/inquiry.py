"""Follows a disagreement from its first tick until the signals have earned trust again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller import tuning
from controller.estimation.signals.basis import GRID, Basis, error_kw
from controller.estimation.signals.checks import Disagreement, Explanation, disagreements
from controller.estimation.signals.completion import Picture, complete
from controller.estimation.signals.evidence import Interval, Suspect, stopped_meters, weigh, weigh_energy
from microgrid.signals import Channel, Measurement

Value = float | bool | None


@dataclass(slots=True)
class Inquiry:
    """The explanations of one disagreement, of which the `leader` is acted on at once.

    No signal is said to be wrong until the disagreement has lasted. Meters that are read a moment apart disagree
    whenever the load steps, and acting on the leader for that moment does no harm.
    """

    served_kw: float
    """The load that was expected at the last look, and the renewables' limit then."""
    limit_kw: float | None
    suspects: list[Suspect] = field(default_factory=list)
    leader: Explanation = ()
    looked_s: float = -math.inf
    unrest_s: float = 0.0
    """For how long the signals have disagreed, less a share of the time for which they have not."""
    excess_kw: float = 0.0
    """The last tick's, which this tick may yet excuse."""
    parted_s: float = math.inf
    """Since when they have disagreed in every tick."""
    declared: bool = False
    verdict: list[Explanation] = field(default_factory=list)
    """What an operator is told is in doubt. It changes only once the evidence has long said otherwise."""
    appeal_s: float = 0.0
    soc: float | None = None
    """The reading that the suspects' energy is counted from, and its time."""
    soc_s: float = 0.0
    wrong: list[Value] = field(default_factory=list)
    """What the leader's signals read when they last disagreed, and the largest power among their true values."""
    wrong_kw: float = 0.0
    agreed_s: float = 0.0

    @property
    def is_brief(self) -> bool:
        return not self.declared and self.unrest_s < tuning.RESPONSE_S

    @property
    def standing(self) -> list[Suspect]:
        """The explanations that have not been ruled out."""
        possible = [one for one in self.suspects if one.possible]
        least = min((one.total for one in possible), default=0.0)
        return [one for one in possible if one.total <= least + tuning.RULED_OUT_COST]

    @property
    def in_doubt(self) -> list[Explanation]:
        """The same, without those that only add signals to another."""
        standing = [one.channels for one in self.standing]
        return [one for one in standing if not any(set(other) < set(one) for other in standing)]

    def note_unrest(self, found: Sequence[Disagreement], skew_kw: float, since_s: float) -> None:
        """Count one tick. `skew_kw` is how far the meters may have disagreed in the last, by how they have moved."""
        step_s = min(since_s, tuning.UNREST_TICK_S)
        excess_kw = max((one.excess_kw for one in found), default=0.0)
        if excess_kw == math.inf or self.excess_kw > skew_kw:
            self.unrest_s, self.agreed_s = min(self.unrest_s + step_s, tuning.UNREST_S), 0.0
        elif not found:
            self.unrest_s = max(self.unrest_s - tuning.CALM_SHARE * step_s, 0.0)
        self.excess_kw = 0.0 if excess_kw == math.inf else excess_kw
        self.declared |= bool(found) and self.unrest_s >= tuning.UNREST_S

    def explain(self, read: Measurement, found: Sequence[Disagreement], basis: Basis) -> Picture:
        """Return the leader's picture of a tick in which the signals disagree, looking again if that is due."""
        self.parted_s = min(self.parted_s, read.time_s)
        picture = _without(read, self.leader, basis)
        if self.leader and basis.recent.refresh.is_old(read.time_s, basis.since_s):
            return picture
        left = disagreements(picture.now, basis) if self.leader else found
        is_due = tuning.elapsed(self.looked_s, read.time_s, tuning.LOOK_AGAIN_S)
        if is_due or (left and any(one.possible for one in self.suspects)):
            self._add([one for each in found for one in each.explanations], read, basis)
            picture = self._look(read, basis)
            if self.leader and not any(one.possible for one in self.suspects):  # more than one is wrong
                more = [one for each in disagreements(picture.now, basis) for one in each.explanations]
                self._add([tuple(dict.fromkeys(self.leader + one)) for one in more], read, basis)
                picture = self._look(read, basis)
        if self.declared:
            blamed = self.in_doubt or [one.channels for one in self.suspects if len(one.channels) == 1]
            self.appeal_s = (
                self.appeal_s + min(basis.since_s, tuning.UNREST_TICK_S) if blamed != self.verdict else 0.0
            )
            if self.appeal_s >= tuning.UNREST_S or not self.verdict:
                self.verdict, self.appeal_s = blamed, 0.0
        self.wrong = [read.value(channel) for channel in self.leader]
        self.wrong_kw = max(
            (abs(picture.now.value(one) or 0.0) for one in self.leader if _is_power(one)), default=0
        )
        return picture

    def agree(self, read: Measurement, whole: Picture, basis: Basis) -> Picture | None:
        """Take a tick in which the signals agree. Return the picture to act on, or None if the inquiry is over."""
        now, self.parted_s = whole.now, math.inf
        for one in self.suspects:
            one.load_kw, one.renewable_kw, one.battery_kw = now.load_kw, now.renewable_kw or 0.0, None
        self.served_kw, self.limit_kw, self.soc = basis.served_kw, basis.last.renewable_limit_kw, None
        if not self.declared:
            self.looked_s = -math.inf
            return whole if self.unrest_s > 0 else None
        picture = _without(read, self.leader, basis)
        if disagreements(picture.now, basis):
            return None
        if any(
            not _is_power(one) and picture.now.value(one) not in (None, read.value(one))
            for one in self.leader
        ):
            self.agreed_s = 0.0
        elif self._is_tested(read, picture.now, basis):
            self.agreed_s += min(basis.since_s, tuning.TRUST_S / 3)
        return None if self.agreed_s >= tuning.TRUST_S else picture

    def _is_tested(self, read: Measurement, now: Measurement, basis: Basis) -> bool:
        """Whether the leader's signals are right where their fault would have shown, and not merely by chance."""
        tolerance_kw = basis.tolerance_kw(now.load_kw or 0.0)
        for channel, wrong in zip(self.leader, self.wrong, strict=False):
            value, true = read.value(channel), now.value(channel)
            if _is_power(channel):
                if value is None or value == wrong or (true is not None and abs(value - true) > tolerance_kw):
                    return False
                if abs(value) < min(self.wrong_kw, tuning.TESTED_FACTOR * tolerance_kw) - tolerance_kw:
                    return False
            elif true is not None and value == wrong:
                return False
        return True

    def _add(self, explanations: Sequence[Explanation], read: Measurement, basis: Basis) -> None:
        """One that comes late begins level with the best."""
        known, recent = {one.channels for one in self.suspects}, basis.recent
        summed = min((one.summed for one in self.suspects), default=0.0)
        # On the grid nothing checked the meters, so what they showed there is no witness.
        before_kw = (None, 0.0) if recent.grid else (recent.load_kw, recent.renewable_kw)
        for channels in dict.fromkeys(explanations):
            if channels not in known and any(read.value(one) is not None for one in channels):
                self.suspects.append(Suspect(channels, *before_kw, summed=summed))

    def _look(self, read: Measurement, basis: Basis) -> Picture:
        recent, served_kw = basis.recent, basis.served_kw
        hours = min(read.time_s - self.looked_s, tuning.MAX_UNSEEN_S) / 3600
        tolerance_kw = basis.tolerance_kw(served_kw, recent.renewable_kw)
        sudden_kw = error_kw(read) - recent.error_kw
        switched_kw, stopped = served_kw - self.served_kw, stopped_meters(read, basis)
        interval = Interval(hours, tolerance_kw, switched_kw, self.limit_kw, stopped, sudden_kw)
        pictures = {one.channels: _without(read, one.channels, basis) for one in self.suspects}
        for one in self.suspects:
            now = pictures[one.channels].now
            one.possible = not disagreements(now, basis)
            one.summed += 0.0 if one.possible else tuning.RULED_OUT_COST
            weigh(one, read, now, basis, interval)
        self._weigh_energy(read, basis, tolerance_kw)
        least = min((one.summed for one in self.suspects), default=0.0)
        for one in self.suspects:  # so that no verdict is beyond appeal
            forgiven = max(one.summed - least - tuning.MAX_COST, 0.0) + least
            one.summed, one.total = one.summed - forgiven, one.total - forgiven
        self.looked_s, self.served_kw, self.limit_kw = read.time_s, served_kw, basis.last.renewable_limit_kw
        self.leader = self._choose(
            {channels: one.now for channels, one in pictures.items()}, basis, tolerance_kw
        )
        return pictures.get(self.leader) or complete(read, basis)

    def _weigh_energy(self, read: Measurement, basis: Basis, tolerance_kw: float) -> None:
        """Compare with the SOC, as soon as one step of its reading is small beside the energy at stake."""
        soc, soc_step = read.soc if read.coarse_soc is None else read.coarse_soc, basis.recent.soc_step
        capacity_kwh, hours = basis.site.battery.capacity_kwh, (read.time_s - self.soc_s) / 3600
        refresh = basis.recent.soc_refresh
        lag_s = max(refresh.lag_s(basis.since_s), basis.recent.refresh.lag_s(basis.since_s))
        if soc is not None and self.soc is not None:
            if soc_step * capacity_kwh > tolerance_kw * hours or refresh.is_old(read.time_s, basis.since_s):
                return
            drained_kwh, interval = (self.soc - soc) * capacity_kwh, Interval(hours, tolerance_kw, 0.0, None)
            for one in self.suspects:
                late_kwh = abs(one.battery_kw or 0.0) * lag_s / 3600
                weigh_energy(one, drained_kwh, soc_step * capacity_kwh + late_kwh, interval)
        for one in self.suspects:
            one.low_kwh = one.high_kwh = 0.0
        self.soc, self.soc_s = soc if basis.site.has_battery else None, read.time_s

    def _choose(
        self, pictures: dict[Explanation, Measurement], basis: Basis, tolerance_kw: float
    ) -> Explanation:
        """Of explanations that are level, take the safest: an island, with the most load on its own sources."""
        standing = self.standing
        if not (self.declared and len(self.in_doubt) == 1):
            standing = [one for one in standing if not _adds_a_source(one, pictures[one.channels], basis)]
        if not standing:
            return self.leader
        least = min(one.total for one in standing)

        def rank(one: Suspect) -> tuple[bool, int, bool, float]:
            now = pictures[one.channels]
            carried_kw = (now.battery_kw or 0.0) + (now.genset_kw or 0.0)
            return (
                bool(now.grid_present),
                -round(carried_kw / tolerance_kw),
                one.channels != self.leader,
                one.total,
            )

        return min((one for one in standing if one.total < least + tuning.LEVEL_COST), key=rank).channels


def _adds_a_source(one: Suspect, now: Measurement, basis: Basis) -> bool:
    """Whether it brings in the grid, or a genset that was not asked for. Only a clear case may."""
    if GRID in one.channels and now.grid_present and not basis.recent.grid:
        return True
    gensets = (n for field, n in one.channels if field == "gensets_running" and n is not None)
    return any(now.gensets_running[n] and not basis.last.gensets_run[n] for n in gensets)


def _without(read: Measurement, channels: Explanation, basis: Basis) -> Picture:
    return complete(read.with_values(dict.fromkeys(channels)) if channels else read, basis)


def _is_power(channel: Channel) -> bool:
    return channel[0].endswith("_kw")
