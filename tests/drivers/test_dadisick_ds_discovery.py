"""Discovery and setting the IP address: the datagrams, then real broadcasts between namespaces."""

import asyncio
import json
import socket
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface
from xml.sax.saxutils import quoteattr

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from bridge.cli.main import app
from bridge.drivers.dadisick_ds import broadcast, datagrams, discovery
from bridge.drivers.dadisick_ds.discovery import NO_GATEWAY, Found, discover, set_ip
from bridge.drivers.dadisick_ds.sim import DsSimulator
from bridge.drivers.dadisick_ds.sim_responder import BroadcastResponder
from bridge.model.errors import BridgeError, NoAnswer, Refused, UsageError
from tests.netns import PC_ADDRESS, SENSOR_ADDRESS, cable, namespace, simulated_ds, two_namespaces
from tests.process import cli
from tests.rig import running, until

MAC = "00:06:77:28:d1:82"
SERIAL = bytes.fromhex("12345678")
SCAN_HEAD = bytes.fromhex("90000267 00067728d182 12345678 0000")
SCAN_XML = b"""<?xml version="1.0" ?>
<NetScanResult MACAddr="00:06:77:28:D1:82">
<Item key="IPAddress" value="192.168.100.236" readonly="FALSE" />
<Item key="IPMask" value="255.255.255.0" readonly="FALSE" />
<Item key="IPGateway" value="0.0.0.0" readonly="FALSE" />
<Item key="DeviceType" value=" DS series " readonly="TRUE" />
<Item key="FirmwareVersion" value="V001.002.081" readonly="TRUE" />
<Item key="SerialNumber" value="18040010" readonly="TRUE" />
<Item key="LocationName" value="" readonly="TRUE" />
<Item key="IPConfigDuration" value="10000" readonly="TRUE" />
<Item key="HasDHCPClient" value="FALSE" readonly="TRUE" />
</NetScanResult>"""
FOUND = Found(
    MAC, "192.168.100.236", "255.255.255.0", "0.0.0.0", "DS series", "18040010", "V001.002.081", ""
)
VERDICT = (
    bytes.fromhex("9100a300 00067728d182 12345678 0000")
    + b"""<?xml version="1.0" ?>
<IPConfigResult MACAddr="00:06:77:28:D1:82">
<Item key="Success" value=" TRUE " />
<Item key="IPConfigDuration" value="10000" />
</IPConfigResult>"""
)


def parse(xml):
    return datagrams.scan_reply(SCAN_HEAD + xml, SERIAL)


def test_the_scan_of_the_manual():
    request = datagrams.scan(SERIAL, IPv4Interface("192.168.100.100/24"))
    assert request == bytes.fromhex("10000008 ffffffffffff 12345678 0102 c0a86464 ffffff00")
    assert parse(SCAN_XML) == FOUND
    reply = BroadcastResponder(DsSimulator()).answer(request)
    assert reply.startswith(SCAN_HEAD)
    assert datagrams.scan_reply(reply, SERIAL)[:4] == FOUND[:4]


@pytest.mark.parametrize(
    ("head", "mask", "gateway"),
    [
        ("11000104", "255.255.255.0", "0.0.0.0"),
        ("11000102", "255.255.0.0", "0.0.0.0"),
        ("1100010a", "255.255.255.0", "192.168.100.1"),
        ("11000108", "255.255.0.0", "192.168.100.1"),  # 2.2.4 prints the document of 2.2.3 again
    ],
)
def test_the_address_changes_of_the_manual(head, mask, gateway):
    address = IPv4Interface(f"192.168.100.236/{mask}")
    request = datagrams.configure(SERIAL, MAC, address, IPv4Address(gateway))
    assert request[:16] == bytes.fromhex(f"{head} 00067728d182 12345678 0102")
    assert request[16:].decode() == (
        f'<?xml version="1.0" encoding="UTF-8"?><IPconfig MACAddr="{MAC}">'
        f'<Item key="IPMask" value="{mask}"/><Item key="DHCPClientEnabled" value="FALSE"/>'
        f'<Item key="IPGateway" value="{gateway}"/>'
        '<Item key="IPAddress" value="192.168.100.236"/></IPconfig>'
    )
    responder = BroadcastResponder(DsSimulator())
    assert responder.answer(request) == VERDICT
    assert (responder.sensor.mask, responder.sensor.gateway) == (mask, gateway)
    assert datagrams.configure_reply(VERDICT, SERIAL) == (MAC, True, 10)
    assert not datagrams.configure_reply(VERDICT.replace(b"TRUE", b"FALSE"), SERIAL).success


