"""Encodings, separators, headers and numbers."""

import zipfile
from datetime import time, timedelta
from io import BytesIO

import openpyxl
import pytest

from microgrid.errors import InputError
from scenarios.profiles.formats import opening
from scenarios.profiles.reader import read_profile
from scenarios.profiles.source import FileSource
from tests.scenarios.profiles.files import at, means, noted, series

A, B, C = (f"2021-05-14 0{hour}:00" for hour in range(3))
BODY = f"{A},1.5\n{B},2\n{C},1234.5\n"
PLAIN = f"time,load_kw\n{BODY}"

SAME = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": f"Zählpunkt Süd\n{PLAIN}".encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "bars": PLAIN.replace(",", " | "),
    "spaces": f"time  load_kw\n{BODY.replace(' ', 'T').replace(',', '   ')}",
    "capitals": PLAIN.upper(),
    "title": f"Site report\nExported,2021-06-01 10:00\nCapacity (W),5000\n\n{PLAIN}",
    "title with a date and a number": f"2021-06-01,4711\n{PLAIN}",
    "wide title": f"Plant,North,Owner,Utility,Kind,Hybrid\n{PLAIN}",
    "comments": f"# from the logger; by hand, too\n# {A}\n{PLAIN}",
    "units row": f"time,load\n,kW\n{BODY}",
    "units row under a format": f"time,load\nyyyy-mm-dd,[kW]\n{BODY}",
    "logger": f"Logger,site,CR1000\nTIMESTAMP,load\nTS,kW\n,Avg\n{BODY}",
    "unit for a name": f"Site,North\nTime,kW\n{BODY}",
    "unit in cells": f"time,load\n{A},1.5 kW\n{B},2 kW\n{C},1234.5 kW\n",
    "unit in a column": f"time,usage,units\n{A},1.5,kWh\n{B},2,kWh\n{C},1234.5,kWh\n",
    "repeated header": f"time,load_kw\n{A},1.5\ntime,load_kw\n{B},2\n{C},1234.5\n",
    "late header": f"{A},1.5\ntime,load_kw\n{B},2\n{C},1234.5\n",
    "blank rows": f"\n,\ntime,load_kw\n\n{A},1.5\n , \n{B},2\n{C},1234.5\n,\n\n",
    "totals": f"{PLAIN}Total 2021,1238\n,1238\n3 rows\n",
    "last line cut short": f"{PLAIN}2021-05-1",
    "index column": f",time,load_kw\n0,{A},1.5\n1,{B},2\n2,{C},1234.5\n",
    "time last": f"load_kw,time\n1.5,{A}\n2,{B}\n1234.5,{C}\n",
    "newest first": f"time,load_kw\n{C},1234.5\n{B},2\n{A},1.5\n",
    "shuffled": f"time,load_kw\n{B},2\n{A},1.5\n{C},1234.5\n",
    "overlapping exports": f"time,load_kw\n{A},1.5\n{B},2\n{B},2\n{C},1234.5\n",
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"'),
    "thousands points": f"time;load_kw\n{A};1,5\n{B};2\n{C};1.234,5\n",
    "thousands spaces": f"time;load_kw\n{A};1,5\n{B};2\n{C};1\u202f234,5\n",
    "thousands apostrophes": PLAIN.replace("1234.5", "1’234.5"),
    "start and end": f"end,start,load_kw\n{B},{A},1.5\n{C},{B},2\n2021-05-14 03:00,{C},1234.5\n",
    "hours alone": PLAIN.replace(" ", "T").replace(":00", "Z"),
    "note before the value": f'time,note,load_kw\n{A},"pump\nserviced",1.5\n{B},,2\n{C},,1234.5\n',
    "note over two lines": f'time,load_kw,note\n{A},1.5,"pump\nserviced"\n{B},2,\n{C},1234.5,\n',
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_one_table_however_it_is_saved(read, content):
    reading = read(content, cumulative=False)
    assert reading.profile.start_s == at(f"{A}Z").timestamp()
    assert means(reading, 3) == [1.5, 2, 1234.5]
    assert reading.energy_kwh == 1238


