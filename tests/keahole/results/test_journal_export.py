import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hil.operate.journal import replay
from hil.operate.journal.restart import read_restart_state
from keahole.cli import app
from keahole.results.journal_export import export_journal
from microgrid.errors import InputError
from microgrid.fuel import litres_per_hour
from scenarios.inputs import build_inputs
from scenarios.loading import load_scenario, scenario_data
from simulators.plant.inputs import Conditions
from tests.browser import flaws_on_a_phone, open_page
from tests.hil.operate.bench import START_S, STEP_S, TICK_S, Bench, Charger, make_site
from tests.release import VERSION_1

NELHA = json.dumps(scenario_data(load_scenario("nelha")))


@pytest.fixture
def broken_day(tmp_path):
    """Two hours on record, two with the controller down, and one more on record."""
    bench = Bench(tmp_path, soc=0.3, pv_kw=40.0)
    bench.run(120, scenario=NELHA)
    bench.clock.sleep(7200)
    bench.run(60, scenario=NELHA)
    return bench


def test_the_totals_are_those_of_the_plant(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_CHUNK_CYCLES", 7)
    bench = Bench(tmp_path, soc=0.3)
    bench.plant.before_read = lambda minutes: setattr(bench.plant, "pv_kw", 3.0 * minutes)
    bench.run(120, scenario=NELHA)
    result = export_journal(bench.journal).result
    running = [flows for flows in bench.plant.flows if flows.genset_on]
    litres = (
        sum(litres_per_hour(bench.site.genset.curve, flows.genset_kw) for flows in running) * TICK_S / 3600
    )
    assert result.summary["fuel_litres"] == pytest.approx(litres, rel=0.01)
    assert (result.summary["load_kwh"], result.summary["genset_starts"]) == (pytest.approx(600), 1)
    assert result.scenario.battery.soc_start == 0.3
    assert result.ok
    assert result.timeseries.index[0].isoformat() == "2024-05-31T14:00:00-10:00"


def test_a_genset_stopped_too_soon_shows(tmp_path):
    bench = Bench(tmp_path, soc=0.3)
    bench.run(20, planner=Charger(), scenario=NELHA)
    bench.plant.command = bench.plant.command._replace(gensets_run=(False,))
    bench.run(5, armed=False, scenario=NELHA)
    summary = export_journal(bench.journal).result.summary
    assert summary["limits_broken"] == ["genset up and down times"]
    assert "shadow" in summary["notes"][-1]


@pytest.mark.parametrize(("minutes", "broken"), [(3, []), (10, ["genset minimum load"])])
def test_a_genset_under_its_minimum_load_shows_if_that_lasts(tmp_path, minutes, broken):
    bench = Bench(tmp_path, soc=0.3)
    bench.run(10, planner=Charger(), scenario=NELHA)
    bench.plant.command = bench.plant.command._replace(battery_kw=200.0)
    bench.run(minutes, armed=False, scenario=NELHA)
    assert export_journal(bench.journal).result.summary["limits_broken"] == broken


def test_shed_load_is_unserved_and_still_in_the_profile(tmp_path):
    bench = Bench(tmp_path, soc=0.1, pv_kw=230.0)
    bench.plant.conditions = Conditions(gensets_tripped={"genset"})
    bench.run(6, scenario=NELHA)
    result, profile_csv = export_journal(bench.journal)
    assert result.summary["unserved_kwh"] == pytest.approx(100 * 5.5 / 60)
    assert not result.ok
    assert {line.split(",")[1] for line in profile_csv.splitlines()[1:]} == {"300.0"}


def test_gaps_stay_gaps_in_the_folder_and_its_report(broken_day, tmp_path):
    out = tmp_path / "out"
    done = CliRunner().invoke(
        app, ["journal", str(broken_day.journal), "--out", str(out)], catch_exceptions=False
    )
    assert "120 of 300 rows lack a reading" in done.output
    assert not any(line.startswith((" PV curtailed", " Planning")) for line in done.output.splitlines())
    for name in ("timeseries.csv", "profile.csv"):
        table = pd.read_csv(out / name, index_col="time")
        assert table[120:240].isna().all(axis=None)
        assert table.drop(table.index[120:240]).notna().all(axis=None)
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["load_kwh"], summary["gap_hours"]) == (pytest.approx(900), 2)
    with open_page((out / "report.html").as_uri()) as (page, errors, _):
        assert "120 of 300 rows lack a reading" in page.inner_text("body")
        assert errors == []
        assert flaws_on_a_phone(page) == []


def test_a_scenario_reads_the_profile_and_is_told_of_the_gap(broken_day, tmp_path):
    profile = tmp_path / "profile.csv"
    profile.write_text(export_journal(broken_day.journal).profile_csv)
    sets = {"time.start": "2024-06-01T00:00:00Z", "time.hours": 2}
    for table in ("load", "pv"):
        sets |= {f"{table}.file": profile, f"{table}.column": f"{table}_kw"}
    inputs = build_inputs(load_scenario("nelha", sets))
    np.testing.assert_allclose([inputs.loads_kw[0], inputs.renewables_kw[0]], [[300] * 120, [40] * 120])
    with pytest.raises(InputError, match="fill"):
        build_inputs(load_scenario("nelha", sets | {"time.hours": 5}))


def test_the_last_hours_only_and_a_span_too_long(broken_day):
    assert len(export_journal(broken_day.journal, hours=0.5).result.timeseries) == 31
    with closing(sqlite3.connect(broken_day.journal)) as db, db:
        db.execute("UPDATE cycles SET time_s = 0 WHERE id = 1")  # a computer that woke up in 1970
    with pytest.raises(InputError, match="--hours"):
        export_journal(broken_day.journal)


def test_what_cannot_be_exported_is_refused(tmp_path, broken_day):
    with pytest.raises(InputError, match="no such file"):
        export_journal(tmp_path / "absent")
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match="no cycle yet"):
        export_journal(tmp_path / "empty")
    (tmp_path / "cut").write_bytes(broken_day.journal.read_bytes()[:20_000])
    with pytest.raises(InputError, match="cannot be read"):
        export_journal(tmp_path / "cut")


def test_a_journal_of_format_1_still_opens(tmp_path):
    path = Path(shutil.copy(VERSION_1 / "journal.sqlite", tmp_path))
    assert export_journal(path).result.summary["load_kwh"] == pytest.approx(100)
    memory = read_restart_state(path, make_site(), "", START_S + 1200, STEP_S)
    assert memory.gensets[0][:2] == (True, START_S + 60)
    assert memory.schedule.battery_kw[0] == -100
