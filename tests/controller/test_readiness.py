"""On the grid: the time left if it failed now, and who is paged."""

import pytest

from keahole.workflows.run import run_scenario
from tests.closed_loop import play, scenario
from tests.small_site import hours_until, ride, said, small_site

STANDBY = {"grid__present": True, "battery__soc_start": 0.95, "controller__method": "load-following"}
STANDBY |= {"time__hours": 24, "time__tick_seconds": 900}
RISK, LEFT = "critical_load_at_risk", "priority.1.endurance_hours"


def trip(kind, minutes=None):
    return {"event": [{"kind": kind, "after_minutes": 60, "minutes": minutes}]}


@pytest.mark.parametrize("via", ["direct", "modbus"])
def test_a_dead_genset_pages_from_its_trip_until_it_is_mended(via):
    run = run_scenario(small_site(**STANDBY, **trip("genset_trip", 120)), via=via, engine="loop")
    assert (hours_until(run, f"{RISK}: no genset is ready"), hours_until(run, f"{RISK} cleared")) == (1, 3)
    # 75 kWh at 95%, under 20 kW
    assert run.timeseries[LEFT].iloc[4:12].tolist() == pytest.approx([75 * 0.95 / 20] * 8, abs=0.05)


def test_the_time_left_does_not_count_down_between_looks():
    left = ride(**STANDBY, tank__litres=400).timeseries[LEFT]
    assert 48 < left.min() == pytest.approx(left.max(), abs=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"tank__litres": 30},
        {"tank__litres": 0},
        {"tank__litres": 0, "battery__soc_standby": 0.4, "battery__soc_start": 0.4},
        {"tank__litres": 30, "battery__rated_kw": 0},
        {"tank__litres": 400, "battery__soc_start": 0.2},
        {"tank__litres": 400, "tank__capacity_litres": 1000},
        {"tank__litres": 400} | trip("battery_trip"),
    ],
    ids=str,
)
def test_a_backup_that_is_whole_or_would_last_pages_no_one(keys):
    assert RISK not in ride(**STANDBY | keys).summary["alarms"]


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"tank__litres": 30, "tank__capacity_litres": 400}, "fuel and stored energy are low"),
        ({"tank__litres": 0, "battery__soc_start": 0.3}, "fuel and stored energy are low"),
        ({"tank__litres": 0} | trip("battery_trip"), "the battery is unavailable"),
    ],
)
def test_one_that_is_short_for_want_of_something_says_what_once(keys, why):
    (text,) = (text for text in said(ride(**STANDBY | keys), "alarm") if text.startswith(f"{RISK}:"))
    assert text.startswith(f"{RISK}: {why}: if the grid failed now, the load would last")


def test_a_fleet_pages_when_those_left_could_not_carry_the_critical_load():
    def alarms(*units):
        events = [{"kind": "genset_trip", "unit": unit} for unit in units]
        return play(scenario("village", events, **STANDBY | {"battery__soc_start": 0.8}))[0].summary["alarms"]

    names = [genset.name for genset in scenario("village").site.gensets]
    assert RISK not in alarms(names[0])
    assert RISK in alarms(*names)
