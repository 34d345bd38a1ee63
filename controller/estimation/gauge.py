"""What a fuel gauge says of the level, given how coarse and how noisy it is."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller import tuning
from microgrid.units import Tank

_USUAL_STEPS = 4, 8, 10, 20, 100
_USUAL_STEPS_LITRES = 10.0, 1.0, 0.1


class Level(NamedTuple):
    """A level, give or take `error_litres`."""

    litres: float
    error_litres: float = 0.0


@dataclass(slots=True)
class Gauge:
    """Turns readings into levels. A reading is a range, and is most exact just as it steps down.

    Only a reading that has moved is news: one that stands may be coarse, or stuck.
    """

    reading_litres: float | None = None
    readings: int = 0
    full_litres: float = 0.0
    """The tank's capacity, or else the highest reading."""
    step_litres: float = math.inf
    noise_litres: float = 0.0
    """The largest move of late that was at once taken back."""
    move_litres: float = 0.0
    """The last move, beyond the burn. `still_litres` and `still_s` are counted from it."""
    still_litres: float = 0.0
    still_s: float = 0.0
    unread_litres: float = 0.0
    """Burnt while it has been silent."""
    mean_litres: float = 0.0
    """Of the last `averaged` readings, each less what has been burnt since."""
    averaged: int = 0
    unsettled_s: float = 0.0
    """For how much longer it is not read, since it flickered or dropped out."""
    jumped: bool = False
    """Whether the last move was more than a step, the noise and a tick's burn can explain."""

    @property
    def is_known(self) -> bool:
        """Whether there have been readings enough to show its noise."""
        return self.readings >= tuning.GAUGE_READINGS

    @property
    def play_litres(self) -> float:
        """By how much a sound gauge may lag."""
        return tuning.GAUGE_PLAY_SHARE * self.full_litres + self.noise_litres

    @property
    def wander_litres(self) -> float:
        """By how much its error may drift."""
        return tuning.GAUGE_WANDER_SHARE * self.full_litres

    @property
    def is_stuck(self) -> bool:
        return tuning.MIN_BURN_FACTOR * self.still_litres > self.step_litres + self.play_litres / 2

    def unsettle(self, tick_s: float) -> None:
        """Leave it unread until it has been steady for a while."""
        self.unsettled_s = max(tuning.GAUGE_SETTLE_S, tuning.GAUGE_SETTLE_READINGS * tick_s)

    def update(
        self, tank: Tank, reading_litres: float | None, burnt_litres: float, seconds: float
    ) -> Level | None:
        """Take a reading, and what has been burnt since the last. Returns the level, if the reading is news."""
        self.mean_litres -= burnt_litres
        has_settled = 0 < self.unsettled_s <= seconds
        self.unsettled_s = max(self.unsettled_s - seconds, 0.0)
        if reading_litres is None:
            self.unread_litres += burnt_litres
            return None
        burnt_litres, self.unread_litres = burnt_litres + self.unread_litres, 0.0
        before, self.reading_litres = self.reading_litres, reading_litres
        self.readings += 1
        self.noise_litres *= tuning.GAUGE_NOISE_FADE_FACTOR
        self.still_litres += burnt_litres
        self.still_s += seconds
        if reading_litres == before and self.full_litres and not has_settled:
            return None
        self.full_litres = tank.capacity_litres or max(self.full_litres, reading_litres)
        self.step_litres = tank.gauge_step_litres or self._finer_step(reading_litres)
        fall_litres = 0.0 if before is None else before - reading_litres
        if fall_litres:
            self._judge_move(burnt_litres - fall_litres, burnt_litres, seconds)
        return None if self.unsettled_s else self._level(reading_litres, fall_litres, burnt_litres, seconds)

    def _finer_step(self, reading_litres: float) -> float:
        """The coarsest of the usual steps that every reading so far allows."""
        if self.step_litres > _USUAL_STEPS_LITRES[-1]:
            usual = (*(self.full_litres / steps for steps in _USUAL_STEPS), *_USUAL_STEPS_LITRES)
            for litres in sorted(usual, reverse=True):
                if 0 < litres <= self.step_litres and abs(math.remainder(reading_litres, litres)) < 1e-6:
                    return litres
        return min(self.step_litres, _USUAL_STEPS_LITRES[-1])

    def _judge_move(self, move_litres: float, burnt_litres: float, seconds: float) -> None:
        """Fuel does not come back, so a move that is taken back is slosh, or if large a loose wire."""
        undone_litres = 0.0
        if self.still_s <= max(tuning.GAUGE_SETTLE_S, 2 * seconds) and move_litres * self.move_litres < 0:
            undone_litres = min(abs(move_litres), abs(self.move_litres))
        if undone_litres > self.step_litres / 2:  # however little it sloshes, it may cross to the next step
            slosh_litres = min(undone_litres, tuning.GAUGE_PLAY_SHARE / 2 * self.full_litres)
            undone_litres = max(undone_litres - self.step_litres, slosh_litres)
        # Once it has flickered, any large move shows that it still does.
        wild_litres = (
            abs(move_litres) - self.step_litres if self.unsettled_s and self.move_litres else undone_litres
        )
        if wild_litres > tuning.MAX_GAUGE_NOISE_SHARE * self.full_litres + burnt_litres:
            self.unsettle(seconds)
        else:
            self.noise_litres = max(self.noise_litres, undone_litres)
        explained_litres = self.step_litres + 2 * self.noise_litres + tuning.MAX_BURN_FACTOR * burnt_litres
        self.jumped = abs(move_litres) > explained_litres + 1e-6
        self.move_litres, self.still_litres, self.still_s = move_litres, 0.0, 0.0

    def _level(self, reading_litres: float, fall_litres: float, burnt_litres: float, seconds: float) -> Level:
        step_litres, noise_litres = self.step_litres, tuning.GAUGE_NOISE_FACTOR * self.noise_litres
        is_near = abs(reading_litres - self.mean_litres) < noise_litres
        self.averaged = min(self.averaged + 1, tuning.GAUGE_AVERAGED_READINGS) if is_near else 1
        weight = min(max(1 / self.averaged, seconds / tuning.GAUGE_AVERAGED_S), 1.0)
        self.mean_litres += weight * (reading_litres - self.mean_litres)
        if abs(fall_litres - step_litres) < step_litres / 5 and noise_litres < step_litres / 2:
            since_litres = min(burnt_litres, step_litres)  # it may have stepped as soon as it was last read
            error_litres = since_litres / 2 + noise_litres + tuning.GAUGE_EDGE_SHARE * step_litres
            return Level(reading_litres + step_litres / 2 - since_litres, error_litres)
        return Level(self.mean_litres, step_litres / 2 + noise_litres * math.sqrt(weight))
