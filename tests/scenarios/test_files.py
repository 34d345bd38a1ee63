"""Scenario files and result folders."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from pydantic import BaseModel

import keahole
from keahole.results import folder
from keahole.results.result import as_text
from microgrid.errors import InputError
from scenarios.inputs import build_inputs
from scenarios.loading import load_scenario, scenario_toml
from scenarios.schema import Scenario
from scenarios.series import open_series
from scenarios.validation_errors import tables_in
from tests.release import VERSION_1


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def test_tables_merge_by_key_and_paths_follow_their_own_file(tmp_path):
    write(
        tmp_path / "base" / "site.toml",
        'extends = "nelha"\n[load]\nfile = "load.csv"\ncolumn = "a"\n[battery]\nrated_kw = 400',
    )
    opened = load_scenario(
        write(tmp_path / "mine.toml", 'extends = "base/site.toml"\n[battery]\nsoc_min = 0.2')
    )
    assert (opened.name, opened.battery.rated_kw, opened.battery.soc_min, opened.battery.soc_max) == (
        "mine",
        400,
        0.2,
        0.9,
    )
    assert (opened.load.file, opened.load.pumps) == (tmp_path / "base" / "load.csv", None)
    assert load_scenario(tmp_path / "mine.toml", ["load.column=b"]).load.file == opened.load.file
    assert load_scenario(tmp_path / "mine.toml", ["load.kw=5"]).load.column is None


def test_set_reaches_any_key():
    opened = load_scenario(
        "nelha",
        [
            "load.pumps.2.kw=10",
            "pv.sky.seed=3",
            "controller.method=dp",
            "name=7",
            "plant.battery.capacity_kwh=500",
        ],
    )
    assert [pump.kw for pump in opened.load.pumps] == [112, 10, 56, 36]
    assert (opened.pv.sky.seed, opened.pv.sky.latitude, opened.controller.method, opened.name) == (
        3,
        19.728,
        "dp",
        "7",
    )
    assert (opened.site.battery.capacity_kwh, opened.plant_site.battery.capacity_kwh) == (567, 500)


@pytest.mark.parametrize("name", ["nelha", "paper-4"])
def test_a_resolved_scenario_opens_as_itself(tmp_path, name):
    opened = load_scenario(name)
    assert (
        load_scenario(write(tmp_path / "again.toml", scenario_toml(opened))).model_dump()
        == opened.model_dump()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[battery]\ncapacity_kw = 5",
            "site.toml: battery.capacity_kw: unknown key. Did you mean 'capacity_kwh'",
        ),
        ("[batery]\nrated_kw = 5", "batery: unknown key. Did you mean 'battery'"),
        ("[battery]\nsoc_min = 0.95", "soc_min (0.95) must be below soc_max (0.9)"),
        ("[battery]\nsoc_start = 40", "not in percent"),
        ("[battery]\nefficiency = [[10, 0.9], [100, 0.95]]", "not percent"),
        ("[battery]\nrated_kw = nan", "finite"),
        ("[battery]\nrated_kw = true", "battery.rated_kw"),
        ("[genset]\nmin_kw = 800", "min_kw (800) is above rated_kw (750)"),
        ("[genset]\ncost_curve = [1, 2]", "[a, b, c]"),
        ("[genset]\ncost_curve = [[0.5, 90], [1, 80]]", "must rise with power"),
        ("[genset]\ncost_curve = []", "cost_curve"),
        ("[time]\nstart = 2021-03-01T00:00:00", "start has no zone"),
        ("[time]\ntick_seconds = 7", "divides a step"),
        ("[time]\nhours = 1e9", "time.hours"),
        ("[load]\nkw = 5\nfile = 'x.csv'", "not file and kw together"),
        ("[load]\ncolumn = 'x'", "column describes a file"),
        ("[controller]\nmethod = 'milp_pso'", "Did you mean 'milp-pso'"),
        ("[controller.swarm]\nparticles = 1000000", "20000"),
        ("[[event]]\nkind = 'load_step'", "event.1: load_step needs its size"),
        (
            "[[event]]\nkind = 'genset_trip'\nminute = 5",
            "event.1.minute: unknown key. Did you mean 'minutes'",
        ),
        ("[event]\nkind = 'genset_trip'", "[[event]]"),
        ("[plant.battery]\ncapacity = 5", "plant.battery.capacity: unknown key"),
        ("battery = 5", "must be a table"),
        ("format_version = 2", "upgrade Keahole"),
        ('format_version = "2"', "upgrade Keahole"),
        ("format_version = 0", "0 is no version. Write format_version = 1"),
        ('format_version = "one"', "'one' is no version. Write format_version = 1"),
    ],
)
def test_a_mistake_gets_one_line_with_its_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load_scenario(write(tmp_path / "site.toml", f'extends = "nelha"\n{text}'))
    assert "site.toml" in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_version_may_be_quoted_like_any_number(tmp_path):
    assert (
        load_scenario(write(tmp_path / "a.toml", 'format_version = "1"\nextends = "nelha"')).format_version
        == 1
    )


def test_a_built_in_in_capitals_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'nelha'"):
        load_scenario("NELHA")


def test_no_rating_has_a_default(tmp_path):
    text = scenario_toml(load_scenario("nelha")).replace("capacity_kwh = 567.0\n", "")
    with pytest.raises(InputError, match=r"battery\.capacity_kwh: missing"):
        load_scenario(write(tmp_path / "site.toml", text))


def test_a_circle_of_extends(tmp_path):
    write(tmp_path / "a.toml", 'extends = "b.toml"')
    with pytest.raises(InputError, match="circle"):
        load_scenario(write(tmp_path / "b.toml", 'extends = "a.toml"'))


def test_limits_are_refused_before_any_work():
    with pytest.raises(InputError, match="ticks is over the limit"):
        keahole.run(overrides={"time.hours": 80_000})
    with pytest.raises(InputError, match="steps is over the limit"):
        keahole.schedule("nelha", overrides={"time.hours": 80_000})
    with pytest.raises(InputError, match="particles"):
        keahole.schedule("nelha", overrides={"time.hours": 720, "controller.swarm.particles": 20_000})


def test_the_modelled_sky_depends_on_the_date_and_seed_alone():
    def sun(**keys):
        return build_inputs(load_scenario("nelha", keys)).renewables_kw[0]

    later = sun(**{"time.start": "2021-03-01T15:00:00-10:00", "time.hours": 1})
    assert later == pytest.approx(sun()[60:120])
    assert sun(**{"pv.sky.seed": 1})[60:120] != pytest.approx(later)
    assert sun()[300:].max() == 0
    opened = load_scenario("nelha")
    daily_kwh_m2 = open_series(opened).renewables[0].means(opened.time.start_s, 86400, 365).mean() * 24 / 510
    assert 5 < daily_kwh_m2 < 6.5


def test_every_key_is_documented():
    docs = "".join(path.read_text() for path in (Path(__file__).parents[2] / "docs").glob("*.md"))

    def keys(model: type[BaseModel]):
        for name, field in model.model_fields.items():
            tables = [table for table in tables_in(field.annotation) if table is not model]
            yield from (key for table in tables for key in keys(table)) if tables else [name]

    assert [key for key in keys(Scenario) if not re.search(rf"`(\w+\.)*{key}\b", docs)] == []


def test_what_version_1_stored_still_opens():
    opened = load_scenario(VERSION_1 / "scenario.toml")
    written = tomllib.loads((VERSION_1 / "scenario.toml").read_text())
    assert (opened.battery.capacity_kwh, opened.event[0].kind) == (
        written["battery"]["capacity_kwh"],
        "pv_trip",
    )
    result = keahole.read_result(VERSION_1 / "result")
    assert result.summary["format_version"] == 1
    assert result.timeseries.load_kw.sum() / 12 == pytest.approx(result.summary["load_kwh"])
    assert "PV trip" in result.events["text"].tolist()


@pytest.fixture(scope="module")
def result():
    return keahole.schedule("paper-1", method="load-following")


def test_a_result_opens_as_it_was_saved_and_replaces_an_earlier_one(result, tmp_path):
    for _ in range(2):
        result.save(tmp_path / "out")
    again = keahole.read_result(tmp_path / "out")
    pd.testing.assert_frame_equal(again.timeseries, result.timeseries, check_dtype=False, atol=1e-8)
    assert again.summary == result.summary
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("name", ["thesis.tex", "summary.json"])
def test_nothing_else_is_ever_written_over(result, tmp_path, earlier, name):
    if earlier:
        result.save(tmp_path / "out")
    write(tmp_path / "out" / name, "{}")
    with pytest.raises(InputError, match="no part of an earlier result"):
        result.save(tmp_path / "out")
    assert (tmp_path / "out" / name).read_text() == "{}"


def test_the_working_folder_can_take_a_result(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.save(".")
    assert sorted(path.name for path in Path().iterdir()) == [
        "events.csv",
        "report.html",
        "summary.json",
        "timeseries.csv",
    ]


def test_an_interrupt_while_writing_leaves_the_earlier_result(result, tmp_path, monkeypatch):
    result.save(tmp_path / "out")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(folder.os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / "out")
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_a_spreadsheet_takes_text_as_text():
    assert [as_text(text) for text in ("=1+1", "plain")] == ["'=1+1", "plain"]
