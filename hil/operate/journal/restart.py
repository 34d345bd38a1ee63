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
from controller.tuning import MAX_UNSEEN_S
from hil.drivers.ladder import ShedLadder
from hil.operate.journal import damage, database
from hil.operate.journal.database import ON_TIMELINE
from hil.operate.journal.gensets import GensetHistory, read_gensets
from hil.operate.journal.history import PastMeans, read_history
from hil.operate.journal.notices import Notice, posted
from hil.operate.journal.rows import schedule_from
from hil.operate.journal.saved_state import SavedState, read_state
from microgrid import columns
from microgrid.errors import InputError
from microgrid.fuel import litres_per_hour
from microgrid.signals import Command
from microgrid.site import Site

_PAST = f"time_s > :after_s AND time_s <= :now_s AND {ON_TIMELINE}"
_COMMANDED = f"{_PAST} AND set_genset_run IS NOT NULL ORDER BY time_s DESC"
# No load rests for longer than this, unless it has a least off time.
_LEAST_REST_S = 600.0


@dataclass(frozen=True)
class RestartState:
    """What the journal knows of the time before this start. The defaults are those of a first start.

    The fields from `history` on are read from the rows. They say how the plant was left, and stand in for a state
    that was not saved, or was saved under another site file.
    """

    saved: SavedState | None = None
    whole: SavedState | None = None
    """The same, if it was saved under this site file."""
    notices: Sequence[Notice] = ()
    """Those that `whole` has not taken in."""
    history: PastMeans | None = None
    gensets: Sequence[GensetHistory] = ()
    loads_shed: tuple[float, ...] | None = None
    loads_off_s: Sequence[float | None] = ()
    shed_fraction: float = 0.0
    demand_kw: float | None = None
    loads_kw: Sequence[float] | None = None
    schedule: Schedule | None = None
    tank_litres: float | None = None
    gauge_litres: float | None = None
    """What the gauge read beside that."""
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


def read_restart_state(
    path: Path, site: Site, timeline: str, now_s: float, step_s: float, scenario: str | None = None
) -> RestartState:
    """Read a journal up to `now_s`, for a site file as JSON. Damage costs the memory, and does not stop the start."""
    try:
        db = database.open_to_read(path)
        if db is None:
            return RestartState()
        with closing(db):
            db.execute("BEGIN")  # `tell` may be writing
            try:
                saved, trouble = read_state(db, timeline, now_s), None
            except ValueError as error:
                saved, trouble = None, f"{path}: its saved state is damaged ({error}): resumed from its rows"
            whole = saved if saved and saved.scenario == scenario else None
            window = {"timeline": timeline, "now_s": now_s}
            recent = window | {"after_s": now_s - MAX_UNSEEN_S}
            gensets = read_gensets(db, site, timeline, now_s, MAX_UNSEEN_S)
            return RestartState(
                saved=saved,
                whole=whole,
                notices=list(posted(db, timeline, whole.notice_id).values()) if whole else (),
                history=None if whole else read_history(db, site, timeline, now_s, step_s),
                gensets=gensets if any(one.running is not None for one in gensets) else (),
                alarms_since_s=_alarms_since_s(db, saved, recent),
                trouble=trouble,
                **_commands(db, site, recent),
                **_told_and_counted(db, site, window | {"after_s": -math.inf}),
            )
    except database.NotAJournalError:
        damage.check_ours(path)
        problem = "its header is damaged"
    except InputError:
        raise
    except Exception as error:  # a damaged page may hold any value at all
        if database.may_be_damage(error):
            damage.check_ours(path)
        problem = str(error)
    return RestartState(trouble=f"{path} could not be read ({problem}): starting without its history")


def _alarms_since_s(
    db: sqlite3.Connection, saved: SavedState | None, window: dict[str, Any]
) -> Mapping[str, float]:
    """When each alarm that stood was raised. Before format 3, only the events' texts said so."""
    if not db.execute(f"SELECT 1 FROM cycles WHERE {_PAST}", window).fetchone():
        return {}
    if saved:
        return saved.alarms_since_s
    since_s: dict[str, float] = {}
    sql = f"SELECT time_s, text FROM events WHERE kind = 'alarm' AND {ON_TIMELINE} ORDER BY id"
    for time_s, text in db.execute(sql, window):
        name, raised, _ = text.partition(": ")
        if raised:
            since_s.setdefault(name, time_s)
        else:
            since_s.pop(text.removesuffix(" cleared"), None)
    return since_s


def _commands(db: sqlite3.Connection, site: Site, window: dict[str, Any]) -> dict[str, Any]:
    """The latest plan and, unless a shadow only wished for them, what was shed."""
    commands: dict[str, Any] = {}
    plan = db.execute(
        f"SELECT start_s, step_s, plan FROM plans WHERE {_PAST} ORDER BY id DESC LIMIT 1", window
    ).fetchone()
    if plan:
        schedule = schedule_from(*plan)
        commands["schedule"] = schedule if len(schedule.gensets_on) == len(site.gensets) else None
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
    counted_s, litres, gauge_litres, genset_kw, stated_litres = db.execute(
        "SELECT time_s, tank_litres, fuel_litres, genset_kw * genset_running, "
        f"(SELECT tank_litres FROM runs WHERE id = run) FROM cycles WHERE {_PAST} ORDER BY time_s DESC LIMIT 1",
        window,
    ).fetchone() or (-math.inf, None, None, None, None)
    if stated_litres != site.tank.litres:
        litres = None
    elif litres is not None and genset_kw:  # it went on as it was, for as long as that can be believed
        hours = min(window["now_s"] - counted_s, MAX_UNSEEN_S) / 3600
        litres = max(litres - litres_per_hour(site.genset.curve, max(genset_kw, 0.0)) * hours, 0.0)
    for notice in notices.values():
        if notice.tank_litres is not None and notice.time_s > counted_s:
            litres = notice.tank_litres
    return {
        "tank_litres": litres,
        "gauge_litres": gauge_litres,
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
