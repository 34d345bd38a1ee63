"""What all emulated devices have in common: tables of registers, refusals, and quirks, and faults that come and go."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

from microgrid.signals import Measurement
from microgrid.step import clip

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, BUSY, NO_SUCH_UNIT = 1, 2, 3, 4, 6, 11

NO_INT32 = 0x8000_0000
"""What the example devices give for a power that they do not have."""
_MAX_INT32 = 0x7FFF_FF00

Quirks = Mapping[str, float]
"""A device's quirks, each with its time in seconds, or 0."""


class RefusalError(Exception):
    """Answer with a Modbus exception."""

    def __init__(self, code: int) -> None:
        self.code = code


class NoAnswerError(Exception):
    """Leave a request unanswered."""


def to_words(number: int, size: int) -> list[int]:
    """High word first, in two's complement."""
    return [number >> 16 * place & 0xFFFF for place in reversed(range(size))]


def int32_words(number: float | None, missing: int) -> list[int]:
    """High word first. A number that does not fit is held at the end of the range, clear of any sentinel."""
    return to_words(missing if number is None else round(clip(number, -_MAX_INT32, _MAX_INT32)), 2)


def from_words(words: Sequence[int], signed: bool = False) -> int:
    """The number that some registers hold, high word first."""
    return int.from_bytes(b"".join(word.to_bytes(2) for word in words), signed=signed)


def supplied_kw(plant: Measurement) -> float:
    """The power that comes from the grid and the gensets: the load, less the renewables and the battery."""
    if not plant.grid_present:
        return plant.genset_kw or 0.0
    return (plant.load_kw or 0.0) - (plant.renewable_kw or 0.0) - (plant.battery_kw or 0.0)


def grid_kw(plant: Measurement) -> float:
    """The power that comes from the grid."""
    return supplied_kw(plant) - (plant.genset_kw or 0.0)


class EmulatedDevice:
    """Base of the emulated devices. A subclass fills the tables, and says what a write does."""

    functions: tuple[int, ...] = (3, 6, 16)

    def __init__(self, tick_s: float, quirks: Quirks) -> None:
        self.tables: dict[str, dict[int, int]] = defaultdict(dict)
        self.quirks = quirks
        self.faults: frozenset[str] = frozenset()
        self.tick_s, self.ticks, self.time_s = tick_s, 0, 0.0
        self.asleep = False
        """Whether it is an inverter with nothing to convert."""
        self.silenced: set[tuple[str, int]] = set()
        """The tables and addresses of a silent signal that has no way to say so. A read of them is refused."""
        self._answered_s = -math.inf
        self._stale: deque[tuple[float, str, dict[int, int]]] = deque()
        """For each recent write: until when it does not show, and the words that show in its place."""

    def tick(self, plant: Measurement, shown: Measurement, faults: frozenset[str]) -> None:
        """Move on to the plant's next instant. `shown` is the same, with any signal that is wrong."""
        begun, self.faults = faults - self.faults, faults
        self.ticks, self.time_s = self.ticks + 1, plant.time_s
        if "lost_on_reconnect" in begun:
            self.forget()
        self.advance(begun)
        if "frozen_data" not in faults or self.ticks == 1:
            self.show(plant, shown)

    @property
    def setpoint_kw(self) -> float | None:
        """The power or the limit that it has been given. None leaves it to its own control."""
        return None

    @property
    def supervised(self) -> bool:
        """Whether a controller's setpoint is in force, and has not lapsed."""
        return self.setpoint_kw is not None

    @property
    def takes_setpoint(self) -> bool:
        return True

    @property
    def loads_shed(self) -> Sequence[float]:
        """The share of each of the site's loads that it has off, if it is a switch."""
        return ()

    @property
    def pacing_registers(self) -> set[tuple[str, int]]:
        """The tables and addresses by which it can set the pace in lockstep: a battery's SOC, or a meter's power."""
        return set()

    @property
    def powered_down(self) -> bool:
        return self.asleep and "silent_at_night" in self.quirks

    @property
    def local(self) -> bool:
        return "local_mode" in self.faults

    @property
    def hertz(self) -> float:
        """The frequency, which wanders: a controller may count on that to tell live data from frozen."""
        return 60 + (self.ticks % 5 - 2) / 100

    def take_request(self) -> None:
        """Refuse a request that it cannot attend to, whatever it asks."""
        rushed = time.monotonic() - self._answered_s < self.quirks.get("needs_gap", 0)
        self._answered_s = time.monotonic()
        if rushed:
            raise RefusalError(BUSY)
        if self.asleep and "refuses_at_night" in self.quirks:
            raise RefusalError(DEVICE_FAILURE)

    def serve_read(self, table: str, address: int, count: int) -> list[int]:
        """A read as a client gets it, which may not yet show the latest writes."""
        while self._stale and self._stale[0][0] <= self.time_s:
            self._stale.popleft()
        if any(table == its_table and 0 <= place - address < count for its_table, place in self.silenced):
            raise RefusalError(ILLEGAL_ADDRESS)
        words = self.read(table, address, count)
        for _, its_table, before in reversed(self._stale):
            if its_table == table:
                words = [before.get(each, word) for each, word in enumerate(words, address)]
        return words

    def serve_write(self, table: str, address: int, words: Sequence[int]) -> None:
        """A write as a client makes it."""
        held = self.tables[table]
        before = {each: held[each] for each in range(address, address + len(words)) if each in held}
        self.write(table, address, words)
        if lag_s := self.quirks.get("slow_read_back"):
            self._stale.append((self.time_s + lag_s, table, before))

    def read(self, table: str, address: int, count: int) -> list[int]:
        try:
            return [self.tables[table][each] for each in range(address, address + count)]
        except KeyError:
            raise RefusalError(ILLEGAL_ADDRESS) from None

    def store(self, table: str, address: int, words: Sequence[int]) -> None:
        self.tables[table].update(enumerate(words, address))

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        """Carry out a write whole, or refuse it whole."""
        raise RefusalError(ILLEGAL_ADDRESS)

    def advance(self, begun: frozenset[str]) -> None:
        """Run the device's timers, and start the faults that have just begun."""

    def show(self, plant: Measurement, shown: Measurement) -> None:
        """Put each signal in its own registers as `shown`, and all else as the plant is."""

    def forget(self) -> None:
        """Lose every command, as in a restart."""
