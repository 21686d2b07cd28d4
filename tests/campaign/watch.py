"""Knows which devices should be well, and checks their rates and their recovery."""

import asyncio
import math
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic

from tests.campaign.cell import DEVICES, STEADY
from tests.campaign.record import Promise

READERS = MODBUS_READER, UA_READER, SUBSCRIBER = ("Modbus reader", "OPC UA reader", "subscriber")
READS_PER_SECOND = {MODBUS_READER: 20, UA_READER: 10}

# The allowances. docs/faults.md lists them.
RECOVERY = 5.0
LONGEST_GAP = 1.0
STALL = 0.1
RATE_WINDOW = 4.0
SHARE = 0.8
SHARE_OF_A_SHARED_LINE = 0.5


@dataclass
class Meter:
    """Counts something over the time in which a device is well."""

    counter: tuple
    device: object
    rate: float
    share: float = SHARE
    counting: bool = False
    count: int = 0
    seconds: float = 0
    lowest: float = math.inf


class Watch:
    def __init__(self, record, subject):
        self._record = record
        self._subject = subject
        self._troubles = Counter()
        self._well_since = dict.fromkeys((device.name for device in DEVICES), 0.0)
        self.slowest_recovery = 0.0
        self.meters = [
            *(Meter(("answers to", name), STEADY, rate) for name, rate in READS_PER_SECOND.items()),
            Meter(("notifications of", STEADY.name), STEADY, STEADY.rate),
        ]
        for device in DEVICES:
            share = SHARE_OF_A_SHARED_LINE if device.neighbours else SHARE
            self.meters.append(Meter(("measurements of", device.name), device, device.rate, share))

    @contextmanager
    def troubled(self, devices):
        """Nothing is asked of these devices meanwhile, except that they never lie."""
        names = [device.name for device in devices]
        self._troubles.update(names)
        try:
            yield
        finally:
            self._troubles.subtract(names)
            self._well_since.update(dict.fromkeys(names, monotonic()))

    def is_well(self, device, since):
        settled = max(self._well_since[device.name], self._subject.running_since)
        return not self._troubles[device.name] and settled <= since

    def saw_bad(self, device):
        """Only a stall of the machine, long enough for a time-out, excuses it in a healthy one."""
        now = monotonic()
        if self.is_well(device, now - LONGEST_GAP):
            text = f"the healthy {device.name} was not Good, and the machine ran for"
            self._record.limit(Promise.RATES, text, now - 2, now, 2 - STALL)

    async def expect(self, what, condition, seconds=RECOVERY):
        """The running bridge must bring it about in time. A restart begins the time anew."""
        began = monotonic()
        while True:
            asked = monotonic()
            since = min(max(began, self._subject.running_since), asked)
            took = self._record.starvation.elapsed(since, asked)
            result = condition()
            if await result if asyncio.iscoroutine(result) else result:
                return took
            if took > seconds:
                self._record.convict(Promise.RECOVERY, f"{what} within {seconds:g} s")
                return took
            await asyncio.sleep(0.05)

    async def recovery(self, devices, fault):
        """Every reader must get a Good value that was measured from now on."""
        healed, newest = monotonic(), self._record.newest
        keys = [(reader, device.path) for reader in READERS for device in devices]
        names = " and ".join(device.name for device in devices)
        took = await self.expect(
            f"after {fault}, not every reader had {names} back",
            lambda: all(newest[key] > healed for key in keys),
        )
        self.slowest_recovery = max(self.slowest_recovery, took)

    async def run(self):
        record = self._record
        while True:
            began, lost, counts = monotonic(), record.starvation.total, record.counts.copy()
            await asyncio.sleep(0.1)
            record.judge_suspects()
            seconds = monotonic() - began - (record.starvation.total - lost)
            for meter in self.meters:
                was_counting, meter.counting = meter.counting, self.is_well(meter.device, began)
                if meter.counting:
                    count = record.counts[meter.counter] - counts[meter.counter]
                    # A stretch between two faults may begin just after one count.
                    self._count(meter, count + (not was_counting), seconds)
            for device in DEVICES:
                if self.is_well(device, began):
                    self._check_gaps(device)

    def _count(self, meter, count, seconds):
        meter.count += count
        meter.seconds += seconds
        if meter.seconds >= RATE_WINDOW:
            share = meter.count / meter.seconds / meter.rate
            meter.lowest, meter.count, meter.seconds = min(meter.lowest, share), 0, 0
            if share < meter.share:
                text = f"{' '.join(meter.counter)} fell to {share:.0%} of {meter.rate}/s"
                self._record.convict(Promise.RATES, text)

    def _check_gaps(self, device):
        for reader in READERS:
            since = max(self._record.newest[reader, device.path], self._well_since[device.name])
            text = f"{reader} has no new value of the healthy {device.name}"
            self._record.limit(
                Promise.RATES, text, since, monotonic(), LONGEST_GAP + 1 / device.rate
            )
