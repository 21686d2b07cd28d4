"""The public API, as a program that embeds the bridge uses it."""

import asyncio
import gc
import logging
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

import bridge
from benchmarks.ports import free_port
from bridge import Bridge, Quality, load_config
from bridge.app import changes
from bridge.drivers.registry import find_plugin
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.process import write_config

ROOT = Path(__file__).parents[2]
FAMILIES = {"crane": "dadisick_ds", "silo": "isys6030"}


@asynccontextmanager
async def sensors(tmp_path, **sections):
    """Gives the path of a configuration, and the simulators' buses by their devices' names."""
    hosts = {name: TcpHost(Bus(find_plugin(f).simulator())) for name, f in FAMILIES.items()}
    async with hosts["crane"], hosts["silo"]:
        patient = {"timeout": "2s", "stale_after": "20s"}  # the machine may be busy
        devices = {n: {"driver": FAMILIES[n], "port": h.port} | patient for n, h in hosts.items()}
        path = write_config(tmp_path, devices=devices, **sections)
        yield str(path), {name: host.bus for name, host in hosts.items()}


async def test_a_program_reads_writes_calls_and_watches(tmp_path, caplog):
    caplog.set_level(logging.INFO, "bridge.audit")
    async with sensors(tmp_path) as (path, buses), Bridge(load_config(path)) as cell:
        sample = cell.read("crane.distance")
        assert (sample.quality, sample.value > 0) == (Quality.GOOD, True)
        assert abs(sample.time - time.time()) < 60
        assert (await cell.write("crane.distance_offset", -100))[:2] == (-100, Quality.GOOD)
        assert (await cell.write("silo.filter_type", "median")).quality is Quality.GOOD
        assert await cell.call("crane.laser_off") is None
        distances = set()
        async for name, sample in cell.watch("silo.*"):
            assert name in cell.tags("silo")
            if name == "silo.distance":
                distances.add(sample.value)
            if len(distances) == 3:
                break
        obeyed = list(buses["crane"].simulators[0].received)
    assert obeyed == [("distance_offset", -100), ("laser_off", None)]
    assert "via python: confirmed" in caplog.text
    assert cell.read("silo.distance")[:2] == (None, Quality.NO_COMMUNICATION)


async def test_mistakes_raise_the_public_errors_and_send_nothing(tmp_path):
    with pytest.raises(bridge.FileError):
        load_config(tmp_path / "missing.yaml")
    async with sensors(tmp_path) as (path, buses):
        cell = Bridge(load_config(path))
        with pytest.raises(bridge.Offline):
            await cell.write("silo.range_max", 7)
        async with cell:
            with pytest.raises(bridge.UnknownName, match=r"did you mean crane\.distance\?"):
                cell.read("crane.distanse")
            with pytest.raises(bridge.UnknownName):
                cell.watch("tank.*")
            with pytest.raises(bridge.OutOfRange):
                await cell.write("silo.range_max", 99)
            with pytest.raises(bridge.NotWritable):
                await cell.write("silo.distance", 1)
            with pytest.raises(bridge.StartError):
                await cell.start()
    assert not buses["silo"].simulators[0].received


async def test_a_dead_sensor_is_bad_and_no_error(tmp_path):
    devices = {"tank": {"driver": "rs485_distance", "port": f"tcp://127.0.0.1:{free_port()}"}}
    async with Bridge(load_config(write_config(tmp_path, devices=devices))) as cell:
        assert cell.read("tank.raw")[:2] == (None, Quality.NO_COMMUNICATION)


async def test_a_watch_ends_with_the_bridge_and_its_last_word_is_bad(tmp_path):
    async def qualities():
        return [sample.quality async for _, sample in cell.watch("silo.distance")]

    async with sensors(tmp_path) as (path, _), Bridge(load_config(path)) as cell:
        watching = asyncio.create_task(qualities())
        await asyncio.sleep(0)
    seen = await watching
    assert (seen[0], seen[-1]) == (Quality.GOOD, Quality.NO_COMMUNICATION)
    assert await qualities() == [Quality.NO_COMMUNICATION]
    assert not cell.store.tag("silo.distance")[1].changed.watchers


