"""What passes between a plant and its controller. Power into the bus is positive.

A field with a plural name, such as `loads_kw`, has a value for each of the site's units of that group.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from microgrid.site import Site

Channel = tuple[str, int | None]
"""One value of a measurement: a field, and the unit's index if the field has a value for each."""
SWITCHES = "loads_shed"
"""The field of a channel that is a load's switch, and no reading."""


def total_kw(powers_kw: Sequence[float | None]) -> float | None:
    """The sum, or None if any of them is."""
    if len(powers_kw) == 1:
        return powers_kw[0]
    return None if None in powers_kw else sum(powers_kw)  # type: ignore[arg-type]


def any_of(flags: Sequence[bool | None]) -> bool | None:
    """True if any is; else None if one is not known; else False."""
    return True if any(flags) else None if None in flags else False


class Measurement(NamedTuple):
    """The site at one instant, as its meters see it. None is a missing value, and is never zero."""

    time_s: float
    """Seconds since 1970 UTC: the controller's only clock."""
    load_kw: float | None
    """All the load being served, so less than the demand while some is shed."""
    loads_kw: tuple[float | None, ...]
    """The same for each load that has a meter of its own."""
    renewables_kw: tuple[float | None, ...]
    """As delivered, so less than the weather offers while one is limited."""
    gensets_kw: tuple[float | None, ...]
    gensets_running: tuple[bool | None, ...]
    """On the bus and able to take load: not while it cranks, warms up or cools down."""
    gensets_available: tuple[bool | None, ...]
    """False while it is tripped, out of fuel, or not under the controller's command."""
    battery_kw: float | None = None
    soc: float | None = None
    battery_available: bool | None = None
    charge_limit_kw: float | None = None
    """The battery's own present limits, as magnitudes, where it reports them."""
    discharge_limit_kw: float | None = None
    fuel_litres: float | None = None
    """None also where the tank has no limit or no gauge."""
    grid_present: bool | None = None
    """Only True counts as present: a site that cannot tell is run as an island."""
    age_s: Mapping[Channel, float] | None = None
    """For each value that was not read in this cycle, how old it is."""
    coarse_soc: float | None = None
    """What the register said, where `soc` is counted between its steps. It is for the record."""

    @classmethod
    def blank(cls, site: Site, time_s: float) -> "Measurement":
        """A measurement in which every value is missing."""
        gensets = (None,) * len(site.gensets)
        return cls(
            time_s=time_s,
            load_kw=None,
            loads_kw=(None,) * len(site.loads),
            renewables_kw=(None,) * len(site.renewables),
            gensets_kw=gensets,
            gensets_running=gensets,
            gensets_available=gensets,
        )

    @property
    def renewable_kw(self) -> float | None:
        return total_kw(self.renewables_kw)

    @property
    def genset_kw(self) -> float | None:
        return total_kw(self.gensets_kw)

    @property
    def genset_running(self) -> bool | None:
        return any_of(self.gensets_running)

    @property
    def genset_available(self) -> bool | None:
        return any_of(self.gensets_available)

    def value(self, channel: Channel) -> Any:
        """The value of one channel."""
        field, index = channel
        return getattr(self, field) if index is None else getattr(self, field)[index]

    def with_values(self, values: Mapping[Channel, Any]) -> "Measurement":
        """A copy in which these channels have these values."""
        fields = self._asdict()
        for (field, index), value in values.items():
            before = fields[field]
            fields[field] = value if index is None else (*before[:index], value, *before[index + 1 :])
        return Measurement(**fields)

    def fresh(self, max_age_s: float) -> "Measurement":
        """This snapshot with every value older than `max_age_s` made missing."""
        if not self.age_s:
            return self
        return self.with_values({channel: None for channel, age_s in self.age_s.items() if age_s > max_age_s})


class Command(NamedTuple):
    """What the controller asks for until its next tick. The unit that forms the grid ignores its setpoint."""

    gensets_run: tuple[bool, ...]
    gensets_kw: tuple[float, ...]
    battery_kw: float
    renewables_limit_kw: tuple[float | None, ...]
    """None lifts the limit."""
    loads_shed: tuple[float, ...]
    """The share of each load to leave off."""
    shed_fraction: float = 0.0
    """The share of the whole demand that this comes to. Like `overrides`, it is for the record: no device reads it."""
    overrides: tuple[str, ...] = ()
    """Why the guard departed from the plan in this tick."""

    @classmethod
    def idle(cls, site: Site) -> "Command":
        """No genset, no battery power, no limit and no shedding."""
        return cls(
            gensets_run=(False,) * len(site.gensets),
            gensets_kw=(0.0,) * len(site.gensets),
            battery_kw=0.0,
            renewables_limit_kw=(None,) * len(site.renewables),
            loads_shed=(0.0,) * len(site.loads),
        )

    def until_online(self, last: "Command") -> "Command":
        """This command while a genset that it counts on is not yet there: no load returns, and no limit moves."""
        return self._replace(
            loads_shed=tuple(map(max, last.loads_shed, self.loads_shed)),
            shed_fraction=max(last.shed_fraction, self.shed_fraction),
            renewables_limit_kw=last.renewables_limit_kw,
        )

    @property
    def genset_run(self) -> bool:
        return any(self.gensets_run)

    @property
    def genset_kw(self) -> float:
        return sum(self.gensets_kw)

    @property
    def renewable_limit_kw(self) -> float | None:
        """The most that all the renewables may give, or None if any of them is free."""
        return total_kw(self.renewables_limit_kw)


class Event(NamedTuple):
    """Something worth telling the user about."""

    time_s: float
    kind: str
    """`event` (set by the scenario), `override`, `plan`, `plant`, `network` or `alarm`."""
    text: str
