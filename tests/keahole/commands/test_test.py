"""`keahole test`. junitparser reads what it writes."""

import json
import sys
from pathlib import Path

import psutil
import pytest
from junitparser import JUnitXml
from typer.testing import CliRunner

import keahole
from keahole.cli import app
from tests.browser import open_page
from tests.release.surface import fields

TESTS = Path(__file__).parents[2]

BASE = 'extends = "nelha"\ntime.hours = 0.5\npv.kw = 0\nnetwork.model = "none"\ncontroller.method = "load-following"\n'
SERVED = r"""
expect = [{ summary = "unserved_kwh", at_most = 0 }, { name = "<i>lit</i>\u0001", alarm = "blackout", raised = false }]
"""
TRIP = 'event = [{ kind = "battery_trip", after_minutes = 5 }]\n'
CODE = """\
import time

class Idle:
    def step(self, readings):
        return {}

class Hangs:
    def step(self, readings):
        time.sleep(600)

class Raises:
    def step(self, readings):
        return {"set_battery_kw": readings["sock"]}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A user's folder of cases, with a base that they extend and a file that is no scenario."""
    files = {
        "base.toml": BASE,
        "map.toml": "[points]\n",
        "calm.toml": f'extends = "base.toml"\n{SERVED}',
        "more/calm.toml": f'extends = "../base.toml"\n{SERVED}',
        "trip.toml": f'extends = "base.toml"\n{TRIP}{SERVED}',
        "unfinished.toml": 'extends = "base.toml"\n',
    }
    (tmp_path / "cases" / "more").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "cases" / name).write_text(text)
    (tmp_path / "mine.py").write_text(CODE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def call(*words):
    return CliRunner().invoke(app, ["test", *words, "--out", "out"], catch_exceptions=False)


def outcomes(file):
    return {
        suite.name: [type(test.result[0]).__name__ if test.result else "" for test in suite]
        for suite in JUnitXml.fromfile(str(file))
    }


def test_a_folder_is_run_and_what_failed_is_told_in_the_terminal_in_junit_and_on_the_page(folder):
    done = call("cases", "--controller", "mine.py:Idle", "--junit", "ci/junit.xml")
    assert done.exit_code == 3
    assert "unserved_kwh is at most 0: it is 123.75, first at minute 5 (14:05)" in done.output
    assert "2 of 3 cases passed, 1 failed, 1 skipped. Keahole's controller also fails trip" in done.output
    assert outcomes("ci/junit.xml") == {
        "calm": ["", "Skipped"],
        "more-calm": ["", "Skipped"],
        "trip": ["Failure", "Skipped"],
        "unfinished": ["Skipped"],
    }
    calm, _, trip, _ = json.loads((folder / "out" / "summary.json").read_text())["cases"]
    assert (list(calm["beside"]), list(trip["beside"])) == (["Keahole", "hindsight"], ["Keahole"])
    assert trip["figures"]["priorities"]["1"]["unserved_kwh"] == pytest.approx(112 * 25 / 60)
    assert [path.parent.name for path in folder.glob("out/runs/*/report.html")] == ["trip"]
    assert len(keahole.read_result("out/runs/trip").failures) == 1
    with open_page((folder / "out" / "report.html").as_uri(), width=390) as (page, _, _):
        assert "<i>lit</i>" in page.inner_text("main")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

    assert call("cases/calm.toml").exit_code == 0
    assert [path.name for path in folder.glob("out/runs/*")] == ["calm"]
    assert outcomes("out/junit.xml") == {"calm": ["", ""]}


@pytest.mark.parametrize(
    ("flags", "words", "tried"),
    [
        (["--controller", "mine.py:Raises"], "mine.py, line 13: KeyError: 'sock'", 3),
        (["--controller", "mine.py:Hangs", "--timeout", "0.2"], "no answer in 0.2 s", 2),
        (["--command", "false"], "ended with status 1 before it had connected", 3),
    ],
)
def test_a_controller_that_breaks_down_fails_every_case_and_leaves_no_process(flags, words, tried):
    children = psutil.Process().children(recursive=True)
    done = call("cases", *flags)
    assert (done.exit_code, done.output.count(words), done.output.count("not tried")) == (3, tried, 3 - tried)
    assert outcomes("out/junit.xml")["trip"] == ["Failure"]
    assert set(psutil.Process().children(recursive=True)) <= set(children)


def test_the_example_thermostat_fails_the_cases_that_it_should():
    """It watches the SOC and the grid, but not whether the battery is there, and it doubts no sensor."""
    command = f"{sys.executable} {TESTS.parent / 'examples' / 'plc.py'} {{host}} {{port}}"
    names = {
        "low_battery": "passed",
        "battery_trips": "failed",
        "soc_frozen": "failed",
        "genset_lost": "failed",
    }
    done = call(*names, "--command", command, "--set", "network.model=none", "--method", "load-following")
    summary = json.loads(Path("out/summary.json").read_text())
    assert (done.exit_code, {case["name"]: case["status"] for case in summary["cases"]}) == (3, names)
    stored = json.loads((TESTS / "release" / "version_3" / "test_summary.json").read_text())
    assert set(fields(stored)) <= set(fields(summary))


def test_a_misspelt_path_is_an_error_and_the_other_cases_are_kept(folder):
    (folder / "cases" / "unfinished.toml").write_text(BASE + 'expect = [{ summary = "fuel", at_most = 1e9 }]')
    with pytest.raises(keahole.InputError, match="could not be judged"):
        call("cases/calm.toml", "cases/unfinished.toml")
    assert outcomes("out/junit.xml") == {"calm": ["", ""], "unfinished": ["Error"]}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cases/unfinished.toml"], "it expects nothing"),
        (["cases", "--set", "expect=[{ column = 'sock', at_most = 1 }]"], "Did you mean 'soc'"),
        (["cases", "--junit", "cases"], "no file can be written there"),
        (["cases", "--controller", "mine.py:Idel"], "Did you mean 'Idle'"),
        (["genset_trip"], "Did you mean 'genset_trips'"),
        (["fleet_trip", "--site", "nelha"], "nothing to test.*it needs gensets > 1"),
        (["standby", "--site", "nowhere.toml"], "there is no file nowhere.toml"),
    ],
)
def test_what_cannot_be_tested_is_refused_before_anything_runs(folder, words, message):
    with pytest.raises(keahole.InputError, match=message):
        call(*words)
    assert not (folder / "out").exists()
