"""Parquet files, and pandas objects in the Python API."""

import pandas as pd
import pytest

import keahole
from scenarios.profiles.formats import frames
from tests.scenarios.profiles.files import means

# The clocks go back in the second hour.
TIMES = pd.date_range("2021-10-31T01:00", periods=4, freq="h", tz="Europe/Zurich")
KW = [100.125, 200.0, 300.0, 400.5]
SHORT = {"time.start": "2021-10-31T01:00+02:00", "time.hours": 4, "time.step_minutes": 60}


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"load_kw": KW}, TIMES),
        pd.DataFrame({"load_kw": KW, "when": TIMES.as_unit("ms")}, index=[7, 8, 9, 11]),
        pd.DataFrame({"time": TIMES.astype(str), "load_kw": KW, "meter": pd.Categorical(["A"] * 4)}),
        pd.DataFrame({"load_kw": pd.array(KW, "Float32")}, TIMES.tz_convert(None)),
    ],
    ids=["index", "column", "text", "no zone"],
)
def test_parquet(read, frame):
    assert means(read(frame.to_parquet()), 4, start=TIMES[0].isoformat()) == KW


def test_a_null_in_parquet_is_missing(read):
    reading = read(pd.DataFrame({"load_kw": [1, None, 3, 4]}, TIMES).to_parquet())
    assert (means(reading, 4), reading.missing) == ([1, 2, 3, 4], 1)


def test_parquet_that_is_cut_short_or_too_long(read, monkeypatch):
    content = pd.DataFrame({"load_kw": KW}, TIMES).to_parquet()
    with pytest.raises(keahole.InputError, match="damaged"):
        read(content[:-9])
    monkeypatch.setattr(frames, "MAX_ROWS", 3)
    with pytest.raises(keahole.InputError, match="limit of 3 rows"):
        read(content)


def planned(overrides):
    return keahole.schedule("paper-1", method="load-following", overrides=SHORT | {"pv.kw": 0} | overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"load.kw": pd.Series(KW, TIMES)},
        {"load": {"kw": pd.Series(KW, TIMES)[::-1]}},
        {"load.file": pd.Series(KW, TIMES, name="Load (W)") * 1000},
        {"load.file": pd.DataFrame({"a": 0, "b_kw": KW}, TIMES), "load.column": "b_kw"},
        {"load.kw": pd.Series(KW), "load.row_minutes": 60},
    ],
)
def test_pandas_objects_as_sources(overrides):
    assert planned(overrides).timeseries["load_kw"].tolist() == pytest.approx(KW)


def test_a_result_from_a_series_is_saved_and_opened(tmp_path):
    result = planned({"load.kw": pd.Series(KW, TIMES)})
    result.save(tmp_path / "out")
    assert keahole.read_result(tmp_path / "out").summary["scenario"]["load"]["file"].startswith("<Series")


def test_a_gap_in_a_series_is_refused_as_in_a_file():
    with pytest.raises(keahole.InputError, match=r"<Series.*a gap of 2 h.*load\.fill"):
        planned({"load.kw": pd.Series([1, None, None, 4], TIMES)})


def test_a_study_of_a_series():
    load = pd.Series(50.0, pd.date_range("2021-03-01", periods=48, freq="h", tz="UTC"))
    keys = {"outages": 2, "outage_hours": 2, "method": "load-following", "workers": 1}
    starts = keahole.study("nelha", overrides={"load.kw": load}, **keys).outages["start"]
    assert pd.to_datetime(starts, utc=True).between(load.index[0], load.index[-1]).tolist() == [True, True]
