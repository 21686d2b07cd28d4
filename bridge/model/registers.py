"""Numbers and text as 16-bit registers, in each word order.

It knows no scale and no pattern for "no value": those are the choice of whoever owns the registers.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

from bridge.model.errors import TypeMismatch
from bridge.model.types import DataType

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
        swapped[::2] = data[1::2]
        swapped[1::2] = data[::2]
        return bytes(swapped if self is Order.BADC else swapped[::-1])


@dataclass(frozen=True)
class RegisterFormat:
    """How one value lies in registers. A bit has the type BOOL, and is a word of 0 or 1 here."""

    type: DataType
    order: Order = Order.ABCD
    words: int = 1

    @classmethod
    def number(cls, type_: DataType, order: Order) -> Self:
        """No order changes a 16-bit number."""
        words = _NUMBERS[type_].size // 2
        return cls(type_, order if words > 1 else Order.ABCD, words)

    @classmethod
    def string(cls, words: int, order: Order) -> Self:
        """Text begins in its first register, whatever the order of words."""
        return cls(DataType.STRING, Order.BADC if order.swaps_bytes else Order.ABCD, words)

    @cached_property
    def pack_number(self) -> Callable[[float], bytes]:
        """Whole types round. Raises struct.error or OverflowError if the number does not fit."""
        if self.type is DataType.BOOL:
            return lambda number: b"\0\1" if number else b"\0\0"
        pack = _NUMBERS[self.type].pack
        arrange = self.order.arrange
        if self.type.is_integer:
            return lambda number: arrange(pack(_nearest(number)))
        return lambda number: arrange(pack(number))

    def unpack_number(self, data: bytes) -> float:
        if self.type is DataType.BOOL:
            return int(any(data))
        number: float = _NUMBERS[self.type].unpack(self.order.arrange(data))[0]
        return _shortest(number) if self.type is DataType.FLOAT32 else number

    def pack_text(self, text: str) -> bytes:
        """UTF-8, padded with zeros, or cut between two characters."""
        size = 2 * self.words
        cut = text.encode(errors="replace")[:size].decode(errors="ignore").encode()
        return self.order.arrange(cut.ljust(size, b"\0"))

    def unpack_text(self, data: bytes) -> str:
        try:
            return self.order.arrange(data).partition(b"\0")[0].decode()
        except UnicodeDecodeError:
            raise TypeMismatch("the text is not ASCII or UTF-8") from None


def _nearest(number: float) -> int:
    """Halves go away from zero, as people round; Python's `round` takes them to even."""
    whole = int(number)
    return whole + int(2 * (number - whole))


def _shortest(single: float) -> float:
    """The 0.1 that the sender meant, for the 0.10000000149 that 32 bits make of it."""
    if abs(single) > 1e38 or single.is_integer():
        return single
    short = float(f"{single:.7g}")
    pack = _NUMBERS[DataType.FLOAT32].pack
    return short if pack(short) == pack(single) else single
