import asyncio
import resource
import socket
from contextlib import ExitStack

import pytest

from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.link import claim
from bridge.link.prompt import PromptFuture
from bridge.link.turns import Turns
from bridge.model.sample import Quality
from bridge.sim.bus import Bus
from bridge.sim.hosts import PtyHost
from tests.rig import rig, running, until

FAMILY = "rs485_distance"


async def order_of(turns, waiters, hold=0):
    served = []

    async def take(name):
        await turns.acquire(urgent=name.startswith("write"))
        served.append(name)
        turns.release()

    await turns.acquire()
    tasks = [asyncio.create_task(take(name)) for name in waiters]
    await asyncio.sleep(hold)
    turns.release()
    await asyncio.gather(*tasks)
    return served


async def test_a_write_goes_ahead_of_waiting_polls():
    assert await order_of(Turns(), ["poll1", "poll2", "write"]) == ["write", "poll1", "poll2"]


async def test_a_flood_of_writes_does_not_starve_the_polls():
    served = await order_of(Turns(), ["poll1", "poll2", "write1", "write2", "write3"], hold=0.06)
    assert served == ["write1", "poll1", "write2", "poll2", "write3"]


async def test_a_waiter_that_is_cancelled_as_its_turn_comes_passes_it_on():
    turns = Turns()
    await turns.acquire()
    first, second = (asyncio.create_task(turns.acquire()) for _ in range(2))
    await asyncio.sleep(0)
    turns.release()
    first.cancel()
    await second
    turns.release()
    assert not turns.busy


async def test_a_port_that_is_missing_at_start_is_opened_when_it_appears(tmp_path):
    async with running({"a": {"driver": FAMILY, "port": str(tmp_path / "tty")}}) as plant:
        device = plant.store.devices["a"]
        await until(lambda: "is the adapter plugged in?" in device.status.reason)
        assert device.tags["raw"].sample.quality is Quality.NO_COMMUNICATION
        async with PtyHost(Bus(DistanceSimulator()), tmp_path / "tty"):
            await until(lambda: device.tags["raw"].sample.quality is Quality.GOOD)


@pytest.mark.parametrize("on_a_pty", [True, False])
async def test_a_port_that_vanishes_is_opened_again(tmp_path, on_a_pty):
    async with rig(FAMILY, tmp_path if on_a_pty else None, stale_after="1h") as r:
        await r.host.stop()
        await r.quality("raw", Quality.NO_COMMUNICATION)
        await r.host.start()
        await r.value("raw")
        await until(lambda: r.sample("reconnects").value == 1)


async def test_a_half_open_connection_is_replaced():
    async with rig(FAMILY) as r:
        r.host.go_half_open()
        await r.quality("raw", Quality.NO_COMMUNICATION)
        assert await r.value("raw") >= 0


@pytest.mark.parametrize("on_a_pty", [True, False])
async def test_a_port_has_one_master(tmp_path, on_a_pty):
    async with rig(FAMILY, tmp_path if on_a_pty else None) as r:
        port = r.host.port.replace("127.0.0.1", "localhost")
        async with running({"b": {"driver": FAMILY, "port": port}}) as second:
            await until(lambda: "held by another" in second.store.devices["b"].status.reason)
        assert r.sample("reconnects").value == 0


def test_the_claim_for_systems_without_abstract_sockets(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    release = claim.claim_by_file("port", "name")
    with pytest.raises(claim.PortHeld):
        claim.claim_by_file("port", "name")
    release()
    claim.claim_by_file("port", "name")()


async def test_a_file_that_is_no_serial_port(tmp_path):
    (tmp_path / "file").touch()
    async with running({"a": {"driver": FAMILY, "port": str(tmp_path / "file")}}) as plant:
        await until(lambda: "as a serial port" in plant.store.devices["a"].status.reason)


async def test_echo_true_on_a_line_without_one_says_so():
    async with rig(FAMILY, echo=True, connected=False) as r:
        await until(lambda: "set echo: false" in r.device.status.reason)


async def test_pause_keeps_the_line_quiet_after_each_exchange():
    async with rig(FAMILY, poll="1ms", pause="40ms") as r:
        frames = r.plant.store.traffic[r.host.port].latest
        frames.clear()
        await until(lambda: len(frames) > 8)
        pairs = zip(frames, list(frames)[1:], strict=False)
        assert min(b[0] - a[0] for a, b in pairs if (a[1], b[1]) == ("rx", "tx")) >= 0.039


async def test_a_serial_port_works_beside_more_files_than_select_can_watch(tmp_path, need):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    need("a limit of 2048 open files", not 0 <= limits[1] < 2048)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            stack.enter_context(socket.socket())
        async with rig(FAMILY, tmp_path) as r:
            assert await r.value("raw") >= 0


async def test_a_reply_resumes_its_task_in_the_same_pass_of_the_loop():
    future, order = PromptFuture(), []

    async def wait():
        await future
        order.append("resumed")

    task, loop = asyncio.create_task(wait()), asyncio.get_running_loop()
    loop.call_soon(future.finish)
    loop.call_soon(order.append, "next callback")
    await task
    assert order == ["resumed", "next callback"]


@pytest.mark.parametrize("ending", ["finish", "cancel"])
async def test_a_prompt_future_can_be_ended_from_another_task(ending):
    future = PromptFuture()
    task = asyncio.create_task(asyncio.wait_for(future, None))
    await asyncio.sleep(0)
    getattr(future, ending)()
    await asyncio.wait([task])
    assert task.cancelled() or task.result() is None
    assert task.cancelled() == (ending == "cancel")
