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
    Nothing that watches a tag may call it, since half a poll may be out at that moment.
    """

    def __init__(self) -> None:
        self.due = math.inf
        """When the next check is, by the monotonic clock."""
        self.follow_ups: dict[Check, None] = {}
        """What `soon` was given."""
        self._times: dict[Check, float] = {}
        self._heap: list[tuple[float, int, Check]] = []
        self._order = itertools.count()
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = math.inf

    def set(self, check: Check, when: float) -> None:
        """Run `check` once, at `when` or at the earlier time that it already has."""
        if when < self._times.get(check, math.inf):
            self._times[check] = when
            heapq.heappush(self._heap, (when, next(self._order), check))
            if when < self._armed_for:
                self._arm()

    def soon(self, follow_up: Check) -> None:
        """Run it once before anything more is served, and after all checks that are due by then."""
        if not self.follow_ups:
            self.due = -math.inf
            asyncio.get_running_loop().call_soon(self.run_due)
        self.follow_ups[follow_up] = None

    def cancel(self, check: Check) -> None:
        """Its entry stays in the heap until half are dead, since many may be cancelled at once."""
        self._times.pop(check, None)
        if len(self._heap) > 2 * len(self._times):
            self._heap = [entry for entry in self._heap if self._times.get(entry[2]) == entry[0]]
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
            while self.follow_ups:
                follow_up = next(iter(self.follow_ups))
                del self.follow_ups[follow_up]
                follow_up()
        finally:
            self._arm()

    def _arm(self) -> None:
        next_check = self._heap[0][0] if self._heap else math.inf
        self.due = -math.inf if self.follow_ups else next_check
        if next_check == self._armed_for:
            return
        self._armed_for = next_check
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._heap:
            delay = max(next_check - monotonic(), _TIMER_GRAIN)
            self._timer = asyncio.get_running_loop().call_later(delay, self._ring)

    def _ring(self) -> None:
        self._armed_for = math.inf
        self._run()
