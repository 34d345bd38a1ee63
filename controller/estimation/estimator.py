"""Turns a raw measurement into the controller's estimate of the site."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from controller import tuning
from controller.estimation.battery import BatteryEstimator
from controller.estimation.curtailment import Curtailment
from controller.estimation.demand import DemandEstimator
from controller.estimation.hidden import HiddenPower
from controller.estimation.learnt import Learnt
from controller.estimation.signals.basis import GAUGE, SOC, dead_band_kw, with_absent_battery
from controller.estimation.signals.crosscheck import CrossCheck, CrossCheckState, Doubt, Finding
from controller.estimation.soc import SocEstimate
from controller.estimation.switches import SwitchWatch
from controller.estimation.tank import FuelRange, TankEstimator
from controller.reasons import Reason, Signal
from microgrid.fleet import Commitment
from microgrid.signals import SWITCHES, Command, Measurement
from microgrid.site import Site

Usual = Callable[[float], tuple[Sequence[float], float]]
"""Each load's usual power at a time, and that of the renewables. NaN is not known."""


@dataclass(slots=True)
class Estimate:
    """The site as best known. What `missing` names could be neither read nor worked out, and is a guess."""

    time_s: float
    missing: tuple[Signal, ...]
    grid: bool
    dead_bus: bool
    """Nothing forms the grid, so the meters show nothing of the demand or the sun."""
    saturated: bool
    """The battery and the running gensets are all at their limits, so a relay may be hiding more demand."""
    demand_kw: float
    """The whole load, with what is shed."""
    loads_kw: Sequence[float]
    loss_kw: float
    renewable_kw: float
    """As delivered."""
    renewables_kw: Sequence[float]
    limited: bool
    """The weather may offer more than `renewable_kw`."""
    available_kw: float
    """What the weather offers: an estimate while `limited`."""
    soc: SocEstimate
    soc_top: float
    """The SOC at which the battery is full: `soc_max`, unless it has been found to take no more sooner."""
    battery_ok: bool
    charge_limit_kw: float
    discharge_limit_kw: float
    genset_running: bool
    """Any of `gensets_running`, as `genset_ok` is of `gensets_ok`."""
    genset_ok: bool
    gensets_running: Commitment
    gensets_ok: Commitment
    """Those that can be counted on."""
    tank_litres: float | None
    fuel_litres: float | None
    """What may be burnt of the fuel in the tank."""
    fuel_spent: bool
    """The tank is down to its reserve."""
    fuel: FuelRange | None = None
    """What a decision counts on. None is no limit."""
    blind: bool = False
    """The battery's charge, or its load, is a guess."""
    doubts: tuple[Doubt, ...] = ()
    grid_unsure: bool = False
    """The grid may be there though it is not believed to be, or the other way round."""
    gensets_unproven: tuple[int, ...] = ()
    """Those that say that they run, untold and with no power to show for it."""
    gensets_unheard: bool = False
    """None runs, and none that might has been heard from since its panel went silent."""
    believed: Measurement | None = None
    """The readings, with what was wrong or missing worked out."""
    loads_defying: Sequence[int] = ()
    """The loads that the meters show to be on, though they are told to be off."""

    @property
    def net_kw(self) -> float:
        return self.demand_kw - self.available_kw

    def without(self, shed: Sequence[float]) -> "Estimate":
        """The same site, if these shares of its loads wanted nothing."""
        if not any(shed):
            return self
        loads_kw = [kw * (1 - share) for kw, share in zip(self.loads_kw, shed, strict=True)]
        return replace(self, demand_kw=sum(loads_kw), loads_kw=loads_kw)


@dataclass(slots=True)
class EstimatorState:
    """What is remembered of the readings."""

    demand: DemandEstimator
    tank: TankEstimator
    loads: list[HiddenPower]
    renewables_kw: Sequence[float]
    signals: CrossCheckState
    sun: HiddenPower = field(default_factory=HiddenPower)
    battery: BatteryEstimator = field(default_factory=BatteryEstimator)
    time_s: float | None = None
    missing: tuple[Signal, ...] = ()
    grid_s: float = 0.0
    """For how long the grid has been present."""
    curtailment: Curtailment = field(default_factory=Curtailment)
    switches: SwitchWatch = field(default_factory=SwitchWatch)
    gauge_doubted_s: float = 0.0
    """For how long the gauge has been in doubt."""

    @property
    def learnt(self) -> Learnt:
        return Learnt(self.battery.capacity_share, self.switches.stuck)

    @classmethod
    def of(cls, site: Site) -> "EstimatorState":
        """That before any reading."""
        return cls(
            demand=DemandEstimator.of([load.constant_kw or 0.0 for load in site.loads]),
            tank=TankEstimator(site.tank.litres, [0.0] * len(site.gensets)),
            loads=[HiddenPower() for _ in site.loads],
            renewables_kw=[0.0] * len(site.renewables),
            signals=CrossCheckState.of(site),
        )


