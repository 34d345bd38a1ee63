"""Mountain Village's load (ACEP) under NELHA's sun (NREL MIDC), on `nelha`'s units."""

import os
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.loading import load_scenario
from scenarios.profiles import HeldData
from scenarios.schema import Scenario

DATA = Path(os.environ.get("KEAHOLE_DATA", Path(__file__).parents[2] / "shared" / "data"))
DAYS = (11, 101, 191, 281)


def midnight(year, day, utc_offset_hours):
    return datetime(year, 1, 1, tzinfo=timezone(timedelta(hours=utc_offset_hours))) + timedelta(days=day - 1)


def real_scenario(day, hours, start_hour=0, data=DATA, base="nelha", keys=None, **controller):
    """From local midnight, in each file's own zone, on this day of its year."""
    shift = timedelta(hours=start_hour)
    return load_scenario(
        base,
        {
            "name": f"day {day}",
            "time.start": midnight(2020, day, -10) + shift,
            "time.hours": hours,
            "load.file": data / "profiles" / "mountain_village_ak_2017_15min.csv",
            "load.file_start": midnight(2017, day, -9) + shift,
            "load.fill": "interpolate",
            "pv.file": data / "profiles" / "nelha_ghi_2018-2021_hourly.csv",
            "pv.column": "ghi_w_m2",
            "pv.fill": "interpolate",
            "genset.tank_litres": 1e6,
            "network.model": "none",
            **{f"controller.{key}": value for key, value in controller.items()},
            **(keys or {}),
        },
    )


CHEVAK_KW = {"gen1": 505, "gen2": 499, "gen3": 824}
CHEVAK_WEEKS = [
    "2016-12-20",
    "2016-12-30",
    "2017-01-31",
    "2017-02-07",
    "2017-03-30",
    "2017-05-03",
    "2017-06-29",
    "2017-07-22",
    "2017-11-06",
    "2017-11-16",
]


def assumed_genset(rated_kw, litres_a_kwh=0.244):
    """Chevak's curves are not public. This one matches the fuel that it reported, and costs are in litres."""
    return {
        "rated_kw": rated_kw,
        "min_kw": 0.15 * rated_kw,
        "cost_curve": [0.016 * rated_kw, litres_a_kwh, 0],
        "fuel_price": 1,
        "start_cost": 0.005 * rated_kw,
        "start_delay_seconds": 30,
        "min_up_minutes": 60,
        "min_down_minutes": 30,
    }


def chevak(day, hours, file="chevak_2016-17_15min.csv", gensets=None, battery=(), data=DATA, **controller):
    """Its load and wind (ACEP and AVEC) from local midnight, with a battery that it does not have, or None."""
    source = {"file": data / "profiles" / file, "fill": "interpolate"}
    store = {"capacity_kwh": 500, "rated_kw": 400, "soc_min": 0.15, "soc_max": 0.95, "soc_start": 0.5}
    gensets = gensets or {
        name: assumed_genset(kw) | {"running": name == "gen2"} for name, kw in CHEVAK_KW.items()
    }
    return Scenario.model_validate(
        {
            "name": f"Chevak, {day}",
            "time": {"start": datetime.fromisoformat(f"{day}T00:00-09:00"), "hours": hours},
            "load": source | {"column": "load_kw"},
            "renewables": {"turbines": source | {"kind": "wind", "column": "wind_kw", "rated_kw": 400}},
            **({} if battery is None else {"battery": store | dict(battery)}),
            "gensets": gensets,
            "controller": {"spinning_reserve": {"load": 0.15, "wind": 0.5}, **controller},
        }
    )


def cloudy_week(day, plant=1, hours=168, data=DATA, **controller):
    """Mountain Village's load under an Australian plant's sun (GEFCom2014), from so many days into the plant's data."""
    file = data / "profiles" / "gefcom2014_solar_ecmwf_hourly.csv"
    sun = pd.read_csv(file, index_col="time", parse_dates=True)[f"pv{plant}_kw_per_kwp"]
    village = pd.read_csv(data / "profiles" / "mountain_village_ak_2017_15min.csv")["load_kw"].interpolate()
    start, steps = sun.index[0] + pd.Timedelta(days=day, hours=14), np.arange(-29 * 96, 4 * hours)
    times = start + pd.to_timedelta(15 * steps, "min")
    pv_kw = 600 * np.interp(times.astype(int) + 450e9, sun.index.astype(int) + 1800e9, sun.interpolate())
    keys = {
        "time.start": start.tz_convert("Etc/GMT-10").to_pydatetime(),
        "time.hours": hours,
        "load.file": HeldData(
            pd.Series(village.to_numpy()[(96 * (day + 272) + steps) % len(village)], times, name="kW")
        ),
        "pv.file": HeldData(pd.Series(pv_kw, times, name="kW")),
        "genset.tank_litres": 1e6,
        "network.model": "none",
    }
    if controller.get("forecast") == "file":
        controller |= {"forecast_file": file, "forecast_columns": {"irradiance": f"forecast_ghi{plant}_wm2"}}
    return load_scenario("nelha", keys | {f"controller.{key}": value for key, value in controller.items()})
