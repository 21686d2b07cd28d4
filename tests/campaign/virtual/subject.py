"""The bridge inside the campaign's process, and how it stalls."""

import asyncio
import math
from functools import partial

_CATCHING_UP = 0.002


class Subject:
    def __init__(self, host):
        self.awake_since = 0.0
        self._host = host
        self._loop = asyncio.get_running_loop()
        self._stalled_at = -math.inf

    def last_able_to_tell(self, now):
        """A subscriber is told nothing during a stall, so that time does not count for it."""
        return self._stalled_at if now < self.awake_since + _CATCHING_UP else now

    def stall(self, seconds, clients, random):
        """The sensors and clients carry on, and their bytes wait in the buffers."""
        loop = self._loop
        self._stalled_at = loop.now
        waiting = []
        self._host.when_awake = waiting.append
        self._pass_time(loop.now + seconds * random.random())
        if found := clients.write_during_a_stall():
            waiting.append(found)
        self._pass_time(self._stalled_at + seconds)
        self._host.when_awake = loop.call_soon
        self.awake_since = loop.now
        waiting.insert(random.randint(0, len(waiting)), clients.read_measurements)
        # A timer with no delay runs after those that fell due meanwhile.
        resume = random.choice([loop.call_soon, partial(loop.call_later, 0)])
        for callback in waiting:
            resume(callback)

    def _pass_time(self, until):
        wire = self._host.bus
        while (due := wire.due) < until:
            self._loop.now = max(self._loop.now, due)
            wire.tick()
        self._loop.now = until
