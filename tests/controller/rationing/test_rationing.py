from datetime import timedelta

import numpy as np
import pytest

import keahole
from keahole.workflows.schedule import schedule_scenario
from scenarios.loading import load_scenario
from tests.closed_loop import play, run_lengths
from tests.small_site import METHODS, SITE, TWO_LOADS, hours_until, ride, said, small_site

LOW_TANK = {"time__hours": 12, "load__pumps": TWO_LOADS, "battery__soc_start": 0.95, "tank__litres": 20}
TRIP = {"kind": "genset_trip", "after_minutes": 30}


def unserved(result):
    return {name: load["unserved_kwh"] for name, load in result.summary["loads"].items()}


class FlatOut:
    def plan(self, problem):
        return keahole.Plan([True] * problem.steps, problem.load_kw - 40)


@pytest.mark.parametrize("method", [*METHODS, "milp", "own"])
def test_a_low_tank_is_kept_for_the_critical_load_and_the_rest_is_used(method):
    result = (
        ride(planner=FlatOut(), **LOW_TANK)
        if method == "own"
        else ride(controller__method=method, **LOW_TANK)
    )
    # The battery's 71 kWh and the tank's 67 or so leave some 78 of its 300 kWh for the cooling.
    assert unserved(result)["ventilator"] == 0
    assert 55 < 300 - unserved(result)["cooling"] < 80
    assert said(result, "load")[0].startswith("cooling off: ")
    assert said(result, "load")[0].endswith("kept for more important loads")


def test_without_rationing_the_critical_load_is_lost():
    result = ride(controller__protect_hours=0, **LOW_TANK)
    assert result.summary["priorities"]["1"]["short_hours"] > 6
    assert hours_until(result, "critical_load_at_risk") < hours_until(result, "critical_load_lost") - 3
    assert "ventilator off: the units left cannot carry it" in said(result, "load")


@pytest.mark.parametrize("method", METHODS)
def test_with_the_genset_lost_the_battery_is_kept_for_the_critical_load(method):
    result = ride(controller__method=method, load__pumps=TWO_LOADS, battery__soc_start=0.9, event=[TRIP])
    assert unserved(result)["ventilator"] == 0
    assert result.summary["soc_end"] < 0.3


@pytest.mark.parametrize("method", ["dp", "milp", "load-following"])
def test_a_schedule_sheds_by_priority(method):
    result = schedule_scenario(small_site(controller__method=method, **LOW_TANK))
    assert unserved(result)["ventilator"] == 0
    assert 45 < 300 - unserved(result)["cooling"] < 80


def test_sun_that_would_be_spilt_goes_to_a_load_that_is_rationed():
    sun = {"pv__kw": [50] * 4 + [0] * 10, "pv__row_minutes": 60, "time__hours": 14}
    result = ride(**LOW_TANK | sun | {"tank__litres": 0})
    assert unserved(result)["ventilator"] == 0
    assert result.timeseries["load.cooling.unserved_kw"].iloc[30:180].max() == 0


def test_relief_that_is_due_sooner_or_later_moves_the_protection():
    def served_kwh(**relief):
        keys = LOW_TANK | {"time__hours": 40, "tank__litres": 60, "controller__method": "load-following"}
        return ride(time__tick_seconds=300, **keys, **relief).summary["priorities"]

    soon, late = (
        served_kwh(controller__relief_at=SITE["time.start"] + timedelta(hours=hours)) for hours in (7, 40)
    )
    rolling = served_kwh()
    assert soon["2"]["first_short_hours"] > rolling["2"]["first_short_hours"] > late["2"]["first_short_hours"]
    assert late["1"]["unserved_kwh"] == 0 < rolling["1"]["unserved_kwh"]


def test_a_delivery_brings_the_loads_back_one_at_a_time_after_their_least_off_time():
    loads = {
        "loads__a": {"kw": 5},
        "loads__b": {"kw": 10, "priority": 2},
        "loads__c": {"kw": [12, 14, 9, 13, 12, 12], "row_minutes": 60, "priority": 2},
        "loads__d": {"kw": 5, "priority": 3, "min_off_minutes": 150},
    }
    refuel = [{"kind": "refuel", "after_minutes": 120, "litres": 500}]
    result = ride(tank__litres=1, tank__capacity_litres=200, battery__soc_start=0.5, event=refuel, **loads)
    back = [hours_until(result, f"{name} on") for name in "bcd"]
    assert 2 <= back[0] < back[1] < 2.2
    assert back[2] == pytest.approx(2.5, abs=0.02)
    assert (unserved(result)["a"], result.timeseries["tank_litres"].max()) == (0, pytest.approx(200, abs=0.3))


