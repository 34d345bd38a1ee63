"""A renewable that has tripped is not expected back, and the weather is not taken for a trip."""

import numpy as np
import pytest

from tests import sweeps
from tests.closed_loop import play
from tests.random_sites import random_site, with_wind
from tests.small_site import hours_until, ride, said

SUN = [0] * 12 + [5, 20, 40, 50, 60, 60, 60, 60, 50, 40, 20, 5]  # from 18:00, and its day begins at 06:00
SITE = {
    "time__hours": 20,
    "time__tick_seconds": 300,
    "controller__method": "load-following",
    "battery__capacity_kwh": 600,
    "battery__soc_start": 0.9,
    "tank__litres": 0,
    "load__kw": 15,
}


def trip(hours, **keys):
    return [{"kind": "pv_trip", "after_minutes": 60 * hours, **keys}]


def losses(result):
    return [text for text in said(result, "alarm") if text.startswith("renewable_lost")]


def hours_left(result, hours):
    return result.timeseries["priority.1.endurance_hours"].iloc[round(12 * hours)]


def stored_hours(result, hours):
    return (result.timeseries["soc"].iloc[round(12 * hours)] - 0.2) * 600 * 0.95 / 15


@pytest.fixture
def sun(tmp_path):
    """Two weeks of the same day, and the days of the run."""
    times = np.datetime64("2021-05-17T18:00") + np.arange(24 * 18) * np.timedelta64(1, "h")
    rows = (f"{time}:00Z,{SUN[hour % 24]}" for hour, time in enumerate(times))
    (tmp_path / "sun.csv").write_text("\n".join(["time,kw", *rows]))
    return {"file": tmp_path / "sun.csv", "column": "kw", "unit": "kW", "rated_kw": 60}


@pytest.mark.parametrize("forecast", ["persistence", "perfect"])
def test_an_array_that_trips_by_day_is_lost_at_once_and_back_at_once(sun, forecast):
    result = ride(**SITE, renewables__roof=sun, controller__forecast=forecast, event=trip(15, minutes=120))
    assert hours_left(result, 15) == pytest.approx(stored_hours(result, 15), rel=0.05)
    assert min(hours_left(result, 14.9), hours_left(result, 17.1)) > 300
    assert len(losses(result)) == 2


def test_an_array_that_trips_by_night_is_lost_once_the_sun_is_well_up(sun):
    result = ride(**SITE, renewables__roof=sun, event=trip(3))
    assert hours_until(result, "renewable_lost") == pytest.approx(13.5, abs=0.1)
    assert hours_left(result, 14) == pytest.approx(stored_hours(result, 14), rel=0.05)


@pytest.mark.parametrize(("unit", "lasts"), [("turbine", True), ("roof", False)])
def test_what_is_left_is_still_counted_on(sun, unit, lasts):
    """The sun alone carries the load. The wind alone carries two thirds of it."""
    units = {"renewables__roof": sun, "renewables__turbine": {"kind": "wind", "kw": 10, "rated_kw": 30}}
    result = ride(**SITE, **units, event=trip(15, unit=unit))
    assert losses(result) == [f"renewable_lost: nothing comes from {unit}, and none is counted on"]
    assert hours_left(result, 15) == pytest.approx(336 if lasts else 3 * stored_hours(result, 15), rel=0.1)


def test_a_calm_is_taken_for_a_loss_only_after_half_a_day():
    wind = {"kind": "wind", "kw": [20, 10, 3] + [0] * 17, "row_minutes": 60, "rated_kw": 30}
    assert hours_until(ride(**SITE, renewables__turbine=wind), "renewable_lost") == pytest.approx(15, abs=0.1)


def test_the_lesser_loads_are_shed_for_a_turbine_that_has_tripped():
    keys = {key: value for key, value in SITE.items() if key != "load__kw"} | {"battery__soc_start": 0.7}
    keys |= {
        "loads__a": {"kw": 12},
        "loads__b": {"kw": 20, "priority": 2},
        "controller__forecast": "perfect",
        "time__tick_seconds": 900,
    }
    result = ride(
        **keys, renewables__turbine={"kind": "wind", "kw": 32, "rated_kw": 50}, event=trip(1, unit="turbine")
    )
    assert [one["unserved_kwh"] > 0 for one in result.summary["priorities"].values()] == [False, True]


@pytest.mark.parametrize("seed", range(2))
def test_with_an_exact_forecast_no_night_or_calm_is_a_loss(shared_data, tmp_path, seed):
    tables = with_wind(random_site(seed, shared_data, tmp_path), seed, shared_data, tmp_path)
    tables["time"]["tick_seconds"] = 900
    assert losses(play(sweeps.opened(tables, method="load-following", forecast="perfect"))[0]) == []
