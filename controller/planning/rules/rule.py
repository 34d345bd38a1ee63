"""The dispatch rules. They look only at the present, so they can decide in every tick."""

from dataclasses import dataclass
from typing import NamedTuple

from controller import tuning
from controller.settings import ControllerSettings
from microgrid.fuel import litres_per_hour
from microgrid.step import can_carry
from microgrid.units import Battery, Genset


class Wish(NamedTuple):
    """What a rule wants of the gensets together."""

    run: bool
    genset_kw: float


@dataclass(slots=True)
class Situation:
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


@dataclass(frozen=True)
class Rule:
    """Starts the genset when the battery can no longer carry the load, and stops it once that buys real time off.

    With no `charge_kw` it follows the load. Otherwise it runs at that output until the battery is at `stop_soc` or
    full, or the renewables cover the load.
    """

    charge_kw: float | None = None
    start_soc: float = 0.0
    stop_soc: float = 1.0
    min_followed_kw: float = 0.0
    """A smaller load is not followed, but served in bursts at the best output."""

    @classmethod
    def of(cls, genset: Genset, settings: ControllerSettings) -> "Rule":
        """Cycle charging if that is the method, and else load following."""
        charge_kw = genset.rated_kw if settings.method == "cycle-charging" else None
        if settings.stop_soc is not None:
            return cls(charge_kw or genset.best_kw, settings.start_soc or 0.0, settings.stop_soc)
        return cls(charge_kw, settings.start_soc or 0.0, min_followed_kw=_min_economic_kw(genset))

    def decide(self, battery: Battery, genset: Genset, now: Situation) -> Wish:
        """What to ask of the genset."""
        net_kw = now.load_kw - now.renewable_kw
        if not battery.rated_kw:
            return Wish(True, net_kw)
        floor = now.floor if now.quiet or now.floor > self.start_soc else self.start_soc
        bursts = now.renewable_kw < now.load_kw < self.min_followed_kw
        if not now.on:
            run = not can_carry(battery, now.soc, floor, net_kw, now.notice_hours)
            return Wish(run, net_kw if self.charge_kw is None else max(self.charge_kw, net_kw))
        full = now.soc >= min(battery.soc_max, now.soc_top, tuning.MAX_CHARGE_SOC) - tuning.NEARLY_SOC
        charging = (
            not full and net_kw > 0 and now.soc < self.stop_soc and (now.started_quiet or not now.quiet)
        )
        if self.charge_kw is not None and charging:
            return Wish(True, max(self.charge_kw, net_kw))
        if _may_stop(battery, genset, now, floor, full=full, bursts=bursts):
            return Wish(False, net_kw)
        # Room is left for the genset's minimum load, in case the battery cannot take over.
        has_room = now.soc < floor + tuning.BURST_TOP_SHARE * (battery.soc_max - floor)
        return Wish(True, genset.best_kw if bursts and has_room else net_kw)


def _may_stop(
    battery: Battery, genset: Genset, now: Situation, floor: float, *, full: bool, bursts: bool
) -> bool:
    """Whether the battery would last the down time, were the sun setting. Unless it is full, it must last longer."""
    hours, spare = max(now.notice_hours, genset.min_down_minutes / 60), 0.0
    if not full:
        hours = max(hours, tuning.MIN_OFF_WINDOW_HOURS)
        spare = min(
            now.load_kw * tuning.STOP_MARGIN_HOURS / battery.capacity_kwh,
            tuning.MAX_STOP_MARGIN_SHARE * (battery.soc_max - battery.soc_min),
        )
        if bursts and not now.quiet:
            paid_kwh = genset.start_cost / tuning.BURST_START_SHARE / genset.best_rate
            spare = max(
                spare,
                min(paid_kwh / battery.capacity_kwh, tuning.MAX_BURST_SHARE * (battery.soc_max - floor)),
            )
        elif now.renewable_kw >= now.load_kw:
            spare *= tuning.SUNNY_STOP_MARGIN_SHARE
        if now.soc - spare < floor:
            return False
    elif now.load_kw < genset.min_kw:  # its minimum load comes before the reserve
        floor = battery.soc_min + tuning.NEARLY_SOC
    sun_kw = now.renewable_kw * max(1 - hours / tuning.SUNSET_HOURS / 2, 0.5)
    return can_carry(battery, now.soc - spare, floor, now.load_kw - sun_kw, hours)


def _min_economic_kw(genset: Genset) -> float:
    """The least output that is not wasteful, to a hundredth of the best one."""
    max_litres_a_kwh = tuning.WASTEFUL_FACTOR * genset.best_rate / genset.fuel_price
    outputs_kw = (genset.best_kw * n / 100 for n in range(101))
    economic_kw = next(kw for kw in outputs_kw if litres_per_hour(genset.curve, kw) <= max_litres_a_kwh * kw)
    return max(economic_kw, genset.min_kw)
