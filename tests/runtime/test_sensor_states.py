"""A sensor that restarts, refuses, moves or is swapped never passes for what it was."""

import asyncio

import pytest

from bridge.drivers.isys6030.sim import RadarSimulator
from bridge.drivers.registry import find_plugin
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.model.errors import Refused
from bridge.model.sample import Quality
from bridge.model.status import Health
from tests.rig import ENGINEER, SlowBus, is_skipped, rig, until

RADAR = "isys6030"


def names_obeyed(sim):
    return [event.name for event in sim.received]


@pytest.mark.parametrize("family", [RADAR, "rs485_distance"])
def test_the_address_of_a_dead_neighbour_is_refused(simulate, line, family):
    async def scenario():
        async with line(family, 2) as (bus, (mover, _)):
            bus.power_off(bus.simulators[1])
            await asyncio.sleep(3)
            with pytest.raises(Refused, match="belongs to d1"):
                await mover.call(
                    mover.commands["set_address"], [bus.simulators[1].address], ENGINEER
                )
            return names_obeyed(bus.simulators[0])

    assert simulate(scenario()) == []


def test_a_radar_at_its_dead_neighbours_address_is_not_shown_as_that_one(simulate, line):
    async def scenario():
        async with line(RADAR, 2, settings={"range_max": 12}) as (bus, (_, other)):
            mover, dead = bus.simulators
            bus.power_off(dead)
            await asyncio.sleep(3)
            seen = []
            other.tags["distance"].sampled.watch(lambda tag: seen.append(tag.sample.value))
            mover.received.clear()
            mover.settings.words["range_max"] = 300
            mover.address = dead.address  # by the vendor's tool, or by a power cut
            await asyncio.sleep(20)
            return set(seen) - {None}, names_obeyed(mover), other.status.reason

    values, obeyed, reason = simulate(scenario())
    assert (values, obeyed) == (set(), [])
    assert "is that of d0" in reason


def test_two_sensors_with_one_serial_number_both_work(simulate, line):
    twins = RadarSimulator(2), RadarSimulator(3)
    twins[1].serial_number = twins[0].serial_number

    async def scenario():
        async with line(RADAR, 2, bus=SlowBus(*twins)) as (_, devices):
            return [device.tags["distance"].sample.quality for device in devices]

    assert simulate(scenario()) == [Quality.GOOD] * 2


@pytest.mark.parametrize("family", [RADAR, "hamar_a15xx", "dadisick_ds"])
async def test_a_swap_during_an_outage_is_in_the_log_and_on_the_page(family, caplog):
    async with rig(family) as r:
        old = await r.value("serial_number")
        r.bus.power_off()
        await until(lambda: not r.device.connected)
        r.sim.serial_number = type(old)(4711)
        at_return = []
        r.device.tags["connected"].changed.watch(
            lambda tag: at_return.append(dict(r.plant.store.notices))
        )
        r.bus.power_on()
        await until(lambda: r.device.connected)
        (notice,) = at_return[0].values()
        assert f"serial_number was {old}, and is now 4711" in notice
        assert notice in caplog.text


@pytest.mark.parametrize("phase", [0.1, 0.3, 0.5, 0.7])
def test_a_silent_restart_between_two_polls_gives_no_wrong_distance(simulate, line, phase):
    sim = radar_without_boot_text()

    async def scenario():
        keys = {"poll": "1s", "settings": {"range_min": 4.5}}
        async with line(RADAR, bus=SlowBus(sim), **keys) as (bus, (radar,)):
            seen = []
            radar.tags["distance"].sampled.watch(lambda tag: seen.append(tag.sample.value))
            await asyncio.sleep(phase)
            sim.power_cycle(asyncio.get_running_loop().time())
            bus.tick()
            await asyncio.sleep(12)
            return seen

    seen = simulate(scenario())
    assert set(seen) - {None} == {4.7}
    assert seen.count(4.7) >= 11


def radar_without_boot_text():
    sim = RadarSimulator(2)
    sim.level = lambda now: 4  # with further echoes at 4.7 and 5.4 m
    wake = sim.wake
    sim.wake = lambda now: (reply := wake(now)) and reply * (b"firmware" not in reply)
    return sim


