import os
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from controller.estimation.estimator import Estimator
from controller.forecast.forecaster import Forecaster
from controller.forecast.perfect import TrueFuture
from controller.planning.dp.planner import DpPlanner
from microgrid.signals import Command
from scenarios.forecast_file import ForecastFile
from tests.closed_loop import play, scenario
from tests.one_of_each import reading

START = datetime.fromisoformat("2021-03-01T06:00:00-10:00")
NOON_KW = 500 * np.maximum(np.sin((np.arange(96) + 0.5) / 96 * 2 * np.pi), 0)  # a day from 06:00


def estimate(load_kw, pv_kw, after_hours=0):
    site = scenario(load__kw=300).site
    measurement = reading(
        site, START.timestamp() + 3600 * after_hours, load_kw=load_kw, pv_kw=pv_kw, battery_kw=None
    )
    return Estimator(site, 10).update(measurement, Command.idle(site))


def forecaster_of(outside=None):
    return Forecaster(scenario(load__kw=300, pv__kw=0).site, 900, outside)


def predict(forecaster, now, steps):
    forecast = forecaster.predict(now, steps)
    return forecast.load_kw, forecast.renewable_kw


def write(path, load_kw, pv_kw, start=START):
    times = [(start + timedelta(minutes=15 * row)).isoformat() for row in range(len(load_kw))]
    pd.DataFrame({"time": times, "load_kw": load_kw, "pv_kw": pv_kw}).to_csv(path, index=False)


def test_with_no_history_the_load_holds_and_the_sun_fades():
    load_kw, pv_kw = predict(forecaster_of(), estimate(300, 400), 96)
    assert load_kw == pytest.approx(300)
    assert pv_kw[0] == 400
    assert (np.diff(pv_kw) < 0).all()
    assert pv_kw[48] < 5


def test_the_days_before_are_corrected_by_the_latest_reading():
    forecaster = forecaster_of()
    forecaster.history.remember(
        START.timestamp() - 3 * 86400, 900, np.full((1, 3 * 96 + 16), 300.0), np.resize(NOON_KW, 3 * 96 + 16)
    )
    usual = np.roll(NOON_KW, -16)
    assert predict(forecaster, estimate(300, usual[0], 4), 96)[1] == pytest.approx(usual)
    load_kw, pv_kw = predict(forecaster, estimate(400, usual[0] / 2, 4), 96)
    assert (load_kw[0], pv_kw[0]) == pytest.approx((400, usual[0] / 2))
    assert pv_kw[4] < 0.8 * usual[4]
    assert (load_kw[95], pv_kw[95]) == pytest.approx((300, usual[95]), abs=1)
    assert pv_kw[40:70].max() == 0


@pytest.mark.parametrize("method", ["dp", "milp-pso", "cycle-charging"])
def test_changing_the_future_changes_no_earlier_command(tmp_path, method):
    rng = np.random.default_rng(0)
    load_kw, pv_kw = rng.uniform(250, 400, 3 * 96), np.tile(NOON_KW, 3) * rng.uniform(0.3, 1, 3 * 96)
    runs = []
    for name in ("a.csv", "b.csv"):
        write(tmp_path / name, load_kw, pv_kw, START - timedelta(days=2))
        sources = {
            "load__file": tmp_path / name,
            "load__column": "load_kw",
            "pv__file": tmp_path / name,
            "pv__column": "pv_kw",
        }
        opened = scenario(
            time__start=START,
            time__hours=4,
            controller__method=method,
            controller__swarm__iterations=50,
            **sources,
        )
        runs.append(play(opened)[1])
        load_kw[2 * 96 + 8 :] += 150
        pv_kw[2 * 96 + 8 :] = 0
    assert runs[0][:120] == runs[1][:120]
    assert runs[0][120:] != runs[1][120:]


def test_the_perfect_forecasts_error_is_seeded():
    def forecast(error, seed):
        return TrueFuture(0, 900, np.full((1, 96), 300.0), NOON_KW, error, seed)(0, 900, 96)[0][0]

    assert forecast(0, 0) == pytest.approx(300)
    assert forecast(0.1, 1).tolist() == forecast(0.1, 1).tolist() != forecast(0.1, 2).tolist()
    assert 5 < forecast(0.1, 1).std() < 60


def test_a_forecast_file_is_read_again_when_it_changes(tmp_path):
    path = tmp_path / "forecast.csv"
    write(path, [100] * 8, [50] * 8)
    forecaster = forecaster_of(ForecastFile(path, START))
    assert predict(forecaster, estimate(300, 0), 10)[0] == pytest.approx([100] * 8 + [300] * 2)
    write(path, [200] * 8, [50] * 8)
    os.utime(path, ns=(0, 1))
    assert predict(forecaster, estimate(300, 0), 2)[0] == pytest.approx(200)
    assert forecaster.drain_troubles() == []
    path.write_text("half a li")
    assert predict(forecaster, estimate(300, 0), 2)[0] == pytest.approx(200)
    assert "keeping the last forecast" in forecaster.drain_troubles()[0]


def test_a_wrong_forecast_file_reaches_the_planner_and_the_pumps_still_run(tmp_path):
    write(tmp_path / "sunny.csv", [297] * 16, [0] * 4 + [600] * 12)
    seen = []

    class Spy(DpPlanner):
        def plan(self, problem):
            seen.append(problem.pv_kw.max())
            return super().plan(problem)

    forecast = {"controller__forecast": "file", "controller__forecast_file": tmp_path / "sunny.csv"}
    result, _ = play(scenario(time__start=START, time__hours=4, **forecast), planner=Spy())
    assert seen[0] == 600
    assert result.ok
