"""A series as it was read, and its energy-conserving means."""

from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from microgrid.errors import InputError

Floats = NDArray[np.float64]

# Epoch seconds in a float64 are good to a quarter of a microsecond.
_SLACK_S = 1e-5


@dataclass(frozen=True)
class Steps:
    """A step function: `values[i]` holds from `edges_s[i]` to `edges_s[i + 1]`, and NaN marks a gap."""

    edges_s: Floats
    values: Floats

    @classmethod
    def from_intervals(cls, starts_s: Floats, ends_s: Floats, values: Floats) -> Self:
        """Join sorted intervals, with a gap wherever one ends before the next begins."""
        holes = np.flatnonzero(ends_s[:-1] < starts_s[1:] - 1e-4)
        edges_s = np.insert(np.append(starts_s, ends_s[-1]), holes + 1, ends_s[holes])
        return cls(edges_s, np.insert(values, holes + 1, np.nan))

    @property
    def lengths_s(self) -> Floats:
        """How long each value holds."""
        return np.diff(self.edges_s)

    @property
    def middles_s(self) -> Floats:
        """The middle of each value's interval."""
        return self.edges_s[:-1] + self.lengths_s / 2

    @property
    def gap_s(self) -> float:
        """How long the gaps are in all."""
        return float(self.lengths_s[np.isnan(self.values)].sum())

    def later(self, shift_s: float) -> "Steps":
        """Move the whole in time."""
        return Steps(self.edges_s + shift_s, self.values)

    def at(self, times_s: Floats) -> Floats:
        """Give the value that holds at each moment, and NaN outside the edges."""
        padded = np.concatenate([[np.nan], self.values, [np.nan]])
        return np.asarray(padded[np.searchsorted(self.edges_s, times_s, side="right")])

    @property
    def value_hours(self) -> float:
        """The integral over all but the gaps: kWh, if the values are kW."""
        return float(np.nansum(self.values * self.lengths_s)) / 3600


@dataclass
class Profile:
    """A step function of time: `values[i]`, in kW or W/m², holds from `edges_s[i]` to `edges_s[i + 1]`.

    NaN marks a gap. `shift_s` is what was added to the file's stamps to put them on the scenario's clock.
    """

    edges_s: Floats
    values: Floats
    is_irradiance: bool
    file: str
    table: str
    zone: tzinfo
    shift_s: float = 0.0
    notes: list[str] = field(default_factory=list)
    fill: str | None = None

    @property
    def start_s(self) -> float:
        """The first moment covered, in epoch seconds."""
        return float(self.edges_s[0])

    @property
    def end_s(self) -> float:
        """The end of the last interval, in epoch seconds."""
        return float(self.edges_s[-1])

    @cached_property
    def gaps_s(self) -> Floats:
        """The start and end of each gap that is left, one a row."""
        return self.edges_s[runs(np.isnan(self.values))]

    @cached_property
    def _integral(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(np.nan_to_num(self.values) * np.diff(self.edges_s))])

    def means(self, start_s: float, step_s: float, count: int, *, strict: bool = True) -> Floats:
        """Give the mean of each of `count` intervals, so that energy is kept at any step.

        An interval that touches a gap, or lies outside the file, is an InputError, or NaN if not `strict`.
        """
        bounds_s = start_s + step_s * np.arange(count + 1, dtype=np.float64)
        starts_s, ends_s = bounds_s[:-1] + _SLACK_S, bounds_s[1:] - _SLACK_S
        outside = (starts_s < self.start_s) | (ends_s > self.end_s)
        next_gap = np.searchsorted(self.gaps_s[:, 1], starts_s)
        in_gap = np.append(self.gaps_s[:, 0], np.inf)[next_gap] < ends_s
        if strict and outside.any():
            raise InputError(self._uncovered(bounds_s[0], bounds_s[-1]))
        if strict and in_gap.any():
            raise InputError(self._gap(int(next_gap[in_gap][0]), bounds_s[-1]))

        means = np.diff(np.interp(bounds_s, self.edges_s, self._integral)) / step_s
        # Within one row the mean is that row's value, free of the running sum's rounding.
        row = np.clip(np.searchsorted(self.edges_s, starts_s) - 1, 0, len(self.values) - 1)
        means = np.where(ends_s <= self.edges_s[row + 1], self.values[row], means)
        means[outside | in_gap] = np.nan
        return means

    def when(self, time_s: float) -> str:
        """Spell a moment of the scenario as the file's own clock has it."""
        try:
            return datetime.fromtimestamp(round(time_s - self.shift_s), self.zone).isoformat()
        except (OverflowError, ValueError, OSError):
            return "beyond the calendar"

    def _uncovered(self, start_s: float, end_s: float) -> str:
        return (
            f"{self.file}: the data cover {self.when(self.start_s)} to {self.when(self.end_s)}, but "
            f"{self.when(start_s)} to {self.when(end_s)} is needed. Change time.start or time.hours, or set "
            f"{self.table}.file_start to the moment in the file where the run begins."
        )

    def _gap(self, index: int, until_s: float) -> str:
        start_s, end_s = self.gaps_s[index]
        others = int(np.sum(self.gaps_s[index + 1 :, 0] < until_s - _SLACK_S))
        remedy = (
            f'set {self.table}.fill to "interpolate", "previous-day" or "zero", or to "hold" if rows are written '
            "only when the value changes"
        )
        if self.fill:
            remedy = f"a fuller file: {self.table}.fill has nothing to go by there"
        return (
            f"{self.file}: a gap of {duration(end_s - start_s)}, from {self.when(start_s)} to "
            f"{self.when(end_s)}, lies inside the run{f', and {others} more after it' if others else ''}. "
            f"Choose another span, or {remedy}."
        )


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Find each run of True: its first index and the one after its last, one run a row."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def duration(seconds: float) -> str:
    """Spell a length of time in the unit that suits it."""
    for name, size_s, from_s in (("days", 86_400, 259_200), ("h", 3600, 3600), ("min", 60, 60)):
        if seconds >= from_s:
            return f"{round(seconds / size_s, 1):g} {name}"
    return f"{seconds:g} s"
