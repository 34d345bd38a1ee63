"""The alarms about the supply itself: the fuel, and how the loads will fare."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller import tuning
from controller.doubts import doubt_alarms
from controller.estimation.estimator import Estimate
from controller.rationing.outlook import MAX_HOURS, Endurance
from controller.reasons import Reason
from microgrid.signals import Command
from microgrid.site import Site


def in_words(hours: float) -> str:
    """An endurance as an operator would say it."""
    if hours >= MAX_HOURS:
        return f"over {MAX_HOURS / 24:.0f} days"
    return f"{60 * hours:.0f} min" if hours < 1 else f"{hours:.1f} h" if hours < 10 else f"{hours:.0f} h"


def bus_alarms(estimate: Estimate, in_force: Command) -> dict[str, str]:
    """The alarms that tell of the present alone, the same in a run and on a site."""
    alarms = {}
    if estimate.missing:
        alarms["readings_lost"] = f"no reading of {', '.join(estimate.missing)}"
    if estimate.dead_bus:
        alarms["blackout"] = "nothing forms the grid"
    if in_force.shed_fraction:
        alarms["load_shed"] = f"{in_force.shed_fraction:.0%} of the load is off"
    return alarms


@dataclass(slots=True)
class AlarmState:
    """The text of each alarm that stands, by name, and when the genset last had a reason to run."""

    standing: dict[str, str] = field(default_factory=dict)
    needed_s: float = math.inf


class SupplyAlarms:
    """Judges the fuel, the loads and the genset's running."""

    def __init__(self, site: Site, state: AlarmState) -> None:
        self._site, self._state = site, state

    def update(
        self,
        estimate: Estimate,
        command: Command,
        reasons: Sequence[Reason],
        endurance: Endurance | None,
        window_hours: float,
        *,
        backup_lacks: str | None = None,
    ) -> None:
        """Judge one tick. Trouble that is more than `window_hours` away raises nothing.

        On the grid a short time left is trouble only if the backup lacks something, or it would page for ever.
        """
        alarms = self._tank(estimate, endurance, window_hours) if estimate.tank_litres is not None else {}
        lost: Sequence[int] = ()
        if estimate.dead_bus or any(command.loads_shed):
            lost = [n for n in self._site.critical if estimate.dead_bus or command.loads_shed[n]]
        if lost:
            verb = "is" if len(lost) == 1 else "are"
            alarms["critical_load_lost"] = f"{self._names(lost)} {verb} not being served"
        if endurance and not (endurance.is_ample or estimate.grid):
            alarms |= self._ahead(endurance, window_hours, critical_lost=bool(lost))
        elif endurance and backup_lacks and (risk := self._risk(endurance, window_hours, "would")):
            alarms["critical_load_at_risk"] = f"{backup_lacks}: if the grid failed now, {risk}"
        if why := self._update_needless(estimate, command, reasons):
            alarms["genset_running_needlessly"] = (
                f"the genset has run for over {tuning.NEEDLESS_RUN_S / 60:.0f} minutes {why}"
            )
        self._state.standing = alarms | doubt_alarms(self._site, estimate) if estimate.doubts else alarms

    def _within(self, name: str, value: float, threshold: float) -> bool:
        return value < threshold * (tuning.CLEAR_FACTOR if name in self._state.standing else 1.0)

    def _tank(self, estimate: Estimate, endurance: Endurance | None, window_hours: float) -> dict[str, str]:
        tank, litres = self._site.tank, estimate.fuel_litres or 0.0
        if tank.capacity_litres == 0:  # a site with no genset
            return {}
        if litres <= 0 or (
            not estimate.genset_ok and litres < tuning.EMPTY_SHARE * (tank.capacity_litres or 0)
        ):
            left = f"down to its reserve of {tank.reserve_litres:,.0f} L" if tank.reserve_litres else "empty"
            return {"tank_empty": f"the tank is {left}"}
        # With the genset lost, no fuel is being used.
        hours = endurance.fuel_hours if endurance and estimate.genset_ok and not estimate.grid else MAX_HOURS
        usable_litres = (tank.capacity_litres or 0.0) - tank.reserve_litres
        if self._within("fuel_low", litres, tuning.LOW_FUEL_SHARE * usable_litres) or self._within(
            "fuel_low", hours, window_hours
        ):
            lasts = f", for about {in_words(hours)}" if hours < MAX_HOURS else ""
            return {"fuel_low": f"{litres:,.0f} L can still be burnt{lasts}"}
        return {}

    def _risk(self, endurance: Endurance, window_hours: float, verb: str) -> str | None:
        """Say how long the first priority lasts, if that is too short."""
        first = self._site.priorities[0]
        poor_hours, hours = endurance.poor_hours[first], endurance.expected_hours[first]
        if not self._within("critical_load_at_risk", poor_hours, window_hours):
            return None
        names = self._names(self._site.critical)
        return f"{names} {verb} last {in_words(hours)}, or {in_words(poor_hours)} on a poor forecast"

    def _ahead(self, endurance: Endurance, window_hours: float, *, critical_lost: bool) -> dict[str, str]:
        others, alarms = self._site.priorities[1:], {}
        if not critical_lost and (risk := self._risk(endurance, window_hours, "will")):
            alarms["critical_load_at_risk"] = risk
        soon = [
            f"priority {priority} in {in_words(hours)}"
            for priority in reversed(others)
            if (hours := endurance.expected_hours[priority]) > 0
            and self._within("shedding_ahead", hours, window_hours)
        ]
        if soon:
            alarms["shedding_ahead"] = f"loads will be shed: {', '.join(soon)}"
        return alarms

    def _update_needless(self, estimate: Estimate, command: Command, reasons: Sequence[Reason]) -> str | None:
        why, could_stop = None, estimate.battery_ok and not self._site.genset.must_run
        if estimate.genset_running and not command.genset_run:
            why = "though it is told to stop"
        elif could_stop and estimate.genset_running and estimate.limited and estimate.net_kw <= 0:
            why = f"beside sun that could carry the load ({'; '.join(command.overrides) or 'by plan'})"
        if why is None or Reason.MIN_UP_TIME in reasons:
            self._state.needed_s = estimate.time_s
            return None
        self._state.needed_s = min(self._state.needed_s, estimate.time_s)
        return why if estimate.time_s - self._state.needed_s > tuning.NEEDLESS_RUN_S else None

    def _names(self, indices: Sequence[int]) -> str:
        return (
            ", ".join(self._site.loads[index].name for index in indices)
            if "load" in self._site.named
            else "the load"
        )
