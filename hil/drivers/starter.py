"""Starting and stopping a genset, whose commands often cannot be read back."""

import math
from collections.abc import Callable

from hil.drivers.alarms import DeviceAlarms
from hil.drivers.engine import Engine
from hil.drivers.timing import Timing

_QUICK_REPEATS = 2
_START_MARGIN_S = 60
_COOL_DOWN_S = 900


class Starter:
    """Send a genset's start and stop commands.

    A command goes out when it changes. It is repeated only if the engine's state shows that it was lost.
    """

    def __init__(self, timing: Timing, alarms: DeviceAlarms, start_delay_s: float, unload_s: float) -> None:
        self._timing, self._alarms = timing, alarms
        self._start_s = 2 * start_delay_s + _START_MARGIN_S + timing.settle_s
        self._unload_s = max(unload_s, timing.settle_s)
        self._run: bool | None = None
        self._owed = self._acknowledged = self._started = False
        self._repeats = 0
        self._sent_s = self._agreed_s = self._obeyed_s = -math.inf

    def attach(self) -> None:
        """Start on a new connection. The device may have forgotten a start that it had accepted."""
        self._owed = self._owed or (self._acknowledged and bool(self._run))

    def interrupt(self) -> None:
        """Note that someone else has had the genset, so that the next command goes out whatever it is."""
        self._run = None

    def command(self, engine: Engine, run: bool, time_s: float, send: Callable[[], None]) -> None:
        """Have the genset run or stop. One with a fault is never started, nor one that is stopping stopped."""
        if run != self._run:
            self._run, self._owed, self._repeats = run, True, 0
            self._agreed_s = self._obeyed_s = time_s
        if run and engine.fault:
            self._owed, self._agreed_s, self._obeyed_s = True, time_s, time_s
            return
        self._watch(run, engine.on_bus, time_s)
        if not run and engine.stopping:  # on some controllers a second stop cuts the cooling short
            self._agreed_s = time_s
            self._owed = self._owed and self._started
        elif engine.on_bus is None or (engine.on_bus or bool(engine.starting)) == run:
            self._agreed_s, self._repeats = time_s, 0
        elif time_s - max(self._sent_s, self._agreed_s) >= self._patience_s(run, engine):
            self._owed, self._repeats = True, self._repeats + 1
        if self._owed:
            self._owed, self._acknowledged, self._sent_s, self._started = False, False, time_s, run
            send()
            self._acknowledged = True

    def _patience_s(self, run: bool, engine: Engine) -> float:
        """How long to wait before a command is repeated.

        A genset on the bus gets the time to unload, and a start that cannot be seen all that it could need.
        """
        if not run and engine.on_bus:
            return self._unload_s
        quick = engine.starting is not None and self._repeats < _QUICK_REPEATS
        return self._timing.settle_s if quick else self._start_s

    def _watch(self, run: bool, running: bool | None, time_s: float) -> None:
        if running is None or running == run:
            self._obeyed_s = time_s
        if running:
            self._alarms.set("failed_to_start", None)
        waited_s = time_s - self._obeyed_s
        if run and waited_s >= self._start_s:
            text = f"it is not on the bus {waited_s:.0f} s after it was told to start"
            self._alarms.set("failed_to_start", text, time_s + self._timing.linger_s)
        stuck = not run and waited_s >= _COOL_DOWN_S
        self._alarms.set("failed_to_stop", "it runs on though told to stop" if stuck else None)
