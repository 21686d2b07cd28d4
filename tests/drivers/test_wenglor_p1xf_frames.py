"""The manual's frames against the protocol module and, separately, against the simulator."""

from functools import reduce

import pytest

from bridge.drivers.wenglor_p1xf import protocol, settings
from bridge.drivers.wenglor_p1xf.sim import ColourSimulator
from bridge.model.errors import NotSupported, Refused
from tests.rig import answer, is_skipped

PRINTED = [
    (protocol.RGB.read, b"/020D0s1A."),
    (protocol.HSL.read, b"/020D0p19."),
    (protocol.CHANNELS.read, b"/020D0r1B."),
    (protocol.FILTER_SIZE.read, b"/010F068."),
    (protocol.EMITTED_LIGHT.read, b"/010L062."),
    (protocol.STATUS.read, b"/000W48."),
    (protocol.EXPERT_MENU.read, b"/000E5A."),
    (protocol.RESET, b"/000R4D."),
    (protocol.VERSION, b"/000V49."),
    (protocol.OPERATING_MODE.read, b"/010M063."),
    (protocol.timing(1, "j").read, b"/030O0j138."),
]
# The manual gives these as patterns: a variable, a value, and the write with its length field.
WRITES = [
    (protocol.function(1), (24,), "030P01o"),
    (protocol.function(10), (10,), "030P0Aa"),
    (protocol.function_fields(12), (3, 2, 1, 1, 0), "070p0C32110"),
    (protocol.assignment(2, "r"), (0xFFF,), "080O0A2r0FFF"),
    (protocol.switching_points(3, "G"), (4200, 4095, 0, -16), "140O0a3G90688FFF80007FF0"),
    (protocol.switching_points(11, "L"), (32767, 1, -1, -32768), "140O0aBLFFFF80017FFF0000"),
    (protocol.window(1, "b"), (0x123,), "070O0b10123"),
    (protocol.window(1, "c"), (0xB0,), "070O0c100B0"),
    (protocol.window(1, "d"), (1,), "070O0d10001"),
    (protocol.window(1, "e"), (2,), "070O0e10002"),
    (protocol.window(11, "c", "B"), (3,), "080O0cBB0003"),
    (protocol.timing(1, "j"), (10000,), "070O0j12710"),
    (protocol.timing(1, "k"), (5,), "070O0k10005"),
    (protocol.timing(1, "l"), (6,), "070O0l10006"),
    (protocol.OPERATING_MODE, (2,), "020M02"),
    (protocol.FILTER_SIZE, (12,), "020F0C"),
    (protocol.EMITTED_LIGHT, (5,), "020L05"),
    (protocol.forcing(4), (1,), "030t041"),
    (protocol.EXPERT_MENU, (1,), "020E01"),
]
TEACHING = [
    (protocol.teach_assignment(1), "040O0A10"),
    (protocol.teach_window(12), "040O0aC0"),
    (protocol.teach_sample(2, ok=True), "040O0a21"),
    (protocol.teach_sample(2, ok=False), "040O0a22"),
]


def sealed(text):
    return f"/{text}{reduce(lambda a, b: a ^ b, f'/{text}'.encode()):02X}.".encode()


def reply(text):
    return sealed(f"{len(text) - 2:02X}{text}")


def every_request():
    yield from (request for request, _ in (*PRINTED, *TEACHING))
    for row in (*settings.GENERAL, *settings.PIN_SETTINGS, *settings.TEST_STATES):
        yield row.variable.read
        yield row.variable.write([1] * len(row.variable.widths))


def test_the_checksum_example():
    assert sealed("020D00") == b"/020D0059."
    assert protocol.FRAMING.size(b"/020D0059.") == 10
    assert protocol.FRAMING.size(b"/020D0058.") < 0


@pytest.mark.parametrize(("request_", "printed"), PRINTED)
def test_printed_requests_and_the_simulators_answer(request_, printed):
    assert request_.frame == printed
    sim = ColourSimulator()
    sent = b"".join(sim.receive(bytes([byte]), 0) for byte in b"\xff./0" + printed)
    assert sent == ColourSimulator().receive(printed, 0)
    answer(request_, sent)


@pytest.mark.parametrize(("variable", "value", "text"), WRITES)
def test_write_then_read(variable, value, text):
    confirmed, sim = reply("0M" + text[2:]), ColourSimulator()
    assert variable.write(value).frame == sealed(text)
    assert answer(variable.write(value), confirmed) is None
    assert answer(variable.read, confirmed) == value
    assert sim.receive(sealed(text), 0) == confirmed
    assert sim.receive(variable.read.frame, 0) == confirmed


@pytest.mark.parametrize(("request_", "text"), TEACHING)
def test_teaching(request_, text):
    confirmed = sealed("060M" + text[2:])
    assert request_.frame == sealed(text)
    assert answer(request_, confirmed) is None
    assert ColourSimulator().receive(sealed(text), 0) == confirmed


