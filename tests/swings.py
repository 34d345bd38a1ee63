"""Seeded sites at the edges of their limits, and a judge of whether their commands swing.

The judge knows nothing of the controller. It counts how often a command turns back, and excuses a turn only where
the load or the sun itself turned.
"""

from functools import cache

import numpy as np
import pandas as pd

from scenarios.inputs import build_inputs
from scenarios.schema import Scenario
from scenarios.series import open_series
from tests.closed_loop import play

SWING_SHARE = 0.1  # of the most load or sun: a smaller move is no swing
WINDOW_S = 600
FREE_LEGS = 4  # in a window: a curtailment probe takes three
EDGES = (
    *("full", "full beside a genset", "light load", "reserve", "empty"),
    *("overloaded", "no battery", "battery at its rating", "sun at the load"),
)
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
    """Each command's values, and whether they are powers. A limit above what the weather offers does nothing."""
    found = {"battery": ([one.battery_kw for one in commands], True)}
    for n, unit in enumerate(site.gensets):
        found[f"{unit.name} kW"] = [one.gensets_kw[n] for one in commands], True
        found[f"{unit.name} run"] = [float(one.gensets_run[n]) for one in commands], False
    for n, unit in enumerate(site.renewables):
        limits_kw = np.array([one.renewables_limit_kw[n] for one in commands], float)
        found[f"{unit.name} limit"] = np.fmin(limits_kw, inputs.renewables_kw[n]).tolist(), True
    for n, unit in enumerate(site.loads):
        on, by_degrees = 1 - np.array([one.loads_shed[n] for one in commands]), unit.shed == "partly"
        found[f"{unit.name} switch"] = (on * inputs.loads_kw[n] if by_degrees else on).tolist(), by_degrees
    return found


def swings(site, inputs, commands):
    """The commands that swing, each with its excess of legs. Nothing excuses a switch or a start."""
    causes = inputs.loads_kw.sum(axis=0).tolist(), inputs.renewables_kw.sum(axis=0).tolist()
    size_kw, tick_s = SWING_SHARE * np.max(causes), inputs.tick_s
    found = {
        name: excess_legs(values, size_kw, tick_s, causes) if is_power else excess_legs(values, 0.5, tick_s)
        for name, (values, is_power) in traces(site, inputs, commands).items()
    }
    return {name: int(count) for name, count in found.items() if count}


@cache
def _minutes(data):
    """A village's load and a broken sky, both measured by the minute, each as a share of its mean."""
    load = pd.read_csv(data / "profiles" / "chevak_2017-02_1min.csv")["load_kw"].dropna().to_numpy()
    sun = pd.read_csv(data / "exports" / "nrel_midc_1min_irradiance.csv").iloc[540:900, 2].to_numpy()
    return load / load.mean(), sun / sun.mean()


def _with_history(path, rng, load_kw, sun_kw):
    """Write the span's minutes, after four days that are enough for `sdp` to be fitted to."""
    before = pd.date_range(end=START, periods=4 * 1440 + 1, freq="min")[:-1]
    hourly = np.repeat(rng.uniform(0.7, 1.2, (2, 96)), 60, axis=1)
    daylight = np.clip(2 * np.sin(np.pi * (before.hour.to_numpy() - 6) / 14), 0, 1)
    sun_kw = np.append(sun_kw.mean() * hourly[1] * daylight, sun_kw)
    table = {"first": np.append(load_kw.mean() * hourly[0], load_kw), "pv": sun_kw, "half": sun_kw / 2}
    stamps = np.datetime64(before[0].tz_localize(None), "m") + np.arange(len(sun_kw))
    pd.DataFrame(table, pd.Index(np.char.add(stamps.astype(str), "Z"), name="time")).round(3).to_csv(path)
    return path


