"""What the guard holds from tick to tick, so that a flicker of a reading or of the request moves no unit."""

import math

from controller import tuning
from controller.guard.decision import Decision, Output
from microgrid.step import clip


def update_light_load(now: Decision) -> None:
    """Follow the load down at once, and up only past the deadband: room for a whole up time magnifies its noise."""
    state, served_kw = now.state, now.served_kw
    if now.online is None:
        state.light_kw = math.inf
    else:
        state.light_kw = clip(state.light_kw, (1 - tuning.DEADBAND_SHARE) * served_kw, served_kw)


def update_output(now: Decision, asked_kw: float) -> float:
    """Take the output that is asked of the gensets on the bus, and return that to follow.

    A request that is torn between two outputs gets the lower: for a while after each drop, no leap is followed.
    """
    state, estimate = now.state, now.estimate
    charge_kw = asked_kw - estimate.demand_kw + estimate.available_kw
    if not now.request.is_ours or (asked_kw, charge_kw) == state.asked == state.followed:
        return asked_kw
    asked, band_kw = Output(asked_kw, charge_kw), tuning.LEAP_SHARE * estimate.demand_kw
    if _is_leap(asked, state.asked, band_kw):
        state.dropped_s = estimate.time_s
    state.asked = asked
    is_torn = 0 <= estimate.time_s - state.dropped_s < tuning.OUTPUT_HOLD_S - tuning.TIME_TOLERANCE_S
    if not (is_torn and _is_leap(state.followed, asked, band_kw)):
        state.followed = asked
    return state.followed.kw


def _is_leap(low: Output, high: Output, band_kw: float) -> bool:
    """A steady output, or one that follows the load, changes only one of the two powers."""
    return high.kw - low.kw > band_kw and high.charge_kw - low.charge_kw > band_kw
