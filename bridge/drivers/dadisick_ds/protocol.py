"""Frames of the DS on TCP (manual, section 3): four STX, a 32-bit length, a body, its XOR."""

import re
import struct
from collections.abc import Callable
from enum import IntEnum
from functools import cache, reduce
from operator import xor
from typing import TypeAlias, TypeVar

from bridge.drivers.api import (
    GARBAGE,
    MORE,
    DataType,
    Framing,
    NotSupported,
    Refused,
    Request,
    Unexpected,
    Value,
)
from bridge.drivers.dadisick_ds import assumed

T = TypeVar("T")
Parser: TypeAlias = Callable[[bytes], Value]
"""Turns a variable's bytes into its value. Raises struct.error when they have another size."""

_PREAMBLE = b"\x02\x02\x02\x02"
_HEAD = 8
_SHORTEST_BODY = 5
_LONGEST_BODY = 1024
_ADDRESS = re.compile(r"([0-9]{3})\.([0-9]{3})\.([0-9]{3})\.([0-9]{3})")
_NUMBERS = {
    DataType.BOOL: struct.Struct(">B"),
    DataType.INT8: struct.Struct(">b"),
    DataType.UINT8: struct.Struct(">B"),
    DataType.INT16: struct.Struct(">h"),
    DataType.UINT16: struct.Struct(">H"),
    DataType.INT32: struct.Struct(">i"),
    DataType.UINT32: struct.Struct(">I"),
    DataType.FLOAT32: struct.Struct(">f"),
}
_TRUTHS = {b"\x00": False, b"\x01": True}
_ERRORS: dict[int, tuple[type[Refused], str]] = {
    0x01: (Refused, "access to this method is denied"),
    0x02: (NotSupported, "this firmware has no such method"),
    0x03: (NotSupported, "this firmware has no such variable"),
    0x04: (Refused, "the value is outside the variable's range"),
    0x05: (Refused, "the data are invalid"),
    0x0A: (Refused, "the variable is read-only"),
}


class Method(IntEnum):
    REBOOT = 0x00C8
    SAVE_SETTINGS = assumed.SAVE_METHOD
    FACTORY_RESET = 0x00CE
    RESET_MF1_COUNTER = 0x00DA
    RESET_MF2_COUNTER = 0x00DB
    LASER_ON = 0x00E0
    LASER_OFF = 0x00E1


def _size(data: bytes) -> int:
    if len(data) < _HEAD:
        return MORE if _PREAMBLE.startswith(data[:4]) else GARBAGE
    length = int.from_bytes(data[4:_HEAD])
    if not data.startswith(_PREAMBLE) or not _SHORTEST_BODY <= length <= _LONGEST_BODY:
        return GARBAGE
    size = _HEAD + length + 1
    if len(data) < size:
        return MORE
    return GARBAGE if reduce(xor, data[_HEAD:size]) else size


FRAMING = Framing(_PREAMBLE[:1], _HEAD + _LONGEST_BODY + 1, _size)


def _frame(body: bytes) -> bytes:
    return _PREAMBLE + len(body).to_bytes(4) + body + bytes([reduce(xor, body)])


def _no_answer(frame: bytes) -> Exception:
    """An error frame names no index, so it belongs to the one request that is in flight."""
    body = frame[_HEAD:-1]
    if not body.startswith(b"sFA") or len(body) != _SHORTEST_BODY:
        return Unexpected()
    code = int.from_bytes(body[3:])
    kind, meaning = _ERRORS.get(code, (Refused, "the manual gives no meaning for it"))
    return kind(f"the sensor answers with error 0x{code:02x}: {meaning}")


def read(index: int, parse: Parser) -> Request[Value]:
    expected = b"sRA" + index.to_bytes(2)

    def decode(frame: bytes) -> Value:
        if not frame.startswith(expected, _HEAD):
            raise _no_answer(frame)
        try:
            return parse(frame[_HEAD + _SHORTEST_BODY : -1])
        except struct.error:
            raise NotSupported(f"this firmware has another variable at 0x{index:04x}") from None

    return Request(_frame(b"sRI" + index.to_bytes(2)), FRAMING, decode)


def write(index: int, type_: DataType, value: Value) -> Request[None]:
    return _answered(b"sWI", index, _NUMBERS[type_].pack(value), {b"sWA": None})


@cache
def call(method: Method) -> Request[bool]:
    """Gives whether the answer is the last word: sAI is, but sMA may be followed by an error.

    The manual's captures answer with sAI, and its table with sMA.
    """
    return _answered(b"sMI", method, b"", {b"sAI": True, b"sMA": False})


def result(method: Method) -> Request[bool]:
    """What may follow a method's sMA."""
    return _answered(b"sMI", method, b"", {b"sAI": True})


def _answered(verb: bytes, index: int, data: bytes, answers: dict[bytes, T]) -> Request[T]:
    expected = {answer + index.to_bytes(2): meaning for answer, meaning in answers.items()}

    def decode(frame: bytes) -> T:
        head = frame[_HEAD : _HEAD + _SHORTEST_BODY]
        if head not in expected:
            raise _no_answer(frame)
        return expected[head]

    return Request(_frame(verb + index.to_bytes(2) + data), FRAMING, decode)


def number(type_: DataType) -> Parser:
    unpack = _NUMBERS[type_].unpack
    return _truth if type_ is DataType.BOOL else lambda data: unpack(data)[0]


def _truth(data: bytes) -> bool:
    if data not in _TRUTHS:
        (byte,) = _NUMBERS[DataType.BOOL].unpack(data)
        raise Refused(f"the sensor gives {byte} for a flag")
    return _TRUTHS[data]


def flex_string(data: bytes) -> str:
    return _flex_strings(data, 1)[0]


def ident(data: bytes) -> tuple[str, ...]:
    """The device's name and version."""
    return _flex_strings(data, 2)


def version(data: bytes) -> str:
    return _text(struct.unpack("12s", data)[0])


def address(data: bytes) -> str:
    """Without the zeros that pad it, which many programs would read as octal."""
    text = _text(struct.unpack("15s", data)[0])
    padded = _ADDRESS.fullmatch(text)
    return ".".join(str(int(part)) for part in padded.groups()) if padded else text


def _flex_strings(data: bytes, count: int) -> tuple[str, ...]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from(">H", data)
        texts.append(_text(struct.unpack_from(f"{length}s", data, 2)[0]))
        data = data[2 + length :]
    if data:
        raise struct.error("bytes follow the text")
    return tuple(texts)


def _text(data: bytes) -> str:
    return data.decode("latin-1").strip("\0 ")
