"""Keeps finished outages as they arrive, so that an interrupted study resumes."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from keahole.workflows.study.outage import Outcome
from microgrid.errors import InputError

FORMAT_VERSION = 3
_APPLICATION_ID = 0x4B535459  # "KSTY"
_COLUMNS = ", ".join(Outcome._fields)


class Store:
    """Outcomes by case and outage. A case's key covers its inputs, so rows of other inputs are never found."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def add(self, key: str, outcomes: Mapping[int, Outcome]) -> None:
        """Keep a batch, whole or not at all."""
        marks = ", ".join("?" * (2 + len(Outcome._fields)))
        with self._database:
            self._database.executemany(
                f"INSERT OR REPLACE INTO outcome VALUES ({marks})",
                [(key, number, *outcome) for number, outcome in outcomes.items()],
            )

    def numbers(self, key: str) -> set[int]:
        """The outages of a case that are done."""
        return {row[0] for row in self._database.execute("SELECT number FROM outcome WHERE key = ?", (key,))}

    def outcomes(self, key: str) -> Iterator[Outcome]:
        """In order of number."""
        query = f"SELECT {_COLUMNS} FROM outcome WHERE key = ? ORDER BY number"
        return map(Outcome._make, self._database.execute(query, (key,)))


def store_beside(folder: Path) -> Path:
    """Where the study bound for a result folder keeps its work: never inside, since a folder is whole or absent."""
    folder = folder.resolve()
    if folder.name and (not folder.parent.exists() or os.access(folder.parent, os.W_OK)):
        return folder.with_name(f"{folder.name}.unfinished")
    return Path.home() / ".cache" / "keahole" / f"{hashlib.sha256(bytes(folder)).hexdigest()[:16]}.unfinished"


@contextmanager
def open_store(path: Path | None) -> Iterator[Store]:
    """Open or make the file, and hold it against a second study. With no path, nothing outlives the study."""
    database = None
    try:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path or "", timeout=0.2)
        _prepare(database, path)
    except (OSError, sqlite3.Error, InputError) as error:
        if database:
            database.close()
        if isinstance(error, InputError):
            raise
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"{path}: another study is using this: wait, or name another folder with --out."
            ) from None
        raise InputError(
            f"{path}: cannot keep finished outages here ({error}): move it, or name another folder with --out."
        ) from None
    try:
        yield Store(database)
    finally:
        empty = database.execute("SELECT 1 FROM outcome LIMIT 1").fetchone() is None
        database.close()
        if path and empty:
            path.unlink(missing_ok=True)


def _prepare(database: sqlite3.Connection, path: Path | None) -> None:
    # The lock is the operating system's, so it goes with the process however that ends.
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    with database:
        database.execute("BEGIN EXCLUSIVE")
        if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            database.execute(
                f"CREATE TABLE outcome (key, number, {_COLUMNS}, PRIMARY KEY (key, number)) WITHOUT ROWID"
            )
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise sqlite3.DatabaseError("it is not a study's file")
        if database.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
            raise InputError(
                f"{path}: a newer Keahole began this study: upgrade, or delete the file to start again."
            )
        # A format only ever adds columns, at the end.
        present = {row[1] for row in database.execute("PRAGMA table_info(outcome)")}
        for name in (name for name in Outcome._fields if name not in present):
            database.execute(f"ALTER TABLE outcome ADD COLUMN {name}")
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
