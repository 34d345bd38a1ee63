"""The columns that a source names, each placed in time and in a known unit, and their sum."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from scenarios.profiles.cells.quantities import QUANTITIES, Quantity
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.cells.units import Unit, parse_unit
from scenarios.profiles.columns.extract import Extract, NoNumbersError, extract
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Floats, Steps
from scenarios.profiles.source import FileSource
from scenarios.profiles.times.timeline import TimedRows, build_timeline
from scenarios.profiles.values.counters import counter_power, looks_like_counter
from scenarios.profiles.values.gaps import fill_gaps
from scenarios.profiles.values.intervals import count_statistics, hold, place_statistics, usual_step_s

_POWER_UNITS: tuple[str, ...] = ("W", "kW", "MW", "Wh", "kWh", "MWh", "W/m2")


@dataclass(frozen=True)
class FileColumn:
    """One column. `line` has its values as they were written, and `source` names it alone, with its sign.

    `quantity` is None for power, energy or irradiance.
    """

    rows: Extract
    line: TimedRows
    step_s: float
    quantity: Quantity | None
    unit: Unit
    source: FileSource
    log: FileLog

    @property
    def is_counter(self) -> bool:
        """Whether the values are a running total of energy, by the key or else by the format."""
        return bool(self.rows.stated.cumulative if self.source.cumulative is None else self.source.cumulative)

    def converted(self, values: Floats) -> Floats:
        """Take values from the file's unit to kW, W/m² or the quantity's own."""
        return values * (self.unit.factor * self.source.scale) + self.unit.offset

    def steps(self, longest_row_s: float = 0.0) -> tuple[Steps, float]:
        """Give each row's mean, and any energy that a counter shows to lie in the gaps.

        A row lasts until the next if that is at most `longest_row_s` away, whatever the usual step.
        """
        line, stated, log = self.line, self.rows.stated, self.log
        if self.is_counter:
            steps, in_gaps = counter_power(
                place_statistics(line, self._statistics, 1.0, log),
                self.step_s,
                log,
                spread=self.source.fill is not None,
                holds=stated.holds,
                name=" ".join([self.rows.label, *(self.source.where or {}).values()]),
            )
            return Steps(
                steps.edges_s, self.converted(steps.values)
            ), in_gaps * self.unit.factor * self.source.scale
        longest_s = np.inf if stated.holds else longest_row_s
        steps = hold(line, self.step_s, log, longest_row_s=longest_s, hourly_rows=self._statistics)
        per_hour = 3600 / steps.lengths_s if self.unit.is_energy else 1.0
        return Steps(steps.edges_s, self.converted(steps.values * per_hour)), 0.0

    def levels(self, edges_s: Floats, *, is_total: bool = False) -> Floats:
        """Give a level at each of some even moments: the reading nearest to it, within half their step.

        In a log of changes, it is the last reading before. `is_total` is true of a counter's readings.
        """
        line = place_statistics(self.line, self._statistics, 1.0 if is_total else 0.5, self.log)
        read = line.select(~np.isnan(line.values))
        nearest = np.rint(np.interp(edges_s, read.times_s, np.arange(len(read.times_s)))).astype(int)
        late_s, half_s = read.times_s[nearest] - edges_s, (edges_s[1] - edges_s[0]) / 2
        values = np.where((-half_s < late_s) & (late_s <= half_s), read.values[nearest], np.nan)
        if self.rows.stated.holds or self.source.fill == "hold":
            held = read if self.source.fill == "hold" else line
            last = Steps(np.append(held.times_s, np.inf), held.values).at(edges_s)
            since_s = np.append(self.line.times_s, np.inf)[self._statistics]
            values = np.where(np.isnan(values) & (edges_s >= since_s), last, values)
        return self.converted(values)

    @property
    def _statistics(self) -> int:
        """How many of the first rows are hourly statistics."""
        return (
            count_statistics(self.line)
            if self.rows.stated.hourly_statistics and not self.source.stamps
            else 0
        )


def read_columns(
    source: FileSource,
    log: FileLog,
    start: datetime | None,
    quantity: Quantity | None = None,
    default_unit: str | None = None,
) -> list[FileColumn]:
    """Read each column that `source` adds or subtracts. `start` lends its zone to a file that has none.

    With no `quantity` they are power, energy or irradiance, in `default_unit` if the file states none. A log with no
    purpose takes whatever the header shows.
    """
    columns = []
    for term, rows in extract_terms(source, log):
        found, unit = choose_unit(rows, term, log, quantity, default_unit)
        line = build_timeline(rows, term, source.file_start or start, log)
        columns.append(FileColumn(rows, line, usual_step_s(line.times_s), found, unit, term, log))
        _check_counter(columns[-1])
        _doubt_the_stamps(columns[-1])
    if (
        len(
            {
                (each.quantity and each.quantity.name, each.unit.is_irradiance, each.unit.is_per_kwp)
                for each in columns
            }
        )
        > 1
    ):
        units = " and ".join(dict.fromkeys(each.unit.name for each in columns))
        raise log.error(f"columns in {units} cannot be added. Check {log.key('column')}.")
    return columns


def extract_terms(
    source: FileSource, log: FileLog, beside: int | None = None
) -> list[tuple[FileSource, Extract]]:
    """Take the rows of each column of a sum. One that is empty throughout adds nothing, if blanks are zero."""
    found: dict[tuple[int | None, int, str], tuple[FileSource, Extract]] = {}
    terms = source.terms()
    for term in terms:
        try:
            rows = extract(term, log, beside)
        except NoNumbersError:
            if source.fill != "zero" or (term is terms[-1] and not found):
                raise
            log.note(f"column {quoted(str(term.column))} is empty, and is taken for zero")
            continue
        if found.setdefault((rows.layout.block, rows.index, rows.name), (term, rows))[1] is not rows:
            raise log.error(f"column {quoted(rows.name)} is named twice. Check {log.key('column')}.")
    return list(found.values())


def choose_unit(
    rows: Extract, source: FileSource, log: FileLog, quantity: Quantity | None, default_unit: str | None
) -> tuple[Quantity | None, Unit]:
    """Settle what a column holds, and in which unit: by the key, else by the file, else by default."""
    quantity = quantity or (None if log.purpose else _recognise(rows, source))
    if quantity is None:
        parse, stated, names, what = parse_unit, rows.stated_unit, _POWER_UNITS, "power, energy or irradiance"
    else:
        parse, stated = quantity.named_unit, quantity.stated_unit(rows.label)
        names, what = tuple(quantity.units), quantity.name
        default_unit = (
            quantity.from_values(rows.values * source.scale) if quantity.from_values else quantity.default
        )
    unit = stated or parse(default_unit or "") if source.unit is None else parse(source.unit)
    if unit is None and source.unit is not None:
        raise log.error(
            f"{quoted(source.unit)} is not a known unit of {what}. Set {log.key('unit', *names)}."
        )
    if unit is None:
        raise log.error(
            f"column {quoted(rows.name)} states no unit of {what}. If it holds one, set "
            f"{log.key('unit', *names)}; if not, change {log.key('column')}."
        )
    if not (stated or source.unit or quantity or unit.is_irradiance):
        log.note(
            f"{quoted(rows.name)} states no unit, and is taken for {unit.name}; if it is not, set {log.key('unit')}"
        )
    if stated and stated != unit:
        log.note(f"the file gives the unit as {stated.name}, but {log.key('unit', unit.name)} overrides it")
    if source.cumulative and not unit.is_energy:
        raise log.error(
            f"a counter counts energy, but column {quoted(rows.name)} is in {unit.name}. "
            f"Set {log.key('unit', 'Wh', 'kWh', 'MWh')}, or leave out {log.key('cumulative')}."
        )
    return quantity, unit


def _recognise(rows: Extract, source: FileSource) -> Quantity | None:
    """Find what a column holds if it is not power: by its header, or by the unit that is named for it."""
    if rows.stated_unit if source.unit is None else parse_unit(source.unit):
        return None
    label = " ".join([rows.label, *(source.where or {}).values()])
    by_header = [each for each in QUANTITIES if re.search(each.header, label, re.IGNORECASE)]
    if source.unit is None:
        return next(iter(by_header), None)
    return next((each for each in (*by_header, *QUANTITIES) if each.named_unit(source.unit)), None)


def _check_counter(column: FileColumn) -> None:
    is_open = column.source.cumulative is None and column.rows.stated.cumulative is None
    if (
        is_open
        and column.unit.is_energy
        and not column.rows.layout.has_ranges
        and looks_like_counter(column.line.values)
    ):
        raise column.log.error(
            f"the values keep rising, as a counter's do. Set {column.log.key('cumulative', True)} if they are its "
            f"readings, or {column.log.key('cumulative', False)} if each is the energy of its own interval."
        )


def _doubt_the_stamps(column: FileColumn) -> None:
    """Note stamps that run from one step after midnight to midnight, or lie between the steps."""
    line, step_s = column.line, column.step_s
    if column.source.stamps or line.stamps_stated or column.is_counter or step_s >= DAY_S:
        return
    ends = (datetime.fromtimestamp(line.times_s[row], line.zone) for row in (0, -1))
    first_s, last_s = (moment.hour * 3600 + moment.minute * 60 + moment.second for moment in ends)
    if likely := {(step_s, 0.0): "end", (step_s / 2, DAY_S - step_s / 2): "middle"}.get((first_s, last_s)):
        column.log.note(
            f"the stamps fall through the day as the {likely}s of intervals do, but are taken as starts. "
            f"If they are {likely}s, set {column.log.key('stamps', likely)}"
        )


def add_up(parts: Sequence[Steps]) -> Steps:
    """Add step functions. Where one of them has no value, the sum has none."""
    if len(parts) == 1:
        return parts[0]
    edges_s = np.unique(np.concatenate([part.edges_s for part in parts]).round(4))
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    return Steps(edges_s, np.sum([part.at(middles_s) for part in parts], axis=0))


def fill_each(parts: Sequence[Steps], columns: Sequence[FileColumn]) -> list[Steps]:
    """Fill the gaps of each column of a sum by itself, so that a blank in one does not undo the others."""
    span_s = np.array([min(part.edges_s[0] for part in parts), max(part.edges_s[-1] for part in parts)])
    filled = []
    for part, column in zip(parts, columns, strict=True):
        edges_s = np.union1d(part.edges_s, span_s)
        log = replace(column.log, notes=[])
        whole = Steps(edges_s, part.at((edges_s[:-1] + edges_s[1:]) / 2))
        filled.append(fill_gaps(whole, column.step_s, column.source.fill, log))
        column.log.notes += [f"{quoted(column.rows.name)}: {note}" for note in log.notes]
    return filled
