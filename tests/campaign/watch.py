"""Knows which devices should be well, and checks that they are, and that they recover."""

import asyncio
from collections import Counter
from contextlib import contextmanager
from functools import partial
from time import monotonic

from tests.campaign.devices import WINDOW
from tests.campaign.families import MODBUS, OPCUA
from tests.campaign.record import Promise

# The allowances. docs/faults.md lists them.
RECOVERY = 5.0
SETTLING = 1.0
STALL = 0.1
REFRESH = 45.0


class Watch:
    def __init__(self, record, truth, subject, readers):
        self._record = record
        self._truth = truth
        self._subject = subject
        self._readers = readers
        self._troubles = Counter()
        self.well_since = dict.fromkeys(truth.of_device, 0.0)
        self.is_bad = dict.fromkeys(truth.of_device, True)
        """What the subscriber was last told of each device's main measurement."""
        self.slowest_recovery = 0.0

    @contextmanager
    def troubled(self, devices):
        """Nothing is asked of these devices meanwhile, except that they never lie."""
        self._troubles.update(devices)
        try:
            yield
        finally:
            self._troubles.subtract(devices)
            self.well_since.update(dict.fromkeys(devices, monotonic()))

    def is_well(self, device, since):
        settled = max(self.well_since[device], self._subject.awake_since)
        return not self._troubles[device] and settled <= since

    def notified(self, device, is_good):
        """Only a stall of the machine, long enough for a time-out, excuses a healthy one."""
        self.is_bad[device] = not is_good
        now = monotonic()
        if not is_good and self.is_well(device, now - SETTLING):
            text = f"the healthy {device.name} was not Good, and the machine ran for"
            self._record.limit(Promise.RATES, text, now - 2, now, 2 - STALL)

    async def expect(self, what, condition, seconds=RECOVERY, promise=Promise.RECOVERY):
        """The bridge must bring it about in time. A restart or a stall begins the time anew."""
        began = monotonic()
        while True:
            asked = monotonic()
            since = min(max(began, self._subject.awake_since), asked)
            took = self._record.starvation.elapsed(since, asked)
            result = condition()
            if await result if asyncio.iscoroutine(result) else result:
                return took
            if took > seconds:
                self._record.convict(promise, f"{what} within {seconds:g} s")
                return took
            await asyncio.sleep(min(max(0.05, (asked - began) / 4), max(0.05, seconds - took)))

    async def recovery(self, devices, fault):
        """Every reader must get a Good value that was measured from now on."""
        healed = monotonic()
        newest = self._truth.newest
        keys = [(reader, device.path) for reader in self._readers for device in devices]
        names = " and ".join(device.name for device in devices)
        took = await self.expect(
            f"after {fault}, not every reader had {names} back",
            lambda: all(newest[key] > healed for key in keys),
            max(map(self._patience, devices)),
        )
        self.slowest_recovery = max(self.slowest_recovery, took)

    async def awakening(self, devices, event, seconds=None):
        """Like `recovery`, but a device with a fault of its own is left to the end of that."""
        woke = monotonic()
        newest = self._truth.newest

        def is_back(device):
            seen = all(newest[reader, device.path] > woke for reader in self._readers)
            return seen or self._troubles[device] > 1 or self.well_since[device] > woke

        def all_are_back():
            nonlocal devices
            devices = [device for device in devices if not is_back(device)]
            return not devices

        what = f"after {event}, not every device was back"
        await self.expect(what, all_are_back, seconds or max(map(self._patience, devices)))

    async def writers_succeed(self, ledger, cues):
        since = monotonic()

        def is_confirmed(device, path):
            if ledger.confirmed[path] <= since:
                cues.give(device)
            return ledger.confirmed[path] > since

        for device in self._truth.of_device:
            for knob in device.knobs:
                if knob.writer in (OPCUA, MODBUS):
                    path = f"{device.name}.{knob.name}"
                    what = f"no write to {path} was confirmed"
                    await self.expect(what, partial(is_confirmed, device, path), seconds=10)

    async def refresh(self, reader, read=lambda: None):
        """Whatever the faults did to the sensors, every tag must come to show what they hold."""
        healed = monotonic()
        paths = [path for path, tag in self._truth.tags.items() if tag.stated or tag.unfit]

        def outdated():
            return [path for path in paths if self._truth.newest[reader, path] < healed]

        await self.expect("not every tag was read anew", lambda: read() or not outdated(), REFRESH)
        self._record.counts["tags read anew at the end"] += len(paths) - len(outdated())
        if outdated():
            self._record.note(f"not read anew: {' '.join(outdated()[:20])}")

    async def run(self):
        while True:
            await asyncio.sleep(0.5)
            self._record.judge_suspects()

    def _patience(self, device):
        # One that is seldom polled may stay Good, and has no new value before its next poll.
        seconds = max(RECOVERY, device.poll + device.timeout)
        if device.family.has_fences or "timeout" not in device.keys:
            return seconds
        line = [other for other in self._truth.of_device if other.port == device.port]
        turns = sum(other.timeout for other in line) + device.timeout
        return max(seconds, WINDOW + turns + min(1.5 * device.timeout, 1))
