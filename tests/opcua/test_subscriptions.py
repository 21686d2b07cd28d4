"""Subscriptions and monitored items, one Publish at a time."""

import asyncio
from math import nan
from time import monotonic

import pytest
from asyncua import ua

from bridge.model.sample import Quality
from bridge.opcua import limits
from tests.opcua.bench import (
    DISABLED,
    EVERY_CHANGE,
    ON_THE_MODULES_LOOP,
    REPORTING,
    SAMPLING,
    TIMING,
    Manual,
    refused,
    shown,
)
from tests.peers.node_client import node, typed, variant
from tests.rig import until

pytestmark = ON_THE_MODULES_LOOP
Ids = ua.ObjectIds
ABSOLUTE, PERCENT = 1, 2
LOST = Quality.NO_COMMUNICATION


def change(kind=0, amount=0, trigger=1):
    return typed("DataChangeFilter", trigger=trigger, deadbandType=kind, deadbandValue=amount)


async def watching(client, name="gauge.level", **asked):
    """A subscription with one item, whose first value has been fetched."""
    manual = await Manual.create(client)
    manual.item = await manual.monitor(name, **asked)
    assert manual.item["statusCode"] == "Good"
    assert len(await manual.changes()) == 1
    return manual


async def set_mode(manual, mode, item=None):
    ids = [(item or manual.item)["monitoredItemId"]]
    answer = await manual.request("SetMonitoringMode", monitoringMode=mode, monitoredItemIds=ids)
    assert answer["results"] == ["Good"]


async def test_interval_0_delivers_every_change_in_order_to_every_subscriber(bench, client):
    async with bench.connect(mode="None") as second:
        streams = [await c.subscribe("gauge.level", queueSize=10_000) for c in (client, second)]
        for n in range(1, 9000):
            bench.set("level", float(n), float(n), at=1e9 + n)
        bench.set("level", LOST)
        await until(lambda: all(len(seen) >= 9001 for seen in streams))
    for seen in streams:
        assert list(map(shown, seen)) == [*range(9000), "BadNoCommunication"]
        assert [data["source"] for data in seen[1:-1]] == [1e9 + n for n in range(1, 9000)]


@pytest.mark.parametrize("band", [change(ABSOLUTE, 1), change(PERCENT, 0.5)])
async def test_a_deadband_measures_from_the_last_report_and_passes_each_status(bench, client, band):
    manual = await watching(client, filter=band)
    bench.set("level", *(n / 2 for n in range(1, 11)), LOST, 5.0, 5.5, nan, nan, 5.0)
    assert await manual.values() == [1.5, 3, 4.5, "BadNoCommunication", 5, "NaN", 5]


async def test_a_deadband_on_an_array_looks_at_each_element_and_the_length(bench, client):
    manual = await watching(client, "gauge.echoes", filter=change(ABSOLUTE, 1))
    bench.set("echoes", (1.0, 2.0), (1.5, 2.5), (1.0, 4.0), (1.0,))
    assert await manual.values() == [[1, 2], [1, 4], [1]]


async def test_a_repeated_nan_is_no_change(bench, client):
    manual = await watching(client)
    bench.set("level", nan, float("nan"), nan, 1.0)
    assert await manual.values() == ["NaN", 1]


async def test_triggers_on_status_alone_and_on_each_timestamp(bench, client):
    manual = await watching(client, filter=change(trigger=0))
    await manual.monitor("gauge.level", filter=change(trigger=2))
    await manual.changes()
    for at, value in enumerate((1.0, 1.0, LOST), start=1):
        bench.set("level", value, at=at)
    found = [(handle, shown(value)) for handle, value in await manual.changes()]
    assert found == [(2, 1), (2, 1), (2, "BadNoCommunication"), (1, "BadNoCommunication")]


async def test_an_item_on_part_of_an_array(bench, client):
    manual = await watching(client, "gauge.echoes", span="1")
    bench.set("echoes", (1.0, 2.0), (9.0, 2.0), (9.0, 3.0), (9.0,))
    assert await manual.values() == [[2], [3], "BadIndexRangeNoData"]


