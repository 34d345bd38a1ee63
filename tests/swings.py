"""Seeded sites at the edges of their limits, and a judge of whether their commands swing.

The judge knows nothing of the controller. It counts how often a command turns back, and excuses a turn only where
the load or the sun itself turned.
"""

from functools import cache

import numpy as np
import pandas as pd

from keahole.workflows.assemble import build_controller
from scenarios.inputs import build_inputs
from scenarios.schema import Scenario
from simulators.loop import step_through

SWING_SHARE = 0.1  # of a unit's rating: a smaller move is no swing
WINDOW_S = 600
FREE_LEGS = 4  # in a window: a curtailment probe takes three
EDGES = ("full", "full beside a genset", "light load", "reserve", "empty", "overloaded", "no battery")
START = pd.Timestamp("2021-06-01T12:00:00+00:00")
_HOURS = {0.2: 0.25, 1: 0.5, 5: 1, 60: 3}


def legs(values, size):
    """The index at which each rise or fall of over `size` is first seen. Rises and falls alternate."""
    found, low, high, rising = [], values[0], values[0], None
    for index, value in enumerate(values):
        low, high = min(low, value), max(high, value)
        if rising is not True and value - low > size:
            rising, high = True, value
        elif rising is not False and high - value > size:
            rising, low = False, value
        else:
            continue
        found.append(index)
    return np.array(found, int)


def excess_legs(values, size, tick_s, causes=()):
    """The most legs in any window that are not free, nor matched by a leg of half the size in one of the `causes`."""
    own, width = legs(values, size), round(WINDOW_S / tick_s)
    caused = np.concatenate([[], *(legs(cause, size / 2) for cause in causes)])
    counts = [
        np.count_nonzero((first <= own) & (own < first + width))
        - np.count_nonzero((first - 60 / tick_s <= caused) & (caused < first + width))
        for first in own
    ]
    return max(max(counts, default=0) - FREE_LEGS, 0)


def traces(site, inputs, commands):
    """Each command's values, with the size of a swing in it. A limit above what the weather offers does nothing."""
    found = {}
    if site.battery.rated_kw:
        found["battery"] = [one.battery_kw for one in commands], SWING_SHARE * site.battery.rated_kw
    for n, unit in enumerate(site.gensets):
        found[f"{unit.name} kW"] = [one.gensets_kw[n] for one in commands], SWING_SHARE * unit.rated_kw
        found[f"{unit.name} run"] = [float(one.gensets_run[n]) for one in commands], None
    for n, unit in enumerate(site.renewables):
        limits_kw = np.array([one.renewables_limit_kw[n] for one in commands], float)
        found[f"{unit.name} limit"] = np.fmin(limits_kw, inputs.renewables_kw[n]), SWING_SHARE * unit.rated_kw
    for n, unit in enumerate(site.loads):
        on = 1 - np.array([one.loads_shed[n] for one in commands])
        peak_kw = inputs.loads_kw.sum(axis=0).max()
        by_degrees = on * inputs.loads_kw[n], SWING_SHARE * peak_kw
        found[f"{unit.name} switch"] = by_degrees if unit.shed == "partly" else (on, None)
    return found


def swings(site, inputs, commands):
    """The commands that swing, each with its excess of legs. Nothing excuses a switch or a start."""
    load_kw, sun_kw = inputs.loads_kw.sum(axis=0), inputs.renewables_kw.sum(axis=0)
    causes = load_kw.tolist(), sun_kw.tolist()
    found = {
        name: excess_legs(list(values), size or 0.5, inputs.tick_s, causes if size else ())
        for name, (values, size) in traces(site, inputs, commands).items()
    }
    return {name: count for name, count in found.items() if count}


@cache
def _minutes(data):
    """A village's load and a broken sky, both measured by the minute, each as a share of its mean."""
    load = pd.read_csv(data / "profiles" / "chevak_2017-02_1min.csv")["load_kw"].dropna().to_numpy()
    sun = pd.read_csv(data / "exports" / "nrel_midc_1min_irradiance.csv").iloc[540:900, 2].to_numpy()
    return load / load.mean(), sun / sun.mean()


