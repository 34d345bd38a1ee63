"""The guard: turns a request into the nearest command that the limits allow, and says where the two differ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import and_, gt, or_

from controller import tuning
from controller.estimation.estimator import Estimate
from controller.guard import limits
from controller.guard.commitment import Need
from controller.guard.deadbands import update_light_load, update_output
from controller.guard.decision import Decision, GuardState, Setup
from controller.guard.grid import while_joining
from controller.guard.limits import ALWAYS, NEVER, Limit, Stage
from controller.guard.loads import Supply
from controller.guard.narrowing import Allowed, narrow_commitment, narrow_renewables, narrow_run
from controller.guard.probe import firm_sun_kw, update_probe
from controller.guard.proving import with_proof
from controller.guard.shedding import fit_loads, report_loads, trip_loads
from controller.modes.genset import GensetMachines
from controller.modes.site import BLACK_START, DEAD_BUS, GRID, SiteMode
from controller.reasons import Override, Reason, Signal
from controller.request import Ration, Request
from controller.reserve import Reserve
from controller.rounding import renewable_limits_kw, safe_min_kw, setpoints_kw, toward_zero
from microgrid.battery import max_charge_kw, power_to_reach_kw
from microgrid.fleet import Commitment
from microgrid.signals import Command, Event
from microgrid.step import clip, genset_max_kw


class Guard:
    """Settles the stages of `limits.LIMITS` one after another.

    Attributes:
        reasons: Why the last command was not as requested, with the limits that bind in ordinary running.
        events: Each switch of a load, until the list is emptied.
    """

    def __init__(self, setup: Setup, state: GuardState, gensets: GensetMachines) -> None:
        self._setup, self._state, self._gensets = setup, state, gensets
        stages = [[one for one in limits.LIMITS if one.stage is stage] for stage in Stage]
        self._limits = {
            mode: [[one for one in each if mode in one.modes] for each in stages] for mode in SiteMode
        }
        self.reasons: list[Reason] = []
        self.events: list[Event] = []
        self._overrides: list[str] = []

    def command(
        self, mode: SiteMode, estimate: Estimate, request: Request, ration: Ration, reserve: Reserve
    ) -> Command:
        """The command for this tick."""
        on_run, on_commitment, on_load, on_battery, on_renewables, on_sharing = self._limits[mode]
        setup, state, gensets = self._setup, self._state, self._gensets
        self.reasons, self._overrides = [], []
        self._tell_doubts(mode, estimate)
        tripped = mode is DEAD_BUS
        if tripped:
            why = trip_loads(setup, state, estimate.time_s)
            self.events += report_loads(setup, state, estimate.time_s, why)
        firm = estimate
        if estimate.limited and mode is not GRID:
            firm = replace(estimate, available_kw=firm_sun_kw(setup, state, estimate, gensets.binding.on))
        firm, wanted = firm.without(ration.shed), request.run or tripped or mode is BLACK_START
        now = Decision(setup, state, gensets, mode, estimate, firm, request, ration, reserve, wanted)
        for index in setup.unlimited:
            now.unlimited_kw += estimate.renewables_kw[index]

        run = self._commit(on_commitment, now) if self._runs(on_run, now) else setup.site.fleet.none
        online = self._take_online(now, run)
        if tripped and now.online:  # the bus is back within this very tick
            state.restored_s = min(state.restored_s, estimate.time_s)
        self._switch_loads(on_load, now)
        update_light_load(now)
        allowed = Allowed()
        allowed.narrow(on_battery, now)
        now.low_kw = allowed.low_kw
        if mode is GRID:  # the renewables make way for the battery, where in an island it follows them
            now.asked_kw = _asked_on_grid_kw(now)
        limit_kw = self._curtail(on_renewables, now)
        if mode is not GRID:
            now.asked_kw = _asked_kw(now)
        allowed.narrow(on_sharing, now)
        battery_kw, binding = allowed.nearest(now.asked_kw)
        if binding:
            slight_kw = tuning.NEGLIGIBLE_SHARE * setup.site.battery.rated_kw
            self._tell(binding, abs(battery_kw - now.asked_kw) > slight_kw)
        command = self._rounded(estimate, run, online, (now.net_kw - battery_kw, battery_kw, limit_kw))
        if estimate.grid_unsure or estimate.gensets_unproven or online != run:
            command = with_proof(now, command)
        if mode is not GRID and (
            estimate.grid_unsure or (estimate.believed and estimate.believed.grid_present)
        ):
            return while_joining(now, command)
        return command

    def unguarded(self, estimate: Estimate, request: Request) -> Command:
        """Follow the request blindly, within the ratings only. For experiments in simulation."""
        model, genset_kw = self._setup.site.battery.model, request.genset_kw if request.run else 0.0
        run = tuple(map(or_, request.commitment, request.coming))
        battery_kw = clip(estimate.net_kw - genset_kw, -model.charge_kw, model.rated_kw)
        return self._rounded(estimate, run, run, (genset_kw, battery_kw, math.inf))

    def _runs(self, on_run: Sequence[Limit], now: Decision) -> bool:
        run, limit = narrow_run(on_run, now)
        binding = self._gensets.binding
        breaks_timer = binding.held and run != binding.engaged  # which is explained even if it was wanted
        if limit and (run != now.wanted or limit.reported is ALWAYS or breaks_timer):
            self._tell(limit)
        if now.mode is not GRID and now.estimate.genset_ok and not (binding.engaged and binding.held):
            now.state.forced = run and not now.wanted and (now.state.forced or not binding.on)
        return run

    def _commit(self, on_commitment: Sequence[Limit], now: Decision) -> Commitment:
        """Which gensets, given that some must run. It makes before it breaks."""
        each, available = self._gensets.each, now.estimate.gensets_ok
        wanted, coming = now.request.commitment, now.request.coming
        if True not in wanted:  # those that are coming carry nothing yet, unless there are no others
            wanted, coming = coming, wanted
        kept: Commitment = ()
        chosen: Commitment = ()
        for n, one in enumerate(each):
            kept += (available[n] and (one.genset.must_run or (one.engaged and one.held and not coming[n])),)
            chosen += (kept[n] or (wanted[n] and available[n]),)
        if available.count(True) > 1 or chosen != available:
            chosen = self._choose(on_commitment, now, chosen, kept, was_asked=True in wanted + chosen)
        waiting, run = False, []
        for n, one in enumerate(each):
            waiting |= chosen[n] and not one.on
        for n, one in enumerate(each):
            starts_early = coming[n] and available[n] and (one.engaged or not one.held)
            stays = one.on and (waiting or not available[n])  # one that is unavailable might not come back
            run.append(chosen[n] or starts_early or stays)
            if now.estimate.genset_ok and not available[n]:
                self._note(Override(Reason.UNAVAILABLE, one.genset.name))
        return tuple(run)

    def _choose(
        self,
        on_commitment: Sequence[Limit],
        now: Decision,
        wanted: Commitment,
        kept: Commitment,
        *,
        was_asked: bool,
    ) -> Commitment:
        """The best commitment that has those `kept` on. One chosen against the request stays for a while."""
        fleet, state, need = self._setup.site.fleet, self._state, Need.of(now)

        def will_do(commitment: Commitment) -> bool:
            return True in commitment and not any(one.bound(now, need, commitment) for one in on_commitment)

        allowed = fleet.between(kept, now.estimate.gensets_ok)
        if will_do(wanted):
            is_recent = now.estimate.time_s < state.added_until_s and state.added == self._gensets.engaged
            return state.added if is_recent and state.added in allowed and will_do(state.added) else wanted
        chosen, binding = narrow_commitment(on_commitment, now, need, wanted, allowed)
        if binding:
            state.added, state.added_until_s = chosen, now.estimate.time_s + tuning.ADDED_GENSET_S
            if was_asked:
                self._tell(binding, names=fleet.together(chosen).name)
        return chosen

    def _take_online(self, now: Decision, run: Commitment) -> Commitment:
        """Work out what the gensets can give in this tick, and return those that will be on the bus."""
        now.on_bus = tuple(map(and_, run, now.estimate.gensets_running))
        if True not in run:
            return run
        site, estimate, online = self._setup.site, now.estimate, []
        for index, one in enumerate(self._gensets.each):
            is_there = estimate.gensets_running[index] or one.arrives
            online.append(run[index] and is_there)
            now.bridging |= run[index] and not is_there and not one.overdue
        if True in online:
            genset = now.online = site.fleet.together(tuple(online))
            fuel_litres = estimate.fuel.high if estimate.fuel and site.tank.reserve_litres else None
            now.min_kw = safe_min_kw(site, genset)
            now.max_kw = genset_max_kw(genset, fuel_litres, now.setup.hours)
        return tuple(online)

    def _switch_loads(self, on_load: Sequence[Limit], now: Decision) -> None:
        setup, state, estimate = self._setup, self._state, now.estimate
        now.served_kw, now.others_kw = (
            estimate.demand_kw,
            now.max_kw + estimate.available_kw - estimate.loss_kw,
        )
        now.above_min_kw = now.discharge_kw(setup.soc_min)
        is_short = estimate.demand_kw > now.others_kw + now.above_min_kw
        is_short |= estimate.soc.best < tuning.FLAT_SOC
        if is_short or state.restoring or any(state.shed) or any(now.ration.shed):
            if _forms_grid(now):
                why = fit_loads(on_load, now, Supply.of(now))
                self.reasons += why.values()
                for index in setup.site.motors:
                    if why.get(index) is Reason.MOTOR_START:
                        self._note(Override(Reason.MOTOR_HELD, setup.site.loads[index].name))
                self.events += report_loads(setup, state, estimate.time_s, why)
            now.served_kw = estimate.without(state.shed).demand_kw
            if now.mode is not GRID and any(map(gt, state.shed, now.ration.shed)):
                self._note(Override(Reason.LOAD_SHED))
        if (estimate.limited or estimate.time_s < state.room_until_s) and now.mode is not GRID:
            now.probe_soc = update_probe(now)

    def _curtail(self, on_renewables: Sequence[Limit], now: Decision) -> float:
        """Return the renewables' limit, and work out the net load under it."""
        estimate, (limit_kw, binding) = now.estimate, narrow_renewables(on_renewables, now)
        is_cut = estimate.renewable_kw > limit_kw or (estimate.limited and estimate.renewable_kw > 0)
        if binding and is_cut and estimate.renewable_kw > now.unlimited_kw:
            self._tell(binding)
        # Expect all that a limit allows: were there more than we thought, a genset would be underloaded.
        hidden = now.online and estimate.limited and estimate.available_kw > 0
        sun_kw = (
            estimate.available_kw if estimate.available_kw > estimate.renewable_kw else estimate.renewable_kw
        )
        expected_kw = self._setup.site.renewable_rated_kw if hidden else sun_kw
        now.net_kw = now.served_kw - max(min(limit_kw, expected_kw), now.unlimited_kw)
        return limit_kw

    def _rounded(
        self, estimate: Estimate, run: Commitment, online: Commitment, kw: Sequence[float]
    ) -> Command:
        """The command for the power of the gensets together, that of the battery, and the renewables' limit."""
        site, shed, (genset_kw, battery_kw, limit_kw) = self._setup.site, self._state.shed, kw
        shed_fraction = max(shed) if any(shed) else 0.0
        if shed_fraction and estimate.demand_kw > 0:
            shed_fraction = round(1 - estimate.without(shed).demand_kw / estimate.demand_kw, 12)
        gensets_kw = (0.0,) * len(run)
        if True in online:
            gensets_kw = setpoints_kw(site, online, genset_kw)
        limits_kw = renewable_limits_kw(site, limit_kw, estimate.renewables_kw, self._setup.unlimited)
        battery_kw = toward_zero(site, battery_kw)
        return Command(run, gensets_kw, battery_kw, limits_kw, shed, shed_fraction, tuple(self._overrides))

    def _tell_doubts(self, mode: SiteMode, estimate: Estimate) -> None:
        if mode is not GRID:
            if estimate.soc.doubt:
                self._note(Override(estimate.soc.doubt))
            is_early = estimate.soc_top < self._setup.site.battery.soc_max
            if is_early and estimate.soc.low >= estimate.soc_top - tuning.NEARLY_SOC:
                self._note(Override(Reason.BATTERY_FULL_EARLY))

    def _tell(self, limit: Limit, is_told: bool = True, names: str = "") -> None:
        if is_told and limit.reported is not NEVER:
            self._note(Override(limit.reason, names))
        else:
            self.reasons.append(limit.reason)

    def _note(self, override: Override) -> None:
        self.reasons.append(override.reason)
        self._overrides.append(override.text)


