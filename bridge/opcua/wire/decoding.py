"""Decodes requests with asyncua's codec, in bounded time and memory.

The codec believes the lengths that a message states. The corrections are all here.
"""

import dataclasses
from collections.abc import Callable
from enum import IntFlag
from functools import cache, partial
from importlib.util import module_from_spec
from typing import Any, get_args, get_origin

from asyncua import ua
from asyncua.ua import ua_binary

from bridge.model.budget import Pace
from bridge.opcua import limits
from bridge.opcua.values import Fault, Status

_READS_PER_VALUE = 20_000
_MATRIX = NotImplemented
_Decoder = Callable[["Body"], Any]


def _array_decoder(of_asyncua: Callable[[Any], _Decoder], element: Any) -> _Decoder:
    """Every array of every request is decoded here, but for the lists of `Body.parameters`."""
    decode = of_asyncua(element)

    def decode_array(data: "Body") -> list[Any]:
        if element is ua.VariantType.Null:  # these take no bytes, so any number would fit
            raise Fault(Status.BadDecodingError)
        count = data.next_count()
        if count > limits.NODES_PER_REQUEST:  # our MaxArrayLength
            raise Fault(Status.BadEncodingLimitsExceeded)
        data.charge(max(count, 0) // 8)  # an array of numbers is one read, however long
        # A null array is an empty one (OPC 10000-6, 5.1.11), so no service ever sees None.
        return decode(data) or []

    return decode_array


def _enum_decoder(of_asyncua: Callable[[Any], _Decoder], kind: Any) -> _Decoder:
    """A number that has no name is kept, since each service has a status of its own for it."""
    if issubclass(kind, IntFlag):
        return of_asyncua(kind)
    named = {member.value: member for member in kind}
    invalid = getattr(kind, "Invalid", None)

    def decode_enum(data: "Body") -> Any:
        number = int.from_bytes(data.read(4), "little", signed=True)
        return named.get(number, number if invalid is None else invalid)

    return decode_enum


def _decode_text(data: "Body") -> str | None:
    """asyncua turns bytes that are no UTF-8 into text that no file or database would take."""
    encoded = ua_binary.Primitives.Bytes.unpack(data)
    return None if encoded is None else str(encoded.decode(errors="replace"))


def _keep_flat(flat: list[Any], dimensions: list[int] | None) -> Any:
    """No variable is a matrix, so one need not be built: its stand-in fails every type check."""
    return flat if len(dimensions or ()) <= 1 else _MATRIX


def _corrected_codec() -> Any:
    """A second instance of the codec's module, which nobody else can import.

    The codec has no hooks, and asyncua's own instance may be serving a program that embeds us.
    """
    codec: Any = module_from_spec(ua_binary.__spec__)
    codec.__spec__.loader.exec_module(codec)
    for name in ("_create_uatype_array_deserializer", "_create_list_deserializer"):
        setattr(codec, name, cache(partial(_array_decoder, getattr(codec, name))))
    codec.create_enum_deserializer = partial(_enum_decoder, codec.create_enum_deserializer)
    codec.Primitives.String.unpack = _decode_text
    codec._reshape = _keep_flat
    return codec


_CODEC = _corrected_codec()


class Body:
    """Stands in for asyncua's Buffer, which steps backwards when a length is negative."""

    __slots__ = ("_data", "_position", "_reads_left")

    def __init__(self, data: bytes, reads_left: list[int] | None = None) -> None:
        self._data = data
        self._position = 0
        self._reads_left = reads_left or [_READS_PER_VALUE]  # shared with its copies

    def __len__(self) -> int:
        return len(self._data) - self._position

    def read(self, size: int) -> bytes:
        start = self._position
        end = self._position + size
        self._reads_left[0] -= 1
        if self._reads_left[0] < 0:
            raise Fault(Status.BadEncodingLimitsExceeded)
        if not start <= end <= len(self._data):
            raise Fault(Status.BadDecodingError)
        self._position = end
        return self._data[start:end]

    skip = read

    def next_count(self) -> int:
        """The length of the array that comes next, which stays unread. -1 is a null array."""
        count = int.from_bytes(
            self._data[self._position : self._position + 4], "little", signed=True
        )
        if count < -1:
            raise Fault(Status.BadDecodingError)
        return count

    def charge(self, reads: int) -> None:
        """Count work that takes as long as so many reads."""
        self._reads_left[0] -= reads

    def copy(self, size: int) -> "Body":
        self.charge(size // 256)  # nested structures are copied once for each level
        return Body(self._data[self._position : self._position + size], self._reads_left)

    def take(self, kind: Any) -> Any:
        """The next value, of one of asyncua's types."""
        self._reads_left[0] = _READS_PER_VALUE
        try:
            return _CODEC.from_binary(kind, self)
        except Fault:
            raise
        except Exception:  # the codec has no error of its own for bytes that make no sense
            raise Fault(Status.BadDecodingError) from None

    async def parameters(self, service: str, most: int, pace: Pace) -> Any:
        """What follows a request's header. A list longer than `most` is refused unread."""
        kind = _parameters_of(service)
        if kind is ua.Boolean:  # CloseSession has only that
            return self.take(kind)
        values = {}
        for name, field in _fields(kind).items():
            if get_origin(field) is list:
                values[name] = await self._list(get_args(field)[0], most, pace)
            else:
                values[name] = self.take(field)
        return kind(**values)

    async def _list(self, element: Any, most: int, pace: Pace) -> list[Any]:
        if self.next_count() > most:
            raise Fault(Status.BadTooManyOperations)
        count = self.take(ua.Int32)
        return [self.take(element) async for _ in pace.over(range(count))]


@cache
def _fields(kind: Any) -> dict[str, Any]:
    hints = ua_binary.get_safe_type_hints(kind, {"ua": ua})
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


@cache
def _parameters_of(service: str) -> Any:
    *_, last = _fields(getattr(ua, f"{service}Request")).values()
    return last
