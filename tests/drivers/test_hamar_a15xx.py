import itertools

import pytest

from bridge.drivers.hamar_a15xx import protocol
from bridge.drivers.hamar_a15xx.sim import TargetSimulator
from bridge.drivers.registry import find_plugin
from bridge.model.errors import BridgeError
from bridge.model.sample import Quality
from bridge.model.spec import Kind
from bridge.model.status import Health
from bridge.sim.bus import Bus
from bridge.sim.faults import Fault
from bridge.sim.hosts import TcpHost
from tests.rig import Rig, answer, is_skipped, plans_for, rig, running, until

FAMILY = "hamar_a15xx"
SECTIONS = {
    "Polling": ["radio"],
    "DEV, SN, OPC": ["model", "serial_number", "calibrated"],
    "VP, VCO": ["vertical", "vertical_center_offset"],
    "BAT, TEMP": ["battery", "temperature"],
    "HP, HCO": ["horizontal", "horizontal_center_offset"],
    "TST": ["light_level", "background_light", "usb_active", "laser_detected"],
}
# The manual prints no whole packet. These hold its examples: ID 64, serial 12345 and status 116.
SINGLE = bytes.fromhex("40 12 13 3930 03 40 74 18fc 7800 3c0f 60ff 45fb")
DUAL = bytes.fromhex("40 16 14 3930 03 40 74 18fc 7800 3c0f 60ff d107 acff bdf8")


def changed(packet, index, byte):
    body = packet[:index] + bytes([byte]) + packet[index + 1 : -2]
    return body + (65536 - sum(body)).to_bytes(2, "little")


def target(address=1, *scenarios):
    sim = TargetSimulator(address)
    sim.active.update(("still", *scenarios))
    return sim


def record_requests(plant):
    frames = []
    (traffic,) = plant.store.traffic.values()
    traffic.passed.watch(lambda frame: frame.direction == "tx" and frames.append(frame))
    return frames


@pytest.mark.parametrize("section", SECTIONS)
def test_every_section_of_the_manual_is_covered(section):
    plugin = find_plugin(FAMILY)
    offered = {tag.name for tag in plugin.family().tags}
    assert set(SECTIONS[section]) <= offered | set(plugin.driver.options_model.model_fields)


def test_it_is_read_only():
    family = find_plugin(FAMILY).family()
    assert not family.commands
    assert Kind.SETTING not in {tag.kind for tag in family.tags}


def test_packets_of_both_models():
    assert protocol.poll(64).frame == b"\x40"
    common = (12345, True, 7, 1, False, True, 3.9, -10)
    assert answer(protocol.poll(64), SINGLE) == ("A-1519", *common, (-500, 60), None)
    assert answer(protocol.poll(64), DUAL) == ("A-1520", *common, (-250, 30), (500.25, -21))


@pytest.mark.parametrize(
    ("scenario", "vertical", "packet"), [("single_axis", -500, SINGLE), ("a1520", -250, DUAL)]
)
def test_the_simulator_sends_the_same_packets(scenario, vertical, packet):
    sim = target(64, scenario)
    sim.serial_number, sim.temperature = 12345, -10
    sim.vertical, sim.horizontal = lambda now: vertical, lambda now: 500.25
    assert (sim.receive(b"\x3f", 0), sim.due) == (b"", None)
    assert sim.receive(b"\x40", 0) + sim.wake(sim.due) == packet


def test_the_whole_status_byte():
    fields = itertools.product(range(16), range(4), (False, True), (True, False))
    for status, expected in enumerate(fields):
        packet = answer(protocol.poll(64), changed(DUAL, 7, status))
        light = (packet.light_level, packet.background_light)
        assert (*light, packet.usb_active, packet.laser_detected) == expected


@pytest.mark.parametrize("packet", [SINGLE, DUAL])
def test_another_id_or_any_flipped_bit_is_no_answer(packet):
    assert is_skipped(protocol.poll(63), packet)
    for index, bit in itertools.product(range(len(packet)), range(8)):
        damaged = bytearray(packet)
        damaged[index] ^= 1 << bit
        assert is_skipped(protocol.poll(64), bytes(damaged))


@pytest.mark.parametrize("before", [b"\x40", b"\x40\x40", b"\x40\x16", b"\x40\x12", DUAL[:9]])
def test_what_looks_like_a_start_does_not_hide_the_packet(before):
    assert answer(protocol.poll(64), before + SINGLE).vertical.position == -500


async def test_quality_and_health():
    async with rig(FAMILY, sim=target(), poll="70ms") as r:
        for scenario, quality, health, flag, shown in [
            ("no_laser", Quality.NO_READING, Health.NORMAL, "laser_detected", False),
            ("uncalibrated", Quality.UNCERTAIN, Health.OFF_SPEC, "calibrated", False),
            ("saturated", Quality.UNCERTAIN, Health.OFF_SPEC, "light_level", 15),
            ("near_saturation", Quality.GOOD, Health.MAINTENANCE_REQUIRED, "light_level", 13),
            ("usb_active", Quality.GOOD, Health.NORMAL, "usb_active", True),
        ]:
            r.sim.active = {"still", scenario}
            await until(lambda f=flag, s=shown: r.sample(f).value == s)
            # The centre offsets are not zero, and are not applied.
            assert r.sample("vertical")[:2] == (100 if quality.usable else None, quality)
            assert r.sample("horizontal")[:2] == (-150 if quality.usable else None, quality)
            assert r.sample("vertical_center_offset")[:2] == (60, Quality.GOOD)
            assert r.device.status.health is health


