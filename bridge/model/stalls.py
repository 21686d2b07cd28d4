"""Notices when the bridge itself has stood still: stopped, swapped out, or in a paused machine."""

import asyncio
from collections import deque
from itertools import pairwise
from time import monotonic

TICK = 0.05
_LONGEST_GAP = 2 * TICK
# A new connection takes the loop a few passes to accept and read, and each tick is at least one.
_TICKS_TO_CATCH_UP = 3


class Stalls:
    """Input has no time stamp, so what is found in a buffer after a stall is as old as the stall.

    Every answer holds whether or not the timer has run since the stall. Until `start` there is
    never one.
    """

    def __init__(self) -> None:
        self._ticks: deque[float] = deque(maxlen=_TICKS_TO_CATCH_UP + 1)
        self._timer: asyncio.TimerHandle | None = None
        self._late_after = float("inf")
        self._began: float | None = None
        """The start of the earliest stall that the loop is still catching up on."""
        self._total = 0.0

    def start(self) -> None:
        if self._timer is None:
            self._tick()

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        self._began = None
        self._late_after = float("inf")
        self._ticks.clear()

    def arrival(self, now: float) -> float:
        """The earliest time at which input that is read `now` may have come."""
        if self._began is not None:
            return self._began
        return self._ticks[-1] if now > self._late_after else now

    def total(self, now: float) -> float:
        """The seconds of all stalls so far."""
        return self._total + (now - self._ticks[-1] if now > self._late_after else 0)

    def running_time(self) -> float:
        """A clock that stands still with the bridge, for measuring what something costs."""
        now = monotonic()
        return now - self.total(now)

    async def catch_up(self) -> None:
        """After a stall, let the loop first read what else has happened, such as a hang-up."""
        now = monotonic()
        if self.arrival(now) < now:
            await asyncio.sleep(TICK)

    def _tick(self) -> None:
        now = monotonic()
        self._total = self.total(now)
        self._ticks.append(now)
        self._late_after = now + _LONGEST_GAP
        gaps = pairwise(self._ticks)
        self._began = next((start for start, end in gaps if end - start > _LONGEST_GAP), None)
        self._timer = asyncio.get_running_loop().call_later(TICK, self._tick)
