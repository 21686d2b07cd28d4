"""What goes wrong with the machine that the bridge runs on."""

import asyncio
from time import monotonic, time

from tests.campaign.cell import DEVICES, STEADY
from tests.campaign.record import Promise
from tests.campaign.sessions import LOST, UaSession

START_UP = 20.0
_SHIFTS = (0, 7, -7, 3600, -3600, 40 * 86400, -40 * 86400)


class HostFaults:
    def __init__(self, ports, record, subject, watch, random):
        self._ports, self._record, self._subject = ports, record, subject
        self._watch, self._random = watch, random

    def kinds(self):
        return {"full disk": self._fill_disk, "clock step": self._step_clock, "kill -9": self._kill}

    async def start(self):
        """Start the bridge, and wait until all is well."""
        with self._watch.troubled(DEVICES):
            starvation = self._record.starvation
            began = monotonic() - starvation.total
            await self._subject.start()
            while not self._subject.running:
                if monotonic() - starvation.total - began > START_UP:
                    self._record.convict(Promise.RECOVERY, f"no start within {START_UP:g} s")
                    return
                await asyncio.sleep(0.05)
            # The others may be in the middle of a fault, whose end waits for them.
            await self._watch.recovery([STEADY], "a start")
            await self._watch.expect("after a start, not all devices were back", self._all_seen, 15)

    def _all_seen(self):
        since = self._subject.running_since
        return all(newest > since for newest in self._record.newest.values())

    async def _kill(self):
        with self._watch.troubled(DEVICES):
            self._record.fault("kill -9", "the bridge")
            await self._subject.kill()
            await self.start()
        await self._history_goes_on("kill -9")

    async def _fill_disk(self):
        noticed = self._said("history has stopped")
        self._subject.fill_disk(True)
        self._record.fault("full disk", "the bridge")
        await self._watch.expect("the full disk was not reported", noticed)
        await asyncio.sleep(self._random.uniform(0.5, 3))
        self._subject.fill_disk(False)
        await self._history_goes_on("a full disk")

    async def _step_clock(self):
        noticed = self._said("the clock stepped")
        shift = self._random.choice([s for s in _SHIFTS if s != self._subject.clock_shift])
        self._record.fault("clock step", f"{shift - self._subject.clock_shift:+} s")
        self._subject.shift_clock(shift)
        await self._watch.expect("the step of the clock was not reported", noticed)
        await self._history_goes_on("a step of the clock")

    def _said(self, text):
        before = self._subject.said[text]
        return lambda: self._subject.said[text] > before

    async def _history_goes_on(self, fault):
        healed = monotonic()

        async def has_new_values():
            await asyncio.sleep(0.2)
            now = time() + self._subject.clock_shift
            values = await session.history(STEADY.path, now - 3, now + 1)
            sent = [self._record.saw("history", STEADY.path, value) for value in values]
            return any(each and each.measured > healed for each in sent)

        try:
            async with UaSession.open(self._ports) as session:
                await self._watch.expect(f"after {fault}, history had no new value", has_new_values)
        except LOST as error:
            self._record.convict(Promise.RECOVERY, f"after {fault}, history failed: {error!r}")