async def test_items_that_make_no_sense_are_refused(client):
    manual = await Manual.create(client)
    for name, asked, status in (
        ("gauge.nothing", {}, "BadNodeIdUnknown"),
        ("gauge", {}, "BadAttributeIdInvalid"),
        ("gauge.heat", {"filter": change(PERCENT, 1)}, "BadDeadbandFilterInvalid"),
        ("gauge.level", {"filter": change(PERCENT, 101)}, "BadDeadbandFilterInvalid"),
        ("gauge.level", {"filter": change(ABSOLUTE, -1)}, "BadDeadbandFilterInvalid"),
        ("gauge.connected", {"filter": change(ABSOLUTE, 1)}, "BadFilterNotAllowed"),
        ("gauge.level", {"filter": change(), "attribute": 4}, "BadFilterNotAllowed"),
        ("gauge.level", {"filter": typed("AggregateFilter")}, "BadMonitoredItemFilterUnsupported"),
    ):
        assert (await manual.monitor(name, **asked))["statusCode"] == status
    assert await manual.changes() == []


@pytest.mark.parametrize(
    ("size", "oldest", "expected"),
    [
        (3, True, [(3, "Good#InfoTypeDataValue|Overflow"), 4, 5]),
        (3, False, [1, 2, (5, "Good#InfoTypeDataValue|Overflow")]),
        (1, False, [5]),
        (0, True, [5]),
    ],
)
async def test_a_full_queue(bench, client, size, oldest, expected):
    manual = await watching(client, queueSize=size, discardOldest=oldest)
    assert manual.item["revisedQueueSize"] == max(size, 1)
    bench.set("level", 1.0, 2.0, 3.0, 4.0, 5.0)
    assert await manual.values() == expected
    bench.set("level", 6.0)
    assert await manual.values() == [6]


async def test_a_sampling_interval_thins_out_and_ends_on_the_latest(bench, client):
    began = monotonic()
    seen = await client.subscribe("gauge.level", samplingInterval=100)
    for n in range(1, 101):
        bench.set("level", float(n))
        await asyncio.sleep(0.005)
    await until(lambda: seen and shown(seen[-1]) == 100)
    assert 3 <= len(seen) <= 2 + (monotonic() - began) / 0.1


async def test_revised_values(client):
    manual = await Manual.create(client, requestedPublishingInterval=70)
    for name, asked, revised in (
        *(("gauge.level", -1, 70), ("gauge.level", 0, 0), ("gauge.level", 0.1, 5)),
        *(("gauge.level", 250, 250), ("gauge.level", 1e12, 3_600_000)),
        (Ids.Server_ServerStatus_CurrentTime, 0, 100),
    ):
        item = await manual.monitor(name, samplingInterval=asked, queueSize=10**6)
        assert (item["revisedSamplingInterval"], item["revisedQueueSize"]) == (revised, 10_000)
    zeros = dict.fromkeys(TIMING, 0)
    assert revisions((await Manual.create(client, **zeros)).created) == [10, 1, 100]
    huge = dict.fromkeys(TIMING, 2**32 - 1) | {"publishingEnabled": True}
    assert revisions((await Manual.create(client, **huge)).created) == [1_200_000, 1, 3]


def revisions(answer):
    return [
        answer[f"revised{n}"] for n in ("PublishingInterval", "MaxKeepAliveCount", "LifetimeCount")
    ]


async def test_the_servers_clock_can_be_watched(client):
    seen = await client.subscribe(Ids.Server_ServerStatus_CurrentTime)
    await until(lambda: len(seen) >= 3)
    assert seen[0]["value"] < seen[1]["value"] < seen[2]["value"]


async def test_only_the_timestamps_that_were_asked_for(bench, client):
    manual = await Manual.create(client)
    for stamps in range(4):
        await manual.monitor("gauge.level", stamps=stamps)
    bench.set("level", 1.0)
    found = {(handle, bool(v["source"]), bool(v["server"])) for handle, v in await manual.changes()}
    assert found == {(1, True, False), (2, False, True), (3, True, True), (4, False, False)}


async def test_monitoring_modes(bench, client):
    manual = await watching(client)
    await set_mode(manual, SAMPLING)
    bench.set("level", 1.0, 2.0)
    assert await manual.values() == []
    await set_mode(manual, REPORTING)
    assert await manual.values() == [1, 2]
    bench.set("level", 3.0)
    await set_mode(manual, DISABLED)
    bench.set("level", 4.0, 3.0)
    assert await manual.values() == []
    assert not bench.device.tags["level"].changed.watchers
    await set_mode(manual, REPORTING)
    assert await manual.values() == [3]


