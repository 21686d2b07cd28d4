"""The manual's example frames, against the protocol module and against the simulator."""

import pytest

from bridge.drivers.isys6030 import protocol as p
from bridge.drivers.isys6030.sim import RadarSimulator
from bridge.drivers.isys6030.sim_scene import Echo
from bridge.drivers.isys6030.targets import LISTS, Target, read_list
from bridge.drivers.registry import find_plugin
from bridge.model.errors import NotSupported, Refused
from tests.rig import answer, is_skipped

SECTIONS = {
    "6.1 reset": ["reboot"],
    "6.2 device name": ["device_name", "serial_number"],
    "6.3.1 start and stop": ["start", "stop"],
    "6.3.2 temperature": ["temperature"],
    "6.4.1 address": ["address", "set_address"],
    "6.4.2 mode": ["measurement_mode"],
    "6.4.3 threshold": ["threshold"],
    "6.5.1 range": ["range_min", "range_max"],
    "6.5.2 signal": ["signal_min", "signal_max"],
    "6.5.3 filter type": ["filter_type"],
    "6.5.4 filter signal": ["filter_signal"],
    "6.5.5 digital outputs": [
        f"output{n}.{field}"
        for n in range(4)
        for field in ("function", "active_state", "filter_set", "threshold")
    ],
    "6.6.1 firmware": ["firmware_version"],
    "6.6.2 hardware": ["hardware_version"],
    "6.6.3 product": ["product_code"],
    "6.6.4 bootloader": ["bootloader_version"],
    "6.7.1 single target": ["single", "distance", "signal"],
    "6.7.2 ten targets": ["fixed10", "target_count"],
    "6.7.3 variable length": ["variable", "target_distances", "target_signals"],
    "6.8.1 32-bit list": ["legacy", "target_velocities", "target_angles"],
    "6.8.2 fixed length list": ["legacy15"],
    "6.8.3 range list": ["ranges15"],
    "6.9.1 factory settings": ["factory_reset"],
    "6.9.2 save": ["save_settings"],
}


def sd2(body):
    """For figures whose frame the scan has lost, and whose data the text gives."""
    data = bytes.fromhex(body)
    return bytes([0x68, len(data), len(data), 0x68, *data, sum(data) % 256, 0x16]).hex(" ")


def sd3(body):
    data = bytes.fromhex(body)
    return bytes([0xA2, *data, sum(data) % 256, 0x16]).hex(" ")


D1, D3 = "68 03 03 68 01 64 D1 36 16", "68 03 03 68 01 64 D3 38 16"
D5, DF = "68 03 03 68 01 64 D5 3A 16", "68 03 03 68 01 64 DF 44 16"
FAILURE = bytes.fromhex("68 03 03 68 01 64 FD 62 16")
UNDER_RANGE = p.Output(2, 1, 1, 1.5)
NAME = "68 18 18 68 01 64 D0 69 53 59 53 2D 36 30 33 30 5F 30 30" + " 39" * 7 + " 38 00 19 16"
BOOT = bytes.fromhex(
    "69 53 59 53 2D 36 30 33 30 20 42 6F 6F 74 6C 6F 61 64 65 72 20 76 31 2E 30 30 32 20 64 66 76"
    "3A 31 61 62 62 20 33 39 30 6B 0D 0A 0D 0A"
    "6C 6F 61 64 20 66 69 72 6D 77 61 72 65 20 63 6F 6D 70 6C 65 74 65 64 0D 0A"
)


def writing(parameter, value, frame, reply=D5):
    return p.write(100, parameter, value), frame, reply, None


def reading(parameter, frame, reply, value):
    return p.read(100, parameter), frame, reply, value


def version(part, code, data, text):
    return p.read_version(100, part), sd2(f"64 01 D6 {code}"), sd2(f"01 64 D6 {data}"), text


