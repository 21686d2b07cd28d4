"""The radar's driver under the real runtime."""

import itertools
from time import monotonic

import pytest

from bridge.drivers.isys6030 import protocol
from bridge.drivers.isys6030.sim import RadarSimulator
from bridge.drivers.isys6030.targets import LISTS
from bridge.model.errors import NoAnswer, OutOfRange, Refused
from bridge.model.sample import Quality
from bridge.model.status import Health
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.rig import Rig, rig, running, until

FAMILY = "isys6030"
ALL_TARGETS = {"measurement_mode": "multi_target_25hz", "filter_signal": "off"}
FAILURE = bytes.fromhex("68 03 03 68 01 64 FD 62 16")


def still(address=100, level=4):
    sim = RadarSimulator(address)
    sim.level = lambda now: level
    return sim


def radar(sim=None, **config):
    return rig(FAMILY, sim=sim or still(), **{"poll": "20ms", "timeout": "200ms", **config})


def obeyed(sim):
    return [event.name for event in sim.received]


def spoil(sim, request, *, obeys, reply=b""):
    """The next such request gets `reply` in place of its answer."""
    receive = sim.receive

    def once(data, now):
        if data != request.frame:
            return receive(data, now)
        sim.receive = receive
        if obeys:
            receive(data, now)
        return reply

    sim.receive = once


async def polls(r, count=3):
    samples = r.record("distance")
    await until(lambda: len(samples) >= count and r.device.connected)
    return samples


async def set_up_again(r, action):
    connection = r.device.connection
    action()
    await until(lambda: r.device.connection > connection and r.device.connected)


async def test_identity_and_diagnostics():
    sim = still()
    sim.temperature = -12.25
    sim.active.add("old_firmware")
    expected = {
        "device_name": "iSYS-6030",
        "serial_number": "0099999998",
        "firmware_version": "0.046",
        "hardware_version": "1.01",
        "product_code": 6030,
        "temperature": -12.25,
        "address": 100,
    }
    async with radar(sim) as r:
        assert {name: await r.value(name) for name in expected} == expected
        await r.quality("bootloader_version", Quality.NOT_SUPPORTED)
        assert not sim.received


@pytest.mark.parametrize(("kind", "count"), list(zip(LISTS, (15, 1, 10, 15, 15, 15), strict=True)))
async def test_each_list(kind, count):
    sim = still()
    sim.active.add("crowded")
    async with radar(sim, options={"target_list": kind}, settings=ALL_TARGETS) as r:
        assert await r.value("target_count") == count
        assert (r.sample("distance").value, r.sample("signal").value) == (4, 94)
        assert r.sample("target_distances").value == tuple((40 + 7 * n) / 10 for n in range(count))
        assert r.sample("target_signals").value == tuple(94 - 1.5 * n for n in range(count))
        motion = (None, Quality.NOT_SUPPORTED)
        if kind.startswith("legacy"):
            motion = ((0,) * count, Quality.GOOD)
        assert r.sample("target_velocities")[:2] == r.sample("target_angles")[:2] == motion


async def test_no_target_and_clipping():
    async with radar() as r:
        await r.write("range_max", 3.9)
        assert r.sim.settings.words["range_max"] == 39
        await r.quality("distance", Quality.NO_READING)
        assert r.sample("signal").quality is Quality.NO_READING
        assert r.sample("target_count")[:2] == (0, Quality.GOOD)
        assert r.sample("target_distances")[:2] == ((), Quality.GOOD)
        assert r.device.status.health is Health.NORMAL

        r.sim.active.add("clipping")
        await r.quality("target_count", Quality.NO_READING)
        assert r.sample("distance").quality is Quality.NO_READING
        assert r.device.status.health is Health.OFF_SPEC


async def test_a_poll_is_one_exchange_and_every_list_is_published():
    sim, numbers = RadarSimulator(), itertools.count(1000)
    sim.level = lambda now: next(numbers) / 1000
    async with radar(sim, timeout="5s") as r:
        await polls(r)
        samples = await polls(r, 20)
        steps = [round((b.value - a.value) * 1000) for a, b in itertools.pairwise(samples)]
        assert set(steps) == {1}


