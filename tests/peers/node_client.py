"""Drives node-opcua, an OPC UA client that shares no code with the bridge.

    async def test_it(peer):
        async with peer.connect("opc.tcp://127.0.0.1:4840") as client:
            (await client.read("crane.distance"))["value"]  # and type, status, source, server
            assert await client.write("crane.distance_offset", 5) == "Good"
            status, outputs = await client.call("crane.laser_off")
            seen = await client.subscribe("crane.distance")  # a list that grows

A name such as `crane.distance` stands for `ns=2;s=crane.distance`, and a number for `i=...`.
One Node process serves all the tests, whichever event loop they run on.
"""

import asyncio
import itertools
import json
import re
import shutil
import subprocess
import threading
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest

HERE = Path(__file__).parent
VALUE, EVENT_NOTIFIER = 13, 12
EVENT_FIELDS = (
    *("EventId", "EventType", "SourceName", "Time", "Message", "Severity", "ConditionName"),
    *("ConditionId", "Retain", "ActiveState.Id", "AckedState.Id", "Comment", "ClientUserId"),
)
_TYPES = {bool: "Boolean", int: "Int32", float: "Double", str: "String"}


class PeerError(Exception):
    """A whole request failed. The message holds the name of the status."""


def node(name):
    if isinstance(name, int):
        return f"ns=0;i={name}"
    return name if re.match(r"(ns|i)=", name) else f"ns=2;s={name}"


def typed(kind, value=None, **fields):
    """A structure of node-opcua, or one of Bytes (hex), Date, NodeId, StatusCode, NumericRange."""
    return {"$": kind, **fields, **({} if value is None else {"value": value})}


def variant(value, kind=None):
    """`kind` is a type's name, such as UInt16. A dict is taken to be a variant already."""
    if isinstance(value, dict) and kind is None:
        return value
    many = isinstance(value, list)
    kind = kind or _TYPES[type(value[0] if many else value)]
    return {"dataType": kind, "arrayType": "Array" if many else "Scalar", "value": value}


