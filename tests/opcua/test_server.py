"""The server as a whole: its configuration, start and stop, history, and its bytes on the wire."""

import asyncio
import re
import socket
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import time

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from benchmarks.ports import free_port
from bridge import load_config
from bridge.files.report import FileError
from bridge.model.endpoint import ListenError
from bridge.model.sample import Quality
from bridge.model.status import Health, Link
from bridge.opcua import limits
from bridge.opcua.config import OpcUaSection, restart_reasons
from tests.opcua.bench import PASSWORD, Bench, Manual, refused, serving, shown, users
from tests.opcua.raw import new_value, raw
from tests.opcua.tap import Tap
from tests.process import write_config
from tests.rig import until

PLAIN = {"security": ["none"], "anonymous": "engineer"}
DEVICES = {"crane": {"driver": "rs485_distance", "port": "tcp://127.0.0.1:9"}}


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"security": ["sign_and_encript"]}, r"security\[0\].*did you mean sign_and_encrypt"),
        ({"security": []}, "security: name at least one"),
        ({"anonymous": "none"}, "anonymous: nobody could log in"),
        ({"anonymous": "admin"}, "anonymous.*choose from none, viewer"),
        ({"users": {"a": {"role": "viewer", "password_hash": "x"}}}, "sensor-bridge password"),
        ({"users": {"a": {"role": "viewer", "password": "x"}}}, "did you mean password_hash"),
        ({"advertise": "0.0.0.0:4840"}, "advertise: expected the host and port"),
        ({"history": {"tags": ["crane.rwa"]}}, "did you mean crane.raw"),
    ],
)
def test_a_wrong_section_names_its_key_and_cause(tmp_path, section, words):
    with pytest.raises(FileError, match=words):
        load_config(write_config(tmp_path, devices=DEVICES, opcua=section))


def test_what_needs_a_restart():
    old = OpcUaSection(security=["sign", "none"])
    same = OpcUaSection(security=["none", "sign"], anonymous="none", users=users(a="viewer"))
    assert restart_reasons(old, same) == []
    new = OpcUaSection(listen="127.0.0.1:1", security="none")
    assert [why.split()[0] for why in restart_reasons(old, new)] == [
        f"opcua.{key}" for key in ("listen", "security")
    ]


def test_checking_a_configuration_does_not_load_asyncua():
    code = "import sys, bridge.opcua.config; print(*sys.modules)"
    assert "asyncua" not in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_manual_states_the_limits_as_they_are():
    page = (Path(__file__).parents[2] / "docs/opcua.md").read_text(encoding="utf-8")
    table = page.partition("## Limits")[2]
    for row, numbers in {
        "Connections": [limits.CONNECTIONS],
        "Sessions": [limits.SESSIONS, limits.SESSIONS_PER_CLIENT],
        "Subscriptions": [
            limits.SUBSCRIPTIONS,
            limits.SUBSCRIPTIONS_PER_CLIENT,
            limits.SUBSCRIPTIONS_PER_SESSION,
        ],
        "Monitored items": [limits.ITEMS, limits.ITEMS_PER_CLIENT, limits.ITEMS_PER_SESSION],
        "Of those, items for events": [limits.EVENT_ITEMS, limits.EVENT_ITEMS_PER_CLIENT],
        "Nodes in one request": [limits.NODES_PER_REQUEST, limits.NODES_PER_WRITE],
        "Queue size": [limits.QUEUE_SIZE, limits.EVENT_QUEUE_SIZE],
    }.items():
        cell = re.search(rf"^\| {row} \|([^|]*)", table, re.MULTILINE)[1]
        assert list(map(int, re.findall(r"\d+", cell.replace(",", "")))) == numbers


async def test_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        bench = Bench(tmp_path, None, None, listen=f"127.0.0.1:{taken.getsockname()[1]}", **PLAIN)
        with pytest.raises(ListenError, match="another program is using that port"):
            await bench.server.start()
    assert asyncio.all_tasks() == {asyncio.current_task()}


@pytest.mark.parametrize("library", ["asyncio", "uvloop"])
def test_it_serves_and_stops_with_clients_still_busy(tmp_path, library):
    async def run():
        bench = Bench(tmp_path, None, None, **PLAIN)
        await bench.server.start()
        await bench.reset()
        bench.sensor.free.clear()
        async with raw(bench) as client, raw(bench, "socket"):
            await client.subscribe("gauge.level")
            assert (await client.ask("Publish")).Parameters.NotificationMessage.NotificationData
            client.send("Write", NodesToWrite=[new_value("gauge.offset", 1)])
            await until(lambda: bench.sensor.waiting)
            await bench.server.stop()
        assert asyncio.all_tasks() == {asyncio.current_task()}
        assert (bench.device.tags["level"].changed.watchers, bench.sensor.got) == ((), [])

    pytest.importorskip(library).run(run())
    assert not (tmp_path / "certs").exists()  # no certificate is made while none is needed


async def test_history_is_read_over_an_encrypted_channel(tmp_path, peer):
    async with serving(tmp_path, peer, history={"tags": ["gauge.level"]}) as bench:
        began = time() - 1
        await bench.reset()
        for value in (1.0, Quality.NO_COMMUNICATION, 2.0, 3.0):
            await asyncio.sleep(0.002)
            bench.set("level", value)
        async with bench.connect() as client:
            values = await client.history("gauge.level", began, time() + 1, per_page=2)
            assert list(map(shown, values))[-5:] == [0, 1, "BadNoCommunication", 2, 3]
            for name, kept in (("gauge.level", True), ("gauge.heat", False)):
                assert await client.value(name, ua.AttributeIds.Historizing) is kept
                assert await client.value(name, ua.AttributeIds.AccessLevel) == 1 + 4 * kept
            for name in ("gauge.heat", "gauge.level.EURange"):
                with refused("BadHistoryOperationUnsupported"):
                    await client.history(name, began, time())
            with refused("BadNodeIdUnknown"):
                await client.history("gauge.nothing", began, time())


