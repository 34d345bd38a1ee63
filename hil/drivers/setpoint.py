"""Holding a device at a setpoint: reversion first, every write read back, none made without need."""

import math
import time
from collections import deque
from collections.abc import Mapping, Sequence

from hil.drivers.alarms import Alarms
from hil.drivers.registers import Registers
from hil.drivers.timing import Timing
from hil.maps.checks import step_value
from hil.maps.schema import REVERT_SECONDS, Section, Step
from hil.modbus.bus import RefusedError

Values = Mapping[str, float | tuple[int, ...]]

_HEARTBEAT_WRAP = 30_000  # fits any integer type, clear of every sentinel
_STRIKES = 2
_SETTING_WRITES = 3


def run_sequence(registers: Registers, steps: Sequence[Step], revert_s: float) -> None:
    """Write each step in order."""
    for step in steps:
        registers.write(step.point, step_value(step, registers.points[step.point], revert_s))
        if step.wait_seconds:
            time.sleep(step.wait_seconds)


class Setpoint:
    """Each call follows a fresh reading of the device, and writes what differs from what is wanted."""

    _registers: Registers
    _section: Section
    _sent: dict[str, float | tuple[int, ...]]
    _confirmed: set[str]
    """Those of the points sent that have since been seen to hold their values."""
    _beat_sent: int | None

    def __init__(self, timing: Timing, alarms: Alarms, require_reversion: bool) -> None:
        self._timing, self._alarms, self._require_reversion = timing, alarms, require_reversion
        # These outlive a connection, or a flapping link would wear the device out.
        self._written_s: dict[str, float] = {}
        self._setting_writes_s: deque[float] = deque(maxlen=_SETTING_WRITES)
        self._refused: dict[tuple[str, object], float] = {}
        self._misses = self._unsecured = self._beats_lost = self._stopped_timer = 0
        self._now_s = self._held_s = self._beat_s = self._refreshed_s = -math.inf
        self._forget()

    def attach(self, registers: Registers, section: Section) -> None:
        """Start on a new connection. What the device still holds is not known, so nothing is assumed."""
        self._registers, self._section = registers, section
        self._forget()

    def interrupt(self) -> None:
        """Note that the device is out of our hands for now."""
        self._forget()

    def hold(self, wanted: Values | None, time_s: float, fallback: Values | None = None) -> None:
        """Keep these points at these values, or at `fallback` if they are refused. None releases the device."""
        self._now_s = time_s
        if time_s - self._held_s > 2 * self._timing.refresh_s:
            self._forget()  # its timer may rightly have run out
        self._held_s = time_s
        self._judge()
        if wanted is None or not self._secure():
            if self._section.enable and self._all_hold(self._values(self._section.enable)):
                release = self._values(self._section.release)
                self._sent = {name: value for name, value in self._sent.items() if name in release}
                self._apply(release, due=False)
            return
        due = self._section.reversion != () and time_s - self._refreshed_s >= self._timing.refresh_s
        enable = self._values(self._section.enable)
        enabled = self._all_hold(enable)
        accepted = self._apply(wanted, due)
        if not accepted and fallback is not None:
            wanted = fallback
            self._apply(wanted, due)
        # Enabling a setpoint that has not been seen to arrive would put an old one in force.
        if enabled or all(self._near(name, value) for name, value in wanted.items()):
            self._apply(enable, due)
        if due:
            self._refreshed_s = time_s
        self._watch_timer(enabled)
        self._beat()

    def release(self) -> None:
        """Hand the device back to its own control, whatever it was last seen to hold."""
        self._forget()
        refusal = None
        for step in self._section.release:
            try:
                run_sequence(self._registers, [step], self._timing.revert_s)
            except RefusedError as error:
                refusal = error  # the later steps matter all the more
        if refusal:
            raise refusal

    def _forget(self) -> None:
        self._sent, self._confirmed, self._beat_sent = {}, set(), None
        self._refreshed_s = -math.inf

    def _values(self, steps: Sequence[Step]) -> Values:
        points = self._registers.points
        return {step.point: step_value(step, points[step.point], self._timing.revert_s) for step in steps}

    def _all_hold(self, values: Values) -> bool:
        return all(self._registers.holds(name, value) for name, value in values.items())

    def _judge(self) -> None:
        """Compare this cycle's reading with what was written before it."""
        wrong = [name for name, value in self._sent.items() if not self._registers.holds(name, value)]
        for name in self._confirmed.intersection(wrong):
            text = f"{self._mismatch(name)}. Look for a second controller, or a timer left on the device"
            self._alarms.set("overwritten", text, self._now_s + self._timing.linger_s)
            del self._sent[name]
        ignored = [name for name in wrong if name in self._sent]
        self._misses = self._misses + 1 if ignored else 0
        self._confirmed = set(self._sent).difference(wrong)
        if self._misses < _STRIKES:
            self._alarms.set("write_ignored", None)
        else:
            self._alarms.set(
                "write_ignored", f"{self._mismatch(ignored[0])}, though the write was acknowledged"
            )

    def _mismatch(self, name: str) -> str:
        return f"{name} was set to {self._sent[name]} and reads {self._registers.show(name)}"

    def _secure(self) -> bool:
        """See that the device will let go by itself if we vanish. False if it must not be enabled."""
        reversion = self._values(self._section.reversion)
        if not self._all_hold(reversion) and self._may_write_settings():
            self._setting_writes_s.append(self._now_s)
            self._apply(reversion, due=False)
        secure = self._all_hold(reversion) and bool(reversion)
        self._unsecured = 0 if secure else self._unsecured + 1
        # A map with neither an enable nor a timer leaves the device to a watchdog of its own.
        needed = self._require_reversion and bool(reversion or self._section.enable)
        text = (
            "its reversion timer cannot be set, so it is not commanded. "
            "If it has a watchdog of its own, set require_reversion = false"
        )
        self._alarms.set("no_reversion", text if needed and self._unsecured >= _STRIKES else None)
        return secure or not needed

    def _may_write_settings(self) -> bool:
        """Settings often live in flash, so a fight over them must not be fought every cycle."""
        writes_s = self._setting_writes_s
        return len(writes_s) < _SETTING_WRITES or self._now_s - writes_s[0] >= self._timing.linger_s

    def _apply(self, values: Values, due: bool) -> bool:
        """Write those that need it, in order, and read them back. False if one was refused."""
        written, accepted = [], True
        for name, value in values.items():
            if self._needs_writing(name, value, due):
                accepted = self._write(name, value)
                if not accepted:
                    break
                written.append(name)
        self._registers.read(written)
        self._confirmed.difference_update(written)
        self._confirmed.update(name for name in written if self._registers.holds(name, values[name]))
        return accepted

    def _near(self, name: str, value: float | tuple[int, ...]) -> bool:
        """Whether the point is within its deadband of the value. Zero is always meant exactly."""
        seen = self._registers.number(name)
        if (
            seen is not None
            and not isinstance(value, tuple)
            and value
            and abs(seen - value) < self._registers.points[name].deadband
        ):
            return True
        return self._registers.holds(name, value)

    def _needs_writing(self, name: str, value: float | tuple[int, ...], due: bool) -> bool:
        point = self._registers.points[name]
        since_s = self._now_s - self._written_s.get(name, -math.inf)
        if since_s < point.min_write_seconds:
            return False
        if self._near(name, value):
            return due and not point.min_write_seconds
        ignoring = self._misses > _STRIKES and self._sent.get(name) == value
        return not ignoring or since_s >= self._timing.refresh_s

    def _write(self, name: str, value: float | tuple[int, ...]) -> bool:
        self._refused = {key: until_s for key, until_s in self._refused.items() if until_s > self._now_s}
        if (name, value) in self._refused:
            return False
        self._written_s[name] = self._now_s
        try:
            self._registers.write(name, value)
        except (RefusedError, ValueError) as refusal:
            self._refused[name, value] = self._now_s + self._timing.refresh_s
            self._alarms.set(
                "write_refused", f"{name} = {value}: {refusal}", self._now_s + self._timing.linger_s
            )
            return False
        self._sent[name] = value
        return True

    def _watch_timer(self, enabled: bool) -> None:
        """SunSpec does not say which write restarts the timer. If ours do not, write the timer itself."""
        remaining_s = self._registers.number(self._section.revert_remaining)
        if remaining_s is None or not enabled or not self._section.reversion:
            return
        self._stopped_timer = self._stopped_timer + 1 if remaining_s == 0 else 0
        stopped = self._stopped_timer >= self._timing.settle_cycles
        text = (
            "its reversion timer does not run, so it would keep its last setpoint if the controller were lost"
        )
        self._alarms.set("reversion_broken", text if stopped else None)
        if 0 < remaining_s <= self._timing.refresh_s:
            timers = [step for step in self._section.reversion if step.value == REVERT_SECONDS]
            self._apply(self._values(timers), due=True)

    def _beat(self) -> None:
        name = self._section.heartbeat
        if name is None or self._now_s - self._beat_s < 0.75:  # SunSpec's beat is once a second
            return
        if self._beat_sent is not None:
            self._beats_lost = 0 if self._registers.holds(name, self._beat_sent) else self._beats_lost + 1
        text = f"{name} does not keep what is written to it: the device discards it, or another controller writes it"
        self._alarms.set("heartbeat_ignored", text if self._beats_lost >= _STRIKES else None)
        last = int(self._registers.number(name) or 0) if self._beat_sent is None else self._beat_sent
        wrap = 2 if self._registers.points[name].type == "bool" else _HEARTBEAT_WRAP
        self._beat_sent, self._beat_s = (last + 1) % wrap, self._now_s
        try:
            self._registers.write(name, self._beat_sent)
        except (RefusedError, ValueError):
            self._beats_lost += 1
