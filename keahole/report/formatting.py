"""Figures and times as the reports write them."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from keahole.report.timeline import TimeAxis

_UNITS = {
    "kw": "kW",
    "kwh": "kWh",
    "kva": "kVA",
    "litres": "L",
    "hours": "h",
    "minutes": "min",
    "seconds": "s",
}


def number(value: float) -> str:
    """At least three significant digits, and no exponent, whatever the currency or the size of the site."""
    if not round(value, 6):
        return "0"
    return f"{value:,.{min(max(2 - math.floor(math.log10(abs(value))), 0), 6)}f}"


def duration(seconds: float) -> str:
    """A time in the largest unit that suits it: seconds, minutes, hours or days."""
    for unit_s, unit, from_s in ((86_400, "days", 3 * 86_400), (3600, "h", 3600), (60, "min", 60)):
        if seconds >= from_s:
            return f"{round(seconds / unit_s, 1):g} {unit}"
    return f"{seconds:g} s"


def on_day(time: datetime) -> str:
    """A moment as a sentence has it: "on 3 Mar at 14:30"."""
    return f"on {time.day} {time:%b at %H:%M}"


def listing(words: Sequence[str], last: str = " and ") -> str:
    """Join words as a sentence does: "a, b and c"."""
    return last.join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def share_served(load_kwh: float, unserved_kwh: float) -> str:
    """Rounded down, so that only a load served in full reads 100%."""
    if not unserved_kwh:
        return "100%"
    return f"{math.floor(1e4 * max(1 - unserved_kwh / max(load_kwh, unserved_kwh), 0) + 1e-9) / 100:.2f}%"


def setting(key: str, value: object) -> str:
    """A scenario's key and its value in words: `battery.capacity_kwh` and 800 are "battery capacity 800 kWh"."""
    if key == "controller.method":
        return str(value)
    *words, last = re.split(r"[._]", key.removeprefix("controller."))
    unit = _UNITS.get(last) if words else None
    words = [{"pv": "PV", "soc": "SOC"}.get(word, word) for word in (words if unit else [*words, last])]
    return " ".join([*words, str(value), *filter(None, [unit])])


def span(timeline: TimeAxis) -> str:
    """How long a result is and when it begins, for a subtitle."""
    start, length = timeline.start, duration((timeline.end - timeline.start).total_seconds())
    return f"{length} from {start.day} {start:%b %Y, %H:%M} ({timeline.zone})"


def made_with(summary: Mapping[str, Any]) -> str:
    """A page's footer."""
    return (
        f"Keahole {summary['versions']['keahole']}, seed {summary['seed']}. "
        "summary.json, beside this page, holds the resolved scenario and the versions that made it."
    )


def stored_fuel(summary: Mapping[str, Any]) -> str:
    """What the change in the battery is worth in fuel, to be read beside the litres. Nothing if that is trifling."""
    litres = summary.get("stored_fuel_litres", 0.0)
    if abs(litres) <= 0.002 * summary["fuel_litres"] or abs(litres) < 0.05:
        return ""
    return f"{number(abs(litres))} L's worth {'put into' if litres > 0 else 'taken from'} the battery"
