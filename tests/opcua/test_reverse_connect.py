"""The bridge opens the connections, for a firewall that lets none in."""

import asyncio
import logging
import socket
import struct
import threading
from contextlib import asynccontextmanager

import pytest
from asyncua import ua
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import uatcp_to_binary

from benchmarks.ports import free_port
from bridge.app.config import load_config
from bridge.model.errors import BridgeError
from bridge.opcua import limits
from bridge.opcua.certificates import CertificateStore
from bridge.opcua.config import restart_reasons
from bridge.opcua.wire import reverse
from bridge.pki.files import parse_certificates
from tests.opcua.bench import serving, shown, users
from tests.opcua.raw import Closed, Raw
from tests.peers.node_client import PeerError
from tests.process import write_config
from tests.rig import until


@pytest.fixture(autouse=True)
def quick(monkeypatch, caplog):
    monkeypatch.setattr(limits, "REDIAL", (0.02, 0.08))
    monkeypatch.setattr(reverse, "_PAUSE", 0.01)
    caplog.set_level(logging.INFO, reverse.__name__)


class Waiting:
    """A client that listens, and leaves each connection to the test."""

    def __init__(self):
        self.calls = []
        self._taken = 0

    def accept(self, reader, writer):
        self.calls.append(Raw(reader, writer))

    async def next(self):
        """The next connection, after its ReverseHello."""
        await until(lambda: len(self.calls) > self._taken)
        client = self.calls[self._taken]
        self._taken += 1
        client.first = await client._chunk()
        return client

    async def opened(self):
        client = await self.next()
        await client.hello()
        await client.open()
        return client


@asynccontextmanager
async def waiting(port=0):
    made = Waiting()
    made.server = await asyncio.start_server(made.accept, "127.0.0.1", port)
    made.port = made.server.sockets[0].getsockname()[1]
    made.url = f"opc.tcp://127.0.0.1:{made.port}"
    try:
        yield made
    finally:
        made.server.close()
        await asyncio.sleep(0.02)  # for a connection that is just being accepted
        for client in made.calls:
            client.writer.transport.abort()
        await asyncio.sleep(0)


@asynccontextmanager
async def dialing(folder, *urls, **section):
    async with serving(folder, None, security=["none"], reverse_connect=urls, **section) as bench:
        await bench.reset()
        yield bench


def notices(bench):
    return "; ".join(bench.store.notices.values())


async def works_by_reverse_connection(bench, client, port):
    assert [one.address for one in bench.server.clients()] == [f"127.0.0.1:{port}"]
    seen = await client.subscribe("gauge.level")
    bench.set("level", 1.5)
    await until(lambda: list(map(shown, seen)) == [0, 1.5])
    assert await client.write("gauge.offset", 3) == "Good"
    assert not notices(bench)


async def test_node_opcua_waits_for_the_bridge_until_it_is_revoked(tmp_path, peer):
    port = free_port()
    section = {"users": users(otto="operator"), "reverse_connect": f"opc.tcp://localhost:{port}"}
    async with serving(tmp_path, peer, **section) as bench:
        await bench.reset()
        await until(lambda: "connection refused" in notices(bench))
        server = str(bench.certs / "own/certificate.der")
        async with bench.connect("otto", listen=port, server=server) as client:
            assert "sign_and_encrypt" in bench.server.clients()[0].detail
            await works_by_reverse_connection(bench, client, port)
            [certificate] = parse_certificates((await peer.certificate()).read_bytes())
            CertificateStore(bench.certs).revoke(certificate)
            await until(lambda: not bench.server.clients())


async def test_open62541_waits_for_the_bridge(tmp_path, open62541):
    port = free_port()
    async with (
        dialing(tmp_path, f"opc.tcp://127.0.0.1:{port}", anonymous="operator") as bench,
        open62541.connect(bench.url, listen=port) as client,
    ):
        await works_by_reverse_connection(bench, client, port)


