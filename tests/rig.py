"""Runs the real runtime against simulators, over real ptys and sockets."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager
from pathlib import Path
from time import monotonic

from bridge.drivers.registry import find_plugin
from bridge.files.reader import parse_yaml
from bridge.files.report import Report
from bridge.link.framing import Scanner
from bridge.model.audit import Caller
from bridge.model.sample import Quality
from bridge.model.spec import Role
from bridge.model.store import TagStore
from bridge.runtime.config import plan_devices
from bridge.runtime.plant import Plant
from bridge.sim import bus as bus_module
from bridge.sim.bus import Bus
from bridge.sim.hosts import PtyHost, TcpHost

ENGINEER = Caller("test", "tester", "127.0.0.1", Role.ENGINEER)


async def until(condition, timeout=20):
    """Wait for something that must happen. The limit is generous: it is no measure of speed."""
    deadline = monotonic() + timeout
    while not (result := condition()):
        assert monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.005)
    return result


async def eventually(ask, accept, timeout=20):
    """Like `until`, for a question that has to be awaited."""
    deadline = monotonic() + timeout
    while not accept(reply := await ask()):
        assert monotonic() < deadline, f"the last reply was {reply}"
        await asyncio.sleep(0.02)
    return reply


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def plans_for(devices):
    report = Report()
    root = parse_yaml(json.dumps({"devices": devices}).encode(), Path("test.yaml"), report)
    plans = plan_devices(root["devices"])
    report.raise_errors()
    return plans


@asynccontextmanager
async def running(devices):
    """A plant for a `devices` section, given as a dict."""
    plant = Plant(TagStore())
    await plant.apply(plans_for(devices))
    try:
        yield plant
    finally:
        await plant.stop()


class SlowBus(Bus):
    """A link that delivers everything, in order, but `delay` s later or not before `held_until`."""

    def __init__(self, *simulators, delay=0, **options):
        super().__init__(*simulators, **options)
        self.delay = delay
        self.held_until = 0

    def hold(self, seconds):
        self.held_until = bus_module.monotonic() + seconds

    def _queue(self, data, takes):
        super()._queue(data, takes)
        if data:
            due, _ = self._output.pop()
            self._output.append((max(due + self.delay, self.held_until), data))


class Rig:
    """One device, named `dut`, and its simulator."""

    def __init__(self, plant, host, name="dut"):
        self.plant, self.host, self.bus = plant, host, host.bus
        self.sim = host.bus.simulators[0]
        self.device = plant.store.devices[name]

    def sample(self, name):
        return self.device.tags[name].sample

    async def value(self, name):
        """The tag's value, once it is Good."""
        return (await self.quality(name, Quality.GOOD)).value

    async def quality(self, name, quality):
        await until(lambda: self.sample(name).quality is quality)
        return self.sample(name)

    async def write(self, name, value):
        await self.device.write(self.device.tags[name], value, ENGINEER)

    async def call(self, name, *arguments):
        return await self.device.call(self.device.commands[name], arguments, ENGINEER)

    def record(self, name):
        """A list that gets every sample of the tag from now on."""
        samples = []
        self.device.tags[name].sampled.watch(lambda tag: samples.append(tag.sample))
        return samples


@asynccontextmanager
async def rig(family, tmp_path=None, *, sim=None, bus=None, connected=True, **config):
    """On a pty if `tmp_path` is given, else over TCP. `config` is the device's YAML keys."""
    bus = bus or Bus(sim or find_plugin(family).simulator(config.get("address")))
    host = PtyHost(bus, tmp_path / "port") if tmp_path else TcpHost(bus)
    async with host, running({"dut": {"driver": family, "port": host.port, **config}}) as plant:
        made = Rig(plant, host)
        if connected:
            await until(lambda: made.device.connected)
        yield made


def answer(request, reply):
    """What `request` makes of `reply`: the same whole, byte by byte, and between noise."""
    feeds = ([reply], [bytes([b]) for b in reply], [b"\xff\x00" + reply + b"\xff"])
    results = [_first_answer(request, pieces) for pieces in feeds]
    assert results[0] is not None, "the reply was not taken"
    assert results[1:] == results[:1] * 2
    return results[0][0]


def is_skipped(request, reply):
    return _first_answer(request, [reply]) is None


def _first_answer(request, pieces):
    scanner = Scanner(lambda skipped: None)
    for piece in pieces:
        scanner.feed(piece)
        if found := scanner.take(request):
            return found
    return None
