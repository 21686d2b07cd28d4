"""All subscriptions of the server, with or without a session.

Invariant: each subscription has exactly one publisher, and `_publishers`, that publisher's
`subscriptions` and the subscription's `outlet` agree on it. Only `create`, `transfer` and `delete`
change them, and none awaits. A publisher outlives its session, so that the client can come back
and take its subscriptions over.
"""

import logging
import secrets
from collections.abc import Iterator

from bridge.model.store import TagStore
from bridge.opcua import limits
from bridge.opcua.space.events import Event
from bridge.opcua.space.nodes import Space
from bridge.opcua.subscriptions.publisher import Publisher
from bridge.opcua.subscriptions.sources import ItemSources
from bridge.opcua.subscriptions.subscription import Subscription
from bridge.opcua.values import Fault, Status

log = logging.getLogger(__name__)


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
        if len(self._by_id) >= limits.SUBSCRIPTIONS:
            self._give_up_one_orphan()
        full = len(publisher.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION
        if full or len(self._by_id) >= limits.SUBSCRIPTIONS:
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
        while (room := limits.ITEMS - sum(len(one.items) for one in self)) < wanted:
            if not self._give_up_one_orphan():
                return room
        return wanted

    def _give_up_one_orphan(self) -> bool:
        orphan = next((one for one in self if self._publishers[one].abandoned), None)
        if orphan:
            self.delete(orphan)
        return orphan is not None

    def announce(self, event: Event) -> None:
        for subscription in self._by_id.values():
            for item in subscription.event_items.values():
                item.offer(event)

    def follow(self, space: Space) -> None:
        for subscription in self:
            for item in subscription.items.values():
                item.follow(space.nodes.get(item.node.id))

    def shed_backlog(self) -> None:
        """Whoever is furthest behind pays, so that memory stays bounded."""
        backlogs = {subscription: subscription.backlog for subscription in self}
        while sum(backlogs.values()) > limits.BACKLOG_BYTES:
            worst = max(backlogs, key=backlogs.__getitem__)
            size = backlogs.pop(worst) / 2**20
            log.warning("ended subscription %d: its client left %.0f MB unread", worst.id, size)
            self.delete(worst, Status.BadOutOfMemory)
