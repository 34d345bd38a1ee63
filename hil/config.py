"""The `[devices]` table of a scenario."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import Field, TypeAdapter, WrapValidator, field_validator, model_validator

from microgrid.errors import KeyMistakeError, suggest
from microgrid.site import Group, Site
from microgrid.table import Table, added

Role = Literal["battery", "pv", "meter", "grid_meter", "genset", "shedding", "grid", "starter"]
ROLES: tuple[Role, ...] = get_args(Role)
SUNSPEC_ROLES: tuple[Role, ...] = ("battery", "pv", "meter")
METER_ROLES: tuple[Role, ...] = ("meter", "grid_meter")
SHIPPED_MAPS = tuple(sorted(path.stem for path in Path(__file__).with_name("maps").glob("*.toml")))

RATING_ERROR = 0.05
"""By this share a rating in the site file may exceed that of its devices."""


class Tls(Table):
    """`[devices.ROLE.tls]`: whom to trust, and our own certificate if the device asks for one."""

    ca_file: Path
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file: name the certificate too")
        return self


class Device(Table):
    """`[devices.ROLE]`: where a device is, and what describes its registers."""

    host: str | None = Field(default=None, min_length=1)
    port: int | None = Field(default=None, ge=1, le=65535)
    tls: Tls | None = None
    one_connection: bool = False
    framing: Literal["tcp", "rtu"] = added("tcp")
    request_gap_seconds: float | None = Field(default=None, ge=0, le=2)
    serial: str | None = Field(default=None, min_length=1)
    baud: int = Field(default=19200, ge=300, le=1_000_000)
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    unit: int = Field(ge=0, le=255)
    driver: str | None = None
    map: Path | None = None
    base_address: int | None = Field(default=None, ge=0, le=65_000)
    override: dict[str, Any] = added({})
    rated_kw: float | None = Field(default=None, gt=0)
    capacity_kwh: float | None = Field(default=None, gt=0)
    starter: "Device | None" = None
    invert_power: bool = False
    invert_setpoint: bool = False
    require_reversion: bool = True

    @property
    def endpoint(self) -> str:
        """The socket or serial line. Devices with the same endpoint share one connection."""
        if self.serial is not None:
            return f"rtu://{self.serial}"
        return f"{'tls' if self.tls else 'tcp'}://{self.host}:{self.tcp_port}"

    @property
    def tcp_port(self) -> int:
        """The port given, or the standard one."""
        return self.port or (802 if self.tls else 502)

    @property
    def is_rtu(self) -> bool:
        """Whether its replies carry no id, as on a serial line or behind a gateway that passes one's frames on."""
        return self.serial is not None or self.framing == "rtu"

    @property
    def is_sunspec(self) -> bool:
        """Whether the device describes itself."""
        return self.map is None and self.driver in (None, "sunspec")

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, driver: str | None) -> str | None:
        known = ("sunspec", *SHIPPED_MAPS)
        if driver is not None and driver not in known:
            raise ValueError(
                f"there is no driver '{driver}'. {suggest(driver, known)} For a file of your own, set map"
            )
        return driver

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise ValueError("give either host (TCP) or serial (RTU)")
        if self.serial is not None and (self.port or self.tls):
            raise ValueError("port and tls go with host, not with serial: remove them")
        if self.is_rtu and not 1 <= self.unit <= 247:
            raise ValueError("on a serial line, set unit from 1 to 247 (0 would address every device)")
        if self.driver and self.map:
            raise ValueError("give either driver or map, not both")
        if self.base_address is not None and not self.is_sunspec:
            raise ValueError(
                "base_address says where SunSpec begins, and a map has its own addresses: remove it"
            )
        return self


_SEVERAL = TypeAdapter(Annotated[tuple[Device, ...], Field(min_length=1, max_length=100)])


def _one_or_several(tables: Any, handler: Any) -> Any:
    """Read the form that was written, so that a mistake is not also reported against the other."""
    return (_SEVERAL.validate_python if isinstance(tables, list | tuple) else Device.model_validate)(tables)


Pooled = Annotated[Device | tuple[Device, ...], WrapValidator(_one_or_several)]
"""One device, or several that are run as one unit."""


class Assignment(NamedTuple):
    """One device, assigned to one role and unit of a site."""

    table: str
    """Its table under `[devices]`, such as `battery` or `gensets.north`. The devices of a pool share one."""
    label: str
    """The same, with its number in a pool, as in `pv.3`. Its alarms' names begin with this."""
    role: Role
    device: Device
    unit: int | None = None
    """The index of its genset, renewable or load. None is the battery, the grid, or the loads together."""
    rated_kw: float = 0.0
    """The most that its power can be. A load can be all the sources together."""
    capacity_kwh: float = 0.0


_TABLES = ("battery", "pv", "meter", "grid_meter", "genset", "shedding", "grid")
_GROUPS: dict[str, tuple[Group, Role]] = {
    "gensets": ("genset", "genset"),
    "renewables": ("renewable", "pv"),
    "loads": ("load", "meter"),
}
_LINE_KEYS = ("tls", "one_connection", "framing", "baud", "parity", "stop_bits")
# The keys that only some roles take. A rating is also only for a device of a pool.
_ROLE_KEYS = {
    "invert_setpoint": ("battery",),
    "starter": ("genset",),
    "rated_kw": ("battery", "pv"),
    "capacity_kwh": ("battery",),
}


