"""Each kind of expectation, passed, failed and refused, on one run whose course is known."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from typer.testing import CliRunner

import keahole
from keahole.cli import app
from microgrid import alarms
from scenarios.expect import Expectation
from scenarios.loading import load_scenario
from simulators.plant.inputs import Conditions
from tests.hil.operate.bench import Bench

# The battery carries 297 kW, trips in minute 5, and a minute later the genset is on the bus. The pumps return in turn.
TRIP = {
    "time.hours": 0.5,
    "pv.kw": 0,
    "network.model": "none",
    "battery.soc_start": 0.9,
    "controller.method": "load-following",
    "event": [{"kind": "battery_trip", "after_minutes": 5}],
}


@cache
def tripped():
    return keahole.run("nelha", overrides=TRIP, engine="loop")._inner


def check(result=None, **keys):
    result = result or tripped()
    scenario = result.scenario.model_copy(update={"expect": (Expectation(**keys),)})
    (one,) = replace(result, scenario=scenario).checks
    return one


@pytest.mark.parametrize(
    ("subject", "kept", "broken", "found"),
    [
        ({"summary": "priorities.1.unserved_kwh"}, {"at_most": 2}, {"at_most": 0}, "1.86667, first at minute 5"),
        ({"summary": "genset_starts"}, {"at_least": 1}, {"at_least": 2}, "it is 1"),
        ({"summary": "loads.deep seawater 1.times_short"}, {"equals": 1}, {"equals": 0}, "it is 1"),
        ({"summary": "limits_broken"}, {"equals": []}, {"equals": ["network"]}, "it is empty"),
        ({"summary": "via"}, {"equals": "direct"}, {"equals": "modbus"}, "it is direct"),
        ({"column": "battery_kw"}, {"at_most": 297}, {"at_most": 296.9}, "297 at minute 0 (14:00); out in 5 of 30"),
        ({"column": "genset_kw", "after_minutes": 9}, {"at_least": 297}, {"at_least": 298}, "at minute 9"),
        ({"column": "genset_on", "equals": False}, {"minutes": 6}, {"minutes": 7}, "it is 1 at minute 6"),
        ({"column": "former", "equals": "genset"}, {"after_minutes": 6}, {"after_minutes": 5}, "none at minute 5"),
        ({"column": "genset_kw"}, {"max_step": 112}, {"max_step": 100}, "steps by +112 at minute 6"),
        ({"column": "battery_kw", "max_step": 1}, {"after_minutes": 6}, {"after_minutes": 5}, "-297 at minute 5"),
        ({"column": "soc"}, {"at_least": 0.8}, {"at_least": 0.885}, "and at worst 0.85"),
        ({"alarm": "blackout"}, {"minutes": 6}, {"minutes": 5}, "it first comes at minute 5"),
        ({"alarm": "blackout", "raised": False}, {"after_minutes": 6}, {}, "it stands at minute 5"),
        ({"alarm": "tank_empty"}, {"raised": False}, {"raised": True}, "it never comes"),
    ],
)  # fmt: skip
def test_each_kind_passes_and_fails(subject, kept, broken, found):
    assert check(**subject, **kept).status == "passed"
    failed = check(**subject, **broken)
    assert failed.status == "failed"
    assert found in failed.detail


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"column": "genset_kW", "at_most": 1e9}, "Did you mean 'genset_kw'"),
        ({"column": "voltage_min_pu", "at_least": 0}, "there is no column"),
        ({"column": "former", "at_most": 1}, "is a text"),
        ({"column": "soc", "equals": "full"}, "is a number"),
        ({"column": "soc", "at_least": 0, "after_minutes": 30}, "span ends at minute 30"),
        ({"summary": "priorities.1.unserved_kw", "at_most": 1e9}, "Did you mean 'unserved_kwh'"),
        ({"summary": "priorities.7.unserved_kwh", "at_most": 1e9}, "no '7' in priorities"),
        ({"summary": "cost.total", "at_most": 1e9}, "It has no parts"),
        ({"summary": "priorities.1", "at_most": 1e9}, "is a table"),
        ({"summary": "limits_broken", "at_most": 0}, "is a list"),
        ({"alarm": "black_out", "raised": False}, "Did you mean 'blackout'"),
        ({"alarm": "gensets.north_offline", "raised": False}, "a run has no alarm"),
        ({"alarm": "cycle_overrun", "raised": False}, "a run has no alarm"),
    ],
)
def test_what_cannot_be_judged_is_refused(keys, words):
    assert check(**keys).status == "refused"
    with pytest.raises(keahole.InputError, match=rf"expect\.1\..*{words}"):
        _ = keahole.run("nelha", overrides=TRIP | {"expect": [keys]}, engine="loop").failures


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"at_most": 1}, "just one of"),
        ({"column": "soc", "summary": "cost", "at_most": 1}, "just one of"),
        ({"column": "soc", "minutes": 5}, "say what soc must be"),
        ({"summary": "cost", "at_most": 1, "minutes": 5}, "minutes does not go with summary"),
        ({"alarm": "blackout", "equals": False}, "equals does not go with alarm"),
        ({"column": "soc", "at_least": 1, "at_most": 0}, "is over at_most"),
        ({"column": "soc", "atmost": 1}, "Did you mean 'at_most'"),
        ({"column": "soc", "at_most": float("nan")}, "finite"),
        ({"column": "soc", "equals": float("nan")}, "write a number"),
    ],
)
def test_a_table_that_asks_nothing_clear_is_refused(keys, words):
    with pytest.raises(keahole.InputError, match=rf"expect\.1.*{words}"):
        load_scenario("nelha", {"expect": [keys]})


def test_a_missing_value_passes_no_bound():
    assert check(column="soc_planned", at_most=1).status == "failed"
    assert check(summary="priorities.1.first_short_hours", at_most=1).status == "passed"
    served = keahole.run("nelha", overrides=TRIP | {"event": []}, engine="loop")._inner
    assert check(served, summary="priorities.1.first_short_hours", at_most=1).status == "failed"


def test_a_devices_alarm_is_judged_only_over_modbus():
    assert check(alarm="battery_offline", raised=False).status == "skipped"
    wired = keahole.run("nelha", overrides=TRIP, engine="loop", via="modbus")._inner
    assert check(wired, alarm="battery_offline", raised=False).status == "passed"
    assert check(wired, alarm="battery_fault", raised=False).status == "failed"


def test_a_run_tells_what_failed_and_its_folder_is_judged_the_same(tmp_path):
    file, out = tmp_path / "case.toml", tmp_path / "out"
    file.write_text(
        'extends = "nelha"\ntime.hours = 0.25\npv.kw = 0\nnetwork.model = "none"\n'
        'expect = [{ name = "<b>idle</b>", column = "battery_kw", equals = 0 }, { summary = "cost", at_least = 0 }]'
    )
    words = ["run", str(file), "--engine", "loop", "--method", "load-following", "--out", str(out)]
    done = CliRunner().invoke(app, words)
    failure = "<b>idle</b> (battery_kw is 0): it is 297 at minute 0 (14:00); out in 15 of 15 rows"
    assert (done.exit_code, keahole.read_result(out).failures) == (3, [failure])
    assert f"expectations: 1 failed, 1 passed\nFailed: {failure}" in done.output
    page = (out / "report.html").read_text()
    assert '"verdict" class="bad"' in page
    assert "&lt;b&gt;idle" in page


def test_a_blackout_raises_the_alarms_that_it_does_on_a_site(tmp_path):
    bench = Bench(tmp_path)
    dark = Conditions(battery_tripped=True, gensets_tripped={"genset"})
    bench.plant.before_read = lambda minutes: minutes == 1 and setattr(bench.plant, "conditions", dark)
    bench.run(5)
    events = [{"kind": kind, "after_minutes": 1} for kind in ("battery_trip", "genset_trip")]
    run = keahole.run("nelha", overrides=TRIP | {"event": events}, engine="loop")
    assert (
        {"blackout", "critical_load_lost"}
        <= set(run.summary["alarms"])
        == set(bench.recorder.snapshot.alarms)
    )


def test_every_alarm_in_the_manual_can_be_expected_unless_only_a_live_site_has_it():
    live = {"battery_drift", "fuel_drift", "planner", "journal", "cycle_overrun", "clock_set"}
    known = {*alarms.OF_THE_SUPPLY, *alarms.OF_THE_ADAPTER, *alarms.OF_A_DEVICE}
    known |= {f"genset_{name}" for name in alarms.OF_A_DEVICE}
    for page in ("operate.md", "devices.md"):
        section = (
            (Path(__file__).parents[3] / "docs" / page)
            .read_text()
            .split("\n## Alarms\n")[1]
            .split("\n## ")[0]
        )
        listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)))
        assert len(listed) > 10
        assert set(listed) - known - live == set(), "list it in microgrid/alarms.py"


def test_a_schedule_passes_no_expectation():
    keys = TRIP | {"expect": [{"summary": "cost", "at_least": 0}]}
    assert [one.status for one in keahole.schedule("nelha", overrides=keys)._inner.checks] == ["skipped"]
