"""The curtailment probe: finds what the weather offers behind a limit, by lifting it into room made in the battery."""

from controller import tuning
from controller.estimation.estimator import Estimate
from controller.guard.decision import Decision, GuardState, Setup
from microgrid.site import SOC_RESOLUTION


def firm_sun_kw(setup: Setup, state: GuardState, estimate: Estimate, genset_on: bool) -> float:
    """The sun that may stop a genset or bring back a load, under a limit. What that hides counts after a probe."""
    if not ((genset_on or any(state.shed)) and setup.site.battery.takes_setpoint):
        return estimate.available_kw
    ended_s = state.probe_s + _lift_s(setup)
    valid_s = max(tuning.PROBE_VALID_S, tuning.MISSED_TICK_FACTOR * setup.tick_s)
    is_fresh = tuning.elapsed(ended_s, estimate.time_s) and estimate.time_s - ended_s < valid_s
    share = 1.0 if is_fresh else _unseen_share(setup, estimate)
    return share * estimate.available_kw + (1 - share) * estimate.renewable_kw


def update_probe(now: Decision) -> float:
    """Begin a probe if one is due, and return the SOC to keep free for the next. 0 lifts the limit."""
    setup, state, estimate, battery = now.setup, now.state, now.estimate, now.setup.site.battery
    prove_kw = estimate.demand_kw - now.served_kw + min(now.min_kw, now.served_kw)
    if estimate.limited:  # else each cloud would fill the room, and it would be made again
        state.room_until_s = estimate.time_s + tuning.PROBE_INTERVAL_S
    needed = prove_kw > 0 and _unseen_share(setup, estimate) < 1
    if not (
        needed and estimate.battery_ok and tuning.elapsed(state.probe_s, estimate.time_s, _lift_s(setup))
    ):
        return 0.0
    # The battery nears `soc_max` ever more slowly, and must still be taking that power once the PV has ramped.
    hours = setup.approach_hours + _lift_s(setup) / 3600 - setup.hours
    probe_kwh = min(tuning.PROBE_FACTOR * prove_kw, estimate.charge_limit_kw) * hours
    room = min(probe_kwh / battery.capacity_kwh, tuning.MAX_PROBE_SHARE * (battery.soc_max - battery.soc_min))
    has_room = estimate.soc.high <= battery.soc_max - room + 2 * SOC_RESOLUTION
    may_stop = tuning.elapsed(now.gensets.binding.hold_s, setup.tick_s)
    matters = estimate.limited and (now.served_kw < estimate.demand_kw or may_stop)
    if matters and has_room and estimate.time_s >= state.probe_s + tuning.PROBE_INTERVAL_S:
        state.probe_s = estimate.time_s
        return 0.0
    return room


def _lift_s(setup: Setup) -> float:
    return max(tuning.PROBE_LIFT_S, setup.tick_s)


def _unseen_share(setup: Setup, estimate: Estimate) -> float:
    """No forecast knows of a trip, so PV that shows no sign of life is not left to carry the load."""
    is_safe = estimate.renewable_kw > 0 or estimate.demand_kw < estimate.discharge_limit_kw
    return setup.margins.unseen_sun_share if is_safe else 0.0
