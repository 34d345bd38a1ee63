"""The tables of loads: `[loads.NAME]`, and its short form `[load]`."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from microgrid.table import Table, added
from microgrid.units import Load, Shed, Starter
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


class _MotorTable(Table):
    """How a load starts, if it is a motor."""

    starter: Starter | None = added(None)
    start_current: float | None = added(None, ge=1, le=15)

    @model_validator(mode="after")
    def _check_starter(self) -> Self:
        if self.start_current is not None and self.starter in (None, "drive"):
            raise ValueError(
                'start_current is for starter = "direct" or "soft": set one, or remove start_current'
            )
        return self


class LoadTable(_MotorTable, _DemandTable):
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
            starter=self.starter,
            start_current=self.start_current,
        )

    @model_validator(mode="after")
    def _check_motor_is_whole(self) -> Self:
        if self.starter and self.shed == "partly":
            raise ValueError('a motor is on or off: set shed = "whole" or "never", or remove starter')
        return self


class Pump(_MotorTable):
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
                pump.name: LoadTable(scale=self.scale, **pump.model_dump(exclude={"name"}))
                for pump in self.pumps
            }
        return {"load": LoadTable(**self.model_dump(exclude={"pumps"}), shed="partly")}

    @field_validator("pumps")
    @classmethod
    def _distinct(cls, pumps: tuple[Pump, ...] | None) -> tuple[Pump, ...] | None:
        if pumps and len({pump.name for pump in pumps}) < len(pumps):
            raise ValueError("give each pump a name of its own")
        return pumps
