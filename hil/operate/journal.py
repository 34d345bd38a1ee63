"""The journal's format: one SQLite file of runs, cycles, plans and events."""

import json
import os
import sqlite3
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.evaluate import Schedule
from microgrid.errors import InputError
from microgrid.signals import Command, Measurement

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"KEAH")

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, timeline TEXT NOT NULL, armed INTEGER NOT NULL, tick_s REAL NOT NULL,
    version TEXT NOT NULL, scenario TEXT NOT NULL
);
CREATE TABLE cycles (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL REFERENCES runs, time_s REAL NOT NULL,
    load_kw REAL, pv_kw REAL, battery_kw REAL, soc REAL, battery_available INTEGER,
    genset_kw REAL, genset_running INTEGER, genset_available INTEGER, fuel_litres REAL,
    grid_present INTEGER, charge_limit_kw REAL, discharge_limit_kw REAL, age_s TEXT,
    set_genset_run INTEGER, set_genset_kw REAL, set_battery_kw REAL, set_pv_limit_kw REAL,
    set_shed_fraction REAL, overrides TEXT,
    demand_kw REAL, pv_available_kw REAL, unserved_kw REAL
);
CREATE INDEX cycles_by_time ON cycles (time_s);
CREATE TABLE plans (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL REFERENCES runs, time_s REAL NOT NULL,
    start_s REAL NOT NULL, step_s REAL NOT NULL, plan TEXT NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL REFERENCES runs, time_s REAL NOT NULL,
    kind TEXT NOT NULL, text TEXT NOT NULL
);
COMMIT;
"""

READINGS = (
    "load_kw",
    "pv_kw",
    "battery_kw",
    "soc",
    "battery_available",
    "genset_kw",
    "genset_running",
    "genset_available",
    "fuel_litres",
    "grid_present",
    "charge_limit_kw",
    "discharge_limit_kw",
)
_PLAN_SERIES = (
    "load_kw",
    "pv_available_kw",
    "pv_kw",
    "genset_on",
    "genset_kw",
    "battery_kw",
    "unserved_kw",
    "soc",
    "fuel_litres",
)

ON_TIMELINE = "run IN (SELECT id FROM runs WHERE timeline = :timeline)"
"""SQL for the rows of one clock: each start of an emulator lives the same hours over again."""

Row = dict[str, Any]


class Run(NamedTuple):
    """One start of `operate`."""

    timeline: str
    """Empty for the wall clock, else what tells one emulated clock from another."""
    armed: bool
    tick_s: float
    version: str
    scenario: str
    """The resolved site file, as JSON."""


def cycle_row(reading: Measurement, command: Command | None) -> Row:
    """What was read and what was decided. There is no command until the devices have first answered."""
    row: Row = {"time_s": reading.time_s} | {name: getattr(reading, name) for name in READINGS}
    row["age_s"] = json.dumps(dict(reading.age_s)) if reading.age_s else None
    if command is not None:
        row |= {
            "set_genset_run": bool(command.genset_run),
            "set_genset_kw": command.genset_kw,
            "set_battery_kw": command.battery_kw,
            "set_pv_limit_kw": command.pv_limit_kw,
            "set_shed_fraction": command.shed_fraction,
            "overrides": json.dumps(command.overrides) if command.overrides else None,
        }
    return row


def plan_row(time_s: float, schedule: Schedule) -> Row:
    """A plan as it came into force."""
    plan = {name: getattr(schedule, name).astype(float).round(4).tolist() for name in _PLAN_SERIES}
    plan |= {name: getattr(schedule, name) for name in ("soc_start", "cost", "objective", "broken", "notes")}
    text = json.dumps(plan, separators=(",", ":"))
    return {"time_s": time_s, "start_s": schedule.start_s, "step_s": schedule.step_s, "plan": text}


def schedule_from(start_s: float, step_s: float, text: str) -> Schedule:
    """A plan back from its row."""
    plan = json.loads(text)
    series = {name: np.array(plan[name], bool if name == "genset_on" else float) for name in _PLAN_SERIES}
    return Schedule(
        start_s=start_s,
        step_s=step_s,
        soc_start=plan["soc_start"],
        cost=plan["cost"],
        objective=plan["objective"],
        broken=tuple(plan["broken"]),
        notes=tuple(plan["notes"]),
        penalty=np.nan,  # not kept
        **series,
    )


def insert(db: sqlite3.Connection, table: str, row: Row) -> int:
    """Add a row. The table's and the columns' names are ours, never a user's."""
    sql = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    return db.execute(sql, tuple(row.values())).lastrowid or 0


def check_place(path: Path) -> None:
    """Refuse a place where no journal can ever be written. A full disk is not that: it may pass."""
    remedy = "set operate.journal to a file that this user can write"
    if not path.parent.is_dir():
        raise InputError(f"{path}: the journal's folder does not exist: create it, or {remedy}")
    if (
        path.is_dir()
        or not os.access(path.parent, os.W_OK)
        or (path.exists() and not os.access(path, os.W_OK))
    ):
        raise InputError(f"{path}: the journal cannot be written here: {remedy}")


def open_to_write(path: Path) -> sqlite3.Connection:
    """Open a journal, making it if need be."""
    db = sqlite3.connect(path, timeout=2)
    try:
        is_new = _is_blank(db, path)
        # In this mode a kill or a power cut loses the last commits at worst, and readers hold nothing up.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA journal_size_limit = 8000000")
        db.execute("PRAGMA cache_size = 32")  # pages: a writer only ever touches the last few
        if is_new:
            db.executescript(_SCHEMA)
    except BaseException:
        db.close()
        raise
    return db


def open_to_read(path: Path) -> sqlite3.Connection | None:
    """Open a journal, which may be in use, without changing it. None if there is none yet."""
    if not path.is_file():
        return None
    # With no log beside it the file is whole; in a folder that we can't write, SQLite must be told so.
    at_rest = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    db = sqlite3.connect(f"{path.resolve().as_uri()}?{'immutable=1' if at_rest else 'mode=ro'}", uri=True)
    try:
        if not _is_blank(db, path):
            return db
    except BaseException:
        db.close()
        raise
    db.close()
    return None


def _is_blank(db: sqlite3.Connection, path: Path) -> bool:
    """Whether nothing is in the file yet. Refuses anything but that or a journal that we can read."""
    foreign = InputError(f"{path} is not a Keahole journal: name another file")
    try:
        (application,), (version,), (tables,) = (
            db.execute(sql).fetchone()
            for sql in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        )
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise foreign from None
        raise
    if not application and not tables:
        return True
    if application != _APPLICATION_ID:
        raise foreign
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is a journal of format {version}, and this Keahole reads up to {FORMAT_VERSION}: "
            "upgrade Keahole, or name another file"
        )
    return False