async def test_one_item_triggers_another(bench, client):
    manual = await watching(client)
    linked = (await manual.monitor("gauge.heat", SAMPLING, queueSize=1))["monitoredItemId"]
    link = {"triggeringItemId": manual.item["monitoredItemId"]}
    answer = await manual.request("SetTriggering", **link, linksToAdd=[linked, 99])
    assert answer["addResults"] == ["Good", "BadMonitoredItemIdInvalid"]
    bench.set("heat", 20)
    assert await manual.values() == []
    bench.set("level", 1.0)
    assert await manual.values() == [1, 20]
    await manual.request("SetTriggering", **link, linksToRemove=[linked])
    bench.set("heat", 21)
    bench.set("level", 2.0)
    assert await manual.values() == [2]


async def test_modifying_and_deleting_an_item(bench, client):
    manual = await watching(client)
    number = manual.item["monitoredItemId"]
    bench.set("level", 1.0, 2.0, 3.0)
    asked = EVERY_CHANGE | {"clientHandle": 77, "queueSize": 1, "filter": change(ABSOLUTE, 5)}
    items = [{"monitoredItemId": number, "requestedParameters": asked}]
    await manual.request("ModifyMonitoredItems", timestampsToReturn=2, itemsToModify=items)
    bench.set("level", 4.0)
    assert [(handle, shown(value)) for handle, value in await manual.changes()] == [(77, 3)]
    listed = await client.call(node(Ids.Server_GetMonitoredItems), as_id(manual), on=Ids.Server)
    assert listed == ("Good", [[number], [77]])
    await client.call(node(Ids.Server_ResendData), as_id(manual), on=Ids.Server)
    assert await manual.values() == [4]
    bench.set("level", 50.0)
    answer = await manual.request("DeleteMonitoredItems", monitoredItemIds=[number, number])
    assert answer["results"] == ["Good", "BadMonitoredItemIdInvalid"]
    assert await manual.values() == []


def as_id(manual):
    return variant(manual.id, "UInt32")


async def test_modify_subscription_takes_effect(bench, client):
    manual = await Manual.create(client, requestedPublishingInterval=1_200_000)
    await manual.monitor("gauge.level")
    bench.set("level", 1.0, 2.0)
    answer = await manual.request("ModifySubscription", **TIMING, maxNotificationsPerPublish=2)
    assert answer["revisedPublishingInterval"] == 10
    for count, more in ((2, True), (1, False)):
        answer = await manual.publish()
        (data,) = answer["notificationMessage"]["notificationData"]
        assert (len(data["monitoredItems"]), answer["moreNotifications"]) == (count, more)


async def test_many_items_with_one_value_each_obey_the_size_of_a_message(client):
    manual = await Manual.create(client, maxNotificationsPerPublish=2)
    for _ in range(5):
        await manual.monitor("gauge.level")
    messages = [(await manual.publish())["notificationMessage"] for _ in range(3)]
    assert [len(one["notificationData"][0]["monitoredItems"]) for one in messages] == [2, 2, 1]


async def test_values_wait_while_publishing_is_off(bench, client):
    manual = await watching(client)
    await client.request("SetPublishingMode", publishingEnabled=False, subscriptionIds=[manual.id])
    bench.set("level", 1.0)
    assert await manual.values() == []
    await client.request("SetPublishingMode", publishingEnabled=True, subscriptionIds=[manual.id])
    assert await manual.values() == [1]


async def test_republish_works_until_the_message_is_acknowledged(client):
    manual = await Manual.create(client)
    assert (await manual.publish())["notificationMessage"]["sequenceNumber"] == 1  # a keep-alive
    await manual.monitor("gauge.level")
    first = await manual.publish()
    assert first["availableSequenceNumbers"] == [1]
    for _ in range(2):
        again = await manual.request("Republish", retransmitSequenceNumber=1)
        assert again["notificationMessage"] == first["notificationMessage"]
    answer = await manual.publish(1, 9)
    assert answer["results"] == ["Good", "BadSequenceNumberUnknown"]
    assert answer["notificationMessage"]["sequenceNumber"] == 2
    with refused("BadMessageNotAvailable"):
        await manual.request("Republish", retransmitSequenceNumber=1)


