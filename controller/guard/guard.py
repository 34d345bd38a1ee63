"""The guard: turns what a plan wants into a command that is safe now, and says where the two differ."""

import math
from collections.abc import Sequence
from operator import or_

from controller.estimation.estimator import Estimate
from controller.guard.commitment import PLAN_SLACK, Commitment, Reserve
from controller.guard.lineup import LineupGuard, Need
from controller.guard.probe import SunTest
from controller.guard.rounding import renewable_limits_kw, safe_min_kw, setpoints_kw, soc_margin, toward_zero
from controller.guard.shedding import GRID, NO_POWER, RESTORE_HOURS, Shedder, Supply
from controller.guard.timers import FleetTimers
from controller.planning.rules.load_dependent import START_ABOVE
from controller.planning.rules.rule import Intent
from controller.rationing.rationer import Ration
from controller.settings import ControllerSettings
from microgrid.balance import clip, genset_max_kw
from microgrid.battery import max_charge_kw, max_discharge_kw, power_to_reach_kw, soc_after
from microgrid.fleet import Lineup
from microgrid.signals import Command
from microgrid.site import SOC_RESOLUTION, Site

_STANDBY_HOURS = 0.5
# While every source is at its limit, the demand is taken to be this much more than the meter shows.
_HIDDEN_SHARE = 0.5
_CURTAILED = (
    "renewables curtailed: the gensets are at their minimum load",
    "PV curtailed: the battery can take no more",
)


