"""The wait for one reply."""

import asyncio
from typing import Generic, TypeVar

from bridge.link.framing import Request
from bridge.link.line import Line
from bridge.model.errors import NoAnswer

T = TypeVar("T")


class Exchange(Generic[T]):
    """Watches a line's input until the answer is there, the time is up or the port is lost."""

    __slots__ = ("_answer", "_echo", "_line", "_request", "_skips")

    def __init__(self, line: Line, request: Request[T], echo: bytes) -> None:
        self._line = line
        self._request = request
        self._echo = echo
        self._skips = line.skips
        self._answer: asyncio.Future[T] = asyncio.get_running_loop().create_future()

    async def answer(self, timeout: float) -> T:
        self._line.on_input = self._look
        self._line.deadline.set(timeout, self._give_up)
        try:
            if self._line.input.buffer or not self._line.up:
                self._look()
            return await self._answer
        finally:
            self._line.on_input = self._line.deadline.callback = None

    def _look(self) -> None:
        if self._answer.done():
            return
        if not self._line.up:
            self._answer.set_exception(self._line.lost())
        elif not self._echo or self._drop_echo():
            self._take()

    def _take(self) -> None:
        try:
            if found := self._line.input.take(self._request):
                self._answer.set_result(found[0])
        except Exception as error:  # a refusal, or a fault in a driver: both belong to the asker
            self._answer.set_exception(error)

    def _drop_echo(self) -> bool:
        """Nothing counts as a reply before the echo: some echoes are valid replies."""
        if self._line.input.drop_through(self._echo):
            self._echo = b""
        return not self._echo

    def _give_up(self) -> None:
        if self._answer.done():
            return
        why = "no answer; check power, wiring, address and baud rate"
        if self._echo:
            why = "the line does not echo what is sent; check the adapter, or set echo: false"
        elif self._line.input.buffer or self._line.skips > self._skips:
            why = "bytes arrive but no valid answer; check baud rate, address and A/B wiring"
        self._line.traffic.note("timeout")
        self._answer.set_exception(NoAnswer(why))
