"""What passes between a plant and its controller. Power into the bus is positive."""

from collections.abc import Mapping
from typing import NamedTuple


class Measurement(NamedTuple):
    """The site at one instant, as its meters see it. None is a missing value, and is never zero."""

    time_s: float
    """Seconds since 1970 UTC: the controller's only clock."""
    load_kw: float | None = None
    """The load being served, so less than the demand while some is shed."""
    pv_kw: float | None = None
    """The PV delivered, so less than the sun offers while it is limited."""
    battery_kw: float | None = None
    soc: float | None = None
    battery_available: bool | None = None
    genset_kw: float | None = None
    genset_running: bool | None = None
    """On the bus and able to take load: not while it cranks, warms up or cools down."""
    genset_available: bool | None = None
    """False while it is tripped, out of fuel, or not under the controller's command."""
    fuel_litres: float | None = None
    """None also where the tank has no limit or no gauge."""
    grid_present: bool | None = None
    """Only True counts as present: a site that cannot tell is run as an island."""
    charge_limit_kw: float | None = None
    """The battery's own present limits, as magnitudes, where it reports them."""
    discharge_limit_kw: float | None = None
    age_s: Mapping[str, float] | None = None
    """For each field that was not read in this cycle, how old its value is."""

    def fresh(self, max_age_s: float) -> "Measurement":
        """This snapshot with every value older than `max_age_s` made missing."""
        if not self.age_s:
            return self
        return self._replace(**{name: None for name, age in self.age_s.items() if age > max_age_s})  # type: ignore[arg-type]


class Command(NamedTuple):
    """What the controller asks for until its next tick. The unit that forms the grid ignores its setpoint."""

    genset_run: bool = False
    genset_kw: float = 0.0
    battery_kw: float = 0.0
    pv_limit_kw: float | None = None
    """None lifts the limit."""
    shed_fraction: float = 0.0
    """The share of the demand to leave off; `Site.pumps_shed` names the pumps."""
    overrides: tuple[str, ...] = ()
    """Why the guard departed from the plan in this tick. No device reads it."""


class Event(NamedTuple):
    """Something worth telling the user about."""

    time_s: float
    kind: str
    """`event` (set by the scenario), `override`, `plan`, `plant`, `network` or `alarm`."""
    text: str
