"""A map read backwards: the words that show given readings and states."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from hil.maps.schema import Condition, DeviceMap, Section
from hil.maps.values import PointValues, Setting, listed_values, passes
from hil.modbus.points import Point, Value

_NOMINAL = {"Hz": 60.0, "rpm": 1800.0, "V": 50.0, "kV": 1.0}


class RegisterEncoder(PointValues):
    """Encode readings and states in a map's registers.

    Every point has words from the start: a nominal value for its unit, or else zeros.
    """

    def __init__(self, device_map: DeviceMap) -> None:
        super().__init__(device_map)
        self.silenced: set[str] = set()
        """The points that were given no value, and have no words by which to say so."""

    def blank(self) -> None:
        """Give each point its first words."""
        self.words = {name: [0] * point.size for name, point in self.points.items()}
        for name, point in self.points.items():
            if point.is_number and point.access == "read":
                self.put(name, self.nominal(name))

    def nominal(self, name: str) -> float:
        """What a point shows where the plant has nothing to say of it."""
        return _NOMINAL.get(self.points[name].unit, 0.0)

    def put(self, name: str, value: Value | None) -> None:
        """Set one point. A number that it cannot hold is shown as the nearest that it can."""
        point = self.points[name]
        if value is None:
            if words := _no_value(point):
                self.words[name] = words
            else:
                self.silenced.add(name)
        elif isinstance(value, str):
            text = value.encode().ljust(2 * point.size, b"\0")
            self.words[name] = [int.from_bytes(text[2 * n : 2 * n + 2]) for n in range(point.size)]
        elif isinstance(value, tuple) and point.type == "nibbles":
            self.words[name] = [
                int("".join(f"{code:x}" for code in value[n : n + 4]), 16) for n in range(0, len(value), 4)
            ]
        else:
            self.words[name] = self._nearest(name, value)

    def put_reading(self, names: Sequence[str | None], value: float | None) -> None:
        """Show a reading that is the product of these points, any of which may be derived."""
        if not (wanted := [name for name in names if name]):
            return
        name, *others = sorted(wanted, key=self._is_nominal)
        if value is not None:
            value /= math.prod(self.number(other) or 1 for other in others)
        derived = self.map.derived.get(name)
        if derived is None or value is None:
            terms = self.map.inputs(name)
            for term in [term for term in terms if not self._is_nominal(term)] or terms:
                self.put(term, value)
            return
        if derived.product:
            carriers: Sequence[str] = sorted(derived.product, key=self._is_nominal)[:1]
        else:
            carriers = (derived.minus if value / derived.scale < 0 else derived.sum) or derived.terms
        for term in derived.terms:
            if term not in carriers and not (derived.product and self.number(term)):
                self.put(term, 1.0 if derived.product else 0.0)
        for term, part in self.solve(name, value, carriers).items():
            self.put(term, part)

    def silence(self, conditions: Sequence[Condition]) -> None:
        """Take the value from each point by which these conditions are told."""
        for name in self.map.inputs(*(test.point for each in conditions for test in each.tests)):
            self.put(name, None)

    def states(self, section: Section, truths: Mapping[str, bool]) -> dict[str, Value]:
        """The values that make these keys' conditions hold or fail, as far as each point can satisfy them all."""
        wishes: dict[str, list[tuple[Condition, bool]]] = defaultdict(list)
        for key, truth in {"expect": True, **truths}.items():
            conditions: Sequence[Condition] = getattr(section, key)
            for condition in conditions[:1] if truth and key != "expect" else conditions:
                for test, wanted in _wishes(condition, truth):
                    if test.point in self.points:
                        wishes[test.point].append((test, wanted))
        return {name: self._best(self.points[name], tests) for name, tests in wishes.items()}

    def _is_nominal(self, name: str) -> bool:
        return name in self.points and self.points[name].unit in _NOMINAL

    def _nearest(self, name: str, value: Setting) -> Sequence[int]:
        top = self.points[name].largest * 0.999  # clear of the sentinels
        for near in [value] if isinstance(value, tuple) else [value, max(-top, min(value, top)), 0.0]:
            with suppress(ValueError):
                return self.encode(name, near)
        return [0] * self.points[name].size  # it takes zero for no value

    @staticmethod
    def _best(point: Point, wishes: Sequence[tuple[Condition, bool]]) -> Value:
        listed = [item for test, _ in wishes for item in listed_values(test, point)]
        numbers = [_NOMINAL.get(point.unit, 0.0), *map(float, point.enum.values()), 0.0, 1.0]
        numbers += [float(item) for item in listed if not isinstance(item, str)]
        numbers += [test.above + 1 for test, _ in wishes if test.above is not None]
        masks = [
            1 << bits[0] for test, wanted in wishes if (bits := test.bits if wanted else test.clear_bits)
        ]
        numbers.append(float(sum(set(masks))))
        candidates: Sequence[Value] = numbers
        if point.type == "string":
            candidates = [*(item for item in listed if isinstance(item, str)), "?"]
        elif not point.is_number:
            size = point.size * (4 if point.type == "nibbles" else 1)
            candidates = [(int(number),) + (0,) * (size - 1) for number in numbers]
        return max(
            candidates, key=lambda value: sum(passes(test, value, point) == wanted for test, wanted in wishes)
        )


def _wishes(condition: Condition, truth: bool) -> Iterator[tuple[Condition, bool]]:
    """The tests of single points that settle a condition. One that fails is enough to fail `all_of`."""
    if not condition.all_of:
        yield condition, truth
    for part in condition.all_of if truth else condition.all_of[:1]:
        yield from _wishes(part, truth)
    if condition.otherwise:
        yield from _wishes(condition.otherwise, truth)


def _no_value(point: Point) -> list[int] | None:
    """The words by which a point says that it has no value, if it has a way to."""
    rest = point.size - 1
    patterns = [[0xFFFF] * point.size, [0x8000] + [0] * rest, [0x7FFF] + [0xFFFF] * rest]
    patterns += [[raw >> 16 * place & 0xFFFF for place in range(rest, -1, -1)] for raw in point.missing]
    either_order = [words for pattern in patterns for words in (pattern, pattern[::-1])]
    return next((words for words in either_order if point.decode(words) is None), None)
