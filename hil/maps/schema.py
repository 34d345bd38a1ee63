"""A device map: its points, and what they mean to each role."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hil.modbus.points import Point, Sentinels, WordOrder
from microgrid.table import Table

FORMAT_VERSION = 3
REVERT_SECONDS, AS_FOUND = "revert_seconds", "as_found"

_as_list = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


_Bits = Annotated[tuple[Annotated[int, Field(ge=0, le=31)], ...], _as_list]


class Condition(Table):
    """A test of one point, or several tests that must all hold. `otherwise` is tried if it cannot be told."""

    point: str = ""
    one_of: Annotated[tuple[float | str, ...], _as_list] = ()
    none_of: Annotated[tuple[float | str, ...], _as_list] = ()
    above: float | None = None
    bits: _Bits = ()
    clear_bits: _Bits = ()
    all_of: "tuple[Condition, ...]" = ()
    otherwise: "Condition | None" = None

    @property
    def tests(self) -> "list[Condition]":
        """Each test of a point within it, with those that stand in for it."""
        own = [test for part in self.all_of for test in part.tests] or [self]
        return own + (self.otherwise.tests if self.otherwise else [])

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = (self.one_of, self.none_of, self.above is not None, self.bits, self.clear_bits, self.all_of)
        if sum(map(bool, given)) != 1:
            raise ValueError("give exactly one of one_of, none_of, above, bits, clear_bits and all_of")
        if bool(self.point) == bool(self.all_of):
            raise ValueError("name the point to test, or with all_of name one in each of its conditions")
        return self


class Step(Table):
    """One write of a sequence. The value is a number, a list of words, an enum's name or one of our two names."""

    point: str
    value: float | str | tuple[int, ...]
    wait_seconds: float = Field(0, ge=0, le=2)


Conditions = Annotated[tuple[Condition, ...], _as_list]
Steps = Annotated[tuple[Step, ...], _as_list]
Names = Annotated[tuple[str, ...], _as_list]
Name = Annotated[str | None, BeforeValidator(lambda name: None if name == "" else name)]
"""TOML has no null, so an empty name takes away what another map, or discovery, gave."""


class Caution(Table):
    """What `probe` tells the owner, if any condition of `when` holds or there is none."""

    text: str = Field(min_length=1)
    when: Conditions = ()
    fails: bool = False


class Derived(Table):
    """`[derived.NAME]`: (`sum` less `minus`) × `scale`, or `product` × `scale`, of points."""

    sum: Names = ()
    minus: Names = ()
    product: Names = ()
    scale: float = 1
    unit: str = ""

    @property
    def terms(self) -> tuple[str, ...]:
        return (*self.sum, *self.minus, *self.product)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.sum or self.minus) == bool(self.product) or not self.scale:
            raise ValueError("give sum and perhaps minus, or else product, and a scale that is not 0")
        return self


_SETTINGS = ("rewrite_enable", "watchdog_seconds", "unload_seconds", "min_setpoint_pct")


class Section(Table):
    """`[battery]`, `[genset]`... of a map. `hil.maps.checks` knows which keys go with which role."""

    STATIC_KEYS: ClassVar = ("identity", "rated_kw", "capacity_kwh", "cannot_start", "cautions")
    """Their points are read once, and not in every cycle."""

    identity: Names = ()
    rated_kw: Name = None
    capacity_kwh: Name = None

    power_kw: Name = None
    soc_pct: Name = None
    charge_limit_kw: Names = ()
    discharge_limit_kw: Names = ()
    fuel_pct: Name = None
    fuel_litres: Name = None
    alive: Names = ()
    revert_remaining: Name = None

    expect: Conditions = ()
    local: Conditions = ()
    fault: Conditions = ()
    warning: Conditions = ()
    asleep: Conditions = ()
    running: Conditions = ()
    starting: Conditions = ()
    at_speed: Conditions = ()
    stopping: Conditions = ()
    forming: Conditions = ()
    present: Conditions = ()
    cannot_start: Conditions = ()
    cautions: Annotated[tuple[Caution, ...], _as_list] = ()

    setpoint_kw: Name = None
    setpoint_pct: Name = None
    pumps: dict[str, str] = Field(default_factory=dict)
    heartbeat: Name = None

    reversion: Steps = ()
    enable: Steps = ()
    release: Steps = ()
    start: Steps = ()
    stop: Steps = ()

    rewrite_enable: Literal["never", "always", "toggle"] = "never"
    watchdog_seconds: float | None = Field(None, gt=0)
    min_setpoint_pct: float = Field(0, ge=0, le=100)
    unload_seconds: float = Field(120, ge=0, le=900)

    @property
    def setpoint(self) -> str | None:
        return self.setpoint_kw or self.setpoint_pct

    def entries(self) -> Iterator[tuple[str, str | Condition | Step]]:
        """Each name, condition and step, with its key."""
        for key, value in self:
            if key in _SETTINGS:
                continue
            items = (
                value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else [value]
            )
            for item in items:
                if isinstance(item, Caution):
                    yield from ((key, condition) for condition in item.when)
                elif item is not None:
                    yield key, item

    def references(self) -> Iterator[tuple[str, str]]:
        """Each (key, point) that this section names."""
        for key, item in self.entries():
            if isinstance(item, Condition):
                yield from ((key, test.point) for test in item.tests)
            else:
                yield key, item.point if isinstance(item, Step) else item


class DeviceMap(Table):
    """A map file, or what discovery learnt of a SunSpec device."""

    format_version: int
    name: str
    word_order: WordOrder = "high_first"
    sentinels: Sentinels = "none"
    max_gap: int = Field(0, ge=0, le=123)
    request_gap_seconds: float = Field(0, ge=0, le=2)
    points: dict[str, Point]
    derived: dict[str, Derived] = Field(default_factory=dict)
    battery: Section | None = None
    pv: Section | None = None
    meter: Section | None = None
    grid_meter: Section | None = None
    genset: Section | None = None
    starter: Section | None = None
    shedding: Section | None = None
    grid: Section | None = None

    def section(self, role: str) -> Section:
        """The section of a role that this map is known to have."""
        section: Section = getattr(self, role)
        return section

    def inputs(self, *names: str) -> list[str]:
        """The points behind these names, of which some may be derived."""
        return [
            term for name in names for term in (self.derived[name].terms if name in self.derived else [name])
        ]

    def outputs(self, name: str) -> list[str]:
        """The points that are written to set this one."""
        return [term for term in self.inputs(name) if self.points[term].access != "read"]

    def ac_inputs(self, setpoint: str | None) -> list[str]:
        """The points of a battery's setpoint that say what its inverter draws at its AC input.

        Such a setpoint is a measured output less the points that are written. A genset feeds that input.
        """
        derived = self.derived.get(setpoint or "")
        if derived is None or not derived.sum or derived.scale < 0:
            return []
        written = self.outputs(str(setpoint))
        return written if set(written) <= set(derived.minus) else []

    @model_validator(mode="before")
    @classmethod
    def _hand_down_defaults(cls, data: Any) -> Any:
        points = data.get("points")
        if not isinstance(points, dict):
            return data
        shared = {key: data[key] for key in ("word_order", "sentinels") if key in data}
        return data | {"points": {k: shared | p if isinstance(p, dict) else p for k, p in points.items()}}
