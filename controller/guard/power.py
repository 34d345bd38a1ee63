"""The limits on the battery's power, each a range or None, and on the renewables', each a ceiling."""

import math

from controller import tuning
from controller.guard.decision import Decision, Range, Setup
from microgrid.battery import max_charge_kw, power_to_reach_kw, soc_after
from microgrid.site import SOC_RESOLUTION
from microgrid.step import clip


def battery_limits(now: Decision) -> Range:
    """The battery stays within its rating, and the limits that it reports."""
    return -now.estimate.charge_limit_kw, now.estimate.discharge_limit_kw


def battery_unseen(now: Decision) -> Range | None:
    """One that cannot be seen is not drawn on while a genset can carry the load."""
    return (-math.inf, 0.0) if now.estimate.blind and now.online else None


def soc_max(now: Decision) -> Range:
    """It is not charged past `soc_max`."""
    setup, soc, site = now.setup, now.estimate.soc, now.setup.site
    if setup.soc_max + 1e-9 < soc.high <= site.battery.soc_max + SOC_RESOLUTION:
        return site.resolution_kw, math.inf  # rounding has let it creep up
    model, excess_kw = site.battery.model, now.min_kw + now.unlimited_kw - now.served_kw
    hours = _approach_hours(setup, setup.soc_max - soc.high) * soc.rate_factor
    charge_kw = max_charge_kw(model, soc.high, setup.soc_max, hours)
    if excess_kw > charge_kw and now.online and not now.online.must_run:
        # The room need only last until the gensets may stop, so their minimum load is not eased off sooner.
        hours = clip(now.gensets.binding.hold_s / 3600, setup.hours, setup.approach_hours) * soc.rate_factor
        charge_kw = min(excess_kw, max_charge_kw(model, soc.high, setup.soc_max, hours))
    return -charge_kw, math.inf


def soc_min(now: Decision) -> Range | None:
    """It goes under `soc_min` only while a genset is starting, or for the first priority to `soc_emergency`."""
    if now.bridging:
        return None
    high_kw, needed_kw = now.above_min_kw, now.served_kw - now.others_kw
    if needed_kw > high_kw:
        high_kw = min(needed_kw, now.discharge_kw(now.setup.soc_lowest))
    return -math.inf, high_kw


def charger(now: Decision) -> Range | None:
    """Beside a genset with a minimum load, one with no setpoint takes no more than its `charge_kw`."""
    battery = now.setup.site.battery
    return (-battery.charger_kw, math.inf) if now.min_kw and not battery.takes_setpoint else None


def takes_min_load(now: Decision) -> Range:
    """It takes what the loads leave of the gensets' minimum load, and of renewables that cannot be limited."""
    return -math.inf, now.served_kw - now.unlimited_kw - now.min_kw


def planned_room(now: Decision) -> Range | None:
    """It charges no faster than a plan that keeps room in it."""
    return (-now.request.charge_kw, math.inf) if now.setup.site.battery.takes_setpoint else None


def min_load_room(now: Decision) -> Range | None:
    """Under a light load, it keeps room for the minimum load over the rest of the up time."""
    setup, binding, excess_kw = (
        now.setup,
        now.gensets.binding,
        now.min_kw - min(now.state.light_kw, now.served_kw),
    )
    if now.online is None or excess_kw <= 0:
        return None
    hold_s = binding.hold_s if binding.on else now.online.min_up_minutes * 60
    factor = setup.margins.planned_room_factor if now.request.planned else tuning.MIN_LOAD_ROOM_FACTOR
    room_kwh = factor * excess_kw * max(hold_s / 3600 - setup.hours, 0)
    return _keeping(now, room_kwh / setup.site.battery.capacity_kwh + SOC_RESOLUTION)


def probe_room(now: Decision) -> Range | None:
    """It keeps room for a curtailment probe, while more sun could stop a genset or bring back a load."""
    if not now.probe_soc:
        return None
    until_next_s = now.state.probe_s + tuning.PROBE_INTERVAL_S - now.estimate.time_s
    return _keeping(now, now.probe_soc, make_hours=until_next_s / 2 / 3600)


def _keeping(now: Decision, room_soc: float, make_hours: float = 0.0) -> Range | None:
    """The powers that leave this much room, or that make it no faster than `make_hours` and `soc_min` allow."""
    setup, soc, battery = now.setup, now.estimate.soc, now.setup.site.battery
    if not battery.takes_setpoint:
        return None
    target = setup.soc_max - room_soc
    hours = _approach_hours(setup, target - soc.high) * soc.rate_factor
    hours = max(hours, make_hours) if soc.high > target else hours
    to_room_kw = power_to_reach_kw(battery.model, soc.high, target, hours, False)
    return min(to_room_kw, now.above_min_kw), math.inf


def _approach_hours(setup: Setup, gap_soc: float) -> float:
    """The time in which to close a gap. It is longer for the last steps of the reading, which dithers between them."""
    if 0 < abs(gap_soc) < tuning.EASED_SOC:
        return setup.approach_hours * tuning.EASED_SOC / abs(gap_soc)
    return setup.approach_hours


def no_battery(now: Decision) -> float:
    """With no battery, they leave the gensets their minimum load."""
    return math.inf if now.setup.site.has_battery else now.served_kw - now.min_kw


def surplus(now: Decision) -> float:
    """They give no more than the loads and the battery can take beside that minimum."""
    return now.served_kw - now.low_kw - now.min_kw


def gensets_min(now: Decision) -> Range | None:
    """The gensets never run under their minimum load, or in reverse."""
    return (-math.inf, now.net_kw - now.min_kw) if now.online else None


def gensets_max(now: Decision) -> Range | None:
    """They are not asked for more than their rating, or than the fuel left allows."""
    return (now.net_kw - now.max_kw, math.inf) if now.online else None


def reserve(now: Decision) -> Range | None:
    """Beside a genset the battery keeps its reserve, or refills it. A plan on the true battery may give some up."""
    setup, soc, floor, battery = now.setup, now.estimate.soc.low, now.reserve.floor, now.setup.site.battery
    if now.online is None:
        return None
    if now.request.intended_soc:
        intended = now.request.intended_soc(now.estimate.time_s + 3600 * setup.approach_hours)
        floor = min(floor, max(intended - tuning.PLAN_SLACK_SOC, min(intended, setup.soc_min)))
    hours = _approach_hours(setup, max(soc - floor, 0.0))
    asked_kw = clip(now.asked_kw, -battery.model.charge_kw, battery.rated_kw)
    if soc_after(battery.model, soc, asked_kw, hours) >= floor:
        return None
    hours = hours if soc >= floor else max(setup.hours, tuning.RESTORE_HOURS)
    holding_kw = power_to_reach_kw(battery.model, soc, floor, hours, True)
    # The trickle that feeds a standby draw must not be rounded away.
    return -math.inf, holding_kw - setup.site.resolution_kw if battery.standby_kw else holding_kw
