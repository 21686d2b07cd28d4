"""Packets of the A-1519 and A-1520. The request is one byte, the target's network ID."""

import struct
from functools import cache
from typing import NamedTuple

from bridge.drivers.api import GARBAGE, MORE, Framing, Request, Unexpected

SINGLE_AXIS = 18
DUAL_AXIS = 22
_START = 64
_CALIBRATED = 3
_COMMON = struct.Struct("<2xBHBBBhhHh")
_MODELS = {19: ("A-1519", 2), 20: ("A-1520", 4)}
"""By device type: the name, and counts per µm."""


class Axis(NamedTuple):
    """In µm."""

    position: float
    center_offset: float


class Packet(NamedTuple):
    model: str | None
    """None for an unknown device type, whose counts cannot be scaled; it then has no axes."""
    serial_number: int
    calibrated: bool
    light_level: int
    background_light: int
    usb_active: bool
    laser_detected: bool
    battery: float
    temperature: float
    vertical: Axis | None
    horizontal: Axis | None


def _size(data: bytes) -> int:
    if len(data) < 2:
        return MORE
    size = data[1]
    if size not in (SINGLE_AXIS, DUAL_AXIS):
        return GARBAGE
    if len(data) < size:
        return MORE
    # Assumed, since the manual has no example packet: the negation is taken over 16 bits.
    total = sum(data[: size - 2]) + int.from_bytes(data[size - 2 : size], "little")
    return GARBAGE if total % 65536 else size


FRAMING = Framing(bytes([_START]), DUAL_AXIS, _size)


@cache
def poll(network_id: int) -> Request[Packet]:
    def decode(frame: bytes) -> Packet:
        if frame[6] != network_id:
            raise Unexpected
        return _packet(frame)

    return Request(bytes([network_id]), FRAMING, decode)


def _packet(frame: bytes) -> Packet:
    device, serial, state, _, status, *vertical, millivolts, sixteenths = _COMMON.unpack_from(frame)
    model, per_micrometre = _MODELS.get(device, (None, 0))

    def axis(position: int, offset: int) -> Axis | None:
        return Axis(position / per_micrometre, offset / per_micrometre) if model else None

    return Packet(
        model=model,
        serial_number=serial,
        calibrated=state == _CALIBRATED,
        light_level=status >> 4,
        background_light=status >> 2 & 3,
        usb_active=bool(status & 2),
        laser_detected=not status & 1,
        battery=millivolts / 1000,
        temperature=sixteenths / 16,
        vertical=axis(*vertical),
        horizontal=axis(*struct.unpack_from("<hh", frame, 16)) if len(frame) == DUAL_AXIS else None,
    )
