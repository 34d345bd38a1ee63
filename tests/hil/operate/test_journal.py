import sqlite3
import threading
from contextlib import closing

import pytest

from hil.operate.journal import database
from hil.operate.journal import writer as journal_writer
from hil.operate.journal.database import Run
from hil.operate.journal.restart import read_restart_state
from hil.operate.journal.writer import JournalWriter, prune
from microgrid.errors import InputError
from tests.hil.operate.bench import STEP_S, Bench, make_site, query
from tests.waiting import wait_for

RUN = Run("", True, 1.0, "0", "{}")


def fill(db, times_s):
    with db:
        run = database.insert(db, "runs", RUN._asdict())
        for time_s in times_s:
            database.insert(db, "cycles", {"run": run, "time_s": time_s})
            database.insert(db, "events", {"run": run, "time_s": time_s, "kind": "alarm", "text": ""})
            database.insert(
                db, "plans", {"run": run, "time_s": time_s, "start_s": 0, "step_s": 1, "plan": ""}
            )


def test_retention_drops_the_old_from_every_table(tmp_path):
    with closing(database.open_to_write(tmp_path / "j")) as db:
        fill(db, range(100))
        fill(db, range(100, 300))
        prune(db, retention_s=50, tick_s=1)
        for table in ("cycles", "events", "plans"):
            assert db.execute(f"SELECT min(time_s), max(time_s) FROM {table}").fetchone() == (249, 299)
        assert db.execute("SELECT id FROM runs").fetchall() == [(2,)]


def test_a_clock_set_years_ahead_erases_nothing(tmp_path):
    with closing(database.open_to_write(tmp_path / "j")) as db:
        fill(db, range(40))
        fill(db, [1e9])
        prune(db, retention_s=50, tick_s=1)
        assert db.execute("SELECT count(*) FROM cycles").fetchone() == (41,)


def test_a_full_disk_is_a_failure_that_passes_with_nothing_lost(tmp_path, monkeypatch):
    path, opening, is_full = tmp_path / "j", database.open_to_write, True

    def open_on_a_small_disk(path):
        db = opening(path)
        db.execute(f"PRAGMA max_page_count = {1 if is_full else 10**6}")
        return db

    monkeypatch.setattr(database, "open_to_write", open_on_a_small_disk)
    with JournalWriter(path, RUN, 1e9) as writer:
        for time_s in range(2000):
            writer.add("cycles", {"time_s": time_s})
        assert "disk is full" in wait_for(lambda: writer.failure)
        is_full = False
        wait_for(lambda: not writer.failure)
    assert query(path, "SELECT count(*), count(DISTINCT time_s) FROM cycles") == [(2000, 2000)]
    assert query(path, "SELECT count(*) FROM runs") == [(1,)]


def test_a_disk_that_hangs_holds_up_nothing_and_fills_no_memory(tmp_path, monkeypatch):
    opening, answers = database.open_to_write, threading.Event()
    monkeypatch.setattr(database, "open_to_write", lambda path: answers.wait() and opening(path))
    monkeypatch.setattr(journal_writer, "_BACKLOG_ROWS", 100)
    monkeypatch.setattr(journal_writer, "_STALLED_S", 0.1)
    with JournalWriter(tmp_path / "j", RUN, 1e9) as writer:
        for time_s in range(500):
            writer.add("cycles", {"time_s": time_s})
        writer.add("events", {"time_s": 500, "kind": "alarm", "text": "'); DROP TABLE cycles; --"})
        assert "does not answer" in wait_for(lambda: writer.failure)
        answers.set()
    assert query(tmp_path / "j", "SELECT count(*) FROM cycles") == [(100,)]
    assert query(tmp_path / "j", "SELECT text FROM events") == [("'); DROP TABLE cycles; --",)]


def test_a_journal_deleted_to_make_room_is_begun_again(tmp_path):
    path = tmp_path / "j"
    with JournalWriter(path, RUN, 1e9) as writer:
        wait_for((tmp_path / "j-wal").exists)
        path.unlink()
        wait_for(path.exists)
        writer.add("cycles", {"time_s": 7})
    assert query(path, "SELECT time_s, armed FROM cycles JOIN runs ON runs.id = run") == [(7, 1)]


def test_a_damaged_journal_costs_its_history_and_not_the_start(tmp_path):
    bench = Bench(tmp_path)
    bench.run(30)
    whole = bench.journal.read_bytes()
    bench.journal.write_bytes(whole[:4096] + b"\xa5" * (len(whole) - 4096))
    assert (
        "could not be read"
        in read_restart_state(bench.journal, make_site(), "", bench.clock.time(), STEP_S).trouble
    )
    bench.run(5)
    assert len(bench.plant.writes) == 70


def newer(path):
    with closing(database.open_to_write(path)) as db:
        db.execute("PRAGMA user_version = 4")


def someone_elses(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE invoices (id)")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (newer, "format 4, and this Keahole reads up to 3"),
        (someone_elses, "not a Keahole journal"),
        (lambda path: path.write_text("time,load_kw\n" * 50), "not a Keahole journal"),
    ],
)
@pytest.mark.parametrize("opening", [database.open_to_read, database.open_to_write])
def test_a_file_that_is_not_ours_to_read_is_refused_and_left_as_it_was(tmp_path, make, message, opening):
    path = tmp_path / "odd #1?.db"
    make(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        opening(path)
    assert path.read_bytes() == before


def test_a_place_where_no_journal_can_be_is_refused(tmp_path):
    with pytest.raises(InputError, match="folder does not exist"):
        database.check_place(tmp_path / "absent" / "j")
    with pytest.raises(InputError, match="cannot be written"):
        database.check_place(tmp_path)
