"""One queue for all the plain items of a subscription, which become a message in one go.

A plain item wants every change of a whole value, with both timestamps. Its feed encodes a change
once, and puts it in each subscription's inbox, so no item is visited. That takes a further
subscriber's cost for a value to a third.

Invariants:

- An inbox is only a short cut. Whatever it holds can be spilled into the items' own queues at any
  time, with the same result as if it had gone there at once. All that is unusual is done there.
- An item's own queue is older than its changes in the inbox, so it is sent first.
- An item leaves the inbox before anything about it changes.
"""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Hashable
from itertools import accumulate
from operator import itemgetter
from typing import Protocol

from bridge.opcua import limits
from bridge.opcua.wire.encoding import NULL_VARIANT, uint32

_HANDLE_BYTES = 4
_FIRST_OF_VARIANT = itemgetter(1)
_NO_VALUE = NULL_VARIANT[0]


class Member(Protocol):
    """What an inbox needs of a monitored item."""

    handle: bytes
    size: int

    def queue_change(self, encoded: bytes) -> None: ...


class Inbox:
    def __init__(self) -> None:
        self.changes: deque[bytes] = deque()
        """Each is a DataValue. They are only bytes, so the garbage collector never visits them."""
        self.feeds: deque[Hashable] = deque()
        """Whose each of them is."""
        self.room = 0
        """Whoever adds a change beyond this many must `spill_oldest`."""
        self._members: dict[Hashable, Member] = {}
        self._handles: dict[Hashable, bytes] = {}
        self._sizes: Counter[int] = Counter()
        """How many members have a queue of each size."""
        self._places = 0
        self._most = limits.INBOX

    def add(self, feed: Hashable, item: Member) -> None:
        self._members[feed] = item
        self._handles[feed] = item.handle
        self._count(item.size, 1)

    def remove(self, feed: Hashable) -> None:
        self.spill()
        del self._handles[feed]
        self._count(self._members.pop(feed).size, -1)

    def _count(self, size: int, members: int) -> None:
        self._sizes[size] += members
        if not self._sizes[size]:
            del self._sizes[size]
        self._places += size * members
        self.room = min(self._places, self._most)

    def narrow(self, is_narrow: bool) -> None:
        """While the items' queues are in use, each message must first spill it, in one piece."""
        self._most = limits.NARROW_INBOX if is_narrow else limits.INBOX
        self.room = min(self._places, self._most)

    def spill(self) -> None:
        while self.changes:
            self.spill_oldest()

    def spill_oldest(self) -> None:
        self._members[self.feeds.popleft()].queue_change(self.changes.popleft())

    def take(self, room: int, most: int) -> bytes:
        """The oldest as an array of notifications: at most `room` bytes, and `most` unless 0.

        It gives nothing where the items' queues have to decide, and must then be spilled.
        """
        feeds = list(self.feeds)
        if not feeds or self._may_overflow(feeds):
            return b""
        values = list(self.changes)
        count = _fitting(values[:most] if most else values, room)
        if count == len(values):
            self.changes.clear()
            self.feeds.clear()
        elif not count or _NO_VALUE in map(_FIRST_OF_VARIANT, values):
            return b""  # a value must not end a message as Good when it has turned Bad since
        else:
            self.changes = deque(values[count:])
            self.feeds = deque(feeds[count:])
            del values[count:], feeds[count:]
        parts = [b""] * (2 * count)
        parts[::2] = map(self._handles.__getitem__, feeds)
        parts[1::2] = values
        return uint32(count) + b"".join(parts)

    def _may_overflow(self, feeds: list[Hashable]) -> bool:
        smallest = min(self._sizes)
        repeats = len(feeds) - len(set(feeds))  # which takes half the time of counting
        return repeats >= smallest and max(Counter(feeds).values()) > smallest


def _fitting(values: list[bytes], room: int) -> int:
    """How many of the first ones have room, each with its handle."""
    if sum(map(len, values)) + _HANDLE_BYTES * len(values) <= room:
        return len(values)
    return bisect_right(list(accumulate(len(value) + _HANDLE_BYTES for value in values)), room)
