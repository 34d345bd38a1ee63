"""The trip of the bus: by an overload on a site with no fast shedding, or by a motor's start."""

from microgrid.balance import Flows, PlantState, balance
from microgrid.signals import Command
from microgrid.site import Site
from microgrid.step import BatteryState

RESET_S = 60.0
"""How long after a trip the inverter and the gensets' breakers can close again."""


class OverloadTrip:
    """Trips every unit that forms the grid, and keeps them off the bus for `RESET_S`."""

    def __init__(self, site: Site, tick_s: float) -> None:
        self._site, self._tick_s = site, tick_s
        self._tripped_s = 0.0

    def update(self, state: PlantState, last: Command, loss_kw: float = 0.0) -> tuple[PlantState, Flows]:
        """Return the plant as a tick begins, and its flows while it still follows the `last` command."""
        if self._tripped_s <= 0:
            flows = balance(self._site, last, state, loss_kw)
            if not flows.overload_kw:
                return state, flows
            state = state._replace(overload_kw=flows.overload_kw)
            if self._site.fast_shedding:
                return state, flows
            self._tripped_s = RESET_S
        return self._off_the_bus(state, last)

    def trip(self, state: PlantState, command: Command) -> tuple[PlantState, Flows]:
        """Trip them now, for another cause. Return the plant, and its flows under the command."""
        self._tripped_s = RESET_S
        return self._off_the_bus(state, command)

    def _off_the_bus(self, state: PlantState, command: Command) -> tuple[PlantState, Flows]:
        state = state._replace(
            battery=BatteryState(
                soc=state.battery.soc, available=False, max_charge_kw=0.0, max_discharge_kw=0.0
            ),
            gensets=[genset._replace(ready=False, wait_share=0.0) for genset in state.gensets],
        )
        return state, balance(self._site, command, state)

    def settle(self, flows: Flows) -> None:
        """Account for the tick just ended. A command may itself have overloaded the bus."""
        if flows.overload_kw and flows.former == "none":
            self._tripped_s = RESET_S
        if self._tripped_s > 0:
            self._tripped_s -= self._tick_s + 1e-9
