"""Ports for a bus of simulators. Stopping one unplugs it; it starts again under the same name."""

import asyncio
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self, cast

from bridge.model.endpoint import Endpoint, ListenError
from bridge.model.lookup import listen_addresses
from bridge.sim.bus import Bus

HAS_PTY = hasattr(os, "openpty")
if HAS_PTY:
    import tty  # Windows cannot import it

_MAX_UNSENT = 65536


class Host:
    port: str
    """What to write as the device's `port`."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus

    async def start(self) -> None:
        raise NotImplementedError

    async def stop(self) -> None:
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()


class PtyHost(Host):
    """`link` is a symbolic link to the pty, as /dev/serial/by-id has for an adapter."""

    def __init__(self, bus: Bus, link: Path) -> None:
        super().__init__(bus)
        self.port = str(link)
        self._link = link
        self._ends: tuple[int, int] | None = None

    async def start(self) -> None:
        # The far end stays open too, or reading would fail whenever no program has the port.
        self._ends = os.openpty()
        master, slave = self._ends
        tty.setraw(slave)
        os.set_blocking(master, False)
        if self._link.is_symlink():
            self._link.unlink()
        self._link.symlink_to(os.ttyname(slave))
        asyncio.get_running_loop().add_reader(master, self._read, master)
        self.bus.write = self._write
        self.bus.tick()

    async def stop(self) -> None:
        self.bus.stop()
        ends = self._ends
        self._ends = None
        if ends:
            asyncio.get_running_loop().remove_reader(ends[0])
            if self._link.is_symlink():
                self._link.unlink()
            for end in ends:
                os.close(end)

    def _read(self, master: int) -> None:
        with suppress(BlockingIOError):
            self.bus.receive(os.read(master, 4096))

    def _write(self, data: bytes) -> None:
        if self._ends:
            with suppress(BlockingIOError):  # nobody listens, and a wire keeps nothing
                os.write(self._ends[0], data)


class TcpHost(Host):
    """Serves one connection at a time: a new one replaces the old."""

    def __init__(self, bus: Bus, listen: Endpoint | None = None) -> None:
        super().__init__(bus)
        self.endpoint = listen or Endpoint("127.0.0.1", 0)
        self.transport: asyncio.Transport | None = None
        self._server: asyncio.Server | None = None

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        hosts = await listen_addresses("simulator", self.endpoint)
        try:
            self._server = await loop.create_server(
                lambda: _Connection(self), hosts, self.endpoint.port
            )
        except OSError as error:
            raise ListenError("simulator", self.endpoint, error) from None
        self.endpoint = self.endpoint._replace(port=self._server.sockets[0].getsockname()[1])
        self.port = f"tcp://{self.endpoint}"
        self.bus.write = self._write
        self.bus.hang_up = self.reset
        self.bus.tick()

    async def stop(self) -> None:
        self.bus.stop()
        if self._server:
            self._server.close()
            self._server = None
        self.reset()
        await asyncio.sleep(0)  # lets the transport close its socket

    def reset(self) -> None:
        if self.transport:
            self.transport.abort()
            self.transport = None

    def go_half_open(self) -> None:
        """Forget the connection without a word, as a device server that lost power does."""
        if self.transport:
            self.transport.set_protocol(_Deaf(self.transport))
            self.transport = None

    def _write(self, data: bytes) -> None:
        peer = self.transport
        if peer and not peer.is_closing() and peer.get_write_buffer_size() < _MAX_UNSENT:
            peer.write(data)


@dataclass(eq=False)
class _Connection(asyncio.Protocol):
    _host: TcpHost

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._host.reset()
        self._host.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._host.bus.receive(data)


class _Deaf(asyncio.Protocol):
    def __init__(self, transport: asyncio.Transport) -> None:
        self._timer = asyncio.get_running_loop().call_later(30, transport.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
