"""Reading the data files that meters, SCADA systems, portals and forecast services write.

This is the entrance: the rest of the project imports nothing else from here. A file passes through `formats`,
`tables`, `columns`, `times` and `values`, in that order.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scenarios.profiles.held import HeldData
from scenarios.profiles.profile import Profile, Steps
from scenarios.profiles.source import Coordinates, FileSource

if TYPE_CHECKING:
    from scenarios.profiles.cells.calendar_names import plain
    from scenarios.profiles.cells.stamps import Kind, midnight_s, parse_stamps
    from scenarios.profiles.cells.units import parse_unit
    from scenarios.profiles.cells.zones import header_zone, offsets_around_s
    from scenarios.profiles.columns.choices import choose_layout
    from scenarios.profiles.columns.extract import Extract, NoNumbersError, extract
    from scenarios.profiles.formats.stated import what_is_stated
    from scenarios.profiles.log import FileLog, listed, quoted
    from scenarios.profiles.reader import FileReading, read_file, read_profile
    from scenarios.profiles.summary import describe, facts
    from scenarios.profiles.tables.header import Header
    from scenarios.profiles.tables.layout import Layout
    from scenarios.profiles.tables.variables import find_variable, variable_of
    from scenarios.profiles.times.sun import LONGEST_STEP_S
    from scenarios.profiles.times.timeline import TimedRows, build_timeline
    from scenarios.profiles.values.intervals import hold, usual_step_s
    from scenarios.profiles.weather import OtherColumns, read_wind_speed, to_m_s

__all__ = [
    "LONGEST_STEP_S",
    "Coordinates",
    "Extract",
    "FileLog",
    "FileReading",
    "FileSource",
    "Header",
    "HeldData",
    "Kind",
    "Layout",
    "NoNumbersError",
    "OtherColumns",
    "Profile",
    "Steps",
    "TimedRows",
    "build_timeline",
    "choose_layout",
    "describe",
    "extract",
    "facts",
    "find_variable",
    "header_zone",
    "hold",
    "listed",
    "midnight_s",
    "offsets_around_s",
    "parse_stamps",
    "parse_unit",
    "plain",
    "quoted",
    "read_file",
    "read_profile",
    "read_wind_speed",
    "to_m_s",
    "usual_step_s",
    "variable_of",
    "what_is_stated",
]

_HOMES = {
    "Extract": "columns.extract",
    "FileLog": "log",
    "FileReading": "reader",
    "Header": "tables.header",
    "Kind": "cells.stamps",
    "LONGEST_STEP_S": "times.sun",
    "Layout": "tables.layout",
    "NoNumbersError": "columns.extract",
    "OtherColumns": "weather",
    "TimedRows": "times.timeline",
    "build_timeline": "times.timeline",
    "choose_layout": "columns.choices",
    "describe": "summary",
    "extract": "columns.extract",
    "facts": "summary",
    "find_variable": "tables.variables",
    "header_zone": "cells.zones",
    "hold": "values.intervals",
    "listed": "log",
    "midnight_s": "cells.stamps",
    "offsets_around_s": "cells.zones",
    "parse_stamps": "cells.stamps",
    "parse_unit": "cells.units",
    "plain": "cells.calendar_names",
    "quoted": "log",
    "read_file": "reader",
    "read_profile": "reader",
    "read_wind_speed": "weather",
    "to_m_s": "weather",
    "usual_step_s": "values.intervals",
    "variable_of": "tables.variables",
    "what_is_stated": "formats.stated",
}


def __getattr__(name: str) -> Any:
    """Import the reader on first use, so that a scenario with no files does not wait for it."""
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
