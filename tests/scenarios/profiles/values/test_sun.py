"""Sunlight against the sun's position."""

import re
import tomllib

import numpy as np
import pandas as pd
import pvlib
import pytest

from microgrid.errors import InputError
from scenarios.profiles.source import FileSource, Location
from tests.scenarios.profiles import solar_files as files
from tests.scenarios.profiles.files import at, means, noted, read_source, series
from tests.scenarios.profiles.solar_files import FIRST, PLACE, minutes_after_noon


def advice(reading):
    """The keys that the note on the sun's timing gives, ready to use."""
    note = next(note for note in reading.profile.notes if "the light comes" in note)
    return tomllib.loads("\n".join(re.findall(r'pv\.(\w+ = (?:"[^"]+"|-?\d+))', note)))


@pytest.mark.parametrize(
    ("stamp_minutes", "zone", "expected"),
    [
        (30, "-10:00", {"stamps": "middle"}),
        (60, "-10:00", {"stamps": "end"}),
        (0, "UTC", {"timezone": "+00:00"}),
        (0, "-11:00", {"timezone": "-11:00"}),
        (30, "UTC", {"timezone": "+00:00", "stamps": "middle"}),
        (-285, "-10:00", None),
    ],
)
def test_a_shift_is_named_with_the_key_that_mends_it(read, stamp_minutes, zone, expected):
    content, keys = files.plain(stamp_minutes, zone), {"table": "pv", "site": PLACE, "timezone": "-10:00"}
    mend = advice(read(content, **keys))
    assert {key: "+00:00" if value == "UTC" else value for key, value in mend.items()} == (
        expected or {"shift_minutes": pytest.approx(285, abs=5)}
    )
    mended = read(content, **keys | mend)
    assert abs(minutes_after_noon(mended.profile)) <= 5
    assert not mended.profile.notes


def test_a_format_whose_own_zone_is_wrong(read):
    content = files.epw().replace("-157.0,-10.0", "-157.0,-8.0")
    mended = read(content, table="pv", **advice(read(content, table="pv")))
    assert abs(minutes_after_noon(mended.profile)) <= 5


def test_a_file_from_elsewhere_is_held_to_the_sites_time_of_day(read):
    keys = {"table": "pv", "site": PLACE, "timezone": "+09:00", "start": at("2022-03-02T00:00-10:00")}
    assert not read(files.plain(), file_start=at("2021-03-01T00:00+09:00"), **keys).profile.notes
    assert noted(read(files.plain(), file_start=at("2021-03-01T02:00+09:00"), **keys), "min before the sun")


def test_a_file_for_another_place(read):
    assert noted(read(files.nsrdb(), table="pv", site=Location(21, 157)), "km from the site")
    assert not read(files.nsrdb(), table="pv", site=Location(21.2, -157.1)).profile.notes


def sunlit_rows(zone, tilt=0):
    """Half a year of daylight in Zurich, with no rows at night to show a clock change."""
    times = pd.date_range("2021-01-01", "2021-07-01", freq="30min", tz="UTC")
    sun = pvlib.solarposition.ephemeris(times + pd.Timedelta(minutes=15), 47.4, 8.5)
    sky = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])
    west = pvlib.irradiance.get_total_irradiance(tilt, 270, sun["zenith"], sun["azimuth"], **sky)[
        "poa_global"
    ]
    rows = zip(times.tz_convert(zone), west, strict=True)
    return "time,pv_kw\n" + "".join(f"{time:%Y-%m-%d %H:%M},{kw:.1f}\n" for time, kw in rows if kw > 0)


@pytest.mark.parametrize(
    ("kept", "named", "words"),
    [("Europe/Zurich", "+01:00", "Name the zone"), ("+01:00", "Europe/Zurich", 'pv.timezone = "+01:00"')],
)
def test_summer_time_that_only_the_sun_shows(read, kept, named, words):
    content, keys = sunlit_rows(kept), {"table": "pv", "site": Location(47.4, 8.5)}
    assert noted(read(content, timezone=named, **keys), words)
    assert not noted(read(content, timezone=kept, **keys), "the light comes")


def test_an_array_that_faces_west_is_not_late(read):
    reading = read(sunlit_rows("UTC", tilt=30), table="pv", timezone="UTC", site=Location(47.4, 8.5))
    assert minutes_after_noon(reading.profile, Location(47.4, 8.5)) > 45
    assert not noted(reading, "the light comes")


@pytest.mark.parametrize(
    ("name", "column", "place"),
    [
        ("nelha_ghi_2018-2021_hourly", "ghi_w_m2", Location(19.73, -156.06)),
        ("hiseas_maunaloa_2016_15min", "irradiance_w_m2", Location(19.6, -155.49)),
        ("aew_plant_b_2019_15min", "pv_kw", Location(47.39, 8.05)),
    ],
)
def test_measured_sun_is_on_time_until_it_is_moved(shared_data, name, column, place):
    for minutes in (0, 25, -25):
        source = FileSource(
            file=shared_data / "profiles" / f"{name}.csv", column=column, shift_minutes=minutes
        )
        assert noted(read_source(source, table="pv", site=place), "the light comes") == bool(minutes)


def test_wind_is_not_held_against_the_sun(read):
    gusts = np.random.default_rng(0).uniform(0, 1, 240).round() * 50
    assert not read(series(gusts, header="time,kW"), table="", timezone="UTC", site=PLACE).profile.notes


def test_a_gap_is_zero_by_night_and_only_by_night(read):
    rows = files.plain().splitlines()
    del rows[1 + 18 : 1 + 34]  # from before sunset until 10:00
    reading = read("\n".join(rows), table="pv", timezone="-10:00", site=PLACE)
    assert means(reading, 10, start="2021-03-01T20:00-10:00") == [0] * 10
    with pytest.raises(InputError, match=r"gap of 3\.\d h, from 2021-03-02T06:5"):
        means(reading, 48)


def test_instants_cover_their_last_night_to_midnight(read):
    reading = read(files.nsrdb(minutes=30), table="pv", start=FIRST.to_pydatetime())
    assert means(reading, 48, start=FIRST.isoformat())[-1] == 0
