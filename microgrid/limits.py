"""The equipment's limits. Plans, runs and journals are all judged here."""

import numpy as np

from microgrid.arrays import Flags, Floats
from microgrid.site import Site
from microgrid.step import min_litres
from microgrid.units import GensetTable

SOC_LIMITS, MINIMUM_LOAD, TIMERS = "SOC limits", "genset minimum load", "genset up and down times"
IMPORT_LIMIT, EXPORT_LIMIT, MOTOR_START = "import limit", "export limit", "motor start"

# Less than this is a solver's rounding, not a breach.
_SOC_SLACK = 1e-6
# The utility takes up the rounding of the readings and the setpoints: this many steps of a register.
_GRID_SLACK_STEPS = 3
# After a dead bus, at least this share of some load must come back this often, or the sequence has ended.
_RETURN_SHARE, _RETURN_S = 0.01, 120.0


def soc_excess(soc: Floats, soc_min: float | Floats, soc_max: float) -> Floats:
    """How far each SOC lies outside the limits. NaN is no breach."""
    excess = np.fmax(soc_min - soc, soc - soc_max)
    return np.where(excess > _SOC_SLACK, excess, 0.0)


def grid_breaches(site: Site, grid_kw: Floats) -> dict[str, int]:
    """Which of the limits on import and export are broken, each with its first row."""
    each = (IMPORT_LIMIT, site.import_limit_kw, grid_kw), (EXPORT_LIMIT, site.export_limit_kw, -grid_kw)
    slack_kw = _GRID_SLACK_STEPS * site.resolution_kw
    over = {name: kw > limit_kw + slack_kw for name, limit_kw, kw in each if limit_kw is not None}
    return {name: int(rows.argmax()) for name, rows in over.items() if rows.any()}


def out_of_fuel(genset: GensetTable, fuel_litres: float | None, burnt_litres: Floats, row_s: float) -> Flags:
    """The rows that begin with too little fuel to run through them, given the fuel at the start."""
    if fuel_litres is None:
        return np.zeros(len(burnt_litres), bool)
    return too_low_to_run(genset, fuel_litres - (np.cumsum(burnt_litres) - burnt_litres), row_s)


def too_low_to_run(genset: GensetTable, fuel_litres: Floats, row_s: float) -> Flags:
    """The levels of fuel that would not last a row at minimum load."""
    return np.asarray(fuel_litres <= min_litres(genset, row_s / 3600) * (1 + 1e-9))


def count_starts(on: Flags, was_on: bool) -> int:
    """How often a genset comes on the bus."""
    return int(np.count_nonzero(on & ~np.append(was_on, on[:-1])))


def restoring(dead_bus: Flags, picked_up: Flags, served: Floats, row_s: float) -> Flags:
    """The rows after a dead bus in which loads are still coming back, each soon after the last.

    `served` has a row for each load, with the share of it that is on. `picked_up` marks the rows in which a genset
    came on a bus that nothing else fed: if load was lost in one, the bus was dead for a part of it.
    """
    rows, on = np.zeros(len(dead_bus), bool), served.sum(axis=0)
    wait_rows = max(int(_RETURN_S // row_s), 1)
    was_dead = np.append(False, dead_bus[:-1]) | (picked_up & (np.diff(on, prepend=len(served)) < 0))
    for row in np.flatnonzero(was_dead & ~dead_bus).tolist():
        most_on, last_row = 0.0, row
        while row < len(on) and not dead_bus[row] and on[row] < len(served) - _RETURN_SHARE:
            if on[row] > most_on + _RETURN_SHARE:
                most_on, last_row = on[row], row
            if row - last_row >= wait_rows:
                break
            rows[row], row = True, row + 1
    return rows


def genset_breaches(
    genset: GensetTable,
    on: Flags,
    power_kw: Floats,
    *,
    excused: Flags,
    row_s: float,
    was_on: bool,
    held_s: float,
    slack_kw: float,
    joins_late: bool = False,
    short_of_load: Flags | bool = False,
) -> dict[str, int]:
    """Which of its minimum load and its timers a genset breaks, each with its first row. Rows are `row_s` long.

    `excused` marks the rows in which a stop is not the controller's choice: a trip, an empty tank or the grid's
    return. `was_on` is its state before the first row, and `held_s` how long a timer still holds it so.
    A power within `slack_kw` of the minimum load keeps it. If it `joins_late`, each start is part of the way
    into a row. In the rows that are `short_of_load`, no sequence could keep its minimum load.
    """
    # In the row before such a stop it may run for only part of the time, so the mean says nothing of its load.
    cut_short = np.append(excused[1:], False) | (joins_late & ~np.append(was_on, on[:-1])) | short_of_load
    too_low = on & ~cut_short & (power_kw < genset.min_kw - slack_kw)
    broken = {MINIMUM_LOAD: int(too_low.argmax())} if too_low.any() else {}
    free_from_s = held_s
    for row in np.flatnonzero(on != np.append(was_on, on[:-1])).tolist():
        if excused[row]:
            free_from_s = 0.0
        elif row * row_s < free_from_s - 1e-3:
            return broken | {TIMERS: row}
        else:
            free_from_s = row * row_s + 60 * (genset.min_up_minutes if on[row] else genset.min_down_minutes)
    return broken
