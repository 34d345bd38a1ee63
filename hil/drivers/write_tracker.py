"""What has been written to a device: whether it has arrived, and what was there before."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Mapping

from hil.drivers.alarms import DeviceAlarms
from hil.drivers.timing import Timing
from hil.maps.registers import Registers
from hil.maps.values import Setting
from hil.modbus.bus import RefusedError

Settings = Mapping[str, Setting]

# How often a stored setting that has not kept its value is written again: enough for a device's restart or two.
_STORED_WRITES, _STORED_WINDOW_S = 3, 86_400


class WriteTracker:
    """Write the points that need it, and check each reading against the writes that may still be on their way.

    A write can take seconds to show, so a point may rightly read as any value sent to it within `Timing.lag_s`,
    or as the last one before those.
    """

    registers: Registers

    def __init__(self, timing: Timing, alarms: DeviceAlarms) -> None:
        self._timing, self._alarms = timing, alarms
        self.found: dict[str, Setting | None] = {}
        """What each point held before we first wrote to it, where that could be read."""
        # These outlive a connection, or a flapping link would wear the device out.
        self._written_s: dict[str, float] = {}
        self._stored: dict[str, Setting] = {}
        self._restored_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_STORED_WRITES))
        self._refused: dict[tuple[str, Setting], float] = {}
        self._now_s = -math.inf
        self._sent: dict[str, deque[tuple[float, Setting]]] = {}
        self._arrived: set[str] = set()
        self._confirmed: set[str] = set()
        self._ignored: set[str] = set()

    def forget(self, but: Collection[str] = ()) -> None:
        """Assume nothing of what the points hold, but for these."""
        self._sent = {name: sent for name, sent in self._sent.items() if name in but}
        for marked in (self._arrived, self._confirmed, self._ignored):
            marked.intersection_update(but)

    def judge(self, time_s: float) -> None:
        """Compare this cycle's reading with what was written before it."""
        self._now_s, due_s = time_s, time_s - self._timing.lag_s
        self._ignored.clear()
        for name, sent in list(self._sent.items()):
            while len(sent) > 1 and sent[1][0] < due_s:
                sent.popleft()
            if self._look(name):
                continue
            if name in self._confirmed:
                text = f"{self._mismatch(name)}. Look for a second controller, or a timer left on the device"
                self._alarms.set("overwritten", text, time_s + self._timing.linger_s)
                self.forget(but=self._sent.keys() - {name})
            elif sent[0][0] < due_s:
                self._ignored.add(name)
                self._arrived.discard(name)
        ignored = [
            f"{self._mismatch(name)}, though the write was acknowledged" for name in sorted(self._ignored)
        ]
        self._alarms.set("write_ignored", "; ".join(ignored))

    def all_hold(self, settings: Settings) -> bool:
        """Whether the device shows all these values."""
        return all(self.registers.holds(name, value) for name, value in settings.items())

    def expects(self, settings: Settings) -> bool:
        """Whether the device shows these values or soon should, each to within its deadband."""
        return all(self._expects(name, value) for name, value in settings.items())

    def arrived(self, settings: Settings) -> bool:
        """Whether each point shows a value of ours, if not yet the newest."""
        return all(
            name in self._arrived if name in self._sent else self._expects(name, value)
            for name, value in settings.items()
        )

    def may_write(self, name: str) -> bool:
        """Whether the least time between two writes of a point has passed."""
        return (
            self._now_s - self._written_s.get(name, -math.inf)
            >= self.registers.points[name].min_write_seconds
        )

    def apply(self, settings: Settings, refresh_s: float = math.inf) -> list[str] | None:
        """Write, in order, those that differ or are due a refresh, and read them back.

        Returns the points written, or None if one was refused.
        """
        written, accepted = [], True
        for name, value in settings.items():
            if self._needs_writing(name, value, refresh_s):
                if not (accepted := self.write(name, value)):
                    break
                written.append(name)
        self.registers.read(written)
        for name in written:
            self._look(name)
        return written if accepted else None

    def write(self, name: str, value: Setting) -> bool:
        """Write one point whatever it holds. False if that is refused, lately was, or would wear it out."""
        self._refused = {key: until_s for key, until_s in self._refused.items() if until_s > self._now_s}
        restoring = name in self.found and self._stored.get(name) == value
        if (name, value) in self._refused or (restoring and self._is_spent(name)):
            return False
        before = self.registers.value(name)
        self.found.setdefault(name, None if isinstance(before, str) else before)
        self._written_s[name] = self._now_s
        try:
            self.registers.write(name, value)
        except (RefusedError, ValueError) as refusal:
            self._refused[name, value] = self._now_s + self._timing.refresh_s
            self._alarms.set(
                "write_refused", f"{name} = {value}: {refusal}", self._now_s + self._timing.linger_s
            )
            return False
        if self.registers.points[name].stored:
            self._stored[name] = value
        if restoring:
            self._restored_s[name].append(self._now_s)
        self._sent.setdefault(name, deque()).append((self._now_s, value))
        self._confirmed.discard(name)
        return True

    def _is_spent(self, name: str) -> bool:
        """Whether a stored setting has been restored too often in a day, which raises an alarm."""
        writes_s = self._restored_s[name]
        if len(writes_s) < _STORED_WRITES or self._now_s - writes_s[0] >= _STORED_WINDOW_S:
            return False
        text = (
            f"{name} is a stored setting that has been restored {_STORED_WRITES} times in a day, and is now left "
            "alone to spare the device's memory. Find what changes it, and restart"
        )
        self._alarms.set("setting_not_kept", text, self._now_s + self._timing.linger_s)
        return True

    def _look(self, name: str) -> bool:
        """Note how far a point has got. False if it shows nothing that we sent."""
        shown = [self.registers.holds(name, value) for _, value in self._sent[name]]
        if any(shown):
            self._arrived.add(name)
        if shown[-1]:
            self._confirmed.add(name)
        return any(shown)

    def _mismatch(self, name: str) -> str:
        return f"{name} was set to {self._sent[name][-1][1]} and reads {self.registers.show(name)}"

    def _expects(self, name: str, value: Setting) -> bool:
        registers, sent = self.registers, self._sent.get(name)
        expected = sent[-1][1] if sent else registers.number(name)
        slack = registers.points[name].deadband if value else 0  # zero is always meant exactly
        if (
            isinstance(expected, float | int)
            and not isinstance(value, tuple)
            and abs(expected - value) < slack
        ):
            return True
        if not sent:
            return registers.holds(name, value)
        try:
            return registers.encode(name, sent[-1][1]) == registers.encode(name, value)
        except ValueError:
            return False

    def _needs_writing(self, name: str, value: Setting, refresh_s: float) -> bool:
        point = self.registers.points[name]
        since_s = self._now_s - self._written_s.get(name, -math.inf)
        if not self.may_write(name):
            return False
        if not self._expects(name, value):
            return True
        if name in self._ignored:
            return since_s >= self._timing.refresh_s
        if point.refresh_seconds is not None or point.wears:
            refresh_s = point.refresh_seconds or math.inf
        return refresh_s < math.inf and since_s >= refresh_s
