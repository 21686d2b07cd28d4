"""Blocks of settings that change each other, fail half way, or meet an outage or another write."""

import struct

import pytest

from bridge.model import errors
from bridge.model.sample import Quality
from tests.modbus.kit import KEY, serving, words_of, write_pdu
from tests.rig import eventually, rig, until

MAP = """
holding_registers:
  - {address: 0, tag: g.gain}
  - {address: 1, tag: g.delay}
  - {address: 2, tag: g.mode}
  - {address: 3, command: g.start}
  - {address: 10, tag: g.limit, type: float32}
  - {address: 12, tag: g.float32}
  - {address: 20, command: g.move}
  - {address: 30, tag: g.uint16}
  - {address: 31, tag: g.points}
coils:
  - {address: 0, command: g.start}
"""
SCANNED = """
holding_registers:
  - {address: 0, unlock: g}
  - {address: 1, tag: g.gain}
  - {address: 2, tag: g.delay}
  - {address: 3, quality: g.distance}
"""
LEAVE_ALONE = 0xFFFF
DONE = 2
NOT_RUN = 5
OFFLINE = 7


@pytest.fixture
async def bench():
    async with serving(MAP) as bench:
        yield bench


async def all_read(sensor):
    unread = (Quality.WAITING, Quality.NO_COMMUNICATION)
    await until(
        lambda: all(t.sample.quality not in unread for t in sensor.device.tags.values()), 60
    )


def written(sensor):
    return [entry.path.removeprefix("dut.") for entry in sensor.plant.store.audit.latest]


async def test_a_block_that_was_read_and_changed_in_one_place_does_not_undo_itself():
    names = "function output input output_config output_logic input_logic".split()
    lines = [{"address": n, "tag": f"dut.pin1.{name}"} for n, name in enumerate(names)]
    async with (
        rig("wenglor_p1xf") as sensor,
        serving({"holding_registers": lines}, sensor.plant.store) as bench,
    ):
        await all_read(sensor)
        before = await bench.plc.read(0, 6)
        for _ in range(3):
            assert await bench.plc.write(0, 12, *before[1:]) is None
            assert written(sensor) == ["pin1.function"]
            sensor.device.connection += 1
        after = await bench.plc.read(0, 6)
        assert after[0] == 12
        assert after[1:] != before[1:]


async def test_a_recipe_sets_the_mode_before_the_range_that_needs_it():
    async with rig("isys6030") as radar, serving(store=radar.plant.store) as bench:
        await all_read(radar)
        modes = {name: n for n, name in radar.device.tags["measurement_mode"].spec.states.items()}
        usual = await radar.value("measurement_mode")
        await radar.write("measurement_mode", modes["long_integration"])
        block = await bench.plc.read(126, 33)
        block[4:6] = words_of("f", 30)
        block[18] = usual
        assert await bench.plc.write(125, KEY, *block) is None
        assert await radar.value("range_max") == 30
        assert await radar.value("measurement_mode") == usual


async def test_a_block_sets_an_outputs_threshold_and_level_before_it_arms_the_output():
    async with rig("isys6030") as radar, serving(store=radar.plant.store) as bench:
        await all_read(radar)
        block = await bench.plc.read(136, 13)
        block[:2] = words_of("f", 3)
        block[11:] = [2, 1 - block[12]]
        await bench.plc.write(125, KEY)
        assert await bench.plc.write(136, *block) is None
        assert written(radar) == ["output0.threshold", "output0.active_state", "output0.function"]


async def test_after_a_reconnect_a_cyclic_block_sends_only_what_differs_once_it_is_read():
    async with rig("dadisick_ds") as sensor, serving(store=sensor.plant.store) as bench:
        await all_read(sensor)
        block = [KEY, *await bench.plc.read(126, 43)]
        block[5:7] = words_of("i", 4321)
        assert await bench.plc.write(125, *block) is None
        await sensor.write("threshold_distance_mf1", 1000)
        sensor.bus.power_off()
        await eventually(lambda: bench.plc.write(125, *block), lambda code: code == 0x0B)
        sensor.plant.store.audit.latest.clear()
        sensor.bus.power_on()
        while await bench.plc.write(125, *block) is not None:
            pass
        assert written(sensor) == ["threshold_distance_mf1"]
        assert await sensor.value("threshold_distance_mf1") == 4321


async def test_a_block_that_cannot_be_compared_yet_gets_06_and_sends_nothing(bench):
    assert await bench.plc.write(0, 50, 6) is None
    bench.g.connect()
    for name in ("gain", "delay"):
        bench.g.spoil(name, Quality.WAITING)
    assert await bench.plc.write(0, 50, 6) == 6
    bench.g.publish("gain", 5)
    bench.g.publish("delay", 6)
    assert await bench.plc.write(0, 50, 6) is None
    assert bench.g.received == [("gain", 50)] * 2


async def test_a_value_that_the_writers_own_write_moved_is_sent_again(bench):
    bench.g.effects["mode"] = {"gain": 20}
    for address, value in ((0, 50), (2, 0), (0, 50), (0, 50)):
        assert await bench.plc.write(address, value) is None
    assert bench.g.received == [("gain", 50), ("mode", 0), ("gain", 50)]


