"""Accepts connections, and ends those that are of no use."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from time import monotonic

from bridge.model.endpoint import Endpoint, ListenError
from bridge.model.signal import Signal
from bridge.model.stalls import Stalls
from bridge.opcua import limits
from bridge.opcua.security import Security
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.channel import SecureChannel
from bridge.opcua.wire.decoding import Body
from bridge.opcua.wire.inbox import Inbox

log = logging.getLogger(__name__)


class _Stream(asyncio.StreamReaderProtocol):
    """Tells at once when the client has gone, even with requests of its still in the buffer."""

    def __init__(self, listener: "Listener", stalls: Stalls) -> None:
        self._inbox = Inbox(stalls)
        super().__init__(self._inbox, self._accept)
        self._listener = listener
        self.channel: SecureChannel | None = None

    def _accept(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.channel = self._listener.accept(self._inbox, writer)

    def eof_received(self) -> None:
        if self.channel:
            self._listener.drop(self.channel)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(None)
        self.eof_received()


@dataclass
class Listener:
    security: Security
    handle: Callable[[SecureChannel, int, Body, float], Awaitable[None]]
    in_use: Callable[[], set[SecureChannel]]
    """Gives the channels that carry an activated session."""
    stalls: Stalls
    channels: dict[SecureChannel, asyncio.Task[None]] = field(default_factory=dict)
    lost: Signal[SecureChannel] = field(default_factory=Signal)
    refused: Signal[int] = field(default_factory=Signal)
    """The status of a message that cost its sender the connection."""
    _server: asyncio.Server | None = None
    _lingering: set[asyncio.Task[None]] = field(default_factory=set)

    async def start(self, endpoint: Endpoint, addresses: Sequence[str]) -> Endpoint:
        loop = asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(
                lambda: _Stream(self, self.stalls), addresses or endpoint.host, endpoint.port
            )
        except OSError as error:
            raise ListenError("opcua", endpoint, error) from None
        return Endpoint(endpoint.host, self._server.sockets[0].getsockname()[1])

    async def dial(self, client: Endpoint) -> SecureChannel:
        """Open a connection to a numeric address, and accept it like any other. Raises OSError."""
        stream = _Stream(self, self.stalls)
        async with asyncio.timeout(limits.DIAL):
            await asyncio.get_running_loop().create_connection(lambda: stream, *client)
        if stream.channel is None:
            raise ConnectionError("the bridge has too many connections")
        return stream.channel

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        workers = list(self.channels.values())
        for channel in list(self.channels):
            self.drop(channel)
        for task in self._lingering:
            task.cancel()
        await asyncio.gather(*workers, *self._lingering, asyncio.sleep(0), return_exceptions=True)

    def accept(self, reader: Inbox, writer: asyncio.StreamWriter) -> SecureChannel | None:
        channel = SecureChannel(reader, writer, self.security)
        if len(self.channels) >= limits.CONNECTIONS:
            # Connections that never log in must not keep out a client that would.
            idle = self.channels.keys() - self.in_use()
            if not idle:
                self.security.complain(channel.peer.host, "too many connections")
                self._close(channel, Status.BadTcpServerTooBusy)
                return None
            self.drop(min(idle, key=lambda old: old.needed_at), Status.BadTcpServerTooBusy)
        self.channels[channel] = asyncio.create_task(self._serve(channel), name="opcua client")
        return channel

    def drop(self, channel: SecureChannel, status: int = 0) -> None:
        if worker := self.channels.pop(channel, None):
            worker.cancel()  # first, since only one task may read the channel's input
            self._close(channel, status)
            self.lost.emit(channel)

    def _close(self, channel: SecureChannel, status: int) -> None:
        channel.end(status)
        if not status or len(self._lingering) >= limits.LINGERING:
            channel.close()
            return
        task = asyncio.create_task(channel.linger(), name="opcua refusal")
        self._lingering.add(task)
        task.add_done_callback(self._lingering.remove)
        task.add_done_callback(lambda _: channel.close())

    def sweep(self) -> None:
        now = monotonic()
        in_use = self.in_use()
        for channel in list(self.channels):
            if channel in in_use:
                channel.needed_at = now
            if channel.has_stalled():
                log.warning("dropped the client at %s: it stopped reading", channel.peer)
                self.drop(channel)
            elif now > channel.expires or now - channel.needed_at > limits.TIME_TO_LOG_IN:
                self.drop(channel, Status.BadTimeout)

    async def _serve(self, channel: SecureChannel) -> None:
        try:
            while request := await channel.receive():
                await self.handle(channel, *request)
        except Fault as fault:
            if "Certificate" not in type(fault).__name__:  # those were logged with their cause
                self.security.complain(channel.peer.host, type(fault).__name__)
            self.refused.emit(fault.code)
            self.drop(channel, fault.code)
        except (OSError, asyncio.IncompleteReadError):
            pass
        except Exception:
            log.exception("dropped the client at %s after an internal error", channel.peer)
        finally:
            self.drop(channel)
