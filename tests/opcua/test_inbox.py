"""An inbox is only a short cut: a client gets the same with it as from the items' own queues."""

import math
import struct
from collections import defaultdict
from dataclasses import dataclass
from types import SimpleNamespace

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.model.sample import Quality, Sample
from bridge.model.spec import Role
from bridge.model.store import TagStore
from bridge.opcua import limits
from bridge.opcua.space.variables import Live
from bridge.opcua.subscriptions.data_item import DataItem
from bridge.opcua.subscriptions.sources import ItemSources
from bridge.opcua.subscriptions.subscription import Subscription
from bridge.opcua.values import node_id
from bridge.opcua.wire.encoding import BOTH
from tests.opcua.bench import GAUGE

NAMES = ("level", "each.float32", "each.float64")
ROOMY = 2**16
FOR_TWO_VALUES = 46 + 2 * 34


@dataclass(eq=False)
class Outlet:
    role = Role.VIEWER
    is_silent = False
    chores = SimpleNamespace(add=lambda chore: None)  # the rig does them by hand


class ItemWithoutInbox(DataItem):
    def _join_inbox(self):
        pass


class Rig:
    """Two sessions with the same items, of which only the first uses its inbox."""

    def __init__(self, size):
        store = TagStore()
        self.tags = [store.add("gauge", GAUGE).tags[NAMES[0]]]
        self.tags += [store.devices["gauge"].tags[name] for name in NAMES[1:]]
        self.time = 1e9
        sources = ItemSources(store.expiry, store.stalls)
        nodes = [Live(node_id(tag.path), ua.QualifiedName(), tag) for tag in self.tags]
        self.pair = [Subscription(number, Outlet(), sources, None) for number in (1, 2)]
        for subscription, kind in zip(self.pair, (DataItem, ItemWithoutInbox), strict=True):
            for handle, node in enumerate(nodes):
                item = kind(subscription, node, ua.AttributeIds.Value, None, sources)
                item.configure(ua.MonitoringParameters(handle, 0, QueueSize=size), BOTH)
                subscription.add(item, ua.MonitoringMode.Reporting)
            subscription.announce(list(subscription.items.values()))
        for value in (-1.0, -2.0):
            for number in range(len(NAMES)):
                self.set(number, value)
            self.compare(ROOMY)

    def set(self, number, value):
        self.time += 1
        quality = Quality.NO_COMMUNICATION if value is None else Quality.GOOD
        self.tags[number].publish(Sample(value, quality, self.time))

    def items(self, number):
        return [subscription.items[number + 1] for subscription in self.pair]

    def resize(self, number, size, oldest):
        asked = ua.MonitoringParameters(number, 0, QueueSize=size, DiscardOldest=oldest)
        for item in self.items(number):
            item.configure(asked, BOTH)

    def set_mode(self, number, mode):
        for item in self.items(number):
            item.set_mode(mode)

    def link(self, number, other):
        for item in self.items(number):
            item.link(frozenset([other + 1]))

    def resend(self, number):
        for item in self.items(number):
            item.resend()

    def play(self, rounds):
        for changes, then in rounds:
            for action, *arguments in (*changes, then):
                getattr(self, action)(*arguments)
        self.compare(ROOMY)

    def reseat(self):
        list(self.pair[0]._reseat())

    def compare(self, room):
        for item in self.pair[0].items.values():
            if item.reads_log:  # as its sampler would have
                item.sample()
        ours, theirs = (everything(subscription, room) for subscription in self.pair)
        assert ours == theirs


def message(subscription, room):
    encoded = subscription.next_message(room)
    assert len(encoded) <= room
    (data,) = struct_from_binary(ua.NotificationMessage, Buffer(encoded)).NotificationData
    return [
        (one.ClientHandle, repr(one.Value.Value.Value), one.Value.StatusCode.value, stamp)
        for one in data.MonitoredItems
        for stamp in [one.Value.SourceTimestamp]
    ]


