"""`keahole inspect`: how a data file is read."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from microgrid.errors import InputError

_SETTLE = "If the file is ambiguous"


def _settles(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=_SETTLE, show_default=False)


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A CSV, xlsx, Parquet, JSON, Green Button or weather file.", readable=False)
    ],
    column: Annotated[
        list[str] | None,
        typer.Option(help="The column of values: its name, or its number from 1. Repeat it to add columns."),
    ] = None,
    subtract: Annotated[
        list[str] | None, typer.Option(help="A column to take away. May be repeated.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Such as W, kWh, W/m2 or km/h.")] = None,
    cumulative: Annotated[bool | None, typer.Option(help="Whether the column is an energy counter.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The file's clock, such as Europe/Zurich or -10:00.")
    ] = None,
    scale: Annotated[float, typer.Option(help="A factor on every value.")] = 1,
    fill: Annotated[
        str | None, typer.Option(help="Fill gaps: hold, interpolate, previous-day or zero.")
    ] = None,
    rated_kw: Annotated[
        float | None, typer.Option(help="Warn if the values do not suit this rating.", min=0)
    ] = None,
    latitude: Annotated[
        float | None,
        typer.Option(help="With --longitude: check the sun's timing at this place.", min=-90, max=90),
    ] = None,
    longitude: Annotated[float | None, typer.Option(help="Degrees east.", min=-180, max=180)] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the facts as JSON.")] = False,
    stamps: Annotated[str | None, _settles("What a stamp marks: start, middle, end or instant.")] = None,
    shift_minutes: Annotated[float | None, _settles("Add this to every stamp.")] = None,
    date_order: Annotated[str | None, _settles("dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _settles("The decimal mark: . or ,")] = None,
    duplicates: Annotated[str | None, _settles("Several rows a stamp: mean, sum, first or last.")] = None,
    where: Annotated[list[str] | None, _settles("COLUMN=TEXT keeps only those rows.")] = None,
    time_column: Annotated[str | None, _settles("The column of stamps.")] = None,
    row_minutes: Annotated[float | None, _settles("The length of a row, if there are no stamps.")] = None,
    sheet: Annotated[str | None, _settles("The sheet of a workbook, or the table of a JSON file.")] = None,
    block: Annotated[int | None, _settles("Which of several stacked tables, from 1.")] = None,
    encoding: Annotated[str | None, _settles("The code page, such as cp1251.")] = None,
) -> None:
    """Show how a data file is read, and the scenario table that reads it so."""
    from pydantic import ValidationError

    from scenarios.profiles import FileSource, Location, describe, facts, open_log, read_file

    settings = {
        "file": file, "column": column[0] if column and len(column) == 1 else column or None,
        "subtract": subtract or None, "unit": unit, "cumulative": cumulative, "timezone": timezone,
        "scale": scale, "fill": fill, "stamps": stamps, "date_order": date_order, "decimal": decimal,
        "duplicates": duplicates, "where": _pairs(where), "time_column": time_column,
        "row_minutes": row_minutes, "sheet": sheet, "encoding": encoding, "block": block,
        "shift_minutes": shift_minutes,
    }  # fmt: skip
    try:
        source = FileSource.model_validate(settings)
    except ValidationError as error:
        problems = (f"--{str(each['loc'][0]).replace('_', '-')}: {each['msg']}." for each in error.errors())
        raise InputError(" ".join(problems)) from None

    if (latitude is None) != (longitude is None):
        raise InputError("give --latitude and --longitude together, in degrees north and east.")

    reading = read_file(
        source, open_log(source, ""), rated_kw=rated_kw, site=Location.if_valid(latitude, longitude)
    )
    if as_json:
        print(json.dumps(facts(reading), indent=2))
        return
    # Output sent to a file on Windows may be in a code page that lacks the plot's blocks.
    print(
        describe(reading, source, rated_kw, blocks=(sys.stdout.encoding or "utf").lower().startswith("utf"))
    )


def _pairs(conditions: list[str] | None) -> dict[str, str] | None:
    if not conditions:
        return None
    if not all("=" in condition for condition in conditions):
        raise InputError("--where takes COLUMN=TEXT, such as --where meter=A.")
    return {name.strip(): text.strip() for name, _, text in (each.partition("=") for each in conditions)}
