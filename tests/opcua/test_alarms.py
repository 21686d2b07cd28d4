"""Alarms, event filters and ConditionRefresh."""

from asyncua import ua

from bridge.model.status import Health, Link
from tests.opcua.bench import ON_THE_MODULES_LOOP, Manual
from tests.peers.node_client import EVENT_NOTIFIER, node, typed, variant
from tests.rig import until

pytestmark = ON_THE_MODULES_LOOP
Ids, Op = ua.ObjectIds, ua.FilterOperator
ACKNOWLEDGE = node(Ids.AcknowledgeableConditionType_Acknowledge)
UP = (Link.UP, Health.NORMAL)
DOWN = (Link.DOWN, Health.FAILURE, "no answer")
FAULT = (Link.UP, Health.FAILURE, "laser worn out")
WARNING = (Link.UP, Health.OFF_SPEC, "too hot")


def brief(events):
    return [(e["ConditionName"], e["Severity"], e["ActiveState.Id"], e["Retain"]) for e in events]


def go_through(device, *states):
    for state in states:
        device.set_status(*state)


async def test_alarms_reach_the_device_and_the_server_and_clear_themselves(bench, client):
    other = bench.add("other")
    await bench.reload()
    of_server, of_device = await client.events(), await client.events("gauge")
    go_through(other, DOWN)
    go_through(bench.device, DOWN, UP, FAULT, WARNING, UP)
    await until(lambda: len(of_server) == 7 and len(of_device) == 6)
    assert brief(of_device) == [
        (name, severity, active, active)
        for name, severity in (("LinkLost", 900), ("DeviceFault", 700), ("Warning", 400))
        for active in (True, False)
    ]
    assert of_server[1:] == of_device
    assert of_device[0]["Message"] == "gauge does not answer: no answer"
    assert of_device[0]["ConditionId"] == "ns=2;s=gauge.LinkLost"
    assert of_device[0]["EventType"] == node(Ids.AlarmConditionType)
    assert len({event["EventId"] for event in of_server}) == 7


async def test_starting_is_no_alarm_and_silence_clears_no_fault(bench, client):
    events = await client.events("gauge")
    go_through(bench.device, (Link.STARTING, Health.FAILURE, "waiting"), FAULT, DOWN)
    await until(lambda: len(events) == 2)
    assert [event["ConditionName"] for event in events] == ["DeviceFault", "LinkLost"]
    for name, active in (("DeviceFault", True), ("LinkLost", True), ("Warning", False)):
        assert await client.value(f"gauge.{name}.ActiveState.Id") is active
    del bench.store.devices["gauge"]
    of_server = await client.events()
    await bench.reload()
    # The reload's model-change event is no condition.
    await until(lambda: [e["Retain"] for e in of_server if e["ConditionName"]] == [False, False])


async def test_a_late_subscriber_gets_active_alarms_by_condition_refresh(bench, client):
    early = await client.events()
    go_through(bench.device, DOWN, UP, WARNING)
    await until(lambda: len(early) == 3)
    late = await client.events("gauge")
    number, on = variant(late.subscription, "UInt32"), Ids.ConditionType
    refresh, refresh_one = (
        node(getattr(Ids, f"ConditionType_ConditionRefresh{n}")) for n in ("", 2)
    )
    assert (await client.call(refresh, number, on=on))[0] == "Good"
    assert (await client.call(refresh_one, number, variant(1, "UInt32"), on=on))[0] == "Good"
    await until(lambda: len(late) == 6)
    kinds = (Ids.RefreshStartEventType, Ids.AlarmConditionType, Ids.RefreshEndEventType)
    assert [event["EventType"] for event in late] == list(map(node, kinds)) * 2
    assert (late[1], len(early)) == (early[2], 3)
    assert (await client.call(refresh, 1, on=on))[0] == "BadSubscriptionIdInvalid"
    assert (await client.call(refresh_one, number, 9, on=on))[0] == "BadMonitoredItemIdInvalid"


async def test_an_operator_acknowledges(bench):
    async with bench.connect("otto") as operator, bench.connect("vera") as viewer:
        events = await viewer.events()
        go_through(bench.device, DOWN)
        await until(lambda: events)

        async def acknowledge(client, event_id=events[0]["EventId"]):
            known, comment = variant(typed("Bytes", event_id), "ByteString"), {"text": "on my way"}
            arguments = (known, variant(comment, "LocalizedText"))
            return (await client.call(ACKNOWLEDGE, *arguments, on="gauge.LinkLost"))[0]

        assert await acknowledge(viewer) == "BadUserAccessDenied"
        assert await acknowledge(operator, "00") == "BadEventIdUnknown"
        assert await acknowledge(operator) == "Good"
        assert await acknowledge(operator) == "BadConditionBranchAlreadyAcked"
        disable = await operator.call(node(Ids.ConditionType_Disable), on="gauge.LinkLost")
        assert disable[0] == "BadNotExecutable"
        await until(lambda: len(events) == 2)
    fields = ("AckedState.Id", "Retain", "Comment", "ClientUserId")
    assert [events[0][field] for field in fields[:2]] == [False, True]
    assert [events[1][field] for field in fields] == [True, True, "on my way", "otto"]
    assert bench.store.audit.latest[2].path == "gauge.LinkLost.Acknowledge"


