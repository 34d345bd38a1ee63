"""The limits on which gensets run. Each returns by how much a commitment falls short, and the best are kept."""

import math
from typing import NamedTuple

from controller import tuning
from controller.guard.decision import Decision
from microgrid.battery import max_charge_kw
from microgrid.fleet import Commitment
from microgrid.step import clip


class Need(NamedTuple):
    """What the gensets are wanted for, with what the battery can do taken off."""

    carry_kw: float
    """They must give this, or load is lost."""
    at_once_kw: float
    """Load is being lost until this much is on the bus."""
    absorb_kw: float
    """The load and the battery can take no more than this."""
    firm_kw: float
    """They should be rated for this."""

    @classmethod
    def of(cls, now: Decision) -> "Need":
        setup, firm, request, site = now.setup, now.firm, now.request, now.setup.site
        if firm.blind:  # neither the battery nor the sun is counted on
            return cls(firm.demand_kw, 0.0, math.inf, firm.demand_kw / tuning.ADD_GENSET_SHARE)
        # A plan has its own reasons to lean on the battery. Otherwise that must last until another could start.
        hours = 0.0 if request.planned else setup.hours + site.genset.start_delay_seconds / 3600
        discharge_kw, net_kw = now.discharge_kw(setup.soc_min, hours), firm.net_kw
        if request.foreseen and not request.planned:  # nothing else starts one in time for a known future
            notice_hours = (setup.tick_s + max(one.notice_s for one in now.gensets.each)) / 3600
            net_kw = max(kw for kw, _, _ in request.foreseen.ahead(firm.time_s, net_kw, notice_hours))
        hidden_kw = tuning.HIDDEN_DEMAND_SHARE * firm.demand_kw if firm.saturated else 0.0
        over_kw = firm.loss_kw + site.resolution_kw + hidden_kw
        charge_kw = max_charge_kw(site.battery.model, firm.soc.high, setup.soc_max, setup.hours)
        return cls(
            carry_kw=net_kw + over_kw - discharge_kw,
            at_once_kw=firm.net_kw
            + over_kw
            - (discharge_kw if any(now.state.shed) else firm.discharge_limit_kw),
            absorb_kw=firm.demand_kw + min(charge_kw, firm.charge_limit_kw),
            firm_kw=now.reserve.firm_kw - firm.discharge_limit_kw,
        )


def carries_load(now: Decision, need: Need, commitment: Commitment) -> float:
    """They are rated for the load, and for more if a relay may be hiding some."""
    return max(need.carry_kw - now.setup.site.fleet.rated_kw(commitment), 0.0)


def arrives_in_time(now: Decision, need: Need, commitment: Commitment) -> float:
    """The least load is lost while they start. Those on the bus stay until then."""
    each = zip(now.gensets.each, commitment, strict=True)
    waits = [(one.wait_s, one.genset.rated_kw) for one, run in each if run or one.on]
    late_kw_s, short_kw = 0.0, need.at_once_kw
    for wait_s, rated_kw in sorted(waits):
        late_kw_s += wait_s * clip(short_kw, 0.0, rated_kw)
        short_kw -= rated_kw
    return round(late_kw_s, 6)


def down_times(now: Decision, need: Need, commitment: Commitment) -> float:
    """None is started within its down time."""
    each = zip(now.gensets.each, commitment, strict=True)
    return sum(run and not one.engaged and one.held for one, run in each)


def min_loads(now: Decision, need: Need, commitment: Commitment) -> float:
    """The load and the battery can take their minimum loads."""
    return max(now.setup.site.fleet.together(commitment).min_kw - need.absorb_kw, 0.0)


def firm_power(now: Decision, need: Need, commitment: Commitment) -> float:
    """They hold the spinning reserve, and the margin for a cloud."""
    site, survive_trip = now.setup.site, now.setup.survive_trip and not now.ration.saving
    return max(need.firm_kw - site.fleet.firm_kw(commitment, survive_trip) - site.resolution_kw, 0.0)
