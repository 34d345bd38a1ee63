"""Finding the columns of a forecast file, and reading each as any data file's is read."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from microgrid.errors import InputError, suggest
from scenarios.issued import Issued, read_issued
from scenarios.profiles import (
    FileLog,
    FileSource,
    Header,
    Layout,
    NoNumbersError,
    Profile,
    choose_layout,
    extract,
    plain,
    read_profile,
    read_wind_speed,
    to_m_s,
    what_is_stated,
)

WEATHER = ("irradiance", "wind_speed")
_USUAL_NAMES = {
    "load": r"load ?kw",
    "pv": r"pv ?kw",
    "wind": r"wind ?kw",
    "irradiance": r".*(ghi|irradiance|shortwave radiation).*",
    "wind_speed": r".*wind ?speed.*",
    "issued": r"issued?( (at|time))?",
    "time": r"(valid ?)?time(stamp)?|valid",
}
_KEY = "controller.forecast_columns"
_TABLE = "forecast"
_DATA_FILE_KEY = re.compile(rf" {_TABLE}\.({'|'.join(FileSource.model_fields)})\b")
_STANDS_IN = "persistence stands in for a column of the forecast file"
_NO_FORECAST = (
    "no column is a forecast: call one load_kw, pv_kw or wind_kw, or name the irradiance or the wind speed in "
    f"{_KEY}."
)

Columns = dict[str, Profile | Issued]


def read_columns(path: Path, given: dict[str, str], start: datetime) -> tuple[Columns, list[str]]:
    """Give a column for each role that has one, and what went wrong with the rest. `given` names some of them."""
    log = FileLog(path, _TABLE)
    try:
        layout = choose_layout(FileSource(file=path, column=given.get("load", "load_kw")), log)
    except InputError as error:
        if "issued" in given:
            raise _reworded(error, "time") from None
        layout = None  # another column's name may yet pick the sheet
    names = _choose(layout.header.names if layout else [], given, log)
    if layout and "issued" in names:
        return _issued_columns(layout.header, names, start, log)

    columns: Columns = {}
    errors = {}
    for role, name in ({"load": "load_kw", "pv": "pv_kw"} | names).items():
        if role == "time":
            continue
        try:
            source = FileSource(file=path, column=name, time_column=given.get("time"))
            columns[role] = _profile(source, role, layout, start)
        except InputError as error:
            errors[role] = _reworded(error, role)
            if role in given:
                raise errors[role] from None
    if not columns:
        found = (errors[role] for role in errors if role in names or not layout)
        raise next(found, log.error(_NO_FORECAST))
    if columns.keys() - {"load"} and "pv" not in names:
        del errors["pv"]
    return columns, [f"{_STANDS_IN}: {errors[role]}" for role in sorted(errors)]


def _choose(header: list[str], given: dict[str, str], log: FileLog) -> dict[str, str]:
    """The column for each role that has one. Weather is looked for only where no renewable power is given."""
    names = dict(given)
    for role, pattern in _USUAL_NAMES.items():
        if role in names or (
            role in WEATHER and (names.keys() & {"pv", "wind"} or given.keys() & {*WEATHER})
        ):
            continue
        found = [name for name in header if re.fullmatch(pattern, plain(name))]
        if len(found) > 1:
            raise log.error(
                f"{' and '.join(found)} could each be the {role.replace('_', ' ')}: name one as {_KEY}.{role}."
            )
        names |= {role: found[0]} if found else {}
    return names


def _profile(source: FileSource, role: str, layout: Layout | None, start: datetime) -> Profile:
    if role == "wind_speed":
        return read_wind_speed(source, _TABLE, start)
    if role == "irradiance" and not (layout and _states_irradiance(layout, str(source.column))):
        source = source.model_copy(update={"unit": "W/m2"})
    return read_profile(source, table=_TABLE, start=start)


def _states_irradiance(layout: Layout, name: str) -> bool:
    legend = what_is_stated(layout, {}).units
    units = (layout.header.unit(index) or legend.get(index) for index in layout.header.matches(name))
    return any(unit and unit.is_irradiance for unit in units)


def _issued_columns(
    header: Header, names: dict[str, str], start: datetime, log: FileLog
) -> tuple[Columns, list[str]]:
    indices = {}
    for role, name in ({"time": "time"} | names).items():
        if not (found := header.matches(name)):
            raise log.error(
                f"there is no column {name!r}. {suggest(name, header.names)} Name it as {_KEY}.{role}."
            )
        indices[role] = found[0]
    time, issued = indices.pop("time"), indices.pop("issued")
    if not indices:
        raise log.error(_NO_FORECAST)
    columns: Columns = {}
    troubles = []
    for role, index in indices.items():
        try:
            rows = extract(FileSource(file=log.path, column=index + 1, time_column=time + 1), log)
        except NoNumbersError as error:
            columns[role] = Issued(*np.full((3, 1), np.nan))  # so that PV alone is not taken for PV and wind
            troubles.append(f"{_STANDS_IN}: {_reworded(error, role)}")
            continue
        except InputError as error:
            raise _reworded(error, role) from None
        factor, is_energy, unit = 1.0, False, rows.stated_unit
        if role == "wind_speed":
            factor = to_m_s(" ".join(header.labels(index)))
        elif unit and unit.is_irradiance == (role == "irradiance") and not unit.is_per_kwp:
            factor, is_energy = unit.factor, unit.is_energy
        rows = replace(rows, values=rows.values * factor)
        columns[role] = read_issued(rows, time, issued, start.tzinfo or UTC, is_energy, log)
    return columns, troubles


def _reworded(error: InputError, role: str) -> InputError:
    """A forecast file has none of a data file's keys, so advice to set one gives way to what can be done."""
    text = str(error).replace(f" {_TABLE}.column", f" {_KEY}.{role}")
    text = text.replace(f" {_TABLE}.time_column", f" {_KEY}.time")
    if not (keys := _DATA_FILE_KEY.findall(text)):
        return InputError(text)
    problem, *advice = re.split(r"(?<=\.) (?=[A-Z])", text)
    remedy = (
        f"If the file has issue times, name their column as {_KEY}.issued; if not, keep one row for each time."
        if "duplicates" in keys
        else "Write one table, with stamps like 2021-03-01T06:00:00Z, mean powers like 1234.5, and the unit in "
        "each column's name."
    )
    return InputError(
        " ".join([problem, *(each for each in advice if not _DATA_FILE_KEY.search(each)), remedy])
    )
