"""The hours that optimal dispatch adds at NELHA, on its measured sun (NREL MIDC) and modelled pumps.

Run as `python -m benchmarks.nelha_hours [FILE]`. It prints the `keahole study` command that it runs.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

from benchmarks.real_data import DATA


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=DATA / "profiles" / "nelha_ghi_2018-2021_hourly.csv")
    parser.add_argument("--outages", type=int, default=288)
    parser.add_argument("--out", type=Path, default=Path("results/nelha-hours"))
    args = parser.parse_args()

    words = [
        "study",
        "nelha",
        "--outages",
        str(args.outages),
        "--outage-hours",
        "120",
        "--out",
        str(args.out),
    ]
    words += ["--set", f"pv.file={args.file}", "--set", "pv.column=ghi_w_m2"]
    print("keahole", shlex.join(words), flush=True)
    subprocess.run([sys.executable, "-m", "keahole", *words], check=True)
    variant = json.loads((args.out / "summary.json").read_text("utf-8"))["variants"][0]
    if any(figures["ended_by"]["grid"] for figures in (variant, *variant["rules"].values())):
        sys.exit("Some outages were survived to their end, so the hours gained are cut short.")


if __name__ == "__main__":
    main()
