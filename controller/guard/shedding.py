"""Switches the loads: sheds at once from the last priority up, and restores in turn from the first down."""

import math
from collections.abc import Mapping, Sequence

from controller import tuning
from controller.guard.decision import Decision, GuardState, Setup
from controller.guard.limits import Limit
from controller.guard.loads import LoadTurn, Supply, is_returning, left_kw
from controller.guard.narrowing import narrow_load
from controller.reasons import Reason
from microgrid.signals import Event


def fit_loads(limits: Sequence[Limit], now: Decision, supply: Supply) -> dict[int, Reason]:
    """Set `state.shed` by the limits, and return why each load that is off is so."""
    site, state, now_s = now.setup.site, now.state, now.estimate.time_s
    shed, used_kw, why = [0.0] * len(site.loads), 0.0, {}
    returns = (
        _returns_a_tick(now.setup) if tuning.elapsed(state.restored_s, now_s, tuning.RESTORE_APART_S) else 0
    )
    tried = math.inf
    for index in reversed(site.shed_order):
        kw = _size_kw(now, index)
        turn = LoadTurn(index, site.loads[index], kw, supply, used_kw, shed, returns > 0, tried)
        if binding := narrow_load(limits, now, turn):
            why[index] = now.ration.reason if binding.reason is Reason.RATIONED else binding.reason
            if binding.reason is Reason.MAKES_WAY:  # that takes a turn, so that their switches open first
                tried, returns, state.restored_s = min(tried, turn.load.priority), 0, now_s
                state.last_back = None
        if is_returning(now, turn):
            returns -= 1
            state.restored_s, state.last_back = now_s, (index, left_kw(now, turn) / (1 - shed[index]))
        used_kw += turn.kw * (1 - shed[index])
    under_way = Reason.WAITS_ITS_TURN in why.values() or supply.firm_kw <= 0 or tuple(shed) != state.shed
    state.restoring = state.restoring and under_way and any(shed)
    _switch(state, now_s, shed)
    return why


def trip_loads(setup: Setup, state: GuardState, now_s: float) -> dict[int, Reason]:
    """Put the loads off on a dead bus, so that they can come back in order. Returns why, as above.

    Where it can do no harm the first is left on: it is then back with the bus, and shows if that is by the grid.
    """
    site = setup.site
    is_recent = now_s - state.restored_s <= tuning.LONG_TICK_S * (_returns_a_tick(setup) + 1)
    if state.last_back and is_recent and not site.fast_shedding:  # a relay would have kept the bus live
        index, suspected_kw = state.last_back
        state.back_offs_s[index] = _back_off_s(setup, state, index, now_s)
        state.suspects[index] = suspected_kw, now_s + state.back_offs_s[index]
    state.last_back, state.restoring, state.tripped_s = None, True, now_s
    shed, first = [load.share_off(1.0) for load in site.loads], site.shed_order[-1]
    if site.fast_shedding and first not in site.motors:
        shed[first] = state.shed[first]
        if shed[first] < 1 and _returns_a_tick(setup) == 1:  # it has the turn in which the bus comes back
            state.restored_s = now_s + setup.tick_s
    _switch(state, now_s, shed)
    return dict.fromkeys(range(len(state.shed)), Reason.TRIPPED)


def report_loads(setup: Setup, state: GuardState, now_s: float, why: Mapping[int, Reason]) -> list[Event]:
    """An event for each load that has gone off or come back since the last call."""
    events = []
    for index, (share, before) in enumerate(zip(state.shed, state.reported, strict=True)):
        name = setup.site.loads[index].name
        if share and not before:
            events.append(
                Event(now_s, "load", f"{name} {'off' if share == 1 else 'partly off'}: {why[index].value}")
            )
        elif before and not share:
            events.append(Event(now_s, "load", f"{name} on: {_why_on(setup, index)}"))
    state.reported = state.shed
    return events


def _size_kw(now: Decision, index: int) -> float:
    """What a load is taken to draw. A surge that was last read before a trip does not keep a critical one off."""
    state, site, now_s, kw = now.state, now.setup.site, now.estimate.time_s, now.estimate.loads_kw[index]
    if state.tripped_s is None or index not in site.critical or site.loads[index].shed != "whole":
        return kw
    is_off_since = state.off_s[index] <= state.tripped_s <= now_s - tuning.CRITICAL_RETRY_S
    is_last_back = state.last_back is not None and state.last_back[0] == index
    is_unread = state.shed[index] == 1 or (is_last_back and now_s - state.restored_s < tuning.SHED_LAG_S)
    usual_kw = now.setup.typical_kw[index] if now.setup.typical_kw else site.loads[index].constant_kw
    return min(kw, usual_kw) if is_off_since and is_unread and usual_kw else kw


def _back_off_s(setup: Setup, state: GuardState, index: int, now_s: float) -> float:
    """How long a load that has tripped the bus waits. Each try of a lesser one puts the critical ones at risk."""
    if index not in setup.site.critical:
        return tuning.SUSPECT_S
    is_again = index in state.back_offs_s and now_s < state.suspects[index][1] + tuning.SUSPECT_S
    return min(2 * state.back_offs_s[index], tuning.SUSPECT_S) if is_again else tuning.CRITICAL_RETRY_S


def _why_on(setup: Setup, index: int) -> str:
    is_stuck = setup.site.loads[index].shed == "never"
    return "its switch does not obey" if is_stuck else "there is enough for it again"


def _returns_a_tick(setup: Setup) -> int:
    return max(int(setup.tick_s // tuning.LONG_TICK_S), 1)


def _switch(state: GuardState, now_s: float, shed: Sequence[float]) -> None:
    for index, share in enumerate(shed):
        if share == 1 > state.shed[index]:
            state.off_s[index] = now_s
    state.shed = tuple(shed)
