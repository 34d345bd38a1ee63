"""The live cycle against the emulator, with planning under way: its time, its drift and its memory.

    python -m benchmarks.cycle [--cycles 10000] [--method milp-pso]
    python -m benchmarks.cycle --pools pv --cycles 600

With --pools the site has 10 PV inverters, 2 batteries and 3 meters, and the cycle is a second long. The second device
of the role that is named goes silent after a minute. With --gap the genset needs 50 ms between requests.

The peer is a bare pymodbus client that makes the cycle's own read requests, between cycles of the same run.
It leaves out a device that goes silent, and one that needs a gap.
"""

import argparse
import gc
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
from pymodbus.client import ModbusTcpClient

from hil.modbus.bus import ModbusBus
from hil.operate.clock import Beat
from keahole.workflows.operate import Operation, open_operation
from scenarios.loading import load_scenario
from scenarios.schema import Scenario

# A tick of one second, as on a site. The adapter gives up on a read after half a cycle, so a shorter cycle
# would hold the figures under 50 ms by leaving readings out.
SPEED, POOLS_SPEED = 10, 1
POOLS = {"pv": 10, "battery": 2, "meter": 3}
PEER_EVERY = 10

Request = tuple[int, str, int, int]


@contextmanager
def emulator(folder: Path, cycles: int, speed: float, more: list[str]) -> Iterator[Path]:
    site = folder / "site.toml"
    sets = ["time.tick_seconds=1", f"time.hours={math.ceil(cycles / 3600) + 2}", "network.model=none", *more]
    command = [sys.executable, "-m", "keahole", "emulate", "nelha", "--port=0", f"--speed={speed}"]
    with subprocess.Popen(
        [*command, f"--write-site={site}", *(f"--set={one}" for one in sets)], stdout=subprocess.DEVNULL
    ) as process:
        try:
            while not site.exists():
                if process.poll() is not None:
                    raise SystemExit("the emulator did not start")
                time.sleep(0.1)
            yield site
        finally:
            process.kill()


def pooled(silent: str) -> list[str]:
    """The emulator's settings for pools, with a full battery so that the inverters are being limited."""
    device = '{host="127.0.0.1",unit=1}'
    tables = [f"devices.{role}=[{','.join([device] * count)}]" for role, count in POOLS.items()]
    fault = f'fault=[{{kind="silence",device="{silent}",number=2,after_minutes=1}}]'
    return [*tables, fault, "battery.soc_start=0.9"]


def requests_of_a_cycle(scenario: Scenario, folder: Path) -> list[Request]:
    """The distinct reads of a shadow that has finished discovering its devices."""
    seen: list[Request] = []
    read = ModbusBus.read

    def noting(bus: ModbusBus, *request: Any) -> list[int]:
        seen.append(request)
        return read(bus, *request)

    with open_operation(scenario, folder / "shadow", lambda _: None, armed=False) as shadow:
        shadow.operator.run(2)
        with patch.object(ModbusBus, "read", noting):
            shadow.operator.run(1)
    return sorted(set(seen))


def poll_s(client: ModbusTcpClient, requests: list[Request]) -> float:
    calls = {
        "holding": client.read_holding_registers,
        "input": client.read_input_registers,
        "coil": client.read_coils,
        "discrete": client.read_discrete_inputs,
    }
    began_s = time.perf_counter()
    for unit, table, address, count in requests:
        if calls[table](address, count=count, device_id=unit).isError():
            raise SystemExit(f"the peer's read of {address} on unit {unit} was refused")
    return time.perf_counter() - began_s


