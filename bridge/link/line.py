"""One port, kept open, and the bytes that pass over it."""

import asyncio
from collections.abc import Callable
from time import monotonic, time
from typing import cast

from bridge.link.deadline import Deadline
from bridge.link.framing import Scanner
from bridge.link.serial_port import SerialPort
from bridge.link.tcp import SCHEME, TcpPort
from bridge.link.turns import Turns
from bridge.model.errors import BridgeError, LinkLost, Offline
from bridge.model.signal import Signal
from bridge.model.traffic import Traffic

_FIRST_RETRY = 0.05
_LAST_RETRY = 1.5
# A TCP peer that lost power never says goodbye, and only a new connection finds it again.
_HALF_OPEN_AFTER = 1.5


class Line(asyncio.Protocol):
    """Devices use it through a Channel, and only while they hold a turn."""

    loop: asyncio.AbstractEventLoop

    def __init__(
        self, port: str, baud: int = 9600, echo: bool = False, rs485: bool = False
    ) -> None:
        self.port = TcpPort(port) if port.startswith(SCHEME) else SerialPort(port, baud, rs485)
        self.echo = echo
        self.traffic = Traffic()
        self.turns = Turns()
        self.deadline = Deadline()
        self.fault: BridgeError | None = None
        """Why the port is not open. None before the first attempt, and while it is open."""
        self.changed: Signal[Line] = Signal()
        self.unasked: Signal[bytes] = Signal()
        """Input that answered no request."""
        self.input = Scanner(self._skip)
        self.skips = 0
        self.received_at = 0.0
        self.received_time = 0.0
        self.quiet_until = 0.0
        self.on_input: Callable[[], None] | None = None
        """Called when input arrives, and when the port is lost. It may begin the next exchange."""
        self._transport: asyncio.Transport | None = None
        self._closed = asyncio.Event()
        self._silent_since: float | None = None

    @property
    def up(self) -> bool:
        return self._transport is not None

    async def run(self) -> None:
        """Keep the port open until cancelled."""
        self.loop = asyncio.get_running_loop()
        delay = _FIRST_RETRY
        try:
            while True:
                began = monotonic()
                await self._serve_once()
                delay = _FIRST_RETRY if self.received_at > began else min(2 * delay, _LAST_RETRY)
                await asyncio.sleep(delay)
        finally:
            self.drop(f"{self.port.name} was closed")
            await self.port.close()

    async def _serve_once(self) -> None:
        self._closed.clear()
        try:
            await self.port.open(self)
        except BridgeError as error:
            self.fault = error.with_traceback(None)
            self.changed.emit(self)
            return
        await self._closed.wait()
        if isinstance(self.port, SerialPort):
            await self.port.close()

    def send(self, frame: bytes) -> None:
        """Input from before a request cannot be its answer, and is discarded."""
        if self.input.buffer:
            self.input.clear()
        if self._transport and self._transport.get_write_buffer_size():
            # Bytes that queue up here would reach the sensor late.
            self.drop(f"{self.port.name} takes no more bytes")
        if self._transport is None:
            raise Offline(str(self.fault or f"{self.port.name} is not open yet"))
        self._transport.write(frame)
        self.traffic.record("tx", frame)

    def lost(self) -> LinkLost:
        return LinkLost(str(self.fault))

    def note_timeout(self) -> None:
        if self._silent_since is None:
            self._silent_since = monotonic()
        elif monotonic() - self._silent_since > _HALF_OPEN_AFTER:
            if isinstance(self.port, TcpPort):
                self.drop(f"no answer on {self.port.name}")
            else:
                self._silent_since = None
                self.port.set_up_again()

    def drop(self, reason: str) -> None:
        transport = self._transport
        self._go_down(reason)
        if transport and not transport.is_closing():
            transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.fault = self._silent_since = None
        self.input.buffer = b""
        self.changed.emit(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._go_down(f"the link to {self.port.name} was lost")
        self._closed.set()

    def data_received(self, data: bytes) -> None:
        self.received_at, self.received_time = monotonic(), time()
        self._silent_since = None
        self.traffic.record("rx", data)
        self.input.feed(data)
        if self.on_input:
            self.on_input()

    def _go_down(self, reason: str) -> None:
        if self._transport:
            self._transport, self.fault = None, Offline(reason)
            if self.on_input:
                self.on_input()
            self.changed.emit(self)

    def _skip(self, data: bytes) -> None:
        self.skips += 1
        self.unasked.emit(data)
