"""Reading a journal back, as even rows of means. What was not recorded stays NaN."""

import json
import sqlite3
from contextlib import closing
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from hil.operate.journal import database
from hil.operate.journal.database import ON_TIMELINE, Run
from microgrid.columns import READINGS, UNMETERED
from microgrid.errors import InputError
from microgrid.signals import Event

_CHUNK_CYCLES = 100_000
_MEANS = tuple(column.name for column in (*READINGS, *UNMETERED) if column.name)
_AGGREGATES: Any = ["sum", "count", "first", "last"]
_SINCE = f"time_s >= :from_s AND {ON_TIMELINE}"


class Span(NamedTuple):
    """The first and the last cycle's time, and the longest cycle of any run between them."""

    first_s: float
    last_s: float
    longest_tick_s: float


class Replay:
    """The cycles on the clock of the journal's latest run, as they stood when it was opened."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> Self:
        if not self._path.is_file():
            raise InputError(
                f"{self._path}: there is no such file. `keahole operate` names its journal as it starts"
            )
        try:
            db = database.open_to_read(self._path)
            latest = None if db is None else self._latest_run(db)
        except sqlite3.Error as error:
            raise self._damaged(error) from None
        if db is None or latest is None:
            if db:
                db.close()
            raise InputError(f"{self._path} holds no cycle yet: let `keahole operate` run first")
        self._db, self.run = db, latest
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._db.close()
        if isinstance(error, sqlite3.Error):
            raise self._damaged(error) from None

    def _damaged(self, error: sqlite3.Error) -> InputError:
        return InputError(f"{self._path} cannot be read ({error}): if it is damaged, try sqlite3's .recover")

    @staticmethod
    def _latest_run(db: sqlite3.Connection) -> Run | None:
        db.execute("BEGIN")  # one view of a file that may be growing
        row = db.execute(
            f"SELECT {', '.join(Run._fields)} FROM runs WHERE id = (SELECT run FROM cycles ORDER BY id DESC LIMIT 1)"
        ).fetchone()
        return None if row is None else Run(*row)

    def _query(self, sql: str, from_s: float) -> sqlite3.Cursor:
        return self._db.execute(sql, {"timeline": self.run.timeline, "from_s": from_s})

    def span(self, hours: float | None) -> Span:
        """The first and last cycle, of the last `hours` or of all."""
        [last_s] = self._db.execute("SELECT time_s FROM cycles ORDER BY id DESC LIMIT 1").fetchone()
        from_s = float("-inf") if hours is None else last_s - 3600 * hours
        sql = f"SELECT min(time_s), max(time_s), max(tick_s) FROM cycles JOIN runs ON runs.id = run WHERE {_SINCE}"
        return Span(*self._query(sql, from_s).fetchone())

    def rows(self, from_s: float, start_s: float, row_s: float) -> pd.DataFrame:
        """The `mean`, `first` and `last` of each column, under those headings, by row number from `start_s`."""
        names = {
            run: json.loads(text or "[]")
            for run, text in self._db.execute("SELECT id, unit_columns FROM runs")
        }
        totals, wanted = ["time_s", *_MEANS], [*_MEANS, *json.loads(self.run.unit_columns or "[]")]
        parts = []
        sql = f"SELECT run, units, {', '.join(totals)} FROM cycles WHERE {_SINCE} ORDER BY time_s"
        with closing(self._query(sql, from_s)) as cursor:
            while chunk := cursor.fetchmany(_CHUNK_CYCLES):
                for run, cycles in groupby(chunk, itemgetter(0)):
                    values = [(*cycle[2:], *(json.loads(cycle[1]) if cycle[1] else ())) for cycle in cycles]
                    table = pd.DataFrame(values, columns=[*totals, *names[run]], dtype=float)
                    row = ((table["time_s"] - start_s + 1e-4) // row_s).astype(int)
                    parts.append(table.reindex(columns=wanted).groupby(row).agg(_AGGREGATES))
        # A row can straddle two parts.
        joined = pd.concat(parts).swaplevel(axis=1)
        sums, counts = (joined[key].groupby(level=0).sum() for key in ("sum", "count"))
        first, last = joined["first"].groupby(level=0).first(), joined["last"].groupby(level=0).last()
        rows = pd.concat({"mean": sums / counts, "first": first, "last": last}, axis=1)
        return rows.reindex(range(rows.index[-1] + 1))

    def events(self, from_s: float) -> list[Event]:
        sql = f"SELECT time_s, kind, text FROM events WHERE {_SINCE} ORDER BY id"
        return [Event(*row) for row in self._query(sql, from_s)]

    def was_shadow(self, from_s: float) -> bool:
        """Whether any of it was only watched."""
        sql = f"SELECT 1 FROM runs WHERE NOT armed AND id IN (SELECT run FROM cycles WHERE {_SINCE})"
        return self._query(sql, from_s).fetchone() is not None
