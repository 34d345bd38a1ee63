"""A logger's file as a recording. The reader of scenarios' data takes each column, and no gap is filled unasked."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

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
    FUEL,
    RUNNING,
    SOC,
    FileColumn,
    FileLog,
    FileSource,
    NoNumbersError,
    Quantity,
    Steps,
    add_up,
    choose_layout,
    fill_each,
    listed,
    quoted,
    read_columns,
)
from scenarios.schema import Scenario

_KEYS = sorted(FileSource.model_fields.keys() - {"file_start"})
_OWN_KEYS = ("column", "subtract", "unit", "scale", "file", "cumulative")
_TEXT_KEYS = ("time_column", "timezone", "sheet", "unit", "decimal", "encoding", "file")
_OVER_RATING = 2.0

_Sum = list[FileColumn]


def from_data_file(path: Path, scenario: Scenario, settings: Sequence[str], hours: float | None) -> Recording:
    """Read the columns that `settings` name, and those that have our own names.

    A setting is `READING=COLUMN`, `READING.KEY=VALUE`, or `KEY=VALUE` for every column. A reading that is given
    several columns is their sum.
    """
    notes: list[str] = []
    series = {}
    for name, source in _sources(path, scenario.site, settings, notes).items():
        log = FileLog(Path(str(source.file)), name, name, flag="--read")
        try:
            series[name] = read_columns(source, log, scenario.time.start, _quantity(name))
        except NoNumbersError:
            if source.column != name:  # it was asked for, and not merely found
                raise
            notes.append(f"{log.path.name}: column {name} holds no numbers, and is not used")
    return _recording(path, scenario.site, series, hours, notes)


def _quantity(reading: str) -> Quantity | None:
    endings = {"soc": SOC, "litres": FUEL, "on": RUNNING}
    return next((quantity for ending, quantity in endings.items() if reading.endswith(ending)), None)


def _readings(site: Site) -> list[str]:
    each = [
        unit_name(site, column, index)
        for index in range(len(site.gensets))
        for column in (columns.GENSET, columns.GENSET_ON, COUNTER)
    ]
    battery = [columns.BATTERY.name, columns.SOC.name] if site.has_battery else []
    totals = [columns.GENSET.name, columns.GENSET_ON.name] if len(site.gensets) == 1 else []
    return [*dict.fromkeys([*battery, *each, *totals, columns.TANK.name, COUNTER.name])]


def _sources(path: Path, site: Site, settings: Sequence[str], notes: list[str]) -> dict[str, FileSource]:
    readings = _readings(site)
    shared: dict[str, Any] = {}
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
        if not reading and key in _OWN_KEYS:
            raise InputError(f"--read {text}: say of which reading, such as battery_kw.{key}={value}.")
        table = own.setdefault(reading, {}) if reading else shared
        if _set(table, key, value):
            notes.append(f"--read {name} is given more than once. Only the last is used")

    def source(reading: str) -> FileSource:
        try:
            return FileSource.model_validate(
                {"column": reading, "file": path, **shared, **own.get(reading, {})}
            )
        except ValidationError as error:
            raise InputError(" ".join(f"--read {e['loc'][0]}: {e['msg']}." for e in error.errors())) from None

    # Any one column's keys will do to find the header, and to word what is wrong with the file as a whole.
    first = source(next(iter(own), readings[0])).model_copy(update={"file": path})
    layout = choose_layout(first, FileLog(path, "soc", flag="--read"))
    found = {name: source(name) for name in readings if name in own or layout.header.matches(name)}
    if not found:
        raise InputError(
            f"{path}: no column is named {', '.join(readings)}. Say which is which, as in --read soc=COLUMN "
            f"--read battery_kw=COLUMN. The columns are {listed(filter(None, layout.header.names))}."
        )
    return found


def _set(table: dict[str, Any], key: str, value: str) -> bool:
    """Add a setting to a table of keys, and tell whether it overrode an earlier one."""
    text, parsed = value.strip("\"'"), parse_override(f"{key}={value}")[1]
    if key in ("column", "subtract"):
        table[key] = [*table.get(key, ()), *(parsed if isinstance(parsed, list) else [text])]
        return False
    if key == "where":
        name, equals, wanted = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(
                f"--read where={value}: write where=COLUMN=TEXT, such as soc.where=entity_id=sensor.soc."
            )
        conditions, before = parsed if isinstance(parsed, dict) else {name: wanted}, table.get(key, {})
        table[key] = before | conditions
        return bool(before.keys() & conditions.keys())
    if key == "fill" and text not in ("hold", "zero"):
        raise InputError(
            f"--read fill={value}: a fit takes no invented values. Only hold and zero say what a blank means."
        )
    is_repeated = key in table
    table[key] = text if key in _TEXT_KEYS else parsed
    return is_repeated


def _recording(
    path: Path, site: Site, series: dict[str, _Sum], hours: float | None, notes: list[str]
) -> Recording:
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
        min(column.step_s for name in powers for column in series[name]),
        hours,
    )

    gensets, fuel = {}, []
    for index, genset in enumerate(site.gensets):
        power, running, counter = (
            name_of(one, index) for one in (columns.GENSET, columns.GENSET_ON, COUNTER)
        )
        if power in powers:
            on = _means(_running(series[running]), edges_s) if running in series else None
            gensets[genset.name] = genset_rows(_means(powers[power], edges_s), on, genset.rated_kw)
        if counter in series and counter != COUNTER.name:
            fuel.append(FuelReading(counter, -_litres(series[counter], site, edges_s), (genset.name,)))
    for name, sign in ((COUNTER.name, -1), (columns.TANK.name, 1)):
        if name in series:
            fuel.append(
                FuelReading(
                    name,
                    sign * _litres(series[name], site, edges_s),
                    tuple(genset.name for genset in site.gensets),
                )
            )
    battery_kw = powers.get(columns.BATTERY.name)
    return Recording(
        edges_s=edges_s,
        battery_kw=None if battery_kw is None else _means(battery_kw, edges_s),
        soc=_soc(series[columns.SOC.name], edges_s) if columns.SOC.name in series else None,
        gensets=gensets,
        fuel=tuple(fuel),
        notes=(*_notes(series), *notes),
        no_fuel=f"no column is its fuel. Name one with --read {columns.TANK.name}=COLUMN or {COUNTER.name}=COLUMN",
    )


def _notes(series: dict[str, _Sum]) -> tuple[str, ...]:
    """Gather what the reader assumed. What it says of every column, it says once."""
    notes: dict[str, str] = {}
    for name, (first, *_) in series.items():
        for note in first.log.notes:
            notes.setdefault(note.replace(f"{name}.", ""), f"{first.log.path.name}, {name}: {note}")
    return tuple(notes.values())


def _held(terms: _Sum) -> Steps:
    parts = [term.steps()[0] for term in terms]
    return add_up(fill_each(parts, terms) if terms[0].source.fill else parts)


def _power_kw(terms: _Sum, rated_kw: float) -> Steps:
    log, unit, name = terms[0].log, terms[0].unit, quoted(terms[0].rows.label)
    if unit.is_irradiance or unit.is_per_kwp:
        raise log.error(
            f"column {name} has no known unit of power. Set {log.key('unit', 'W', 'kW', 'MW', 'kWh')}."
        )
    steps = _held(terms)
    is_wild = np.abs(steps.values) > _OVER_RATING * rated_kw
    if is_wild.sum() > 0.01 * np.sum(~np.isnan(steps.values)):
        raise log.error(
            f"column {name} reaches {np.nanmax(np.abs(steps.values)):,.0f} kW, on a unit of {rated_kw:,g} kW. Check "
            f"{log.key('unit')} and the scenario's rated_kw. For a counter, set {log.key('cumulative', True)}."
        )
    if is_wild.any():
        log.note(f"{is_wild.sum():,} values of over twice the rating are taken as missing")
    return Steps(steps.edges_s, np.where(is_wild, np.nan, steps.values))


def _running(terms: _Sum) -> Steps:
    steps = _held(terms)
    if np.nanmin(steps.values) < 0 or np.nanmax(steps.values) > 1:
        raise terms[0].log.error(
            f"column {quoted(terms[0].rows.label)} is not 1 for running and 0 for stopped. Name another, or none: "
            "the genset's power then tells."
        )
    return steps


def _soc(terms: _Sum, edges_s: Floats) -> Floats:
    highest, log = sum(np.nanquantile(term.converted(term.line.values), 0.99) for term in terms), terms[0].log
    if not SOC.limits[0] <= highest <= SOC.limits[1]:
        raise log.error(
            f"column {quoted(terms[0].rows.label)} reaches {highest / terms[0].unit.factor:,.4g}, which is no SOC. "
            f"Check {log.key('column')} and {log.key('scale')}."
        )
    return np.asarray(sum(term.levels(edges_s) for term in terms))


def _litres(terms: _Sum, site: Site, edges_s: Floats) -> Floats:
    log, litres = terms[0].log, np.zeros(len(edges_s))
    is_tank = log.table == columns.TANK.name
    for term in terms:
        factor, name = 1.0, quoted(term.rows.label)
        if term.unit.name == "%":
            if not is_tank or len(terms) > 1:
                raise log.error(
                    f"column {name} is in percent of nothing known. Set {log.key('unit', 'L', 'm3', 'gal')}."
                )
            if not site.tank.capacity_litres:
                raise log.error(f"column {name} is in percent: give the scenario a tank.capacity_litres.")
            log.note(f"100% is taken for {site.tank.capacity_litres:,g} L, which is the scenario's tank")
            factor = site.tank.capacity_litres / 100
        if term.unit.name == "gal":
            log.note("gallons are taken for US gallons")
        litres += factor * term.levels(edges_s, is_total=not is_tank)
    return litres


def _means(steps: Steps, edges_s: Floats) -> Floats:
    """The mean in each row, or NaN if over a tenth of the row is missing."""

    def integral(values: Floats) -> Floats:
        running = np.append(0.0, np.nancumsum(values * steps.lengths_s))
        return np.asarray(np.diff(np.interp(edges_s, steps.edges_s, running)))

    known_s = integral(np.where(np.isnan(steps.values), 0.0, 1.0))
    return np.asarray(integral(steps.values) / np.where(known_s >= 0.9 * np.diff(edges_s), known_s, np.nan))
