"""Aggregates, values at given times, and pages that fit, as clients read them."""

from datetime import UTC, datetime, timedelta
from time import time

import pytest
import pytest_asyncio
from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_to_binary

from bridge.history.aggregates import Aggregate
from bridge.model.sample import Quality
from bridge.opcua.history import points
from tests.opcua import history_rig
from tests.opcua.bench import ON_THE_MODULES_LOOP, serving
from tests.opcua.browsing import variables
from tests.opcua.history_rig import GAP, WAITING, raw, recording, shown
from tests.peers.node_client import node, typed

pytestmark = ON_THE_MODULES_LOOP
Ids = ua.ObjectIds
LATER = int(time()) + 3600
"""The tests' samples are stamped from here on, well after those of the start."""
CONFIGURATION = "gauge.level.HA Configuration"


def at(second):
    return datetime.fromtimestamp(LATER + second, UTC)


def function(name):
    return getattr(Ids, f"AggregateFunction_{name}")


def processed(*names, start=0, end=30, interval=10_000, **rules):
    functions = [ua.NodeId(function(name)) for name in names]
    configuration = ua.AggregateConfiguration(not rules, **rules)
    return ua.ReadProcessedDetails(at(start), at(end), interval, functions, configuration)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plant(tmp_path_factory, peer):
    section = {"security": ["none", "sign_and_encrypt"]}
    section["history"] = {"tags": ["gauge.level", "gauge.heat"]}
    async with serving(tmp_path_factory.mktemp("processed"), peer, **section) as bench:
        await bench.reset()
        for second, value in [
            (0, 10.0),
            (8, 20.0),
            (22, Quality.NO_READING),
            (26, 50.0),
            (30, 0.0),
        ]:
            bench.set("level", value, at=LATER + second)
        bench.set("heat", *range(1000), at=LATER)
        yield bench


EXPECTED = {
    "Interpolative": [10, 20, 20],
    "Average": [15, 20, 50],
    "TimeAverage": [12, 20, 40],
    "Minimum": [10, 20, 20],
    "Maximum": [20, 20, 50],
    "Count": [2, 0, 1],
    "Start": [10, 20, None],
    "End": [20, 20, 50],
    "PercentGood": [100, 100, 60],
}


@pytest.mark.parametrize("stack", ["peer", "open62541"])
async def test_independent_clients_read_each_aggregate(plant, stack, request):
    peer = request.getfixturevalue(stack)
    await peer.trust(plant.certs, f"{stack}-historian")
    details = typed(
        "ReadProcessedDetails",
        startTime=typed("Date", LATER),
        endTime=typed("Date", LATER + 30),
        processingInterval=10_000,
        aggregateType=[typed("NodeId", node(function(name))) for name in EXPECTED],
    )
    nodes = [typed("HistoryReadValueId", nodeId=typed("NodeId", node("gauge.level")))] * 9
    async with peer.connect(plant.url, "SignAndEncrypt", identity=f"{stack}-historian") as client:
        asked = {"historyReadDetails": details, "timestampsToReturn": 0, "nodesToRead": nodes}
        results = (await client.request("HistoryRead", **asked))["results"]
    found = dict(zip(EXPECTED, (one["historyData"]["dataValues"] for one in results), strict=True))
    for name, values in EXPECTED.items():
        assert [one["value"] for one in found[name]] == pytest.approx(values), name
    assert [one["source"] - LATER for one in found["Average"]] == [0, 10, 20]
    if stack == "peer":
        assert [one["status"] for one in found["TimeAverage"]] == [
            f"{status}#InfoTypeDataValue|HistorianCalculated"
            for status in ("Good", "Good", "UncertainDataSubNormal")
        ]
        assert [found[name][0]["type"] for name in ("Count", "Average")] == ["Int32", "Double"]


