"""`run` as a service: signals, reloading, logs and systemd."""

import asyncio
import json
import logging
import os
import re
import resource
import signal
import socket

import pytest

from benchmarks.ports import free_port
from bridge.cli.process.background import BackgroundWriter
from bridge.cli.process.logs import JsonFormatter
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.model.endpoint import Endpoint, ListenError
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.process import COMMAND, cli, started, write_config
from tests.rig import until

ABSENT = {"a": {"driver": "rs485_distance", "port": "/dev/null/absent"}}


@pytest.mark.parametrize("section", ["opcua", "modbus", "web"])
def test_a_port_that_is_taken_says_what_to_do(tmp_path, section):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = {"listen": f"127.0.0.1:{taken.getsockname()[1]}"}
        done = cli("run", write_config(tmp_path, devices=ABSENT, **{section: listen}))
    assert done.returncode == 1
    assert f"{section}.listen: cannot listen on {listen['listen']}: another program" in done.stderr


def test_a_port_that_needs_privileges_says_what_to_do():
    error = ListenError("modbus", Endpoint("0.0.0.0", 502), PermissionError(13, "denied"))
    assert "needs privileges. Choose one above 1023" in str(error)


async def test_systemd_hears_of_readiness_and_logs_can_be_json(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0systemd-{os.getpid()}")
        systemd.settimeout(20)
        env = os.environ | {"NOTIFY_SOCKET": f"@systemd-{os.getpid()}"}
        config = write_config(tmp_path, devices=ABSENT)
        async with started(tmp_path, "run", config, "--log-json", env=env) as bridge:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            await bridge.says("a is gone")
            bridge.popen.send_signal(signal.SIGINT)
            assert await asyncio.to_thread(bridge.popen.wait, 20) == 0
    assert {json.loads(line)["level"] for line in bridge.output.splitlines()} == {"info", "warning"}


async def test_the_usual_limit_of_open_files_is_raised(tmp_path):
    limited = ["sh", "-c", 'ulimit -Sn 256 && exec "$@"', "sh", *COMMAND]
    config = write_config(tmp_path, devices=ABSENT)
    async with started(tmp_path, "run", config, command=limited) as bridge:
        soft, hard = resource.prlimit(bridge.popen.pid, resource.RLIMIT_NOFILE)
    assert soft == min(8192, hard)


async def test_sighup_reloads_wholly_or_not_at_all(tmp_path):
    port = free_port()

    def save(devices, entries):
        modbus = {
            "listen": f"127.0.0.1:{port}",
            "map": {"units": {1: {"input_registers": entries}}},
        }
        opcua = {"listen": "127.0.0.1:0", "security": ["none"]}
        return write_config(tmp_path, devices=devices, modbus=modbus, opcua=opcua)

    async def read(address):
        writer.write(bytes([0, 1, 0, 0, 0, 6, 1, 4, 0, address, 0, 1]))
        return int.from_bytes((await reader.readexactly(11))[9:])

    async with TcpHost(Bus(DistanceSimulator(1), DistanceSimulator(2))) as host:
        a = {"driver": "rs485_distance", "port": host.port}
        first, second = {"address": 0, "quality": "a.raw"}, {"address": 1, "quality": "b.raw"}
        async with started(
            tmp_path, "run", save({"a": a}, [first]), ready="a is connected"
        ) as bridge:
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            for devices, entries, message in [
                ({"a": a | {"pol": 1}}, [first], "did you mean poll?"),
                ({"a": a}, [first | {"address": 5}], "needs a restart"),
                ({"a": a, "b": a | {"address": 2}}, [first, second], "b is connected"),
            ]:
                save(devices, entries)
                bridge.popen.send_signal(signal.SIGHUP)
                await bridge.says(message)
                assert await read(0) == 192
            await bridge.says("INFO    reloaded")
            assert await read(1) == 192
            assert bridge.output.count("a is connected") == 1
            writer.close()


async def test_a_stalled_log_drops_lines_and_says_how_many():
    drain, pipe = os.pipe()
    writer = BackgroundWriter(pipe, "lost {}".format)
    for _ in range(20_000):
        writer.write("x" * 100)
    with os.fdopen(drain) as lines:
        reading = asyncio.create_task(asyncio.to_thread(lines.read))
        await until(lambda: writer.write("last") or not writer.lost)
        await asyncio.to_thread(writer.finish, 20)
        os.close(pipe)
        log = await reading
    kept = log.count("x" * 100)
    assert 10_000 <= kept < 11_000  # the queue, and what the pipe holds
    assert kept + sum(map(int, re.findall(r"lost (\d+)", log))) >= 20_000


def test_a_json_log_line_is_one_line():
    record = logging.makeLogRecord({"msg": "a\nb", "levelname": "ERROR"})
    assert json.loads(JsonFormatter().format(record).splitlines()[0])["message"] == "a\nb"
