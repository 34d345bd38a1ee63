"""Whether the genset runs: the guard's say on what a plan or a rule wants."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.estimation.estimator import Estimate
from controller.guard.timers import FleetTimers, GensetTimers
from controller.planning.rules.rule import Intent
from controller.reserve import POWER_HEADROOM
from microgrid.battery import max_charge_kw, soc_after
from microgrid.site import SOC_RESOLUTION, Site

# A genset that the guard started is not stopped for a shorter rest than this.
_WORTHWHILE_HOURS = 0.25
# A plan that gives up some of the reserve may be missed by this much SOC.
PLAN_SLACK = 0.005


class Reserve(NamedTuple):
    """What is to be kept in hand in this tick."""

    floor: float
    """The SOC that holds the reserve of energy."""
    spinning_kw: float = 0.0
    """The net load with the spinning reserve; 0 if none is asked for."""
    firm_kw: float = 0.0
    """What a fleet and the battery should be rated for."""


class Commitment:
    """Its order of care: the load, the SOC limits, the genset's timers and minimum load, and last the reserve.

    `pv_drop` is None where the future is known, and nothing need be kept in hand against it.
    """

    def __init__(self, site: Site, timers: FleetTimers, tick_s: float, pv_drop: float | None) -> None:
        self._site, self._battery, self._genset, self._fleet_timers = site, site.battery, site.genset, timers
        self._hours, self._soc_min = tick_s / 3600, site.battery.soc_min + SOC_RESOLUTION
        wary = pv_drop is not None and site.genset.start_delay_seconds > 0
        self._pv_drop, self._headroom = (pv_drop or 0.0, POWER_HEADROOM) if wary else (0.0, 1.0)
        self._forced = False

    @property
    def _timers(self) -> GensetTimers:
        return self._fleet_timers.lead

    def decide(self, estimate: Estimate, intent: Intent, reserve: Reserve, reasons: list[str]) -> bool:
        """Whether any genset is to run. Each departure from `intent` adds a reason."""
        timers, now_s = self._timers, estimate.time_s
        if estimate.fuel_spent:
            reasons.append("genset stopped: the tank is down to its reserve")
            return False
        if not estimate.genset_ok:
            reasons.append("genset unavailable")
            return estimate.genset_running  # never stop an engine that we might not get back
        if timers.starting:
            if timers.overdue(now_s):
                reasons.append("genset has not started")
            return True
        held, wanted = timers.held(now_s), intent.run
        if (
            self._genset.must_run
            and (timers.on or not held)
            and any(self._site.fleet.must_run(estimate.gensets_ok))
        ):
            return True
        if timers.on and held:
            if not wanted:
                reasons.append("genset kept on: minimum up time")
            return True
        planned = wanted and intent.course is not None and intent.course.trusted
        if wanted and not held and (planned or self._can_load(estimate)):
            self._forced = False
            return True
        run = self._needed(estimate, intent, reserve, held, reasons)
        if wanted and not run:
            why = "minimum down time" if held else "nothing could take its minimum load"
            reasons.append(f"genset {'stopped' if timers.on else 'kept off'}: {why}")
        self._forced = run and not wanted and (self._forced or not timers.on)
        return run

    def _needed(
        self, estimate: Estimate, intent: Intent, reserve: Reserve, held: bool, reasons: list[str]
    ) -> bool:
        timers = self._timers
        hours = self._hours + timers.lead_s / 3600
        if timers.on:
            hours = max(hours, self._genset.min_down_minutes / 60)
        if danger := self._danger(estimate, intent, hours + timers.part_s / 3600 * (not timers.on)):
            if held or not intent.run:
                reasons.append(f"genset needed: {danger}")
            return True
        if held or intent.run:
            return False
        hours = max(hours, _WORTHWHILE_HOURS) if self._forced and timers.on else hours
        # Once it has been started for the spinning reserve, it is not stopped at the very edge of it.
        spare_kw = estimate.discharge_limit_kw * (POWER_HEADROOM if self._forced and timers.on else 1.0)
        if reserve.spinning_kw > spare_kw + self._site.resolution_kw and self._can_load(estimate):
            reasons.append("genset needed: the spinning reserve is short")
            return True
        if not self._lasts(estimate, intent, reserve.floor, hours, is_reserve=True) and self._can_load(
            estimate
        ):
            reasons.append("genset needed: the reserve is running out")
            return True
        return False

    def _danger(self, estimate: Estimate, intent: Intent, hours: float) -> str | None:
        """Why the load would be at risk with the genset off for this long, if it would."""
        net_kw, limit_kw = estimate.net_kw, estimate.discharge_limit_kw
        if not estimate.battery_ok:
            return "the battery is unavailable"
        # Once a fault has put even a perfect forecast out, something is kept in hand again.
        miss_kw = intent.foreseen.miss_kw(estimate.time_s, net_kw) if intent.foreseen else 0.0
        surprised = self._genset.start_delay_seconds and miss_kw > (1 - POWER_HEADROOM) * limit_kw
        if (estimate.saturated and not estimate.genset_running) or (
            net_kw > 0
            and net_kw
            >= limit_kw * (POWER_HEADROOM if surprised else self._headroom) - self._site.resolution_kw
        ):
            return "the load is at the battery's power limit"
        if net_kw + self._pv_drop * min(estimate.available_kw, estimate.demand_kw) > limit_kw:
            return "a cloud could take the load past the battery's power limit"
        if not self._lasts(estimate, intent, self._soc_min, hours, is_reserve=False):
            return "the battery is running out"
        return None

    def _lasts(
        self, estimate: Estimate, intent: Intent, floor: float, hours: float, *, is_reserve: bool
    ) -> bool:
        """Whether the battery alone stays above `floor`, on what is foreseen or else on the present load."""
        battery, course, soc = self._battery, intent.course, estimate.soc.low
        net_kw, pace = estimate.net_kw, 1.0
        if not is_reserve:
            net_kw, pace = net_kw + estimate.loss_kw, estimate.soc.pace
        spells: Iterable[tuple[float, float, float]] = ((net_kw, hours, 0.0),)
        if intent.foreseen:
            spells = intent.foreseen.ahead(estimate.time_s, net_kw, hours)
        for kw, spell_hours, end_s in spells:
            soc = soc_after(battery.model, soc, max(kw, -battery.rated_kw), spell_hours * pace)
            if is_reserve and course and course.trusted:
                floor = min(floor, course.intended_soc(end_s) - PLAN_SLACK)
            if kw > 0 and (soc < floor or kw > battery.rated_kw):
                return False
            soc = min(soc, battery.soc_max)
        return True

    def _can_load(self, estimate: Estimate) -> bool:
        """Whether the load and the battery can take its minimum load: for a tick, or from a start for its up time."""
        excess_kw = self._genset.min_kw - estimate.demand_kw
        if excess_kw <= 0:
            return True
        hours = self._hours if self._timers.on else max(self._hours, self._genset.min_up_minutes / 60)
        room_kw = max_charge_kw(
            self._battery.model, estimate.soc.high, estimate.soc_top - SOC_RESOLUTION, hours
        )
        if not self._battery.takes_setpoint:
            room_kw = min(room_kw, self._battery.charger_kw)
        return excess_kw + 3 * self._site.resolution_kw <= min(room_kw, estimate.charge_limit_kw)