async def test_the_higher_priority_is_served_first(bench, client):
    subscriptions = [await Manual.create(client, priority=n) for n in (1, 200, 7)]
    await until(lambda: all(one.unattended for one in bench.server.subscriptions))
    assert (await subscriptions[0].publish())["subscriptionId"] == subscriptions[1].id


async def test_a_waiting_publish_is_answered_when_the_last_subscription_goes(bench, client):
    manual = await Manual.create(client, requestedMaxKeepAliveCount=30_000)
    await manual.publish()
    waiting = asyncio.create_task(manual.publish())
    await until(lambda: any(session.publisher.waiting for session in bench.server.sessions))
    await client.request("DeleteSubscriptions", subscriptionIds=[manual.id])
    with refused("BadNoSubscription"):
        await waiting


async def test_an_unattended_subscription_expires_and_says_so(bench, client):
    manual = await Manual.create(client, requestedLifetimeCount=1)
    await until(lambda: not list(bench.server.subscriptions))
    (notice,) = (await manual.publish())["notificationMessage"]["notificationData"]
    assert notice["status"] == "BadTimeout"


async def test_the_same_user_takes_a_subscription_over_and_misses_nothing(bench):
    async with bench.connect("otto") as old, bench.connect("otto") as new:
        manual = await watching(old)
        bench.set("level", 1.0)
        moved = await new.one("TransferSubscriptions", subscriptionIds=[manual.id])
        assert moved == {"statusCode": "Good", "availableSequenceNumbers": [1]}
        (notice,) = (await manual.publish())["notificationMessage"]["notificationData"]
        assert notice["status"] == "GoodSubscriptionTransferred"
        manual.client = new
        assert await manual.values() == [1]
        await new.close(delete_subscriptions=False)
    async with bench.connect("otto") as manual.client:
        ids = {"subscriptionIds": [manual.id], "sendInitialValues": True}
        await manual.client.request("TransferSubscriptions", **ids)
        assert await manual.values() == [1]


@pytest.mark.parametrize(
    ("owner", "other", "mode"), [("otto", "erin", "Sign"), (None, None, "None")]
)
async def test_nobody_touches_the_subscription_of_another(bench, owner, other, mode):
    async with bench.connect(owner, mode) as first, bench.connect(other, mode) as second:
        manual = await watching(first)
        ids, theirs = {"subscriptionIds": [manual.id]}, Manual(second, manual.created)
        assert (await second.one("TransferSubscriptions", **ids))[
            "statusCode"
        ] == "BadUserAccessDenied"
        for service in ("DeleteSubscriptions", "SetPublishingMode"):
            assert await second.one(service, **ids) == "BadSubscriptionIdInvalid"
        for service in (
            *("ModifySubscription", "Republish", "SetMonitoringMode", "SetTriggering"),
            *("CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems"),
        ):
            with refused("BadSubscriptionIdInvalid"):
                await theirs.request(service)
        resend = await second.call(node(Ids.Server_ResendData), as_id(manual), on=Ids.Server)
        assert resend[0] == "BadSubscriptionIdInvalid"
        bench.set("level", 1.0)
        assert await manual.values() == [1]


async def test_the_limits_on_subscriptions_and_items(client, monkeypatch):
    monkeypatch.setattr(limits, "SUBSCRIPTIONS_PER_SESSION", 1)
    monkeypatch.setattr(limits, "ITEMS_PER_SESSION", 1)
    manual = await watching(client)
    assert (await manual.monitor("gauge.heat"))["statusCode"] == "BadTooManyMonitoredItems"
    with refused("BadTooManySubscriptions"):
        await Manual.create(client)


async def test_items_follow_a_reload(bench, client):
    manual = await watching(client)
    await manual.monitor("gauge.offset", attribute=ua.AttributeIds.AccessLevel)
    assert await manual.values() == [3]
    bench.device.tags["offset"].fixed = True
    await bench.reload()
    assert await manual.values() == [1]
    assert await client.write("gauge.offset", 1) == "BadNotWritable"
    gone = bench.store.devices.pop("gauge")
    await bench.reload()
    assert await manual.values() == ["BadNodeIdUnknown"] * 2
    assert "2:gauge" not in await client.browse(Ids.ObjectsFolder)
    assert gone.tags["level"].changed.watchers == gone.status_changed.watchers == ()
    bench.device = bench.add("gauge")
    await bench.reload()
    bench.set("level", 8.0)
    assert await manual.values() == ["BadWaitingForInitialData", 8, 3]
