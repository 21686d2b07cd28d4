"""Values as the bytes of registers, and back."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property, lru_cache

from bridge.model.errors import TypeMismatch
from bridge.model.sample import Quality, Scalar
from bridge.model.types import DataType

QUALITY_CODES = {
    Quality.GOOD: 192,
    Quality.UNCERTAIN: 80,
    Quality.WAITING: 32,
    Quality.NO_READING: 16,
    Quality.DEVICE_FAULT: 12,
    Quality.NO_COMMUNICATION: 24,
    Quality.OUT_OF_SERVICE: 28,
    Quality.NOT_SUPPORTED: 4,
}
"""Those of classic OPC. None is 0, so a zeroed PLC buffer never reads as good."""

_NUMBERS = {
    DataType.INT16: struct.Struct(">h"),
    DataType.UINT16: struct.Struct(">H"),
    DataType.INT32: struct.Struct(">i"),
    DataType.UINT32: struct.Struct(">I"),
    DataType.INT64: struct.Struct(">q"),
    DataType.UINT64: struct.Struct(">Q"),
    DataType.FLOAT32: struct.Struct(">f"),
    DataType.FLOAT64: struct.Struct(">d"),
}
REGISTER_TYPES = (*_NUMBERS, DataType.STRING)


class Order(StrEnum):
    """The bytes of a 32-bit number on the wire; A is the most significant."""

    ABCD = "ABCD"
    CDAB = "CDAB"
    BADC = "BADC"
    DCBA = "DCBA"

    @property
    def reverses_words(self) -> bool:
        return self in (Order.CDAB, Order.DCBA)

    @property
    def swaps_bytes(self) -> bool:
        return self in (Order.BADC, Order.DCBA)

    def arrange(self, data: bytes) -> bytes:
        """From big-endian to this order. Doing it twice undoes it."""
        if self is Order.ABCD:
            return data
        if self is Order.DCBA:
            return data[::-1]
        swapped = bytearray(data)
        swapped[::2], swapped[1::2] = data[1::2], data[::2]
        return bytes(swapped if self is Order.BADC else swapped[::-1])


@dataclass(frozen=True)
class Codec:
    """How one entry is encoded. A bit has the type BOOL and is a word of 0 or 1 here."""

    type: DataType
    order: Order = Order.ABCD
    scale: float = 1
    offset: float = 0
    words: int = 1

    @staticmethod
    @lru_cache(256)  # a large map has few kinds, and each works out its patterns once
    def number(type_: DataType, order: Order, scale: float = 1, offset: float = 0) -> "Codec":
        words = _NUMBERS[type_].size // 2
        order = order if words > 1 else Order.ABCD
        return Codec(type_, order, _exact(scale), _exact(offset), words)

    @staticmethod
    def string(words: int, order: Order) -> "Codec":
        return Codec(DataType.STRING, Order.BADC if order.swaps_bytes else Order.ABCD, words=words)

    @cached_property
    def invalid_number(self) -> float | None:
        """What stands for "no value". Bits and strings have only zeros for that."""
        if self.type.limits is None:
            return None
        low, high = self.type.limits
        return math.nan if self.type.is_float else low or high

    @cached_property
    def invalid(self) -> bytes:
        if self.invalid_number is None:
            return bytes(2 * self.words)
        return self.order.arrange(_NUMBERS[self.type].pack(self.invalid_number))

    @cached_property
    def wraps_at(self) -> int:
        """Where a counter of this type starts again from 0."""
        return int(self.type.limits[1]) + 1 if self.type.limits else 2

    @cached_property
    def _pack(self) -> Callable[[float], bytes]:
        if self.type is DataType.BOOL:
            return lambda raw: b"\0\1" if raw else b"\0\0"
        pack, arrange = _NUMBERS[self.type].pack, self.order.arrange
        if self.type.is_integer:
            return lambda raw: arrange(pack(_nearest(raw)))
        return lambda raw: arrange(pack(raw))

    def encode(self, value: Scalar) -> bytes:
        """A number that does not fit becomes the invalid pattern. Text is cut to fit."""
        if isinstance(value, str):
            size = 2 * self.words
            text = value.encode(errors="replace")[:size].decode(errors="ignore").encode()
            return self.order.arrange(text.ljust(size, b"\0"))
        try:
            raw = value * self.scale + self.offset
            return self._pack(raw) if math.isfinite(raw) else self.invalid
        except (struct.error, OverflowError):
            return self.invalid

    def raw_number(self, data: bytes) -> float:
        """What the registers hold, before scale and offset."""
        if self.type is DataType.BOOL:
            return int(any(data))
        number: float = _NUMBERS[self.type].unpack(self.order.arrange(data))[0]
        return number

    def is_invalid(self, data: bytes) -> bool:
        """Any NaN counts, and an empty string."""
        if self.type is DataType.STRING:
            return self.order.arrange(data).startswith(b"\0")
        raw = self.raw_number(data)
        return raw == self.invalid_number or math.isnan(raw)

    def decode(self, data: bytes, wanted: DataType) -> Scalar | None:
        """The value for a field of type `wanted`, or None for the invalid pattern."""
        if self.is_invalid(data):
            return None
        if self.type is DataType.STRING:
            return _text(self.order.arrange(data))
        raw = self.raw_number(data)
        if self.type is DataType.FLOAT32:
            raw = _shortest(raw)
        value: float = raw - self.offset if self.scale == 1 else (raw - self.offset) / self.scale
        if self.scale != 1 and math.isfinite(value) and not wanted.is_float:
            value = round(value) if math.isclose(value, round(value), rel_tol=1e-12) else value
        return bool(value) if wanted is DataType.BOOL and value in (0, 1) else value


BIT = Codec(DataType.BOOL)
WORD = Codec(DataType.UINT16)


def _exact(number: float) -> float:
    """Whole factors stay integers, so that 64-bit values do not pass through a float."""
    return int(number) if number == int(number) and abs(number) < 2**63 else number


def _nearest(number: float) -> int:
    """Halves go away from zero, as people round; Python's `round` takes them to even."""
    whole = int(number)
    return whole + int(2 * (number - whole))


def _shortest(single: float) -> float:
    """The 0.1 that the PLC meant, for the 0.10000000149 that 32 bits make of it."""
    if abs(single) > 1e38 or single.is_integer():
        return single
    short, pack = float(f"{single:.7g}"), _NUMBERS[DataType.FLOAT32].pack
    return short if pack(short) == pack(single) else single


def _text(data: bytes) -> str:
    try:
        return data.partition(b"\0")[0].decode()
    except UnicodeDecodeError:
        raise TypeMismatch("the text is not ASCII or UTF-8") from None
