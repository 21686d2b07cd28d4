"""Command coils and command blocks."""

import asyncio

import pytest

from bridge.model import errors
from tests.modbus.kit import section, serving, words_of
from tests.rig import until

MAP = """
coils:
  - {address: 0, command: g.start}
  - {address: 1, command: g.stop}
  - {address: 5, command: g.stop, fire: always}
holding_registers:
  - {address: 0, command: g.start}
  - {address: 10, command: g.move}
"""
MOVE = words_of("if", 2, 1.5)
NO_RESULT = [0x8000, 0]
IDLE, BUSY, DONE, NOT_ARMED, BAD_ARGUMENT, REFUSED, NO_ANSWER, OFFLINE = range(8)


@pytest.fixture
async def bench():
    async with serving(MAP) as bench:
        yield bench


async def outcome(plc):
    """The echo, status and result of the block for `move`, once it is not busy."""
    async with asyncio.timeout(20):
        while (words := await plc.read(15, 4))[1] == BUSY:
            pass
    return words


async def test_a_coil_fires_on_each_rising_edge(bench):
    for level, fired in ((0, 0), (1, 1), (1, 1), (0, 1), (0, 1), (1, 2)):
        assert await bench.plc.coils(0, level) is None
        assert await bench.plc.read(0, function=1) == [level]
        assert bench.g.received == [("start",)] * fired


async def test_a_restart_of_the_bridge_is_no_edge(bench):
    for _ in range(3):
        assert await bench.plc.coils(0, 1) == 1
        assert await bench.plc.write(0, 7) is None
    assert await bench.plc.write(0, 8) is None
    assert await bench.plc.read(0, 3) == [8, 8, NOT_ARMED]
    assert await bench.plc.read(0, function=1) == [0]
    assert bench.g.received == []


async def test_each_writer_has_its_own_edge_across_its_connections(bench):
    other = await bench.connect("127.0.0.2")
    await bench.plc.coils(0, 0)
    assert await other.coils(0, 1) == 1
    for _ in range(3):  # another writer's 0 makes no new edge
        assert await (await bench.connect()).coils(0, 1) is None
        assert await other.coils(0, 0) is None
    assert bench.g.received == [("start",)]


async def test_an_edge_is_used_up_while_offline(bench):
    bench.g.disconnect()
    assert [await bench.plc.coils(0, level) for level in (0, 1, 1)] == [None, 0x0B, 0x0B]
    bench.g.connect()
    assert await bench.plc.coils(0, 1) == 0x0B
    assert bench.g.received == []


async def test_an_edge_is_used_up_when_its_request_stops_before_it(bench):
    await bench.plc.coils(1, 0)
    assert await bench.plc.coils(0, 1, 1) == 1  # the first is not armed
    await bench.plc.coils(0, 0, 1)
    assert bench.g.received == []


async def test_a_failed_coil_keeps_its_answer_but_does_not_block_the_next(bench):
    bench.g.errors["start"] = errors.Refused("no")
    answers = [await bench.plc.coils(0, *bits) for bits in ((0, 0), (1, 0), (1, 0), (1, 1), (0, 1))]
    assert answers == [None, 4, 4, 4, None]
    assert bench.g.received == [("start",), ("stop",)]


async def test_fire_always(bench):
    assert [await bench.plc.coils(5, level) for level in (1, 0, 1, 1)] == [None] * 4
    assert await bench.plc.read(5, function=1) == [0]
    assert bench.g.received == [("stop",)] * 3


async def test_a_block_is_acknowledged_at_once_and_then_reports(bench):
    plc = bench.plc
    assert await plc.read(10, 9) == [0, 0, 0, 0, 0, 0, IDLE, *NO_RESULT]
    await plc.write(10, 0, 0, 0, 0, 0)
    bench.g.answers.clear()
    assert await plc.write(10, 1, *MOVE) is None
    assert await plc.read(10, 9) == [1, *MOVE, 1, BUSY, *NO_RESULT]
    bench.g.answers.set()
    assert await outcome(plc) == [1, DONE, 0, 77]
    for trigger in (1, 1, 2, 2):
        await plc.write(10, trigger, *MOVE)
        assert await outcome(plc) == [trigger, DONE, 0, 77]
    assert bench.g.received == [("move", 2, 1.5)] * 2
    await plc.write(10, 0)
    assert await outcome(plc) == [0, IDLE, *NO_RESULT]


async def test_another_writer_neither_clears_the_status_nor_lends_arguments(bench):
    plc, other = bench.plc, await bench.connect("127.0.0.2")
    await plc.write(10, 0, *MOVE)
    await other.write(10, 0, *words_of("if", 3, 9))
    await plc.write(10, 1)
    await outcome(plc)
    await other.write(10, 0)
    assert await outcome(plc) == [1, DONE, 0, 77]
    assert bench.g.received == [("move", 2, 1.5)]


@pytest.mark.parametrize("arguments", [[], words_of("if", 4, 1), words_of("if", 1, float("nan"))])
async def test_bad_or_missing_arguments(bench, arguments):
    await bench.plc.write(10, 0)
    assert await bench.plc.write(10, 1, *arguments) is None
    assert await outcome(bench.plc) == [1, BAD_ARGUMENT, *NO_RESULT]
    assert bench.g.received == []


@pytest.mark.parametrize(
    ("error", "status"),
    [(errors.Refused, REFUSED), (errors.Busy, REFUSED), (errors.NoAnswer, NO_ANSWER), (None, 7)],
)
async def test_a_failed_block_is_not_tried_again(bench, error, status):
    if error:
        bench.g.errors["move"] = error("no")
    else:
        bench.g.disconnect()
    await bench.plc.write(10, 0)
    for _ in range(2):
        assert await bench.plc.write(10, 1, *MOVE) is None
        assert await outcome(bench.plc) == [1, status, *NO_RESULT]
        bench.g.connect()
    assert len(bench.g.received) == (status != OFFLINE)


async def test_the_status_belongs_to_the_latest_trigger(bench):
    bench.g.answers.clear()
    for words in ([0], [1, *MOVE], [2, *words_of("if", 9, 0)]):
        await bench.plc.write(10, *words)
    bench.g.answers.set()
    await until(lambda: len(bench.store.audit.latest) == 2)
    assert await outcome(bench.plc) == [2, BAD_ARGUMENT, *NO_RESULT]


async def test_echo_status_and_result_are_read_only(bench):
    assert [await bench.plc.write(0, 0, 0), await bench.plc.write(17, 0, 0)] == [2, 2]


async def test_a_reload_keeps_arming_and_status_and_follows_writers(bench):
    await bench.plc.coils(0, 0)
    await bench.plc.write(10, 0)
    await bench.plc.write(10, 1, *MOVE)
    assert await bench.plc.read(30) == 2
    await bench.server.reload(section(MAP + "  - {address: 30, constant: 4}"))
    assert await bench.plc.read(30) == [4]
    assert await outcome(bench.plc) == [1, DONE, 0, 77]
    assert await bench.plc.coils(0, 1) is None
    assert bench.g.received[-1] == ("start",)
    await bench.server.reload(section(MAP, writers=[]))
    assert await bench.plc.coils(0, 0) == 1
    assert [client.user for client in bench.server.clients()] == ["reader"]
