"""The limits on whether any genset runs. Each returns True for must, False for must not, or None."""

from controller import tuning
from controller.guard.decision import Decision
from microgrid.battery import max_charge_kw, soc_after
from microgrid.site import SOC_RESOLUTION
from microgrid.step import can_carry


def grid_present(now: Decision) -> bool:
    """No genset runs beside the utility."""
    return False


def fuel_spent(now: Decision) -> bool | None:
    """The tank's reserve is never burnt."""
    return False if now.estimate.fuel_spent else None


def none_available(now: Decision) -> bool | None:
    """None is started, and none is stopped, since it might not come back."""
    return None if now.estimate.genset_ok else now.estimate.genset_running


def readings_lost(now: Decision) -> bool | None:
    """A genset runs while the battery's charge, or its load, can be neither read nor worked out."""
    return now.estimate.blind or None


def start_overdue(now: Decision) -> bool | None:
    """A genset that is late is still asked."""
    return now.gensets.binding.overdue or None


def starting(now: Decision) -> bool | None:
    """A start is not cut short."""
    return now.gensets.binding.starting or None


def reverse_power(now: Decision) -> bool | None:
    """No genset runs while renewables that cannot be limited give more than the loads and the battery take."""
    if not (now.unlimited_kw and now.estimate.battery_ok):
        return None
    spare_kw = now.unlimited_kw - now.firm.demand_kw - _room_kw(now, now.setup.hours)
    # With no genset on the bus they may be curtailing themselves to just what is taken.
    slack_kw = tuning.NEGLIGIBLE_SHARE * now.setup.site.battery.rated_kw
    return False if spare_kw > (slack_kw if now.gensets.binding.on else -slack_kw) else None


def must_run(now: Decision) -> bool | None:
    """A genset with `must_run` runs, once its down time is over."""
    site = now.setup.site
    if site.genset.must_run and not _in_down_time(now):
        return any(site.fleet.must_run(now.estimate.gensets_ok)) or None
    return None


def min_up_time(now: Decision) -> bool | None:
    """A genset runs for its up time."""
    binding = now.gensets.binding
    return (binding.on and binding.held) or None


def battery_unavailable(now: Decision) -> bool | None:
    """With no battery, a genset forms the grid."""
    return None if now.estimate.battery_ok else True


def battery_power(now: Decision) -> bool | None:
    """A genset runs when the net load is at the battery's power limit, less the margin for a start."""
    firm, setup, foreseen = now.firm, now.setup, now.request.foreseen
    net_kw, limit_kw, share = firm.net_kw, firm.discharge_limit_kw, setup.margins.rating_share
    # Once a fault has put even an exact forecast out, something is kept in hand again.
    miss_kw = foreseen.miss_kw(firm.time_s, net_kw) if foreseen else 0.0
    if setup.site.genset.start_delay_seconds and miss_kw > (1 - tuning.POWER_HEADROOM_SHARE) * limit_kw:
        share = tuning.POWER_HEADROOM_SHARE
    at_limit = net_kw > 0 and net_kw + _deadband_kw(now) >= limit_kw * share - setup.site.resolution_kw
    return at_limit or (firm.saturated and not firm.genset_running) or None


def cloud(now: Decision) -> bool | None:
    """A genset runs when the battery could not cover the loss of `pv_drop` of the PV."""
    firm = now.firm
    used_kw = firm.available_kw if firm.available_kw < firm.demand_kw else firm.demand_kw
    clouded_kw = now.setup.margins.clouded_kw(firm.net_kw, used_kw)
    return (clouded_kw > 0 and clouded_kw + _deadband_kw(now) > firm.discharge_limit_kw) or None


def battery_energy(now: Decision) -> bool | None:
    """A genset runs when the battery would reach `soc_min` before one could be on the bus again."""
    binding, firm = now.gensets.binding, now.firm
    hours = _off_hours(now) + (0.0 if binding.on else binding.part_s / 3600)
    floor = now.setup.site.battery.soc_min + SOC_RESOLUTION
    return None if _lasts(now, firm.net_kw + firm.loss_kw, floor, hours, firm.soc.rate_factor) else True


def min_down_time(now: Decision) -> bool | None:
    """A genset stays off for its down time."""
    return False if _in_down_time(now) else None


