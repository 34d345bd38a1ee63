"""Whole studies: the same outcome wherever they run, and whatever happens to the processes."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from keahole.workflows.study.options import Options
from keahole.workflows.study.run import run_study
from microgrid.errors import InputError
from tests.browser import flaws_on_a_phone, open_page
from tests.keahole.workflows.study.sites import write_site, write_sun

BIN = Path(sys.executable).parent

# From September on, files beside this planner make it hang, or crash once. None changes a plan.
PLANNER = """
import os, pathlib, time
from keahole import Plan
from my_limits import LEAST_KW

HERE = pathlib.Path(__file__).parent

class Mine:
    def plan(self, problem):
        with (HERE / "months").open("a") as log:
            print(month := time.gmtime(problem.start_s).tm_mon, file=log)
        if month >= 9 and (HERE / "hang").exists():
            (HERE / "hanging").touch()
            time.sleep(600)
        if month >= 9 and (HERE / "crash").exists():
            (HERE / "crash").unlink(missing_ok=True)
            os._exit(1)
        return Plan(problem.load_kw - problem.pv_kw > LEAST_KW, [0.0] * problem.steps)
"""
FLAGS = ["--outages", "24", "--outage-hours", "24", "--method", "mine.py:Mine", "--set", "pv.file=sun.csv"]
FLAGS += ["--start-failure", "0.1", "--mttf-hours", "20", "--repair-hours", "1", "--out", "out"]


def furnish(folder):
    write_site(folder)
    write_sun(folder / "sun.csv")
    (folder / "mine.py").write_text(PLANNER)
    (folder / "my_limits.py").write_text("LEAST_KW = 40\n")
    return folder


def start(folder, *flags):
    command = [BIN / "keahole", "study", "site.toml", *flags]
    return subprocess.Popen(command, cwd=folder, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def finish(process):
    try:
        out, errors = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return out, errors


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def outages(folder):
    return (folder / "out" / "outages.csv").read_text()


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The study on one local worker."""
    folder = furnish(tmp_path_factory.mktemp("reference"))
    assert finish(start(folder, *FLAGS, "--workers", "1"))[1] == ""
    return folder


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a cluster started as a user would, in a folder of its own."""
    folder = tmp_path_factory.mktemp("cluster")
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", "scheduler.json"]
    processes = [
        subprocess.Popen([BIN / "dask", *words, *common], cwd=folder, stderr=subprocess.DEVNULL)
        for words in (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "2"])
    ]
    file = folder / "scheduler.json"
    try:
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_study_writes_a_row_an_outage_and_says_what_it_used(reference):
    table = pd.read_csv(reference / "out" / "outages.csv")
    summary = json.loads((reference / "out" / "summary.json").read_text())
    assert list(table.columns[:2]) == ["start", "survived_hours"]
    assert len(table) == 24
    assert {"fuel", "genset"} <= set(table["ended_by"])
    assert (summary["tick_seconds"], summary["replan_minutes"], summary["network"]) == (900, 60, "none")
    assert not any("trouble" in note for note in summary["notes"])
    for rule, figures in summary["variants"][0]["rules"].items():
        gained = table["survived_hours"] - table[f"{rule.replace('-', '_')}_hours"]
        assert figures["hours_gained"]["mean"] == pytest.approx(gained.mean(), abs=1e-4)
        assert figures["hours_gained"]["low"] < gained.mean() < figures["hours_gained"]["high"]
    assert len(summary["variants"][0]["rules"]) == 2
    assert not (reference / "out.unfinished").exists()


def test_two_workers_of_which_one_is_lost_give_the_same(reference, tmp_path):
    (furnish(tmp_path) / "crash").touch()
    finish(start(tmp_path, *FLAGS, "--workers", "2"))
    assert not (tmp_path / "crash").exists()
    assert outages(tmp_path) == outages(reference)


def test_a_killed_study_resumes_and_gives_the_same(reference, tmp_path, scheduler):
    (furnish(tmp_path) / "hang").touch()
    process = start(tmp_path, *FLAGS, "--workers", "1")
    try:
        wait_for(lambda: (tmp_path / "hanging").exists() or process.poll() is not None)
        family = psutil.Process(process.pid).children(recursive=True)
        sockets = [
            socket for one in (psutil.Process(process.pid), *family) for socket in one.net_connections()
        ]
    finally:
        process.send_signal(signal.SIGKILL)
        process.communicate()
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    wait_for(lambda: all(map(gone, family)))
    assert not (tmp_path / "out").exists()

    (tmp_path / "hang").unlink()
    (tmp_path / "months").unlink()
    _, errors = finish(start(tmp_path, *FLAGS, "--scheduler", scheduler))
    assert "Resuming" in errors
    assert (
        len((tmp_path / "months").read_text().split()) < len((reference / "months").read_text().split()) * 0.7
    )
    assert outages(tmp_path) == outages(reference)
    assert not (tmp_path / "out.unfinished").exists()


def test_a_separate_cluster_with_none_of_the_files_gives_the_same(reference, tmp_path, scheduler):
    (folder := tmp_path / "mine").mkdir()
    furnish(folder)
    study = run_study(
        folder / "site.toml",
        Options(24, 24, 0.1, 20, 1),
        overrides={"controller.method": f"{folder}/mine.py:Mine", "pv.file": folder / "sun.csv"},
        scheduler=scheduler,
        progress=lambda done, total: shutil.rmtree(
            folder, ignore_errors=True
        ),  # first called before any work
    )
    assert study.files()["outages.csv"] == outages(reference)


def test_a_forecast_file_travels_too(site, tmp_path, scheduler):
    forecast = write_sun(tmp_path / "forecast.csv")
    overrides = {"controller.forecast": "file", "controller.forecast_file": forecast}
    options = Options(1, 6)
    here = run_study(site, options, overrides=overrides, scheduler=scheduler)
    away = run_study(
        site,
        options,
        overrides=overrides,
        scheduler=scheduler,
        progress=lambda *_: forecast.unlink(missing_ok=True),
    )
    assert away.outages.equals(here.outages)
    assert away.summary["method"] == "dp"
    assert any("No method was named" in note for note in away.summary["notes"])


def test_a_cluster_of_another_version_is_refused(site, scheduler, monkeypatch):
    def version(name, here=os.getpid()):  # noqa: B008
        return "9.9" if os.getpid() == here else "0.0"

    monkeypatch.setattr("keahole.workflows.study.cluster.version", version)
    with pytest.raises(InputError, match=r"version of Keahole is 0\.0: install 9\.9"):
        run_study(site, Options(1, 1), scheduler=scheduler)


def test_a_planner_that_fails_is_reported(site, tmp_path, scheduler):
    (tmp_path / "bad.py").write_text(
        "class Bad:\n    def plan(self, problem):\n        raise ValueError('oh no')"
    )
    overrides = {"controller.method": f"{tmp_path}/bad.py:Bad"}
    notes = run_study(site, Options(2, 1), overrides=overrides, scheduler=scheduler).summary["notes"]
    assert any("trouble in 2 of the outages" in note and "oh no" in note for note in notes)
    assert any("survived to their end" in note for note in notes)


def test_a_changed_scenario_does_not_resume(site, tmp_path, scheduler):
    def hours_and_news(litres):
        news = []
        overrides = {"controller.method": "load-following", "genset.tank_litres": litres}
        study = run_study(
            site,
            Options(2, 24),
            overrides=overrides,
            scheduler=scheduler,
            store=tmp_path / "kept",
            tell=news.append,
        )
        return round(study.outages["survived_hours"].mean()), any("Resuming" in text for text in news)

    assert [hours_and_news(litres) for litres in (350, 700, 350)] == [(12, False), (22, False), (12, True)]


def test_a_sweep_is_paired_and_runs_no_needless_baseline(site, scheduler):
    totals = set()
    sweeps = {"genset.tank_litres": [350, 700], "battery.capacity_kwh": [400, 800]}

    async def in_a_notebook():
        return run_study(
            site,
            Options(6, 48),
            overrides={"controller.method": "load-following"},
            sweeps=sweeps,
            scheduler=scheduler,
            progress=lambda done, total: totals.add(total),
        )

    study = asyncio.run(in_a_notebook())
    assert totals == {24} == {len(study.outages)}
    assert set(study.outages.groupby("start").size()) == {4}
    gains = [variant["hours_gained_over_first"]["mean"] for variant in study.summary["variants"][1:]]
    assert gains == pytest.approx([1.8, 10, 11.8], abs=0.25)
    last = study.survival[study.survival["variant"] == "genset.tank_litres=700, battery.capacity_kwh=800"]
    assert set(last["share"][last["hours"] < 23.3]) == {1}
    assert set(last["share"][last["hours"] > 23.9]) == {0}


def test_the_report_opens_offline_and_shows_a_users_text_as_text(site, tmp_path, scheduler):
    name = "<img src=x onerror=alert(1)> [bold]"
    flags = ["--outages", "24", "--outage-hours", "24", "--set", f"name={name}", "--out", "out"]
    flags += ["--sweep", "controller.method=load-following,cycle-charging", "--scheduler", scheduler]
    out, _ = finish(start(tmp_path, *flags))
    assert name in out
    url = (tmp_path / "out" / "report.html").as_uri()
    with open_page(url) as opened:
        opened.page.wait_for_function("() => document.querySelectorAll('.heatmaplayer image').length == 2")
        text = opened.page.inner_text("body")
        assert opened.page.locator(".scatterlayer .js-fill").count() == 1
        assert flaws_on_a_phone(opened.page) == []
    assert name in text
    assert "over cycle-charging" in text
    assert opened.errors == []
    assert {request for request in opened.requests if not request.startswith(("data:", "blob:"))} == {url}
