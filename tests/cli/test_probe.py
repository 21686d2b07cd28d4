"""`probe`: the search on a simulated clock, and the command on real ports."""

import asyncio
import json
import os
import termios
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from benchmarks.ports import free_port
from bridge.cli.main import app
from bridge.drivers.declared.modbus.places import Span, Table
from bridge.link.serial_port import SerialPort
from bridge.link.tcp import TcpPort
from bridge.model.errors import BridgeError, Offline, UsageError
from bridge.operations.probe import Probe
from bridge.sim.bus import Bus
from bridge.sim.faults import Fault
from bridge.sim.hosts import PtyHost, TcpHost
from tests.drivers.declared.modbus.kit import answer_with, hold, plugin_for, profile, simulated
from tests.link.test_rfc2217 import ser2net
from tests.process import cli_async
from tests.rig import SlowBus, running, until
from tests.simulated_line import Wire

METER = profile(
    {
        "temperature": {"input_register": 0, "type": "int16"},
        "pressure": {"input_register": 2, "type": "float32", "order": "CDAB"},
    }
)
SPANS = [Span(Table.HOLDING_REGISTER, 0, 6), Span(Table.INPUT_REGISTER, 0, 6)]
WORDS = {0: b"\0\xd7", 2: b"\0\0", 3: b"\x41\xac"}
GATEWAY = "tcp://127.0.0.1:502"


def meter(address):
    return hold(plugin_for(METER).simulator(address), temperature=215, pressure=21.5)


@contextmanager
def plugged_in(bus, baud=9600, parity="none", refused=()):
    """With any other setting of a serial port, the device hears nothing."""

    async def open_wire(port, protocol):
        is_serial = isinstance(port, SerialPort)
        if is_serial and port._format.parity in refused:
            raise Offline("it cannot be set")
        fits = not is_serial or (port._baud, port._format.parity) == (baud, parity)
        Wire(bus if fits else Bus(echo=bus.echo), protocol)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SerialPort, "open", open_wire)
        patch.setattr(TcpPort, "open", open_wire)
        yield


async def search(port="COM1", remarks=None, **options):
    """Whatever comes of it, only functions 3 and 4 were sent."""
    sent = []

    def observe(line):
        line.traffic.passed.watch(lambda e: getattr(e, "direction", "") == "tx" and sent.append(e))

    remark = pytest.fail if remarks is None else remarks.append
    try:
        return await Probe(port, SPANS, lambda *_: None, remark, observe, **options).run()
    finally:
        assert {frame.data[1 if len(frame.data) == 8 else 7] for frame in sent} <= {3, 4}


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(
    ("baud", "parity", "address", "seconds"),
    [(9600, "none", 1, 2), (1200, "odd", 1, 15), (19200, "even", 247, 180)],
)
@simulated
async def test_it_finds_rate_parity_and_address(baud, parity, address, seconds, echo):
    with plugged_in(SlowBus(meter(address), baud=baud, echo=echo), baud, parity):
        found = await asyncio.wait_for(search(), seconds)
    keys = {"port": "COM1", "baud": baud, "parity": parity, "address": address}
    assert found.keys == keys | ({"echo": True} if echo else {})
    assert [read.words for read in found.registers] == [{}, WORDS]


@pytest.mark.parametrize(("framing", "address"), [(None, 255), (None, 9), ("rtu", 9)])
@simulated
async def test_it_finds_the_address_behind_a_tcp_port(framing, address):
    with plugged_in(SlowBus(meter(address))):
        found = await search(GATEWAY, framing=framing)
    options = {"options": {"framing": "rtu"}} if framing else {}
    assert found.keys == {"port": GATEWAY, "address": address, **options}
    assert found.registers[1].words == WORDS


@simulated
async def test_a_slow_device_is_found_at_its_own_address():
    with plugged_in(SlowBus(meter(5), delay=0.25)):
        assert (await search()).keys["address"] == 5


@simulated
async def test_a_device_that_ignores_what_it_lacks_is_found():
    sim = answer_with(meter(5), lambda pdu: None if pdu[0] == 4 else "silence")
    with plugged_in(SlowBus(sim)):
        found = await search(bauds=[9600], parities=["none"], addresses=range(1, 9))
    assert (found.keys["address"], found.registers[1].words) == (5, WORDS)


@pytest.mark.parametrize("fault", [Fault.LATE, Fault.REPEAT])
@simulated
async def test_no_register_shows_the_reply_to_another(fault):
    for sound in range(1, 25):
        bus = SlowBus(meter(1), baud=9600)
        bus.faults.late_by = 0.6
        bus.faults.queue.extend([None] * sound + [fault])
        with plugged_in(bus):
            holding, inputs = (await search()).registers
        assert not holding.words
        assert inputs.words.items() <= WORDS.items()


