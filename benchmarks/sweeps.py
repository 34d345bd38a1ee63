"""The long sweeps over seeded sites on measured load and sun. The tests run the first few seeds of each.

Run as `python -m benchmarks.sweeps waste|rationing|faults [COUNT] [--wide]`.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.real_data import DATA
from tests import sweeps


def report_waste(found):
    feasible = {seed: wastes for seed, wastes in found.items() if wastes}
    print(f"Hindsight is feasible on {len(feasible)} of {len(found)} sites.")
    for is_exact, heading in ((True, "With a true file and a perfect forecast"), (False, "With either out")):
        for method, limit in (("dp", 0.03), ("sdp", 0.15), ("load-following", 0.15)):
            runs = {
                seed: wastes[method]
                for seed, wastes in feasible.items()
                if method in wastes and is_exact == sweeps.traits(seed).isdisjoint(sweeps.UNCERTAIN)
            }
            if not runs:
                continue
            median, high = np.quantile([one.excess for one in runs.values()], [0.5, 0.95])
            over = {seed: f"{one.excess:.1%}" for seed, one in runs.items() if one.excess > limit}
            faults = {seed: one.faults for seed, one in runs.items() if one.faults}
            print(f"{heading}, {method} on {len(runs)}: median {median:.2%}, 95th percentile {high:.2%}")
            print(f"  {len(over)} over {limit:.0%}: {over}\n  {len(faults)} with a fault: {faults}")


def report_rationing(found):
    outcomes, lost = list(found.values()), {seed: sweeps.traits(seed) for seed, one in found.items() if one}
    print(f"Of {len(found)} sites, the first priority was served throughout on {outcomes.count(False)}.")
    print(f"On {outcomes.count(None)} it would have gone short alone too, with {sweeps.MARGIN:.0%} less.")
    print(f"On {len(lost)} the other loads cost it: {lost}")


def report_faults(found):
    wrong = {seed: one for seed, one in found.items() if one}
    print(f"{len(wrong)} of {len(found)} runs have a mistake: {wrong}")


SWEEPS = {
    "waste": (sweeps.waste, 1000, 200, report_waste),
    "rationing": (sweeps.critical_load_lost, 300, 300, report_rationing),
    "faults": (sweeps.mistakes, 10_000, 0, report_faults),
}
"""Each one's judge, how many plain and wide sites it has, and its report."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep", choices=SWEEPS)
    parser.add_argument("count", nargs="?", type=int)
    parser.add_argument("--wide", action="store_true", help="take the sites that have some of sweeps.TRAITS")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    judge, plain, wide, report = SWEEPS[args.sweep]
    if args.wide and not wide:
        parser.error(f"the sweep of {args.sweep} has no wide sites: leave out --wide")
    first, count = (sweeps.FIRST_WIDE_SEED, wide) if args.wide else (0, plain)
    seeds = range(first, first + (args.count or count))
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(args.workers) as pool:
        each = partial(judge, data=DATA, folder=Path(folder))
        report(dict(zip(seeds, pool.map(each, seeds, chunksize=10), strict=True)))


if __name__ == "__main__":
    main()
