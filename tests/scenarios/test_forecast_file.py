"""A forecast file however it is saved, and a live run's on a mount that hangs."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from microgrid.errors import InputError
from scenarios import forecast_file
from scenarios.forecast_file import ForecastFile
from scenarios.loading import load_scenario, scenario_data
from scenarios.profiles import ForecastColumns
from tests.waiting import wait_for

START = datetime(2021, 3, 1, tzinfo=UTC)


def write(path, load_kw):
    rows = [f"2021-03-01T{hour:02}:00:00Z,{load_kw},0" for hour in range(4)]
    path.write_text("\n".join(["time,load_kw,pv_kw", *rows]))
    return path


def load_kw(forecast):
    return forecast(START.timestamp(), 900, 1)[0][0]


ROWS = "2021-03-01T00:00Z,1000.5,400\n2021-03-01T01:00Z,200,500\n"
PLAIN = f"time,load_kw,ghi\n{ROWS}"
ISSUED = f"issued,time,load_kw,ghi\n{''.join(f'2021-02-28T18Z,{row}' for row in ROWS.splitlines(True))}"
SAVED = {
    "plainly": str,
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "title and total": lambda text: f"Forecast for the clinic\n\n{text}Total,,1200.5,900\n",
    "words": lambda text: text.replace("load_kw", "Load (kW)").replace("time", "Valid Time"),
    "thousands": lambda text: text.replace("1000.5", '"1,000.5"'),
    "other units": lambda text: (
        text.replace("ghi", "ghi (kW/m2)").replace(",400", ",0.4").replace(",500", ",0.5")
    ),
    "parquet": lambda text: pd.read_csv(StringIO(text), parse_dates=["time"]).set_index("time").to_parquet(),
}


def told(folder, content, start=START, **columns):
    (path := folder / "forecast.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return ForecastFile(path, start, columns=ForecastColumns(**columns))(START.timestamp(), 3600, 2)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("text", [PLAIN, ISSUED], ids=["plain", "issued"])
def test_one_forecast_however_it_is_saved(tmp_path, text, save):
    forecast = told(tmp_path, save(text))
    assert forecast.loads_kw.tolist() == [1000.5, 200]
    assert forecast.irradiance_w_m2 == pytest.approx([400, 500])


@pytest.mark.parametrize(("name", "factor"), [("demand", 1), ("demand (MW)", 1000), ("demand (kWh)", 2)])
def test_an_issued_column_is_in_kw_unless_it_says_otherwise(tmp_path, name, factor):
    text = ISSUED.replace("load_kw", name).replace("T01:00", "T00:30")
    assert told(tmp_path, text, load=name).loads_kw[0] == pytest.approx(600.25 * factor)


def test_issued_stamps_are_on_the_sites_clock_unless_their_column_says_otherwise(tmp_path):
    start, text = datetime.fromisoformat("2021-03-01T01:00+01:00"), ISSUED.replace(":00Z", ":00")
    assert told(tmp_path, text, start).loads_kw[0] == 200
    assert told(tmp_path, text.replace("time", "time_utc"), start, time="time_utc").loads_kw[0] == 1000.5


def test_an_issue_of_one_row_and_an_empty_column(tmp_path):
    forecast = told(tmp_path, "issued,time,load_kw,pv_kw\n2021-02-28,2021-03-01T00:00Z,5,\n")
    assert forecast.loads_kw == pytest.approx([5, np.nan], nan_ok=True)
    assert np.isnan(forecast.renewable_kw).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"^\S*forecast.csv: the file is empty"),
        (PLAIN.replace("load_kw,ghi", "a,b"), "no column is a forecast"),
        (PLAIN.replace("T01", "T00"), "several rows.*controller.forecast_columns.issued"),
        (
            PLAIN.replace("2021-03-01T", "01/03/2021 "),
            "day or the month first.*controller.forecast_columns.date_order",
        ),
        (
            ISSUED.replace("2021-03-01T01", "01/03/2021 01"),
            "line 3: this date may have the day or the month first",
        ),
    ],
)
def test_a_refusal_names_the_forecasts_own_keys(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as raised:
        told(tmp_path, text)
    assert " forecast." not in str(raised.value)


KEYED = {
    "stamps": ("time,load_kw", "{0}01:00Z,5 {0}02:00Z,7", {"stamps": "end"}),
    "its header": ("period_end,load_kw", "{0}01:00Z,5 {0}02:00Z,7", {}),
    "timezone": ("time,load_kw", "{0}03:00,5 {0}04:00,7", {"timezone": "+03:00"}),
    "shift": ("time,load_kw", "{0}00:30Z,5 {0}01:30Z,7", {"shift_minutes": -30}),
    "file_start": ("time,load_kw", "{0}06:00Z,5 {0}07:00Z,7", {"file_start": "2021-03-01T06:00Z"}),
    "date_order": ("time,load_kw", "01/03/2021T00:00Z,5 01/03/2021T01:00Z,7", {"date_order": "dmy"}),
    "no unit": ("time,use", "{0}00:00Z,5 {0}01:00Z,7", {"load": "use"}),
    "unit": ("time,use", "{0}00:00Z,2500 {0}01:00Z,3500", {"load": {"column": "use", "unit": "W"}, "scale": 2}),
    "sum": ("time,a,b,c", "{0}00:00Z,5,1,1 {0}01:00Z,5,3,1", {"load": {"column": ["a", "b"], "subtract": "c"}}),
    "counter": ("time,kwh", "{0}00:00Z,9 {0}01:00Z,14 {0}02:00Z,21", {"load": {"column": "kwh", "cumulative": True}}),
    "where": ("time,load_kw,site", "{0}00:00Z,5,A {0}00:00Z,1,B {0}01:00Z,7,A", {"where": {"site": "A"}}),
    "duplicates": ("time,load_kw", "{0}00:00Z,4 {0}00:00Z,6 {0}01:00Z,7", {"duplicates": "mean"}),
    "fill": ("time,load_kw", "{0}00:00Z,10 {0}00:30Z, {0}01:00Z,7 {0}01:30Z,7", {"fill": "zero"}),
    "issued": ("time,load_kw", "{0}00:00Z,5 {0}01:00Z,7", {}),
}  # fmt: skip


@pytest.mark.parametrize("issued", [False, True])
@pytest.mark.parametrize("name", KEYED)
def test_a_data_files_key_means_the_same_with_or_without_issue_times(tmp_path, name, issued):
    header, rows, keys = KEYED[name]
    lines = [header, *rows.format("2021-03-01T").split()]
    if issued:
        title, keys = ("run", keys | {"issued": "run"}) if name == "issued" else ("issued", keys)
        lines = [f"{title},{header}", *(f"2021-02-28T18:00Z,{row}" for row in lines[1:])]
    assert told(tmp_path, "\n".join(lines), **keys).loads_kw == pytest.approx([5, 7])


def test_a_role_that_gains_a_key_keeps_its_column_and_is_stored_as_it_was(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        'extends = "paper-1"\ncontroller.forecast_columns.pv = "east"'
    )

    def stored(*overrides):
        return scenario_data(load_scenario(path, overrides))["controller"]["forecast_columns"]

    assert stored() == {"pv": "east"}
    assert stored("controller.forecast_columns.pv.unit=W") == {"pv": {"column": "east", "unit": "W"}}
    with pytest.raises(InputError, match=r"forecast_columns.pv.unt: unknown key. Did you mean 'unit'"):
        stored("controller.forecast_columns.pv.unt=W")


HOURS = [f"2021-03-01T0{hour}:00" for hour in range(3)]
SERVICES = {
    "Solcast": {
        "forecasts": [
            {"pv_estimate": kw, "pv_estimate10": 0, "period_end": f"{time}:00.0000000Z", "period": "PT60M"}
            for time, kw in zip(HOURS, [1, 400, 500], strict=True)
        ]
    },
    "Forecast.Solar": {
        "result": {
            "watts": dict(zip([f"2021-03-01 0{hour}:30:00" for hour in (1, 2)], [4e5, 5e5], strict=True)),
            "watt_hours_day": {"2021-03-01": 9e5, "2021-03-02": 1},
        },
        "message": {"code": 0, "info": {"timezone": "Europe/Amsterdam", "time": "2021-02-28T18:56:01+01:00"}},
    },
    "Open-Meteo": {
        "utc_offset_seconds": 0,
        "hourly_units": {"time": "iso8601", "shortwave_radiation": "W/m²", "wind_speed_10m": "km/h"},
        "hourly": {"time": HOURS, "shortwave_radiation": [1, 400, 500], "wind_speed_10m": [36, 36, 36]},
        "daily": {"time": ["2021-03-01", "2021-03-02"], "shortwave_radiation_sum": [3, 4]},
    },
}


@pytest.mark.parametrize("name", SERVICES)
def test_a_services_json_needs_no_key(tmp_path, name):
    forecast = told(tmp_path, json.dumps(SERVICES[name]))
    if name == "Open-Meteo":
        assert [*forecast.irradiance_w_m2, *forecast.wind_speed_m_s] == pytest.approx([400, 500, 10, 10])
    else:
        assert forecast.renewable_kw == pytest.approx([400, 500])


def test_a_service_that_refuses_is_quoted(tmp_path):
    with pytest.raises(InputError, match=r"no table.*Rate limit"):
        told(tmp_path, json.dumps({"result": None, "message": {"text": "Rate limit reached"}}))


@pytest.fixture
def mount(monkeypatch):
    """While it is cleared, any look at forecast.csv hangs. `waiting` has the threads that have been held."""
    answers, stat = threading.Event(), Path.stat
    answers.set()
    answers.waiting = []

    def hanging(path, **keys):
        if path.name == "forecast.csv" and not answers.is_set():
            answers.waiting.append(threading.current_thread())
            answers.wait()
        return stat(path, **keys)

    monkeypatch.setattr(Path, "stat", hanging)
    with ThreadPoolExecutor(1) as cycle:
        answers.in_cycle = lambda *call: cycle.submit(*call).result(30)
        try:
            yield answers
        finally:
            answers.set()


def test_a_hung_mount_holds_up_no_cycle_is_told_once_and_is_read_when_it_returns(
    tmp_path, mount, monkeypatch
):
    path = write(tmp_path / "forecast.csv", 200)
    forecast = ForecastFile(path, START, live=True)
    monkeypatch.setattr(forecast_file, "_PATIENCE_S", 0)
    mount.clear()
    forecast.drain_troubles()
    assert [mount.in_cycle(load_kw, forecast) for _ in range(20)] == [200] * 20
    assert len(wait_for(lambda: mount.waiting)) == 1
    assert ["does not answer" in text for text in forecast.drain_troubles()] == [True]
    write(path, 3000)
    mount.set()
    wait_for(lambda: load_kw(forecast) == 3000)


def test_a_mount_that_is_hung_at_the_start_leaves_the_forecast_to_persistence(tmp_path, mount, monkeypatch):
    monkeypatch.setattr(forecast_file, "_PATIENCE_S", 0)
    mount.clear()
    forecast = mount.in_cycle(ForecastFile, write(tmp_path / "forecast.csv", 200), START, True)
    assert np.isnan(mount.in_cycle(load_kw, forecast))


def test_a_live_run_refuses_a_file_that_is_not_there(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        ForecastFile(tmp_path / "forecast.csv", START, live=True)
