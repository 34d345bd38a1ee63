"""Turns a raw measurement into the controller's estimate of the site."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from controller import tuning
from controller.estimation.curtailment import Curtailment
from controller.estimation.demand import DemandEstimator
from controller.estimation.fullness import FullnessEstimator
from controller.estimation.hidden import HiddenPower
from controller.estimation.soc import SocEstimate, SocEstimator
from controller.estimation.tank import FuelRange, TankEstimator
from controller.reasons import Signal
from microgrid.balance import share_out
from microgrid.fleet import Commitment
from microgrid.signals import Command, Measurement
from microgrid.site import Site

Usual = Callable[[float], tuple[Sequence[float], float]]
"""Each load's usual power at a time, and that of the renewables. NaN is not known."""


@dataclass(slots=True)
class Estimate:
    """The site as best known. If `missing` names anything, the numbers are only the last known."""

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
    gensets_running: Commitment
    sun: HiddenPower = field(default_factory=HiddenPower)
    soc: SocEstimator = field(default_factory=SocEstimator)
    fullness: FullnessEstimator = field(default_factory=FullnessEstimator)
    time_s: float | None = None
    missing: tuple[Signal, ...] = ()
    battery_kw: float = 0.0
    grid_s: float = 0.0
    """For how long the grid has been present."""
    curtailment: Curtailment = field(default_factory=Curtailment)

    @classmethod
    def of(cls, site: Site) -> "EstimatorState":
        """That before any reading."""
        return cls(
            demand=DemandEstimator.of([load.constant_kw or 0.0 for load in site.loads]),
            tank=TankEstimator(site.tank.litres, [0.0] * len(site.gensets)),
            loads=[HiddenPower() for _ in site.loads],
            renewables_kw=[0.0] * len(site.renewables),
            gensets_running=site.fleet.none,
        )


