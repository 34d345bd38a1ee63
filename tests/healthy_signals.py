"""Seeded sites whose signals are all well, but no better than a site's: noisy, a little out, coarse and late.

The loads and the wind are Chevak's, and the sun is a day of NREL's, each measured by the minute.
"""

from collections import deque
from functools import cache

import numpy as np
import pandas as pd

from keahole.workflows.assemble import build_controller
from microgrid.columns import reading_channels
from scenarios.inputs import build_inputs
from scenarios.schema import Scenario
from scenarios.series import open_series
from simulators.loop import step_through
from tests.random_sites import random_site, with_fleet

MAX_LATE_S = 5


@cache
def _minutes(data):
    village = pd.read_csv(data / "profiles" / "chevak_2017-02_1min.csv")[["load_kw", "wind_kw"]]
    village = village.interpolate(limit=2).dropna().clip(lower=0)
    sun = pd.read_csv(data / "exports" / "nrel_midc_1min_irradiance.csv").iloc[:, 2].clip(lower=0)
    return (village.load_kw / village.load_kw.max()).to_numpy(), village.wind_kw.to_numpy(), sun.to_numpy()


def healthy_site(seed, data, folder):
    """Two in three tick each second or two for 90 minutes, and the others each minute for 12 hours."""
    rng, (load, wind, sun) = np.random.default_rng([seed, 7]), _minutes(data)
    tables = random_site(seed + 20_000, data, folder, hours=12, priorities=int(rng.integers(1, 4)))
    tick_s, hours = (60, 12) if seed % 3 == 2 else (seed % 3 + 1, 1.5)
    count = int(60 * hours)

    def by_minute(values, scale, first=None):
        first = rng.integers(len(values) - count) if first is None else first
        return {"kw": (scale * values[first : first + count]).round(4).tolist(), "row_minutes": 1}

    battery, genset, loads = tables["battery"], tables["genset"], tables["loads"]
    peak_kw = min(genset["rated_kw"], 2 * battery["rated_kw"]) * 0.8
    for name, one in loads.items():
        power = {"kw": peak_kw / len(loads) * 0.7} if "kw" in one else by_minute(load, peak_kw / len(loads))
        loads[name] = {"priority": one["priority"], "shed": one["shed"], **power}
    pv_kw = tables.pop("pv")["rated_kw"]
    first = rng.integers(360, 1440 - count) if hours == 12 else rng.integers(300, 1080)
    tables["renewables"] = {"pv": {"rated_kw": pv_kw, **by_minute(sun, pv_kw / sun.max(), first)}}
    if seed % 4 == 0:
        turbine = by_minute(wind, peak_kw / wind.max())
        tables["renewables"]["turbine"] = {"kind": "wind", "rated_kw": peak_kw, **turbine}
    tables["time"] |= {"tick_seconds": tick_s, "hours": hours}
    tables["controller"]["method"] = str(rng.choice(["load-following", "cycle-charging"]))
    tables["tank"] = {"litres": genset["rated_kw"] * hours * rng.choice([0.1, 10])}
    battery["soc_start"] = battery["soc_min"] + rng.choice([0.03, 0.3, 0.6])
    if seed % 2:
        battery["response"] = genset["response"] = {"delay_seconds": 1, "ramp_seconds": 4}
    tables["event"] = [
        {"kind": str(kind), "after_minutes": rng.uniform(5, count - 10), "minutes": rng.uniform(2, count / 4)}
        | ({"kw": peak_kw * rng.uniform(-0.3, 0.3)} if kind == "load_step" else {})
        for kind in rng.choice(
            ["load_step", "load_step", "genset_trip", "battery_trip", "pv_trip", "grid_restored"], 3
        )
    ]
    return with_fleet(tables, seed) if rng.random() < 0.4 else tables


def doubts(seed, data, folder, trace=None):
    """The signals that were ever doubted, which should be none."""
    opened, rng = Scenario.model_validate(healthy_site(seed, data, folder)), np.random.default_rng([seed, 8])
    series, tick_s = open_series(opened), opened.time.tick_seconds
    controller = build_controller(opened, series=series, watched=False)
    names = {channel: name for name, channel in reading_channels(opened.site).items()}
    gains = {one: 1 + rng.uniform(-0.01, 0.01) for one in names if one[0].endswith(("_kw", "litres"))}
    late_s = {one: rng.uniform(0, MAX_LATE_S) for one in names}
    soc_digits, past, found = int(rng.choice([2, 3])), deque(maxlen=MAX_LATE_S + 1), set()

    def decide(true):
        past.appendleft(true)
        values = {}
        for channel, chance, noise in zip(
            names, rng.random(len(names)), rng.normal(0, 0.01, len(names)), strict=True
        ):
            # In a long tick, a reading that is a few seconds old sometimes comes from before a step.
            back = int(late_s[channel] / tick_s + chance)
            value = past[min(back, len(past) - 1)].value(channel)
            is_measured = channel in gains and value and "limit" not in channel[0]
            values[channel] = value * (gains[channel] + noise) if is_measured else value
        values["soc", None] = round(values["soc", None], soc_digits)
        command = controller.step(reading := true.with_values(values))
        found.update(
            names.get(channel, str(channel)) for one in controller.estimate.doubts for channel in one.channels
        )
        if trace:
            trace(reading, controller)
        return command

    deque(step_through(opened.plant_site, build_inputs(opened, series), decide), maxlen=0)
    return sorted(found)
