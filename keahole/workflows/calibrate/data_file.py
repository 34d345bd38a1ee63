"""A logger's file as a recording. The reader of scenarios' data takes each column, and no gap is filled."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from keahole.workflows.calibrate.recording import COUNTER, FuelReading, Recording, even_edges_s, genset_rows
from microgrid import columns
from microgrid.arrays import Floats
from microgrid.columns import Column, unit_name
from microgrid.errors import InputError, suggest
from microgrid.site import Site
from scenarios.loading import parse_override
from scenarios.profiles import (
    Extract,
    FileLog,
    FileSource,
    NoNumbersError,
    Steps,
    TimedRows,
    build_timeline,
    choose_layout,
    extract,
    hold,
    listed,
    parse_unit,
    quoted,
    usual_step_s,
)
from scenarios.schema import Scenario

_KEYS = sorted(FileSource.model_fields.keys() - {"fill", "cumulative", "file_start"})
_TEXT_KEYS = ("column", "time_column", "timezone", "sheet", "unit", "decimal", "encoding", "file")
_LITRES = {"L": 1.0, "m3": 1000.0, "gal": 3.785411784}
_VOLUME_WORDS = {
    "%": r"%|percent|pct",
    "gal": r"(?<![a-z])gal(lons?)?(?![a-z])",
    "m3": r"(?<![a-z])m[3³]",
    "L": r"lit(re|er)s?|(?<![a-z])l\W*$",
}
_OVER_RATING = 2.0


class _Series(NamedTuple):
    rows: Extract
    line: TimedRows
    source: FileSource
    log: FileLog

    @property
    def label(self) -> str:
        return " ".join(self.rows.layout.header.labels(self.rows.index))


def from_data_file(path: Path, scenario: Scenario, settings: Sequence[str], hours: float | None) -> Recording:
    """Read the columns that `settings` name, and those that have our own names.

    A setting is `READING=COLUMN`, `READING.KEY=VALUE`, or `KEY=VALUE` for every column.
    """
    sources = _sources(path, scenario.site, settings)
    try:
        return _recording(path, scenario, sources, hours)
    except InputError as error:
        hint = (
            " Give such a key as --read KEY=VALUE."
            if re.search(r"\b([Ss]et|change|with) [a-z_]+\.\w|Check ", str(error))
            else ""
        )
        raise InputError(f"{error}{hint}") from None


def _readings(site: Site) -> list[str]:
    each = [
        unit_name(site, column, index)
        for index in range(len(site.gensets))
        for column in (columns.GENSET, columns.GENSET_ON, COUNTER)
    ]
    battery = [columns.BATTERY.name, columns.SOC.name] if site.has_battery else []
    totals = [columns.GENSET.name, columns.GENSET_ON.name] if len(site.gensets) == 1 else []
    return [*dict.fromkeys([*battery, *each, *totals, columns.TANK.name, COUNTER.name])]


def _sources(path: Path, site: Site, settings: Sequence[str]) -> dict[str, FileSource]:
    readings = _readings(site)
    shared: dict[str, Any] = {"file": path}
    own: dict[str, dict[str, Any]] = {}
    for text in settings:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--read {text}: write READING=COLUMN or KEY=VALUE, such as soc='BMS SOC'.")
        reading, _, key = (name, "", "column") if name in readings else name.rpartition(".")
        if reading and reading not in readings:
            raise InputError(f"--read {text}: there is no reading '{reading}'. {suggest(reading, readings)}")
        if key not in _KEYS:
            raise InputError(f"--read {text}: '{key}' is not known. {suggest(key, [*readings, *_KEYS])}")
        if not reading and key in ("column", "unit", "scale", "file"):
            raise InputError(f"--read {text}: say of which reading, such as battery_kw.{key}={value}.")
        table = own.setdefault(reading, {}) if reading else shared
        table[key] = value.strip("\"'") if key in _TEXT_KEYS else parse_override(text)[1]

    def source(reading: str) -> FileSource:
        try:
            return FileSource.model_validate({"column": reading, **shared, **own.get(reading, {})})
        except ValidationError as error:
            raise InputError(" ".join(f"--read {e['loc'][0]}: {e['msg']}." for e in error.errors())) from None

    # Any one column's keys will do to find the header, and to word what is wrong with the file as a whole.
    layout = choose_layout(
        source(next(iter(own), readings[0])).model_copy(update=shared | {"file": path}), FileLog(path, "soc")
    )
    found = {name: source(name) for name in readings if name in own or layout.header.matches(name)}
    if not found:
        raise InputError(
            f"{path}: no column is named {', '.join(readings)}. Say which is which, as in --read soc=COLUMN "
            f"--read battery_kw=COLUMN. The columns are {listed(filter(None, layout.header.names))}."
        )
    return found


def _recording(
    path: Path, scenario: Scenario, sources: dict[str, FileSource], hours: float | None
) -> Recording:
    site, series, empty = scenario.site, {}, []
    for name, source in sources.items():
        log = FileLog(Path(str(source.file)), name)
        try:
            rows = extract(source, log)
        except NoNumbersError:
            if source.column != name:  # it was asked for, and not merely found
                raise
            empty.append(f"{log.path.name}: column {name} holds no numbers, and is not used")
            continue
        series[name] = _Series(rows, build_timeline(rows, source, scenario.time.start, log), source, log)

    def name_of(column: Column, index: int) -> str:
        own = unit_name(site, column, index)
        return column.name if own not in series and len(site.gensets) == 1 else own

    ratings_kw = {
        name_of(columns.GENSET, index): genset.rated_kw for index, genset in enumerate(site.gensets)
    }
    ratings_kw[columns.BATTERY.name] = site.battery.rated_kw
    powers = {name: _power_kw(series[name], kw) for name, kw in ratings_kw.items() if name in series}
    if not powers:
        raise InputError(
            f"{path}: no column is a power. Name one, as in --read {next(iter(ratings_kw))}=COLUMN."
        )
    edges_s = even_edges_s(
        path,
        min(steps.edges_s[0] for steps in powers.values()),
        max(steps.edges_s[-1] for steps in powers.values()),
        min(usual_step_s(series[name].line.times_s) for name in powers),
        hours,
    )

    def level(name: str, factor: Callable[[_Series], float]) -> Floats:
        one = series[name]
        return _at_edges(one.line, edges_s) * one.source.scale * factor(one)

    def litres(name: str) -> Floats:
        return level(name, lambda one: _litres_factor(one, site))

    gensets, fuel = {}, []
    for index, genset in enumerate(site.gensets):
        power, running, counter = (
            name_of(one, index) for one in (columns.GENSET, columns.GENSET_ON, COUNTER)
        )
        if power in powers:
            on = _means(_running(series[running]), edges_s) if running in series else None
            gensets[genset.name] = genset_rows(_means(powers[power], edges_s), on, genset.rated_kw)
        if counter in series and counter != COUNTER.name:
            fuel.append(FuelReading(counter, -litres(counter), (genset.name,)))
    for name, sign in ((COUNTER.name, -1), (columns.TANK.name, 1)):
        if name in series:
            fuel.append(FuelReading(name, sign * litres(name), tuple(genset.name for genset in site.gensets)))
    battery_kw = powers.get(columns.BATTERY.name)
    return Recording(
        edges_s=edges_s,
        battery_kw=None if battery_kw is None else _means(battery_kw, edges_s),
        soc=level(columns.SOC.name, _soc_factor) if columns.SOC.name in series else None,
        gensets=gensets,
        fuel=tuple(fuel),
        notes=(*_notes(series), *empty),
        no_fuel=f"no column is its fuel. Name one with --read {columns.TANK.name}=COLUMN or {COUNTER.name}=COLUMN",
    )


def _notes(series: dict[str, _Series]) -> tuple[str, ...]:
    """What the reader assumed. What it says of every column, it says once."""
    notes: dict[str, str] = {}
    for name, one in series.items():
        for note in one.log.notes:
            notes.setdefault(note.replace(f"{name}.", ""), f"{one.log.path.name}, {name}: {note}")
    return tuple(notes.values())


def _held(one: _Series, values: Floats) -> Steps:
    return hold(one.line.times_s, values, usual_step_s(one.line.times_s), one.line.stamps, one.log)


def _power_kw(one: _Series, rated_kw: float) -> Steps:
    log, source = one.log, one.source
    unit = one.rows.stated_unit if source.unit is None else parse_unit(source.unit)
    if unit is None or unit.is_irradiance or unit.is_per_kwp:
        raise log.error(
            f"column {quoted(one.label)} has no known unit of power. Set {log.key('unit', 'W', 'kW', 'MW', 'kWh')}."
        )
    steps = _held(one, one.line.values * unit.factor * source.scale)
    kw = steps.values * 3600 / steps.lengths_s if unit.is_energy else steps.values
    is_wild = np.abs(kw) > _OVER_RATING * rated_kw
    if is_wild.sum() > 0.01 * np.sum(~np.isnan(kw)):
        raise log.error(
            f"column {quoted(one.label)} reaches {np.nanmax(np.abs(kw)):,.0f} kW, on a unit of {rated_kw:,g} kW. "
            f"Check {log.key('unit')} and the scenario's rated_kw. A counter of energy will not serve."
        )
    if is_wild.any():
        log.note(f"{is_wild.sum():,} values of over twice the rating are taken as missing")
    return Steps(steps.edges_s, np.where(is_wild, np.nan, kw))


def _running(one: _Series) -> Steps:
    values = one.line.values * one.source.scale
    if np.nanmin(values) < 0 or np.nanmax(values) > 1:
        raise one.log.error(
            f"column {quoted(one.label)} is not 1 for running and 0 for stopped. Name another, or none: the "
            "genset's power then tells."
        )
    return _held(one, values)


def _soc_factor(one: _Series) -> float:
    if one.source.unit not in (None, "%", "fraction"):
        raise one.log.error(
            f"{quoted(one.source.unit)} is no unit of SOC. Set {one.log.key('unit', '%', 'fraction')}."
        )
    highest = float(np.nanquantile(one.line.values * one.source.scale, 0.99))
    factor = 0.01 if one.source.unit == "%" or (one.source.unit is None and highest > 1.5) else 1.0
    if not 0 <= highest * factor <= 1.1:
        raise one.log.error(
            f"column {quoted(one.label)} reaches {highest:,.4g}, which is no SOC. Check {one.log.key('column')} and "
            f"{one.log.key('scale')}."
        )
    return factor


def _litres_factor(one: _Series, site: Site) -> float:
    log = one.log
    stated = (unit for unit, words in _VOLUME_WORDS.items() if re.search(words, one.label, re.IGNORECASE))
    unit = one.source.unit or next(stated, None)
    if unit == "%" and log.table == columns.TANK.name:
        if not site.tank.capacity_litres:
            raise log.error(
                f"column {quoted(one.label)} is in percent: give the scenario a tank.capacity_litres."
            )
        log.note(f"100% is taken for {site.tank.capacity_litres:,g} L, which is the scenario's tank")
        return site.tank.capacity_litres / 100
    if unit not in _LITRES:
        choices = [*_LITRES, *(["%"] if log.table == columns.TANK.name else [])]
        raise log.error(
            f"column {quoted(one.label)} has no known unit of fuel. Set {log.key('unit', *choices)}."
        )
    if unit == "gal":
        log.note("gallons are taken for US gallons")
    return _LITRES[unit]


def _means(steps: Steps, edges_s: Floats) -> Floats:
    """The mean in each row, or NaN if over a tenth of the row is missing."""

    def integral(values: Floats) -> Floats:
        running = np.append(0.0, np.nancumsum(values * steps.lengths_s))
        return np.asarray(np.diff(np.interp(edges_s, steps.edges_s, running)))

    known_s = integral(np.where(np.isnan(steps.values), 0.0, 1.0))
    return np.asarray(integral(steps.values) / np.where(known_s >= 0.9 * np.diff(edges_s), known_s, np.nan))


def _at_edges(line: TimedRows, edges_s: Floats) -> Floats:
    """The reading nearest to each edge, within half a row. Unlike a power, a level is read at its stamp."""
    read = line.select(~np.isnan(line.values))
    nearest = np.rint(np.interp(edges_s, read.times_s, np.arange(len(read.times_s)))).astype(int)
    late_s, half_s = read.times_s[nearest] - edges_s, (edges_s[1] - edges_s[0]) / 2
    return np.where((-half_s < late_s) & (late_s <= half_s), read.values[nearest], np.nan)