def edgy_site(seed, tick_s, data, folder):
    """The tables of a site that spends its span at one of the `EDGES`. Most have units that lag."""
    rng, edge = np.random.default_rng([seed, 23]), EDGES[seed % len(EDGES)]
    kw, count = float(np.exp(rng.uniform(np.log(10), np.log(3000)))), 60 * 3 + 1
    load, sun = (one[rng.integers(len(one) - count) :][:count] for one in _minutes(data))
    load, sun = load / load.mean(), sun / sun.mean() if rng.random() < 0.5 else np.ones(count)
    sun_kw = kw * (rng.uniform(1.3, 2.5) if "full" in edge or edge == "no battery" else rng.uniform(0, 0.8))
    path, times = folder / f"edge-{seed}.csv", pd.date_range(START, periods=count, freq="min", name="time")
    table = pd.DataFrame({"first": 0.6 * kw * load, "pv": sun_kw * sun}, times)
    table.to_csv(path, float_format="%.6g", date_format="%Y-%m-%dT%H:%M:%SZ")

    def response():
        return {"delay_seconds": rng.uniform(0, 4), "ramp_seconds": rng.uniform(0, 6)} if seed % 4 else None

    sizes = [1] if rng.random() < 0.6 else [0.4, 0.4, 0.3]
    genset_kw = kw * {"overloaded": 0.5, "light load": 4}.get(edge, rng.uniform(1.5, 2.5))
    gensets = {
        f"set{n}": {
            "rated_kw": size * genset_kw,
            "min_kw": 0.3 * size * genset_kw,
            "cost_curve": [[0.25, 0.09 * size * genset_kw], [1, 0.28 * size * genset_kw]],
            "fuel_price": 1.5,
            "start_cost": 0.02 * size * genset_kw,
            "start_delay_seconds": 30,
            "min_up_minutes": 30,
            "min_down_minutes": 10,
            "running": edge not in ("full", "empty"),
            "state_minutes": 0 if edge not in ("full", "empty") else None,
            "response": response(),
        }
        for n, size in enumerate(sizes)
    }
    battery_kw, hours = kw * rng.uniform(1.3, 2.5), float(np.exp(rng.uniform(np.log(0.5), np.log(6))))
    capacity_kwh, reserve_minutes = battery_kw * hours, 15 if edge == "reserve" else int(rng.choice([0, 15]))
    minute = kw / 60 / capacity_kwh  # of SOC, at the mean load
    socs = {"reserve": 0.2 + 17 * minute, "empty": 0.2 + minute, "overloaded": 0.2 + minute}
    battery = {
        "rated_kw": battery_kw,
        "capacity_kwh": capacity_kwh,
        "soc_min": 0.2,
        "soc_max": 0.9,
        "soc_start": min(socs.get(edge, 0.9 - rng.uniform(0, 3) * minute), 0.9),
        "efficiency": ["paper", 0.95][rng.integers(2)],
        "standby_kw": float(rng.choice([0, 0.004])) * battery_kw,
        "forms_grid": str(rng.choice(["when_genset_off", "always"])),
        "response": response(),
    }
    sheds = rng.choice(["whole", "partly"], 2).tolist()
    return {
        "name": edge,
        "time": {"start": START.to_pydatetime(), "hours": _HOURS[tick_s], "tick_seconds": tick_s},
        "loads": {
            "first": {"file": path, "column": "first", "unit": "kW", "shed": sheds[0]},
            "second": {"kw": 0.4 * kw, "priority": 2, "shed": sheds[1]},
        },
        "pv": {"file": path, "column": "pv", "unit": "kW", "rated_kw": 3 * kw, "response": response()},
        "battery": None if edge == "no battery" else battery,
        "gensets": gensets,
        "tank": {"litres": 0} if edge == "empty" else None,
        "controller": {
            "method": str(rng.choice(["load-following", "cycle-charging", "dp", "sdp"])),
            "reserve_minutes": reserve_minutes,
            "protect_hours": int(rng.choice([0, 24])),
        },
    }


def noisy(measurement, rng, share):
    """Each power is out by this share of itself, as a standard deviation."""
    each = {
        name: tuple(kw and kw * rng.gauss(1, share) for kw in getattr(measurement, name))
        for name in ("loads_kw", "renewables_kw", "gensets_kw")
    }
    one = {name: getattr(measurement, name) * rng.gauss(1, share) for name in ("load_kw", "battery_kw")}
    return measurement._replace(**each, **one)


def run_noisy(tables, rng, share=0.01):
    """The site, its inputs, the commands and the plant's ticks of a run with noisy meters."""
    scenario = Scenario.model_validate(tables)
    inputs, controller, commands = build_inputs(scenario), build_controller(scenario, watched=False), []

    def decide(measurement):
        commands.append(controller.step(noisy(measurement, rng, share)))
        return commands[-1]

    ticks = list(step_through(scenario.plant_site, inputs, decide))
    return scenario.site, inputs, commands, ticks
