"""Weighs the explanations of a disagreement. Each implies a picture of the site, and pays for all that is odd in it.

A cost is in natural logarithms: a power that is out by the meters' tolerance costs 0.7, and by ten times that, 3.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from controller import tuning
from controller.estimation.signals.basis import BATTERY, GRID, SOC, Basis, powers_kw
from controller.estimation.signals.checks import Explanation
from controller.estimation.signals.completion import is_exchanging
from microgrid.signals import Channel, Measurement
from microgrid.step import clip


@dataclass(slots=True)
class Suspect:
    """One explanation, and the case against it so far."""

    channels: Explanation
    load_kw: float | None
    """This and the next two are from its picture at the last look."""
    renewable_kw: float
    battery_kw: float | None = None
    summed: float = 0.0
    """The costs of all past looks."""
    total: float = 0.0
    """With those of how things stand now."""
    possible: bool = True
    first_kw: float | None = None
    """Its meter's first reading, and that over the power which it should have shown."""
    ratio: float = 1.0
    misfit: float = 0.0
    low_kwh: float = 0.0
    """The least and the most that it has had the battery give up, since the SOC was last compared."""
    high_kwh: float = 0.0


@dataclass(frozen=True, slots=True)
class Interval:
    """What is common to all suspects between two looks."""

    hours: float
    tolerance_kw: float
    switched_kw: float
    """By how much the load should have changed, for the switching that was ordered."""
    limit_before_kw: float | None
    stopped: Sequence[Channel] = ()
    sudden_kw: float = 0.0
    """By how much the meters have parted in this one tick. A drift past their tolerance is no jump."""

    def cost(self, error_kw: float) -> float:
        return math.log(max(2 * abs(error_kw) / self.tolerance_kw, 1.0))


def weigh(one: Suspect, read: Measurement, now: Measurement, basis: Basis, interval: Interval) -> None:
    """Add one look to a suspect's case. `now` is its picture, and `read` what the meters showed."""
    one.summed += _jumps(one, now, basis, interval) + tuning.ASTRAY_COST * _astray(now, basis, interval)
    one.misfit = max(tuning.MISFIT_KEPT_SHARE * one.misfit, _misfit(one, read, now, basis, interval))
    one.total = one.summed + one.misfit + _prior(one, now, basis, interval)
    battery, battery_kw = basis.site.battery, now.battery_kw or 0.0
    if one.battery_kw is not None:
        low_kw, high_kw = sorted((one.battery_kw, battery_kw))
        one.low_kwh += battery.drain_kw(max(low_kw, -battery.rated_kw)) * interval.hours
        one.high_kwh += battery.drain_kw(min(high_kw, battery.rated_kw)) * interval.hours
    one.load_kw, one.renewable_kw, one.battery_kw = now.load_kw, now.renewable_kw or 0.0, battery_kw


def weigh_energy(one: Suspect, drained_kwh: float, slack_kwh: float, interval: Interval) -> None:
    """Add what the SOC says of the battery's power. An explanation that has the SOC frozen needs it to be so."""
    error_kwh = drained_kwh - clip(drained_kwh, one.low_kwh, one.high_kwh)
    cost = interval.cost(max(abs(error_kwh) - slack_kwh, 0.0) / interval.hours)
    if SOC in one.channels:
        cost = tuning.RULED_OUT_COST if drained_kwh else 0.0
    one.summed, one.total = one.summed + cost, one.total + cost
    one.low_kwh = one.high_kwh = 0.0


def stopped_meters(read: Measurement, basis: Basis) -> list[Channel]:
    """The meters that have stopped moving, at a power that nothing holds them to."""
    last = basis.last
    stated_kw = basis.stated_kw(range(len(read.loads_kw)))
    held_kw = (
        stated_kw,
        *(None for _ in read.loads_kw),
        *last.renewables_limit_kw,
        *last.gensets_kw,
        last.battery_kw,
    )
    read_kw, near_kw = powers_kw(read), tuning.ROUNDING_FACTOR * basis.site.resolution_kw
    return [
        basis.meters[n]
        for n in basis.recent.meters.stopped()
        if (kw := held_kw[n]) is None or abs((read_kw[n] or 0.0) - kw) > near_kw
    ]


