"""A setting that acts when it is written: the DS's preset, which homes an axis."""

import pytest

from bridge.drivers.registry import find_plugin
from bridge.model.sample import Quality
from tests.modbus.kit import KEY, Gadget, new_store, serving, words_of

MAP = """
holding_registers:
  - {address: 0, unlock: ds}
  - {address: 1, tag: ds.distance_preset, type: int16}
  - {address: 2, tag: ds.threshold_velocity_mf1}
"""
PRESET = "distance_preset"
SPEED = "threshold_velocity_mf1"
(LEAVE_ALONE,) = words_of("h", -32768)


@pytest.fixture
async def bench(clock):
    store = new_store("ds", family=find_plugin("dadisick_ds").family())
    ds = Gadget(store.devices["ds"], {PRESET: 100, SPEED: 500})
    async with serving(MAP, store) as bench:

        async def block(preset, speed=500, key=KEY):
            clock.now += 0.1
            return await bench.plc.write(0, key, preset, speed)

        async def alone(preset):
            clock.now += 0.1
            return await bench.plc.write(0, KEY, preset)

        bench.ds = ds
        bench.block = block
        bench.alone = alone
        yield bench


def homings(bench):
    return [value for name, value in bench.ds.received if name == PRESET]


def unplug(ds):
    ds.disconnect()
    for name in (PRESET, SPEED):
        ds.spoil(name, Quality.NO_COMMUNICATION)


def plug_in(ds, preset):
    ds.connect()
    ds.publish(PRESET, preset)
    ds.publish(SPEED, 500)


async def test_a_repeated_block_restores_a_spare_but_does_not_home_it(bench):
    assert await bench.block(200, 50) is None
    unplug(bench.ds)
    assert await bench.block(200, 50) == 0x0B
    plug_in(bench.ds, preset=0)
    assert await bench.block(200, 50) is None
    assert bench.ds.received == [(PRESET, 200), (SPEED, 50), (SPEED, 50)]


async def test_a_block_that_returns_after_a_pause_neither_homes_nor_claims_to(bench, clock, caplog):
    await bench.block(200, 50)
    clock.now += 60
    assert await bench.block(200, 50) is None
    plug_in(bench.ds, preset=0)
    for pause in (60, 0, 60):
        clock.now += pause
        assert await bench.block(200, 50) == 1
    assert bench.ds.received == [(PRESET, 200), (SPEED, 50), (SPEED, 50)]
    assert "ds.distance_preset acts when it is written" in caplog.text


@pytest.mark.parametrize("quality", [Quality.WAITING, Quality.DEVICE_FAULT])
async def test_a_block_does_not_home_for_want_of_a_read_back(bench, quality):
    bench.ds.spoil(PRESET, quality)
    assert await bench.block(100) == 6
    bench.ds.publish(PRESET, 100, Quality.UNCERTAIN)
    assert await bench.block(100) is None
    assert homings(bench) == []


@pytest.mark.parametrize("how", ["block", "alone"])
async def test_the_invalid_pattern_in_between_homes_twice_to_one_value(bench, how):
    for preset in (200, 200, LEAVE_ALONE, LEAVE_ALONE, 200, 200):
        assert await getattr(bench, how)(preset) is None
    assert homings(bench) == [200, 200]


async def test_a_plc_that_holds_the_invalid_pattern_homes_to_the_stored_value(bench, clock):
    for _ in range(3):
        clock.now += 5
        await bench.block(LEAVE_ALONE)
    unplug(bench.ds)
    await bench.block(LEAVE_ALONE)
    plug_in(bench.ds, preset=100)
    assert [await bench.block(LEAVE_ALONE), await bench.block(100)] == [None, None]
    assert homings(bench) == [100]


async def test_writing_back_what_was_read_across_an_outage_does_not_home(bench, clock):
    clock.now += 60
    await bench.block(100)
    unplug(bench.ds)
    read_in_the_outage = await bench.plc.read(1, 2)
    plug_in(bench.ds, preset=100)
    assert await bench.block(*read_in_the_outage) is None
    assert await bench.block(*await bench.plc.read(1, 2)) is None
    assert homings(bench) == []


async def test_homing_that_failed_is_neither_caught_up_nor_acknowledged(bench, clock):
    clock.now += 60
    await bench.block(LEAVE_ALONE)
    unplug(bench.ds)
    assert await bench.block(100) == 0x0B
    plug_in(bench.ds, preset=100)
    assert await bench.block(100, 50) == 0x0B
    assert bench.ds.received == [(SPEED, 50)]
    assert [await bench.block(LEAVE_ALONE), await bench.block(100)] == [None, None]
    assert homings(bench) == [100]


async def test_an_edge_that_may_be_an_echo_of_an_outage_gets_01(bench):
    assert [await bench.alone(LEAVE_ALONE), await bench.alone(100)] == [None, 1]
    assert homings(bench) == []
    assert [await bench.alone(LEAVE_ALONE), await bench.alone(100)] == [None, None]
    assert homings(bench) == [100]


async def test_a_preset_that_met_the_lock_goes_out_with_the_key(bench):
    assert [await bench.block(200, key=0), await bench.block(200)] == [1, None]
    assert homings(bench) == [200]