@pytest.mark.parametrize(
    ("index", "byte", "quality", "health"),
    [
        (7, 0xB4, Quality.GOOD, Health.NORMAL),
        (7, 0xC4, Quality.GOOD, Health.MAINTENANCE_REQUIRED),
        (7, 0xE4, Quality.GOOD, Health.MAINTENANCE_REQUIRED),
        (7, 0xF5, Quality.NO_READING, Health.OFF_SPEC),
        (5, 1, Quality.UNCERTAIN, Health.OFF_SPEC),
        (2, 21, Quality.DEVICE_FAULT, Health.FAILURE),
    ],
    ids=["light 11", "light 12", "light 14", "saturated without laser", "odd state", "odd model"],
)
async def test_borders_and_unknown_codes(index, byte, quality, health):
    sim = target(64)
    sim.wake = lambda now: changed(DUAL, index, byte)
    async with rig(FAMILY, sim=sim, address=64) as r:
        assert (r.sample("vertical").quality, r.device.status.health) == (quality, health)


async def test_a_swap_for_a_single_axis_a1520_shows_at_once():
    async with rig(FAMILY, sim=target(), poll="70ms") as r:
        assert (r.sample("model").value, r.sample("serial_number").value) == ("A-1519", 12345)
        r.sim.active |= {"a1520", "single_axis"}
        await r.quality("horizontal", Quality.NOT_SUPPORTED)
        assert r.sample("horizontal_center_offset").quality is Quality.NOT_SUPPORTED
        assert (r.sample("model").value, r.sample("vertical").value) == ("A-1520", 100)
        assert r.device.status.health is Health.NORMAL


@pytest.mark.parametrize("scenario", ["silent_until_scan", "waits_for_scan"])
async def test_silence_until_the_next_scan_is_no_fault(scenario):
    async with rig(FAMILY, sim=target(1, scenario), poll="70ms", stale_after="10s") as r:
        samples = r.record("vertical")
        await until(lambda: len(samples) >= 3)
        assert {sample[:2] for sample in samples} == {(100, Quality.GOOD)}
        assert r.device.status.health is Health.NORMAL


@pytest.mark.parametrize(
    ("scenario", "due"), [("silent_until_scan", None), ("waits_for_scan", 0.255)]
)
def test_the_simulator_reports_each_scan_once(scenario, due):
    sim = target(1, scenario)
    sim.receive(b"\x01", 0.01)
    sim.due = None
    assert (sim.receive(b"\x01", 0.2), sim.due) == (b"", due)


@pytest.mark.parametrize("radio", [False, True])
def test_the_defaults_outlast_one_missing_reply(radio):
    (plan,) = plans_for(
        {"t": {"driver": FAMILY, "port": "COM1", "options": {"radio": radio}}}
    ).values()
    assert plan.poll == 0.25
    assert plan.poll + 2 * plan.timeout < plan.stale_after < 2


@pytest.mark.parametrize("told", [True, False])
async def test_id_64_behind_an_echoing_adapter(told, tmp_path):
    bus = Bus(target(64), echo=True, baud=19200)
    async with rig(FAMILY, tmp_path, bus=bus, address=64, echo=told, poll="70ms") as r:
        samples = r.record("vertical")
        bus.faults.queue.append(Fault.SPLIT)
        await until(lambda: len(samples) >= 3)
        assert {sample.value for sample in samples} == {400}
        bus.power_off()
        await r.quality("vertical", Quality.NO_COMMUNICATION)


@pytest.mark.parametrize(("radio", "spacing"), [(False, 0.07), (True, 0.16)])
async def test_targets_share_a_line_and_none_is_asked_too_soon(radio, spacing):
    # 18 and 22 are the lengths of packets and 64 their start. Nobody has ID 5.
    expected = {18: 1800, 22: 2200, 64: 400}
    bus = Bus(target(18, "single_axis"), target(22, "a1520"), target(64), echo=True)
    async with TcpHost(bus) as host:
        line = {"driver": FAMILY, "port": host.port, "options": {"radio": radio}}
        line |= {"poll": f"{spacing}s", "timeout": "160ms" if radio else "60ms"}
        async with running({f"t{n}": {**line, "address": n} for n in (*expected, 5)}) as plant:
            requests = record_requests(plant)
            seen = {n: Rig(plant, host, f"t{n}").record("vertical") for n in expected}
            bus.faults.queue.extend([Fault.WRONG_ADDRESS, Fault.FLIP, Fault.REPEAT])
            await until(lambda: all(len(samples) > 3 for samples in seen.values()))
            host.reset()
            count = len(requests)
            await until(lambda: len(requests) > count + 8)
    for network_id, samples in seen.items():
        assert {sample.value for sample in samples} - {None} == {expected[network_id]}
    for network_id in (*expected, 5):
        times = [frame.time for frame in requests if frame.data == bytes([network_id])]
        assert all(b - a > spacing - 0.0005 for a, b in itertools.pairwise(times))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"poll": "69ms"}, "every 70ms"),
        ({"timeout": "59ms"}, "at least 60ms"),
        ({"poll": "159ms", "options": {"radio": True}}, "every 160ms"),
        ({"timeout": "159ms", "options": {"radio": True}}, "at least 160ms"),
        ({"address": 100}, "1 to 99"),
    ],
)
def test_a_configuration_that_is_too_hasty_is_refused(keys, message):
    with pytest.raises(BridgeError, match=message):
        plans_for({"t": {"driver": FAMILY, "port": "COM1", **keys}})
