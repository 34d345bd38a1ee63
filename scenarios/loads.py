"""The tables of loads: `[loads.NAME]`, and its short form `[load]`."""

from typing import Annotated, ClassVar

from pydantic import Field, field_validator

from microgrid.table import Table
from microgrid.units import Load, Shed
from scenarios.sources import Daily, Series, SourceTable
from scenarios.span import Time


class _DemandTable(SourceTable):
    """A load's source, which may also be one day's profile."""

    sources: ClassVar[tuple[str, ...]] = ("file", "kw", "daily_kw")
    daily_kw: tuple[Annotated[float, Field(ge=0)], ...] | None = Field(None, min_length=1, max_length=1440)

    def open(self, key: str, time: Time, rated_kw: float) -> Series:
        """The demand. `key` names this table in messages, and `rated_kw` says what size to expect of a file."""
        if self.daily_kw is None:
            return self.open_source(key, time, "load", rated_kw)[0]
        midnight = time.aware_start.replace(hour=0, minute=0, second=0, microsecond=0)
        return Series(key, Daily(self.daily_kw, midnight.timestamp()), self.scale)


class LoadTable(_DemandTable):
    """`[loads.NAME]`: a load's source, its priority, and how it may be shed."""

    priority: int = Field(1, ge=1)
    shed: Shed = "whole"
    min_off_minutes: float = Field(Load.min_off_minutes, ge=0, le=1440)

    def as_unit(self, name: str) -> Load:
        return Load(
            name=name,
            priority=self.priority,
            shed=self.shed,
            min_off_minutes=self.min_off_minutes,
            constant_kw=None if self.kw is None or isinstance(self.kw, tuple) else self.kw * self.scale,
        )


class Pump(Table):
    """An entry of `load.pumps`: a constant load that is shed whole."""

    name: str = Field(min_length=1)
    kw: float = Field(gt=0)
    priority: int = Field(1, ge=1)


class ShortLoadTable(_DemandTable):
    """`[load]`: one load that is shed by degrees, or a list of pumps."""

    sources = ("file", "kw", "daily_kw", "pumps")
    pumps: tuple[Pump, ...] | None = None

    def in_full(self) -> dict[str, LoadTable]:
        """The named tables that this stands for."""
        if self.pumps:
            return {
                pump.name: LoadTable(kw=pump.kw, scale=self.scale, priority=pump.priority)
                for pump in self.pumps
            }
        return {"load": LoadTable(**self.model_dump(exclude={"pumps"}), shed="partly")}

    @field_validator("pumps")
    @classmethod
    def _distinct(cls, pumps: tuple[Pump, ...] | None) -> tuple[Pump, ...] | None:
        if pumps and len({pump.name for pump in pumps}) < len(pumps):
            raise ValueError("give each pump a name of its own")
        return pumps
