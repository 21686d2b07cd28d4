"""Ways to break the bridge on purpose. The launcher applies one before the bridge starts."""

import asyncio
import time
from contextlib import suppress

from bridge.drivers.hamar_a15xx import protocol
from bridge.link.framing import Request
from bridge.link.line import Line
from bridge.model.errors import NoAnswer
from bridge.runtime.sensor import Sensor
from bridge.runtime.vitals import Vitals

_write = Sensor.write


def ignore_addresses():
    protocol.poll = lambda address: Request(bytes([address]), protocol.FRAMING, protocol._packet)


def keep_old_values():
    Vitals._check = lambda self: None


def confirm_without_an_answer():
    async def write(self, tag, value):
        with suppress(NoAnswer):
            await _write(self, tag, value)

    Sensor.write = write


def retry_writes():
    async def write(self, tag, value):
        try:
            await _write(self, tag, value)
        except NoAnswer:
            await _write(self, tag, value)

    Sensor.write = write


def delay_writes():
    async def write(self, tag, value):
        await asyncio.sleep(3.5)
        await _write(self, tag, value)

    Sensor.write = write


def block_on_a_timeout():
    Line.note_timeout = lambda self: time.sleep(2)


def never_reopen_a_port():
    async def run(self):
        await self._serve_once()
        await asyncio.Future()

    Line.run = run