class Estimator:
    """Fills in what the meters cannot show: shed load, curtailed sun, a lost meter, a doubtful SOC, the fuel.

    `typical_kw` is each load's usual power, by which those with no meter of their own share the site's.
    """

    def __init__(
        self,
        site: Site,
        stale_s: float,
        typical_kw: Sequence[float] | None = None,
        *,
        tick_s: float = math.inf,
        state: EstimatorState | None = None,
    ) -> None:
        self._site, self._stale_s, self._tick_s = site, stale_s, tick_s
        self._state = state or EstimatorState.of(site)
        self._signals, self._dead_band_kw = CrossCheck(site, self._state.signals), dead_band_kw(site)
        self._typical_kw = typical_kw or [load.constant_kw or 0.0 for load in site.loads]
        self._varying = [index for index, load in enumerate(site.loads) if load.constant_kw is None]

    def update(self, measurement: Measurement, last: Command, usual: Usual | None = None) -> Estimate:
        """The estimate now, given the command that was in force. `usual` is asked only while something is hidden."""
        site, state = self._site, self._state
        battery, demand, tank, signals = site.battery, state.demand, state.tank, self._signals
        read = with_absent_battery(site, measurement.fresh(self._stale_s))
        since_s = 0.0 if state.time_s is None or read.time_s < state.time_s else read.time_s - state.time_s
        unseen_s = 0.0
        if since_s > tuning.MISSED_TICK_FACTOR * self._tick_s:
            since_s, unseen_s = self._tick_s, min(since_s - self._tick_s, tuning.MAX_UNSEEN_S)
        told = last.loads_shed
        if state.switches.on:
            last = last._replace(loads_shed=state.switches.carried_out(told))
        now, guessed = signals.update(read, last, demand, since_s)
        state.grid_s = state.grid_s + since_s if now.grid_present else 0.0
        grid = now.grid_present is True and (state.grid_s >= tuning.GRID_STEADY_S or not last.genset_run)
        each_running: tuple[Any, ...] = now.gensets_running
        running, load_kw, genset_kw = True in each_running, max(now.load_kw or 0.0, 0.0), now.genset_kw or 0.0
        dead_bus = load_kw == 0 and not (grid or running) and demand.total_kw > 0
        dead_bus = dead_bus and (
            now.battery_available is False or (now.discharge_limit_kw == 0 and min(last.loads_shed) < 1)
        )
        if not (dead_bus or "load_kw" in guessed or signals.unsettled):
            state.switches.update(now, told, demand.loads_kw, since_s, self._dead_band_kw)
            demand.update(now.time_s, load_kw, now.loads_kw, state.switches.shed, self._typical_kw)
        elif (
            signals.unsettled and (read.load_kw or 0.0) > load_kw
        ):  # a rise is believed of the first meter to show it
            demand.update(now.time_s, read.load_kw or 0.0, now.loads_kw, last.loads_shed, self._typical_kw)
        state.renewables_kw = [kw if kw and kw > 0 else 0.0 for kw in now.renewables_kw]
        is_unseen = unseen_s > 0 or "battery_kw" in guessed
        soc = self._update_battery(now, last, since_s + unseen_s, is_unseen=is_unseen)
        tank.update(site, now, since_s / 3600, unseen_s / 3600)
        doubted_s = state.gauge_doubted_s + min(since_s, tuning.UNREST_TICK_S)
        state.gauge_doubted_s = doubted_s if tank.doubted else 0.0
        state.time_s, state.missing = now.time_s, ()
        if guessed or state.battery.soc.reading is None:
            state.missing = self._missing(read, guessed)
        each_ok, unheard = self._gensets_ok(read, now)

        battery_ok = now.battery_available is not False
        rated_kw = battery.rated_kw if battery_ok else 0.0
        charge_kw, discharge_kw = now.charge_limit_kw, now.discharge_limit_kw
        takes_kw = battery.model.charge_kw if battery_ok else 0.0
        charge_kw = takes_kw if charge_kw is None or charge_kw > takes_kw else charge_kw
        discharge_kw = rated_kw if discharge_kw is None or discharge_kw > rated_kw else discharge_kw
        max_kw = discharge_kw + site.fleet.together(each_running).rated_kw if running else discharge_kw
        delivered_kw = sum(state.renewables_kw)
        limited = state.curtailment.update(
            now.time_s, site.renewables, last.renewables_limit_kw, state.renewables_kw
        )
        available_kw = (
            delivered_kw if dead_bus else self._update_sun(now.time_s, delivered_kw, limited, usual)
        )
        loads_kw = self._update_loads(now.time_s, last, usual) if self._varying else demand.loads_kw
        demand_kw = demand.total_kw if loads_kw is demand.loads_kw else sum(loads_kw)
        soc_top = min(state.battery.fullness.full_soc, battery.soc_max)
        each_ok = site.fleet.none if tank.spent else each_ok
        saturated = 0 < max_kw - site.resolution_kw <= (now.battery_kw or 0.0) + genset_kw
        if dead_bus or (now.battery_kw or 0.0) + genset_kw > (1 - tuning.METER_NOISE_SHARE) * max_kw:
            state.switches.forget_reading()
        blind = Signal.SOC in state.missing or (Signal.LOAD in state.missing and "battery_kw" in guessed)
        # By position, in the groups of the class: so many keywords would take a twentieth of a tick.
        return Estimate(
            now.time_s, state.missing, grid, dead_bus, saturated,
            demand_kw, loads_kw, self._loss_kw(now),
            delivered_kw, state.renewables_kw, limited, available_kw,
            soc, soc_top, battery_ok, charge_kw, discharge_kw,
            running, True in each_ok, each_running, each_ok,
            tank.litres, tank.usable_litres(site), tank.spent, tank.fuel_range(site),
            blind, self._doubts(soc), signals.grid_unsure, signals.unproven, unheard, now, state.switches.on,
        )  # fmt: skip

    def _update_battery(
        self, now: Measurement, last: Command, since_s: float, *, is_unseen: bool
    ) -> SocEstimate:
        state, signals, battery = self._state, self._signals, self._site.battery
        unsure_kw = 2 * battery.rated_kw if is_unseen else signals.unsure_kw
        # A reading that is seldom renewed may have moved at any time since it last was.
        if since_s and (lag_s := state.signals.recent.refresh.lag_s(since_s)):
            unsure_kw += abs((now.battery_kw or 0.0) - state.battery.power_kw) * lag_s / since_s
        obeyed = not signals.grid_unsure or True in now.gensets_running
        return state.battery.update(battery, now, last, since_s, unsure_kw, obeyed=obeyed)

    def _missing(self, read: Measurement, guessed: Sequence[str]) -> tuple[Signal, ...]:
        lost = {
            Signal.LOAD: "load_kw" in guessed,
            Signal.PV: "renewables_kw" in guessed,
            Signal.SOC: self._state.battery.soc.reading is None
            or (read.soc is None and "battery_kw" in guessed),
            Signal.GENSET_STATE: "gensets_kw" in guessed and read.genset_running is None,
        }
        return tuple(signal for signal, is_lost in lost.items() if is_lost)

    def _doubts(self, soc: SocEstimate) -> tuple[Doubt, ...]:
        state, doubts = self._state, self._signals.doubts
        if soc.empty_at or (soc.doubt and soc.doubt is not Reason.SOC_SILENT):
            doubts += () if any(SOC in one.channels for one in doubts) else (Doubt(Finding.WRONG, (SOC,)),)
        if state.gauge_doubted_s >= tuning.UNREST_S:
            doubts += (Doubt(Finding.WRONG, (GAUGE,)),)
        for index in state.switches.doubted:
            doubts += (Doubt(Finding.WRONG, ((SWITCHES, index),)),)
        return doubts

    def _gensets_ok(self, read: Measurement, now: Measurement) -> tuple[Commitment, bool]:
        """Which can be counted on, and whether that is only because no other can.

        One that stands still behind a silent panel may have failed with it. It is tried as a last resort.
        """
        ok = tuple([available is not False for available in now.gensets_available])
        if None not in read.gensets_available:
            return ok, False
        each = zip(ok, read.gensets_available, read.gensets_running, now.gensets_running, strict=True)
        heard = tuple(fit and bool(on or not (said is None and runs is None)) for fit, said, runs, on in each)
        return (heard, False) if True in heard else (ok, True)

    def _update_sun(self, time_s: float, delivered_kw: float, limited: bool, usual: Usual | None) -> float:
        """Return what the weather offers."""
        if not limited:
            self._state.sun.update(time_s, delivered_kw)
            return delivered_kw
        usual_kw = usual(time_s)[1] if usual else math.nan
        offered_kw = self._state.sun.update_hidden(time_s, delivered_kw, usual_kw, tuning.SKY_FADE_HOURS)
        return min(offered_kw, self._site.renewable_rated_kw)

    def _update_loads(self, time_s: float, last: Command, usual: Usual | None) -> Sequence[float]:
        """Return each load's demand. One that varies goes on doing so while it is off."""
        loads_kw = self._state.demand.loads_kw
        for index in self._varying:
            hidden = self._state.loads[index]
            if last.loads_shed[index] < 1:
                hidden.update(time_s, loads_kw[index])
            elif usual and not math.isnan(usual_kw := usual(time_s)[0][index]):
                loads_kw = list(loads_kw)
                loads_kw[index] = hidden.update_hidden(time_s, 0.0, usual_kw, tuning.LOAD_FADE_HOURS)
        return loads_kw

    def _loss_kw(self, now: Measurement) -> float:
        """In an island, what the sources give beyond the load."""
        load_kw = now.load_kw or 0.0
        loss_kw = (now.battery_kw or 0.0) + (now.genset_kw or 0.0) + (now.renewable_kw or 0.0) - load_kw
        if now.grid_present or loss_kw <= tuning.ROUNDING_LOSS_FACTOR * self._site.resolution_kw:
            return 0.0
        return min(loss_kw, tuning.MAX_LOSS_SHARE * load_kw)
