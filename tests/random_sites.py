"""Seeded sites from 10 kW to 10 MW on measured load and sun, for the sweeps in the tests and the benchmarks."""

from functools import cache

import numpy as np
import pandas as pd

HISTORY_DAYS = 14
START = pd.Timestamp("2021-06-01T00:00:00+00:00")

# Each file's column, and its local midnight in UTC.
LOADS = {
    "mountain_village_ak_2017_15min.csv": ("load_kw", 9),
    "aew_plant_b_2019_15min.csv": ("load_kw", -1),
    "ouessant_2016_hourly.csv": ("load_kw", -1),
    "chevak_2016-17_15min.csv": ("load_kw", 9),
}
SUNS = {
    "nelha_ghi_2018-2021_hourly.csv": ("ghi_w_m2", 10),
    "gefcom2014_solar_ecmwf_hourly.csv": ("pv1_kw_per_kwp", 14),
    "aew_plant_b_2019_15min.csv": ("pv_kw", -1),
}
WINDS = {"chevak_2016-17_15min.csv": ("wind_kw", 9)}


@cache
def _days(path, column, midnight_hour):
    """A row of quarter-hours for each local day. Days with a long gap are left out."""
    table = pd.read_csv(path, usecols=["time", column])
    values = table[column].set_axis(
        pd.to_datetime(table["time"], utc=True) - pd.Timedelta(hours=midnight_hour)
    )
    values = values.resample("15min").mean().interpolate(limit=7).clip(lower=0)
    values = values[values.index[0].ceil("D") :].to_numpy()
    days = values[: len(values) // 96 * 96].reshape(-1, 96)
    return days[np.isfinite(days).all(axis=1)]


def _stretch(rng, data, sources, days):
    name = rng.choice(list(sources))
    every_day = _days(data / "profiles" / name, *sources[name])
    first = rng.integers(len(every_day) - days)
    return every_day[first : first + days].ravel(), every_day.max()


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_site(seed, data, folder, *, hours=24, priorities=1):
    """The tables of a scenario. Its data, with two weeks of history, go into a file in `folder`."""
    rng = np.random.default_rng(seed)
    mean_kw, days = _between(rng, 10, 10_000), HISTORY_DAYS + 2 + hours // 24
    start = START + pd.Timedelta(hours=int(rng.integers(24)))
    times = pd.date_range(
        START - pd.Timedelta(days=HISTORY_DAYS), periods=96 * days, freq="15min", name="time"
    )
    path, table, loads = folder / f"site-{seed}.csv", pd.DataFrame(index=times), {}
    for priority, share in enumerate(rng.dirichlet([3] * priorities), 1):
        name, (kw, _) = f"load{priority}", _stretch(rng, data, LOADS, days)
        table[name] = kw * share * mean_kw / kw.mean()
        shed = str(rng.choice(["whole", "partly"])) if priorities > 1 else "partly"
        loads[name] = {"file": path, "column": name, "unit": "kW", "priority": priority, "shed": shed}
        if priorities > 1 and rng.random() < 0.3:
            table[name] = share * mean_kw
            loads[name] = {"kw": share * mean_kw, "priority": priority, "shed": shed}
    peak_kw = float(table.sum(axis=1).max())
    first_kw = table[start:].iloc[:2].sum(axis=1).max()
    sun, brightest = _stretch(rng, data, SUNS, days)
    pv_kw = mean_kw * rng.uniform(0, 4)
    table["pv"] = sun / brightest * pv_kw
    table.to_csv(path, float_format="%.6g", date_format="%Y-%m-%dT%H:%M:%SZ")

    battery_kw, battery_hours = peak_kw * rng.uniform(0.4, 2), _between(rng, 0.25, 8)
    soc_min, soc_max = rng.uniform(0.05, 0.3), rng.uniform(0.85, 1)
    efficiencies = [
        rng.uniform(0.88, 0.98),
        [[0.1, rng.uniform(0.8, 0.92)], [0.4, 0.96], [1, rng.uniform(0.92, 0.95)]],
    ]
    genset_kw, idle, slope = peak_kw * rng.uniform(1, 2.5), rng.uniform(0.01, 0.05), rng.uniform(0.2, 0.28)
    bends = rng.uniform(-0.002, 0.002, 4) + rng.uniform(0, 0.04) * np.array([0.25, 0.5, 0.75, 1]) ** 2
    return {
        "name": f"site {seed}",
        "time": {
            "start": start.to_pydatetime(),
            "hours": hours,
            "tick_seconds": int(rng.choice([60, 180, 300])),
        },
        "loads": loads,
        "pv": {"file": path, "column": "pv", "unit": "kW", "rated_kw": pv_kw},
        "battery": {
            "rated_kw": battery_kw,
            "capacity_kwh": battery_kw * battery_hours,
            "soc_min": soc_min,
            "soc_max": soc_max,
            "soc_start": rng.uniform(soc_min + 0.2, soc_max),
            "efficiency": [*efficiencies, "paper"][rng.integers(2 + (battery_hours > 0.5))],
            "taper_soc": float(rng.choice([1, 1, 0.85])),
            "standby_kw": float(rng.choice([0, 0.004])) * battery_kw,
            "forms_grid": str(rng.choice(["when_genset_off", "always"])),
        },
        "genset": {
            "rated_kw": genset_kw,
            "min_kw": genset_kw * rng.uniform(0, 0.4),
            "cost_curve": [
                [share, genset_kw * (idle + slope * share + bend)]
                for share, bend in zip((0.25, 0.5, 0.75, 1), bends, strict=True)
            ],
            "fuel_price": 1.5,
            # An outage that begins over the battery's rating loses load during the start, whatever the controller.
            "running": bool(first_kw > 0.7 * battery_kw),
            "start_cost": genset_kw * rng.uniform(0, 0.03),
            "start_delay_seconds": int(rng.choice([0, 15, 60, 180])),
            "min_up_minutes": int(rng.choice([0, 15, 30, 60, 120])),
            "min_down_minutes": int(rng.choice([0, 10, 30, 60])),
        },
        "controller": {"reserve_minutes": int(rng.choice([0, 5, 15, 30]))},
    }


def with_fleet(tables, seed):
    """The site with its genset's place taken by two to four, some of them alike, that are a little larger in all."""
    rng, one = np.random.default_rng([seed, 3]), tables["genset"]
    sets = []
    for size in rng.uniform(1, 3, rng.integers(2, 5)):
        own = {
            "min_kw": rng.uniform(0, 0.35),
            "start_delay_seconds": int(rng.choice([0, 15, 60, 180])),
            "min_up_minutes": int(rng.choice([0, 15, 30, 60])),
            "min_down_minutes": int(rng.choice([0, 10, 30])),
        }
        sets.append(sets[-1] if sets and rng.random() < 0.3 else (size, rng.uniform(0.95, 1.1), own))
    gensets = {}
    for index, (size, thirst, own) in enumerate(sets):
        share = 1.2 * size / sum(size for size, *_ in sets)
        gensets[f"set{index}"] = (
            one
            | own
            | {
                "rated_kw": share * one["rated_kw"],
                "min_kw": own["min_kw"] * share * one["rated_kw"],
                "cost_curve": [[load, litres * share * thirst] for load, litres in one["cost_curve"]],
                "start_cost": share * one["start_cost"],
            }
        )
    return without(tables, "genset") | {"gensets": gensets}


def with_wind(tables, seed, data, folder):
    """The site with a turbine beside its PV, on the wind that was measured at Chevak."""
    rng, pv = np.random.default_rng([seed, 4]), tables["pv"]
    times = pd.read_csv(pv["file"], usecols=["time"])["time"]
    wind, strongest = _stretch(rng, data, WINDS, len(times) // 96)
    rated_kw, path = tables["battery"]["rated_kw"] * rng.uniform(0.3, 1.5), folder / f"wind-{seed}.csv"
    pd.DataFrame({"time": times, "wind": wind / strongest * rated_kw}).to_csv(path, index=False)
    turbine = {"kind": "wind", "file": path, "column": "wind", "unit": "kW", "rated_kw": rated_kw}
    return without(tables, "pv") | {"renewables": {"pv": pv, "turbine": turbine}}


def with_wrong_file(tables, seed):
    """The same plant, with a file that is 15% out either way on the gensets' burn and on the battery's capacity."""
    burn, capacity = np.random.default_rng([seed, 5]).choice([0.85, 1.15], 2)

    def misstated(genset):
        return genset | {"cost_curve": [[share, litres / burn] for share, litres in genset["cost_curve"]]}

    believed = {}
    if "genset" in tables:
        believed["genset"] = misstated(tables["genset"])
    else:
        believed["gensets"] = {name: misstated(one) for name, one in tables["gensets"].items()}
    if battery := tables.get("battery"):
        believed["battery"] = battery | {"capacity_kwh": battery["capacity_kwh"] / capacity}
    return tables | believed | {"plant": {key: tables[key] for key in believed}}


def without(tables, name):
    return {key: table for key, table in tables.items() if key != name}
