import math

import numpy as np
import pandas as pd
import pytest

import keahole
from microgrid import columns
from scenarios.loading import load_scenario
from tests.closed_loop import play

NIGHT = {"time.hours": 1, "pv.kw": 0, "network.model": "none", "controller.method": "load-following"}
TRIPS = [
    {"kind": "genset_trip", "after_minutes": 20, "minutes": 60},
    {"kind": "battery_trip", "after_minutes": 99},
]
# What only our controller knows, and what says who ran the plant.
OF_THE_CONTROLLER = {"method", "alarms", "notes", "plans", "solve_seconds"}


def same_plant(mine, ours):
    pd.testing.assert_frame_equal(mine.timeseries, ours.timeseries[mine.timeseries.columns], check_exact=True)
    assert all("planned" in name or "endurance" in name for name in {*ours.timeseries} - {*mine.timeseries})

    def figures(summary):
        for one in summary["priorities"].values():
            one.update(endurance_start_hours=None, endurance_end_hours=None)
        return {key: value for key, value in summary.items() if key not in OF_THE_CONTROLLER}

    assert figures(mine.summary) == figures(ours.summary)


def finish(plant, setpoints=None):
    while not plant.done:
        readings = plant.step(setpoints or {})
    return readings


@pytest.mark.parametrize(
    ("base", "keys"),
    [
        ("nelha", {"battery.soc_start": 0.2, "event": TRIPS, "pv.kw": [0, 600], "pv.row_minutes": 60}),
        ("nelha", {"battery.soc_start": 0.15, "event": TRIPS, "load.kw": 297.3, "pv.kw": 111.1}),
        ("village", {"time.start": "2021-06-01T17:00:00+12:00", "controller.method": "dp", "pv.kw": 30}),
        ("village", {"battery.forms_grid": "always", "pv.kw": 300, "battery.soc_start": 0.94}),
    ],
)
def test_our_controllers_commands_give_the_result_of_a_run_exactly(base, keys):
    keys = NIGHT | {"time.hours": 2} | keys
    scenario = load_scenario(base, keys)
    named = [
        *columns.totals(scenario.site, columns.SETPOINTS),
        *columns.by_unit(scenario.site, columns.SETPOINTS),
    ]
    plant = keahole.Plant(base, overrides=keys)
    plant.reset()
    for command in play(scenario)[1]:
        plant.step(columns.values(named, command._asdict()))
    assert plant.done
    mine, ours = plant.result(), keahole.run(base, overrides=keys)
    same_plant(mine, ours)
    told = [
        one.events[one.events["kind"].isin(["event", "plant"])].to_numpy().tolist() for one in (mine, ours)
    ]
    assert told[0] == told[1]


def test_the_readings_have_the_names_of_the_mosaik_controller():
    for base in ("nelha", "village"):
        meta = keahole.Simulator().init("ours", scenario=base, overrides=NIGHT)
        takes = {name for name in meta["models"]["Controller"]["attrs"] if "set_" not in name}
        assert takes | {"time_s"} <= set(keahole.Plant(base, overrides=NIGHT).reset())


def test_a_setpoint_holds_and_a_total_is_shared_among_the_gensets_that_run():
    plant = keahole.Plant("village", overrides=NIGHT | {"battery.forms_grid": "always", "load.kw": 300})
    plant.reset()
    assert plant.step({"set_genset_kw": 180})["genset.small.kw"] == 180
    for setpoints in ({"genset.east.set_run": np.True_}, {}):
        readings = plant.step(setpoints)
    assert (readings["genset.small.kw"], readings["genset.east.kw"], readings["battery_kw"]) == (60, 120, 120)
    assert plant.step({"genset.small.set_kw": 90})["genset_kw"] == 210
    assert plant.step({"genset.small.set_run": 0, "set_genset_kw": 250})["genset.east.kw"] == 250
    assert plant.step({"set_genset_run": False})["genset_running"] is False


