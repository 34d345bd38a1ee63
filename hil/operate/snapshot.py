"""What the cycle shows of itself. Other threads only ever read a finished snapshot."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from controller.planning.evaluate import Schedule
from controller.rationing.outlook import Endurance
from microgrid.alarms import Alarm
from microgrid.signals import Channel, Command, Event, Measurement


class Reading(NamedTuple):
    """The latest value that a column had, and when."""

    value: float
    time_s: float


class Snapshot(NamedTuple):
    """The site and the controller at the end of a cycle."""

    measurement: Measurement
    """With stale values made missing."""
    values: Mapping[str, Any]
    """The same, the command and what was worked out, by column."""
    last_seen: Mapping[str, Reading]
    command: Command | None
    """None until the devices have first answered."""
    in_force: Command
    """What the plant is following: in a shadow, nothing."""
    schedule: Schedule | None
    endurance: Endurance | None
    relief_s: float | None
    """When relief is due, if anyone has said."""
    alarms: Mapping[str, Alarm]
    events: tuple[Event, ...]
    """The latest few, oldest first."""
    cycles: int
    missed_cycles: int
    plans: int
    work_s: float
    ended_at_s: float
    """On the monotonic clock."""
    doubted: Collection[Channel] = ()
    """The signals that the controller does not believe."""
    loads_defying: Collection[int] = ()
    """The loads that the meters show to be on, though they are told to be off."""
