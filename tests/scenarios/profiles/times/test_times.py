"""Dates, zones, clock changes and typical years."""

from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest

from microgrid.errors import InputError
from tests.scenarios.profiles.files import at, means, noted, series

DAY_AND_MORE = list(range(1, 31))


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        *(
            ("time", stamp)
            for stamp in (
                "%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H.%M",
                "%d.%m.%y %H:%M", "%m/%d/%y %H:%M", "%y-%m-%d %H:%M", "%d-%b-%y %H:%M",
                "%d %B %Y %Hh%M", "%d. Mai %Y %H:%M Uhr",
                '"%a, %b %dth, %Y %I%p"', "%a %b %d %H:%M:%S %Y", "%Y%m%d%H%M%S", "%Y%m%d%H%M",
                "%Y%m%d%H", "%Y%m%d:%H%M",
                "%Y%m%dT%H%M%SZ", "%Y年%m月%d日 %H:%M", "%H:%M %d/%m/%Y", "%Y-%m-%d %H:%M UTC",
                "%Y-%m-%d %H:%M - %H:59", "%Y-%m-%d %H:%M-%H:59",
            )
        ),
        ("Date,Time", "%d/%m/%Y,%H:%M"),
        ("Date,Time", "%Y-%m-%d 00:00:00,%I:%M %p"),
        ("Date,Time", "%Y%m%d,%H%M"),
        ("Date,Hour", "%Y-%m-%d,%H"),
        ("Date,Start time,End time", "%Y-%m-%d,%H:%M,%H:59"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Tag,Monat,Jahr,Uhrzeit", "%d,%b,%y,%H:%M"),
    ],
)  # fmt: skip
def test_spellings(read, header, stamp):
    reading = read(series(DAY_AND_MORE, header=f"{header},load_kw", stamp=stamp))
    assert means(reading, 30, start="2021-05-14T00:00Z") == DAY_AND_MORE


@pytest.mark.parametrize(
    ("first", "step"),
    [(1620950400, 3600), (1620950400_000, 3600_000), (1620950400 * 10**9, 3600 * 10**9), (44330, 1 / 24)],
)
def test_epoch_time_and_serial_days(read, first, step):
    rows = "".join(f"{round(first + n * step, 5)},{value}\n" for n, value in enumerate(DAY_AND_MORE))
    assert means(read(f"timestamp,load_kw\n{rows}"), 30, start="2021-05-14T00:00Z") == DAY_AND_MORE


def test_day_or_month_first_is_never_guessed(read):
    content = series(DAY_AND_MORE, start="2021-02-01", stamp="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r'2021-02-01 to 2021-02-02.*load\.date_order = "dmy" or "mdy"'):
        read(content)
    assert read(content, date_order="dmy").profile.start_s == at("2021-02-01T00:00Z").timestamp()
    assert read(content, date_order="mdy").profile.start_s == at("2021-01-02T00:00Z").timestamp()
    stated = read(content.replace("time", "Time (DD/MM/YYYY)"))
    assert stated.profile.start_s == at("2021-02-01T00:00Z").timestamp()


def test_a_late_row_settles_day_or_month_first(read):
    reading = read(series([1] * 13 * 96, start="2021-02-01", minutes=15, stamp="%m/%d/%Y %H:%M"))
    assert (reading.profile.start_s, reading.missing) == (at("2021-02-01T00:00Z").timestamp(), 0)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("time,load_kw\n2021-05-14 23:00,5\n2021-05-14 24:00,7\n", {}),
        ("Date,Hour,load_kw\n2021-05-14,23,5\n2021-05-14,24,7\n", {}),
        (series([5, 7], start="2021-05-14T23:00", header="Interval End,load_kw"), {}),
        (series([5, 7], start="2021-05-14T23:00"), {"stamps": "end"}),
    ],
)
def test_end_stamps(read, content, keys):
    assert means(read(content, **keys), 2, start="2021-05-14T22:00Z") == [5, 7]


def test_stamps_that_look_like_ends_are_pointed_out(read):
    assert noted(read(series([1] * 24, start="2021-05-14T01:00")), 'load.stamps = "end"')


@pytest.mark.parametrize(
    ("header", "stamp", "keys"),
    [
        ("time", "%Y-%m-%d %H:%M-10:00", {"timezone": "Asia/Tokyo"}),
        ("time", "%Y-%m-%d %H:%M HST", {}),
        ("time", "%Y-%m-%d %H:%M", {"timezone": "pacific/honolulu"}),
        ("time", "%Y-%m-%d %H:%M", {"timezone": "UTC-10"}),
        ("time", "%Y-%m-%d %H:%M", {"start": at("2021-05-14T00:00-10:00")}),
        ("Time (GMT-10:00)", "%Y-%m-%d %H:%M", {"start": at("2021-05-14T00:00Z")}),
        ("date,HST", "%Y-%m-%d,%H:%M", {}),
    ],
)
def test_where_the_zone_comes_from(read, header, stamp, keys):
    reading = read(series([1, 2], header=f"{header},load_kw", stamp=stamp), **keys)
    assert reading.profile.start_s == at("2021-05-14T00:00-10:00").timestamp()


def test_a_mistyped_zone_gets_the_nearest(read):
    with pytest.raises(InputError, match="Europe/Zurich"):
        read(series([1, 2]), timezone="Zürich")