async def test_an_unknown_certificate_is_refused_here_too(tmp_path, peer, caplog):
    port = free_port()
    async with serving(tmp_path, peer, reverse_connect=f"opc.tcp://127.0.0.1:{port}") as bench:
        own = {"listen": port, "server": str(bench.certs / "own/certificate.der")}
        with pytest.raises(PeerError, match="rejected by server"):
            async with bench.connect(identity="stranger", **own):
                pass
        await until(lambda: "ended the connection with BadCertificateUntrusted" in caplog.text)
        assert len(list((bench.certs / "rejected").iterdir())) == 1


async def test_a_plain_channel_gets_no_session_unless_it_is_configured(tmp_path):
    async with waiting() as scada, serving(tmp_path, None, reverse_connect=scada.url):
        with pytest.raises(uaerrors.BadSecurityPolicyRejected):
            await (await scada.opened()).log_in()


async def test_there_is_always_one_spare_connection(tmp_path):
    async with waiting() as scada, dialing(tmp_path, scada.url, advertise="cell7:4840") as bench:
        clients = [await scada.opened() for _ in range(3)]
        texts = (bench.server._security.uri.encode(), b"opc.tcp://cell7:4840")
        body = b"".join(struct.pack("<I", len(text)) + text for text in texts)
        assert clients[0].first == b"RHEF" + struct.pack("<I", 8 + len(body)) + body
        for client in clients:
            await client.log_in()
            assert await client.level() == 0
        await scada.next()
        await asyncio.sleep(0.2)
        assert len(scada.calls) == 4


async def test_a_client_that_never_logs_in_gets_few_connections(tmp_path):
    async with waiting() as scada, dialing(tmp_path, scada.url):
        idle = [await scada.opened() for _ in range(limits.REVERSE_WITHOUT_SESSION)]
        await asyncio.sleep(0.2)
        assert len(scada.calls) == len(idle)
        await idle[0].log_in()
        await scada.next()


async def test_the_limit_of_connections_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 2)
    async with waiting() as scada, dialing(tmp_path, scada.url) as bench:
        monkeypatch.setattr(reverse, "_PAUSE", 1.0)  # time to log in, before the next is offered
        for _ in range(2):
            await (await scada.opened()).log_in()
        with pytest.raises(Closed, match="BadTcpServerTooBusy"):
            await scada.next()
        assert len(bench.server.clients()) == 2


async def test_the_wait_doubles_up_to_a_bound_and_is_logged_once(tmp_path, monkeypatch, caplog):
    waits, happens = [], reverse._happens

    async def watched(event, within):
        waits.append(within)
        return await happens(event, within)

    monkeypatch.setattr(reverse, "_happens", watched)
    port = free_port()
    name = f"reverse connect to opc.tcp://127.0.0.1:{port}"
    async with dialing(tmp_path, f"opc.tcp://127.0.0.1:{port}") as bench:
        await until(lambda: len(waits) >= 5)
        assert waits[:5] == [0.02, 0.04, 0.08, 0.08, 0.08]
        assert notices(bench) == f"{name}: connection refused; trying again"
        async with waiting(port) as scada:
            await scada.opened()
            await until(lambda: not notices(bench))
            said = [(one.levelname, one.message) for one in caplog.records if name in one.message]
    assert said == [
        ("WARNING", f"{name}: connection refused; trying again"),
        ("INFO", f"{name}: connected"),
    ]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (
            uatcp_to_binary(b"ERR", ua.ErrorMessage(ua.StatusCode(0x807D0000), "full\n")),
            "the client refused with BadTcpServerTooBusy full;",
        ),
        (uatcp_to_binary(b"ERR", ua.ErrorMessage(ua.StatusCode(0x80FF0001))), "refused with Bad"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "ended the connection with BadTcpMessageTypeInvalid"),
        (b"", "the client closed the connection"),
    ],
)
async def test_a_refusal_is_a_notice_with_its_cause(tmp_path, answer, words):
    async with waiting() as scada, dialing(tmp_path, scada.url) as bench:
        client = await scada.next()
        client.writer.write(answer)
        client.writer.close()
        await until(lambda: words in notices(bench))
        await scada.opened()
        await until(lambda: not notices(bench))


