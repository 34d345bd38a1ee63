"""The survival of each priority, on a site where it can be worked out by hand."""

import json

import pytest

from keahole.report.study.headline import verdict
from keahole.report.study.page import study_report
from keahole.report.study.subject import Subject
from keahole.report.study.tables import priorities_table, survival_table
from keahole.workflows.study.options import Options
from keahole.workflows.study.run import run_study
from tests.keahole.workflows.study.sites import BATTERY_HOURS, TANK_HOURS, outcomes

PUMPS = {
    "load.pumps": [{"name": "first", "kw": 40}, {"name": "second", "kw": 60, "priority": 2}],
    "controller.method": "load-following",
}


def test_nothing_is_rationed_unless_it_is_asked_for(site):
    (free,), (rationed,) = (
        outcomes(site, Options(1, 48), PUMPS | more).itertuples()
        for more in ({}, {"controller.protect_hours": 20})
    )
    assert free.survived_hours == pytest.approx(BATTERY_HOURS + TANK_HOURS, abs=0.01)
    assert json.loads(free.priority_hours) == pytest.approx([free.survived_hours] * 2, abs=0.25)
    first, second = json.loads(rationed.priority_hours)
    assert (rationed.survived_hours, rationed.ended_by) == (second, "fuel")
    assert second < 8
    assert 20 <= first - second < 20 * 1.15  # something is kept in hand until the gauge has shown the burn


@pytest.mark.parametrize(("litres", "own"), [([700, 350], "genset.tank_litres=350"), ([700, 500], None)])
def test_the_site_as_written_comes_before_the_best_variant(site, litres, own):
    study = run_study(site, Options(2, 48), overrides=PUMPS, sweeps={"genset.tank_litres": litres}, workers=1)
    said, figures = verdict(study.summary), study.summary["variants"][0]["priorities"]["1"]
    assert study.summary["own_variant"] == own
    assert figures["survived_hours"]["mean"] == pytest.approx(
        study.outages["priority.1.survived_hours"][:2].mean()
    )
    if own:
        assert said.text.startswith(
            "On the site as it is, all load is served for 11.8 h on average; the least in 2 outages was 11.8 h"
        )
        assert "genset tank 700 L" in said.detail
    else:
        assert "not among the variants" in said.detail
    assert "How long each priority lasts" in study_report(study)


def test_a_rationed_site_is_judged_by_its_critical_load(site):
    sweeps = {"controller.protect_hours": [0, 20]}
    summary = run_study(site, Options(2, 48), overrides=PUMPS, sweeps=sweeps, workers=1).summary
    free, rationed = summary["variants"]
    assert rationed["survived_hours"]["mean"] < free["survived_hours"]["mean"]
    hours = rationed["priorities"]["1"]["survived_hours"]["mean"]
    said = verdict(summary | {"own_variant": free["variant"]})
    assert said.text.startswith("On the site as it is, the critical load is served for 11.9 h")
    assert f"With protect 20 h, the critical load is served for {hours:.1f} h" in said.detail
    assert all(", h" in heading for heading in priorities_table(Subject(summary)).columns[1:-1])


def test_no_interval_of_a_few_outages_goes_beyond_what_an_outage_can_last():
    keys = {"controller.method": "load-following", "genset.tank_litres": 1000}
    summary = run_study("nelha", Options(2, 48), overrides=keys, workers=1).summary
    (variant,) = summary["variants"]
    for hours in (variant["survived_hours"], variant["priorities"]["1"]["survived_hours"]):
        assert 0 == hours["low"] < hours["mean"] < hours["high"] == 48
    assert survival_table(Subject(summary)).rows[0][1].endswith("(0.0 to 48.0)")