def everything(subscription, room):
    by_item = defaultdict(list)
    while subscription.has_notifications:
        for handle, *rest in message(subscription, room):
            by_item[handle].append(rest)
    return by_item


NUMBERS = st.integers(0, len(NAMES) - 1)
# Two of them are the same in 32 bits, and one does not fit.
VALUES = st.sampled_from([None, 1.0, 1.0 + 1e-12, 2.0, 3.0, 1e300, math.nan])
CHANGES = st.tuples(st.just("set"), NUMBERS, VALUES)
PUBLISHING = st.tuples(st.just("compare"), st.sampled_from([ROOMY, FOR_TWO_VALUES]))
REQUESTS = st.one_of(
    st.tuples(st.just("resize"), NUMBERS, st.integers(1, 4), st.booleans()),
    st.tuples(st.just("set_mode"), NUMBERS, st.sampled_from(ua.MonitoringMode)),
    st.tuples(st.just("link"), NUMBERS, NUMBERS),
    st.tuples(st.just("resend"), NUMBERS),
)
ROUNDS = st.tuples(st.lists(CHANGES, max_size=12), PUBLISHING | REQUESTS)


@settings(deadline=None)
@given(size=st.integers(2, 4), rounds=st.lists(ROUNDS, max_size=8))
def test_a_client_gets_the_same_with_and_without(size, rounds):
    Rig(size).play(rounds)


# A follower counts a change that its type cannot show towards an overflow, so there are none here.
VISIBLE = st.tuples(st.just("set"), NUMBERS, st.sampled_from([None, 1.0, 2.0, 3.0, 1e300]))
RESEATING = st.tuples(st.lists(VISIBLE, max_size=16), st.just(("reseat",)) | PUBLISHING | REQUESTS)


@settings(deadline=None)
@given(size=st.integers(2, 3), rounds=st.lists(RESEATING, max_size=10))
async def test_it_gets_the_same_while_swamped_items_come_and_go(size, rounds):
    Rig(size).play(rounds)


def test_changes_pass_by_the_items_and_stay_bounded():
    rig = Rig(size=2)
    subscription = rig.pair[0]
    rig.set(0, 1.0)
    assert (subscription.queued, subscription.unsent) == (0, 1)
    for value in range(100):
        rig.set(0, float(value))
    assert subscription.unsent == 2 + 3 * 2


async def test_a_swamped_item_costs_the_poll_no_work_until_it_is_sent_often():
    rig = Rig(size=2)
    subscription = rig.pair[0]
    for value in range(10):
        rig.set(0, float(value))
    rig.reseat()
    for value in range(10, 20):
        rig.set(0, float(value))
    assert [one.encode(BOTH)[2:10] for one in rig.items(0)[0].queue] == [
        struct.pack("<d", value) for value in (8, 9)
    ]
    assert not subscription.inbox.changes
    for value in (0.0, 1.0):
        assert rig.items(0)[0].reads_log
        rig.set(0, value)
        rig.compare(ROOMY)
        rig.reseat()
    for value in (20.0, 21.0):
        rig.set(0, value)
    assert len(subscription.inbox.changes) == 1
    rig.compare(ROOMY)


def test_a_backlog_keeps_the_inbox_short(monkeypatch):
    monkeypatch.setattr(limits, "NARROW_INBOX", 2)
    rig = Rig(size=100)
    subscription = rig.pair[0]
    for value in (1.0, 2.0, 3.0, None):
        rig.set(0, value)
    assert message(subscription, FOR_TWO_VALUES) == message(rig.pair[1], FOR_TWO_VALUES)
    for value in range(10):
        rig.set(1, float(value))
    assert len(subscription.inbox.changes) == 2
    rig.compare(ROOMY)
    assert subscription.inbox.room == 300


def test_no_message_ends_in_a_good_value_that_has_turned_bad():
    rig = Rig(size=4)
    for number, value in ((0, 1.0), (2, 1.0), (0, None)):
        rig.set(number, value)
    assert [one[:2] for one in message(rig.pair[0], FOR_TWO_VALUES)] == [(0, "1.0"), (0, "None")]
