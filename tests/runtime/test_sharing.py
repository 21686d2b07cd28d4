"""How a line's time is shared. These run on a simulated clock, so they count and do not time."""

import asyncio
from collections import Counter

import pytest

from bridge.drivers.registry import plugins
from bridge.model.sample import Quality
from bridge.model.spec import Kind
from bridge.sim.faults import Fault
from tests.rig import ENGINEER


def main_tag(device):
    return next(tag for tag in device.tags.values() if tag.spec.kind is Kind.MEASUREMENT)


async def samples_in(seconds, devices):
    """Each device's Good samples over that time. Any other sample fails the test."""
    seen = Counter()

    def count(tag):
        seen[tag.path, tag.sample.quality] += 1

    tags = [main_tag(device) for device in devices]
    for tag in tags:
        tag.sampled.watch(count)
    await asyncio.sleep(seconds)
    for tag in tags:
        tag.sampled.unwatch(count)
    assert {quality for _, quality in seen} == {Quality.GOOD}
    return [seen[tag.path, Quality.GOOD] for tag in tags]


def test_a_full_line_is_shared_evenly(simulate, line):
    async def scenario():
        async with line("rs485_distance", 8, poll="20ms") as (_, devices):
            return await samples_in(5, devices)

    counts = simulate(scenario())
    assert max(counts) - min(counts) <= 1
    assert sum(counts) > 0.95 * 5 / 0.0184


@pytest.mark.parametrize(
    ("family", "count", "dead", "poll"),
    [
        ("rs485_distance", 2, 1, "20ms"),
        ("rs485_distance", 4, 3, "100ms"),
        ("rs485_distance", 12, 11, "100ms"),
        ("rs485_distance", 31, 4, "100ms"),
        ("isys6030", 3, 2, "100ms"),
        ("hamar_a15xx", 6, 4, "250ms"),
    ],
)
def test_dead_neighbours_leave_the_others_good_and_over_half_their_rate(
    simulate, line, family, count, dead, poll
):
    async def scenario():
        async with line(family, count, poll=poll) as (bus, devices):
            before = await samples_in(8, devices[dead:])
            for simulator in bus.simulators[:dead]:
                bus.power_off(simulator)
            return before, await samples_in(8, devices[dead:]), await samples_in(8, devices[dead:])

    for before, dying, dead_for_long in zip(*simulate(scenario()), strict=True):
        assert min(dying, dead_for_long) >= before / 2


def test_writes_that_time_out_leave_a_neighbour_its_turns(simulate, line):
    async def scenario():
        async with line("isys6030", 2) as (bus, (failing, neighbour)):
            bus.power_off(bus.simulators[0])
            tag = failing.tags["range_max"]
            writes = asyncio.gather(
                *(failing.write(tag, n, ENGINEER) for n in range(9)), return_exceptions=True
            )
            (count,) = await samples_in(1.5, [neighbour])
            await writes
            return count

    assert simulate(scenario()) >= 5


def test_a_dead_device_is_asked_less_and_less_often(simulate, line):
    async def scenario():
        async with line("rs485_distance", 2) as (bus, devices):
            bus.power_off(bus.simulators[0])
            counts = []
            for _ in range(3):
                await asyncio.sleep(3)
                counts.append(devices[0].tags["timeouts"].sample.value)
            return counts

    first, second, third = simulate(scenario())
    assert first > 2 * (third - second) > 0


@pytest.mark.parametrize(
    ("family", "count"),
    [
        *((name, 1) for name in plugins()),
        ("rs485_distance", 31),
        ("isys6030", 4),
        ("hamar_a15xx", 10),
    ],
)
def test_with_defaults_bad_within_3_s_and_good_within_5_s(simulate, line, family, count):
    async def scenario():
        async with line(family, count) as (bus, devices):
            tag, seen = main_tag(devices[0]), []
            for outage in (3, 7.3, 21.9):
                bus.power_off(bus.simulators[0])
                await asyncio.sleep(3)
                seen.append(tag.sample.quality)
                await asyncio.sleep(outage - 3)
                bus.power_on(bus.simulators[0])
                await asyncio.sleep(5)
                seen.append(tag.sample.quality)
            return seen

    assert simulate(scenario()) == [Quality.NO_COMMUNICATION, Quality.GOOD] * 3


@pytest.mark.parametrize(("family", "count"), [*((n, 1) for n in plugins()), ("rs485_distance", 8)])
def test_with_defaults_one_lost_frame_makes_nothing_bad(simulate, line, family, count):
    async def scenario():
        async with line(family, count) as (bus, devices):
            for _ in range(10):
                bus.faults.queue.append(Fault.LOSE)
                await samples_in(1.73, devices)
            return sum(device.tags["timeouts"].sample.value for device in devices)

    assert simulate(scenario()) == 10


@pytest.mark.parametrize("poll", ["1ms", "45ms", "100ms"])
def test_the_colour_sensors_settings_cost_at_most_a_fifth_of_its_measurements(simulate, line, poll):
    async def scenario():
        async with line("wenglor_p1xf", poll=poll) as (_, (device,)):
            (refreshing,) = await samples_in(40, [device])
            assert all(tag.sample.quality.usable for tag in device.tags.values())
            return refreshing

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bridge.runtime.refresh.Refresher.due", float("inf"))

        async def without_refresh():
            async with line("wenglor_p1xf", poll=poll) as (_, devices):
                return await samples_in(40, devices)

        (undisturbed,) = simulate(without_refresh())
    assert simulate(scenario()) >= 0.8 * undisturbed


def test_long_commands_in_a_row_leave_every_device_its_polls(simulate, line):
    async def scenario():
        async with line("rs485_distance", 4) as (_, devices):
            taught = devices[0]
            calls = (taught.call(taught.commands["teach_zero"], [], ENGINEER) for _ in range(5))
            teaching = asyncio.gather(*calls)
            counts = await samples_in(2, devices)
            await teaching
            return counts

    assert min(simulate(scenario())) >= 5
