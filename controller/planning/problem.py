"""The planner interface: a `Problem` goes in and a `Plan` comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from microgrid.arrays import Flags, Floats
from microgrid.fleet import Commitment, Fleet
from microgrid.step import reserve_soc
from microgrid.units import Battery, Genset

DEADLINE_NOTE = "The deadline passed, so this is the best plan found by then."

# A kWh outside the SOC band costs this many kWh of diesel for each step that it stays there.
_BAND_WEIGHT = 30.0


class GensetStart(NamedTuple):
    """One genset as a plan finds it, with its timers in steps."""

    on: bool
    hold_steps: int
    available: bool
    up_steps: int
    down_steps: int


@dataclass
class Problem:
    """One dispatch to plan: the units, their state now, and a forecast with one value a step."""

    battery: Battery
    genset: Genset
    """Of a fleet, one machine that burns about what its best commitment would."""
    start_s: float
    """When the first step begins, in seconds since 1970 UTC."""
    step_hours: float
    load_kw: Floats
    pv_kw: Floats
    """All the renewable power on offer, before any curtailment."""
    soc: float
    """As measured, even if that is outside the limits."""
    genset_on: bool = False
    hold_steps: int = 0
    """For how many steps its up or down time still holds the genset as it is."""
    fuel_litres: float | None = None
    reserve_hours: float = 0.0
    end_value: float = 0.0
    """What a stored kWh is worth after the last step."""
    soc_margin: float = 0.0
    """The least room to leave above `soc_min`, for the error of the reading."""
    previous: "Plan | None" = None
    """The plan in force, cut to begin at `start_s`. It may be shorter than this problem."""
    quiet: Flags | None = None
    """The steps in which the genset is to run only if the load or a limit needs it."""
    emergency: bool = False
    """Whether the plan may go under `soc_min`, down to `soc_emergency`, rather than shed."""
    gensets: tuple[Genset, ...] = ()
    """The gensets of a fleet; none if the site has one. The next three fields have a value for each."""
    gensets_on: tuple[bool, ...] = ()
    gensets_hold_steps: tuple[int, ...] = ()
    gensets_available: tuple[bool, ...] = ()
    firm_kw: Floats | None = None
    """For each step, what the running gensets and the battery should be rated for: the net load and its reserve."""
    survive_trip: bool = False
    """Whether the largest running genset is left out of that."""

    @property
    def steps(self) -> int:
        return len(self.load_kw)

    @property
    def up_steps(self) -> int:
        return self._timer_steps(self.genset.min_up_minutes)

    @property
    def down_steps(self) -> int:
        return self._timer_steps(self.genset.min_down_minutes)

    def _timer_steps(self, minutes: float) -> int:
        return whole_steps(minutes / 60, self.step_hours) or 1

    @cached_property
    def fleet(self) -> Fleet:
        """The gensets, be they one or several."""
        return Fleet(self.gensets or (self.genset,))

    @property
    def genset_states(self) -> list[GensetStart]:
        """The state and the timers of each genset of `fleet`."""
        count = len(self.fleet.gensets)
        return [
            GensetStart(
                on=bool(on and available),
                hold_steps=int(hold_steps),
                available=bool(available),
                up_steps=self._timer_steps(genset.min_up_minutes),
                down_steps=self._timer_steps(genset.min_down_minutes),
            )
            for genset, on, hold_steps, available in zip(
                self.fleet.gensets,
                self.gensets_on or (self.genset_on,) * count,
                self.gensets_hold_steps or (self.hold_steps,) * count,
                self.gensets_available or (True,) * count,
                strict=True,
            )
        ]

    @property
    def soc_range(self) -> tuple[float, float]:
        """The SOC that no plan may leave: the limits, widened to take in the start."""
        lowest = self.battery.soc_lowest if self.emergency else self.battery.soc_min
        return min(lowest, self.soc), max(self.battery.soc_max, self.soc)

    @property
    def soc_limit(self) -> float:
        """The SOC under which only an emergency, or a standby draw that nothing can feed, takes the battery."""
        return min(self.battery.soc_min, self.soc)

    @property
    def quiet_steps(self) -> Flags:
        """`quiet`, with a value for each step even if none is quiet."""
        return np.zeros(self.steps, bool) if self.quiet is None else np.asarray(self.quiet, bool)

    @cached_property
    def soc_floor(self) -> Floats:
        """The SOC to hold at the end of each step: `soc_min` and the reserve for the load on either side."""
        load_kw = np.maximum(self.load_kw, np.append(self.load_kw[1:], 0.0))
        floors = [
            reserve_soc(self.battery, kw, self.reserve_hours, self.soc_margin) for kw in load_kw.tolist()
        ]
        return np.array(floors)

    @property
    def band_price(self) -> float:
        """The price of a kWh under `soc_floor` or over `soc_max`, for each step. Under `soc_limit` it is paid twice."""
        return _BAND_WEIGHT * self.genset.best_rate

    @cached_property
    def shed_price(self) -> Floats:
        """The price of a kWh unserved in each step: above any saving, and higher the sooner it comes."""
        return 2 * self.band_price * max(self.steps, 96) * (2 - np.arange(self.steps) / self.steps)

    @property
    def underload_price(self) -> float:
        """The price of a kWh by which the genset falls short of its minimum load."""
        return self.band_price * max(self.steps, 96)

    @property
    def quiet_price(self) -> float:
        """The price of running in a quiet step: more than a start, and all the reserve that a run could restore."""
        run_kwh = self.genset.rated_kw * self.step_hours * self.up_steps
        return self.genset.start_cost + self.underload_price * min(run_kwh, self.battery.capacity_kwh)

    @property
    def firm_price(self) -> float:
        """The price of a step that is short of `firm_kw` at all: more than a start and a whole up time flat out."""
        run_kwh = self.genset.rated_kw * self.step_hours * max(one.up_steps for one in self.genset_states)
        return sum(genset.start_cost for genset in self.fleet.gensets) + self.genset.best_rate * run_kwh

    @cached_property
    def gensets_firm_kw(self) -> Floats:
        """The part of `firm_kw` that falls to the gensets. None is kept in a quiet step."""
        if self.firm_kw is None:
            return np.zeros(self.steps)
        return np.maximum(self.firm_kw - self.battery.rated_kw, 0.0) * ~self.quiet_steps

    def lineup_price(self, commitment: Commitment) -> Floats:
        """The penalty in each step for running just these gensets: for noise, and for falling short of `firm_kw`."""
        short_kw = self.gensets_firm_kw - self.fleet.firm_kw(commitment, self.survive_trip)
        for_short = self.firm_price + self.band_price * short_kw * self.step_hours
        for_noise = self.quiet_price * self.quiet_steps * any(commitment)
        return np.where(short_kw > self.genset.nothing_kw, for_short, 0.0) + for_noise


@dataclass
class Plan:
    """A dispatch, with one value a step. The genset's output and any curtailment follow from the balance."""

    genset_on: Sequence[bool] | Flags
    battery_kw: Sequence[float] | Floats
    """Positive discharges."""
    shed_kw: Sequence[float] | Floats | None = None
    notes: tuple[str, ...] = ()
    """Anything that the user should be told, such as a fallback."""
    gensets_on: Sequence[Sequence[bool]] | Flags | None = None
    """For a fleet, a row for each genset. `genset_on` then says whether any runs."""


