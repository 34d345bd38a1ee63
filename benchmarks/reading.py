"""Time and memory to read one-minute data, beside pandas told the exact format.

Run as `python -m benchmarks.reading`. Each reading has a process of its own, so that its peak memory is its own.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.profiles import FileSource, read_profile

ZONE = "Europe/Zurich"
STYLES = ("iso", "european")
MINUTES_A_YEAR = 525_600
MOST_SECONDS_A_YEAR, MOST_GROWTH = 3, 12


def write_file(path: Path, style: str, years: int) -> float:
    """Write a load, and give its energy. The European style has local stamps, semicolons and decimal commas."""
    random, total_kwh = np.random.default_rng(0), 0.0
    with path.open("w") as file:
        file.write("time,load_kw,pv_kw\n" if style == "iso" else "Zeit;load_kw;pv_kw\n")
        for year in range(years):
            start = pd.Timestamp("2011-01-01", tz=ZONE) + pd.Timedelta(minutes=year * MINUTES_A_YEAR)
            times = pd.date_range(start, periods=MINUTES_A_YEAR, freq="min")
            load_kw = random.uniform(100, 900, MINUTES_A_YEAR).round(2)
            total_kwh += load_kw.sum() / 60
            stamps = np.datetime_as_string(times.tz_localize(None).to_numpy(), "s").tolist()
            hours = (times.tz_localize(None) - times.tz_convert(None)) // pd.Timedelta(hours=1)
            for at, offset, kw in zip(stamps, hours.tolist(), load_kw.tolist(), strict=True):
                if style == "iso":
                    file.write(f"{at}+0{offset}:00,{kw},0\n")
                else:
                    file.write(f"{at[8:10]}.{at[5:7]}.{at[:4]} {at[11:16]};{str(kw).replace('.', ',')};0\n")
    return total_kwh


def read_ours(path: Path, style: str) -> float:
    """Read the file knowing only its column and zone."""
    profile = read_profile(FileSource(file=path, column="load_kw", timezone=ZONE), table="load")
    span_s = profile.end_s - profile.start_s
    return float(profile.means(profile.start_s, span_s, 1)[0]) * span_s / 3600


def read_pandas(path: Path, style: str) -> float:
    """Read the file knowing its format."""
    if style == "iso":
        frame = pd.read_csv(path)
        times = pd.DatetimeIndex(pd.to_datetime(frame["time"], format="ISO8601", utc=True))
    else:
        frame = pd.read_csv(path, sep=";", decimal=",")
        times = pd.DatetimeIndex(pd.to_datetime(frame["Zeit"], format="%d.%m.%Y %H:%M"))
        times = times.tz_localize(ZONE, ambiguous="infer")
    return float(frame["load_kw"].sum() * (times[1] - times[0]).total_seconds() / 3600)


def peak_mb() -> float:
    """Give this process's peak resident memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(reader: str, path: Path, style: str) -> tuple[float, float, float]:
    """Give the processor seconds, the memory beyond that of the imports, and the energy read."""
    before_mb, began_s = peak_mb(), time.process_time()
    energy_kwh = (read_ours if reader == "keahole" else read_pandas)(path, style)
    return time.process_time() - began_s, peak_mb() - before_mb, energy_kwh


def main() -> None:
    """Print the figures, and fail if an energy is wrong or a target is missed."""
    met = True
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for style in STYLES:
            paths = {years: Path(folder) / f"{years}.csv" for years in (1, 10)}
            right_kwh = {
                years: pool.submit(write_file, path, style, years).result() for years, path in paths.items()
            }
            figures: dict[int, list[list[float]]] = {1: [], 10: []}
            # The short readings flank the long one, so that both meet the same load on the machine.
            for years in (1, 1, 10, 1, 1):
                *used, energy_kwh = pool.submit(measure, "keahole", paths[years], style).result()
                if abs(energy_kwh / right_kwh[years] - 1) > 1e-9:
                    sys.exit(f"read {energy_kwh} kWh, but {right_kwh[years]} was written")
                figures[years].append(used)
            peer_s = pool.submit(measure, "pandas", paths[1], style).result()[0]
            one, ten = (np.mean(figures[years], axis=0) for years in (1, 10))
            slower, larger = ten / one
            print(
                f"{style}, one year: {one[0]:.2f} s, {one[1]:.0f} MB; {one[0] / peer_s:.2f} of pandas's time"
            )
            print(
                f"{style}, ten years: {ten[0]:.1f} s ({slower:.1f} times), {ten[1]:.0f} MB ({larger:.1f} times)"
            )
            met &= one[0] <= MOST_SECONDS_A_YEAR and max(slower, larger) <= MOST_GROWTH
    if not met:
        sys.exit("a target was missed")


if __name__ == "__main__":
    main()
