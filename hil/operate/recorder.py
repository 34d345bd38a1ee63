"""Where each cycle goes once it is done: the journal, the log and the snapshot. Nothing here waits."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from controller.estimation.estimator import Estimate
from controller.planning.evaluate import Schedule
from controller.rationing.outlook import Endurance
from hil.operate.clock import Beat
from hil.operate.journal import database
from hil.operate.journal.rows import CycleColumns, plan_row
from hil.operate.journal.unmetered import Unmetered
from hil.operate.log import describe
from hil.operate.snapshot import Reading, Snapshot
from microgrid.alarms import Alarms
from microgrid.columns import values as column_values
from microgrid.signals import Command, Event, Measurement

_RECENT_EVENTS = 12
# Between changes of mode the log repeats the command this often; the journal has every one.
_REPEAT_S = 60.0


class Recorder:
    """`store` takes a journal table's name and a row, and `log` an event."""

    def __init__(
        self,
        columns: CycleColumns,
        store: Callable[[str, database.Row], None],
        log: Callable[[Event], None],
        *,
        armed: bool,
        stale_s: float,
    ) -> None:
        self._store, self._log, self._armed, self._stale_s = store, log, armed, stale_s
        self._columns = columns
        self._alarms = Alarms()
        self._recent: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self._last_seen: dict[str, Reading] = {}
        self._command: Command | None = None
        self._schedule: Schedule | None = None
        self._logged_at_s = -math.inf
        self._cycles = self._missed = self._plans = 0
        self.snapshot: Snapshot | None = None

    def note(self, event: Event) -> None:
        """Put an event in the journal, in the log and on the page."""
        self._store("events", event._asdict())
        self._log(event)
        self._recent.append(event)

    def resume(self, alarms_since_s: Mapping[str, float]) -> None:
        """Alarms that stood before a restart, and stand in this cycle, keep their times."""
        self._alarms.earlier_s = alarms_since_s

    @property
    def alarms_since_s(self) -> dict[str, float]:
        return {name: alarm.since_s for name, alarm in self._alarms.active.items()}

    def cycle(
        self,
        beat: Beat,
        *,
        reading: Measurement,
        estimate: Estimate,
        unmetered: Unmetered,
        command: Command | None,
        in_force: Command,
        schedule: Schedule | None,
        endurance: Endurance | None,
        relief_s: float | None,
        events: Sequence[Event],
        alarms: Mapping[str, str],
        work_s: float,
    ) -> None:
        """Record one cycle."""
        now_s, fresh = beat.time_s, reading.fresh(self._stale_s)
        values, ages_s = (
            self._columns.values(fresh, command, unmetered, endurance),
            self._columns.ages_s(reading),
        )
        self._store("cycles", self._columns.row(now_s, values, ages_s, command.overrides if command else ()))
        if schedule is not None and schedule is not self._schedule:
            self._store("plans", plan_row(now_s, schedule))
            self._plans += 1
        self._schedule = schedule
        for event in (*self._alarms.update(now_s, alarms), *events):
            self.note(event)
        if command is not None:
            self._tell(now_s, command)
        self._last_seen = self._last_seen | {
            name: Reading(value, now_s - ages_s.get(name, 0.0))
            for name, value in column_values(self._columns.readings, reading._asdict()).items()
            if value is not None
        }
        self._cycles += 1
        self._missed += beat.missed
        self.snapshot = Snapshot(
            measurement=fresh,
            values=values,
            last_seen=self._last_seen,
            command=command,
            in_force=in_force,
            schedule=schedule,
            endurance=endurance,
            relief_s=relief_s,
            alarms=self._alarms.active,
            events=tuple(self._recent),
            cycles=self._cycles,
            missed_cycles=self._missed,
            plans=self._plans,
            work_s=work_s,
            ended_at_s=time.monotonic(),
            doubted=[channel for doubt in estimate.doubts for channel in doubt.channels],
            loads_defying=estimate.loads_defying,
        )

    def _tell(self, now_s: float, command: Command) -> None:
        last, self._command = self._command, command
        for reason in command.overrides:
            if last is None or reason not in last.overrides:
                self.note(Event(now_s, "override", reason))
        changed = last is None or _mode(last) != _mode(command)
        if changed or time.monotonic() - self._logged_at_s >= _REPEAT_S:
            self._logged_at_s = time.monotonic()
            event = Event(now_s, "command" if self._armed else "would", describe(command, self._columns.site))
            self._log(event)
            if changed:
                self._recent.append(event)


def _mode(command: Command) -> tuple[bool, ...]:
    return *command.gensets_run, *(share > 0 for share in command.loads_shed)