class Peer:
    command = ("node", HERE / "client.js")

    def __init__(self, folder):
        self.folder = folder
        self._log = (folder / "peer.log").open("w")
        self._process = subprocess.Popen(
            [*self.command, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
        )
        self.numbers = itertools.count(1)
        self.streams = {}
        self._waiting = {}
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self._process.stdout:
            message = json.loads(line)
            if "stream" in message:
                self.streams[message["stream"]].append(message["data"])
            else:
                self._waiting.pop(message["id"]).set_result(message)
        for future in self._waiting.values():
            future.set_result({"error": f"the peer ended; see {self._log.name}"})

    async def ask(self, operation, **given):
        number, future = next(self.numbers), Future()
        future.set_running_or_notify_cancel()
        self._waiting[number] = future
        line = json.dumps({"id": number, "operation": operation, **given})
        await asyncio.to_thread(self._write, line)
        answer = await asyncio.wrap_future(future)
        if "error" in answer:
            raise PeerError(answer["error"])
        return answer["result"]

    def _write(self, line, lock=threading.Lock()):  # noqa: B008
        with lock:
            print(line, file=self._process.stdin, flush=True)

    def stop(self):
        self._process.kill()
        self._process.wait()
        self._reader.join()
        for file in (self._process.stdin, self._process.stdout, self._log):
            with suppress(OSError):
                file.close()

    async def certificate(self, identity="client"):
        """The PEM file of a client's certificate, which is made at first use."""
        return Path(await self.ask("certificate", identity=identity))

    async def trust(self, certs, identity="client"):
        """Put a client's certificate into a bridge's `certs` folder."""
        (certs / "trusted").mkdir(parents=True, exist_ok=True)
        shutil.copy(await self.certificate(identity), certs / "trusted" / f"{identity}.pem")

    @asynccontextmanager
    async def connect(self, url, mode="None", policy=None, *, identity="client", **more):
        """`mode` is None, Sign or SignAndEncrypt.

        `more` may hold `user` and `password`, `session=False`, and node-opcua's own `options`.
        With `listen` it waits on that port for the server, whose certificate is the file `server`.
        """
        client = Client(self)
        policy = policy or ("None" if mode == "None" else "Basic256Sha256")
        given = {"session": True, "options": {}, "mode": mode, "policy": policy, **more}
        try:
            await client.ask("connect", url=url, identity=identity, **given)
            yield client
        finally:
            await client.close()


class Client:
    def __init__(self, peer):
        self.peer, self.name = peer, next(peer.numbers)

    async def ask(self, operation, **given):
        return await self.peer.ask(operation, name=self.name, **given)

    async def close(self, delete_subscriptions=True):
        await self.ask("close", deleteSubscriptions=delete_subscriptions)

    async def request(self, service, **parameters):
        """Any service, with node-opcua's names for its fields."""
        return await self.ask("request", service=service, parameters=parameters)

    async def one(self, service, **parameters):
        """The result of a request with one operation."""
        (result,) = (await self.request(service, **parameters))["results"]
        return result

    async def read(self, name, attribute=VALUE, index_range=None):
        asked = {"nodeId": node(name), "attributeId": attribute}
        if index_range:
            asked["indexRange"] = typed("NumericRange", index_range)
        return await self.one("Read", nodesToRead=[asked], timestampsToReturn=2)

    async def value(self, name, attribute=VALUE):
        """It must be Good."""
        read = await self.read(name, attribute)
        assert read["status"] == "Good", (name, read)
        return read["value"]

    async def write(self, name, value, kind=None):
        """The name of the status."""
        return await self.one("Write", nodesToWrite=[write_value(name, value, kind)])

    async def call(self, method, *arguments, on=None):
        """The status and the outputs. The object is the method's device, unless `on` names one."""
        asked = {
            "objectId": node(on or method.partition(".")[0]),
            "methodId": node(method),
            "inputArguments": [variant(argument) for argument in arguments],
        }
        result = await self.one("Call", methodsToCall=[asked])
        return result["statusCode"], result["outputArguments"]

    async def browse(self, name, reference=33, direction=0):
        """The references by their browse names, such as `2:distance`. 33 means hierarchical."""
        asked = browse_description(name, reference, direction)
        result = await self.one("Browse", nodesToBrowse=[asked])
        assert result["statusCode"] == "Good"
        return {found["browseName"]: found for found in result["references"]}

    async def subscribe(self, name, publishing=50, **parameters):
        """A list that gets every change. `parameters` are the item's, such as samplingInterval."""
        parameters = {"samplingInterval": 0, "queueSize": 1000, "discardOldest": True, **parameters}
        return await self._stream(nodeId=node(name), publishing=publishing, parameters=parameters)

    async def events(self, name=2253, fields=EVENT_FIELDS):
        """A list that gets each event as a dict. 2253 is the Server object."""
        given = {"nodeId": node(name), "fields": fields, "parameters": {"queueSize": 1000}}
        return await self._stream(publishing=50, **given)

    async def _stream(self, **given):
        number = next(self.peer.numbers)
        stream = self.peer.streams[number] = Stream()
        stream.subscription = await self.ask("subscribe", stream=number, **given)
        return stream

    async def history(self, name, start, end, per_page=0):
        """All raw values between two times, in seconds since the epoch."""
        times = {"startTime": typed("Date", start), "endTime": typed("Date", end)}
        details = typed(
            "ReadRawModifiedDetails",
            **times,
            numValuesPerNode=per_page,
            isReadModified=False,
            returnBounds=False,
        )
        asked, values = {"nodeId": node(name)}, []
        while True:
            page = await self.one(
                "HistoryRead", historyReadDetails=details, timestampsToReturn=2, nodesToRead=[asked]
            )
            if page["statusCode"].startswith("Bad"):
                raise PeerError(page["statusCode"])
            values += page["historyData"]["dataValues"]
            if not page["continuationPoint"]:
                return values
            asked["continuationPoint"] = typed("Bytes", page["continuationPoint"])


class Stream(list):
    subscription = None
    """The server's id for it."""


def write_value(name, value, kind=None):
    return {"nodeId": node(name), "attributeId": VALUE, "value": {"value": variant(value, kind)}}


def browse_description(name, reference=33, direction=0):
    return {
        "nodeId": node(name),
        "referenceTypeId": node(reference),
        "includeSubtypes": True,
        "browseDirection": direction,
        "resultMask": 63,
    }


@pytest.fixture(scope="session")
def peer(need, tmp_path_factory):
    need("node-opcua", bool(shutil.which("node")) and (HERE / "node_modules/node-opcua").is_dir())
    made = Peer(tmp_path_factory.mktemp("node-opcua"))
    yield made
    made.stop()
