"""The battery and its inverter: efficiency, stored energy and charge taper.

Equation numbers are those of Kim et al., Energies 2020, 13, 1898. Power is AC kW, positive when
discharging. These functions use only floats and named fields, so the planners' kernels compile them as they are.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Points = tuple[tuple[float, float], ...]


class Line(NamedTuple):
    """One piece of a piecewise linear curve: from x = `start`, y = `slope` × x + `intercept`."""

    start: float
    slope: float
    intercept: float


class Quadratic(NamedTuple):
    """A parabola: y = `a` + `b`·x + `c`·x²."""

    a: float
    b: float
    c: float


# Equation 20: the inverter's efficiency against its power, as a share of the rating.
PAPER_INVERTER = (
    Line(0.0, 5.5, 0.53),
    Line(0.06, 2.5, 0.71),
    Line(0.08, 0.875, 0.84),
    Line(0.12, 0.5, 0.885),
    Line(0.16, 0.037, 0.959),
    Line(0.295, -0.05, 0.985),
    Line(0.695, -0.082, 1.00697),
)
# Equations 21 and 22: the cells' efficiency against the C-rate.
PAPER_CELLS_CHARGING = Quadratic(0.99121, -0.04221, 0.0082)
PAPER_CELLS_DISCHARGING = Quadratic(0.99722, -0.04137, 0.00344)
LOSSLESS_CELLS = Quadratic(1.0, 0.0, 0.0)


class BatteryModel(NamedTuple):
    """All that the physics needs to know of a battery. The three curves are efficiencies."""

    rated_kw: float
    capacity_kwh: float
    inverter: Sequence[Line]
    cells_charging: Quadratic
    cells_discharging: Quadratic
    taper_soc: float
    standby_kw: float = 0.0
    """Drawn from the store all the time, whatever the power."""
    charge_kw: float = math.inf
    """The most that it takes. `with_ratings` brings it within the rating."""
    rated_drain_kw: float = 0.0
    """`drain_kw` at the rating, and at minus `charge_kw`. Every tick asks for both: `with_ratings` fills them in."""
    rated_fill_kw: float = 0.0


def lines_through(points: Sequence[tuple[float, float]]) -> tuple[Line, ...]:
    """Join (x, y) points with straight lines. The curve is level outside the points."""
    lines = [Line(0.0, 0.0, points[0][1])] if points[0][0] > 0 else []
    for (x0, y0), (x1, y1) in pairwise(points):
        slope = (y1 - y0) / (x1 - x0)
        lines.append(Line(x0, slope, y0 - slope * x0))
    return (*lines, Line(points[-1][0], 0.0, points[-1][1]))


def efficiency(model: BatteryModel, power_kw: float) -> float:
    """One-way efficiency of inverter and cells together (equations 18 to 24)."""
    share, lines = abs(power_kw) / model.rated_kw, model.inverter
    piece = len(lines) - 1
    while piece > 0 and share < lines[piece].start:
        piece -= 1
    line = lines[piece]
    inverter = line.slope * share + line.intercept
    if power_kw < 0:
        a, b, c = model.cells_charging
        c_rate = -power_kw * inverter / model.capacity_kwh
    else:
        a, b, c = model.cells_discharging
        c_rate = power_kw / inverter / model.capacity_kwh
    return inverter * (a + c_rate * (b + c_rate * c))


def drain_kw(model: BatteryModel, power_kw: float) -> float:
    """The rate at which stored energy falls; negative when charging."""
    if not power_kw:
        return model.standby_kw
    net = efficiency(model, power_kw)
    return model.standby_kw + (power_kw * net if power_kw < 0 else power_kw / net)


def with_ratings(model: BatteryModel) -> BatteryModel:
    """The model, with its drains at full power worked out."""
    charge_kw = min(model.charge_kw, model.rated_kw)
    return model._replace(
        charge_kw=charge_kw,
        rated_drain_kw=drain_kw(model, model.rated_kw),
        rated_fill_kw=drain_kw(model, -charge_kw),
    )


def soc_after(model: BatteryModel, soc: float, power_kw: float, hours: float) -> float:
    """State of charge after an interval at constant power (equation 14). It is not clipped."""
    return soc - drain_kw(model, power_kw) * hours / model.capacity_kwh


def power_for_drain_kw(model: BatteryModel, wanted_kw: float, at_most: bool) -> float:
    """Invert `drain_kw`, within the rating and `charge_kw`.

    Equation 20 jumps, so some drains have no exact power. The answer then drains a little less than
    is wanted if `at_most`, and a little more otherwise.
    """
    if wanted_kw > model.standby_kw:
        low, high = 0.0, model.rated_kw
        under, over = model.standby_kw - wanted_kw, model.rated_drain_kw - wanted_kw
    else:
        low, high = -model.charge_kw, 0.0
        under, over = model.rated_fill_kw - wanted_kw, model.standby_kw - wanted_kw
    if over <= 0:
        return high
    if under >= 0:
        return low
    moved = 0
    for _ in range(40):  # false position, in its Illinois form
        power_kw = (low * over - high * under) / (over - under)
        error = drain_kw(model, power_kw) - wanted_kw
        if abs(error) < 1e-11 * model.rated_kw:
            return power_kw
        if error < 0:
            over *= 0.5 if moved < 0 else 1.0
            low, under, moved = power_kw, error, -1
        else:
            under *= 0.5 if moved > 0 else 1.0
            high, over, moved = power_kw, error, 1
    return low if at_most else high


def power_to_reach_kw(model: BatteryModel, soc: float, target: float, hours: float, at_least: bool) -> float:
    """The power, within the rating, that ends the interval at `target`; never under it if `at_least`."""
    return power_for_drain_kw(model, (soc - target) * model.capacity_kwh / hours, at_least)


def taper_kw(model: BatteryModel, soc: float) -> float:
    """The charging power accepted: at most `charge_kw`, and from the rating at `taper_soc` down to none at full."""
    if soc <= model.taper_soc or model.taper_soc >= 1:
        return model.charge_kw
    return min(model.charge_kw, model.rated_kw * max(0.0, 1 - soc) / (1 - model.taper_soc))


def max_discharge_kw(model: BatteryModel, soc: float, floor: float, hours: float) -> float:
    """The most that the battery can give for an interval and stay at or above `floor`."""
    wanted_kw = (soc - floor) * model.capacity_kwh / hours
    if wanted_kw >= model.rated_drain_kw:
        return model.rated_kw
    return power_for_drain_kw(model, wanted_kw, True) if wanted_kw > model.standby_kw else 0.0


def max_charge_kw(model: BatteryModel, soc: float, ceiling: float, hours: float) -> float:
    """The most that it can take for an interval and stay at or under `ceiling`, with the taper kept to the end."""
    wanted_kw = (soc - ceiling) * model.capacity_kwh / hours
    if wanted_kw >= model.standby_kw:
        return 0.0
    high = (
        model.charge_kw if wanted_kw <= model.rated_fill_kw else -power_for_drain_kw(model, wanted_kw, False)
    )
    if model.taper_soc >= 1 or high <= taper_kw(model, soc_after(model, soc, -high, hours)):
        return high
    low = 0.0
    for _ in range(30):
        middle = (low + high) / 2
        if middle <= taper_kw(model, soc_after(model, soc, -middle, hours)):
            low = middle
        else:
            high = middle
    return low