@pytest.mark.parametrize(("gain", "last_delay"), [(5, 6), (50, 6), (50, 8)])
async def test_a_block_gets_its_value_back_when_it_leaves_what_moved_it(bench, gain, last_delay):
    assert await bench.plc.write(0, gain, 6) is None
    bench.g.effects["delay"] = {"gain": 2}
    assert [await bench.plc.write(0, gain, 7) for _ in range(2)] == [None, None]
    assert await bench.plc.read(0, 2) == [2, 7]
    bench.g.effects.clear()
    assert await bench.plc.write(0, gain, last_delay) is None
    assert await bench.plc.read(0, 2) == [gain, last_delay]


async def test_a_value_that_the_writers_own_command_moved_is_sent_again(bench):
    bench.g.effects["start"] = {"gain": 20}
    await bench.plc.write(0, 50)
    assert [await bench.plc.coils(0, level) for level in (0, 1)] == [None, None]
    assert await bench.plc.write(0, 50) is None
    assert bench.g.received == [("gain", 50), ("start",), ("gain", 50)]


async def test_two_cyclic_values_that_move_each_other_come_to_rest(bench):
    bench.g.effects |= {"mode": {"gain": 20}, "gain": {"mode": 2}}
    for _ in range(20):
        assert [await bench.plc.write(0, 50), await bench.plc.write(2, 0)] == [None, None]
    assert bench.g.received == [("gain", 50), ("mode", 0), ("gain", 50)]


async def test_a_refused_value_is_tried_again_after_the_writer_has_changed_another(bench):
    bench.g.errors["delay"] = errors.Refused("not with this gain")
    assert [await bench.plc.write(0, 5, 60) for _ in range(2)] == [4, 4]
    del bench.g.errors["delay"]
    assert await bench.plc.write(0, 50, 60) is None
    assert bench.g.received == [("delay", 60), ("gain", 50), ("delay", 60)]


@pytest.mark.parametrize(
    ("mode", "online", "code", "status"),
    [(0, True, 4, NOT_RUN), (1, True, 3, NOT_RUN), (0, False, 0x0B, OFFLINE)],
)
async def test_a_trigger_behind_a_failed_setting_says_that_it_did_not_run(
    bench, mode, online, code, status
):
    for trigger in (0, 1):
        await bench.plc.write(2, 2, trigger)
    await eventually(lambda: bench.plc.read(4, 2), lambda words: words == [1, DONE])
    bench.g.errors["mode"] = errors.Refused("no")
    if not online:
        bench.g.disconnect()
    assert await bench.plc.write(2, mode, 2) == code
    assert await bench.plc.read(4, 2) == [2, status]
    bench.g.connect()
    assert await bench.plc.write(2, 2, 2) is None
    assert await bench.plc.read(4, 2) == [2, status]
    assert bench.g.received.count(("start",)) == 1


async def test_a_coil_that_failed_gets_no_success_after_a_reconnect_or_a_pause(bench, clock):
    await bench.plc.coils(0, 0)
    bench.g.disconnect()
    assert await bench.plc.coils(0, 1) == 0x0B
    bench.g.connect()
    assert await bench.plc.coils(0, 1) == 0x0B
    clock.now += 60
    assert await bench.plc.coils(0, 1) == 0x0B
    assert bench.g.received == []
    assert [await bench.plc.coils(0, level) for level in (0, 1)] == [None, None]
    assert bench.g.received == [("start",)]


async def test_a_coil_that_is_under_way_gets_no_success_on_a_second_connection(bench):
    second = await bench.connect()
    await bench.plc.coils(0, 0)
    bench.g.answers.clear()
    bench.plc.send(bytes.fromhex("05 0000 FF00"))
    await until(lambda: bench.g.received)
    assert await second.coils(0, 1) == 6
    bench.g.answers.set()
    await bench.plc.receive()
    assert await second.coils(0, 1) is None
    assert bench.g.received == [("start",)]


@pytest.mark.parametrize(("address", "meant"), [(10, 12.5), (10, 12.2), (10, 12.34), (12, 12.5)])
async def test_a_float_with_swapped_words_gets_03_and_a_hint(bench, caplog, address, meant):
    assert await bench.plc.write(address, *reversed(words_of("f", meant))) == 3
    assert "`order`" in caplog.text
    assert await bench.plc.write(10, *words_of("f", 0.0001)) is None
    assert bench.g.received == [("limit", 0)]


