"""What a person wants to know and no decision needs: the time left, and the alarms."""

import math
from collections.abc import Mapping, Sequence

from controller import tuning
from controller.alarms import SupplyAlarms
from controller.estimation.estimator import Estimate
from controller.modes.genset import GensetMachines
from controller.rationing.lookout import Lookout, LookTrigger
from controller.rationing.outlook import Endurance
from controller.readiness import backup_lacks
from controller.reasons import Reason
from controller.state import ControllerState
from microgrid.alarms import Alarms
from microgrid.signals import Event
from microgrid.site import Site
from microgrid.step import clip


class Watcher:
    """Follows each tick once it has been decided. It takes its own looks ahead, so that it moves none of the ration's.

    Attributes:
        endurance: How long each priority will last, as of the last tick.
        alarms: The text of each alarm that stands, by name.
    """

    def __init__(
        self, site: Site, lookout: Lookout, gensets: GensetMachines, state: ControllerState, told: Alarms
    ) -> None:
        self._site, self._lookout, self._gensets, self._state = site, lookout, gensets, state
        self._supply, self._events = SupplyAlarms(site, state.alarms), told
        self._trigger = LookTrigger((True,) * len(site.gensets))
        self._projected: Endurance | None = None
        self._due_s = -math.inf
        self.endurance: Endurance | None = None
        self.alarms: Mapping[str, str] = {}

    def update(
        self, estimate: Estimate, shed: Sequence[float], reasons: Sequence[Reason], genset_lost: bool
    ) -> list[Event]:
        """Take a tick in which `shed` was off as it began. Returns an event for each alarm that comes or goes."""
        state, now_s = self._state, estimate.time_s
        if estimate.grid and self._projected and not self._projected.is_ample:
            self._projected = self._projected._replace(time_s=now_s)  # nothing is being used up
        if not estimate.blind:
            self._look(estimate, shed, genset_lost)
        self.endurance = self._projected and self._projected.at(now_s)
        is_ample = self.endurance and self.endurance.is_ample  # then no trouble lies ahead at all
        window_hours = 0.0 if is_ample else self._lookout.window_hours(now_s, state.relief_s)
        lacks, premises = None, self._trigger.premises
        if estimate.grid and premises and not is_ample:
            lacks = backup_lacks(self._site, estimate, premises, "critical_load_at_risk" in self.alarms)
        self._supply.update(estimate, state.last, reasons, self.endurance, window_hours, backup_lacks=lacks)
        self.alarms = state.alarms.standing
        for one in self._gensets.each:
            if one.given_up:
                name, count = one.genset.name, one.status.failures
                text = f"{name} has failed to start {count} times, and is now tried once an hour"
                before = self.alarms.get("start_attempts_spent")
                self.alarms = {**self.alarms, "start_attempts_spent": f"{before}; {text}" if before else text}
        if lost := self._lookout.forecaster.lost:
            names = ", ".join(self._site.renewables[index].name for index in lost)
            self.alarms = {
                **self.alarms,
                "renewable_lost": f"nothing comes from {names}, and none is counted on",
            }
        firm = self._lookout.firm
        if state.rationing.ration.saving and (firm.spins or firm.survive_trip):
            text = "no spinning reserve or spare genset is kept while fuel is short"
            self.alarms = {**self.alarms, "reserve_given_up": text}
        return self._events.update(now_s, self.alarms)

    def _look(self, estimate: Estimate, shed: Sequence[float], genset_lost: bool) -> None:
        now_s, lost = estimate.time_s, self._lookout.forecaster.lost
        premises = self._trigger.update(estimate, genset_lost, self._state.relief_s, lost)
        if now_s < self._due_s and not self._trigger.has_changed(estimate, premises):
            return
        self._trigger.looked(estimate, premises)
        saving = self._state.rationing.ration.saving is not None
        if look := self._lookout.look(estimate, premises, saving=saving, far=True):
            self._projected = self._lookout.outlook(look).endurance(now_s, tuple(1 - share for share in shed))
        else:
            self._projected = Endurance.ample(self._site, now_s)
        first, *others = self._projected.expected_hours.values()
        of_first, of_others = tuning.ENDURANCE_SHARES
        due_hours = min([of_first * first, *(of_others * hours for hours in others if hours)])
        self._due_s = now_s + clip(3600 * due_hours, *tuning.ENDURANCE_INTERVALS_S)
