import pytest

from bridge.drivers.registry import find_plugin
from bridge.drivers.rs485_distance import protocol
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.model.errors import NoAnswer, OutOfRange, Refused
from bridge.model.sample import Quality
from bridge.sim.bus import Bus
from bridge.sim.faults import Fault
from tests.rig import answer, is_skipped, rig, until

FAMILY = "rs485_distance"
SECTIONS = {
    "Definition of terms": ["raw", "percent", "temperature"],
    "1 slave address": ["set_address"],
    "2.1 one distance value": ["distance"],
    "2.2 continuous values": ["mode"],
    "2.3 stopping them": ["mode"],
    "3.1 store 0 %": ["teach_zero"],
    "3.2 store 100 %": ["teach_span"],
    "4 linearisation": ["teach_point"],
    "5 delay": ["set_delay"],
}


def still(address=1, steps=3000):
    sim = DistanceSimulator(address)
    sim.steps = lambda now: steps
    return sim


@pytest.mark.parametrize("section", SECTIONS)
def test_every_section_of_the_manual_is_covered(section):
    plugin = find_plugin(FAMILY)
    family = plugin.family()
    offered = {item.name for item in (*family.tags, *family.commands)}
    assert set(SECTIONS[section]) <= offered | set(plugin.driver.options_model.model_fields)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (protocol.measure(1).frame, "02 01 80 00 00 03 86 00"),
        (protocol.stream(1).frame, "02 01 81 00 00 03 87 00"),
        (protocol.stop_stream(1), "02 01 82 00 00 03 88 00"),
        (protocol.set_address(1, 31), "02 01 92 1f 00 03 b7 00"),
        (protocol.teach_zero(1).frame, "02 01 95 00 00 03 9b 00"),
        (protocol.teach_span(1).frame, "02 01 96 00 00 03 9c 00"),
        (protocol.teach_point(1, 20).frame, "02 01 90 02 00 03 98 00"),
        (protocol.teach_point(1, 100).frame, "02 01 90 0a 00 03 a0 00"),
        (protocol.set_delay(1, 10000), "02 01 94 10 27 03 d1 00"),
    ],
)
def test_requests(frame, expected):
    assert frame.hex(" ") == expected


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        ("02 01 00 00 02 03 08 00", (0, 2)),
        ("02 01 ff 03 01 03 09 01", (1023, 1)),
        ("02 01 02 03 00 03 0b 00", (770, 0)),
        ("02 01 03 02 ff 03 0a 01", (515, -1)),
        ("02 01 ff 03 fe 03 06 02", (1023, -2)),
    ],
)
def test_replies(reply, expected):
    assert answer(protocol.measure(1), bytes.fromhex(reply)) == expected


@pytest.mark.parametrize("reply", ["02 02 00 00 02 03 09 00", "02 01 00 00 02 03 08 01"])
def test_another_address_or_a_wrong_sum_is_no_answer(reply):
    assert is_skipped(protocol.measure(1), bytes.fromhex(reply))


async def test_measurements(tmp_path):
    async with rig(FAMILY, tmp_path, sim=still(steps=2000), options={"range_mm": [100, 1123]}) as r:
        assert await r.value("raw") == 256
        assert await r.value("percent") == pytest.approx(25.02, abs=0.01)
        assert await r.value("distance") == 356
        assert await r.value("temperature") == 24
        assert r.device.tags["distance"].spec.range == (100, 1123)


async def test_distance_needs_the_range():
    async with rig(FAMILY) as r:
        assert r.sample("distance").quality is Quality.NOT_SUPPORTED


async def test_a_value_past_full_scale_is_a_fault():
    sim = still()
    sim.value = lambda now: 1024
    async with rig(FAMILY, sim=sim) as r:
        assert r.sample("raw").quality is Quality.DEVICE_FAULT


async def test_poll_mode_stops_a_stream_at_connect_and_after_a_short_power_cut(tmp_path):
    sim = still()
    sim.active.add("streams_at_power_up")
    sim.power_cycle(0)
    async with rig(FAMILY, tmp_path, sim=sim) as r:
        assert not sim.streaming
        r.bus.power_on()
        assert sim.streaming
        await until(lambda: not sim.streaming)


