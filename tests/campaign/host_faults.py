"""What goes wrong with the machine that the bridge runs on."""

import asyncio
from time import monotonic, time

from tests.campaign.cell import DEVICES, STEADY
from tests.campaign.record import Promise
from tests.campaign.sessions import LOST, UaSession

START_UP = 20.0
ALL_BACK = 15.0
_SHIFTS = (0, 7, -7, 3600, -3600, 40 * 86400, -40 * 86400)


class HostFaults:
    def __init__(self, doors, record, truth, subject, watch, random):
        self._doors = doors
        self._record = record
        self._truth = truth
        self._subject = subject
        self._watch = watch
        self._random = random

    def kinds(self):
        return {
            "full disk": self._fill_disk,
            "clock step": self._step_clock,
            "kill -9": self._kill,
            "SIGSTOP": self._stop,
        }

    async def start(self):
        """Start the bridge, and wait until all is well."""
        with self._watch.troubled(DEVICES):
            await self._start()

    async def _start(self):
        starvation = self._record.starvation
        began = monotonic() - starvation.total
        await self._subject.start()
        while not self._subject.running:
            if monotonic() - starvation.total - began > START_UP:
                self._record.convict(Promise.RECOVERY, f"no start within {START_UP:g} s")
                return
            await asyncio.sleep(0.05)
        await self._watch.recovery([STEADY], "a start")
        await self._watch.awakening(DEVICES, "a start", ALL_BACK)

    async def _kill(self):
        with self._watch.troubled(DEVICES):
            self._record.fault("kill -9", "the bridge")
            await self._subject.kill()
            await self._start()
        await self._history_goes_on("kill -9")

    async def _stop(self):
        """The first, and half of the others, outlast the time that a write may wait."""
        is_long = not self._record.faults["SIGSTOP"] or self._random.random() < 0.5
        seconds = self._random.uniform(3, 6) if is_long else self._random.uniform(0.1, 2)
        with self._watch.troubled(DEVICES):
            self._record.fault("SIGSTOP", f"{seconds:.2f} s")
            await self._subject.stall(seconds)
            await self._watch.awakening(DEVICES, "SIGSTOP")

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
            sent = [
                self._truth.saw("history", self._truth.tags[STEADY.path], value) for value in values
            ]
            return any(each and each.measured > healed for each in sent)

        try:
            async with UaSession.open(self._doors) as session:
                await self._watch.expect(f"after {fault}, history had no new value", has_new_values)
        except LOST as error:
            self._record.convict(Promise.RECOVERY, f"after {fault}, history failed: {error!r}")
