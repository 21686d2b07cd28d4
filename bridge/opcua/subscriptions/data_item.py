"""A monitored item on a value or another attribute.

Invariants:

- A filter compares with the value that was last queued, not the last one seen, so a slow drift
  still crosses a deadband. No filter holds back a change of status.
- The newest value always enters the queue, so a client that falls behind still ends on the truth.
- A disabled item has no queue, feed or sampler. Removing an item disables it, which is what stops
  it from watching its tag.
- A plain item joins its subscription's inbox at a change that finds its queue empty.
- One whose queue overflows from there is a follower until it is sent often again. So the values
  that a swamped client will never get cost the polls next to nothing.
- A follower that has missed changes marks the gap as a full queue does, with the overflow bit.
"""

import math
from time import monotonic

from asyncua import ua

from bridge.opcua import limits
from bridge.opcua.space.nodes import Attribute, Node
from bridge.opcua.space.variables import Live
from bridge.opcua.subscriptions.deadband import ChangeFilter, change_filter
from bridge.opcua.subscriptions.items import Item, Mode, Reporter
from bridge.opcua.subscriptions.sampling import Sampler
from bridge.opcua.subscriptions.sources import Feed, ItemSources
from bridge.opcua.values import Status
from bridge.opcua.wire.encoding import BOTH, NULL_VARIANT, OVERFLOW, SEMANTICS_CHANGED, NodeValue