def if_possible(site: Site, worked_out_kw: float) -> float | None:
    """A load or a generator's power that follows from other readings, or None if it is clearly negative."""
    min_kw = -tuning.IMPOSSIBLE_SHARE * (site.battery.rated_kw or site.genset_rated_kw)
    return max(worked_out_kw, 0.0) if worked_out_kw > min_kw else None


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
        self._typical_kw = typical_kw or [load.constant_kw or 0.0 for load in site.loads]
        self._varying = [index for index, load in enumerate(site.loads) if load.constant_kw is None]

    def update(self, measurement: Measurement, last: Command, usual: Usual | None = None) -> Estimate:
        """The estimate now, given the command that was in force. `usual` is asked only while something is hidden."""
        site, state, now = self._site, self._state, measurement.fresh(self._stale_s)
        battery, demand, tank = site.battery, state.demand, state.tank
        if not site.has_battery:
            now = now._replace(battery_kw=0.0, soc=battery.soc_start, battery_available=False)
        since_s = 0.0 if state.time_s is None or now.time_s < state.time_s else now.time_s - state.time_s
        unseen_s = 0.0
        if since_s > tuning.MISSED_TICK_FACTOR * self._tick_s:
            since_s, unseen_s = self._tick_s, min(since_s - self._tick_s, tuning.MAX_UNSEEN_S)
        state.grid_s = state.grid_s + since_s if now.grid_present else 0.0
        grid = now.grid_present is True and (state.grid_s >= tuning.GRID_STEADY_S or not last.genset_run)
        genset_kw = now.genset_kw
        load_kw, renewable_kw, loss_kw = self._close_balance(now, genset_kw)
        each_running, each_ok, answered = self._gensets(now)
        running = True in each_running
        dead_bus = load_kw == 0 and not (grid or running) and demand.total_kw > 0
        dead_bus = dead_bus and (
            now.battery_available is False or (now.discharge_limit_kw == 0 and min(last.loads_shed) < 1)
        )
        if load_kw is not None and not dead_bus:
            demand.update(now.time_s, max(load_kw, 0.0), now.loads_kw, last.loads_shed, self._typical_kw)
        if renewable_kw is not None:
            state.renewables_kw = self._split(max(renewable_kw, 0.0), now.renewables_kw)
        soc = self._update_soc(now, last, since_s, unseen_s)
        tank.update(site, now, since_s / 3600, unseen_s / 3600)
        state.time_s, state.gensets_running, state.missing = now.time_s, each_running, ()
        if load_kw is None or renewable_kw is None or now.soc is None or not answered:
            needed = zip(Signal, (load_kw, renewable_kw, now.soc, answered or None), strict=True)
            state.missing = tuple(signal for signal, value in needed if value is None)

        battery_ok = now.battery_available is not False
        rated_kw = battery.rated_kw if battery_ok else 0.0
        charge_kw, discharge_kw = now.charge_limit_kw, now.discharge_limit_kw
        charge_kw = rated_kw if charge_kw is None or charge_kw > rated_kw else charge_kw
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
        soc_top = min(state.fullness.full_soc, battery.soc_max)
        each_ok = site.fleet.none if tank.spent else each_ok
        saturated = 0 < max_kw - site.resolution_kw <= (now.battery_kw or 0.0) + (genset_kw or 0.0)
        # By position, in the groups of the class: so many keywords would take a twentieth of a tick.
        return Estimate(
            now.time_s, state.missing, grid, dead_bus, saturated,
            demand_kw, loads_kw, loss_kw,
            delivered_kw, state.renewables_kw, limited, available_kw,
            soc, soc_top, battery_ok, charge_kw, discharge_kw,
            running, True in each_ok, each_running, each_ok,
            tank.litres, tank.usable_litres(site), tank.spent, tank.fuel_range(site),
        )  # fmt: skip

    def _update_soc(self, now: Measurement, last: Command, since_s: float, unseen_s: float) -> SocEstimate:
        """The tick ran between two readings under one setpoint, and any one of the three can mislead."""
        state, battery = self._state, self._site.battery
        read_kw = last.battery_kw if now.battery_kw is None else now.battery_kw
        min_kw, likely_kw, max_kw = sorted((state.battery_kw, last.battery_kw, read_kw))
        unsure_kw = 2 * battery.rated_kw if unseen_s else max_kw - min_kw
        soc = state.soc.update(battery.model, now.soc, likely_kw, unsure_kw, (since_s + unseen_s) / 3600)
        state.battery_kw = read_kw
        if soc is None:
            return SocEstimate(best=battery.soc_start, low=0.0, high=1.0)
        state.fullness.update(battery, now, last, soc.low)
        return soc

    def _gensets(self, now: Measurement) -> tuple[Commitment, Commitment, bool]:
        """Which run, which can be counted on, and whether any has answered.

        One that is silent is taken to be as it was, and is not counted on while another answers.
        """
        read: tuple[Any, ...] = now.gensets_running
        ok = tuple([available is not False for available in now.gensets_available])
        if None not in read:
            return read, ok, True
        each = zip(read, self._state.gensets_running, strict=True)
        running = tuple(before if one is None else one for one, before in each)
        if read.count(None) == len(read):
            return running, ok, False
        return running, tuple(fit and one is not None for fit, one in zip(ok, read, strict=True)), True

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

    def _split(self, total_kw: float, read_kw: Sequence[float | None]) -> Sequence[float]:
        """Each renewable's power. Those that gave no reading share the rest of the total by rating."""
        if len(read_kw) == 1:
            return (total_kw,)
        known_kw = [max(kw or 0.0, 0.0) for kw in read_kw]
        each = zip(read_kw, self._site.renewables, strict=True)
        silent_kw = [unit.rated_kw if kw is None else 0.0 for kw, unit in each]
        rest_kw = share_out(max(total_kw - sum(known_kw), 0.0), silent_kw)
        return [kw + more_kw for kw, more_kw in zip(known_kw, rest_kw, strict=True)]

    def _close_balance(
        self, now: Measurement, genset_kw: float | None
    ) -> tuple[float | None, float | None, float]:
        """Load, renewables and losses. In an island either of the first two follows from the other readings."""
        site, load_kw = self._site, now.load_kw
        renewable_kw = now.renewable_kw if site.renewable_rated_kw else 0.0
        if now.grid_present or now.battery_kw is None or genset_kw is None:
            return load_kw, renewable_kw, 0.0
        supply_kw = now.battery_kw + genset_kw
        if renewable_kw is None:
            return load_kw, None if load_kw is None else if_possible(site, load_kw - supply_kw), 0.0
        if load_kw is None:
            return if_possible(site, supply_kw + renewable_kw), renewable_kw, 0.0
        loss_kw = supply_kw + renewable_kw - load_kw
        is_rounding = loss_kw <= tuning.ROUNDING_LOSS_FACTOR * site.resolution_kw
        return load_kw, renewable_kw, 0.0 if is_rounding else min(loss_kw, tuning.MAX_LOSS_SHARE * load_kw)