REFUSED = {
    "empty": ("", "empty"),
    "header alone": ("time,load_kw\n", "line 1: there are no rows of data under these names"),
    "stamps alone": (f"time\n{A}\n{B}\n", "line 3: '2021-05-14 01:00' has a stamp but no value"),
    "strange stamps": ("time,kw\nW19-5 0h,1\nW19-5 1h,2\n", "line 3: found no date in rows such as 'W19-5 1h,2'"),
    "clock alone": ("time,kw\n00:00,1\n01:00,2\n", "line 3: .*time of day but no date. Write the date above"),
    "brackets": (series([1, "(2.5)"]), r"line 3: '\(2.5\)' is not a number. If it is negative, write -2.5"),
    "trailing minus": (series([1, "2.5-"]), "line 3: .*If it is negative, write -2.5"),
    "JSON on one long line": ("[" + '{"kw": 1},' * 250_000, "JSON"),
    "one row": (f"time,load_kw\n{A},1\n", "at least two"),
    "no numbers": (series(["--", "--"]), "holds no numbers"),
    "only codes": (series([-9999, -9999]), "holds no numbers"),
    "two columns": (series(["1,2", "3,4"], header="time,a_kw,b_kw"), "load.column to one of 'a_kw', 'b_kw'"),
    "no unit": (series([1, 2], header="time,load"), 'load.unit = "W"'),
    "apparent power": (series([1, 2], header="time,load (kVA)"), "If it holds one, set load.unit.*if not, change"),
    "sun for a load": (series([1, 2], header="time,ghi_w_m2"), "not a load"),
    "thousands or decimals": (series(['"1,234"', 987]), "load.decimal"),
    "thousands points": (f"time;load_w\n{A};987\n{B};1.234\n", "load.decimal"),
    "mixed marks": (f"time;load_kw\n{A};1,5\n{B};2.5\n{C};3,5\n", "line 3: '2.5' is not a number"),
    "bare decimal commas": (series(["1,5", "2,5"]), "load.column|more cells than the header"),
    "bare thousands comma": (series([1, 2, "1,234.5"]), "line 4: this row has more cells"),
    "dirty cell": (series([1, "about 2"]), "line 3: 'about 2' is not a number. Mend"),
    "mixed units": (series(["900 W", "1.1 kW"]), "line 3.*one unit"),
    "bad stamp": (PLAIN.replace(B, "2021-05-14 1:6o"), "line 3.*not a date"),
    "impossible date": (PLAIN.replace(B, "2021-02-30 01:00"), "line 3: day 30 of month 2"),
    "stray year": (PLAIN.replace(B, "1921-05-14 01:00"), "limit of 50 years.*line 3"),
    "open quote": (PLAIN.replace(",2\n", ',"2\n'), "line 3.*quote"),
    "unit changes": (f"time,load_kw\n{A},1\ntime,load_w\n{B},2000\n", "line 3: the columns change"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(500), "xls"),
    "damaged workbook": (b"PK\x03\x04" + bytes(500), "damaged"),
    "binary": (bytes(range(256)) * 9, "not a text file"),
    "web page": ("<!DOCTYPE html><p>Please log in", "web page"),
}  # fmt: skip


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"site\.csv.*({message})"):
        read(content)


def test_the_decimal_key_settles_a_mark(read):
    content = series(['"1,234"', 987])
    assert means(read(content, decimal="."), 2) == [1234, 987]
    assert means(read(content, decimal=","), 2) == [1.234, 987]


def test_other_columns_settle_a_mark(read):
    assert means(read(f"time;p_kw;volts\n{A};987;230,5\n{B};1.234;231\n", column="p_kw"), 2) == [987, 1234]


@pytest.mark.parametrize("column", ["Last Süd (kW)", "last süd (KW)", "last_süd_kw", "Last Süd", 3, "3"])
def test_ways_to_name_a_column(read, column):
    content = series(["1,2", "3,4"], header="Zeit,Last Nord (kW),Last Süd (kW)").encode("cp1252")
    assert means(read(content, column=column), 2) == [2, 4]


def test_a_unit_in_full_width_brackets_may_be_left_out(read):
    assert means(read(series(["1,2", "3,4"], header="time,pv （kW）,load （kW）"), column="load"), 2) == [
        2,
        4,
    ]


def test_an_hour_that_is_not_understood_is_not_taken_for_several_meters(read):
    content = "Year,Month,Day,Std,load_kw\n2021,5,14,0,1\n2021,5,14,1,2\n"
    with pytest.raises(InputError, match=r"line 2: .*no time of day.*call it Hour or Time"):
        read(content, column="load_kw")
    assert means(read(content.replace("Std", "Hour"), column="load_kw"), 2) == [1, 2]


def test_a_mistyped_column_gets_the_nearest(read):
    with pytest.raises(InputError, match="Did you mean 'load_kw'"):
        read(PLAIN, column="laod_kw")


