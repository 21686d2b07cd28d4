"""A reply belongs to its own request, however late it is."""

import asyncio
import itertools
from contextlib import suppress

import pytest

from bridge.drivers.hamar_a15xx.sim import TargetSimulator
from bridge.drivers.isys6030.sim import RadarSimulator
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.model.errors import NoAnswer, Offline, Refused, RequestError
from bridge.model.sample import Quality
from bridge.sim.faults import Fault
from tests.rig import ENGINEER, SlowBus, rig, until

RADAR, DISTANCE, TARGET = "isys6030", "rs485_distance", "hamar_a15xx"
MAIN_TAGS = {
    RADAR: "distance",
    DISTANCE: "raw",
    TARGET: "vertical",
    "dadisick_ds": "distance",
    "wenglor_p1xf": "red",
}
LATE = "replies come after `timeout`"


def good_values(tag):
    seen = []
    tag.sampled.watch(lambda tag: tag.sample.value is None or seen.append(tag.sample.value))
    return seen


def call(device, name, *arguments):
    return device.call(device.commands[name], arguments, ENGINEER)


# A poll that falls between the two writes would swallow the late acknowledgement.
@pytest.mark.parametrize("settle", [8, 8.3], ids=["a poll between", "no poll between"])
@pytest.mark.parametrize("late_by", [0.45, 0.55, 0.65, 0.7, 0.75, 0.95, 1.2])
def test_a_late_acknowledgement_does_not_confirm_the_next_write(simulate, line, late_by, settle):
    async def scenario():
        async with line(RADAR, poll="1s", settle=settle) as (bus, (radar,)):
            bus.simulators[0].obeyed.watch(lambda event: bus.hold(late_by))
            return await asyncio.gather(
                radar.write(radar.tags["range_max"], 7, ENGINEER),
                radar.write(radar.tags["filter_signal"], 0, ENGINEER),  # not in this mode
                return_exceptions=True,
            )

    first, second = simulate(scenario())
    assert isinstance(first, NoAnswer)
    assert isinstance(second, Refused if late_by < 0.8 else Refused | Offline)


async def test_the_same_through_a_pty(tmp_path):
    bus = SlowBus(RadarSimulator())
    async with rig(RADAR, tmp_path, bus=bus, poll="1s") as r:
        await r.value("filter_signal")
        polls = r.record("distance")
        await until(lambda: polls)
        r.sim.obeyed.watch(lambda event: bus.hold(0.7))
        writes = r.write("range_max", 7), r.write("filter_signal", 0)
        _, second = await asyncio.gather(*writes, return_exceptions=True)
        assert second is not None
        assert (await r.value("range_max"), await r.value("filter_signal")) == (7, 2)


@pytest.mark.parametrize("stall", [0.7, 1.3, 2.7, 3.4, 9])
@pytest.mark.parametrize("after_requests", range(1, 7))
def test_a_stall_during_set_up_mixes_up_no_settings(simulate, line, stall, after_requests):
    held = {"range_min": 1.1, "range_max": 12.2, "signal_min": 3.3, "signal_max": 144.4}
    sim, requests = RadarSimulator(2), itertools.count(1)
    sim.settings.words |= {name: round(10 * value) for name, value in held.items()}
    bus, receive = SlowBus(sim), sim.receive

    def stall_once(data, now):
        if next(requests) == after_requests:
            bus.hold(stall)
        return receive(data, now)

    sim.receive = stall_once

    async def scenario():
        async with line(RADAR, bus=bus, settle=0, settings=held) as (_, (radar,)):
            seen = {name: good_values(radar.tags[name]) for name in held}
            await asyncio.sleep(stall + 5)
            assert radar.tags["distance"].sample.quality is Quality.GOOD
            return {name: set(values) for name, values in seen.items()}

    assert simulate(scenario()) == {name: {value} for name, value in held.items()}
    assert not sim.received