@pytest.mark.parametrize(
    "xml",
    [
        SCAN_XML.replace(b" />", b"></Item>"),
        SCAN_XML.replace(b"</Net", b'<Item key="More" value="1"/><Other/></Net'),
        SCAN_XML.replace(b'"255.255.255.0"', b'"  255.255.255.000 "'),
        SCAN_XML.replace(b'"1.0"', b'"1.0" encoding="unheard-of"'),
        SCAN_XML.replace(b'"10000"', b'"K\xf6ln"'),
        SCAN_XML + b"\r\n\0\0",
    ],
    ids=["end tags", "more keys", "padding", "encoding", "latin-1", "trailing zeros"],
)
def test_replies_as_other_firmware_writes_them(xml):
    assert parse(xml) == FOUND


def test_what_is_no_answer_to_this_scan_is_ignored():
    assert datagrams.scan_reply(SCAN_HEAD + SCAN_XML, b"else") is None
    assert datagrams.scan_reply(VERDICT, SERIAL) is None
    assert parse(SCAN_XML.replace(b"192.168.100.236", b"192.168.100.256")) is None
    assert parse(SCAN_XML.replace(b"192.168.100.236", b"1.2.3.4&#10;driver: x")) is None
    assert parse(SCAN_XML.ljust(datagrams.MAX_DATAGRAM - len(SCAN_HEAD))) == FOUND
    assert parse(SCAN_XML.ljust(datagrams.MAX_DATAGRAM - len(SCAN_HEAD) + 1)) is None
    assert parse(b"<NetScanResult>" + b"<a>" * 1100 + b"</a>" * 1100 + b"</NetScanResult>") is None


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "text").write_text("from a file")
    for entity in ('"inline"', f'SYSTEM "{(tmp_path / "text").as_uri()}"'):
        doctype = f"?><!DOCTYPE NetScanResult [<!ENTITY e {entity}>]>".encode()
        for use in (b"", b"&e;"):
            assert parse(SCAN_XML.replace(b"?>", doctype).replace(b"DS series", use)) is None


@given(st.binary(max_size=200), st.integers(0, 700), st.integers(0, 700))
def test_any_bytes_anywhere_give_a_bounded_result_or_none(noise, start, length):
    for sound in (SCAN_HEAD + SCAN_XML, VERDICT, b""):
        datagram = sound[:start] + noise + sound[start + length :]
        verdict = datagrams.configure_reply(datagram, SERIAL)
        assert verdict is None or isinstance(verdict.success, bool)
        if found := datagrams.scan_reply(datagram, SERIAL):
            assert all(str(IPv4Address(text)) == text for text in found[1:4])
            assert max(map(len, found)) <= 100
        assert BroadcastResponder(DsSimulator()).answer(datagram) == b""


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), max_size=300))
def test_any_name_stays_text(name):
    found = parse(SCAN_XML.replace(b'" DS series "', quoteattr(name).encode()))
    assert found == FOUND._replace(name=name[:100])


@pytest.fixture(scope="module")
def network(need):
    """The computer has a second cable, which its default route takes."""
    with two_namespaces(need) as (pc, far), namespace(need) as office:
        cable(pc, "eth1", "10.88.0.1", office, "10.88.0.2")
        pc.ip("route add default via 10.88.0.2")
        pc.ip("link add spare0 type veth peer name spare1")
        pc.ip("address add 10.99.0.1/24 dev spare1")
        yield pc, far, office


@pytest.fixture
def pc(network):
    """Whatever a test does on eth0, nothing of it may show up on the other cable."""
    with network[2].udp_socket() as office:
        yield network[0]
        assert heard(office) == []