def test_twin_names_are_told_apart_by_group_or_number(read):
    content = series(["1,2", "3,4"], header=",North,South\ntime,P (kW),P (kW)")
    with pytest.raises(InputError, match=r"load\.column = 2 or 3"):
        read(content, column="P (kW)")
    assert means(read(content, column="South"), 2) == means(read(content, column=3), 2) == [2, 4]


def test_columns_that_swap_places_are_refused(read):
    with pytest.raises(InputError, match="line 3: the columns change"):
        read(f"time,a_kw,b_kw\n{A},1,2\ntime,b_kw,a_kw\n{B},2,1\n", column="a_kw")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Нагрузка", "cp1251"), ("負荷", "cp932"), ("Obciążenie", "cp1250")]
)
def test_the_code_page_is_the_one_that_spells_the_column(read, name, encoding):
    content = series(["1,2", "3,4"], header=f"time,other,{name}").encode(encoding)
    assert means(read(content, column=name, unit="kW"), 2) == [2, 4]


def test_no_header(read):
    assert means(read(BODY, unit="kW"), 3) == [1.5, 2, 1234.5]


def test_values_with_no_stamps(read):
    start = at("2021-05-14T06:00-10:00")
    reading = read("load_kw\n1\n\n3\n\n", row_minutes=30, start=start)
    assert reading.profile.start_s == start.timestamp()
    assert (means(reading, 3, 30), reading.missing) == ([1, 2, 3], 1)


def test_a_year_of_values_with_no_stamps_begins_in_january(read):
    reading = read("\n".join(map(str, range(8760))), row_minutes=60, unit="kW", start=at("2021-05-14T00:00Z"))
    assert means(reading, 2, start="2021-01-02T00:00Z") == [24, 25]


METERS = f"time,meter,load_kw\n{A},A,1\n{A},B,10\n{B},A,2\n{B},B,20\n"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"duplicates": "sum"}, [11, 22]),
        ({"duplicates": "mean"}, [5.5, 11]),
        ({"duplicates": "first"}, [1, 2]),
        ({"duplicates": "last"}, [10, 20]),
        ({"where": {"Meter": "b"}}, [10, 20]),
    ],
)
def test_several_rows_a_stamp(read, keys, expected):
    with pytest.raises(InputError, match=r"line 2.*load\.duplicates.*load\.where"):
        read(METERS)
    assert means(read(METERS, **keys), 2) == expected


def test_an_absent_meter_does_not_sum_as_zero(read):
    reading = read(f"{METERS}{C},A,3\n2021-05-14 03:00,A,4\n2021-05-14 03:00,B,40\n", duplicates="sum")
    assert means(reading, 4) == [11, 22, 33, 44]
    assert noted(reading, "1 short gap")


def workbook(**tables):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this export"])
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := BytesIO())
    return saved.getvalue()


def test_workbook_with_drifting_stamps(read):
    rows = [
        ["Report"],
        [],
        ["Time", "Load (kW)"],
        [at(A), 1.5],
        [at(B) - timedelta(seconds=0.004), 2],
        ["Sum", 3.5],
    ]
    reading = read(workbook(Data=rows))
    assert (means(reading, 2), reading.step_s) == ([1.5, 2], 3600)


def test_workbook_with_date_and_time_apart_and_2400(read):
    rows = [["Date", "Time", "kWh"], [at(A), time(23), 5], [at(A), timedelta(hours=24), 7]]
    assert means(read(workbook(Data=rows)), 2, start="2021-05-14T22:00Z") == [5, 7]


def test_two_sheets_of_data_need_a_name(read):
    content = workbook(North=[["time", "kW"], [A, 1], [B, 2]], South=[["time", "kW"], [A, 3], [B, 4]])
    with pytest.raises(InputError, match=r"load\.sheet to one of 'North', 'South'"):
        read(content)
    assert means(read(content, sheet="south"), 2) == [3, 4]


@pytest.mark.parametrize(
    ("piece", "count", "message"),
    [(b"\n", opening.MAX_ROWS, "12,000,000 rows"), (b"1,", 1_100_000, "a line is over")],
)
def test_limits_on_rows_and_lines(read, piece, count, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN.encode() + piece * count)


def test_limit_on_size(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(opening.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1,000 MB"):
        read_profile(FileSource(file=path), table="load")


def test_limit_on_a_workbook_unpacked(read, monkeypatch):
    monkeypatch.setattr(opening, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(saved := BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    with pytest.raises(InputError, match="unpacked"):
        read(saved.getvalue())


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "no such file"), (".", "folder")])
def test_not_a_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_profile(FileSource(file=tmp_path / name), table="load")
