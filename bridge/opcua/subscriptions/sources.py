"""Brings the changes of tags to monitored items.

Invariants:

- A feed runs inside the tag's own signal, and so inside a poll. It makes one value for all its
  items, which is then encoded once.
- What a change costs the poll has a bound: a feed tells only a few items at once, and of each
  session only one. All others are followers. Their samplers look at the feed later, under the
  budget, and find the changes in its log.
- A feed watches its tag only while it has items.
"""

from typing import Protocol
from weakref import WeakValueDictionary

from bridge.model.expiry import Expiry
from bridge.model.sample import Quality, Sample
from bridge.model.stalls import Stalls
from bridge.model.tag import Tag
from bridge.opcua import limits
from bridge.opcua.space.variables import UNENCODABLE, Live
from bridge.opcua.subscriptions.change_log import ChangeLog
from bridge.opcua.subscriptions.inbox import Inbox
from bridge.opcua.wire.encoding import BothStamps, NodeValue

_GOOD = Quality.GOOD


class Watcher(Protocol):
    """What a feed and a sampler need of a monitored item."""

    span: slice | None

    @property
    def session(self) -> object:
        """The same for all items of one session."""

    def sample(self) -> None:
        """Read the value now, or as a follower all that it has not seen."""

    def offer(self, reading: NodeValue) -> None:
        """Take a whole value that has been read already."""


class Marker(Protocol):
    """What a feed needs of a sampler."""

    def mark(self, item: Watcher) -> None: ...


class Feed:
    """One watcher of a tag for all the items on its variable."""

    __slots__ = (
        *("__weakref__", "_followers", "_items", "_log_readers", "_reading"),
        *("_encode_good", "_inboxes", "_posted", "_sample", "_signal", "_stamps", "_told"),
        *("changes", "log", "node"),
    )

    def __init__(self, node: Live, repeats: bool, stamps: BothStamps) -> None:
        self.node = node
        self._encode_good = node.encode_good
        self._stamps = stamps
        self.changes = 0
        """How many there have been while it had followers."""
        self._signal = node.tag.sampled if repeats else node.tag.changed
        self._items: dict[Watcher, Marker | Inbox | None] = {}
        """Those that hear of a change at once: through a sampler, an inbox, or directly."""
        # The same, sorted for `_changed`. Replaced, never changed, as an item may move meanwhile.
        self._told: tuple[tuple[Watcher, Marker | None], ...] = ()
        self._inboxes: tuple[Inbox, ...] = ()
        self._posted = b""
        """The value and status that the inboxes have last had."""
        self._followers = 0
        self._log_readers = 0
        self.log: ChangeLog | None = None
        """It has one while a follower wants every change."""
        self._sample: Sample | None = None
        self._reading: NodeValue

    def has_place_for(self, item: Watcher) -> bool:
        """Whether it can be told of changes at once."""
        full = len(self._items) >= limits.PROMPT_ITEMS
        return not full and all(other.session is not item.session for other in self._items)

    def add(self, item: Watcher, sampler: Marker | None) -> None:
        self._watch()
        self._items[item] = sampler
        self._sort()

    def redirect(self, item: Watcher, inbox: Inbox | None) -> None:
        """Changes after the present value go to that inbox, or again to the item itself."""
        self._posted = self.node.unstamped(self.node.tag.sample)
        self._items[item] = inbox
        self._sort()

    def remove(self, item: Watcher) -> None:
        del self._items[item]
        self._sort()
        self._unwatch()

    def _sort(self) -> None:
        ways = self._items.items()
        self._told = tuple((item, way) for item, way in ways if not isinstance(way, Inbox))
        self._inboxes = tuple(way for _, way in ways if isinstance(way, Inbox))

    def add_follower(self, reads_log: bool) -> None:
        self._watch()
        self._followers += 1
        self._log_readers += reads_log
        if reads_log and self.log is None:
            self.log = ChangeLog(self.node)

    def remove_follower(self, reads_log: bool) -> None:
        self._followers -= 1
        self._log_readers -= reads_log
        if not self._log_readers:
            self.log = None
        self._unwatch()

    def latest(self) -> NodeValue:
        sample = self.node.tag.sample
        if sample is not self._sample:
            self._reading = self.node.reading(sample, sample.time)
            self._sample = sample
        return self._reading

    def _watch(self) -> None:
        if not (self._items or self._followers):
            self._signal.watch(self._changed)

    def _unwatch(self) -> None:
        if not (self._items or self._followers):
            self._signal.unwatch(self._changed)

    def _changed(self, tag: Tag) -> None:
        sample = tag.sample
        # This comes first, since an item that is told below may move to its inbox, and must not
        # get the change twice.
        if self._inboxes:
            encode = self._encode_good if tag.quality is _GOOD else None
            try:
                unstamped = encode(sample.value) if encode else self.node.unstamped(sample)
            except UNENCODABLE:
                unstamped = self.node.unstamped(sample)
            if unstamped != self._posted:  # bytes are compared, as an item does
                self._posted = unstamped
                stamps = self._stamps
                if sample.time is not stamps.seconds:
                    stamps.set(sample.time)
                change = unstamped + stamps.encoded
                for inbox in self._inboxes:
                    inbox.feeds.append(self)
                    inbox.changes.append(change)
                    if len(inbox.changes) > inbox.room:
                        inbox.spill_oldest()
        if self._told or self._followers:
            self._tell(sample)

    def _tell(self, sample: Sample) -> None:
        if self._followers:
            self.changes += 1
            if self.log:
                self.log.add(sample)
        for item, sampler in self._told:
            if sampler:
                sampler.mark(item)
            elif item.span:
                item.sample()
            else:
                item.offer(self.latest())


class ItemSources:
    """Feeds last as long as an item uses them."""

    def __init__(self, expiry: Expiry, stalls: Stalls) -> None:
        self.expiry = expiry
        self.stalls = stalls
        self._stamps = BothStamps()
        self._feeds: WeakValueDictionary[tuple[Live, bool], Feed] = WeakValueDictionary()

    def feed(self, node: Live, repeats: bool) -> Feed:
        key = (node, repeats)
        if (feed := self._feeds.get(key)) is None:
            feed = Feed(node, repeats, self._stamps)
            self._feeds[key] = feed
        return feed
