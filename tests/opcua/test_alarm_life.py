"""When alarms are announced, and how long they stay."""

import pytest
from asyncua import ua

from bridge.model.alarms import OCCURRENCE_BYTES
from bridge.model.status import Health, Link
from tests.opcua.bench import ON_THE_MODULES_LOOP
from tests.opcua.test_alarms import ACKNOWLEDGE, DOWN, UP, WARNING, go_through
from tests.peers.node_client import node, typed, variant
from tests.rig import rig, until

pytestmark = ON_THE_MODULES_LOOP
Ids = ua.ObjectIds


def states(events):
    return [(e["ActiveState.Id"], e["AckedState.Id"], e["Retain"]) for e in events]


async def acknowledge(client, event, method=ACKNOWLEDGE):
    known = variant(typed("Bytes", event["EventId"]), "ByteString")
    comment = variant({"text": "seen"}, "LocalizedText")
    return (await client.call(method, known, comment, on=event["ConditionId"]))[0]


async def refreshed(client):
    """The alarms that a client is told of when it comes late."""
    events = await client.events("gauge")
    number = variant(events.subscription, "UInt32")
    await client.call(node(Ids.ConditionType_ConditionRefresh), number, on=Ids.ConditionType)
    await until(lambda: events and events[-1]["EventType"] == node(Ids.RefreshEndEventType))
    return events[1:-1]


@pytest.mark.parametrize("keys", [{"poll": "300ms"}, {"timeout": "1s", "stale_after": "1.5s"}])
async def test_a_sensor_that_falls_silent_raises_link_lost_alone(bench, keys):
    async with rig("dadisick_ds", **keys) as made:
        bench.store.devices["dut"] = made.device
        await bench.reload()
        events = []

        def fall_silent(_):
            """Its last answer is a diagnostic, and so later than its last measurement."""
            if made.bus.simulators and made.device.status.health is Health.NORMAL:
                made.bus.simulators.clear()
                bench.server.space.alarms.raised.watch(events.append)

        made.device.tags["temperature"].sampled.watch(fall_silent)
        await until(lambda: not made.device.connected)
        assert [event.fields["ConditionName"].Value for event in events] == ["LinkLost"]


async def test_an_event_that_is_read_late_tells_of_its_own_moment(bench):
    events = []
    bench.server.space.alarms.raised.watch(events.append)
    go_through(bench.device, DOWN, UP, DOWN)
    raised, cleared, again = (event.fields for event in events)
    assert [one["ActiveState.Id"].Value for one in (raised, cleared, again)] == [True, False, True]
    assert cleared["Message"].Value.Text == "gauge answers again"
    occurrence = raised["EventId"].Value[:OCCURRENCE_BYTES]
    assert cleared["EventId"].Value.startswith(occurrence)
    assert not again["EventId"].Value.startswith(occurrence)
    assert cleared["ActiveState.TransitionTime"] == cleared["Time"]
    assert cleared["EnabledState.TransitionTime"] == raised["EnabledState.TransitionTime"]


async def test_changing_words_for_one_outage_are_no_new_alarm(bench, client):
    events = await client.events("gauge")
    go_through(bench.device, *[(Link.DOWN, Health.FAILURE, f"attempt {n}") for n in range(50)])
    await until(lambda: events)
    assert await acknowledge(client, events[0]) == "Good"
    await until(lambda: events[-1]["AckedState.Id"])
    assert states(events) == [(True, False, True), (True, True, True)]


async def test_each_cause_of_a_warning_is_announced_once(bench, client):
    events = await client.events("gauge")
    go_through(bench.device, *[WARNING, (Link.UP, Health.OFF_SPEC, "dirty")] * 30, UP)
    await until(lambda: events and not events[-1]["Retain"])
    assert [event["Message"] for event in events] == [
        "gauge warns: too hot",
        "gauge warns: dirty",
        "gauge has no warning",
    ]


async def test_the_first_event_can_be_acknowledged_however_many_followed(bench, client):
    events = await client.events("gauge")
    go_through(bench.device, *[(Link.UP, Health.OFF_SPEC, f"{n} degrees") for n in range(99)])
    await until(lambda: events)
    for _ in range(25):
        assert await acknowledge(client, events[0], node(Ids.ConditionType_AddComment)) == "Good"
    assert await acknowledge(client, events[0]) == "Good"
    await until(lambda: events[-1]["AckedState.Id"])
    assert len(events) == 10 + 25 + 1


async def test_a_removed_device_takes_its_latched_alarms_along(bench, client):
    await bench.reload(latch_alarms=True)
    events = await client.events()
    go_through(bench.device, WARNING, UP, DOWN)
    del bench.store.devices["gauge"]
    await bench.reload(latch_alarms=True)
    await until(lambda: len(events) == 6)
    alarms = [event for event in events if event["ConditionName"]]  # and one model change
    assert [(event["Message"], event["Retain"]) for event in alarms[3:]] == [
        ("gauge was removed from the bridge", False)
    ] * 2


@pytest.mark.parametrize("which", [0, 1])
async def test_a_latched_alarm_stays_until_it_is_acknowledged(bench, client, which):
    await bench.reload(latch_alarms=True)
    events = await client.events("gauge")
    go_through(bench.device, DOWN, UP)
    await until(lambda: len(events) == 2)
    assert await refreshed(client) == [events[1]]
    assert await acknowledge(client, events[which]) == "Good"
    await until(lambda: len(events) == 3)
    assert states(events) == [(True, False, True), (False, False, True), (False, True, False)]
    assert await refreshed(client) == []


async def test_a_latched_alarm_that_was_acknowledged_goes_when_it_clears(bench, client):
    await bench.reload(latch_alarms=True)
    events = await client.events("gauge")
    go_through(bench.device, DOWN, UP, DOWN)
    await until(lambda: len(events) == 3)
    assert await acknowledge(client, events[0]) == "BadEventIdUnknown"
    assert await acknowledge(client, events[2]) == "Good"
    go_through(bench.device, UP)
    await until(lambda: len(events) == 5)
    assert states(events[3:]) == [(True, True, True), (False, True, False)]


async def test_a_reload_that_ends_latching_lets_cleared_alarms_go(bench, client):
    await bench.reload(latch_alarms=True)
    go_through(bench.device, DOWN, WARNING)
    assert len(await refreshed(client)) == 2
    await bench.reload()
    assert [event["ConditionName"] for event in await refreshed(client)] == ["Warning"]
