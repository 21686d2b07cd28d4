"""One subscription: its publishing cycle, its messages and their retransmission.

Invariants:

- A message is made in one piece, so no value, acknowledgement or transfer falls into it.
- A message is made only when a Publish request is at hand, so a slow client's values wait in
  their items' bounded queues.
- Values that have expired turn Bad before a message is made, and after a stall each item is sampled
  before its queue is sent. Otherwise a message could end in an old value that looks Good.
- Only a message with notifications uses up a sequence number. A keep-alive or a farewell shows the
  next one, so a gap in the numbers always means a lost message.
- Such a message stays in `sent` for Republish until it is acknowledged, or is the oldest of too
  many. It stays across a transfer too, since the old session may never have delivered it.
"""

import math
import struct
from collections.abc import Callable, Hashable, Iterable, Iterator, Sized
from itertools import count
from time import monotonic, time
from typing import Any, Protocol

from asyncua import ua

from bridge.model.budget import Pace
from bridge.model.spec import Role
from bridge.opcua import limits
from bridge.opcua.subscriptions.chores import Chores
from bridge.opcua.subscriptions.data_item import DataItem
from bridge.opcua.subscriptions.event_item import EventItem
from bridge.opcua.subscriptions.inbox import Inbox
from bridge.opcua.subscriptions.items import Item, Mode
from bridge.opcua.subscriptions.notifications import Notifications, data_changes
from bridge.opcua.subscriptions.sampling import Beat, Samplers
from bridge.opcua.subscriptions.sources import ItemSources
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import array, extension_object, ticks, uint32

_STATUS = ua.ObjectIds.StatusChangeNotification_Encoding_DefaultBinary
_BYTES_PER_QUEUED = 200
_RESEATED_AT_ONCE = 100
"""The first to leave the inbox spills it, which alone may use up a turn."""
_FRAME_BYTES = 46
"""Of a message with both kinds of notification, without the notifications themselves."""


class Outlet(Protocol):
    """What a subscription needs of the session that it publishes to."""

    role: Role
    client: Hashable
    chores: Chores

    @property
    def is_silent(self) -> bool:
        """Its client has stopped asking for notifications."""

    @property
    def waiting(self) -> Sized:
        """The Publish requests that have no answer yet."""

    def serve(self, ready: "Subscription") -> None: ...


