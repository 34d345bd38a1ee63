"""Files that are not one table with a row for each time, and advice that must not mislead."""

import pytest

from microgrid.errors import InputError
from tests.scenarios.profiles.files import at, means, noted, series

HOURS = list(range(1, 49))


def by_day(names, before="Date", values=HOURS, after=""):
    count = len(names)
    days = [values[first : first + count] for first in range(0, len(values), count)]
    rows = [f"2021-05-{14 + n},{','.join(map(str, day))}{after and ',999'}" for n, day in enumerate(days)]
    return "\n".join([f"{before},{','.join(names)}{after}", *rows])


@pytest.mark.parametrize(
    "names",
    [
        [f"{hour}:00" for hour in range(24)],
        [f"{hour:02}:00" for hour in range(1, 25)],
        [f"{hour % 24}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)],
        [f"{hour % 12 or 12}:00 {'AP'[hour // 12]}M" for hour in range(24)],
        [str(hour) for hour in range(1, 25)],
        [f"Hour {hour}" for hour in range(24)],
        [f"HE{hour:02}" for hour in range(1, 25)],
    ],
    ids=lambda names: names[-1],
)
def test_a_day_to_a_row(read, names):
    reading = read(by_day(names, after=",Total"), unit="kW")
    assert means(reading, 48, start="2021-05-14T00:00Z") == HOURS


def test_a_day_to_a_row_for_each_of_two_meters(read):
    names = ",".join(f"{n // 2}:{n % 2 * 30:02}" for n in range(48))
    rows = [f"{meter},2021-05-{day},kWh{f',{meter}' * 48}" for day in (14, 15) for meter in (1, 2)]
    content = "\n".join([f"Meter,Date,Unit,{names}", *rows])
    assert means(read(content, where={"Meter": "2"}), 2, 1440) == [4, 4]
    with pytest.raises(InputError, match=r"line 2.*load\.where"):
        read(content)


def test_numbered_columns_that_are_not_hours(read):
    names = [str(number) for number in range(1, 26)]
    with pytest.raises(InputError, match="25 numbered columns"):
        read(by_day(names, values=[1] * 50), unit="kW")
    assert means(read(by_day(names[:24]), unit="kW", column="3"), 2, 1440) == [3, 27]


def nem12(*records):
    return "\n".join(["100,NEM12,202105160000,A,B", *records, "900"])


def stream(suffix, unit="kWh", minutes=30):
    return f"200,1234567890,E1B1,1,{suffix},,9,{unit},{minutes},"


def day(date, value, quality="A", count=48):
    return f"300,202105{date}{f',{value}' * count},{quality},,,20210516000000,"


def test_nem12_streams_are_columns(read):
    content = nem12(
        stream("B1"), day(14, 7), stream("E1", "Wh", 15), day(14, 500, count=96), stream("B1"), day(15, 8)
    )
    with pytest.raises(InputError, match=r"'B1', 'E1'.*load\.column"):
        read(content)
    assert means(read(content, column="e1"), 1, 1440, "2021-05-14T00:00+10:00") == [2]
    assert means(read(content, column="B1"), 2, 1440) == [14, 16]


def test_nem12_nulls_are_not_zero(read):
    content = nem12(
        stream("E1"), day(14, 0, "V"), "400,1,40,A,,", "400,41,48,N,,", day(15, 0, "N"), day(16, 1)
    )
    gap = [at("2021-05-14T20:00+10:00").timestamp(), at("2021-05-16T00:00+10:00").timestamp()]
    assert read(content).profile.gaps_s.tolist() == [gap]


def test_a_nem12_day_of_the_wrong_length(read):
    with pytest.raises(InputError, match=r"line 4.*do not fill a day"):
        read(nem12(stream("E1"), day(14, 1), day(15, 1, count=47)))


STACKED = "".join(
    f"{title}\n{series([kw, kw + 1, kw])}\n" for title, kw in (("Export", 1), ("Import", 5), ("Net", 9))
)


def test_stacked_tables_are_picked_by_number(read):
    with pytest.raises(InputError, match=r"2 has 'load_kw' under 'Import'.*load\.block = 1, 2 or 3\.$"):
        read(STACKED)
    assert [means(read(STACKED, block=number), 3)[0] for number in (1, 2, 3)] == [1, 5, 9]
    with pytest.raises(InputError, match="only 3 tables"):
        read(STACKED, block=4)


@pytest.mark.parametrize("rows", [3, 500])
@pytest.mark.parametrize("second", ["time,volts,pv_kw", "Date,volts,pv_kw"])
def test_stacked_tables_are_picked_by_their_column(read, rows, second):
    content = series([1] * rows) + series(["230,7"] * 3, header=second, start="2021-07-01")
    assert (read(content, column="load_kw").energy_kwh, read(content, column="pv_kw").energy_kwh) == (
        rows,
        21,
    )
    with pytest.raises(InputError, match=r"load\.block = 1 or 2"):
        read(content)


@pytest.mark.parametrize("stamp", ["%Y-%m-%dT%H:%M:%S.0/%Y-%m-%dT%H:59:59.9", "%Y-%m-%dT%H:%MZ/PT1H"])
def test_iso_intervals(read, stamp):
    reading = read(series(HOURS[:24], header="period,kWh", stamp=stamp, start="2021-05-14T01:00"))
    assert means(reading, 24, start="2021-05-14T01:00Z") == HOURS[:24]
    assert not noted(reading, "stamps = ")


def test_daily_rows_keep_offsets_that_change(read):
    rows = [f"2022-11-{day:02}T01:00:00-0{7 if day < 7 else 8}:00,24" for day in range(5, 25)]
    assert read("\n".join(["time,kWh", *rows])).profile.start_s == at("2022-11-05T08:00Z").timestamp()


def test_the_time_of_a_peak_is_not_the_rows_time(read):
    rows = [f"2021-05-{day} 00:00,2021-05-{day} {day % 7 + 10}:15,{day}" for day in range(14, 18)]
    assert means(read("\n".join(["time,peak at,kW", *rows])), 4, 1440, "2021-05-14T00:00Z") == [
        14,
        15,
        16,
        17,
    ]


@pytest.mark.parametrize("stamps", ["middle", "instant"])
def test_stamps_in_the_middle(read, stamps):
    content = series(HOURS[:24], start="2021-05-14T00:30")
    assert means(read(content, stamps=stamps), 24, start="2021-05-14T00:00Z") == HOURS[:24]
    assert noted(read(content), 'load.stamps = "middle"')


@pytest.mark.parametrize("night", [0, None])
@pytest.mark.parametrize("totals", [[700, 800], [995, 990], [990, 995, 40, 992]])
def test_a_counter_that_restarts_each_night_invents_nothing(read, totals, night):
    readings = []
    for total in totals:
        rising = [total * n / 50 for n in range(51)]
        readings += [night] * 20 + rising + [night if night is None else total] * 25
    content = series(readings, header="time,today_kwh", minutes=15)
    assert read(content, cumulative=True, timezone="UTC").energy_kwh == pytest.approx(sum(totals))


def test_a_register_that_rolls_over_twice_a_day_loses_nothing(read):
    readings = [(60_000 + 1300 * n) % 65_536 for n in range(400)]
    assert read(series(readings, header="time,Wh", minutes=15), cumulative=True).energy_kwh == pytest.approx(
        1.3 * 399
    )


def spring(*times):
    return "time,load_kw\n" + "".join(
        f"2022-03-13 {time}\n" for time in ("01:15,1", "01:30,2", "01:45,3", *times)
    )


@pytest.mark.parametrize("stray", [["02:00,4", "03:00,-"], ["02:00,4"], ["02:00,4", "03:00,4"]])
def test_a_row_of_summer_time_on_the_winter_clock(read, stray):
    content = spring(*stray, "03:15,5", "03:30,6")
    assert means(read(content, timezone="America/Chicago"), 6, 15) == [1, 2, 3, 4, 5, 6]
    with pytest.raises(InputError, match="clock change"):
        read(content)
    assert noted(read(content, timezone="-06:00"), "skip an hour")


def test_standard_time_is_not_advised_for_a_file_that_goes_back_in_autumn(read):
    content = series([1] * 5, start="2021-03-28") + "2021-10-31 02:00,1\n2021-10-31 02:00,1\n"
    with pytest.raises(InputError, match=r"forward\. Empty the values"):
        read(content, timezone="Europe/Zurich")


def test_titles_with_numbers_are_not_counted_into_a_list(read):
    content = "Station,12,North\nHeight,20,m\nSensor,3,kind\n" + "".join(
        f"7,1,{kw}\n" for kw in ["NaN", *HOURS]
    )
    reading = read(content, row_minutes=60, column=3, unit="kW", start=at("2021-05-14T00:00Z"))
    assert means(reading, 48, start="2021-05-14T01:00Z") == HOURS


def test_row_minutes_is_advised_only_for_a_list(read):
    with pytest.raises(InputError, match="row_minutes"):
        read("load_kw\n1.5\n2\n3\n")
    with pytest.raises(InputError, match=r"400 lines\.$"):
        read("Station 7\n" + " 88 1 1 1 0 0 0 250\n" * 30)
    assert noted(read(series([1, 2, 3]), row_minutes=30), "has stamps")


def test_a_zone_that_the_stamps_own_offsets_rule_out(read):
    assert noted(read(series([1, 2], stamp="%Y-%m-%d %H:%MZ"), timezone="Asia/Tokyo"), "does not move them")
