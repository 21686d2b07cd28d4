"""The times at which values stop being Good."""

import asyncio
import heapq
import itertools
import math
from collections.abc import Callable
from time import monotonic

Check = Callable[[], None]

_TIMER_GRAIN = 0.001


class Expiry:
    """Runs each check at its time, or before anything is served after that time.

    After a stall, a client's request may be handled before the timers that fell due meanwhile. So
    a server calls `run_due` before it serves a value; a hot path may compare with `due` first.
    """

    def __init__(self) -> None:
        self.due = math.inf
        """When the next check is, by the monotonic clock."""
        self._times: dict[Check, float] = {}
        self._heap: list[tuple[float, int, Check]] = []
        self._order = itertools.count()
        self._timer: asyncio.TimerHandle | None = None

    def set(self, check: Check, when: float) -> None:
        """Run `check` once, at `when` or at the earlier time that it already has."""
        if when < self._times.get(check, math.inf):
            self._times[check] = when
            heapq.heappush(self._heap, (when, next(self._order), check))
            if when < self.due:
                self._arm()

    def cancel(self, check: Check) -> None:
        if self._times.pop(check, None) is not None:
            self._heap = [entry for entry in self._heap if entry[2] != check]
            heapq.heapify(self._heap)
            self._arm()

    def run_due(self) -> None:
        if monotonic() >= self.due:
            self._run()

    def _run(self) -> None:
        now = monotonic()
        try:
            while self._heap and self._heap[0][0] <= now:
                when, _, check = heapq.heappop(self._heap)
                if self._times.get(check) == when:
                    del self._times[check]
                    check()
        finally:
            self._arm()

    def _arm(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self.due = self._heap[0][0] if self._heap else math.inf
        if self._heap:
            delay = max(self.due - monotonic(), _TIMER_GRAIN)
            self._timer = asyncio.get_running_loop().call_later(delay, self._run)