class Subscription:
    def __init__(
        self,
        number: int,
        outlet: Outlet,
        sources: ItemSources,
        expire: Callable[["Subscription"], None],
    ) -> None:
        self.id = number
        self.outlet = outlet
        self.enabled = True
        self.interval = 0.0
        self.keep_alive = 0
        self.lifetime = 0
        self.priority = 0
        self.items: dict[int, Item] = {}
        self.event_items: dict[int, EventItem] = {}
        self.pending: dict[Item, None] = {}
        self.queued = 0
        self.inbox = Inbox()
        self.to_reseat: dict[Item, bool] = {}
        """Whether each is swamped. That shows inside a poll or a message, where it cannot move."""
        self._reseating = False
        self.promised = 0
        """Items that a request under way may still add."""
        self.samplers = Samplers(sources.expiry, self._schedule)
        self.links = 0
        self.sent: dict[int, bytes] = {}
        """Messages that are not acknowledged yet, by sequence number."""
        self.unattended = 0
        """Cycles since the client last showed interest."""
        self._sources = sources
        self._expire = expire
        self._most = 0
        self._item_ids = count(1)
        self._sequence = 1
        self._quiet = math.inf  # so the first cycle sends at least a keep-alive
        self._due_since = math.inf
        """When a cycle found notifications, which have not all been sent since."""
        self._stalled = sources.stalls.total(monotonic())
        self._resample = False
        self._beat = Beat(1, self._cycle)

    def configure(self, asked: Any) -> bytes:
        """Takes the parameters of Create- or ModifySubscription, and returns the revised ones."""
        milliseconds = asked.RequestedPublishingInterval
        self.interval = limits.clamp(milliseconds / 1000, limits.PUBLISHING_INTERVAL)
        shortest, longest = (math.ceil(s / self.interval) for s in limits.SUBSCRIPTION_LIFETIME)
        self.keep_alive = min(max(asked.RequestedMaxKeepAliveCount, 1), longest // 3)
        self.lifetime = max(
            min(asked.RequestedLifetimeCount, longest), 3 * self.keep_alive, shortest
        )
        self._most = asked.MaxNotificationsPerPublish
        self.priority = asked.Priority
        self._beat.cancel()
        self._beat = Beat(self.interval, self._cycle)
        self._beat.arm()
        self.samplers.precede(self.interval)
        return struct.pack("<dII", round(self.interval * 1000, 6), self.lifetime, self.keep_alive)

    def close(self) -> None:
        self._beat.cancel()
        self.discard(list(self.items.values()))

    def discard(self, items: list[Item]) -> None:
        """Remove them under the budget."""

        def chore() -> Iterator[None]:
            while items:
                if (item := items.pop()).id in self.items:
                    self.remove(item)
                yield

        self._schedule(chore())

    def _schedule(self, chore: Iterator[None]) -> None:
        self.outlet.chores.add(chore)

    def add(self, item: Item, mode: ua.MonitoringMode) -> None:
        """It reports nothing until `announce`."""
        item.id = next(self._item_ids)
        self.items[item.id] = item
        if isinstance(item, EventItem):
            self.event_items[item.id] = item
        item.set_mode(mode)
        item.report(False)

    def announce(self, items: list[Item]) -> None:
        """The client is about to learn of them. Some drop the values of items they do not know."""
        reporting = Mode.Reporting
        for item in items:
            item.report(item.mode == reporting)

    def item(self, number: int) -> Item:
        if number not in self.items:
            raise Fault(Status.BadMonitoredItemIdInvalid)
        return self.items[number]

    def remove(self, item: Item) -> None:
        item.set_mode(Mode.Disabled)
        self.links -= len(item.links)
        del self.items[item.id]
        self.event_items.pop(item.id, None)

    def trigger(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            if item := self.items.get(number):
                if item.reads_log and not item.links:  # with links, this could recurse without end
                    item.refresh()
                if item.queue:
                    self.pending[item] = None

    async def resend(self, pace: Pace) -> None:
        async for item in pace.over(list(self.items.values())):
            if isinstance(item, DataItem):
                item.resend()

    @property
    def role(self) -> Role:
        return self.outlet.role

    @property
    def unsent(self) -> int:
        """How many values and events wait for a message."""
        return self.queued + len(self.inbox.changes)

    @property
    def backlog(self) -> int:
        """About how many bytes wait for the client."""
        return self.unsent * _BYTES_PER_QUEUED + sum(map(len, self.sent.values()))

    @property
    def is_behind(self) -> bool:
        """Whether its client fails to ask for its messages, to take them or to acknowledge them."""
        late = monotonic() - self._due_since > limits.BEHIND
        return late or self.outlet.is_silent or len(self.sent) > limits.PUBLISH_REQUESTS

    @property
    def has_notifications(self) -> bool:
        return self.enabled and bool(self.pending or self.inbox.changes)

    def _cycle(self) -> None:
        self._beat.arm()
        if self.to_reseat and not self._reseating:
            self._reseating = True
            self._schedule(self._reseat())
        self._quiet += 1
        self._due_since = min(self._due_since, monotonic()) if self.has_notifications else math.inf
        self.unattended = 0 if self.outlet.waiting else self.unattended + 1
        if self.unattended >= self.lifetime:
            self._expire(self)
        elif self.has_notifications or self._quiet >= self.keep_alive:
            self.outlet.serve(self)

    def _reseat(self) -> Iterator[None]:
        try:
            while self.to_reseat:
                for _ in range(min(len(self.to_reseat), _RESEATED_AT_ONCE)):
                    item, swamped = self.to_reseat.popitem()
                    item.reseat(swamped and len(item.queue) >= item.size)
                yield
        finally:
            self._reseating = False

    def next_message(self, room: int) -> bytes:
        """Notifications in at most `room` bytes, or else a keep-alive."""
        self._catch_up()
        self._quiet = 0
        if not self.has_notifications:
            return self._message([])
        message = self._message(self._notifications(room - _FRAME_BYTES))
        self.sent[self._sequence] = message
        self._sequence = self._sequence % 0xFFFFFFFF + 1
        if len(self.sent) > limits.RETRANSMISSIONS:
            del self.sent[next(iter(self.sent))]
        return message

    def farewell(self, status: int) -> bytes:
        """The message that tells a session that the subscription is no longer its own."""
        return self._message([extension_object(_STATUS, uint32(status) + b"\0")])

    def _message(self, notifications: list[bytes]) -> bytes:
        return struct.pack("<Iq", self._sequence, ticks(time())) + array(notifications)

    def _catch_up(self) -> None:
        self._sources.expiry.run_due()
        stalled = self._sources.stalls.total(monotonic())
        if stalled != self._stalled:
            self._stalled = stalled
            self._resample = True
            self.samplers.sample_all()

    def _notifications(self, room: int) -> list[bytes]:
        notifications = self._from_inbox(room) or self._from_queues(room)
        self.inbox.narrow(bool(self.pending))
        if not (self.pending or self.inbox.changes):
            self._due_since = math.inf
            self._resample = False
        return notifications

    def _from_inbox(self, room: int) -> list[bytes]:
        if self.pending or self._resample or self.is_behind:
            return []
        taken = self.inbox.take(min(room, limits.NOTIFICATION_BYTES), self._most)
        return [data_changes(taken)] if taken else []

    def _from_queues(self, room: int) -> list[bytes]:
        self.inbox.spill()
        taken = Notifications()
        taken.collect(self.pending, room, self._most, self._resample)
        self.queued -= len(taken)
        return taken.encode()
