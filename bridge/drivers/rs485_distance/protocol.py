"""Frames of the RS-485 distance sensor: STX, address, three data bytes, ETX, a 16-bit sum."""

import struct
from functools import cache
from typing import NamedTuple

from bridge.drivers.api import GARBAGE, MORE, Framing, Request, Unexpected

SIZE = 8
FULL_SCALE = 1023
_STX = 0x02
_ETX = 0x03
_MEASURE = 0x80
_STREAM = 0x81
_STOP = 0x82
_POINT = 0x90
_ADDRESS = 0x92
_DELAY = 0x94
_ZERO = 0x95
_SPAN = 0x96
_READING = struct.Struct("<2xHb")

# Assumed, since the manual does not say: 0x82, 0x92 and 0x94 have no reply beyond perhaps a stray
# ACK or NAK, and 100 % is point 0x0A although "$10" is printed.
_PERCENT_PER_POINT = 10


class Reading(NamedTuple):
    value: int
    """0 to 1023 in a measurement; counting steps, which may be more, after teaching."""
    temperature: int


ECHO_OF_STOP = Reading(_STOP, 0)


def _size(data: bytes) -> int:
    if len(data) < SIZE:
        return MORE
    sound = data[5] == _ETX and sum(data[:6]) == data[6] | data[7] << 8
    return SIZE if sound else GARBAGE


FRAMING = Framing(bytes([_STX]), SIZE, _size)


def _frame(address: int, instruction: int, argument: int = 0) -> bytes:
    body = struct.pack("<BBBHB", _STX, address, instruction, argument, _ETX)
    return body + struct.pack("<H", sum(body))


def _request(address: int, instruction: int, argument: int = 0) -> Request[Reading]:
    def decode(frame: bytes) -> Reading:
        if frame[1] != address:
            raise Unexpected
        return Reading(*_READING.unpack_from(frame))

    return Request(_frame(address, instruction, argument), FRAMING, decode)


@cache
def measure(address: int) -> Request[Reading]:
    return _request(address, _MEASURE)


@cache
def stream(address: int) -> Request[Reading]:
    return _request(address, _STREAM)


def stop_stream(address: int) -> bytes:
    return _frame(address, _STOP)


def teach_zero(address: int) -> Request[Reading]:
    return _request(address, _ZERO)


def teach_span(address: int) -> Request[Reading]:
    return _request(address, _SPAN)


def teach_point(address: int, percent: int) -> Request[Reading]:
    return _request(address, _POINT, percent // _PERCENT_PER_POINT)


def set_address(address: int, new: int) -> bytes:
    return _frame(address, _ADDRESS, new)


def set_delay(address: int, microseconds: int) -> bytes:
    return _frame(address, _DELAY, microseconds)


def looks_like_echo(request: Request[Reading], reading: Reading) -> bool:
    """The echo of a request is a valid reply: that of `measure` reads as 128 at 0 °C."""
    return reading == _READING.unpack_from(request.frame)


def count_frames(address: int, data: bytes) -> int:
    """How many sound frames of this address `data` holds."""
    starts = (i for i in range(len(data) - 1) if data[i] == _STX and data[i + 1] == address)
    return sum(_size(data[i : i + SIZE]) == SIZE for i in starts)