async def test_an_argument_with_swapped_words_is_a_bad_argument(bench, caplog):
    await bench.plc.write(20, 0)
    await bench.plc.write(20, 1, *words_of("i", 2), *reversed(words_of("f", 12.5)))
    assert await eventually(lambda: bench.plc.read(26), lambda status: status != [1]) == [4]
    assert "`order`" in caplog.text
    assert bench.g.received == []


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2"])
@pytest.mark.parametrize("newer", [70, 6])
async def test_a_slow_block_does_not_overwrite_a_newer_write(bench, host, newer):
    other = await bench.connect(host)
    gain_answers = bench.g.hold("gain")
    bench.plc.send(write_pdu(0, 50, 60))
    await until(lambda: bench.g.received)
    assert await other.write(1, newer) is None
    gain_answers.set()
    assert await bench.plc.receive() == write_pdu(0, 50, 60)[:5]
    assert await other.read(0, 2) == [50, newer]
    assert await bench.plc.write(0, 50, 61) is None
    assert await other.read(1) == [61]


async def test_a_request_that_queued_in_its_connection_does_not_overwrite_a_newer_one(bench):
    other = await bench.connect()
    gain_answers = bench.g.hold("gain")
    bench.plc.send(write_pdu(0, 50), write_pdu(1, 60))
    await until(lambda: bench.g.received)
    assert await other.write(1, 70) is None
    gain_answers.set()
    assert [(await bench.plc.receive())[0] for _ in range(2)] == [16, 16]
    assert bench.g.received == [("gain", 50), ("delay", 70)]


async def test_a_newer_write_overtakes_only_its_own_elements(bench):
    other = await bench.connect("127.0.0.2")
    answers = bench.g.hold("uint16")
    bench.plc.send(write_pdu(30, 1, 10, 20, 30))
    await until(lambda: bench.g.received)
    assert await other.write(32, 99) is None
    answers.set()
    await bench.plc.receive()
    assert await other.read(31, 3) == [10, 99, 30]


async def scan(plc, *words):
    """Function 23: writes from address 0, and gives the quality at address 3 or an exception."""
    count = len(words)
    reply = await plc.ask(struct.pack(f">B4HB{count}H", 23, 3, 1, 0, count, 2 * count, *words))
    return reply if isinstance(reply, int) else [reply[3]]


async def test_a_scanner_that_asks_for_nothing_gets_its_inputs_while_locked_or_offline():
    async with serving(SCANNED) as bench:
        plc = bench.plc
        assert await scan(plc, 0, 5, LEAVE_ALONE) == [192]
        assert await scan(plc, 0, 50, LEAVE_ALONE) == 1
        assert await scan(plc, KEY, 50, LEAVE_ALONE) == [192]
        bench.g.disconnect()
        for name in ("distance", "gain", "delay"):
            bench.g.spoil(name, Quality.NO_COMMUNICATION)
        assert await scan(plc, KEY, 51, 6) == 0x0B
        assert await plc.write(0, KEY, 50, 6) == 0x0B
        assert await scan(plc, KEY, 50, LEAVE_ALONE) == [24]
        assert await scan(plc, KEY, 50, 6) == [24]
        bench.g.connect()
        assert await scan(plc, KEY, 50, 6) == [24]
        assert bench.g.received == [("gain", 50)]
        bench.g.publish("gain", 5)
        bench.g.publish("delay", 6)
        assert await scan(plc, KEY, 50, 6) == [24]
        assert bench.g.received == [("gain", 50)] * 2


async def test_a_scanner_keeps_its_exception_for_a_value_that_was_never_confirmed():
    async with serving(SCANNED) as bench:
        bench.g.publish("delay", 7, Quality.UNCERTAIN)
        bench.g.errors["gain"] = errors.NoAnswer("silence")
        answers = bench.g.hold("gain")
        bench.plc.send(write_pdu(0, KEY, 50))
        await until(lambda: bench.g.received)
        bench.g.disconnect()
        bench.g.spoil("gain", Quality.NO_COMMUNICATION)
        answers.set()
        await bench.plc.receive()
        for words in ((50, LEAVE_ALONE), (5, LEAVE_ALONE), (LEAVE_ALONE, 7)):
            assert await scan(bench.plc, KEY, *words) == 0x0B
        assert await scan(bench.plc, KEY, LEAVE_ALONE, LEAVE_ALONE) == [192]


@pytest.mark.parametrize(("read_back", "times_sent"), [(50, 1), (5, 2)])
async def test_a_scanner_recovers_from_a_lost_frame_once_the_setting_is_read(read_back, times_sent):
    async with serving(SCANNED) as bench:
        bench.g.errors["gain"] = errors.NoAnswer("silence")
        assert await scan(bench.plc, KEY, 50) == 0x0B
        bench.g.errors.clear()
        assert await scan(bench.plc, KEY, 50) == 0x0B
        bench.g.publish("gain", read_back)
        assert await scan(bench.plc, KEY, 50) == [192]
        assert bench.g.received == [("gain", 50)] * times_sent


async def test_a_value_that_is_never_answered_is_sent_ever_more_rarely(bench, clock):
    bench.g.errors["gain"] = errors.NoAnswer("silence")
    sent_at = []
    for second in range(0, 2000, 5):
        assert await bench.plc.write(0, 50) == 0x0B
        sent_at += [second] * (len(bench.g.received) - len(sent_at))
        bench.g.publish("gain", 5)
        clock.now += 5
    assert sent_at == [0, 5, 15, 35, 75, 155, 315, 635, 1235, 1835]
