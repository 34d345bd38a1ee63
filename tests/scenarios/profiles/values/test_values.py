"""Units, counters, gaps and values that cannot be right."""

import math
import pickle

import pytest

from microgrid.errors import InputError
from scenarios.profiles.cells.units import find_unit
from tests.scenarios.profiles.files import at, means, noted, series


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("load_kw", "kW"), ("LOAD_MW", "MW"), ("Load(W)", "W"), ("loadKW", "kW"), ("kWh delivered", "kWh"),
        ("GensetUnit 1 kW", "kW"), ("50 kW array [W]", "W"), ("Energy (kW·h)", "kWh"), ("Flow [kWh/h]", "kW"),
        ("Load (K W)", "kW"), ("Power (watts)", "W"), ("ghi_w_m2", "W/m2"), ("GHI (W/m²)", "W/m2"), ("ghi_wm2", "W/m2"),
        ("G [W m-2]", "W/m2"), ("Sun [kWhr/m^2]", "kWh/m2"), ("pv_w_per_kwp", "W/kWp"), ("P (kWac)", "kW"),
        ("Village Load", None), ("50 kW array", None), ("Price ($/kWh)", None), ("Use (kWh/day)", None),
        ("Phase W (A)", None), ("Size (kWp)", None), ("P (mW)", None), ("kW or MW", None), ("Flow", None),
    ],
)  # fmt: skip
def test_the_unit_in_a_header(header, unit):
    found = find_unit(header)
    assert (found and found.name) == unit


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("W", 0.008), ("kW", 8), ("MW", 8000), ("Wh", 0.032), ("kWh", 32), ("MWh", 32_000), ("W/m2", 8),
     ("kW/m2", 8000), ("Wh/m2", 32), ("W/kWp", 4.8)],
)  # fmt: skip
def test_units_at_a_quarter_hour_step(read, unit, expected):
    reading = read(series([8] * 4, header=f"time,pv ({unit})", minutes=15), table="pv", rated_kw=600)
    assert means(reading, 1) == pytest.approx([expected])
    assert reading.profile.is_irradiance == ("m2" in unit)


def test_a_named_unit_overrides_the_header_and_says_so(read):
    reading = read(series([1000, 2000]), unit="w", scale=3)
    assert means(reading, 2) == [3, 6]
    assert noted(reading, "overrides")


@pytest.mark.parametrize(
    ("readings", "expected", "note"),
    [
        ([500, 502, 505, 509], [2, 3, 4], "no zone"),
        ([99_990, 99_994, 99_998, 2, 6], [4, 4, 4, 4], "rolls over 1 time, first at line 5"),
        ([65_528, 65_533, 2, 7], [5, 5, 5], "rolls over"),
        ([4700, 4704, 4708, 3, 7], [4, 4, 4, 4], "before 1 restart is lost"),
        ([0, 30, 60, 90, 0, 30, 60, 95], [30, 30, 30, 30, 30, 30, 35], "restarts from zero"),
        ([4700, 4704, 4708, 4, 8], [4, 4, 4, 4], "restarts from zero"),
        ([4700, 4704, 4703.9, 4712, 4716], [4, 0, 8, 4], "no zone"),
        ([4700, 4704, 0, 4712, 4716], [4, 4, 4, 4], "1 stray counter reading"),
        ([4700, 4704, 88_888, 4712, 4716], [4, 4, 4, 4], "1 stray counter reading"),
        ([0, 4704, 4708, 4712, 4716], [4, 4, 4, 4], "jumps"),
        ([4700, 4704, 4708, 1000, 1004], [4, 4, 4, 4], "jumps"),
        ([10, 14, "", 22], [4, 4, 4], "spread evenly"),
        ([10, 14, "", "", "", 14, 18], [4, 0, 0, 0, 0, 4], "no zone"),
    ],
)
def test_counters(read, readings, expected, note):
    reading = read(series(readings, header="time,meter_kwh"), cumulative=True)
    assert means(reading, len(expected)) == pytest.approx(expected)
    assert noted(reading, note)


def test_a_counter_keeps_the_energy_of_a_long_gap_but_not_its_timing(read):
    content = series([10, 14, None, None, None, 34, 38], header="time,meter_kwh")
    reading = read(content, cumulative=True)
    assert reading.energy_kwh == 28
    with pytest.raises(InputError, match="a gap of 4 h"):
        means(reading, 6)
    assert means(read(content, cumulative=True, fill="interpolate"), 6) == [4, 5, 5, 5, 5, 4]


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        ([500, 502, 505, 509], {"unit": "kWh"}, r"load\.cumulative = true"),
        ([5, 3, 6, 2, 7, 1, 4], {"unit": "kWh", "cumulative": True}, r"load\.cumulative = false"),
        ([1, 2], {"unit": "kW", "cumulative": True}, "a counter counts energy"),
    ],
)
def test_counter_or_not(read, values, keys, message):
    with pytest.raises(InputError, match=message):
        read(series(values, header="time,meter"), **keys)


@pytest.mark.parametrize("hole", [None, "", "--", "NaN", "#DIV/0!", "inf", -9999, 65535, "3.4e38"])
def test_a_short_gap_is_filled_and_reported(read, hole):
    reading = read(series([9, 10, hole, hole, 40, 41], minutes=15))
    assert means(reading, 6, 15) == [9, 10, 20, 30, 40, 41]
    assert (reading.missing, reading.filled_kwh) == (2, 12.5)
    assert noted(reading, "1 short gap, 30 min")


