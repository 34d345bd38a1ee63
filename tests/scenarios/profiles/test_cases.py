"""The shared cases: small files of kinds that were once misread, each with its right values."""

import json
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from keahole.cli import app
from microgrid.errors import InputError
from scenarios.forecast_file import ForecastFile
from scenarios.loading import load_scenario
from scenarios.profiles.source import FileSource
from tests.scenarios.profiles.files import at, read_source

CASES = (
    "daily_counter.txt weather.epw nsrdb_version.csv nsrdb_mid_hour.csv nsrdb_typical.csv openmeteo.csv ninja.csv "
    "pvgis.csv daily_offsets.csv toa5_daily.dat iso_intervals.csv spring_stray_row.csv three_blocks.csv nem12.csv"
)


@pytest.mark.parametrize("name", CASES.split())
def test_a_case_gives_its_right_values(shared_data, name):
    path = shared_data.parent / "cases" / "files" / name
    case = json.loads(path.with_name("expected.json").read_text())[name]
    flags = case["flags"] + (["--block", "2"] if name == "three_blocks.csv" else [])
    found = json.loads(
        CliRunner().invoke(app, ["inspect", str(path), "--json", *flags], catch_exceptions=False).stdout
    )
    found["gaps"] = len(found["gaps"])
    assert not [note for note in found["notes"] if "the light comes" in note]
    for key, right in case["right"].items():
        if key == "centre_utc_hour":
            profile = read_source(FileSource(file=path), table="").profile
            turns = (profile.edges_s[:-1] + profile.edges_s[1:]) / 2 / 86_400
            hour = np.angle(profile.values @ np.exp(2j * np.pi * turns)) / (2 * np.pi) % 1 * 24
            assert hour == pytest.approx(right, abs=0.05)
        elif key.endswith("_utc"):
            assert at(found[key.removesuffix("_utc")]) == at(right)
        else:
            assert found[key] == pytest.approx(right)


@pytest.fixture
def logs(shared_data):
    return shared_data.parent / "cases" / "logs"


def keahole(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


LOGS = (
    "on_change.csv daily_counter_gap.csv daily_counter_gap_rollover.csv hourly_counter_statistics.csv "
    "three_phases.csv blank_is_zero.csv green_button.xml date_in_title.log mast.csv all_negative.csv"
)


@pytest.mark.parametrize("name", LOGS.split())
def test_a_log_gives_its_right_values(logs, name):
    case = json.loads((logs / "expected.json").read_text())[name]
    found = json.loads(keahole("inspect", logs / name, "--json", *case["flags"]))
    found |= {"gaps": len(found["gaps"]), "exit_status": 0}
    for key, right in case["right"].items():
        if key == "busy_hours_utc":
            profile = read_source(FileSource(file=logs / name, unit="kWh", cumulative=True)).profile
            busy = np.flatnonzero(profile.means(at("2024-04-03T00:00Z").timestamp(), 3600, 24) > 20)
            assert f"{busy[0]:02}:00 to {busy[-1] + 1:02}:00" == right
        elif key == "note":
            assert ["--scale -1" in note for note in found["notes"]] == [True]
        elif key.endswith("_utc"):
            assert at(found[key.removesuffix("_utc")]) == at(right)
        else:
            assert found[key] == pytest.approx(right, abs=0.005)


def test_blanks_are_zero_in_each_column_of_a_sum(logs):
    columns = [f"{part} to loads" for part in ("Sun", "Store", "Genset")]
    source = FileSource(file=logs / "blank_is_zero.csv", column=columns, fill="zero")
    assert read_source(source).energy_kwh == pytest.approx(64)


@pytest.mark.parametrize("name", ["issued_period_end", "estimate_no_unit", "forecast_json"])
def test_an_exact_forecast_is_read_as_exact(logs, name):
    scenario = load_scenario(logs / f"{name}.toml")
    settings, time = scenario.controller, scenario.time
    forecast = ForecastFile(settings.forecast_file, time.aware_start, columns=settings.forecast_columns)
    assert forecast(time.start_s, 3600, 12).renewable_kw == pytest.approx(scenario.pv.kw)


@pytest.mark.parametrize(
    ("name", "more"),
    [("charge_and_discharge.csv", ["--read", "battery_kw.subtract=Charge"]), ("stacked_sensors.csv", [])],
)
def test_a_log_calibrates_the_battery(logs, name, more, tmp_path, monkeypatch):
    monkeypatch.chdir(logs)
    case = json.loads((logs / "expected.json").read_text())[name]
    words = shlex.split(case["command"].replace("DIR", str(tmp_path / "fit")))[1:]
    if more:
        with pytest.raises(InputError, match=r"--read battery_kw\.subtract=COLUMN"):
            keahole(*words)
    keahole(*words, *more)
    (fit,) = json.loads((tmp_path / "fit" / "summary.json").read_text())["fits"]
    for quantity in ("capacity_kwh", "efficiency"):
        values = [one["value"] for one in fit["estimates"] if one["quantity"] == quantity and one["shown"]]
        assert values
        assert values == pytest.approx([case["right"][quantity]] * len(values), rel=0.01)
