"""A chain of SunSpec models in holding registers, and a setpoint with a reversion timer."""

import math
import struct
from collections.abc import Mapping, Sequence

from hil.emulator.device import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    EmulatedDevice,
    NoAnswerError,
    Quirks,
    RefusalError,
    from_words,
    to_words,
)
from hil.sunspec.layout import BASES, END, MARKER, Field, layout

VOLTS = 480.0
_UNREADABLE_WHEN_STRICT = 714
_ODD_BASES = {"fails_at_40000": 4096, "silent_at_40000": 1000}


def _signed(field: Field) -> bool:
    return field.type.startswith("int") or field.type in ("sunssf", "pad")


def _unimplemented(field: Field) -> list[int]:
    if field.type == "string" or field.type.startswith("acc"):
        return [0] * field.size
    if field.type == "float32":
        return [0x7FC0, 0]
    return [0x8000] + [0] * (field.size - 1) if _signed(field) else [0xFFFF] * field.size


def _held(number: int, field: Field) -> int:
    """Keep a number within its register's range. Only a counter wraps round."""
    if field.type.startswith("acc"):
        return number
    top = (1 << 16 * field.size - _signed(field)) - 1
    return min(max(number, -top), top) if _signed(field) else min(max(number, 0), top - 1)


def exponent_for(largest: float, finest: int = 0, top: int = 32767) -> int:
    """The finest scale factor at which a value fits a register."""
    return max(finest, math.ceil(math.log10(max(abs(largest), 1) / top)))


class SunSpecDevice(EmulatedDevice):
    """Base of the emulated SunSpec devices.

    Points are named MODEL.POINT. Each reads as unimplemented until it is given a value.
    """

    def __init__(self, tick_s: float, quirks: Quirks, unit: int, product: str, models: Sequence[int]) -> None:
        super().__init__(tick_s, quirks)
        self.limits: dict[str, tuple[float, float]] = {}
        """The points that take a write, and the values that they take."""
        self.fields: dict[str, tuple[int, Field]] = {}
        self._spans: dict[int, range] = {}
        address = next((base for quirk, base in _ODD_BASES.items() if quirk in quirks), BASES[0])
        self.store("holding", address, MARKER)
        address += len(MARKER)
        for model in (1, *models):
            length = sum(field.size for field in layout(model).values())
            for name, field in layout(model).items():
                self.fields[f"{model}.{name}"] = address + field.offset, field
                self.store("holding", address + field.offset, _unimplemented(field))
            self.store("holding", address, [model, length - 2])
            self._spans[model] = range(address, address + length)
            address += length
        self.store("holding", address, [END, 0])
        self._starts = {start: name for name, (start, _) in self.fields.items()}
        maker = "SMA" if "write_only_limit" in quirks else "Keahole"
        for name, text in {"Mn": maker, "Md": product, "Vr": "1", "SN": f"EMULATED-{unit}"}.items():
            start, field = self.fields[f"1.{name}"]
            self.store(
                "holding",
                start,
                to_words(int.from_bytes(text.encode().ljust(2 * field.size, b"\0")), field.size),
            )
        self.put({"1.DA": unit})

    def put(self, values: Mapping[str, float | None]) -> None:
        """Set points, in SunSpec's units and in order: a scale factor goes before what it scales."""
        for name, value in values.items():
            if name in self.fields:
                start, field = self.fields[name]
                if value is None:
                    words = _unimplemented(field)
                elif field.type == "float32":
                    words = list(struct.unpack(">2H", struct.pack(">f", value)))
                else:
                    words = to_words(_held(round(value / self._step(name)), field), field.size)
                self.store("holding", start, words)

    def get(self, name: str) -> float:
        start, field = self.fields[name]
        return self._value(name, [self.tables["holding"][start + word] for word in range(field.size)])

    def watts_exponent(self, watts: float, usual: int) -> int:
        """The scale factor for a measured power in this tick."""
        if "changing_scale" in self.faults:
            return exponent_for(watts) + self.ticks % 2
        return exponent_for(watts, usual)

    def read(self, table: str, address: int, count: int) -> list[int]:
        if address == BASES[0] and not self.quirks.keys().isdisjoint(_ODD_BASES):
            raise RefusalError(DEVICE_FAILURE) if "fails_at_40000" in self.quirks else NoAnswerError
        if "strict_reads" in self.faults:
            for model, span in self._spans.items():
                end = address + count
                whole = (
                    address in self._starts and (end in self._starts or end == span.stop) and end <= span.stop
                )
                if address in span and (
                    not whole or (model == _UNREADABLE_WHEN_STRICT and end > span.start + 2)
                ):
                    raise RefusalError(ILLEGAL_ADDRESS)
        return super().read(table, address, count)

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        values, offset = {}, 0
        while offset < len(words):
            name = self._starts.get(address + offset, "")
            if name not in self.limits or offset + (size := self.fields[name][1].size) > len(words):
                raise RefusalError(ILLEGAL_ADDRESS)
            values[name] = self._value(name, words[offset : offset + size])
            offset += size
        if any(not self.limits[name][0] <= value <= self.limits[name][1] for name, value in values.items()):
            raise RefusalError(ILLEGAL_VALUE)
        if self.local:
            raise RefusalError(DEVICE_FAILURE)
        self.accept(values)

    def accept(self, values: dict[str, float]) -> None:
        """Act on a write that has passed the checks."""
        self.put(values)

    def _value(self, name: str, words: Sequence[int]) -> float:
        return round(from_words(words, _signed(self.fields[name][1])) * self._step(name), 9)

    def _step(self, name: str) -> float:
        factor = self.fields[name][1].scale_factor
        return 10.0 ** self.get(f"{name.split('.')[0]}.{factor}") if factor else 1.0


