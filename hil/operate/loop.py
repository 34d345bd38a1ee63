"""The cycle: read, freeze, decide, write. Whatever ends it, the plant is left safe."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Protocol

from controller.alarms import bus_alarms
from controller.core import Controller
from controller.estimation.estimator import Estimate, Estimator
from controller.state import ControllerState
from hil.operate import resume, systemd
from hil.operate.clock import Beat, Metronome
from hil.operate.drift import DriftWatch
from hil.operate.journal.notices import Notice
from hil.operate.journal.restart import RestartState
from hil.operate.journal.unmetered import estimate_unmetered
from hil.operate.recorder import Recorder
from microgrid.signals import SWITCHES, Command, Event, Measurement

# Devices take a moment to connect and be discovered. Acting on their silence would start the genset.
_FIRST_ANSWER_S = 5.0
_FIRST_ANSWER_CYCLES = 3
_OVERRUN_STANDS_S = 60.0
_WALL_STEP_S = 60.0


class LivePlant(Protocol):
    """The devices, as `hil.adapter.Adapter` offers them."""

    def read(self, time_s: float) -> Measurement: ...
    def heed(self, believed: Measurement) -> None: ...
    def write(self, command: Command) -> None: ...
    def fail_safe(self) -> None: ...

    @property
    def alarms(self) -> Mapping[str, str]: ...


class Operator:
    """Closes the loop between a controller and a plant. Unarmed, it decides and records, and never writes.

    `troubles` gives the alarms of what runs beside the cycle, with None for each that is well. `notices`
    gives what an operator has said since it was last called. `save` is as `JournalWriter.save`.
    """

    def __init__(
        self,
        controller: Controller,
        plant: LivePlant,
        metronome: Metronome,
        recorder: Recorder,
        restart: RestartState,
        *,
        armed: bool,
        troubles: Callable[[], Mapping[str, str | None]] = dict,
        notices: Callable[[], Iterable[Notice]] = tuple,
        save: Callable[[float, ControllerState, Mapping[str, float], bool], None] = lambda *_: None,
    ) -> None:
        self._controller, self._plant, self._metronome = controller, plant, metronome
        self._recorder, self._restart, self._armed, self._troubles = recorder, restart, armed, troubles
        self._notices, self._save = notices, save
        resume.recall(controller, restart)
        # Until the devices answer, the controller is not stepped, and so sees nothing.
        self._first_sight = Estimator(
            controller.site, controller.settings.stale_seconds, controller.context.typical_kw
        )
        self._drift = DriftWatch(controller.site, controller.settings.stale_seconds)
        self._idle = self._in_force = Command.idle(controller.site)
        self._command: Command | None = None
        self._gensets: list[tuple[bool, float | None]] = []
        self._cycles = 0
        self._is_sound = True
        self.ever_read = False
        """Whether the devices have ever given the controller all that it needs."""
        self.left_unsafe: list[str] = []
        """The alarm for each device that the fail-safe did not reach."""
        self._overran_at_s = -math.inf
        self._stop_reason: str | None = None

    def stop(self, reason: str) -> None:
        """End after the cycle in hand. Safe to call from a signal handler or another thread."""
        self._stop_reason = reason

    def run(self, seconds: float | None = None) -> None:
        """Cycle until stopped, or for this many wall seconds."""
        try:
            for beat in self._metronome.beats(lambda: self._stop_reason is not None, seconds):
                self._cycle(beat)
                systemd.notify("WATCHDOG=1" if self._cycles > 1 else "READY=1\nWATCHDOG=1")
        except BaseException as error:
            self._is_sound = False
            self._stop_reason = f"internal error ({type(error).__name__}: {error})"
            raise
        finally:
            self._leave()

    def _cycle(self, beat: Beat) -> None:
        clock = self._metronome.clock
        began_s = clock.monotonic()
        self._cycles += 1
        reading = self._plant.read(beat.time_s)
        estimate = self._begin(reading) if self._command is None else None
        in_force = self._in_force
        estimate = estimate or self._decide(reading)
        self.ever_read |= not estimate.missing
        self._recorder.cycle(
            beat,
            reading=reading,
            estimate=estimate,
            unmetered=estimate_unmetered(estimate, in_force),
            command=self._command,
            in_force=self._in_force,
            schedule=self._controller.schedule,
            endurance=self._controller.endurance,
            relief_s=self._controller.state.relief_s,
            # Overrides are told from the commands, because a shadow's controller forgets its last one.
            events=[
                event for event in self._controller.drain_events() if event.kind not in ("override", "alarm")
            ],
            alarms=self._alarms(beat, estimate) | self._drift.update(_undoubted(reading, estimate)),
            work_s=clock.monotonic() - began_s,
        )
        self._save_state(in_charge=self._armed)

    def _save_state(self, *, in_charge: bool) -> None:
        if self._command is not None and (estimate := self._controller.estimate):
            self._save(estimate.time_s, self._controller.state, self._recorder.alarms_since_s, in_charge)

    def _begin(self, reading: Measurement) -> Estimate | None:
        """Make the controller ready to decide. While the devices are still awaited, return what is seen of them."""
        controller, restart = self._controller, self._restart
        unbroken = self._armed and resume.is_unbroken(restart, reading.time_s, controller.context.tick_s)
        if unbroken:
            self._in_force = controller.state.last
        elif self._armed:
            self._in_force = restart.still_in_force(self._idle, reading.load_kw)
        seen = self._first_sight.update(reading, self._in_force)
        has_waited = self._cycles > _FIRST_ANSWER_CYCLES and self._metronome.elapsed_s >= _FIRST_ANSWER_S
        is_heard = not seen.missing and reading.genset_running is not None
        if unbroken:  # what was silent before is not waited for
            is_heard = not controller.state.estimator.signals.lacks_more(controller.site, reading)
        if not (has_waited or is_heard):
            return replace(seen, tank_litres=restart.tank_litres)
        if not unbroken:
            self._gensets = resume.take_over(controller, restart, seen, self._in_force.loads_shed)
        self._recorder.resume(restart.alarms_since_s)
        for notice in restart.notices:
            self._heed(notice, reading.time_s)
        return None

    def _decide(self, reading: Measurement) -> Estimate:
        controller = self._controller
        for notice in self._notices():
            self._heed(notice, reading.time_s)
        if self._armed:
            command = self._command = controller.step(reading)
            self._in_force = command.until_online(self._in_force) if controller.counts_on_a_start else command
            self._plant.heed(controller.believed or reading)
            self._plant.write(self._in_force)
        else:
            # Nothing follows a shadow, so each decision starts from the plant's state and not from its last wish.
            for index, running in enumerate(reading.fresh(controller.settings.stale_seconds).gensets_running):
                if running not in (None, self._gensets[index][0]):
                    self._gensets[index] = bool(running), reading.time_s
            controller.take_over(self._gensets)
            self._command = controller.step(reading)
        assert controller.estimate is not None
        return controller.estimate

    def _heed(self, notice: Notice, now_s: float) -> None:
        if notice.tank_litres is not None:
            self._controller.tell_tank(notice.tank_litres)
            self._recorder.note(Event(now_s, "notice", f"the tank holds {notice.tank_litres:,.0f} L"))
        if notice.relief_s is not None:
            self._controller.expect_relief(notice.relief_s)
            hours = (notice.relief_s - now_s) / 3600
            text = f"relief is due in {hours:.1f} h" if hours > 0 else "what was said of relief is withdrawn"
            self._recorder.note(Event(now_s, "notice", text))

    def _alarms(self, beat: Beat, estimate: Estimate) -> dict[str, str]:
        elapsed_s, wall_step_s = self._metronome.elapsed_s, self._metronome.wall_step_s
        if beat.missed and self._cycles > _FIRST_ANSWER_CYCLES:
            self._overran_at_s = elapsed_s
        alarms = {**self._plant.alarms, **self._controller.alarms}
        if not (self._armed or estimate.dead_bus):  # what a shadow would shed is still on
            alarms.pop("critical_load_lost", None)
        alarms |= bus_alarms(estimate, self._in_force)
        if self._command is None:  # the devices have not yet had time to answer
            alarms.pop("readings_lost", None)
        if elapsed_s - self._overran_at_s < _OVERRUN_STANDS_S:
            alarms["cycle_overrun"] = "a cycle was missed in the last minute"
        if abs(wall_step_s) > _WALL_STEP_S:
            alarms["clock_set"] = (
                f"the computer's clock has moved by {wall_step_s:+.0f} s: restart to follow it"
            )
        return alarms | {name: text for name, text in self._troubles().items() if text}

    def _leave(self) -> None:
        outcome = "the fail-safe did not finish" if self._armed else "nothing was written"
        try:
            if self._armed:
                outcome = self._fail_safe()
            if self._is_sound:  # an error may have left the state half made
                self._save_state(in_charge=False)
        finally:
            systemd.notify("STOPPING=1")
            reason = self._stop_reason or "the time is up"
            self._recorder.note(Event(self._metronome.now_s, "run", f"stopped: {reason}; {outcome}"))

    def _fail_safe(self) -> str:
        self._plant.fail_safe()
        self.left_unsafe = unreached = [
            f"{name}: {text}" for name, text in self._plant.alarms.items() if name.endswith("not_left_safe")
        ]
        for text in unreached:
            self._recorder.note(Event(self._metronome.now_s, "alarm", text))
        return "the fail-safe did NOT reach every device" if unreached else "the fail-safe commands were sent"


def _undoubted(reading: Measurement, estimate: Estimate) -> Measurement:
    """The reading without the signals that are in doubt."""
    doubted = [channel for doubt in estimate.doubts for channel in doubt.channels if channel[0] != SWITCHES]
    return reading.with_values(dict.fromkeys(doubted)) if doubted else reading
