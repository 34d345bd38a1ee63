"""One value of a device: where it is, and how it is written in registers."""

import math
import struct
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from microgrid.table import Share, Table, among

Value = float | str | tuple[int, ...]
WordOrder = Literal["high_first", "low_first"]
Sentinels = Literal["none", "sunspec", "gencomm"]

_NUMBERS = {
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "uint64": ">Q",
    "int64": ">q",
    "float32": ">f",
    "float64": ">d",
}
_RUNS = ("string", "words", "nibbles")
TYPES = (*_NUMBERS, "bool", *_RUNS)
MAX_READ, MAX_WRITE = 125, 123
_GENCOMM_SENTINELS = 8


class Point(Table):
    """`[points.NAME]` of a map. Its value is raw × scale × sign × 10^scale_factor."""

    address: int = Field(ge=0, le=65535)
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Annotated[str, among(TYPES, "type")]
    count: int | None = Field(None, ge=1, le=MAX_WRITE)
    shorter_counts: tuple[Annotated[int, Field(ge=1)], ...] = ()
    second_address: int | None = Field(None, ge=0, le=65535)
    unit_id: int | None = Field(None, ge=0, le=255)
    mask: int | None = Field(None, ge=1, le=0xFFFF)
    word_order: WordOrder = "high_first"
    scale: float = Field(1, gt=0)
    sign: Literal[1, -1] = 1
    scale_factor: str | None = None
    unit: str = ""
    enum: dict[str, int] = Field(default_factory=dict)
    sentinels: Sentinels = "none"
    missing: tuple[int, ...] = ()
    valid_with: str | None = None
    negative_from: int | None = Field(None, ge=0x8000, le=0xFFFF)
    carries: dict[Literal["pv", "load"], Share] = Field(default_factory=dict)
    optional: bool = False
    access: Literal["read", "write", "read_write"] = "read"
    write_function: Literal[5, 6, 15, 16] | None = None
    stored: bool = False
    min_write_seconds: float = Field(0, ge=0)
    deadband: float = Field(0, ge=0)
    refresh_seconds: float | None = Field(None, ge=0)
    within: tuple[float, float] | None = None

    @cached_property
    def size(self) -> int:
        """In registers, or in bits for a coil or a discrete input."""
        return struct.calcsize(_NUMBERS[self.type]) // 2 if self.type in _NUMBERS else self.count or 1

    @cached_property
    def spans(self) -> tuple[range, ...]:
        """Its addresses: one run, or two if its words lie apart."""
        if self.second_address is None:
            return (range(self.address, self.address + self.size),)
        return range(self.address, self.address + 1), range(self.second_address, self.second_address + 1)

    @property
    def largest(self) -> float:
        """The greatest magnitude that it can hold, at a scale factor of 0."""
        if "int" not in self.type:
            return math.inf
        return float((2 ** (16 * self.size - self.type.startswith("int")) - 1) * self.scale)

    @property
    def is_number(self) -> bool:
        return self.type not in _RUNS

    @property
    def wears(self) -> bool:
        """Whether writing it wears the device's memory, so that it is written only to change it."""
        return self.stored or self.min_write_seconds > 0

    @property
    def function(self) -> int:
        """The function code that writes it."""
        return self.write_function or (5 if self.table == "coil" else 16)

    def decode(self, words: Sequence[int], exponent: int = 0) -> Value | None:
        """The value that these registers hold, or None if they say that there is none."""
        if self.mask:
            if self.sentinels != "none" and words[0] == 0xFFFF:
                return None
            words = [(words[0] & self.mask) // (self.mask & -self.mask)]
        if self.type == "bool":
            return None if self._is_sentinel(words[0]) else float(words[0] != 0)
        if self.type == "words":
            return tuple(words)
        if self.type == "nibbles":
            codes = tuple(word >> shift & 15 for word in words for shift in (12, 8, 4, 0))
            return None if self.sentinels == "gencomm" and set(codes) == {15} else codes
        if self.type == "string":
            text = struct.pack(f">{self.size}H", *words).split(b"\0")[0].decode(errors="replace")
            return "".join(letter if letter.isprintable() else "?" for letter in text).strip() or None
        data = struct.pack(f">{self.size}H", *self._ordered(words))
        (raw,) = struct.unpack(_NUMBERS[self.type], data)
        if not math.isfinite(raw) or self._is_sentinel(raw):
            return None
        if self.negative_from is not None and self.negative_from <= raw <= 0xFFFF:
            raw -= 0x10000
        if self.scale == 1 and not exponent:
            return float(raw * self.sign)
        # 0.3, not 0.30000000000000004
        return float(f"{raw * self.sign * self.scale * 10.0**exponent:.14g}") + 0.0

    def encode(self, value: float | Sequence[int], exponent: int = 0, around: int = 0) -> tuple[int, ...]:
        """The registers for a value. One that does not fit is a ValueError, and never wraps round.

        `around` is the register's present word, from which a masked point takes the other bits.
        """
        if self.within and not isinstance(value, Sequence):
            value = min(max(value, self.within[0]), self.within[1])
        words = self._words(value, exponent)
        if not self.mask:
            return words
        if (field := words[0] * (self.mask & -self.mask)) & ~self.mask:
            raise ValueError(f"{value} does not fit the mask {self.mask:#06x}")
        return (around & ~self.mask | field,)

    def _words(self, value: float | Sequence[int], exponent: int) -> tuple[int, ...]:
        if isinstance(value, Sequence) or not self.is_number:
            if not (isinstance(value, Sequence) and self.type == "words" and len(value) == self.size):
                raise ValueError(
                    f"{value} does not fit a point of type {self.type} and {self.size} registers"
                )
            if not all(0 <= word <= 0xFFFF for word in value):
                raise ValueError(f"{list(value)} does not fit: a word is from 0 to 65535")
            return tuple(value)
        if self.type == "bool":
            if value not in (0, 1):
                raise ValueError(f"{value:g} does not fit a bool")
            return (int(value),)
        raw = value * self.sign / (self.scale * 10.0**exponent)
        try:
            raw = raw if self.type.startswith("float") else round(raw)
            data = struct.pack(_NUMBERS[self.type], raw)
        except (struct.error, OverflowError, ValueError):
            data = None
        if data is None or not math.isfinite(raw) or self._is_sentinel(raw):
            raise ValueError(
                f"{value:g} does not fit {self.type} at a scale of {self.scale * 10.0**exponent:g}"
            )
        return tuple(self._ordered(struct.unpack(f">{self.size}H", data)))

    def _ordered(self, words: Sequence[int]) -> Sequence[int]:
        return words if self.word_order == "high_first" else words[::-1]

    def _is_sentinel(self, raw: float) -> bool:
        bits, signed = 16 * self.size, self.type.startswith("int")
        if raw in self.missing or (signed and raw % 2**bits in self.missing):
            return True
        if self.sentinels == "none" or self.type.startswith("float"):
            return False
        top: int = 2 ** (bits - signed) - 1
        if self.sentinels == "gencomm":
            return raw > top - _GENCOMM_SENTINELS
        return raw == (-top - 1 if signed else top)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.type in _RUNS) != (self.count is not None):
            raise ValueError(f"give count, in registers, for the types {', '.join(_RUNS)} and for no other")
        if self.table in ("coil", "discrete") and self.type != "bool":
            raise ValueError(f'a {self.table} is one bit: set type = "bool"')
        if self.address + self.size > 65536:
            raise ValueError("it runs past address 65535: lower address")
        if self.access != "read" and self.table in ("input", "discrete"):
            raise ValueError(f"the {self.table} table cannot be written: remove access, or change table")
        allowed = (5, 15) if self.table == "coil" else (6, 16) if self.size == 1 else (16,)
        if self.function not in allowed:
            raise ValueError(
                f"function {self.function} cannot write it: set write_function to one of {allowed}"
            )
        for code in self.enum.values():
            if self.type != "nibbles":
                self.encode(code)
        return self

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.second_address is not None and not (
            self.size == 2 and self.is_number and self.access == "read"
        ):
            raise ValueError(
                "second_address is for a 32-bit number that is only read: remove it, or change type"
            )
        if self.mask and (self.type not in ("uint16", "bool") or self.table in ("coil", "discrete")):
            raise ValueError('a mask picks bits of one register: set type to "uint16" or "bool"')
        if self.mask and self.access == "write":
            raise ValueError('a masked write must read the other bits first: set access to "read_write"')
        counts = [self.size, *self.shorter_counts]
        if self.shorter_counts and (self.type != "nibbles" or counts != sorted(set(counts), reverse=True)):
            raise ValueError("shorter_counts is for nibbles: list counts under count, the longest first")
        if self.refresh_seconds and self.wears:
            key = "stored" if self.stored else "min_write_seconds"
            raise ValueError(f"a point that wears is never refreshed: remove refresh_seconds or {key}")
        if self.negative_from is not None and self.type != "int32":
            raise ValueError(
                "negative_from is for an int32 whose high word may stay 0: remove it, or change type"
            )
        if self.within and self.within[0] >= self.within[1]:
            raise ValueError("write within as [lowest, highest]")
        return self
