"""The emulated site as an object, for a test of anything that speaks Modbus."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from controller.planning.problem import whole_steps
from hil.emulator.lockstep import Lockstep
from hil.emulator.server import Server
from hil.emulator.site import Write
from keahole._api import Overrides, Result, open_scenario
from keahole.results import result as stored
from keahole.results.expectations import check_expectations
from keahole.results.supervision import outside_method
from keahole.testing.client import TIMEOUT_S, Client
from keahole.workflows.emulate import emulated_site
from keahole.workflows.own_controller.names import Readings
from keahole.workflows.stepped import SteppedRun
from microgrid.errors import ControllerError, InputError
from scenarios.inputs import build_inputs
from scenarios.schema import Scenario
from scenarios.series import open_series
from simulators.gateway import OutsideLink


class Emulation:
    """A stepped run behind a Modbus server on loopback, with the client that paces it, if one does."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        command: str | None,
        lockstep: bool,
        automation: bool,
        timeout_s: float | None,
        quiet: bool = False,
    ) -> None:
        check_expectations(scenario)
        series, self._tick_s = open_series(scenario), scenario.time.tick_seconds
        self.devices = emulated_site(scenario, automation, writes_kept=None)
        self._lockstep = Lockstep(self.devices) if lockstep or command is not None else None
        self._link, self._client, self._has_command = OutsideLink(self.devices), None, command is not None
        with ExitStack() as stack:
            self.run = SteppedRun(scenario, series, build_inputs(scenario, series))
            stack.callback(self.run.close)
            self._show()
            self.server = stack.enter_context(Server(self.devices, lockstep=self._lockstep))
            if self._lockstep:
                self._client = Client(
                    self.server, self._lockstep, TIMEOUT_S if timeout_s is None else timeout_s
                )
                stack.callback(self._client.close)
                if command is not None:
                    self._client.start(command, quiet)
            self._stack = stack.pop_all()

    def advance(self, ticks: int) -> None:
        """Run some ticks. In lockstep, return only once the client has acted on the next, and waits again."""
        for _ in range(ticks):
            self._wait()
            self.run.advance(self._link.take(), self._link.drain_events())
            self._show()
        if self.run.ticks_left:
            self._wait()

    def finish(self) -> stored.Result:
        """Run to the end of the span, and stop. A command that has never written has failed."""
        with self._stack:
            self.advance(self.run.ticks_left)
        if self._client and self._has_command and not self.devices.ever_commanded:
            last = self.devices.writes[-1] if self.devices.writes else None
            what = "it only read, and wrote nothing"
            if last:
                what = (
                    f"no write was accepted (the last, to unit {last.unit} at {last.address}: {last.outcome})"
                )
            raise ControllerError(f"{self._client.name} was never in charge: {what}.")
        return self.result()

    def result(self) -> stored.Result:
        supervision = self.devices.supervision
        return self.run.result({"method": outside_method(supervision)}, supervision)

    def close(self) -> None:
        self._stack.close()

    def _show(self) -> None:
        self.devices.publish(self.run.measurement, self.run.true_reading)
        if self._lockstep and self.run.ticks_left:
            self._lockstep.release()

    def _wait(self) -> None:
        if self._client:
            self._client.wait(f"at minute {self.run.ticks * self._tick_s / 60:g}")


class Emulator:
    """A scenario's plant as Modbus TCP devices on a free loopback port. It listens as soon as it is made.

    Time stands still until `advance`. Use it in a `with` block, or call `close`.

    Args:
        scenario: A scenario file, or the name of a built-in.
        overrides: As for `run`.
        command: A program to start, such as `"python plc.py {host} {port}"`. It has no shell, and runs in lockstep.
        lockstep: Move a tick only when a client, in another thread or process, reads the battery's SOC again.
        automation: Let the devices start gensets and curtail by themselves while no controller is in charge.
        timeout_seconds: In lockstep, how long the client may take over a tick. By default 10.
    """

    def __init__(
        self,
        scenario: str | Path = "nelha",
        *,
        overrides: Overrides | None = None,
        command: str | None = None,
        lockstep: bool = False,
        automation: bool = False,
        timeout_seconds: float | None = None,
    ) -> None:
        opened = open_scenario(scenario, overrides)
        self._readings, self._tick_s = Readings(opened.site), opened.time.tick_seconds
        self._emulation = Emulation(
            opened, command=command, lockstep=lockstep, automation=automation, timeout_s=timeout_seconds
        )

    @property
    def host(self) -> str:
        return self._emulation.server.host

    @property
    def port(self) -> int:
        return self._emulation.server.port

    @property
    def units(self) -> dict[str, int]:
        """Each device's unit id, by its name."""
        return self._emulation.devices.unit_ids

    @property
    def readings(self) -> dict[str, Any]:
        """The plant as it now is, under the names that `Plant` gives. No `signal_fault` spoils these."""
        return self._readings(self._emulation.run.true_reading)

    @property
    def writes(self) -> list[Write]:
        """Each write request so far: its `time_s`, `unit`, `function`, `address`, `words` and `outcome`."""
        with self._emulation.devices.lock:
            return list(self._emulation.devices.writes)

    @property
    def done(self) -> bool:
        """Whether the span is over."""
        return not self._emulation.run.ticks_left

    def advance(self, *, minutes: float | None = None) -> None:
        """Move on by so many minutes, rounded up to whole ticks, or else by one tick.

        Raises:
            InputError: The span is not that long, or in lockstep the client has ended or hung.
        """
        ticks_left = self._running().ticks_left
        if minutes is not None and not 0 < minutes < math.inf:
            raise InputError(f"advance: minutes is {minutes:g}: give a time above 0.")
        ticks = 1 if minutes is None else max(whole_steps(60 * minutes, self._tick_s), 1)
        if ticks > ticks_left:
            raise InputError(
                f"advance: only {ticks_left * self._tick_s / 60:g} minutes are left: ask for less, or raise time.hours."
            )
        self._emulation.advance(ticks)

    def inject(self, **keys: Any) -> None:
        """Add an event with the keys of an `[[event]]`. Its `after_minutes` count from the next tick."""
        self._running().inject(keys)

    def finish(self) -> Result:
        """Run what is left of the span, close, and return the result.

        Raises:
            InputError: In lockstep the client has ended or hung, or the command has never written.
        """
        if not self.done:
            self._running()
        return Result(self._emulation.finish())

    def result(self) -> Result:
        """The result of the ticks so far."""
        return Result(self._emulation.result())

    def close(self) -> None:
        """End the command and all that it started, and free the port."""
        self._emulation.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _running(self) -> SteppedRun:
        if not self._emulation.run.is_open:
            raise InputError("the emulator has stopped: call result, or make another.")
        return self._emulation.run
