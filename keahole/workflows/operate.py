"""Assembling a live run from a site file: devices, controller, planner process and journal."""

import ipaddress
import json
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from controller.methods import METHODS, RULES
from hil.adapter import Adapter
from hil.config import Device
from hil.operate.clock import Metronome, site_time_s, timeline
from hil.operate.journal.database import Run, check_place
from hil.operate.journal.restart import read_restart_state
from hil.operate.journal.rows import CycleColumns
from hil.operate.journal.writer import JournalWriter
from hil.operate.lock import lock_devices, lock_journal
from hil.operate.loop import Operator
from hil.operate.planning import ProcessRunner
from hil.operate.recorder import Recorder
from keahole.workflows.assemble import build_controller, planner_factory
from microgrid.errors import InputError
from microgrid.signals import Event
from scenarios.loading import scenario_data
from scenarios.schema import Scenario

_OWN_PLANNER_START_S = 60.0
# However long a cycle is, two late answers in a row are no reason to start the genset.
_STALE_CYCLES = 2.5


class Operation(NamedTuple):
    """A live run, ready for `operator.run()`."""

    operator: Operator
    recorder: Recorder
    runner: ProcessRunner
    note: Callable[[str], None]
    """Put a line about the run in the log and the journal."""


def check_site(scenario: Scenario, source: str, *, armed: bool) -> None:
    """Refuse a site file that cannot be operated, or must not be armed."""
    devices, settings = scenario.devices.configured, scenario.operate
    if not devices:
        raise InputError(
            f"{source}: there is no [devices] table, so nothing to operate. Add the site's devices, "
            "or try `keahole emulate nelha --write-site site.toml`"
        )
    if not armed:
        return
    if not scenario.controller.guard:
        raise InputError(
            f"{source}: controller.guard = false is for simulation, and nothing would keep the battery "
            "and the genset within their limits. Remove it, or leave out --arm"
        )
    if scenario.controller.forecast == "perfect" and settings.clock_origin is None:
        raise InputError(
            f'{source}: controller.forecast = "perfect" needs a future that is known, as an emulator\'s is. '
            'Set it to "persistence" or "file"'
        )
    real = [role for role, device in devices.items() if not _may_be_emulated(device)]
    if settings.speed != 1 and real:
        raise InputError(
            f"{source}: operate.speed = {settings.speed:g} would scale every timer of the genset, and "
            f"devices.{real[0]} is not an emulator on this computer. "
            "Remove speed, clock_origin and clock_start from [operate]"
        )
    if settings.clock_origin is not None and real:
        raise InputError(
            f"{source}: operate.clock_origin sets an emulator's clock, and devices.{real[0]} is not an "
            "emulator on this computer. Remove clock_origin and clock_start from [operate]"
        )


def journal_path(scenario: Scenario, source: str) -> Path:
    """Where a site keeps its journal."""
    return scenario.operate.journal or Path(source).absolute().with_suffix(".journal.sqlite")


def _may_be_emulated(device: Device) -> bool:
    if device.serial is not None:
        return os.path.realpath(device.serial).startswith(("/dev/pts/", "/dev/ttys"))
    try:
        return ipaddress.ip_address(str(device.host)).is_loopback
    except ValueError:
        return str(device.host).lower() == "localhost"


@contextmanager
def open_operation(
    scenario: Scenario, journal: Path, log: Callable[[Event], None], *, armed: bool
) -> Iterator[Operation]:
    """Take the locks and start what runs beside the cycle. No device is touched until the first cycle."""
    settings = scenario.operate
    stale_s = max(scenario.controller.stale_seconds, _STALE_CYCLES * settings.tick_s)
    control = scenario.controller.model_copy(update={"stale_seconds": stale_s})
    scenario = scenario.model_copy(update={"controller": control})
    check_place(journal)
    with ExitStack() as stack:
        if armed:
            stack.enter_context(lock_devices(scenario.devices))
        stack.enter_context(lock_journal(journal))
        adapter = Adapter(
            scenario.site,
            scenario.devices,
            armed=armed,
            cycle_s=settings.cycle_seconds,
            speed=settings.speed,
            position=scenario.position,
        )
        runner = ProcessRunner(planner_factory(scenario), control.deadline_seconds)
        controller = build_controller(
            scenario,
            runner=runner,
            tick_s=settings.tick_s,
            until_s=math.inf,
            live=True,
            **adapter.facts,
        )
        if control.method not in RULES:
            stack.enter_context(runner)
        if control.method not in METHODS:
            # A slip in a user's file is for the user to mend now. Our own planners warm up beside the cycle.
            runner.wait_for_start(_OWN_PLANNER_START_S)
            if runner.failure:
                raise InputError(runner.failure)
        columns = CycleColumns(scenario.site)
        run = Run(
            timeline=timeline(settings),
            armed=armed,
            tick_s=settings.tick_s,
            version=version("keahole"),
            scenario=json.dumps(scenario_data(scenario)),
            unit_columns=json.dumps(columns.unit_names),
            tank_litres=scenario.site.tank.litres,
        )
        now_s = site_time_s(settings, time.time())
        restart = read_restart_state(
            journal, scenario.site, run.timeline, now_s, scenario.time.step_s, run.scenario
        )

        writer = stack.enter_context(
            JournalWriter(journal, run, settings.retention_days * 86_400, restart.notice_id)
        )
        stack.enter_context(adapter)
        recorder = Recorder(columns, writer.add, log, armed=armed, stale_s=control.stale_seconds)
        metronome = Metronome(settings)
        operator = Operator(
            controller=controller,
            plant=adapter,
            metronome=metronome,
            recorder=recorder,
            restart=restart,
            armed=armed,
            troubles=lambda: {"journal": writer.failure, "planner": runner.failure},
            notices=writer.drain_notices,
            save=writer.save,
        )

        def note(text: str) -> None:
            recorder.note(Event(metronome.now_s, "run", text))

        mode = "armed" if armed else "in shadow, writing nothing"
        pace = "" if settings.speed == 1 else f" at {settings.speed:g} times real time"
        note(f"{scenario.name}: {mode}, {control.method}, a cycle every {settings.cycle_seconds:g} s{pace}")
        note(restart.trouble or f"journal: {journal}{', resumed' if restart.gensets else ''}")
        if scenario.simulators:
            note("[simulators] is left out: operate drives the devices, and starts no simulator")
        yield Operation(operator=operator, recorder=recorder, runner=runner, note=note)