async def test_a_program_that_blocks_the_loop_gets_no_old_good_value(tmp_path):
    async with TcpHost(Bus(find_plugin("isys6030").simulator())) as host:
        silo = {"driver": "isys6030", "port": host.port, "stale_after": "1s"}
        async with Bridge(load_config(write_config(tmp_path, devices={"silo": silo}))) as cell:
            watch = cell.watch("silo.distance")
            while not (await anext(watch))[1].quality.usable:
                pass
            await asyncio.sleep(0.3)  # some changes wait
            time.sleep(1.2)  # noqa: ASYNC251
            assert (await anext(watch))[1].value is None
            assert cell.read("silo.distance").value is None
            await watch.aclose()


async def test_the_changes_that_wait_are_bounded_and_the_latest_stays(tmp_path):
    async with sensors(tmp_path) as (path, _):
        cell = Bridge(path)
    often, once = cell.store.select(["silo.distance", "crane.distance"])
    cell.plant.running = True
    waiting = changes.Changes([often, once], cell.plant)
    count = 3 * changes.MAX_WAITING
    for number in range(count):
        often.publish(bridge.Sample(number, Quality.GOOD, 0))
    waiting.close()
    taken = []
    while change := await waiting.take():
        taken.append(change)
    assert len(taken) <= changes.MAX_WAITING + 2
    assert dict(taken) == {often: (count - 1, Quality.GOOD, 0), once: once.sample}


async def test_a_watch_outlives_a_timeout_and_not_its_last_use(tmp_path):
    async with sensors(tmp_path) as (path, _), Bridge(path) as cell:
        watch = cell.watch("silo.writes")
        assert (await anext(watch))[1].value == 0
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(watch), 0.01)
        await cell.write("silo.range_max", 7)
        assert (await anext(watch))[1].value == 1
        async for _ in cell.watch("crane.distance"):
            break
        assert not cell.store.tag("crane.distance")[1].changed.watchers


@pytest.mark.parametrize("mishap", ["a reload", "a cancellation"])
async def test_a_stop_leaves_nothing_running_in_spite_of(tmp_path, mishap):
    async with sensors(tmp_path) as (path, _):
        cell = Bridge(path)
        await cell.start()
        # The stop first: on a busy machine, the reload's thread can end before the loop goes on.
        stopping = asyncio.create_task(cell.stop())
        reloading = asyncio.create_task(cell.reload() if mishap == "a reload" else asyncio.sleep(0))
        await asyncio.sleep(0)
        if mishap == "a cancellation":
            stopping.cancel()
        await asyncio.wait([reloading, stopping])
        assert not reloading.result()
        assert not cell.plant.lines
        async with Bridge(path) as another:
            assert another.read("crane.distance").quality is Quality.GOOD


async def test_a_start_that_is_cancelled_leaves_no_history_running(tmp_path):
    def tasks():
        return {task.get_name() for task in asyncio.all_tasks()}

    opcua = {"listen": "127.0.0.1:0", "security": ["none"], "history": {"tags": ["*.distance"]}}
    async with sensors(tmp_path, opcua=opcua) as (path, _):
        starting = asyncio.create_task(Bridge(path).start())
        while "history" not in tasks():  # noqa: ASYNC110
            await asyncio.sleep(0)
        starting.cancel()
        await asyncio.wait([starting])
        assert "history" not in tasks()


async def test_reloads_that_overlap_leave_the_interpreter_as_it_was(tmp_path):
    before = gc.get_threshold(), sys.getswitchinterval()
    async with sensors(tmp_path) as (path, _), Bridge(path) as cell:
        stopped = Bridge(path)
        results = await asyncio.gather(cell.reload(), stopped.reload(), cell.reload())
    assert results == [True, False, True]
    assert (gc.get_threshold(), sys.getswitchinterval()) == before


async def test_the_example_runs(tmp_path):
    async with sensors(tmp_path) as (path, buses):
        command = [sys.executable, ROOT / "examples/embedding/watch_crane.py", path]
        output = await asyncio.to_thread(subprocess.check_output, command, text=True)
    assert (
        "The offset is now -100 mm.\nWithout its laser, crane.distance is out of service." in output
    )
    assert buses["crane"].simulators[0].received[-1].name == "laser_on"


def test_importing_the_package_loads_no_library():
    code = "import sys, bridge; bridge.Quality, bridge.Offline; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"asyncio", "asyncua", "pymodbus", "aiohttp", "pydantic", "yaml"} & set(loaded)
    assert all(hasattr(bridge, name) for name in bridge.__all__)