def edgy_site(seed, tick_s, data, folder):
    """The tables of a site that spends its span at one of the `EDGES`. Most have units that lag."""
    rng, edge = np.random.default_rng([seed, 23]), EDGES[seed % len(EDGES)]
    kw, count = float(np.exp(rng.uniform(np.log(10), np.log(3000)))), 60 * 3 + 1
    load, sun = (one[rng.integers(len(one) - count) :][:count] for one in _minutes(data))
    load, sun = load / load.mean(), sun / sun.mean() if rng.random() < 0.5 else np.ones(count)
    suns = {"sun at the load": (0.95, 1.1), "light load": (0, 1.5), "overloaded": (0, 0.4)}
    sunny = "full" in edge or edge == "no battery"
    sun_kw = kw * rng.uniform(*suns.get(edge, (1.3, 2.5) if sunny else (0, 0.8)))
    path = _with_history(folder / f"edge-{seed}.csv", rng, 0.6 * kw * load, sun_kw * sun)

    def response():
        return {"delay_seconds": rng.uniform(0, 4), "ramp_seconds": rng.uniform(0, 6)} if seed % 4 else None

    sizes = [1] if rng.random() < 0.6 else [0.4, 0.4, 0.3]
    genset_kw = kw * {"overloaded": 0.5, "light load": 4}.get(edge, rng.uniform(1.5, 2.5))
    running = edge not in ("full", "empty", "battery at its rating")
    up_minutes, down_minutes = (30, 10) if rng.random() < 0.6 else (0, 0)
    gensets = {
        f"set{n}": {
            "rated_kw": size * genset_kw,
            "min_kw": 0.3 * size * genset_kw,
            "cost_curve": [[0.25, 0.09 * size * genset_kw], [1, 0.28 * size * genset_kw]],
            "fuel_price": 1.5,
            "start_cost": 0.02 * size * genset_kw,
            "start_delay_seconds": 30,
            "min_up_minutes": up_minutes,
            "min_down_minutes": down_minutes,
            "running": running,
            "state_minutes": 0 if running else None,
            "response": response(),
        }
        for n, size in enumerate(sizes)
    }
    battery_kw, hours = kw * rng.uniform(1.3, 2.5), float(np.exp(rng.uniform(np.log(0.5), np.log(6))))
    if edge == "battery at its rating":
        battery_kw = (kw - sun_kw / 2) * rng.uniform(0.98, 1.08)
    capacity_kwh, reserve_minutes = battery_kw * hours, 15 if edge == "reserve" else int(rng.choice([0, 15]))
    minute = kw / 60 / capacity_kwh  # of SOC, at the mean load
    socs = {"reserve": 0.2 + 17 * minute, "empty": 0.2 + minute, "overloaded": 0.2 + minute}
    socs["sun at the load"] = 0.2 + (reserve_minutes + rng.uniform(1, 10)) * minute
    if edge in ("light load", "battery at its rating"):
        socs[edge] = [0.9 - rng.uniform(0, 12) * minute, 0.2 + rng.uniform(16, 22) * minute][rng.integers(2)]
    battery = {
        "rated_kw": battery_kw,
        "capacity_kwh": capacity_kwh,
        "soc_min": 0.2,
        "soc_max": 0.9,
        "soc_start": np.clip(socs.get(edge, 0.9 - rng.uniform(0, 3) * minute), 0.2, 0.9).item(),
        "efficiency": ["paper", 0.95][rng.integers(2)],
        "standby_kw": float(rng.choice([0, 0.004])) * battery_kw,
        "forms_grid": str(rng.choice(["when_genset_off", "always"])),
        "response": response(),
    }
    arrays = ["pv"] if rng.random() < 0.7 else ["east", "west"]
    array = {"file": path, "column": "pv" if len(arrays) == 1 else "half", "unit": "kW"}
    sheds = rng.choice(["whole", "partly"], 2).tolist()
    return {
        "name": edge,
        "time": {"start": START.to_pydatetime(), "hours": _HOURS[tick_s], "tick_seconds": tick_s},
        "loads": {
            "first": {"file": path, "column": "first", "unit": "kW", "shed": sheds[0]},
            "second": {"kw": 0.4 * kw, "priority": 2, "shed": sheds[1]},
        },
        "renewables": {
            name: array | {"kind": "pv", "rated_kw": 4 * kw / len(arrays), "response": response()}
            for name in arrays
        },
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
    """The result of a run with noisy meters, and the commands that swing in it."""
    scenario = Scenario.model_validate(tables)
    series = open_series(scenario)
    result, commands = play(scenario, lambda one: noisy(one, rng, share), series=series, watched=False)
    return result, swings(scenario.site, build_inputs(scenario, series), commands)
