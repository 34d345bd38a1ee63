"""The sweeps of signals. The tests run a cut of each.

Run as `python -m benchmarks.signals wrong [PATTERN]`, where a case must match the pattern, or `... healthy`.
"""

import argparse
import re
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.real_data import DATA
from tests import healthy_signals, wrong_signals


def wrong(pool, pattern):
    cases, failed = [one for one in wrong_signals.all_cases() if re.search(pattern, str(one))], Counter()
    for case, faults in zip(cases, pool.map(wrong_signals.judge, cases, chunksize=45), strict=True):
        if faults:
            failed[why := wrong_signals.cannot_be_seen(case) or "Unexplained"] += 1
            print(f"{case}: {'; '.join(faults)} [{why}]", flush=True)
    print(f"{len(cases) - failed.total()} of {len(cases)} cases pass. The others: {dict(failed)}")


def healthy(pool, _):
    with tempfile.TemporaryDirectory() as folder:
        found = list(pool.map(partial(healthy_signals.doubts, data=DATA, folder=Path(folder)), range(200)))
    doubted = {seed: signals for seed, signals in enumerate(found) if signals}
    print(f"A signal was doubted on {len(doubted)} of {len(found)} healthy sites: {doubted}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep", choices=["wrong", "healthy"])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        {"wrong": wrong, "healthy": healthy}[args.sweep](pool, args.pattern)


if __name__ == "__main__":
    main()
