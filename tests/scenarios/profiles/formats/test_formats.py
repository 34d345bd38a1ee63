"""The standard solar formats, each read with no key."""

from functools import partial
from pathlib import Path

import pvlib
import pytest
from pvlib import iotools

from microgrid.errors import InputError
from scenarios.profiles.source import Location
from scenarios.profiles.tables.titles import Titles
from tests.scenarios.profiles import solar_files as files
from tests.scenarios.profiles.files import at, means, noted, series
from tests.scenarios.profiles.solar_files import PLACE, STARTS, mean, minutes_after_noon

FORMATS = {
    "NSRDB": files.nsrdb,
    "NSRDB in UTC": partial(files.nsrdb, hours=0),
    "NSRDB on a half-hour zone": partial(files.nsrdb, hours=-9.5),
    "NSRDB every half hour": partial(files.nsrdb, minutes=30),
    "EPW": files.epw,
    "EPW every quarter hour": partial(files.epw, minutes=15),
    "EPW from PVGIS": partial(files.epw, pvgis=True),
    "EPW from PVGIS with no offset": partial(files.epw, pvgis=True, lag_minutes=0),
    "TMY3": files.tmy3,
    "PVGIS": files.pvgis,
    "PVGIS in parts": partial(files.pvgis, parts=True),
    "PVGIS on the hour": files.pvgis_on_the_hour,
    "PVGIS as JSON": files.pvgis_json,
    "CAMS": files.cams,
    "CAMS in solar time": partial(files.cams, solar_time=True),
    "Open-Meteo": files.open_meteo,
    "Open-Meteo instants": partial(files.open_meteo, "shortwave_radiation_instant"),
    "NASA POWER": files.nasa_power,
    "NASA POWER in UTC": partial(files.nasa_power, " in UTC"),
    "NASA POWER with no clock": partial(files.nasa_power, ""),
    "NASA POWER in joules": partial(files.nasa_power, unit="MJ/hr", factor=0.0036),
    "renewables.ninja": files.ninja,
    "renewables.ninja's weather": partial(files.ninja, "Weather", "swgdn", "kW/m²"),
    "renewables.ninja's older weather": partial(files.ninja, "Weather", "radiation_surface", "kW/m²"),
}


def true_kwh_m2():
    return sum(map(mean, STARTS)) / 1000


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_needs_no_key(read, name):
    reading = read(FORMATS[name](), table="pv")
    assert name.startswith(reading.stated.format)
    assert reading.stated.position == PLACE
    assert reading.energy_kwh == pytest.approx(true_kwh_m2(), rel=0.01)
    assert abs(minutes_after_noon(reading.profile)) < 3
    assert [
        note for note in reading.profile.notes if "times are from" not in note and "table 1" not in note
    ] == []


@pytest.mark.parametrize("name", ["NSRDB", "EPW", "TMY3", "Open-Meteo", "NASA POWER"])
def test_a_format_that_a_spreadsheet_has_saved(read, name):
    rows = [line.split(",") for line in FORMATS[name]().splitlines()]
    width = max(map(len, rows))
    saved = "\r\n".join(";".join(cells + [""] * (width - len(cells))) for cells in rows).replace(".", ",")
    reading = read(f"Downloaded for the clinic\r\n{saved}".encode("utf-16"), table="pv")
    assert reading.stated.position == PLACE
    assert reading.energy_kwh == pytest.approx(true_kwh_m2(), rel=0.01)
    assert abs(minutes_after_noon(reading.profile)) < 3


@pytest.mark.parametrize(
    ("content", "plain", "typed"),
    [
        (files.epw, "\n2021,", '\n"2,021",'),
        (files.open_meteo, "-28800", '"-28,800"'),
        (files.tmy3, "-10.0", "(10.0)"),
    ],
)
def test_a_header_whose_numbers_a_spreadsheet_has_dressed(read, content, plain, typed):
    edges_s = [
        read(text, table="pv").profile.edges_s.tolist()
        for text in (content(), content().replace(plain, typed))
    ]
    assert edges_s[0] == edges_s[1]