@pytest.fixture
def ds(network):
    with simulated_ds(network[1]) as responder:
        yield responder


def heard(sock):
    datagrams = []
    with suppress(BlockingIOError):
        while True:
            datagrams.append(sock.recv(65535))
    return datagrams


def run_set_ip(pc, *arguments, stdin=None):
    arguments = ["set-ip", *arguments, "--interface", "eth0"]
    return pc.call(CliRunner().invoke, app, arguments, stdin)


def test_a_sensor_in_another_subnet_is_found_moved_and_then_read(pc, network):
    async def read_addresses():
        device = {"driver": "dadisick_ds", "port": "tcp://10.77.0.50:2112"}
        async with running({"crane": device}) as plant:
            tags = plant.store.devices["crane"].tags
            names = ("ip_address", "subnet_mask", "gateway")
            return [await until(lambda n=name: tags[n].sample.value) for name in names]

    with simulated_ds(network[1], "172.31.5.9") as ds:
        (found,) = pc.call(asyncio.run, discover("eth0"))
        assert found[:6] == (MAC, "172.31.5.9", "255.255.255.0", "0.0.0.0", "DL100", "19300222")
        arguments = (MAC.upper(), "10.77.0.50/16", "--gateway", "10.77.0.1", "--yes", "--json")
        done = pc.call(cli, "set-ip", *arguments, "--interface", PC_ADDRESS)
        assert json.loads(done.stdout) == {
            "mac": MAC,
            "ip_address": "10.77.0.50",
            "mask": "255.255.0.0",
            "gateway": "10.77.0.1",
            "ready_within_s": 10,
        }
        assert list(ds.sensor.received) == [("set_ip", "10.77.0.50")]
        assert pc.call(asyncio.run, read_addresses()) == ["10.77.0.50", "255.255.0.0", "10.77.0.1"]


def test_a_lidar_that_answers_the_scan_is_named_as_unknown_and_not_configured(pc, ds):
    ds.sensor.name = "LMS511"
    done = pc.call(cli, "scan", "--interface", "eth0", "--json")
    assert json.loads(done.stdout) == {"devices": {}}
    assert f"unknown device, not a DS, calls itself 'LMS511': MAC {MAC}" in done.stderr
    declined = run_set_ip(pc, MAC, "10.77.0.9", stdin="n\n")
    assert "is an unknown device, not a DS" in declined.stderr
    assert not ds.sensor.received


@pytest.mark.parametrize(
    ("name", "is_ds"),
    [("DS series", True), ("DL100", True), ("DL100-21AA2109", True), ("DSP50", False), ("", False)],
)
def test_a_ds_is_known_by_its_device_type(name, is_ds):
    assert parse(SCAN_XML.replace(b"DS series", name.encode())).is_ds is is_ds


def test_a_filter_on_reverse_paths_hides_no_sensor_or_is_named(need, monkeypatch, caplog):
    with two_namespaces(need) as (pc, far), simulated_ds(far, "172.31.5.9"):
        pc.filter_reverse_paths(2)
        assert [found.ip_address for found in pc.call(asyncio.run, discover("eth0"))] == [
            "172.31.5.9"
        ]
        monkeypatch.setattr(broadcast, "_tap", lambda *_: None)  # as for a user who is not root
        assert pc.call(asyncio.run, discover("eth0", wait=0.2)) == []
        assert "rp_filter" in caplog.text


def test_the_scan_leaves_through_the_named_interface_only(network):
    pc, far, office = network
    with far.udp_socket() as plant, office.udp_socket() as other:
        assert pc.call(asyncio.run, discover("10.88.0.1", wait=0.1)) == []
        assert {d[16:] for d in heard(other)} == {socket.inet_aton("10.88.0.1") + b"\xff\xff\xff\0"}
        assert heard(plant) == []


