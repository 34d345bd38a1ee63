"""The genset's controller, as GenComm or as the example with a kW setpoint.

The addresses here are written out again on purpose, and not taken from the adapter's map files.
"""

import math
import struct
from collections.abc import Sequence

from hil.config import Assignment
from hil.emulator.device import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    NO_INT32,
    Quirks,
    RefusalError,
    from_words,
    int32_words,
    to_words,
)
from hil.emulator.engine import GensetDevice
from microgrid.site import Site

_STOP_MODE, _AUTO, _MANUAL, _AUTO_WITH_MANUAL_RESTORE = 0, 1, 2, 4
_ENGINE_STATES = {"stopped": 0, "starting": 2, "running": 3, "cooling": 4, None: 0xFFFF}
_EXAMPLE_STATES = {"stopped": 0, "starting": 1, "running": 2, "cooling": 3, None: 0xFFFF}
_SHUTDOWN, _CONTROLLED_SHUTDOWN = 3, 5
_STOP_KEY, _AUTO_KEY, _MANUAL_KEY, _MANUAL_START, _TELEMETRY_START, _CANCEL_START = (
    35700,
    35701,
    35702,
    35705,
    35732,
    35733,
)
_KEYS = (
    _STOP_KEY,
    _AUTO_KEY,
    _MANUAL_KEY,
    _MANUAL_START,
    35706,
    35707,
    _TELEMETRY_START,
    _CANCEL_START,
    35734,
)


class GenCommDevice(GensetDevice):
    """A Deep Sea 8610 MKII, as far as public drivers describe one."""

    functions = (3, 16)
    power_place = "holding", 1536

    def __init__(self, site: Site, tick_s: float, quirks: Quirks, assignment: Assignment) -> None:
        super().__init__(site, tick_s, quirks, assignment)
        self._mode = _AUTO
        for page in (3, 4, 5, 6, 7) if "reserved_registers" not in quirks else ():
            self.store("holding", 256 * page, [0xFFFF] * 256)
        self.store("holding", 768, [1, 32832, 0, assignment.device.unit])
        self._alarms_at, count = (2049, 25) if "old_alarm_page" in quirks else (39425, 39)
        self._alarm_words = count = 11 if "short_alarm_page" in quirks else count
        self.store("holding", self._alarms_at - 1, [4 * count, *[0x1111] * count])
        if "old_alarm_page" in quirks:  # it has the newer page, with no alarm in it
            self.store("holding", 39424, [0xFFFF] * 40)
        supported = sum(1 << 127 - (key - _STOP_KEY) for key in _KEYS)
        self.store("holding", 4096, to_words(supported, 8))
        self._show_mode()

    @property
    def in_auto(self) -> bool:
        return self._mode == _AUTO

    def advance(self, begun: frozenset[str]) -> None:
        super().advance(begun)
        self._show_mode()

    def read(self, table: str, address: int, count: int) -> list[int]:
        try:
            return super().read(table, address, count)
        except RefusalError:
            raise RefusalError(
                ILLEGAL_FUNCTION if "reserved_registers" in self.quirks else ILLEGAL_ADDRESS
            ) from None

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        if address != 4104 or len(words) != 2:
            raise RefusalError(ILLEGAL_ADDRESS)
        key, complement = words
        if key + complement != 0xFFFF or key not in _KEYS:
            raise RefusalError(ILLEGAL_VALUE)
        if self.local:
            return  # a key has no read-back, so it is lost without a word
        if key in (_TELEMETRY_START, _CANCEL_START) and self._mode == _AUTO:
            self.tell(key == _TELEMETRY_START)
        elif key == _MANUAL_START and self._mode == _MANUAL:
            self.by_hand = True
        elif key in (_STOP_KEY, _AUTO_KEY, _MANUAL_KEY):
            self._mode = key - _STOP_KEY
            self.by_hand = {_STOP_MODE: False, _AUTO: None, _MANUAL: self.run}[self._mode]
            self.told_to_run = self.told_to_run and self._mode != _STOP_MODE
        self._show_mode()
        if "frozen_data" not in self.faults:
            self.show_engine()

    def show_engine(self) -> None:
        turning, panel, fuel_pct = self.phase != "stopped", self.panel, self.fuel_pct
        self.store("holding", 1024, [400 * turning, 82 if turning else 30, 0x7FFF])
        self.store("holding", 1027, [0xFFFF if fuel_pct is None else round(fuel_pct)])
        self.store(
            "holding", 1029, [272 if turning else 252, round(30 * self.hertz) * turning, 600 * turning]
        )
        if "late_breaker" not in self.quirks:
            self.store("holding", 1408, [_ENGINE_STATES[self.shown_phase]])
        watts = None if panel.power_kw is None else 1000 * panel.power_kw
        self.store("holding", 1536, int32_words(watts, missing=0x7FFF_FFFF))
        no_breaker = "no_breaker_status" in self.quirks or panel.on_bus is None
        self.store("holding", 3328, [(3 if no_breaker else bool(panel.on_bus)) << 8])
        code, flag = (_CONTROLLED_SHUTDOWN, 6) if "controlled_shutdown" in self.quirks else (_SHUTDOWN, 12)
        status, alarms = 0, [0x1111] * self._alarm_words
        if panel.available is None:
            status, alarms = 0xFFFF, [0xFFFF] * self._alarm_words
        elif not panel.available:
            status, alarms[0] = 1 << flag, code << 12 | 0x111
        self.store("holding", 774, [status])
        self.store("holding", self._alarms_at, alarms)

    def _show_mode(self) -> None:
        auto = _AUTO_WITH_MANUAL_RESTORE if "manual_restore" in self.quirks else _AUTO
        self.store("holding", 772, [_MANUAL if self.local else auto if self.in_auto else self._mode])


