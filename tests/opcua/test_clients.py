"""What a plant's client does in a day, by each independent stack."""

from time import time

import pytest
from asyncua import ua

from bridge.model.sample import Quality
from bridge.model.status import Health, Link
from tests.opcua.bench import refused, serving, shown, users
from tests.peers.node_client import node, typed, variant
from tests.rig import until

ACKNOWLEDGE = node(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
POLICIES = ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")


@pytest.fixture(params=["peer", "open62541"], ids=["node-opcua", "open62541"])
def stack(request):
    return request.getfixturevalue(request.param)


async def test_a_client_browses_subscribes_writes_calls_acknowledges_and_reads_history(
    tmp_path, stack
):
    section = {"users": users(erin="engineer"), "history": {"tags": ["gauge.level"]}}
    async with serving(tmp_path, stack, anonymous="none", **section) as bench:
        await bench.reset()
        async with bench.connect("erin") as client:
            assert "sign_and_encrypt" in bench.server.clients()[0].detail

            device = (await client.browse(ua.ObjectIds.ObjectsFolder))["2:gauge"]["nodeId"]
            level = (await client.browse(device))["2:level"]["nodeId"]
            assert level == "ns=2;s=gauge.level"

            seen = await client.subscribe(level)
            first = int(time()) + 100
            for second, value in enumerate([1.5, Quality.NO_READING, 2.5]):
                bench.set("level", value, at=first + second)
            await until(lambda: len(seen) == 4)
            assert list(map(shown, seen)) == [0, 1.5, "BadSensorFailure", 2.5]

            assert await client.write("gauge.offset", -7, "Int16") == "Good"
            assert await client.write("gauge.offset", 101, "Int16") == "BadOutOfRange"
            assert await client.write("gauge.window", [1, 2, 3], "Byte") == "Good"
            assert await client.value("gauge.offset") == -7

            assert await client.call("gauge.zero") == ("Good", [])
            assert await client.call("gauge.scale", variant(21, "Byte")) == ("Good", [42])
            got = [("offset", -7), ("window", (1, 2, 3)), ("zero",), ("scale", 21)]
            assert bench.sensor.got == got

            await acknowledge_an_alarm(bench, client)

            values = await client.history(level, first, first + 10)
            assert list(map(shown, values)) == [1.5, "BadSensorFailure", 2.5]
            assert [value["source"] - first for value in values] == [0, 1, 2]


async def acknowledge_an_alarm(bench, client):
    events = await client.events()
    bench.device.set_status(Link.DOWN, Health.FAILURE, "no answer")
    (raised,) = await until(lambda: events)
    assert raised["ConditionId"] == "ns=2;s=gauge.LinkLost"
    assert (raised["ActiveState.Id"], raised["AckedState.Id"]) == (True, False)
    event_id = variant(typed("Bytes", raised["EventId"]), "ByteString")
    comment = variant("on my way", "LocalizedText")
    status, _ = await client.call(ACKNOWLEDGE, event_id, comment, on=raised["ConditionId"])
    assert status == "Good"
    await until(lambda: len(events) == 2)
    told = [events[1][field] for field in ("AckedState.Id", "Comment", "ClientUserId")]
    assert told == [True, "on my way", "erin"]


async def test_open62541_logs_in_on_each_endpoint(tmp_path, open62541):
    endpoints = [(mode, policy) for mode in ("Sign", "SignAndEncrypt") for policy in POLICIES]
    async with serving(tmp_path, open62541) as bench:
        await bench.reset()
        for mode, policy in [*endpoints, ("None", "None")]:
            async with bench.connect("vera", mode, policy=policy) as client:
                assert await client.write("gauge.offset", 1) == "BadUserAccessDenied"
        with refused("BadCertificateUntrusted"):
            async with bench.connect(identity="stranger"):
                pass


async def test_open62541_sends_any_request(tmp_path, open62541):
    async with serving(tmp_path, open62541) as bench:
        await bench.reset()
        async with bench.connect() as client:
            asked = typed(
                "ReadValueId", nodeId=typed("NodeId", node("gauge.level")), attributeId=13
            )
            assert shown(await client.one("Read", nodesToRead=[asked])) == 0
            with refused("BadNothingToDo"):
                await client.request("Read")