@pytest.mark.parametrize(
    ("request_", "text", "value"),
    [
        (protocol.RGB.read, "0M0D0sFF80a0", (255, 128, 160)),
        (
            protocol.HSL.read,
            "0M0D0p0FFF000100020003000400001234FFFF",
            (4095, 1, 2, 3, 4, 0, 0x1234, 0xFFFF),
        ),
        (protocol.CHANNELS.read, "0M0D0r00010002000300040005FFFF", (1, 2, 3, 4, 5, 0xFFFF)),
        (protocol.STATUS.read, "0M0W08010112", (0x801, 0x011, 2)),
        (protocol.STATUS.read, "0M0W0801011002", (0x801, 0x011, 2)),
        (protocol.EMITTED_LIGHT.read, "0M0L0", (0,)),
        (protocol.EMITTED_LIGHT.read, "0M0L00", (0,)),
        (protocol.EMITTED_LIGHT.read, "0M0L5", (5,)),
        (protocol.EMITTED_LIGHT.write([5]), "0M0L5", None),
        (protocol.window(1, "d").read, "0M0O0b10040", (64,)),
        (protocol.window(1, "c", "V").read, "0M0O0b1V0040", (64,)),
        (protocol.VERSION, "0V13:0C01", ("13", "0C", "01")),
        (protocol.VERSION, "0V13:0C", ("13", "0C", None)),
        (protocol.RESET, "0V13:0C01", None),
        (protocol.RESET, "0ROK000", None),
        (protocol.function_fields(1).write([None, None, 2, None, None]), "0M0p0110200", None),
        (protocol.function_fields(1).write([None, None, 2, None, None]), "0M0p01xx2xx", None),
    ],
)
def test_replies_whatever_their_length_field_says(request_, text, value):
    assert answer(request_, reply(text)) == answer(request_, sealed("00" + text)) == value


@pytest.mark.parametrize(
    ("request_", "text", "error"),
    [
        (protocol.function(1).write([3]), "0P013NOK!!", Refused),
        (protocol.teach_assignment(1), "0M0O0A1NOK", Refused),
        (protocol.switching_points(1, "R").read, "0M0O0a1NOK", Refused),
        (protocol.forcing(1).write([1]), "0M0t01NOK!!", Refused),
        (protocol.RGB.read, "0M0D0snok!!", Refused),
        (protocol.OPERATING_MODE.write([1]), "0M0M01NOK!!", Refused),
        (protocol.FILTER_SIZE.write([3]), "0M0F04", Refused),
        (protocol.EMITTED_LIGHT.write([3]), "0M0L0", Refused),
        (protocol.function_fields(1).write([2, None, None, None, None]), "0M0p0110000", Refused),
        (protocol.OPERATING_MODE.write([2]), "0M0M02NOK!!", NotSupported),
        (protocol.window(1, "c", "R").read, "0M0O0c1RNOK!!", NotSupported),
    ],
)
def test_refusals(request_, text, error):
    with pytest.raises(Refused) as raised:
        answer(request_, reply(text))
    assert raised.type is error


@pytest.mark.parametrize(
    ("request_", "frame"),
    [
        (protocol.RGB.read, b"/0A0M0D0sFF8000qq."),
        (protocol.RGB.read, reply("0M0D0sFF800")),
        (protocol.STATUS.read, reply("0M0W080101102")),
        (protocol.RGB.read, reply("0M0D0s+F 8_0")),
        (protocol.RGB.read, reply("0M0D0pNOK!!")),
        (protocol.OPERATING_MODE.read, reply("0M0F0DNOK!!")),
        (protocol.timing(1, "j").read, reply("0M0O0j20005")),
        (protocol.assignment(1, "R").read, reply("0M0O0A1r0005")),
        (protocol.window(1, "c").read, reply("0M0O0c1B0005")),
        (protocol.window(1, "c", "R").read, reply("0M0O0c1ONOK!!")),
        (protocol.function_fields(1).read, reply("0M0p01xx2xx")),
        (protocol.teach_window(1), reply("0M0O0a11")),
    ],
)
def test_what_is_no_answer_is_skipped(request_, frame):
    assert is_skipped(request_, frame)


def test_no_echo_passes_for_a_reply():
    assert [r.frame for r in every_request() if not is_skipped(r, r.frame)] == []


def test_the_simulator_checks_frames_and_values():
    sim = ColourSimulator()
    assert sim.receive(b"/010F069." + sealed("020F0"), 0) == b""
    assert sim.receive(b"/010F0qq.", 0) == reply("0M0F04")
    for text in ("0F0D", "0L07", "0M03", "0O0j12711", "0O0b11000", "0t0D1", "0O0a1X", "0E02"):
        assert sim.receive(reply(text), 0) == reply(f"0M{text}NOK!!")
    assert sim.receive(reply("0P01p"), 0) == reply("0P01pNOK!!")
    assert not sim.received
