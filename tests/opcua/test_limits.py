"""Clients that ask for too much, stall, vanish or send nonsense."""

import asyncio
import random
import struct
from contextlib import AsyncExitStack, suppress

import pytest
from asyncua import ua
from asyncua.ua import uaerrors
from hypothesis import given
from hypothesis import strategies as st

from bridge.opcua import limits
from bridge.opcua.values import Fault
from bridge.opcua.wire.decoding import Body
from tests.opcua.bench import ON_THE_MODULES_LOOP, refused
from tests.opcua.raw import Closed, new_value, raw, value_of
from tests.peers.node_client import node, write_value
from tests.rig import until

pytestmark = ON_THE_MODULES_LOOP


async def test_the_advertised_operation_limits_are_enforced(client):
    read = {"nodeId": node("gauge.level"), "attributeId": 13}
    for service, field, one in (
        ("Read", "nodesToRead", read),
        ("Write", "nodesToWrite", write_value("none", 1)),
    ):
        name = f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
        most = await client.value(getattr(ua.ObjectIds, name))
        assert len((await client.request(service, **{field: [one] * most}))["results"]) == most
        with refused("BadTooManyOperations"):
            await client.request(service, **{field: [one] * (most + 1)})


async def test_message_sizes(bench):
    async with raw(bench, "channel") as client:
        with pytest.raises(Closed, match="BadRequestTooLarge"):
            await client.ask("GetEndpoints", EndpointUrl="x" * limits.REQUEST_BYTES_BEFORE_LOGIN)
    async with raw(bench) as client:
        await client.ask("Read", NodesToRead=[value_of("x" * (limits.REQUEST_BYTES - 200))])
        with pytest.raises(Closed, match="BadRequestTooLarge"):
            await client.ask("Read", NodesToRead=[value_of("x" * limits.REQUEST_BYTES)])
    async with raw(bench, "socket") as client:
        assert (await client.hello(MaxMessageSize=50_000)).MaxMessageSize == limits.REQUEST_BYTES
        await client.open()
        await client.log_in()
        with pytest.raises(uaerrors.BadResponseTooLarge):
            await client.ask("Read", NodesToRead=[value_of("gauge.level")] * 3000)
        await client.subscribe("gauge.level", count=1500)
        bench.set("level", 1.0)
        assert (await client.ask("Publish")).Parameters.MoreNotifications


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "BadTcpMessageTypeInvalid"),
        (b"MSGF" + struct.pack("<I", 32) + bytes(24), "BadTcpMessageTypeInvalid"),
        (b"HELF" + bytes(4), "BadTcpMessageTypeInvalid"),
        (b"HELF\xff\xff\xff\x7f", "BadTcpMessageTooLarge"),
        (b"HELF" + struct.pack("<I", 32) + bytes(24), "BadTcpNotEnoughResources"),
    ],
)
async def test_a_wrong_start_ends_the_connection(bench, data, status):
    async with raw(bench, "socket") as client:
        client.writer.write(data)
        with pytest.raises(Closed, match=status):
            await client.receive()


async def test_lengths_that_lie_are_refused_at_once(bench):
    huge = struct.pack("<i", 2**31 - 1)
    async with raw(bench) as client:
        whole = client.encode("Write", NodesToWrite=[new_value("gauge.offset", 1)])
        start = whole[:-14] + b"\x01"  # in place of the DataValue: one with only a variant
        for lie in (
            b"\x80" + huge,  # nulls, which take no bytes
            b"\x98" + struct.pack("<i", 1) + b"\x80" + huge,  # the same, inside an array
            b"\x8c" + huge + struct.pack("<i", -8) * 2,  # texts of negative length
            b"\x8b" + huge,
            b"\x18" * 5000,  # variants inside variants
            b"\x98" + huge + bytes(100_000),
        ):
            client.send_bytes(start + lie)
            with pytest.raises((uaerrors.BadDecodingError, uaerrors.BadEncodingLimitsExceeded)):
                await client.receive()
        client.send_bytes(start + b"\xc6" + struct.pack("<5i", 1, 7, 2, 2**31 - 1, 2**31 - 1))
        assert (await client.receive()).Results[0].name == "BadTypeMismatch"
        assert await client.level() == 0


