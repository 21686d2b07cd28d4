"""`run` on simulators that the test controls, and the way of a new user."""

import asyncio
import os
import subprocess
import sys
from contextlib import AsyncExitStack
from pathlib import Path
from time import monotonic

import pytest

from benchmarks.ports import free_port
from bridge.drivers.registry import MAP_FOLDER, find_plugin
from bridge.operations.demo import DEVICES
from bridge.operations.simulation import make_bus
from bridge.sim.hosts import PtyHost, TcpHost
from tests.e2e.test_demo import MAIN
from tests.peers.mbpoll import Mbpoll, MbpollError
from tests.process import cli_async, started, write_config
from tests.rig import eventually, until

ROOT = Path(__file__).parents[2]


def servers(modbus=None):
    opcua, port = free_port(), free_port()
    sections = {
        "opcua": {"listen": f"127.0.0.1:{opcua}", "security": ["none"], "anonymous": "engineer"},
        "modbus": {"listen": f"127.0.0.1:{port}", "writers": ["127.0.0.1"], **(modbus or {})},
    }
    return sections, f"opc.tcp://127.0.0.1:{opcua}", Mbpoll(port)


@pytest.mark.parametrize("how", ["silent", "unplugged"])
async def test_one_sensor_goes_and_returns_while_four_carry_on(tmp_path, peer, need, how):
    need("mbpoll")
    sections, url, master = servers({"map": str(MAP_FOLDER / "cell.yaml")})
    async with AsyncExitStack() as stack:
        hosts = {}
        for name, keys in DEVICES.items():
            bus = make_bus(find_plugin(keys["driver"]), [])
            host = TcpHost(bus) if name == "crane" else PtyHost(bus, tmp_path / name)
            hosts[name] = await stack.enter_async_context(host)
        devices = {name: keys | {"port": hosts[name].port} for name, keys in DEVICES.items()}
        config = write_config(tmp_path, devices=devices, **sections)
        bridge = await stack.enter_async_context(started(tmp_path, "run", config))
        await bridge.says("is connected", times=5)
        client = await stack.enter_async_context(peer.connect(url))
        streams = [await client.subscribe(name) for name in MAIN]
        radar, seen = hosts["silo"], streams.pop(1)

        async def takes(status, code):
            began = monotonic()
            await until(lambda: seen and seen[-1]["status"] == status)
            await eventually(
                lambda: master.read("input_registers", 11), lambda read: read == [code]
            )
            return monotonic() - began

        radar.bus.power_off()
        if how == "unplugged":
            await radar.stop()
        assert await takes("BadNoCommunication", 24) < 3
        counts = [len(stream) for stream in streams]
        assert await client.write("silo.range_max", 7.0) == "BadNoCommunication"
        with pytest.raises(MbpollError) as refused:
            await master.write("holding_registers", 2, 8.0, type="float32")
        assert refused.value.code == 0x0B
        await until(lambda: all(len(s) > n for s, n in zip(streams, counts, strict=True)))
        if how == "unplugged":
            await radar.start()
        radar.bus.power_on()
        assert await takes("Good", 192) < 5
        await eventually(lambda: client.read("silo.range_max"), lambda read: read["value"] == 40)
        assert "range_max" not in [event.name for event in radar.bus.simulators[0].received]
        assert {sample["status"] for stream in streams for sample in stream} == {"Good"}


async def test_from_scan_to_a_value_in_three_commands(tmp_path, need):
    need("mbpoll")
    port, config = tmp_path / "tty", tmp_path / "bridge.yaml"
    async with started(tmp_path, "simulate", "rs485_distance", "--address", 23, "--link", port):
        assert (await cli_async("scan", port, "-o", config)).returncode == 0
        master, text = Mbpoll(free_port()), config.read_text()
        for usual, free in (
            ("0.0.0.0:4840", 0),
            ("127.0.0.1:8080", 0),
            ("0.0.0.0:5020", master.port),
        ):
            text = text.replace(usual, f"127.0.0.1:{free}")
        config.write_text(text)
        async with started(tmp_path, "run", config, ready="sensor is connected"):
            (value,) = await master.read("input_registers", 0, type="float32")
            assert 50 <= value <= 973


async def test_a_family_from_another_package_reaches_both_servers(tmp_path, peer, need):
    need("mbpoll")
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", *arguments], env=env, cwd=ROOT, capture_output=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    offline = ("--no-build-isolation", "--no-index", "--no-deps")
    await asyncio.to_thread(
        python, "pip", "install", *offline, "--target", env["PYTHONPATH"], "examples/acme-h1"
    )
    sections, url, master = servers()
    config = write_config(
        tmp_path, devices={"air": {"driver": "acme_h1", "port": f"{tmp_path}/h1"}}, **sections
    )
    async with (
        started(tmp_path, "simulate", "acme_h1", "--link", tmp_path / "h1", env=env),
        started(tmp_path, "run", config, env=env, ready="air is connected"),
        peer.connect(url) as client,
    ):
        assert 42 <= await client.value("air.humidity") <= 48
        assert 42 <= (await master.read("input_registers", 0, type="float32"))[0] <= 48
        assert await client.write("air.heater", 2) == "Good"
        assert await master.read("holding_registers", 126) == [2]
