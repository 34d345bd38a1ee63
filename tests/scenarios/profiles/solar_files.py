"""Clear days at one place, written as each standard source would write them."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pvlib

from scenarios.profiles.source import Location

PLACE = Location(21.0, -157.0)
HOUR = pd.Timedelta(hours=1)
FIRST = pd.Timestamp("2021-03-01T00:00-10:00")
STARTS = pd.date_range(FIRST, periods=48, freq="h")


@cache
def _minutes():
    times = pd.date_range(FIRST - 24 * HOUR, periods=4 * 1440, freq="min")
    zenith = pvlib.solarposition.ephemeris(times, *PLACE)["apparent_zenith"]
    return pvlib.clearsky.haurwitz(zenith)["ghi"]


def instant(time):
    return round(_minutes()[time.round("min")])


def mean(start, length=HOUR):
    return round(_minutes()[start : start + length].iloc[:-1].mean())


def minutes_after_noon(profile, place=PLACE):
    """How long after solar noon the light centres, by pvlib's exact position of the sun."""
    middles = pd.to_datetime((profile.edges_s[:-1] + profile.edges_s[1:]) / 2, unit="s", utc=True)
    equation = pvlib.solarposition.spa_python(middles, *place)["equation_of_time"].to_numpy()
    solar = (middles - middles.normalize()).total_seconds().to_numpy() / 60 + 4 * place.longitude + equation
    weights = np.nan_to_num(profile.values) * np.diff(profile.edges_s)
    return np.angle(weights @ np.exp(2j * np.pi * (solar - 720) / 1440)) / (2 * np.pi) * 1440


def _text(head, rows, foot=""):
    return head + "\n" + "".join(f"{row}\n" for row in rows) + foot


