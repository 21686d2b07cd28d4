"""Clients that stall, flood or vanish. Nobody else may notice."""

import asyncio
from contextlib import suppress
from functools import partial
from time import monotonic

from tests.campaign.cell import DEVICES, KNOBS
from tests.campaign.families import MODBUS_LEAVER, OPCUA_LEAVER
from tests.campaign.sessions import LOST, ModbusSession, UaSession


class ClientFaults:
    def __init__(self, clients, record, random):
        self._clients = clients
        self._record = record
        self._random = random

    def kinds(self):
        ways = {"stalling": self._stall, "flooding": self._flood, "vanishing": self._vanish}
        return {
            f"{way} {server} client": partial(self._inject, f"{way} {server} client", kind, act)
            for server, kind in (("Modbus", ModbusSession), ("OPC UA", UaSession))
            for way, act in ways.items()
        }

    async def _inject(self, name, kind, act):
        # The bridge may hang up on such a client.
        with suppress(*LOST):
            async with kind.open(self._clients.doors) as session:
                if kind is UaSession:
                    await session.subscribe([device.path for device in DEVICES])
                self._record.fault(name, "the bridge")
                await act(session)
                session.vanish(reset=self._random.random() < 0.5)

    async def _stall(self, session):
        """Asks on and on, and reads no answer."""
        session.transport.pause_reading()
        # Now and then for so long that a server gives up on it, but not in a short campaign.
        is_long = self._random.random() < 0.2 and self._record.faults.total() > 100
        await self._send_for(session, self._random.uniform(1, 3) + 10 * is_long)

    async def _flood(self, session):
        session.ignore_replies()
        await self._send_for(session, self._random.uniform(1, 3))

    async def _send_for(self, session, seconds):
        end = monotonic() + seconds
        while monotonic() < end and not session.transport.is_closing():
            if not session.transport.get_write_buffer_size():
                session.transport.write(session.many_requests())
            await asyncio.sleep(0.005)

    async def _vanish(self, session):
        """In the middle of a write, or of a frame."""
        writer = OPCUA_LEAVER if isinstance(session, UaSession) else MODBUS_LEAVER
        device, knob = self._random.choice([pair for pair in KNOBS if pair[1].writer == writer])
        write = asyncio.create_task(self._clients.write(session, device, knob))
        try:
            await asyncio.sleep(self._random.choice([0, 0.002, 0.02, 0.2]))
            if not session.transport.is_closing():
                session.transport.write(session.many_requests()[:9])
        finally:
            write.cancel()
            await asyncio.gather(write, return_exceptions=True)
