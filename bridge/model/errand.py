"""Blocking work that may hang, such as a name lookup or a call into a USB driver.

Such a call cannot be interrupted. In a pool it would take a thread that others need, and the
process would wait for it at exit. So each gets a daemon thread of its own. Its owner keeps the
number of threads bounded by starting no second errand for one purpose before the first is done.
"""

import asyncio
import errno
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")


class Errand(Generic[T]):
    """Begins at once, and goes on whether or not anyone still waits for it."""

    def __init__(self, name: str, work: Callable[[], T]) -> None:
        self._outcome: Future[T] = Future()
        self._waiters: set[Callable[[], object]] = set()
        try:
            threading.Thread(target=self._run, args=(work,), name=name, daemon=True).start()
        except RuntimeError:
            self._outcome.set_exception(OSError(errno.EAGAIN, "no more threads can be started"))

    @property
    def done(self) -> bool:
        return self._outcome.done()

    def result(self) -> T:
        """What the work returned or raised. It blocks, so on the loop `wait` comes first."""
        return self._outcome.result()

    async def wait(self, timeout: float | None) -> bool:
        """Says whether it is done."""
        loop = asyncio.get_running_loop()
        finished = asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(finished.set)

        # Before the look at `done`, so that the thread cannot finish unseen between the two.
        self._waiters.add(wake)
        try:
            if not self.done:
                with suppress(TimeoutError):
                    async with asyncio.timeout(timeout):
                        await finished.wait()
        finally:
            self._waiters.discard(wake)
        return self.done

    def _run(self, work: Callable[[], T]) -> None:
        try:
            self._outcome.set_result(work())
        except BaseException as error:
            self._outcome.set_exception(error)
        for wake in self._waiters.copy():
            wake()
