"""Projects a forecast, letting each load run only while that takes nothing from those above it."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller import tuning
from controller.forecast.forecaster import Forecast
from controller.rationing.budget import Budget, Output, Stock
from controller.rationing.needs import Needs
from microgrid.arrays import Floats
from microgrid.site import Site

_PARTS = 10

Shares = tuple[float, ...]
"""The share of each load that is served."""


@dataclass
class Projected:
    """How a projection went. Times are in hours from its start, and one that is absent or None was not reached."""

    served: list[Shares] = field(default_factory=list)
    lost_hours: dict[int, float] = field(default_factory=dict)
    """For each priority, when it was first short."""
    empty_hours: float | None = None


class Projection:
    """Projects stored energy and fuel over a forecast.

    Args:
        needs: What is kept for each priority, or None to serve every load.
        output: How the genset is loaded while every load is on.
        saving: Whether it is then in the fuel-saving mode, as it always is while a load is off.
    """

    def __init__(
        self,
        site: Site,
        budget: Budget,
        forecast: Forecast,
        needs: Needs | None,
        output: Output,
        *,
        saving: bool = True,
    ) -> None:
        self._site, self._budget, self._forecast = site, budget, forecast
        self._needs, self._output, self._saving = needs, output, saving
        self._steps = len(forecast.renewable_kw)
        self._stay_steps = max(round(tuning.STAY_ON_HOURS / budget.hours), 1)
        self._all: Shares = (1.0,) * len(site.loads)
        self._kept: Shares = tuple(
            float(n in site.critical or one.shed == "never") for n, one in enumerate(site.loads)
        )
        self._rationed = [index for index in reversed(site.shed_order) if not self._kept[index]]
        self._above = [site.priorities.index(load.priority) - 1 for load in site.loads]
        self._draws: dict[tuple[Shares, bool], Floats] = {}

    def run(self, stock: Stock, served: Shares, steps: int, *, past_loss: bool = False) -> Projected:
        """Go on for this many steps; or, unless `past_loss`, until the first priority is lost."""
        outcome, hours, priorities = Projected(), self._budget.hours, self._site.priorities
        for step in range(steps):
            before, served, done = served, self.allot(step, stock, served), 0.0
            outcome.served.append(served)
            if served != before or not step:
                for load, share in zip(self._site.loads, served, strict=True):
                    if share < 1:
                        outcome.lost_hours.setdefault(load.priority, step * hours)
            on = served
            while True:
                after, part = self.advance(stock, on, step, 1 - done)
                if stock.fuel_litres > 0 >= after.fuel_litres:
                    outcome.empty_hours = (
                        step + done + (1 - done) * self._fuel_lasts(stock, on, step)
                    ) * hours
                stock, done = after, done + part
                if done > 1 - 1e-9:
                    break
                lowest = max(load.priority for load, share in zip(self._site.loads, on, strict=True) if share)
                dropped = tuple(
                    share if kept or load.priority < lowest else 0.0
                    for load, share, kept in zip(self._site.loads, on, self._kept, strict=True)
                )
                for priority in priorities if on == self._kept else [lowest]:
                    outcome.lost_hours.setdefault(priority, (step + done) * hours)
                if on == self._kept:
                    if not past_loss:
                        return outcome
                    break
                on = dropped if dropped != on else self._kept
        return outcome

    def allot(self, step: int, stock: Stock, served: Shares, held_off: Container[int] = ()) -> Shares:
        """What may be served in a step, given what was in the one before."""
        if self._needs is None:
            return self._all
        if served == self._all and self._covered(len(self._site.priorities) - 1, step, stock):
            return served
        on = list(self._kept)
        for index in self._rationed:
            if self._site.loads[index].shed == "whole":
                steps = 1 if served[index] else self._stay_steps
                on[index] = float(
                    index not in held_off and self._harmless(step, stock, on, index, 1.0, steps)
                )
            elif served[index] == 1 and self._harmless(step, stock, on, index, 1.0, 1):
                on[index] = 1.0
            else:
                on[index] = self._largest_share(step, stock, on, index)
        return tuple(on)

    def advance(self, stock: Stock, served: Shares, step: int, part: float = 1.0) -> tuple[Stock, float]:
        """The stock after `part` of a step, and for how much of a step it lasted."""
        budget, (stored_kwh, fuel_litres) = self._budget, stock
        if (key := (served, fuel_litres > 0)) not in self._draws:
            self._draws[key] = self._draw(*key)
        drain_kwh, forced_litres, rate, _, min_drain_kwh, carried = self._draws[key][step].tolist()
        if not carried:
            return stock, 0.0
        after_kwh, litres = stored_kwh - drain_kwh * part, forced_litres * part
        if fuel_litres > 0 and after_kwh < budget.reserve_kwh:
            made_up_kwh = max(min(budget.reserve_kwh, stored_kwh - min_drain_kwh * part) - after_kwh, 0.0)
            after_kwh, litres = after_kwh + made_up_kwh, litres + made_up_kwh * rate
        if litres > fuel_litres:  # the tank empties within the step
            lasted = fuel_litres / litres
            emptied = Stock(stored_kwh + (after_kwh - stored_kwh) * lasted, 0.0)
            after, more = self.advance(emptied, served, step, part * (1 - lasted))
            return after, part * lasted + more
        lowest_kwh = -budget.emergency_kwh if served == self._kept else 0.0
        if after_kwh < lowest_kwh and after_kwh < stored_kwh:
            lasted = max(stored_kwh - lowest_kwh, 0.0) / (stored_kwh - after_kwh)
            return Stock(min(lowest_kwh, stored_kwh), fuel_litres - litres * lasted), part * lasted
        after_kwh = after_kwh if after_kwh < budget.capacity_kwh else budget.capacity_kwh
        return Stock(after_kwh, fuel_litres - litres), part

    def _fuel_lasts(self, stock: Stock, served: Shares, step: int) -> float:
        """For what share of a step, of one in which it runs out."""
        plenty = stock._replace(fuel_litres=1e12)
        litres = plenty.fuel_litres - self.advance(plenty, served, step)[0].fuel_litres
        return min(stock.fuel_litres / max(litres, 1e-9), 1.0)

    def _covered(self, level: int, step: int, stock: Stock) -> bool:
        assert self._needs is not None
        after, part = self.advance(stock, self._all, step)
        return part > 1 - 1e-9 and not self._needs.shortfall_litres(level, step + 1, after)

    def _harmless(
        self, step: int, stock: Stock, on: Sequence[float], index: int, share: float, steps: int
    ) -> bool:
        """Whether the priorities above a load are no worse off if it runs for some steps."""
        assert self._needs is not None
        level, shortfall = self._above[index], self._needs.shortfall_litres
        without, with_it = tuple(on), (*on[:index], share, *on[index + 1 :])
        stock_with = stock_without = stock
        for later in range(step, min(step + steps, self._steps - 1)):
            stock_with, part = self.advance(stock_with, with_it, later)
            if part < 1 - 1e-9:
                return False
            short_litres = shortfall(level, later + 1, stock_with)
            if short_litres or steps > 1:
                stock_without = self.advance(stock_without, without, later)[0]
            if short_litres and short_litres > shortfall(level, later + 1, stock_without) * (1 + 1e-9):
                return False
        return True

    def _largest_share(self, step: int, stock: Stock, on: Sequence[float], index: int) -> float:
        """In tenths, of a load that is shed by degrees: the most that it could hold for a while."""
        low, high = 0, _PARTS + 1
        while high - low > 1:
            middle = 1 if not low else (low + high) // 2  # most often there is nothing to spare
            harmless = self._harmless(step, stock, on, index, middle / _PARTS, self._stay_steps)
            low, high = (middle, high) if harmless else (low, middle)
        return low / _PARTS

    def _draw(self, served: Shares, has_fuel: bool) -> Floats:
        output, saving = (self._output, self._saving) if served == self._all else ("best", True)
        load_kw = np.dot(served, self._forecast.loads_kw)
        draw = self._budget.draw(
            load_kw, self._forecast.renewable_kw, output if has_fuel else None, saving=saving
        )
        return np.column_stack(draw).astype(np.float64)
