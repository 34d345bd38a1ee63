"""What a calibration finds of one store: the battery, or the fuel of one or more gensets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from microgrid.arrays import Flags, Floats
from microgrid.columns import SOC, TANK

# A loose estimate still beats a figure in the file that it rules out.
_LOOSE = 4.0
_TIE = 1.25


class TooLittleError(Exception):
    """The data cannot show a store's figures. The message says why, as a clause."""


class FittedFigure(NamedTuple):
    """One figure of the battery or a genset, with its 95% interval."""

    genset: str | None
    """The genset's name, or None for the battery."""
    quantity: str
    """`capacity_kwh`, `standby_kw`, `efficiency` or `litres_per_hour`."""
    at_kw: float | None
    was: float
    value: float
    low: float
    high: float
    shown: bool
    """Whether the data settle it well enough to be used."""

    @classmethod
    def within(
        cls,
        value: float,
        margin: float,
        wanted_margin: float,
        *,
        quantity: str,
        at_kw: float,
        was: float,
        genset: str | None = None,
    ) -> "FittedFigure":
        """A point of a curve, with the same margin either way."""
        return cls(
            genset=genset,
            quantity=quantity,
            at_kw=at_kw,
            was=was,
            value=value,
            low=value - margin,
            high=value + margin,
            shown=is_shown(was, value, margin, wanted_margin),
        )


def is_shown(was: float, value: float, margin: float, wanted_margin: float) -> bool:
    """Whether an estimate is as close as is wanted, or else is fairly close and rules out what the file has."""
    return margin <= wanted_margin or (margin <= _LOOSE * wanted_margin and abs(value - was) > margin)


def in_words(reading: str) -> str:
    """A reading that is fitted, as a sentence names it."""
    genset = reading.removeprefix("genset.").rpartition(".")[0]
    burnt = f"the fuel burnt by {genset}" if genset else "the fuel burnt"
    return {SOC.name: "the SOC", TANK.name: "the tank's level"}.get(reading, burnt)


def rounded(value: float) -> float:
    """Five significant digits, which is more than any fit knows."""
    return float(f"{value:.5g}")


class HeldOut(NamedTuple):
    """A store's level, and by how much a count overstates it. The count begins anew each day and after each break."""

    times_s: Floats
    begins: Flags
    levels: Floats
    file_errors: Floats
    fit_errors: Floats

    @property
    def file_rms(self) -> float:
        return float(np.sqrt(np.mean(self.file_errors**2)))

    @property
    def fit_rms(self) -> float:
        return float(np.sqrt(np.mean(self.fit_errors**2)))


class Losses(NamedTuple):
    """The battery over the data, in kWh a day: what it gave, and what it lost in conversion by the file and the fit."""

    given_kwh: float
    by_file_kwh: float
    by_fit_kwh: float
    efficiency_was: float
    """One way, averaged over the energy that moved."""
    efficiency: float


@dataclass(frozen=True)
class Finding:
    """The outcome of one fit."""

    reading: str
    """The name of the reading that was fitted: `soc`, `tank_litres` or a fuel counter's."""
    estimates: list[FittedFigure]
    keys: Mapping[str | None, Mapping[str, Any]]
    """The fitted keys of the scenario: by the genset's name, and under None for the battery."""
    held_out: HeldOut
    jumps_s: Floats
    """When the reading was reset, or the tank refilled."""
    notes: list[str]
    losses: Losses | None = None

    @property
    def is_better(self) -> bool:
        """Whether the fit beats the file on days that it did not see. If not, the file's figures stay.

        A noisy reading makes that nearly a tie, which goes to the fit if an estimate rules the file out.
        """
        ruled_out = any(one.shown and abs(one.value - one.was) > one.high - one.low for one in self.estimates)
        return self.held_out.fit_rms < self.held_out.file_rms * (_TIE if ruled_out else 1.0)