def _forms_grid(now: Decision) -> bool:
    """Whether something is known to hold the bus up. If nothing does, it is dead whatever is shed."""
    return now.mode is GRID or now.estimate.battery_ok or now.online is not None


def _asked_on_grid_kw(now: Decision) -> float:
    """The battery's power that another controller asks for. With none, it drifts to its standby SOC."""
    setup, battery, soc = now.setup, now.setup.site.battery, now.estimate.soc.high
    if now.request.battery_kw is not None and Signal.SOC not in now.estimate.missing:
        charge_kw = max_charge_kw(battery.model, soc, setup.soc_max, setup.approach_hours)
        return clip(now.request.battery_kw, -charge_kw, now.discharge_kw(setup.soc_min, setup.approach_hours))
    standby = setup.soc_max if battery.soc_standby is None else battery.soc_standby
    target = clip(standby, setup.soc_min, setup.soc_max)
    if Signal.SOC in now.estimate.missing or abs(soc - target) <= tuning.NEARLY_SOC:
        return 0.0
    return power_to_reach_kw(battery.model, soc, target, max(setup.hours, tuning.STANDBY_HOURS), False)


def _asked_kw(now: Decision) -> float:
    """The battery's power that meets the request, in an island."""
    if now.online is None:
        return now.net_kw
    if not now.setup.site.battery.takes_setpoint:  # for the record: by itself it charges all that it may
        return -math.inf
    genset_kw = now.request.genset_kw if now.request.run else 0.0
    if now.request.run and now.request.battery_kw is not None:
        genset_kw = now.net_kw - now.request.battery_kw
    return now.net_kw - update_output(now, clip(genset_kw, now.min_kw, now.online.rated_kw))
