"""Runs a scenario under a user's program that speaks Modbus."""

from keahole.results.result import Result
from keahole.testing.emulator import Emulation
from scenarios.schema import Scenario


def run_command(scenario: Scenario, command: str, timeout_s: float | None = None) -> Result:
    """Run the whole span in lockstep, with the devices' own automation off. No process outlives the call.

    Args:
        scenario: What to run.
        command: Such as `python plc.py {host} {port}`. It has no shell, and its standard output is dropped.
        timeout_s: How long it may take over a tick. By default 10.

    Raises:
        ControllerTimeoutError: It has not connected, or has hung.
        ControllerError: It has ended, or has never written.
        InputError: It cannot be started at all, or the scenario cannot be used.
    """
    emulation = Emulation(
        scenario, command=command, lockstep=True, automation=False, timeout_s=timeout_s, quiet=True
    )
    return emulation.finish()
