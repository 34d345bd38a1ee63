"""Each genset's mode, and its up and down times. They are in seconds, so that they outlive any one plan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from controller import tuning
from controller.tuning import TIME_TOLERANCE_S
from microgrid.fleet import Lineup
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
    """Moves one genset's `status` through the tables below, and answers for its timers.

    A start takes `lead_s` in whole ticks, and `part_s` of the next. With `max_attempts` of 0, a start never fails:
    the genset is asked for as long as it is wanted.
    """

    def __init__(self, genset: Genset, status: GensetStatus, tick_s: float, max_attempts: int) -> None:
        self.genset, self.status, self.tick_s, self.max_attempts = genset, status, tick_s, max_attempts
        self.lead_s = tick_s * math.floor(genset.start_delay_seconds / tick_s + 1e-9)
        self.part_s = max(genset.start_delay_seconds - self.lead_s, 0.0)
        self.notice_s = self.lead_s + tick_s if self.part_s else self.lead_s
        """How long before a tick it must be asked, to be on the bus for all of that."""
        self.joins_within_tick = self.part_s > 0 or self.lead_s == 0

    def update(self, now_s: float, running: bool | None, available: bool) -> None:
        """Take its readings. None is a state that is not known."""
        status, seen = self.status, Seen(now_s, running, available)
        for sources, target, _, when, then in ON_READING:
            if status.mode in sources and when(self, seen):
                status.mode = target
                then(self, now_s)
        if running:
            status.run_hours += self.tick_s / 3600 if self.on else 0.0

    def commanded(self, now_s: float, run: bool) -> None:
        """Take the command just given."""
        for sources, target, _, _, then in ON_RUN if run else ON_STOP:
            if self.status.mode in sources:
                self.status.mode = target
                then(self, now_s)

    def take_over(self, on: bool, since_s: float | None) -> None:
        """Accept it as it stands. With no time given, it is free to start or stop."""
        if on or self.status.mode is not RETRY_WAIT:
            self.status.mode = ONLINE if on else COOLING
        self.status.since_s = -math.inf if since_s is None else since_s

    @property
    def on(self) -> bool:
        return self.status.mode is ONLINE

    @property
    def starting(self) -> bool:
        """Whether it is told to run, and is not on the bus."""
        return self.status.mode in (STARTING, FAILED)

    @property
    def may_try(self) -> bool:
        return self.status.mode not in (FAILED, RETRY_WAIT)

    @property
    def given_up(self) -> bool:
        """Whether its attempts are spent, so that it is seldom tried."""
        return 0 < self.max_attempts <= self.status.failures

    def arrives(self, now_s: float) -> bool:
        """Whether, told to run, it comes on the bus within this tick."""
        return self.joins_within_tick and abs(self._waited_s(now_s) - self.lead_s) < TIME_TOLERANCE_S

    def overdue(self, now_s: float) -> bool:
        """Whether its start is long past the time that it takes."""
        return self._waited_s(now_s) > self.genset.start_delay_seconds + tuning.START_GRACE_S

    def wait_s(self, now_s: float) -> float:
        """How long it will take to be on the bus. One that is overdue may take as long again."""
        if self.overdue(now_s):
            return self._waited_s(now_s)
        return 0.0 if self.on else max(self.genset.start_delay_seconds - self._waited_s(now_s), 0.0)

    def hold_s(self, now_s: float) -> float:
        """How much longer it must stay on the bus, or off it."""
        if self.starting:
            return self.genset.min_up_minutes * 60
        minutes = self.genset.min_up_minutes if self.on else self.genset.min_down_minutes
        return max(0.0, self.status.since_s + minutes * 60 - now_s)

    def hold_steps(self, now_s: float, step_s: float) -> int:
        """The same in a plan's steps."""
        return math.ceil(self.hold_s(now_s) / step_s - tuning.HOLD_SLACK_SHARE)

    def held(self, now_s: float) -> bool:
        """Whether a command given now would break the up or down time, or cut a start short."""
        return self.starting or self.hold_s(now_s) > (0.0 if self.on else self.lead_s) + TIME_TOLERANCE_S

    def _waited_s(self, now_s: float) -> float:
        return now_s - self.status.asked_s if self.starting else 0.0


class Seen(NamedTuple):
    """One genset's readings."""

    now_s: float
    running: bool | None
    available: bool


def _has_cooled(one: GensetMachine, seen: Seen) -> bool:
    return seen.now_s - one.status.since_s > tuning.COOL_DOWN_S


def _may_retry(one: GensetMachine, seen: Seen) -> bool:
    return seen.now_s >= one.status.retry_s or (seen.running is True and _has_cooled(one, seen))


def _fails(one: GensetMachine, seen: Seen) -> bool:
    return one.max_attempts > 0 and (one.overdue(seen.now_s) or not seen.available)


def _changed(one: GensetMachine, now_s: float) -> None:
    one.status.since_s, one.status.failures = now_s, 0


def _joined(one: GensetMachine, now_s: float) -> None:
    _changed(one, now_s - one.tick_s if one.joins_within_tick else now_s)


def _asked(one: GensetMachine, now_s: float) -> None:
    one.status.asked_s = now_s


def _dropped(one: GensetMachine, now_s: float) -> None:
    one.status.since_s = one.status.asked_s = now_s


def _failed(one: GensetMachine, now_s: float) -> None:
    one.status.failures += 1
    one.status.retry_s = now_s + (tuning.GIVEN_UP_RETRY_S if one.given_up else tuning.RETRY_S)


class GensetTransition(NamedTuple):
    """A row of a table. `then` does the bookkeeping, once the mode has changed."""

    sources: tuple[GensetMode, ...]
    target: GensetMode
    label: str
    when: Callable[[GensetMachine, Seen], bool] = lambda one, seen: True
    then: Callable[[GensetMachine, float], None] = lambda one, now_s: None


ON_READING = (
    GensetTransition((RETRY_WAIT,), COOLING, "wait over", _may_retry),
    GensetTransition((COOLING,), STOPPED, "cooled down", _has_cooled),
    GensetTransition((STOPPED,), ONLINE, "found running", lambda _, seen: seen.running is True, _changed),
    GensetTransition((STARTING, FAILED), ONLINE, "on the bus", lambda _, seen: seen.running is True, _joined),
    GensetTransition((ONLINE,), STARTING, "dropped off", lambda _, seen: seen.running is False, _dropped),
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
        self.binding = self.each[0]

    @property
    def engaged(self) -> Lineup:
        """Those that are on the bus or on their way."""
        return tuple([one.status.mode in (ONLINE, STARTING, FAILED) for one in self.each])

    @property
    def run_hours(self) -> list[float]:
        return [one.status.run_hours for one in self.each]

    def update(self, now_s: float, running: Sequence[bool | None], available: Lineup) -> Lineup:
        """Take the readings, and return which gensets may be told to run."""
        usable = []
        for index, one in enumerate(self.each):
            one.update(now_s, running[index], available[index])
            usable.append(available[index] and one.may_try)

        def rank(index: int) -> tuple[bool, bool, bool, float, float]:
            one = self.each[index]
            hold_s = one.hold_s(now_s)
            return one.on, one.starting, usable[index], hold_s if one.on else -hold_s, one.notice_s

        binding = 0
        for index in range(1, len(usable)):
            binding = max(binding, index, key=rank)
        self.binding = self.each[binding]
        return tuple(usable)

    def commanded(self, now_s: float, run: Lineup) -> None:
        """Take the command just given."""
        for index, one in enumerate(self.each):
            one.commanded(now_s, run[index])