class Guard:
    """Its order of care: the loads by their priority, then the equipment's limits, then the reserve, then fuel."""

    def __init__(
        self, site: Site, settings: ControllerSettings, timers: FleetTimers, shedder: Shedder, tick_s: float
    ) -> None:
        self._site, self._battery, self._genset, self._timers = site, site.battery, site.genset, timers
        self._shedder, self._tick_s, self._hours = shedder, tick_s, tick_s / 3600
        self._foresees = settings.knows_the_future
        self._commitment = Commitment(site, timers, tick_s, None if self._foresees else settings.pv_drop)
        self._sun_test = SunTest(site, tick_s)
        margin = soc_margin(site, tick_s)
        self._soc_min, self._soc_lowest = site.battery.soc_min + margin, site.battery.soc_lowest + margin
        self._soc_max = site.battery.soc_max - margin
        survive_trip = bool(settings.spinning_reserve and settings.spinning_reserve.survive_trip)
        self._lineups = LineupGuard(site, timers, survive_trip) if len(site.gensets) > 1 else None
        self._carrying: Lineup = ()
        self._carry((True,) * len(site.gensets))

    def command(self, estimate: Estimate, intent: Intent, ration: Ration, reserve: Reserve) -> Command:
        """The command for this tick."""
        if estimate.grid:
            return self._on_grid(estimate, ration)
        if estimate.missing:
            return self._without_readings(estimate, ration)
        shedder, now_s = self._shedder, estimate.time_s
        reasons = [estimate.soc.doubt] if estimate.soc.doubt else []
        if estimate.soc_top < self._battery.soc_max and estimate.soc.low >= estimate.soc_top - PLAN_SLACK:
            reasons.append("the battery takes no more charge, so it is taken as full")
        if estimate.dark and not self._site.fast_shedding:
            shedder.trip(now_s)
        sure = self._sure_of(estimate)
        wanted = intent._replace(run=True) if shedder.black_start else intent
        allowed = sure.without(ration.shed)
        run = self._lineup(
            self._commitment.decide(allowed, wanted, reserve, reasons), allowed, intent, reserve, reasons
        )
        online, bridging = self._arrivals(estimate, run)
        top_kw = self._genset_top_kw(estimate) if online else 0.0

        # The battery may dip under soc_min for the moment that a start takes: the loads matter more.
        discharge_kw = (
            estimate.discharge_limit_kw if bridging else self._discharge_kw(estimate, self._soc_min)
        )
        others_kw = top_kw + estimate.available_kw - estimate.loss_kw
        if any(shedder.shed) or any(ration.shed) or estimate.demand_kw > others_kw + discharge_kw:
            supply = self._supply(estimate, sure.available_kw, top_kw, discharge_kw, bridging)
            if estimate.battery_ok or online:  # or else the bus is dead whatever we shed
                shedder.update(now_s, estimate.loads_kw, supply, ration.shed, ration.why)
            if any(share > least for share, least in zip(shedder.shed, ration.shed, strict=True)):
                reasons.append(f"load shed: {NO_POWER}")
            needed_kw = estimate.without(shedder.shed).demand_kw - others_kw
            discharge_kw = clip(needed_kw, discharge_kw, supply.critical_kw - others_kw)
        served_kw = estimate.without(shedder.shed).demand_kw

        charge_kw = self._charge_kw(estimate, intent, served_kw, online)
        limit_kw = max(served_kw + charge_kw - (self._min_kw if online else 0.0), 0.0)
        if estimate.renewable_kw > limit_kw or (estimate.limited and estimate.renewable_kw > 0):
            reasons.append(_CURTAILED[self._site.has_battery])
        if not online:
            battery_kw = clip(served_kw - min(estimate.renewable_kw, limit_kw), -charge_kw, discharge_kw)
            return self._command(
                estimate, run, genset_kw=0.0, battery_kw=battery_kw, limit_kw=limit_kw, reasons=reasons
            )

        # Expect all that a limit allows: were there more than we thought, the genset would be underloaded.
        hidden = estimate.limited and estimate.available_kw > 0
        net_kw = served_kw - (
            min(limit_kw, self._site.renewable_rated_kw) if hidden else min(limit_kw, estimate.renewable_kw)
        )
        battery_kw = max(self._battery_kw(estimate, intent, net_kw, reserve.floor, reasons), net_kw - top_kw)
        if net_kw - battery_kw < self._genset.min_kw - 1e-9:
            battery_kw = net_kw - self._min_kw
        battery_kw = clip(battery_kw, -charge_kw, max(discharge_kw, -charge_kw))
        if not self._battery.takes_setpoint:  # for the record: what it will do by itself
            battery_kw = max(-charge_kw, net_kw - top_kw)
        return self._command(
            estimate,
            run,
            genset_kw=net_kw - battery_kw,
            battery_kw=battery_kw,
            limit_kw=limit_kw,
            reasons=reasons,
        )

    def unguarded(self, estimate: Estimate, intent: Intent) -> Command:
        """Follow the plan blindly, within the ratings only. For experiments in simulation."""
        genset_kw = intent.genset_kw if intent.run else 0.0
        battery_kw = clip(estimate.net_kw - genset_kw, -self._battery.rated_kw, self._battery.rated_kw)
        run = intent.lineup or (intent.run,) * len(self._site.gensets)
        run = tuple(map(or_, run, intent.coming or run))
        self._carry(run)
        return self._command(estimate, run, genset_kw=genset_kw, battery_kw=battery_kw)

    def _lineup(
        self, run: bool, estimate: Estimate, intent: Intent, reserve: Reserve, reasons: list[str]
    ) -> Lineup:
        """Which sets, given whether any is to run."""
        if self._lineups is None or not run:
            return (run,) * len(self._site.gensets)
        # A plan has its own reasons to lean on the battery. Otherwise that must last until another set could start.
        hours = self._hours + self._site.genset.start_delay_seconds / 3600
        discharge_kw = self._discharge_kw(estimate, self._soc_min, None if intent.course else hours)
        charge_kw = max_charge_kw(self._battery.model, estimate.soc.high, self._soc_max, self._hours)
        net_kw = estimate.net_kw
        if (
            intent.foreseen and not intent.course
        ):  # a rule has no plan to start a set in time for a known future
            notice_hours = (self._tick_s + max(one.notice_s for one in self._timers.each)) / 3600
            net_kw = max(kw for kw, _, _ in intent.foreseen.ahead(estimate.time_s, net_kw, notice_hours))
        over_kw = (
            estimate.loss_kw
            + self._site.resolution_kw
            + _HIDDEN_SHARE * estimate.demand_kw * estimate.saturated
        )
        need = Need(
            carry_kw=net_kw + over_kw - discharge_kw,
            at_once_kw=estimate.net_kw
            + over_kw
            - (discharge_kw if any(self._shedder.shed) else estimate.discharge_limit_kw),
            firm_kw=reserve.firm_kw - estimate.discharge_limit_kw,
            absorb_kw=estimate.demand_kw + min(charge_kw, estimate.charge_limit_kw),
        )
        wanted, coming = (intent.lineup, intent.coming) if intent.run else (None, None)
        return self._lineups.secure(estimate, wanted, need, reasons, coming)

    def _arrivals(self, estimate: Estimate, run: Lineup) -> tuple[bool, bool]:
        """Whether any of these will be on the bus in this tick, and whether any is still on its way."""
        if True not in run:
            return False, False
        now_s, online, on_its_way = estimate.time_s, [], False
        for index, timers in enumerate(self._timers.each):
            online.append(run[index] and (estimate.gensets_running[index] or timers.arrives(now_s)))
            on_its_way |= run[index] and not online[index] and not timers.overdue(now_s)
        self._carry(tuple(online))
        return True in online, on_its_way

    def _carry(self, lineup: Lineup) -> None:
        """Take these sets, if there are any, as the one machine that the powers are worked out for."""
        if True in lineup and lineup != self._carrying:
            self._carrying, self._genset = lineup, self._site.fleet.together(lineup)
            self._min_kw = safe_min_kw(self._site, self._genset)

    def _sure_of(self, estimate: Estimate) -> Estimate:
        """The sun behind a limit does not stop a genset, or bring back a load, until it has been tested."""
        if not (estimate.limited and (self._timers.lead.on or any(self._shedder.shed))):
            return estimate
        if (
            self._knows_the_sun(estimate)
            or self._sun_test.is_fresh(estimate.time_s)
            or not self._battery.takes_setpoint
        ):
            return estimate
        return estimate._replace(available_kw=estimate.renewable_kw)

    def _knows_the_sun(self, estimate: Estimate) -> bool:
        """Even a perfect forecast knows of no trip, so PV that shows no sign of life is not left to carry the load."""
        return self._foresees and (
            estimate.renewable_kw > 0 or estimate.demand_kw < estimate.discharge_limit_kw
        )

    def _genset_top_kw(self, estimate: Estimate) -> float:
        if self._site.tank.reserve_litres:
            return genset_max_kw(self._genset, estimate.fuel_litres, self._hours)
        return self._genset.rated_kw

    def _supply(
        self, estimate: Estimate, sure_kw: float, top_kw: float, discharge_kw: float, bridging: bool
    ) -> Supply:
        others_kw, sure_kw = (top_kw + kw - estimate.loss_kw for kw in (estimate.available_kw, sure_kw))
        critical_kw = max(discharge_kw, self._discharge_kw(estimate, self._soc_lowest))
        if self._shedder.black_start and bridging:  # nothing comes back before the genset that is on its way
            return Supply(others_kw + discharge_kw, others_kw + critical_kw, 0.0, 0.0, 0.0)
        backed = estimate.genset_ok and not (top_kw or self._timers.lead.starting or bridging)
        lasting_kw, lasting_critical_kw = (
            min(
                others_kw + self._discharge_kw(estimate, soc, RESTORE_HOURS),
                sure_kw + estimate.discharge_limit_kw,
            )
            for soc in (self._soc_min, self._soc_lowest)
        )
        return Supply(
            now_kw=others_kw + discharge_kw,
            critical_kw=others_kw + critical_kw,
            firm_kw=sure_kw + discharge_kw if backed else top_kw - estimate.loss_kw,
            lasting_kw=lasting_kw,
            lasting_critical_kw=lasting_critical_kw,
        )

    def _discharge_kw(self, estimate: Estimate, floor: float, hours: float | None = None) -> float:
        hours = max(hours or 0.0, self._hours) * estimate.soc.pace
        return min(
            estimate.discharge_limit_kw,
            max_discharge_kw(self._battery.model, estimate.soc.best, floor, hours),
        )

    def _charge_kw(self, estimate: Estimate, intent: Intent, served_kw: float, online: bool) -> float:
        """The most that the battery may take. It is negative while the battery makes room for a test of the sun."""
        model, soc, hours = self._battery.model, estimate.soc.high, self._hours * estimate.soc.pace
        most_kw = min(estimate.charge_limit_kw, max_charge_kw(model, soc, self._soc_max, hours))
        if self._soc_max + 1e-9 < soc <= self._battery.soc_max + SOC_RESOLUTION:
            most_kw = -self._site.resolution_kw  # rounding has let it creep up
        if not self._battery.takes_setpoint:
            # Beside a genset it takes more than its charger's share only once the genset has no load left.
            return min(most_kw, self._battery.charger_kw) if online and self._min_kw else most_kw
        if not (online or estimate.limited or intent.charge_kw < most_kw):
            return most_kw
        excess_kw = (self._min_kw if online else 0.0) - served_kw
        room = self._test_room(estimate, served_kw, online)
        charge_kw = intent.charge_kw
        if excess_kw > 0:
            # Room for the genset's minimum over the rest of its up time, and more in case the load falls.
            timers = self._timers.lead
            hold_s = timers.hold_s(estimate.time_s) if timers.on else self._genset.min_up_minutes * 60
            spare = 1.0 if self._foresees and intent.course else 1.5
            room = max(
                room,
                spare * excess_kw * max(hold_s / 3600 - self._hours, 0) / model.capacity_kwh + SOC_RESOLUTION,
            )
        if room:
            to_room_kw = -power_to_reach_kw(model, soc, self._soc_max - room, hours, False)
            charge_kw = min(charge_kw, max(to_room_kw, -self._discharge_kw(estimate, self._soc_min)))
        return min(most_kw, max(excess_kw, charge_kw))

    def _test_room(self, estimate: Estimate, served_kw: float, online: bool) -> float:
        """More sun would matter if it could stop the genset, or bring back a load."""
        prove_kw = estimate.demand_kw - served_kw + (min(self._min_kw, served_kw) if online else 0.0)
        if not estimate.limited or self._knows_the_sun(estimate) or prove_kw <= 0 or not estimate.battery_ok:
            return 0.0
        due = (
            served_kw < estimate.demand_kw or self._timers.lead.hold_s(estimate.time_s) <= self._tick_s + 1e-3
        )
        return self._sun_test.room(estimate, prove_kw, decision_due=due)

    def _battery_kw(
        self, estimate: Estimate, intent: Intent, net_kw: float, floor: float, reasons: list[str]
    ) -> float:
        """The battery's power that puts the genset where it is wanted, without spending the reserve."""
        model, soc = self._battery.model, estimate.soc.low
        battery_kw = net_kw - clip(
            intent.genset_kw if intent.run else 0.0, self._min_kw, self._genset.rated_kw
        )
        if intent.course and intent.course.trusted:
            intended = intent.course.intended_soc(estimate.time_s + self._tick_s)
            floor = min(floor, max(intended - PLAN_SLACK, min(intended, self._soc_min)))
        if soc_after(model, soc, clip(battery_kw, -model.rated_kw, model.rated_kw), self._hours) >= floor:
            return battery_kw
        hours = self._hours if soc >= floor else max(self._hours, RESTORE_HOURS)
        holding_kw = power_to_reach_kw(model, soc, floor, hours, True)
        if self._battery.standby_kw:  # the trickle that holds it must not be rounded away
            holding_kw -= self._site.resolution_kw
        if holding_kw < battery_kw - 0.01 * model.rated_kw:
            reasons.append("battery held to its reserve")
        return min(battery_kw, holding_kw)

    def _on_grid(self, estimate: Estimate, ration: Ration) -> Command:
        """The genset rests, all load comes back, and the battery drifts to its standby SOC."""
        battery = self._battery
        standby = self._soc_max if battery.soc_standby is None else battery.soc_standby
        target, battery_kw = clip(standby, self._soc_min, self._soc_max), 0.0
        if "SOC" not in estimate.missing and abs(estimate.soc.high - target) > 0.005:
            hours = max(self._hours, _STANDBY_HOURS)
            battery_kw = power_to_reach_kw(battery.model, estimate.soc.high, target, hours, False)
            battery_kw = clip(battery_kw, -estimate.charge_limit_kw, estimate.discharge_limit_kw)
        if any(self._shedder.shed):
            self._shedder.update(estimate.time_s, estimate.loads_kw, GRID, ration.shed)
        return self._command(estimate, self._site.fleet.none, genset_kw=0.0, battery_kw=battery_kw)

    def _without_readings(self, estimate: Estimate, ration: Ration) -> Command:
        """The genset carries the load, the battery idles, and PV is held to what the last known load can take."""
        run = self._site.fleet.none
        if (estimate.genset_ok or estimate.genset_running) and not estimate.fuel_spent:
            run = (True,)
            if self._lineups:
                need = Need(
                    carry_kw=estimate.demand_kw, firm_kw=estimate.demand_kw / START_ABOVE, absorb_kw=math.inf
                )
                run = self._lineups.secure(estimate, self._timers.engaged, need, [])
        self._carry(run)
        if any(run) and estimate.genset_running and "genset state" not in estimate.missing:
            discharge_kw = estimate.discharge_limit_kw
            supply = self._supply(
                estimate._replace(available_kw=0.0), 0.0, self._genset.rated_kw, discharge_kw, False
            )
            self._shedder.update(estimate.time_s, estimate.loads_kw, supply, ration.shed, ration.why)
        served_kw = estimate.without(self._shedder.shed).demand_kw
        limit_kw = max(served_kw - (self._min_kw if any(run) else 0.0), 0.0)
        genset_kw = served_kw - min(estimate.renewable_kw, limit_kw)
        reason = f"no {', '.join(estimate.missing)} reading: genset on, battery idle"
        return self._command(
            estimate, run, genset_kw=genset_kw, battery_kw=0.0, limit_kw=limit_kw, reasons=[reason]
        )

    def _command(
        self,
        estimate: Estimate,
        run: Lineup,
        *,
        genset_kw: float,
        battery_kw: float,
        limit_kw: float = math.inf,
        reasons: Sequence[str] = (),
    ) -> Command:
        site, shed = self._site, self._shedder.shed
        shed_fraction = max(shed)
        if shed_fraction and estimate.demand_kw > 0:
            shed_fraction = round(1 - estimate.without(shed).demand_kw / estimate.demand_kw, 12)
        genset_kw = clip(genset_kw, 0.0, self._genset.rated_kw)
        shares_kw = site.fleet.shares_kw(self._carrying, genset_kw) if self._lineups else (genset_kw,)
        return Command(
            gensets_run=run,
            gensets_kw=setpoints_kw(site, shares_kw),
            battery_kw=toward_zero(site, battery_kw),
            renewables_limit_kw=renewable_limits_kw(site, limit_kw, estimate.renewables_kw),
            loads_shed=shed,
            shed_fraction=shed_fraction,
            overrides=tuple(reasons),
        )
