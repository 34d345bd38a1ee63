"""Writing the journal from a thread of its own, so that no disk can hold up the cycle."""

import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from controller.state import ControllerState
from hil.operate.journal import damage, database
from hil.operate.journal.database import Row, Run
from hil.operate.journal.notices import Notice, posted
from hil.operate.journal.saved_state import FrozenState, StateFreezer, write_state

_COMMIT_EVERY_S = 0.25
_PRUNE_EVERY_S = 60.0
_STALLED_S = 30.0
_DAMAGE_STANDS_S = 3600.0
# Some five hours of one-second cycles wait in memory for a disk to come back.
_BACKLOG_ROWS = 20_000
_PRUNE_ROWS = 50_000


class JournalWriter:
    """Takes rows at once and commits them shortly after. Trouble shows in `failure` and is never raised.

    It also brings back each notice that is posted after the one whose id is `notice_id`. It checks the whole file
    before its first commit, and again after an error that damage could cause. A damaged one is set aside.
    """

    def __init__(self, path: Path, run: Run, retention_s: float, notice_id: int = 0) -> None:
        self._notice_id = self._heeded_id = notice_id
        self._notices: deque[tuple[int, Notice]] = deque()
        self._freezer = StateFreezer()
        self._state: FrozenState | None = None
        self._written: FrozenState | None = None
        self._unsaved: str | None = None
        self._path = path
        self._run = run
        self._retention_s = retention_s
        self._waiting: deque[tuple[str, Row]] = deque()
        self._db: sqlite3.Connection | None = None
        self._file = damage.file_identity(path)
        self._is_checked = False
        self._mended: str | None = None
        self._mended_at_s = -math.inf
        self._run_id: int | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)
        self._error: str | None = None
        self._alive_at_s = time.monotonic()
        self._pruned_at_s = -_PRUNE_EVERY_S

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(10)

    @property
    def failure(self) -> str | None:
        """Why rows are not reaching the disk, if they are not; or for an hour, what was done about damage."""
        if time.monotonic() - self._alive_at_s > _STALLED_S:
            return f"{self._path} is not being written: the disk does not answer"
        if self._error:
            return f"{self._path} is not being written: {self._error}"
        mended_lately = time.monotonic() - self._mended_at_s < _DAMAGE_STANDS_S
        return self._unsaved or (self._mended if mended_lately else None)

    def add(self, table: str, row: Row) -> None:
        # Cycles give way first: the alarms of a long outage matter more.
        if len(self._waiting) < _BACKLOG_ROWS * (1.1 if table == "events" else 1):
            self._waiting.append((table, row))

    def drain_notices(self) -> list[Notice]:
        """Those that have come since the last call."""
        notices = dict(self._notices.popleft() for _ in range(len(self._notices)))
        # A journal that is begun again counts its notices from the start.
        self._heeded_id = min(next(reversed(notices), self._heeded_id), self._notice_id)
        return list(notices.values())

    def save(
        self, time_s: float, state: ControllerState, alarms_since_s: Mapping[str, float], in_charge: bool
    ) -> None:
        """Take the state after a cycle. Only the latest is ever written."""
        try:
            frozen = self._freezer.freeze(state)
        except (TypeError, ValueError) as error:  # a user's planner may have put anything in its plan
            self._unsaved = f"the controller's state cannot be saved ({error})"
        else:
            self._state, self._unsaved = (
                FrozenState(time_s, *frozen, alarms_since_s, self._heeded_id, in_charge),
                None,
            )

    def _work(self) -> None:
        while True:
            is_last = self._closing.is_set()
            try:
                self._commit()
                self._error = None
            except Exception as error:
                self._disconnect()
                is_new, self._error = self._error is None, str(error)
                if database.may_be_damage(error):
                    self._is_checked = False
                    if is_new:
                        continue  # at once: even as it closes, a new journal can take the waiting rows
            self._alive_at_s = time.monotonic()
            if is_last:
                return self._disconnect()
            self._closing.wait(_COMMIT_EVERY_S * (4 if self._error else 1))

    def _connect(self) -> sqlite3.Connection:
        if not self._is_checked:
            if mended := damage.mend(self._path):
                self._mended, self._mended_at_s = mended, time.monotonic()
            self._is_checked = True
        if damage.file_identity(self._path) != self._file:
            self._run_id, self._written, self._notice_id, self._heeded_id = None, None, 0, 0
        self._db = database.open_to_write(self._path)
        self._file = damage.file_identity(self._path)
        return self._db

    def _commit(self) -> None:
        if damage.file_identity(self._path) != self._file:
            # It has been deleted to make room, or `tell` has set it aside. Nobody would see more rows in it.
            self._disconnect()
        db = self._db or self._connect()
        if time.monotonic() - self._pruned_at_s >= _PRUNE_EVERY_S:
            self._pruned_at_s = time.monotonic()
            prune(db, self._retention_s, self._run.tick_s)
        if notices := posted(db, self._run.timeline, self._notice_id):
            self._notice_id = max(notices)
            self._notices.extend(notices.items())
        state, rows = self._state, self._waiting.copy()
        with db:
            run_id = self._run_id or database.insert(db, "runs", self._run._asdict())
            for table, row in rows:
                database.insert(db, table, {"run": run_id} | row)
            if state and state is not self._written:
                write_state(db, run_id, state._replace(notice_id=min(state.notice_id, self._notice_id)))
        self._run_id, self._written = run_id, state
        for _ in rows:
            self._waiting.popleft()

    def _disconnect(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            db.close()


def prune(db: sqlite3.Connection, retention_s: float, tick_s: float) -> None:
    """Delete what has outlived the retention, a bounded amount at a time.

    A full retention's worth of cycles stays whatever their stamps, so a clock set years ahead erases nothing.
    """
    newest = db.execute("SELECT id, time_s FROM cycles ORDER BY id DESC LIMIT 1").fetchone()
    if newest is None:
        return
    with db:
        deleted = db.execute(
            "DELETE FROM cycles WHERE id IN (SELECT id FROM cycles WHERE id < ? AND +time_s < ? LIMIT ?)",
            (newest[0] - retention_s / tick_s, newest[1] - retention_s, _PRUNE_ROWS),
        ).rowcount
        if deleted:
            oldest = db.execute("SELECT run, time_s FROM cycles ORDER BY id LIMIT 1").fetchone()
            db.execute("DELETE FROM plans WHERE (run, time_s) < (?, ?)", oldest)
            db.execute("DELETE FROM events WHERE (run, time_s) < (?, ?)", oldest)
            db.execute("DELETE FROM runs WHERE id < ?", oldest[:1])
