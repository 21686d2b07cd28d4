"""A line on a simulated clock, for tests whose times must be exact however busy the machine is."""

import asyncio
import selectors
import sys
import time
from contextlib import asynccontextmanager

import pytest

from bridge.drivers.registry import find_plugin
from bridge.link.serial_port import SerialPort
from bridge.link.tcp import TcpPort
from tests.rig import SlowBus, running


class Clock(selectors.SelectSelector):
    """Jumps to the next timer instead of waiting for it."""

    now = 1000.0

    def select(self, timeout=None):
        self.now += (timeout or 0) + 1e-6
        return []


class Wire(asyncio.Transport):
    def __init__(self, bus, protocol):
        super().__init__()
        self.write = lambda data: asyncio.get_running_loop().call_soon(bus.receive, data)
        self.abort = lambda: asyncio.get_running_loop().call_soon(protocol.connection_lost, None)
        self.get_write_buffer_size, self.is_closing = lambda: 0, lambda: False
        bus.write = protocol.data_received
        protocol.connection_made(self)


@pytest.fixture
def simulate(monkeypatch):
    clock = Clock()
    for name, module in list(sys.modules.items()):
        if name.startswith("bridge.") and getattr(module, "monotonic", None) is time.monotonic:
            monkeypatch.setattr(module, "monotonic", lambda: clock.now)
    loop = asyncio.SelectorEventLoop(clock)
    loop.time = lambda: clock.now
    yield loop.run_until_complete
    loop.close()


@pytest.fixture
def line(monkeypatch):
    """`line(family, count, **keys)` gives the bus and the devices, `settle` s after the start."""

    @asynccontextmanager
    async def make(family, count=1, *, bus=None, settle=8, **keys):
        plugin = find_plugin(family)
        profile = plugin.default_profile
        addresses = list(profile.addresses or [None])[:count]
        bus = bus or SlowBus(baud=profile.baud)
        bus.simulators = bus.simulators or [plugin.simulator(address) for address in addresses]

        async def open_wire(port, protocol):
            Wire(bus, protocol)

        for port in (SerialPort, TcpPort):
            monkeypatch.setattr(port, "open", open_wire)
        port = "COM1" if profile.baud else "tcp://127.0.0.1:1"
        keys = {"driver": family, "port": port} | keys
        devices = {f"d{n}": keys | {"address": a} for n, a in enumerate(addresses)}
        async with running(devices) as plant:
            await asyncio.sleep(settle)
            yield bus, list(plant.store.devices.values())
        bus.stop()

    return make
