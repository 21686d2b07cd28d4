"""Decides who pays when undelivered notifications have used up their memory."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator

from bridge.opcua import limits
from bridge.opcua.subscriptions.subscription import Subscription


def to_end(subscriptions: Iterable[Subscription]) -> Iterator[Subscription]:
    """Those whose end brings the backlog within its limit.

    A subscription that keeps up is among them only if those that keep up exceed the limit by
    themselves. That case is settled first, so that nobody else pays in vain.
    """
    sizes = {one: one.backlog for one in subscriptions}
    if sum(sizes.values()) <= limits.BACKLOG_BYTES:
        return
    behind = {one: size for one, size in sizes.items() if one.is_behind}
    healthy = {one: size for one, size in sizes.items() if one not in behind}
    yield from _shed(healthy, limits.BACKLOG_BYTES)
    yield from _shed(behind, limits.BACKLOG_BYTES - sum(healthy.values()))


def _shed(sizes: dict[Subscription, int], allowed: int) -> Iterator[Subscription]:
    """Take from `sizes` the largest of the client that holds most, until the rest is allowed.

    So a client gains nothing by spreading its backlog over many small subscriptions.
    """
    held: Counter[Hashable] = Counter()
    own: dict[Hashable, list[Subscription]] = {}
    for one in sorted(sizes, key=sizes.__getitem__):
        held[one.outlet.client] += sizes[one]
        own.setdefault(one.outlet.client, []).append(one)
    while held.total() > allowed:
        client = max(held, key=held.__getitem__)
        largest = own[client].pop()
        held[client] -= sizes.pop(largest)
        yield largest
