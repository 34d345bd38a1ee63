"""The site's prospects from one moment: what may be served, and how long each priority will last."""

import math
from collections.abc import Container, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.forecast.forecaster import Forecast
from controller.rationing.budget import Budget, Draw, Output, Stock
from controller.rationing.needs import Needs
from controller.rationing.projection import Projection, Shares
from microgrid import columns
from microgrid.arrays import Floats
from microgrid.site import Site

MAX_HOURS = 14 * 24.0
"""How far ahead anything is worked out."""


class Endurance(NamedTuple):
    """The hours until each priority is first short, and until the tank is empty. `MAX_HOURS` means at least that."""

    time_s: float
    expected_hours: Mapping[int, float]
    poor_hours: Mapping[int, float]
    fuel_hours: float
    is_ample: bool = False
    """Whether it was plain that nothing will run out."""

    @classmethod
    def ample(cls, site: Site, time_s: float) -> "Endurance":
        """That of a site on which nothing will run out."""
        hours = dict.fromkeys(site.priorities, MAX_HOURS)
        return cls(time_s=time_s, expected_hours=hours, poor_hours=hours, fuel_hours=MAX_HOURS, is_ample=True)

    def by_column(self) -> dict[str, float]:
        """The hours of each priority, as results and the journal name them."""
        row = {}
        for priority, hours in self.expected_hours.items():
            expected, poor = columns.endurance(priority)
            row[expected.name], row[poor.name] = hours, self.poor_hours[priority]
        return row

    def at(self, time_s: float) -> "Endurance":
        """The same, counted down to a later time."""
        if self.is_ample:
            return self

        def left(hours: float) -> float:
            return hours if hours >= MAX_HOURS else max(hours - (time_s - self.time_s) / 3600, 0.0)

        return Endurance(
            time_s=time_s,
            expected_hours={priority: left(hours) for priority, hours in self.expected_hours.items()},
            poor_hours={priority: left(hours) for priority, hours in self.poor_hours.items()},
            fuel_hours=left(self.fuel_hours),
        )


class ProtectedSteps(NamedTuple):
    """For how many steps each priority is protected: `rolling`, or up to `relief` where that comes sooner.

    If `until_relief`, it is protected up to `relief` however far off that is.
    """

    rolling: int
    relief: int | None = None
    until_relief: bool = False

    def ends(self, steps: int) -> NDArray[np.int_]:
        """The step at which the protection of each of so many ends. Relief that does not come is not waited for."""
        first = np.arange(steps)
        ends = first + self.rolling
        if self.relief is None:
            return ends
        return np.where(
            first > self.relief, ends, self.relief if self.until_relief else np.minimum(ends, self.relief)
        )


class Outlook:
    """The forecasts must reach as far as `protection` does from the last of `steps`. With none, nothing is shed.

    `sure_share` of the fuel is counted on for the more important loads, and on the poor forecast.
    """

    def __init__(
        self,
        site: Site,
        budget: Budget,
        stock: Stock,
        *,
        expected: Forecast,
        poor: Forecast,
        steps: int,
        protection: ProtectedSteps | None,
        output: Output = "best",
        saving: bool = True,
        caution: float = 1.0,
        sure_share: float = 1.0,
    ) -> None:
        self._site, self._budget, self._stock, self.steps = site, budget, stock, steps
        self._expected, self._poor, self._output, self._saving = expected, poor, output, saving
        self._sure_share, self._needs = sure_share, None
        if protection is not None:
            draws = [self._draw(poor, self._down_to(priority)) for priority in site.priorities]
            self._needs = Needs(budget, draws, protection.ends(steps + 1), caution).trusting(sure_share)

    def is_tight(self, spare: float = 0.0) -> bool:
        """Whether not every load could be protected, with this share of the fuel set aside."""
        stock = self._stock._replace(fuel_litres=self._stock.fuel_litres * (1 - spare))
        return (
            self._needs is not None
            and self._needs.shortfall_litres(len(self._site.priorities) - 1, 0, stock) > 0
        )

    def allot(self, served: Shares, held_off: Container[int] = ()) -> Shares:
        """The share of each load that may be served now, given what has been, and which loads must stay off."""
        return self._projection.allot(0, self._stock, served, held_off)

    def served(self, served: Shares, steps: int) -> Floats:
        """The share of each load that is expected to be served in each step, with a row for each load.

        What cannot be rationed stays in it throughout, whether or not it can be served.
        """
        foreseen = self._projection.run(self._stock, served, min(steps, self.steps), past_loss=True).served
        return np.array(foreseen + [foreseen[-1]] * (steps - len(foreseen))).T

    def saving(self, served: Shares) -> tuple[float, float]:
        """The genset's best output under these loads, and the stored kWh beyond which charging would spill sun."""
        draw = self._draw(self._expected, served)
        day = np.array([min(math.ceil(24 / self._budget.hours), len(draw.drain_kwh))])
        return float(draw.output_kw[0]), Needs(self._budget, [draw], day).useful_kwh(0, 0)

    def endurance(self, time_s: float, served: Shares) -> Endurance:
        """How long each priority lasts, rationed as it will be."""
        steps = min(self.steps, math.ceil(MAX_HOURS / self._budget.hours))
        expected = self._projection.run(self._stock, served, steps)
        sure = self._stock._replace(fuel_litres=self._sure_share * self._stock.fuel_litres)
        needs = self._needs and self._needs.trusting(1.0)
        poor = Projection(self._site, self._budget, self._poor, needs, self._output, saving=self._saving).run(
            sure, served, steps
        )
        expected_hours = {one: expected.lost_hours.get(one, MAX_HOURS) for one in self._site.priorities}
        fuel_hours = MAX_HOURS if expected.empty_hours is None else expected.empty_hours
        return Endurance(
            time_s=time_s,
            expected_hours=expected_hours,
            poor_hours={
                one: min(poor.lost_hours.get(one, hours), hours) for one, hours in expected_hours.items()
            },
            fuel_hours=fuel_hours if self._stock.fuel_litres > 0 else 0.0,
        )

    @cached_property
    def _projection(self) -> Projection:
        return Projection(
            self._site, self._budget, self._expected, self._needs, self._output, saving=self._saving
        )

    def _down_to(self, priority: int) -> Shares:
        """A priority, with those above it and whatever cannot be switched."""
        return tuple(float(load.priority <= priority or load.shed == "never") for load in self._site.loads)

    def _draw(self, forecast: Forecast, served: Shares) -> Draw:
        output: Output | None = "best" if self._stock.fuel_litres > 0 else None
        return self._budget.draw(np.dot(served, forecast.loads_kw), forecast.renewable_kw, output)
