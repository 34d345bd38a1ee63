"""The simulated plant. Both engines step this one object."""

from collections.abc import Sequence

from microgrid.balance import PlantState
from microgrid.signals import Command, Measurement
from microgrid.site import Site
from simulators.plant.battery import BatteryUnit
from simulators.plant.gensets import PowerHouse
from simulators.plant.inputs import Conditions
from simulators.plant.record import Tick
from simulators.plant.switchboard import PowerFlow, Switchboard


class SimulatedPlant:
    """A battery and a power house on a switchboard. By default it has the site's own battery, and no losses.

    Call `read` and then `advance` for each tick. mosaik steps the three parts itself, and carries what passes
    between them.
    """

    def __init__(
        self,
        site: Site,
        tick_s: float,
        battery: BatteryUnit | None = None,
        power_flow: PowerFlow | None = None,
    ) -> None:
        self.battery = battery or BatteryUnit(site.battery, tick_s)
        self.power_house = PowerHouse(site, tick_s)
        self.switchboard = Switchboard(site, tick_s, power_flow)

    def read(
        self, time_s: float, now: Conditions, loads_kw: Sequence[float], renewables_kw: Sequence[float]
    ) -> Measurement:
        """Begin a tick with this demand and weather, and read the meters."""
        battery, gensets = self.battery.state(now), self.power_house.offers(now)
        offered = PlantState(
            loads_kw, renewables_kw, battery, gensets, self.power_house.fuel_litres, now.grid_present
        )
        return self.switchboard.read(time_s, now, offered)

    def advance(self, command: Command) -> Tick:
        """End the tick under a command."""
        flows = self.switchboard.balance(command)
        self.battery.settle(flows.battery_kw)
        self.power_house.settle(flows.gensets_on, flows.gensets_kw, command.gensets_run)
        return self.last_tick()

    def last_tick(self) -> Tick:
        """Return the tick that the units have just settled."""
        board = self.switchboard
        return Tick(board.state, board.flows, self.battery.soc, self.power_house.burnt_litres)
