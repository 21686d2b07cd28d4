"""The history of alarms."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import time

from asyncua import Client, ua

from bridge.history import recorder
from bridge.history.query import Query
from bridge.history.records import EVENTS
from bridge.model.store import TagStore
from bridge.opcua.space.events import make_event
from tests.history.test_storage import count, let_pass, run_sql, size_of
from tests.opcua.bench import GAUGE, serving
from tests.opcua.history_rig import recording
from tests.opcua.test_alarm_life import acknowledge
from tests.opcua.test_alarms import DOWN, FAULT, UP, WARNING, field, go_through, literal
from tests.peers.node_client import EVENT_FIELDS, EVENT_NOTIFIER, PeerError, node, typed
from tests.rig import until

Ids, Op = ua.ObjectIds, ua.FilterOperator
SECTION = {"security": ["none", "sign_and_encrypt"], "anonymous": "operator"}
SECTION["history"] = {"tags": "*.level"}
FAR = 4e9
STORED = Path(__file__).parents[1] / "history" / "history_v1_events.sql"


def select(name):
    if name == "ConditionId":
        return typed(
            "SimpleAttributeOperand", typeDefinitionId=node(Ids.ConditionType), attributeId=1
        )
    return field(name) | {"browsePath": [{"name": part} for part in name.split(".")]}


async def past(
    client, name=Ids.Server, start=1, end=FAR, per_page=0, where=(), fields=EVENT_FIELDS
):
    elements = [{"filterOperator": operator, "filterOperands": rest} for operator, *rest in where]
    details = typed(
        "ReadEventDetails",
        startTime=typed("Date", start),
        endTime=typed("Date", end),
        numValuesPerNode=per_page,
        filter={"selectClauses": list(map(select, fields)), "whereClause": {"elements": elements}},
    )
    asked, events = {"nodeId": node(name)}, []
    while True:
        page = await client.one("HistoryRead", historyReadDetails=details, nodesToRead=[asked])
        if page["statusCode"].startswith("Bad"):
            raise PeerError(page["statusCode"])
        found = page["historyData"]["events"]
        assert len(found) <= (per_page or len(found))
        events += [dict(zip(fields, one["eventFields"], strict=True)) for one in found]
        if not page["continuationPoint"]:
            return events
        asked["continuationPoint"] = typed("Bytes", page["continuationPoint"])


async def status_of(reading):
    try:
        await reading
    except PeerError as error:
        return str(error)
    return "Good"


def messages(events):
    return [event["Message"] for event in events]


async def test_history_gives_the_events_that_a_subscriber_got(tmp_path, peer):
    async with serving(tmp_path, peer, **SECTION) as bench:
        await bench.reset()
        other = bench.add("other")
        await bench.reload()
        async with bench.connect() as client:
            live = await client.events()
            go_through(other, DOWN)
            go_through(bench.device, DOWN, UP, FAULT, WARNING)
            await until(lambda: len(live) == 6)
            assert await acknowledge(client, live[-1]) == "Good"
            await until(lambda: len(live) == 7)

            assert await past(client) == await past(client, per_page=2) == live
            assert await past(client, start=FAR, end=1, per_page=3) == live[::-1]
            assert await past(client, "other", per_page=1) == live[:1]
            assert await past(client, "gauge") == live[1:]
            assert await past(client, start=time() + 1) == []
            severe = (Op.GreaterThan, field("Severity"), literal(700, "UInt16"))
            assert await past(client, "gauge", where=[severe], per_page=1) == live[1:3]
            conditions = (Op.OfType, literal(typed("NodeId", node(Ids.ConditionType)), "NodeId"))
            assert await past(client, where=[conditions]) == live

            for name in (Ids.Server, "gauge", "other"):
                assert await client.value(name, EVENT_NOTIFIER) == 5
            for name in ("gauge.level", "gauge.Settings"):
                assert await status_of(past(client, name)) == "BadHistoryOperationUnsupported"
            assert await status_of(past(client, "nobody")) == "BadNodeIdUnknown"
            assert await status_of(past(client, fields=())) == "BadEventFilterInvalid"
            assert await status_of(past(client, where=[(Op.Not,)])) == "BadEventFilterInvalid"

        async with Client(bench.url) as second:
            now = datetime.now(UTC)
            gauge = second.get_node(node("gauge"))
            events = await gauge.read_event_history(now - timedelta(hours=1), now)
            assert [event.Message.Text for event in events] == messages(live[1:])


async def test_events_outlast_a_restart_and_may_be_of_any_kind(tmp_path, peer):
    store = TagStore()
    store.add("gauge", GAUGE).set_status(*DOWN)
    async with serving(tmp_path, peer, store, **SECTION) as bench:
        space = bench.server.space
        kind, source = space[Ids.ExclusiveLevelAlarmType], space.find(ua.NodeId("gauge", 2))
        event = make_event(kind, source, "Silo fast voll: 95 % übersehen", 321)
        event.fields["HighLimit"] = ua.Variant(95.0)
        space.alarms.raised.emit(event)
    async with serving(tmp_path, peer, **SECTION) as bench, bench.connect() as client:
        events = await past(client, fields=("Message", "Severity", "HighLimit", "Retain"))
    assert [tuple(event.values()) for event in events] == [
        ("gauge does not answer: no answer", 900, None, True),
        ("Silo fast voll: 95 % übersehen", 321, 95, None),
        ("gauge is no longer watched: the bridge stops", 900, None, False),
    ]


async def test_stored_events_keep_opening(tmp_path, peer):
    """Never change history_v1_events.sql or these values: every later release must read them."""
    (tmp_path / "data").mkdir()
    run_sql(tmp_path / "data" / "history.db", STORED.read_text())
    async with serving(tmp_path, peer, **SECTION) as bench:
        await bench.reset()
        async with bench.connect() as client:
            [event] = await past(client, "gauge")
    assert event["Message"] == "gauge warns: too hot"
    assert (event["ConditionId"], event["Severity"]) == ("ns=2;s=gauge.Warning", 400)
    assert (event["ActiveState.Id"], event["AckedState.Id"]) == (True, False)


async def texts(rig):
    records, _ = await rig.history.read(lambda database: Query(EVENTS, 0).page(database, 10**6))
    return [record.cell for record in records if record.cell]


async def test_keep_deletes_old_events_and_no_later_ones(tmp_path, monkeypatch):
    async with recording(tmp_path, keep="1d") as rig:
        for hours, expected in [(1, ["1"]), (30, ["30"]), (60, []), (61, ["61"]), (70, ["61"])]:
            if str(hours) in expected:
                rig.history.add_event(recorder.now(), str(hours))
            let_pass(monkeypatch, hours * 3600)
            await rig.history.flush()
            await rig.history.flush()
            assert await texts(rig) == expected


async def test_events_count_towards_max_size(tmp_path):
    async with recording(tmp_path, max_size="300kB") as rig:
        for n in range(1000):
            rig.history.add_event(recorder.now(), f'"{n:01300}"')
        await rig.history.flush()
        await until(lambda: size_of(tmp_path) <= 300_000)
        kept = [float(text.strip('"')) for text in await texts(rig)]
        assert len(kept) > 100
        assert kept == count(1000 - len(kept), 1000)


async def test_events_that_wait_for_the_disk_are_bounded(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "MAX_WAITING_EVENTS", 2)
    async with recording(tmp_path) as rig:
        for text in "1234":
            rig.history.add_event(recorder.now(), text)
        await rig.history.flush()
        rig.history.add_event(recorder.now(), "5")
        assert await texts(rig) == ["1", "2", "5"]
    assert caplog.text.count("missing events") == 1
