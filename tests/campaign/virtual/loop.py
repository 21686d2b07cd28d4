"""An event loop without I/O, whose clock jumps to the next timer."""

import asyncio
import heapq
import itertools
import sys
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

_START = 1000.0
_EPOCH = 1.8e9
_PASS = 0.00002
"""What a pass of the loop takes. Without it, code that waits by asking again would never end."""


class VirtualLoop(asyncio.BaseEventLoop):
    """As asyncio's own: each pass runs what is ready, and then the timers that are due."""

    def __init__(self):
        super().__init__()
        self.now = _START
        self._timers = []
        self._order = itertools.count()

    def time(self):
        return self.now

    def wall_time(self):
        return self.now + _EPOCH

    def call_later(self, delay, callback, *arguments, context=None):
        when = self.now + delay
        timer = asyncio.TimerHandle(when, callback, arguments, self, context)
        heapq.heappush(self._timers, (when, next(self._order), timer))
        return timer

    def call_at(self, when, callback, *arguments, context=None):
        return self.call_later(when - self.now, callback, *arguments, context=context)

    def _write_to_self(self):
        """There is no other thread that could have to wake it."""

    def _run_once(self):
        ready = self._ready
        timers = self._timers
        self.now += _PASS
        if not ready:
            while timers[0][2]._cancelled:
                heapq.heappop(timers)
            self.now = max(self.now, timers[0][0])
        while timers and timers[0][0] <= self.now:
            ready.append(heapq.heappop(timers)[2])
        for _ in range(len(ready)):
            handle = ready.popleft()
            if not handle._cancelled:
                handle._run()


@contextmanager
def clocks_of(loop):
    """Gives the loop's clocks to each loaded module of the bridge and the campaign."""
    clocks = {"monotonic": loop.time, "time": loop.wall_time}
    ours = [m for name, m in sys.modules.items() if name.startswith(("bridge.", "tests.campaign."))]
    with ExitStack() as stack:
        for module in ours:
            for name, clock in clocks.items():
                if vars(module).get(name) is getattr(time, name):
                    stack.enter_context(patch.object(module, name, clock))
        yield