@pytest.mark.parametrize(
    ("interface", "message"),
    [
        ("eth7", r"no interface 'eth7'; choose from .*eth0 \(10.77.0.1\)"),
        ("", "no interface ''"),
        ("0.0.0.0", "no interface '0.0.0.0'"),
        (SENSOR_ADDRESS, "no interface"),
        ("spare0", "spare0 has no IPv4 address"),
        ("spare1", "cannot broadcast on spare1: .* interface is up"),
    ],
)
def test_a_wrong_interface_is_explained(pc, interface, message):
    with pytest.raises(BridgeError, match=message):
        pc.call(asyncio.run, discover(interface))


def test_a_refusal_and_silence_are_no_success(pc, ds, network):
    ds.refuses, address = True, IPv4Interface("10.77.0.9/24")
    with pytest.raises(Refused, match="refused the address"):
        pc.call(asyncio.run, set_ip("eth0", MAC, address, NO_GATEWAY, wait=20))
    with network[1].udp_socket() as wire:
        with pytest.raises(NoAnswer, match="scan again"):
            pc.call(asyncio.run, set_ip("eth0", "00:06:77:00:00:01", address, NO_GATEWAY, wait=0.3))
        assert len(heard(wire)) == 1
    assert ds.sensor.ip_address == SENSOR_ADDRESS


@pytest.fixture
def scanned(monkeypatch, ds):
    """Saves each command the wait for its scan; the change itself goes over the cable."""

    async def found(interface):
        neighbour = FOUND._replace(mac="00:06:77:00:00:02", ip_address="10.77.0.3")
        return [neighbour, FOUND._replace(serial_number="19300222", gateway="10.77.0.254")]

    monkeypatch.setattr(discovery, "discover_all", found)
    return ds.sensor


def test_set_ip_asks_first_and_keeps_a_gateway_that_still_fits(pc, scanned):
    for stdin in ("n\n", ""):
        assert "add --yes" in str(run_set_ip(pc, "19300222", "10.77.0.9", stdin=stdin).exception)
    assert not scanned.received
    assert "tcp://10.77.0.9:2112" in run_set_ip(pc, "19300222", "10.077.0.009", stdin="y\n").stdout
    assert (scanned.mask, scanned.gateway) == ("255.255.255.0", "10.77.0.254")
    done = run_set_ip(pc, "00-06-77-28-D1-82", "10.5.0.9", "--mask", "255.255.0.0", "--yes")
    assert "eth0 has no address in 10.5.0.0/16" in done.stderr
    assert (scanned.mask, scanned.gateway) == ("255.255.0.0", "0.0.0.0")


def test_set_ip_refuses_an_address_in_use_and_an_unknown_sensor(pc, scanned):
    for sensor, address, message in [
        (MAC, "10.77.0.3", "the sensor 00:06:77:00:00:02 already has"),
        (MAC, PC_ADDRESS, "this computer already has"),
        ("123", "10.77.0.9", f"{MAC} (serial number 19300222)"),
    ]:
        assert message in str(run_set_ip(pc, sensor, address, "--yes").exception)
    assert not scanned.received


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("10.77.0", "the address must be four numbers"),
        ("10.77.0.256", "the address must be four numbers"),
        ("10.77.0.9/33", "the mask must be four numbers"),
        ("10.77.0.9/32", "no usable subnet"),
        ("10.77.0.9/24 --mask 255.0.0.0", "give the mask once"),
        ("10.77.0.9 --mask 255.0.255.0", "no subnet mask"),
        ("10.77.0.9 --mask 0.0.0.255", "no subnet mask"),
        ("10.77.0.255/24", "not an address that a device"),
        ("10.77.0.0/24", "not an address that a device"),
        ("224.0.0.9/24", "not an address that a device"),
        ("127.0.0.9/8", "not an address that a device"),
        ("10.77.0.9/24 --gateway 10.78.0.1", "outside the sensor's subnet"),
        ("10.77.0.9/24 --gateway 10.77.0.9", "its own gateway"),
    ],
)
def test_set_ip_refuses_a_bad_address_before_it_sends(pc, network, arguments, message):
    with network[1].udp_socket() as wire:
        error = run_set_ip(pc, MAC, *arguments.split(), "--yes").exception
        assert isinstance(error, UsageError)
        assert message in str(error)
        assert heard(wire) == []
