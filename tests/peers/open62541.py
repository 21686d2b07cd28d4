"""Drives open62541, a second OPC UA client that shares no code with the bridge.

The fixture `open62541` stands in for `peer`, and its clients have the same methods:

    async def test_it(tmp_path, open62541):
        async with serving(tmp_path, open62541) as bench, bench.connect("otto") as client:
            ...

It differs from node_client.py in these ways:

- `request` offers the attribute, view and method services. Each nested structure and NodeId needs
  its type: `typed("ReadValueId", nodeId=typed("NodeId", node("gauge.level")), attributeId=13)`.
- A value that was read has no `type`.
- The library's licence ends a process after ten minutes, so each test module has its own.
"""

from contextlib import asynccontextmanager

import pytest

from tests.peers.certificates import FOR_APPLICATIONS, key_bytes, make
from tests.peers.node_client import HERE, VALUE, Client, Peer, node, variant

PYTHON = HERE.parent.parent / ".venv/open62541/bin/python"


class Open62541(Peer):
    command = (PYTHON, "-I", HERE / "open62541_client.py")

    def adopt(self, identity, made):
        """Give an identity a certificate of the test's own making, for `urn:tests:IDENTITY`."""
        (self.folder / f"{identity}.der").write_bytes(made.der)
        (self.folder / f"{identity}.key").write_bytes(key_bytes(made.key))

    async def certificate(self, identity="client"):
        path = self.folder / f"{identity}.der"
        if not path.exists():
            uri = f"urn:tests:{identity}"
            self.adopt(identity, make(identity, uri=uri, usage=FOR_APPLICATIONS))
        return path

    @asynccontextmanager
    async def connect(self, url, mode="None", policy=None, *, identity="client", **more):
        """`more` may hold `user`, `password`, and files for `trustList` and `revocationList`.

        With `listen`, the client waits on that port for the server. That works only in the mode
        None: for any other, the library asks for the endpoints and then connects by itself.
        """
        client = Open62541Client(self)
        policy = policy or ("None" if mode == "None" else "Basic256Sha256")
        own = {
            "certificate": str(await self.certificate(identity)),
            "privateKey": str(self.folder / f"{identity}.key"),
            "applicationUri": f"urn:tests:{identity}",
        }
        try:
            await client.ask("connect", url=url, mode=mode, policy=policy, **own, **more)
            yield client
        finally:
            await client.close()


class Open62541Client(Client):
    """Each method uses the library's own function for the job, with the defaults that it sends."""

    async def read(self, name, attribute=VALUE):
        return await self.ask("read", nodeId=node(name), attribute=attribute)

    async def write(self, name, value, kind=None):
        return await self.ask("write", nodeId=node(name), value=variant(value, kind))

    async def call(self, method, *arguments, on=None):
        ids = {"objectId": node(on or method.partition(".")[0]), "methodId": node(method)}
        return tuple(await self.ask("call", **ids, arguments=list(map(variant, arguments))))

    async def browse(self, name):
        return {one["browseName"]: one for one in await self.ask("browse", nodeId=node(name))}

    async def history(self, name, start, end):
        return await self.ask("history", nodeId=node(name), start=start, end=end)


@pytest.fixture(scope="module")
def open62541(need, tmp_path_factory):
    need("open62541", (PYTHON.parent.parent / "installed").exists())
    made = Open62541(tmp_path_factory.mktemp("open62541"))
    yield made
    made.stop()
