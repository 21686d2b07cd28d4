"""History as node-opcua reads it, over an encrypted channel."""

import asyncio
from time import time

from asyncua import ua

from benchmarks.ports import free_port
from bridge.drivers.registry import find_plugin
from bridge.model.sample import Quality
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.opcua.bench import refused, serving, shown
from tests.opcua.history_rig import GAP, WAITING
from tests.peers.node_client import node, typed
from tests.process import started, write_config
from tests.rig import until

FAR = 4e9


async def one_page(client, name, start, end, count=0, **asked):
    details = typed(
        "ReadRawModifiedDetails",
        startTime=typed("Date", start),
        endTime=typed("Date", end),
        numValuesPerNode=count,
        isReadModified=False,
        returnBounds=True,
    )
    nodes = [{"nodeId": node(name), **asked}]
    return await client.one(
        "HistoryRead", historyReadDetails=details, timestampsToReturn=0, nodesToRead=nodes
    )


def trend(page):
    return [shown(value) for value in page["historyData"]["dataValues"]]


async def test_values_bounds_pages_and_refusals(tmp_path, peer):
    history = {"tags": ["gauge.level", "gauge.echoes"]}
    async with serving(tmp_path, peer, history=history) as bench:
        await bench.reset()
        first = int(time()) + 100
        for second, value in enumerate([1.5, 2.5, Quality.NO_READING, 3.5]):
            bench.set("level", value, at=first + 2 * second)
        bench.set("level", 4.5, 5.5, at=first + 6)
        bench.set("echoes", (1.0, 2.0, 3.0), (4.0,), at=first)
        async with bench.connect() as client:
            values = await client.history("gauge.level", first, FAR, per_page=2)
            assert list(map(shown, values)) == [1.5, 2.5, "BadSensorFailure", 3.5, 4.5, 5.5]
            assert [value["source"] - first for value in values] == [0, 2, 4, 6, 6, 6]
            assert await client.history("gauge.level", FAR, first - 1, per_page=2) == values[::-1]

            page = await one_page(client, "gauge.level", first + 1, first + 3)
            assert trend(page) == [1.5, 2.5, "BadSensorFailure"]
            part = typed("NumericRange", "1:2")
            page = await one_page(client, "gauge.echoes", first, FAR, indexRange=part)
            assert trend(page) == [[2, 3], "BadIndexRangeNoData", "BadBoundNotFound"]

            page = await one_page(client, "gauge.level", first, FAR, 1)
            point = typed("Bytes", page["continuationPoint"])
            async with bench.connect() as other:
                page = await one_page(other, "gauge.level", first, FAR, continuationPoint=point)
                assert page["statusCode"] == "BadContinuationPointInvalid"

            assert await client.value("gauge.level", ua.AttributeIds.Historizing)
            assert not await client.value("gauge.heat", ua.AttributeIds.Historizing)
            with refused("BadHistoryOperationUnsupported"):
                await client.history("gauge.heat", first, FAR)


async def test_kill_9_loses_at_most_a_second_and_leaves_a_marker(tmp_path, peer):
    listen = f"127.0.0.1:{free_port()}"
    await peer.trust(tmp_path / "certs")
    async with TcpHost(Bus(find_plugin("rs485_distance").simulator(None))) as host:
        config = write_config(
            tmp_path,
            devices={"gap": {"driver": "rs485_distance", "port": host.port, "poll": "20ms"}},
            opcua={"listen": listen, "history": {"tags": ["gap.*"]}},
        )
        async with (
            started(tmp_path, "run", config) as bridge,
            peer.connect(f"opc.tcp://{listen}", "SignAndEncrypt") as client,
        ):
            live = await client.subscribe("gap.raw")
            first = (await until(lambda: [v for v in live if v["status"] == "Good"]))[0]["source"]
            await until(lambda: live[-1]["source"] > first + 1.5)
            bridge.popen.kill()
            await asyncio.to_thread(bridge.popen.wait)
            killed = time()
        async with (
            started(tmp_path, "run", config),
            peer.connect(f"opc.tcp://{listen}", "SignAndEncrypt") as client,
        ):
            stored = await client.history("gap.raw", 1, FAR)
            steady = await client.history("gap.connected", 1, FAR)
    marker = [value["status"] for value in stored].index(GAP)
    end = stored[marker]["source"]
    assert live[-1]["source"] - 1 <= end <= killed
    assert stored[marker + 1]["status"] == WAITING
    # node-opcua gives times in whole milliseconds, so the two ends of the span are left out.
    seen, kept = (
        [shown(value) for value in values if first + 0.002 < value["source"] < end - 0.002]
        for values in (live, stored[:marker])
    )
    assert seen
    assert kept[: len(seen)] == seen
    assert [value["source"] for value in steady if value["status"] == GAP] == [end]