def test_a_copy_of_a_reply_is_not_the_next_setting(simulate, line):
    class Doubling(SlowBus):
        def _queue(self, data, takes):
            super()._queue(data, takes)
            super()._queue(data, 0.001)

    held = {"range_min": 0, "range_max": 40, "signal_min": 0, "signal_max": 255}

    async def scenario():
        async with line(RADAR, bus=Doubling(), settle=0, settings=held) as (bus, (radar,)):
            seen = {name: good_values(radar.tags[name]) for name in held}
            await asyncio.sleep(15)
            assert not bus.simulators[0].received
            return {name: set(values) for name, values in seen.items()}

    assert simulate(scenario()) == {name: {value} for name, value in held.items()}


def test_a_copy_of_a_stopped_radars_old_list_is_not_published(simulate, line):
    class Doubling(SlowBus):
        def _queue(self, data, takes):
            super()._queue(data, takes)
            super()._queue(data, 0.005 * bool(data))

    sim = RadarSimulator(2)
    sim.level = lambda now: 9 if now < 1000 else 4
    sim.halt(900)

    async def scenario():
        async with line(RADAR, bus=Doubling(sim), settle=0) as (_, (radar,)):
            seen = good_values(radar.tags["distance"])
            await asyncio.sleep(5)
            return set(seen)

    assert simulate(scenario()) == {4}


def test_a_radar_that_refuses_one_fence_is_still_brought_back_in_step(simulate, line):
    sim = RadarSimulator(2)
    sim._calibration = lambda data: None

    async def scenario():
        async with line(RADAR, bus=SlowBus(sim)) as (bus, (radar,)):
            for _ in range(6):
                bus.faults.queue.append(Fault.LOSE)
                await asyncio.sleep(3)
                assert radar.tags["distance"].sample.quality is Quality.GOOD

    simulate(scenario())


def distance_sensor(address=0):
    sim = DistanceSimulator(address)
    sim.steps = lambda now: 700
    sim.value = lambda now: 5
    return sim


@pytest.mark.parametrize("delay", [0.1, 0.15, 0.3])
def test_a_slow_echo_is_never_a_measurement(simulate, line, delay):
    bus = SlowBus(distance_sensor(), delay=delay, echo=True)

    async def scenario():
        async with line(DISTANCE, bus=bus, settle=0, timeout="500ms") as (_, (tank,)):
            seen = good_values(tank.tags["raw"])
            await asyncio.sleep(10)
            return seen, tank.status.reason

    seen, reason = simulate(scenario())
    assert not seen
    assert "set echo: true" in reason


def in_lumps(bus):
    """What falls due together is delivered in one piece, as a device server does."""
    deliver = bus.write
    pieces = []

    def flush():
        deliver(b"".join(pieces))
        pieces.clear()

    def collect(data):
        if not pieces:
            asyncio.get_running_loop().call_soon(flush)
        pieces.append(data)

    bus.write = collect


@pytest.mark.parametrize("stall", [0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.6, 1, 3])
@pytest.mark.parametrize("alive", [True, False])
def test_echoes_that_a_stall_delivers_together_are_no_measurement(simulate, line, alive, stall):
    bus = SlowBus(distance_sensor(), echo=True)

    async def scenario():
        async with line(DISTANCE, bus=bus, echo=True) as (_, (tank,)):
            in_lumps(bus)
            seen = good_values(tank.tags["raw"])
            await asyncio.sleep(0.25)
            if not alive:
                bus.power_off()
            bus.hold(stall)
            await asyncio.sleep(8)
            return set(seen)

    assert simulate(scenario()) == {5}


@pytest.mark.parametrize("delay", [0.1, 0.13, 0.15, 0.2, 0.25, 0.3, 0.4, 0.7, 1.5, 3])
@pytest.mark.parametrize("alive", [True, False])
@pytest.mark.parametrize("mode", ["poll", "stream"])
def test_an_echo_that_comes_after_the_timeout_is_no_measurement(simulate, line, mode, alive, delay):
    bus = SlowBus(distance_sensor(0 if alive else 9), delay=delay, echo=True)

    async def scenario():
        async with line(DISTANCE, bus=bus, settle=0, options={"mode": mode}) as (_, (tank,)):
            seen = good_values(tank.tags["raw"])
            await asyncio.sleep(30)
            return set(seen)

    assert simulate(scenario()) <= {5}


