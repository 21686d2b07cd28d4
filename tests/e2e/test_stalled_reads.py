"""The bridge stands still in the middle of a request, for longer than its values last."""

import time
from contextlib import asynccontextmanager

import aiohttp
import pytest
from asyncua import ua

from bridge import Bridge, load_config
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.opcua.sessions import Sessions
from bridge.opcua.subscriptions.publisher import Publisher
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from bridge.web import metrics
from tests.opcua.raw import raw, value_of
from tests.process import write_config
from tests.rig import until

STALE_AFTER = 1


class Scene:
    def __init__(self, bridge, bus, monkeypatch):
        self.bridge, self.server = bridge, bridge.opcua
        self._bus, self._monkeypatch = bus, monkeypatch
        self.stood = False

    def stand_still_in(self, owner, name, call=1):
        """The sensor dies as the stall begins, so no newer value can come."""
        real = getattr(owner, name)

        def stalling(*arguments):
            nonlocal call
            call -= 1
            if call == 0:
                self._bus.power_off()
                time.sleep(STALE_AFTER + 0.2)
                self.stood = True
            return real(*arguments)

        self._monkeypatch.setattr(owner, name, stalling)


@asynccontextmanager
async def playing(folder, monkeypatch):
    async with TcpHost(Bus(DistanceSimulator())) as host:
        keys = {"driver": "rs485_distance", "port": host.port, "stale_after": f"{STALE_AFTER}s"}
        config = write_config(
            folder,
            devices={"a": keys},
            opcua={"listen": "127.0.0.1:0", "security": ["none"]},
            web={"listen": "127.0.0.1:0"},
        )
        async with Bridge(load_config(config)) as bridge:
            await until(lambda: bridge.store.devices["a"].tags["raw"].sample.value is not None)
            scene = Scene(bridge, host.bus, monkeypatch)
            yield scene
            assert scene.stood


async def subscribe(client):
    created = await client.ask(
        "CreateSubscription",
        RequestedPublishingInterval=10,
        RequestedLifetimeCount=100_000,
        RequestedMaxKeepAliveCount=1,
        PublishingEnabled=True,
    )
    return created.Parameters.SubscriptionId


async def monitor(client, number, **asked):
    parameters = ua.MonitoringParameters(DiscardOldest=True, **asked)
    item = ua.MonitoredItemCreateRequest(value_of("a.raw"), ua.MonitoringMode.Reporting, parameters)
    await client.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item])


async def first_status(client):
    data = []
    while not data:
        data = (await client.ask("Publish")).Parameters.NotificationMessage.NotificationData
    return data[0].MonitoredItems[0].Value.StatusCode.name


async def test_a_read_gets_no_value_that_expired_in_a_stall(tmp_path, monkeypatch):
    async with playing(tmp_path, monkeypatch) as scene, raw(scene) as client:
        scene.stand_still_in(Sessions, "of", call=2)
        read = await client.ask("Read", NodesToRead=[value_of("a.raw")])
        assert read.Results[0].StatusCode.name == "BadNoCommunication"


async def test_a_new_item_begins_with_no_value_that_expired_in_a_stall(tmp_path, monkeypatch):
    async with playing(tmp_path, monkeypatch) as scene, raw(scene) as client:
        number = await subscribe(client)
        scene.stand_still_in(Sessions, "of", call=2)
        await monitor(client, number, SamplingInterval=0, QueueSize=10)
        assert await first_status(client) == "BadNoCommunication"


@pytest.mark.parametrize("sampling", [0, 60_000])
async def test_no_value_that_expired_in_a_stall_is_published(tmp_path, monkeypatch, sampling):
    async with playing(tmp_path, monkeypatch) as scene, raw(scene) as client:
        await monitor(client, await subscribe(client), SamplingInterval=sampling, QueueSize=1)
        scene.stand_still_in(Publisher, "_send")
        assert await first_status(client) == "BadNoCommunication"


@pytest.mark.parametrize(
    ("path", "piece", "words"),
    [
        ("/api/tags?tag=a.raw", 3, '"value": null'),
        ("/metrics", len(metrics._PER_DEVICE) + 5, 'tag_good{device="a",tag="raw"} 0'),
        ("/view/device?name=a", 1, "no communication"),
    ],
)
async def test_the_web_server_shows_no_value_that_expired_in_a_stall(
    tmp_path, monkeypatch, path, piece, words
):
    async with playing(tmp_path, monkeypatch) as scene, aiohttp.ClientSession() as session:
        scene.stand_still_in(scene.bridge.store.budget, "turn", call=piece)
        async with session.get(f"http://{scene.bridge.web.endpoint}{path}") as response:
            assert words in await response.text()
