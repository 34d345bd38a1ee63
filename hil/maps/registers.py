"""A device's points by name, read and written over its bus."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hil.maps.schema import DeviceMap
from hil.maps.values import PointValues, Setting
from hil.modbus.bus import ModbusBus, NoUnitError, RefusedError
from hil.modbus.points import MAX_READ


class UnrecognisedError(Exception):
    """Something answers, but not what the site file says is there."""


class _Block(NamedTuple):
    unit: int
    table: str
    address: int
    end: int
    names: tuple[str, ...]


class Registers(PointValues):
    """Read and write a device's points, in as few requests as is safe: whole points, each with its scale factor.

    What it learns of optional points, that one is absent or short or must be read alone, spares later requests.
    """

    def __init__(self, bus: ModbusBus, unit: int, device_map: DeviceMap) -> None:
        super().__init__(device_map)
        self._bus, self._unit = bus, unit
        self._plans: dict[tuple[str, ...], list[_Block]] = {}
        self._spans = {name: point.spans for name, point in self.points.items()}
        self._alone: set[str] = set()
        self._absent: set[str] = set()

    def read(self, names: Iterable[str]) -> None:
        """Read these points afresh. Those that can only be written are passed over."""
        key, fresh = tuple(names), dict[tuple[int, str, int], int]()
        while True:
            if key not in self._plans:
                self._plans[key] = self._plan(key)
            plan = self._plans[key]
            if all(self._fetch(block, fresh) for block in plan):
                break
            self._plans.clear()
        for unit, table, _, _, names in plan:
            for name in names:
                self.words[name] = [
                    fresh[unit, table, address] for span in self._spans[name] for address in span
                ]

    def write(self, name: str, value: Setting) -> None:
        """Write one point in one request. A stored setting that already has the value is left alone."""
        point, unit = self.points[name], self.unit_of(name)
        if point.mask or point.stored:
            self.read([name])  # a mask's other bits must be as they are now
        if point.stored and point.access != "write" and self.holds(name, value):
            return
        words = self.encode(name, value)
        if point.write_function is None and point.table == "holding" and point.size == 1:
            self._bus.write_register(unit, point.address, words[0])
        else:
            self._bus.write(unit, point.function, point.address, words)
        if point.access == "write":
            self.words[name] = words  # all that can be known of it

    def ask_again(self) -> None:
        """Look once more for the optional points that were absent."""
        if self._absent:
            self._absent.clear()
            self._plans.clear()

    def unit_of(self, name: str) -> int:
        """The unit id that a point is at."""
        unit_id = self.points[name].unit_id
        return self._unit if unit_id is None else unit_id

    def _fetch(self, block: _Block, fresh: dict[tuple[int, str, int], int]) -> bool:
        """False if a refusal has shown that the reads must be planned anew."""
        places = [(block.unit, block.table, address) for address in range(block.address, block.end)]
        try:
            if not all(place in fresh for place in places):
                words = self._bus.read(block.unit, block.table, block.address, len(places))
                fresh.update(zip(places, words, strict=True))
        except (RefusedError, NoUnitError) as error:
            lasting = error.lasting if isinstance(error, RefusedError) else block.unit != self._unit
            if not (lasting and self._learn(block)):
                raise
            return False
        return True

    def _learn(self, refused: _Block) -> bool:
        """Ask for less next time, if less will do."""
        name, *others = refused.names
        point = self.points[name]
        shorter = [count for count in point.shorter_counts if count < refused.end - refused.address]
        if others:
            if not any(
                self.points[each].optional or self.points[each].shorter_counts for each in refused.names
            ):
                return False
            self._alone.update(refused.names)
        elif shorter:
            self._spans[name] = (range(point.address, point.address + shorter[0]),)
        elif point.optional:
            self._absent.add(name)
            self._spans[name] = point.spans
            self.words.pop(name, None)
        else:
            return False
        return True

    def _plan(self, names: Sequence[str]) -> list[_Block]:
        inputs = self.map.inputs(*names)
        wanted = {name for name in inputs if self.points[name].access != "write"}
        for point in (self.points[name] for name in inputs):
            wanted.update(filter(None, (point.scale_factor, point.valid_with)))
        blocks: list[_Block] = []
        for piece in sorted(
            _Block(self.unit_of(name), self.points[name].table, span.start, span.stop, (name,))
            for name in wanted - self._absent
            for span in self._spans[name]
        ):
            if blocks and self._joins(last := blocks[-1], piece):
                joined = tuple(dict.fromkeys(last.names + piece.names))
                blocks[-1] = last._replace(end=max(last.end, piece.end), names=joined)
            else:
                blocks.append(piece)
        return blocks

    def _joins(self, block: _Block, piece: _Block) -> bool:
        (name,), first = piece.names, block.names[0]
        return (
            (piece.unit, piece.table) == (block.unit, block.table)
            and name.rpartition(".")[0] == first.rpartition(".")[0]  # one SunSpec model at a time
            and piece.address - block.end <= self.map.max_gap
            and piece.end - block.address <= MAX_READ
            and self._alone.isdisjoint((name, first))
            and not any(
                other.optional or other.access == "write"
                for other in self.points.values()
                if other.table == piece.table and block.end <= other.address < piece.address
            )
        )
