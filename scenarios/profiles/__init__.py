"""Reading the data files that meters, SCADA systems, portals and forecast services write.

This is the entrance: the rest of the project imports nothing else from here. A file passes through `formats`,
`tables`, `columns`, `times` and `values`, in that order.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scenarios.profiles.forecasts.keys import WEATHER, ForecastColumns
from scenarios.profiles.held import HeldData
from scenarios.profiles.log import FileLog, listed, quoted
from scenarios.profiles.profile import Profile, Steps
from scenarios.profiles.source import FileSource, Location

if TYPE_CHECKING:
    from scenarios.profiles.cells.quantities import FUEL, RUNNING, SOC, WIND_SPEED, Quantity
    from scenarios.profiles.columns.choices import choose_layout
    from scenarios.profiles.columns.extract import NoNumbersError
    from scenarios.profiles.forecasts.issued import Issued
    from scenarios.profiles.forecasts.roles import Forecasts, read_forecast
    from scenarios.profiles.reader import open_log, read_file, read_profile
    from scenarios.profiles.summary import describe, facts
    from scenarios.profiles.values.column import FileColumn, add_up, fill_each, read_columns
    from scenarios.profiles.weather import WeatherColumns

__all__ = [
    "FUEL",
    "RUNNING",
    "SOC",
    "WEATHER",
    "WIND_SPEED",
    "FileColumn",
    "FileLog",
    "FileSource",
    "ForecastColumns",
    "Forecasts",
    "HeldData",
    "Issued",
    "Location",
    "NoNumbersError",
    "Profile",
    "Quantity",
    "Steps",
    "WeatherColumns",
    "add_up",
    "choose_layout",
    "describe",
    "facts",
    "fill_each",
    "listed",
    "open_log",
    "quoted",
    "read_columns",
    "read_file",
    "read_forecast",
    "read_profile",
]

_HOMES = {
    "cells.quantities": ("FUEL", "RUNNING", "SOC", "WIND_SPEED", "Quantity"),
    "columns.choices": ("choose_layout",),
    "columns.extract": ("NoNumbersError",),
    "forecasts.issued": ("Issued",),
    "forecasts.roles": ("Forecasts", "read_forecast"),
    "reader": ("open_log", "read_file", "read_profile"),
    "summary": ("describe", "facts"),
    "values.column": ("FileColumn", "add_up", "fill_each", "read_columns"),
    "weather": ("WeatherColumns",),
}


def __getattr__(name: str) -> Any:
    """Import the reader on first use, so that a scenario with no files does not wait for it."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
