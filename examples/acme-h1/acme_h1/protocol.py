"""Frames: 0xA5 (request) or 0x5A (reply), address, code, a 16-bit value, the sum of all before."""

import struct

from bridge.drivers.api import GARBAGE, MORE, Framing, Refused, Request, Unexpected

HUMIDITY, GET_HEATER, SET_HEATER, CALIBRATE = 1, 2, 3, 4
WET = 0x7FFF
_REFUSED = 0x80


def _size(data: bytes) -> int:
    if len(data) < 6:
        return MORE
    return 6 if sum(data[:5]) % 256 == data[5] else GARBAGE


FRAMING = Framing(starts=b"\x5a", longest=6, size=_size)


def request(address: int, code: int, value: int = 0) -> Request[int]:
    def decode(frame: bytes) -> int:
        if frame[1] != address or frame[2] & ~_REFUSED != code:
            raise Unexpected
        if frame[2] & _REFUSED:
            raise Refused("the probe refused the request")
        return int.from_bytes(frame[3:5], "big", signed=True)

    body = struct.pack(">BBBh", 0xA5, address, code, value)
    return Request(body + bytes([sum(body) % 256]), FRAMING, decode)
