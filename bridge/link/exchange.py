"""The wait for one reply, or for those to several requests in a row."""

import asyncio
from collections.abc import Sequence
from typing import Generic, TypeAlias, TypeVar

from bridge.link.framing import Request
from bridge.link.line import Line
from bridge.link.prompt import PromptFuture
from bridge.model.errors import NoAnswer, Refused

T = TypeVar("T")
Reply: TypeAlias = tuple[T | Refused, float]
"""An answer or a refusal, and when its last byte arrived by the wall clock."""


class Exchange(Generic[T]):
    """Watches a line's input until the answer is there, the time is up or the port is lost.

    With several requests, each is sent the moment that the one before is answered, which spares
    a wake-up of the task between them. There is still only one in flight.
    """

    __slots__ = (
        "_done",
        "_echo",
        "_line",
        "_requests",
        "_skips",
        "_timeout",
        "first_at",
        "replies",
        "sent",
    )

    def __init__(self, line: Line, requests: Sequence[Request[T]], timeout: float) -> None:
        self._line = line
        self._requests = requests
        self._timeout = timeout
        self._echo = b""
        self._skips = line.skips
        self._done = PromptFuture(loop=line.loop)
        self.replies: list[Reply[T]] = []
        self.first_at = 0.0
        """When the first reply arrived, by the monotonic clock."""
        self.sent = 0

    def ask(self) -> asyncio.Future[None]:
        """Send, and return what to await. Call `end` afterwards, whatever comes of it."""
        self._send(self._requests[0].frame)
        self._line.on_input = self._look
        return self._done

    def listen(self) -> asyncio.Future[None]:
        """Like `ask`, but it sends nothing, and input that is already there counts."""
        line = self._line
        line.on_input = self._look
        line.deadline.set(self._timeout, self._give_up)
        if line.input.buffer or not line.up:
            self._look()
        return self._done

    def end(self) -> None:
        self._line.on_input = self._line.deadline.callback = None

    def _send(self, frame: bytes) -> None:
        line = self._line
        line.send(frame)
        line.deadline.set(self._timeout, self._give_up)
        self.sent += 1
        if line.echo:
            self._echo = frame

    def _look(self) -> None:
        line = self._line
        if self._done.done():
            return
        if not line.up:
            self._done.set_exception(line.lost())
        # Nothing counts as a reply before the echo, since some echoes are valid replies.
        elif not self._echo or line.input.drop_through(self._echo):
            self._echo = b""
            try:
                self._take()
            except Exception as error:  # a lost port, or a fault in a driver: the asker hears of it
                if not self._done.done():
                    self._done.set_exception(error)

    def _take(self) -> None:
        line, replies = self._line, self.replies
        try:
            if not (found := line.input.take(self._requests[len(replies)])):
                return
            replies.append((found[0], line.received_time))
        except Refused as refusal:
            replies.append((refusal, line.received_time))
        self.first_at = self.first_at or line.received_at
        if len(replies) < len(self._requests):
            self._send(self._requests[len(replies)].frame)
        else:
            self._done.finish()

    def _give_up(self) -> None:
        if self._done.done():
            return
        why = "no answer; check power, wiring, address and baud rate"
        if self._echo:
            why = "the line does not echo what is sent; check the adapter, or set echo: false"
        elif self._line.input.buffer or self._line.skips > self._skips:
            why = "bytes arrive but no valid answer; check baud rate, address and A/B wiring"
        self._line.traffic.note("timeout")
        self._done.set_exception(NoAnswer(why))
