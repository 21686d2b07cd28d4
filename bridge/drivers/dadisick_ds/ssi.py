"""The words of the SSI line (manual, section 4), in both directions."""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from bridge.drivers.dadisick_ds import assumed


class Format(IntEnum):
    GRAY24_ERROR = 0
    GRAY24 = 1
    GRAY25 = 2
    BINARY24_ERROR = 3
    BINARY24 = 4
    BINARY25 = 5


class Resolution(IntEnum):
    TENTH_MM = 0
    EIGHTH_MM = 1
    ONE_MM = 2
    TEN_MM = 3
    HUNDRED_MM = 4


class WordLayout(NamedTuple):
    gray: bool
    data_bits: int
    error_bits: int
    """The error bit is the last on the line, and never part of the Gray code."""

    @property
    def bits(self) -> int:
        return self.data_bits + self.error_bits


class Decoded(NamedTuple):
    metres: float
    counts: int
    error: bool | None
    """None in a format without an error bit."""


LAYOUTS = {
    Format.GRAY24_ERROR: WordLayout(True, 24, 1),
    Format.GRAY24: WordLayout(True, 24, 0),
    Format.GRAY25: WordLayout(True, 25, 0),
    Format.BINARY24_ERROR: WordLayout(False, 24, 1),
    Format.BINARY24: WordLayout(False, 24, 0),
    Format.BINARY25: WordLayout(False, 25, 0),
}
MICROMETRES = dict(zip(Resolution, (100, 125, 1000, 10_000, 100_000), strict=True))
_FLOAT32 = struct.Struct("f")


def encode(metres: float, format_: Format, resolution: Resolution, error: bool = False) -> int:
    """Cuts the distance to the resolution. Raises ValueError if it does not fit."""
    layout = LAYOUTS[format_]
    step = MICROMETRES[resolution]
    # Rounded to a nanometre first: in floating point, 1.001 m is a hair under 1001 mm.
    counts = round(metres * 1e6, 3) // step
    if not assumed.SSI_LOWEST_COUNT <= counts < 2**layout.data_bits:
        longest = (2**layout.data_bits - 1) * step / 1e6
        raise ValueError(f"this word holds 0 to {longest:.12g} m, not {metres:.12g}")
    data = math.floor(counts)
    if layout.gray:
        data ^= data >> 1
    return data << 1 | error if layout.error_bits else data


def decode(word: int, format_: Format, resolution: Resolution) -> Decoded:
    """Raises ValueError if the word has too many bits."""
    layout = LAYOUTS[format_]
    if not 0 <= word < 2**layout.bits:
        name = format_.name.lower()
        raise ValueError(f"{name} has {layout.bits} bits: 0 to {2**layout.bits - 1}, not {word}")
    counts = word >> layout.error_bits
    if layout.gray:
        for shift in (16, 8, 4, 2, 1):
            counts ^= counts >> shift
    error = bool(word & 1) if layout.error_bits else None
    return Decoded(counts * MICROMETRES[resolution] / 1e6, counts, error)


def as_measured(metres: float) -> float:
    """The whole tenths of a millimetre that a 32-bit float stands for, if it stands for any.

    Half of these floats are a little too small, and cutting them would lose a count.
    """
    tenths = round(metres, 4)
    return tenths if _FLOAT32.pack(tenths) == _FLOAT32.pack(metres) else metres
