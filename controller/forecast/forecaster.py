"""Forecasts of each load and of the renewables: the one that is expected, and a poor one to be ready for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from controller import tuning
from controller.estimation.estimator import Estimate
from controller.forecast.chains import Evidence
from controller.forecast.history import RECENT_DAYS, History
from controller.forecast.losses import RenewableStatus, without_lost
from controller.forecast.outside import Outside, Source
from controller.reasons import Signal
from microgrid.arrays import Floats, known_mean
from microgrid.site import Site
from microgrid.units import Renewable

ClearSky = Callable[[float, float, int], Floats]
"""The renewables' mean kW under a clear sky, from a time, for some steps of a length."""


class Forecast(NamedTuple):
    """Mean kW in each step from now. `loads_kw` has a row for each load."""

    loads_kw: Floats
    renewable_kw: Floats

    @property
    def load_kw(self) -> Floats:
        return np.asarray(self.loads_kw.sum(axis=0))


class ForecastRange(NamedTuple):
    """What is expected, a poor outcome, and whether the sun had to be guessed for want of history."""

    expected: Forecast
    poor: Forecast
    guessed: bool


@dataclass(slots=True)
class ForecastState:
    """What is remembered of the load and the renewables."""

    history: History
    usual_s: float | None = None
    usual_kw: tuple[Sequence[float], float] = (), 0.0
    """Each load's usual power and the renewables', in the step that begins at `usual_s`."""
    renewables: list[RenewableStatus] = field(default_factory=list)
    time_s: float | None = None