async def test_asyncua_reads_values_at_times_and_aggregates_backwards(plant):
    async with Client(plant.url) as client:
        level = client.get_node(node("gauge.level"))
        result = await level.history_read(ua.ReadAtTimeDetails([at(9), at(8), at(24)]))
        assert [
            (one.Value.Value, one.StatusCode.value, one.SourceTimestamp)
            for one in result.HistoryData.DataValues
        ] == [(20, 0x402, at(9)), (20, 0, at(8)), (None, ua.StatusCodes.BadNoData, at(24))]
        rules = {"PercentDataGood": 60, "PercentDataBad": 50}
        result = await level.history_read(processed("TimeAverage", start=30, end=0, **rules))
        assert [
            (one.Value.Value, one.StatusCode.value, one.SourceTimestamp)
            for one in result.HistoryData.DataValues
        ] == [(40, 0x401, at(30)), (20, 0x401, at(20)), (12, 0x401, at(10))]


async def test_a_client_with_a_small_message_size_gets_pages_that_fit(plant):
    async with plant.connect(options={"transportSettings": {"maxMessageSize": 8192}}) as client:
        values = await client.history("gauge.heat", LATER, LATER + 1)
    assert [one["value"] for one in values] == list(range(1000))


async def test_the_server_says_what_it_offers(plant):
    async with plant.connect() as client:
        for folder in ("Server_ServerCapabilities", "HistoryServerCapabilities"):
            offered = await client.browse(getattr(Ids, f"{folder}_AggregateFunctions"))
            assert set(offered) == {f"0:{name}" for name in Aggregate}
        for name in ("AccessHistoryDataCapability", "AccessHistoryEventsCapability"):
            assert await client.value(getattr(Ids, f"HistoryServerCapabilities_{name}")) is True


async def test_each_recorded_variable_has_its_own_configuration_at_no_cost(plant):
    async with plant.connect() as client:
        found = await variables(client, node("tags:gauge"))
        assert len({target for _, target in found}) == len(found)
        own = {
            path[2:]: target for path, target in found if path[:2] == ("level", "HA Configuration")
        }
        assert {path[-1]: await client.value(target) for path, target in own.items()} == {
            "Stepped": True,
            "TreatUncertainAsBad": False,
            "PercentDataBad": 100,
            "PercentDataGood": 100,
            "UseSlopedExtrapolation": False,
        }
        assert set(await client.browse(CONFIGURATION, direction=1)) == {"2:level"}
        for wrong in ("gauge.offset.HA Configuration", f"{CONFIGURATION}s", f"{CONFIGURATION}.X"):
            assert (await client.read(wrong, ua.AttributeIds.NodeId))[
                "status"
            ] == "BadNodeIdUnknown"
    async with Client(plant.url) as other:
        level = other.get_node(node("gauge.level"))
        assert await (await level.get_child(["0:HA Configuration", "0:Stepped"])).read_value()
    assert not [one for one in plant.server.space.nodes if "HA Conf" in str(one.Identifier)]


async def test_wrong_requests_for_aggregates_are_refused_node_by_node(tmp_path):
    never = ua.ReadProcessedDetails(history_rig.UNSET, at(0), 1, [ua.NodeId(function("Count"))])
    cases = [
        (processed(), "level", "BadAggregateListMismatch"),
        (processed("Total"), "level", "BadAggregateNotSupported"),
        (processed("Average"), "string", "BadAggregateNotSupported"),
        (processed("Minimum"), "int16s", "BadAggregateNotSupported"),
        (processed("End"), "int16s", "Good"),
        (processed("TimeAverage"), "bool", "Good"),
        (processed("Count", end=0), "level", "BadInvalidArgument"),
        (processed("Count", interval=-1), "level", "BadInvalidArgument"),
        (processed("Count", interval=float("nan")), "level", "BadInvalidArgument"),
        (processed("Count", interval=float("inf")), "level", "Good"),
        (processed("Count", interval=1e-9), "level", "Good"),
        (processed("Count", PercentDataGood=101), "level", "BadAggregateInvalidInputs"),
        (processed("Count", PercentDataGood=40), "level", "BadAggregateInvalidInputs"),
        (never, "level", "BadHistoryOperationInvalid"),
        (ua.ReadAtTimeDetails([]), "level", "GoodNoData"),
        (ua.ReadAtTimeDetails([at(0)] * 10_001), "level", "BadTooManyOperations"),
    ]
    async with recording(tmp_path, tags=["dut.*"]) as rig:
        for details, name, status in cases:
            [result] = await rig.ask(details, history_rig.node(name))
            assert result.StatusCode.name == status, details


