"""Frames of the iSYS-6030, and every request but those for target lists. Numbers are big-endian."""

import struct
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

from bridge.drivers.api import GARBAGE, MORE, Framing, NotSupported, Refused, Request, Unexpected

T = TypeVar("T")

# Assumed, since the manual does not say:
# - The serial number is what follows the last "_" of the device name.
# - Only a change of mode needs the acquisition stopped. It may alter the range limits and the
#   filter signal.
# - A factory reset makes the address FACTORY_ADDRESS, either at once or at the next restart.
# - An output keeps a threshold and a filter set that its function does not use.
LOWEST_THRESHOLD = 0
CLIPPING = 0xFF
"""In place of the number of targets, as in sibling models."""

BROADCAST = 0
MASTER = 1
FACTORY_ADDRESS = 100
FILTER_SET = 1
"""The only one that the sensor has."""
SD2 = 0x68
SD3 = 0xA2
END = 0x16
_RESET = 0xBC
_NAME = 0xD0
_COMMAND = 0xD1
_CALIBRATION = 0xD6
_MEMORY = 0xDF
_FAILURE = 0xFD
_SENSOR = 0xD2
_APPLICATION = 0xD4
_OUTPUT = b"\x07\x0c"
_OUTPUT_LAYOUT = struct.Struct(">BBBBf")
_BOOT_TEXTS = (b"iSYS-6030 Bootloader", b"load firmware completed")


class Parameter(NamedTuple):
    """A 16-bit setting. The function code that writes it is one above the one that reads it."""

    function: int
    code: bytes


ADDRESS = Parameter(_SENSOR, b"\x00\x01")
MODE = Parameter(_SENSOR, b"\x00\x10")
THRESHOLD = Parameter(_SENSOR, b"\x00\x16")
RANGE_MIN = Parameter(_APPLICATION, b"\x01\x08")
RANGE_MAX = Parameter(_APPLICATION, b"\x01\x09")
SIGNAL_MIN = Parameter(_APPLICATION, b"\x01\x0a")
SIGNAL_MAX = Parameter(_APPLICATION, b"\x01\x0b")
FILTER_TYPE = Parameter(_APPLICATION, b"\x01\x15")
FILTER_SIGNAL = Parameter(_APPLICATION, b"\x01\x16")


class Part(IntEnum):
    """What has a version."""

    FIRMWARE = 0x0101
    HARDWARE = 0x0102
    BOOTLOADER = 0x0220


class Name(NamedTuple):
    device: str
    serial_number: str


class Output(NamedTuple):
    function: int
    active_state: int
    filter_set: int
    threshold: float


def checked_size(data: bytes, head: int, size: int) -> int:
    """`size` if the frame is whole and sound. Its checksum leaves out the first `head` bytes."""
    if len(data) < size:
        return MORE
    sound = data[size - 1] == END and sum(data[head : size - 2]) % 256 == data[size - 2]
    return size if sound else GARBAGE


def sd2_size(data: bytes) -> int:
    if len(data) < 4:
        return MORE
    if data[1] != data[2] or data[3] != SD2 or data[1] < 3:
        return GARBAGE
    return checked_size(data, 4, data[1] + 6)


FRAMING = Framing(bytes([SD2]), 255 + 6, sd2_size)


def request(
    address: int,
    function: int,
    data: bytes,
    decode: Callable[[bytes], T],
    *,
    framing: Framing = FRAMING,
    senders: range | tuple[int, ...] = (),
) -> Request[T]:
    """`decode` gets the reply's data. The reply must come from `senders`, or else `address`."""

    def open_reply(frame: bytes) -> T:
        body = frame[4 if frame[0] == SD2 else 1 : -2]
        receiver, sender, answered = body[:3]
        if receiver != MASTER or sender not in (senders or (address,)):
            raise Unexpected
        if answered == _FAILURE:
            raise Refused("the radar cannot do that now, or with that value")
        if answered != function:
            raise Unexpected
        return decode(body[3:])

    body = bytes([address, MASTER, function]) + data
    frame = bytes([SD2, len(body), len(body), SD2, *body, sum(body) % 256, END])
    return Request(frame, framing, open_reply)


def _acknowledged(data: bytes) -> None:
    if data:
        raise Unexpected


def _number(data: bytes, layout: str = ">h") -> int:
    return int(struct.unpack(layout, data)[0])


def has_boot_text(data: bytes) -> bool:
    return any(text in data for text in _BOOT_TEXTS)


def reboot(address: int) -> Request[None]:
    return request(address, _RESET, b"\x00\x01", _acknowledged)


def start(address: int) -> Request[None]:
    return request(address, _COMMAND, b"\x00\x00", _acknowledged)


def stop(address: int) -> Request[None]:
    return request(address, _COMMAND, b"\x00\x01", _acknowledged)


def factory_reset(address: int) -> Request[None]:
    return request(address, _MEMORY, b"\x01", _acknowledged, senders=(address, FACTORY_ADDRESS))


def save_settings(address: int) -> Request[None]:
    return request(address, _MEMORY, b"\x04", _acknowledged)


def read_name(address: int) -> Request[Name]:
    def decode(data: bytes) -> Name:
        text = data[: data.index(0)].decode("ascii", "replace")
        device, found, serial_number = text.rpartition("_")
        return Name(device, serial_number) if found else Name(text, "")

    return request(address, _NAME, b"", decode)


def read_temperature(address: int) -> Request[float]:
    return request(address, _COMMAND, b"\x01\x09", lambda data: _number(data[:2]) / 100)


def read_product_code(address: int) -> Request[int]:
    return request(address, _CALIBRATION, b"\x01\x04", lambda data: _number(data, ">H"))


def fences(address: int) -> tuple[Request[Any], ...]:
    """A reply names only its function code, and these three have different ones."""
    return read_temperature(address), read_product_code(address), read_name(address)


def read_version(address: int, part: Part) -> Request[str]:
    def decode(data: bytes) -> str:
        major, places, minor = struct.unpack(">HHH", data)
        if major == 0xFFFF or places > 10:
            raise NotSupported("the radar holds no valid version")
        return f"{major}.{minor:0{places}d}"

    return request(address, _CALIBRATION, part.to_bytes(2), decode)


def read(address: int, parameter: Parameter) -> Request[int]:
    senders = range(2, 256) if address == BROADCAST else ()
    return request(address, *parameter, _number, senders=senders)


def write(address: int, parameter: Parameter, value: int) -> Request[None]:
    senders = (address, value) if parameter == ADDRESS else ()
    data = parameter.code + struct.pack(">h", value)
    return request(address, parameter.function + 1, data, _acknowledged, senders=senders)


def read_output(address: int, number: int) -> Request[Output]:
    def decode(data: bytes) -> Output:
        answered, *fields = _OUTPUT_LAYOUT.unpack(data)
        if answered != number:
            raise Unexpected
        return Output(*fields)

    return request(address, _APPLICATION, _OUTPUT + bytes([number]), decode)


def write_output(address: int, number: int, output: Output) -> Request[None]:
    data = _OUTPUT + _OUTPUT_LAYOUT.pack(number, *output)
    return request(address, _APPLICATION + 1, data, _acknowledged)
