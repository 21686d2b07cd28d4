"""Lets a fault make a device's writers write now."""

import asyncio
from collections import defaultdict


class Cues:
    def __init__(self):
        self._waiting = defaultdict(list)

    async def wait(self, device, seconds):
        """For that long, or until the cue."""
        cue = asyncio.Event()
        timer = asyncio.get_running_loop().call_later(seconds, cue.set)
        self._waiting[device].append(cue)
        try:
            await cue.wait()
        finally:
            timer.cancel()
            self._waiting[device].remove(cue)

    def give(self, device):
        for cue in self._waiting[device]:
            cue.set()
