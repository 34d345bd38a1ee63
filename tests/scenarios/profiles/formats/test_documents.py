"""Green Button XML, and JSON that has no format of its own."""

import json

import pytest

from microgrid.errors import InputError
from tests.scenarios.profiles.files import means
from tests.scenarios.profiles.loggers import green_button_feed

READINGS = [(1_700_000_100 + 900 * n, 250 * (n + 1)) for n in range(4)]
FEED = green_button_feed([({"uom": 72}, READINGS)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FEED[:-30], "line .*damaged or cut short"),
        (FEED.replace("\n", '\n<!DOCTYPE feed [<!ENTITY a "250">]>', 1).replace(">250<", ">&a;<"), "DOCTYPE"),
        (FEED.replace(">500<", ">much<"), "line 3: this value"),
        (green_button_feed([({"uom": 169}, READINGS)]), "no Green Button readings of electricity"),
        (green_button_feed([({"uom": 72}, READINGS)] * 2), "'delivered 1', 'delivered 2'.*load.column"),
        (green_button_feed([({"uom": 72}, READINGS)] * 2).replace("related", "other"), "no ReadingType"),
        (green_button_feed([({"uom": 72, "accumulationBehaviour": 1}, READINGS)]), "cumulative = true"),
        ('{"a": ' * 5000 + "1" + "}" * 5000, "nested too deeply"),
    ],
    ids=range(8),
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_rising_intervals_are_no_counter(read, encoding):
    assert means(read(FEED.encode(encoding)), 4, 15) == [1, 2, 3, 4]


TIMES = ["2021-05-14T00:00Z", "2021-05-14T01:00Z"]


@pytest.mark.parametrize(
    "document",
    [
        [{"time": time, "load_kw": kw} for time, kw in zip(TIMES, [3, 4], strict=True)],
        {"data": {"time": TIMES, "load_kw": [3, "4"]}},
        {"load_kw": dict(zip(TIMES, [3, 4], strict=True))},
        [{"name": "A", "data": {"time": TIMES, "load_kw": [3, 4]}}],
    ],
)
def test_shapes_of_json(read, document):
    assert means(read(json.dumps(document)), 2) == [3, 4]


def test_forecast_solars_instants_give_the_energy_under_straight_lines_and_no_gap_at_night(read):
    day = {"06:20:00": 0, "07:00:00": 300, "08:00:00": 600, "09:00:00": 120, "09:30:00": 0}
    watts = {f"2024-04-{date}T{time}+02:00": value for date in (26, 27) for time, value in day.items()}
    reading = read(json.dumps({"result": {"watts": watts}}), table="pv")
    assert (reading.energy_kwh, len(reading.profile.gaps_s)) == (
        pytest.approx(2 * (100 + 450 + 360 + 30) / 1000),
        0,
    )


def test_of_several_tables_one_is_named(read):
    content = json.dumps({name: {"time": TIMES, "load_kw": [kw, kw]} for name, kw in (("a", 1), ("b", 2))})
    with pytest.raises(InputError, match=r"load\.sheet to one of 'a', 'b'"):
        read(content)
    assert means(read(content, sheet="b"), 2) == [2, 2]