async def test_a_client_that_reconnects_by_itself_misses_nothing_and_outlives_a_restart(
    tmp_path, peer
):
    again = {"connectionStrategy": {"maxRetry": -1, "initialDelay": 50, "maxDelay": 200}}
    section = {"listen": f"127.0.0.1:{free_port()}"}
    async with serving(tmp_path, peer, **section) as bench:
        await bench.reset()
        async with bench.connect(options=again) as client:
            seen = await client.subscribe("gauge.level")
            await until(lambda: seen)
            (session,) = bench.server.sessions
            session.channel.close()
            bench.set("level", 1.0, 2.0)
            await until(lambda: list(map(shown, seen))[:3] == [0, 1, 2])
            await bench.server.stop()
            bench.set("level", 3.0)
            async with serving(tmp_path, peer, bench.store, **section):
                await until(lambda: shown(seen[-1]) == 3, 60)
                await client.close()


async def test_a_plants_own_chain_with_long_keys_and_asyncuas_client(tmp_path, peer):
    authority = await asyncio.to_thread(issue, tmp_path / "authority", "Authority")
    await asyncio.to_thread(issue, tmp_path / "certs/own", "urn:plant:bridge", authority, 4096)
    await asyncio.to_thread(issue, tmp_path / "client", "urn:plant:scada", authority, 3072)
    (tmp_path / "certs/trusted").mkdir()
    (tmp_path / "certs/trusted/ca.pem").write_bytes(authority[0].public_bytes(Encoding.PEM))
    async with serving(tmp_path, peer) as bench:
        await bench.reset()
        client = Client(bench.url, timeout=60)
        client.application_uri = "urn:plant:scada"
        client.set_user("otto")
        client.set_password(PASSWORD)
        files = (str(tmp_path / "client" / name) for name in ("certificate.pem", "key.pem"))
        await client.set_security(SecurityPolicyAes256Sha256RsaPss, *files)
        async with client:
            assert (await client.get_namespace_array())[1] == "urn:plant:bridge"
            await client.get_node("ns=2;s=gauge.offset").write_value(7)
            assert await client.get_node("ns=2;s=gauge").call_method("2:zero") is None
        async with bench.connect("otto") as other:
            assert await other.value("gauge.offset") == 7


def issue(folder, uri, issuer=None, bits=2048):
    """A key and a certificate, followed by its issuer's. Without an issuer it is a CA."""
    key, now = rsa.generate_private_key(65537, bits), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string(f"CN={uri}")
    above, day = issuer[0].subject if issuer else name, timedelta(days=100)
    draft = x509.CertificateBuilder(above, name, key.public_key(), bits, now - day, now + day)
    draft = draft.add_extension(x509.BasicConstraints(issuer is None, None), True)
    names = x509.SubjectAlternativeName(
        [(x509.UniformResourceIdentifier if issuer else x509.DNSName)(uri)]
    )
    certificate = draft.add_extension(names, False).sign(issuer[1] if issuer else key, SHA256())
    chain = [certificate, issuer[0]] if issuer else [certificate]
    folder.mkdir(parents=True)
    (folder / "certificate.pem").write_bytes(b"".join(c.public_bytes(Encoding.PEM) for c in chain))
    (folder / "key.pem").write_bytes(
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    )
    return certificate, key


async def test_tshark_finds_no_malformed_packet(tmp_path, peer, need):
    need("tshark")
    async with serving(tmp_path, peer, **PLAIN, history={"tags": "*"}) as bench:
        await bench.reset()
        async with await Tap.start(bench.server.endpoint) as tap, peer.connect(tap.url) as client:
            values, events = await client.subscribe("gauge.echoes"), await client.events()
            await client.browse("gauge")
            # Not EnumValues: Wireshark 4.0 takes the Int64 in EnumValueType for a float, and balks.
            for name in (
                "gauge.level",
                "gauge.level.EURange",
                "gauge.scale.InputArguments",
                "x",
                2256,
            ):
                await client.read(name)
            await client.write("gauge.offset", 1)
            await client.call("gauge.scale", 2)
            await client.history("gauge.level", 1e9, time())
            with refused("BadMessageNotAvailable"):
                await (await Manual.create(client)).request("Republish")
            bench.set("echoes", (1.0, 2.0))
            bench.device.set_status(Link.DOWN, Health.FAILURE, "no answer")
            await until(lambda: events and len(values) == 2)
    (tmp_path / "run.pcap").write_bytes(tap.capture)
    command = ["tshark", "-r", tmp_path / "run.pcap", "-d", "tcp.port==4840,opcua", "-Tfields"]
    command += ["-e_ws.col.Info", "-e_ws.malformed", "-e_ws.expert.message"]
    done = await asyncio.to_thread(
        subprocess.run, command, capture_output=True, text=True, check=True
    )
    assert "alformed" not in done.stdout
    for service in ("CreateSession", "Browse", "Read", "Write", "Call", "HistoryRead", "Publish"):
        assert f" {service}Response" in done.stdout
