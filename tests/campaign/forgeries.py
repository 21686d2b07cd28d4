"""Finds damage that has made another valid frame, which no receiver can tell from a true one.

The rules of each protocol are written out here, and share no code with the drivers.
"""

import re
import struct
from functools import reduce
from operator import xor


def _ds(data):
    size = 9 + int.from_bytes(data[4:8])
    if data[:4] == b"\2\2\2\2" and 14 <= size <= len(data) and not reduce(xor, data[8:size]):
        last = data[size - 5 : size - 1]
        return size, [*struct.unpack(">f", last), *struct.unpack(">i", last)]
    return None


def _radar(data):
    if len(data) < 9 or data[:4] != bytes([0x68, data[1], data[1], 0x68]):
        return None
    size = data[1] + 6
    if data[size - 2 : size] == bytes([sum(data[4 : size - 2]) % 256, 0x16]):
        return size, [int.from_bytes(data[11:15]) / 1e6, int.from_bytes(data[7:9]) / 10]
    return None


def _colour(data):
    match = re.match(rb"(/[^/.]*([0-9A-F]{4}))([0-9A-F]{2})\.", data)
    if match and reduce(xor, match[1]) == int(match[3], 16):
        red = re.match(rb"/..0M0D0s([0-9A-F]{2})", data)
        return match.end(), [int(red[1] if red else match[2], 16)]
    return None


def _target(data):
    size = data[1] if len(data) > 1 else 0
    if data[0] != 64 or size not in (18, 22) or len(data) < size:
        return None
    total = sum(data[: size - 2]) + int.from_bytes(data[size - 2 : size], "little")
    return None if total % 65536 else (size, [struct.unpack_from("<h", data, 8)[0] / 2])


def _distance(data):
    if data[0] == 2 and data[5:8] == b"\3" + sum(data[:6]).to_bytes(2, "little"):
        return 8, [int.from_bytes(data[2:4], "little")]
    return None


_RULES = {
    "dadisick_ds": _ds,
    "isys6030": _radar,
    "wenglor_p1xf": _colour,
    "hamar_a15xx": _target,
    "rs485_distance": _distance,
}


def forgeries(driver, sent, damaged):
    """For each valid frame in `damaged` that is not in `sent`, the numbers that it may mean."""
    found = ((start, _RULES[driver](damaged[start:])) for start in range(len(damaged)))
    return [valid[1] for at, valid in found if valid and damaged[at : at + valid[0]] not in sent]
