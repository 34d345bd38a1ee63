"""Finding the column for each role of a forecast, and reading it as any data file's is read."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from microgrid.errors import InputError
from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.quantities import WIND_SPEED
from scenarios.profiles.cells.stamps import Kind, parse_stamps
from scenarios.profiles.columns.choices import choose_layout
from scenarios.profiles.columns.extract import NoNumbersError
from scenarios.profiles.forecasts.issued import Issued, read_issued
from scenarios.profiles.forecasts.keys import ROLES, WEATHER, ForecastColumns
from scenarios.profiles.formats.stated import what_is_stated
from scenarios.profiles.log import FileLog, listed
from scenarios.profiles.profile import Profile
from scenarios.profiles.reader import read_file
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.blocks import find_blocks, open_block
from scenarios.profiles.tables.layout import ISSUED_NAME, Layout

_TABLE = "controller.forecast_columns"
_USUAL_NAMES = {
    "load": r"load ?kw",
    "pv": r"pv ?kw",
    "wind": r"wind ?kw",
    "irradiance": r".*(ghi|irradiance|shortwave radiation).*",
    "wind_speed": r".*wind ?speed.*",
}

Forecasts = dict[str, Profile | Issued]


def read_forecast(path: Path, keys: ForecastColumns, start: datetime) -> tuple[Forecasts, list[str]]:
    """Give a forecast for each role that has a column, and what there is to say of the file.

    Raises:
        InputError: A column that was named cannot be read, or none at all can.
    """
    log = FileLog(
        path, _TABLE, "forecast", spellings={"time_column": "time", "issued": "issued", "column": "load"}
    )
    layout = _layout(path, keys, log)
    sources = _sources(path, keys, layout, log)
    issued = _issued_index(keys, layout, log)
    # These may yet be on another sheet, or named by two rows of the header.
    tried = [] if issued is not None else ["load"] if sources.keys() - {"load"} else ["load", "pv"]
    guesses = {role: keys.source(path, role).model_copy(update={"column": f"{role}_kw"}) for role in tried}
    forecasts: Forecasts = {}
    notes, errors = [], {}
    for role, source in (guesses | sources).items():
        own = {key: f"{role}.{key}" for key in ("subtract", "unit", "scale", "cumulative")} | {"column": role}
        role_log = replace(log, notes=[], spellings=log.spellings | own)
        try:
            forecasts[role] = _read(source, role, issued, layout, role_log, start)
            notes += [
                f"{path.name}: {note}" for note in role_log.notes if not note.startswith("times are from")
            ]
        except InputError as error:
            if getattr(keys, role) is not None and not isinstance(error, NoNumbersError):
                raise
            errors[role] = error
    if not forecasts:
        raise next((errors[role] for role in sources), None) or log.error(
            f"no column is a forecast: call one load_kw, pv_kw or wind_kw, or name it in {_TABLE}. The columns are "
            f"{listed(filter(None, layout.header.names))}."
        )
    # An empty forecast keeps PV alone from being taken for PV and wind.
    forecasts |= {role: Issued() for role in errors if role in sources}
    for role, refusal in errors.items():
        is_absent = role not in sources and not layout.header.matches(f"{role}_kw")
        notes.append(
            f"persistence stands in for the {role}: {f'{path.name} has no {role}_kw' if is_absent else refusal}"
        )
    return forecasts, list(dict.fromkeys(notes))


def _layout(path: Path, keys: ForecastColumns, log: FileLog) -> Layout:
    """Lay out the file. Of several sheets, it is the one that has the column of some role."""
    errors = []
    for role in sorted(ROLES, key=lambda role: getattr(keys, role) is None)[:3]:
        source = keys.source(path, role)
        source = source.model_copy(update={"column": source.column or f"{role}_kw"})
        try:
            whole = choose_layout(source, log)
            return (
                open_block(whole, find_blocks(whole, source, log), source.block, source, log)
                if source.block
                else whole
            )
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _sources(path: Path, keys: ForecastColumns, layout: Layout, log: FileLog) -> dict[str, FileSource]:
    """Give the source for each role that has one. Weather is looked for only where no renewable power is given."""
    header, stated = layout.header, what_is_stated(layout, keys.where or {})
    given = {role for role in ROLES if getattr(keys, role) is not None}
    sources: dict[str, FileSource] = {}
    for role in ROLES:
        source = keys.source(path, role)
        if source.column is None:
            if role in WEATHER and role not in given and ({*sources} & {"pv", "wind"} or given & {*WEATHER}):
                continue
            found = [name for name in header.names if re.fullmatch(_USUAL_NAMES[role], plain(name))]
            # A format may have a column of its own for the role, as a service's forecast of PV does.
            if stated.column is not None and len(found) != 1:
                unit = header.unit(stated.column) or stated.units.get(stated.column)
                if role == ("irradiance" if unit and unit.is_irradiance else stated.kind):
                    found = [header.names[stated.column]]
            if len(found) > 1:
                raise log.error(
                    f"{listed(found)} could each be the {role.replace('_', ' ')}: name one as {_TABLE}.{role}."
                )
            if not found and role in given:
                raise log.error(f"no column has the usual name. Set {_TABLE}.{role}.column.")
            source = source.model_copy(update={"column": found[0]}) if found else source
        if source.column is not None:
            sources[role] = source
    return sources


def _issued_index(keys: ForecastColumns, layout: Layout, log: FileLog) -> int | None:
    if keys.issued is not None:
        return layout.header.find(keys.issued, "issued", log)
    return next((n for n, name in enumerate(layout.header.names) if ISSUED_NAME.fullmatch(plain(name))), None)


def _read(
    source: FileSource, role: str, issued: int | None, layout: Layout, log: FileLog, start: datetime
) -> Profile | Issued:
    quantity = WIND_SPEED if role == "wind_speed" else None
    default_unit = "W/m2" if role == "irradiance" else "kW"
    forecast: Profile | Issued
    if issued is None:
        forecast = read_file(source, log, quantity=quantity, default_unit=default_unit, start=start).profile
        is_irradiance = forecast.is_irradiance
    else:
        source = _with_time_column(source, issued, layout, log)
        forecast, is_irradiance = read_issued(source, issued, log, start, quantity, default_unit)
    if is_irradiance != (role == "irradiance"):
        raise log.error(
            f"the column for {log.key('column')} is in a unit of {'irradiance' if is_irradiance else 'power'}. "
            f"Give it another role, or set {log.key('unit')}."
        )
    return forecast


def _with_time_column(source: FileSource, issued: int, layout: Layout, log: FileLog) -> FileSource:
    """Name another column of stamps, if that of the issue times was taken for the rows' own."""
    if layout.time_columns.get("date") != issued:
        return source
    dated = [
        n
        for n, kind in enumerate(parse_stamps(layout.sample[0])["kind"])
        if kind >= Kind.DATE and n != issued
    ]
    if source.time_column is not None or len(dated) != 1:
        raise log.error(
            f"the rows need a time beside that of their issue. Name it as {log.key('time_column')}."
        )
    return source.model_copy(update={"time_column": dated[0] + 1})
