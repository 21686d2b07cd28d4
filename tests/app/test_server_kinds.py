"""A new server is one class and one row."""

import asyncio

import pytest

from benchmarks.ports import free_port
from bridge import Bridge, FileError, load_config
from bridge.app.servers import KINDS, ServerKind
from bridge.files.fields import Listen, Section
from bridge.model.traffic import Client
from bridge.operations.schema import config_schema
from tests.process import write_config

DEVICES = {"tank": {"driver": "rs485_distance", "port": "no-such-port"}}


class Toy:
    """Tells each client the quality of one tag."""

    class Keys(Section):
        listen: Listen
        tag: str

    def __init__(self, config, bridge):
        self.endpoint = config.listen
        self._config = config
        self._store = bridge.store
        self._served = []

    async def start(self, addresses):
        self._listener = await asyncio.start_server(self._answer, addresses, self.endpoint.port)

    async def reload(self, config):
        self._config = config

    async def stop(self):
        self._listener.close()

    def clients(self):
        return self._served

    def _answer(self, reader, writer):
        self._served.append(Client("toy", "here", "", 0))
        writer.write(self._store.tag(self._config.tag)[1].sample.quality.encode())
        writer.close()


@pytest.fixture(autouse=True)
def row():
    KINDS.append(ServerKind("toy", "Toy", Toy.Keys, Toy, scheme="toy://"))
    yield
    KINDS.pop()


async def ask(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        return await reader.read()
    finally:
        writer.close()


async def test_it_starts_reloads_lists_its_clients_and_stops(tmp_path, caplog):
    def configure(tag, listen):
        return write_config(tmp_path, devices=DEVICES, toy={"listen": listen, "tag": tag})

    port = free_port()
    listen = f"127.0.0.1:{port}"
    async with Bridge(load_config(configure("tank.raw", listen))) as cell:
        assert cell.addresses() == {"Toy": f"toy://{listen}"}
        assert await ask(port) == b"no communication"
        assert [client.via for client in cell.clients()] == ["toy"]
        configure("tank.connected", listen)
        assert await cell.reload()
        assert await ask(port) == b"good"
        configure("tank.raw", "127.0.0.1:1")
        assert not await cell.reload()
        assert "needs a restart: toy.listen changed" in caplog.text
        write_config(tmp_path, devices=DEVICES)
        assert not await cell.reload()
        assert "the toy server is switched on or off" in caplog.text
    with pytest.raises(ConnectionRefusedError):
        await ask(port)


def test_its_section_is_checked_and_in_the_schema(tmp_path):
    toy = {"listen": "127.0.0.1:8080", "tag": "tank.raw"}
    with pytest.raises(FileError, match=r"toy\.listen: web listens on port 8080 too"):
        load_config(write_config(tmp_path, devices=DEVICES, web={}, toy=toy))
    with pytest.raises(FileError, match=r"toy\.tga: unknown key"):
        load_config(write_config(tmp_path, devices=DEVICES, toy=toy | {"tga": 1}))
    schema = config_schema()
    assert "toy" in schema["properties"]
    assert set(schema["$defs"]["Keys"]["properties"]) == {"listen", "tag"}