async def test_a_steady_value_is_known_up_to_the_request_and_not_while_the_bridge_was_off(tmp_path):
    async def averages(start, end):
        details = ua.ReadProcessedDetails(start, end, 0, [ua.NodeId(function("TimeAverage"))])
        return [(shown(one), one.StatusCode.is_good()) for one in await rig.values(details=details)]

    async with recording(tmp_path) as rig:
        rig.publish(5.0)
        began = datetime.now(UTC)
        await rig.history.flush()
        assert await averages(began, datetime.now(UTC)) == [(5.0, True)]
    off = datetime.now(UTC)
    async with recording(tmp_path) as rig:
        assert await averages(off, off + timedelta(microseconds=9)) == [("BadNoData", False)]
        assert await averages(began, datetime.now(UTC)) == [(5.0, False)]


@pytest.mark.parametrize("limit", [{"room": 400}, {"answer_by": 0}])
@pytest.mark.parametrize(
    "details",
    [
        raw(bounds=True),
        processed("End", "Count", end=600, interval=3000),
        ua.ReadAtTimeDetails([at(second) for second in range(200)]),
    ],
)
async def test_pages_that_are_short_of_bytes_or_time_add_up_to_the_whole(tmp_path, details, limit):
    names = ["string", "level"]
    async with recording(tmp_path, tags=["dut.string", "dut.level"]) as rig:
        for n in range(300):
            rig.publish("x" * (n * 37 % 250), name="string", at=LATER + 2 * n)
            rig.publish(float(n), at=LATER + 2 * n)
        whole = await rig.ask(details, *map(history_rig.node, names))
        found = {name: [] for name in names}
        left = dict.fromkeys(names)
        while left:
            nodes = [history_rig.node(name, point) for name, point in left.items()]
            results = await rig.ask(details, *nodes, **limit)
            assert sum(len(struct_to_binary(one)) for one in results) + 8 <= limit.get("room", 1e6)
            for name, result in zip(list(left), results, strict=True):
                found[name] += result.HistoryData.DataValues
                left[name] = result.ContinuationPoint
            left = {name: point for name, point in left.items() if point}
        assert list(found.values()) == [one.HistoryData.DataValues for one in whole]


async def test_what_fits_no_response_is_refused(tmp_path):
    async with recording(tmp_path, tags=["dut.string"]) as rig:
        rig.publish("x" * 500, name="string", at=LATER)
        [result] = await rig.ask(raw(at(0), at(1)), history_rig.node("string"), room=400)
        assert result.StatusCode.name == "BadResponseTooLarge"
        with pytest.raises(ua.uaerrors.BadResponseTooLarge):
            await rig.ask(raw(), *[history_rig.node("string")] * 20, room=400)


async def test_few_long_lists_of_times_are_kept_for_continuation(tmp_path, monkeypatch):
    monkeypatch.setattr(points, "MAX_BULKY", 2)
    async with recording(tmp_path) as rig:
        details = ua.ReadAtTimeDetails([at(0)] * 20)
        first = [(await rig.ask(details, history_rig.node(), room=100))[0] for _ in range(3)]
        nodes = [history_rig.node(point=one.ContinuationPoint) for one in first]
        statuses = [one.StatusCode.name for one in await rig.ask(details, *nodes)]
        assert statuses == ["BadContinuationPointInvalid", "Good", "Good"]


async def test_a_garbled_value_is_a_gap_and_spoils_no_other(tmp_path):
    async with recording(tmp_path) as rig:
        rig.publish(1.0, 2.0, 3.0)
        spoil = "UPDATE samples SET value = '{oops' WHERE value = 2"
        await rig.history.read(lambda database: database._db.execute(spoil))
        assert await rig.trend() == [WAITING, 1.0, GAP, 3.0]