def test_a_load_with_no_switch_is_never_shed_and_one_shed_partly_goes_by_degrees():
    loads = {
        "loads__a": {"kw": 3},
        "loads__b": {"kw": 25, "priority": 2, "shed": "partly"},
        "loads__c": {"kw": 2, "priority": 3, "shed": "never"},
    }
    keys = {key: value for key, value in LOW_TANK.items() if key != "load__pumps"}
    result = ride(**keys | {"tank__litres": 23}, **loads)
    assert unserved(result)["a"] == unserved(result)["c"] == 0
    assert result.timeseries["load.b.unserved_kw"].between(1, 24).any()


def test_the_emergency_charge_is_for_the_first_priority_alone():
    keys = {"time__hours": 3, "battery__soc_min": 0.4, "event": [{"kind": "genset_trip", "minutes": 120}]}
    assert ride(**keys).summary["unserved_kwh"] > 15
    result = ride(battery__soc_emergency=0.1, **keys)
    assert result.ok
    assert "as battery.soc_emergency allows" in result.summary["notes"][-1]
    table = ride(
        battery__soc_emergency=0.1, load__pumps=TWO_LOADS, controller__protect_hours=0, **keys
    ).timeseries
    under = table[(table.soc < 0.399) & (table.genset_on == 0)]
    assert len(under) > 30
    assert (under["load.cooling.unserved_kw"].min(), table["load.ventilator.unserved_kw"].max()) == (25, 0)


@pytest.mark.parametrize("gauge", [{}, {"tank__gauge_steps": 4}, {"tank__gauge_steps": 0}])
@pytest.mark.parametrize("method", METHODS)
def test_the_reserve_is_never_burnt_and_the_warning_comes_early(method, gauge):
    tank = {"tank__litres": 15, "tank__capacity_litres": 20, "tank__reserve_litres": 3, **gauge}
    result = ride(controller__method=method, time__hours=4, battery__soc_start=0.4, **tank)
    assert 3 <= result.timeseries["tank_litres"].min() < 3.6
    assert hours_until(result, "fuel_low") < hours_until(result, "tank_empty") - 0.9
    assert result.summary["limits_broken"] == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("keys", [{}, {"battery__standby_kw": 3}, {"load__pumps": TWO_LOADS}])
def test_the_endurance_foreseen_is_what_happens(method, keys):
    span = {"time__hours": 30, "time__tick_seconds": 300, "controller__protect_hours": 6}
    for priority in (
        ride(controller__method=method, tank__litres=100, **span, **keys).summary["priorities"].values()
    ):
        assert priority["endurance_start_hours"] == pytest.approx(priority["first_short_hours"], rel=0.08)


@pytest.fixture(scope="module")
def hospital(shared_data):
    def run(**controller):
        sun = {"file": shared_data / "profiles" / "nelha_ghi_2018-2021_hourly.csv", "column": "ghi_w_m2"}
        loads = [("intensive care", 30), ("wards", 40), ("cooling", 80)]
        tables = {
            "time": {"start": "2020-06-10T18:00:00-10:00", "hours": 72, "tick_seconds": 180},
            "load": {
                "pumps": [{"name": name, "kw": kw, "priority": n} for n, (name, kw) in enumerate(loads, 1)]
            },
            "pv": {**sun, "rated_kw": 150},
            "battery": {
                "capacity_kwh": 300,
                "rated_kw": 160,
                "soc_max": 0.95,
                "soc_start": 0.95,
                "efficiency": 0.95,
            },
            "genset": {"rated_kw": 200, "min_kw": 60, "tank_litres": 600, "fuel_price": 1.5, "start_cost": 5},
            "controller": {"reserve_minutes": 30, **controller},
        }
        tables["genset"] |= {"cost_curve": [[0.25, 18], [0.75, 42], [1, 56]], "min_up_minutes": 30}
        changes = {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
        return play(load_scenario("nelha", changes | {"network.model": "none"}))[0]

    return run


@pytest.mark.parametrize("method", ["dp", "load-following"])
def test_a_hospital_keeps_its_intensive_care_and_then_its_wards(hospital, method):
    short = unserved(hospital(method=method))
    assert short["intensive care"] == 0
    assert short["wards"] / 40 < short["cooling"] / 80

    result = hospital(method=method, protect_hours=72)
    assert unserved(result)["intensive care"] == 0
    assert 72 * 40 - unserved(result)["wards"] > 0.85 * 2470
    for name in ("wards", "cooling"):
        assert len(run_lengths(np.sign(result.timeseries[f"load.{name}.unserved_kw"]))) - 1 <= 3 * 4
