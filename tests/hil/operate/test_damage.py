"""A damaged journal is set aside, kept and replaced. A file that is not ours to move stays."""

import gzip
import io
import json
import os
import random
import shutil
import sqlite3
import tarfile
from contextlib import closing

import pytest
from typer.testing import CliRunner

from hil.operate.journal import database
from hil.operate.journal import writer as journal_writer
from hil.operate.journal.damage import mend
from hil.operate.journal.database import Run
from hil.operate.journal.notices import Notice, post
from hil.operate.journal.restart import read_restart_state
from hil.operate.journal.writer import JournalWriter
from keahole.cli import app
from microgrid.errors import InputError
from scenarios.loading import load_scenario, scenario_data
from tests.hil.operate.bench import STEP_S, Bench, make_site, query
from tests.waiting import wait_for

PAGE = 4096
SITE = json.dumps(scenario_data(load_scenario("nelha")))
RUN = Run("", True, 1.0, "0", SITE)


def over(data, start, new):
    return data[:start] + new + data[start + len(new) :]


def middle(data):
    return len(data) // PAGE // 2 * PAGE


DAMAGE = {
    "first page zeroed": lambda data: over(data, 0, bytes(PAGE)),
    "first sector erased": lambda data: over(data, 0, b"\xff" * 512),
    "text over the first page": lambda data: over(data, 0, b"garbage " * 512),
    "magic": lambda data: over(data, 3, b"?"),
    "page size": lambda data: over(data, 16, b"\x00\x03"),
    "write version": lambda data: over(data, 18, b"\x09"),
    "schema format": lambda data: over(data, 47, b"\x09"),
    "application id": lambda data: over(data, 69, b"?"),
    "a column's name": lambda data: data.replace(b"overrides TEXT", b"overrudes TEXT"),
    "the schema's syntax": lambda data: data.replace(b"CREATE TABLE plans", b"CREATE \xff\xfeBLE plans"),
    "a middle page zeroed": lambda data: over(data, middle(data), bytes(PAGE)),
    "all but the first page": lambda data: data[:PAGE].ljust(len(data), b"\xa5"),
    "cut in half": lambda data: data[: middle(data)],
    "cut within a page": lambda data: data[: middle(data) + 99],
    "cut within the first page": lambda data: data[:200],
}
PAST_RECOGNITION = {
    "all zeros": lambda data: bytes(len(data)),
    "all noise": lambda data: random.Random(0).randbytes(len(data)),
    "cut within the header": lambda data: data[:40],
    "cut within the magic": lambda data: data[:9],
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """The bytes of a journal of two hours."""
    bench = Bench(tmp_path_factory.mktemp("sound"))
    bench.run(120, scenario=SITE)
    return bench.journal.read_bytes()


@pytest.fixture(autouse=True)
def _commit_often(monkeypatch):
    monkeypatch.setattr(journal_writer, "_COMMIT_EVERY_S", 0.01)


def kept(folder):
    return [
        path.read_bytes()
        for path in sorted(folder.glob("*.damaged-*"))
        if path.name[-4:] not in ("-wal", "-shm")
    ]


@pytest.mark.parametrize("how", [*DAMAGE, *PAST_RECOGNITION])
def test_control_goes_on_and_the_file_is_kept_and_replaced(tmp_path, sound, how):
    bench, damaged = Bench(tmp_path), (DAMAGE | PAST_RECOGNITION)[how](sound)
    bench.journal = tmp_path / ("named.db" if how in DAMAGE else "site.journal.sqlite")
    bench.journal.write_bytes(damaged)
    bench.run(2)
    assert (len(bench.plant.writes), bench.query("SELECT count(*) FROM cycles")) == (4, [(4,)])
    assert kept(tmp_path) == [damaged]
    assert "was damaged" in bench.writer.failure
    bench.run(1)
    assert (bench.writer.failure, bench.query("SELECT count(*) FROM cycles")) == (None, [(6,)])


def test_whatever_is_hit_a_start_is_never_refused_and_rows_are_written(tmp_path, sound):
    chance, replaced = random.Random(1), 0
    for trial in range(120):
        (folder := tmp_path / str(trial)).mkdir()
        path, size = folder / "site.journal.sqlite", chance.choice([1, 8, 512, PAGE])
        start = chance.randrange(64, chance.choice([100, PAGE, len(sound)]))  # before 64, it may look newer
        path.write_bytes(damaged := over(sound, start, chance.randbytes(size)))
        read_restart_state(path, make_site(), "", 2e9, STEP_S, SITE)
        with JournalWriter(path, RUN, 1e9) as writer:
            writer.add("cycles", {"time_s": -1})
        assert query(path, "SELECT count(*) FROM cycles WHERE time_s = -1") == [(1,)], (start, size)
        assert kept(folder) in ([], [damaged])
        replaced += len(kept(folder))
    assert 40 < replaced < 120


def test_damage_that_comes_while_running_loses_no_later_row_nor_notice(tmp_path, sound):
    path = tmp_path / "j"
    path.write_bytes(sound)
    for litres in (1, 2, 3):
        post(path, "", Notice(0, tank_litres=litres))
    with JournalWriter(path, RUN, 1e9, notice_id=3) as writer:
        wait_for(lambda: len(query(path, "SELECT id FROM runs")) == 2)
        with closing(sqlite3.connect(path)) as db:  # so that the writer must go back to the file
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with path.open("r+b") as file:
            file.seek(PAGE)
            file.write(bytes(len(sound) - PAGE))
        for time_s in range(500):
            writer.add("cycles", {"time_s": time_s})
        wait_for(lambda: "It is kept as j.damaged-" in (writer.failure or ""))
        post(path, "", Notice(0, tank_litres=4))
        assert wait_for(writer.drain_notices) == [Notice(0, tank_litres=4)]
    assert query(path, "SELECT count(*), min(time_s) FROM cycles JOIN runs ON runs.id = run") == [(500, 0)]
    assert len(kept(tmp_path)) == 1


def test_what_the_controller_remembers_outlasts_damage_to_old_rows(tmp_path):
    bench = Bench(tmp_path)
    bench.run(240, scenario=SITE)
    (root,) = bench.query("SELECT rootpage FROM sqlite_master WHERE name = 'events'")[0]
    bench.journal.write_bytes(over(bench.journal.read_bytes(), (root - 1) * PAGE, bytes(PAGE)))
    post_s = bench.clock.time()
    with closing(sqlite3.connect(bench.journal)) as db, db:
        database.insert(db, "notices", {"timeline": "", "time_s": post_s, "relief_s": post_s + 9e4})
    bench.run(1, scenario=SITE)
    restart = read_restart_state(bench.journal, bench.site, "", bench.clock.time(), STEP_S, SITE)
    assert (restart.whole.controller.relief_s, restart.whole.notice_id) == (post_s + 9e4, 0)
    assert len(kept(tmp_path)) == 1


def test_tell_replaces_a_damaged_journal_and_a_running_site_follows(tmp_path, sound):
    (tmp_path / "site.toml").write_text('extends = "nelha"')
    (path := tmp_path / "site.journal.sqlite").write_bytes(sound)
    path.chmod(0o660)
    with JournalWriter(path, RUN, 1e9) as writer:
        wait_for(lambda: len(query(path, "SELECT id FROM runs")) == 2)
        with path.open("r+b") as file:  # old rows, which the writer never reads
            file.seek(middle(sound))
            file.write(bytes(PAGE))
        done = CliRunner().invoke(app, ["tell", str(tmp_path / "site.toml"), "--tank-litres", "70"])
        assert (done.exit_code, "was damaged" in done.stderr) == (0, True)
        assert [notice.tank_litres for notice in wait_for(writer.drain_notices)] == [70]
        writer.add("cycles", {"time_s": 7})
    assert query(path, "SELECT time_s, armed FROM cycles JOIN runs ON runs.id = run") == [(7, 1)]
    assert (len(kept(tmp_path)), path.stat().st_mode & 0o777) == (1, 0o660)


def test_a_second_damaged_journal_does_not_take_the_place_of_the_first(tmp_path, sound):
    (tmp_path / "link").symlink_to(tmp_path / "j")
    for size in (PAGE, 2 * PAGE):
        (tmp_path / "j").write_bytes(sound[:size])
        mend(tmp_path / "link")
    assert (kept(tmp_path), (tmp_path / "link").is_symlink()) == ([sound[:PAGE], sound[: 2 * PAGE]], True)


def killed(folder, sound, commits=20):
    """A journal as a kill leaves it, and its log, which holds the latest commits."""
    (folder / "live").mkdir()
    (folder / "live" / "j").write_bytes(sound)
    with closing(database.open_to_write(folder / "live" / "j")) as db:
        for first in (1000, 0):  # the second round overwrites only the start of the first
            db.execute("PRAGMA wal_checkpoint(RESTART)")
            for number in range(first, first + commits + first // 100):
                with db:
                    database.insert(db, "notices", {"timeline": "", "time_s": number})
        for name in ("j", "j-wal"):
            shutil.copy(folder / "live" / name, folder)
    return folder / "j", folder / "j-wal"


FRAME = PAGE + 24


@pytest.mark.parametrize(
    ("harm", "commits_left", "is_damage"),
    [
        (lambda log: log, 20, False),
        (lambda log: log[: 32 + 19 * FRAME + 99], 19, False),
        (lambda log: over(log, 32 + 19 * FRAME + 99, b"torn"), 19, False),
        (lambda log: over(log, 32 + 5 * FRAME + 99, b"flaw"), 5, True),
        (lambda log: over(log, 32 + 5 * FRAME, bytes(FRAME)), 5, True),
        (lambda log: over(log, 17, b"?!"), 0, True),
        (lambda log: bytes(len(log)), 0, True),
    ],
)
def test_a_damaged_log_is_kept_and_the_journal_goes_on_from_its_last_sound_commit(
    tmp_path, sound, harm, commits_left, is_damage
):
    path, log = killed(tmp_path, sound)
    log.write_bytes(damaged := harm(log.read_bytes()))
    assert read_restart_state(path, make_site(), "", 2e9, STEP_S, SITE).whole
    assert (bool(mend(path)), kept(tmp_path), mend(path)) == (is_damage, [damaged] * is_damage, None)
    assert query(path, "SELECT count(*) FROM notices WHERE time_s < 1000") == [(commits_left,)]


@pytest.mark.parametrize("size", [0, 2 * PAGE])
def test_a_journal_is_set_aside_with_its_log(tmp_path, sound, size):
    path, log = killed(tmp_path, sound)
    before = log.read_bytes()
    os.truncate(path, size)
    read_restart_state(path, make_site(), "", 2e9, STEP_S, SITE)
    assert mend(path)
    assert ([one.read_bytes() for one in tmp_path.glob("j.damaged-*-wal")], log.exists()) == ([before], False)


def invoices(folder, sound):
    with closing(sqlite3.connect(folder / "invoices")) as db, db:
        db.execute("PRAGMA user_version = 1")
        db.execute("CREATE TABLE invoices (note)")
        db.executemany("INSERT INTO invoices VALUES (?)", [(SITE,)] * 20)
    return (folder / "invoices").read_bytes()


def archive(folder, sound):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        (member := tarfile.TarInfo("journal")).size = len(sound)
        tar.addfile(member, io.BytesIO(sound))
    return file.getvalue()


NOT_OURS = {
    "another database": invoices,
    "another database, cut": lambda *given: invoices(*given)[: 2 * PAGE],
    "text": lambda *_: b"time,load_kw\n" * 50,
    "a line of text": lambda *_: b"notes",
    "a site file as JSON": lambda *_: b"\r" * 2 * PAGE + SITE.encode(),
    "Latin-1": lambda *_: "Zähler,Süd,12.5\n".encode("latin-1") * 50,
    "UTF-16": lambda *_: "time,load_kw\n".encode("utf-16") * 50,
    "Korean": lambda *_: "시간,부하\n".encode() * 500,
    "a newer journal": lambda _, sound: over(sound, 63, b"\x04"),
    "a newer journal, cut": lambda _, sound: over(sound, 63, b"\x04")[:PAGE],
    "a newer journal, with no magic": lambda _, sound: over(over(sound, 63, b"\x04"), 0, bytes(16)),
}
BY_ANOTHER_NAME = {
    "a journal in an archive": archive,
    "compressed": lambda _, sound: gzip.compress(sound),
    "zeros": lambda *_: bytes(PAGE),
}


@pytest.mark.parametrize("what", [*NOT_OURS, *BY_ANOTHER_NAME])
def test_a_file_that_is_not_ours_to_move_is_refused_and_left_as_it_was(tmp_path, sound, what):
    path = tmp_path / ("site.journal.sqlite" if what in NOT_OURS else "backup")
    path.write_bytes(before := (NOT_OURS | BY_ANOTHER_NAME)[what](tmp_path, sound))
    message = "of format 4" if "newer" in what else "not a Keahole journal"
    with pytest.raises(InputError, match=message):
        read_restart_state(path, make_site(), "", 2e9, STEP_S)
    with pytest.raises(InputError, match=message):
        post(path, "", Notice(0, tank_litres=1))
    with JournalWriter(path, RUN, 1e9) as writer:
        assert message in wait_for(lambda: writer.failure)
    assert (path.read_bytes(), kept(tmp_path)) == (before, [])
