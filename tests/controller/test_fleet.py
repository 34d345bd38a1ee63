"""Several gensets in closed loop, on the built-in village unless a test changes it."""

import numpy as np
import pytest

import keahole
from keahole.workflows.run import run_scenario
from keahole.workflows.schedule import schedule_scenario
from microgrid.errors import InputError
from scenarios.loading import load_scenario
from tests.closed_loop import imbalance_kw, play, run_lengths, told

NAMES = "small", "east", "west"
RATINGS_KW = np.array([200, 400, 400])
METHODS = "dp", "load-following"
NO_BATTERY = {"battery__rated_kw": 0}
DARK = {"pv__kw": 0, "controller__spinning_reserve__load": 0, "time__hours": 4, **NO_BATTERY}


def village(**keys):
    return load_scenario("village", {key.replace("__", "."): value for key, value in keys.items()})


def ride(**keys):
    result, _ = play(village(**keys), watched=False)
    assert imbalance_kw(result.timeseries) < 1e-5
    return result


def each(result, column):
    return result.timeseries[[f"genset.{name}.{column}" for name in NAMES]].to_numpy()


@pytest.mark.parametrize("battery", [{}, NO_BATTERY])
def test_a_day_in_the_village(battery):
    keys = {"controller__forecast": "perfect", "controller__replan_minutes": 120, **battery}
    best = schedule_scenario(village(**keys))
    runs = {method: ride(controller__method=method, **keys) for method in (*METHODS, "cycle-charging")}
    assert [name for name, result in (runs | {"hindsight": best}).items() if not result.ok] == []
    costs = {method: result.summary["adjusted_cost"] for method, result in runs.items()}
    assert costs["dp"] == pytest.approx(best.summary["adjusted_cost"], rel=0.015)
    assert costs["dp"] < costs["load-following"] < 1.1 * costs["dp"]
    shares = np.where(each(runs["dp"], "on"), each(runs["dp"], "kw") / RATINGS_KW, np.nan)
    steady = (np.diff(each(runs["dp"], "on"), axis=0, prepend=0) <= 0).all(axis=1) & np.isfinite(shares).any(
        axis=1
    )
    assert np.nanmax(shares[steady], axis=1) == pytest.approx(np.nanmin(shares[steady], axis=1))


def test_a_rule_takes_more_over_90_percent_at_once_and_less_under_70_after_a_while():
    load_kw = [170, 185, 150, 135, 135, 365, 170, 170]
    result = ride(
        controller__method="load-following",
        **DARK | {"time__hours": 8},
        load__kw=load_kw,
        load__row_minutes=60,
    )
    capacity_kw = each(result, "on") @ RATINGS_KW
    assert capacity_kw[30::60].tolist() == [200, 400, 400, 200, 200, 600, 400, 400]
    assert capacity_kw[[62, 188, 192]].tolist() == [400, 400, 200]


def test_alike_sets_share_the_hours():
    keys = DARK | {"time__hours": 240, "time__tick_seconds": 900, "load__kw": 300}
    gensets = ride(controller__method="load-following", **keys).summary["gensets"]
    assert gensets["east"]["hours"] == pytest.approx(gensets["west"]["hours"], abs=49)
    assert gensets["east"]["starts"] + gensets["west"]["starts"] <= 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("delay_s", [0, 20, 180])
def test_the_next_set_is_on_before_the_last_goes_off(method, delay_s):
    delays = {f"gensets__{name}__start_delay_seconds": delay_s for name in NAMES}
    keys = DARK | delays | {"controller__spinning_reserve__load": 0.05}
    result = ride(controller__method=method, **keys, load__kw=[130, 195, 130, 130], load__row_minutes=60)
    assert result.ok
    assert each(result, "on")[[30, 90, 230], 0].tolist() == [1, 0, 1]


@pytest.mark.parametrize("method", METHODS)
def test_a_set_that_trips_or_will_not_start_is_replaced(method):
    events = [
        {"kind": "genset_trip", "unit": "small", "after_minutes": 60},
        {"kind": "genset_start_failure", "unit": "east"},
    ]
    result = ride(controller__method=method, **DARK, load__kw=150, event=events)
    assert each(result, "on")[[59, 64, -1]].tolist() == [[1, 0, 0], [0, 0, 1], [0, 0, 1]]
    assert 0 < result.summary["unserved_kwh"] <= 150 * 2 / 60 + 1e-6  # two start delays, with no battery
    assert "genset small unavailable" in told(result)


