"""What an operator tells a running site. It goes through the journal, and so outlives a restart."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from hil.operate.journal import damage, database
from microgrid.errors import InputError


class Notice(NamedTuple):
    """Said at `time_s`. What is None stays as it was, and relief in the past withdraws what was said of it."""

    time_s: float
    relief_s: float | None = None
    tank_litres: float | None = None


def post(path: Path, timeline: str, notice: Notice) -> str | None:
    """Leave a notice in a journal, which may be in use. Returns what had to be done about damage, if anything."""
    if not path.is_file():
        raise InputError(
            f"{path}: there is no journal here, so this site has not been operated. Give the site file and the "
            "--set options that `keahole operate` was given"
        )
    try:
        mended = damage.mend(path)
        with closing(database.open_to_write(path)) as db, db:
            database.insert(db, "notices", {"timeline": timeline, **notice._asdict()})
    except (sqlite3.Error, OSError) as error:
        raise InputError(
            f"{path} could not be written ({error}): try again, as the user who runs the site"
        ) from None
    return mended


def posted(db: sqlite3.Connection, timeline: str, after_id: int = 0) -> dict[int, Notice]:
    """The notices after one, by id and in order."""
    sql = f"SELECT id, {', '.join(Notice._fields)} FROM notices WHERE id > ? AND timeline = ? ORDER BY id"
    return {row[0]: Notice(*row[1:]) for row in db.execute(sql, (after_id, timeline))}