async def test_stream_mode_publishes_every_frame_in_order(tmp_path):
    sim, counter = DistanceSimulator(), iter(range(10**6))
    sim.value, sim.delay = lambda now: next(counter) % 100, 0
    async with rig(FAMILY, tmp_path, sim=sim, options={"mode": "STREAM"}, timeout="5s") as r:
        samples = r.record("raw")
        await until(lambda: len(samples) > 200)
        first = samples[0].value
        assert [s.value for s in samples] == [(first + i) % 100 for i in range(len(samples))]


async def test_an_echo_is_reported_and_never_read_as_128(tmp_path):
    async with rig(FAMILY, tmp_path, bus=Bus(still(), echo=True), connected=False) as r:
        samples = r.record("raw")
        await until(lambda: "set echo: true" in r.device.status.reason)
        assert all(sample.value is None for sample in samples)


async def test_an_echo_that_begins_later_is_not_read_as_128_either():
    async with rig(FAMILY, sim=still()) as r:
        samples = r.record("raw")
        r.bus.echo = True
        await until(lambda: "set echo: true" in r.device.status.reason)
        assert {sample.value for sample in samples} <= {512, None}


@pytest.mark.parametrize("echo", [False, True])
async def test_a_true_128_at_zero_degrees_is_published(echo):
    sim = still()
    sim.value, sim.temperature = lambda now: 128, 0
    async with rig(FAMILY, bus=Bus(sim, echo=echo), echo=echo) as r:
        assert await r.value("raw") == 128


@pytest.mark.parametrize("mode", ["poll", "stream"])
async def test_counting_steps_are_returned_and_never_published(mode):
    sim = still(steps=700)
    sim.value = lambda now: 5
    async with rig(FAMILY, sim=sim, options={"mode": mode}) as r:
        samples = r.record("raw")
        assert await r.call("teach_zero") == 700
        assert await r.call("teach_point", 30) == 700
        count = len(samples)
        await until(lambda: len(samples) > count + 2)
        assert {sample.value for sample in samples} <= {5, None}
        assert list(sim.received) == [("teach_zero", None), ("teach_point", 30)]
        with pytest.raises(OutOfRange):
            await r.call("teach_point", 35)


@pytest.mark.parametrize("late_by", [0.2, 0.3, 0.45])
async def test_late_counting_steps_are_not_published(late_by):
    sim = still(steps=700)
    sim.value = lambda now: 5
    async with rig(FAMILY, sim=sim) as r:
        samples = r.record("raw")
        r.bus.faults.late_by = late_by
        sim.obeyed.watch(lambda event: r.bus.faults.queue.append(Fault.LATE))
        with pytest.raises(NoAnswer):
            await r.call("teach_span")
        count = len(samples)
        await until(lambda: sum(s.value is not None for s in samples[count:]) > 5)
        assert {sample.value for sample in samples} <= {5, None}


async def test_the_stream_after_a_power_cut_does_not_confirm_a_teach():
    sim = still()
    sim.active.add("streams_at_power_up")
    async with rig(FAMILY, sim=sim) as r:
        receive = sim.receive
        sim.receive = lambda data, now: (
            sim.power_cycle(now) if data[2] == 0x95 else receive(data, now)
        )
        with pytest.raises(NoAnswer, match="restarted"):
            await r.call("teach_zero")


async def test_the_bridge_follows_a_new_address_but_not_onto_a_neighbour(caplog):
    async with rig(FAMILY, bus=Bus(still(1), still(9))) as r:
        with pytest.raises(Refused, match="another sensor"):
            await r.call("set_address", 9)
        await r.call("set_address", 7)
        samples = r.record("raw")
        await until(lambda: samples and samples[-1].value == 512)
        assert r.sim.address == 7
        assert "`address: 7`" in caplog.text


async def test_set_delay():
    async with rig(FAMILY) as r:
        await r.call("set_delay", 2500)
        assert r.sim.delay == 0.0025
