"""Frames of the wenglor P1XF001: `/`, length, command and data, XOR checksum, `.`, all in ASCII.

A reply is `0M`, the request's head and the value. No request has that form, so no echo passes.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor
from typing import NamedTuple, TypeAlias, TypeVar

from bridge.drivers.api import GARBAGE, MORE, Framing, NotSupported, Refused, Request, Unexpected
from bridge.drivers.wenglor_p1xf import assumed

T = TypeVar("T")
Numbers: TypeAlias = tuple[int, ...]

_REPLY = "0M"
_KEEP = "x"
"""An illegal character, which leaves that field of a pin's function as it is."""
_ROYGBV_MODE = "0M02"
_FRAME = re.compile(rb"/[^/.]{4,}([0-9A-Fa-f]{2})\.")
_UNFINISHED = re.compile(rb"/[^/.]*")
_VERSION = re.compile(r"0V(\w\w):(\w\w)(\w\w)?", re.ASCII)
_RESET_DONE = re.compile(r"0ROK.*|0M0?R.*")


def _size(data: bytes) -> int:
    """The length field is not used: the manual's own replies disagree on what it counts."""
    if match := _FRAME.match(data):
        return match.end() if reduce(xor, data[: match.start(1)]) == int(match[1], 16) else GARBAGE
    return MORE if _UNFINISHED.fullmatch(data) else GARBAGE


FRAMING = Framing(b"/", 64, _size)


def _frame(body: str) -> bytes:
    front = f"/{len(body) - 2:02X}{body}".encode()
    return front + b"%02X." % reduce(xor, front)


def _request(
    heads: Sequence[str], data: str, parse: Callable[[str], T], recent: bool = False
) -> Request[T]:
    """The first of `heads` is sent, and a reply may repeat any of them."""
    body = heads[0] + data

    def decode(frame: bytes) -> T:
        text = frame[3:-3].decode("ascii")
        at = text.upper().find("NOK")
        if at < 0:
            return parse(text)
        # A refusal repeats the request or only its beginning, for a pin's function without `0M`.
        repeated = text[:at].removeprefix(_REPLY)
        if not any(head.startswith(repeated[: len(head)]) for head in heads):
            raise Unexpected
        if recent or body == _ROYGBV_MODE:
            raise NotSupported(f"the sensor answered NOK: {assumed.LACKING}")
        raise Refused("the sensor answered NOK")

    return Request(_frame(body), FRAMING, decode)


@dataclass(frozen=True)
class Variable:
    """Numbers that are read by sending `head`, and written by sending them behind it."""

    head: str
    widths: Numbers
    """The digits of each number."""
    digits: str = "0123456789ABCDEF"
    offset: int = 0
    alias: str = ""
    """Another head under which a read may be answered."""
    short_head: str = ""
    """Another head under which both a read and a write may be answered."""
    long_last: int = 0
    """Another number of digits that the last number may have in a reply."""
    recent: bool = False
    """Older firmware lacks it."""

    @cached_property
    def read(self) -> Request[Numbers]:
        heads = [self.head, self.alias] if self.alias else [self.head]
        pattern = self._reply(heads, self.digits)

        def parse(text: str) -> Numbers:
            fields = _match(pattern, text).groups()
            return tuple(int(field, len(self.digits)) - self.offset for field in fields)

        return _request(heads, "", parse, self.recent)

    def write(self, numbers: Sequence[int | None]) -> Request[None]:
        """None leaves that number as it is. The reply holds what the sensor has stored."""
        sent = [self._encode(n, width) for n, width in zip(numbers, self.widths, strict=True)]
        pattern = self._reply([self.head], self.digits + _KEEP * (None in numbers))

        def parse(text: str) -> None:
            for wanted, held in zip(sent, _match(pattern, text).groups(), strict=True):
                if wanted != _KEEP and wanted.lower() != held.lower():
                    raise Refused("the sensor answered with another value than was written")

        return _request([self.head], "".join(sent), parse, self.recent)

    def _encode(self, number: int | None, width: int) -> str:
        if number is None:
            return _KEEP
        base = len(self.digits)
        number = number + self.offset
        return "".join(self.digits[number // base**place % base] for place in range(width))[::-1]

    def _reply(self, heads: Sequence[str], digits: str) -> re.Pattern[str]:
        # Only the digits may come in either case: `R` and `r` in a head are different channels.
        digit = f"(?i:[{digits}])"
        numbers = [f"{digit}{{{width}}}" for width in self.widths]
        if self.long_last:
            numbers[-1] += f"|{digit}{{{self.long_last}}}"
        if self.short_head:
            heads = [*heads, self.short_head]
        fields = "".join(f"({number})" for number in numbers)
        return re.compile(f"{_REPLY}(?:{'|'.join(heads)}){fields}")


def _match(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    if match := pattern.fullmatch(text):
        return match
    raise Unexpected


RGB = Variable("0D0s", (2,) * 3)
HSL = Variable("0D0p", (4,) * 8)
CHANNELS = Variable("0D0r", (4,) * 6)
STATUS = Variable("0W", (4, 3, 1), long_last=3)
"""Section 3.3.11 shows one digit for the contamination, and speaks of three."""
OPERATING_MODE = Variable("0M0", (1,))
FILTER_SIZE = Variable("0F0", (1,))
EMITTED_LIGHT = Variable("0L0", (1,), short_head="0L")
"""Section 3.3.10.2 prints the reply without the second 0, which the sibling models send."""
EXPERT_MENU = Variable("0E", (2,))


def _pin(pin: int) -> str:
    return assumed.PIN_CHARACTERS[pin - 1]


def function(pin: int) -> Variable:
    return Variable(f"0P0{_pin(pin)}", (1,), digits="0123456789abcdefghijklmno")


def function_fields(pin: int) -> Variable:
    return Variable(f"0p0{_pin(pin)}", (1,) * 5)


def assignment(pin: int, channel: str) -> Variable:
    return Variable(f"0O0A{_pin(pin)}{channel}", (4,))


def switching_points(pin: int, channel: str) -> Variable:
    return Variable(f"0O0a{_pin(pin)}{channel}", (4,) * 4, offset=0x8000)


def window(pin: int, kind: str, channel: str = "") -> Variable:
    place = _pin(pin) + channel
    alias = "" if kind == "b" else f"0O0b{place}"
    return Variable(f"0O0{kind}{place}", (4,), alias=alias, recent=bool(channel))


def timing(pin: int, kind: str) -> Variable:
    return Variable(f"0O0{kind}{_pin(pin)}", (4,))


def forcing(pin: int) -> Variable:
    return Variable(f"0t0{_pin(pin)}", (1,))


def teach_assignment(pin: int) -> Request[None]:
    return _order(f"0O0A{_pin(pin)}0")


def teach_window(pin: int) -> Request[None]:
    return _order(f"0O0a{_pin(pin)}0")


def teach_sample(pin: int, ok: bool) -> Request[None]:
    return _order(f"0O0a{_pin(pin)}{1 if ok else 2}")


def _order(body: str) -> Request[None]:
    def parse(text: str) -> None:
        if text != _REPLY + body:
            raise Unexpected

    return _request([body], "", parse)


class Version(NamedTuple):
    software: str
    group: str
    type: str | None


def _version(text: str) -> Version:
    return Version(*_match(_VERSION, text).groups())


def _reset_done(text: str) -> None:
    if not _VERSION.fullmatch(text):
        _match(_RESET_DONE, text)


VERSION = _request(["0V"], "", _version)
RESET = _request([assumed.RESET_COMMAND], "", _reset_done)
"""Answered by the first of up to three frames."""
