"""A cut of each sweep in benchmarks/signals.py."""

from pathlib import Path

import pytest

from microgrid.signals import Command
from tests import healthy_signals, wrong_signals
from tests.wrong_signals import Case, Setting

MANUAL = (Path(__file__).parents[3] / "docs" / "signals.md").read_text()
EACH = list(wrong_signals.cases(Setting("fleet", "night", 60, "sdp")))
# Every signal of a fleet in every way, with the situations taking turns.
CUT = [
    case._replace(setting=Setting("fleet", wrong_signals.SITUATIONS[n % 5], 60, "load-following"))
    for n, case in enumerate(sorted(EACH, key=lambda one: one.fault))
]
CUT += [
    Case(Setting("single", "grid_lost", 1, "load-following"), "grid_present", "frozen"),
    Case(Setting("single", "genset_start", 1, "load-following"), "genset.a.on", "zero"),
    Case(Setting("single", "sunny", 1, "load-following"), "load_kw", "flickering"),
    Case(Setting("single", "short_tank", 60, "sdp"), "load.cooling.set_shed", "silent"),
    Case(Setting("single", "night", 60, "sdp"), "soc", "inverted"),
]


@pytest.mark.parametrize("case", CUT, ids=str)
def test_one_wrong_signal_costs_no_more_than_its_absence(case):
    if row := wrong_signals.cannot_be_seen(case):
        assert f"| {row} |" in MANUAL
    else:
        assert wrong_signals.judge(case) == []


def test_the_judge_fails_a_controller_that_believes_every_signal(monkeypatch):
    case = Case(Setting("single", "grid_lost", 60, "load-following"), "grid_present", "frozen")
    assert wrong_signals.judge(case) == []  # its twin is now known
    monkeypatch.setattr("controller.estimation.signals.checks.CHECKS", ())
    assert [fault.split()[1] for fault in wrong_signals.judge(case)] == ["1", "L,"]


def test_the_judge_tells_a_swing_from_a_step():
    def commands(each_kw):
        return [Command((False,), (0.0,), kw, (None,), (0.0,) * 3) for kw in each_kw]

    assert wrong_signals._swings(commands([0, 30, 0, 30, 0, 30]), 1) == ["battery"]
    assert wrong_signals._swings(commands([0, 30, 30, 30, 0, 0, 0, 30] * 3), 60) == []


@pytest.mark.parametrize("seed", [2, 5, 8, 23, 27, 91, 93, 125, 158, 191])
def test_no_signal_of_a_healthy_site_is_doubted(shared_data, tmp_path, seed):
    assert healthy_signals.doubts(seed, shared_data, tmp_path) == []
