"""Writes to settings, as a PLC makes them: the same block in every scan."""

import struct

import pytest

from bridge.model import errors
from bridge.model.sample import Quality
from tests.modbus.kit import KEY, Gadget, new_store, serving, words_of, write_pdu
from tests.rig import until

MAP = """
holding_registers:
  - {address: 0, tag: g.gain}
  - {address: 1, tag: g.delay}
  - {address: 2, tag: g.limit, type: float32}
  - {address: 4, tag: g.mode}
  - {address: 5, tag: g.distance, type: int16}
  - {address: 6, tag: g.gain, readonly: true}
  - {address: 8, tag: g.limit, type: int16, scale: 10}
  - {address: 9, tag: g.lamp}
  - {address: 10, tag: g.points}
  - {address: 13, tag: g.string, type: string, length: 3}
  - {address: 20, bit: 0, tag: g.lamp}
  - {address: 20, bit: 9, tag: g.fan}
  - {address: 21, bit: 0, tag: g.alarm}
  - {address: 21, bit: 1, tag: g.fan}
  - {address: 22, tag: g.gain, type: float32}
"""
LOCKED = """
holding_registers:
  - {address: 0, unlock: g}
  - {address: 1, tag: g.gain}
coils:
  - {address: 0, tag: g.lamp}
"""


@pytest.fixture
async def bench():
    async with serving(MAP) as bench:
        yield bench


@pytest.fixture
async def locked():
    async with serving(LOCKED) as bench:
        yield bench


async def test_a_block_is_sent_in_address_order_and_audited(bench):
    assert await bench.plc.write(0, 50, 60, *words_of("f", 0.1), 0) is None
    assert bench.g.received == [("gain", 50), ("delay", 60), ("limit", 0.1), ("mode", 0)]
    assert await bench.plc.read(0, 2) == [50, 60]
    assert bench.store.audit.latest[0].caller[:3] == ("modbus", "writer", "127.0.0.1")


async def test_a_thousand_equal_writes_reach_the_sensor_once(bench):
    bench.g.stores["delay"] = 64  # it rounds, so the read-back never equals the request
    for _ in range(1000):
        assert await bench.plc.write(0, 50, 60) is None
    assert bench.g.received == [("gain", 50), ("delay", 60)]
    assert await bench.plc.read(0, 2) == [50, 64]


@pytest.mark.parametrize(
    ("address", "words", "code"),
    [
        (7, [1], 2),  # a gap
        (9000, [1], 2),
        (6, [1], 2),  # readonly
        (4, [0, 1], 2),  # runs into a measurement
        (0, [50, 60, 0], 2),  # half a float
        (3, [0, 0], 2),
        (21, [2], 2),  # a read-only bit
        (0, [50, 1001], 3),
        (4, [1], 3),  # no such state
        (9, [2], 3),  # neither true nor false
        (2, words_of("f", float("inf")), 3),
        (22, words_of("f", 7.5), 3),
        (13, [0xFFFE, 0, 0], 3),  # not text
    ],
)
async def test_a_block_with_a_fault_sends_nothing(bench, address, words, code):
    assert await bench.plc.write(address, *words) == code
    assert bench.g.received == []


@pytest.mark.parametrize(
    ("error", "code", "times_sent"),
    [(errors.Refused, 4, 1), (errors.NoAnswer, 0x0B, 1), (errors.Busy, 6, 3)],
)
async def test_a_block_stops_at_a_failure_and_its_repeats_get_the_same(
    bench, error, code, times_sent
):
    bench.g.errors["delay"] = error("no")
    for _ in range(3):
        assert await bench.plc.write(0, 50, 60, *words_of("f", 9)) == code
    assert bench.g.received == [("gain", 50)] + [("delay", 60)] * times_sent


async def test_a_repeat_is_sent_after_ten_silent_seconds_or_a_reconnect(bench, clock):
    bench.g.errors["gain"] = errors.Refused("no")
    for pause, times_sent in ((0, 1), (9, 1), (9, 1), (10, 2)):
        clock.now += pause
        assert await bench.plc.write(0, 50) == 4
        assert len(bench.g.received) == times_sent
    del bench.g.errors["gain"]
    bench.g.connect()
    assert await bench.plc.write(0, 50) is None
    assert len(bench.g.received) == 3


