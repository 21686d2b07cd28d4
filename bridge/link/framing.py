"""Finds the reply to a request in a stream of bytes. No I/O."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from bridge.link.alignment import Aligner, Stream
from bridge.model.errors import NoAnswer, Refused

T = TypeVar("T")

MORE = 0
GARBAGE = -1
MAX_BUFFER = 8192
PRINTABLE = bytes(range(0x20, 0x7F)) + b"\t"
_LONGEST_END = 8
_AMBIGUOUS = "its stream reads in two ways, since its data looks like the start of a frame"


class Unexpected(Exception):
    """A sound frame that does not answer this request: an echo, or another device's reply."""


class Unreached(NoAnswer):
    """A gateway's frame says that the sensor behind it gave no answer. It counts as a time-out."""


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


@dataclass(frozen=True)
class Lines:
    """Frames that are lines of text. `decode` gets a whole line with its end, or nothing of it.

    Text has no start byte, and the rest of a line can look like a whole one: 3.45 in 123.45. So a
    frame begins only where the line before it was seen to end.
    """

    end: bytes = b"\r\n"
    longest: int = 256
    """With its end."""
    allowed: bytes = PRINTABLE
    """A line with any other byte before its end is damaged."""

    def __post_init__(self) -> None:
        if not 0 < len(self.end) <= _LONGEST_END:
            raise ValueError(f"the end of a line has 1 to {_LONGEST_END} bytes")
        if not len(self.end) < self.longest <= MAX_BUFFER:
            raise ValueError(f"the longest line has more than its end, up to {MAX_BUFFER} bytes")

    def is_sound(self, line: bytes) -> bool:
        text = line.removesuffix(self.end)
        return len(line) <= self.longest and not text.translate(None, self.allowed)


@dataclass(frozen=True, slots=True)
class Request(Generic[T]):
    frame: bytes
    framing: Framing | Lines | Stream
    decode: Callable[[bytes], T]
    """Turns a whole frame into the answer. Raises Refused when the sensor says no, and Unexpected
    when the frame is not the answer. A frame that is too short or malformed for it is skipped."""


class Scanner:
    """Holds received bytes, at most MAX_BUFFER. Whatever is no answer goes to `skipped`."""

    def __init__(self, skipped: Callable[[bytes], None]) -> None:
        self.frame = b""
        """The last frame that was taken, as an answer or as a refusal."""
        self.buffer = b""
        self._skipped = skipped
        self._before = b""
        """The last bytes that were dropped before the buffer. Empty behind a frame."""
        self._joined = True
        """Input before the buffer may have been missed, as when a port has just been opened."""
        self._aligner: Aligner | None = None
        """Once a Stream is read, it sees all input, also what is dropped unread."""

    def feed(self, data: bytes) -> None:
        self.buffer += data
        if self._aligner and len(data) > MAX_BUFFER:
            self._aligner = None  # a flood must not cost more than a full buffer does
        elif self._aligner:
            self._aligner.feed(data)
        if len(self.buffer) > MAX_BUFFER:
            self.consume(len(self.buffer) - MAX_BUFFER)

    def consume(self, noise: int, frame: int = 0) -> None:
        """Remove `noise` unwanted bytes, and a wanted frame behind them."""
        skipped = self.buffer[:noise]
        self.buffer = self.buffer[noise + frame :]
        if skipped:
            self._before = (self._before + skipped)[-_LONGEST_END:]
            self._joined = False
            self._skipped(skipped)

    def clear(self) -> None:
        self.consume(len(self.buffer))

    def join_anew(self) -> None:
        """Drop all input without a report. What comes next may begin anywhere in a frame."""
        self._before = (self._before + self.buffer)[-_LONGEST_END:]
        self._joined = True
        self._aligner = None
        self.buffer = b""

    def stops_in_text(self) -> bool:
        """Whether the input behind the last frame ends like a line that goes on, and no prompt."""
        last = (self._before + self.buffer).rstrip(b" ")[-1:]
        return last.isascii() and last.decode().isprintable() and last not in (b"", b">")

    def begin_line(self) -> None:
        """Drop all input, and take the next byte for the first of a line of text."""
        self.clear()
        self._before = b""

    def spoil(self) -> None:
        """A byte was damaged here. Drop what came before it, and the rest of its line of text."""
        self.feed(b"\0")
        self.clear()

    def drop_through(self, echo: bytes) -> bool:
        """Remove `echo` and all before it. Says whether it was there."""
        start = self.buffer.find(echo)
        if start >= 0:
            self.consume(start, len(echo))
        return start >= 0

    def take(self, request: Request[T]) -> tuple[T] | None:
        """The first answer in the buffer, or None if there is none yet."""
        framing = request.framing
        if not isinstance(framing, Framing):
            if isinstance(framing, Lines):
                return self._take_line(request, framing)
            return self._take_aligned(request, framing)
        buffer = self.buffer
        # Nearly always, the input is one whole frame.
        whole = buffer and buffer[0] in framing.starts and framing.size(buffer) == len(buffer)
        if whole and (answer := self._decode(request, 0, buffer)):
            return answer
        return self._search(request, framing)

    def _search(self, request: Request[T], framing: Framing) -> tuple[T] | None:
        buffer = self.buffer
        position = 0
        unfinished = len(buffer)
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

    def _take_aligned(self, request: Request[T], stream: Stream) -> tuple[T] | None:
        if self._aligner is None or self._aligner.stream is not stream:
            self._aligner = Aligner(stream)
            self._aligner.feed(self.buffer)
        aligner = self._aligner
        while aligner.verdicts:
            verdict = aligner.verdicts.popleft()
            start = verdict.start - (aligner.fed - len(self.buffer))
            if start < 0:
                continue
            frame = self.buffer[start : start + verdict.end - verdict.start]
            if verdict.is_ambiguous:
                self._accept(start, frame)
                raise Refused(_AMBIGUOUS)
            if answer := self._decode(request, start, frame):
                return answer
        self.consume(max(len(self.buffer) - stream.longest + 1, 0))
        return None

    def _take_line(self, request: Request[T], lines: Lines) -> tuple[T] | None:
        buffer = self.buffer
        start = self._first_line_start(request, lines.end)
        if start is None:
            self.clear()
            return None
        while (found := buffer.find(lines.end, start)) >= 0:
            line = buffer[start : found + len(lines.end)]
            if lines.is_sound(line) and (answer := self._decode(request, start, line)):
                return answer
            start += len(line)
        too_long = len(buffer) - start >= lines.longest
        self.consume(len(buffer) if too_long else start)
        return None

    def _first_line_start(self, request: Request[T], end: bytes) -> int | None:
        # A reply begins after its request, but a stream may have been joined in mid-line.
        in_mid_stream = self._joined and not request.frame
        if not in_mid_stream and (not self._before or self._before.endswith(end)):
            return 0
        # The end itself may have been cut in two.
        cut = self._before[max(len(self._before) - len(end) + 1, 0) :]
        found = (cut + self.buffer).find(end)
        return None if found < 0 else found + len(end) - len(cut)

    def _decode(self, request: Request[T], start: int, frame: bytes) -> tuple[T] | None:
        try:
            answer = request.decode(frame)
        except (Unexpected, ValueError, IndexError, struct.error):
            return None
        except (Refused, Unreached):
            self._accept(start, frame)
            raise
        self._accept(start, frame)
        return (answer,)

    def _accept(self, start: int, frame: bytes) -> None:
        self.frame = frame
        if start:
            self.consume(start, len(frame))
        else:
            self.buffer = self.buffer[len(frame) :]
        self._before = b""
        self._joined = False
