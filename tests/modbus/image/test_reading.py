"""What a master reads."""

import asyncio
import random

import pytest

from bridge.model.sample import Quality
from bridge.model.status import Health, Link
from tests.modbus.kit import section, serving, words_of

NAN = [0x7FC0, 0]


def holding(*entries, **defaults):
    return {**defaults, "units": {1: {"holding_registers": list(entries)}}}


async def test_every_kind_of_entry(clock):
    text = """
    input_registers:
      - {address: 0, tag: g.distance, type: float32}
      - {address: 2, tag: g.distance, type: int32, scale: 1000, offset: -500}
      - {address: 4, quality: g.distance}
      - {address: 5, age: g.distance}
      - {address: 6, heartbeat: 1s}
      - {address: 7, constant: 1234.5, type: float32}
      - {address: 9, bit: 0, tag: g.connected}
      - {address: 9, bit: 1, tag: g.fan}
      - {address: 9, bit: 15, quality: g.distance}
      - {address: 10, tag: g.serial, type: string, length: 5}
      - {address: 16, tag: "g.targets[1]", type: float32}
      - {address: 18, tag: g.mode}
      - {address: 19, tag: g.points}
    """
    async with serving(text) as bench:
        clock.now += 3.25
        assert await bench.plc.read(0, 22, function=4) == [
            *words_of("fiHHHfH", 12.5, 12000, 192, 3250, 3, 1234.5, 0x8001),
            *words_of("10sHfH3h", b"SN-12345", 0, 2.0, 2, 1, 2, 3),
        ]


async def test_the_same_read_follows_each_change_at_once():
    entries = {"address": 0, "tag": "g.distance"}, {"address": 2, "quality": "g.distance"}
    codes = {"waiting": 32, "no reading": 16, "device fault": 12, "no communication": 24}
    codes |= {"out of service": 28, "not supported": 4}
    async with serving(holding(*entries)) as bench:
        for quality, code in codes.items():
            bench.g.publish("distance", code)
            assert await bench.plc.read(0, 3) == words_of("fH", code, 192)
            bench.g.spoil("distance", Quality(quality))
            assert await bench.plc.read(0, 3) == [*NAN, code]
        bench.g.publish("distance", 7, Quality.UNCERTAIN)
        assert await bench.plc.read(0, 3) == words_of("fH", 7, 80)


async def test_reads_of_different_blocks_each_get_their_changes_when_many_wait(monkeypatch):
    monkeypatch.setattr("bridge.modbus.image.image._FEW", 0)
    entries = [
        {"address": 0, "tag": "g.distance"},
        {"address": 2, "tag": "g.mode"},
        {"address": 10, "tag": "g.distance"},
    ]
    async with serving(holding(*entries)) as bench:
        for value in (1, 0, 2):
            bench.g.publish("distance", value)
            bench.g.publish("mode", value)
            assert await bench.plc.read(0, 2) == words_of("f", value)
            assert await bench.plc.read(10, 2) == words_of("f", value)
            assert await bench.plc.read(2, 1) == [value]


@pytest.mark.parametrize("few", [0, 32])
async def test_a_reply_is_not_given_again_after_a_change_whoever_reads_that_first(few, monkeypatch):
    monkeypatch.setattr("bridge.modbus.image.image._FEW", few)
    monkeypatch.setattr("bridge.modbus.image.image._CLOCK_GRAIN", 3600)
    entries = {"address": 0, "tag": "g.distance"}, {"address": 2, "tag": "g.mode"}
    shown = {(0, 2): slice(0, 2), (2, 1): slice(2, 3), (0, 3): slice(0, 3)}
    held = {"distance": 0, "mode": 0}
    chance = random.Random(1)
    async with serving(holding(*entries)) as bench:
        for name, value in held.items():
            bench.g.publish(name, value)
        for _ in range(300):
            if name := chance.choice([*held, None]):
                held[name] = chance.randrange(3)
                bench.g.publish(name, held[name])
            read = chance.choice(list(shown))
            assert await bench.plc.read(*read) == words_of("fH", *held.values())[shown[read]]


