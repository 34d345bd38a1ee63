"""Forecast files with issue times, and forecasts of the weather."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from keahole.report.result import result_report
from keahole.workflows.run import run_scenario
from microgrid.errors import InputError
from scenarios.forecast_file import ForecastFile
from scenarios.profiles import ForecastColumns
from tests.closed_loop import play, scenario

START = datetime(2021, 3, 11, tzinfo=UTC)
ISSUES = """issued,time,load_kw
2021-03-11T02:00Z,2021-03-11T00:00Z,999
2021-03-11T02:00Z,2021-03-11T01:00Z,999
2021-03-11T02:00Z,2021-03-11T02:00Z,200
2021-03-11T02:00Z,2021-03-11T03:00Z,
2021-03-11T02:00Z,2021-03-11T04:00Z,200
2021-03-10T18:00Z,2021-03-11T00:00Z,100
2021-03-10T18:00Z,2021-03-11T02:00Z,110
"""


def opened(folder, text, **columns):
    (folder / "forecast.csv").write_text(text)
    return ForecastFile(folder / "forecast.csv", START, columns=ForecastColumns(**columns))


@pytest.mark.parametrize(
    ("known_hours", "load_kw"),
    [(-7, [np.nan] * 5), (1.99, [100, 100, 110, 110, np.nan]), (2, [100, 100, 200, 110, 200])],
)
def test_the_latest_that_had_been_issued_wins_and_hindsight_never(tmp_path, known_hours, load_kw):
    told = opened(tmp_path, ISSUES)(START.timestamp(), 3600, 5, START.timestamp() + 3600 * known_hours)
    assert told.loads_kw == pytest.approx(load_kw, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (ISSUES.replace("110", "about 110"), {}, "line 8: 'about 110' is not a number"),
        (
            ISSUES.replace("2021-03-10T18:00Z", "10/03/21", 1),
            {},
            "line 7: this date may have the day or the month first",
        ),
        (ISSUES, {"pv": "solar"}, "no column is named 'solar'.*forecast_columns.pv"),
        (ISSUES.replace("load_kw", "kw"), {}, "no column is a forecast"),
        (ISSUES.replace("load_kw", "ghi_a,ghi_b"), {}, "name one as controller.forecast_columns.irradiance"),
    ],
)
def test_a_mistake_names_its_place(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, text, **columns)


def weather_site(folder, kind, changed_from=None, **keys):
    """Twelve days of a plant whose power follows the weather in a way that the controller is not told."""
    rng, times = np.random.default_rng(0), pd.date_range("2021-03-01", periods=12 * 24, freq="h", tz=UTC)
    hour = times.hour.to_numpy()
    if kind == "pv":
        weather = 900 * np.sin((hour - 6) / 12 * np.pi).clip(0) * np.repeat(rng.uniform(0.1, 1, 12), 24)
        power_kw, column = weather * np.where(hour < 12, 0.3, 0.6), "ghi_w_m2"
    else:
        weather = np.interp(range(len(times)), range(0, len(times), 12), rng.uniform(0, 14, 24))
        power_kw, column = np.interp(weather, [3, 8, 12], [0, 200, 500]), "wind_speed_m_s"
    table = pd.DataFrame(
        {"time": times, "issued": times.floor("D") - pd.Timedelta(hours=18), column: weather}
    )
    if changed_from:
        power_kw[times >= changed_from] += 100
        table.loc[table.issued >= changed_from, column] += 3
    table.to_csv(folder / "forecast.csv", index=False)
    pd.DataFrame({"time": times, "kw": power_kw}).to_csv(folder / "plant.csv", index=False)
    plant = {"kind": kind, "rated_kw": 600, "file": folder / "plant.csv"}
    forecast = {"controller__forecast": "file", "controller__forecast_file": folder / "forecast.csv"}
    time = {"time__start": START, "time__hours": 24, "time__tick_seconds": 300}
    return scenario(
        "village", renewables__plant=plant, **forecast, **time | {"controller__method": "sdp"} | keys
    )


@pytest.mark.parametrize("kind", ["pv", "wind"])
def test_the_weather_is_scaled_to_the_plant_and_its_error_is_told(tmp_path, kind):
    result = run_scenario(weather_site(tmp_path, kind), engine="loop")
    errors = result.summary["forecast_errors"]
    assert errors["renewables"]["error_kw"] < 0.5 * errors["renewables"]["persistence_error_kw"]
    assert errors["load"]["error_kw"] == errors["load"]["persistence_error_kw"]
    assert "Forecast errors" in result_report(result)


@pytest.mark.parametrize("method", ["sdp", "dp"])
def test_changing_the_future_and_its_forecasts_changes_no_earlier_command(tmp_path, method):
    keys = {"controller__method": method, "controller__replan_minutes": 60, "time__hours": 12}
    before, after = (
        play(weather_site(tmp_path, "wind", changed_from, **keys), watched=False)[1]
        for changed_from in (None, START.replace(hour=6))
    )
    assert before[:72] == after[:72]
    assert before[72:] != after[72:]
