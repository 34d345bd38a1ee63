"""Replays a release's measurements to today's controller, and says where a command differs.

Run as `python -m benchmarks.replay [--seeds N] [--keep FOLDER] [WORD ...]`. It needs the git history. The release
runs each case in closed loop, in a process of its own. `--keep` saves its recordings for the next time, and words
pick the cases whose names begin with them. It exits with 1 on a difference that it cannot explain.
"""

import argparse
import os
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.real_data import DATA
from keahole.workflows.assemble import build_controller
from microgrid.errors import InputError
from microgrid.signals import Measurement
from scenarios.loading import load_scenario
from tests import sweeps
from tests.closed_loop import play
from tests.random_sites import random_site, with_fleet
from tests.varied_sites import RULES, blinded, varied_site

ROOT = Path(__file__).parents[1]
SETPOINTS = ("gensets_run", "gensets_kw", "battery_kw", "renewables_limit_kw", "loads_shed")


def named_cases():
    """The built-ins under each kind of method, and the cases beside the public data."""
    for name in ("nelha", "village", "paper-1", "paper-2", "paper-3", "paper-4"):
        for method in (*RULES, "dp", "sdp"):
            yield f"builtin {name} {method}", (name, {"controller.method": method})
    yield "builtin nelha milp-pso", ("nelha", {"time.hours": 2})
    for path in sorted((DATA.parent / "cases").glob("[cgs]*/*.toml")):
        yield f"case {path.parent.name} {path.stem}", (str(path), {})


def seeded_cases(seeds, folder):
    for seed in range(seeds):
        tables = random_site(seed + 20_000, DATA, folder)
        tables["controller"] |= {
            "method": (*RULES, "dp")[seed % 3],
            "forecast": ("perfect", "persistence")[seed % 2],
            "replan_minutes": 60,
        }
        yield f"day {seed}", with_fleet(tables, seed) if sweeps.has_fleet(seed) else tables
        yield f"short {seed}", sweeps.short_site(seed + 30_000, DATA, folder)
        yield f"faults {seed}", sweeps.faulty_site(10 * seed + 3, DATA, folder)
        yield f"varied {seed}", varied_site(seed, DATA, folder)
        yield f"blind {seed}", varied_site(seed + 5000, DATA, folder)


def opened(case):
    return load_scenario(*case) if isinstance(case, tuple) else sweeps.opened(case)


def recording(name, case):
    """The measurements and the commands of one run. In a `blind` one, some readings are lost for a while."""
    scenario, seen = opened(case), []

    def meters(measurement):
        if name.startswith("blind"):
            measurement = blinded(measurement, scenario, int(name.split()[1]))
        seen.append(measurement._asdict())
        return measurement

    # To watch the release changed its decisions. Its ration was right unwatched, and its estimate watched.
    commands = play(scenario, meters, watched=not scenario.controller.rations(scenario.site))[1]
    return case, seen, [command._asdict() for command in commands]


def record(folder, seeds):
    """Runs inside the release."""
    for name, case in (*named_cases(), *seeded_cases(seeds, folder)):
        if not (path := folder / f"{name}.pickle").exists():
            try:
                path.write_bytes(pickle.dumps(recording(name, case)))
            except InputError as error:
                print(f"{name}: the release refuses it: {error}", flush=True)


def replay(path, reworded):
    """The ticks, and each in which a setpoint differs. `reworded` counts the runs whose overrides alone do."""
    case, measurements, commands = pickle.loads(path.read_bytes())
    controller, told, differences = build_controller(opened(case)), set(), {}
    for tick, (measurement, then) in enumerate(zip(measurements, commands, strict=True)):
        now = controller.step(Measurement(**measurement))._asdict()
        if differs := {name: (then[name], now[name]) for name in SETPOINTS if then[name] != now[name]}:
            differences[tick] = mended(measurement, then, now) or f"tick {tick}: {differs}"
        before, after = ({text.split(" to set")[0] for text in one["overrides"]} for one in (then, now))
        told |= {f"- {text}" for text in before - after} | {f"+ {text}" for text in after - before}
    reworded.update(told)
    return len(commands), differences


def mended(measurement, then, now):
    """The fault of the release that explains a difference, if one does."""
    differs = {name for name in SETPOINTS if then[name] != now[name]}
    if differs == {"gensets_kw"} and not any(then["gensets_run"] + now["gensets_kw"]):
        return "the release gave a setpoint to a genset that it told to stop"
    if differs.isdisjoint(("gensets_run", "loads_shed")) and not measurement["battery_available"]:
        return "the release gave a setpoint to a tripped battery" if not now["battery_kw"] else None
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seeds", type=int, default=70)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--record", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.record:
        return record(args.keep, args.seeds)
    with TemporaryDirectory() as temporary:
        folder = (args.keep or Path(temporary)).absolute()
        if not any(folder.glob("*.pickle")):
            from benchmarks.release import RELEASE, unpack  # not when the release itself runs this file

            folder.mkdir(exist_ok=True)
            release = unpack(RELEASE, Path(temporary, "release"))
            subprocess.run(
                [sys.executable, __file__, "--record", "--keep", folder, "--seeds", str(args.seeds)],
                env=os.environ | {"PYTHONPATH": f"{release}{os.pathsep}{ROOT}", "KEAHOLE_DATA": str(DATA)},
                check=True,
            )
        paths = sorted(one for one in folder.glob("*.pickle") if one.stem.startswith(tuple(args.words) or ""))
        ticks, causes, unexplained, reworded = 0, Counter(), 0, Counter()
        for path in paths:
            count, differences = replay(path, reworded)
            others = [text for text in differences.values() if text.startswith("tick")]
            ticks, unexplained = ticks + count, unexplained + bool(others)
            causes.update("other" if text in others else text for text in differences.values())
            if others:
                print(f"{path.stem}, {len(others)} ticks, from {others[0]}", flush=True)
    print(f"{len(paths)} runs, {ticks:,} ticks. {unexplained} runs differ for other causes than these:")
    for text, count in causes.most_common():
        print(f"  {count:,} ticks: {text}")
    for text, count in reworded.most_common():
        print(f"  overrides in {count} runs: {text}")
    return int(bool(unexplained))


if __name__ == "__main__":
    sys.exit(main())
