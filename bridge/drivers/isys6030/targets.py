"""The six target lists of the iSYS-6030."""

import struct
from functools import cache, partial
from typing import NamedTuple, TypeAlias

from bridge.drivers.api import GARBAGE, MORE, Framing, Request, Unexpected
from bridge.drivers.isys6030 import protocol
from bridge.drivers.isys6030.protocol import CLIPPING, FILTER_SET, SD2, SD3

MOST = 15
_LIST = 0xD9
_LEGACY_LIST = 0xDA


class Target(NamedTuple):
    distance: float
    signal: float
    velocity: float = 0
    angle: float = 0


Targets: TypeAlias = tuple[Target, ...] | None
"""None when the receiver clips."""


class ListType(NamedTuple):
    function: int
    code: int
    layout: str
    """Of one target: signal and range, or signal, velocity, range and angle."""
    slots: int | None
    """How many targets it always has room for; None if it is as long as it needs to be."""

    @property
    def has_motion(self) -> bool:
        return self.layout == ">Hiii"

    def data_size(self, count: int) -> int:
        slots = self.slots or (0 if count == CLIPPING else count)
        return 2 + slots * struct.calcsize(self.layout)


LISTS = {
    "variable": ListType(_LIST, 0x20, ">hI", None),
    "single": ListType(_LIST, 0x00, ">hI", 1),
    "fixed10": ListType(_LIST, 0x01, ">hI", 10),
    "legacy": ListType(_LEGACY_LIST, 0x20, ">Hiii", None),
    "legacy15": ListType(_LEGACY_LIST, 0xA0, ">Hiii", 15),
    "ranges15": ListType(_LEGACY_LIST, 0xA1, ">Hi", 15),
}


@cache
def read_list(address: int, kind: ListType) -> Request[Targets]:
    framing = protocol.FRAMING
    if kind.function == _LEGACY_LIST:
        framing = Framing(bytes([SD2, SD3]), framing.longest, partial(_legacy_size, kind))
    data = bytes([FILTER_SET, kind.code])
    return protocol.request(address, kind.function, data, partial(_decode, kind), framing=framing)


def _legacy_size(kind: ListType, data: bytes) -> int:
    """An SD3 frame names neither its length nor its type, so the request decides."""
    if data[0] == SD2:
        return protocol.sd2_size(data)
    if len(data) < 6:
        return MORE
    if data[3] != _LEGACY_LIST or MOST < data[5] < CLIPPING:
        return GARBAGE
    return protocol.checked_size(data, 1, 6 + kind.data_size(data[5]))


def _decode(kind: ListType, data: bytes) -> Targets:
    filter_set, count = data[:2]
    if filter_set != FILTER_SET or MOST < count < CLIPPING:
        raise Unexpected
    if count in (0, CLIPPING):
        return None if count else ()
    if len(data) != kind.data_size(count):
        raise Unexpected
    rows = list(struct.iter_unpack(kind.layout, data[2:]))[:count]
    # A slot of zeros is padding, and must not become a target at 0 m even if it is counted.
    return tuple(_target(*row) for row in rows if any(row))


def _target(signal: int, *rest: int) -> Target:
    velocity, distance, angle = rest if len(rest) == 3 else (0, rest[0], 0)
    return Target(distance / 1e6, signal / 100, velocity / 1000, angle / 1000)
