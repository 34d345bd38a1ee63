import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from controller.planning.problem import Problem
from hil.operate.planning import PlannerError, ProcessRunner
from keahole.workflows.assemble import planner_factory
from scenarios.loading import load_scenario
from tests.conftest import ROOT
from tests.hil.operate import planners
from tests.hil.operate.bench import make_site
from tests.waiting import is_alive, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes are watched through /proc")


def problem(mood):
    site = make_site()
    return Problem(site.battery, site.genset, 0.0, 0.25, np.array([float(mood)]), np.zeros(1), 0.5)


def planner_pid(runner):
    runner.submit(problem(planners.WELL))
    plan = wait_for(runner.poll)
    assert plan.battery_kw == [-5.0]
    return int(plan.notes[0])


def test_plans_come_from_another_process_that_ends_with_the_runner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "controller.py").write_text("raise SystemExit('a file of the user, not our package')")
    with ProcessRunner(planners.Moody, 60) as runner:
        pid = planner_pid(runner)
        assert pid != os.getpid()
        assert runner.poll() is None
        for mood, complaint in (
            (planners.RAISE, "ArithmeticError: singular"),
            (planners.NONSENSE, "not a Plan"),
        ):
            runner.submit(problem(mood))
            with pytest.raises(PlannerError, match=complaint):
                wait_for(runner.poll)
            assert complaint in runner.failure
        assert planner_pid(runner) == pid
        assert runner.failure is None
    wait_for(lambda: not is_alive(pid))


@pytest.mark.parametrize(("mood", "complaint"), [(planners.HANG, "no answer in 3 s"), (planners.DIE, "died")])
def test_a_planner_that_hangs_or_dies_is_replaced(mood, complaint):
    with ProcessRunner(planners.Moody, 2, grace_s=1) as runner:
        first = planner_pid(runner)
        runner.submit(problem(mood))
        with pytest.raises(PlannerError, match=complaint):
            wait_for(runner.poll)
        assert not is_alive(first)
        assert planner_pid(runner) != first


def test_a_planner_that_cannot_start_says_why():
    with ProcessRunner(planners.stillborn, 60) as runner:
        assert "no solver" in wait_for(lambda: runner.failure)


def test_the_default_method_plans_in_its_own_process():
    with ProcessRunner(planner_factory(load_scenario("nelha")), 600) as runner:
        runner.submit(problem(700))  # more than the battery's rating
        plan = wait_for(runner.poll, 600)
    assert (list(plan.genset_on), plan.notes) == ([True], ())


def hang_for_ever(pid_file):
    with ProcessRunner(partial(planners.Moody, pid_file), 600) as runner:
        runner.submit(problem(planners.HANG))
        signal.pause()


def test_a_stuck_planner_does_not_outlive_a_killed_parent(tmp_path):
    pid_file = tmp_path / "pid"
    code = f"from tests.hil.operate.test_planning import hang_for_ever; hang_for_ever({str(pid_file)!r})"
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as parent:
        try:
            pid = int(wait_for(lambda: pid_file.exists() and pid_file.read_text()))
            assert is_alive(pid)
        finally:
            parent.kill()
    wait_for(lambda: not is_alive(pid), 30)