# Request, its bytes, the reply and its value, in an order that one radar can follow.
DIALOGUE = [
    (p.read_name(100), "68 03 03 68 64 01 D0 35 16", NAME, ("iSYS-6030", "0099999998")),
    (
        p.read_temperature(100),
        "68 05 05 68 64 01 D1 01 09 40 16",
        "68 07 07 68 01 64 D1 19 64 00 00 B3 16",
        65.0,
    ),
    reading(p.MODE, sd2("64 01 D2 00 10"), sd2("01 64 D2 00 00"), 0),
    (p.stop(100), "68 05 05 68 64 01 D1 00 01 37 16", D1, None),
    writing(p.MODE, 1, "68 07 07 68 64 01 D3 00 10 00 01 49 16", D3),
    writing(p.FILTER_SIGNAL, 0, "68 07 07 68 64 01 D5 01 16 00 00 51 16"),
    writing(p.RANGE_MIN, 10, "68 07 07 68 64 01 D5 01 08 00 0A 4D 16"),
    writing(p.RANGE_MAX, 100, "68 07 07 68 64 01 D5 01 09 00 64 A8 16"),
    (p.start(100), "68 05 05 68 64 01 D1 00 00 36 16", D1, None),
    writing(p.THRESHOLD, 100, sd2("64 01 D3 00 16 00 64"), D3),
    reading(p.THRESHOLD, sd2("64 01 D2 00 16"), sd2("01 64 D2 00 64"), 100),
    reading(
        p.RANGE_MIN, "68 05 05 68 64 01 D4 01 08 42 16", "68 05 05 68 01 64 D4 00 0A 43 16", 10
    ),
    reading(
        p.RANGE_MAX, "68 05 05 68 64 01 D4 01 09 43 16", "68 05 05 68 01 64 D4 00 64 9D 16", 100
    ),
    writing(p.SIGNAL_MIN, 200, sd2("64 01 D5 01 0A 00 C8")),
    writing(p.SIGNAL_MAX, 1000, sd2("64 01 D5 01 0B 03 E8")),
    reading(
        p.SIGNAL_MIN, "68 05 05 68 64 01 D4 01 0A 44 16", "68 05 05 68 01 64 D4 00 C8 01 16", 200
    ),
    reading(
        p.SIGNAL_MAX, "68 05 05 68 64 01 D4 01 0B 45 16", "68 05 05 68 01 64 D4 03 E8 24 16", 1000
    ),
    writing(p.FILTER_TYPE, 3, "68 07 07 68 64 01 D5 01 15 00 03 53 16"),
    reading(
        p.FILTER_TYPE, "68 05 05 68 64 01 D4 01 15 4F 16", "68 05 05 68 01 64 D4 00 03 3C 16", 3
    ),
    writing(p.FILTER_SIGNAL, 2, "68 07 07 68 64 01 D5 01 16 00 02 53 16"),
    reading(
        p.FILTER_SIGNAL, "68 05 05 68 64 01 D4 01 16 50 16", "68 05 05 68 01 64 D4 00 02 3B 16", 2
    ),
    (
        p.write_output(100, 1, UNDER_RANGE),
        "68 0D 0D 68 64 01 D5 07 0C 01 02 01 01 3F C0 00 00 51 16",
        D5,
        None,
    ),
    (
        p.read_output(100, 1),
        "68 06 06 68 64 01 D4 07 0C 01 4D 16",
        "68 0B 0B 68 01 64 D4 01 02 01 01 3F C0 00 00 3D 16",
        UNDER_RANGE,
    ),
    version(p.Part.FIRMWARE, "01 01", "0000 0003 002E", "0.046"),
    version(p.Part.HARDWARE, "01 02", "0001 0002 0001", "1.01"),
    version(p.Part.BOOTLOADER, "02 20", "0001 0003 0002", "1.002"),
    (
        p.read_product_code(100),
        "68 05 05 68 64 01 D6 01 04 40 16",
        "68 05 05 68 01 64 D6 17 8E E0 16",
        6030,
    ),
    (p.save_settings(100), "68 04 04 68 64 01 DF 04 48 16", DF, None),
    (p.factory_reset(100), "68 04 04 68 64 01 DF 01 45 16", DF, None),
    writing(p.ADDRESS, 101, sd2("64 01 D3 00 01 00 65"), D3),
    (p.read(0, p.ADDRESS), sd2("00 01 D2 00 01"), sd2("01 65 D2 00 65"), 101),
]