def field(name, kind=Ids.BaseEventType):
    path = [{"name": name}]
    return typed(
        "SimpleAttributeOperand", typeDefinitionId=node(kind), browsePath=path, attributeId=13
    )


def literal(value, kind=None):
    return {"$": "LiteralOperand", "value": variant(value, kind)}


def element(index):
    return typed("ElementOperand", index=index)


async def monitor(manual, *where, select=None, name=Ids.Server):
    elements = [{"filterOperator": operator, "filterOperands": rest} for operator, *rest in where]
    clauses = {
        "selectClauses": select or [field("Severity")],
        "whereClause": {"elements": elements},
    }
    return await manual.monitor(
        name, attribute=EVENT_NOTIFIER, filter=typed("EventFilter", **clauses)
    )


async def events_of(manual):
    found = []
    while data := (await manual.publish())["notificationMessage"]["notificationData"]:
        found += [(event["clientHandle"], *event["eventFields"]) for event in data[0]["events"]]
    return found


async def test_where_clauses(bench, client):
    severity, manual = field("Severity"), await Manual.create(client)

    def of_type(kind):
        return (Op.OfType, literal(typed("NodeId", node(kind)), "NodeId"))

    severe = (Op.GreaterThanOrEqual, severity, literal(700, "UInt16"))
    cases = [
        ([severe], {900, 700}),
        ([(Op.Not, element(1)), severe], {400}),
        ([(Op.And, element(1), element(2)), severe, of_type(Ids.ConditionType)], {900, 700}),
        ([(Op.Or, element(1), element(2)), severe, of_type(Ids.AuditEventType)], {900, 700}),
        ([of_type(Ids.AuditEventType)], set()),
        ([(Op.InList, severity, literal(400), literal(900))], {900, 400}),
        ([(Op.Between, severity, literal(500), literal(800))], {700}),
        ([(Op.Like, field("Message"), literal("%too h_t"))], {400}),
        ([(Op.Equals, field("ConditionName", Ids.ConditionType), literal("LinkLost"))], {900}),
        ([(Op.IsNull, field("NoSuchField"))], {900, 700, 400}),
        ([(Op.LessThan, severity, literal("text"))], set()),
    ]
    for where, _ in cases:
        assert (await monitor(manual, *where))["statusCode"] == "Good"
    go_through(bench.device, DOWN, FAULT, WARNING)
    found = await events_of(manual)
    for handle, (where, expected) in enumerate(cases, start=1):
        assert {level for to, level in found if to == handle} == expected, where


async def test_wrong_filters_are_refused_with_the_part_to_blame(client):
    manual = await Manual.create(client)
    for where, status, blame in (
        (
            (Op.InView, literal(1)),
            "BadMonitoredItemFilterUnsupported",
            "BadFilterOperatorUnsupported",
        ),
        ((Op.Not, element(0)), "BadEventFilterInvalid", "BadFilterOperandInvalid"),
        ((Op.Equals, literal(1)), "BadEventFilterInvalid", "BadFilterOperandCountMismatch"),
    ):
        item = await monitor(manual, where)
        (result,) = item["filterResult"]["whereClauseResult"]["elementResults"]
        assert (item["statusCode"], result["statusCode"]) == (status, blame)
    item = await monitor(manual, select=[field("Time"), field("Time", Ids.FolderType)])
    assert item["filterResult"]["selectClauseResults"] == ["Good", "BadTypeDefinitionInvalid"]
    assert (await monitor(manual, name="gauge.Settings"))["statusCode"] == "BadNotReadable"


async def test_lost_events_are_announced(bench, client):
    manual = await Manual.create(client)
    size = (await monitor(manual, select=[field("EventType")]))["revisedQueueSize"]
    go_through(bench.device, *[DOWN, UP] * (size // 2 + 1))
    kinds = [kind for _, kind in await events_of(manual)]
    assert kinds == [node(Ids.EventQueueOverflowEventType), *[node(Ids.AlarmConditionType)] * size]
