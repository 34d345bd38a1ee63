"""A journal of an earlier format becomes one of today's."""

import math
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

from hil.operate.journal import database
from hil.operate.journal.restart import read_restart_state
from keahole.results.journal_export import export_journal
from keahole.workflows.assemble import build_controller
from microgrid.units import Tank
from tests.closed_loop import scenario
from tests.hil.operate.bench import START_S, STEP_S, Bench, make_site, query
from tests.one_of_each import Orders, reading
from tests.release import VERSION_1, VERSION_2, VERSION_3

KILLED_AT_A_STATEMENT = """
import os, pathlib, signal, sqlite3, sys
from hil.operate.journal import database

left, connect = int(sys.argv[2]), sqlite3.connect

def count_down(statement):
    global left
    if left < int(sys.argv[2]) or statement.startswith("BEGIN"):
        left -= not statement.startswith("PRAGMA main")
    if not left:
        os.kill(os.getpid(), signal.SIGKILL)

def traced(*arguments, **keys):
    db = connect(*arguments, **keys)
    db.set_trace_callback(count_down)
    return db

sqlite3.connect = traced
database.open_to_write(pathlib.Path(sys.argv[1])).close()
"""


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(VERSION_1 / "journal.sqlite", tmp_path))


def layout(path):
    tables = query(path, "SELECT name FROM sqlite_master WHERE type = 'table'")
    return {table: [row[1:4] for row in query(path, f"PRAGMA table_info({table})")] for (table,) in tables}


def rows(path, tables):
    return {
        table: query(path, f"SELECT {', '.join(name for name, *_ in columns)} FROM {table} ORDER BY id")
        for table, columns in tables.items()
    }


def test_every_row_is_kept_and_the_tables_are_those_of_a_new_file(old, tmp_path):
    tables = layout(old)
    before, exported = rows(old, tables), export_journal(old).result
    assert all(before.values())
    assert query(old, "PRAGMA user_version") == [(1,)]  # reading has not changed it
    for path in (old, tmp_path / "new"):
        database.open_to_write(path).close()
    assert (query(old, "PRAGMA user_version"), rows(old, tables)) == ([(3,)], before)
    assert layout(old) == layout(tmp_path / "new") != tables
    assert export_journal(old).result.files() == exported.files()


def test_a_kill_at_any_statement_leaves_format_1_whole(old):
    tables = layout(old)
    before = rows(old, tables)
    for statement in count(1):
        status = subprocess.run([sys.executable, "-c", KILLED_AT_A_STATEMENT, old, str(statement)]).returncode
        if status == 0:
            break
        assert status == -signal.SIGKILL
        assert (query(old, "PRAGMA user_version"), layout(old), rows(old, tables)) == ([(1,)], tables, before)
    assert statement > 5
    assert (query(old, "PRAGMA user_version"), rows(old, tables)) == ([(3,)], before)
    assert query(old, "PRAGMA integrity_check") == [("ok",)]


def test_a_site_carries_on_in_its_old_journal(old, tmp_path):
    with closing(sqlite3.connect(old)) as db:
        (cycles, last_s), (site_file,) = (
            db.execute(sql).fetchone()
            for sql in ("SELECT count(*), max(time_s) FROM cycles", "SELECT scenario FROM runs")
        )
    bench = Bench(tmp_path)
    bench.clock.sleep(last_s + 30 - START_S)
    bench.run(10, scenario=site_file)
    assert bench.query("SELECT count(*), count(units) FROM cycles") == [(cycles + 20, 20)]
    assert export_journal(old).result.summary["load_kwh"] == pytest.approx(150)


def test_a_stored_journal_of_format_2_opens_whole(tmp_path):
    path = Path(shutil.copy(VERSION_2 / "journal.sqlite", tmp_path))
    result = export_journal(path).result
    assert (result.summary["load_kwh"], result.summary["loads"]["deep"]["unserved_kwh"]) == (
        pytest.approx(100),
        0,
    )
    assert result.timeseries["priority.1.endurance_hours"].between(10, 20).all()
    site = replace(make_site(), tank=Tank(litres=900, capacity_litres=4000))
    restart = read_restart_state(path, site, "", START_S + 1200, STEP_S)
    assert (restart.relief_s, restart.loads_shed) == (START_S + 36 * 3600, (0, 1))
    assert 830 < restart.tank_litres < 850


def test_a_site_resumes_from_a_journal_of_format_2(tmp_path):
    shutil.copy(VERSION_2 / "journal.sqlite", tmp_path)
    bench = Bench(tmp_path, tank=Tank(litres=900, capacity_litres=4000, gauge_steps=0))
    bench.plant.command = Orders(shed_fraction=1 / 3).on(bench.site)
    bench.clock.sleep(1200)
    bench.run(1)
    state = bench.controller.state
    assert (state.relief_s, bench.plant.writes[0].loads_shed) == (START_S + 36 * 3600, (0, 1))
    assert 830 < state.estimator.tank.litres < 850
    assert bench.query("SELECT count(*) FROM state") == [(1,)]


STORED_SITE = {
    "events": [{"kind": "soc_bias", "after_minutes": 5, "bias": 0.2}],
    "controller__method": "sdp",
    "pv__sky": {"latitude": 19.7, "longitude": -156, "clearness": 0.6},
    "genset__tank_litres": 900,
    "time__hours": 1,
    "time__step_minutes": 60,
}


def stored_state(path):
    ((timeline, time_s),) = query(path, "SELECT timeline, time_s FROM state JOIN runs ON runs.id = run")
    return read_restart_state(path, scenario(**STORED_SITE).site, timeline, time_s, 3600)


def test_a_stored_state_of_format_3_is_loaded_with_its_policy_its_ration_and_its_doubt(tmp_path):
    saved = stored_state(Path(shutil.copy(VERSION_3 / "journal.sqlite", tmp_path))).saved
    state, controller = saved.controller, build_controller(scenario(**STORED_SITE), until_s=math.inf)
    schedule, shed = state.dispatch.schedule, state.guard.shed
    assert state.dispatch.policy
    assert any(shed)
    controller.load(state)
    load_kw = sum(kw * (1 - share) for kw, share in zip(state.estimator.demand.loads_kw, shed, strict=True))
    battery = state.estimator.battery
    powers = {"load_kw": load_kw, "battery_kw": battery.power_kw, "pv_kw": load_kw - battery.power_kw}
    now = reading(controller.site, saved.time_s + 60, soc=battery.soc.reading + battery.soc.moved, **powers)
    command = controller.step(now)
    assert (controller.schedule, command.loads_shed) == (schedule, shed)
    assert "SOC reading jumped: taking the safer value" in command.overrides


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE state SET controller = '{'",
        "UPDATE state SET controller = '{}'",
        "UPDATE arrays SET npy = x''",
    ],
)
def test_a_damaged_state_leaves_the_rows_to_resume_from(tmp_path, damage):
    path = Path(shutil.copy(VERSION_3 / "journal.sqlite", tmp_path))
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(damage)
    restart = stored_state(path)
    assert (restart.saved, any(restart.loads_shed)) == (None, True)
    assert "its saved state is damaged" in restart.trouble