def local_rows(start, zone, minutes, *, ends=None):
    """Six hours of rows on a zone's wall clock, numbered from 1."""
    step, rows = timedelta(minutes=minutes), []
    for n in range(360 // minutes):
        moment = at(start).astimezone(UTC) + step * (n + (ends == "new clock"))
        wall = moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None) + step * (ends == "old clock")
        rows.append(f"{wall},{n + 1}")
    return rows


CHANGES = [
    ("2021-03-28T00:00+01:00", "Europe/Zurich"),
    ("2021-10-31T00:00+02:00", "Europe/Zurich"),
    ("2021-03-13T23:00-09:00", "America/Anchorage"),
    ("2021-11-06T23:00-08:00", "America/Anchorage"),
    ("2021-04-03T22:00-03:00", "America/Santiago"),
]


@pytest.mark.parametrize("order", [list, reversed, sorted])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("start", "zone"), CHANGES)
def test_clock_changes(read, start, zone, minutes, order):
    rows = local_rows(start, zone, minutes)
    rows = sorted(rows, key=lambda row: row[:19]) if order is sorted else order(rows)
    content = "\n".join(["time,load_kw", *rows])
    count = 360 // minutes
    assert means(read(content, timezone=zone), count, minutes, start) == list(range(1, count + 1))
    with pytest.raises(InputError, match=r"clock change.*load\.timezone"):
        read(content, start=at(start))


@pytest.mark.parametrize("ends", ["new clock", "old clock"])
@pytest.mark.parametrize(("start", "zone"), CHANGES[:2])
def test_clock_changes_with_end_stamps(read, start, zone, ends):
    content = "\n".join(["time,load_kw", *local_rows(start, zone, 15, ends=ends)])
    assert means(read(content, timezone=zone, stamps="end"), 24, 15, start) == list(range(1, 25))


def test_a_logger_on_standard_time_is_not_forced_into_summer_time(read):
    with pytest.raises(InputError, match=r'line 4.*load\.timezone = "\+01:00"'):
        read(series([1, 2, 3, 4], start="2021-03-28"), timezone="Europe/Zurich")


def test_an_empty_row_for_the_skipped_hour_is_dropped(read):
    assert means(read(series([1, 2, "", 4], start="2021-03-28"), timezone="Europe/Zurich"), 3) == [1, 2, 4]


def test_a_repeated_hour_of_zeros_still_shows_a_clock_change(read):
    rows = [f"{row[:19]},0" for row in local_rows(*CHANGES[1], 60)]
    with pytest.raises(InputError, match="clock change"):
        read("\n".join(["time,pv_kw", *rows]), start=at(CHANGES[1][0]))


DAYS = series(range(365), header="Month,Day,load_kw", start="2001-01-01", minutes=1440, stamp="%m,%d")


def test_a_typical_year_wraps_round_its_end(read):
    reading = read(DAYS, start=at("2022-12-31T00:00-10:00"))
    assert means(reading, 3, 1440, "2022-12-30T00:00-10:00") == [363, 364, 0]


def test_a_typical_year_gains_a_leap_day(read):
    reading = read(DAYS, start=at("2024-02-28T00:00Z"))
    assert means(reading, 3, 1440, "2024-02-28T00:00Z") == [58, 58, 59]


def test_a_typical_year_loses_a_leap_day(read):
    content = series([1, 2, 3], start="2020-02-28", minutes=1440, stamp="%b %d %H:%M")
    assert means(read(content, start=at("2021-02-28T00:00Z")), 2, 1440, "2021-02-28T00:00Z") == [1, 3]


def test_years_that_jump_are_a_typical_year_in_standard_time(read):
    content = "time,load_kw\n1988-06-30 22:00,1\n1988-06-30 23:00,2\n1979-07-01 00:00,3\n"
    reading = read(content, timezone="America/New_York", start=at("2021-06-30T00:00-04:00"))
    assert means(reading, 3, start="2021-06-30T22:00-05:00") == [1, 2, 3]


def test_a_real_new_year_is_not_a_typical_one(read):
    assert not read(series([1, 2, 3], start="2020-12-31T23:00")).columns[0].line.typical


def test_file_start_lines_another_year_up_with_the_run(read):
    start = at("2020-01-11T00:00-10:00")
    reading = read(series([1, 2, 3]), start=start, file_start=at("2021-05-14T01:00-09:00"))
    assert means(reading, 2, start=start.isoformat()) == [2, 3]


def test_jitter_is_no_gap(read):
    seconds = [2, 61, 123, 179, 241]
    reading = read("time,load_kw\n" + "".join(f"{1620950400 + s},60\n" for s in seconds))
    assert (reading.step_s, reading.missing) == (60, 0)
    assert means(reading, 5, 1, "2021-05-14T00:00Z") == pytest.approx([60] * 5)


def test_a_log_written_on_change_holds_each_value(read):
    minutes = [0, 7, 10, 38, 42, 60]
    reading = read("time,load_kw\n" + "".join(f"{1620950400 + 60 * m},{m}\n" for m in minutes))
    assert means(reading, 1) == pytest.approx([(7 * 3 + 10 * 28 + 38 * 4 + 42 * 18) / 60])
    assert reading.missing == 0


def test_a_step_that_changes_part_way(read):
    hourly = series([4] * 24, header="time,load_kwh")
    reading = read(hourly + series([1] * 96, header="", start="2021-05-15", minutes=15))
    assert (means(reading, 48), reading.missing) == (pytest.approx([4] * 48), 0)


def test_a_slow_column_among_fast_ones(read):
    content = series(["1,5", "1,", "1,"] * 8, header="time,volts,load_kwh", minutes=5)
    assert means(read(content, column="load_kwh"), 2) == pytest.approx([20, 20])
