"""Checks the SOC reading against the energy that went in and out."""

import math
from dataclasses import dataclass, field

from controller import tuning
from controller.reasons import Reason
from microgrid.battery import BatteryModel, soc_after
from microgrid.step import clip


@dataclass(slots=True)
class SocEstimate:
    """The likeliest SOC, the least and the most that it may be, and why they differ."""

    best: float
    low: float
    high: float
    rate_factor: float = 1.0
    """How many times faster than the model the SOC may move, as in a battery that has aged."""
    doubt: Reason | None = None
    empty_at: float = 0.0
    """The reading at which the battery has given out, and which these figures count from."""


@dataclass(slots=True)
class Span:
    """How far the reading and the count have each moved, since they were last compared."""

    moved: float = 0.0
    counted: float = 0.0
    throughput: float = 0.0
    unsure: float = 0.0
    ticks: int = 0

    @property
    def error(self) -> float:
        return max(abs(self.moved - self.counted) - self.unsure, 0.0)


@dataclass(slots=True)
class SocEstimator:
    """Goes by the reading while that follows the energy, and otherwise counts.

    A jump may be the battery correcting itself, so both values are kept in mind if the reading follows the energy
    from there. One that stands still, falls to zero, or moves at the wrong pace is not used until it is right again.
    """

    reading: float | None = None
    step: Span = field(default_factory=Span)
    """Since the reading last moved."""
    span: Span = field(default_factory=Span)
    """Over its last several moves."""
    moved: float = 0.0
    """Its last move."""
    count: float = 0.0
    """The likeliest SOC."""
    margin: float = 0.0
    doubt: Reason | None = None
    doubt_hours: float = 0.0
    rate_factors: list[float] = field(default_factory=lambda: [1.0, 1.0])
    """Discharging, and charging."""
    empty_at: float = 0.0
    """The reading at which the battery has given out, and for how much longer that is kept in mind."""
    empty_hours: float = 0.0

    def update(
        self, model: BatteryModel, reading: float | None, power_kw: float, unsure_kw: float, hours: float
    ) -> SocEstimate | None:
        """Take a reading, and the battery's power since the last, give or take `unsure_kw`."""
        if self.reading is None:
            self.reading, self.count = reading, reading or 0.0
            return None if reading is None else self._estimate(reading, is_read=True)
        if self.empty_at:
            self.empty_hours -= hours
            self.empty_at = self.empty_at if self.empty_hours > 0 else 0.0
        step = self.step
        change = soc_after(model, 0.0, power_kw, hours) if power_kw else 0.0
        step.ticks += 1
        step.counted += change
        step.throughput += abs(change)
        step.unsure += unsure_kw * hours / model.capacity_kwh
        self.count += change * self._rate_factor(change) if self.doubt else change
        if self.doubt or reading is None:
            margin = self.margin + tuning.COUNTING_ERROR_SHARE * abs(change)
            self.margin, self.count = min(margin, tuning.MAX_COUNTING_ERROR_SOC), clip(self.count, 0.0, 1.0)
            self.doubt_hours -= hours
        if reading is not None and reading != self.reading:
            step.moved, self.reading = reading - self.reading, reading
            self._compare(step, reading)
            self.step, self.moved = Span(), step.moved
        elif reading is not None and step.ticks > 1 and abs(step.counted) - step.unsure > tuning.FROZEN_SOC:
            self.doubt, self.span = Reason.SOC_FROZEN if self.doubt in _BELIEVED else self.doubt, Span()
        if self.doubt is Reason.SOC_JUMPED and self.doubt_hours <= 0:
            self._trust(self.reading)
        return self._estimate(self.reading, is_read=reading is not None)

    def gave_out(self) -> None:
        """Note that the battery is empty, whatever it was thought to hold."""
        if self.doubt in _BELIEVED and self.reading is not None:
            self.empty_at, self.empty_hours = max(self.empty_at, self.reading), tuning.EMPTY_MEMORY_HOURS
            self._trust(self.reading)
        else:
            self.count, self.margin = self.empty_at, 0.0

    def _compare(self, step: Span, reading: float) -> None:
        span, was_lost = self.span, self.doubt is Reason.SOC_FROZEN
        if step.error > tuning.JUMP_SOC + tuning.JUMP_THROUGHPUT_SHARE * step.throughput or was_lost:
            self._after_jump(reading)
            return
        is_against = step.moved * step.counted < 0 and abs(step.counted) > step.unsure
        span.moved += step.moved
        span.counted += step.counted * (self._rate_factor(step.counted) if self.doubt else 1.0)
        span.throughput += step.throughput
        span.unsure = math.hypot(span.unsure, step.unsure)
        if (
            is_against
            and span.moved * span.counted < 0
            and min(abs(span.counted), abs(span.moved)) > tuning.AGAINST_SOC / 2
        ):
            if not self.doubt:  # it has been believed meanwhile
                self.count += span.counted - step.counted - (span.moved - step.moved)
            self.doubt, self.span = Reason.SOC_WRONG, Span()
        elif self.doubt:
            self._retry(span, reading, abs(step.moved))
        else:
            self._trust(reading)
            self.span = span if is_against else Span()
            # After a turn, the reading's first step may be only its rounding.
            if (
                step.moved * step.counted > 0
                and step.moved * self.moved > 0
                and step.unsure < abs(step.moved)
            ):
                side, weight = (
                    1 if step.moved > 0 else 0,
                    min(abs(step.counted) / tuning.SOC_RATE_SPAN_SOC, 1.0),
                )
                self.rate_factors[side] += weight * (step.moved / step.counted - self.rate_factors[side])

    def _after_jump(self, reading: float) -> None:
        self.span, is_near = Span(), abs(reading - self.count) < tuning.JUMP_SOC / 2 + self.margin
        if (
            is_near
            and self.doubt in (Reason.SOC_FROZEN, Reason.SOC_JUMPED)
            and self.doubt_hours < _SETTLED_HOURS
        ):
            self._trust(reading)
        elif self.doubt in (None, Reason.SOC_FROZEN) and reading > tuning.LAGGING_SOC:
            self.doubt, self.doubt_hours = Reason.SOC_JUMPED, tuning.JUMP_DOUBT_HOURS
            self.empty_at = self.empty_at if reading > self.count else 0.0
        else:
            self.doubt = Reason.SOC_WRONG

    def _retry(self, span: Span, reading: float, move: float) -> None:
        """Judge a doubted reading by its pace, once enough energy has moved. It may be a `move` behind."""
        is_near = abs(reading - self.count) < tuning.JUMP_SOC / 2 + self.margin
        is_shown = abs(span.counted) > (1 if is_near else 2) * tuning.PACE_SPAN_SOC
        is_off_pace = span.error > min(move, tuning.COARSE_SOC) + tuning.PACE_ERROR_SHARE * span.throughput
        if is_off_pace and span.throughput > tuning.TRIAL_SOC / 2:
            self.doubt, self.span = Reason.SOC_WRONG, Span()
        elif self.doubt is Reason.SOC_WRONG and is_shown:
            if abs(span.moved / span.counted - 1) < tuning.PACE_ERROR_SHARE:
                self.doubt, self.doubt_hours = Reason.SOC_JUMPED, 0.0 if is_near else tuning.JUMP_DOUBT_HOURS
            else:
                self.span = Span()

    def _rate_factor(self, change: float) -> float:
        return self.rate_factors[1 if change > 0 else 0]

    def _trust(self, reading: float) -> None:
        self.doubt, self.count, self.margin = None, reading, 0.0

    def _estimate(self, reading: float, *, is_read: bool) -> SocEstimate:
        down, up = self.rate_factors
        rate = down if down > up else up
        rate = rate * tuning.SOC_RATE_SAFETY_FACTOR if rate > tuning.SOC_RATE_NOISE_FACTOR else 1.0
        count, doubt = self.count, self.doubt
        if doubt is None and is_read:
            best = count if abs(count - reading) > tuning.LAGGING_SOC else reading
            return (
                SocEstimate(best, best, reading, rate)
                if best < reading
                else SocEstimate(best, reading, best, rate)
            )
        low, high = count - self.margin, count + self.margin
        # A battery that has corrected itself downwards has charge enough left to show that it has.
        is_on_trial = self.span.throughput < tuning.TRIAL_SOC and reading > tuning.JUMP_SOC
        if doubt is Reason.SOC_JUMPED:
            low = min(low, count if is_on_trial else reading) - tuning.LAGGING_SOC
            high = max(high, reading) + tuning.LAGGING_SOC
        return SocEstimate(count, low, high, rate, doubt or Reason.SOC_SILENT)


def above_empty(soc: SocEstimate, empty_at: float, soc_max: float) -> SocEstimate:
    """The estimate on a scale that begins where the battery gave out, and agrees with the reading at `soc_max`."""
    scale = soc_max / (soc_max - empty_at)
    best, low, high = (max(one - empty_at, 0.0) * scale for one in (soc.best, soc.low, soc.high))
    return SocEstimate(best, low, high, soc.rate_factor * scale, soc.doubt, empty_at)


_BELIEVED = (None, Reason.SOC_JUMPED)
_SETTLED_HOURS = tuning.JUMP_DOUBT_HOURS - tuning.TRUST_S / 3600
