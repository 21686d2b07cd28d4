"""A client on a plain channel that does what real ones will not: it stalls, lies and vanishes."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import (
    nodeid_from_binary,
    struct_from_binary,
    struct_to_binary,
    uatcp_to_binary,
)

from bridge.opcua.values import node_id

_PIECE = 8000


class Closed(Exception):
    """The server ended the connection. The message is the status that it gave, if any."""


class Raw:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.token = ua.NodeId()
        self._channel = self._key = self._sequence = 0

    async def hello(self, **fields):
        self.writer.write(uatcp_to_binary(b"HEL", ua.Hello(**fields)))
        return struct_from_binary(ua.Acknowledge, Buffer((await self._chunk())[8:]))

    async def open(self, mode=ua.MessageSecurityMode.None_, lifetime=3_600_000, **header):
        asked = ua.OpenSecureChannelParameters(SecurityMode=mode, RequestedLifetime=lifetime)
        start = struct_to_binary(ua.AsymmetricAlgorithmHeader(**header))
        request = struct_to_binary(ua.OpenSecureChannelRequest(Parameters=asked))
        self._send(b"OPNF", start, request, 0)
        data = Buffer((await self._chunk())[12:])
        struct_from_binary(ua.AsymmetricAlgorithmHeader, data)
        data.skip(8)
        token = struct_from_binary(ua.OpenSecureChannelResponse, data).Parameters.SecurityToken
        self._channel, self._key = token.ChannelId, token.TokenId

    async def create_session(self, timeout=600_000, **fields):
        created = await self.ask("CreateSession", RequestedSessionTimeout=timeout, **fields)
        self.token = created.Parameters.AuthenticationToken
        return created.Parameters

    async def log_in(self, **fields):
        await self.create_session(**fields)
        await self.ask("ActivateSession")

    def encode(self, service, hint=0, handle=0, **fields):
        request = getattr(ua, f"{service}Request")()
        request.RequestHeader = ua.RequestHeader(self.token, RequestHandle=handle, TimeoutHint=hint)
        for name, value in fields.items():
            setattr(getattr(request, "Parameters", request), name, value)
        return struct_to_binary(request)

    def send(self, service, **fields):
        self.send_bytes(self.encode(service, **fields))

    def send_bytes(self, message):
        number = self._sequence + 1
        for at in range(0, len(message), _PIECE):
            kind = b"MSGC" if at + _PIECE < len(message) else b"MSGF"
            self._send(kind, struct.pack("<I", self._key), message[at : at + _PIECE], number)

    def _send(self, kind, security, body, number):
        self._sequence += 1
        rest = security + struct.pack("<II", self._sequence, number) + body
        if not self.writer.is_closing():
            self.writer.write(kind + struct.pack("<II", len(rest) + 12, self._channel) + rest)

    async def _chunk(self):
        try:
            async with asyncio.timeout(60):
                start = await self.reader.readexactly(8)
                rest = await self.reader.readexactly(int.from_bytes(start[4:], "little") - 8)
        except (ConnectionError, asyncio.IncompleteReadError):
            raise Closed from None
        if start.startswith(b"ERR"):
            raise Closed(ua.StatusCode(int.from_bytes(rest[:4], "little")).name)
        return start + rest

    async def receive(self):
        """The next response. A fault is raised as asyncua's exception of its status."""
        message = b""
        while True:
            chunk = await self._chunk()
            message += chunk[24:]
            if chunk.startswith(b"MSGF"):
                break
        kind = ua.extension_objects_by_typeid[nodeid_from_binary(Buffer(message))]
        response = struct_from_binary(kind, Buffer(message))
        response.ResponseHeader.ServiceResult.check()
        return response

    async def ask(self, service, **fields):
        self.send(service, **fields)
        return await self.receive()

    async def level(self):
        return (
            (await self.ask("Read", NodesToRead=[value_of("gauge.level")])).Results[0].Value.Value
        )

    async def subscribe(self, name, count=1, lifetime=100_000):
        created = await self.ask(
            "CreateSubscription", RequestedPublishingInterval=10, RequestedLifetimeCount=lifetime
        )
        asked = ua.MonitoringParameters(SamplingInterval=0, QueueSize=10_000)
        item = ua.MonitoredItemCreateRequest(value_of(name), ua.MonitoringMode.Reporting, asked)
        number = created.Parameters.SubscriptionId
        await self.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item] * count)
        return number


def value_of(name):
    return ua.ReadValueId(node_id(name), ua.AttributeIds.Value)


def new_value(name, value):
    return ua.WriteValue(node_id(name), ua.AttributeIds.Value, Value=ua.DataValue(value))


@asynccontextmanager
async def raw(bench, stage="session"):
    """`stage` is how far it goes by itself: socket, channel or session."""
    reader, writer = await asyncio.open_connection(*bench.server.endpoint)
    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    client = Raw(reader, writer)
    try:
        if stage != "socket":
            await client.hello()
            await client.open()
        if stage == "session":
            await client.log_in()
        yield client
    finally:
        writer.transport.abort()
        await asyncio.sleep(0)
