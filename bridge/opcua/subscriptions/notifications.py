"""Takes one message's worth of notifications from the queues of a subscription's items."""

from dataclasses import dataclass, field
from itertools import islice
from operator import attrgetter

from asyncua import ua

from bridge.opcua import limits
from bridge.opcua.subscriptions.event_item import EventItem
from bridge.opcua.subscriptions.items import Item
from bridge.opcua.wire.encoding import EMPTY, array, extension_object

_DATA = ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary
_EVENTS = ua.ObjectIds.EventNotificationList_Encoding_DefaultBinary

# A message is made in one piece. So besides its size, the work that goes into it has a bound,
# counted in plain values.
_EFFORT = 4000
_EFFORT_OF_AN_EVENT = 20
_EFFORT_OF_A_REFRESHED = 8
_QUEUE = attrgetter("queue")


def data_changes(notifications: bytes) -> bytes:
    return extension_object(_DATA, notifications + EMPTY)


@dataclass
class Notifications:
    data: list[bytes] = field(default_factory=list)
    events: list[bytes] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.data) + len(self.events)

    def encode(self) -> list[bytes]:
        parts = [data_changes(array(self.data))] if self.data else []
        return parts + ([extension_object(_EVENTS, array(self.events))] if self.events else [])

    def collect(self, pending: dict[Item, None], largest: int, most: int, resample: bool) -> None:
        """Take at most `largest` bytes, and `most` notifications unless that is 0.

        An item's queue is brought up to date first if it may lag: always for a follower, and with
        `resample` for all.
        """
        batch = list(islice(pending, _EFFORT))
        unfinished = self._take(batch, largest, most, resample)
        if not any(map(_QUEUE, pending)):
            pending.clear()
            return
        for item in batch:
            if item is unfinished:  # it goes to the back, so that one busy item starves no other
                del pending[item]
                pending[item] = None
                break
            if not item.queue:  # a later item may have triggered it again
                del pending[item]

    def _take(self, items: list[Item], largest: int, most: int, resample: bool) -> Item | None:
        """Returns the item at which the message was full."""
        data = self.data
        room = min(largest, limits.NOTIFICATION_BYTES)
        left = most or -1
        effort = _EFFORT
        for item in items:
            if item.reads_log or resample:
                if effort <= 0:
                    return item
                effort -= _EFFORT_OF_A_REFRESHED * item.refresh()
            queue = item.queue
            while queue:
                if type(item) is EventItem:
                    effort -= _EFFORT_OF_AN_EVENT
                    taken = item.oldest()
                    into = self.events
                    room = room if effort > 0 else 0
                else:  # written out, as it runs for each value of each subscriber
                    taken = item.handle + queue[0].encode(item.stamps)
                    into = data
                room -= len(taken)
                if room < 0 or not left:
                    if self:
                        return item
                    if len(taken) > largest:  # it never will fit, and the client must know
                        taken = item.too_large()
                into.append(taken)
                del queue[0]
                left -= 1
        return None