def _jumps(one: Suspect, now: Measurement, basis: Basis, interval: Interval) -> float:
    """The load and the weather seldom jump just as a signal goes wrong, and they follow a switch or a limit.

    At other times they move as they please, which says nothing.
    """
    if one.load_kw is None:
        return 0.0
    cost, is_onset = 0.0, one.battery_kw is None
    sudden_cost, is_switched = interval.cost(interval.sudden_kw), interval.cost(interval.switched_kw) > 0
    if (is_onset or is_switched) and not basis.has_gone_dark(now):
        moved_kw = (now.load_kw or 0.0) - one.load_kw
        cost = min(interval.cost(moved_kw - interval.switched_kw), interval.cost(moved_kw) + tuning.ODD_COST)
        cost = cost if is_switched else min(cost, sudden_cost)
    limit_kw, before_kw, kw = basis.last.renewable_limit_kw, one.renewable_kw, now.renewable_kw or 0.0
    limit_kw = math.inf if limit_kw is None else limit_kw
    was_held = interval.limit_before_kw is not None and not interval.cost(
        interval.limit_before_kw - before_kw
    )
    sun_cost = interval.cost(kw - clip(kw, min(before_kw, limit_kw), limit_kw if was_held else before_kw))
    if interval.cost(max(before_kw - limit_kw, 0.0)):  # it has been cut
        return cost + sun_cost
    return cost + min(sun_cost, sudden_cost) if is_onset else cost


def _astray(now: Measurement, basis: Basis, interval: Interval) -> float:
    """Units do as they are told, and gensets share their load by rating."""
    site, last, recent = basis.site, basis.last, basis.recent
    if not recent.commanded:
        return 0.0
    cost, genset_kw, limit_kw = 0.0, now.genset_kw or 0.0, last.renewable_limit_kw
    if limit_kw is not None:
        cost += interval.cost(max((now.renewable_kw or 0.0) - limit_kw, 0.0))
    rated_kw = site.fleet.rated_kw(tuple(map(bool, now.gensets_running)))
    for n, running in enumerate(now.gensets_running):
        cost += tuning.DISOBEYING_COST * (not last.gensets_run[n] if running else last.gensets_kw[n] > 0)
        if running:
            cost += interval.cost(
                (now.gensets_kw[n] or 0.0) - genset_kw * site.gensets[n].rated_kw / rated_kw
            )
    battery_leads = site.battery.forms_grid == "always"
    if now.grid_present or (rated_kw and battery_leads):
        cost += interval.cost(recent.gensets.outside_kw(genset_kw))
    has_room = not battery_leads and interval.tolerance_kw < genset_kw < rated_kw - interval.tolerance_kw
    if site.battery.takes_setpoint and (now.grid_present or has_room):
        cost += interval.cost(recent.battery.outside_kw(now.battery_kw or 0.0))
    return cost


def _misfit(one: Suspect, read: Measurement, now: Measurement, basis: Basis, interval: Interval) -> float:
    """A meter that is wrong stands still, reads nothing, or is out by a constant factor."""
    channel = one.channels[0]
    read_kw, true_kw = read.value(channel), now.value(channel)
    if not channel[0].endswith("_kw") or read_kw is None or true_kw is None:
        return 0.0
    if (
        now.grid_present and channel == BATTERY and not is_exchanging(read, basis)
    ):  # it would balance by chance
        return interval.cost(read_kw + true_kw)
    if one.first_kw is None:
        one.first_kw, one.ratio = read_kw, read_kw / true_kw if true_kw else 1.0
    if SOC in one.channels and read_kw != one.first_kw:  # its data has not frozen after all
        return tuning.STOPPED_COST
    if read_kw in (0, one.first_kw):
        return 0.0 if read_kw == 0 or channel in interval.stopped else tuning.ODD_COST
    return min(
        interval.cost(read_kw + true_kw), interval.cost(2 * (read_kw - one.ratio * true_kw)) + tuning.ODD_COST
    )


def _prior(one: Suspect, now: Measurement, basis: Basis, interval: Interval) -> float:
    """Fewer wrong signals are likelier, and so are a grid that has not changed and loads that are as stated."""
    cost = tuning.ODD_COST * (len(one.channels) - 1)
    cost += tuning.STOPPED_COST * sum(channel not in one.channels for channel in interval.stopped)
    if GRID in one.channels and now.grid_present and not basis.recent.grid:
        cost += tuning.ODD_COST
    if (stated_kw := basis.stated_kw(range(len(now.loads_kw)))) is not None and not basis.has_gone_dark(now):
        cost += interval.cost((now.load_kw or 0.0) - stated_kw)
    return cost
