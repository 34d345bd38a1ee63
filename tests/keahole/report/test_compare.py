import json
import re
from dataclasses import replace

import pandas as pd
import pytest
from typer.testing import CliRunner

from keahole.cli import app
from keahole.report.comparison import comparison_report, verdict
from keahole.report.comparison import table as side_by_side
from keahole.workflows import compare as comparing
from keahole.workflows.compare import Comparison, compare_methods
from keahole.workflows.run import run_scenario
from microgrid.errors import InputError
from scenarios.loading import load_scenario
from tests.browser import flaws_on_a_phone, open_page
from tests.small_site import TWO_LOADS, ride

EVENING = {
    "time.start": "2021-03-01T19:00:00-10:00",
    "time.hours": 3,
    "time.tick_seconds": 900,
    "network.model": "none",
    "genset.start_delay_seconds": 0,
    "controller.forecast": "perfect",
}
FLAGS = [part for key, value in EVENING.items() for part in ("--set", f"{key}={value}")]
ALWAYS_ON = """
from keahole import Plan

class AlwaysOn:
    def plan(self, problem):
        return Plan([True] * problem.steps, [0.0] * problem.steps)
"""


def evening(**changes):
    return load_scenario("nelha", EVENING | {key.replace("__", "."): value for key, value in changes.items()})


@pytest.mark.parametrize(("end_value", "bounded"), [(1, "adjusted_cost"), (0, "cost")])
def test_each_row_is_that_methods_own_run_and_none_beats_the_bound(end_value, bounded):
    told = []
    scenario = evening(controller__end_value=end_value)
    comparison = compare_methods(scenario, ["cycle-charging", "dp", "dp"], lambda *done: told.append(done))
    table = comparison.table
    assert list(table.index) == ["cycle-charging", "dp"]
    for method, row in table.iterrows():
        alone = run_scenario(evening(controller__end_value=end_value, controller__method=method)).summary
        assert (row["cost"], row["fuel_litres"]) == (alone["cost"], alone["fuel_litres"])
        assert row["above_bound"] == pytest.approx(alone[bounded] / comparison.lower_bound - 1)
    # Setpoints are rounded down to 0.1 kW, so a run can end a few Wh under the limit that the bound keeps.
    assert -1e-5 <= table.loc["dp", "above_bound"] < 0.01 < table.loc["cycle-charging", "above_bound"]
    assert verdict(comparison).text.startswith(f"dp has the lowest {bounded.replace('_', ' ')}")
    assert told == [(done, 24) for done in range(1, 25)]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"event": [{"kind": "grid_restored", "after_minutes": 60}]}, "the grid supplies"),
        ({"grid__present": True}, "the grid supplies"),
        ({"event": [{"kind": "load_step", "kw": -50}]}, "load_step"),
        ({"plant__battery__capacity_kwh": 700}, "[plant]"),
        ({"battery__soc_start": 0.1, "controller__reserve_minutes": 60}, "under the reserve"),
    ],
)
def test_a_bound_that_does_not_apply_is_withheld_with_the_reason(changes, reason):
    comparison = compare_methods(evening(**changes), ["load-following"])
    assert comparison.lower_bound is None
    assert comparison.table[["lower_bound", "above_bound"]].isna().all(axis=None)
    assert reason in comparison.notes[0]
    assert json.loads(comparison.files()["summary.json"])["lower_bound"] is None
    assert "The hindsight bound does not apply" in comparison_report(comparison)


def test_a_bad_method_is_refused_before_any_is_run(monkeypatch, tmp_path):
    monkeypatch.setattr(comparing, "run_scenario", lambda *_, **__: pytest.fail("it ran"))
    with pytest.raises(InputError, match="Did you mean 'milp-pso'"):
        compare_methods(evening(), ["dp", "milp_pso"])
    with pytest.raises(InputError, match="there is no file"):
        compare_methods(evening(), ["dp", f"{tmp_path}/absent.py:Mine"])


def test_by_default_the_scenarios_own_method_joins_the_others(tmp_path):
    (tmp_path / "mine.py").write_text(ALWAYS_ON)
    scenario = evening(controller__method=f"{tmp_path}/mine.py:AlwaysOn", time__hours=0.5)
    methods = list(compare_methods(scenario).table.index)
    assert methods == ["milp-pso", "dp", "milp", "load-following", "cycle-charging", "mine.py:AlwaysOn"]


def test_the_command_writes_a_table_and_a_report_in_which_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = "=<b>[red].py:AlwaysOn"
    (tmp_path / own.partition(":")[0]).write_text(ALWAYS_ON)
    methods = ["--method", "cycle-charging", "--method", own]
    done = CliRunner().invoke(
        app, ["compare", "nelha", *FLAGS, *methods, "--set", "name=<script>[/b]", "--out", "out"]
    )
    assert done.exit_code == 0, done.output
    assert done.output.startswith("<script>[/b]: ")
    table = pd.read_csv("out/comparison.csv", index_col="method")
    assert list(table.index) == ["cycle-charging", f"'{own}"]
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert [row["cost"] for row in summary["methods"]] == pytest.approx(table["cost"].tolist())
    assert f"{summary['methods'][0]['adjusted_cost']:,.0f}" in done.output
    with open_page((tmp_path / "out" / "report.html").as_uri()) as (page, errors, requests):
        page.wait_for_selector("body[data-drawn]")
        assert page.inner_text("h1") == "<script>[/b]"
        assert set(page.locator(".legendtext").all_text_contents()) == {
            "cycle-charging",
            own,
            "dp in hindsight",
        }
        assert own in page.locator(".annotation-text").all_text_contents()
        assert (errors, len(requests)) == ([], 1)
        assert flaws_on_a_phone(page) == []


def test_a_method_that_sheds_load_is_not_ranked_and_the_status_is_3(tmp_path):
    trip = ["--set", 'event=[{kind="genset_trip"}]', "--method", "load-following"]
    done = CliRunner().invoke(app, ["compare", "nelha", *FLAGS, *trip, "--out", str(tmp_path / "out")])
    assert done.exit_code == 3
    assert "No method served all load" in done.output
    assert "leaves out the faults" in done.output
    assert pd.read_csv(tmp_path / "out" / "comparison.csv")["above_bound"].isna().all()


def test_service_ranks_before_cost():
    def result(method, tank_litres, **more):
        keys = {
            "time__hours": 12,
            "time__tick_seconds": 900,
            "load__pumps": TWO_LOADS,
            "tank__litres": tank_litres,
        }
        return ride(controller__method=method, **keys, **more)

    runs = {
        "cheapest": result("load-following", 5, controller__protect_hours=0),
        "most served": result("load-following", 50, controller__protect_hours=0),
        "critical served": result("load-following", 20),
        "both": result("load-following", 50),
    }
    comparison = Comparison(runs["both"].scenario, runs, None, ())
    assert comparison.order == ["both", "critical served", "most served", "cheapest"]
    assert comparison.table["rank"].tolist() == [4, 3, 2, 1]
    assert (comparison.table["priority.1.unserved_kwh"] > 0).tolist() == [True, True, False, False]
    assert verdict(comparison).text == (
        "No method served all load. both and critical served lost the least of the critical load, 0 kWh against 50.0. "
        "cheapest is the cheapest"
    )
    alike = replace(comparison, runs={name: comparison.runs[name] for name in ("both", "critical served")})
    assert re.search(
        r"Each served the critical load in full. both lost the least of priority 2, .* from \d",
        verdict(alike).text,
    )
    assert side_by_side(comparison).columns[1] == "Priority 1 served"
    assert side_by_side(comparison).rows[0][:2] == ["both", "100%"]
