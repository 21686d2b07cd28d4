"""TCP to a sensor, or to a serial device server in raw mode."""

import asyncio
import os
import socket
import struct
import sys
from collections.abc import Callable
from contextlib import suppress

from bridge.link.claim import claim
from bridge.model.endpoint import Endpoint
from bridge.model.errors import Offline

SCHEME = "tcp://"
CONNECT_TIMEOUT = 2.0
_UNACKNOWLEDGED_MS = 2000


class TcpPort:
    def __init__(self, name: str) -> None:
        self.name = name
        self._endpoint = Endpoint.parse(name.removeprefix(SCHEME))
        self._release: Callable[[], None] | None = None

    async def open(self, protocol: asyncio.Protocol) -> None:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self._connect(protocol)
        except TimeoutError:
            raise Offline(f"{self.name} does not answer; check its address and cable") from None
        except socket.gaierror:
            raise Offline(f"the host name in {self.name} is unknown") from None
        except OSError as error:
            why = os.strerror(error.errno).lower() if error.errno else "connection failed"
            raise Offline(f"cannot connect to {self.name}: {why}") from None

    async def _connect(self, protocol: asyncio.Protocol) -> None:
        loop = asyncio.get_running_loop()
        if self._release is None:
            found = await loop.getaddrinfo(*self._endpoint, type=socket.SOCK_STREAM)
            self._release = claim(self.name, str(min(found)[4][:2]))
        transport, _ = await loop.create_connection(lambda: protocol, *self._endpoint)
        with suppress(OSError, AttributeError):  # the peer may have hung up already
            _never_deliver_late(transport.get_extra_info("socket"))

    async def close(self) -> None:
        if self._release:
            self._release()
            self._release = None


def _never_deliver_late(sock: socket.socket) -> None:
    """Keep the kernel from handing a write to the sensor when a pulled cable comes back."""
    linger = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)
