"""What `keahole inspect` says about a file."""

import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.quantities import FUEL, WIND_SPEED
from scenarios.profiles.cells.zones import zone_name
from scenarios.profiles.log import listed, quoted
from scenarios.profiles.profile import Profile, duration
from scenarios.profiles.reader import FileReading
from scenarios.profiles.source import FileSource

FORMAT_VERSION = 1
_PLOT_WIDTH, _PLOT_HEIGHT = 64, 6
_SOLAR = re.compile(r"\b(pv\w*|solar|produc\w+|yield|\w*ertrag|erzeugung|gen|array|inverter|system output)\b")


def facts(reading: FileReading) -> dict[str, Any]:
    """Gather what was understood, as `inspect --json` prints it."""
    profile, first = reading.profile, reading.columns[0]
    quantity, known = first.quantity, ~np.isnan(profile.values)
    power_unit = "W/m2" if profile.is_irradiance else "kW"
    return {
        "format_version": FORMAT_VERSION,
        "column": _spelled_sum(reading, str),
        "unit": first.unit.name,
        "cumulative": first.is_counter,
        "irradiance": profile.is_irradiance,
        "timezone": zone_name(profile.zone) if first.line.zone_known else None,
        "stamps": first.line.stamps,
        "format": reading.stated.format,
        "place": reading.stated.position and reading.stated.position._asdict(),
        "typical_year": first.line.typical,
        "start": _when(reading, profile.start_s),
        "end": _when(reading, profile.end_s),
        "step_seconds": int(reading.step_s) if reading.step_s.is_integer() else reading.step_s,
        "rows": len(first.rows.values),
        "missing": reading.missing,
        "gaps": [
            {"start": _when(reading, start_s), "end": _when(reading, end_s)}
            for start_s, end_s in profile.gaps_s
        ],
        "energy_kwh": None if quantity else _tidy(reading.energy_kwh),
        "filled_kwh": None if quantity else round(reading.filled_kwh, 6) + 0.0,
        "peak": _tidy(profile.values[known].max()),
        "notes": profile.notes,
        "quantity": quantity.name if quantity else "irradiance" if profile.is_irradiance else "power",
        "lowest": _tidy(profile.values[known].min()),
        "mean": _tidy(np.average(profile.values[known], weights=np.diff(profile.edges_s)[known])),
        "shown_in": power_unit
        if quantity is None
        else "%"
        if first.unit.name == "%" and quantity is FUEL
        else quantity.base,
    }


def _tidy(value: float) -> float:
    return float(f"{value:.12g}") + 0.0


def _spelled_sum(reading: FileReading, spell: Callable[[str], str]) -> str:
    first, *others = reading.columns
    signs = ("+" if other.source.scale == first.source.scale else "-" for other in others)
    return spell(first.rows.name) + "".join(
        f" {sign} {spell(other.rows.name)}" for sign, other in zip(signs, others, strict=True)
    )


def _when(reading: FileReading, time_s: float) -> str:
    """Spell a moment, with no offset if the zone is not known."""
    text = reading.profile.when(time_s)
    return text if reading.columns[0].line.zone_known else text[:19]