async def test_the_default_timeout_outlasts_the_longest_cycle():
    async with rig(FAMILY, sim=still(), settings={"measurement_mode": "long_integration"}) as r:
        assert await r.value("distance") == 4
        with pytest.raises(Refused):
            await r.write("range_max", 20.1)
        assert r.sample("range_max").value == 20


async def test_a_radar_that_was_stopped_long_ago_is_started_and_its_last_list_dropped():
    sim = RadarSimulator()
    sim.halt(now=-1)
    sim.level = lambda now: 9 if now == -1 else 4
    async with radar(sim, connected=False) as r:
        samples = await polls(r)
        assert {sample.value for sample in samples} - {None} == {4}
        assert obeyed(sim) == ["start"]


async def test_a_radar_that_stops_by_itself_is_started_again():
    async with radar() as r:
        r.sim.halt(monotonic())
        await until(lambda: r.sim.running)
        assert await r.value("distance") == 4
        assert obeyed(r.sim) == ["start"]


async def test_a_radar_that_will_not_start_is_a_device_fault():
    async with radar() as r:
        samples = r.record("distance")
        spoil(r.sim, protocol.start(100), obeys=False, reply=FAILURE)
        r.sim.halt(monotonic())
        await until(lambda: r.sim.running)
        assert Quality.DEVICE_FAULT in {sample.quality for sample in samples}


async def test_stop_lasts_until_start():
    async with radar() as r:
        await r.call("stop")
        samples = await polls(r)
        assert r.device.status.health is Health.CHECK_FUNCTION
        await set_up_again(r, r.host.reset)
        await r.write("measurement_mode", 3)
        await polls(r)
        assert obeyed(r.sim) == ["stop", "measurement_mode"]

        r.bus.power_on()
        await until(lambda: obeyed(r.sim).count("stop") == 2)
        await polls(r)
        await r.call("reboot")
        await until(lambda: obeyed(r.sim).count("stop") == 3)
        await polls(r)
        assert not r.sim.running
        assert r.sample("target_count").quality is Quality.OUT_OF_SERVICE
        assert not any(sample.quality.usable for sample in samples)

        await r.call("start")
        assert await r.value("distance") == 4
        assert r.device.status.health is Health.NORMAL


@pytest.mark.parametrize("obeys", [True, False])
async def test_an_unanswered_stop_is_neither_repeated_nor_undone(obeys):
    async with radar() as r:
        spoil(r.sim, protocol.stop(100), obeys=obeys)
        with pytest.raises(NoAnswer):
            await r.call("stop")
        await polls(r)
        await r.quality("distance", Quality.OUT_OF_SERVICE if obeys else Quality.GOOD)
        assert obeyed(r.sim) == ["stop"] * obeys


async def test_a_mode_change_stops_and_starts_and_shows_its_side_effects():
    async with radar(settings={"threshold": 12.5}) as r:
        r.sim.received.clear()
        await r.write("measurement_mode", 3)
        assert obeyed(r.sim) == ["stop", "measurement_mode", "start"]
        await r.write("filter_signal", 0)
        await until(lambda: r.sample("target_count").value == 3)
        await r.write("measurement_mode", 0)
        assert r.sample("filter_signal").value == 2


@pytest.mark.parametrize(
    ("step", "obeys", "reply", "error", "mode"),
    [
        (protocol.stop(100), True, b"", NoAnswer, 0),
        (protocol.write(100, protocol.MODE, 3), False, FAILURE, Refused, 0),
        (protocol.write(100, protocol.MODE, 3), True, b"", NoAnswer, 3),
        (protocol.start(100), False, b"", None, 3),
    ],
    ids=["stop unanswered", "mode refused", "mode unanswered", "start lost"],
)
async def test_a_mode_change_that_fails_half_way_leaves_it_running(step, obeys, reply, error, mode):
    async with radar() as r:
        spoil(r.sim, step, obeys=obeys, reply=reply)
        if error:
            with pytest.raises(error):
                await r.write("measurement_mode", 3)
        else:
            await r.write("measurement_mode", 3)
        await until(lambda: r.sim.running)
        assert await r.value("measurement_mode") == mode
        assert await r.value("distance") == 4