def test_a_format_that_has_lost_its_zone_keeps_its_stamps(read):
    reading = read(files.open_meteo().replace("-28800", "n/a"), table="pv", timezone="-08:00")
    assert abs(minutes_after_noon(reading.profile)) < 3


@pytest.mark.parametrize("process", ["Avg", "Smp"])
def test_a_campbell_logger_stamps_ends_and_samples(read, process):
    reading = read(files.toa5(process), table="pv", column="Slr", timezone="-10:00")
    assert reading.step_s == 3600
    assert abs(minutes_after_noon(reading.profile)) < 3


@pytest.mark.parametrize(
    ("name", "reader", "column", "hours"),
    [
        ("NSRDB", iotools.read_nsrdb_psm4, "ghi", 1),
        ("NSRDB every half hour", iotools.read_nsrdb_psm4, "ghi", 0.5),
        ("EPW", iotools.read_epw, "ghi", 1),
        ("TMY3", iotools.read_tmy3, "ghi", 1),
        ("PVGIS", iotools.read_pvgis_hourly, "poa_global", 1),
        ("CAMS", iotools.read_cams, "ghi", 0.25),
    ],
)
def test_energy_equals_pvlibs(read, name, reader, column, hours):
    reading = read(FORMATS[name](), table="pv")
    assert reading.energy_kwh == pytest.approx(reader(reading.profile.file)[0][column].sum() * hours / 1000)


@pytest.mark.parametrize("name", ["703165TY.csv", "723170TYA.CSV"])
def test_the_typical_years_that_come_with_pvlib(read, name):
    path = Path(pvlib.__file__).parent / "data" / name
    reading = read(path.read_bytes(), table="pv")
    assert reading.energy_kwh == pytest.approx(iotools.read_tmy3(path)[0]["ghi"].sum() / 1000)
    assert abs(minutes_after_noon(reading.profile, reading.stated.position)) < 10
    assert (reading.columns[0].line.typical, reading.missing, len(reading.profile.notes)) == (True, 0, 1)


@pytest.mark.parametrize(("unit", "value"), [("kW-hr/m^2/day", 6), ("MJ/m^2/day", 21.6), ("W/m^2", 250)])
def test_nasa_power_by_the_day(read, unit, value):
    rows = "".join(f"2020,{day},{value}\n" for day in (59, 60, 61))
    reading = read(f"{files.nasa_head('', unit)}YEAR,DOY,ALLSKY_SFC_SW_DWN\n{rows}", table="pv")
    assert means(reading, 3, 1440, "2020-02-28T00:00-10:00") == pytest.approx([250] * 3)
    assert noted(reading, "spread the sun over the night")


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (files.ninja, {"timezone": "Pacific/Honolulu"}, "keeps UTC, so pv.timezone is not used"),
        (partial(files.nsrdb, hours=0), {"timezone": "-10:00"}, "keeps UTC, so pv.timezone is not used"),
        (files.epw, {"row_minutes": 60}, "pv.row_minutes is not used"),
    ],
)
def test_a_key_that_a_format_rules_out_is_set_aside_and_named(read, content, keys, words):
    reading = read(content(), table="pv", **keys)
    assert abs(minutes_after_noon(reading.profile)) < 3
    assert noted(reading, words)


def test_a_key_that_agrees_brings_no_note(read):
    assert not read(files.nsrdb(), table="pv", timezone="Pacific/Honolulu", stamps="middle").profile.notes


def test_the_stamps_key_overrides_a_format_and_says_so(read):
    reading = read(files.epw(), table="pv", stamps="start")
    assert minutes_after_noon(reading.profile) == pytest.approx(60, abs=3)
    assert noted(reading, 'pv.stamps = "start" overrides')
    assert noted(reading, 'set pv.stamps = "end"')


def test_nsrdbs_polar_typical_year_is_on_the_hour(read):
    reading = read(files.nsrdb().replace("21.0,-157.0", "64.8,-157.0"), table="pv")
    assert reading.profile.start_s == at("2021-02-28T23:30-10:00").timestamp()


def test_the_local_column_of_renewables_ninja(read):
    assert abs(minutes_after_noon(read(files.ninja(), table="pv", time_column="local_time").profile)) < 3


