"""From a file to a profile: the one reader behind scenarios and `keahole inspect`."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from microgrid.errors import InputError
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.cells.units import Unit, parse_unit
from scenarios.profiles.columns.extract import Extract, extract
from scenarios.profiles.formats.stated import Stated
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Profile, Steps, duration
from scenarios.profiles.source import Coordinates, FileSource
from scenarios.profiles.tables.layout import Layout
from scenarios.profiles.times.sun import LONGEST_STEP_S
from scenarios.profiles.times.timeline import TimedRows, build_timeline
from scenarios.profiles.values.counters import counter_power, looks_like_counter
from scenarios.profiles.values.gaps import fill_gaps
from scenarios.profiles.values.intervals import hold, usual_step_s
from scenarios.profiles.values.plausible import (
    mend_negatives,
    warn_of_night_sun,
    warn_of_other_place,
    warn_of_size,
)
from scenarios.profiles.values.sun_clock import SunCheck
from scenarios.profiles.values.typical import repeat_years

_UNITS = ("W", "kW", "MW", "Wh", "kWh", "MWh", "W/m2")


@dataclass(frozen=True)
class FileReading:
    """A profile, and how its file was understood. Energies are in kWh, or for irradiance kWh/m²."""

    profile: Profile
    layout: Layout
    column_index: int
    unit: Unit
    timeline: TimedRows
    step_s: float
    rows: int
    missing: int
    energy_kwh: float
    filled_kwh: float
    stated: Stated
    position: Coordinates | None
    """Where the sun in the file shone, as the file says or else at the site."""
    sun_shift_s: float
    """Taken from the profile's times, it gives those at which the sun shone there."""

    @property
    def named_profile(self) -> Profile:
        """The profile, with the file's name before each note."""
        name = Path(self.profile.file).name
        return replace(self.profile, notes=[f"{name}: {note}" for note in self.profile.notes])


def read_profile(
    source: FileSource,
    *,
    table: str,
    quantity: str | None = None,
    start: datetime | None = None,
    rated_kw: float | None = None,
    site: Coordinates | None = None,
) -> Profile:
    """Read one column of a file as power or irradiance.

    Messages name the keys of `table`, or flags if it is empty. `quantity` is "load" or a kind of renewable, and by
    default the table's name. The scenario's `start` applies `file_start`, dates a typical year and lends its zone
    to a file with none. `rated_kw` is for warnings. Sunlight is held against the sun at the file's own place, or
    else at the `site`.
    """
    reading = read_file(source, table=table, quantity=quantity, start=start, rated_kw=rated_kw, site=site)
    return reading.named_profile


def read_file(
    source: FileSource,
    *,
    table: str,
    quantity: str | None = None,
    start: datetime | None = None,
    rated_kw: float | None = None,
    site: Coordinates | None = None,
) -> FileReading:
    """Do as `read_profile` does, and keep the account of it."""
    if source.file is None:
        raise InputError(f"no file is named. Set {table}.file.")
    log = FileLog(Path(str(source.file)), table, quantity or table)
    rows = extract(source, log)
    unit = _choose_unit(rows, source, log)
    anchor = source.file_start or start
    line = build_timeline(rows, source, anchor, log)
    step_s = usual_step_s(line.times_s)
    factor = unit.factor * source.scale * _kwp(unit, rated_kw, log)

    steps, in_gaps = _power(rows, line, step_s, unit, source, log)
    steps = mend_negatives(Steps(steps.edges_s, steps.values * factor), unit.is_irradiance, rated_kw, log)
    if np.isnan(steps.values).all():
        raise log.error(f"no usable value is left. Check {log.key('column')} and {log.key('cumulative')}.")
    warn_of_size(steps, unit.is_irradiance, rated_kw, log)

    shift_s = _run_shift_s(source, start)
    position = rows.stated.position or site
    # A file with no place of its own stands for the site's sun: at the run's time of day, but in its own season.
    clock_shift_s = 0.0 if rows.stated.position else (shift_s + DAY_S / 2) % DAY_S - DAY_S / 2
    sun = SunCheck(position, clock_shift_s, line, step_s) if position and log.quantity in ("pv", "") else None
    lit, is_late = sun.check(steps, source, log) if sun else (steps, False)
    filled = fill_gaps(lit, step_s, source.fill, log)
    per_kilo = 1e-3 if unit.is_irradiance else 1.0

    if line.typical:
        log.note("this is a typical year, in standard time: a run gives it its own years")
    placed = on_run_clock(sun.through_the_last_step(filled) if sun and start else filled, line, source, start)
    if log.quantity == "pv" and start and not is_late:
        warn_of_night_sun(placed, start, log)
    if log.quantity == "pv" and step_s > LONGEST_STEP_S:
        log.note(f"rows of {duration(step_s)} spread the sun over the night. Use hourly data, or finer")
    if site and rows.stated.position:
        warn_of_other_place(rows.stated.position, site, log)
    return FileReading(
        profile=Profile(
            edges_s=placed.edges_s,
            values=placed.values,
            is_irradiance=unit.is_irradiance,
            file=str(source.file),
            table=table,
            zone=line.zone,
            shift_s=shift_s,
            notes=log.notes,
            fill=source.fill,
        ),
        layout=rows.layout,
        column_index=rows.index,
        unit=unit,
        timeline=line,
        step_s=step_s,
        rows=len(rows.values),
        missing=_missing(line, steps, step_s, bool(source.cumulative)),
        energy_kwh=(filled.value_hours + in_gaps * factor) * per_kilo,
        filled_kwh=(filled.value_hours - steps.value_hours) * per_kilo,
        stated=rows.stated,
        position=position,
        sun_shift_s=shift_s - clock_shift_s,
    )


