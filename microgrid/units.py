"""The units that a site is made of. `Battery` and `GensetTable` are also tables of a scenario file."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from microgrid import battery, fuel
from microgrid.battery import Points
from microgrid.table import Share, Table, added, one_of

Shed = Literal["whole", "partly", "never"]
Starter = Literal["direct", "soft", "drive"]

# As multiples of the running current. A drive ramps its motor up, and takes no more than that runs on.
_START_CURRENTS = {"direct": 6.0, "soft": 4.0}

# The paper's cell curves were fitted at ordinary rates, and the charging one turns upward beyond this.
_MAX_C_RATE = 2.5


def _check_points(key: str, points: Points) -> None:
    shares = [share for share, _ in points]
    if not shares or any(b <= a for a, b in pairwise(shares)) or shares[0] < 0 or shares[-1] > 1.2:
        raise ValueError(
            f"each point of {key} starts with a share of the rating, rising from 0 to 1 (not percent)"
        )


class Response(Table):
    """How a simulated unit follows its setpoint or its limit. The controller does not read it."""

    delay_seconds: float = Field(0, ge=0, le=600)
    ramp_seconds: float = Field(0, ge=0, le=600)
    """The time that it takes to move by its whole rating."""


class Battery(Table):
    """A battery with its inverter."""

    capacity_kwh: float = Field(gt=0)
    rated_kw: float = Field(ge=0)
    soc_min: Share
    soc_max: Share
    soc_start: Share
    soc_standby: Share | None = None
    soc_emergency: Share | None = None
    standby_kw: float = added(0.0, ge=0)
    wear_cost: float = added(0.0, ge=0)
    taper_soc: Share = 1.0
    efficiency: Annotated[
        Literal["paper"] | float | Points,
        one_of('"paper", one number, or points such as [[0.1, 0.92], [0.5, 0.96], [1.0, 0.94]]'),
    ] = "paper"
    forms_grid: Literal["when_genset_off", "always"] = "when_genset_off"
    takes_setpoint: bool = added(True)
    charge_kw: float | None = Field(None, ge=0)
    rated_kva: float | None = Field(None, gt=0)
    overload: float = added(1.0, ge=1, le=10)
    response: Response | None = added(None)

    @property
    def charger_kw(self) -> float:
        """The most that it charges at beside a running genset. With no setpoint, the sun is not held to this."""
        return self.rated_kw if self.charge_kw is None else min(self.charge_kw, self.rated_kw)

    def drain_kw(self, power_kw: float) -> float:
        """How fast the stored energy falls at an AC power. Both are negative while it charges."""
        return battery.drain_kw(self.model, power_kw)

    def own_kw(self, soc: float, hours: float) -> float:
        """The setpoint that it gives itself beside a genset or the grid, if it takes none: to charge until full."""
        return -min(self.charger_kw, battery.max_charge_kw(self.model, soc, self.soc_max, hours))

    @property
    def soc_lowest(self) -> float:
        """The SOC that the first priority may take the battery down to, once nothing else can serve it."""
        return self.soc_min if self.soc_emergency is None else self.soc_emergency

    @cached_property
    def model(self) -> battery.BatteryModel:
        """This battery as the physics takes it."""
        if self.efficiency == "paper":
            inverter: tuple[battery.Line, ...] = battery.PAPER_INVERTER
            charging, discharging = battery.PAPER_CELLS_CHARGING, battery.PAPER_CELLS_DISCHARGING
        else:
            points = self.efficiency if isinstance(self.efficiency, tuple) else ((0.0, self.efficiency),)
            inverter = battery.lines_through(points)
            charging = discharging = battery.LOSSLESS_CELLS
        model = battery.BatteryModel(
            rated_kw=self.rated_kw,
            capacity_kwh=self.capacity_kwh,
            inverter=inverter,
            cells_charging=charging,
            cells_discharging=discharging,
            taper_soc=self.taper_soc,
            standby_kw=self.standby_kw,
            charge_kw=self.charger_kw if self.takes_setpoint else self.rated_kw,
        )
        return battery.with_ratings(model)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(
                f"soc_min ({self.soc_min}) must be below soc_max ({self.soc_max}): lower soc_min or raise soc_max"
            )
        if self.soc_standby is not None and not self.soc_min <= self.soc_standby <= self.soc_max:
            raise ValueError(f"set soc_standby ({self.soc_standby}) between soc_min and soc_max")
        if self.soc_emergency is not None and self.soc_emergency > self.soc_min:
            raise ValueError(
                f"soc_emergency ({self.soc_emergency}) is the SOC that priority 1 may go down to: set it under "
                f"soc_min ({self.soc_min})"
            )
        if self.forms_grid == "always" and not self.takes_setpoint:
            raise ValueError(
                'a battery that takes no setpoint follows a running genset: remove forms_grid = "always"'
            )
        if self.standby_kw > 0.2 * self.rated_kw > 0:
            raise ValueError(
                f"standby_kw ({self.standby_kw:g}) is over a fifth of rated_kw: give it in kW, not W"
            )
        if self.efficiency == "paper":
            if self.rated_kw > _MAX_C_RATE * self.capacity_kwh:
                raise ValueError(
                    f"the paper's efficiency holds for rated_kw up to {_MAX_C_RATE} × capacity_kwh: "
                    "lower rated_kw, or give efficiency as a number or as datasheet points"
                )
            return self
        points = self.efficiency if isinstance(self.efficiency, tuple) else ((0.0, self.efficiency),)
        _check_points("efficiency", points)
        if not all(0.05 <= value <= 1 for _, value in points):
            raise ValueError(
                "give each efficiency as a fraction from 0.05 to 1 (not percent), and leave out a point of 0 at no load"
            )
        if any(
            line.intercept < 0 or 2 * line.slope * following.start + line.intercept < 0
            for line, following in pairwise(self.model.inverter)
        ):
            raise ValueError(
                "efficiency changes so steeply that more power moves less energy: check its points"
            )
        return self


NO_BATTERY = Battery.model_construct(
    capacity_kwh=1.0, rated_kw=0.0, soc_min=0.0, soc_max=1.0, soc_start=0.5, efficiency=1.0
)
"""What a site with no battery has in its place. It can move no power, so its SOC means nothing."""


class GensetTable(Table):
    """A diesel genset's ratings, fuel curve and timers, and its state at the start."""

    rated_kw: float = Field(gt=0)
    cost_curve: Annotated[
        tuple[float, float, float] | Points,
        one_of("[a, b, c] for a + b·P + c·P² an hour, or litres an hour such as [[0.25, 62], [1.0, 203]]"),
    ]
    fuel_price: float = Field(gt=0)
    min_kw: float = Field(0, ge=0)
    start_cost: float = Field(0, ge=0)
    start_delay_seconds: float = Field(0, ge=0, le=3600)
    min_up_minutes: float = Field(0, ge=0, le=1440)
    min_down_minutes: float = Field(0, ge=0, le=1440)
    tank_litres: float | None = Field(None, ge=0)
    running: bool = False
    must_run: bool = added(False)
    state_minutes: float | None = Field(None, ge=0)
    rated_kva: float | None = Field(None, gt=0)
    max_step: float | None = added(None, gt=0, le=1)
    response: Response | None = added(None)

    @property
    def step_kw(self) -> float:
        """The most load that it can take at once."""
        return math.inf if self.max_step is None else self.max_step * self.rated_kw

    @cached_property
    def curve(self) -> fuel.FuelCurve:
        """The fuel curve as the physics takes it."""
        terms: Any = self.cost_curve
        if isinstance(terms[0], tuple):
            return fuel.curve_from_points(terms, self.rated_kw)
        return fuel.curve_from_cost(terms[0], terms[1], terms[2], self.fuel_price)

    def litres_per_hour(self, power_kw: float) -> float:
        """What it burns while it runs at a power."""
        return fuel.litres_per_hour(self.curve, power_kw)

    @cached_property
    def rated_litres_per_hour(self) -> float:
        return fuel.litres_per_hour(self.curve, self.rated_kw)

    @cached_property
    def best_kw(self) -> float:
        """The output at which a kWh takes least fuel."""
        return fuel.best_point_kw(self.curve, self.min_kw, self.rated_kw)

    @cached_property
    def best_rate(self) -> float:
        """The cost of a kWh at that output."""
        return self.fuel_price * fuel.litres_per_hour(self.curve, self.best_kw) / self.best_kw

    @property
    def nothing_kw(self) -> float:
        """At a site of this size, a smaller power is a solver's rounding."""
        return 1e-7 * self.rated_kw

    @property
    def held_minutes(self) -> float:
        """For how long from the start its up or down time holds it as it is."""
        min_minutes = self.min_up_minutes if self.running else self.min_down_minutes
        return 0.0 if self.state_minutes is None else max(min_minutes - self.state_minutes, 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_kw > self.rated_kw:
            raise ValueError(
                f"min_kw ({self.min_kw:g}) is above rated_kw ({self.rated_kw:g}): lower min_kw or raise rated_kw"
            )
        if self.min_kw > self.step_kw * (1 + 1e-9):
            raise ValueError(
                f"min_kw ({self.min_kw:g}) is more than it can take at once: raise max_step or lower min_kw"
            )
        points = tuple(term for term in self.cost_curve if isinstance(term, tuple))
        if len(points) == len(self.cost_curve):
            _check_points("cost_curve", points)
            if len(points) < 2:
                raise ValueError("give cost_curve at least two points")
        if fuel.litres_per_hour(self.curve, 0.0) < -1e-9 or not fuel.rises(self.curve, self.rated_kw):
            raise ValueError(
                "cost_curve must rise with power, and must not be negative when carried back to 0 kW: "
                "check its numbers, or add a point at no load"
            )
        return self


class Genset(GensetTable):
    """A genset of a site. Its fuel is that of the site's `Tank`."""

    name: str = "genset"


@dataclass(frozen=True)
class Renewable:
    """A source whose power the weather sets, and which a controller can only limit."""

    name: str
    rated_kw: float
    kind: str = "pv"
    response: Response | None = None


@dataclass(frozen=True)
class Load:
    """A load, and how it may be shed. Priority 1 is kept longest."""

    name: str
    priority: int = 1
    shed: Shed = "whole"
    min_off_minutes: float = 0.0
    constant_kw: float | None = None
    """Its power while it is on, if that does not vary."""
    starter: Starter | None = None
    start_current: float | None = None

    @property
    def inrush(self) -> float:
        """The current of its start, as a multiple of its running current. It is 0 for a drive, or no motor."""
        usual = _START_CURRENTS.get(self.starter or "", 0.0)
        return (self.start_current or usual) if usual else 0.0

    @property
    def is_pump(self) -> bool:
        """Whether it is constant and shed whole, so that switching it moves a known power."""
        return self.constant_kw is not None and self.shed == "whole"

    def share_off(self, asked: float) -> float:
        """The share of it that goes off when this share is asked to."""
        if asked <= 0 or self.shed == "never":
            return 0.0
        return 1.0 if self.shed == "whole" else min(asked, 1.0)


@dataclass(frozen=True)
class Tank:
    """The fuel that all the gensets share."""

    litres: float | None = None
    """At the start. None is no limit."""
    capacity_litres: float | None = None
    """What a gauge's 100% means."""
    reserve_litres: float = 0.0
    """What is never burnt."""
    gauge_steps: int | None = None
    """How many steps its gauge has from empty to full. A simulated one is absent with 0, and exact with None."""

    @property
    def usable_litres(self) -> float | None:
        """What may be burnt of the fuel at the start."""
        return None if self.litres is None else max(self.litres - self.reserve_litres, 0.0)

    @property
    def gauge_step_litres(self) -> float:
        return (self.capacity_litres or 0.0) / self.gauge_steps if self.gauge_steps else 0.0
