"""A made-up sensor with every kind of tag, a server on it, and a master that works in bytes."""

import asyncio
import struct
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import yaml

from bridge.files.reader import parse_yaml
from bridge.files.report import Report
from bridge.modbus import config
from bridge.modbus.server import ModbusServer
from bridge.model import units
from bridge.model.field import Field
from bridge.model.sample import Quality, Sample
from bridge.model.spec import CommandSpec, Family, Kind, TagSpec
from bridge.model.status import Health, Link
from bridge.model.store import TagStore
from bridge.model.types import DataType as T

KEY = 0xA55A
NUMBERS = ("int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64")
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")


def _setting(name, type_, **facts):
    return TagSpec(type_, f"The {name}", name=name, kind=Kind.SETTING, **facts)


_MOVE = (
    Field(T.UINT8, "Axis", name="axis", range=(1, 3)),
    Field(T.FLOAT64, "Place", name="place", unit=units.METRE),
)
FAMILY = Family(
    "gadget",
    "Acme",
    "G1",
    "A sensor for tests",
    tags=(
        TagSpec(T.FLOAT64, "Distance", name="distance", unit=units.METRE, range=(0, 300)),
        TagSpec(T.FLOAT64, "Targets", name="targets", length=3),
        TagSpec(T.BOOL, "Alarm", name="alarm"),
        TagSpec(T.STRING, "Serial number", name="serial", kind=Kind.IDENTITY),
        _setting("gain", T.UINT16, range=(0, 1000)),
        _setting("delay", T.UINT16, range=(0, 1000)),
        _setting("limit", T.FLOAT64, range=(0, 40), step=0.001),
        _setting("mode", T.UINT8, states={0: "slow", 2: "fast"}),
        _setting("lamp", T.BOOL),
        _setting("fan", T.BOOL),
        _setting("points", T.INT16, length=3),
        _setting("string", T.STRING),
        *(_setting(name, T(name)) for name in NUMBERS),
    ),
    commands=(
        CommandSpec("start", "Start."),
        CommandSpec("stop", "Stop."),
        CommandSpec("move", "Move.", _MOVE, Field(T.INT32, "Steps taken")),
    ),
)
START = {"distance": 12.5, "targets": (1.0, 2.0), "alarm": True, "serial": "SN-12345", "gain": 5}
START |= {"delay": 6, "limit": 1.234, "mode": 2, "lamp": True, "fan": False, "points": (1, 2, 3)}
START |= {"string": "left"} | dict.fromkeys(NUMBERS, 0)


class Gadget:
    """The backend of a device. It records what reaches it, and can be slow or refuse."""

    def __init__(self, device, start=START):
        self.device, device.backend = device, self
        self.received = []
        self.errors = {}
        self.stores = {}
        """By tag, what it keeps whatever is written."""
        self.effects = {}
        """By tag or command, the other tags that it changes, with their new values."""
        self.waited = {}
        """By tag or command, how long its last request counted as having waited."""
        self._held = {}
        self.answers = asyncio.Event()
        self.answers.set()
        self.connect()
        for name, value in start.items():
            self.publish(name, value)

    def connect(self):
        self.device.connection += 1
        self.device.set_status(Link.UP, Health.NORMAL)

    def disconnect(self):
        self.device.set_status(Link.DOWN, Health.FAILURE, "no answer")

    def hold(self, name):
        """Writes of this tag are answered once the returned event is set."""
        return self._held.setdefault(name, asyncio.Event())

    def publish(self, name, value, quality=Quality.GOOD):
        self.device.tags[name].publish(Sample(value, quality, time.time()))

    def spoil(self, name, quality=Quality.NO_READING):
        self.publish(name, None, quality)

    async def write(self, tag, value, ticket):
        await self._receive(ticket, tag.spec.name, value)
        self.publish(tag.spec.name, self.stores.get(tag.spec.name, value))

    async def call(self, command, arguments, ticket):
        await self._receive(ticket, command.name, *arguments)
        return 77 if command.result else None

    async def _receive(self, ticket, name, *values):
        self.received.append((name, *values))
        self.waited[name] = time.monotonic() - ticket.arrived
        ticket.sent = True
        await self._held.get(name, self.answers).wait()
        if name in self.errors:
            raise self.errors[name]
        for other, value in self.effects.get(name, {}).items():
            self.publish(other, value)


