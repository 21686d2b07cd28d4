"""OPC UA clients that ask for more than their share."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime, timedelta

from asyncua import ua

from benchmarks.load.subscriber import Subscriber, client_for, running
from benchmarks.process import Failed

_LEAST_VALUE_BYTES = 20

# Requests that are still in flight when a load ends are given up, and asyncua would log each.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


@asynccontextmanager
async def reading_history(
    port: int, name: str, sessions: int, values: int
) -> AsyncIterator[asyncio.Event]:
    """Each session keeps one read of at least `values` in flight. The event tells of an answer."""
    now = datetime.now(UTC)
    details = ua.ReadRawModifiedDetails(False, now - timedelta(hours=1), now, 0, False)
    nodes = [ua.HistoryReadValueId(ua.NodeId(name, 2))]
    asked = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, False, nodes)
    answered = asyncio.Event()

    async def read_forever(reader: Subscriber) -> None:
        while True:
            size = len(await reader.send(ua.HistoryReadRequest(Parameters=asked)))
            answered.set()
            if size < values * _LEAST_VALUE_BYTES:
                raise Failed(f"a history read gave only {size} bytes")

    async with AsyncExitStack() as stack:
        clients = [client_for(port, f"historian-{n}") for n in range(sessions)]
        readers = [Subscriber(await stack.enter_async_context(one)) for one in clients]
        async with running(map(read_forever, readers)):
            yield answered


@asynccontextmanager
async def frozen(port: int, groups: Sequence[Sequence[str]]) -> AsyncIterator[None]:
    """One session with a subscription for each group. It asks for messages, and reads none."""
    client = client_for(port, "frozen")
    await client.connect()
    try:
        for names in groups:
            subscriber = Subscriber(client)
            await subscriber.subscribe(names, queue=10_000)
        client.uaclient.protocol.transport.pause_reading()
        requests = [asyncio.create_task(subscriber.send(ua.PublishRequest())) for _ in groups]
        yield
        for request in requests:
            request.cancel()
        await asyncio.gather(*requests, return_exceptions=True)
    finally:
        client.disconnect_socket()
