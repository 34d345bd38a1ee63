"""A clinic-sized site on a night with no sun, for tests of single behaviours."""

from datetime import UTC, datetime

from scenarios.loading import load_scenario
from tests.closed_loop import play

SITE = {
    "time.start": datetime(2021, 6, 1, 18, tzinfo=UTC),
    "time.hours": 6,
    "load.kw": 20,
    "pv.kw": 0,
    "pv.rated_kw": 60,
    "battery.capacity_kwh": 100,
    "battery.rated_kw": 40,
    "battery.soc_min": 0.2,
    "battery.soc_max": 0.95,
    "battery.soc_start": 0.6,
    "battery.efficiency": 0.95,
    "genset.rated_kw": 40,
    "genset.min_kw": 12,
    "genset.cost_curve": [[0.25, 4], [1.0, 11.8]],
    "genset.fuel_price": 1.5,
    "genset.start_cost": 1,
    "genset.start_delay_seconds": 60,
    "genset.min_up_minutes": 30,
    "genset.min_down_minutes": 10,
    "controller.method": "dp",
    "controller.reserve_minutes": 15,
}
METHODS = ("dp", "load-following", "cycle-charging")
TWO_LOADS = [{"name": "ventilator", "kw": 5}, {"name": "cooling", "kw": 25, "priority": 2}]


def small_site(**keys):
    """`battery__soc_start=0.5` stands for battery.soc_start."""
    changes = {key.replace("__", "."): value for key, value in keys.items()}
    names_loads = any(key.startswith(("loads.", "load.pumps")) for key in changes)
    site = {key: value for key, value in SITE.items() if not (names_loads and key == "load.kw")}
    if any(key.startswith("renewables.") for key in changes):
        site = {key: value for key, value in site.items() if not key.startswith("pv.")}
    return load_scenario(
        "paper-1", site | {"controller.forecast": "persistence", "controller.end_value": 1} | changes
    )


def ride(planner=None, **keys):
    return play(small_site(**keys), planner=planner)[0]


def said(result, kind):
    return result.events["text"][result.events["kind"] == kind].tolist()


def hours_until(result, text):
    """When an event that begins with this text first came."""
    times = result.events["time"][result.events["text"].str.startswith(text)]
    return (times.iloc[0] - result.timeseries.index[0]).total_seconds() / 3600
