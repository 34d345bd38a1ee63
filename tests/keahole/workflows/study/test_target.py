"""A study's target, and the page of a rationed site, where survival can be worked out by hand."""

import html
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import keahole
from keahole.report.study.headline import key_figures, verdict
from keahole.report.study.page import study_report
from keahole.report.study.subject import Subject
from keahole.report.study.tables import gains_table, target_table
from keahole.workflows.study.options import Options
from keahole.workflows.study.run import run_study
from keahole.workflows.study.target import Target, smallest
from microgrid.errors import InputError
from tests.browser import flaws_on_a_phone, open_page
from tests.keahole.workflows.study.sites import write_site

RATIONED = {
    "load.pumps": [{"name": "first", "kw": 40}, {"name": "second", "kw": 60, "priority": 2}],
    "controller.method": "load-following",
    "controller.protect_hours": 48,
}
SWEEPS = {"genset.tank_litres": [350, 900, 600], "battery.capacity_kwh": [400, 500]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("site")


def studied(folder, store):
    keys = {"overrides": RATIONED, "sweeps": SWEEPS, "target": Target(36, 0.9)}
    return run_study(write_site(folder), Options(4, 48), store=store, workers=1, **keys)


@pytest.fixture(scope="module")
def study(folder):
    return studied(folder, folder / "unfinished")


@pytest.mark.parametrize("rows", ["number < 2", "true"])
@pytest.mark.parametrize("more", ["", ", priority_hours = NULL"], ids=["second release", "first release"])
def test_what_an_earlier_release_did_not_count_is_left_out(study, folder, tmp_path, rows, more):
    with (
        closing(sqlite3.connect(store := shutil.copy(folder / "unfinished", tmp_path))) as database,
        database,
    ):
        lacking = "critical_ended_by = NULL, critical_fuel_litres = NULL, critical_genset_starts = NULL"
        database.execute(f"UPDATE outcome SET {lacking}{more} WHERE {rows}")
    resumed = studied(folder, Path(store))
    litres = (resumed.summary["variants"][0]["critical"] or {}).get("fuel_litres")
    assert litres == (None if rows == "true" else pytest.approx(350, abs=5))
    assert "run by an earlier Keahole" in study_report(resumed)
    assert "NaN" not in resumed.files()["summary.json"]


def test_the_smallest_variant_that_meets_the_target_is_named_with_its_interval(study, tmp_path):
    assert study.summary["target"] == {
        "hours": 36,
        "share": 0.9,
        "smallest": ["genset.tank_litres=600, battery.capacity_kwh=400"],
        "smallest_sure": [],
    }
    said = verdict(study.summary)
    assert re.match(
        r"The smallest variant .* is genset tank 600 L, battery capacity 400 kWh: .* \(95% interval 28",
        said.text,
    )
    assert (said.ok, "do not show it with 95% confidence" in said.detail) == (None, True)
    assert [row[-1] for row in target_table(Subject(study.summary)).rows][:3] == [
        "missed",
        "missed",
        "met, not surely",
    ]
    (tmp_path / "report.html").write_text(page := study_report(study), "utf-8")
    assert "in 20" not in html.unescape(page[: page.index("</main>")])
    with open_page((tmp_path / "report.html").as_uri()) as opened:
        assert (flaws_on_a_phone(opened.page), opened.errors) == ([], [])


def test_the_whole_page_follows_the_critical_load(study):
    own, subject = study.summary["variants"][0], Subject(study.summary)
    critical = own["critical"]
    assert own["survived_hours"]["max"] == own["fuel_litres"] == 0
    # The battery gives 180 kWh, and 350 L give 1,167 kWh at best and 700 at the load's own 40 kW.
    assert (180 + 700) / 40 < critical["survived_hours"]["mean"] < (180 + 1167) / 40
    assert (critical["ended_by"]["fuel"], critical["fuel_litres"]) == (4, pytest.approx(350, abs=5))
    assert {tile.label: tile.value for tile in key_figures(subject)}[
        "Fuel"
    ] == f"{critical['fuel_litres']:.0f} L"
    assert gains_table(subject).rows[2][-1].startswith(f"+{48 - critical['survived_hours']['mean']:.1f}")
    curve = study.critical_survival.query("variant == @own['variant']")
    assert curve["hours"][curve["share"] == 1].max() == pytest.approx(
        critical["survived_hours"]["min"], abs=0.2
    )


def test_with_no_target_the_largest_is_not_called_best(study):
    said = verdict(study.summary | {"target": None})
    assert re.search(r"with the grid lost on \d+ \w+ at \d\d:\d\d", said.text)
    assert (
        "With genset tank 900 L, battery capacity 400 kWh, the critical load is served through every"
        in said.detail
    )


def test_variants_that_are_larger_in_different_ways_are_all_smallest():
    values = [(300, 200, "dp"), (200, 400, "dp"), (300, 400, "dp"), (300, 200, "sdp")]
    keys = ("tank.litres", "battery.capacity_kwh", "controller.method")
    variants = [{"values": dict(zip(keys, each, strict=True))} for each in values]
    assert smallest(variants) == variants[:2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target_hours": 200}, r"at most --outage-hours \(168\)"),
        ({"target_hours": 72, "target_share": 90}, "not percent"),
        ({"target_share": 0.9}, "--target-hours"),
    ],
)
def test_a_target_that_cannot_be_judged(keys, message):
    with pytest.raises(InputError, match=message):
        keahole.study("nelha", **keys)
