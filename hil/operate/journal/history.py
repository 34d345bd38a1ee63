"""The days before a restart, as the forecaster wants them."""

import json
import sqlite3
from typing import NamedTuple

import numpy as np

from controller.forecast.history import HISTORY_DAYS
from microgrid import columns
from microgrid.arrays import Floats
from microgrid.balance import share_out
from microgrid.site import Site

# Single loads are kept as JSON, which is slow to read, so they are sampled this many times a step.
_SAMPLES = 15


class PastMeans(NamedTuple):
    """Past step means, with NaN for gaps. `loads_kw` has a row for each load."""

    start_s: float
    step_s: float
    loads_kw: Floats
    renewable_kw: Floats


def read_history(
    db: sqlite3.Connection, site: Site, timeline: str, now_s: float, step_s: float
) -> PastMeans | None:
    """None if the journal has nothing of those days."""
    steps = round(HISTORY_DAYS * 86_400 / step_s)
    start_s = (now_s // step_s - steps) * step_s
    runs = db.execute("SELECT id, unit_columns, tick_s FROM runs WHERE timeline = ?", (timeline,)).fetchall()
    loads = [columns.unit_name(site, columns.DEMAND, index) for index in range(len(site.loads))]
    others = [
        column.name
        for column in columns.by_unit(site, [columns.RENEWABLE_AVAILABLE])
        if "." not in column.name
    ]
    means = np.full((steps, 2 + len(loads) + len(others)), np.nan)
    for run, names, tick_s in runs:
        sql = _means_sql(
            json.loads(names or "[]"), [*loads, *others], max(int(step_s / tick_s / _SAMPLES), 1)
        )
        # One small query a step walks the index, where GROUP BY would sort a million rows.
        for step in _steps_of(db, run, start_s, step_s, steps):
            within = {"from_s": start_s + step * step_s, "to_s": start_s + (step + 1) * step_s, "run": run}
            row = np.array(db.execute(sql, within).fetchone(), float)
            means[step] = np.where(np.isnan(row), means[step], row)
    if np.isnan(means).all():
        return None
    demand_kw, pv_kw, each_kw = means[:, 0], means[:, 1], means[:, 2 : 2 + len(loads)].T
    return PastMeans(
        start_s=start_s,
        step_s=step_s,
        loads_kw=np.where(np.isnan(each_kw), _shared(site, demand_kw), each_kw),
        renewable_kw=pv_kw + means[:, 2 + len(loads) :].sum(axis=1),
    )


def _steps_of(db: sqlite3.Connection, run: int, start_s: float, step_s: float, steps: int) -> range:
    """The steps in which a run has cycles."""
    first_s, last_s = (_edge_s(db, run, edge) for edge in (False, True))
    if first_s is None or last_s is None:
        return range(0)
    return range(
        max(int((first_s - start_s) // step_s), 0), min(int((last_s - start_s) // step_s) + 1, steps)
    )


def _edge_s(db: sqlite3.Connection, run: int, last: bool) -> float | None:
    """The time of a run's first or last cycle. Runs follow each other, so it is found by halving the ids."""
    low, high = db.execute("SELECT (SELECT min(id) FROM cycles), (SELECT max(id) FROM cycles)").fetchone()
    found_s = None
    while low is not None and low <= high:
        middle = (low + high) // 2
        its_run, time_s = db.execute(
            "SELECT run, time_s FROM cycles WHERE id >= ? LIMIT 1", (middle,)
        ).fetchone()
        found_s = time_s if its_run == run else found_s
        low, high = (middle + 1, high) if its_run < run + last else (low, middle - 1)
    return found_s


def _means_sql(recorded: list[str], wanted: list[str], every: int) -> str:
    """The demand, the PV and some of the `recorded` unit columns, over one step of one run."""
    units = [
        f"avg(CASE WHEN id % {every} = 0 THEN json_extract(units, '$[{recorded.index(name)}]') END)"
        if name in recorded
        else "NULL"
        for name in wanted
    ]
    return (
        f"SELECT avg(demand_kw), avg(pv_available_kw), {', '.join(units)} FROM cycles "
        "WHERE time_s >= :from_s AND time_s < :to_s AND run = :run"
    )


def _shared(site: Site, demand_kw: Floats) -> Floats:
    """Each load's part of a total, where that follows: there is one load, or they are all constant."""
    known_kw = [load.constant_kw or np.nan for load in site.loads]
    return np.outer(share_out(1.0, known_kw), demand_kw)
