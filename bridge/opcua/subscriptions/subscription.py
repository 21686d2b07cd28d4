"""One subscription: its publishing cycle, its messages and their retransmission.

Invariants:

- Nothing here awaits, so no value, acknowledgement or transfer falls into the making of a message.
- A message is made only when a Publish request is at hand, so a slow client's values wait in
  their items' bounded queues.
- Values that have expired turn Bad before a message is made. Otherwise the first message after a
  stall could end in an old value that looks Good.
- Only a message with notifications uses up a sequence number. A keep-alive or a farewell shows the
  next one, so a gap in the numbers always means a lost message.
- Such a message stays in `sent` for Republish until it is acknowledged, or is the oldest of too
  many. It stays across a transfer too, since the old session may never have delivered it.
"""

import math
import struct
from collections.abc import Callable, Iterable, Sized
from itertools import count
from time import time
from typing import Any, Protocol

from asyncua import ua

from bridge.model.spec import Role
from bridge.opcua import limits
from bridge.opcua.subscriptions.items import DataItem, EventItem, Item, Mode
from bridge.opcua.subscriptions.sources import Beat, ItemSources
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import EMPTY, array, extension_object, ticks, uint32

_DATA = ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary
_EVENTS = ua.ObjectIds.EventNotificationList_Encoding_DefaultBinary
_STATUS = ua.ObjectIds.StatusChangeNotification_Encoding_DefaultBinary
_BYTES_PER_QUEUED = 200


class Outlet(Protocol):
    """What a subscription needs of the session that it publishes to."""

    role: Role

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
        return struct.pack("<dII", round(self.interval * 1000, 6), self.lifetime, self.keep_alive)

    def close(self) -> None:
        self._beat.cancel()
        for item in list(self.items.values()):
            self.remove(item)

    def add(self, item: Item, mode: ua.MonitoringMode) -> None:
        item.id = next(self._item_ids)
        self.items[item.id] = item
        if isinstance(item, EventItem):
            self.event_items[item.id] = item
        item.set_mode(mode)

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
            if (item := self.items.get(number)) and item.queue:
                self.pending[item] = None

    def resend(self) -> None:
        for item in self.items.values():
            if isinstance(item, DataItem):
                item.resend()

    @property
    def role(self) -> Role:
        return self.outlet.role

    @property
    def backlog(self) -> int:
        """About how many bytes wait for the client."""
        queued = sum([len(item.queue) for item in self.items.values()])
        return queued * _BYTES_PER_QUEUED + sum(map(len, self.sent.values()))

    @property
    def has_notifications(self) -> bool:
        return self.enabled and bool(self.pending)

    def _cycle(self) -> None:
        self._beat.arm()
        self._quiet += 1
        self.unattended = 0 if self.outlet.waiting else self.unattended + 1
        if self.unattended >= self.lifetime:
            self._expire(self)
        elif self.has_notifications or self._quiet >= self.keep_alive:
            self.outlet.serve(self)

    def next_message(self, room: int) -> bytes:
        """Notifications of at most about `room` bytes, or else a keep-alive."""
        self._sources.catch_up()
        self._quiet = 0
        if not self.has_notifications:
            return self._message([])
        message = self._message(self._notifications(room))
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

    def _notifications(self, room: int) -> list[bytes]:
        data: list[bytes] = []
        events: list[bytes] = []
        self._collect(data, events, room)
        notifications = [extension_object(_DATA, array(data) + EMPTY)] if data else []
        return notifications + ([extension_object(_EVENTS, array(events))] if events else [])

    def _collect(self, data: list[bytes], events: list[bytes], room: int) -> None:
        left = self._most or -1
        items = iter(self.pending)
        self.pending = {}
        for item in items:
            while item.queue:
                if room <= 0 or not left:
                    # It goes to the back, so that one busy item starves no other.
                    self.pending = dict.fromkeys((*items, item))
                    return
                if type(item) is EventItem:
                    events.append(taken := item.take())
                else:  # written out, as it runs for each value of each subscriber
                    data.append(taken := item.handle + item.queue.pop(0).encode(item.stamps))
                room -= len(taken)
                left -= 1
