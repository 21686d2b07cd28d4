"""Host names. A stand-in plays the resolver, so no query is ever sent."""

import asyncio
import socket
import threading

import pytest

from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.link.tcp import CONNECT_TIMEOUT, TcpPort
from bridge.model.errors import Offline
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.rig import running, until


class Resolver:
    """Names that begin with `dead` get no answer until `answers` is set."""

    def __init__(self):
        self.answers, self.asked = threading.Event(), []
        self.addresses, self.error = ["127.0.0.1"], None

    def __call__(self, host, port, *_, **__):
        if host.endswith(".test"):
            self.asked.append(host)
        if host.startswith("dead"):
            self.answers.wait(60)
        if self.error:
            raise socket.gaierror(self.error, "failed")
        found = self.addresses if host.endswith(".test") else [host]
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (one, port or 0)) for one in found]


@pytest.fixture
async def resolver(monkeypatch):
    made = Resolver()
    monkeypatch.setattr(socket, "getaddrinfo", made)
    yield made
    made.answers.set()
    await until(lambda: not any("look up" in thread.name for thread in threading.enumerate()))


@pytest.fixture
async def host(resolver):
    async with TcpHost(Bus(DistanceSimulator())) as made:
        yield made


def device(name, port):
    return {"driver": "rs485_distance", "port": f"tcp://{name}.test:{port}"}


async def test_names_that_get_no_answer_hold_up_no_other_device(resolver, host):
    devices = {f"dead{n}": device(f"dead{n // 2}", 1 + n) for n in range(80)}
    async with running(devices | {"sound": device("sound", host.endpoint.port)}) as plant:
        await until(lambda: plant.store.devices["sound"].connected)
        await until(lambda: "no name server answers" in plant.store.devices["dead0"].status.reason)
    dead = [name for name in resolver.asked if name.startswith("dead")]
    assert len(dead) == len(set(dead)) == 40


async def test_a_lookup_that_is_slower_than_a_connect_may_be_connects(resolver, host, monkeypatch):
    def slowly(*arguments, **options):
        threading.Event().wait(CONNECT_TIMEOUT + 0.5)
        return resolver(*arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slowly)
    async with running({"a": device("slow", host.endpoint.port)}) as plant:
        reasons = []
        plant.store.devices["a"].status_changed.watch(lambda a: reasons.append(a.status.reason))
        await until(lambda: plant.store.devices["a"].connected)
    assert not any("cable" in reason for reason in reasons)


async def test_an_answer_that_comes_between_two_attempts_is_used_once(resolver):
    from bridge.model.lookup import Lookup

    lookup = Lookup("dead.test")
    with pytest.raises(OSError, match="no name server answers"):
        await lookup.addresses(patience=0.01)
    resolver.answers.set()
    assert await lookup.addresses() == ["127.0.0.1"]
    assert len(resolver.asked) == 1
    resolver.addresses = ["127.0.0.2"]
    assert await lookup.addresses() == ["127.0.0.2"]


async def test_each_address_of_a_name_is_tried(resolver, host):
    resolver.addresses = ["127.0.0.2", "127.0.0.1"]
    async with running({"a": device("two", host.endpoint.port)}) as plant:
        await until(lambda: plant.store.devices["a"].connected)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (socket.EAI_NONAME, "the host name x.test is unknown"),
        (socket.EAI_AGAIN, "no name server answers for x.test"),
    ],
)
async def test_a_failed_lookup_names_its_cause(resolver, error, words):
    resolver.error = error
    with pytest.raises(Offline, match=words):
        await TcpPort("tcp://x.test:1").open(asyncio.Protocol())
