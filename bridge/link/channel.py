"""One device's use of a line."""

import asyncio
from collections import Counter
from time import monotonic
from typing import TypeVar

from bridge.link.exchange import Exchange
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
        skips = self.line.skips
        await self._transmit(request.frame)
        echo = request.frame if self.line.echo else b""
        return await self._receive(request, echo, timeout or self.timeout, skips)

    async def listen(self, request: Request[T], timeout: float | None = None) -> T:
        return await self._receive(request, b"", timeout or self.timeout, self.line.skips)

    async def send(self, frame: bytes, wait: float) -> bytes:
        await self._transmit(frame)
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

    async def _transmit(self, frame: bytes) -> None:
        if self.ready_at or self.line.quiet_until:
            await self.ready()
        if self.line.input.buffer:
            self.line.input.clear()
        if frame:
            self.line.send(frame)
            self.counts["requests"] += 1
            if self._spacing:
                self.ready_at = monotonic() + self._spacing

    async def _receive(self, request: Request[T], echo: bytes, timeout: float, skips: int) -> T:
        try:
            answer = await Exchange(self.line, request, echo).answer(timeout)
        except Refused:
            self._note_reply()
            raise
        except LinkLost:
            raise
        except NoAnswer:
            await self._recover(timeout)
            raise
        finally:
            if self.line.skips != skips:
                self.counts["bad_frames"] += 1
            if self._pause:
                self.line.quiet_until = monotonic() + self._pause
        self._note_reply()
        return answer

    def _note_reply(self) -> None:
        self.replied_at, self.replied_time = self.line.received_at, self.line.received_time
        if self.first_reply_at is None:
            self.first_reply_at = self.replied_at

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
