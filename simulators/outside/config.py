"""The `[simulators.NAME]` tables, and what each stands in for. docs/simulators.md describes each key."""

import re
import shlex
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator
from pydantic_core import to_jsonable_python

from microgrid.errors import KeyMistakeError, suggest
from microgrid.site import Site
from microgrid.table import Table

STARTERS = ("python", "cmd", "connect")
Kind = Literal["battery", "load", "renewable", "recorder"]

_NAMES: dict[Kind, dict[str, dict[str, bool]]] = {
    "battery": {
        "inputs": {"kw": True},
        "outputs": {"soc": True}
        | dict.fromkeys(("charge_limit_kw", "discharge_limit_kw", "available", "kw"), False),
    },
    "load": {"inputs": {"used_kw": False}, "outputs": {"kw": True}},
    "renewable": {"inputs": {"used_kw": False}, "outputs": {"kw": True}},
}
"""Our names for what crosses, each with whether it is required."""


class Attribute(Table):
    """An attribute of the simulator's model. Whichever way a value goes, ours is its own times `scale`."""

    attr: str = Field(min_length=1)
    scale: float = 1.0

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if not scale:
            raise ValueError("give a scale other than 0, such as 0.001 for watts or -1 for the other sign")
        return scale


def _by_our_name(table: Any, prefix: str = "") -> Any:
    """Expand the attributes: a bare name is short for `{ attr = name }`, and dotted keys make a column's name."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict) and not value.keys() & Attribute.model_fields.keys():
            flat |= _by_our_name(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value if isinstance(value, dict | Attribute) else {"attr": value}
    return flat


_Attributes = Annotated[dict[str, Attribute], BeforeValidator(_by_our_name)]
_Arguments = Annotated[dict[str, Any], BeforeValidator(lambda table: to_jsonable_python(table, fallback=str))]


class SimulatorTable(Table):
    """`[simulators.NAME]`: how to start a mosaik simulator, and what passes to and from one entity of it."""

    python: str | None = None
    cmd: str | None = None
    connect: str | None = None
    cwd: Path = Path()
    model: str = Field("", validate_default=True)
    init: _Arguments = Field(default_factory=dict)
    params: _Arguments = Field(default_factory=dict)
    inputs: _Attributes = Field(default_factory=dict)
    outputs: _Attributes = Field(default_factory=dict)
    time_resolution: float | None = Field(None, gt=0)
    timeout_seconds: float = Field(30, gt=0)

    @property
    def source(self) -> str:
        """Its class, command or address."""
        return self.python or self.cmd or self.connect or ""

    @field_validator("model")
    @classmethod
    def _named(cls, model: str) -> str:
        if not model:
            raise ValueError("missing. Name the model of which the simulator is to create one entity")
        return model

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, key) is not None for key in STARTERS) != 1:
            raise ValueError(f"give exactly one of {', '.join(STARTERS)}")
        if self.python is not None and not re.fullmatch(r".+:\w+", self.python):
            raise KeyMistakeError(("python",), "write module:Class or FILE.py:Class")
        if self.cmd is not None and not _is_command(self.cmd):
            raise KeyMistakeError(
                ("cmd",), 'write a command that is given the address, such as "%(python)s cells.py %(addr)s"'
            )
        port = re.fullmatch(r".+:(\d+)", self.connect or "")
        if self.connect is not None and not (port and 0 < int(port[1]) < 65536):
            raise KeyMistakeError(("connect",), 'write a host and a port, such as "127.0.0.1:5555"')
        if "time_resolution" in self.init:
            raise KeyMistakeError(("init", "time_resolution"), "set it beside init, not inside it")
        return self


def _is_command(text: str) -> bool:
    try:
        return any("%(addr)s" in word for word in shlex.split(text))
    except ValueError:
        return False


class Role(NamedTuple):
    """What a simulator is for. `indices` are the loads or renewables that it stands in for."""

    kind: Kind
    indices: tuple[int, ...] = ()


def assign_roles(
    tables: Mapping[str, SimulatorTable], site: Site, columns: Collection[str]
) -> dict[str, Role]:
    """Each table's role, from its name. A recorder may listen to any of `columns`."""
    roles: dict[str, Role] = {}
    for name, table in tables.items():
        role = _role(name, table, site)
        for other, taken in roles.items():
            if taken.kind == role.kind and {*taken.indices} & {*role.indices}:
                raise KeyMistakeError(
                    ("simulators", name), f"simulators.{other} stands in for the same {role.kind}: keep one"
                )
        names = _NAMES.get(role.kind, {"inputs": dict.fromkeys(columns, False)})
        for way, known in names.items():
            _check_names(("simulators", name, way), getattr(table, way), known)
        roles[name] = role
    return roles


def _role(name: str, table: SimulatorTable, site: Site) -> Role:
    place = ("simulators", name)
    loads = {unit.name: Role("load", (index,)) for index, unit in enumerate(site.loads)}
    renewables = {unit.name: Role("renewable", (index,)) for index, unit in enumerate(site.renewables)}
    whole = {"load": Role("load", tuple(range(len(site.loads))))}
    if arrays := tuple(index for index, unit in enumerate(site.renewables) if unit.kind == "pv"):
        whole["pv"] = Role("renewable", arrays)
    roles = whole | loads | renewables | ({"battery": Role("battery")} if site.has_battery else {})
    if name in loads and name in renewables:
        raise KeyMistakeError(place, "a load and a renewable both have this name: rename one")
    if name in roles:
        return roles[name]
    if name == "battery":
        raise KeyMistakeError(place, "add a [battery] table, from which the controller learns the ratings")
    if name == "genset" or any(genset.name == name for genset in site.gensets):
        raise KeyMistakeError(
            place, "a simulator cannot stand in for a genset: describe how it differs under [plant]"
        )
    if table.outputs or not table.inputs:
        raise KeyMistakeError(
            place, f"there is no such unit. {suggest(name, roles)} A recorder has inputs, and no outputs"
        )
    return Role("recorder")


def _check_names(place: tuple[str, ...], given: Collection[str], known: Mapping[str, bool]) -> None:
    for name in given:
        if name not in known:
            raise KeyMistakeError(
                (*place, name), f'write our name first, as in kw = "P". {suggest(name, known)}'
            )
    for name, required in known.items():
        if required and name not in given:
            raise KeyMistakeError(place, f'add {name} = "ATTRIBUTE", with its own name for that')
