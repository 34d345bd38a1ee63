"""`compare`, with runs that are already made and with a user's controller."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import keahole
from keahole.cli import app
from tests.release import VERSION_1

NIGHT = {"time.hours": 2, "pv.kw": 0, "network.model": "none"}


def run(method="load-following", **keys):
    return keahole.run("nelha", method=method, overrides=NIGHT | keys, engine="loop")


def save(result, folder):
    """Without the report, which is slow and is not read."""
    folder.mkdir()
    for name, text in result._inner.files().items():
        (folder / name).write_text(text)
    return str(folder)


def test_saved_runs_are_ranked_as_fresh_ones_are(tmp_path):
    methods = ["load-following", "cycle-charging"]
    fresh = keahole.compare("nelha", methods=methods, overrides=NIGHT, engine="loop")
    saved = keahole.compare(save(run(methods[0]), tmp_path / methods[0]), results=[run(methods[1])])
    pd.testing.assert_frame_equal(saved.drop(columns="solve_seconds"), fresh.drop(columns="solve_seconds"))
    assert saved["above_bound"].notna().all()


def test_the_command_sets_saved_runs_beside_a_method_and_a_controller(tmp_path):
    (tmp_path / "mine.py").write_text("class Idle:\n    def step(self, readings):\n        return {}")
    folders = save(run(), tmp_path / "small"), save(run(**{"battery.capacity_kwh": 900}), tmp_path / "large")
    flags = ["--method", "cycle-charging", "--controller", f"{tmp_path}/mine.py:Idle", "--engine", "loop"]
    done = CliRunner().invoke(app, ["compare", *folders, *flags, "--out", str(tmp_path / "out")])
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    ranks = {one["method"]: one["rank"] for one in summary["methods"]}
    assert (done.exit_code, list(ranks)) == (3, ["small", "large", "cycle-charging", "mine.py:Idle"])
    assert (ranks["mine.py:Idle"], summary["lower_bound"]) == (4, None)
    assert "large is not of the same scenario: it differs in battery.capacity_kwh." in summary["notes"]
    with pytest.raises(keahole.InputError, match="would replace a run"):
        CliRunner().invoke(app, ["compare", *folders, "--out", folders[1]], catch_exceptions=False)


def test_the_first_releases_run_can_be_compared():
    table = keahole.compare(VERSION_1 / "result", results=[VERSION_1 / "result"])
    assert (list(table.index), table["ok"].all()) == (["result", "result (2)"], True)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: run(**{"time.hours": 1}), "covers 1 h from 2021-03-01 14:00"),
        (lambda: run(**{"load.kw": 297}), "other priorities"),
        (lambda: run(**{"controller.end_value": 0}), "another value on stored energy"),
        (lambda: keahole.schedule("nelha", method="load-following", overrides=NIGHT), "is a schedule"),
    ],
)
def test_what_is_not_comparable_is_refused(other, words):
    with pytest.raises(keahole.InputError, match=words):
        keahole.compare(run(), results=[other()])
