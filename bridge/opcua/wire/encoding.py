"""Encodes what is sent often with `struct`; asyncua's codec does the rest."""

import struct
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from time import time
from typing import Any, TypeVar

from asyncua import ua
from asyncua.ua import ua_binary

from bridge.model.budget import Pace
from bridge.opcua.values import Fault, Status

T = TypeVar("T")

uint32 = struct.Struct("<I").pack
EMPTY = uint32(0)
NULL_VARIANT = b"\0"
WITH_BOTH_STAMPS = b"\x0f"
"""The first byte of such a DataValue. Its variant and its status follow."""
RESPONSE_HEADER_BYTES = 28
SOURCE, SERVER, BOTH, NEITHER = range(4)
"""The values of TimestampsToReturn."""

OVERFLOW = 0x480
SEMANTICS_CHANGED = 0x4000
_TICKS_1601_TO_1970 = 11_644_473_600 * 10**7
_PLAIN, _ONE_TIME, _TWO_TIMES = (struct.Struct(form).pack for form in ("<I", "<Iq", "<Iqq"))
_TWO_STAMPS = struct.Struct("<qq").pack
_END = struct.Struct("<Iq8x")
"""Of a DataValue with both timestamps: its status and its source timestamp."""
_HEADER = struct.Struct("<BBHqIIBI3x").pack
_NUMBER_FORMS = dict(enumerate("?bBhHiIqQfd", start=1))


@lru_cache(maxsize=64)  # the tags of one reply share their time
def ticks(seconds: float) -> int:
    """A DateTime, from seconds since the epoch."""
    return round(seconds * 1e6) * 10 + _TICKS_1601_TO_1970


class BothStamps:
    """The end of a DataValue whose source and server timestamps are the same.

    The tags of one reply share their time, so compare with `seconds` before you `set` it.
    """

    __slots__ = ("encoded", "seconds")

    def __init__(self) -> None:
        self.set(0.0)

    def set(self, seconds: float) -> None:
        self.seconds = seconds
        self.encoded = _TWO_STAMPS(stamp := ticks(seconds), stamp)


def encode(structure: Any) -> bytes:
    return bytes(ua_binary.struct_to_binary(structure))


def encode_variant(variant: ua.Variant) -> bytes:
    return bytes(ua_binary.variant_to_binary(variant))


def array(elements: Sequence[bytes]) -> bytes:
    return uint32(len(elements)) + b"".join(elements)


def results(elements: Sequence[bytes]) -> bytes:
    """How most responses end: a result for each operation, and no diagnostics."""
    return array(elements) + EMPTY


def extension_object(type_id: int, body: bytes) -> bytes:
    return struct.pack("<BBHBI", 1, 0, type_id, 1, len(body)) + body


def response_header(type_id: int, handle: int, status: int = 0) -> bytes:
    return _HEADER(1, 0, type_id, ticks(time()), handle, status, 0, 0)


@cache
def variant_encoder(kind: ua.VariantType, is_array: bool) -> Callable[[Any], bytes]:
    if kind.value in _NUMBER_FORMS and not is_array:
        return partial(struct.Struct("<B" + _NUMBER_FORMS[kind.value]).pack, kind.value)
    if is_array:
        body = ua_binary.create_uatype_array_serializer(kind)
    else:
        body = ua_binary.create_uatype_serializer(kind)
    head = bytes([kind.value | 0x80 if is_array else kind.value])
    return lambda value: head + body(value)


@cache
def good_number_encoder(kind: ua.VariantType) -> Callable[[Any], bytes] | None:
    """In one call, a Good DataValue up to its two timestamps. None if the type is no number."""
    if kind.value not in _NUMBER_FORMS:
        return None
    pack = struct.Struct(f"<cB{_NUMBER_FORMS[kind.value]}4x").pack
    return partial(pack, WITH_BOTH_STAMPS, kind.value)


class NodeValue:
    """A DataValue. All subscribers of a tag share one, so it is encoded once."""

    __slots__ = ("_encoded", "_stamps", "seen", "status", "time", "value", "variant")

    def __init__(
        self, value: Any, variant: bytes, status: int, time: float | None, seen: float
    ) -> None:
        self.value = value
        self.variant = variant
        self.status = status
        self.time = time
        """The source timestamp. Only values have one; other attributes do not."""
        self.seen = seen
        """The server timestamp."""
        self._stamps = -1
        self._encoded = b""

    @classmethod
    def bad(cls, status: int) -> "NodeValue":
        return cls(None, NULL_VARIANT, status, None, time())

    @classmethod
    def of_change(cls, encoded: bytes) -> "NodeValue":
        """From a DataValue that ends in BothStamps. Its `value` is not decoded."""
        status, stamp = _END.unpack(encoded[-_END.size :])
        seconds = (stamp - _TICKS_1601_TO_1970) / 10**7
        reading = cls(None, encoded[1 : -_END.size], status, seconds, seconds)
        reading._stamps = BOTH
        reading._encoded = encoded
        return reading

    def overflowed(self) -> "NodeValue":
        return self.marked(OVERFLOW)

    def marked(self, bits: int) -> "NodeValue":
        return NodeValue(self.value, self.variant, self.status | bits, self.time, self.seen)

    def encode(self, stamps: int) -> bytes:
        if stamps != self._stamps:
            self._encoded = self._encode(stamps)
            self._stamps = stamps
        return self._encoded

    def _encode(self, stamps: int) -> bytes:
        # The first byte says which follow: value 1, status 2, source time 4, server time 8.
        if self.time is not None:
            if stamps == BOTH:
                source = ticks(self.time)
                server = source if self.seen == self.time else ticks(self.seen)
                return WITH_BOTH_STAMPS + self.variant + _TWO_TIMES(self.status, source, server)
            if stamps == SOURCE:
                return b"\x07" + self.variant + _ONE_TIME(self.status, ticks(self.time))
        if stamps in (SERVER, BOTH):
            return b"\x0b" + self.variant + _ONE_TIME(self.status, ticks(self.seen))
        return b"\x03" + self.variant + _PLAIN(self.status)


def timestamps(wanted: ua.TimestampsToReturn) -> int:
    if wanted > NEITHER:
        raise Fault(Status.BadTimestampsToReturnInvalid)
    return int(wanted)


async def each(
    pace: Pace,
    room: int,
    operations: Sequence[T],
    perform: Callable[[T], bytes],
    failed: Callable[[int], bytes] = uint32,
) -> bytes:
    """The results of a request's operations. `failed` encodes the result for a Bad status.

    If even the shortest results would not fit into `room`, no operation is performed.
    """
    encoded = []
    size = len(results([]))
    if size + len(operations) * len(failed(Status.Bad)) > room:
        raise Fault(Status.BadResponseTooLarge)
    async for operation in pace.over(at_least_one(operations)):
        try:
            encoded.append(perform(operation))
        except Fault as fault:
            encoded.append(failed(fault.code))
        size += len(encoded[-1])
        if size > room:
            raise Fault(Status.BadResponseTooLarge)
    return results(encoded)


def at_least_one(operations: Sequence[T]) -> Sequence[T]:
    if not operations:
        raise Fault(Status.BadNothingToDo)
    return operations
