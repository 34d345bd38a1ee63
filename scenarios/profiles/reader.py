"""From a file to a profile: the one reader behind scenarios and `keahole inspect`."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from microgrid.errors import InputError
from scenarios.profiles.cells.quantities import WIND_SPEED, Quantity
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.cells.units import Unit
from scenarios.profiles.formats.stated import Stated
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Profile, Steps, duration
from scenarios.profiles.source import FileSource, Location
from scenarios.profiles.times.sun import LONGEST_STEP_S
from scenarios.profiles.times.timeline import TimedRows
from scenarios.profiles.values.column import FileColumn, add_up, fill_each, read_columns
from scenarios.profiles.values.gaps import fill_gaps, refuse_log_of_changes
from scenarios.profiles.values.plausible import (
    mend_negatives,
    warn_of_night_sun,
    warn_of_other_place,
    warn_of_range,
    warn_of_size,
)
from scenarios.profiles.values.sun_clock import SunCheck
from scenarios.profiles.values.typical import repeat_years


@dataclass(frozen=True)
class FileReading:
    """A profile, and how its file was understood. Energies are in kWh, or for irradiance kWh/m²."""

    profile: Profile
    columns: list[FileColumn]
    step_s: float
    missing: int
    energy_kwh: float
    filled_kwh: float
    position: Location | None
    """Where the sun in the file shone, as the file says or else at the site."""
    sun_shift_s: float
    """Taken from the profile's times, it gives those at which the sun shone there."""

    @property
    def stated(self) -> Stated:
        """What the file says of itself."""
        return self.columns[0].rows.stated

    @property
    def named_profile(self) -> Profile:
        """The profile, with the file's name before each note."""
        name = Path(self.profile.file).name
        return replace(self.profile, notes=[f"{name}: {note}" for note in self.profile.notes])


def read_profile(
    source: FileSource,
    *,
    table: str,
    purpose: str | None = None,
    quantity: Quantity | None = None,
    start: datetime | None = None,
    rated_kw: float | None = None,
    site: Location | None = None,
) -> Profile:
    """Read a column of a file, or the sum of several, as a step function of time.

    Args:
        table: The table whose keys the messages name. If it is empty, they name flags.
        purpose: "load" or a kind of renewable; by default, the table's name.
        quantity: What the values are, if not power or irradiance.
        start: The scenario's. It applies `file_start`, dates a typical year and lends its zone to a file with none.
        rated_kw: For warnings, and for values that are for each kWp.
        site: Where to hold sunlight against the sun, if the file has no place of its own.
    """
    log = open_log(source, table, purpose)
    return read_file(source, log, quantity=quantity, start=start, rated_kw=rated_kw, site=site).named_profile


def open_log(source: FileSource, table: str, purpose: str | None = None) -> FileLog:
    """Begin the log of a source's file."""
    if source.file is None:
        raise InputError(f"no file is named. Set {table}.file.")
    return FileLog(Path(str(source.file)), table, purpose or table)


