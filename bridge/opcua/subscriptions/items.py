"""What all monitored items have: a queue, a mode and triggers.

Invariants:

- An item in its subscription's `pending` has a queue that is not empty, so a message visits only
  items that have something to say, however many there are.
- A subscription's `queued` is the length of all its items' queues.
"""

from collections.abc import Iterable
from typing import Any, Protocol

from asyncua import ua

from bridge.model.spec import Role
from bridge.opcua.space.nodes import Node
from bridge.opcua.subscriptions.inbox import Inbox
from bridge.opcua.subscriptions.sampling import Samplers
from bridge.opcua.wire.encoding import BOTH, uint32

Mode = ua.MonitoringMode

_NO_LINKS: frozenset[int] = frozenset()  # shared, as each takes more memory than an item


class Reporter(Protocol):
    """What an item needs of its subscription."""

    inbox: Inbox
    interval: float
    pending: dict["Item", None]
    queued: int
    samplers: Samplers
    to_reseat: dict["Item", bool]

    @property
    def outlet(self) -> object: ...

    @property
    def role(self) -> Role: ...

    def trigger(self, numbers: Iterable[int]) -> None: ...


class Item:
    """It is `pending` in its subscription while its queue has something to report."""

    __slots__ = (
        *("discard_oldest", "handle", "id", "interval", "links", "mode", "node", "queue"),
        *("reads_log", "reporting", "size", "stamps", "subscription"),
    )

    def __init__(self, subscription: Reporter, node: Node) -> None:
        self.subscription = subscription
        self.node = node
        self.id = 0
        self.handle = b""
        """The client's number for it, encoded."""
        self.mode = Mode.Disabled
        self.reporting = False
        self.interval = 0.0
        self.stamps = BOTH
        self.size = 1
        self.discard_oldest = True
        self.queue: list[Any] = []
        self.links = _NO_LINKS
        """The items that it triggers."""
        self.reads_log = False
        """It wants every change, and follows its feed: so its queue may lag behind the tag."""

    def configure(self, asked: ua.MonitoringParameters, stamps: int) -> Any:
        """Returns the filter's result. If it raises, nothing has changed."""
        raise NotImplementedError

    def follow(self, node: Node | None) -> None:
        """The configuration was reloaded; `node` is what has this item's NodeId now."""
        self.node = node or self.node

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        self.reporting = mode == Mode.Reporting
        if mode == Mode.Disabled:
            self._clear()
        self.report(self.reporting)

    def report(self, reporting: bool) -> None:
        self.reporting = reporting
        if reporting and self.queue:
            self.subscription.pending[self] = None
        else:
            self.subscription.pending.pop(self, None)

    def link(self, links: frozenset[int]) -> None:
        self.links = links

    def reseat(self, swamped: bool) -> None:
        """Its queue has overflowed, or has been sent since."""

    def refresh(self) -> int:
        """Bring the queue up to date. Returns how many values that took."""
        return 0

    def too_large(self) -> bytes:
        """What is sent in place of the oldest entry, if no response has room for that."""
        raise NotImplementedError

    def _clear(self) -> None:
        self.subscription.queued -= len(self.queue)
        self.queue.clear()

    def _resize(self, asked: ua.MonitoringParameters, size: int) -> None:
        self.handle = uint32(asked.ClientHandle)
        self.discard_oldest = asked.DiscardOldest
        self.size = size
        surplus = self.queue[size:]
        del self.queue[size:]
        self.subscription.queued -= len(surplus)
        for entry in surplus:
            self._overflow(entry)

    def _push(self, entry: Any) -> None:
        if len(self.queue) < self.size:
            self.queue.append(entry)
            self.subscription.queued += 1
        else:
            self._overflow(entry)
        if self.reporting:
            self.subscription.pending[self] = None
        if self.links:
            self.subscription.trigger(self.links)

    def _overflow(self, entry: Any) -> None:
        raise NotImplementedError
