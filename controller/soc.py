"""Checks the SOC reading against the energy that went in and out."""

from typing import NamedTuple

from microgrid.battery import BatteryModel, soc_after

_JUMP = 0.03
_FROZEN = 0.03
_COUNTING_ERROR = 0.05
_FADE_PER_HOUR = 0.01


class SocEstimate(NamedTuple):
    """The likeliest SOC, the least and the most that it may be, and why they differ."""

    best: float
    low: float
    high: float
    doubt: str | None


class SocCheck:
    """Counts energy through a frozen reading, and keeps both values in mind after a jump.

    A jump may be a fault or the battery correcting itself, so the old value fades by a point an hour.
    """

    def __init__(self, model: BatteryModel) -> None:
        self._model = model
        self._reading: float | None = None
        self._unseen = 0.0  # counted since the reading last moved
        self._throughput = 0.0
        self._jumped = 0.0

    def update(
        self, reading: float | None, power_kw: float, unsure_kw: float, hours: float
    ) -> SocEstimate | None:
        """Take a reading, and the battery's power since the last, give or take `unsure_kw`."""
        change = soc_after(self._model, 0.0, power_kw, hours) if power_kw else 0.0
        self._unseen += change
        self._throughput += abs(change)
        if reading is not None and reading != self._reading:
            surprise = 0.0 if self._reading is None else reading - self._reading - self._unseen
            allowed = _JUMP + 0.3 * self._throughput + unsure_kw * hours / self._model.capacity_kwh
            if abs(surprise) > allowed:
                self._jumped += surprise
            self._reading, self._unseen, self._throughput = reading, 0.0, 0.0
        if self._reading is None:
            return None

        counted = self._reading + self._unseen
        if self._jumped:
            left = abs(self._jumped) - _FADE_PER_HOUR * hours
            self._jumped *= left / abs(self._jumped) if left > _JUMP / 2 else 0.0
        frozen = self._throughput > _FROZEN
        if not (frozen or self._jumped):
            return SocEstimate(counted, counted, counted, None)
        best, spread = counted - self._jumped, _COUNTING_ERROR * self._throughput if frozen else 0.0
        doubt = (
            "SOC reading frozen: counting energy" if frozen else "SOC reading jumped: taking the safer value"
        )
        return SocEstimate(best, min(best, counted) - spread, max(best, counted) + spread, doubt)