def measure(
    live: Operation, cycles: int, client: ModbusTcpClient, requests: list[Request], speed: float
) -> pd.DataFrame:
    """A row a cycle. The table is filled in place, so that it adds nothing to the memory that it measures."""
    columns = ["cycle_s", "began_s", "due_s", "missed", "planning", "held", "peer_s", "own_mb", "planner_mb"]
    rows = np.full((cycles, len(columns)), np.nan)
    record, us, done = live.recorder.cycle, psutil.Process(), 0
    planner = next(child for child in us.children() if "hil.operate.planner_process" in child.cmdline())

    def timed(beat: Beat, reading: Any, **rest: Any) -> None:
        nonlocal done
        began_s = time.monotonic() - rest["work_s"]
        record(beat, reading=reading, **rest)
        took_s = time.monotonic() - began_s
        rows[done, :6] = (
            took_s,
            began_s,
            beat.time_s / speed,
            beat.missed,
            live.runner.busy,
            bool(reading.age_s),
        )
        if done % PEER_EVERY == 0:
            rows[done, 6:] = poll_s(client, requests), *(one.memory_info().rss / 1e6 for one in (us, planner))
        done += 1
        if done == cycles:
            live.operator.stop("measured")

    gc.freeze()  # as the command does
    with patch.object(live.recorder, "cycle", timed):
        live.operator.run()
    return pd.DataFrame(rows, columns=columns)


def report(rows: pd.DataFrame, requests: int, plans: int, journal_bytes: int) -> None:
    def spread(seconds: "pd.Series[float]") -> str:
        median, p99, worst = 1000 * seconds.quantile([0.5, 0.99, 1])
        return f"median {median:.1f} ms, p99 {p99:.1f} ms, worst {worst:.1f} ms"

    missed, held = rows["missed"].sum(), rows["held"].sum()
    tenth = len(rows) // 10
    early, late = rows[tenth : 2 * tenth], rows[-tenth:]
    lag_ms = [1000 * (part["began_s"] - part["due_s"]).median() for part in (early, late)]
    print(f"cycles          {len(rows):,}; missed {missed:.0f}; with a late reading {held:.0f}")
    print(f"planning        {plans:,} plans, under way in {rows['planning'].mean():.0%} of cycles")
    print(f"cycle           {spread(rows['cycle_s'])}")
    print(f"  when planning {spread(rows['cycle_s'][rows['planning'] == 1])}")
    print(f"bare poll       {spread(rows['peer_s'])} ({requests} requests)")
    print(f"cycle / poll    {rows['cycle_s'].median() / rows['peer_s'].median():.1f} at the median")
    print("from the second tenth of the run to the last:")
    print(f"  drift         {lag_ms[1] - lag_ms[0]:+.3f} ms")
    for name, column in (("loop", "own_mb"), ("planner", "planner_mb")):
        print(f"  {name:<13} {early[column].median():.1f} MB to {late[column].median():.1f} MB")
    print(f"journal         {journal_bytes / 1e6:.1f} MB")
    print(f"load average    {psutil.getloadavg()[2]:.1f} on {psutil.cpu_count()} cores")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cycles", type=int, default=10_000)
    parser.add_argument("--method", default="milp-pso", help="one that plans")
    parser.add_argument("--pools", choices=POOLS, help="the role of which one device goes silent")
    parser.add_argument("--gap", action="store_true")
    options = parser.parse_args()
    speed, more = (POOLS_SPEED, pooled(options.pools)) if options.pools else (SPEED, [])
    more += ['quirk=[{kind="needs_gap",device="genset"}]'] * options.gap
    with tempfile.TemporaryDirectory() as name, emulator(Path(name), options.cycles, speed, more) as site:
        folder = Path(name)
        requests = requests_of_a_cycle(load_scenario(site, {"controller.method": "load-following"}), folder)
        # A new plan is due in every cycle, so the planner never rests.
        scenario = load_scenario(
            site, {"controller.method": options.method, "controller.replan_minutes": 1 / 60}
        )
        assert math.isclose(scenario.operate.cycle_seconds, 1 / speed)
        devices = scenario.devices.configured
        left_out = [f"{options.pools}.2", *["genset"] * options.gap]
        units = {device.unit for label, device in devices.items() if label not in left_out}
        requests = [request for request in requests if request[0] in units]
        with (
            ModbusTcpClient("127.0.0.1", port=devices["genset"].tcp_port) as client,
            open_operation(scenario, folder / "journal", lambda _: None, armed=True) as live,
        ):
            live.runner.wait_for_start(600)
            rows = measure(live, options.cycles, client, requests, speed)
        assert live.recorder.snapshot
        report(rows, len(requests), live.recorder.snapshot.plans, (folder / "journal").stat().st_size)
        print(f"alarms          {', '.join(live.recorder.snapshot.alarms) or 'none'}")


if __name__ == "__main__":
    main()
