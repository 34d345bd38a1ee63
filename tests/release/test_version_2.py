"""What the second release stored still opens. Its site has a fleet, and named loads and renewables."""

import json
import shutil
import tomllib
from datetime import datetime

import pandas as pd
import pytest
from typer.testing import CliRunner

import keahole
from hil.maps.loading import load_map
from hil.modbus.dump import dump_text, read_dump
from keahole.cli import app
from scenarios.loading import load_scenario, scenario_data
from tests.hil.operate.bench import query
from tests.release import VERSION_2
from tests.release.surface import NAMED_UNITS, fields

STORED_JOURNAL = VERSION_2 / "operated" / "site.journal.sqlite"


def call(*words):
    done = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def holds(opened, written):
    """Whether all that was written is in what was opened, which may have more keys."""
    if isinstance(written, dict):
        return all(key in opened and holds(opened[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(opened) == len(written) and all(map(holds, opened, written))
    return (datetime.fromisoformat(opened) if isinstance(written, datetime) else opened) == written


@pytest.mark.parametrize("name", ["scenario.toml", "operated/site.toml", "nameplate.toml"])
def test_a_scenario_opens_whole(name):
    written = tomllib.loads((VERSION_2 / name).read_text())
    assert holds(scenario_data(load_scenario(VERSION_2 / name)), written)


def test_a_map_opens_whole():
    opened = load_map(VERSION_2 / "map.toml", 30).model_dump(mode="json", by_alias=True)
    assert holds(opened, tomllib.loads((VERSION_2 / "map.toml").read_text()))


def test_a_scenario_runs_to_its_stored_result():
    stored, again = keahole.read_result(VERSION_2 / "result"), keahole.run(NAMED_UNITS)
    assert again.ok == stored.ok
    for column in ("load.homes.kw", "wind_available_kw", "genset.north.available", "unserved_kw"):
        assert again.timeseries[column].tolist() == pytest.approx(
            stored.timeseries[column].tolist(), abs=1e-3
        ), column
    assert again.summary["cost"] == pytest.approx(stored.summary["cost"], rel=0.01)


def test_a_result_opens_whole_and_can_be_saved_again(tmp_path):
    keahole.read_result(VERSION_2 / "result").save(tmp_path / "again")
    for name in ("timeseries.csv", "events.csv", "summary.json"):
        assert (tmp_path / "again" / name).read_text() == (VERSION_2 / "result" / name).read_text()


def test_an_unfinished_study_resumes_and_replaces_a_stored_study(tmp_path):
    shutil.copy(VERSION_2 / "study.unfinished", tmp_path)
    folder = shutil.copytree(VERSION_2 / "study", tmp_path / "study")
    arguments = "--method", "load-following", "--outages", 4, "--outage-hours", 2, "--workers", 1
    assert "Resuming: 2 of 4 outages are done." in call("study", NAMED_UNITS, *arguments, "--out", folder)
    assert pd.read_csv(folder / "outages.csv")["priority.3.survived_hours"].tolist() == [2] * 4
    stored, now = (json.loads((one / "summary.json").read_text()) for one in (VERSION_2 / "study", folder))
    assert set(fields(stored)) <= set(fields(now))


def test_the_journal_of_an_armed_run_exports_whole_and_takes_a_notice(tmp_path):
    folder = shutil.copytree(STORED_JOURNAL.parent, tmp_path / "site")
    journal = folder / STORED_JOURNAL.name
    counts = "SELECT " + ", ".join(
        f"(SELECT count(*) FROM {name})" for name in ("cycles", "plans", "notices")
    )
    assert query(journal, counts) == [(75, 1, 1)]
    call("tell", folder / "site.toml", "--tank-litres", 5000)
    assert query(journal, counts) == [(75, 1, 2)]

    call("journal", journal, "--out", tmp_path / "export")
    exported = keahole.read_result(tmp_path / "export")
    assert exported.timeseries["load.pump.kw"].mean() == pytest.approx(50, abs=0.1)
    assert exported.timeseries["genset.south.kw"].max() == 300
    assert "the tank holds 5,500 L" in exported.events["text"].tolist()


@pytest.mark.parametrize("name", ["battery.txt", "gensets.north.txt"])
def test_a_dump_opens_whole(name):
    path = VERSION_2 / "dump" / name
    assert dump_text(read_dump(path)).partition("\n")[2] == path.read_text().split("\n", 2)[2]


def test_a_calibration_opens_as_a_scenario_with_what_was_fitted():
    changes = json.loads((VERSION_2 / "calibration" / "summary.json").read_text())["changes"]
    assert changes["battery"]["capacity_kwh"] == 165.96
    assert holds(scenario_data(load_scenario(VERSION_2 / "calibration" / "calibrated.toml")), changes)
