"""Finds the reply to a request in a stream of bytes. No I/O."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from bridge.model.errors import Refused

T = TypeVar("T")

MORE = 0
GARBAGE = -1
MAX_BUFFER = 8192


class Unexpected(Exception):
    """A sound frame that does not answer this request: an echo, or another device's reply."""


@dataclass(frozen=True)
class Framing:
    """How one protocol's frames begin and end."""

    starts: bytes
    """Every byte that a frame can begin with."""
    longest: int
    size: Callable[[bytes], int]
    """Given input that begins with a start byte: the size of the whole, checksummed frame at its
    front, MORE if it may yet become one, or GARBAGE."""

    @cached_property
    def next_start(self) -> Callable[[bytes, int], re.Match[bytes] | None]:
        return re.compile(b"[" + re.escape(self.starts) + b"]").search


@dataclass(frozen=True, slots=True)
class Request(Generic[T]):
    frame: bytes
    framing: Framing
    decode: Callable[[bytes], T]
    """Turns a whole frame into the answer. Raises Refused when the sensor says no, and Unexpected
    when the frame is not the answer. A frame that is too short or malformed for it is skipped."""


class Scanner:
    """Holds received bytes, at most MAX_BUFFER. Whatever is no answer goes to `skipped`."""

    def __init__(self, skipped: Callable[[bytes], None]) -> None:
        self.buffer = b""
        self.frame = b""
        """The last frame that was taken, as an answer or as a refusal."""
        self._skipped = skipped

    def feed(self, data: bytes) -> None:
        self.buffer += data
        if len(self.buffer) > MAX_BUFFER:
            self.consume(len(self.buffer) - MAX_BUFFER)

    def consume(self, noise: int, frame: int = 0) -> None:
        """Remove `noise` unwanted bytes, and a wanted frame behind them."""
        skipped, self.buffer = self.buffer[:noise], self.buffer[noise + frame :]
        if skipped:
            self._skipped(skipped)

    def clear(self) -> None:
        self.consume(len(self.buffer))

    def drop_through(self, echo: bytes) -> bool:
        """Remove `echo` and all before it. Says whether it was there."""
        start = self.buffer.find(echo)
        if start >= 0:
            self.consume(start, len(echo))
        return start >= 0

    def take(self, request: Request[T]) -> tuple[T] | None:
        """The first answer in the buffer, or None if there is none yet."""
        framing, buffer = request.framing, self.buffer
        # Nearly always, the input is one whole frame.
        whole = buffer and buffer[0] in framing.starts and framing.size(buffer) == len(buffer)
        if whole and (answer := self._decode(request, 0, buffer)):
            return answer
        position, unfinished = 0, len(buffer)
        while match := framing.next_start(buffer, position):
            start = match.start()
            candidate = buffer[start : start + framing.longest]
            size = framing.size(candidate)
            if size > 0 and (answer := self._decode(request, start, candidate[:size])):
                return answer
            if size == MORE and len(candidate) < framing.longest:
                # Noise can look like the head of a long frame, so the search goes on behind it.
                unfinished = min(unfinished, start)
            position = start + max(size, 1)
        self.consume(unfinished)
        return None

    def _decode(self, request: Request[T], start: int, frame: bytes) -> tuple[T] | None:
        try:
            answer = request.decode(frame)
        except (Unexpected, ValueError, IndexError, struct.error):
            return None
        except Refused:
            self.frame = frame
            self.consume(start, len(frame))
            raise
        self.frame = frame
        self.consume(start, len(frame))
        return (answer,)
