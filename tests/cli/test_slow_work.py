"""A silent name server, a file that is slow to read and a full disk hold up nothing."""

import asyncio
import os
import re
import resource
import signal
import socket
from types import SimpleNamespace

import aiohttp
import pytest

from benchmarks.ports import free_port
from bridge.cli.process.background import BackgroundWriter
from bridge.cli.process.logs import BackgroundHandler
from bridge.drivers.registry import find_plugin
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.netns import namespace
from tests.opcua.raw import new_value, raw
from tests.process import COMMAND, started, write_config
from tests.rig import eventually, until

ABSENT = {"a": {"driver": "rs485_distance", "port": "/dev/null/absent"}}


@pytest.fixture
def silent_dns(need, tmp_path):
    """A command that runs where the only name server never answers, and a test for a query."""
    resolv = tmp_path / "resolv.conf"
    resolv.write_text("nameserver 127.0.0.1\noptions timeout:30 attempts:5\n")
    with namespace(need) as ns, ns.call(socket.socket, type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 53))
        server.setblocking(False)
        script = 'mount --bind "$0" /etc/resolv.conf && exec "$@"'
        yield ["ip", "netns", "exec", ns.name, "sh", "-c", script, str(resolv), *COMMAND], server


async def asked(server):
    await asyncio.wait_for(asyncio.get_running_loop().sock_recv(server, 512), 60)


async def test_unanswered_names_hold_up_neither_a_device_nor_the_stop(tmp_path, silent_dns):
    command, server = silent_dns
    ports = {f"d{n}": f"tcp://d{n}.test:1" for n in range(8)} | {"local": "tcp://localhost:1"}
    devices = {name: {"driver": "rs485_distance", "port": port} for name, port in ports.items()}
    config = write_config(tmp_path, devices=devices)
    async with started(tmp_path, "run", config, command=command) as bridge:
        await asked(server)
        await bridge.says("local is gone")
        assert "tcp://localhost:1: connection refused" in bridge.output
        assert await bridge.stop() == 0


@pytest.mark.parametrize("section", ["opcua", "modbus", "web"])
async def test_an_unanswered_listen_address_does_not_hold_up_the_stop(
    tmp_path, silent_dns, section
):
    command, server = silent_dns
    config = write_config(tmp_path, devices=ABSENT, **{section: {"listen": "me.test:1"}})
    async with started(tmp_path, "run", config, command=command, ready="") as bridge:
        await asked(server)
        assert await bridge.stop() == 0


async def test_a_reload_that_hangs_does_not_hold_up_the_stop(tmp_path):
    config = write_config(tmp_path, devices=ABSENT)
    async with started(tmp_path, "run", config) as bridge:
        config.unlink()
        os.mkfifo(config)
        bridge.popen.send_signal(signal.SIGHUP)
        # It opens once the bridge has begun to read.
        with await asyncio.to_thread(config.open, "w"):
            assert await bridge.stop() == 0


async def test_records_of_writes_outlast_a_full_disk(tmp_path):
    opcua, web = free_port(), free_port()
    server = SimpleNamespace(server=SimpleNamespace(endpoint=("127.0.0.1", opcua)))

    async def notices():
        async with session.get(f"http://127.0.0.1:{web}/view/devices") as response:
            return str((await response.json())["notices"])

    def allow(size):
        resource.prlimit(bridge.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    async with TcpHost(Bus(find_plugin("isys6030").simulator())) as host:
        config = write_config(
            tmp_path,
            devices={"silo": {"driver": "isys6030", "port": host.port}},
            opcua={"listen": f"127.0.0.1:{opcua}", "security": ["none"], "anonymous": "engineer"},
            web={"listen": f"127.0.0.1:{web}"},
        )
        async with (
            started(tmp_path, "run", config, ready="silo is connected") as bridge,
            raw(server) as client,
            aiohttp.ClientSession() as session,
        ):
            allow(len(bridge.output) + 150)  # the disk fills in the middle of a line
            for number in range(101):
                await client.ask("Write", NodesToWrite=[new_value("silo.range_max", 1e3 + number)])
            await eventually(notices, lambda text: "the log cannot be written" in text)
            allow(resource.RLIM_INFINITY)
            await bridge.says("-> 1100.0 by")
            await eventually(notices, "[]".__eq__)
    written = re.findall(r"(?m)^\S+ \S+ INFO +write silo\S+ \S+ -> (\d+)\.0 by", bridge.output)
    assert written == [str(1000 + number) for number in range(101)]


async def test_lines_beyond_the_bound_are_counted_when_there_is_room_again(tmp_path):
    log = tmp_path / "log"
    with open("/dev/full", "wb") as full, log.open("wb") as file:  # noqa: ASYNC230
        writer = BackgroundWriter(full.fileno(), "lost {}".format)
        writer.write("line")
        await until(lambda: writer.failure)
        for _ in range(10_500):
            writer.write("line")
        os.dup2(file.fileno(), full.fileno())
        await until(lambda: "lost" in log.read_text())
        writer.finish()
    assert log.read_text() == "line\n" * 10_001 + "lost 500\n"


async def test_lost_lines_are_reported_for_the_page(monkeypatch):
    with open("/dev/full", "wb") as full:  # noqa: ASYNC230
        monkeypatch.setattr("bridge.cli.process.logs.STDERR", full.fileno())
        handler = BackgroundHandler()
        handler._writer.write("line")
        await until(lambda: "no space left on device" in handler.trouble())
        for _ in range(10_007):
            handler._writer.write("line")
        assert "7 log lines were lost" in handler.trouble()
        handler._writer.finish()