@pytest.mark.parametrize("raw", [128, 129, 130])
@pytest.mark.parametrize("echo", [True, False])
def test_a_reading_that_only_looks_like_an_echo_is_good(simulate, line, echo, raw):
    sim = distance_sensor()
    sim.value = lambda now: raw
    sim.temperature = 0

    async def scenario():
        async with line(DISTANCE, bus=SlowBus(sim, echo=echo), echo=echo) as (bus, (tank,)):
            first = tank.tags["raw"].sample[:2]
            bus.power_off()
            await asyncio.sleep(10)
            bus.power_on()
            await asyncio.sleep(5)
            return first, tank.tags["raw"].sample[:2]

    assert simulate(scenario()) == ((raw, Quality.GOOD),) * 2


def test_each_outage_has_its_own_cause_in_the_log(simulate, line, caplog):
    async def scenario():
        async with line(RADAR) as (bus, _):
            for delay in (1, 0, 1.5):
                caplog.clear()
                bus.delay = delay
                await asyncio.sleep(15)

    simulate(scenario())
    assert LATE in caplog.text


@pytest.mark.parametrize("family", MAIN_TAGS)
def test_a_sensor_that_dies_is_one_line_in_the_log(simulate, line, family, caplog):
    async def scenario():
        async with line(family) as (bus, _):
            caplog.clear()
            bus.power_off()
            await asyncio.sleep(1.7 if family == "dadisick_ds" else 10)

    simulate(scenario())
    assert caplog.messages == ["d0 is gone: no answer; check power, wiring, address and baud rate"]


def test_a_slow_link_hides_no_sensor_at_the_new_address(simulate, line):
    bus = SlowBus(distance_sensor(), distance_sensor(9), delay=0.15)

    async def scenario():
        async with line(DISTANCE, bus=bus, timeout="500ms") as (_, (tank,)):
            with pytest.raises(Refused, match="another sensor"):
                await call(tank, "set_address", 9)

    simulate(scenario())
    assert not bus.simulators[0].received


@pytest.mark.parametrize("hiccup", [0, 0.3, 0.4])
@pytest.mark.parametrize("mode", ["poll", "stream"])
def test_a_slow_link_makes_no_measurement_of_counting_steps(simulate, line, mode, hiccup):
    bus = SlowBus(distance_sensor(), delay=0.2)
    keys = {"timeout": "500ms", "options": {"mode": mode}}

    async def scenario():
        async with line(DISTANCE, bus=bus, **keys) as (_, (tank,)):
            seen = good_values(tank.tags["raw"])
            bus.hold(hiccup)
            steps = await call(tank, "teach_zero")
            await asyncio.sleep(5)
            return steps, set(seen)

    assert simulate(scenario()) == (700, {5})


@pytest.mark.parametrize("port", ["COM1", "tcp://127.0.0.1:1"])
@pytest.mark.parametrize("delay", [1, 1.3, 1.7, 2, 2.5, 3])
@pytest.mark.parametrize("family", [TARGET, DISTANCE])
def test_replies_that_are_always_late_are_bad_and_say_why(simulate, line, family, delay, port):
    async def scenario():
        async with line(family, port=port) as (bus, (device,)):
            tag = device.tags[MAIN_TAGS[family]]
            await asyncio.sleep(0.033)
            bus.delay = delay
            seen = good_values(tag)
            await asyncio.sleep(30)
            assert (seen, tag.sample.quality) == ([], Quality.NO_COMMUNICATION)
            assert LATE in device.status.reason
            bus.delay = 0
            await asyncio.sleep(5)
            assert tag.sample.quality is Quality.GOOD

    simulate(scenario())


