"""Ctrl-C, SIGTERM and SIGHUP."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


class Signals:
    """Ctrl-C and SIGTERM ask for a stop, and SIGHUP for a reload where the system has it."""

    def __init__(self) -> None:
        self.stop = False
        self.reload = False
        self._arrived = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
            if number := getattr(signal, name, None):
                self._listen(number)

    def _listen(self, number: signal.Signals) -> None:
        try:
            self._loop.add_signal_handler(number, self._receive, number)
        except NotImplementedError:
            signal.signal(number, lambda *_: self._loop.call_soon_threadsafe(self._receive, number))

    def _receive(self, number: signal.Signals) -> None:
        self.reload |= number.name == "SIGHUP"
        self.stop |= number.name != "SIGHUP"
        self._arrived.set()

    async def wait(self, timeout: float = 1) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._arrived.wait(), timeout)
        self._arrived.clear()

    async def unless_stopped(
        self, work: Coroutine[Any, Any, T], meanwhile: Callable[[], None] = lambda: None
    ) -> T | None:
        """For what may hang: a stop cancels it. `meanwhile` runs about once a second."""
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self._arrived.set())
        try:
            while not (task.done() or self.stop):
                meanwhile()
                await self.wait()
        finally:
            task.cancel()
            await asyncio.wait([task])
        return None if task.cancelled() else task.result()
