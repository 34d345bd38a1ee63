"""The rules charge the battery before the quiet hours, if it would not last them."""

from datetime import UTC, datetime

import pytest

from keahole.workflows.schedule import schedule_scenario
from scenarios.schema import Scenario
from tests.closed_loop import play
from tests.small_site import small_site

RULES = ("load-following", "cycle-charging")
QUIET = slice("2021-06-01 23:00Z", "2021-06-02 03:59Z")


def evening(method="load-following", kw=12, **keys):
    """At 12 kW the five quiet hours take 63 of the battery's 75 kWh, and it would begin them with 17."""
    evening = {
        "time__start": datetime(2021, 6, 1, 20, tzinfo=UTC),
        "time__hours": 8,
        "battery__soc_start": 0.75,
        "controller__method": method,
        "controller__quiet_hours": ["23:00", "04:00"],
    }
    return small_site(**evening | ({"load__kw": kw} if kw else {}) | keys)


def as_fleet(opened):
    tables = opened.model_dump(exclude_unset=True)
    half = {"rated_kw": 20, "min_kw": 6, "cost_curve": [[0.25, 2], [1.0, 5.9]]}
    one = tables.pop("genset") | half
    return Scenario.model_validate(tables | {"gensets": {"a": one, "b": one | {"min_up_minutes": 45}}})


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("shaped", [lambda opened: opened, as_fleet])
@pytest.mark.parametrize("job", [lambda opened: play(opened)[0], schedule_scenario])
def test_the_quiet_is_kept_by_one_run_before_it(method, shaped, job):
    result = job(shaped(evening(method)))
    assert result.ok
    assert not result.timeseries.genset_on[QUIET].any()
    assert result.summary["genset_starts"] <= len(result.site.gensets)


@pytest.mark.parametrize(
    "keys",
    [
        {"kw": 6, "battery__soc_start": 0.66},  # short by 2 kWh, which takes far less than the up time
        {"kw": 13.5},  # only a full battery lasts
        {"battery__taper_soc": 0.8},
        {"battery__takes_setpoint": False, "battery__charge_kw": 22},
        {"battery__soc_start": 0.3},
        {"time__tick_seconds": 10},
        {"time__tick_seconds": 900},
        {"time__timezone": "UTC", "controller__start_soc": 0.4, "controller__stop_soc": 0.6},
    ],
)
def test_it_is_kept_on_other_sites(keys):
    result = play(evening(**keys))[0]
    assert result.ok
    assert not result.timeseries.genset_on[QUIET].any()


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("keys", [{"kw": 6}, {"pv__kw": [30, 30, 30, 0, 0, 0, 0, 0], "pv__row_minutes": 60}])
def test_a_battery_that_would_last_is_left_alone(method, keys):
    assert play(evening(method, **keys))[0].summary["genset_starts"] == 0


def test_it_stores_little_more_than_the_quiet_takes():
    assert play(evening(kw=8))[0].timeseries.soc.iloc[-1] < 0.2 + 0.07


def test_rationed_fuel_is_not_spent_on_it():
    keys = {"loads__ward": {"kw": 8}, "loads__cooling": {"kw": 4, "priority": 2}, "genset__tank_litres": 8}
    before = slice(None, "2021-06-01 22:59Z")
    assert not play(evening(kw=0, **keys))[0].timeseries.genset_on[before].any()
    assert play(evening(kw=0, **keys | {"genset__tank_litres": 800}))[0].timeseries.genset_on[before].any()
