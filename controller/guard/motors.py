"""The limits that motors' starts set: on the gensets, on each load, and on the gensets' steps."""

import math
from collections.abc import Iterator, Sequence

from controller import tuning
from controller.guard.commitment import Need
from controller.guard.decision import Decision, Range
from controller.guard.loads import LoadTurn
from microgrid.fleet import Commitment
from microgrid.motors import IslandBus, start_motors


def motor_waits(now: Decision) -> bool | None:
    """A genset runs for a motor that the battery cannot start, until that is up to speed."""
    site, state = now.setup.site, now.state
    if not site.motors:
        return None
    has_just_started = not tuning.elapsed(state.restored_s, now.estimate.time_s, tuning.RESTORE_APART_S)
    if has_just_started and now.gensets.binding.on and state.last_back and state.last_back[0] in site.motors:
        return True
    return any(not _holds(now, site.fleet.none, *motor) for motor in _waiting(now)) or None


def starts_motors(now: Decision, need: Need, commitment: Commitment) -> float:
    """They can start the motors that are waiting."""
    return sum(not _holds(now, commitment, *motor) for motor in _waiting(now)) if now.setup.site.motors else 0


def motor_start(now: Decision, turn: LoadTurn) -> float:
    """A motor returns only if the units that are seen on the bus can start it."""
    site, before = now.setup.site, now.state.shed
    if not site.motors or turn.shed[turn.index] >= before[turn.index]:
        return 0.0
    # In a long tick several loads return, and a later one adds to what an earlier motor starts beside.
    settled = site.shed_order[site.shed_order.index(turn.index) :]
    starting = [n for n in settled if n in site.motors and before[n] == 1 and not turn.shed[n]]
    running_kw = sum(
        kw * (1 - (turn.shed[n] if n in settled else before[n]))
        for n, kw in enumerate(now.estimate.loads_kw)
        if n not in starting
    )
    return before[turn.index] if starting and not _holds(now, now.on_bus, starting, running_kw) else 0.0


def gensets_step(now: Decision) -> Range | None:
    """Their output rises by no more than `max_step` at once."""
    if now.online is None or now.online.max_step is None:
        return None
    tick_s, believed = now.setup.tick_s, now.estimate.believed
    steps = min(tick_s / tuning.GENSET_STEP_S, max(tick_s // tuning.LONG_TICK_S, 1))
    giving_kw = (believed and believed.genset_kw) or 0.0
    return now.net_kw - giving_kw - steps * now.online.step_kw, math.inf


def _waiting(now: Decision) -> Iterator[tuple[Sequence[int], float]]:
    """Each motor that the available gensets could start and carry, with the load that would be on before it.

    While fuel is short, none is burnt to start a lesser one.
    """
    site, state, estimate = now.setup.site, now.state, now.estimate
    if 1 not in state.shed or not estimate.genset_ok:
        return
    rated_kw = site.fleet.rated_kw(estimate.gensets_ok) - estimate.loss_kw
    helped_kw = rated_kw + now.firm.available_kw + now.discharge_kw(now.setup.soc_min, tuning.RESTORE_HOURS)
    max_kw = max(rated_kw, helped_kw / tuning.RESTORE_FACTOR)
    running_kw = estimate.without(state.shed).demand_kw
    for index in reversed(site.shed_order):
        if state.shed[index] < 1 or now.ration.shed[index] == 1:
            continue
        load, kw = site.loads[index], estimate.loads_kw[index] * (1 - now.ration.shed[index])
        is_due = tuning.elapsed(state.off_s[index], estimate.time_s, 60 * load.min_off_minutes)
        is_due &= estimate.time_s >= state.suspects.get(index, (0.0, -math.inf))[1]
        can_start = index not in site.motors or _holds(now, estimate.gensets_ok, [index], running_kw)
        if is_due and can_start and running_kw + kw <= max_kw:
            if index in site.motors and (index in site.critical or not now.ration.saving):
                yield [index], running_kw
            running_kw += kw
        elif index in now.setup.shed_in_order:  # none under it can return
            return


def _holds(now: Decision, gensets: Commitment, motors: Sequence[int], running_kw: float) -> bool:
    """Whether the bus would hold through the start of these motors."""
    site, estimate, factor = now.setup.site, now.estimate, tuning.MOTOR_FACTOR
    battery_kw = estimate.discharge_limit_kw if estimate.battery_ok else None
    bus = IslandBus(gensets, battery_kw, factor * running_kw, min(estimate.renewable_kw, running_kw))
    sizes = [(site.loads[index], factor * estimate.loads_kw[index]) for index in motors]
    return not start_motors(site, bus, sizes).collapses