@given(st.sampled_from([ua.Variant, ua.RequestHeader, ua.MonitoringParameters]), st.binary())
async def test_any_bytes_decode_or_give_a_status(kind, data):
    try:
        assert isinstance(Body(data).take(kind), kind)
    except Fault as fault:
        assert type(fault) in (uaerrors.BadDecodingError, uaerrors.BadEncodingLimitsExceeded)  # noqa: PT017


async def test_damaged_requests_never_cause_an_internal_error(bench, caplog):
    chance = random.Random(1)
    async with raw(bench) as client:
        number = await client.subscribe("gauge.level")
        severity = ua.SimpleAttributeOperand(
            BrowsePath=[ua.QualifiedName("Severity")], AttributeId=13
        )
        where = ua.ContentFilter([ua.ContentFilterElement(1, [severity])])
        events = ua.MonitoringParameters(Filter=ua.EventFilter([severity], where))
        band = ua.MonitoringParameters(Filter=ua.DataChangeFilter(1, 1, 1.0))
        items = [
            ua.MonitoredItemCreateRequest(ua.ReadValueId(ua.NodeId(2253), 12), 2, events),
            ua.MonitoredItemCreateRequest(value_of("gauge.level"), 2, band),
        ]
        step = ua.RelativePathElement(TargetName=ua.QualifiedName("Server"))
        call = ua.CallMethodRequest(ua.NodeId(2253), ua.NodeId(11492), [ua.Variant(number)])
        start = len(client.encode("Cancel")) - 4
        for service, fields in {
            "Read": {
                "NodesToRead": [
                    value_of("gauge.echoes"),
                    ua.ReadValueId(ua.NodeId(2255), 13, "1:2"),
                ]
            },
            "Write": {
                "NodesToWrite": [
                    new_value("gauge.window", [1, 2, 3]),
                    new_value("gauge.zero.trigger", 1),
                ]
            },
            "Call": {"MethodsToCall": [call]},
            "Browse": {"NodesToBrowse": [ua.BrowseDescription(ua.NodeId(85))]},
            "TranslateBrowsePathsToNodeIds": {
                "BrowsePaths": [ua.BrowsePath(ua.NodeId(85), ua.RelativePath([step]))]
            },
            "CreateMonitoredItems": {"SubscriptionId": number, "ItemsToCreate": items},
            "ModifySubscription": {"SubscriptionId": number, "RequestedLifetimeCount": 2**31},
            "CreateSession": {"EndpointUrl": "opc.tcp://a:1", "SessionName": "n"},
        }.items():
            whole = client.encode(service, **fields)
            for _ in range(250):
                damaged, at = bytearray(whole), chance.randrange(start, len(whole))
                damaged[at : at + 4] = chance.choice(
                    (b"\xff" * 4, bytes(4), chance.randbytes(1) + whole[at + 1 : at + 4])
                )
                client.send_bytes(bytes(damaged))
                with suppress(ua.UaStatusCodeError):
                    await client.receive()
        assert await client.level() == 0
    assert [record.exc_text for record in caplog.records if record.exc_info][:1] == []


async def test_a_client_that_stops_reading_is_dropped_and_others_carry_on(
    bench, client, monkeypatch
):
    monkeypatch.setattr(limits, "STALL", 1.0)
    seen = await client.subscribe("gauge.level")
    bench.set("each.string", "x" * 20_000)
    async with raw(bench) as stalled:
        (session,) = (one for one in bench.server.sessions if one.token == stalled.token)
        for _ in range(2000):
            stalled.send("Read", NodesToRead=[value_of("gauge.each.string")] * 10)
        await until(lambda: session.channel.congested)
        bench.set("level", 1.0)
        await until(lambda: len(seen) == 2)
        await until(lambda: session.channel.closed)
    assert session.channel._written < 20 * 2**20  # of the 400 MB that it asked for


