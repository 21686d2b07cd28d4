"""A connection's input, with the earliest time at which each byte may have come.

A write counts its wait from that time, so it must never be later than the truth. Bytes wait
unseen in three places:

- in this buffer, behind other requests: each piece keeps the time at which it was read;
- in the kernel, while the bridge stands still: Stalls knows since when;
- in the kernels at both ends, while this buffer is full and reading is paused: they get the time
  of the last piece before the pause, until reading has gone on long enough to have emptied them.
"""

import asyncio
from collections import deque
from collections.abc import Iterable
from time import monotonic
from typing import SupportsIndex, cast

from bridge.model.stalls import Stalls
from bridge.opcua import limits

# As long as the pause was, within these bounds: a sender needs a round trip to go on, and the
# short pause that every large request causes must not age the requests behind it.
_TIME_TO_EMPTY = (0.02, 0.25)


class _Valve:
    """Stands between the reader and its transport, to see when input is held back."""

    def __init__(self, transport: asyncio.ReadTransport) -> None:
        self._transport = transport
        self._paused_at = 0.0
        self.emptied_at = 0.0
        """Input that came before this may have been held back."""

    def pause_reading(self) -> None:
        self._paused_at = monotonic()
        self._transport.pause_reading()

    def resume_reading(self) -> None:
        now = monotonic()
        emptied_at = now + limits.clamp(now - self._paused_at, _TIME_TO_EMPTY)
        self.emptied_at = max(self.emptied_at, emptied_at)
        self._transport.resume_reading()


class Inbox(asyncio.StreamReader):
    """Read it only with `take`."""

    _valve: _Valve

    def __init__(self, stalls: Stalls) -> None:
        super().__init__()
        self._stalls = stalls
        self._pieces: deque[tuple[int, float]] = deque()
        """Where each unread piece ends in the stream, and its time."""
        self._fed = 0
        self._taken = 0
        self._latest = 0.0

    def set_transport(self, transport: asyncio.BaseTransport) -> None:
        self._valve = _Valve(cast(asyncio.ReadTransport, transport))
        super().set_transport(cast(asyncio.BaseTransport, self._valve))

    def feed_data(self, data: Iterable[SupportsIndex]) -> None:
        piece = bytes(data)
        arrival = self._stalls.arrival(monotonic())
        if arrival >= self._valve.emptied_at:
            self._latest = arrival
        self._fed += len(piece)
        self._pieces.append((self._fed, self._latest))
        super().feed_data(piece)

    async def take(self, size: int) -> tuple[bytes, float]:
        """The next bytes, at least one, and the time of the first by the monotonic clock."""
        data = await self.readexactly(size)
        arrived = self._pieces[0][1]
        self._taken += size
        while self._pieces and self._pieces[0][0] <= self._taken:
            self._pieces.popleft()
        return data, arrived
