"""The dispatch rules. They look only at the present, so they can decide in every tick."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from controller.forecast.net_load import NetLoad
from controller.settings import ControllerSettings
from microgrid.battery import soc_after
from microgrid.fleet import Lineup
from microgrid.fuel import litres_per_hour
from microgrid.units import Battery, Genset

if TYPE_CHECKING:
    from controller.dispatch.schedule import Course

# A tapering charge never quite ends, so a charging cycle stops just short.
_NEARLY = 0.005
_TOP_SOC = 0.98
# A stop must buy a rest this long, with the load of this long to spare, unless that takes this much of the battery.
_REST_HOURS, _SPARE_HOURS, _MOST_SPARE = 0.75, 0.25, 0.1
_SPARE_IN_SUN = 0.2
# Load following does not idle along where a kWh takes this many times the fuel that it need.
_WASTEFUL = 1.3
# A burst stores enough to make its start this share of its cost, unless that takes this much of the battery.
_START_SHARE, _MOST_BURST = 0.05, 0.4
_BURST_TOP = 0.85
# An afternoon's sun is gone in about this long.
_SUNSET_HOURS = 3.0


class Intent(NamedTuple):
    """What a plan or a rule wants of the genset. The battery makes up the difference."""

    run: bool
    genset_kw: float
    course: "Course | None" = None
    """The plan that wants it."""
    foreseen: NetLoad | None = None
    lineup: Lineup | None = None
    """Which sets of a fleet."""
    coming: Lineup | None = None
    """Which others should start now, to take over or join in soon."""
    charge_kw: float = math.inf
    """The most that the battery should take, where a plan is keeping room in it."""


class Situation(NamedTuple):
    """All that a rule looks at."""

    soc: float
    floor: float
    """The SOC that holds the reserve."""
    load_kw: float
    renewable_kw: float
    on: bool
    notice_hours: float
    """The soonest that another decision could bring the genset on."""
    soc_top: float = 1.0
    """The SOC at which the battery takes no more."""
    quiet: bool = False
    started_quiet: bool = False
    """Whether the genset had to start within the quiet hours."""


def can_carry(battery: Battery, soc: float, floor: float, net_kw: float, hours: float) -> bool:
    """Whether the battery can supply this net load for a time and end at or above `floor`."""
    return net_kw <= 0 or (
        net_kw <= battery.rated_kw and soc_after(battery.model, soc, net_kw, hours) >= floor
    )


@dataclass(frozen=True)
class Rule:
    """Starts the genset when the battery can no longer carry the load, and stops it once that buys a real rest.

    With no `charge_kw` it follows the load. Otherwise it runs at that output until the battery is at `stop_soc` or
    full, or the renewables cover the load.
    """

    charge_kw: float | None = None
    start_soc: float = 0.0
    stop_soc: float = 1.0
    least_kw: float = 0.0
    """A smaller load is not followed, but served in bursts at the best output."""

    @classmethod
    def of(cls, genset: Genset, settings: ControllerSettings) -> "Rule":
        """Cycle charging if that is the method, and else load following."""
        charge_kw = genset.rated_kw if settings.method == "cycle-charging" else None
        if settings.stop_soc is not None:
            return cls(charge_kw or genset.best_kw, settings.start_soc or 0.0, settings.stop_soc)
        return cls(charge_kw, settings.start_soc or 0.0, least_kw=_least_thrifty_kw(genset))

    def decide(self, battery: Battery, genset: Genset, now: Situation) -> Intent:
        """What to ask of the genset."""
        net_kw = now.load_kw - now.renewable_kw
        if not battery.rated_kw:
            return Intent(True, net_kw)
        floor = now.floor if now.quiet or now.floor > self.start_soc else self.start_soc
        bursts = now.renewable_kw < now.load_kw < self.least_kw
        if not now.on:
            run = not can_carry(battery, now.soc, floor, net_kw, now.notice_hours)
            return Intent(run, net_kw if self.charge_kw is None else max(self.charge_kw, net_kw))
        full = now.soc >= min(battery.soc_max, now.soc_top, _TOP_SOC) - _NEARLY
        charging = (
            not full and net_kw > 0 and now.soc < self.stop_soc and (now.started_quiet or not now.quiet)
        )
        if self.charge_kw is not None and charging:
            return Intent(True, max(self.charge_kw, net_kw))
        if _may_rest(battery, genset, now, floor, full=full, bursts=bursts):
            return Intent(False, net_kw)
        # Room is left for the genset's minimum load, in case the battery cannot take over.
        has_room = now.soc < floor + _BURST_TOP * (battery.soc_max - floor)
        return Intent(True, genset.best_kw if bursts and has_room else net_kw)


def _may_rest(
    battery: Battery, genset: Genset, now: Situation, floor: float, *, full: bool, bursts: bool
) -> bool:
    """Whether the battery would last the down time, were the sun setting. Unless it is full, it must last longer."""
    hours, spare = max(now.notice_hours, genset.min_down_minutes / 60), 0.0
    if not full:
        hours = max(hours, _REST_HOURS)
        spare = min(
            now.load_kw * _SPARE_HOURS / battery.capacity_kwh,
            _MOST_SPARE * (battery.soc_max - battery.soc_min),
        )
        if bursts and not now.quiet:
            paid_kwh = genset.start_cost / _START_SHARE / genset.best_rate
            spare = max(spare, min(paid_kwh / battery.capacity_kwh, _MOST_BURST * (battery.soc_max - floor)))
        elif now.renewable_kw >= now.load_kw:
            spare *= _SPARE_IN_SUN
        if now.soc - spare < floor:
            return False
    elif now.load_kw < genset.min_kw:  # its minimum load comes before the reserve
        floor = battery.soc_min + _NEARLY
    sun_kw = now.renewable_kw * max(1 - hours / _SUNSET_HOURS / 2, 0.5)
    return can_carry(battery, now.soc - spare, floor, now.load_kw - sun_kw, hours)


def _least_thrifty_kw(genset: Genset) -> float:
    """The least output that is not wasteful, to a hundredth of the best one."""
    most_litres_a_kwh = _WASTEFUL * genset.best_rate / genset.fuel_price
    outputs_kw = (genset.best_kw * n / 100 for n in range(101))
    thrifty_kw = next(kw for kw in outputs_kw if litres_per_hour(genset.curve, kw) <= most_litres_a_kwh * kw)
    return max(thrifty_kw, genset.min_kw)
