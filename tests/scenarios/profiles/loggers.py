"""One known load, in whole kW for each quarter of an hour, as different loggers would write it.

Each writer takes the load and the rows during which the logger was off, and gives the file and its keys.
"""

import json
from datetime import timedelta

import numpy as np

from tests.scenarios.profiles.files import at

FIRST, ROW = at("2023-03-13T00:00Z"), timedelta(minutes=15)
ROWS_A_DAY = 96


def _table(header, rows, off, stamp="{:%Y-%m-%dT%H:%M:%SZ},{}"):
    lines = [stamp.format(FIRST + n * ROW, cells) for n, cells in enumerate(rows) if n not in off]
    return "\n".join([header, *lines]) + "\n"


def _totals_kwh(kw):
    return np.append(0, np.cumsum(kw)) / 4


def phases(kw, off, rng):
    first, pv = rng.integers(0, 9, (2, len(kw)))
    cells = [f"{a * 1000},{(total + sun - a) / 4},{sun}" for total, a, sun in zip(kw, first, pv, strict=True)]
    keys = {"column": ["L1", "L2"], "subtract": "PV", "cumulative": False}
    return _table("time,L1 (W),L2 (kWh),PV (kW)", cells, off), keys


def blank_is_zero(kw, off, rng):
    cells = [
        f"{total / 4}," if is_sun else f",{total / 4}"
        for total, is_sun in zip(kw, rng.random(len(kw)) < 0.3, strict=True)
    ]
    return _table("time,sun (kWh),diesel (kWh)", cells, ()), {
        "column": [2, 3],
        "fill": "zero",
        "cumulative": False,
    }


def _steady(kw):
    """The rows that a log of changes leaves out. It has the last two, which show how long the last lasts."""
    return {*(np.flatnonzero(np.diff(kw[:-2]) == 0) + 1).tolist()}


def on_change(kw, off, rng):
    return _table("time,load_kw", kw, _steady(kw)), {"fill": "hold"}


def home_assistant(kw, off, rng):
    cells = ["unavailable" if n in off else value for n, value in enumerate(kw)]
    steady = {n for n in range(1, len(kw) - 2) if cells[n] == cells[n - 1]}
    row = "sensor.load,{1},{0:%Y-%m-%dT%H:%M:%S}.004Z"
    return _table("entity_id,state,last_changed", cells, steady, row), {"unit": "kW"}


def statistics_then_live(kw, off, rng):
    """Each hour's row is stamped at its start, and has the reading from its end."""
    totals, live = _totals_kwh(kw) + 7000, 4 * rng.integers(2, len(kw) // 4 - 2) + rng.integers(1, 4)
    rows = [
        f"sensor.meter,{totals[n + 4]},{FIRST + n * ROW:%Y-%m-%dT%H:%M}:00.000Z" for n in range(-4, live, 4)
    ]
    rows += [
        f"sensor.meter,{totals[n]},{FIRST + n * ROW:%Y-%m-%dT%H:%M}:00.004Z"
        for n in range(live, len(totals))
        if n not in off
    ]
    return "\n".join(["entity_id,state,last_changed", *rows]), {"unit": "kWh", "cumulative": True}


def daily_counter(kw, off, rng):
    """It restarts just after some whole hour, seen or not."""
    totals, restart = _totals_kwh(kw), 4 * rng.choice([0, 0, 10, 22])
    began = np.maximum((np.arange(len(totals)) - 1 - restart) // ROWS_A_DAY * ROWS_A_DAY + restart, 0)
    return _table("time,yield (kWh)", totals - totals[began], off), {"cumulative": True}


def rolling_counter(kw, off, rng):
    totals = _totals_kwh(kw)
    return _table("time,meter (kWh)", (totals + 100_000 - int(rng.uniform(1, totals[-1]))) % 100_000, off), {
        "cumulative": True
    }


def reset_counter(kw, off, rng):
    """It is set to zero just after one of its readings, seen or not."""
    totals, row = _totals_kwh(kw), rng.integers(8, len(kw) - 8)
    readings = np.where(
        np.arange(len(totals)) > row, totals - totals[row], totals + rng.integers(2000, 60_000)
    )
    return _table("time,meter (kWh)", readings, off), {"cumulative": True}


def date_above(kw, off, rng):
    days = [
        f"Date: {FIRST + first * ROW:%d/%m/%Y}\n"
        + _table("Time;P (kW)", kw, {*off, *range(first), *range(first + ROWS_A_DAY, len(kw))}, "{:%H:%M};{}")
        for first in range(0, len(kw), ROWS_A_DAY)
    ]
    return "Exported: 01/06/2023\n" + "".join(days), {"timezone": "UTC"}


def one_date_above(kw, off, rng):
    return f"Day;{FIRST:%d %B %Y}\n" + _table("Time;P (kW)", kw, off, "{:%H:%M};{}"), {"timezone": "UTC"}


def green_button_feed(streams):
    """`streams` has, for each, its reading type's fields and its readings as (start, value)."""
    entries = []
    for n, (fields, readings) in enumerate(streams):
        kind = "".join(f"<espi:{name}>{value}</espi:{name}>" for name, value in fields.items())
        values = "\n".join(
            f"<espi:IntervalReading><espi:timePeriod><espi:duration>900</espi:duration><espi:start>{start}"
            f"</espi:start></espi:timePeriod><espi:value>{value}</espi:value></espi:IntervalReading>"
            for start, value in readings
        )
        entries += [
            f'<link rel="up" href="/Meter/{n}/IntervalBlock"/>'
            f"<content><espi:IntervalBlock>{values}</espi:IntervalBlock></content>",
            f'<link rel="self" href="/Meter/{n}"/><link rel="related" href="/Type/{n}"/>'
            "<content><espi:MeterReading/></content>",
            f'<link rel="self" href="/Type/{n}"/><content><espi:ReadingType>{kind}</espi:ReadingType></content>',
        ]
    body = "\n".join(f"<entry>{entry}</entry>" for entry in entries)
    return f'<?xml version="1.0"?>\n<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">{body}</feed>'


def green_button(kw, off, rng):
    sent = rng.integers(0, 5, len(kw))
    starts = {n: int((FIRST + n * ROW).timestamp()) for n in range(len(kw)) if n not in off}
    streams = [
        ({"uom": 169, "commodity": 7}, [(start, 1) for start in starts.values()]),
        ({"uom": 72, "flowDirection": 19}, [(start, sent[n] * 250) for n, start in starts.items()]),
        (
            {"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": -3},
            [(start, (kw[n] + sent[n]) * 250_000) for n, start in starts.items()],
        ),
    ]
    return green_button_feed(streams), {"column": "delivered", "subtract": "received"}


def json_records(kw, off, rng):
    rows = [
        {
            "period_end": (FIRST + (n + 1) * ROW).isoformat(),
            "site": {"load_kw": None if n in off else int(value)},
        }
        for n, value in enumerate(kw)
    ]
    return json.dumps({"status": "ok", "data": rows}), {}


WRITERS = (
    phases, blank_is_zero, on_change, home_assistant, statistics_then_live, daily_counter, rolling_counter,
    reset_counter, date_above, one_date_above, green_button, json_records,
)  # fmt: skip
