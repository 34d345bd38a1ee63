"""A device map: its points, and what they mean to each role."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hil.modbus.points import Point, Sentinels, WordOrder
from microgrid.table import Table

FORMAT_VERSION = 1
REVERT_SECONDS = "revert_seconds"

_as_list = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Condition(Table):
    """A test of one point. `otherwise` is tried if the point has no value."""

    point: str
    one_of: Annotated[tuple[float | str, ...], _as_list] = ()
    none_of: Annotated[tuple[float | str, ...], _as_list] = ()
    above: float | None = None
    bits: Annotated[tuple[Annotated[int, Field(ge=0, le=31)], ...], _as_list] = ()
    otherwise: "Condition | None" = None

    @property
    def chain(self) -> "list[Condition]":
        """This test and those that stand in for it."""
        return [self, *(self.otherwise.chain if self.otherwise else [])]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.one_of, self.none_of, self.above is not None, self.bits))) != 1:
            raise ValueError("give exactly one of one_of, none_of, above and bits")
        return self


class Step(Table):
    """One write of a sequence. The value is a number, an enum's name, a list of words or "revert_seconds"."""

    point: str
    value: float | str | tuple[int, ...]
    wait_seconds: float = Field(0, ge=0, le=2)


Conditions = Annotated[tuple[Condition, ...], _as_list]
Steps = Annotated[tuple[Step, ...], _as_list]
Names = Annotated[tuple[str, ...], _as_list]


class Section(Table):
    """`[battery]`, `[genset]`... of a map. `hil.maps.checks` knows which keys go with which role."""

    identity: Names = ()
    rated_kw: str | None = None
    capacity_kwh: str | None = None

    power_kw: str | None = None
    soc_pct: str | None = None
    charge_limit_kw: Names = ()
    discharge_limit_kw: Names = ()
    fuel_pct: str | None = None
    fuel_litres: str | None = None
    alive: Names = ()
    revert_remaining: str | None = None

    expect: Conditions = ()
    local: Conditions = ()
    fault: Conditions = ()
    warning: Conditions = ()
    asleep: Conditions = ()
    running: Conditions = ()
    starting: Conditions = ()
    present: Conditions = ()

    setpoint_kw: str | None = None
    setpoint_pct: str | None = None
    pumps: dict[str, str] = Field(default_factory=dict)
    heartbeat: str | None = None

    reversion: Steps = ()
    enable: Steps = ()
    release: Steps = ()
    start: Steps = ()
    stop: Steps = ()

    @property
    def setpoint(self) -> str | None:
        return self.setpoint_kw or self.setpoint_pct

    def references(self) -> Iterator[tuple[str, str]]:
        """Each (key, point) that this section names."""
        for key, value in self:
            items = (
                value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else [value]
            )
            for item in items:
                if isinstance(item, Condition):
                    yield from ((key, link.point) for link in item.chain)
                elif item is not None:
                    yield key, item.point if isinstance(item, Step) else item


class DeviceMap(Table):
    """A map file, or what discovery learnt of a SunSpec device."""

    format_version: int
    name: str
    word_order: WordOrder = "high_first"
    sentinels: Sentinels = "none"
    max_gap: int = Field(0, ge=0, le=123)
    points: dict[str, Point]
    battery: Section | None = None
    pv: Section | None = None
    meter: Section | None = None
    genset: Section | None = None
    shedding: Section | None = None
    grid: Section | None = None

    def section(self, role: str) -> Section:
        """The section of a role that this map is known to have."""
        section: Section = getattr(self, role)
        return section

    @model_validator(mode="before")
    @classmethod
    def _hand_down_defaults(cls, data: Any) -> Any:
        points = data.get("points")
        if not isinstance(points, dict):
            return data
        shared = {key: data[key] for key in ("word_order", "sentinels") if key in data}
        return data | {"points": {k: shared | p if isinstance(p, dict) else p for k, p in points.items()}}
