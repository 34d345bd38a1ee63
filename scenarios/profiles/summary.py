"""What `keahole inspect` says about a file."""

import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.zones import zone_name
from scenarios.profiles.log import listed, quoted
from scenarios.profiles.profile import Profile, duration
from scenarios.profiles.reader import FileReading
from scenarios.profiles.source import FileSource

FORMAT_VERSION = 1
_PLOT_WIDTH, _PLOT_HEIGHT = 64, 6
_SOLAR = re.compile(r"\b(pv\w*|solar|produc\w+|yield|\w*ertrag|erzeugung|gen|array|inverter|system output)\b")


def facts(reading: FileReading, source: FileSource) -> dict[str, Any]:
    """Gather what was understood, as `inspect --json` prints it."""
    profile, header = reading.profile, reading.layout.header
    peak = float(np.nanmax(profile.values))
    return {
        "format_version": FORMAT_VERSION,
        "column": header.name(reading.column_index),
        "unit": reading.unit.name,
        "cumulative": bool(source.cumulative),
        "irradiance": profile.is_irradiance,
        "timezone": zone_name(profile.zone) if reading.timeline.zone_known else None,
        "stamps": reading.timeline.stamps,
        "format": reading.stated.format,
        "place": reading.stated.position and reading.stated.position._asdict(),
        "typical_year": reading.timeline.typical,
        "start": _when(reading, profile.start_s),
        "end": _when(reading, profile.end_s),
        "step_seconds": int(reading.step_s) if reading.step_s.is_integer() else reading.step_s,
        "rows": reading.rows,
        "missing": reading.missing,
        "gaps": [
            {"start": _when(reading, start_s), "end": _when(reading, end_s)}
            for start_s, end_s in profile.gaps_s
        ],
        "energy_kwh": float(f"{reading.energy_kwh:.12g}"),
        "filled_kwh": round(reading.filled_kwh, 6) + 0.0,
        "peak": float(f"{peak:.12g}"),
        "notes": profile.notes,
    }


def _when(reading: FileReading, time_s: float) -> str:
    """Spell a moment, with no offset if the zone is not known."""
    text = reading.profile.when(time_s)
    return text if reading.timeline.zone_known else text[:19]


def describe(reading: FileReading, source: FileSource, rated_kw: float | None, *, blocks: bool) -> str:
    """Lay the facts out for a terminal, with a plot in `blocks` or ASCII, and the table to paste."""
    found, layout, profile = facts(reading, source), reading.layout, reading.profile
    power, energy = ("W/m2", "kWh/m2") if profile.is_irradiance else ("kW", "kWh")
    gaps = [f"{gap['start']} to {gap['end']}" for gap in found["gaps"]]
    gaps[5:] = [f"and {len(gaps) - 5} more"] if len(gaps) > 5 else []
    times = listed(layout.header.name(index) for index in layout.time_columns.values()) or "none"
    kind = "a sample in each row" if found["stamps"] == "instant" else "mean of each row"
    if reading.unit.is_energy:
        kind = "a counter" if source.cumulative else "energy an interval"
    meaning = "as instants" if found["stamps"] == "instant" else f"at each interval's {found['stamps']}"
    entries = [
        ("File", [f"{source.file} ({layout.sheet.description})"]),
        ("Format", [found["format"]] if found["format"] else []),
        ("Place", ["{latitude:g}, {longitude:g}".format(**found["place"])] if found["place"] else []),
        ("Columns", [listed((layout.header.name(index) for index in layout.value_columns()), 12)]),
        ("Read", [f"{quoted(found['column'])} in {found['unit']}, {kind}"]),
        ("Time", [f"{times}, {meaning}"]),
        ("Zone", [found["timezone"] or "not stated"]),
        ("Step", [duration(reading.step_s)]),
        ("Span", [f"{found['start']} to {found['end']} ({duration(profile.end_s - profile.start_s)})"]),
        ("Rows", [f"{reading.rows:,} read, {reading.missing:,} missing"]),
        ("Long gaps", gaps or ["none"]),
        ("Energy", [f"{reading.energy_kwh:,.3f} {energy}, with a peak of {found['peak']:,.6g} {power}"]),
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
        [*lines, "", *_plot(profile, power, blocks), "", scenario_table(reading, source, rated_kw)]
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
    """Write the table of a load or a renewable that reads the file in the same way."""
    header, index = reading.layout.header, reading.column_index
    name = header.names[index]
    is_pv = reading.unit.is_irradiance or reading.unit.is_per_kwp or bool(_SOLAR.search(plain(name)))
    kind = reading.stated.kind or ("pv" if is_pv else None)
    heading = {None: "[load]", "pv": "[pv]"}.get(kind, f'[renewables.{kind}]\nkind = "{kind}"')
    keys: dict[str, Any] = {
        "file": Path(str(source.file)).as_posix(),
        "column": source.column or (name if header.matches(name) == [index] else index + 1),
        "unit": reading.unit.name,
    }
    keys |= source.model_dump(exclude_defaults=True, exclude={"file", "column", "unit", "where"})
    named = " If its loads have names, put these keys under one of those." * (kind is None)
    lines = [f"# For the scenario file. The path is relative to that file.{named}", heading]
    lines.append(tomli_w.dumps(keys).rstrip())
    if source.where:
        lines.append(f"where = {{ {', '.join(tomli_w.dumps(source.where).splitlines())} }}")
    if kind:
        lines.append(f"rated_kw = {rated_kw:g}" if rated_kw else "# rated_kw = its rating")
    return "\n".join(lines)
