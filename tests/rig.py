"""The rig of `bridge.testing`, and what only the bridge's own tests need besides."""

import asyncio
from time import monotonic

from bridge.sim import bus as bus_module
from bridge.sim.bus import Bus
from bridge.testing import Rig, answer, is_skipped, rig, until
from bridge.testing.rigs import ENGINEER, plans_for, running

__all__ = ["ENGINEER", "Rig", "answer", "is_skipped", "plans_for", "rig", "running", "until"]


async def eventually(ask, accept, timeout=20):
    """Like `until`, for a question that has to be awaited."""
    deadline = monotonic() + timeout
    while not accept(reply := await ask()):
        assert monotonic() < deadline, f"the last reply was {reply}"
        await asyncio.sleep(0.02)
    return reply


class SlowBus(Bus):
    """A link that delivers everything, in order, but `delay` s later or not before `held_until`."""

    def __init__(self, *simulators, delay=0, **options):
        super().__init__(*simulators, **options)
        self.delay = delay
        self.held_until = 0

    def hold(self, seconds):
        self.held_until = bus_module.monotonic() + seconds

    def _queue(self, data, takes):
        super()._queue(data, takes)
        if data:
            due, _ = self._output.pop()
            self._output.append((max(due + self.delay, self.held_until), data))
