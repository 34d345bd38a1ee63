"""What a restart takes from the journal, so that the plant does not notice it."""

import json
import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.planning.evaluate import Schedule
from hil.drivers.ladder import ShedLadder
from hil.operate import journal
from hil.operate.genset_history import GensetHistory, read_gensets
from hil.operate.journal import ON_TIMELINE
from hil.operate.journal_history import History, read_history
from hil.operate.journal_rows import schedule_from
from hil.operate.notices import posted
from microgrid import columns
from microgrid.alarms import standing_after
from microgrid.errors import InputError
from microgrid.fuel import litres_per_hour
from microgrid.signals import Command
from microgrid.site import Site

# After a longer pause, what was being commanded says nothing of what the plant is doing.
_RESUME_S = 3600.0
_PAST = f"time_s > :after_s AND time_s <= :now_s AND {ON_TIMELINE}"
_COMMANDED = f"{_PAST} AND set_genset_run IS NOT NULL ORDER BY time_s DESC"
# No load rests for longer than this, unless it has a least off time.
_LEAST_REST_S = 600.0


@dataclass(frozen=True)
class RestartState:
    """What the journal knows of the time before this start. The defaults are those of a first start."""

    history: History | None = None
    gensets: Sequence[GensetHistory] = ()
    loads_shed: tuple[float, ...] | None = None
    loads_off_s: Sequence[float | None] = ()
    shed_fraction: float = 0.0
    demand_kw: float | None = None
    loads_kw: Sequence[float] | None = None
    schedule: Schedule | None = None
    tank_litres: float | None = None
    relief_s: float | None = None
    notice_id: int = 0
    """That of the last notice that all this takes in."""
    alarms_since_s: Mapping[str, float] = field(default_factory=dict)
    trouble: str | None = None
    """Why the journal could not be read, if it could not."""

    def still_in_force(self, idle: Command, load_kw: float | None) -> Command:
        """What is shed now. The switchgear's own timer may have brought the loads back, and the meter shows it."""
        if self.loads_shed is None:
            return idle
        if (
            load_kw is not None
            and self.demand_kw is not None
            and load_kw >= self.demand_kw * (1 - self.shed_fraction / 2)
        ):
            return idle
        return idle._replace(loads_shed=self.loads_shed, shed_fraction=self.shed_fraction)


def read_restart_state(path: Path, site: Site, timeline: str, now_s: float, step_s: float) -> RestartState:
    """Read a journal up to `now_s`. A damaged one costs the memory, and does not stop the start."""
    try:
        db = journal.open_to_read(path)
        if db is None:
            return RestartState()
        with closing(db):
            window = {"timeline": timeline, "now_s": now_s}
            gensets = read_gensets(db, site, timeline, now_s, _RESUME_S)
            return RestartState(
                history=read_history(db, site, timeline, now_s, step_s),
                gensets=gensets if any(one.running is not None for one in gensets) else (),
                **_commands(db, site, window | {"after_s": now_s - _RESUME_S}),
                **_told_and_counted(db, site, window | {"after_s": -math.inf}),
            )
    except InputError:
        raise
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        return RestartState(trouble=f"{path} could not be read ({error}): starting without its history")


def _commands(db: sqlite3.Connection, site: Site, window: dict[str, Any]) -> dict[str, Any]:
    """The latest plan and, unless a shadow only wished for them, what was shed."""
    commands: dict[str, Any] = {}
    plan = db.execute(
        f"SELECT start_s, step_s, plan FROM plans WHERE {_PAST} ORDER BY id DESC LIMIT 1", window
    ).fetchone()
    if plan:
        schedule = schedule_from(*plan)
        commands["schedule"] = schedule if len(schedule.gensets_on) == len(site.gensets) else None
    if db.execute(f"SELECT 1 FROM cycles WHERE {_PAST}", window).fetchone():
        alarms = f"SELECT time_s, text FROM events WHERE kind = 'alarm' AND {ON_TIMELINE} ORDER BY id"
        commands["alarms_since_s"] = standing_after(db.execute(alarms, window))
    last = db.execute(
        "SELECT (SELECT armed FROM runs WHERE id = run), "
        f"set_shed_fraction, coalesce(demand_kw, unserved_kw), time_s FROM cycles WHERE {_COMMANDED} LIMIT 1",
        window,
    ).fetchone()
    if last and last[0]:
        _, shed_fraction, demand_kw, time_s = last
        commands |= {
            "shed_fraction": shed_fraction,
            "demand_kw": demand_kw,
        }
        longest_s = max(_LEAST_REST_S, *(60 * load.min_off_minutes for load in site.loads))
        commands |= _loads(site, _cycles(db, window | {"after_s": time_s - longest_s}))
    return commands