class SetpointGensetDevice(GensetDevice):
    """The genset of the shipped example map. It has its low word first."""

    functions = (1, 3, 4, 5, 6, 15, 16)
    power_place = "input", 2

    def __init__(self, site: Site, tick_s: float, quirks: Quirks, assignment: Assignment) -> None:
        super().__init__(site, tick_s, quirks, assignment)
        self._beat_s = math.inf
        self.store(
            "input", 0, [0x4B47, *[0] * 7, *struct.unpack("<2H", struct.pack("<f", self.genset.rated_kw))]
        )
        self.forget()

    @property
    def setpoint_kw(self) -> float | None:
        return self._low_first(100) / 1000 if self.tables["holding"][102] and not self.local else None

    def advance(self, begun: frozenset[str]) -> None:
        super().advance(begun)
        if 0 < self._low_first(104) <= self.time_s - self._beat_s:
            self.store("holding", 102, [0])

    def forget(self) -> None:
        super().forget()
        self.store("holding", 100, [0] * 6)
        self.store("coil", 0, [0])

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        after = self.tables[table] | dict(enumerate(words, address))
        if len(after) != len(self.tables[table]):
            raise RefusalError(ILLEGAL_ADDRESS)
        if table == "holding" and (
            after[102] > 1 or from_words([after[101], after[100]]) > 1000 * self.genset.rated_kw + 1
        ):
            raise RefusalError(ILLEGAL_VALUE)
        if self.local:
            raise RefusalError(DEVICE_FAILURE)
        if table == "coil":
            self.tell(bool(words[0]))
        elif any(after[each] != self.tables[table][each] for each in (102, 103)):
            self._beat_s = self.time_s
        self.tables[table] = after
        if "frozen_data" not in self.faults:
            self.show_engine()

    def show_engine(self) -> None:
        panel = self.panel
        power = int32_words(None if panel.power_kw is None else 1000 * panel.power_kw, missing=NO_INT32)
        fuel = int32_words(None if panel.fuel_litres is None else 10 * panel.fuel_litres, missing=0xFFFF_FFFF)
        status = 0xFFFF if panel.available is None else self.local | (not panel.available) << 1
        hertz = round(100 * self.hertz) if self.phase != "stopped" else 0
        self.store("input", 1, [*power[::-1], _EXAMPLE_STATES[self.shown_phase], status, *fuel[::-1], hertz])

    def _low_first(self, address: int) -> int:
        return from_words(self.read("holding", address, 2)[::-1])
