"""The client that an emulator waits for in lockstep, and the ways in which it can fail."""

import math
import time
from pathlib import Path

from hil.emulator.lockstep import Lockstep
from hil.emulator.server import Server
from microgrid.errors import ControllerError, ControllerTimeoutError, InputError
from simulators.outside.process import Process

TIMEOUT_S = 10.0
START_S = 10.0
"""However short the timeout, a program has this long to start and make its first read."""
# A client must wait out its own timeouts on a device that a fault has silenced, but not for ever.
_MAX_TIMEOUTS_A_TICK = 6
_LOOK_EVERY_S = 0.05


class Client:
    """A command that is started here, or else whatever the caller has pointed at the server."""

    def __init__(self, server: Server, lockstep: Lockstep, timeout_s: float) -> None:
        if not 0 < timeout_s < math.inf:
            raise InputError(f"the timeout is {timeout_s:g}: give a number of seconds above 0.")
        self._server, self._lockstep, self._timeout_s = server, lockstep, timeout_s
        self._process: Process | None = None
        self.name = "the client"

    def start(self, command: str, quiet: bool) -> None:
        """Run a command with no shell, in the current folder. If `quiet`, its standard output is dropped."""
        self.name = f'"{command}"'
        if not command.strip():
            raise InputError('the command is empty: give one such as "python plc.py {host} {port}".')
        filled = command.replace("{host}", self._server.host).replace("{port}", str(self._server.port))
        try:
            self._process = Process(filled.replace("%", "%%"), "", Path.cwd(), quiet=quiet)
        except (OSError, ValueError) as error:
            reason = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else error
            raise InputError(
                f"{self.name} cannot start ({reason}). It is run with no shell, from {Path.cwd()}."
            ) from None

    def wait(self, when: str) -> None:
        """Return once the client asks for the next tick. `when` is the site's time, in words.

        Raises:
            ControllerError: The command has ended, or the client has not asked in time.
        """
        lockstep, since_s = self._lockstep, time.monotonic()
        timeout_s = self._timeout_s if lockstep.ever_due else max(self._timeout_s, START_S)
        while True:
            self._check_alive(when)
            if lockstep.wait(_LOOK_EVERY_S):
                return
            excused_s = min(
                max(lockstep.unanswered_at_s - since_s, 0), (_MAX_TIMEOUTS_A_TICK - 1) * timeout_s
            )
            if time.monotonic() > since_s + excused_s + timeout_s:
                raise ControllerTimeoutError(
                    f"{self.name} {self._lapse(when, timeout_s)}{self._last_words()}"
                )

    def close(self) -> None:
        """End the command, and all that it started."""
        if self._process:
            self._process.close()

    def _check_alive(self, when: str) -> None:
        if self._process and (status := self._process.status()) is not None:
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            when = when if self._server.ever_connected else "before it had connected"
            remedy = "" if status else " It must poll until it is stopped."
            raise ControllerError(f"{self.name} {how} {when}.{remedy}{self._last_words()}")

    def _lapse(self, when: str, timeout_s: float) -> str:
        server, pace = self._server, self._server.site.pacer_name
        if not server.ever_connected:
            hint = " Give it {host} and {port}." if self._process and "{port}" not in self.name else ""
            return f"did not connect to {server.host}:{server.port} within {timeout_s:g} s.{hint}"
        if not self._lockstep.begun:
            return (
                f"connected, but did not read {pace} within {timeout_s:g} s. Reading it moves the plant on."
            )
        return f"hung {when}: it did not read {pace} again within {timeout_s:g} s. If it is slow, raise the timeout."

    def _last_words(self) -> str:
        words = self._process and self._process.last_words()
        return f" Its last words: {words}" if words else ""
