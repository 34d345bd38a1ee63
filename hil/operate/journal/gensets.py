"""What the journal knows of each genset, for a restart."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from microgrid import columns
from microgrid.columns import Column
from microgrid.site import Site

# No up or down time is longer.
_DAY_S = 86_400.0
# Run hours are counted from one cycle in so many, since a month of them is slow to read.
_EVERY = 100


class GensetHistory(NamedTuple):
    """The defaults are those of a genset that was never seen."""

    running: bool | None = None
    since_s: float | None = None
    starting: bool = False
    run_hours: float = 0.0

    def since(self, running: bool, now_s: float) -> float | None:
        """Since when it has been as it is now. A change that we missed counts from now."""
        if running == self.running:
            return self.since_s
        return now_s if running or self.running else None


def read_gensets(
    db: sqlite3.Connection, site: Site, timeline: str, now_s: float, resume_s: float
) -> tuple[GensetHistory, ...]:
    """A start that was under way counts only if it was commanded within `resume_s`."""
    runs = db.execute("SELECT id, unit_columns FROM runs WHERE timeline = ?", (timeline,)).fetchall()
    names = {run: json.loads(text or "[]") for run, text in runs}

    def value(column: Column, index: int) -> str:
        """SQL for one genset's value, which is NULL in the cycles of other timelines."""
        name = columns.unit_name(site, column, index)
        each = {
            run: column.name
            if len(site.gensets) == 1
            else f"json_extract(units, '$[{recorded.index(name)}]')"
            for run, recorded in names.items()
            if len(site.gensets) == 1 or name in recorded
        }
        return (
            f"CASE run WHEN 0 THEN NULL {' '.join(f'WHEN {run} THEN {sql}' for run, sql in each.items())} END"
        )

    histories = []
    for index in range(len(site.gensets)):
        running, told = value(columns.GENSET_RUNNING, index), value(columns.GENSET_TOLD, index)
        latest = (
            f"FROM cycles WHERE time_s > ? AND time_s <= {now_s!r} AND seen IS NOT NULL ORDER BY time_s DESC"
        )
        with closing(db.execute(f"SELECT {running} AS seen, time_s {latest}", (now_s - _DAY_S,))) as states:
            history = _last_change(states)
        armed = "(SELECT armed FROM runs WHERE id = run)"
        sql = f"SELECT {told} AS seen, {armed} AND {running} = 0 {latest} LIMIT 1"
        starting = all(db.execute(sql, (now_s - resume_s,)).fetchone() or [False])
        hours = _run_hours(db, running) if len(site.gensets) > 1 else 0.0
        histories.append(history._replace(starting=starting, run_hours=hours))
    return tuple(histories)


def _last_change(states: Iterator[tuple[int, float]]) -> GensetHistory:
    running, since_s = next(states, (None, None))
    for state, time_s in states:
        if state != running:
            return GensetHistory(bool(running), since_s)
        since_s = time_s
    return GensetHistory() if running is None else GensetHistory(bool(running), since_s if running else None)


def _run_hours(db: sqlite3.Connection, running: str) -> float:
    sql = f"SELECT total({running} * (SELECT tick_s FROM runs WHERE id = run)) FROM cycles WHERE id % {_EVERY} = 0"
    return float(db.execute(sql).fetchone()[0]) * _EVERY / 3600
