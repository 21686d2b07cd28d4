"""What goes wrong with sensors, lines and ports."""

import asyncio
from functools import partial
from time import monotonic

from bridge.sim.faults import Fault
from tests.campaign.cell import DS

_REPLIES = {
    "lost reply": Fault.LOSE,
    "dropped byte": Fault.DROP,
    "flipped bit": Fault.FLIP,
    "doubled byte": Fault.DOUBLE,
    "doubled reply": Fault.REPEAT,
    "split reply": Fault.SPLIT,
    "noise": Fault.NOISE,
}
_LONGEST_WAIT_FOR_A_FRAME = 10


class LineFaults:
    """The faults of one port. Each ends when its devices are back at every reader."""

    def __init__(self, host, record, watch, random):
        self._host, self._wire = host, host.bus
        self._record, self._watch, self._random = record, watch, random

    def kinds(self):
        """By name, a function that injects the fault."""
        wire, victim = self._wire, self._wire.victim
        own = {name: partial(self._spoil, wire.next_replies, f) for name, f in _REPLIES.items()}
        own |= {"silence": self._silence}
        if "address" in victim.keys:
            own["wrong address"] = partial(self._spoil, wire.next_replies, Fault.WRONG_ADDRESS)
        if victim.knobs:
            own["lost confirmation"] = partial(self._spoil, wire.next_confirmation, Fault.LOSE, 1)
        # These hit the neighbours too: a sensor that restarts fills the line with its own bytes.
        shared = {
            "late reply": partial(self._late, wire.next_replies),
            "lost request": partial(self._spoil, wire.next_requests, Fault.LOSE),
            "damaged request": partial(self._spoil, wire.next_requests, Fault.FLIP),
            "vanishing port": self._vanish,
            "sensor reboot": self._reboot,
        }
        if victim.knobs:
            shared["late confirmation"] = partial(self._late, wire.next_confirmation)
        if victim.port.tcp:
            shared |= {"reset connection": self._reset, "half-open connection": self._half_open}
        return {
            name: partial(self._inject, name, fault, devices)
            for faults, devices in ((own, [victim]), (shared, wire.devices))
            for name, fault in faults.items()
        }

    async def _inject(self, name, fault, devices):
        with self._watch.troubled(devices):
            self._record.diary.append(
                (monotonic() - self._record.began, f"{name} begins: {self._wire.victim.name}")
            )
            if await fault() is not False:
                self._record.fault(name, self._wire.victim.name)
            await self._watch.recovery(devices, name)

    async def _spoil(self, queue, fault, most=4):
        """Returns False if no frame came that could have been spoiled."""
        count = self._random.randint(1, most)
        queue.extend([fault] * count)
        deadline = monotonic() + _LONGEST_WAIT_FOR_A_FRAME
        while self._wire.pending and monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        hit = len(queue) < count
        self._wire.heal()
        await asyncio.sleep(self._wire.free_at - monotonic())
        return hit

    async def _late(self, queue):
        self._wire.faults.late_by = self._random.uniform(0.05, 1.5)
        return await self._spoil(queue, Fault.LATE, 1)

    async def _outage(self):
        await asyncio.sleep(self._random.uniform(0.1, 3))

    async def _silence(self):
        self._wire.mute()
        await self._outage()
        self._wire.unmute()

    async def _vanish(self):
        await self._host.stop()
        await self._outage()
        await self._host.start()

    async def _reboot(self):
        self._wire.power_off(self._wire.simulator)
        await self._outage()
        if self._wire.victim.family is DS:  # the others' connections end at a device server
            self._host.reset()
        self._wire.power_on(self._wire.simulator)

    async def _reset(self):
        connected = self._host.transport is not None
        self._host.reset()
        return connected

    async def _half_open(self):
        connected = self._host.transport is not None
        self._host.go_half_open()
        return connected
