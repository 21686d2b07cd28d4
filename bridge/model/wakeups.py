"""One timer for all the tasks that are due in the same millisecond.

With 500 sensors at 20 Hz, a wait costs 6 µs with this, and 9 µs with a timer of its own.
"""

import asyncio
from collections import deque
from time import monotonic

GRAIN = 0.001
"""The event loop's timers are no finer."""
AT_ONCE = 12
"""Tasks that wake in one pass of the loop. After an outage that they shared, hundreds of devices
have the same beat, and a client's request would otherwise wait for all of their polls."""


class Wakeups:
    def __init__(self) -> None:
        self._ticks: dict[int, tuple[asyncio.TimerHandle, dict[asyncio.Future[None], None]]] = {}
        self._due: deque[asyncio.Future[None]] = deque()
        self._woken = 0
        """In this pass of the loop."""

    def add(self, sleeper: asyncio.Future[None], when: float) -> int:
        """Ends it at `when`, or after one grain. Give the result to `remove`, whatever ends it."""
        now = monotonic()
        delay = max(when - now, GRAIN)
        tick = int((now + delay) / GRAIN)
        if tick not in self._ticks:
            timer = sleeper.get_loop().call_later(delay, self._ring, tick)
            self._ticks[tick] = (timer, {})
        self._ticks[tick][1][sleeper] = None
        return tick

    def remove(self, sleeper: asyncio.Future[None], tick: int) -> None:
        if tick in self._ticks:
            timer, sleepers = self._ticks[tick]
            sleepers.pop(sleeper, None)
            if not sleepers:
                timer.cancel()
                del self._ticks[tick]

    def _ring(self, tick: int) -> None:
        self._due.extend(self._ticks.pop(tick)[1])
        self._wake_some()

    def _wake_some(self) -> None:
        while self._due and self._woken < AT_ONCE:
            sleeper = self._due.popleft()
            if not sleeper.done():
                if not self._woken:
                    sleeper.get_loop().call_soon(self._next_pass)
                self._woken += 1
                sleeper.set_result(None)

    def _next_pass(self) -> None:
        self._woken = 0
        self._wake_some()
