"""Tells monitored items when to look: at each change of a tag, or at their sampling interval.

Invariants:

- A feed runs inside the tag's own signal, so an item without an interval sees every change, in
  order. It makes one value for all its items, which is then encoded once.
- A feed watches its tag only while it has items, and a sampler's timer runs only while an item is
  due. So steady tags cost nothing.
"""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Protocol
from weakref import WeakValueDictionary

from bridge.model.expiry import Expiry
from bridge.model.sample import Sample
from bridge.model.stalls import Stalls
from bridge.model.tag import Tag
from bridge.opcua.space.variables import Live
from bridge.opcua.wire.encoding import NodeValue

_SAMPLING_LEAD = 0.002


class Watcher(Protocol):
    """What a feed and a sampler need of a monitored item."""

    span: slice | None

    def sample(self) -> None:
        """Read the value now."""

    def offer(self, reading: NodeValue) -> None:
        """Take a whole value that has been read already."""


class Beat:
    """A timer on multiples of its interval: it never drifts, and it skips what it missed."""

    def __init__(self, interval: float, callback: Callable[[], None], lead: float = 0.0) -> None:
        self.interval = interval
        self._callback = callback
        self._lead = lead
        self._count = 0
        self._timer: asyncio.TimerHandle | None = None

    def arm(self) -> None:
        """Call back once, at the next beat."""
        if self._timer is None:
            loop = asyncio.get_running_loop()
            self._count = max(self._count, int((loop.time() + self._lead) / self.interval)) + 1
            self._timer = loop.call_at(self._count * self.interval - self._lead, self._fire)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _fire(self) -> None:
        self._timer = None
        self._callback()


class Sampler:
    """Samples the items of one interval, and only those whose tag has changed.

    It beats just before a subscription of the same interval, so a sample does not wait a cycle.
    """

    def __init__(self, interval: float, expiry: Expiry) -> None:
        self._expiry = expiry
        self._due: dict[Watcher, None] = {}
        self._beat = Beat(interval, self.sample, _SAMPLING_LEAD)

    def mark(self, item: Watcher) -> None:
        if not self._due:
            self._beat.arm()
        self._due[item] = None

    def forget(self, item: Watcher) -> None:
        self._due.pop(item, None)
        if not self._due:
            self._beat.cancel()

    def sample(self) -> None:
        self._expiry.run_due()
        due = self._due
        self._due = {}
        for item in due:
            item.sample()


class Feed:
    """One watcher of a tag for all the items on its variable."""

    __slots__ = ("__weakref__", "_items", "_node", "_reading", "_sample", "_signal")

    def __init__(self, node: Live, repeats: bool) -> None:
        self._node = node
        self._signal = node.tag.sampled if repeats else node.tag.changed
        self._items: dict[Watcher, Sampler | None] = {}
        self._sample: Sample | None = None
        self._reading: NodeValue

    def add(self, item: Watcher, sampler: Sampler | None) -> None:
        if not self._items:
            self._signal.watch(self._changed)
        self._items[item] = sampler

    def remove(self, item: Watcher) -> None:
        del self._items[item]
        if not self._items:
            self._signal.unwatch(self._changed)

    def latest(self) -> NodeValue:
        sample = self._node.tag.sample
        if sample is not self._sample:
            self._reading = self._node.reading(sample, sample.time)
            self._sample = sample
        return self._reading

    def _changed(self, _: Tag) -> None:
        reading = None
        for item, sampler in self._items.items():
            if sampler:
                sampler.mark(item)
            elif item.span:
                item.sample()
            else:
                item.offer(reading := reading or self.latest())


class ItemSources:
    """Feeds and samplers last as long as an item uses them."""

    def __init__(self, expiry: Expiry, stalls: Stalls) -> None:
        self.expiry = expiry
        self._stalls = stalls
        self._feeds: WeakValueDictionary[tuple[Live, bool], Feed] = WeakValueDictionary()
        self._samplers: WeakValueDictionary[float, Sampler] = WeakValueDictionary()

    def catch_up(self) -> None:
        """Before a message is made: no queue may end in a value that expired during a stall."""
        self.expiry.run_due()
        now = monotonic()
        if self._stalls.arrival(now) < now:
            for sampler in list(self._samplers.values()):
                sampler.sample()

    def feed(self, node: Live, repeats: bool) -> Feed:
        key = (node, repeats)
        return self._feeds.get(key) or self._feeds.setdefault(key, Feed(node, repeats))

    def sampler(self, interval: float) -> Sampler:
        return self._samplers.get(interval) or self._samplers.setdefault(
            interval, Sampler(interval, self.expiry)
        )
