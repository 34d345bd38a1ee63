"""Each genset's mode, and its up and down times. They are in seconds, so that they outlive any one plan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from controller import tuning
from controller.tuning import TIME_TOLERANCE_S
from microgrid.fleet import Commitment
from microgrid.units import Genset


class GensetMode(StrEnum):
    """Where a genset is in its cycle. One that is told to stop counts as off while it unloads."""

    STOPPED = "stopped"
    STARTING = "starting"
    ONLINE = "online"
    COOLING = "cooling"
    FAILED = "failed"
    RETRY_WAIT = "retry_wait"


STOPPED, STARTING, ONLINE, COOLING, FAILED, RETRY_WAIT = GensetMode


@dataclass(slots=True)
class GensetStatus:
    """What is remembered of one genset."""

    mode: GensetMode = STOPPED
    since_s: float = -math.inf
    """When it last came on the bus, or left it."""
    asked_s: float = -math.inf
    """When its last start began."""
    failures: int = 0
    retry_s: float = -math.inf
    run_hours: float = 0.0


class GensetMachine:
    """Moves one genset's `status` through the tables below. `update` works out the rest anew for each tick.

    A start takes `lead_s` in whole ticks, and `part_s` of the next. With `max_attempts` of 0, it never fails.

    Attributes:
        notice_s: How long before a tick it must be asked, to be on the bus for all of that.
        engaged: It is `on` the bus, or `starting`: told to run, and not there.
        usable: It is available, and is not waiting to be tried again.
        arrives: Told to run, it comes on the bus within this tick.
        hold_s: How much longer it must stay on the bus, or off it.
        held: A command given now would break that time, or cut a start short.
    """

    def __init__(self, genset: Genset, status: GensetStatus, tick_s: float, max_attempts: int) -> None:
        self.genset, self.status, self.tick_s, self.max_attempts = genset, status, tick_s, max_attempts
        self.lead_s = tick_s * math.floor(genset.start_delay_seconds / tick_s + 1e-9)
        self.part_s = max(genset.start_delay_seconds - self.lead_s, 0.0)
        self.notice_s = self.lead_s + tick_s if self.part_s else self.lead_s
        self.joins_within_tick = self.part_s > 0 or self.lead_s == 0
        self.overdue_s = genset.start_delay_seconds + tuning.START_GRACE_S
        self._up_s, self._down_s = 60 * genset.min_up_minutes, 60 * genset.min_down_minutes

    def update(self, now_s: float, running: bool | None, available: bool) -> None:
        """Take its readings. None is a state that is not known."""
        self.now_s, self.running, self.available = now_s, running, available
        self._follow(ON_READING)
        status = self.status
        on, starting = status.mode is ONLINE, status.mode in (STARTING, FAILED)
        self.on, self.starting, self.engaged = on, starting, on or starting
        self.usable = available and status.mode not in (FAILED, RETRY_WAIT)
        self._waited_s = now_s - status.asked_s if starting else 0.0
        self.overdue = self._waited_s > self.overdue_s
        self.arrives = self.joins_within_tick and abs(self._waited_s - self.lead_s) < TIME_TOLERANCE_S
        left_s = status.since_s + (self._up_s if on else self._down_s) - now_s
        self.hold_s = self._up_s if starting else max(left_s, 0.0)
        self.held = starting or left_s > (0.0 if on else self.lead_s) + TIME_TOLERANCE_S
        if on and running:
            status.run_hours += self.tick_s / 3600

    def commanded(self, run: bool) -> None:
        """Take the command of this tick."""
        self._follow(ON_RUN if run else ON_STOP)

    def take_over(self, on: bool, since_s: float | None) -> None:
        """Accept it as it stands. With no time given, it is free to start or stop."""
        if on or self.status.mode is not RETRY_WAIT:
            self.status.mode = ONLINE if on else COOLING
        self.status.since_s = -math.inf if since_s is None else since_s

    @property
    def given_up(self) -> bool:
        """Whether its attempts are spent, so that it is seldom tried."""
        return 0 < self.max_attempts <= self.status.failures

    @property
    def is_late(self) -> bool:
        """Whether its start delay is over, and it has not been seen on the bus."""
        return self.starting and tuning.elapsed(0.0, self._waited_s, self.genset.start_delay_seconds)

    @property
    def wait_s(self) -> float:
        """How long it will take to be on the bus. One that is overdue may take as long again."""
        if self.overdue:
            return self._waited_s
        return 0.0 if self.on else max(self.genset.start_delay_seconds - self._waited_s, 0.0)

    def hold_steps(self, step_s: float, more_s: float = 0.0) -> int:
        """`hold_s`, and `more_s` after it, in a plan's steps."""
        return math.ceil((self.hold_s + more_s) / step_s - tuning.HOLD_SLACK_SHARE)

    def _follow(self, table: Sequence["GensetTransition"]) -> None:
        status = self.status
        for row in table:
            if status.mode in row.sources and row.when(self):
                status.mode = row.target
                row.then(self)