@pytest.mark.parametrize(
    ("setpoints", "words"),
    [
        ({"set_batery_kw": 1}, "no setpoint 'set_batery_kw'. Did you mean 'set_battery_kw'"),
        ({"set_battery_kw": math.nan}, "set_battery_kw is nan"),
        ({"set_battery_kw": None}, "set_battery_kw is None"),
        ({"set_battery_kw": "5"}, "set_battery_kw is '5'"),
        ({"set_pv_limit_kw": math.inf}, "None for no limit"),
        ({"set_genset_kw": -1}, "from 0 up"),
        ({"set_genset_run": "no"}, "True or False"),
        ({"load.booster.set_shed": 100}, "a share from 0 to 1"),
        ({"set_shed_fraction": 0.3}, "as in 'load.booster.set_shed'"),
    ],
)
def test_a_bad_setpoint_is_named_and_nothing_moves(setpoints, words):
    plant = keahole.Plant("nelha", overrides=NIGHT)
    start_s = plant.reset()["time_s"]
    with pytest.raises(keahole.InputError, match=words):
        plant.step({"load.surface seawater.set_shed": 1} | setpoints)
    readings = plant.step({})
    assert (readings["time_s"], readings["load_kw"]) == (start_s + 60, 297)


def test_an_injected_event_shows_in_the_next_readings_and_is_as_if_scripted():
    plant = keahole.Plant("nelha", overrides=NIGHT)
    plant.reset()
    plant.inject(kind="load_step", kw=50, minutes=5)
    plant.inject(kind="battery_trip", after_minutes=10)
    assert plant.step({})["load_kw"] == 347
    finish(plant)
    events = [
        {"kind": "load_step", "kw": 50, "after_minutes": 1, "minutes": 5},
        {"kind": "battery_trip", "after_minutes": 11},
    ]
    scripted = keahole.Plant("nelha", overrides=NIGHT | {"event": events})
    scripted.reset()
    finish(scripted)
    same_plant(plant.result(), scripted.result())
    plant.reset()
    finish(plant)
    assert plant.result().summary["unserved_kwh"] == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kind": "genset_tripp"}, "Did you mean 'genset_trip'"),
        ({"kind": "genset_trip", "unit": "north"}, "unit: there is no genset 'north'"),
        ({"kind": "genset_trip", "minuts": 3}, "Did you mean 'minutes'"),
        ({"kind": "load_step"}, "needs its size"),
        ({}, "kind: missing"),
    ],
)
def test_a_bad_event_is_refused(keys, words):
    plant = keahole.Plant("nelha", overrides=NIGHT)
    plant.reset()
    with pytest.raises(keahole.InputError, match=f"inject.*{words}"):
        plant.inject(**keys)


@pytest.mark.parametrize("forecast", ["persistence", "perfect"])
def test_the_forecast_never_shows_the_future(forecast):
    def after_an_hour(later_kw):
        sources = {
            "load.kw": [200, later_kw],
            "pv.kw": [50, later_kw],
            "load.row_minutes": 75,
            "pv.row_minutes": 75,
        }
        plant = keahole.Plant(
            "nelha", overrides=NIGHT | sources | {"time.hours": 2, "controller.forecast": forecast}
        )
        plant.reset()
        for _ in range(60):
            now_s = plant.step({})["time_s"]
        return now_s, plant.forecast(hours=1)

    now_s, low = after_an_hour(10)
    assert low == after_an_hour(500)[1]
    assert low["time_s"] == [now_s + 900 * step for step in range(4)]
    assert (low["load_kw"][0], low["renewable_kw"][0]) == pytest.approx((200, 50))


def test_a_run_that_is_cut_short_passes_nothing_and_calls_out_of_turn_are_refused():
    plant = keahole.Plant("nelha", overrides=NIGHT | {"expect": [{"summary": "unserved_kwh", "at_most": 0}]})
    with pytest.raises(keahole.InputError, match="call reset first"):
        plant.step({})
    plant.reset()
    plant.step({})
    assert plant.result().failures == ["the run reaches its end: it stopped at minute 1"]
    last = finish(plant, {"set_genset_run": True})
    assert plant.result().failures == []
    assert last["soc"] == pytest.approx(plant.result().summary["soc_end"], abs=1e-4)
    with pytest.raises(keahole.InputError, match="has stopped"):
        plant.step({})