def test_renewables_ninjas_demand_is_no_renewable(read):
    reading = read(files.ninja("Demand", "total_demand"))
    assert (reading.stated.kind, reading.energy_kwh) == (None, pytest.approx(true_kwh_m2()))


def test_a_sky_with_no_clouds_is_named_unless_it_was_asked_for(read):
    content = files.nasa_power().replace("ALLSKY", "CLRSKY")
    assert noted(read(content, table="pv"), "no clouds")
    assert not read(content, table="pv", column="CLRSKY_SFC_SW_DWN").profile.notes


def test_sun_in_a_later_table_is_pointed_to(read):
    content = files.open_meteo("cloud_cover").replace(
        "temperature_2m_max (°C)", "shortwave_radiation_sum (MJ/m²)"
    )
    with pytest.raises(InputError, match=r"2 has 'shortwave_radiation_sum.*pv.block"):
        read(content, table="pv")
    assert read(content, table="pv", block=2).energy_kwh == pytest.approx(53 / 3.6)


def test_pvlibs_name_finds_the_column(read):
    assert read(files.nasa_power(), table="pv", column="GHI").energy_kwh == pytest.approx(true_kwh_m2())


def test_one_of_open_meteos_places(read):
    head = "location_id,latitude,longitude,utc_offset_seconds\n0,10.0,20.0,3600\n1,21.0,-157.0,-36000\n\n"
    rows = [f"{place},2021-03-01T0{hour}:00,{10 * place + hour}" for place in (0, 1) for hour in (1, 2)]
    content = head + "\n".join(["location_id,time,shortwave_radiation (W/m²)", *rows])
    reading = read(content, table="pv", where={"location_id": "1"})
    assert (means(reading, 2, start="2021-03-01T00:00-10:00"), reading.stated.position) == ([11, 12], PLACE)


def test_a_typical_year_whose_months_were_cut_in_another_zone(read):
    content = "time,load_kw\n2011-01-31 12:00,1\n2011-01-31 13:00,2\n2005-01-31 14:00,3\n"
    assert means(read(content, start=at("2022-01-31T00:00Z")), 3, start="2022-01-31T12:00Z") == [1, 2, 3]


def test_a_typical_year_that_begins_before_new_year_still_has_a_past(read):
    content = series([1] * 8760, header="Month,Day,Hour,kW", start="2001-01-01", stamp="%m,%d,%H")
    reading = read(content, stamps="instant", start=at("2022-01-01T00:00Z"))
    assert means(reading, 2, 1440, "2021-12-31T00:00Z") == [1, 1]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["Lat (deg N): 39.7", "Long (deg W): 105.2"], Location(39.7, -105.2)),
        (["Latitude: 33,9° S  Longitude: 18,4° E"], Location(-33.9, 18.4)),
        (["Lat, Lon: 39.7, -105.2", "Lat: 39.7"], None),
        (["Latitude: 33°54' S", "Longitude: 18°25' E"], None),
        (["Latitude: 133", "Longitude: 18"], None),
    ],
)
def test_the_place_in_a_title(lines, expected):
    assert Titles([[line] for line in lines]).position() == expected


@pytest.mark.parametrize(
    ("title", "start"),
    [
        ("Time zone,Europe/Zurich", "2021-05-14T00:00+02:00"),
        ("# timezone: -10:00", "2021-05-14T00:00-10:00"),
        ("Timezone: (UTC-05:00) Eastern Time", "2021-05-14T00:00Z"),
        ("Timestamps mark the end of each interval", "2021-05-13T23:00Z"),
        ("End of period: June", "2021-05-14T00:00Z"),
        ("Start date,End date,Version\n2021-05-01,2021-05-31,4.1.2\n", "2021-05-14T00:00Z"),
    ],
)
def test_what_the_lines_above_any_table_say(read, title, start):
    assert means(read(f"{title}\n{series([1, 2])}"), 2, start=start) == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: files.epw().replace("21.0,-157.0", "north,west"), "line 1.*LOCATION"),
        (lambda: files.cams().replace(";GHI", ";"), "no column is named as.*If one of 'TOA' is.*download"),
        (lambda: files.pvgis_json()[:-20], "cut short"),
    ],
)
def test_a_damaged_format(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content(), table="pv")
