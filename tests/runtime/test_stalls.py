"""The bridge itself stands still. Here that is a jump of the simulated clock."""

import asyncio
from time import monotonic

import pytest

from bridge.drivers.dadisick_ds.variables import VARIABLES
from bridge.link.line import Line
from bridge.model.errors import Busy, NoAnswer
from bridge.model.sample import Quality
from tests.rig import ENGINEER, SlowBus


def stand_still(seconds):
    asyncio.get_running_loop()._selector.now += seconds


def stall_at(sim, wanted, seconds):
    """The bridge stalls once it has sent a request that `wanted` accepts."""
    receive = sim.receive

    def receive_and_stall(data, now):
        reply = receive(data, now)
        if wanted(data):
            sim.receive = receive
            stand_still(seconds)
        return reply

    sim.receive = receive_and_stall


@pytest.mark.parametrize("stall", [0.3, 1.5])
def test_a_reply_that_sat_in_the_buffer_is_as_old_as_the_stall(simulate, line, stall):
    async def scenario():
        async with line("rs485_distance", bus=SlowBus()) as (bus, (tank,)):
            clock, ages = asyncio.get_running_loop().time, []
            tag = tank.tags["raw"]
            tag.sampled.watch(lambda _: tag.sample.value and ages.append(clock() - tag.usable_at))
            stall_at(bus.simulators[0], lambda request: True, stall)
            await asyncio.sleep(3)
            return ages, tag.sample.quality, tank.tags["timeouts"].sample.value

    ages, quality, timeouts = simulate(scenario())
    # Its stale_after is 0.44 s. Beyond that the reply is not published at all.
    assert max(ages) == pytest.approx(stall if stall < 0.44 else 0, abs=0.02)
    assert (quality, timeouts) == (Quality.GOOD, 0)


@pytest.mark.parametrize("answers", [True, False])
def test_diagnostics_expire_in_a_stall_as_measurements_do(simulate, line, answers):
    async def scenario():
        async with line("dadisick_ds", settle=5) as (bus, (crane,)):
            tags = [crane.tags[name] for name in ("distance", "signal_level", "level_error")]
            seen = [[] for _ in tags]
            for tag, qualities in zip(tags, seen, strict=True):
                assert tag.quality is Quality.GOOD
                tag.changed.watch(lambda tag, into=qualities: into.append(tag.quality))
            if not answers:
                bus.power_off()
            stand_still(20)
            await asyncio.sleep(0.01)
            assert [qualities[:1] for qualities in seen] == [[Quality.NO_COMMUNICATION]] * 3
            await asyncio.sleep(1)
            assert [tag.quality.usable for tag in tags] == [answers] * 3

    simulate(scenario())


async def test_a_backlog_keeps_its_age_when_new_input_comes_behind_it():
    line = Line("COM1")
    stall_began = monotonic() - 4
    line.stalls.arrival = lambda now: stall_began
    for size in (1024, 1024, 200):
        line.data_received(bytes(size))
    line.input.consume(0, 1500)
    line.data_received(bytes(8))
    assert line.received_at == stall_began
    line.input.consume(0, len(line.input.buffer) - 4)
    line.data_received(bytes(4))
    assert line.received_at > stall_began + 3


def test_a_write_is_not_sent_after_a_stall_in_its_preparation(simulate, line):
    async def scenario():
        async with line("isys6030") as (bus, (radar,)):
            stall_at(bus.simulators[0], lambda request: request[6:9] == b"\xd4\x07\x0c", 6)
            with pytest.raises(Busy):
                await radar.write(radar.tags["output0.threshold"], 3, ENGINEER)
            await asyncio.sleep(3)
            return list(bus.simulators[0].received)

    assert simulate(scenario()) == []


def test_the_rest_of_a_write_is_not_sent_after_a_stall(simulate, line):
    async def scenario():
        async with line("isys6030") as (bus, (radar,)):
            stall_at(bus.simulators[0], lambda request: request[6:9] == b"\xd1\x00\x01", 6)
            with pytest.raises(NoAnswer, match="stood still"):
                await radar.write(radar.tags["measurement_mode"], 3, ENGINEER)
            await asyncio.sleep(3)
            assert radar.tags["distance"].sample.quality is Quality.GOOD
            return [event.name for event in bus.simulators[0].received]

    assert simulate(scenario()) == ["stop", "start"]


def test_a_write_whose_client_leaves_during_its_preparation_is_not_sent(simulate, line):
    async def scenario():
        async with line("rs485_distance", options={"mode": "stream"}) as (bus, (tank,)):
            teach = asyncio.create_task(tank.call(tank.commands["teach_zero"], [], ENGINEER))
            await asyncio.sleep(0.05)  # it waits to see that no stream runs
            teach.cancel()
            await asyncio.sleep(3)
            return list(bus.simulators[0].received)

    assert simulate(scenario()) == []


def test_the_same_while_a_ds_is_asked_whether_it_has_the_setting(simulate, line):
    async def scenario():
        slow = SlowBus(delay=0.05)
        async with line("dadisick_ds", bus=slow, settle=3, poll="1s") as (bus, (crane,)):
            tag = crane.tags["hysteresis_distance_mf2"]
            assert (crane.connected, tag.sample.value) == (True, None)
            write = asyncio.create_task(crane.write(tag, 20, ENGINEER))
            receive = bus.simulators[0].receive
            asked = asyncio.Event()

            def notice(data, now):
                if VARIABLES[tag.spec.name].request.frame == data:
                    asked.set()
                return receive(data, now)

            bus.simulators[0].receive = notice
            await asked.wait()
            write.cancel()
            await asyncio.sleep(3)
            return list(bus.simulators[0].received)

    assert simulate(scenario()) == []


def test_a_write_with_a_long_timeout_is_not_too_late_for_its_own_preparation(simulate, line):
    async def scenario():
        async with line("rs485_distance", timeout="3s", settle=10) as (bus, (tank,)):
            await tank.call(tank.commands["set_address"], [7], ENGINEER)
            return bus.simulators[0].address

    assert simulate(scenario()) == 7


@pytest.mark.parametrize("phase", [0.2, 0.35, 0.5, 0.65, 4])
@pytest.mark.parametrize("family", ["hamar_a15xx", "isys6030"])
def test_a_stall_during_an_outage_does_not_put_off_the_return(simulate, line, family, phase):
    async def scenario():
        async with line(family, 2) as (bus, devices):
            bus.power_off()
            await asyncio.sleep(phase)
            stand_still(30)
            bus.power_on()
            await asyncio.sleep(5)
            return [device.connected and device.status.reason for device in devices]

    assert simulate(scenario()) == ["", ""]
