"""The `[controller.forecast_columns]` table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import WrapValidator

from microgrid.table import added
from scenarios.profiles.source import ColumnKeys, FileSource, Names, ReadingKeys

ROLES = ("load", "pv", "wind", "irradiance", "wind_speed")
WEATHER = ("irradiance", "wind_speed")


class RoleKeys(ColumnKeys):
    """One role's columns, with the keys that hold for them alone."""

    scale: float = added(1, ge=-1e9, le=1e9)


def _names_or_table(value: Any, handler: Any) -> Any:
    """Answer a mistake as one in that form which was written."""
    if isinstance(value, dict | RoleKeys):
        return RoleKeys.model_validate(value)
    try:
        return handler(value)
    except ValueError:
        raise ValueError(
            'write a column\'s name, a list of them, or { column = "NAME", unit = "W" }'
        ) from None


_Role = Annotated[Names | RoleKeys | None, WrapValidator(_names_or_table)]


class ForecastColumns(ReadingKeys):
    """The columns of a forecast file, where their names do not say, and a data file's keys for all of them."""

    scale: float = added(1, ge=-1e9, le=1e9)
    time: str | int | None = None
    issued: str | int | None = None
    load: _Role = None
    pv: _Role = None
    wind: _Role = None
    irradiance: _Role = None
    wind_speed: _Role = None

    def source(self, path: Path, role: str | None = None) -> FileSource:
        """Give the keys that read a role's columns, or the file as a whole."""
        keys = {key: getattr(self, key) for key in ReadingKeys.model_fields}
        keys["time_column"] = self.time or self.time_column
        own = role and getattr(self, role)
        keys |= own.model_dump(exclude_defaults=True) if isinstance(own, RoleKeys) else {"column": own}
        return FileSource(file=path, **keys)