# List, request, reply with its lost padding put back, and the targets in µm and 0.01 dB.
LIST_EXAMPLES = [
    ("single", sd2("64 01 D9 01 00"), sd2("01 64 D9 01 01 28B5 001C3300"), [(1848064, 10421)]),
    (
        "fixed10",
        "68 05 05 68 64 01 D9 01 01 40 16",
        "68 41 41 68 01 64 D9 01 03 28 D2 00 1C 32 A1 25 9C 00 20 B7 F1 25 CE 00 38 AD 19"
        + " 00" * 42
        + " A5 16",
        [(1847969, 10450), (2144241, 9628), (3714329, 9678)],
    ),
    (
        "fixed10",
        "68 05 05 68 64 01 D9 01 01 40 16",
        "68 41 41 68 01 64 D9 01 03 26 F5 00 20 D8 22 21 7E 00 38 63 2A 1F 02 00 3D 99 8D"
        + " 00" * 42
        + " 5F 16",
        [(2152482, 9973), (3695402, 8574), (4037005, 7938)],
    ),
    (
        "variable",
        "68 05 05 68 64 01 D9 01 20 5F 16",
        "68 1D 1D 68 01 64 D9 01 04 21 F2 00 20 2C 02 20 38 00 23 69 25"
        " 20 84 00 24 B4 5B 20 83 00 27 52 E4 84 16",
        [(2108418, 8690), (2320677, 8248), (2405467, 8324), (2577124, 8323)],
    ),
    (
        "legacy",
        "68 05 05 68 64 01 DA 01 20 60 16",
        "A2 01 64 DA 01 01 2B E4 00 00 00 00 00 1E B7 7D 00 00 00 00 A2 16",
        [(2013053, 11236)],
    ),
    (
        "legacy15",
        "68 05 05 68 64 01 DA 01 A0 E0 16",
        "A2 01 64 DA 01 06 2BEC 00000000 001EB77D 00000000 295B 00000000 002399D4 00000000"
        " 25D0 00000000 003C8174 00000000 25E7 00000000 00416251 00000000"
        " 21FD 00000000 00464E3F 00000000 1F45 00000000 005F1E43 00000000" + " 00" * 126 + " FE 16",
        [
            (2013053, 11244),
            (2333140, 10587),
            (3965300, 9680),
            (4285009, 9703),
            (4607551, 8701),
            (6233667, 8005),
        ],
    ),
    (
        "ranges15",
        sd2("64 01 DA 01 A1"),
        sd3("01 64 DA 01 01 2217 00203713" + " 00" * 84),
        [(2111251, 8727)],
    ),
]


def listed(kind, reply):
    return answer(read_list(100, LISTS[kind]), bytes.fromhex(reply))


@pytest.mark.parametrize("section", SECTIONS)
def test_every_section_of_the_manual_is_covered(section):
    family = find_plugin("isys6030").family()
    offered = {item.name for item in (*family.tags, *family.commands)}
    assert set(SECTIONS[section]) <= offered | set(LISTS)


@pytest.mark.parametrize(("asked", "frame", "reply", "value"), DIALOGUE)
def test_requests_and_replies(asked, frame, reply, value):
    assert asked.frame == bytes.fromhex(frame)
    assert answer(asked, bytes.fromhex(reply)) == value
    assert is_skipped(asked, asked.frame)


@pytest.mark.parametrize("piece", [1, 100])
def test_the_simulator_follows_the_manual(piece):
    sim = RadarSimulator()
    sim.temperature = 65
    for _, frame, reply, _ in DIALOGUE:
        data = b"\x68\x16" + bytes.fromhex(frame)
        sent = b"".join(sim.receive(data[i : i + piece], 0) for i in range(0, len(data), piece))
        assert sent == bytes.fromhex(reply), frame


@pytest.mark.parametrize(("kind", "frame", "reply", "echoes"), LIST_EXAMPLES)
def test_target_lists(kind, frame, reply, echoes):
    assert read_list(100, LISTS[kind]).frame == bytes.fromhex(frame)
    assert listed(kind, reply) == tuple(Target(um / 1e6, db / 100) for um, db in echoes)
    assert is_skipped(read_list(101, LISTS[kind]), bytes.fromhex(reply))
    with pytest.raises(Refused):
        answer(read_list(100, LISTS[kind]), FAILURE)

    sim = RadarSimulator()
    sim.settings.words |= {"measurement_mode": 1, "filter_signal": 0}
    sim.echoes = lambda now: [Echo(*echo) for echo in echoes]
    assert sim.receive(bytes.fromhex(frame), 0) + sim.wake(sim.due) == bytes.fromhex(reply)


def test_reset_and_its_boot_text():
    ack, sim = bytes.fromhex("68 03 03 68 01 64 BC 21 16"), RadarSimulator()
    assert p.reboot(100).frame == bytes.fromhex("68 05 05 68 64 01 BC 00 01 22 16")
    assert answer(p.reboot(100), ack + BOOT) is None
    assert p.has_boot_text(BOOT[:30])
    assert p.has_boot_text(BOOT[30:])
    assert not p.has_boot_text(bytes.fromhex(NAME))
    first = sim.receive(p.reboot(100).frame, 1)
    assert (sim.receive(p.read_name(100).frame, 1.1), sim.due) == (b"", 1.225)
    assert first + sim.wake(sim.due) == ack + BOOT


def test_the_printed_name_with_a_digit_too_many_is_no_frame():
    assert is_skipped(p.read_name(100), bytes.fromhex(NAME.replace("39", "39 39", 1)))