async def test_a_spare_that_is_not_needed_is_renewed_without_trouble(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(limits, "SPARE_KEPT", 0.05)
    monkeypatch.setattr(limits, "TIME_TO_LOG_IN", 0.2)
    async with waiting() as scada, dialing(tmp_path, scada.url):
        await until(lambda: len(scada.calls) == 3)
        [record] = [one for one in caplog.records if one.name == reverse.__name__]
        assert (record.levelname, "not yet used" in record.message) == ("INFO", True)


async def test_a_client_that_takes_one_connection_at_a_time(tmp_path, monkeypatch):
    async with waiting() as scada, dialing(tmp_path, scada.url) as bench:
        client = await scada.next()
        scada.server.close()
        monkeypatch.setattr(limits, "REDIAL", (1000, 1000))
        await client.hello()
        await client.open()
        await client.log_in()
        await asyncio.sleep(0.2)
        assert not notices(bench)
        async with waiting(scada.port) as again:
            client.writer.close()
            await again.next()  # at once, and not after the wait that had begun


async def test_a_reload_adds_and_removes_clients(tmp_path):
    dead = f"opc.tcp://127.0.0.1:{free_port()}"
    async with waiting() as stays, waiting() as goes, waiting() as comes:  # noqa: SIM117
        async with dialing(tmp_path, stays.url, goes.url, dead) as bench:
            staying, going = await stays.opened(), await goes.opened()
            await staying.log_in()
            await going.log_in()
            await until(lambda: dead in notices(bench))
            before = bench.server.config
            await bench.reload(reverse_connect=[comes.url, stays.url])
            assert not restart_reasons(before, bench.server.config)
            assert not notices(bench)
            with pytest.raises(Closed):
                await going.level()
            await comes.opened()
            assert await staying.level() == 0


async def test_a_name_without_an_answer_holds_up_nothing(tmp_path, monkeypatch):
    release, real, asked = threading.Event(), socket.getaddrinfo, []

    def hanging(host, *more, **named):
        if not host.endswith(".test"):
            return real(host, *more, **named)
        asked.append(host)
        release.wait(60)
        raise socket.gaierror(socket.EAI_NONAME, "unknown")

    monkeypatch.setattr(socket, "getaddrinfo", hanging)
    silent = [f"opc.tcp://scada{number}.test:4841" for number in range(12)]
    try:
        async with waiting() as scada, dialing(tmp_path, *silent, scada.url) as bench:
            await (await scada.opened()).log_in()
            await bench.reload(reverse_connect=silent[:1])
            await until(lambda: len(asked) == len(silent))
            release.set()
            await until(lambda: "the host name scada0.test is unknown" in notices(bench))
    finally:
        release.set()


@pytest.mark.parametrize(
    ("urls", "words"),
    [
        (["scada:4841"], "expected a URL such as"),
        (["opc.tcp://scada"], "expected a URL such as"),
        (["opc.tcp://me:secret@scada:4841"], "expected a URL such as"),
        (["opc.tcp://scada:99999"], "there is no port"),
        (["opc.tcp://0.0.0.0:4841"], "on which the client listens"),
        (["opc.tcp://[::1]:1/a", "OPC.TCP://[::1]:1/b"], "named twice"),
        ([f"opc.tcp://scada:{port}" for port in range(1, 22)], "at most 20"),
    ],
)
def test_a_wrong_list_is_explained(tmp_path, urls, words):
    devices = {"probe": {"driver": "rs485_distance", "port": "tcp://127.0.0.1:9"}}
    with pytest.raises(BridgeError, match=f"opcua.reverse_connect.*{words}") as caught:
        load_config(write_config(tmp_path, devices=devices, opcua={"reverse_connect": urls}))
    assert "secret" not in str(caught.value)