class Forecaster:
    """Persistence: the days before, corrected by the latest readings.

    An `outside` source, such as a forecast file or the true future, wins wherever it has a value. `outside_error` is
    its spread as a share, if that is known. `clear_sky` stands in for the sun's history until there is some.
    """

    def __init__(
        self,
        site: Site,
        step_s: float,
        outside: Source | None = None,
        *,
        outside_error: float | None = None,
        clear_sky: ClearSky | None = None,
    ) -> None:
        self._site, self._step_s, self._source, self.clear_sky = site, step_s, outside, clear_sky
        self._outside_error = outside_error
        self.spread = 0.0 if outside_error == 0 else 1.0
        """How much of the usual margins its error calls for: none if it is exact."""
        self._pv_kw = sum(unit.rated_kw for unit in site.renewables if unit.kind == "pv")
        self._varies = np.array([load.constant_kw is None for load in site.loads])
        self.load(ForecastState(History.of(len(site.loads), step_s)))

    def load(self, state: ForecastState) -> None:
        """Go on from a state."""
        self.state, self.history = state, state.history
        state.renewables = state.renewables or [RenewableStatus() for _ in self._site.renewables]
        self.lost = self._lost()
        """The renewables that are not expected back, by index."""
        self._outside = Outside(self._source, self._site, state.history) if self._source else None

    def update(self, estimate: Estimate, limits_kw: Sequence[float | None]) -> None:
        """Take one tick, in which the renewables were under these limits."""
        state, now_s = self.state, estimate.time_s
        self.history.update(estimate)
        seconds = 0.0 if state.time_s is None else min(max(now_s - state.time_s, 0.0), self._step_s)
        state.time_s, is_seen = now_s, not (estimate.dead_bus or Signal.PV in estimate.missing)
        for index, unit in enumerate(self._site.renewables):
            status, limit_kw = state.renewables[index], limits_kw[index]
            is_free = limit_kw is None or limit_kw > 2 * tuning.NO_OUTPUT_SHARE * unit.rated_kw
            if not (is_seen and is_free and unit.rated_kw):
                status.recent_kw = 0.0
                continue
            if (power_kw := estimate.renewables_kw[index]) and estimate.limited:  # what it would give
                power_kw *= max(estimate.available_kw / estimate.renewable_kw, 1.0)
            lost_s = status.lost_s
            status.update(unit, now_s, seconds, power_kw, partial(self._due_kw, estimate))
            if status.lost_s != lost_s:
                self.lost = self._lost()

    def predict(self, estimate: Estimate, steps: int) -> Forecast:
        """What is expected."""
        return self.predict_range(estimate, steps, with_poor=False).expected

    def predict_range(self, estimate: Estimate, steps: int, *, with_poor: bool = True) -> ForecastRange:
        """The same with a poor outcome: the dullest weather and the highest load of late, and then some."""
        slots, lead_hours = self._steps_ahead(estimate, steps)
        told_loads_kw, told_sun_kw, is_weather = self._told(estimate.time_s, steps)
        sun_kw, has_history = self._sun_kw(estimate, slots, lead_hours)
        told_sun_kw = self._without_lost(told_sun_kw)
        guessed = not has_history and self._site.renewable_rated_kw > 0 and np.isnan(told_sun_kw).mean() > 0.5
        loads_kw, usual_kw = self._loads_kw(estimate, slots, lead_hours)
        if is_weather:  # it was issued hours ago, and the present is measured
            miss = np.nan_to_num(
                (estimate.available_kw - told_sun_kw[0]) * np.exp(-lead_hours / tuning.SKY_FADE_HOURS)
            )
            told_sun_kw = told_sun_kw + miss * np.minimum(
                told_sun_kw / (np.nan_to_num(told_sun_kw[0]) + 1e-9), 1
            )
        if told_loads_kw.ndim == 1:  # a total is shared as our own forecast would have it
            weights = loads_kw + 1e-9
            told_loads_kw = told_loads_kw * (weights / weights.sum(axis=0))
        expected = Forecast(
            loads_kw=np.maximum(np.where(np.isnan(told_loads_kw), loads_kw, told_loads_kw), 0.0),
            renewable_kw=np.where(np.isnan(told_sun_kw), sun_kw, told_sun_kw).clip(
                0, self._site.renewable_rated_kw
            ),
        )
        if not with_poor:
            return ForecastRange(expected, expected, bool(guessed))
        load_factors, sun_factor = self._poor_factors()
        sun_factor = sun_factor * np.where(lead_hours < 24, tuning.POOR_FIRST_DAY_SHARE, 1.0)
        if self._outside_error is not None:
            load_factors = np.where(np.isnan(told_loads_kw), load_factors, 1 + 2 * self._outside_error)
            sun_factor = np.where(np.isnan(told_sun_kw), sun_factor, max(1 - 2 * self._outside_error, 0.0))
        growth = 1 - np.exp(-lead_hours / tuning.POOR_ONSET_HOURS)  # the present is measured
        high_kw = np.maximum(expected.loads_kw, usual_kw * np.isnan(told_loads_kw)) * load_factors
        poor = Forecast(
            loads_kw=expected.loads_kw + growth * (high_kw - expected.loads_kw),
            renewable_kw=expected.renewable_kw * (1 + growth * (sun_factor - 1)),
        )
        return ForecastRange(expected, poor, bool(guessed))

    def persistence(self, estimate: Estimate, steps: int) -> Forecast:
        """What would be expected with no outside source."""
        slots, lead_hours = self._steps_ahead(estimate, steps)
        sun_kw = self._sun_kw(estimate, slots, lead_hours)[0].clip(0, self._site.renewable_rated_kw)
        return Forecast(self._loads_kw(estimate, slots, lead_hours)[0], sun_kw)

    def evidence(self, served: Floats, start_s: float, steps: int, now_s: float) -> tuple[Evidence, Evidence]:
        """For the load and for the renewables, from a time. `served` is the share of each load that counts."""
        record_kw = self.history.record(start_s)
        past_kw = np.tensordot(served, record_kw[:-1], 1), self._without_lost(record_kw[-1], now_s)
        share = float(np.nansum(past_kw[0]) / (np.nansum(record_kw[:-1]) or 1.0))
        told, past_steps = [], past_kw[1].size
        for from_s, count in ((start_s - past_steps * self._step_s, past_steps), (start_s, steps)):
            loads_kw, sun_kw, _ = self._told(from_s, count, known_s=now_s)
            told.append(
                (served @ loads_kw if loads_kw.ndim == 2 else share * loads_kw, self._without_lost(sun_kw))
            )
        load, sun = (
            Evidence(past=past, told_past=before.reshape(past.shape), told_ahead=ahead)
            for past, before, ahead in zip(past_kw, *told, strict=True)
        )
        return load, sun

    def update_usual(self, time_s: float) -> tuple[Sequence[float], float]:
        """Each load's power and the renewables' before any reading of today, worked out once in each step."""
        state, start_s = self.state, time_s // self._step_s * self._step_s
        if state.usual_s != start_s:
            days = self.history.days[:, :, 0]
            loads_kw, sun_kw = known_mean(days[:-1, -tuning.USUAL_LOAD_DAYS :].T), known_mean(days[-1])
            if np.isnan(sun_kw) and self.clear_sky:
                sun_kw = tuning.USUAL_CLEARNESS_SHARE * self.clear_sky(start_s, self._step_s, 1)[0]
            told_loads_kw, told_sun_kw, _ = self._told(time_s, 1, start_s + self._step_s - time_s)
            if told_loads_kw.ndim == 2:
                loads_kw = np.where(np.isnan(told_loads_kw[:, 0]), loads_kw, told_loads_kw[:, 0])
            state.usual_s = start_s
            state.usual_kw = loads_kw.tolist(), float(sun_kw if np.isnan(told_sun_kw[0]) else told_sun_kw[0])
        return state.usual_kw

    def drain_troubles(self) -> list[str]:
        """What the user should know of the outside source since the last call."""
        return self._source.drain_troubles() if self._source else []

    def _told(
        self, start_s: float, steps: int, step_s: float | None = None, known_s: float | None = None
    ) -> tuple[Floats, Floats, bool]:
        if self._outside is None:
            return np.full(steps, np.nan), np.full(steps, np.nan), False
        return self._outside(start_s, step_s or self._step_s, steps, start_s if known_s is None else known_s)

    def _lost(self) -> tuple[int, ...]:
        return tuple(index for index, one in enumerate(self.state.renewables) if one.lost_s is not None)

    def _due_kw(self, estimate: Estimate, unit: Renewable) -> float:
        """What a renewable that gives nothing should be giving. NaN is not known, as the wind is not."""
        now_s, is_exact = estimate.time_s, self._outside_error is not None
        if unit.kind != "pv" and not is_exact:
            return math.nan
        due_kw = self.update_usual(now_s)[1]
        if is_exact and due_kw > estimate.available_kw:  # this moment's, and not the step's
            due_kw = float(self._told(now_s, 1, 1.0)[1][0])
        due_kw = due_kw - estimate.available_kw if is_exact else due_kw * unit.rated_kw / self._pv_kw
        if unit.kind != "pv" or self._pv_kw == self._site.renewable_rated_kw or due_kw <= 0:
            return due_kw
        if self.clear_sky is None:  # it may all be the wind's
            return math.nan
        clear_kw = self.clear_sky(now_s, self._step_s, 1)[0] * unit.rated_kw / self._pv_kw
        return min(tuning.USUAL_CLEARNESS_SHARE * float(clear_kw), due_kw)

    def _without_lost(self, power_kw: Floats, history_s: float | None = None) -> Floats:
        """What is left of the renewables' power. It is from the history up to `history_s`, if that is given."""
        if not self.lost:
            return power_kw
        lost = [
            None
            if one.lost_s is None
            else min(((history_s or one.lost_s) - one.lost_s) / 86400 / RECENT_DAYS, 1.0)
            for one in self.state.renewables
        ]
        return without_lost(self._site, lost, power_kw, known_mean(self.history.days[-1]))

    def _steps_ahead(self, estimate: Estimate, steps: int) -> tuple[Floats, Floats]:
        """Where each step lies in a day of the history, and how far off it is in hours."""
        ahead = np.arange(steps, dtype=np.float64)
        return ahead + estimate.time_s / self._step_s % 1, ahead * self._step_s / 3600

    def _ahead(self, day_kw: Floats, slots: Floats) -> Floats | None:
        """A day's course, repeated. None if too little of it is known."""
        known = np.flatnonzero(~np.isnan(day_kw))
        if len(known) < tuning.KNOWN_DAY_SHARE * len(day_kw):
            return None
        steps = len(day_kw)  # np.interp's own `period` would sort them each time
        around = np.concatenate((known[-1:] - steps, known, known[:1] + steps))
        return np.asarray(np.interp(slots % steps, around, day_kw[around % steps]))

    def _loads_kw(self, estimate: Estimate, slots: Floats, lead_hours: Floats) -> tuple[Floats, Floats]:
        """The forecast, and the usual course that it departs from."""
        today_fade, now_fade = (
            np.exp(-lead_hours / tuning.DAY_FADE_HOURS),
            np.exp(-lead_hours / tuning.LOAD_FADE_HOURS),
        )
        rows, usual_rows = [], []
        for days, now_kw in zip(self.history.days[:-1], estimate.loads_kw, strict=True):
            usual_day_kw = known_mean(days[-tuning.USUAL_LOAD_DAYS :])
            usual_kw = self._ahead(usual_day_kw, slots)
            today_kw = float(known_mean(days[-1] - usual_day_kw))
            usual_rows.append(np.full(len(slots), now_kw) if usual_kw is None else usual_kw)
            load_kw = usual_rows[-1] + (0.0 if math.isnan(today_kw) else today_kw) * today_fade
            # A quiet day takes from the peaks, and not from what runs all the time.
            min_kw = np.fmin.reduce(days, axis=None, initial=now_kw)
            rows.append(np.maximum(load_kw + (now_kw - load_kw[0]) * now_fade, min_kw))
        return np.array(rows), np.array(usual_rows)

    def _sun_kw(self, estimate: Estimate, slots: Floats, lead_hours: Floats) -> tuple[Floats, bool]:
        """The forecast, and whether there was history for it. With nothing to go by, the present just fades."""
        days, now_kw = self.history.days[-1], estimate.available_kw
        # The best of the days before stands in for a clear sky.
        usual_kw, clear_kw = self._ahead(known_mean(days), slots), self._ahead(np.fmax.reduce(days), slots)
        has_history = usual_kw is not None
        if usual_kw is None or clear_kw is None:
            clear_kw = np.zeros(len(slots))
            if self.clear_sky:
                clear_kw = self.clear_sky(estimate.time_s, self._step_s, len(slots))
            usual_kw = tuning.USUAL_CLEARNESS_SHARE * clear_kw
        history_s = estimate.time_s if has_history else None
        usual_kw, clear_kw = self._without_lost(usual_kw, history_s), self._without_lost(clear_kw, history_s)
        shape: Floats | float = 1.0
        if offset_kw := tuning.TWILIGHT_SHARE * clear_kw.max():
            shape = np.minimum(
                clear_kw / (clear_kw[0] + 1e-9), (clear_kw + offset_kw) / (clear_kw[0] + offset_kw + 1e-9)
            )
        sun_kw = usual_kw + (now_kw - usual_kw[0]) * shape * np.exp(-lead_hours / tuning.SKY_FADE_HOURS)
        return np.minimum(sun_kw, np.maximum(tuning.OVER_CLEAR_FACTOR * clear_kw, now_kw)), has_history

    def _poor_factors(self) -> tuple[Floats, Floats]:
        """What a poor day makes of each load's expected power, as a column, and of the renewables'."""
        days = self.history.days
        whole = np.count_nonzero(~np.isnan(days), axis=2) >= tuning.KNOWN_DAY_SHARE * self.history.day_steps
        usual_kw = np.where(np.isnan(days), np.nan, known_mean(days.swapaxes(0, 1))[:, None, :])
        ratios = np.nansum(days, axis=2) / (np.nansum(usual_kw, axis=2) + 1e-9)
        highest = np.where(whole[:-1], ratios[:-1], 0.0).max(axis=1).clip(*tuning.POOR_LOAD_FACTORS)
        dullest = tuning.POOR_OF_DULLEST_SHARE * np.where(whole[-1], ratios[-1], 1.0).min()
        sun_factor = min(
            dullest, tuning.POOR_MAX_SHARE if whole[-1].sum() >= 7 else tuning.POOR_UNKNOWN_SHARE
        )
        return np.where(self._varies, highest, 1.0)[:, None], np.array(sun_factor)
