"""The wait for one reply, or for those to several requests in a row."""

import asyncio
from collections.abc import Sequence
from typing import Generic, TypeAlias, TypeVar

from bridge.link import causes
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
    a wake-up of the task between them. There is still only one in flight. A refusal ends the row,
    since a copy of it would pass for the next answer.
    """

    __slots__ = (
        "_done",
        "_echo",
        "_line",
        "_requests",
        "answered",
        "first_at",
        "frame",
        "last_at",
        "replies",
        "request",
        "sent",
        "skips_before",
        "timed_out",
        "timeout",
    )

    def __init__(self, line: Line, requests: Sequence[Request[T]], timeout: float) -> None:
        self._line = line
        self._requests = requests
        self.timeout = timeout
        self.timed_out = False
        self.request = requests[0]
        """The one that was sent last."""
        self.answered: Request[T] | None = None
        """The one that was answered last, by `frame` and at `last_at`."""
        self.frame = b""
        self.last_at = 0.0
        self._echo = b""
        self.skips_before = line.skips
        self._done = PromptFuture(loop=line.loop)
        self.replies: list[Reply[T]] = []
        self.first_at = 0.0
        """When the first reply arrived, by the monotonic clock."""
        self.sent = 0

    def ask(self) -> asyncio.Future[None]:
        """Send, and return what to await. Call `end` afterwards, whatever comes of it."""
        self._send(self.request)
        self._line.on_input = self._look
        return self._done

    def listen(self) -> asyncio.Future[None]:
        """Like `ask`, but it sends nothing, and input that is already there counts."""
        line = self._line
        line.on_input = self._look
        line.deadline.set(self.timeout, self._give_up)
        if line.input.buffer or not line.up:
            self._look()
        return self._done

    def end(self) -> None:
        self._line.on_input = None
        self._line.deadline.callback = None
        del self._done  # its error's traceback leads back here, and would make a cycle

    def _send(self, request: Request[T]) -> None:
        line = self._line
        line.send(request.frame)
        line.deadline.set(self.timeout, self._give_up)
        self.request = request
        self.sent += 1
        if line.echo:
            self._echo = request.frame

    def _look(self) -> None:
        line = self._line
        done = self._done  # `_take` may resume the asker, who then calls `end`
        if done.done():
            return
        if not line.up:
            done.set_exception(line.lost())
        # Nothing counts as a reply before the echo, since some echoes are valid replies.
        elif not self._echo or self._pass_echo():
            try:
                self._take()
            except Exception as error:  # a lost port, or a fault in a driver: the asker hears of it
                if not done.done():
                    done.set_exception(error)

    def _pass_echo(self) -> bool:
        if not self._line.input.drop_through(self._echo):
            return False
        self._line.echoes.settle(self._echo)
        self._echo = b""
        return True

    def _take(self) -> None:
        line = self._line
        replies = self.replies
        answer: T | Refused
        try:
            found = line.input.take(self.request)
            while found and line.echo and line.echoes.settle(line.input.frame):
                found = line.input.take(self.request)
            if not found:
                return
            answer = found[0]
        except Refused as refusal:
            answer = refusal
        behind = line.input.buffer
        earlier = line.arrivals.of_byte(len(behind)) if behind else None
        replies.append((answer, earlier.time if earlier else line.received_time))
        self.answered = self.request
        self.frame = line.input.frame
        self.last_at = earlier.at if earlier else line.received_at
        self.first_at = self.first_at or self.last_at
        if len(replies) < len(self._requests) and not isinstance(answer, Refused):
            self._send(self._requests[len(replies)])
        else:
            self._done.finish()

    def _give_up(self) -> None:
        if self._done.done():
            return
        why = causes.SILENT
        if self._echo and self._line.answered_at:
            why = "not even the echo comes back; check the adapter or the device server"
        elif self._echo:
            why = "the line does not echo what is sent; check the adapter, or set echo: false"
        elif self._line.input.buffer or self._line.skips > self.skips_before:
            why = causes.NOISE
            heard = self._line.skipped + self._line.input.buffer
            self._line.telnet |= self._line.is_tcp and causes.is_escaped_reply(heard, self.request)
        self.timed_out = True
        self._line.traffic.note("timeout")
        self._done.set_exception(NoAnswer(why))
