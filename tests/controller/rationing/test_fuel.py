"""The critical load lasts on the fuel that is really there, and on the gensets that really run."""

from functools import cache

import pytest

from scenarios.schema import Scenario
from tests.closed_loop import play
from tests.small_site import METHODS, SITE, hours_until, said, small_site

LOADS = {"loads__theatre": {"kw": 10}, "loads__cooling": {"kw": 18, "priority": 2}}
DAY = {"time__hours": 24, "time__tick_seconds": 900, "controller__method": "load-following", **LOADS}


def ride(**keys):
    return play(small_site(**keys), watched=False)[0]


def short_hours(result):
    return [one["short_hours"] for one in result.summary["priorities"].values()]


def test_a_gauge_in_quarters_that_reads_nothing_stops_no_genset():
    tank = {"tank__litres": 260, "tank__capacity_litres": 2000, "tank__reserve_litres": 20}
    result = ride(**DAY, **tank, tank__gauge_steps=4)
    assert short_hours(result) == [0, 0]


@pytest.mark.parametrize("steps", [None, 8])
@pytest.mark.parametrize("method", METHODS)
def test_a_thirsty_genset_is_budgeted_for(method, steps):
    keys = DAY | {
        "controller__method": method,
        "controller__replan_minutes": 120,
        "plant__genset__cost_curve": [[0.25, 4.8], [1.0, 14.2]],
    }
    result = ride(**keys, tank__litres=150, **({"tank__gauge_steps": steps} if steps else {}))
    assert short_hours(result)[0] == 0
    assert result.timeseries["tank_litres"].iloc[-1] < 12


@cache
def short_tank(*fault):
    event = [{"kind": "signal_fault", "signal": "fuel_litres", "after_minutes": 90} | dict(fault)]
    tank = {"tank__litres": 140, "tank__capacity_litres": 400, "tank__reserve_litres": 30}
    return ride(**DAY, **tank, **({"event": event} if fault else {"tank__gauge_steps": 0}))


@pytest.mark.parametrize(
    ("how", "factor"),
    [
        *((how, None) for how in ("silent", "frozen", "zero", "inverted", "flickering")),
        ("scaled", 0.75),
        ("scaled", 1.25),
    ],
)
def test_a_wrong_gauge_is_no_worse_than_none(how, factor):
    wrong, twin = short_tank(("how", how), *([("factor", factor)] if factor else [])), short_tank()
    assert short_hours(wrong)[0] == short_hours(twin)[0] == 0
    assert wrong.summary["fuel_litres"] == pytest.approx(twin.summary["fuel_litres"], rel=0.15)
    assert wrong.timeseries["tank_litres"].min() >= 30


def fleet(*ratings_kw, litres, theatre_kw=10, watched=True, **controller):
    """A day at a site with no battery. All its gensets but the first are running."""
    gensets = {
        f"g{index}": {
            "rated_kw": kw,
            "cost_curve": [0.03 * kw, 0.23, 0],
            "fuel_price": 1,
            "running": index > 0,
        }
        for index, kw in enumerate(ratings_kw)
    }
    tables = {
        "name": "fleet",
        "time": {"start": SITE["time.start"], "hours": 24, "tick_seconds": 900},
        "loads": {"theatre": {"kw": theatre_kw}, "cooling": {"kw": 18, "priority": 2}},
        "pv": {"kw": 0, "rated_kw": 0},
        "gensets": gensets,
        "tank": {"litres": litres},
        "controller": {"method": "load-following", "replan_minutes": 120} | controller,
    }
    return play(Scenario.model_validate(tables), watched=watched)[0]


@pytest.mark.parametrize("method", ["dp", "load-following"])
@pytest.mark.parametrize("theatre_kw", [32, 35.5, 38])
def test_the_ration_counts_on_the_genset_that_will_run(method, theatre_kw):
    """The smaller one can carry the theatre, but is not always given it."""
    result = fleet(40, 100, method=method, theatre_kw=theatre_kw, litres=320, watched=False)
    assert short_hours(result)[0] == 0
    assert result.timeseries["tank_litres"].iloc[-1] < 20


@pytest.mark.parametrize("method", ["dp", "load-following"])
def test_the_spare_genset_is_given_up_while_fuel_is_short(method):
    spare = {"spinning_reserve": {"survive_trip": True}, "method": method}
    result = fleet(20, 50, 50, litres=100, **spare)
    assert short_hours(result)[0] == 0
    assert hours_until(result, "reserve_given_up") == 0
    ample = fleet(20, 50, 50, litres=400, **spare)
    assert not any(text.startswith("reserve_given_up") for text in said(ample, "alarm"))
    assert sum(one["hours"] for one in ample.summary["gensets"].values()) >= 48


def test_the_time_left_counts_the_spare_gensets_fuel():
    keys = {"spinning_reserve": {"survive_trip": True}, "protect_hours": 0}
    first = fleet(20, 50, 50, litres=150, **keys).summary["priorities"]["1"]
    assert first["endurance_start_hours"] == pytest.approx(first["first_short_hours"], rel=0.03)
