"""A server whose one device is played by the test, so that every sample and verdict is exact."""

import asyncio
from contextlib import asynccontextmanager
from functools import cache
from time import time

import pytest

from bridge.accounts.passwords import hash_password
from bridge.model.field import Field
from bridge.model.sample import Quality, Sample
from bridge.model.spec import CommandSpec, Family, Kind, Role, TagSpec
from bridge.model.status import Health, Link
from bridge.model.store import TagStore
from bridge.model.types import DataType
from bridge.model.units import CELSIUS, MILLIMETRE
from bridge.opcua.config import OpcUaSection
from bridge.opcua.server import OpcUaServer
from tests.peers.node_client import VALUE, PeerError, node, typed

ON_THE_MODULES_LOOP = pytest.mark.asyncio(loop_scope="module")
PASSWORD = "größer als 8"
DISABLED, SAMPLING, REPORTING = range(3)

_SETTING = {"kind": Kind.SETTING}
GAUGE = Family(
    "test_gauge",
    "Acme",
    "G1",
    "A gauge for tests",
    tags=(
        TagSpec(DataType.FLOAT64, "Level", name="level", unit=MILLIMETRE, range=(0, 200)),
        TagSpec(DataType.FLOAT32, "Echoes", name="echoes", length=4),
        TagSpec(DataType.INT16, "Heat", name="heat", unit=CELSIUS, kind=Kind.DIAGNOSTIC),
        TagSpec(DataType.UINT32, "Serial number", name="serial_number", kind=Kind.IDENTITY),
        TagSpec(DataType.STRING, "Firmware", name="firmware_version", kind=Kind.IDENTITY),
        TagSpec(DataType.INT16, "Offset", name="offset", range=(-100, 100), **_SETTING),
        TagSpec(DataType.UINT8, "Mode", name="mode", states={1: "slow", 5: "fast"}, **_SETTING),
        TagSpec(DataType.UINT8, "Window", name="window", length=3, **_SETTING),
        TagSpec(DataType.UINT16, "Delay", name="pin1.delay", **_SETTING),
        TagSpec(DataType.BOOL, "Force", name="force", role=Role.ENGINEER, **_SETTING),
        *(TagSpec(kind, "One of each type", name=f"each.{kind}") for kind in DataType),
    ),
    commands=(
        CommandSpec("zero", "Take this as zero"),
        CommandSpec(
            "scale",
            "Double a number",
            arguments=(Field(DataType.UINT8, "The number", name="number", range=(1, 50)),),
            result=Field(DataType.UINT16, "Twice as much"),
            role=Role.ENGINEER,
        ),
    ),
)


class Sensor:
    """A device's backend. It answers when `free` is set, with `error` if there is one."""

    def __init__(self):
        self.got, self.waiting, self.error = [], 0, None
        self.free = asyncio.Event()
        self.free.set()

    async def write(self, tag, value, ticket):
        await self._take(tag.spec.name, value)
        tag.publish(Sample(value, Quality.GOOD, time()))

    async def call(self, command, arguments, ticket):
        await self._take(command.name, *arguments)
        return arguments[0] * 2 if arguments else None

    async def _take(self, *request):
        self.waiting += 1
        try:
            await self.free.wait()
        finally:
            self.waiting -= 1
        self.got.append(request)
        if self.error:
            raise self.error


@cache
def password_hash():
    return hash_password(PASSWORD)


def users(**roles):
    return {name: {"role": role, "password_hash": password_hash()} for name, role in roles.items()}


