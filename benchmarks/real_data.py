"""Mountain Village's load (ACEP) under NELHA's sun (NREL MIDC), on `nelha`'s units."""

import os
from datetime import datetime, timedelta, timezone
from pathlib import Path

from scenarios.loading import load_scenario

DATA = Path(os.environ.get("KEAHOLE_DATA", Path(__file__).parents[2] / "shared" / "data"))
DAYS = (11, 101, 191, 281)


def midnight(year, day, utc_offset_hours):
    return datetime(year, 1, 1, tzinfo=timezone(timedelta(hours=utc_offset_hours))) + timedelta(days=day - 1)


def real_scenario(day, hours, start_hour=0, data=DATA, **controller):
    """From local midnight, in each file's own zone, on this day of its year."""
    shift = timedelta(hours=start_hour)
    return load_scenario(
        "nelha",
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
        },
    )
