"""Keeps the ration up to date as the site runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controller import tuning
from controller.estimation.estimator import Estimate
from controller.forecast.forecaster import Forecast
from controller.planning.evaluate import Schedule
from controller.rationing.budget import Stock
from controller.rationing.lookout import Look, Lookout, LookTrigger
from controller.rationing.outlook import Outlook
from controller.rationing.projection import Projection
from controller.request import Ration
from microgrid.arrays import Floats
from microgrid.site import Site


@dataclass(slots=True)
class RationState:
    """The ration, and the look that it came from."""

    ration: Ration
    trigger: LookTrigger
    look: Look | None = None
    served: tuple[float, ...] = ()
    """The share of each load that was on at that look."""
    off_until_s: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, site: Site) -> "RationState":
        """That before any look."""
        return cls(Ration((0.0,) * len(site.loads)), LookTrigger((True,) * len(site.gensets)))


class Rationer:
    """Looks ahead each quarter of an hour or step, and whenever the site changes."""

    def __init__(self, site: Site, lookout: Lookout, state: RationState) -> None:
        self._site, self._lookout, self.state = site, lookout, state
        self._outlook = state.look and lookout.outlook(state.look)

    def update(
        self, estimate: Estimate, shed: Sequence[float], genset_lost: bool, relief_s: float | None
    ) -> bool:
        """Look again if that is due. `shed` is what is off now. Returns whether the ration has changed."""
        state, trigger, now_s = self.state, self.state.trigger, estimate.time_s
        premises = trigger.update(estimate, genset_lost, relief_s, self._lookout.forecaster.lost)
        is_due = tuning.elapsed(trigger.looked_s, now_s, self._lookout.step_s)
        if not (is_due or trigger.has_changed(estimate, premises)):
            return False
        if premises != trigger.premises or trigger.is_refuelled(estimate):
            state.off_until_s.clear()
        trigger.looked(estimate, premises)
        before, state.served = state.ration, tuple(1 - share for share in shed)
        state.look = self._lookout.look(estimate, premises, saving=before.saving is not None, far=False)
        self._outlook = state.look and self._lookout.outlook(state.look)
        if state.look and self._outlook and not estimate.grid:
            self._update_ration(self._outlook, state.look.stock, now_s)
        else:
            state.ration = Ration((0.0,) * len(shed))
        return state.ration.shed != before.shed or bool(state.ration.saving) != bool(before.saving)

    def reserve_kw(self, allowed: Estimate) -> float:
        """The load for which the reserve is held. While fuel is short, the reserve gives way for the lesser loads."""
        if self.state.ration.saving is None:
            return allowed.demand_kw
        return sum(allowed.loads_kw[index] for index in self._site.critical)

    def planned_load_kw(self, forecast: Forecast) -> Floats:
        """The part of a forecast's load that is expected to be served."""
        steps, group, ration = len(forecast.renewable_kw), self._lookout.group, self.state.ration
        if self._outlook is None or (ration.saving is None and not any(ration.shed)):
            return forecast.load_kw
        served = self._outlook.served(self.state.served, math.ceil(steps / group))
        served[:, 0] = 1 - np.array(ration.shed)
        return np.asarray((forecast.loads_kw * np.repeat(served, group, axis=1)[:, :steps]).sum(axis=0))

    def affords(self, schedule: Schedule) -> bool:
        """Whether a plan serves its load on no more fuel than the ration counts on."""
        battery, genset = self._site.battery, self._site.genset
        if schedule.unserved_kw.max() > genset.nothing_kw:
            return False
        budget = self._lookout.budget(self.state.trigger.available, schedule.step_s)
        # As one load with the site's own loads after it, all off.
        loads_kw = np.zeros((len(self._site.loads), len(schedule.soc)))
        loads_kw[0] = schedule.load_kw
        projection = Projection(
            self._site, budget, Forecast(loads_kw, schedule.pv_available_kw), None, "best"
        )
        stock = start = Stock((schedule.soc_start - battery.soc_min) * battery.capacity_kwh, 1e9)
        for step in range(len(schedule.soc)):
            stock = projection.advance(stock, (1.0,) * len(loads_kw), step)[0]
        kept_kwh = (schedule.soc[-1] - battery.soc_min) * battery.capacity_kwh - stock.stored_kwh
        litres = start.fuel_litres - stock.fuel_litres + kept_kwh * genset.best_rate / genset.fuel_price
        return bool(schedule.fuel_litres.sum() <= tuning.PLAN_FUEL_FACTOR * litres + 1e-6)

    def _update_ration(self, outlook: Outlook, stock: Stock, now_s: float) -> None:
        state, battery, saving = self.state, self._site.battery, None
        held_off = [
            index for index, until_s in state.off_until_s.items() if not tuning.elapsed(until_s, now_s)
        ]
        served = outlook.allot(state.served, held_off)
        for index, load in enumerate(self._site.loads):
            if load.shed == "whole" and state.served[index] > served[index]:
                state.off_until_s[index] = now_s + tuning.RATIONED_OFF_S
        spare = tuning.SAVING_EXIT_SHARE if state.ration.saving else 0.0
        if 0 < stock.fuel_litres < math.inf and outlook.is_tight(spare):
            output_kw, useful_kwh = outlook.saving(served)
            saving = output_kw, battery.soc_min + useful_kwh / battery.capacity_kwh
        state.ration = Ration(tuple(round(1 - share, 9) for share in served), stock.fuel_litres > 0, saving)
