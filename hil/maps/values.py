"""What a device's registers mean under its map. Nothing here touches the wire."""

import math
from collections.abc import Sequence

from hil.maps.schema import Condition, DeviceMap
from hil.modbus.points import Point, Value

Setting = float | tuple[int, ...]
"""What can be written to a point."""

_MAX_EXPONENT = 10


class PointValues:
    """Points and derived values by name, from the `words` last known of each point."""

    def __init__(self, device_map: DeviceMap) -> None:
        self.map, self.points = device_map, device_map.points
        self.words: dict[str, Sequence[int]] = {}

    def value(self, name: str | None) -> Value | None:
        """A value in engineering units, or None if it is unread or unimplemented, or if what it rests on is."""
        if name in self.map.derived:
            return self._derive(name)
        if name is None or name not in self.words:
            return None
        point = self.points[name]
        exponent = self._exponent(point)
        if exponent is None or (point.valid_with and self.value(point.valid_with) is None):
            return None
        return point.decode(self.words[name], exponent)

    def number(self, name: str | None) -> float | None:
        value = self.value(name)
        return value if isinstance(value, float) else None

    def step(self, name: str | None) -> float:
        """The least change that a point can show, or 0 if it is no whole number or is not known."""
        point = self.points.get(name or "")
        if point is None or "int" not in point.type or (exponent := self._exponent(point)) is None:
            return 0.0
        return point.scale * 10.0**exponent

    def encode(self, name: str, value: Setting) -> tuple[int, ...]:
        """The words that set a point to a value."""
        exponent = self._exponent(self.points[name])
        if exponent is None:
            raise ValueError(f"{name} has no scale factor")
        return self.points[name].encode(value, exponent, around=self.words.get(name, (0,))[0])

    def holds(self, name: str, value: Setting) -> bool:
        """Whether the point was last seen with this value, to its own resolution."""
        try:
            return tuple(self.words.get(name, ())) == self.encode(name, value)
        except ValueError:
            return False

    def solve(self, name: str, value: float, unknowns: Sequence[str] = ()) -> dict[str, Setting]:
        """What to set for `name` to have this value. A sum is split evenly over its `unknowns`.

        By default those are the points behind it that can be written. The others count as last read.
        """
        if (derived := self.map.derived.get(name)) is None:
            return {name: value}
        unknowns = unknowns or self.map.outputs(name)
        known = {term: self.number(term) for term in derived.terms if term not in unknowns}
        if lacking := [
            term for term, number in known.items() if number is None or (derived.product and not number)
        ]:
            raise ValueError(f"{name} cannot be set while {lacking[0]} reads {self.show(lacking[0])}")
        if derived.product:
            return {unknowns[0]: value / derived.scale / math.prod(filter(None, known.values()))}
        signs = dict.fromkeys(derived.sum, 1) | dict.fromkeys(derived.minus, -1)
        rest = value / derived.scale - sum(signs[term] * (number or 0) for term, number in known.items())
        return {term: signs[term] * rest / len(unknowns) for term in unknowns}

    def test(self, conditions: Sequence[Condition]) -> bool | None:
        """True if any condition holds; else None if one cannot be told; else False."""
        results = [self._test(condition) for condition in conditions]
        return True if any(results) else None if None in results else False

    def is_blind(self, conditions: Sequence[Condition]) -> bool:
        """Whether there are conditions, and not one of them can be told."""
        return bool(conditions) and all(self._test(condition) is None for condition in conditions)

    def explain(self, conditions: Sequence[Condition]) -> str:
        """The readings that make these conditions hold."""
        tests = [test for each in conditions if self._test(each) for test in each.tests]
        points = dict.fromkeys(test.point for test in tests if self._test_point(test))
        return ", ".join(f"{point} = {self.show(point)}" for point in points)

    def show(self, name: str) -> str:
        """A value as a person would read it."""
        value, point = self.value(name), self.points.get(name)
        labels = {float(code): label for label, code in point.enum.items()} if point else {}
        if isinstance(value, tuple) and labels:
            return (
                ", ".join(f"{labels[code]} (no. {n})" for n, code in enumerate(value, 1) if code in labels)
                or "none"
            )
        if isinstance(value, float):
            unit = (point or self.map.derived[name]).unit
            return f"{value:g} ({labels[value]})" if value in labels else f"{value:.12g} {unit}".strip()
        return "no value" if value is None else str(value)

    def _derive(self, name: str) -> float | None:
        derived = self.map.derived[name]
        numbers = [number for term in derived.terms if (number := self.number(term)) is not None]
        if len(numbers) < len(derived.terms):
            return None
        added = len(derived.sum)
        total = math.prod(numbers) if derived.product else sum(numbers[:added]) - sum(numbers[added:])
        return round(total * derived.scale, 9) + 0.0

    def _test(self, condition: Condition) -> bool | None:
        if condition.all_of:
            parts = [self._test(part) for part in condition.all_of]
            result = False if False in parts else None if None in parts else True
        else:
            result = self._test_point(condition)
        return self._test(condition.otherwise) if result is None and condition.otherwise else result

    def _test_point(self, test: Condition) -> bool | None:
        value = self.value(test.point)
        return None if value is None else passes(test, value, self.points.get(test.point))

    def _exponent(self, point: Point) -> int | None:
        if point.scale_factor is None:
            return 0
        exponent = self.number(point.scale_factor)
        return None if exponent is None or abs(exponent) > _MAX_EXPONENT else int(exponent)


def listed_values(test: Condition, point: Point | None) -> list[float | str]:
    """Those of `one_of` or `none_of`, with names looked up."""
    enum = point.enum if point else {}
    return [enum.get(item, item) if isinstance(item, str) else item for item in test.one_of or test.none_of]


def passes(test: Condition, value: Value, point: Point | None) -> bool:
    """Whether a value of its point passes one test."""
    if isinstance(value, float) and test.above is not None:
        return value > test.above
    if isinstance(value, float) and (bits := test.bits or test.clear_bits):
        return any(int(value) >> bit & 1 for bit in bits) == bool(test.bits)
    codes = value if isinstance(value, tuple) else [value]
    return set(listed_values(test, point)).isdisjoint(codes) != bool(test.one_of)
