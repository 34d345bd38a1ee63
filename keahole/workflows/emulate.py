"""Runs a scenario's plant as Modbus devices for an outside controller, on the wall clock or in lockstep."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from hil.config import Devices
from hil.emulator.device_list import LOOPBACK
from hil.emulator.lockstep import Lockstep
from hil.emulator.server import Server
from hil.emulator.site import EmulatedSite, Write
from hil.modbus.dump import read_dump
from hil.operate.config import Operate
from keahole.results.result import Result
from keahole.workflows.run import run_scenario
from microgrid.errors import InputError
from scenarios.inputs import MAX_TICKS
from scenarios.loading import scenario_toml
from scenarios.schema import Scenario
from simulators.gateway import LockstepLink, WallClockLink

SITE_HEADER = "# Written by `keahole emulate`, which writes over it when it next starts.\n"
LOG_HEADER = "time,unit,function,address,words,outcome"
MIN_SPEED, MAX_SPEED = 0.1, 100_000

_MIN_CYCLE_S = 0.005
_WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}


def paced(scenario: Scenario, speed: float) -> Scenario:
    """The scenario with its tick shortened, if need be, so that the plant answers within a wall second."""
    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise InputError(
            f"--speed: {speed:g} is out of range. Give a number from {MIN_SPEED} to {MAX_SPEED:,}."
        )
    time = scenario.time
    longest_s = max(speed, 1, time.hours * 3600 / MAX_TICKS)
    if time.tick_seconds <= longest_s:
        return scenario
    divisors = [n for n in range(1, math.ceil(time.tick_seconds)) if time.step_s % n == 0]
    fitting = [n for n in divisors if n <= longest_s and time.hours * 3600 / n <= MAX_TICKS]
    tick_s = float(max(fitting, default=time.tick_seconds))
    simulators = {  # an outside simulator keeps the clock that it was written for
        name: table.model_copy(update={"time_resolution": table.time_resolution or time.tick_seconds})
        for name, table in scenario.simulators.items()
    }
    return scenario.model_copy(
        update={"time": time.model_copy(update={"tick_seconds": tick_s}), "simulators": simulators}
    )


def site_text(scenario: Scenario, devices: Devices, speed: float, origin: datetime) -> str:
    """A site file for `probe` and `operate` that reaches this emulator and shares its clock."""
    clock = {
        "cycle_seconds": max(scenario.time.tick_seconds / speed, _MIN_CYCLE_S),
        "speed": speed,
        "clock_origin": origin,
        "clock_start": scenario.time.aware_start,
        "journal": None,  # a real site's journal is no place for emulated hours
    }
    operate = Operate.model_validate(scenario.operate.model_dump() | clock)
    return SITE_HEADER + scenario_toml(
        scenario.model_copy(
            update={"devices": devices, "operate": operate, "fault": (), "quirk": (), "simulators": {}}
        )
    )


def emulated_site(scenario: Scenario, automation: bool, **keys: Any) -> EmulatedSite:
    """The scenario's devices, with its faults and quirks."""
    return EmulatedSite(
        site=scenario.plant_site,
        tick_s=scenario.time.tick_seconds,
        faults=scenario.fault,
        settings=scenario.devices,
        quirks=scenario.quirk,
        automation=automation,
        **keys,
    )


def run_emulator(
    scenario: Scenario,
    *,
    host: str = LOOPBACK,
    port: int = 0,
    speed: float = 1,
    lockstep: bool = False,
    automation: bool = True,
    site_file: Path | None = None,
    log_file: Path | None = None,
    dump_files: Sequence[Path] = (),
    on_listening: Callable[[int, dict[str, int]], None] = lambda port, units: None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Serve the plant to the end of the scenario's span. `on_listening` gets each device's and dump's unit id."""
    if lockstep and speed != 1:
        raise InputError("--speed: in lockstep the client sets the pace. Leave out one of the two flags.")
    scenario = scenario if lockstep else paced(scenario, speed)
    _check_ours(site_file, SITE_HEADER, "--write-site")
    _check_ours(log_file, LOG_HEADER, "--write-log")
    tick_s = scenario.time.tick_seconds
    emulated = emulated_site(scenario, automation)
    dump_units = {str(path): emulated.add_dump(read_dump(path), str(path)) for path in dump_files}
    pace = Lockstep(emulated) if lockstep else None
    server = Server(emulated, host, port, pace)

    def begin(origin: datetime) -> None:
        server.start()
        devices = emulated.as_devices(_WILDCARDS.get(host, host), server.port)
        if site_file:
            _write_whole(site_file, site_text(scenario, devices, tick_s if pace else speed, origin))
        on_listening(server.port, emulated.unit_ids | dump_units)

    link = LockstepLink(emulated, pace, begin) if pace else WallClockLink(emulated, tick_s, speed, begin)
    # mosaik would wait for the client in a thread of its own, which Ctrl-C does not reach.
    engine = "loop" if pace else "mosaik"
    with _logging_writes(emulated, log_file, scenario):
        try:
            result = run_scenario(scenario, link=link, progress=progress, engine=engine)
        finally:
            server.close()
    if isinstance(link, WallClockLink) and link.worst_lag_s * speed > 2 * tick_s:
        result.summary["notes"].append(
            f"The plant fell up to {link.worst_lag_s:.2f} s behind the wall clock: lower --speed."
        )
    return result


def _check_ours(path: Path | None, header: str, flag: str) -> None:
    if path is None:
        return
    if not path.parent.is_dir():
        raise InputError(
            f"{path}: there is no folder {path.parent}. Make it, or name another file with {flag}."
        )
    try:
        if not path.exists() or (path.is_file() and _head(path, len(header)) in (b"", header.encode())):
            return
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Name another file with {flag}."
        ) from None
    raise InputError(
        f"{path}: this exists, and was not written by emulate. Move it, or name another file with {flag}."
    )


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _write_whole(path: Path, text: str) -> None:
    """Others wait for this file to appear, so they must never see a part of it."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(text.encode())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Name another file with --write-site."
        ) from None


@contextmanager
def _logging_writes(emulated: EmulatedSite, path: Path | None, scenario: Scenario) -> Iterator[None]:
    if path is None:
        yield
        return
    try:
        file = path.open("w", buffering=1, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Name another file with --write-log."
        ) from None
    with file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(LOG_HEADER.split(","))

        def log(write: Write) -> None:
            stamp = datetime.fromtimestamp(write.time_s, scenario.time.zone).isoformat()
            rows.writerow(
                [
                    stamp,
                    write.unit,
                    write.function,
                    write.address,
                    " ".join(map(str, write.words)),
                    write.outcome,
                ]
            )

        emulated.on_write = log
        yield
