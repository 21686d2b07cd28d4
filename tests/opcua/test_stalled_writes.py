"""A write is as old as the earliest moment at which it may have reached the bridge."""

import asyncio
import signal
from contextlib import asynccontextmanager
from types import SimpleNamespace

import psutil
import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_to_binary, struct_from_binary

from benchmarks.ports import free_port
from bridge.drivers.registry import find_plugin
from bridge.model.device import MAX_WAIT
from bridge.opcua import limits
from bridge.opcua.values import node_id
from bridge.sim.bus import Bus
from bridge.sim.hosts import PtyHost
from tests.opcua.raw import new_value, raw
from tests.process import started, write_config
from tests.rig import eventually, until

TOO_LONG = MAX_WAIT + 0.5
WRITE_RESPONSE = nodeid_to_binary(ua.WriteResponse().TypeId)
# Small to ask for, and large to answer.
BULK = [ua.ReadValueId(ua.NodeId(ua.ObjectIds.Server_NamespaceArray), ua.AttributeIds.Value)] * 1000


@asynccontextmanager
async def radar_bridge(folder):
    """The real process, a client of it, and a list of what the radar has obeyed."""
    radar, port, obeyed = find_plugin("isys6030").simulator(), free_port(), []
    radar.obeyed.watch(obeyed.append)
    async with PtyHost(Bus(radar), folder / "tty") as host:
        config = write_config(
            folder,
            devices={"silo": {"driver": "isys6030", "port": host.port, "poll": "5s"}},
            opcua={"listen": f"127.0.0.1:{port}", "security": ["none"], "anonymous": "engineer"},
        )
        server = SimpleNamespace(server=SimpleNamespace(endpoint=("127.0.0.1", port)))
        async with (
            started(folder, "run", config, ready="silo is connected") as bridge,
            raw(server) as client,
        ):
            await eventually(lambda: write(client, 11.0), "Good".__eq__)
            obeyed.clear()
            yield bridge, client, obeyed


def send_write(client, value):
    client.send("Write", NodesToWrite=[new_value("silo.range_max", value)])


async def write(client, value):
    send_write(client, value)
    return (await client.receive()).Results[0].name


async def verdict_among(client, others):
    """A write's answer may overtake others. Those are not decoded, which would take long."""
    verdict = None
    while others or not verdict:
        chunk = await client._chunk()
        if chunk[24:].startswith(WRITE_RESPONSE):
            verdict = struct_from_binary(ua.WriteResponse, Buffer(chunk[24:])).Results[0].name
        else:
            others -= chunk.startswith(b"MSGF")
    return verdict


@asynccontextmanager
async def stopped(bridge):
    bridge.popen.send_signal(signal.SIGSTOP)
    try:
        await until(lambda: psutil.Process(bridge.pid).status() == psutil.STATUS_STOPPED)
        yield
        await asyncio.sleep(TOO_LONG)
    finally:
        bridge.popen.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("reads_before", [0, 40])
async def test_a_write_that_came_while_the_bridge_stood_is_never_sent(tmp_path, reads_before):
    async with radar_bridge(tmp_path) as (bridge, client, obeyed):
        read = client.encode("Read", NodesToRead=BULK)
        async with stopped(bridge):
            for _ in range(reads_before):
                client.send_bytes(read)
            send_write(client, 12.0)
        assert await verdict_among(client, reads_before) == "BadResourceUnavailable"
        assert not obeyed
        await eventually(lambda: write(client, 13.0), "Good".__eq__)


async def test_a_call_that_came_while_the_bridge_stood_is_never_sent(tmp_path):
    call = ua.CallMethodRequest(node_id("silo"), node_id("silo.save_settings"))
    async with radar_bridge(tmp_path) as (bridge, client, obeyed):
        async with stopped(bridge):
            client.send("Call", MethodsToCall=[call])
        assert (await client.receive()).Results[0].StatusCode.name == "BadResourceUnavailable"
        assert not obeyed


async def test_a_write_that_was_held_back_behind_other_requests_is_never_sent(tmp_path):
    """The client reads nothing, so the server stops reading too, and the write is in the kernel."""
    async with radar_bridge(tmp_path) as (_, client, obeyed):
        read = client.encode("Read", NodesToRead=BULK)
        for _ in range(100):
            client.send_bytes(read)
        for _ in range(limits.LINEUP):
            client.send("UnregisterNodes", NodesToUnregister=[ua.NodeId(85)])
        send_write(client, 12.0)
        await asyncio.sleep(TOO_LONG)
        assert await verdict_among(client, 100 + limits.LINEUP) == "BadResourceUnavailable"
        assert not obeyed
        await eventually(lambda: write(client, 13.0), "Good".__eq__)


async def test_a_write_is_as_old_as_its_first_chunk(tmp_path):
    async with radar_bridge(tmp_path) as (_, client, obeyed):
        message = client.encode("Write", NodesToWrite=[new_value("silo.range_max", 12.0)])
        token = client._key.to_bytes(4, "little")
        client._send(b"MSGC", token, message[:10], 999)
        await asyncio.sleep(TOO_LONG)
        client._send(b"MSGF", token, message[10:], 999)
        assert (await client.receive()).Results[0].name == "BadResourceUnavailable"
        assert not obeyed