def test_delimiters_inside_a_frame_are_data():
    assert listed("variable", sd2("01 64 D9 01 01 1616 0068A216")) == (Target(6.857238, 56.54),)


def test_a_legacy_list_has_signed_motion_and_an_unsigned_signal():
    reply = sd3("01 64 DA 01 01 9C40 FFFFFA24 000F4240 FFFFCF2C")
    assert listed("legacy", reply) == (Target(1.0, 400.0, -1.5, -12.5),)
    assert listed("variable", sd2("01 64 D9 01 01 FF9C 000F4240")) == (Target(1.0, -1.0),)


def test_padding_is_never_a_target():
    assert listed("single", sd2("01 64 D9 01 01 0000 00000000")) == ()
    assert listed("single", sd2("01 64 D9 01 00")) == ()


@pytest.mark.parametrize("kind", LISTS)
@pytest.mark.parametrize(("scenario", "expected"), [("no_target", ()), ("clipping", None)])
def test_empty_lists(kind, scenario, expected):
    sim, asked = RadarSimulator(), read_list(100, LISTS[kind])
    sim.active.add(scenario)
    assert answer(asked, sim.receive(asked.frame, 0) + sim.wake(sim.due)) == expected


@pytest.mark.parametrize(
    ("asked", "reply"),
    [
        (read_list(100, LISTS["variable"]), sd2("01 64 D9 01 02 28B5 001C3300")),
        (read_list(100, LISTS["variable"]), sd2("01 64 D9 02 01 28B5 001C3300")),
        (read_list(100, LISTS["variable"]), sd2("01 65 FD")),
        (read_list(100, LISTS["legacy15"]), LIST_EXAMPLES[4][2]),
        (p.read_temperature(100), D1),
        (p.start(100), "68 07 07 68 01 64 D1 19 64 00 00 B3 16"),
        (p.read_output(100, 2), "68 0B 0B 68 01 64 D4 01 02 01 01 3F C0 00 00 3D 16"),
        (p.read(100, p.RANGE_MIN), "68 0B 0B 68 01 64 D4 01 02 01 01 3F C0 00 00 3D 16"),
        (p.read(100, p.RANGE_MIN), "68 05 05 68 01 64 D4 00 0A 44 16"),
    ],
)
def test_what_is_not_the_answer_is_skipped(asked, reply):
    assert is_skipped(asked, bytes.fromhex(reply))


def test_a_new_address_may_be_acknowledged_from_there():
    assert answer(p.write(100, p.ADDRESS, 101), bytes.fromhex(sd2("01 65 D3"))) is None
    assert is_skipped(p.write(100, p.ADDRESS, 101), bytes.fromhex(sd2("01 66 D3")))


def test_a_bootloader_without_a_valid_version():
    with pytest.raises(NotSupported):
        answer(p.read_version(100, p.Part.BOOTLOADER), bytes.fromhex(sd2("0164D6 FFFF 0005 FFFF")))


@pytest.mark.parametrize(("mode", "period"), [(0, 0.02), (1, 0.1), (2, 0.25), (3, 0.04)])
def test_the_simulator_answers_when_the_next_cycle_ends(mode, period):
    sim = RadarSimulator()
    sim.settings.words["measurement_mode"] = mode
    for asked, ends in [(0.1, 1), (1, 2), (2.9, 3), (7.5, 8)]:
        assert sim.receive(read_list(100, LISTS["variable"]).frame, asked * period) == b""
        assert (sim.due, sim.cycle) == (pytest.approx(ends * period), ends)


def test_a_stopped_simulator_gives_its_last_list_once():
    sim, asked = RadarSimulator(), read_list(100, LISTS["variable"])
    sim.receive(p.stop(100).frame, 3)
    assert answer(asked, sim.receive(asked.frame, 9))[0].distance == round(sim.level(3), 6)
    assert sim.receive(asked.frame, 9) == FAILURE


@pytest.mark.parametrize(
    "asked",
    [
        p.write(100, p.MODE, 1),
        p.write(100, p.ADDRESS, 1),
        p.write(100, p.THRESHOLD, 1001),
        p.write(100, p.RANGE_MAX, 401),
        p.write(100, p.FILTER_SIGNAL, 0),
        p.write_output(100, 4, UNDER_RANGE),
        p.write_output(100, 0, UNDER_RANGE._replace(filter_set=0)),
        p.request(100, 0xD7, b"", bytes),
    ],
)
def test_the_simulator_refuses(asked):
    assert RadarSimulator().receive(asked.frame, 0) == FAILURE