class Planner(Protocol):
    """What makes plans: any object with this method."""

    def plan(self, problem: Problem) -> Plan: ...


def commitment_plan(gensets_on: Flags, battery_kw: Floats, shed_kw: Floats | None = None) -> Plan:
    """A plan from a row for each genset, be they one or several."""
    rows = gensets_on if len(gensets_on) > 1 else None
    return Plan(np.asarray(gensets_on.any(axis=0)), battery_kw, shed_kw, gensets_on=rows)


def each_on(plan: Plan) -> Flags:
    """Return a row for each genset of a plan, be they one or several."""
    return np.array([plan.genset_on] if plan.gensets_on is None else plan.gensets_on, dtype=bool)


def carried_on(previous: Plan, tail: Plan) -> Plan:
    """The plan in force, with the steps that the horizon has gained since taken from `tail`."""
    known, gensets_on = min(len(previous.genset_on), len(tail.genset_on)), each_on(tail)
    gensets_on[:, :known] = each_on(previous)[:, :known]
    return commitment_plan(gensets_on, np.append(previous.battery_kw[:known], tail.battery_kw[known:]))


def whole_steps(hours: float, step_hours: float) -> int:
    """The steps that it takes to cover a time."""
    return max(0, -int((1e-9 - hours / step_hours) // 1))


def reserve_curve(battery: Battery, reserve_hours: float, margin: float) -> Callable[[float], float]:
    """`reserve_soc` as a function of the load alone. It remembers its last answer, since a load often holds."""
    return lru_cache(1)(lambda load_kw: reserve_soc(battery, load_kw, reserve_hours, margin))
