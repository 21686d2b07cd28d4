"""One client's TCP connection.

Invariants:

1. Replies leave in the order of their requests. While a write is under way, nothing behind it is
   answered, so a read never overtakes it.
2. A request is dated by the earliest moment at which it can have come, not by when it is read.
3. A client that floods, or does not read its replies, is held back and loses nothing.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from time import monotonic, time
from typing import cast

from bridge.modbus.refusal import Refusal
from bridge.modbus.wire.framing import BadFrame, Framer
from bridge.modbus.wire.responder import Later, Responder
from bridge.modbus.writing.request import Arrival
from bridge.model.endpoint import Endpoint

MAX_BACKLOG = 16384
"""Bytes of waiting requests, and of unsent replies, at which the client is held back."""

_REQUESTS_PER_TURN = 64
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 25_000}
_CATCH_UP = 0.05
"""For this long after a client was held back, what it sent meanwhile may still be coming in."""


class Connection(asyncio.Protocol):
    def __init__(
        self,
        responder: Responder,
        admit: Callable[["Connection"], bool],
        leave: Callable[["Connection"], None],
    ) -> None:
        self.peer = Endpoint("", 0)
        self.since = time()
        self.active_at = monotonic()
        self.requests = 0
        self.writing: asyncio.Future[bytes] | None = None
        self._responder = responder
        self._windows = responder.windows
        self._expiry = responder.store.expiry
        self._stalls = responder.store.stalls
        self._admit = admit
        self._leave = leave
        self._framer = Framer()
        self._clear = True
        """Nothing waits, so the next request can be answered the moment it comes."""
        self._client_is_slow = False
        self._next_turn: asyncio.Handle | None = None
        self._held_since = 0.0
        self._held_until = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._send = self._transport.write
        if peer := transport.get_extra_info("peername"):
            self.peer = Endpoint(peer[0].removeprefix("::ffff:"), peer[1])
        if not (peer and self._admit(self)):
            self._transport.abort()
            return
        self._transport.set_write_buffer_limits(MAX_BACKLOG)
        _keep_alive(transport.get_extra_info("socket"))

    def connection_lost(self, error: Exception | None) -> None:
        self._give_up()
        self._leave(self)

    def eof_received(self) -> None:
        self._give_up()

    def abort(self) -> None:
        self._give_up()
        self._leave(self)
        self._transport.abort()

    def pause_writing(self) -> None:
        self._client_is_slow = True
        self._clear = False

    def resume_writing(self) -> None:
        self._client_is_slow = False
        self._serve_soon()

    def data_received(self, data: bytes) -> None:
        now = monotonic()
        # Nearly all traffic is one register read, the same as in the scan before. If a value may
        # have expired, as after a stall, the read takes the long way, which sees to that first.
        if self._clear and now < self._expiry.due and (window := self._windows.get(data[2:])):
            try:
                self._send(data[:2] + window.read_again(now))
            except Refusal:
                pass
            else:
                self.active_at = now
                self.requests += 1
                return
        self._framer.feed(data, Arrival(self._earliest(now), next(self._responder.chunk_numbers)))
        if self._next_turn is None:
            self._serve()
        self._hold_back()

    def _earliest(self, now: float) -> float:
        """Requests age in the kernel's buffer too: in a stall, and while they are held back."""
        earliest = self._stalls.arrival(now)
        return min(earliest, self._held_since) if earliest < self._held_until else earliest

    def _serve_soon(self) -> None:
        self._next_turn = self._next_turn or asyncio.get_running_loop().call_soon(self._serve)

    def _serve(self) -> None:
        self._next_turn = None
        self._clear = False
        if self.writing or self._client_is_slow or self._transport.is_closing():
            return
        replies: list[bytes] = []
        try:
            self._answer_some(replies)
            self._send(b"".join(replies))
        except BadFrame as fault:
            self._responder.refusals.note(self.peer.host, f"disconnected for a bad frame: {fault}")
            self._send(b"".join(replies))
            self._transport.close()
        self._clear = not (self._framer.size or self.writing or self._client_is_slow)
        self._hold_back()

    def _answer_some(self, replies: list[bytes]) -> None:
        while frame := self._framer.take():
            self.active_at = monotonic()
            self.requests += 1
            reply = self._responder.answer(frame, self.peer.host, self._framer.arrived)
            if not isinstance(reply, bytes):
                self._begin_write(reply)
                return
            replies.append(reply)
            if len(replies) == _REQUESTS_PER_TURN:  # other clients and the sensors have a turn
                self._serve_soon()
                return

    def _begin_write(self, write: Later) -> None:
        self.writing = asyncio.ensure_future(write())
        self.writing.add_done_callback(self._end_write)

    def _end_write(self, write: asyncio.Future[bytes]) -> None:
        self.writing = None
        if not (write.cancelled() or self._transport.is_closing()):
            self.active_at = monotonic()
            self._send(write.result())
            self._serve()

    def _hold_back(self) -> None:
        transport = self._transport
        full = self._framer.size > MAX_BACKLOG
        if transport.is_closing() or full != transport.is_reading():
            return
        now = monotonic()
        if full:
            transport.pause_reading()
            self._held_since = self._earliest(now)
        else:
            transport.resume_reading()
            self._held_until = now + _CATCH_UP

    def _give_up(self) -> None:
        """A write that is still waiting for its line is then never sent."""
        if self.writing:
            self.writing.cancel()


def _keep_alive(sock: socket.socket) -> None:
    """A PLC that loses power closes nothing. This finds it gone within about 25 s."""
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEP_ALIVE.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
