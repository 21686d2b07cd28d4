"""A tag's value as the registers of one entry, and back: scale, offset and the invalid pattern."""

import math
import struct
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from bridge.model.registers import Order, RegisterFormat
from bridge.model.sample import Scalar
from bridge.model.types import DataType


@dataclass(frozen=True)
class Codec(RegisterFormat):
    """The registers hold value * scale + offset."""

    scale: float = 1
    offset: float = 0

    @staticmethod
    @lru_cache(256)  # a large map has few kinds, and each works out its patterns once
    def scaled(type_: DataType, order: Order, scale: float, offset: float) -> "Codec":
        return replace(Codec.number(type_, order), scale=_exact(scale), offset=_exact(offset))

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
        return self.pack_number(self.invalid_number)

    @cached_property
    def wraps_at(self) -> int:
        """Where a counter of this type starts again from 0."""
        return int(self.type.limits[1]) + 1 if self.type.limits else 2

    def encode(self, value: Scalar) -> bytes:
        """A number that does not fit becomes the invalid pattern. Text is cut to fit."""
        if isinstance(value, str):
            return self.pack_text(value)
        try:
            raw = value * self.scale + self.offset
            return self.pack_number(raw) if math.isfinite(raw) else self.invalid
        except (struct.error, OverflowError):
            return self.invalid

    def is_invalid(self, data: bytes) -> bool:
        """Any NaN counts, and an empty string."""
        if self.type is DataType.STRING:
            return self.order.arrange(data).startswith(b"\0")
        raw = self.unpack_number(data)
        return raw == self.invalid_number or math.isnan(raw)

    def decode(self, data: bytes, wanted: DataType) -> Scalar | None:
        """The value for a field of type `wanted`, or None for the invalid pattern."""
        if self.is_invalid(data):
            return None
        if self.type is DataType.STRING:
            return self.unpack_text(data)
        raw = self.unpack_number(data)
        value = raw - self.offset if self.scale == 1 else (raw - self.offset) / self.scale
        if self.scale != 1 and math.isfinite(value) and not wanted.is_float:
            value = round(value) if math.isclose(value, round(value), rel_tol=1e-12) else value
        return bool(value) if wanted is DataType.BOOL and value in (0, 1) else value


BIT = Codec(DataType.BOOL)
WORD = Codec(DataType.UINT16)


def _exact(number: float) -> float:
    """Whole factors stay integers, so that 64-bit values do not pass through a float."""
    return int(number) if number == int(number) and abs(number) < 2**63 else number
