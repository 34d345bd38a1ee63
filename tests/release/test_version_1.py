"""What the first release stored still opens, and a planner written for it still plans."""

import shutil

import pandas as pd
import pytest

import keahole
from tests.processes import Keahole
from tests.release import VERSION_1


def test_a_scenario_runs_to_its_stored_result():
    stored = keahole.read_result(VERSION_1 / "result")
    again = keahole.run(VERSION_1 / "scenario.toml")
    assert again.ok
    for field in ("load_kwh", "cost", "soc_end"):
        assert again.summary[field] == pytest.approx(stored.summary[field], abs=1e-6)


def test_a_result_opens_whole_and_can_be_saved_again(tmp_path):
    keahole.read_result(VERSION_1 / "result").save(tmp_path / "again")
    for name in ("timeseries.csv", "events.csv", "summary.json"):
        assert (tmp_path / "again" / name).read_text() == (VERSION_1 / "result" / name).read_text()


@pytest.mark.parametrize("job", [keahole.run, keahole.schedule])
def test_a_users_planner_plans(job):
    result = job(
        "nelha", method=f"{VERSION_1 / 'planner.py'}:Thermostat", overrides={"network.model": "none"}
    )
    assert (result.summary["fallback_plans"], result.summary["unserved_kwh"]) == (0, 0)
    assert "a thermostat planned" in result.summary["notes"]


def test_an_unfinished_study_resumes(tmp_path):
    shutil.copy(VERSION_1 / "study.unfinished", tmp_path)
    arguments = "--outages", 4, "--outage-hours", 24, "--workers", 1, "--out", tmp_path / "study"
    with Keahole("study", VERSION_1 / "study.toml", *arguments) as study:
        assert study.finish() == 0
    assert "Resuming: 2 of 4 outages are done." in study.output
    # 350 L at 35 L an hour, and 180 kWh at 100 kW.
    hours = pd.read_csv(tmp_path / "study" / "outages.csv")["survived_hours"]
    assert hours.tolist() == pytest.approx([11.8] * 4, abs=0.01)