class Devices(Table):
    """`[devices]`: the site's hardware by role, and how patiently it is treated."""

    battery: Pooled | None = None
    pv: Pooled | None = None
    meter: Pooled | None = None
    grid_meter: Device | None = added(None)
    genset: Device | None = None
    shedding: Device | None = None
    grid: Device | None = None
    gensets: dict[str, Device] = added({})
    renewables: dict[str, Pooled] = added({})
    loads: dict[str, Device] = added({})
    timeout_seconds: float = Field(default=1, gt=0, le=60)
    revert_seconds: int = Field(default=30, ge=2, le=3600)
    settle_seconds: float = Field(default=5, ge=0, le=600)
    frozen_seconds: float = Field(default=30, ge=0, le=86_400)

    @property
    def configured(self) -> dict[str, Device]:
        """Every device, by its label."""
        return {assignment.label: assignment.device for assignment in self._listed()}

    def assign(self, site: Site) -> list[Assignment]:
        """Match each device with its unit. A load's device is listed as its meter, though it may be its switch."""
        listed = list(self._listed())
        assignments = []
        for table in dict.fromkeys(assignment.table for assignment in listed):
            pool = [assignment for assignment in listed if assignment.table == table]
            role, unit = pool[0].role, self._unit(site, table, pool[0].role)
            ratings_kw, capacities_kwh = [site.rated_kw] * len(pool), [0.0] * len(pool)
            if role == "battery":
                ratings_kw = _parts(pool, "rated_kw", site.battery.rated_kw)
                capacities_kwh = _parts(pool, "capacity_kwh", site.battery.capacity_kwh)
            elif role == "pv":
                ratings_kw = _parts(pool, "rated_kw", site.renewables[unit or 0].rated_kw)
            elif role == "genset":
                ratings_kw = [site.gensets[unit or 0].rated_kw] * len(pool)
            assignments += [
                assignment._replace(unit=unit, rated_kw=rated_kw, capacity_kwh=capacity_kwh)
                for assignment, rated_kw, capacity_kwh in zip(pool, ratings_kw, capacities_kwh, strict=True)
            ]
        return assignments

    def _listed(self) -> Iterator[Assignment]:
        tables: list[tuple[str, Any, Any]] = [(role, role, getattr(self, role)) for role in _TABLES]
        for key, (_, role) in _GROUPS.items():
            tables += [(f"{key}.{name}", role, given) for name, given in getattr(self, key).items()]
        for table, role, given in tables:
            if isinstance(given, tuple):
                for number, device in enumerate(given, 1):
                    yield Assignment(table=table, label=f"{table}.{number}", role=role, device=device)
            elif given is not None:
                yield Assignment(table=table, label=table, role=role, device=given)
                if given.starter:
                    yield Assignment(
                        table=table, label=f"{table}.starter", role="starter", device=given.starter
                    )

    def _unit(self, site: Site, table: str, role: Role) -> int | None:
        written, _, name = table.partition(".")
        for key, (group, its_role) in _GROUPS.items():
            names = [unit.name for unit in site.units(group)]
            if key == written and name not in names:
                problem = f"the site has no {group} '{name}'. {suggest(name, names)}"
                raise KeyMistakeError(("devices", key, name), problem)
            if key == written:
                return names.index(name)
            if written == its_role != "meter":
                if len(names) > 1 or getattr(self, key):
                    raise KeyMistakeError(
                        ("devices", role), f"say which unit it is: write [devices.{key}.NAME]"
                    )
                return 0
        return None

    @model_validator(mode="after")
    def _check(self) -> Self:
        lines: dict[str, tuple[str, object]] = {}
        for table, label, role, device, *_ in self._listed():
            if device.is_sunspec and role not in (*SUNSPEC_ROLES, *METER_ROLES):
                raise ValueError(
                    f'SunSpec does not describe a {role} device: set its map, or a driver such as "gencomm"'
                )
            for key, roles in _ROLE_KEYS.items():
                if getattr(device, key) and role not in roles:
                    raise ValueError(
                        f"only a {' or '.join(roles)} device takes {key}: remove it from {label}"
                    )
            if label == table and (device.rated_kw or device.capacity_kwh):
                raise ValueError(
                    f"a lone device has its unit's ratings: remove them from {label}, or list each of several "
                    f"devices as [[devices.{table}]]"
                )
            settings = [getattr(device, key) for key in _LINE_KEYS]
            first, theirs = lines.setdefault(device.endpoint, (label, settings))
            if theirs != settings:
                raise ValueError(
                    f"{first} and {label} share {device.endpoint}: give both the same {', '.join(_LINE_KEYS)}"
                )
        return self


def _parts(pool: list[Assignment], key: str, whole: float) -> list[float]:
    """Each device's part of its unit's rating. Those that state none share the rest equally."""
    stated: list[float | None] = [getattr(assignment.device, key) for assignment in pool]
    rest = whole - sum(part or 0 for part in stated)
    if (rest <= 0 < whole) if None in stated else (rest > RATING_ERROR * whole):
        problem = (
            f"{key} adds up to {whole - rest:g} where the unit has {whole:g}. Give each device its own part"
        )
        raise KeyMistakeError(("devices", *pool[0].table.split(".", 1)), problem)
    return [part or rest / stated.count(None) for part in stated]
