"""What subscribers of events learn when a reload adds and removes devices."""

from asyncua import ua

from bridge.model.status import Health, Link
from bridge.opcua.space import model_changes
from tests.opcua.bench import ON_THE_MODULES_LOOP
from tests.peers.node_client import node
from tests.rig import until

pytestmark = ON_THE_MODULES_LOOP
Ids = ua.ObjectIds
FIELDS = ("EventType", "SourceNode", "SourceName", "Message", "Changes")
LISTS = (node(Ids.ObjectsFolder), "ns=3;i=5001", node(Ids.Server), node("tags:"))
NODE_ADDED, NODE_DELETED, REFERENCE_ADDED, REFERENCE_DELETED = 1, 2, 4, 8


def verbs(event):
    return {change["affected"]: change["verb"] for change in event["Changes"]}


async def version_of(client, name):
    return (await client.browse(name, Ids.HasProperty))["0:NodeVersion"]["nodeId"]


async def test_one_event_names_what_a_reload_added_and_removed(bench, client):
    events = await client.events(fields=FIELDS)
    of_device = await client.events("gauge", FIELDS)
    bench.add("first")
    await bench.reload()
    del bench.store.devices["first"]
    bench.add("second")
    await bench.reload()
    del bench.store.devices["second"]
    await bench.reload()
    await until(lambda: len(events) == 3)
    assert [verbs(event) for event in events] == [
        {node("first"): NODE_ADDED} | dict.fromkeys(LISTS, REFERENCE_ADDED),
        {node("first"): NODE_DELETED, node("second"): NODE_ADDED}
        | dict.fromkeys(LISTS, REFERENCE_ADDED | REFERENCE_DELETED),
        {node("second"): NODE_DELETED} | dict.fromkeys(LISTS, REFERENCE_DELETED),
    ]
    assert events[2]["Changes"][0]["affectedType"] == node("type:test_gauge")
    assert [events[0][field] for field in FIELDS[:4]] == [
        node(Ids.GeneralModelChangeEventType),
        node(Ids.Server),
        "Server",
        "Devices added: 1, removed: 0",
    ]
    assert of_device == []


async def test_versions_change_with_an_event_and_only_then(bench, client):
    events = await client.events(fields=FIELDS)
    names = [await version_of(client, name) for name in (*LISTS, "gauge")]
    before = [await client.value(name) for name in names]
    seen = await client.subscribe(names[0])
    await bench.reload()
    assert [await client.value(name) for name in names] == before
    bench.add("other")
    await bench.reload()
    await until(lambda: events and len(seen) == 2)
    assert [event["Message"] for event in events] == ["Devices added: 1, removed: 0"]
    after = [await client.value(name) for name in names]
    assert [old != new for old, new in zip(before, after, strict=True)] == [True] * 4 + [False]
    assert [one["value"] for one in seen] == [before[0], after[0]]
    assert await client.value(await version_of(client, "other"))


async def test_a_large_change_is_announced_without_a_list(bench, client, monkeypatch):
    monkeypatch.setattr(model_changes, "MAX_NAMED", 2)
    events = await client.events(fields=FIELDS)
    for names in ("ab", "cde"):
        for name in names:
            bench.add(name)
        await bench.reload()
    await until(lambda: len(events) == 2)
    assert len(events[0]["Changes"]) == 2 + len(LISTS)
    assert events[1]["EventType"] == node(Ids.BaseModelChangeEventType)
    assert (events[1]["Message"], events[1]["Changes"]) == ("Devices added: 3, removed: 0", None)


async def test_the_alarms_of_a_removed_device_end_without_good_news(bench, client):
    bench.device.set_status(Link.UP, Health.FAILURE, "laser worn out")
    bench.device.set_status(Link.DOWN, Health.FAILURE, "no answer")
    events = await client.events("gauge")
    del bench.store.devices["gauge"]
    await bench.reload()
    await until(lambda: len(events) == 2)
    assert [(e["ConditionName"], e["Message"], e["Retain"]) for e in events] == [
        ("LinkLost", "gauge was removed from the bridge", False),
        ("DeviceFault", "gauge was removed from the bridge", False),
    ]
