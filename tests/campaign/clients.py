"""The clients that behave: they read, subscribe and write throughout, and tell the record."""

import asyncio
import itertools
import math
from functools import partial
from time import monotonic

from asyncua import ua

from tests.campaign.cell import DEVICES, KNOBS, MODBUS, OPCUA
from tests.campaign.record import NOTIFICATION_ALLOWANCE, Outcome, Promise, Sent
from tests.campaign.sessions import LOST, ModbusSession, UaSession
from tests.campaign.watch import MODBUS_READER, READS_PER_SECOND, SUBSCRIBER, UA_READER

_RENEW_EVERY = 120
_SETTINGS = [f"{device.name}.{knob.name}" for device, knob in KNOBS if not knob.is_command]
_FACTORY_SETTINGS = {"threshold": 10, "signal_max": 255} | {
    f"{name}_distance_mf{pin}": value
    for name, value in (("threshold", 1990), ("hysteresis", 10))
    for pin in (1, 2)
}
"""The simulators' values at the start, where they are not 0."""


class Clients:
    def __init__(self, record, subject, watch, ports, random):
        self.ports = ports
        self._record = record
        self._subject = subject
        self._watch = watch
        self._random = random
        self._values = {(d.name, k.name): itertools.cycle(k.values) for d, k in KNOBS}
        for path in _SETTINGS:
            record.sent[path][_FACTORY_SETTINGS.get(path.split(".", 1)[1], 0)] = Sent(0, math.inf)

    def jobs(self):
        yield self._stay(MODBUS_READER, ModbusSession, partial(self._read, MODBUS_READER))
        yield self._stay(UA_READER, UaSession, partial(self._read, UA_READER))
        yield self._stay(SUBSCRIBER, UaSession, self._subscribe)
        for device, knob in KNOBS:
            if kind := {OPCUA: UaSession, MODBUS: ModbusSession}.get(knob.writer):
                yield self._stay(knob.writer, kind, partial(self._keep_writing, device, knob))

    async def write(self, session, device, knob):
        """The knob's next value."""
        path, value = f"{device.name}.{knob.name}", next(self._values[device.name, knob.name])
        write, outcome = self._record.asks(knob.writer, path, value), Outcome.UNKNOWN
        try:
            outcome = await session.write(device, knob, value)
        finally:
            self._record.answered(write, path, outcome)

    async def _stay(self, name, kind, work):
        """Only the end of the bridge's process may cost such a client its connection."""
        while True:
            if (life := self._subject.running_since) < math.inf:
                try:
                    async with kind.open(self.ports) as session:
                        await self._work(session, work(session))
                except LOST as error:
                    if self._subject.running_since == life:
                        self._record.convict(Promise.RATES, f"{name} was cut off: {error!r}")
            await asyncio.sleep(0.1)

    async def _work(self, session, steps):
        renewed = monotonic()
        async for _ in steps:
            if isinstance(session, UaSession) and monotonic() > renewed + _RENEW_EVERY:
                await session.open_channel(ua.SecurityTokenRequestType.Renew)
                renewed = monotonic()

    async def _read(self, name, session):
        while True:
            asked = monotonic()
            for device, value in zip(DEVICES, await session.read(), strict=True):
                if value is not None:
                    self._record.saw_measurement(name, device, value, asked)
            self._record.counts["answers to", name] += 1
            await asyncio.sleep(asked + 1 / READS_PER_SECOND[name] - monotonic())
            yield

    async def _subscribe(self, session):
        """A subscriber believes a value until it is told otherwise, so that is what is checked."""
        paths = [*(device.path for device in DEVICES), *_SETTINGS]
        await session.subscribe(paths)
        record, believed = self._record, {}
        while True:
            for handle, value in await session.changes():
                if handle < len(DEVICES):
                    believed[handle] = value
                    record.counts["notifications of", DEVICES[handle].name] += 1
                    if value is None:
                        self._watch.saw_bad(DEVICES[handle])
                if value is not None:
                    record.saw(SUBSCRIBER, paths[handle], value)
            for handle, value in believed.items():
                if value is not None:
                    seen = (SUBSCRIBER, DEVICES[handle], value, monotonic())
                    record.saw_measurement(*seen, NOTIFICATION_ALLOWANCE)
            yield

    async def _keep_writing(self, device, knob, session):
        # A teach stops the polls on its line for a moment, so it is called less often.
        pause = 2.0 if knob.is_command else 0.6
        while True:
            await asyncio.sleep(pause * self._random.uniform(0.5, 1.5))
            await self.write(session, device, knob)
            yield