async def test_the_subscription_that_is_furthest_behind_pays_for_memory(bench, client, monkeypatch):
    monkeypatch.setattr(limits, "BACKLOG_BYTES", 10**6)
    seen = await client.subscribe("gauge.level")
    async with raw(bench) as idle:
        await idle.subscribe("gauge.level", count=100)
        bench.set("level", *map(float, range(1, 100)))
        await until(lambda: len(list(bench.server.subscriptions)) == 1 and len(seen) == 100)
        (notice,) = (await idle.ask("Publish")).Parameters.NotificationMessage.NotificationData
        assert notice.Status.name == "BadOutOfMemory"


async def test_waiting_requests_are_bounded(bench, monkeypatch):
    monkeypatch.setattr(limits, "SLOW_REQUESTS", 2)
    monkeypatch.setattr(limits, "PUBLISH_REQUESTS", 2)
    bench.sensor.free.clear()
    async with raw(bench) as client:
        await client.ask("CreateSubscription", RequestedMaxKeepAliveCount=30_000)
        await client.ask("Publish")
        for service, fields, status in (
            ("Write", {"NodesToWrite": [new_value("gauge.offset", 1)]}, "BadResourceUnavailable"),
            ("Publish", {}, "BadTooManyPublishRequests"),
        ):
            for _ in range(3):
                client.send(service, **fields)
            with pytest.raises(getattr(uaerrors, status)):
                await client.receive()


async def test_an_abandoned_session_and_then_its_subscription_expire(bench, monkeypatch):
    async with raw(bench, "channel") as client:
        await client.log_in(timeout=2000)
        await client.subscribe("gauge.level", lifetime=300)
    await until(lambda: not bench.server.clients())
    assert len(list(bench.server.sessions)) == 1
    await until(lambda: not [*bench.server.sessions, *bench.server.subscriptions])
    assert not bench.device.tags["level"].changed.watchers


async def test_a_connection_that_never_logs_in_or_never_renews_its_keys_ends(bench, monkeypatch):
    monkeypatch.setattr(limits, "STALL", 0.1)
    async with raw(bench, "socket") as stale:
        await stale.hello()
        await stale.open(lifetime=1)
        with pytest.raises(Closed, match="BadTimeout"):
            await stale.receive()
    async with raw(bench) as working, raw(bench, "socket") as silent:
        monkeypatch.setattr(limits, "TIME_TO_LOG_IN", 0.1)
        with pytest.raises(Closed, match="BadTimeout"):
            await silent.receive()
        assert await working.level() == 0


async def test_idle_connections_and_dead_sessions_make_room_but_working_ones_do_not(
    bench, monkeypatch
):
    monkeypatch.setattr(limits, "CONNECTIONS", 3)
    monkeypatch.setattr(limits, "SESSIONS", 2)
    async with AsyncExitStack() as stack:
        for _ in range(4):
            async with raw(bench):
                pass
            await until(lambda: not bench.server.clients())
            await stack.enter_async_context(raw(bench, "socket"))
        working = [await stack.enter_async_context(raw(bench)) for _ in range(2)]
        third = await stack.enter_async_context(raw(bench, "channel"))
        with pytest.raises(uaerrors.BadTooManySessions):
            await third.create_session()
        monkeypatch.setattr(limits, "SESSIONS", 3)
        await third.log_in()
        with pytest.raises(Closed, match="BadTcpServerTooBusy"):
            await (await stack.enter_async_context(raw(bench, "socket"))).receive()
        assert await asyncio.gather(*(one.level() for one in working)) == [0, 0]
