"""One device's use of a line."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from time import monotonic
from typing import TypeVar

from bridge.link.exchange import Exchange, Reply
from bridge.link.framing import Request
from bridge.link.line import Line
from bridge.model.errors import LinkLost, NoAnswer, Refused

T = TypeVar("T")

QUIET = 0.02
"""The silence that ends a reply; USB adapters hold bytes back for up to 16 ms."""


class Channel:
    """Paces and counts exchanges. The caller holds the line's turn."""

    def __init__(self, line: Line, timeout: float, pause: float = 0, spacing: float = 0) -> None:
        self.line = line
        self.timeout = timeout
        self._pause = pause
        self._spacing = spacing
        self.counts: Counter[str] = Counter()
        self.ready_at = 0.0
        """The device may not be asked before this."""
        self.replied_at = 0.0
        """When its latest valid frame arrived, by the monotonic clock."""
        self.replied_time = 0.0
        """The same moment by the wall clock."""
        self.first_reply_at: float | None = None
        """When the first valid frame arrived since this was last set to None."""
        self._in_order = asyncio.Lock()

    async def take_turn(self, urgent: bool = False) -> None:
        """Get the line. While this device must be left alone, its neighbours have it."""
        if urgent:
            async with self._in_order:
                await self._take_turn(urgent)
        else:
            await self._take_turn(urgent)

    async def _take_turn(self, urgent: bool) -> None:
        await self.line.turns.acquire(urgent)
        while (delay := self.ready_at - monotonic()) > 0:
            self.line.turns.release()
            await asyncio.sleep(max(delay, 0.001))
            await self.line.turns.acquire(urgent)

    async def ask(self, request: Request[T], timeout: float | None = None) -> T:
        return _answer(await self._exchange((request,), timeout or self.timeout))

    async def ask_each(self, requests: Sequence[Request[T]]) -> list[Reply[T]]:
        """One after the other. A refusal is returned in its place, and ends nothing."""
        if not (self._pause or self._spacing):
            return await self._exchange(requests, self.timeout)
        return [(await self._exchange((request,), self.timeout))[0] for request in requests]

    async def listen(self, request: Request[T], timeout: float | None = None) -> T:
        return _answer(await self._exchange((request,), timeout or self.timeout, asks=False))

    async def follow_up(self, request: Request[T]) -> T | None:
        try:
            return await self.listen(request)
        except LinkLost:
            raise
        except NoAnswer:
            return None

    async def send(self, frame: bytes, wait: float) -> bytes:
        await self.ready()
        if frame:
            self.line.send(frame)
            self.counts["requests"] += 1
            self.ready_at = monotonic() + self._spacing
        await asyncio.sleep(wait)
        if not self.line.up:
            raise self.line.lost()
        self.line.quiet_until = monotonic() + self._pause
        return self._take_heard(frame)

    def _take_heard(self, sent: bytes) -> bytes:
        heard, self.line.input.buffer = self.line.input.buffer, b""
        return heard.replace(sent, b"", 1) if self.line.echo else heard

    async def ready(self) -> None:
        # A loop, because timers may fire a little early.
        while (delay := max(self.ready_at, self.line.quiet_until) - monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(max(delay, 0.001))

    async def _exchange(
        self, requests: Sequence[Request[T]], timeout: float, asks: bool = True
    ) -> list[Reply[T]]:
        line = self.line
        if asks and max(self.ready_at, line.quiet_until) > monotonic():
            await self.ready()
        skips, exchange = line.skips, Exchange(line, requests, timeout)
        try:
            answered = exchange.ask() if asks else exchange.listen()
            if self._spacing:
                self.ready_at = monotonic() + self._spacing
            await answered
        except NoAnswer as error:
            if not isinstance(error, LinkLost):
                await self._recover(timeout)
            raise
        finally:
            exchange.end()
            self._account(exchange, noisy=line.skips != skips)
        return exchange.replies

    def _account(self, exchange: Exchange[T], noisy: bool) -> None:
        self.counts["requests"] += exchange.sent
        if noisy:
            self.counts["bad_frames"] += 1
        if self._pause:
            self.line.quiet_until = monotonic() + self._pause
        if exchange.replies:
            self.replied_at, self.replied_time = exchange.first_at, exchange.replies[-1][1]
            self.first_reply_at = self.first_reply_at or exchange.first_at

    async def _recover(self, timeout: float) -> None:
        """Let a late reply pass, so that it is not taken for the answer to the next request.

        The line only waits for quiet, since neighbours reject that reply by its address. This
        device waits longer.
        """
        self.counts["timeouts"] += 1
        self.ready_at = max(self.ready_at, monotonic() + timeout / 2)
        self.line.note_timeout()
        for _ in range(5):
            heard = self.line.received_at
            await asyncio.sleep(QUIET)
            if self.line.received_at == heard:
                break
        self.line.input.clear()


def _answer(replies: list[Reply[T]]) -> T:
    answer = replies[0][0]
    if isinstance(answer, Refused):
        raise answer
    return answer
