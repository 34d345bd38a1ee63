"""Start-up, planning, the plain loop and mosaik beside the last release, in one run. It needs the git history.

Each side runs in a process of its own. They take turns, and the least CPU time of each job counts.
All jobs are warm, except that `command cold` has no compiled kernel.
Words on the command line pick the jobs that begin with them.
"""

import os
import subprocess
import sys
import tarfile
from compileall import compile_dir
from contextlib import ExitStack
from io import BytesIO
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.real_data import DATA

RELEASE, ROUNDS, COMMAND_ROUNDS = "3ea5ab0", 7, 3
ROOT = Path(__file__).parents[1]
PACKAGES = ("keahole", "scenarios", "simulators", "hil", "controller", "microgrid")

# It imports whichever Keahole lies in its working folder, and times one job for each line that it is sent.
WORKER = """
import sys
from random import Random
from time import process_time

import keahole
from scenarios.loading import load_scenario
from simulators.loop import step_through

from keahole.workflows.assemble import build_controller
from scenarios.inputs import build_inputs

def plan(method, hours):
    keahole.schedule("nelha", method=method, overrides={"time.hours": hours})

def days(method, hours, problems=[]):
    from benchmarks.planners import evaluate, lower_bound, planner, real_scenario, whole_problem

    problems += [] if problems else [whole_problem(real_scenario(day, hours)) for day in range(11, 365, 30)]
    made = planner(method)
    for problem in problems:
        lower_bound(problem, evaluate(problem, made.plan(problem)))

def loop(method, hours, tick_s=60, litres=1e6):
    keys = {"controller.method": method, "time.hours": hours, "time.tick_seconds": tick_s, "genset.tank_litres": litres}
    scenario = load_scenario("nelha", keys)
    for _ in step_through(scenario.plant_site, build_inputs(scenario), build_controller(scenario).step):
        pass

def mosaik(method, hours, more={}):
    keys = {"time.hours": hours, "network.model": "none", "genset.tank_litres": 1e6}
    keahole.run("nelha", method=method, overrides=keys | more)

def mosaik_noisy(method, hours):
    random, more = Random(0), {"load.row_minutes": 1, "pv.row_minutes": 1}
    for key in ("load.kw", "pv.kw"):
        more[key] = [random.uniform(200, 300) for _ in range(round(60 * hours))]
    mosaik(method, hours, more)

for line in sys.stdin:
    job, method, *numbers = line.split()
    began = process_time()
    globals()[job](method, *map(float, numbers))
    print(process_time() - began, flush=True)
"""
JOBS = (
    "command cold",
    "command warm",
    "days dp 24",
    "plan dp 72",
    "plan milp-pso 10",
    "plan milp 24",
    "loop load-following 240",
    "loop load-following 2400 900",
    "loop load-following 24 60 4000",
    "loop dp 24",
    "mosaik load-following 12",
    "mosaik_noisy load-following 12",
)


def seconds(worker, job):
    print(job, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def command_seconds(source, cache):
    """The whole process of `keahole run` with no arguments, with numba's kernels kept in `cache`."""
    with TemporaryDirectory() as folder:
        places = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
        began = os.times()
        subprocess.run(
            [sys.executable, "-m", "keahole", "run"],
            cwd=folder,
            env=os.environ | places,
            check=True,
            capture_output=True,
        )
        ended = os.times()
    return ended.children_user + ended.children_system - began.children_user - began.children_system


def command_rounds(sources, caches, cold):
    """Each cold round fills new caches, and the warm ones use the first of those."""
    if not cold and not (caches / "0-0").exists():
        for side, source in enumerate(sources):
            command_seconds(source, caches / f"{side}-0")
    return [
        [command_seconds(source, caches / f"{side}-{turn * cold}") for side, source in enumerate(sources)]
        for turn in range(COMMAND_ROUNDS)
    ]


def worker_rounds(sources, job):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pipes["env"] = os.environ | {"KEAHOLE_DATA": str(DATA)}  # the release's copy lies elsewhere
    with ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", WORKER], cwd=source, **pipes))
            for source in sources
        ]
        return [[seconds(worker, job) for worker in workers] for _ in range(1 + ROUNDS)][1:]


def unpack(commit, folder):
    """Put a commit's files in a folder, and return that."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def main():
    with TemporaryDirectory() as release, TemporaryDirectory() as caches:
        unpack(RELEASE, release)
        sources = release, ROOT
        for source, package in product(sources, PACKAGES):  # as pip does when it installs
            compile_dir(Path(source, package), quiet=1)
        print("| Job, method, hours and tick | Release, s | Now, s | Ratio |\n|---|--:|--:|--:|")
        for job in (job for job in JOBS if job.startswith(tuple(sys.argv[1:]) or "")):
            if job.startswith("command"):
                rounds = command_rounds(sources, Path(caches), cold=job.endswith("cold"))
            else:
                rounds = worker_rounds(sources, job)
            then_s, now_s = map(min, zip(*rounds, strict=True))
            print(f"| {job} | {then_s:.3f} | {now_s:.3f} | {now_s / then_s:.2f} |", flush=True)


if __name__ == "__main__":
    main()
