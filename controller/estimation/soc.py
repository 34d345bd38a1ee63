"""Checks the SOC reading against the energy that went in and out."""

from dataclasses import dataclass, field

from controller import tuning
from controller.reasons import Reason
from microgrid.battery import BatteryModel, soc_after


@dataclass(slots=True)
class SocEstimate:
    """The likeliest SOC, the least and the most that it may be, and why they differ."""

    best: float
    low: float
    high: float
    rate_factor: float = 1.0
    """How many times faster than the model the SOC may move, as in a battery that has aged."""
    doubt: Reason | None = None


@dataclass(slots=True)
class SocEstimator:
    """Counts energy through a frozen reading, and keeps both values in mind after a jump."""

    reading: float | None = None
    unseen: float = 0.0
    """This and `throughput` are counted since the reading last moved."""
    throughput: float = 0.0
    frozen: bool = False
    jumped: float = 0.0
    doubt_hours: float = 0.0
    rate_factors: list[float] = field(default_factory=lambda: [1.0, 1.0])
    """Discharging, and charging."""

    def update(
        self, model: BatteryModel, reading: float | None, power_kw: float, unsure_kw: float, hours: float
    ) -> SocEstimate | None:
        """Take a reading, and the battery's power since the last, give or take `unsure_kw`."""
        change = soc_after(model, 0.0, power_kw, hours) if power_kw else 0.0
        self.unseen += change
        self.throughput += abs(change)
        self.doubt_hours -= hours
        if reading is not None and reading != self.reading:
            if self.reading is not None:
                self._compare(reading - self.reading, unsure_kw * hours / model.capacity_kwh)
            self.reading, self.unseen, self.throughput, self.frozen = reading, 0.0, 0.0, False
        if self.doubt_hours <= 0 or abs(self.jumped) < tuning.JUMP_SOC / 2:
            self.jumped = 0.0
        if self.reading is None:
            return None
        self.frozen |= abs(self.unseen) > tuning.FROZEN_SOC
        return self._estimate(self.reading)

    def _compare(self, moved: float, unsure: float) -> None:
        if (
            abs(moved - self.unseen)
            > tuning.JUMP_SOC + tuning.JUMP_THROUGHPUT_SHARE * self.throughput + unsure
        ):
            self.jumped, self.doubt_hours = self.jumped + moved - self.unseen, tuning.JUMP_DOUBT_HOURS
        elif moved * self.unseen > 0 and unsure < abs(moved):
            side, weight = 1 if moved > 0 else 0, min(abs(self.unseen) / tuning.SOC_RATE_SPAN_SOC, 1.0)
            self.rate_factors[side] += weight * (moved / self.unseen - self.rate_factors[side])

    def _estimate(self, reading: float) -> SocEstimate:
        down, up = self.rate_factors
        rate = down if down > up else up
        rate = rate * tuning.SOC_RATE_SAFETY_FACTOR if rate > tuning.SOC_RATE_NOISE_FACTOR else 1.0
        counted = reading + self.unseen if self.frozen or abs(self.unseen) > tuning.LAGGING_SOC else reading
        best = counted - self.jumped
        if self.frozen:
            spread = tuning.COUNTING_ERROR_SHARE * self.throughput
            low, high = min(best, counted) - spread, max(best, counted) + spread
            return SocEstimate(best, low, high, rate, Reason.SOC_FROZEN)
        if self.jumped:  # the jump was measured against a count, which is a little unsure itself
            low, high = min(best, counted, reading), max(best, counted, reading)
            return SocEstimate(
                best, low - tuning.LAGGING_SOC, high + tuning.LAGGING_SOC, rate, Reason.SOC_JUMPED
            )
        return (
            SocEstimate(best, best, reading, rate)
            if best < reading
            else SocEstimate(best, reading, best, rate)
        )