async def test_a_repeated_read_sees_the_age_grow():
    async with serving(holding({"address": 0, "age": "g.distance"})) as bench:
        ages = []
        for _ in range(5):
            ages += await bench.plc.read(0)
            await asyncio.sleep(0.005)
        assert ages == sorted(set(ages))


async def test_health_is_one_when_normal():
    async with serving(holding({"address": 0, "tag": "g.health"})) as bench:
        for health in Health:
            bench.g.device.set_status(Link.UP, health)
            assert await bench.plc.read(0) == [health + 1]


@pytest.mark.parametrize(
    ("on_bad", "shown"),
    [("invalid", [0x8000]), ("hold", [99]), ("zero", [0]), ("exception", 0x0B)],
)
@pytest.mark.parametrize("own", [True, False])
async def test_on_bad(on_bad, shown, own):
    entry = {"address": 0, "tag": "g.distance", "type": "int16"}
    policy, quality = {"on_bad": on_bad}, {"address": 1, "quality": "g.distance"}
    text = holding(entry | policy, quality) if own else holding(entry, quality, **policy)
    async with serving(text) as bench:
        assert await bench.plc.read(0) == [13]
        bench.g.publish("distance", 99)  # never read, yet it is the one to hold
        bench.g.spoil("distance")
        assert await bench.plc.read(0) == shown
        assert await bench.plc.read(1) == [16]
        bench.g.publish("distance", 3)
        assert await bench.plc.read(0) == [3]


async def test_hold_with_nothing_to_hold_is_invalid_and_its_age_is_full():
    held = {"address": 0, "tag": "g.targets[2]", "on_bad": "hold"}
    async with serving(holding(held, {"address": 2, "age": "g.targets[2]"})) as bench:
        assert await bench.plc.read(0, 3) == [*NAN, 65535]


async def test_an_element_has_its_own_quality_age_and_held_value(clock):
    text = """
    holding_registers:
      - {address: 0, tag: "g.targets[1]", type: int16}
      - {address: 1, tag: "g.targets[1]", type: int16, on_bad: hold}
      - {address: 2, quality: "g.targets[1]"}
      - {address: 3, age: "g.targets[1]"}
      - {address: 4, quality: g.targets}
      - {address: 5, age: g.targets}
    """
    async with serving(text) as bench:
        bench.g.publish("targets", (5.0, 6.0))
        clock.now += 2
        bench.g.publish("targets", (5.0,))
        assert await bench.plc.read(0, 6) == [0x8000, 6, 16, 2000, 192, 0]


async def test_age_restarts_with_each_sample_and_stops_at_65535(clock):
    async with serving(holding({"address": 0, "age": "g.distance"})) as bench:
        clock.now += 100
        assert await bench.plc.read(0) == [65535]
        bench.g.publish("distance", 12.5)  # the same value again
        clock.now += 0.5
        bench.g.spoil("distance")
        assert await bench.plc.read(0) == [500]


async def test_the_ages_of_one_read_are_of_one_moment(clock, monkeypatch):
    def racing():
        clock.now += 0.005
        return clock.now

    async with serving(holding(*({"address": n, "age": "g.distance"} for n in range(3)))) as bench:
        monkeypatch.setattr("bridge.modbus.image.cells.monotonic", racing)
        first, *others = await bench.plc.read(0, 3)
        assert others == [first, first]


async def test_a_heartbeat_wraps_and_as_a_bit_toggles(clock):
    beats = {"address": 0, "heartbeat": "1s"}, {"address": 1, "bit": 3, "heartbeat": "1s"}
    async with serving(holding(*beats)) as bench:
        clock.now += 65535
        assert await bench.plc.read(0, 2) == [65535, 8]
        clock.now += 1
        assert await bench.plc.read(0, 2) == [0, 0]