def nsrdb(hours=-10, minutes=60):
    first = FIRST + (HOUR / 2 if minutes == 60 else 0 * HOUR)
    times = pd.date_range(first, periods=48 * 60 // minutes, freq=f"{minutes}min")
    walls = times.tz_convert(None) + hours * HOUR
    return _text(
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units,Version\n"
        f"NSRDB,1,-,21.0,-157.0,{hours},5,-10,w/m2,3.2.2\nYear,Month,Day,Hour,Minute,Clearsky GHI,GHI,Temperature",
        (f"{wall:%Y,%m,%d,%H,%M},999,{instant(time)},25" for wall, time in zip(walls, times, strict=True)),
    )


def epw(minutes=60, pvgis=False, lag_minutes=10):
    offset = f"Irradiance Time Offset (h):{lag_minutes / 60 - 1:.4f}" if pvgis and lag_minutes else ""
    station = "unknown,-,unknown,ECMWF/ERA" if pvgis else "Reef,-,XXX,Invented"

    def row(start):
        length = pd.Timedelta(minutes=minutes)
        wall = start.tz_convert("UTC") if pvgis else start
        ghi = instant(start + HOUR * lag_minutes / 60) if pvgis else mean(start, length)
        stamp = f"{wall:%Y,%m,%d},{wall.hour + 1},{0 if pvgis else wall.minute + minutes}"
        return f"{stamp},?9?9,25,20,70,101000,0,0,400,{ghi},9999,9999" + ",0" * 19

    return _text(
        f"LOCATION,{station},0,21.0,-157.0,-10.0,5\nDESIGN CONDITIONS,1,2021,3,1,4.5\n"
        "TYPICAL/EXTREME PERIODS,0\nGROUND TEMPERATURES,0\nHOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,\n"
        f"COMMENTS 2,{offset}\n"
        f"DATA PERIODS,1,{60 // minutes},Data,Monday, 3/ 1, 3/ 2",
        map(row, pd.date_range(FIRST, periods=48 * 60 // minutes, freq=f"{minutes}min")),
    )


def tmy3():
    return _text(
        '1,"REEF",HI,-10.0,21.0,-157.0,5\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source',
        (f"{start:%m/%d/%Y},{start.hour + 1:02}:00,1300,{mean(start)},1" for start in STARTS),
    )


_PVGIS = "Latitude (decimal degrees):\t21.000\nLongitude (decimal degrees):\t-157.000\nElevation (m):\t5\n"
_LOOKS = STARTS.tz_convert("UTC") + HOUR / 6


def pvgis(parts=False):
    names, shares = ("Gb(i),Gd(i),Gr(i)", (0.5, 0.25, 0.25)) if parts else ("G(i)", (1,))
    return _text(
        f"{_PVGIS}Radiation database:\tPVGIS-SARAH2\n\n\nSlope: 0 deg. \ntime,{names},T2m,Int",
        (f"{t:%Y%m%d:%H%M},{','.join(str(instant(t) * share) for share in shares)},25.0,0.0" for t in _LOOKS),
        "\nT2m: 2-m air temperature (degree Celsius)\n\nPVGIS (c) 2001-2021\n",
    )


def pvgis_on_the_hour():
    months = "".join(f"{month},2021\n" for month in range(1, 13))
    return _text(
        f"{_PVGIS}Irradiance Time Offset (h): 0.5\nmonth,year\n{months}time(UTC),T2m,G(h),Gb(n)",
        (f"{start:%Y%m%d:%H%M},25.0,{mean(start)},0.0" for start in STARTS.tz_convert("UTC")),
    )


def pvgis_json():
    rows = [{"time": f"{time:%Y%m%d:%H%M}", "G(i)": instant(time), "T2m": 25, "Int": 0} for time in _LOOKS]
    place = {"location": PLACE._asdict()}
    return json.dumps({"inputs": place, "outputs": {"hourly": rows}, "meta": {"inputs": {}}})


def cams(solar_time=False):
    def row(start):
        wall = start.tz_localize(None) if solar_time else start.tz_convert(None)
        # At 157° W in early March a sundial is 28 + 13 minutes behind Hawaii's clocks.
        energy = mean(start + pd.Timedelta(minutes=41 * solar_time), HOUR / 4) / 4
        return f"{wall:%Y-%m-%dT%H:%M:%S}.0/{wall + HOUR / 4:%Y-%m-%dT%H:%M:%S}.0;300;{energy}"

    return _text(
        "# Date begin (ISO 8601): 2021-03-01T00:00:00.0\n# Latitude (positive North, ISO 19115): 21.0\n"
        "# Longitude (positive East, ISO 19115): -157.0\n# Altitude (m): 5\n"
        f"# Time reference: {'True solar time (TST)' if solar_time else 'Universal time (UT)'}\n"
        "# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s\n# Observation period;TOA;GHI",
        map(row, pd.date_range(FIRST, periods=192, freq="15min")),
    )


def open_meteo(name="shortwave_radiation"):
    # The offset is the one in force at the download, and not that of the zone in March.
    ends = (STARTS + HOUR).tz_convert("-08:00")
    return _text(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        f"21.0,-157.0,5.0,-28800,America/Anchorage,GMT-8\n\ntime,temperature_2m (°C),{name} (W/m²)",
        (f"{t:%Y-%m-%dT%H:%M},25.0,{instant(t) if 'instant' in name else mean(t - HOUR)}" for t in ends),
        "\ntime,temperature_2m_max (°C)\n2021-03-01,26.0\n2021-03-02,27.0\n",
    )


def nasa_head(clock, unit):
    return (
        "-BEGIN HEADER-\nNASA/POWER Source Native Resolution Data \n"
        f"Dates (month/day/year): 03/01/2021 through 03/02/2021{clock}\n"
        "Location: latitude  21.0   longitude -157.0 \nParameter(s): \n"
        f"ALLSKY_SFC_SW_DWN     Shortwave Downward Irradiance ({unit}) \nT2M     Temperature (C) \n-END HEADER-\n"
    )


def nasa_power(clock=" in LST", unit="Wh/m^2", factor=1):
    starts = STARTS.tz_convert("UTC") if "UTC" in clock else STARTS
    return _text(
        nasa_head(clock, unit) + "YEAR,MO,DY,HR,T2M,ALLSKY_SFC_SW_DWN",
        (f"{start:%Y,%m,%d,%H},25.0,{mean(start) * factor:.5f}" for start in starts),
    )


def ninja(model="Solar PV", name="electricity", unit="kW"):
    return _text(
        f"# Renewables.ninja {model} (Point API) - 21.000, -157.000\n"
        f"# Units: time in UTC, local_time in Pacific/Honolulu, {name} in {unit}, temperature in °C\n"
        '# {"units": {"time": "UTC"}, "params": {"local_time": true, "lat": "21.0", "lon": "-157.0"}}\n'
        f"time,local_time,{name},temperature",
        (f"{t.tz_convert(None):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{mean(t) / 1000},25" for t in STARTS),
    )


def toa5(process="Avg"):
    return _text(
        '"TOA5","Reef","CR1000","1","OS","CPU:x.CR1","1","Hourly"\n"TIMESTAMP","RECORD","Slr","Slr_TMx"\n'
        f'"TS","RN","W/m^2",""\n"","","{process}","TMx"',
        (
            f'"{t:%Y-%m-%d %H:%M:%S}",{n},{mean(t - HOUR) if process == "Avg" else instant(t)},'
            f'"{t - HOUR / (n + 2):%Y-%m-%d %H:%M:%S}"'
            for n, t in enumerate(STARTS + HOUR)
        ),
    )


def plain(stamp_minutes=0, zone="-10:00"):
    """Hourly means with no word of their place or zone, stamped so long after each hour's start."""
    stamps = (STARTS + pd.Timedelta(minutes=stamp_minutes)).tz_convert(zone)
    rows = (f"{stamp:%Y-%m-%d %H:%M},{mean(start)}" for stamp, start in zip(stamps, STARTS, strict=True))
    return _text("time,ghi_w_m2", rows)
