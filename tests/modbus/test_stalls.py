"""The bridge itself stands still, as in a paused virtual machine."""

import asyncio
import signal
import struct
import time
from contextlib import asynccontextmanager

import psutil
import pytest

from benchmarks.ports import free_port
from bridge.drivers.registry import find_plugin
from bridge.model.sample import Quality
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.modbus.kit import Master, read_pdu, serving, write_pdu
from tests.process import started, write_config
from tests.rig import eventually, until

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")

CRANE = [
    {"address": 0, "quality": "crane.distance"},
    {"address": 1, "age": "crane.distance"},
    {"address": 2, "tag": "crane.distance", "type": "int32", "scale": 1000},
    {"address": 4, "tag": "crane.threshold_velocity_mf1"},
    {"address": 5, "tag": "crane.threshold_velocity_mf2"},
]
GADGET = """
holding_registers:
  - {address: 0, tag: g.gain}
  - {address: 1, tag: g.delay}
  - {address: 2, quality: g.distance}
"""


class Crane:
    """A real bridge process, with one DS that this process simulates."""

    def __init__(self, process, bus, port):
        self.process = process
        self.bus = bus
        self.port = port
        self.masters = []

    async def connect(self):
        self.masters.append(Master(*await asyncio.open_connection("127.0.0.1", self.port)))
        return self.masters[-1]

    @asynccontextmanager
    async def stopped(self):
        self.process.popen.send_signal(signal.SIGSTOP)
        try:
            await until(lambda: psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)
            yield
        finally:
            self.process.popen.send_signal(signal.SIGCONT)


@asynccontextmanager
async def crane(folder, **keys):
    port = free_port()
    units = {1: {"holding_registers": CRANE}}
    modbus = {"listen": f"127.0.0.1:{port}", "writers": ["127.0.0.1"], "map": {"units": units}}
    async with TcpHost(Bus(find_plugin("dadisick_ds").simulator(None))) as host:
        devices = {"crane": {"driver": "dadisick_ds", "port": host.port, **keys}}
        config = write_config(folder, devices=devices, modbus=modbus)
        async with started(folder, "run", config, ready="crane is connected") as process:
            made = Crane(process, host.bus, port)
            try:
                yield made
            finally:
                for master in made.masters:
                    await master.close()


async def test_a_write_that_lay_in_the_socket_of_a_stopped_bridge_is_never_sent(tmp_path):
    async with crane(tmp_path, poll="5s", stale_after="60s") as bridge:
        old = await bridge.connect()
        await eventually(lambda: old.read(4, 2), lambda words: 0xFFFF not in words)
        async with bridge.stopped():
            new = await bridge.connect()
            old.send(write_pdu(4, 111))
            new.send(write_pdu(5, 222))
            await asyncio.sleep(2.5)
        assert [await old.receive(), await new.receive()] == [b"\x90\6"] * 2
        await eventually(lambda: old.write(4, 333), lambda code: code is None)
        assert list(bridge.bus.simulators[0].received) == [("threshold_velocity_mf1", 333)]


@pytest.mark.parametrize("reply_waits", [True, False])
async def test_a_read_that_waited_through_a_stall_gets_no_old_value_as_good(tmp_path, reply_waits):
    """The sensor says nothing after the stall, so any Good value would be an old one."""
    async with crane(tmp_path, stale_after="1s", timeout="900ms") as bridge:
        plc = await bridge.connect()
        busy = await bridge.connect()
        await eventually(lambda: plc.read(0, 4), lambda words: words[0] == 192)
        deliver = bridge.bus.write
        held = []
        bridge.bus.write = held.append
        await until(lambda: held)
        # A bridge that is stopped while it sleeps runs its timers first, which would hide a fault.
        busy.send(*[read_pdu(0)] * 20_000)
        await busy.receive()
        async with bridge.stopped():
            if reply_waits:
                deliver(b"".join(held))
            plc.send(read_pdu(0, 4))
            await asyncio.sleep(1.5)
        first = struct.unpack(">4H", (await plc.receive())[2:])
        for quality, age, *_ in (first, await plc.read(0, 4)):
            assert quality != 192
            assert age >= 1500


@pytest.mark.parametrize("seen_before", [True, False])
async def test_a_read_is_served_only_after_what_has_expired_is_marked(seen_before):
    async with serving(GADGET) as bench:
        await bench.plc.read(2 if seen_before else 0)
        bench.store.expiry.set(
            lambda: bench.g.spoil("distance", Quality.NO_COMMUNICATION), time.monotonic() + 0.01
        )
        bench.plc.send(read_pdu(2))
        time.sleep(0.05)  # noqa: ASYNC251
        assert await bench.plc.receive() == b"\3\2\0\x18"


async def test_a_stall_within_a_block_counts_as_waiting_for_the_rest_of_it():
    async with serving(GADGET) as bench:
        bench.store.stalls.start()
        answers = bench.g.hold("gain")
        bench.plc.send(write_pdu(0, 50, 60))
        await until(lambda: bench.g.received)
        time.sleep(0.5)  # noqa: ASYNC251
        answers.set()
        await bench.plc.receive()
        bench.store.stalls.stop()
        assert bench.g.waited["delay"] >= 0.5
