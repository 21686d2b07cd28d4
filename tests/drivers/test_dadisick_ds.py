"""The DS driver at work: quality, the SSI word, other firmware and commands."""

import asyncio
import struct

import pytest

from bridge.drivers.dadisick_ds import assumed
from bridge.drivers.dadisick_ds.sim import DsSimulator
from bridge.drivers.dadisick_ds.ssi import Format, Resolution, encode
from bridge.model.errors import NoAnswer, NotSupported, Refused
from bridge.model.sample import Quality
from bridge.model.status import Health
from tests.drivers.test_dadisick_ds_protocol import sealed
from tests.rig import ENGINEER, SlowBus, rig, until

MEASUREMENTS = ("distance", "velocity", "acceleration", "ssi_word")
READ_DISTANCE = b"sRI\0\x0a"


class Scripted(DsSimulator):
    """Stands at 2.5388 m. `replies` replaces the answers to requests that begin so."""

    def __init__(self):
        super().__init__()
        self.requests, self.replies = [], {}
        self.after = lambda request: None

    def distance(self, now):
        return 2.5388

    def receive(self, data, now):
        request = data[8:13]
        self.requests.append(request)
        reply = self.replies[request] if request in self.replies else super().receive(data, now)
        self.after(request)
        return reply


def ds(sim=None, **config):
    return rig("dadisick_ds", sim=sim or Scripted(), **{"poll": "5ms", "timeout": "5s", **config})


async def more(samples, count=3):
    goal = len(samples) + count
    await until(lambda: len(samples) >= goal)


def qualities(samples):
    return [sample.quality for sample in samples]


@pytest.mark.parametrize(
    ("scenario", "quality", "health", "reason"),
    [
        ("blocked", Quality.NO_READING, Health.OFF_SPEC, "blocked"),
        ("extrapolating", Quality.UNCERTAIN, Health.OFF_SPEC, "doubts"),
        ("laser_fault", Quality.DEVICE_FAULT, Health.FAILURE, "laser has failed"),
        ("overheated", Quality.DEVICE_FAULT, Health.FAILURE, "too hot"),
    ],
)
async def test_trouble_marks_every_measurement_and_passes(scenario, quality, health, reason):
    async with ds() as r:
        samples = r.record("distance")
        r.sim.active.add(scenario)
        await r.quality("distance", quality)
        assert {r.sample(name).quality for name in MEASUREMENTS} == {quality}
        await until(lambda: r.device.status.health is health and reason in r.device.status.reason)
        r.sim.active.clear()
        await r.value("distance")
        await until(lambda: r.device.status.health is Health.NORMAL)
        assert all(sample.value != 0 for sample in samples)


async def test_early_warnings_and_not_ready_leave_the_distance_good():
    sim = Scripted()
    sim.active = {"dirty", "laser_ageing", "not_ready"}
    async with ds(sim) as r:
        assert await r.value("ready_status") is False
        await until(lambda: "clean" in r.device.status.reason and "laser" in r.device.status.reason)
        assert r.device.status.health is Health.MAINTENANCE_REQUIRED
        assert r.sample("distance").quality is Quality.GOOD


async def test_laser_off_is_out_of_service_even_if_the_old_distance_stays():
    async with ds() as r:
        r.sim.replies[READ_DISTANCE] = sealed(b"sRA\0\x0a" + struct.pack(">f", 2.5))
        await r.call("laser_off")
        await r.quality("distance", Quality.OUT_OF_SERVICE)
        assert r.device.status.health is Health.CHECK_FUNCTION
        await r.call("laser_on")
        assert await r.value("distance") == 2.5


async def test_a_break_that_the_flags_miss_is_no_good_zero():
    async with ds() as r:
        samples = r.record("distance")

        def block_every_other_distance(request):
            if request == READ_DISTANCE:
                blocked = READ_DISTANCE in r.sim.replies
                r.sim.replies = {} if blocked else {READ_DISTANCE: sealed(b"sRA\0\x0a\0\0\0\0")}

        r.sim.after = block_every_other_distance
        await more(samples, 8)
        assert set(qualities(samples)) == {Quality.GOOD, Quality.NO_READING}
        assert all(sample.value != 0 for sample in samples)


async def test_a_true_zero_is_good_from_the_second_poll():
    async with ds() as r:
        samples = r.record("distance")
        r.sim.active.add("at_zero")
        await until(lambda: r.sample("distance").value == 0)
        assert qualities(s for s in samples if not s.value)[:2] == [
            Quality.NO_READING,
            Quality.GOOD,
        ]


@pytest.mark.parametrize("ready", [b"sRA\0\x51\0", b"sFA\0\3"], ids=["not ready", "unreadable"])
async def test_a_zero_is_no_reading_until_the_sensor_says_that_it_is_ready(ready):
    sim = Scripted()
    sim.active = {"at_zero"}
    sim.replies = {b"sRI\0\x51": sealed(ready)}
    async with ds(sim) as r:
        samples = r.record("distance")
        await more(samples)
        assert set(qualities(samples)) == {Quality.NO_READING}
        sim.replies = {}
        assert await r.value("distance") == 0


