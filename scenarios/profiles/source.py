"""The keys that name a data file and settle how it is read."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AwareDatetime, Field

from microgrid.table import Table, added, one_of
from scenarios.profiles.held import HeldData

Stamping = Literal["start", "middle", "end", "instant"]
"""What a row's stamp means. An instant's value is held for half a step either side, as a middle's is."""
SHARE_BEFORE: dict[Stamping, float] = {"start": 0.0, "middle": 0.5, "instant": 0.5, "end": 1.0}
"""How much of a row's interval lies before its stamp."""
Fill = Literal["hold", "interpolate", "previous-day", "zero"]
Names = Annotated[
    str | int | Annotated[tuple[str | int, ...], Field(min_length=1, max_length=100)],
    one_of("a column's name or number, or a list of up to 100 of them"),
]


class Location(NamedTuple):
    """Degrees north and east."""

    latitude: float
    longitude: float

    @classmethod
    def if_valid(cls, latitude: float | None, longitude: float | None) -> Self | None:
        """The position, unless a part is missing or out of range."""
        if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
            return None
        return cls(latitude, longitude)


class ReadingKeys(Table):
    """How a data file is read. Whatever the file itself makes clear can be left out."""

    unit: str | None = Field(None, description="Such as W, kWh, W/m2 or km/h, if the header states none.")
    scale: float = Field(1, ge=-1e9, le=1e9, description="A factor on every value; -1 turns the sign round.")
    timezone: str | None = Field(
        None, description="The clock of stamps that carry no offset, such as Europe/Zurich or -10:00."
    )
    cumulative: bool | None = Field(None, description="Whether the column is an energy counter.")
    fill: Fill | None = Field(
        None, description="How gaps are filled. Without it, one of over an hour inside the run is an error."
    )
    file_start: AwareDatetime | None = Field(
        None, description="The moment in the file that lines up with time.start."
    )
    stamps: Stamping | None = Field(None, description="Where in its interval a row's stamp lies.")
    shift_minutes: float | None = Field(
        None, ge=-1440, le=1440, description="Added to every stamp, for a clock that is wrong."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in a date such as 01/02/03."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark in a number such as 1,234.")
    duplicates: Literal["mean", "sum", "first", "last"] | None = Field(
        None, description="What to make of several rows with one stamp."
    )
    where: dict[str, str] | None = Field(
        None, description='Keep only the rows with this text in that column: { meter = "A" }.'
    )
    time_column: str | int | None = Field(None, description="The column of stamps, if there are several.")
    row_minutes: float | None = Field(
        None, ge=0.001, le=44_640, description="The length of a row, for a list of values with no stamps."
    )
    sheet: str | None = Field(None, description="The sheet of a workbook, or the table of a JSON file.")
    block: int | None = Field(None, ge=1, description="Which of several stacked tables to read, from 1.")
    encoding: str | None = Field(
        None, description="The code page of a file that is not Unicode, such as cp1251."
    )


class ColumnKeys(ReadingKeys):
    """Which columns of a data file are read, and how."""

    column: Names | None = Field(
        None, description="The column of values, by its name or its number from 1. A list is added up."
    )
    subtract: Names | None = added(None, description="Columns to take away from that.")


class FileSource(ColumnKeys):
    """One column of a data file, or the sum of several."""

    file: Annotated[Path | HeldData, one_of("a file's name, in quotes")] | None = Field(
        None, description="A CSV, xlsx, Parquet, JSON, Green Button or weather file."
    )

    @property
    def first_column(self) -> str | int | None:
        """The first column that is named."""
        return next(iter(_each(self.column)), None)

    def terms(self) -> list["FileSource"]:
        """Give a source for each column of the sum. One that is subtracted has its scale turned round."""
        signed = [(name, 1) for name in _each(self.column) or [None]] + [
            (name, -1) for name in _each(self.subtract)
        ]
        return [
            self.model_copy(update={"column": name, "subtract": None, "scale": sign * self.scale})
            for name, sign in signed
        ]


def _each(names: str | int | tuple[str | int, ...] | None) -> list[str | int | None]:
    return [] if names is None else [*names] if isinstance(names, tuple) else [names]
