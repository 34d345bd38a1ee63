"""The journal's format: one SQLite file of runs, cycles, plans, events, notices and the controller's state."""

import os
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from microgrid import columns
from microgrid.columns import Column
from microgrid.errors import InputError

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"KEAH")


def _typed(declared: Iterable[Column]) -> dict[str, str]:
    return {column.name: "INTEGER" if column.unit == "flag" else "REAL" for column in declared if column.name}


_STAMPED = {"id": "INTEGER PRIMARY KEY", "run": "INTEGER NOT NULL REFERENCES runs", "time_s": "REAL NOT NULL"}

# A format only ever adds tables, and columns that may be NULL. So one migration serves every older file.
_TABLES = {
    "runs": {
        "id": "INTEGER PRIMARY KEY",
        "timeline": "TEXT NOT NULL",
        "armed": "INTEGER NOT NULL",
        "tick_s": "REAL NOT NULL",
        "version": "TEXT NOT NULL",
        "scenario": "TEXT NOT NULL",
        "unit_columns": "TEXT",
        "tank_litres": "REAL",
    },
    "cycles": {
        **_STAMPED,
        **_typed(columns.READINGS),
        "age_s": "TEXT",
        **_typed(columns.SETPOINTS),
        "overrides": "TEXT",
        **_typed(columns.UNMETERED),
        "units": "TEXT",
    },
    "plans": {**_STAMPED, "start_s": "REAL NOT NULL", "step_s": "REAL NOT NULL", "plan": "TEXT NOT NULL"},
    "events": {**_STAMPED, "kind": "TEXT NOT NULL", "text": "TEXT NOT NULL"},
    "notices": {
        "id": "INTEGER PRIMARY KEY",
        "timeline": "TEXT NOT NULL",
        "time_s": "REAL NOT NULL",
        "relief_s": "REAL",
        "tank_litres": "REAL",
    },
    "state": {
        **_STAMPED,
        "controller": "TEXT NOT NULL",
        "alarms_since_s": "TEXT NOT NULL",
        "notice_id": "INTEGER NOT NULL",
        "in_charge": "INTEGER NOT NULL",
    },
    "arrays": {"id": "INTEGER PRIMARY KEY", "digest": "TEXT NOT NULL", "npy": "BLOB NOT NULL"},
}

ON_TIMELINE = "run IN (SELECT id FROM runs WHERE timeline = :timeline)"
"""SQL for the rows of one clock: each start of an emulator lives the same hours over again."""

Row = dict[str, Any]


class NotAJournalError(InputError):
    """A file does not begin as a journal does. It is someone else's, or its header is damaged."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} is not a Keahole journal: name another file. If it was one, and is damaged, move it away"
        )


class Run(NamedTuple):
    """One start of `operate`."""

    timeline: str
    """Empty for the wall clock, else what tells one emulated clock from another."""
    armed: bool
    tick_s: float
    version: str
    scenario: str
    """The resolved site file, as JSON."""
    unit_columns: str | None = None
    """The name of each value in a cycle's `units`, as JSON."""
    tank_litres: float | None = None
    """The level that the site file gave, by which a restart sees that it has been changed."""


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
    """Open a journal, making it or bringing it to this format if need be."""
    db = sqlite3.connect(path, timeout=2)
    try:
        version = _version(db, path)
        # In this mode a kill or a power cut loses the last commits at worst, and readers hold nothing up.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA journal_size_limit = 8000000")
        db.execute("PRAGMA cache_size = 32")  # pages: a writer only ever touches the last few
        if version < FORMAT_VERSION:
            _upgrade(db)
    except BaseException:
        db.close()
        raise
    return db


def open_to_read(path: Path) -> sqlite3.Connection | None:
    """Open a journal, which may be in use, without changing it. None if there is none yet."""
    if not path.is_file() or not path.stat().st_size:  # SQLite would delete the log of an empty file
        return None
    # With no log beside it the file is whole; in a folder that we can't write, SQLite must be told so.
    at_rest = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    db = sqlite3.connect(f"{path.resolve().as_uri()}?{'immutable=1' if at_rest else 'mode=ro'}", uri=True)
    try:
        if _version(db, path):
            _fill_in(db)
            return db
    except BaseException:
        db.close()
        raise
    db.close()
    return None


def may_be_damage(error: Exception) -> bool:
    """Whether an error may come of what is in the file, and not of a full disk, a lock or a permission."""
    if isinstance(error, sqlite3.OperationalError):
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
        return code in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_IOERR_READ, sqlite3.SQLITE_IOERR_SHORT_READ)
    # SQLite quotes a damaged schema in its message, which may then be no text.
    return isinstance(error, sqlite3.DatabaseError | NotAJournalError | UnicodeDecodeError)


def first_flaw(db: sqlite3.Connection) -> str | None:
    """Read a whole journal, and return the first thing that is wrong with it."""
    (verdict,) = db.execute("PRAGMA main.integrity_check(1)").fetchone()
    if verdict != "ok":
        return str(verdict).splitlines()[-1]
    (version,) = db.execute("PRAGMA user_version").fetchone()
    lacking = (f"{table}.{name}" for table in _TABLES for name in _missing(db, table))
    return next((f"it lacks {name}" for name in lacking), None) if version == FORMAT_VERSION else None


def check_format(path: Path, version: int) -> None:
    """Refuse a journal that a later Keahole wrote."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is a journal of format {version}, and this Keahole reads up to {FORMAT_VERSION}: "
            "upgrade Keahole, or name another file"
        )


def _missing(db: sqlite3.Connection, table: str) -> dict[str, str]:
    """The columns of this format that a table lacks, with their types."""
    present = {row[1] for row in db.execute(f"PRAGMA main.table_info({table})")}
    return {name: kind for name, kind in _TABLES[table].items() if name not in present}


def _upgrade(db: sqlite3.Connection) -> None:
    """Add what the file lacks. It is one transaction that rewrites no row, so a kill leaves one format or the other."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        for table, declared in _TABLES.items():
            missing = [f"{name} {kind}" for name, kind in _missing(db, table).items()]
            if len(missing) == len(declared):
                db.execute(f"CREATE TABLE {table} ({', '.join(missing)})")
            else:
                for column in missing:
                    db.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
        db.execute("CREATE INDEX IF NOT EXISTS cycles_by_time ON cycles (time_s)")
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _fill_in(db: sqlite3.Connection) -> None:
    """Make an older file read as this format, for this connection only."""
    db.execute("PRAGMA temp_store = MEMORY")
    for table, declared in _TABLES.items():
        if missing := _missing(db, table):
            nulls = ", ".join(f"NULL AS {name}" for name in missing)
            rows = f"{nulls} WHERE 0" if len(missing) == len(declared) else f"*, {nulls} FROM main.{table}"
            db.execute(f"CREATE TEMP VIEW {table} AS SELECT {rows}")


def _version(db: sqlite3.Connection, path: Path) -> int:
    """The file's format, or 0 if nothing is in it yet. Refuses anything but a journal that we can read."""
    try:
        (application,), (version,), (tables,) = (
            db.execute(sql).fetchone()
            for sql in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        )
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise NotAJournalError(path) from None
        raise
    if not application and not tables:
        return 0
    if application != APPLICATION_ID:
        raise NotAJournalError(path)
    check_format(path, version)
    return int(version)
