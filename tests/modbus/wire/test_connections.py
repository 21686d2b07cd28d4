"""The protocol's checks, the order of replies, and who keeps a connection."""

import asyncio
import socket
import struct

import pytest

from bridge import __version__
from bridge.modbus import server
from bridge.modbus.server import ModbusServer
from bridge.model.endpoint import ListenError
from tests.modbus.kit import Master, frame, read_pdu, section, serving, write_pdu
from tests.rig import until

MAP = """
holding_registers:
  - {address: 0, tag: g.gain}
  - {address: 1, tag: g.delay}
  - {address: 2, tag: "g.targets[0]", on_bad: hold}
coils:
  - {address: 0, tag: g.lamp}
"""


@pytest.fixture
async def bench():
    async with serving(MAP) as bench:
        yield bench


async def test_any_other_function_gets_01(bench):
    for function in set(range(256)) - {1, 2, 3, 4, 5, 6, 15, 16, 22, 23}:
        assert await bench.plc.ask(bytes([function, 0, 0, 0, 1])) == 1


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        ("01 F000 0000", 3),
        ("01 F000 07D1", 3),
        ("01 F000 07D0", 2),
        ("02 F000 07D1", 3),
        ("03 F000 0000", 3),
        ("03 F000 007E", 3),
        ("03 F000 007D", 2),
        ("04 F000 007E", 3),
        ("03", 3),
        ("03 0000 0001 00", 3),
        ("05 F000 0001", 3),
        ("05 F000 FF00", 2),
        ("06 0000 00", 3),
        ("0F F000 0000 00", 3),
        ("0F F000 0009 01 00", 3),
        ("0F F000 07B1 F7" + "00" * 247, 3),
        ("0F F000 07B0 F6" + "00" * 246, 2),
        ("10 F000 0000 00", 3),
        ("10 0000 0001 04 0001 0001", 3),
        ("10 0000 0002 04 0001", 3),
        ("10 F000 007B F6" + "00" * 246, 2),
        ("16 0000 0000", 3),
        ("17 0000 007E 0000 0001 02 0001", 3),
        ("17 0000 0001 0000 0000 00", 3),
        ("17 0000 007D F000 0079 F2" + "00" * 242, 2),
        ("2B 0E 00 00", 3),
        ("2B 0E 05 00", 3),
        ("2B 0E 04 07", 2),
        ("2B 0D 01 00", 1),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_quantities_are_checked_before_addresses(bench, request_, code):
    assert await bench.plc.ask(bytes.fromhex(request_)) == code
    assert bench.g.received == []


async def test_functions_5_and_6_echo_the_request_not_the_read_back(bench):
    bench.g.stores |= {"gain": 64, "lamp": True}
    for request in map(bytes.fromhex, ("06 0000 003C", "05 0000 0000")):
        assert await bench.plc.ask(request) == request
    assert bench.g.received == [("gain", 60), ("lamp", False)]


async def test_device_identification(bench):
    name, version = b"\x0dsensor-bridge", bytes([len(__version__)]) + __version__.encode()
    basic = b"\0" + name + b"\1" + name + b"\2" + version
    replies = {
        "01 00": b"\1\x82\0\0\3" + basic,
        "01 55": b"\1\x82\0\0\3" + basic,
        "01 02": b"\1\x82\0\0\1\2" + version,
        "02 00": b"\2\x82\0\0\4" + basic + b"\4" + name,
        "04 01": b"\4\x82\0\0\1\1" + name,
    }
    for request, reply in replies.items():
        assert await bench.plc.ask(bytes.fromhex("2B 0E " + request)) == b"\x2b\x0e" + reply


async def test_a_request_may_arrive_byte_by_byte(bench):
    other = await bench.connect()
    for byte in frame(read_pdu(1)):
        bench.plc.writer.write(bytes([byte]))
        await other.read(1)
    assert await bench.plc.receive() == b"\3\2\0\6"


async def test_the_rest_of_a_write_is_not_taken_for_a_known_read(bench):
    other = await bench.connect()
    await other.read(0)
    lookalike = frame(read_pdu(0))
    bench.plc.writer.write(frame(write_pdu(900, *struct.unpack(">6H", lookalike)))[:-12])
    await other.read(0)
    bench.plc.writer.write(lookalike)
    assert await bench.plc.receive() == b"\x90\2"


async def test_a_slow_write_holds_up_its_own_connection_and_no_other(bench):
    other = await bench.connect()
    await bench.plc.read(0)
    bench.g.answers.clear()
    bench.plc.send(read_pdu(0), write_pdu(0, 50), read_pdu(0))
    assert await bench.plc.receive() == b"\3\2\0\5"
    await until(lambda: bench.g.received)
    bench.plc.send(read_pdu(0))
    assert [await other.read(0), await other.write(1, 6)] == [[5], None]
    bench.g.answers.set()
    replies = [await bench.plc.receive() for _ in range(3)]
    assert replies == [b"\x10\0\0\0\1", b"\3\2\0\x32", b"\3\2\0\x32"]


async def test_a_client_that_floods_and_reads_late_is_held_back_and_loses_nothing(bench):
    count, other = 30_000, await bench.connect()
    bench.plc.writer.write(b"".join(frame(read_pdu(0, 125), 1, n) for n in range(count)))
    served = None
    while served != (served := bench.server.clients()[0].detail):
        for _ in range(20):
            assert await other.read(0) == [5]
    assert int(served.split()[0]) < count
    replies = await bench.plc.reader.readexactly(259 * count)
    assert [n for (n,) in struct.iter_unpack(">H257x", replies)] == list(range(count))