@pytest.mark.parametrize("delay", [0.55, 0.7, 0.9, 1.5, 3, 4.5, 7])
@pytest.mark.parametrize("family", MAIN_TAGS)
def test_a_link_that_is_too_slow_from_the_start_is_never_good(simulate, line, family, delay):
    keys = {"timeout": "400ms"} if family == "dadisick_ds" else {}

    async def scenario():
        async with line(family, bus=SlowBus(delay=delay), settle=0, **keys) as (_, (device,)):
            seen, reasons = good_values(device.tags[MAIN_TAGS[family]]), set()
            device.status_changed.watch(lambda _: reasons.add(device.status.reason))
            await asyncio.sleep(40)
            return seen, reasons

    seen, reasons = simulate(scenario())
    assert not seen
    assert any(LATE in reason for reason in reasons)


async def test_a_late_target_is_bad_over_tcp_and_the_log_says_why(caplog):
    bus = SlowBus(TargetSimulator())
    async with rig(TARGET, bus=bus) as r:
        bus.delay = 1.5
        await until(lambda: LATE in r.device.status.reason)
        assert r.sample("vertical").quality is Quality.NO_COMMUNICATION
        assert LATE in caplog.text


@pytest.mark.parametrize("phase", [0, 0.3, 0.6, 0.9])
def test_a_neighbours_long_commands_do_not_each_put_off_a_return(simulate, line, phase):
    bus = SlowBus(distance_sensor(0), distance_sensor(1))

    async def teach_without_end(device):
        while True:
            with suppress(RequestError):
                await call(device, "teach_zero")
            await asyncio.sleep(0.01)

    async def scenario():
        async with line(DISTANCE, 2, bus=bus, timeout="300ms", stale_after="3s") as (_, devices):
            bus.power_off(bus.simulators[0])
            await asyncio.sleep(10 + phase)
            teaching = asyncio.create_task(teach_without_end(devices[1]))
            taught = bus.simulators[1].received
            at_each_answer = []
            bus.simulators[0].value = lambda now: at_each_answer.append(len(taught)) or 5
            bus.power_on(bus.simulators[0])
            await asyncio.sleep(8)
            teaching.cancel()
            return at_each_answer, devices[0].tags["raw"].sample.quality

    at_each_answer, quality = simulate(scenario())
    assert at_each_answer[0] == at_each_answer[1] < at_each_answer[-1]  # the second gives the value
    assert quality is Quality.GOOD


@pytest.mark.parametrize("timeout", ["120ms", "600ms"])
@pytest.mark.parametrize("lost", ["before", "after"])
@pytest.mark.parametrize("phase", [0.01, 0.05, 0.09])
def test_one_lost_frame_beside_a_teach_makes_nothing_bad(simulate, line, phase, lost, timeout):
    async def scenario():
        async with line(DISTANCE, timeout=timeout) as (bus, (tank,)):
            qualities = set()
            tank.tags["raw"].sampled.watch(lambda tag: qualities.add(tag.sample.quality))
            if lost == "before":
                bus.faults.queue.append(Fault.LOSE)
                await asyncio.sleep(0.1)
            await asyncio.sleep(phase)
            await call(tank, "teach_zero")
            if lost == "after":
                bus.faults.queue.append(Fault.LOSE)
            await asyncio.sleep(5)
            return set(qualities)

    assert simulate(scenario()) == {Quality.GOOD}