def read_file(
    source: FileSource,
    log: FileLog,
    *,
    quantity: Quantity | None = None,
    default_unit: str | None = None,
    start: datetime | None = None,
    rated_kw: float | None = None,
    site: Location | None = None,
) -> FileReading:
    """Do as `read_profile` does, and keep the account of it."""
    columns = read_columns(source, log, start, quantity, default_unit)
    first, step_s = columns[0], min(column.step_s for column in columns)
    line, unit, stated = first.line, first.unit, first.rows.stated
    if log.purpose == "load" and (unit.is_irradiance or unit.is_per_kwp):
        raise log.error(
            f"column {quoted(first.rows.name)} is in {unit.name}, which is not a load. Check {log.key('column')}."
        )
    kwp = _kwp(unit, rated_kw, log)
    parts, in_gaps = zip(*(column.steps() for column in columns), strict=True)
    for column, part in zip(columns, parts, strict=True):
        if not (source.fill or stated.holds or column.unit.is_energy):
            refuse_log_of_changes(column.line, part, log)
    filled_parts = fill_each(parts, columns) if len(parts) > 1 else parts
    total = add_up(filled_parts)
    steps = _checked(Steps(total.edges_s, total.values * kwp), first, rated_kw)

    shift_s = run_shift_s(source, start)
    position = stated.position or site
    # A file with no place of its own stands for the site's sun: at the run's time of day, but in its own season.
    clock_shift_s = 0.0 if stated.position else (shift_s + DAY_S / 2) % DAY_S - DAY_S / 2
    may_be_sun = log.purpose in ("pv", "") and first.quantity is None
    sun = SunCheck(position, clock_shift_s, line, step_s) if position and may_be_sun else None
    lit, is_late = sun.check(steps, source, log) if sun else (steps, False)
    filled = fill_gaps(lit, step_s, source.fill, log)

    if line.typical:
        log.note("this is a typical year, in standard time: a run gives it its own years")
    placed = on_run_clock(sun.through_the_last_step(filled) if sun and start else filled, line, source, start)
    if log.purpose == "pv" and start and not is_late:
        warn_of_night_sun(placed, start, log)
    if log.purpose == "pv" and step_s > LONGEST_STEP_S:
        log.note(f"rows of {duration(step_s)} spread the sun over the night. Use hourly data, or finer")
    if site and stated.position:
        warn_of_other_place(stated.position, site, log)
    per_kilo = 1e-3 if unit.is_irradiance else 1.0
    filled_in_parts = sum(
        after.value_hours - before.value_hours for before, after in zip(parts, filled_parts, strict=True)
    )
    return FileReading(
        profile=Profile(
            edges_s=placed.edges_s,
            values=placed.values,
            is_irradiance=unit.is_irradiance,
            file=str(source.file),
            table=log.table,
            zone=line.zone,
            shift_s=shift_s,
            notes=log.notes,
            fill=source.fill,
        ),
        columns=columns,
        step_s=step_s,
        missing=_missing(first, steps if len(parts) == 1 else add_up(parts)),
        energy_kwh=(filled.value_hours + sum(in_gaps) * kwp) * per_kilo,
        filled_kwh=(filled.value_hours - steps.value_hours + filled_in_parts * kwp) * per_kilo,
        position=position,
        sun_shift_s=shift_s - clock_shift_s,
    )


def run_shift_s(source: FileSource, start: datetime | None) -> float:
    """Give what `file_start` adds to the file's times."""
    return start.timestamp() - source.file_start.timestamp() if start and source.file_start else 0.0


def on_run_clock(steps: Steps, line: TimedRows, source: FileSource, start: datetime | None) -> Steps:
    """Give a typical year the years of a run that begins at `start`, and apply `file_start`."""
    anchor = source.file_start or start
    dated = repeat_years(steps, line.zone, anchor.year) if line.typical and anchor else steps
    return dated.later(run_shift_s(source, start))


def _kwp(unit: Unit, rated_kw: float | None, log: FileLog) -> float:
    if not unit.is_per_kwp:
        return 1.0
    log.note(f"the values are for each kWp, and are scaled to {rated_kw or 1:g} kWp")
    return rated_kw or 1.0


def _checked(steps: Steps, column: FileColumn, rated_kw: float | None) -> Steps:
    """Mend the values that cannot be right, and warn of those that seem wrong."""
    log, is_irradiance = column.log, column.unit.is_irradiance
    if column.quantity is None or column.quantity is WIND_SPEED:
        steps = mend_negatives(
            steps, "W/m²" if is_irradiance else "m/s" if column.quantity else "kW", rated_kw, log
        )
    if np.isnan(steps.values).all():
        raise log.error(f"no usable value is left. Check {log.key('column')} and {log.key('cumulative')}.")
    if column.quantity is None:
        warn_of_size(steps, is_irradiance, rated_kw, log)
    else:
        warn_of_range(steps, column.quantity, log)
    return steps


def _missing(column: FileColumn, steps: Steps) -> int:
    """Count the rows that are blank or absent."""
    line, step_s = column.line, column.step_s
    if column.is_counter:
        absent = np.maximum(np.round(np.diff(line.times_s) / step_s) - 1, 0)
        return int(np.isnan(line.values).sum() + (0 if column.rows.stated.holds else absent.sum()))
    return int(np.maximum(np.round(steps.lengths_s[np.isnan(steps.values)] / step_s), 1).sum())