@pytest.mark.parametrize("head", ["0001 0001 0006", "0001 0000 0001", "0001 0000 00FF"])
async def test_a_bad_frame_closes_that_connection_alone(bench, head, caplog):
    other = await bench.connect()
    bench.plc.writer.write(frame(read_pdu(0)) + bytes.fromhex(head) + frame(write_pdu(0, 50)))
    assert await bench.plc.receive() == b"\3\2\0\5"
    assert await bench.plc.is_closed()
    assert await other.read(0) == [5]
    assert "bad frame" in caplog.text


async def test_128_connections_and_then_the_longest_idle_gives_way(bench):
    masters = [bench.plc] + [await bench.connect() for _ in range(127)]
    for master in [*masters[1:], masters[0]]:
        assert await master.read(0) == [5]
    assert await (await bench.connect()).read(0) == [5]
    assert await masters.pop(1).is_closed()
    assert [await master.read(0) for master in masters] == [[5]] * 127


async def test_a_writer_never_gives_way_to_an_outsider():
    async with serving(MAP, max_connections=2) as bench:
        await bench.plc.read(0)
        first = await bench.connect("127.0.0.9")
        await first.read(0)
        second = await bench.connect("127.0.0.9")
        assert await first.is_closed()
        await bench.plc.read(0)
        writer = await bench.connect("127.0.0.2")
        assert await second.is_closed()
        assert await (await bench.connect("127.0.0.9")).is_closed()
        assert [await bench.plc.read(0), await writer.read(0)] == [[5], [5]]


async def test_an_idle_connection_is_closed_but_not_one_that_awaits_a_write():
    async with serving(MAP) as bench:
        bench.g.answers.clear()
        bench.plc.send(write_pdu(0, 50))
        await until(lambda: bench.g.received)
        idle = await bench.connect()
        idle.writer.write(b"\0\1\0")
        await bench.server.reload(section(MAP, idle_timeout="100ms"))
        assert await idle.is_closed()
        bench.g.answers.set()
        assert await bench.plc.receive() == b"\x10\0\0\0\1"


async def test_a_quiet_writer_stays_while_a_quiet_reader_goes(bench, monkeypatch):
    reader = await bench.connect("127.0.0.9")
    assert [await reader.read(0), await bench.plc.read(0)] == [[5], [5]]
    later = server.monotonic() + 301
    monkeypatch.setattr(server, "monotonic", lambda: later)
    assert await reader.is_closed()
    assert [client.user for client in bench.server.clients()] == ["writer"]
    assert await bench.plc.write(0, 50) is None


@pytest.mark.parametrize(("keys", "number"), [({}, 3), ({"default_unit": 7}, 7)])
async def test_units_0_and_255_answer_as_the_default_unit(keys, number):
    units = {n: {"holding_registers": [{"address": 0, "constant": n}]} for n in (7, 3)}
    async with serving({"units": units, **keys}) as bench:
        assert [await bench.plc.read(0, unit=unit) for unit in (0, 255)] == [[number]] * 2


async def test_connections_have_keep_alive(bench):
    await bench.plc.read(0)
    (connection,) = bench.server._connections
    sock = connection._transport.get_extra_info("socket")
    assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 10
    assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


async def test_a_port_that_is_taken(bench):
    second = ModbusServer(section(MAP, listen=str(bench.server.endpoint)), bench.store)
    with pytest.raises(ListenError, match="another program is using that port"):
        await second.start()


async def test_stop_ends_connections_writes_and_watchers(bench):
    await bench.server.reload(section(MAP))
    bench.g.answers.clear()
    bench.plc.send(write_pdu(0, 50))
    await until(lambda: bench.g.received)
    await bench.server.stop()
    assert await bench.plc.is_closed()
    assert not any(tag.changed.watchers or tag.sampled.watchers for tag in bench.store.tags())
    assert asyncio.all_tasks() == {asyncio.current_task()}


def test_it_works_on_uvloop():
    async def session():
        async with serving(MAP) as bench:
            assert await bench.plc.write(0, 50) is None
            assert [await bench.plc.read(0) for _ in range(2)] == [[50], [50]]
            bench.plc.send(*[read_pdu(0)] * 5000)
            assert {await bench.plc.receive() for _ in range(5000)} == {b"\3\2\0\x32"}
            bench.plc.writer.write(bytes(8))
            assert await bench.plc.is_closed()

    pytest.importorskip("uvloop").run(session())


async def test_a_name_that_has_been_looked_up_is_not_looked_up_again(bench, monkeypatch):
    asked = []
    resolve = socket.getaddrinfo

    def look_up(host, *arguments, **options):
        asked.append(host)
        return resolve("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    server = ModbusServer(section(MAP, listen="bridge.invalid:0"), bench.store)
    await server.start(["127.0.0.1"])
    try:
        plc = Master(*await asyncio.open_connection("127.0.0.1", server.endpoint.port))
        assert await plc.read(0) == await bench.plc.read(0)
        await plc.close()
    finally:
        await server.stop()
    assert "bridge.invalid" not in asked