class TimedControl:
    """A setpoint's reversion. A write to the value, to its enable or to the timer restarts the timer.

    When it runs out, each point in `reverts` takes the value of its partner, or 0 if it has none.
    """

    def __init__(
        self,
        device: SunSpecDevice,
        enable: str,
        timer: str,
        remaining: str,
        reverts: Mapping[str, str | None],
    ) -> None:
        self._device, self._enable, self._timer = device, enable, timer
        self._remaining, self._reverts = remaining, reverts
        self._deadline_s = math.inf
        self.lapsed = False

    @property
    def enabled(self) -> bool:
        return self._device.get(self._enable) == 1 and not self._device.local

    def written(self, names: Mapping[str, float]) -> None:
        if self._timer in names or not self._reverts.keys().isdisjoint(names):
            seconds = self._device.get(self._timer)
            runs = (
                self.enabled
                and self._timer in self._device.limits
                and seconds
                and "broken_fail_safe" not in self._device.faults
            )
            self._deadline_s, self.lapsed = self._device.time_s + seconds if runs else math.inf, False
            self.advance()

    def leave_timer_set(self) -> None:
        """What an old script left behind: a short timer that disables the control."""
        if self._timer not in self._device.limits:
            return
        self._device.put({self._timer: math.ceil(2 * self._device.tick_s)})
        if revert_enable := self._reverts[self._enable]:
            self._device.put({revert_enable: 0})
        self.written({self._timer: 0})

    def advance(self) -> None:
        if "broken_fail_safe" in self._device.faults:
            self._deadline_s = math.inf
        if self._device.time_s >= self._deadline_s:
            self.revert()
        left_s = self._deadline_s - self._device.time_s
        if self._timer in self._device.limits:
            self._device.put({self._remaining: math.ceil(left_s) if math.isfinite(left_s) else 0})

    def revert(self) -> None:
        self._device.put({name: self._device.get(to) if to else 0 for name, to in self._reverts.items()})
        self._deadline_s, self.lapsed = math.inf, True
