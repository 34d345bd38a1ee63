"""Holding a device at a setpoint: reversion first, none of its own settings lost, and all put back at the end."""

import math
import time
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress

from hil.config import Device
from hil.drivers.alarms import DeviceAlarms
from hil.drivers.timing import Timing
from hil.drivers.write_tracker import Settings, WriteTracker
from hil.maps.checks import step_value
from hil.maps.registers import Registers
from hil.maps.schema import AS_FOUND, REVERT_SECONDS, DeviceMap, Section, Step
from hil.modbus.bus import RefusedError

_HEARTBEAT_WRAP = 30_000  # fits any integer type, clear of every sentinel
_SETTING_WRITES = 3


def run_sequence(registers: Registers, steps: Sequence[Step], revert_s: float) -> None:
    """Write each step in order."""
    for step in steps:
        registers.write(step.point, step_value(step, registers.points[step.point], revert_s))
        if step.wait_seconds:
            time.sleep(step.wait_seconds)


def lets_go_by_itself(device_map: DeviceMap, section: Section, device: Device) -> bool:
    """Whether a device is believed to drop a setpoint that is not renewed, with no timer of ours to set.

    If neither its setpoint nor its enable can be read, nothing could show that `watchdog_seconds` is its own
    and not another program's. Then only its owner can say so, in the site file.
    """
    if section.watchdog_seconds is None:
        return False
    written = [step.point for step in section.enable] + [*section.pumps.values()]
    written += device_map.outputs(section.setpoint) if section.setpoint else []
    shown = any(device_map.points[name].access != "write" for name in written)
    return shown or "watchdog_seconds" in device.override


