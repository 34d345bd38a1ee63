"""The plan in force, as the coordinates of a small SVG chart: across in percent, and down in pixels."""

import math
from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import Any

from controller.planning.evaluate import Schedule
from microgrid.units import Battery

POWER_TOP, POWER_BOTTOM = 20, 190
SOC_TOP, SOC_BOTTOM = 220, 300


def plan_chart(schedule: Schedule, battery: Battery, now_s: float, zone: tzinfo | None) -> dict[str, Any]:
    """Power by step above, and SOC at each step's end below, on one time axis."""
    steps = len(schedule.soc)
    powers_kw = {
        "load": schedule.load_kw,
        "pv": schedule.pv_available_kw,
        "genset": schedule.genset_kw,
        **({"battery": schedule.battery_kw} if battery.rated_kw else {}),
    }
    levels_kw = _round_levels([0.0, *(float(kw) for series in powers_kw.values() for kw in series)])

    def x(step: float) -> float:
        return round(100 * step / steps, 2)

    def power_y(kw: float) -> float:
        share = (kw - levels_kw[0]) / (levels_kw[-1] - levels_kw[0])
        return round(POWER_BOTTOM - (POWER_BOTTOM - POWER_TOP) * share, 1)

    def soc_y(soc: float) -> float:
        return round(SOC_BOTTOM - (SOC_BOTTOM - SOC_TOP) * soc, 1)

    def stairs(series: Iterable[float]) -> str:
        return " ".join(f"{x(n)},{power_y(kw)} {x(n + 1)},{power_y(kw)}" for n, kw in enumerate(series))

    def clock(step: int) -> str:
        return f"{datetime.fromtimestamp(schedule.start_s + step * schedule.step_s, zone):%H:%M}"

    lines = {name: stairs(series) for name, series in powers_kw.items()}
    if battery.rated_kw:
        lines["soc"] = " ".join(f"{x(n + 1)},{soc_y(soc)}" for n, soc in enumerate(schedule.soc))
    band = ""
    if battery.rated_kw and schedule.soc_range is not None:
        low, high = ([f"{x(n + 1)},{soc_y(soc)}" for n, soc in enumerate(row)] for row in schedule.soc_range)
        band = " ".join(low + high[::-1])
    return {
        "band": band,
        "lines": lines,
        "levels": [(power_y(kw), f"{kw:g}") for kw in levels_kw]
        + [(soc_y(soc), f"{soc:.0%}") for soc in (battery.soc_min, battery.soc_max) if battery.rated_kw],
        "times": [(x(step), clock(step)) for step in range(0, steps + 1, math.ceil(steps / 8))],
        "now": x(min(max((now_s - schedule.start_s) / schedule.step_s, 0), steps)),
    }


def _round_levels(values: list[float]) -> list[float]:
    """A few round numbers that take in all the values."""
    low, high = min(values), max(*values, min(values) + 1)
    decade = 10.0 ** math.floor(math.log10((high - low) / 5))
    gap = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= (high - low) / 5)
    return [n * gap for n in range(math.floor(low / gap), math.ceil(high / gap) + 1)]
