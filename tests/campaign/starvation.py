"""Measures the time that a busy machine takes from the campaign and from the bridge."""

import asyncio
from array import array
from bisect import bisect_left
from pathlib import Path
from time import monotonic

_TICK = 0.01
_TIMER_GRAIN = 0.002
_STALL = 0.05
_MOST_SHORT_WAITS = 0.5


class Starvation:
    """Time is lost while the campaign's own loop is late, or the bridge waits for a CPU.

    The second is the kernel's figure. A bridge that sleeps or computes too long loses nothing.
    """

    def __init__(self):
        self.pid = None
        self._times = array("d", [monotonic()])
        self._totals = array("d", [0.0])
        self._stalls = array("d", [0.0])
        self._waited = {}

    @property
    def total(self):
        return self._totals[-1]

    async def run(self):
        while True:
            await asyncio.sleep(_TICK)
            now = monotonic()
            lost = max(now - self._times[-1] - _TICK - _TIMER_GRAIN, self._bridge_waited())
            self._times.append(now)
            self._totals.append(self.total + lost)
            self._stalls.append(self._stalls[-1] + (lost if lost > _STALL else 0))

    def elapsed(self, since, until):
        """The time in between, less what was lost. A wait is known only once it has ended.

        Short waits do not add up without end, since they do not move a timer.
        """
        first = max(bisect_left(self._times, since) - 1, 0)
        last = min(bisect_left(self._times, until) + 1, len(self._times) - 1)
        lost, stalls = (sums[last] - sums[first] for sums in (self._totals, self._stalls))
        return until - since - min(lost, stalls + _MOST_SHORT_WAITS)

    def _bridge_waited(self):
        try:
            waited = int(Path(f"/proc/{self.pid}/schedstat").read_bytes().split()[1]) / 1e9
        except (OSError, IndexError):
            return 0
        before, self._waited = self._waited.get(self.pid, 0), {self.pid: waited}
        return waited - before