@pytest.mark.parametrize("poll", ["100ms", "1s"])
def test_a_silent_restart_shows_in_the_setting_that_was_written_last(simulate, line, poll):
    sim = radar_without_boot_text()

    async def scenario():
        async with line(RADAR, bus=SlowBus(sim), poll=poll) as (bus, (radar,)):
            await radar.write(radar.tags["range_max"], 20, ENGINEER)
            await radar.write(radar.tags["range_min"], 4.5, ENGINEER)
            await asyncio.sleep(2.3)
            connection = radar.connection
            shown = []  # beside each distance

            def note(distance):
                values = (radar.tags[name].sample.value for name in ("range_min", "range_max"))
                shown.append((distance.sample.value, *values))

            radar.tags["distance"].sampled.watch(note)
            sim.power_cycle(asyncio.get_running_loop().time())
            bus.tick()
            await asyncio.sleep(3)
            return shown, radar.connection > connection

    shown, counted_as_a_restart = simulate(scenario())
    after = [(low, high) for distance, low, high in shown if distance == 4]
    assert counted_as_a_restart
    assert after
    assert not any(low == 4.5 or high == 20 for low, high in after)


@pytest.mark.parametrize(("poll", "restarted"), [("100ms", False), ("1s", True)])
def test_a_setting_that_changes_by_itself_is_a_restart_only_across_a_gap(
    simulate, line, poll, restarted
):
    async def scenario():
        async with line(RADAR, poll=poll) as (bus, (radar,)):
            await asyncio.sleep(10)
            connection = radar.connection
            bus.simulators[0].settings.words["range_max"] = 70
            await asyncio.sleep(35)
            return radar.tags["range_max"].sample.value, radar.connection > connection

    assert simulate(scenario()) == (7, restarted)


def test_settings_are_written_in_their_declared_order(simulate, line):
    settings = {
        "output0": {"function": "under_range", "threshold": 1.5},
        "filter_signal": "off",
        "measurement_mode": "multi_target_10hz",
    }

    async def scenario():
        async with line(RADAR, settings=settings) as (bus, (radar,)):
            assert radar.status.health is Health.NORMAL
            return names_obeyed(bus.simulators[0])

    obeyed = simulate(scenario())
    assert obeyed.index("output0.threshold") < obeyed.index("output0.function")
    assert obeyed.index("measurement_mode") < obeyed.index("filter_signal")


@pytest.mark.parametrize("by", ["a client", "the sensor's keys"])
def test_a_refused_setting_is_written_once_its_cause_has_gone(simulate, line, by):
    async def scenario():
        async with line(RADAR, settings={"filter_signal": "off"}) as (bus, (radar,)):
            await asyncio.sleep(20)
            assert radar.tags["distance"].sample.quality is Quality.DEVICE_FAULT
            assert radar.tags["writes"].sample.value == 1
            if by == "a client":
                await radar.write(radar.tags["measurement_mode"], 1, ENGINEER)
            else:
                bus.simulators[0].settings.words["measurement_mode"] = 1
            await asyncio.sleep(2 if by == "a client" else 12)
            return radar.tags["distance"].sample.quality, radar.tags["reconnects"].sample.value

    assert simulate(scenario()) == (Quality.GOOD, 0)


def test_a_refusal_whose_cause_cannot_be_read_is_tried_again_after_a_minute(simulate, line):
    sim = RadarSimulator(2)
    sim.settings.write_word = lambda word, value: False

    async def scenario():
        async with line(RADAR, bus=SlowBus(sim), settings={"range_max": 12}) as (_, (radar,)):
            del sim.settings.write_word
            await asyncio.sleep(50)
            assert radar.tags["distance"].sample.quality is Quality.DEVICE_FAULT
            await asyncio.sleep(5)
            return radar.tags["distance"].sample.quality

    assert simulate(scenario()) is Quality.GOOD


@pytest.mark.parametrize("ends", [None, "uncertain"])
@pytest.mark.parametrize(("raw", "at_limit"), [(0, True), (1, False), (1022, False), (1023, True)])
async def test_a_reading_at_an_end_of_the_range_says_so(raw, at_limit, ends):
    sim = DistanceSimulator()
    sim.value = lambda now: raw
    options = {"range_mm": [0, 1023]} | ({"ends": ends} if ends else {})
    async with rig("rs485_distance", sim=sim, options=options) as r:
        quality = Quality.UNCERTAIN if ends and at_limit else Quality.GOOD
        assert r.sample("at_limit")[:2] == (at_limit, Quality.GOOD)
        assert r.sample("raw")[:2] == r.sample("distance")[:2] == (raw, quality)
        assert r.sample("percent").quality is quality


def test_every_built_in_family_with_settings_has_fences():
    for name in (RADAR, "dadisick_ds", "wenglor_p1xf"):
        plugin = find_plugin(name)
        simulator = plugin.simulator()
        driver = plugin.driver(None, simulator.address, plugin.driver.options_model())
        fences = driver.fences()
        replies = [simulator.receive(f.frame, 0) or simulator.wake(simulator.due) for f in fences]
        assert len(fences) > 1
        assert not simulator.received
        for fence, own in zip(fences, replies, strict=True):
            assert [reply for reply in replies if not is_skipped(fence, reply)] == [own]