@pytest.mark.parametrize("method", METHODS)
def test_a_fleet_that_is_to_survive_a_trip_does(method):
    keys = {
        "load__kw": 190,
        "gensets__east__running": True,
        "controller__spinning_reserve__survive_trip": True,
    }
    trip = [{"kind": "genset_trip", "unit": "east", "after_minutes": 60}]
    result = ride(controller__method=method, **DARK, **keys, event=trip)
    assert result.ok
    assert each(result, "on")[[59, 70]].tolist() == [[1, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize("method", METHODS)
def test_the_spinning_reserve_is_held_against_load_and_wind(method):
    wind = {"renewables__wind": {"kind": "wind", "kw": 200, "rated_kw": 300}, "gensets__east__running": True}
    keys = {key: value for key, value in DARK.items() if key != "pv__kw"} | wind | {"load__kw": 300}
    keys |= {"controller__method": method, "controller__forecast": "perfect"}
    for spinning, capacity_kw in (({}, 200), ({"load": 0.1, "wind": 0.5}, 400)):
        result = ride(
            **keys | {f"controller__spinning_reserve__{key}": share for key, share in spinning.items()}
        )
        assert (each(result, "on") @ RATINGS_KW)[-1] == capacity_kw
        assert "gensets changed" not in told(result)  # the plan or the rule foresaw it


@pytest.mark.parametrize("method", METHODS)
def test_a_set_that_must_run_does(method):
    result = ride(
        controller__method=method,
        gensets__small__must_run=True,
        time__hours=14,
        controller__replan_minutes=120,
    )
    assert result.ok
    assert run_lengths(each(result, "on")[:, 0]) == [(1, 840)]


def test_wear_is_a_cost_and_a_planner_heeds_it():
    free, dear = (schedule_scenario(village(battery__wear_cost=cost)) for cost in (0, 0.2))
    given_kwh = [result.timeseries.battery_kw.clip(lower=0).sum() / 4 for result in (free, dear)]
    assert given_kwh[1] < 0.5 * given_kwh[0]
    gensets = dear.summary["gensets"].values()
    assert dear.summary["cost"] == pytest.approx(sum(one["cost"] for one in gensets) + 0.2 * given_kwh[1])


def test_a_short_tank_is_rationed_on_a_fleet():
    """Were the homes switched as a whole, up to two hours of their fuel might be left over."""
    loads = {"loads__clinic": {"kw": 70}, "loads__homes": {"kw": 250, "priority": 2, "shed": "partly"}}
    result = ride(controller__method="load-following", tank__litres=600, time__tick_seconds=300, **loads)
    assert result.summary["priorities"]["1"]["unserved_kwh"] == 0
    assert result.summary["fuel_litres"] > 540


@pytest.mark.parametrize("battery", [{}, NO_BATTERY])
def test_a_trip_goes_the_same_way_over_modbus(battery):
    trip = [{"kind": "genset_trip", "unit": "east", "after_minutes": 90, "minutes": 45}]
    opened = village(
        time__start="2021-06-01T16:00:00+12:00",
        time__hours=3,
        gensets__east__running=True,
        event=trip,
        **battery,
    )
    direct, wired = (run_scenario(opened, via=via) for via in ("direct", "modbus"))
    assert each(direct, "on")[[89, 95], 1:].tolist() == [[1, 0], [0, 1]]
    assert each(wired, "on").tolist() == each(direct, "on").tolist()
    assert wired.summary["cost"] == pytest.approx(direct.summary["cost"], rel=0.002)


def test_a_planner_for_one_genset_is_refused_on_a_fleet():
    class Released:
        def plan(self, problem):
            return keahole.Plan([True] * problem.steps, [0.0] * problem.steps)

    for job in (keahole.run, keahole.schedule):
        with pytest.raises(InputError, match="gensets_on"):
            job("village", method=Released())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gensets__west__fuel_price": 2}, "gensets.west.fuel_price: the gensets share one tank"),
        ({"controller__method": "pso"}, "pso plans one genset"),
        (
            {f"gensets__g{n}": {"rated_kw": 1, "cost_curve": [1, 1, 0], "fuel_price": 1.4} for n in range(6)},
            "8",
        ),
    ],
)
def test_what_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        village(**keys)
