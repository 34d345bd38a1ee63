"""The charge that a rule puts into the battery before the quiet hours, as late as it can."""

from collections.abc import Sequence
from typing import NamedTuple

from controller import tuning
from microgrid.battery import soc_after, taper_kw
from microgrid.step import clip
from microgrid.units import Battery, Genset


class Interval(NamedTuple):
    """A part of a forecast."""

    hours: float
    net_kw: float
    quiet: bool


class Levels(NamedTuple):
    """The SOC now, that of a full battery, and those at which the genset starts before the quiet and in it."""

    soc: float
    top: float
    floor: float
    quiet_floor: float


class TopUp(NamedTuple):
    """A charge from `start_s`, which is to leave the battery at `goal_soc` when the quiet begins at `quiet_s`."""

    stay_s: float
    """A genset that is running stays on from then, since its down time would outlast `start_s`."""
    start_s: float
    last_start_s: float
    """After this, a start would run its up time into the quiet."""
    quiet_s: float
    goal_soc: float

    def has_begun(self, now_s: float, on: bool) -> bool:
        return tuning.elapsed(self.stay_s if on else self.start_s, now_s)

    def may_start(self, now_s: float) -> bool:
        return tuning.elapsed(now_s, self.last_start_s)

    def is_over(self, battery: Battery, now_s: float, soc: float, net_kw: float, *, on: bool) -> bool:
        """Whether the battery could now reach the quiet at the goal by itself, or it is too late to start."""
        hours = (self.quiet_s - now_s) / 3600
        left = soc + _gain(battery, max(net_kw, 0.0), hours)
        return left >= self.goal_soc or not (on or self.may_start(now_s))


def plan_top_up(
    battery: Battery, gensets: Genset, ahead: Sequence[Interval], levels: Levels, now_s: float, tick_s: float
) -> TopUp | None:
    """The top-up for a forecast that runs up to the quiet and through it. None if the battery would last anyway."""
    before, quiet = [one for one in ahead if not one.quiet], [one for one in ahead if one.quiet]
    top = min(battery.soc_max, levels.top, tuning.MAX_CHARGE_SOC) - tuning.NEARLY_SOC
    needed, socs = levels.quiet_floor, [levels.soc]
    for hours, net_kw, _ in reversed(quiet):
        needed = max(needed - _gain(battery, net_kw, hours), levels.quiet_floor)
    for hours, net_kw, _ in before:
        socs.append(min(socs[-1] + _gain(battery, net_kw, hours), battery.soc_max))
    if socs[-1] >= max(needed if needed <= top else top - tuning.MIN_TOP_UP_SOC, levels.floor):
        return None
    spare = (tuning.TOP_UP_FACTOR - 1) * (needed - levels.quiet_floor)
    goal = min(max(needed, levels.floor) + max(spare, tuning.NEARLY_SOC), top)
    charge_s = _charge_s(battery, gensets, before, [max(soc, levels.floor) for soc in socs], goal)
    quiet_s = now_s + 3600 * sum(one.hours for one in before)
    on_by_s = quiet_s - gensets.start_delay_seconds
    last_start_s = on_by_s - 60 * gensets.min_up_minutes
    start_s = min(on_by_s - charge_s, last_start_s) - tick_s
    return TopUp(start_s - 60 * gensets.min_down_minutes - tick_s, start_s, last_start_s, quiet_s, goal)


def _charge_s(
    battery: Battery, gensets: Genset, before: Sequence[Interval], socs: Sequence[float], goal: float
) -> float:
    """How long the charge takes: back from the goal, to where it meets the `socs` of a battery left alone."""
    charge_s, soc = 0.0, goal
    for index in reversed(range(len(before))):
        hours, net_kw, _ = before[index]
        charge_kw = min(gensets.rated_kw - net_kw, battery.charger_kw, taper_kw(battery.model, soc))
        short = soc - socs[index + 1]
        soc -= _gain(battery, min(-tuning.TOP_UP_RATE_SHARE * charge_kw, net_kw), hours)
        if (over := socs[index] - soc) >= 0:
            return charge_s + (3600 * hours * short / (short + over) if short > 0 else 0.0)
        charge_s += 3600 * hours
    return charge_s


def _gain(battery: Battery, net_kw: float, hours: float) -> float:
    """The change of the SOC under a net load, as far as the rating goes."""
    return soc_after(battery.model, 0.0, clip(net_kw, -battery.model.charge_kw, battery.rated_kw), hours)
