"""Every type in every order, read and written by masters that share no code with the bridge."""

from itertools import product

import pytest

from tests.modbus.kit import NUMBERS, ORDERS, serving
from tests.peers.libmodbus import build, libmodbus
from tests.peers.mbpoll import Mbpoll, MbpollError

# A value, and its big-endian bytes worked out by hand.
VALUES = {
    "int16": (-12345, "CFC7"),
    "uint16": (54321, "D431"),
    "int32": (-123456789, "F8A432EB"),
    "uint32": (0xA1B2C3D4, "A1B2C3D4"),
    "int64": (-0x0102030405060708, "FEFDFCFBFAF9F8F8"),
    "uint64": (0xF1E2D3C4B5A69788, "F1E2D3C4B5A69788"),
    "float32": (1234.5, "449A5000"),
    "float64": (0.1, "3FB999999999999A"),
    "string": ("Sensor7", "53656E736F723700"),
}
PLACES = {
    "ABCD": {4: "0123", 8: "01234567", "string": "01234567"},
    "CDAB": {4: "2301", 8: "67452301", "string": "01234567"},
    "BADC": {4: "1032", 8: "10325476", "string": "10325476"},
    "DCBA": {4: "3210", 8: "76543210", "string": "10325476"},
}
CASES = {4 * n: case for n, case in enumerate(product((*NUMBERS, "string"), ORDERS))}
ENTRIES = [
    {"address": address, "tag": f"g.{type_}", "type": type_, "order": order}
    | ({"length": 4} if type_ == "string" else {})
    for address, (type_, order) in CASES.items()
]
MAP = {
    "input_registers": ENTRIES,
    "holding_registers": [*ENTRIES, {"address": 200, "tag": "g.gain"}],
    "coils": [{"address": 0, "tag": "g.lamp"}, {"address": 1, "tag": "g.fan"}],
    "discrete_inputs": [{"address": 0, "tag": "g.fan"}, {"address": 9, "tag": "g.alarm"}],
}


def wire_words(type_, order):
    data = bytes.fromhex(VALUES[type_][1])
    places = PLACES[order].get("string" if type_ == "string" else len(data), "01")
    data = bytes(data[int(place)] for place in places)
    return [int.from_bytes(data[n : n + 2], "big") for n in range(0, len(data), 2)]


def reset(bench, type_):
    bench.g.publish(type_, "other" if type_ == "string" else 0)
    bench.g.received.clear()


@pytest.fixture(scope="module")
def program(tmp_path_factory, need):
    return build(tmp_path_factory.mktemp("libmodbus"), need)


async def test_libmodbus_writes_and_reads_every_type_in_every_order(program):
    async with serving(MAP) as bench, libmodbus(program, bench.server.endpoint.port) as ask:
        for address, (type_, order) in CASES.items():
            value = VALUES[type_][0]
            reset(bench, type_)
            assert await ask("set", address, type_, order, value) == "ok"
            assert bench.g.received == [(type_, value)]
            for function in (3, 4):
                assert type(value)(await ask("get", function, address, type_, order)) == value


async def test_libmodbus_uses_the_other_functions(program):
    async with serving(MAP) as bench, libmodbus(program, bench.server.endpoint.port) as ask:
        assert await ask("bits", 2, 0, 10) == "0000000001"
        assert await ask("coils", 0, 0, 1) == "ok"
        assert await ask("coils", 0, 1) == "ok"
        assert await ask("bits", 1, 0, 2) == "11"
        assert await ask("swap", 200, 0x12, 200) == "18"
        assert await ask("mask", 200, 0xF2, 0x25) == "ok"  # the specification's example
        assert bench.g.received[-1] == ("gain", 0x17)
        assert await ask("set", 200, "uint16", "ABCD", 1001) == "exception 3"
        assert await ask("get", 3, 201, "uint16", "ABCD") == "exception 2"


@pytest.mark.parametrize("order", ORDERS)
async def test_mbpoll_writes_and_reads_every_type_as_words(need, order):
    need("mbpoll")
    async with serving(MAP) as bench:
        mbpoll = Mbpoll(bench.server.endpoint.port)
        for address, type_ in ((a, case[0]) for a, case in CASES.items() if case[1] == order):
            words = wire_words(type_, order)
            reset(bench, type_)
            await mbpoll.write("holding_registers", address, *words)
            assert bench.g.received == [(type_, VALUES[type_][0])]
            assert await mbpoll.read("input_registers", address, len(words)) == words


async def test_mbpoll_agrees_on_the_types_and_orders_that_it_knows(need):
    need("mbpoll")
    async with serving(MAP) as bench:
        mbpoll = Mbpoll(bench.server.endpoint.port)
        for address, (type_, order) in CASES.items():
            if type_ in ("int32", "float32") and order in ("ABCD", "CDAB"):
                value, how = VALUES[type_][0], {"type": type_, "order": order}
                reset(bench, type_)
                await mbpoll.write("holding_registers", address, value, **how)
                assert bench.g.received == [(type_, value)]
                assert await mbpoll.read("holding_registers", address, **how) == [value]
        await mbpoll.write("coils", 1, 1)
        assert await mbpoll.read("discrete_inputs", 0) == [1]
        with pytest.raises(MbpollError) as refused:
            await Mbpoll(mbpoll.port, unit=9).read("input_registers", 0)
        assert refused.value.code == 0x0A