class Bench:
    def __init__(self, folder, peer, store, **section):
        self.peer, self.store, self.certs = peer, store or TagStore(), folder / "certs"
        self._section = {"listen": "127.0.0.1:0", "certs": self.certs, **section}
        self.server = OpcUaServer(OpcUaSection(**self._section), self.store, folder / "data")

    @property
    def url(self):
        return f"opc.tcp://{self.server.endpoint}"

    def add(self, name):
        device = self.store.add(name, GAUGE)
        device.backend = Sensor()
        device.set_status(Link.UP, Health.NORMAL)
        return device

    async def reset(self):
        """A new device `gauge`, and no session or subscription from an earlier test."""
        for session in self.server.sessions:
            self.server.sessions.close(session, "the test is over")
        for subscription in self.server.subscriptions:
            self.server.subscriptions.delete(subscription)
        self.store.devices.clear()
        self.store.audit.latest.clear()
        self.device = self.add("gauge")
        self.sensor = self.device.backend
        self.set("level", 0.0)
        await self.reload()

    async def reload(self, **changes):
        await self.server.reload(OpcUaSection(**self._section | changes))

    def set(self, name, *values, at=None):
        """Publish each value, or each Bad quality, in turn."""
        for value in values:
            bad = isinstance(value, Quality)
            sample = Sample(None if bad else value, value if bad else Quality.GOOD, at or time())
            self.device.tags[name].publish(sample)

    def connect(self, user=None, mode="SignAndEncrypt", **more):
        login = {"user": user, "password": PASSWORD} if user else {}
        return self.peer.connect(self.url, mode, **login | more)


@asynccontextmanager
async def serving(folder, peer, store=None, **section):
    """With no `section`: every mode, a user for each role, and anonymous clients as engineers."""
    section = section or {
        "security": ["sign_and_encrypt", "sign", "none"],
        "anonymous": "engineer",
        "users": users(vera="viewer", otto="operator", erin="engineer"),
    }
    bench = Bench(folder, peer, store, **section)
    if peer:
        await peer.trust(bench.certs)
    await bench.server.start()
    try:
        yield bench
    finally:
        await bench.server.stop()


def refused(status):
    return pytest.raises(PeerError, match=rf"{status}\b")


class Manual:
    """A subscription whose Publish requests the test sends itself, one at a time."""

    def __init__(self, client, created):
        self.client, self.created, self.id = client, created, created["subscriptionId"]
        self._handles = 0

    @classmethod
    async def create(cls, client, **parameters):
        return cls(client, await client.request("CreateSubscription", **TIMING | parameters))

    async def request(self, service, **parameters):
        return await self.client.request(service, subscriptionId=self.id, **parameters)

    async def monitor(self, name, mode=REPORTING, attribute=VALUE, span=None, stamps=2, **asked):
        """Items get the client handles 1, 2, 3 and so on."""
        self._handles += 1
        target = {"nodeId": node(name), "attributeId": attribute}
        if span:
            target["indexRange"] = typed("NumericRange", span)
        item = {
            "itemToMonitor": target,
            "monitoringMode": mode,
            "requestedParameters": {"clientHandle": self._handles, **EVERY_CHANGE, **asked},
        }
        made = await self.request(
            "CreateMonitoredItems", timestampsToReturn=stamps, itemsToCreate=[item]
        )
        return made["results"][0]

    async def publish(self, *acknowledged):
        numbers = [{"subscriptionId": self.id, "sequenceNumber": n} for n in acknowledged]
        return await self.client.request("Publish", subscriptionAcknowledgements=numbers)

    async def changes(self):
        """All that waits, as (client handle, DataValue), up to the next keep-alive."""
        found = []
        while data := (await self.publish())["notificationMessage"]["notificationData"]:
            found += [(one["clientHandle"], one["value"]) for one in data[0]["monitoredItems"]]
        return found

    async def values(self):
        """The same as plain values, with the status in place of each that is not just Good."""
        return [shown(value) for _, value in await self.changes()]


TIMING = {
    "requestedPublishingInterval": 10,
    "requestedMaxKeepAliveCount": 1,
    "requestedLifetimeCount": 100_000,
    "publishingEnabled": True,
}
EVERY_CHANGE = {"samplingInterval": 0, "queueSize": 1000, "discardOldest": True}


def shown(data):
    if data["status"] == "Good":
        return data["value"]
    return data["status"] if data["value"] is None else (data["value"], data["status"])