async def test_bad_bits_and_strings_are_zero_unless_they_are_writable():
    text = """
    holding_registers:
      - {address: 0, bit: 0, tag: g.alarm}
      - {address: 1, tag: g.serial, type: string, length: 1}
      - {address: 2, bit: 0, tag: g.lamp}
      - {address: 3, tag: g.string, type: string, length: 1}
      - {address: 4, tag: g.lamp}
    """
    async with serving(text) as bench:
        for name in ("alarm", "serial", "lamp", "string"):
            bench.g.spoil(name)
        assert await bench.plc.read(0, 5) == [0, 0, 1, *words_of("2s", b"le"), 0xFFFF]


async def test_gaps_are_zero_and_reads_outside_the_map_are_refused():
    entries = {"address": 10, "constant": 1}, {"address": 13, "constant": 2}
    async with serving(holding(*entries)) as bench:
        plc = bench.plc
        assert await plc.read(8, 8) == [0, 0, 1, 0, 0, 2, 0, 0]
        assert await plc.read(11, 2) == [0, 0]
        assert [await plc.read(0, 10), await plc.read(14), await plc.read(10, 1, 4)] == [2, 2, 2]


async def test_the_last_address():
    async with serving(holding({"address": 65535, "constant": 9})) as bench:
        assert await bench.plc.read(65534, 2) == [0, 9]
        assert await bench.plc.read(65535, 2) == 2


async def test_bit_tables():
    text = """
    discrete_inputs:
      - {address: 0, tag: g.connected}
      - {address: 8, quality: g.distance}
      - {address: 1999, tag: g.alarm}
    """
    async with serving(text) as bench:
        bits = await bench.plc.read(0, 2000, function=2)
        assert [n for n, bit in enumerate(bits) if bit] == [0, 8, 1999]
        bench.g.publish("distance", 1, Quality.UNCERTAIN)
        assert await bench.plc.read(8, function=2) == [0]


async def test_units_0_and_255_answer_as_the_lowest():
    units = {n: {"holding_registers": [{"address": 0, "constant": n}]} for n in (7, 3)}
    async with serving({"units": units}) as bench:
        replies = [await bench.plc.read(0, unit=unit) for unit in (3, 7, 0, 255, 1) * 2]
        assert replies == [[3], [7], [3], [3], 0x0A] * 2


async def test_the_status_page_sees_what_a_master_reads():
    entries = {"address": 4, "tag": "g.targets[0]"}, {"address": 6, "bit": 9, "tag": "g.alarm"}
    async with serving(holding(*entries)) as bench:
        await bench.plc.read(4)
        rows = bench.server.registers()
        bench.g.publish("targets", (1234.5,))
        table = 1, "holding_registers"
        assert [row._replace(words=tuple(row.words)) for row in rows] == [
            (*table, 4, "40005", "g.targets", "g.targets[0]", "float32", (0x449A, 0x5000)),
            (*table, 6, "40007", "g.alarm", "bit 9: g.alarm", "bool", (1,)),
        ]
        (client,) = bench.server.clients()
        assert (client.via, client.user, client.detail) == ("modbus", "writer", "1 requests")


async def test_a_value_that_changes_while_a_new_map_is_laid_is_right_in_all_of_it(monkeypatch):
    monkeypatch.setattr("bridge.model.budget.SLICE", -1)  # so that it pauses wherever it can
    entries = [{"address": address, "tag": "g.gain"} for address in range(20)]
    async with serving(holding(entries[0])) as bench:
        reload = asyncio.create_task(bench.server.reload(section(holding(*entries), bench.store)))
        for gain in range(10):
            bench.g.publish("gain", gain)
            await asyncio.sleep(0)
        assert len(bench.server.registers()) == 1
        await reload
        assert await bench.plc.read(0, 20) == [9] * 20