def min_load_to_start(now: Decision) -> bool | None:
    """A genset starts only if its minimum load can be taken for its whole up time."""
    hours = max(now.setup.hours, now.setup.site.genset.min_up_minutes / 60)
    return None if now.gensets.binding.on or _can_load(now, hours) else False


def min_load_to_run(now: Decision) -> bool | None:
    """A genset goes on only while its minimum load can be taken."""
    return False if now.gensets.binding.on and not _can_load(now, now.setup.hours) else None


def spinning_reserve(now: Decision) -> bool | None:
    """A genset runs when the battery cannot hold the spinning reserve, and does not stop at the very edge of it."""
    spare_kw = now.firm.discharge_limit_kw * (tuning.POWER_HEADROOM_SHARE if _runs_forced(now) else 1.0)
    if now.reserve.spinning_kw > 0:
        spare_kw = min(spare_kw, now.firm.discharge_limit_kw - _deadband_kw(now))
    return now.reserve.spinning_kw > spare_kw + now.setup.site.resolution_kw or None


def energy_reserve(now: Decision) -> bool | None:
    """A genset runs when the reserve would not last until one could be on the bus again."""
    hours = max(_off_hours(now), tuning.FORCED_OFF_HOURS if _runs_forced(now) else 0.0)
    return None if _lasts(now, now.firm.net_kw, now.reserve.floor, hours, 1.0, may_yield=True) else True


def _in_down_time(now: Decision) -> bool:
    """Whether every genset is off, and within its down time."""
    binding = now.gensets.binding
    return not binding.engaged and binding.held


def _deadband_kw(now: Decision) -> float:
    """What is added to a need for power while a genset runs, so that a load at the edge does not stop and start it."""
    return now.setup.margins.deadband_share * now.firm.demand_kw if now.gensets.binding.on else 0.0


def _runs_forced(now: Decision) -> bool:
    return now.state.forced and now.gensets.binding.on


def _off_hours(now: Decision) -> float:
    """For how long the battery is alone, if no genset is to run in this tick."""
    binding = now.gensets.binding
    hours = now.setup.hours + binding.lead_s / 3600
    return max(hours, now.setup.site.genset.min_down_minutes / 60) if binding.on else hours


def _lasts(
    now: Decision, net_kw: float, floor: float, hours: float, rate_factor: float, *, may_yield: bool = False
) -> bool:
    """Whether the battery alone stays above `floor`, on what is foreseen or else on this load.

    A floor that `may_yield` gives way where a plan means to go lower.
    """
    battery, request, soc = now.setup.site.battery, now.request, now.firm.soc.low
    model, rated_kw = battery.model, battery.rated_kw
    if request.foreseen is None:
        return can_carry(battery, soc, floor, net_kw, hours * rate_factor)
    for kw, interval_hours, end_s in request.foreseen.ahead(now.firm.time_s, net_kw, hours):
        soc = soc_after(
            model, soc, kw if kw > -model.charge_kw else -model.charge_kw, interval_hours * rate_factor
        )
        if may_yield and request.intended_soc:
            floor = min(floor, request.intended_soc(end_s) - tuning.PLAN_SLACK_SOC)
        if kw > 0 and (soc < floor or kw > rated_kw):
            return False
        soc = min(soc, battery.soc_max)
    return True


def _can_load(now: Decision, hours: float) -> bool:
    """Whether the load and the battery can take the minimum load.

    A plan that wants a run has seen to that, but it counts on limiting every renewable.
    """
    site, unlimited_kw = now.setup.site, now.unlimited_kw
    excess_kw = site.genset.min_kw + unlimited_kw - now.firm.demand_kw
    if excess_kw <= 0 or (now.wanted and now.request.intended_soc and not unlimited_kw):
        return True
    room_kw = min(_room_kw(now, hours), site.battery.charger_kw)
    return excess_kw + tuning.ROUNDING_FACTOR * site.resolution_kw <= room_kw


def _room_kw(now: Decision, hours: float) -> float:
    """The most that the battery can take for this long."""
    firm, model = now.firm, now.setup.site.battery.model
    return min(
        max_charge_kw(model, firm.soc.high, firm.soc_top - SOC_RESOLUTION, hours), firm.charge_limit_kw
    )