def new_store(*names, family=FAMILY):
    store = TagStore()
    for name in names or ["g"]:
        store.add(name, family)
    return store


def check(text, store=None, path=Path("bridge.yaml")):
    """Load a `modbus` section, and return it with its report."""
    report = Report()
    node = parse_yaml(text.encode(), path, report)
    return config.load(node, store or new_store()), report


def section(map=None, store=None, **keys):
    """`map` is a whole map, or the content of its unit 1, as YAML or as data."""
    map = yaml.safe_load(map) if isinstance(map, str) else map
    if map is not None:
        keys["map"] = map if "units" in map else {"units": {1: map}}
    keys = {"listen": "127.0.0.1:0", "writers": ["127.0.0.1", "127.0.0.2"], **keys}
    loaded, report = check(yaml.safe_dump(keys), store)
    report.raise_errors()
    return loaded


def frame(pdu, unit=1, transaction=0x1234):
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


def write_pdu(address, *words):
    return struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)


def read_pdu(address, count=1, function=3):
    return struct.pack(">BHH", function, address, count)


def words_of(format, *values):
    data = struct.pack(f">{format}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Master:
    """Reads give a list, and writes None; an exception gives its code instead."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, *pdus):
        self.writer.write(b"".join(map(frame, pdus)))

    async def receive_frame(self):
        async with asyncio.timeout(20):
            head = await self.reader.readexactly(6)
            return head + await self.reader.readexactly(int.from_bytes(head[4:], "big"))

    async def receive(self):
        return (await self.receive_frame())[7:]

    async def ask(self, pdu, unit=1):
        self.writer.write(frame(pdu, unit))
        reply = await self.receive_frame()
        assert reply == frame(reply[7:], unit)
        assert reply[7] & 0x7F == pdu[0] & 0x7F
        return reply[8] if reply[7] & 0x80 else reply[7:]

    async def read(self, address, count=1, function=3, unit=1):
        reply = await self.ask(read_pdu(address, count, function), unit)
        if isinstance(reply, int):
            return reply
        assert reply[1] == len(reply) - 2
        if function > 2:
            return list(struct.unpack(f">{count}H", reply[2:]))
        return [reply[2 + n // 8] >> n % 8 & 1 for n in range(count)]

    async def write(self, address, *words, unit=1):
        return await self._write(write_pdu(address, *words), unit)

    async def coils(self, address, *bits):
        size = (len(bits) + 7) // 8
        data = sum(bit << n for n, bit in enumerate(bits)).to_bytes(size, "little")
        return await self._write(struct.pack(">BHHB", 15, address, len(bits), size) + data)

    async def mask(self, address, and_mask, or_mask):
        return await self._write(struct.pack(">BHHH", 22, address, and_mask, or_mask), echoed=7)

    async def _write(self, pdu, unit=1, echoed=5):
        reply = await self.ask(pdu, unit)
        return None if reply == pdu[:echoed] else reply

    async def is_closed(self):
        with suppress(ConnectionError):
            async with asyncio.timeout(20):
                return await self.reader.read() == b""
        return True

    async def close(self):
        self.writer.transport.abort()
        with suppress(ConnectionError):
            await self.writer.wait_closed()


class Bench:
    def __init__(self, server):
        self.server, self.masters = server, []

    async def connect(self, source="127.0.0.1"):
        streams = await asyncio.open_connection(*self.server.endpoint, local_addr=(source, 0))
        self.masters.append(Master(*streams))
        return self.masters[-1]


@asynccontextmanager
async def serving(map=None, store=None, **keys):
    """A server with one master, `plc`. Without a store it serves one Gadget, `g`."""
    gadget = None
    if store is None:
        store = new_store()
        gadget = Gadget(store.devices["g"])
    bench = Bench(ModbusServer(section(map, store, **keys), store))
    await bench.server.start()
    try:
        bench.g, bench.store, bench.plc = gadget, store, await bench.connect()
        yield bench
    finally:
        for master in bench.masters:
            await master.close()
        await bench.server.stop()
