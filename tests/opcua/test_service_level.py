"""The ServiceLevel follows the share of devices that answer."""

from asyncua import ua

from bridge.model.status import Health, Link
from bridge.model.store import TagStore
from bridge.opcua.space.service_level import level_of
from tests.opcua.bench import GAUGE, ON_THE_MODULES_LOOP, Manual, serving

pytestmark = ON_THE_MODULES_LOOP
LEVEL = ua.ObjectIds.Server_ServiceLevel
UP = (Link.UP, Health.NORMAL)
DOWN = (Link.DOWN, Health.FAILURE, "no answer")
NOT_ASKED = (Link.STARTING, Health.FAILURE, "the bridge is not asking it")


async def watching(client):
    manual = await Manual.create(client)
    await manual.monitor(LEVEL)
    return manual


async def test_every_share_lies_in_its_sub_range():
    assert level_of(0, 0) == 1
    for total in (1, 2, 3, 199, 1000):
        levels = [level_of(answering, total) for answering in range(total + 1)]
        assert levels == sorted(levels)
        assert (levels[0], levels[-1]) == (1, 255)
        assert all(2 <= level <= 199 for level in levels[1:-1])


async def test_a_subscriber_sees_each_change(bench, client):
    devices = [bench.device, *(bench.add(name) for name in "abc")]
    await bench.reload()
    manual = await watching(client)
    for device in devices:
        device.set_status(*DOWN)
    devices[0].set_status(Link.UP, Health.FAILURE, "it answers, though with a fault")
    assert await manual.values() == [255, 150, 101, 51, 1, 51]
    read = await client.read(LEVEL)
    assert (read["value"], read["type"]) == (51, "Byte")


async def test_it_is_right_at_the_start(tmp_path, peer):
    store = TagStore()
    first, second = (store.add(name, GAUGE) for name in "ab")
    async with (
        serving(tmp_path, peer, store, security=["none"]) as bench,
        bench.connect(mode="None") as client,
    ):
        manual = await watching(client)
        first.set_status(*UP)
        second.set_status(*UP)
        assert await manual.values() == [1, 101, 255]
        assert await client.value(ua.ObjectIds.Server_ServerRedundancy_RedundancySupport) == 0
    assert first.status_changed.watchers == ()


async def test_a_reload_shows_no_level_in_between(bench, client):
    sound = bench.add("sound")
    await bench.reload()
    manual = await watching(client)
    sound.set_status(*NOT_ASKED)
    del bench.store.devices["sound"]
    await bench.reload()
    assert await manual.values() == [255]
    dead = bench.store.add("dead", GAUGE)
    await bench.reload()
    dead.set_status(*DOWN)
    dead.set_status(*NOT_ASKED)
    del bench.store.devices["dead"]
    new = bench.store.add("new", GAUGE)
    await bench.reload()
    assert await manual.values() == [101]
    new.set_status(*UP)
    dead.set_status(*DOWN)
    assert await manual.values() == [255]


async def test_a_device_that_a_reload_restarts_counts_as_silent_until_it_answers(bench, client):
    other = bench.add("other")
    await bench.reload()
    manual = await watching(client)
    other.set_status(*NOT_ASKED)
    await bench.reload()
    other.set_status(*UP)
    assert await manual.values() == [255, 101, 255]
