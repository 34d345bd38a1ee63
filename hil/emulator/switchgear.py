"""The switchgear of the shipped example maps: a PLC that sheds load and sees the utility breaker, and feeders."""

import math
from collections.abc import Sequence

from hil.drivers.ladder import ShedLadder
from hil.emulator.device import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    NO_INT32,
    EmulatedDevice,
    Quirks,
    RefusalError,
    from_words,
    int32_words,
)
from microgrid.signals import Measurement
from microgrid.site import Site

_ALL = 1_000_000


class PlcDevice(EmulatedDevice):
    """The example PLC. If its watchdog is set and the heartbeat stops, it puts all its `loads` back on."""

    functions: tuple[int, ...] = (2, 3, 6, 16)

    def __init__(self, site: Site, tick_s: float, quirks: Quirks, loads: Sequence[int]) -> None:
        super().__init__(tick_s, quirks)
        self._ladder, self._beat_s = ShedLadder(site, loads), math.inf
        self._whole = all(site.loads[index].shed == "whole" for index in loads)
        self.store("discrete", 0, [0, 0])
        self.forget()

    @property
    def loads_shed(self) -> tuple[float, ...]:
        share = from_words(self.read("holding", 0, 2))
        # A share that was rounded up to fit the register must not cost another pump.
        return self._ladder.loads_shed(max(share - self._whole, 0) / _ALL)

    def advance(self, begun: frozenset[str]) -> None:
        self.store("discrete", 1, [self.local])
        if 0 < from_words(self.read("holding", 2, 2)) <= self.time_s - self._beat_s:
            self.store("holding", 0, [0, 0])

    def forget(self) -> None:
        self.store("holding", 0, [0] * 5)

    def show(self, plant: Measurement, shown: Measurement) -> None:
        self.store("discrete", 0, [bool(shown.grid_present)])
        self.silenced = {("discrete", 0)} if shown.grid_present is None else set()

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


class FeederDevice(PlcDevice):
    """The same switch for one load, with a meter."""

    functions = (2, 3, 4, 6, 16)

    def __init__(self, site: Site, tick_s: float, quirks: Quirks, index: int) -> None:
        super().__init__(site, tick_s, quirks, [index])
        self._index = index

    def show(self, plant: Measurement, shown: Measurement) -> None:
        power_kw = shown.loads_kw[self._index]
        self.store("input", 0, int32_words(None if power_kw is None else 1000 * power_kw, missing=NO_INT32))
