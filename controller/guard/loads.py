"""The limits on each load, from the first priority down. Each returns the least share of it that must be off."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller import tuning
from controller.guard.decision import Decision
from controller.modes.site import GRID
from microgrid.units import Load


class Supply(NamedTuple):
    """The power that the loads can count on. The first priority may draw on the battery's emergency charge."""

    now_kw: float
    critical_kw: float
    firm_kw: float
    """For as long as need be. A load that fits it comes back with no time off."""
    lasting_kw: float
    """For `RESTORE_HOURS`."""
    lasting_critical_kw: float

    @classmethod
    def of(cls, now: Decision) -> "Supply":
        if now.mode is GRID:
            return cls(*[math.inf] * 5)
        setup, estimate, others_kw = now.setup, now.estimate, now.others_kw
        discharge_kw = estimate.discharge_limit_kw if now.bridging else now.above_min_kw
        now_kw = others_kw + discharge_kw
        critical_kw = others_kw + max(discharge_kw, now.discharge_kw(setup.soc_lowest))
        if now.state.restoring and now.bridging:  # nothing comes back before the genset that is on its way
            return cls(now_kw, critical_kw, 0.0, 0.0, 0.0)
        sure_kw = now.max_kw + now.firm.available_kw - estimate.loss_kw
        backed = estimate.genset_ok and not (now.max_kw or now.gensets.binding.starting or now.bridging)
        lasting_kw = (
            min(
                others_kw + now.discharge_kw(soc, tuning.RESTORE_HOURS), sure_kw + estimate.discharge_limit_kw
            )
            for soc in (setup.soc_min, setup.soc_lowest)
        )
        firm_kw = sure_kw + discharge_kw if backed else now.max_kw - estimate.loss_kw
        return cls(now_kw, critical_kw, firm_kw, *lasting_kw)


@dataclass(slots=True)
class LoadTurn:
    """One load as its turn comes, with what the loads above it have left."""

    index: int
    load: Load
    kw: float
    supply: Supply
    used_kw: float
    shed: list[float]
    """The share of each load that is to be off, by the limits so far."""
    may_return: bool
    """Whether this tick has room for one more load to come back."""
    makes_way_for: float = math.inf
    """The priority of a load above it that is about to be tried again."""


def left_kw(now: Decision, turn: LoadTurn) -> float:
    """What the supply leaves for this load."""
    is_critical = turn.index in now.setup.site.critical
    return (turn.supply.critical_kw if is_critical else turn.supply.now_kw) - turn.used_kw


def is_returning(now: Decision, turn: LoadTurn) -> bool:
    """Whether the limits so far would bring it back: from wholly off, or by any step of one that is tried."""
    before = now.state.shed[turn.index]
    return turn.shed[turn.index] < before and (before == 1 or _is_tried(now))


def _is_tried(now: Decision) -> bool:
    """Whether it is a black start with no relay, in which a load that is too large trips the bus again."""
    return now.state.restoring and not now.setup.site.fast_shedding


def rationed(now: Decision, turn: LoadTurn) -> float:
    """What the ration holds back is off."""
    return now.ration.shed[turn.index]


def carried(now: Decision, turn: LoadTurn) -> float:
    """What the units cannot carry above `soc_min` is off. The first priority may go down to `soc_emergency`."""
    return _share_over(turn, left_kw(now, turn))


def charge_in_hand(now: Decision, turn: LoadTurn) -> float:
    """A battery that alone forms the grid is not run flat, and is given no more load until it has charge in hand."""
    soc = now.estimate.soc.best
    if now.online or soc >= tuning.IN_HAND_SOC:
        return 0.0
    draws = turn.used_kw + turn.kw + now.setup.site.battery.standby_kw > now.others_kw
    return 1.0 if soc < tuning.FLAT_SOC and draws and not now.bridging else now.state.shed[turn.index]


def min_off_time(now: Decision, turn: LoadTurn) -> float:
    """A load stays off for its `min_off_minutes`."""
    rested = tuning.elapsed(now.state.off_s[turn.index], now.estimate.time_s, 60 * turn.load.min_off_minutes)
    return now.state.shed[turn.index] if is_returning(now, turn) and not rested else 0.0


def room_to_return(now: Decision, turn: LoadTurn) -> float:
    """A load returns at once to firm power. Otherwise it waits, and until it could stay on with some to spare."""
    state, supply, now_s = now.state, turn.supply, now.estimate.time_s
    lasting_kw = supply.lasting_critical_kw if turn.index in now.setup.site.critical else supply.lasting_kw
    if turn.load.shed == "partly" and not _is_tried(now):  # it need not wait, but takes only what will last
        share = _share_over(turn, max(supply.firm_kw, lasting_kw) - turn.used_kw)
        return 0.0 if now.bridging and not state.restoring else min(share, state.shed[turn.index])
    if not is_returning(now, turn):
        return 0.0
    kw = turn.kw * (1 - turn.shed[turn.index])
    suspected_kw, until_s = state.suspects.get(turn.index, (0.0, -math.inf))
    needed_kw = turn.used_kw + (max(kw, tuning.RESTORE_FACTOR * suspected_kw) if now_s < until_s else kw)
    rested = state.restoring or now_s - state.off_s[turn.index] >= tuning.RESTORE_OFF_S
    fits = needed_kw <= supply.firm_kw or (rested and tuning.RESTORE_FACTOR * needed_kw <= lasting_kw)
    return 0.0 if fits else state.shed[turn.index]


def one_at_a_time(now: Decision, turn: LoadTurn) -> float:
    """Loads return in turn."""
    return now.state.shed[turn.index] if is_returning(now, turn) and not turn.may_return else 0.0


def tried_alone(now: Decision, turn: LoadTurn) -> float:
    """Before a load that tripped the bus is tried again, the lesser ones go off until it has been metered."""
    state, priority = now.state, turn.load.priority
    if priority > turn.makes_way_for:
        return 1.0
    if turn.index not in state.suspects or not is_returning(now, turn):
        return 0.0
    is_untried = state.shed[turn.index] == 1 and state.off_s[turn.index] < state.suspects[turn.index][1]
    each = zip(now.setup.site.loads, state.shed, strict=True)
    is_crowded = any(load.priority > priority and share < load.share_off(1.0) for load, share in each)
    return 1.0 if is_untried and is_crowded else 0.0


def by_degrees(now: Decision, turn: LoadTurn) -> float:
    """In a black start with no fast shedding, a load that is shed by degrees returns in steps."""
    ramps = _is_tried(now) and turn.load.shed == "partly"
    return now.state.shed[turn.index] - tuning.BLACK_START_SHARE if ramps else 0.0


def switchgear_order(now: Decision, turn: LoadTurn) -> float:
    """A load is not wholly on while one above it is off, unless the ration and the switchgear allow that."""
    order = now.setup.shed_in_order
    if turn.shed[turn.index] or turn.index not in order:
        return 0.0
    return 1.0 if any(turn.shed[above] for above in order[order.index(turn.index) :]) else 0.0


def _share_over(turn: LoadTurn, spare_kw: float) -> float:
    """The share of the load that does not fit into this power."""
    return math.ceil(1e4 * (1 - spare_kw / turn.kw) - 1e-5) / 1e4 if turn.kw > max(spare_kw, 0) else 0.0