async def test_two_writers_do_not_fight(bench):
    same_plc, other = await bench.connect(), await bench.connect("127.0.0.2")
    for _ in range(3):
        for master, value in ((bench.plc, 50), (other, 51), (same_plc, 50)):
            assert await master.write(0, value) is None
    assert bench.g.received == [("gain", 50), ("gain", 51)]


async def test_going_back_to_an_earlier_value_is_no_repeat(bench):
    for value in (50, 51, 50):
        await bench.plc.write(0, value)
    assert [value for _, value in bench.g.received] == [50, 51, 50]


async def test_what_was_read_can_be_written_back(bench):
    bench.g.publish("gain", 4000)  # the sensor holds a value outside its own range
    bench.g.publish("string", "longer than its entry")
    for address, count in ((0, 5), (8, 8), (20, 1)):  # 8 shows 1.234 as 12
        assert await bench.plc.write(address, *await bench.plc.read(address, count)) is None
    assert bench.g.received == []


async def test_what_was_read_in_an_outage_can_be_written_back(bench):
    names = "gain", "delay", "limit", "mode", "lamp", "points"
    held = {name: bench.g.device.tags[name].sample.value for name in names}
    for name in names:
        bench.g.spoil(name, Quality.NO_COMMUNICATION)
    blocks = {a: await bench.plc.read(a, count) for a, count in ((0, 5), (8, 8), (20, 1))}
    for name, value in held.items():
        bench.g.publish(name, value)
    for address, words in blocks.items():
        assert await bench.plc.write(address, *words) is None
    assert await bench.plc.write(2, 0xFFFF, 0xFFFF) is None  # another NaN
    assert bench.g.received == []


async def test_only_a_good_read_back_saves_a_write(bench):
    bench.g.publish("gain", 5, Quality.UNCERTAIN)
    assert await bench.plc.write(0, 5) is None
    assert bench.g.received == [("gain", 5)]


async def test_every_write_to_an_offline_device_gets_0b_and_is_not_kept(bench):
    await bench.plc.write(0, 50)
    bench.g.disconnect()
    for value in (50, 51, 0xFFFF, 2000):
        assert await bench.plc.write(0, value) == 0x0B
    bench.g.connect()
    assert await bench.plc.read(0) == [50]
    assert bench.g.received == [("gain", 50)]


async def test_a_block_reaches_the_devices_before_an_offline_one():
    store = new_store("a", "b")
    a, b = map(Gadget, store.devices.values())
    entries = [{"address": 0, "tag": "a.gain"}, {"address": 1, "tag": "b.gain"}]
    async with serving({"holding_registers": entries}, store) as bench:
        b.disconnect()
        assert await bench.plc.write(0, 50, 50) == 0x0B
    assert (a.received, b.received) == ([("gain", 50)], [])


async def test_scaled_values_text_and_truth(bench):
    await bench.plc.write(8, 255, 0)
    await bench.plc.write(13, *words_of("6s", "µm".encode()))
    await bench.plc.write(22, *words_of("f", 7))
    assert bench.g.received == [("limit", 25.5), ("lamp", False), ("string", "µm"), ("gain", 7)]


async def test_elements_are_merged_into_one_write(bench):
    await bench.plc.write(11, 20)
    await bench.plc.write(10, 10, 0x8000, 30)
    bench.g.spoil("points", Quality.WAITING)
    assert await bench.plc.write(11, 7) == 0x0B
    await bench.plc.write(10, 4, 5, 6)
    assert [value for _, value in bench.g.received] == [(1, 20, 3), (10, 20, 30), (4, 5, 6)]


async def test_two_connections_that_write_one_array_lose_nothing(bench):
    other = await bench.connect("127.0.0.2")
    bench.g.answers.clear()
    bench.plc.send(write_pdu(10, 10))
    await until(lambda: bench.g.received)
    other.send(write_pdu(11, 20))
    await until(lambda: all(client.detail == "1 requests" for client in bench.server.clients()))
    bench.g.answers.set()
    await other.receive()
    assert bench.g.received == [("points", (10, 2, 3)), ("points", (10, 20, 3))]


