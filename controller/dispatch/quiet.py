"""The hours of the day in which the genset should not be heard, and a rule's top-up before them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo

import numpy as np

from controller import tuning
from controller.context import Context
from controller.estimation.estimator import Estimate
from controller.forecast.forecaster import Forecaster
from controller.modes.genset import GensetMachine
from controller.planning.rules.top_up import Interval, Levels, TopUp, plan_top_up
from controller.tuning import TIME_TOLERANCE_S
from microgrid.arrays import Flags
from microgrid.site import Site
from microgrid.step import reserve_soc


class QuietHours:
    """From one time of day to another on the site's clock, over midnight if need be."""

    def __init__(self, hours: tuple[time, time], zone: tzinfo | None) -> None:
        self._begin, self._end = (one.replace(tzinfo=None) for one in hours)
        self._zone = zone or UTC

    def at(self, time_s: float) -> bool:
        """Whether it is quiet at this moment."""
        now = datetime.fromtimestamp(time_s + TIME_TOLERANCE_S, self._zone).time()
        return (
            self._begin <= now < self._end if self._begin < self._end else not self._end <= now < self._begin
        )

    def next_span(self, time_s: float) -> tuple[float, float]:
        """When the quiet next begins after this moment, and when it then ends."""
        begin_s = self._next_s(self._begin, time_s)
        return begin_s, self._next_s(self._end, begin_s)

    def _next_s(self, clock: time, time_s: float) -> float:
        today = datetime.fromtimestamp(time_s, self._zone).date()
        each_s = (
            datetime.combine(today + timedelta(days), clock, self._zone).timestamp() for days in range(3)
        )
        return next(one_s for one_s in each_s if one_s > time_s)

    def steps(self, start_s: float, step_s: float, count: int) -> Flags:
        """The steps that begin or end in the quiet."""
        begins_s = (start_s + step_s * np.arange(count)).tolist()
        return np.array([self.at(begin_s) or self.at(begin_s + step_s - 1) for begin_s in begins_s], bool)


@dataclass(slots=True)
class TopUpState:
    """The top-up that is due or under way, if any, and when its need is next worked out."""

    due: TopUp | None = None
    look_s: float = -math.inf


class TopUpTimer:
    """Says when a rule is to charge the battery for the coming quiet hours. It does so at most once before each."""

    def __init__(
        self, site: Site, context: Context, quiet: QuietHours, forecaster: Forecaster, state: TopUpState
    ) -> None:
        self._site, self._context, self._quiet = site, context, quiet
        self._forecaster, self._state = forecaster, state

    def update(self, estimate: Estimate, genset: GensetMachine, floor: float) -> TopUp | None:
        """Take a tick outside the quiet hours, and return the top-up if it is to run. `floor` starts the genset."""
        state, now_s, battery = self._state, estimate.time_s, self._site.battery
        if state.due and tuning.elapsed(state.due.quiet_s, now_s):
            state.due = None
        if now_s >= state.look_s and not (state.due and state.due.has_begun(now_s, genset.on)):
            self._look(estimate, genset, floor)
        if not (state.due and state.due.has_begun(now_s, genset.on)):
            return None
        if state.due.is_over(battery, now_s, estimate.soc.low, estimate.net_kw, on=genset.engaged):
            state.look_s = state.due.quiet_s
            state.due = None
        return state.due

    def _look(self, estimate: Estimate, genset: GensetMachine, floor: float) -> None:
        site, context, state, now_s = self._site, self._context, self._state, estimate.time_s
        begin_s, end_s = self._quiet.next_span(now_s)
        state.due = None
        if begin_s < context.until_s:
            notice_s = context.tick_s + genset.notice_s
            levels = Levels(
                soc=estimate.soc.low,
                top=estimate.soc_top - (estimate.soc.high - estimate.soc.low),
                floor=floor,
                quiet_floor=reserve_soc(site.battery, estimate.demand_kw, notice_s / 3600)
                + tuning.PLAN_MARGIN_SOC,
            )
            intervals = self._intervals(estimate, begin_s, min(end_s, context.until_s))
            gensets = site.fleet.together(estimate.gensets_ok)
            state.due = plan_top_up(site.battery, gensets, intervals, levels, now_s, context.tick_s)
        ahead_s = (state.due.start_s if state.due else begin_s) - now_s
        state.look_s = now_s + max(ahead_s / 4, tuning.TOP_UP_LOOK_S)

    def _intervals(self, estimate: Estimate, begin_s: float, end_s: float) -> Sequence[Interval]:
        """The forecast up to the end of the quiet, with its steps cut where that begins."""
        now_s, step_s = estimate.time_s, self._context.step_s
        forecast = self._forecaster.predict(estimate, math.ceil((end_s - now_s) / step_s))
        net_kw = forecast.load_kw - forecast.renewable_kw
        starts_s = now_s + step_s * np.arange(len(net_kw))
        edges_s = np.union1d(starts_s, [begin_s, end_s])
        steps = np.searchsorted(starts_s, edges_s[:-1], "right") - 1
        columns = np.diff(edges_s) / 3600, net_kw[steps], edges_s[:-1] >= begin_s
        return list(map(Interval, *(one.tolist() for one in columns)))