class Setpoint:
    """Hold, lift and hand back one device's setpoint.

    Each call follows a fresh reading of the device, and writes what differs from what is wanted.
    """

    _registers: Registers
    _section: Section

    def __init__(self, timing: Timing, alarms: DeviceAlarms, device: Device) -> None:
        self._timing, self._alarms, self._device = timing, alarms, device
        self._tracker = WriteTracker(timing, alarms)
        self._setting_writes_s: deque[float] = deque(maxlen=_SETTING_WRITES)
        self._beats: deque[tuple[float, int]] = deque()
        self._now_s = self._held_s = -math.inf
        self._unsecured_s = self._timer_stopped_s = math.inf
        self._taken = False
        """Whether the enable is ours to take back."""
        self._enable_owed = False
        """Whether a new value still waits for the enable to be written again."""

    def attach(self, registers: Registers, section: Section) -> None:
        """Start on a new connection. What the device still holds is not known, so nothing is assumed."""
        self._registers = self._tracker.registers = registers
        self._section = section
        self.interrupt()

    def interrupt(self) -> None:
        """Note that the device is out of our hands for now."""
        self._tracker.forget()
        self._beats.clear()

    @property
    def enabled(self) -> bool:
        """Whether the device shows that it follows its setpoint."""
        return self._tracker.all_hold(self._values(self._section.enable))

    @property
    def set_by_others(self) -> bool:
        """Whether it is enabled, and neither by us nor by an earlier run that left our timer on it."""
        reversion = self._values(self._section.reversion)
        ours = self._taken or (bool(reversion) and self._tracker.all_hold(reversion))
        return bool(self._section.enable) and self.enabled and not ours

    @property
    def stays_enabled(self) -> bool:
        """Whether we have set an enable that wears, and so had better not switch it off and on."""
        return self._taken and any(self._registers.points[step.point].wears for step in self._section.enable)

    @property
    def changed(self) -> bool:
        """Whether anything has been written that is yet to be put back."""
        return any(value is not None for value in self._tracker.found.copy().values())

    def hold(
        self, wanted: Settings, time_s: float, fallback: Settings | None = None, *, refresh: bool
    ) -> None:
        """Keep these points at these values, or at `fallback` if they are refused."""
        tracker, enable = self._tracker, self._values(self._section.enable)
        self._begin(time_s)
        enabled, was_asked = self.enabled, tracker.expects(enable)
        if not self._secure():
            if enabled or not self._section.reversion:
                self._let_go()
            else:  # it does nothing until it is enabled, and so can be on its way meanwhile
                tracker.apply(wanted)
            return
        refresh_s = min(self._timing.refresh_s, (self._section.watchdog_seconds or math.inf) / 3)
        refresh_s = refresh_s if refresh else math.inf
        moved = not tracker.expects(wanted)
        if tracker.apply(wanted, refresh_s) is None and fallback is not None:
            wanted = fallback
            tracker.apply(wanted, refresh_s)
        # Enabling a setpoint that has not been seen to arrive would put an old one in force.
        if was_asked or tracker.arrived(wanted):
            self._taken = True
            self._enable_owed = was_asked and (moved or self._enable_owed)
            if self._enable_owed and all(map(tracker.may_write, enable)):
                self._enable_owed = False
                self._rewrite_enable()
            tracker.apply(enable, refresh_s)
        self._watch_timer(enabled)
        self._beat()

    def lift(self, time_s: float) -> None:
        """Have no setpoint of ours in force. One that others have set is left alone."""
        self._begin(time_s)
        self._let_go()

    def release(self, *, with_setpoint: bool) -> None:
        """Hand the device back to its own control, whatever it was last seen to hold. Then put its settings back.

        An old setpoint is no setting, and goes back only `with_setpoint` or if the map says so.
        """
        steps = [step for step in self._section.release if step.value != AS_FOUND]
        kept = {step.point for step in steps}
        if self._section.setpoint and not with_setpoint:
            as_found = {step.point for step in self._section.release if step.value == AS_FOUND}
            kept |= set(self._registers.map.outputs(self._section.setpoint)) - as_found
        self.put_back(steps, kept)

    def put_back(self, first: Sequence[Step] = (), kept: Collection[str] = ()) -> None:
        """Write these steps, and then what was found in each point that we changed, but for those `kept`."""
        self.interrupt()
        steps = [*first] + [
            Step(point=name, value=value)
            for name, value in self._tracker.found.items()
            if value is not None and name not in kept
        ]
        refusal = None
        for step in steps:
            try:
                run_sequence(self._registers, [step], self._timing.revert_s)
            except RefusedError as error:
                refusal = error  # the later steps matter all the more
        if refusal:
            raise refusal
        self._tracker.found.clear()
        self._taken = False

    def _begin(self, time_s: float) -> None:
        self._now_s = time_s
        if time_s - self._held_s > 2 * self._timing.refresh_s:
            self.interrupt()  # its timer may rightly have run out
        self._held_s = time_s
        self._tracker.judge(time_s)

    def _values(self, steps: Sequence[Step]) -> Settings:
        points, found = self._registers.points, self._tracker.found
        values = {
            step.point: found.get(step.point)
            if step.value == AS_FOUND
            else step_value(step, points[step.point], self._timing.revert_s)
            for step in steps
        }
        return {name: value for name, value in values.items() if value is not None}

    def _let_go(self) -> None:
        tracker, release = self._tracker, self._values(self._section.release)
        if not self._section.enable or self.set_by_others or not (self._taken or self.enabled):
            return
        tracker.forget(but=release)
        self._taken = not (tracker.expects(release) and tracker.all_hold(release))
        tracker.apply(release)

    def _rewrite_enable(self) -> None:
        """Write the enable again after a new value.

        Some devices take up a new value only when they are enabled, and some only when they become so.
        """
        enable, how = self._values(self._section.enable), self._section.rewrite_enable
        off = {name: value for name, value in self._values(self._section.release).items() if name in enable}
        for settings in {"never": [], "always": [enable], "toggle": [off, enable]}[how]:
            for name, value in settings.items():
                self._tracker.write(name, value)

    def _secure(self) -> bool:
        """See that the device will let go by itself if we vanish. False if it must not be enabled."""
        section, reversion = self._section, self._values(self._section.reversion)
        unset = not self._tracker.all_hold(reversion)
        if unset and self._may_write_settings() and self._tracker.apply(reversion) != []:
            self._setting_writes_s.append(self._now_s)
        if reversion:
            secure = self._tracker.all_hold(reversion)
        else:
            secure = lets_go_by_itself(self._registers.map, section, self._device)
        self._unsecured_s = math.inf if secure else min(self._unsecured_s, self._now_s)
        # A map with neither an enable nor a timer leaves the device to a watchdog of its own.
        needed = self._device.require_reversion and bool(reversion or section.enable)
        overdue = self._now_s - self._unsecured_s > (self._timing.lag_s if reversion else 0)
        text = (
            "its reversion timer cannot be set, so it is not commanded. "
            "If it has a watchdog of its own, set require_reversion = false"
        )
        self._alarms.set("no_reversion", text if needed and overdue else None)
        return secure or not needed

    def _may_write_settings(self) -> bool:
        """Whether the reversion may be written now. Settings often live in flash, so they are not fought over."""
        writes_s = self._setting_writes_s
        return len(writes_s) < _SETTING_WRITES or self._now_s - writes_s[0] >= self._timing.linger_s

    def _watch_timer(self, enabled: bool) -> None:
        """Raise an alarm if the reversion timer does not run, and restart it before it runs out.

        SunSpec does not say which write restarts the timer. If ours do not, write the timer itself.
        """
        remaining_s = self._registers.number(self._section.revert_remaining)
        if remaining_s is None or not enabled or not self._section.reversion:
            return
        self._timer_stopped_s = math.inf if remaining_s else min(self._timer_stopped_s, self._now_s)
        stopped = self._now_s - self._timer_stopped_s > self._timing.lag_s
        text = (
            "its reversion timer does not run, so it would keep its last setpoint if the controller were lost"
        )
        self._alarms.set("reversion_broken", text if stopped else None)
        if 0 < remaining_s <= self._timing.refresh_s:
            timers = [step for step in self._section.reversion if step.value == REVERT_SECONDS]
            self._tracker.apply(self._values(timers), refresh_s=self._timing.lag_s)

    def _beat(self) -> None:
        name, beats = self._section.heartbeat, self._beats
        if name is None or (beats and self._now_s - beats[-1][0] < 0.75):  # SunSpec's beat is once a second
            return
        due_s = self._now_s - self._timing.lag_s
        while len(beats) > 1 and beats[1][0] < due_s:
            beats.popleft()
        lost = (
            beats and beats[0][0] < due_s and not any(self._registers.holds(name, beat) for _, beat in beats)
        )
        text = f"{name} does not keep what is written to it: the device discards it, or another controller writes it"
        self._alarms.set("heartbeat_ignored", text if lost else None)
        last = beats[-1][1] if beats else int(self._registers.number(name) or 0)
        wrap = 2 if self._registers.points[name].type == "bool" else _HEARTBEAT_WRAP
        beats.append((self._now_s, (last + 1) % wrap))
        with suppress(RefusedError, ValueError):  # it then does not read back
            self._registers.write(name, beats[-1][1])
