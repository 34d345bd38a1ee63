"""A forecast file however it is saved, and a live run's on a mount that hangs."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from controller.settings import ForecastColumns
from microgrid.errors import InputError
from scenarios import forecast_file
from scenarios.forecast_file import ForecastFile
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
        (PLAIN.replace("2021-03-01T", "01/03/2021 "), "day or the month first.*2021-03-01T06:00:00Z"),
        (
            ISSUED.replace("2021-03-01T01", "01/03/2021 01"),
            "line 3: time '01/03/2021 01:00Z' is not one moment",
        ),
    ],
)
def test_a_refusal_names_no_key_that_a_forecast_lacks(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as raised:
        told(tmp_path, text)
    assert " forecast." not in str(raised.value)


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