GAPPY = series([*range(24), 100, None, None, None, 140, 150])


def test_a_long_gap_matters_only_inside_the_run(read):
    reading = read(GAPPY)
    assert means(reading, 25)[-1] == 100
    assert means(reading, 2, start="2021-05-15T04:00Z") == [140, 150]
    with pytest.raises(InputError, match=r"3 h, from 2021-05-15T01:00.* to 2021-05-15T04:00.*load\.fill"):
        means(reading, 26)
    lenient = means(reading, 31, strict=False)
    assert [n for n, value in enumerate(lenient) if math.isnan(value)] == [25, 26, 27, 30]


@pytest.mark.parametrize(
    ("fill", "expected"),
    [("hold", [100] * 3), ("interpolate", [110, 120, 130]), ("previous-day", [1, 2, 3]), ("zero", [0, 0, 0])],
)
def test_ways_to_fill_a_long_gap(read, fill, expected):
    reading = read(GAPPY, fill=fill)
    assert means(reading, 3, start="2021-05-15T01:00Z") == expected
    assert noted(reading, "1 long gap, 3 h")


def test_a_gap_on_the_first_day_is_filled_from_the_next(read):
    assert means(read(series([0, "", "", *range(3, 30)]), fill="previous-day"), 4) == [0, 25, 26, 3]


def test_a_run_outside_the_file(read):
    with pytest.raises(InputError, match=r"cover 2021-05-14T00:00.* to 2021-05-14T02:00.*load\.file_start"):
        means(read(series([1, 2])), 3)


def test_small_negative_pv_is_zero(read):
    reading = read(series([-0.2, 50, 100, -0.1], header="time,pv_kw"), table="pv")
    assert means(reading, 4) == [0, 50, 100, 0]
    assert noted(reading, "2 small negative values")


def test_a_large_negative_is_missing(read):
    assert means(read(series([50, -40, 70])), 3) == [50, 60, 70]


def test_a_meter_that_counts_the_other_way(read):
    content = series([0.1, -50, -100], header="time,pv_kw")
    with pytest.raises(InputError, match=r"pv\.scale = -1"):
        read(content, table="pv")
    assert means(read(content, table="pv", scale=-1), 3) == [0, 50, 100]


@pytest.mark.parametrize(
    ("peak", "words"), [(400_000, "watts taken for kilowatts"), (0.4, "too small"), (400, None)]
)
def test_values_out_of_proportion_to_the_rating(read, peak, words):
    reading = read(series([peak / 2, peak]), rated_kw=750, timezone="UTC")
    assert noted(reading, words) if words else not reading.profile.notes


def test_sun_at_night_points_to_the_zone(read):
    content = series([0] * 9 + [500] * 6 + [0] * 9, header="time,ghi_w_m2")
    start = at("2021-05-14T00:00-10:00")
    assert noted(read(content, table="pv", timezone="UTC", start=start), "highest near 02:00")
    assert not read(content, table="pv", timezone="-10:00", start=start).profile.notes


def test_a_profile_can_be_sent_to_a_worker(read):
    profile = read(series([1, 2]), timezone="Europe/Zurich").profile
    assert pickle.loads(pickle.dumps(profile)).means(profile.start_s, 7200, 1).tolist() == [1.5]


@pytest.mark.parametrize(("fill", "expected"), [("zero", 0), ("hold", 10), ("previous-day", 25), (None, 25)])
def test_a_named_fill_applies_to_short_gaps_too(read, fill, expected):
    assert means(read(series([9, 10, "", 40]), fill=fill), 4) == [9, 10, expected, 40]


def test_a_daily_counter_by_name_restarts_in_a_gap_though_it_never_falls(read):
    content = series(
        [0, 2, 4, *[None] * 25, 6, 8, 10], header="time,Energy today (kWh)", start="2021-05-14T08:00"
    )
    assert read(content, cumulative=True).energy_kwh == 14
    assert read(content.replace("today", "total"), cumulative=True).energy_kwh == 10


def test_the_afternoon_before_an_unseen_restart_is_a_gap_and_the_night_is_none(read):
    day = [*[None] * 6, *range(0, 26, 2), *[None] * 5]
    cut_short = [None if hour > 12 else value for hour, value in enumerate(day)]
    reading = read(series(day + cut_short + day + day, header="time,pv_kwh"), cumulative=True, table="pv")
    assert reading.profile.gaps_s.tolist() == [
        [at(f"2021-05-{t}Z").timestamp() for t in ("15T12:00", "16T00:00")]
    ]


def test_a_small_register_that_keeps_rolling_over(read):
    readings = [round(n * 19.3 % 65.536, 3) for n in range(30)]
    assert means(read(series(readings, header="time,meter_kwh"), cumulative=True), 29) == pytest.approx(
        [19.3] * 29
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"column": ["a", 2]}, "'a .kW.' is named twice"),
        ({"column": "a", "subtract": "sun"}, "kW and W/m2 cannot be added"),
        ({"column": ["a", "none"]}, "holds no numbers"),
    ],
)
def test_columns_that_cannot_be_added(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(series(["1,2,", "3,4,"], header="time,a (kW),sun (W/m2),none (kW)"), **keys)
