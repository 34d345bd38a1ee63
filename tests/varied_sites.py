"""Seeded sites that between them reach every part of the controller, and meters that fail now and then."""

import numpy as np

from microgrid.signals import Measurement
from tests import sweeps
from tests.random_sites import random_site, with_fleet

RULES = ("load-following", "cycle-charging")
LOSSES = (("soc",), ("load_kw", "renewables_kw"), ("gensets_running",), ("grid_present",), ("load_kw",))


def varied_site(seed, data, folder):
    """A site of several priorities with faults, on the forecast that a site has, and with a twist by turns."""
    rng = np.random.default_rng([seed, 4])
    faults = [event for event in sweeps.faulty_site(seed, data, folder)["event"] if "unit" not in event]
    tables = random_site(seed + 10_000, data, folder, hours=6, priorities=int(rng.integers(1, 4)))
    tables["event"] = [event for event in faults if event["kind"] != "load_step"]
    tables["controller"] |= {"method": str(rng.choice([*RULES, "dp", "sdp"])), "replan_minutes": 60}
    twist = seed % 7
    if twist == 0:
        del tables["battery"]
        tables["event"] = [event for event in faults if event["kind"].startswith(("genset", "grid", "pv"))]
        tables["genset"]["running"] = True
    elif twist == 1:
        tables["battery"] |= {"takes_setpoint": False, "forms_grid": "when_genset_off"}
    elif twist == 2:
        tables["protection"] = {"fast_shedding": False}
    elif twist == 3:
        tables["controller"] |= {"spinning_reserve": {"load": 0.3, "pv": 0.5}, "start_attempts": 2}
    elif twist == 4:
        tables["tank"] = {"litres": 0.3 * tables["genset"]["rated_kw"], "gauge_steps": 8}
        tables["tank"]["reserve_litres"] = 0.1 * tables["tank"]["litres"]
    elif twist == 5:
        tables["controller"] |= {"quiet_hours": [0, 12]}
    else:
        tables["time"] |= {"tick_seconds": 5, "hours": 3}
        tables["event"] = [event for event in tables["event"] if event["after_minutes"] < 180]
    return with_fleet(tables, seed) if rng.random() < 0.4 else tables


def blinded(measurement, scenario, seed):
    """The measurement, without one of `LOSSES` for three stretches of the span."""
    share = (
        round((measurement.time_s - scenario.time.start_s) / scenario.time.tick_seconds) / scenario.time.ticks
    )
    blank, lost = (
        Measurement.blank(scenario.site, 0.0),
        LOSSES[seed % len(LOSSES)] if 0.1 < share % 0.4 < 0.25 else (),
    )
    return measurement._replace(**{field: getattr(blank, field) for field in lost})
