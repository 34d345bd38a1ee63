"""The simulated motors: each starts whenever it gets power after having had none."""

from microgrid import columns
from microgrid.balance import Flows, PlantState
from microgrid.motors import IslandBus, start_motors
from microgrid.signals import Event
from microgrid.site import Site
from microgrid.step import NOTHING_KW


class Motors:
    """Follows which motors run. Those that are served as a run begins are running already.

    Attributes:
        columns: The deepest dip of the present tick, and whether a start collapsed the bus in it.
        events: Each start in an island, until the list is emptied.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._running = set(site.motors)
        self.events: list[Event] = []
        self.begin_tick()

    def begin_tick(self) -> None:
        self.columns = {columns.START_DIP.name: 0.0, columns.START_FAILED.name: 0.0}

    def update(self, time_s: float, state: PlantState, flows: Flows) -> bool:
        """Take the flows of an instant, and return whether a start in them collapses the bus."""
        site, served_kw = self._site, flows.loads_served_kw
        running = {index for index in site.motors if served_kw[index] > NOTHING_KW}
        motors = [(site.loads[index], served_kw[index]) for index in sorted(running - self._running)]
        self._running = running
        if not motors or state.grid_present:
            return False
        bus = IslandBus(
            gensets=tuple(map(bool, flows.gensets_on)),
            battery_kw=state.battery.max_discharge_kw if state.battery.available else None,
            running_kw=sum(served_kw) - sum(kw for _, kw in motors),
            renewable_kw=flows.renewable_kw,
        )
        dip, collapses = start_motors(site, bus, motors)
        self.columns[columns.START_DIP.name] = max(self.columns[columns.START_DIP.name], 100 * dip)
        text = f"start of {', '.join(load.name for load, _ in motors)}: the voltage dips by {dip:.1%}"
        if collapses:
            self.columns[columns.START_FAILED.name], self._running = 1.0, set()
            text += ", and the bus collapses"
        self.events.append(Event(time_s, "plant", text))
        return collapses
