"""All subscriptions of the server, with or without a session.

Invariant: each subscription has exactly one publisher, and `_publishers`, that publisher's
`subscriptions` and the subscription's `outlet` agree on it. Only `create`, `transfer` and `delete`
change them, and none awaits. A publisher outlives its session, so that the client can come back
and take its subscriptions over.
"""

import logging
import secrets
from collections.abc import Callable, Iterator
from typing import NamedTuple

from bridge.model.budget import Pace
from bridge.model.store import TagStore
from bridge.opcua import limits
from bridge.opcua.space.events import Event
from bridge.opcua.space.nodes import Space
from bridge.opcua.subscriptions import backlog
from bridge.opcua.subscriptions.publisher import Publisher
from bridge.opcua.subscriptions.sources import ItemSources
from bridge.opcua.subscriptions.subscription import Subscription
from bridge.opcua.values import Fault, Status

log = logging.getLogger(__name__)


class _Quota(NamedTuple):
    size: Callable[[Subscription], int]
    """How much of it a subscription takes."""
    per_client: int
    total: int
    refusal: int


def _subscriptions() -> _Quota:
    refusal = Status.BadTooManySubscriptions
    return _Quota(lambda _: 1, limits.SUBSCRIPTIONS_PER_CLIENT, limits.SUBSCRIPTIONS, refusal)


def _items() -> _Quota:
    def size(one: Subscription) -> int:
        return len(one.items) + one.promised

    return _Quota(size, limits.ITEMS_PER_CLIENT, limits.ITEMS, Status.BadTooManyMonitoredItems)


def _event_items() -> _Quota:
    def size(one: Subscription) -> int:
        return len(one.event_items)

    refusal = Status.BadTooManyMonitoredItems
    return _Quota(size, limits.EVENT_ITEMS_PER_CLIENT, limits.EVENT_ITEMS, refusal)


class Registry:
    def __init__(self, store: TagStore) -> None:
        self._by_id: dict[int, Subscription] = {}
        self._publishers: dict[Subscription, Publisher] = {}
        self.created = 0
        self.sources = ItemSources(store.expiry, store.stalls)
        # A client that returns after a restart must not find its old number in use by another.
        self._last_id = secrets.randbelow(2**30)

    def __iter__(self) -> Iterator[Subscription]:
        return iter(list(self._by_id.values()))

    def create(self, publisher: Publisher) -> Subscription:
        full = len(publisher.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION
        if full or not self._room(publisher, 1, _subscriptions()):
            raise Fault(Status.BadTooManySubscriptions)
        self._last_id = self._last_id % 0xFFFFFFFF + 1
        made = Subscription(
            self._last_id, publisher, self.sources, lambda s: self.delete(s, Status.BadTimeout)
        )
        self.created += 1
        self._by_id[made.id] = made
        self._publishers[made] = publisher
        publisher.adopt(made)
        return made

    def transfer(self, number: int, new: Publisher) -> Subscription:
        if not (subscription := self._by_id.get(number)):
            raise Fault(Status.BadSubscriptionIdInvalid)
        old = self._publishers[subscription]
        if old.owner != new.owner:
            raise Fault(Status.BadUserAccessDenied)
        if old is not new:
            if len(new.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION:
                raise Fault(Status.BadTooManySubscriptions)
            if new.item_count + len(subscription.items) > limits.ITEMS_PER_SESSION:
                raise Fault(Status.BadTooManyMonitoredItems)
            if old.client != new.client:
                self._check_client(new, subscription)
            old.release(subscription, Status.GoodSubscriptionTransferred)
            self._publishers[subscription] = new
            new.adopt(subscription)
        return subscription

    def delete(self, subscription: Subscription, status: int | None = None) -> None:
        del self._by_id[subscription.id]
        subscription.close()
        self._publishers.pop(subscription).release(subscription, status)

    def delete_all(self, publisher: Publisher) -> None:
        for subscription in list(publisher.subscriptions.values()):
            self.delete(subscription)

    def room_for_items(self, publisher: Publisher, wanted: int) -> int:
        wanted = min(wanted, limits.ITEMS_PER_SESSION - publisher.item_count)
        return self._room(publisher, wanted, _items())

    def has_room_for_event_item(self, publisher: Publisher) -> bool:
        return bool(self._room(publisher, 1, _event_items()))

    def _room(self, publisher: Publisher, wanted: int, quota: _Quota) -> int:
        """As much of `wanted` as the quota has left. Subscriptions without a session give way."""
        wanted = self._make_room(self._of_client(publisher), wanted, quota, quota.per_client)
        return self._make_room(list(self), wanted, quota, quota.total)

    def _make_room(self, holders: list[Subscription], wanted: int, quota: _Quota, most: int) -> int:
        room = most - sum(map(quota.size, holders))
        for holder in holders:
            if room >= wanted:
                break
            if self._publishers[holder].abandoned and quota.size(holder):
                room += quota.size(holder)
                self.delete(holder)
        return max(min(room, wanted), 0)

    def _of_client(self, publisher: Publisher) -> list[Subscription]:
        return [one for one in self if one.outlet.client == publisher.client]

    def _check_client(self, publisher: Publisher, newcomer: Subscription) -> None:
        for quota in (_subscriptions(), _items(), _event_items()):
            if sum(map(quota.size, [newcomer, *self._of_client(publisher)])) > quota.per_client:
                raise Fault(quota.refusal)

    def announce(self, event: Event) -> None:
        for subscription in self._by_id.values():
            for item in subscription.event_items.values():
                item.offer(event)

    async def follow(self, space: Space, pace: Pace) -> None:
        for subscription in self:
            async for item in pace.over(list(subscription.items.values())):
                item.follow(space.get(item.node.id))

    def shed_backlog(self) -> None:
        """Keep memory bounded. The client is told by the subscription's last message."""
        for worst in backlog.to_end(self):
            size = worst.backlog / 2**20
            log.warning("ended subscription %d: its client left %.1f MB unread", worst.id, size)
            self.delete(worst, Status.BadOutOfMemory)
