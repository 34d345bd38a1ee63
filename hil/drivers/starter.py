"""Starting and stopping a genset, whose commands often cannot be read back."""

import math

from hil.drivers.alarms import Alarms
from hil.drivers.registers import Registers
from hil.drivers.setpoint import run_sequence
from hil.drivers.timing import Timing
from hil.maps.schema import Section

_QUICK_REPEATS = 2
_START_MARGIN_S = 60
_COOL_DOWN_S = 900


class Starter:
    """A command goes out when it changes. It is repeated only if the engine's state shows that it was lost."""

    def __init__(self, timing: Timing, alarms: Alarms, start_delay_s: float) -> None:
        self._timing, self._alarms = timing, alarms
        self._start_s = 2 * start_delay_s + _START_MARGIN_S + timing.settle_s
        self._run: bool | None = None
        self._owed = self._acknowledged = False
        self._repeats = 0
        self._sent_s = self._agreed_s = self._obeyed_s = -math.inf

    def attach(self) -> None:
        """Start on a new connection. The device may have forgotten a command that it had accepted."""
        self._owed = self._owed or self._acknowledged

    def interrupt(self) -> None:
        """Note that someone else has had the genset, so that the next command goes out whatever it is."""
        self._run = None

    def command(self, registers: Registers, section: Section, run: bool, time_s: float) -> None:
        """Have the genset run or stop. A genset with a fault is never started."""
        running = registers.test(section.running)
        starting = registers.test(section.starting) if section.starting else None
        if run != self._run:
            self._run, self._owed, self._repeats = run, True, 0
            self._agreed_s = self._obeyed_s = time_s
        if run and registers.test(section.fault):
            self._owed, self._agreed_s, self._obeyed_s = True, time_s, time_s
            return
        self._watch(run, running, time_s)
        if running is None or (running or bool(starting)) == run:
            self._agreed_s, self._repeats = time_s, 0
        elif time_s - max(self._sent_s, self._agreed_s) >= self._patience_s(starting):
            self._owed, self._repeats = True, self._repeats + 1
        if self._owed:
            self._owed, self._acknowledged, self._sent_s = False, False, time_s
            run_sequence(registers, section.start if run else section.stop, self._timing.revert_s)
            self._acknowledged = True

    def _patience_s(self, starting: bool | None) -> float:
        """If a start under way cannot be seen, it gets all the time that it could need."""
        quick = starting is not None and self._repeats < _QUICK_REPEATS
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