def _run_shift_s(source: FileSource, start: datetime | None) -> float:
    return start.timestamp() - source.file_start.timestamp() if start and source.file_start else 0.0


def on_run_clock(steps: Steps, line: TimedRows, source: FileSource, start: datetime | None) -> Steps:
    """Give a typical year the years of a run that begins at `start`, and apply `file_start`."""
    anchor = source.file_start or start
    dated = repeat_years(steps, line.zone, anchor.year) if line.typical and anchor else steps
    return dated.later(_run_shift_s(source, start))


def _choose_unit(rows: Extract, source: FileSource, log: FileLog) -> Unit:
    name, stated = quoted(rows.layout.header.name(rows.index)), rows.stated_unit
    unit = stated if source.unit is None else parse_unit(source.unit)
    if unit is None:
        if source.unit is not None:
            raise log.error(f"{quoted(source.unit)} is not a known unit. Set {log.key('unit', *_UNITS)}.")
        raise log.error(
            f"column {name} states no unit of power, energy or irradiance. If it holds one, set "
            f"{log.key('unit', *_UNITS)}; if not, change {log.key('column')}."
        )
    if stated and stated != unit:
        log.note(f"the file gives the unit as {stated.name}, but {log.key('unit', unit.name)} overrides it")
    if log.quantity == "load" and (unit.is_irradiance or unit.is_per_kwp):
        raise log.error(f"column {name} is in {unit.name}, which is not a load. Check {log.key('column')}.")
    if source.cumulative and not unit.is_energy:
        raise log.error(
            f"a counter counts energy, but column {name} is in {unit.name}. "
            f"Set {log.key('unit', 'Wh', 'kWh', 'MWh')}, or leave out {log.key('cumulative')}."
        )
    return unit


def _kwp(unit: Unit, rated_kw: float | None, log: FileLog) -> float:
    if not unit.is_per_kwp:
        return 1.0
    log.note(f"the values are for each kWp, and are scaled to {rated_kw or 1:g} kWp")
    return rated_kw or 1.0


def _power(
    rows: Extract, line: TimedRows, step_s: float, unit: Unit, source: FileSource, log: FileLog
) -> tuple[Steps, float]:
    """Give power in the file's own unit, and any energy that a counter shows to lie in the gaps."""
    if source.cumulative:
        return counter_power(line, step_s, source.fill is not None, log)
    is_by_interval = rows.stated.format not in (None, "TOA5") or rows.layout.has_ranges
    if (
        source.cumulative is None
        and unit.is_energy
        and not is_by_interval
        and looks_like_counter(line.values)
    ):
        raise log.error(
            f"the values keep rising, as a counter's do. Set {log.key('cumulative', True)} if they are its "
            f"readings, or {log.key('cumulative', False)} if each is the energy of its own interval."
        )
    if source.stamps is None and not line.stamps_stated and (likely := _likely_stamping(line, step_s)):
        log.note(
            f"the stamps fall through the day as the {likely}s of intervals do, but are taken as starts. "
            f"If they are {likely}s, set {log.key('stamps', likely)}"
        )
    steps = hold(line.times_s, line.values, step_s, line.stamps, log)
    return Steps(steps.edges_s, steps.values * 3600 / steps.lengths_s) if unit.is_energy else steps, 0.0


def _likely_stamping(line: TimedRows, step_s: float) -> str | None:
    first, last = (datetime.fromtimestamp(line.times_s[row], line.zone) for row in (0, -1))
    first_s, last_s = (moment.hour * 3600 + moment.minute * 60 + moment.second for moment in (first, last))
    if step_s >= DAY_S:
        return None
    return {(step_s, 0.0): "end", (step_s / 2, DAY_S - step_s / 2): "middle"}.get((first_s, last_s))


def _missing(line: TimedRows, steps: Steps, step_s: float, is_counter: bool) -> int:
    """Count the rows that are blank or absent."""
    if is_counter:
        absent = np.maximum(np.round(np.diff(line.times_s) / step_s) - 1, 0)
        return int(np.isnan(line.values).sum() + absent.sum())
    return int(np.maximum(np.round(steps.lengths_s[np.isnan(steps.values)] / step_s), 1).sum())