def _cycles(db: sqlite3.Connection, window: dict[str, Any]) -> Iterator[tuple[float, dict[str, Any]]]:
    """The time of each cycle with a command, latest first, and its values by column."""
    names = {run: json.loads(text or "[]") for run, text in db.execute("SELECT id, unit_columns FROM runs")}
    totals = ("set_shed_fraction", "demand_kw", "unserved_kw")
    sql = f"SELECT time_s, run, units, {', '.join(totals)} FROM cycles WHERE {_COMMANDED}"
    for time_s, run, units, *values in db.execute(sql, window).fetchall():
        yield time_s, dict(zip([*totals, *names[run]], [*values, *json.loads(units or "[]")], strict=True))


def _loads(site: Site, cycles: Iterator[tuple[float, dict[str, Any]]]) -> dict[str, Any]:
    """What is off and since when, and what each load wants."""
    last_s, values = next(cycles)
    shed = _loads_shed(site, values)
    wanted_kw = [
        values.get(columns.unit_name(site, columns.DEMAND, index))
        or values.get(columns.unit_name(site, columns.UNSERVED, index))
        for index in range(len(site.loads))
    ]
    off_s = [last_s if share == 1 else None for share in shed]
    still_off = {index for index, share in enumerate(shed) if share == 1}
    for time_s, values in cycles:
        before = _loads_shed(site, values)
        if not (still_off := {index for index in still_off if before[index] == 1}):
            break
        for index in still_off:
            off_s[index] = time_s
    loads_kw = [kw or load.constant_kw or 0.0 for kw, load in zip(wanted_kw, site.loads, strict=True)]
    return {"loads_shed": shed, "loads_off_s": off_s, "loads_kw": loads_kw}


def _told_and_counted(db: sqlite3.Connection, site: Site, window: dict[str, Any]) -> dict[str, Any]:
    """When relief is due, and the fuel: as last counted or told, unless the site file now gives another level."""
    notices = posted(db, window["timeline"])
    reliefs_s = [notice.relief_s for notice in notices.values() if notice.relief_s is not None]
    counted_s, litres, genset_kw, stated_litres = db.execute(
        "SELECT time_s, tank_litres, genset_kw * genset_running, (SELECT tank_litres FROM runs WHERE id = run) "
        f"FROM cycles WHERE {_PAST} ORDER BY time_s DESC LIMIT 1",
        window,
    ).fetchone() or (-math.inf, None, None, None)
    if stated_litres != site.tank.litres:
        litres = None
    elif litres is not None and genset_kw:  # it went on as it was, for as long as that can be believed
        hours = min(window["now_s"] - counted_s, _RESUME_S) / 3600
        litres = max(litres - litres_per_hour(site.genset.curve, max(genset_kw, 0.0)) * hours, 0.0)
    for notice in notices.values():
        if notice.tank_litres is not None and notice.time_s > counted_s:
            litres = notice.tank_litres
    return {
        "tank_litres": litres,
        "relief_s": reliefs_s[-1] if reliefs_s and reliefs_s[-1] > window["now_s"] else None,
        "notice_id": max(notices, default=0),
    }


def _loads_shed(site: Site, values: dict[str, Any]) -> tuple[float, ...]:
    """By name, since the site file may have changed. With one load, and in format 1, the share alone says it."""
    loads = range(len(site.loads))
    shares = [values.get(columns.unit_name(site, columns.SHED, index)) for index in loads]
    if all(share is None for share in shares):
        return ShedLadder(site, loads).loads_shed(values["set_shed_fraction"])
    return tuple(load.share_off(share or 0.0) for load, share in zip(site.loads, shares, strict=True))