async def test_one_field_of_an_output_leaves_the_others_as_the_radar_holds_them():
    async with radar() as r:
        outputs = r.sim.settings.outputs
        await r.write("output1.threshold", 1.5)
        await r.write("output1.function", 2)
        assert outputs[1] == (2, 1, 1, 1.5)
        assert r.sample("output1.filter_set").value == 1

        outputs[1] = (5, 1, 0, 60.25)  # changed behind the bridge's back
        await r.write("output1.active_state", 0)
        assert outputs == [(0, 1, 0, 0), (5, 0, 0, 60.25), (0, 1, 0, 0), (0, 1, 0, 0)]

        spoil(r.sim, protocol.read_output(100, 1), obeys=False, reply=FAILURE)
        with pytest.raises(Refused):
            await r.write("output1.function", 0)
        with pytest.raises(OutOfRange):
            await r.write("output1.threshold", float("nan"))
        assert outputs[1] == (5, 0, 0, 60.25)


async def test_boot_text_alone_has_the_settings_applied_again():
    async with radar(settings={"range_max": 10}, timeout="5s") as r:
        r.sim.settings.words["range_max"] = 400
        await set_up_again(r, lambda: r.bus.write(b"load firmware completed\r\n"))
        await until(lambda: r.sim.settings.words["range_max"] == 100)
        assert obeyed(r.sim) == ["range_max", "range_max"]


async def test_only_saved_settings_outlast_a_reboot():
    async with radar() as r:
        await r.write("threshold", 20)
        await r.call("save_settings")
        await r.write("threshold", 30)
        await r.call("reboot")
        assert await r.value("threshold") == 20


async def test_an_address_is_followed_there_and_back_unless_it_is_saved():
    async with radar() as r:
        await r.call("set_address", 7)
        assert r.sample("address").value == r.sim.address == 7
        r.bus.power_on()
        await until(lambda: r.sample("address").value == 100)

        await r.call("set_address", 8)
        await r.call("save_settings")
        await r.call("reboot")
        assert await r.value("address") == 8


async def test_an_unanswered_change_of_address_is_found_out():
    async with radar() as r:
        spoil(r.sim, protocol.write(100, protocol.ADDRESS, 7), obeys=True)
        with pytest.raises(NoAnswer):
            await r.call("set_address", 7)
        assert await r.value("address") == 7
        assert obeyed(r.sim) == ["set_address"]


@pytest.mark.parametrize("at_once", [True, False])
async def test_a_factory_reset_is_followed_to_address_100(at_once):
    async with radar(still(7), address=7) as r:
        await r.write("range_max", 10)
        if not at_once:
            ack = bytes.fromhex("68 03 03 68 01 07 DF E7 16")
            spoil(r.sim, protocol.factory_reset(7), obeys=False, reply=ack)
            r.sim.saved.words["address"] = 100
        await r.call("factory_reset")
        if not at_once:
            assert await r.value("address") == 7
            await r.call("reboot")
        assert (await r.value("address"), await r.value("range_max")) == (100, 40)


async def test_a_stranger_at_the_old_address_is_not_followed():
    async with radar() as r:
        await r.call("set_address", 7)
        stranger = still(level=9)
        stranger.serial_number = "0000000001"
        r.bus.simulators.append(stranger)
        samples = r.record("distance")
        r.bus.power_off(r.sim)
        await until(lambda: "nor at 100" in r.device.status.reason)
        assert 9 not in {sample.value for sample in samples}


async def test_two_radars_on_an_echoing_line_cannot_be_given_one_address():
    bus = Bus(still(7, level=3), still(100, level=9), echo=True)
    async with TcpHost(bus) as host:
        line = {"driver": FAMILY, "port": host.port, "echo": True, "timeout": "300ms"}
        async with running({"a": {**line, "address": 7}, "b": line}) as plant:
            a, b = Rig(plant, host, "a"), Rig(plant, host, "b")
            assert (await a.value("distance"), await b.value("distance")) == (3, 9)
            for command in (("set_address", 100), ("factory_reset",)):
                with pytest.raises(Refused, match="another radar"):
                    await a.call(*command)
            assert not a.sim.received


async def test_probe_reads_the_address_by_broadcast():
    async with radar(still(77), address=77) as r:
        supervisor = r.plant.supervisors["dut"]
        sensor = supervisor.sensor
        await sensor.turns.acquire()
        sensor.driver.address = supervisor.plan.profile.broadcast
        assert await sensor.driver.probe() == 77
        sensor.driver.address = 78
        with pytest.raises(NoAnswer):
            await sensor.driver.probe()
        sensor.turns.release()
