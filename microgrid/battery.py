"""The battery and its inverter: efficiency, stored energy and charge taper.

Equation numbers are those of Kim et al., Energies 2020, 13, 1898. Power is AC kW, positive when
discharging. These functions use only floats and indexing, so the planners' kernels compile them as they are.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Rows = Sequence[Sequence[float]]

# Equation 20: from this share of the rating, efficiency = slope × share + intercept.
PAPER_INVERTER: Rows = (
    (0.0, 5.5, 0.53),
    (0.06, 2.5, 0.71),
    (0.08, 0.875, 0.84),
    (0.12, 0.5, 0.885),
    (0.16, 0.037, 0.959),
    (0.295, -0.05, 0.985),
    (0.695, -0.082, 1.00697),
)
# Equations 21 and 22: a quadratic in the C-rate, charging and then discharging.
PAPER_CELLS: Rows = ((0.99121, -0.04221, 0.0082), (0.99722, -0.04137, 0.00344))
LOSSLESS_CELLS: Rows = ((1.0, 0.0, 0.0), (1.0, 0.0, 0.0))


class BatteryModel(NamedTuple):
    """All that the physics needs to know of a battery."""

    rated_kw: float
    capacity_kwh: float
    inverter: Rows
    cells: Rows
    taper_soc: float


def lines_through(points: Rows) -> Rows:
    """Join (x, y) points as rows of (x from, slope, intercept), level outside the points."""
    rows = [(0.0, 0.0, points[0][1])] if points[0][0] > 0 else []
    for (x0, y0), (x1, y1) in pairwise(points):
        slope = (y1 - y0) / (x1 - x0)
        rows.append((x0, slope, y0 - slope * x0))
    return (*rows, (points[-1][0], 0.0, points[-1][1]))


def efficiency(model: BatteryModel, power_kw: float) -> float:
    """One-way efficiency of inverter and cells together (equations 18 to 24)."""
    share = abs(power_kw) / model.rated_kw
    row = len(model.inverter) - 1
    while row > 0 and share < model.inverter[row][0]:
        row -= 1
    inverter = model.inverter[row][1] * share + model.inverter[row][2]
    if power_kw < 0:
        side, rate = 0, -power_kw * inverter / model.capacity_kwh
    else:
        side, rate = 1, power_kw / inverter / model.capacity_kwh
    return inverter * (model.cells[side][0] + rate * (model.cells[side][1] + rate * model.cells[side][2]))


def drain_kw(model: BatteryModel, power_kw: float) -> float:
    """The rate at which stored energy falls; negative when charging."""
    net = efficiency(model, power_kw)
    return power_kw * net if power_kw < 0 else power_kw / net


def soc_after(model: BatteryModel, soc: float, power_kw: float, hours: float) -> float:
    """State of charge after a spell at constant power (equation 14). It is not clipped."""
    return soc - drain_kw(model, power_kw) * hours / model.capacity_kwh


def power_for_drain_kw(model: BatteryModel, wanted_kw: float, at_most: bool) -> float:
    """Invert `drain_kw`, within the rating.

    Equation 20 jumps, so some drains have no exact power. The answer then drains a little less than
    is wanted if `at_most`, and a little more otherwise.
    """
    low, high = (0.0, model.rated_kw) if wanted_kw > 0 else (-model.rated_kw, 0.0)
    under, over = drain_kw(model, low) - wanted_kw, drain_kw(model, high) - wanted_kw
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
            low, under, over, moved = power_kw, error, over * (0.5 if moved < 0 else 1.0), -1
        else:
            high, over, under, moved = power_kw, error, under * (0.5 if moved > 0 else 1.0), 1
    return low if at_most else high


def power_to_reach_kw(model: BatteryModel, soc: float, target: float, hours: float, at_least: bool) -> float:
    """The power, within the rating, that ends the spell at `target`; never under it if `at_least`."""
    return power_for_drain_kw(model, (soc - target) * model.capacity_kwh / hours, at_least)


def taper_kw(model: BatteryModel, soc: float) -> float:
    """The charging power accepted: the rating up to `taper_soc`, then a straight line to none at full."""
    if soc <= model.taper_soc or model.taper_soc >= 1:
        return model.rated_kw
    return model.rated_kw * max(0.0, 1 - soc) / (1 - model.taper_soc)


def max_discharge_kw(model: BatteryModel, soc: float, floor: float, hours: float) -> float:
    """The most that the battery can give for a spell and stay at or above `floor`."""
    return power_to_reach_kw(model, soc, floor, hours, True) if soc > floor else 0.0


def max_charge_kw(model: BatteryModel, soc: float, ceiling: float, hours: float) -> float:
    """The most that it can take for a spell and stay at or under `ceiling`, with the taper kept to the end."""
    if soc >= ceiling:
        return 0.0
    high = -power_to_reach_kw(model, soc, ceiling, hours, False)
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