class DataItem(Item):
    __slots__ = (
        *("_attribute", "_feed", "_filter", "_follows", "_gone", "_last", "_sampler", "_seen"),
        *("_in_inbox", "_plain", "_sent_at", "_sources", "_swamped", "span"),
    )

    def __init__(
        self,
        subscription: Reporter,
        node: Node,
        attribute: int,
        span: slice | None,
        sources: ItemSources,
    ) -> None:
        super().__init__(subscription, node)
        self._attribute = attribute
        self.span = span
        self._sources = sources
        self._filter: ChangeFilter | None = None
        self._feed: Feed | None = None
        self._sampler: Sampler | None = None
        self._last: NodeValue | None = None
        self._gone = False
        self._follows = False
        self._plain = False
        self._in_inbox = False
        self._swamped = False
        self._sent_at = -math.inf
        """When it was last sent while swamped."""
        self._seen = 0
        """Its feed's count of changes when it last read the log."""

    @property
    def session(self) -> object:
        return self.subscription.outlet

    @property
    def _polled(self) -> bool:
        return self.node.polled and self._attribute == Attribute.Value and not self._gone

    def configure(self, asked: ua.MonitoringParameters, stamps: int) -> None:
        wanted = change_filter(asked.Filter, self.node, self._attribute)
        self._catch_up()
        self._filter = wanted
        self.stamps = stamps
        self.interval = self._revise(asked.SamplingInterval)
        self._resize(asked, min(max(asked.QueueSize, 1), limits.QUEUE_SIZE))
        self._reconnect()

    def _revise(self, milliseconds: float) -> float:
        seconds = milliseconds / 1000 if milliseconds >= 0 else self.subscription.interval
        if self._polled:
            seconds = max(seconds, limits.POLLING_INTERVAL)
        if not seconds:
            return 0.0
        return math.ceil(round(limits.clamp(seconds, limits.SAMPLING_INTERVAL) * 1000, 6)) / 1000

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        was_off = self.mode == Mode.Disabled
        self._leave_inbox()
        if mode != Mode.Disabled:
            self._read_log()
        super().set_mode(mode)
        if was_off != (mode == Mode.Disabled):
            self._last = None
            self._reconnect()

    def follow(self, node: Node | None) -> None:
        # Values that a feed or a sampler brings need no look; access levels and the like do.
        if node is not self.node or self._gone or not (self._feed or self._sampler):
            self._catch_up()
            is_redefined = self._attribute == Attribute.Value and _redefines(node, self.node)
            if is_redefined:
                self._last = None
            if self._filter and isinstance(node, Live):
                self._filter = self._filter.fitted_to(node.spec.range)
            self.node = node or self.node
            self._gone = node is None
            self._reconnect()
            if is_redefined and self.queue:
                self.queue[-1] = self.queue[-1].marked(SEMANTICS_CHANGED)

    def link(self, links: frozenset[int]) -> None:
        self._catch_up()
        self.links = links
        self.reseat(swamped=False)
        if len(links) > limits.PROMPT_LINKS and self._feed and not self._follows:
            self._reconnect()

    def reseat(self, swamped: bool) -> None:
        swamped = swamped and not self.links  # a follower would trigger them late
        if swamped != self._swamped:
            self._catch_up()
            self._swamped = swamped
            self._reconnect()

    def _reconnect(self) -> None:
        self._disconnect()
        if self.mode == Mode.Disabled:
            return
        live = isinstance(self.node, Live) and self._attribute == Attribute.Value and not self._gone
        if self.interval and (live or self._polled):
            self._sampler = self.subscription.samplers.at(self.interval)
        self._sources.expiry.run_due()
        if live and isinstance(self.node, Live):
            self._connect(self.node)
        self.offer(self._read())
        if self._sampler and self._polled:
            self._sampler.mark(self)

    def _connect(self, node: Live) -> None:
        feed = self._sources.feed(node, bool(self._filter and self._filter.repeats))
        self._feed = feed
        is_cheap = len(self.links) <= limits.PROMPT_LINKS and not self._swamped
        if is_cheap and feed.has_place_for(self):
            feed.add(self, self._sampler)
            selects = self._sampler or self._filter or self.span
            self._plain = not selects and self.stamps == BOTH and self.size > 1
            return
        self._follows = True
        self._seen = feed.changes
        self.reads_log = not self.interval
        feed.add_follower(self.reads_log)
        self._sampler = self._sampler or self.subscription.samplers.at(0)
        self._sampler.follow(self, feed)

    def _disconnect(self) -> None:
        if self._sampler:
            self._sampler.forget(self, self._feed if self._follows else None)
        if self._feed and self._follows:
            self._feed.remove_follower(self.reads_log)
        elif self._feed:
            self._feed.remove(self)
        self._feed = None
        self._sampler = None
        self._follows = False
        self._plain = False
        self.reads_log = False

    def _catch_up(self) -> None:
        """Bring into its own queue whatever waits for it elsewhere."""
        self._leave_inbox()
        self._read_log()

    def _join_inbox(self) -> None:
        if self._feed and not self._in_inbox:
            self._in_inbox = True
            self.subscription.inbox.add(self._feed, self)
            self._feed.redirect(self, self.subscription.inbox)

    def _leave_inbox(self) -> None:
        if self._feed and self._in_inbox:
            self._in_inbox = False
            self.subscription.inbox.remove(self._feed)
            self._feed.redirect(self, None)
            self._last = self._feed.latest()

    def queue_change(self, encoded: bytes) -> None:
        if len(self.queue) >= self.size:
            self.subscription.to_reseat[self] = True
        self._push(NodeValue.of_change(encoded))

    def sample(self) -> None:
        if self.reads_log:
            self._read_log()
        elif self._feed and not self.span:
            self.offer(self._feed.latest())
        elif self.mode != Mode.Disabled:  # a sampler's round may be older than the mode
            self.offer(self._read())
            if self._sampler and self._polled:
                self._sampler.mark(self)

    def refresh(self) -> int:
        if self._swamped:
            if monotonic() - self._sent_at < limits.FOLLOWER_LAG:
                self.subscription.to_reseat[self] = False
            self._sent_at = monotonic()
        if self.reads_log:
            return self._read_log()
        if self._sampler:
            self.sample()
        return 1

    def _read_log(self) -> int:
        """Queue the changes that it has not seen. Returns how many it has looked at."""
        feed = self._feed
        if not (self.reads_log and feed and feed.log and (unseen := feed.changes - self._seen)):
            return 0
        self._seen = feed.changes
        # What a full queue would drop again need not be queued first.
        plain = self.discard_oldest and not (self._filter or self.span)
        readings = feed.log.last(min(unseen, self.size) if plain else unseen, self.span)
        found = len(readings)
        if found < unseen:
            self._resume_after_gap(readings.pop(0), plain and found == self.size)
        for reading in readings:
            self.offer(reading)
        return found

    def _resume_after_gap(self, reading: NodeValue, displaces_all: bool) -> None:
        """No filter holds it back, as nobody knows what the gap held."""
        if displaces_all:
            self._clear()
        self._last = reading
        self._push(reading.overflowed() if self.size > 1 else reading)

    def too_large(self) -> bytes:
        lost = self.queue[0]
        notice = NodeValue(None, NULL_VARIANT, Status.BadResponseTooLarge, lost.time, lost.seen)
        return self.handle + notice.encode(self.stamps)

    def _read(self) -> NodeValue:
        if self._gone:
            return NodeValue.bad(Status.BadNodeIdUnknown)
        return self.node.read(self._attribute, self.subscription.role, self.span)

    def offer(self, reading: NodeValue) -> None:
        """A change of status always passes. Bytes are compared, so NaN equals NaN."""
        last = self._last
        if last is not None and reading.status == last.status:
            if self._filter:
                if not self._filter.passes(last, reading):
                    return
            elif reading.variant == last.variant:
                return
        self._last = reading
        if self.queue or self.links or not self.reporting:
            self._push(reading)
        else:  # the usual case written out, as it runs for each value of each subscriber
            self.queue.append(reading)
            subscription = self.subscription
            subscription.queued += 1
            subscription.pending[self] = None
            if self._plain and last:  # at its first value, the client does not know of it yet
                self._join_inbox()

    def resend(self) -> None:
        self._sources.expiry.run_due()
        self._catch_up()
        if self.reporting and not self.queue:
            self._last = self._read()
            self._push(self._last)

    def _overflow(self, entry: NodeValue) -> None:
        """The bit marks the value that stands next to the gap. A queue of one has no such bit."""
        queue = self.queue
        # A change of meaning must reach the client, whichever value is dropped.
        meaning = queue[0 if self.discard_oldest else -1].status & SEMANTICS_CHANGED
        if self.size == 1:
            queue[0] = entry.marked(meaning) if meaning else entry
            return
        if self.discard_oldest:
            del queue[0]
            queue.append(entry)
            beside_the_gap = 0
        else:
            queue[-1] = entry
            beside_the_gap = -1
        queue[beside_the_gap] = queue[beside_the_gap].marked(OVERFLOW | meaning)


def _redefines(new: Node | None, old: Node) -> bool:
    """Whether a client must read the variable's properties again (OPC 10000-8, 5.2)."""
    if not (isinstance(new, Live) and isinstance(old, Live)):
        return False
    aspects = ("type", "length", "unit", "range", "states")
    return any(getattr(new.spec, name) != getattr(old.spec, name) for name in aspects)
