"""The PLC of the shipped example map: it sheds load, and sees the utility breaker."""

import math
from collections.abc import Sequence

from hil.emulator.device import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    EmulatedDevice,
    RefusalError,
    from_words,
)
from microgrid.signals import Measurement
from microgrid.site import Site

PLC_UNIT = 20
_ALL = 1_000_000


class PlcDevice(EmulatedDevice):
    """If its watchdog is set and the heartbeat stops, it puts all the pumps back on."""

    functions = (2, 3, 6, 16)

    def __init__(self, site: Site, tick_s: float) -> None:
        super().__init__(tick_s)
        self._site, self._beat_s = site, math.inf
        self.store("discrete", 0, [0, 0])
        self.forget()

    @property
    def shed_fraction(self) -> float:
        share = from_words(self.read("holding", 0, 2))
        # A share that was rounded up to fit the register must not cost another pump.
        return self._site.whole_pumps(max(share - 1, 0) / _ALL) if self._site.pumps else share / _ALL

    def advance(self, begun: frozenset[str]) -> None:
        self.store("discrete", 1, [self.local])
        if 0 < from_words(self.read("holding", 2, 2)) <= self.time_s - self._beat_s:
            self.store("holding", 0, [0, 0])

    def forget(self) -> None:
        self.store("holding", 0, [0] * 5)

    def show(self, plant: Measurement) -> None:
        self.store("discrete", 0, [bool(plant.grid_present)])

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        before = self.tables[table]
        after = before | dict(enumerate(words, address))
        if len(after) != len(before):
            raise RefusalError(ILLEGAL_ADDRESS)
        if from_words([after[0], after[1]]) > _ALL:
            raise RefusalError(ILLEGAL_VALUE)
        if self.local:
            raise RefusalError(DEVICE_FAILURE)
        if after != before:
            self._beat_s = self.time_s
        self.tables[table] = after