@simulated
async def test_a_setting_that_the_adapter_refuses_is_left_out():
    remarks = []
    with plugged_in(SlowBus(meter(2)), 19200, refused=["odd"]):
        found = await search(remarks=remarks, bauds=[9600, 19200], addresses=[1, 2])
    assert found.keys["baud"] == 19200
    assert remarks == [f"Left out {baud} baud 8O1: it cannot be set" for baud in (9600, 19200)]


@pytest.mark.parametrize(
    ("port", "damage", "advice"),
    [("COM1", 0, "Check power"), ("COM1", 1, "Bytes came at 9600 baud 8N1"), (GATEWAY, 0, "rtu")],
)
@simulated
async def test_neither_an_echo_nor_noise_is_a_device(port, damage, advice):
    bus = SlowBus(meter(3 if damage else 99), echo=True)
    bus.faults.rates[Fault.FLIP] = damage
    with plugged_in(bus), pytest.raises(BridgeError, match=advice):
        await search(port, addresses=range(1, 6))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("COM1 --registers 9-0", "--registers: give a number"),
        ("COM1 --registers 0-125", "at most 125"),
        ("COM1 --registers 400001", "from 0 to 65535"),
        ("COM1 --address 0", "1 to 247"),
        ("COM1 --address one", "--address: give a number"),
        ("COM1 --timeout 0ms", "above 0"),
        ("COM1 --find nan", "--find"),
        ("COM1 --framing tcp", "speaks RTU"),
        ("tcp://127.0.0.1:1 --baud 9600", "takes no --baud"),
        ("http://127.0.0.1", "a port is"),
    ],
)
def test_a_wrong_argument_is_named(arguments, words):
    error = CliRunner().invoke(app, ["probe", *arguments.split()]).exception
    assert isinstance(error, UsageError)
    assert words in str(error)


async def test_it_shows_every_type_and_order(tmp_path):
    async with PtyHost(Bus(meter(1)), tmp_path / "port") as host:
        done = await cli_async("probe", host.port, "--table=input", "--timeout=5s")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert ["address:", "1"] in rows
    assert "0 AB 215 215 -41 215 - 00D7 ..".split() in rows
    assert "2 CDAB 21.5 1101791232 1101791232 -".split() in rows
    assert "It has 3 of the input registers 0 to 9." in done.stderr
    assert "exception" not in done.stderr


async def test_it_finds_rate_and_parity_through_ser2net(need, tmp_path):
    need("ser2net")
    bus = Bus(meter(1))
    port = free_port()
    async with PtyHost(bus, tmp_path / "port") as host:
        receive = bus.receive

        def receive_at_19200_odd(data):
            modes = termios.tcgetattr(host._ends[1])
            if modes[5] == termios.B19200 and modes[2] & termios.PARODD:
                receive(data)

        bus.receive = receive_at_19200_odd
        with ser2net(os.ttyname(host._ends[1]), port):
            narrowed = ("--baud=9600", "--baud=19200", "--parity=none", "--parity=odd")
            url = f"rfc2217://127.0.0.1:{port}"
            done = await cli_async("probe", url, *narrowed, "--find=21.5", "--json")
    found = json.loads(done.stdout)
    assert found["device"] == {"port": url, "baud": 19200, "parity": "odd", "address": 1}
    assert [match["tag"] for match in found["matches"]][:2] == [
        {"input_register": 0, "type": "int16", "multiply": 0.1},
        {"input_register": 2, "type": "float32", "order": "CDAB"},
    ]


@pytest.mark.parametrize("kind", ["serial", "tcp"])
async def test_it_leaves_the_port_of_a_running_bridge_alone(tmp_path, kind):
    bus = Bus(meter(1))
    heard = set()
    receive = bus.receive
    bus.receive = lambda data: heard.add(data[1 if kind == "serial" else 7]) or receive(data)
    async with PtyHost(bus, tmp_path / "port") if kind == "serial" else TcpHost(bus) as host:
        keys = {"profile": METER, "port": host.port, "baud": 38400, "timeout": "5s"}
        async with running({"d": keys}) as plant:
            device = plant.store.devices["d"]
            await until(lambda: device.connected)
            done = await cli_async("probe", host.port, "--table=holding")
            if kind == "serial":
                assert termios.tcgetattr(host._ends[1])[5] == termios.B38400
            assert device.connected
            assert device.tags["reconnects"].sample.value == 0
    assert (done.returncode, heard) == (1, {4})
    assert "held by another program" in done.stderr