def _has_cooled(one: GensetMachine) -> bool:
    return one.now_s - one.status.since_s > tuning.COOL_DOWN_S


def _may_retry(one: GensetMachine) -> bool:
    return one.now_s >= one.status.retry_s or (one.running is True and _has_cooled(one))


def _fails(one: GensetMachine) -> bool:
    return one.max_attempts > 0 and (one.now_s - one.status.asked_s > one.overdue_s or not one.available)


def _changed(one: GensetMachine) -> None:
    one.status.since_s, one.status.failures = one.now_s, 0


def _joined(one: GensetMachine) -> None:
    one.status.since_s, one.status.failures = (
        one.now_s - one.tick_s if one.joins_within_tick else one.now_s,
        0,
    )


def _asked(one: GensetMachine) -> None:
    one.status.asked_s = one.now_s


def _dropped(one: GensetMachine) -> None:
    one.status.since_s = one.status.asked_s = one.now_s


def _failed(one: GensetMachine) -> None:
    one.status.failures += 1
    one.status.retry_s = one.now_s + (tuning.GIVEN_UP_RETRY_S if one.given_up else tuning.RETRY_S)


@dataclass(frozen=True, slots=True)
class GensetTransition:
    """A row of a table. `then` does the bookkeeping, once the mode has changed."""

    sources: tuple[GensetMode, ...]
    target: GensetMode
    label: str
    when: Callable[[GensetMachine], bool] = lambda one: True
    then: Callable[[GensetMachine], None] = lambda one: None


ON_READING = (
    GensetTransition((RETRY_WAIT,), COOLING, "wait over", _may_retry),
    GensetTransition((COOLING,), STOPPED, "cooled down", _has_cooled),
    GensetTransition((STOPPED,), ONLINE, "found running", lambda one: one.running is True, _changed),
    GensetTransition((STARTING, FAILED), ONLINE, "on the bus", lambda one: one.running is True, _joined),
    GensetTransition((ONLINE,), STARTING, "dropped off", lambda one: one.running is False, _dropped),
    GensetTransition((STARTING,), FAILED, "overdue or unavailable", _fails, _failed),
)
ON_RUN = (GensetTransition((STOPPED, COOLING, RETRY_WAIT), STARTING, "told to run", then=_asked),)
ON_STOP = (
    GensetTransition((ONLINE,), COOLING, "told to stop", then=_changed),
    GensetTransition((STARTING,), COOLING, "start called off"),
    GensetTransition((FAILED,), RETRY_WAIT, "told to wait"),
)


class GensetMachines:
    """The machine of `each` genset.

    Attributes:
        binding: That of the genset which limits a start or a stop of the whole fleet. It is the running one that is
            held longest; else one that is starting; else the one that is free soonest and slowest to start.
    """

    def __init__(
        self, gensets: Sequence[Genset], statuses: Sequence[GensetStatus], tick_s: float, max_attempts: int
    ) -> None:
        self.each = [GensetMachine(*one, tick_s, max_attempts) for one in zip(gensets, statuses, strict=True)]

    @property
    def engaged(self) -> Commitment:
        return tuple([one.engaged for one in self.each])

    @property
    def run_hours(self) -> list[float]:
        return [one.status.run_hours for one in self.each]

    def update(self, now_s: float, running: Sequence[bool | None], available: Commitment) -> Commitment:
        """Take the readings, and return which gensets may be told to run."""
        usable: Commitment = ()
        self.binding = self.each[0]
        for index, one in enumerate(self.each):
            one.update(now_s, running[index], available[index])
            usable += (one.usable,)
            if index and _rank(one) > _rank(self.binding):
                self.binding = one
        return usable


def _rank(one: GensetMachine) -> tuple[bool, bool, bool, float, float]:
    return one.on, one.starting, one.usable, one.hold_s if one.on else -one.hold_s, one.notice_s
