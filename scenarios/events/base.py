"""What all scripted events share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import Field, model_validator

from microgrid.arrays import Floats
from microgrid.errors import KeyMistakeError, suggest
from microgrid.site import Group, Site
from microgrid.table import Table
from scenarios.span import ticks_within
from simulators.plant.inputs import Conditions


@dataclass
class Script:
    """The plant's inputs while events are laid over them. The arrays have a row a unit and a column a tick."""

    site: Site
    loads_kw: Floats
    renewables_kw: Floats
    conditions: list[Conditions]

    def change(self, ticks: slice, how: Callable[[Conditions], Conditions]) -> None:
        """Change the conditions of some ticks."""
        changed = {old: how(old) for old in set(self.conditions[ticks])}
        self.conditions[ticks] = [changed[old] for old in self.conditions[ticks]]


class ScriptedEvent(Table):
    """Something that happens to the plant, unknown to the controller. With no `minutes` it lasts to the end."""

    kind: str
    after_minutes: float = Field(0, ge=0)
    minutes: float | None = Field(None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _require_size(cls, table: Any) -> Any:
        for key, field in cls.model_fields.items():
            if field.examples and isinstance(table, dict) and key not in table:
                raise ValueError(f"{table['kind']} needs its size: add {key} = {field.examples[0]}, say")
        return table

    def check(self, site: Site) -> None:
        """Raise a `KeyMistakeError` if it cannot happen at this site."""

    def apply(self, script: Script, ticks: slice) -> None:
        """Do to these ticks what this kind of event does."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        """What a result's events call it."""
        return self.kind.replace("_", " ").replace("soc", "SOC").replace("pv", "PV")

    def title_at(self, site: Site) -> str:
        """The same, where that depends on the site's units."""
        return self.title

    @property
    def size(self) -> str:
        """How large it is, for a kind that has a size."""
        return ""

    def ticks(self, tick_s: float) -> slice:
        """The ticks that it covers: at least one."""
        return ticks_within(self.after_minutes, self.minutes, tick_s)


class UnitEvent(ScriptedEvent):
    """An event that happens to the named `unit`, or else to all the units of its group."""

    group: ClassVar[Group]
    unit: str | None = None

    @property
    def title(self) -> str:
        return super().title + (f" ({self.unit})" if self.unit else "")

    def check(self, site: Site) -> None:
        if not self.indices(site):
            names = [unit.name for unit in site.units(self.group)]
            problem = f"there is no {self.group} '{self.unit}'. {suggest(str(self.unit), names)}"
            raise KeyMistakeError(("unit",), problem)

    def indices(self, site: Site) -> list[int]:
        """The units that it happens to."""
        return [index for index, unit in enumerate(site.units(self.group)) if self.unit in (None, unit.name)]