def describe(reading: FileReading, source: FileSource, rated_kw: float | None, *, blocks: bool) -> str:
    """Lay the facts out for a terminal, with a plot in `blocks` or ASCII, and the table to paste."""
    found, first, profile = facts(reading), reading.columns[0], reading.profile
    layout, unit = first.rows.layout, found["shown_in"]
    energy_unit = "kWh/m2" if profile.is_irradiance else "kWh"
    energy = f"{reading.energy_kwh:,.3f} {energy_unit}, with a peak of {found['peak']:,.6g} {unit}"
    values = "{quantity} from {lowest:,.4g} to {peak:,.4g}, with a mean of {mean:,.4g} ({shown_in})".format(
        **found
    )
    gaps = [f"{gap['start']} to {gap['end']}" for gap in found["gaps"]]
    gaps[5:] = [f"and {len(gaps) - 5} more"] if len(gaps) > 5 else []
    times = listed(layout.header.name(index) for index in layout.time_columns.values()) or "none"
    kind = "a sample in each row" if found["stamps"] == "instant" else "mean of each row"
    if first.unit.is_energy:
        kind = "a counter" if first.is_counter else "energy an interval"
    elif reading.stated.holds and found["stamps"] == "start":
        kind = "held until the next row"
    meaning = "as instants" if found["stamps"] == "instant" else f"at each interval's {found['stamps']}"
    entries = [
        ("File", [f"{source.file} ({layout.sheet.description})"]),
        ("Format", [found["format"]] if found["format"] else []),
        ("Place", ["{latitude:g}, {longitude:g}".format(**found["place"])] if found["place"] else []),
        ("Columns", [listed((layout.header.name(index) for index in layout.value_columns()), 12)]),
        ("Read", [f"{_spelled_sum(reading, quoted)} in {found['unit']}, {kind}"]),
        ("Time", [f"{times}, {meaning}"]),
        ("Zone", [found["timezone"] or "not stated"]),
        ("Step", [duration(reading.step_s)]),
        ("Span", [f"{found['start']} to {found['end']} ({duration(profile.end_s - profile.start_s)})"]),
        ("Rows", [f"{found['rows']:,} read, {reading.missing:,} missing"]),
        ("Long gaps", gaps or ["none"]),
        ("Values", [values]) if first.quantity else ("Energy", [energy]),
        ("Notes", profile.notes),
    ]
    lines = [
        textwrap.fill(
            text,
            100,
            initial_indent=f"{'' if n else label:<11}",
            subsequent_indent=" " * 13,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, texts in entries
        for n, text in enumerate(texts)
    ]
    return "\n".join(
        [*lines, "", *_plot(profile, unit, blocks), "", scenario_table(reading, source, rated_kw)]
    )


def _plot(profile: Profile, unit: str, blocks: bool) -> list[str]:
    """Draw the mean of each of a few dozen stretches, with a question mark for one that is all gap."""
    bounds_s = np.linspace(profile.start_s, profile.end_s, _PLOT_WIDTH + 1)
    known = ~np.isnan(profile.values)
    totals, seconds = (
        np.diff(
            np.interp(bounds_s, profile.edges_s, np.append(0, np.cumsum(values * np.diff(profile.edges_s))))
        )
        for values in (np.nan_to_num(profile.values), known)
    )
    means = totals / np.maximum(seconds, 1e-9)
    low, high = min(means.min(), 0), max(means.max(), 0)
    eighths = np.round((means - low) / ((high - low) or 1) * _PLOT_HEIGHT * 8).astype(int)
    marks = " ▁▂▃▄▅▆▇█" if blocks else " ...::::#"
    lines = []
    for row in reversed(range(_PLOT_HEIGHT)):
        bars = [marks[height] for height in np.clip(eighths - 8 * row, 0, 8)]
        bars = [
            bar if held_s > 1e-6 else " " if row else "?" for bar, held_s in zip(bars, seconds, strict=True)
        ]
        label = {_PLOT_HEIGHT - 1: f"{high:,.4g}", _PLOT_HEIGHT - 2: unit, 0: f"{low:,.4g}"}.get(row, "")
        lines.append(f"{label:>9} |{''.join(bars)}".rstrip())
    first, last = (profile.when(time_s)[:16].replace("T", " ") for time_s in (profile.start_s, profile.end_s))
    return [*lines, f"{'':11}{first}{last:>{_PLOT_WIDTH - len(first)}}"]


def scenario_table(reading: FileReading, source: FileSource, rated_kw: float | None) -> str:
    """Write the table of a load or a renewable that reads the file in the same way, or say where else it is used."""
    first = reading.columns[0]
    header, index, unit = first.rows.layout.header, first.rows.index, first.unit
    name = header.names[index]
    keys: dict[str, Any] = {
        "file": Path(str(source.file)).as_posix(),
        "column": source.column or (name if header.matches(name) == [index] else index + 1),
        "unit": unit.name if all(column.unit == unit for column in reading.columns) else None,
    }
    keys |= source.model_dump(exclude_defaults=True, exclude={"file", "column", "unit", "where"})
    if first.quantity and first.quantity is not WIND_SPEED:
        return f"# {first.quantity.use.format(column=quoted(str(keys['column'])))}"
    is_pv = unit.is_irradiance or unit.is_per_kwp or bool(_SOLAR.search(plain(name)))
    kind = "wind" if first.quantity else reading.stated.kind or ("pv" if is_pv else None)
    heading = {None: "[load]", "pv": "[pv]"}.get(kind, f'[renewables.{kind}]\nkind = "{kind}"')
    named = " If its loads have names, put these keys under one of those." * (kind is None)
    lines = [f"# For the scenario file. The path is relative to that file.{named}", heading]
    lines.append(tomli_w.dumps({key: value for key, value in keys.items() if value is not None}).rstrip())
    if source.where:
        lines.append(f"where = {{ {', '.join(tomli_w.dumps(source.where).splitlines())} }}")
    if kind:
        lines.append(f"rated_kw = {rated_kw:g}" if rated_kw else "# rated_kw = its rating")
    if first.quantity:
        lines.append(f"# {first.quantity.use}")
    return "\n".join(lines)