async def test_bits_in_a_register_and_masks(bench):
    assert await bench.plc.write(20, 0x0200) is None
    assert await bench.plc.mask(21, 0xFFFD, 0) is None  # leaves the read-only bit alone
    assert await bench.plc.mask(0, 0xFF0F, 0x0070) is None
    assert bench.g.received == [("lamp", False), ("fan", True), ("fan", False), ("gain", 0x75)]
    assert await bench.plc.mask(2, 0xFF00, 1) == 2
    bench.g.spoil("delay", Quality.WAITING)
    assert await bench.plc.mask(1, 0x00FF, 0) == 0x0B


async def test_function_23_writes_first_but_checks_both_addresses_before(bench):
    assert await bench.plc.ask(struct.pack(">B4HBH", 23, 9000, 1, 0, 1, 2, 50)) == 2
    assert bench.g.received == []
    assert await bench.plc.ask(struct.pack(">B4HBH", 23, 0, 2, 0, 1, 2, 50)) == b"\x17\4\0\x32\0\6"


async def test_a_tag_that_settings_fixes_is_read_only():
    store = new_store()
    Gadget(store.devices["g"])
    store.devices["g"].tags["gain"].fixed = True
    async with serving(MAP, store) as bench:
        assert [await bench.plc.write(0, 50), await bench.plc.write(1, 50)] == [2, None]


@pytest.mark.parametrize(
    ("writers", "codes"), [([], [1, 1]), (["127.0.0.2/31"], [1, None]), (["::1"], [1, 1])]
)
async def test_writers(writers, codes):
    async with serving(MAP, writers=writers) as bench:
        masters = bench.plc, await bench.connect("127.0.0.3")
        assert [await master.write(0, 50) for master in masters] == codes
        assert await bench.plc.read(1) == [6]


async def test_unlock_lasts_ten_seconds_for_that_writer(locked, clock):
    plc, other = locked.plc, await locked.connect("127.0.0.2")
    assert [await plc.write(1, 50), await plc.write(1, 5), await plc.coils(0, 0)] == [1, 1, 1]
    assert await plc.write(0, KEY) is None
    assert await plc.read(0) == [0]
    clock.now += 9.5
    assert [await plc.write(1, 50), await plc.coils(0, 0)] == [None, None]
    assert await other.write(1, 51) == 1
    clock.now += 0.5
    assert await plc.write(1, 52) == 1
    assert locked.g.received == [("gain", 50), ("lamp", False)]


async def test_a_zeroed_block_locks_at_once_although_it_is_refused(locked):
    assert await locked.plc.write(0, KEY, 50) is None
    assert await locked.plc.write(0, 0, 0) == 1
    assert await locked.plc.write(1, 0) == 1
    assert locked.g.received == [("gain", 50)]


async def test_a_refused_block_does_not_unlock(locked):
    assert await locked.plc.write(0, KEY, 2000) == 3
    assert await locked.plc.write(1, 50) == 1


async def test_refusals_are_logged_once_and_then_counted(locked, clock, caplog):
    outsider = await locked.connect("127.0.0.9")
    for value in range(50):
        await outsider.write(1, value)
        await locked.plc.write(1, value)
        await locked.plc.write(0, KEY, 2000 + value)
    assert len(caplog.messages) == 3
    assert "127.0.0.9" in caplog.messages[0]
    assert "not in modbus.writers" in caplog.messages[0]
    assert "locked" in caplog.messages[1]
    assert "from 0 to 1000, not 2000" in caplog.messages[2]
    clock.now += 600
    await outsider.write(1, 0)
    assert "49 more" in caplog.messages[3]


async def test_refusals_that_all_differ_do_not_flood_the_log(bench, clock, caplog):
    for address in range(100, 200):
        assert await bench.plc.read(address) == 2
    assert len(caplog.messages) == 30


@pytest.mark.parametrize(("pause", "warnings"), [(1.0, 0), (0.5, 1)])
async def test_wear_warning(bench, clock, caplog, pause, warnings):
    for value in range(100, 250):
        clock.now += pause
        await bench.plc.write(0, value)
    assert len([line for line in caplog.messages if "EEPROM" in line]) == warnings
