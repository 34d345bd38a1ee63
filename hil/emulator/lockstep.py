"""Lets a polling client set the plant's pace, so that how fast it polls changes nothing."""

import math
import threading
import time
from collections.abc import Hashable

from hil.emulator.protocol import registers_read
from hil.emulator.site import EmulatedSite


class Lockstep:
    """Make a tick due each time that a client reads the battery's SOC again, and hold that read until it has passed.

    "Again" is the same register of the same device, so one scan may read the SOC of several models or batteries.
    With no battery, the meter's power stands for the SOC. A request to that device which went unanswered counts when
    it is repeated, whatever it asks: a client that gives up before the SOC would else stop time for good.

    The server's threads call `admit` and `note_unanswered`. The plant's calls `wait`, moves on, and calls `release`.
    """

    def __init__(self, site: EmulatedSite) -> None:
        self._pacers = site.pacers
        self._asked: set[Hashable] = set()
        """What a client has asked for in this tick, that it need only ask for again."""
        self._due = self._over = False
        self._changed = threading.Condition()
        self.begun = False
        """Whether a client has asked for the SOC at all."""
        self.ever_due = False
        """Whether it has asked again."""
        self.unanswered_at_s = -math.inf
        """When, on the monotonic clock, a client was last left to wait out its timeout."""

    def admit(self, unit: int, pdu: bytes) -> bool:
        """Return once a request may be answered, or False if the run ends first."""
        if unit not in self._pacers:
            return True
        asks = {(unit, *place) for place in self._pacers[unit].intersection(registers_read(pdu))}
        with self._changed:
            while not self._over and not self._asked.isdisjoint([*asks, (unit, pdu)]):
                self._due = self.ever_due = True
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._over or not self._due)
            self._asked |= asks
            self.begun = self.begun or bool(asks)
            return not self._over

    def note_unanswered(self, unit: int, pdu: bytes) -> None:
        with self._changed:
            self.unanswered_at_s = time.monotonic()
            if unit in self._pacers:
                self._asked.add((unit, pdu))

    def wait(self, timeout_s: float) -> bool:
        """Return whether a tick is due within this time."""
        with self._changed:
            return self._changed.wait_for(lambda: self._due, timeout_s)

    def release(self) -> None:
        """Answer the held read, now that the devices show the next tick."""
        with self._changed:
            self._asked.clear()
            self._due = False
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._over = True
            self._changed.notify_all()
