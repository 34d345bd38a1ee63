"""What a site is made of. `Battery`, `Genset` and `Pump` are also the tables of a scenario file."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, WrapValidator, model_validator

from microgrid import battery, fuel
from microgrid.table import Table

Share = Annotated[float, Field(ge=0, le=1)]
Points = tuple[tuple[float, float], ...]

SOC_RESOLUTION = 1e-4
# The paper's cell curves were fitted at ordinary rates, and the charging one turns upward beyond this.
_MAX_C_RATE = 2.5


def one_of(forms: str) -> WrapValidator:
    """Answer a value that fits no form of a key with one message, not with one for each form."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"write {forms}") from None

    return WrapValidator(validate)


def _check_points(key: str, points: Points) -> None:
    shares = [share for share, _ in points]
    if not shares or any(b <= a for a, b in pairwise(shares)) or shares[0] < 0 or shares[-1] > 1.2:
        raise ValueError(
            f"each point of {key} starts with a share of the rating, rising from 0 to 1 (not percent)"
        )


class Battery(Table):
    """A battery with its inverter."""

    capacity_kwh: float = Field(gt=0)
    rated_kw: float = Field(gt=0)
    soc_min: Share
    soc_max: Share
    soc_start: Share
    soc_standby: Share | None = None
    taper_soc: Share = 1.0
    efficiency: Annotated[
        Literal["paper"] | float | Points,
        one_of('"paper", one number, or points such as [[0.1, 0.92], [0.5, 0.96], [1.0, 0.94]]'),
    ] = "paper"
    forms_grid: Literal["when_genset_off", "always"] = "when_genset_off"
    rated_kva: float | None = Field(None, gt=0)

    @cached_property
    def model(self) -> battery.BatteryModel:
        """This battery as the physics takes it."""
        if self.efficiency == "paper":
            curves = battery.PAPER_INVERTER, battery.PAPER_CELLS
        else:
            points = self.efficiency if isinstance(self.efficiency, tuple) else ((0.0, self.efficiency),)
            curves = battery.lines_through(points), battery.LOSSLESS_CELLS
        return battery.BatteryModel(self.rated_kw, self.capacity_kwh, *curves, self.taper_soc)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(
                f"soc_min ({self.soc_min}) must be below soc_max ({self.soc_max}): lower soc_min or raise soc_max"
            )
        if self.soc_standby is not None and not self.soc_min <= self.soc_standby <= self.soc_max:
            raise ValueError(f"set soc_standby ({self.soc_standby}) between soc_min and soc_max")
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
            base < 0 or 2 * slope * end + base < 0
            for (_, slope, base), (end, _, _) in pairwise(self.model.inverter)
        ):
            raise ValueError(
                "efficiency changes so steeply that more power moves less energy: check its points"
            )
        return self


class Genset(Table):
    """A diesel genset with its tank."""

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
    state_minutes: float | None = Field(None, ge=0)
    rated_kva: float | None = Field(None, gt=0)

    @cached_property
    def curve(self) -> battery.Rows:
        """The fuel curve as the physics takes it."""
        terms: Any = self.cost_curve
        if isinstance(terms[0], tuple):
            return fuel.curve_from_points(terms, self.rated_kw)
        return fuel.curve_from_cost(terms[0], terms[1], terms[2], self.fuel_price)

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

    def delay_ticks(self, tick_s: float) -> int:
        """The start delay, to the nearest whole tick."""
        return math.floor(self.start_delay_seconds / tick_s + 0.5)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_kw > self.rated_kw:
            raise ValueError(
                f"min_kw ({self.min_kw:g}) is above rated_kw ({self.rated_kw:g}): lower min_kw or raise rated_kw"
            )
        points = tuple(term for term in self.cost_curve if isinstance(term, tuple))
        if len(points) == len(self.cost_curve):
            _check_points("cost_curve", points)
            if len(points) < 2:
                raise ValueError("give cost_curve at least two points")
        burn = [fuel.litres_per_hour(self.curve, self.rated_kw * n / 100) for n in range(101)]
        if burn[0] < -1e-9 or any(b <= a for a, b in pairwise(burn)):
            raise ValueError(
                "cost_curve must rise with power, and must not be negative when carried back to 0 kW: "
                "check its numbers, or add a point at no load"
            )
        return self


class Pump(Table):
    """A load that is on or shed as a whole. Priority 1 is kept longest."""

    name: str = Field(min_length=1)
    kw: float = Field(gt=0)
    priority: int = Field(1, ge=1)


@dataclass(frozen=True)
class Site:
    """One bus with a battery, a genset, PV and a load. With no pumps listed, the load sheds continuously."""

    battery: Battery
    genset: Genset
    pv_rated_kw: float
    pumps: tuple[Pump, ...] = ()

    @cached_property
    def resolution_kw(self) -> float:
        """The finest power of ten at which all three units together fit a signed 16-bit register."""
        total_kw = self.battery.rated_kw + self.genset.rated_kw + self.pv_rated_kw
        return 10.0 ** max(-3, math.ceil(math.log10(total_kw / 32767)))

    @cached_property
    def shed_order(self) -> tuple[Pump, ...]:
        """The pumps, first to be shed first. Of equal priorities the last listed goes first."""
        return tuple(sorted(self.pumps, key=lambda pump: pump.priority))[::-1]

    @cached_property
    def shed_levels(self) -> tuple[float, ...]:
        """The share of the load that is off with 0, 1, 2... pumps shed."""
        totals_kw = list(accumulate(pump.kw for pump in self.shed_order))
        return (0.0, *(kw / totals_kw[-1] for kw in totals_kw))

    def pumps_shed(self, fraction: float) -> tuple[Pump, ...]:
        """The pumps that go off to shed at least this share of the load."""
        return self.shed_order[: sum(level < fraction - 1e-9 for level in self.shed_levels)]

    def whole_pumps(self, fraction: float) -> float:
        """Round a share of the load up to whole pumps, if there are pumps."""
        fraction = min(max(fraction, 0.0), 1.0)
        return self.shed_levels[len(self.pumps_shed(fraction))] if self.pumps and fraction else fraction