@pytest.mark.parametrize("losses", range(1, 9))
def test_the_last_of_many_lost_frames_delays_a_return_no_more_than_the_first(
    simulate, line, losses
):
    async def scenario():
        async with line(DISTANCE, timeout="600ms") as (bus, (tank,)):
            pairing = tank.backend._sensor.channel.pairing
            bus.power_off()
            await asyncio.sleep(5)
            bus.power_on()
            for _ in range(losses):  # each just after the sensor has shown that it is in step
                await until(lambda: not pairing.ledger.entries, 20)
                bus.faults.queue.append(Fault.LOSE)
                await until(lambda: not bus.faults.queue, 20)
                lost_at = asyncio.get_running_loop().time()
                await until(lambda: pairing.ledger.entries, 20)
            await until(lambda: tank.tags["raw"].sample.quality is Quality.GOOD, 20)
            return asyncio.get_running_loop().time() - lost_at

    assert simulate(scenario()) < 5


def test_a_copy_of_a_measurement_is_not_the_answer_to_a_teach(simulate, line):
    async def scenario():
        async with line(DISTANCE, bus=SlowBus(distance_sensor())) as (bus, (tank,)):
            polled = asyncio.Event()
            tank.tags["raw"].sampled.watch(lambda _: polled.set())
            await polled.wait()
            copy = tank.backend._sensor.channel.pairing.last_reply
            asyncio.get_running_loop().call_later(0.005, bus.write, copy)
            return await call(tank, "teach_zero")

    assert simulate(scenario()) == 700


def test_a_value_that_would_expire_in_its_pause_is_not_shown(simulate, line):
    async def scenario():
        async with line(DISTANCE, bus=SlowBus(distance_sensor())) as (bus, (tank,)):
            changes = []
            tank.tags["raw"].changed.watch(lambda tag: changes.append(tag.sample.value))
            bus.faults.queue.append(Fault.LOSE)
            while bus.faults.queue:  # noqa: ASYNC110
                await asyncio.sleep(0.001)
            turns = tank.backend._sensor.turns
            await turns.acquire()  # as a neighbour would, so that the repeat comes late
            await asyncio.sleep(0.4)
            turns.release()
            await asyncio.sleep(5)
            return list(changes)

    assert simulate(scenario()) == [None, 5]


def test_a_window_is_for_its_own_device_alone(simulate, line):
    async def scenario():
        async with line(TARGET, 2) as (bus, (_, healthy)):
            seen = good_values(healthy.tags["vertical"])
            bus.power_off(bus.simulators[0])
            await asyncio.sleep(20)
            return len(seen)

    assert simulate(scenario()) >= 0.9 * 20 / 0.25


@pytest.mark.parametrize("outage", [0.05, 0.15, 0.3, 2])
def test_a_stream_after_a_power_cut_is_not_taken_for_late_replies(simulate, line, outage, caplog):
    async def scenario():
        async with line(DISTANCE) as (bus, (tank,)):
            bus.simulators[0].active.add("streams_at_power_up")
            bus.power_off()
            await asyncio.sleep(outage)
            bus.power_on()
            await asyncio.sleep(5)
            return tank.tags["raw"].sample.quality, bus.simulators[0].streaming

    assert simulate(scenario()) == (Quality.GOOD, False)
    assert LATE not in caplog.text


def test_a_copy_of_the_last_reply_shows_nothing(simulate, line):
    class Repeating(SlowBus):
        def _queue(self, data, takes):
            super()._queue(data, takes)
            super()._queue(data, 0.06 * bool(data))

    async def scenario():
        async with line(TARGET, bus=Repeating(), settle=1) as (_, (target,)):
            return target.tags["vertical"].sample.quality

    assert simulate(scenario()) is Quality.GOOD


def test_a_target_that_answers_once_a_scan_connects_at_the_shortest_times(simulate, line):
    sim = TargetSimulator()
    sim.active.add("silent_until_scan")
    keys = {"poll": "70ms", "timeout": "60ms", "stale_after": "1s"}

    async def scenario():
        async with line(TARGET, bus=SlowBus(sim), settle=2, **keys) as (_, (target,)):
            qualities = set()
            target.tags["vertical"].sampled.watch(lambda tag: qualities.add(tag.sample.quality))
            await asyncio.sleep(20)
            return set(qualities)

    assert simulate(scenario()) == {Quality.GOOD}
