"""Runs examples/, from a copy, and from another folder than its own."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import keahole
from keahole.cli import app


def needs(module):
    reason = f"{module} is absent: install the examples extra"
    return pytest.mark.skipif(not (find_spec(module) or os.environ.get("CI")), reason=reason)


@pytest.fixture
def examples(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path / "examples")


@needs("PySAM")
def test_sams_battery_holds_four_fifths_of_its_nameplate(examples):
    night = {
        "pv.kw": 0,
        "time.hours": 1.25,
        "simulators.battery.params.soc_pct": 90,
        "controller.reserve_minutes": 0,
    }
    rows = keahole.run(examples / "sam_battery.toml", method="load-following", overrides=night).timeseries
    assert rows["soc"].iloc[0] == pytest.approx(0.9, abs=0.02)
    # Through an inverter of 96%. When new, SAM's pack holds a little more than its nameplate.
    delivered_kwh = rows["battery_kw"].sum() / 60
    assert delivered_kwh / (0.9 - rows["soc"].iloc[-1]) == pytest.approx(0.8 * 567 * 0.96, rel=0.05)


@needs("PySAM")
def test_on_sams_aged_battery_all_load_is_served_and_calibration_brings_the_plan_closer(examples, tmp_path):
    def run(scenario, **keys):
        keys = {"time.tick_seconds": 300, "tank.litres": 9000} | keys
        result = keahole.run(scenario, overrides=keys, engine="loop")
        assert result.summary["unserved_kwh"] == 0
        return result

    def soc_error(scenario):
        day = {"time.start": "2021-06-01T06:00:00-10:00", "time.hours": 24, "controller.forecast": "perfect"}
        rows = run(scenario, **day).timeseries
        return np.sqrt(((rows["soc"] - rows["soc_planned"]) ** 2).mean())

    nameplate, days, fit = examples / "sam_battery.toml", tmp_path / "days", tmp_path / "fit"
    run(nameplate, **{"time.hours": 72}).save(days)
    done = CliRunner().invoke(app, ["calibrate", str(nameplate), str(days), "--out", str(fit)])
    assert done.exit_code == 0
    assert soc_error(nameplate) > 3 * soc_error(fit / "calibrated.toml")


@needs("mosaik_csv")
def test_mosaik_csv_plays_the_load_and_records_the_run(examples):
    result = keahole.run(examples / "csv_load.toml", engine="loop")
    assert result.ok
    watts = pd.read_csv(examples / "csv_load.csv", header=1).iloc[:, 1]
    assert result.timeseries["load_kw"].to_numpy() == pytest.approx(np.repeat(watts / 1000, 30))
    recorded = pd.read_csv(examples / "recorded.csv", index_col="date", parse_dates=True)
    assert list(recorded.index) == list(result.timeseries.index.tz_localize(None))
    assert recorded["keahole.genset_kw-P"].tolist() == pytest.approx(1000 * result.timeseries["genset_kw"])


def test_a_users_own_tests_of_a_plc_pass_where_they_should(examples):
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "keahole.testing.pytest_plugin", examples / "test_plc.py"],
        cwd=examples.parent,
        env=os.environ
        | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},  # so that it matters not how Keahole is installed
        capture_output=True,
        text=True,
    )
    assert "2 passed, 1 xfailed" in done.stdout, done.stdout + done.stderr


def test_differential_evolution_comes_near_the_bound(examples):
    result = keahole.schedule("nelha", method=f"{examples / 'evolution.py'}:Evolution")
    assert result.ok
    assert result.summary["fallback_plans"] == 0
    assert result.summary["gap"] < 0.003