async def test_a_zero_is_never_good_when_the_flags_cannot_be_read():
    sim = Scripted()
    sim.active, sim.replies = {"at_zero"}, {b"sRI\0\xcc": sealed(b"sFA\0\3")}
    async with ds(sim) as r:
        samples = r.record("distance")
        await more(samples)
        assert set(qualities(samples)) == {Quality.NO_READING}


async def test_a_value_from_just_before_the_warning_ends_is_not_good():
    sim = Scripted()
    sim.active = {"extrapolating"}
    sim.distance = lambda now: 9 if sim.active else 2
    async with ds(sim) as r:
        samples = r.record("distance")
        sim.after = lambda request: request == READ_DISTANCE and sim.active.clear()
        await r.value("distance")
        assert {s.value for s in samples if s.quality is Quality.GOOD} == {2}


async def test_a_healthy_poll_takes_six_exchanges():
    async with ds() as r:
        await more(r.record("distance"), 20)
        polls = b"".join(r.sim.requests).split(READ_DISTANCE)
        assert min(len(poll) // 5 + 1 for poll in polls[2:-1]) == 6


async def test_other_firmware_loses_single_tags_and_is_not_written_blindly():
    sim = Scripted()
    sim.active = {"old_firmware"}
    sim.replies = {b"sRI\1\x54": sealed(b"sRA\1\x54\0\0\3\xe8"), b"sRI\0\x1e": sealed(b"sFA\0\1")}
    async with ds(sim) as r:
        for name in ("acceleration", "public_software_version_fpga", "threshold_velocity_mf1"):
            await r.quality(name, Quality.NOT_SUPPORTED)
        await r.quality("temperature", Quality.DEVICE_FAULT)
        assert await r.value("distance") == pytest.approx(2.5388)
        assert await r.value("threshold_velocity_mf2") == 5000
        with pytest.raises(NotSupported):
            await r.write("threshold_velocity_mf1", 100)
        assert not any(request.startswith(b"sWI") for request in sim.requests)


async def test_an_error_without_a_named_cause_is_not_good():
    async with ds() as r:
        r.sim.replies = {b"sRI\0\x53": sealed(b"sRA\0\x53\1")}
        await r.quality("distance", Quality.NO_READING)
        assert r.device.status.reason == "the sensor reports an error"


async def test_a_refused_flag_leaves_doubt_and_a_nan_is_a_fault():
    async with ds() as r:
        r.sim.replies = {b"sRI\0\xd1": sealed(b"sFA\0\1")}
        await r.quality("distance", Quality.UNCERTAIN)
        r.sim.replies = {READ_DISTANCE: sealed(b"sRA\0\x0a\x7f\xc0\0\0")}
        await r.quality("distance", Quality.DEVICE_FAULT)
        assert r.sample("ssi_word").value is None


async def test_a_late_reply_is_not_taken_for_the_next_distance():
    async with ds(timeout="200ms", stale_after="20s") as r:
        samples, receive, held = r.record("distance"), r.sim.receive, []

        def answer_one_late(data, now):
            if not held and data[8:13] == READ_DISTANCE:
                held.append(sealed(b"sRA\0\x0a" + struct.pack(">f", 99)))
                return b""
            if held:
                r.sim.receive = receive
            return b"".join(held) + receive(data, now)

        r.sim.receive = answer_one_late
        await until(lambda: r.sample("timeouts").value)
        await more(samples)
        assert all(sample.value != 99 for sample in samples)


async def test_the_ssi_word_follows_each_write_at_once():
    async with ds() as r:
        samples = r.record("ssi_word")
        for format_, resolution in zip(Format, [*Resolution, Resolution.EIGHTH_MM], strict=True):
            await r.write("ssi_protocol", format_)
            await r.write("ssi_resolution", resolution)
            samples.clear()
            await more(samples, 2)
            assert {s.value for s in samples} == {encode(2.5388, format_, resolution)}
        await r.call("factory_reset")
        samples.clear()
        await more(samples, 2)
        assert {s.value for s in samples} - {None} == {0xA574}


async def test_the_ssi_word_follows_the_sensors_keys_and_a_write_without_answer():
    async with ds(timeout="300ms", stale_after="20s") as r:
        r.sim.settings["ssi_protocol"] = Format.BINARY24
        await until(lambda: r.sample("ssi_word").value == 25388)
        r.sim.replies[b"sWI\1\x6c"] = b""
        r.sim.after = lambda q: q == b"sWI\1\x6c" and r.sim.settings.update(ssi_resolution=2)
        with pytest.raises(NoAnswer):
            await r.write("ssi_resolution", Resolution.ONE_MM)
        samples = r.record("ssi_word")
        await more(samples)
        assert {s.value for s in samples} - {None} == {2538}


@pytest.mark.parametrize(
    ("reply", "quality"),
    [
        (b"sFA\0\3", Quality.NOT_SUPPORTED),
        (b"sFA\0\1", Quality.DEVICE_FAULT),
        (b"sRA\1\x6b\x09", Quality.NOT_SUPPORTED),
    ],
)
async def test_there_is_no_ssi_word_without_a_known_format(reply, quality):
    sim = Scripted()
    sim.replies[b"sRI\1\x6b"] = sealed(reply)
    async with ds(sim) as r:
        assert r.sample("ssi_word").quality is quality
        assert r.sample("distance").quality is Quality.GOOD


async def test_each_event_sets_the_error_bit_only_when_it_is_chosen():
    causes = {
        "laser": "laser_ageing",
        "temperature": "warm",
        "level": "dirty",
        "ready": "not_ready",
        "plausibility": "extrapolating",
        "mf1": "still",  # MF1 is active beyond 1.99 m
        "mf2": "dirty",  # MF2 is the service output
    }
    async with ds() as r:
        samples = r.record("ssi_word")
        for event, scenario in causes.items():
            r.sim.active = {scenario}
            for chosen in (True, False):
                await r.write(f"ssi_{event}_service_setup", chosen)
                await more(samples, 1)
                assert r.sample("ssi_word").value == 0xA574 + chosen, event


async def test_the_offset_is_the_sensors_and_a_negative_distance_has_no_word():
    async with ds(settings={"distance_offset": -3000}) as r:
        assert await r.value("distance") == pytest.approx(-0.4612)
        assert r.sample("ssi_word").quality is Quality.NO_READING


@pytest.mark.parametrize("answers", [[b"sAI"], [b"sMA"], [b"sMA", b"sAI"], [b"sAI", b"sMA"]])
async def test_a_method_may_be_answered_either_way_or_both(answers):
    async with ds(timeout="1s") as r:
        r.sim.replies[b"sMI\0\xe0"] = b"".join(sealed(verb + b"\0\xe0") for verb in answers)
        await r.call("laser_on")
        r.sim.replies[b"sMI\0\xe0"] = sealed(b"sFA\0\1")
        with pytest.raises(Refused, match="denied"):
            await r.call("laser_on")
        assert r.sample("bad_frames").value == 0


@pytest.mark.parametrize("delay", [0, 0.3])
@pytest.mark.parametrize(
    ("command", "index"),
    [("laser_on", b"\0\xe0"), ("reboot", b"\0\xc8")],
    ids=["laser_on", "reboot"],
)
async def test_a_method_that_is_acknowledged_and_then_refused_fails(command, index, delay):
    async with ds() as r:
        samples = r.record("distance")
        r.sim.replies[b"sMI" + index] = sealed(b"sMA" + index)

        def refuse_later(request):
            if request == b"sMI" + index:
                asyncio.get_running_loop().call_later(delay, r.bus.write, sealed(b"sFA\0\1"))

        r.sim.after = refuse_later
        with pytest.raises(Refused, match="denied"):
            await r.call(command)
        await more(samples)
        assert Quality.DEVICE_FAULT not in qualities(samples)


@pytest.mark.parametrize(("stall", "verdict"), [(1, Refused), (3, NoAnswer)])
def test_silence_after_an_acknowledgement_confirms_nothing(simulate, line, stall, verdict):
    sim = Scripted()
    bus = SlowBus(sim)
    sim.replies[b"sMI\0\xca"] = sealed(b"sMA\0\xca")

    def refuse_into_a_stall():
        bus.hold(stall)
        bus._queue(sealed(b"sFA\0\1"), 0)
        bus.tick()

    def after(request):
        if request == b"sMI\0\xca":
            asyncio.get_running_loop().call_later(0.05, refuse_into_a_stall)

    async def scenario():
        async with line("dadisick_ds", bus=bus) as (_, (crane,)):
            sim.after = after
            with pytest.raises(verdict):
                await crane.call(crane.commands["save_settings"], [], ENGINEER)

    simulate(scenario())


async def test_waiting_for_a_refusal_that_never_comes_leaves_the_distance_good():
    sim = Scripted()
    sim.replies[b"sMI\0\xe0"] = sealed(b"sMA\0\xe0")
    async with rig("dadisick_ds", sim=sim) as r:
        samples = r.record("distance")
        await asyncio.gather(*(r.call("laser_on") for _ in range(2)))
        await more(samples)
        assert set(qualities(samples)) == {Quality.GOOD}


async def test_save_settings_calls_the_method_that_stores_the_parameters():
    async with ds() as r:
        await r.call("save_settings")
        assert b"sMI\0\xca" in r.sim.requests
        assert list(r.sim.received) == [("save_settings", None)]


async def test_a_counter_shows_its_reset_at_once():
    async with ds() as r:
        assert await r.value("mf1_switch_counter") == 1
        await r.call("reset_mf1_counter")
        assert r.sample("mf1_switch_counter").value == 0


async def test_a_reboot_succeeds_only_when_the_link_drops(monkeypatch):
    async with ds(timeout="1s") as r:
        await r.call("reboot")
        await until(lambda: r.sample("reconnects").value == 1 and r.device.connected)
        monkeypatch.setattr(assumed, "REBOOT_DROPS_LINK_WITHIN", 0.05)
        r.sim.replies[b"sMI\0\xc8"] = b""
        with pytest.raises(NoAnswer):
            await r.call("reboot")
        assert r.sim.requests.count(b"sMI\0\xc8") == 2
