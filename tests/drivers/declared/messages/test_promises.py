"""Echoes, late replies and streams that stop, against sensors that send given bytes."""

import asyncio
from functools import partial

import pytest

from bridge.drivers.registry import PROFILE_FOLDER
from bridge.model.errors import Busy, NoAnswer, Refused
from bridge.model.sample import Quality
from bridge.model.status import Health
from tests.drivers.declared.messages.kit import (
    FLOW,
    FLOW_STREAM,
    GAP_STREAM,
    Scripted,
    layout_of,
    on_a_simulated_clock,
    simulated,
    text,
)
from tests.rig import SlowBus
from tests.runtime.test_stalls import stand_still

GONE = Quality.NO_COMMUNICATION
REPEATS = FLOW.replace('reply: "OK"', 'reply: "LIM {limit}"') + (
    'commands: {zero: {send: "Z", reply: "Z"}}\n'
)
"""Its confirmations are copies of their requests."""
ANSWERS = {b"F?\r\n": b"F 1.5 l/min\r\n", b"LIM?\r\n": b"LIM 7\r\n"}
BARE = text({"x": {}}, messages=[{"replies": ["{x}"]}])
ALIKE = [{"send": "T?", "replies": ["{t}"]}, {"send": "H?", "replies": ["{h}"]}]


class OneBehind(Scripted):
    """The worst delay: a late reply comes just after the next request, or else after 3 s."""

    late_replies = 0
    held = b""

    def receive(self, data, now):
        due = self.wake(now)
        if not self.late_replies:
            return due + self.replies[data]
        self.late_replies -= 1
        self.held = self.replies[data]
        self.due = now + 3
        return due

    def wake(self, now):
        held = self.held
        self.held = b""
        return held


def on_a_line(profile, sensor, line_echoes=False, **keys):
    return on_a_simulated_clock(profile, SlowBus(sensor, baud=9600, echo=line_echoes), **keys)


def values(samples):
    return {sample.value for sample in samples} - {None}


@pytest.mark.parametrize(
    ("reply", "value", "quality"),
    [
        (b"F~2.5 l/min\r\n", 2.5, Quality.UNCERTAIN),
        (b"ERR 12\r\n", None, Quality.DEVICE_FAULT),
        (b"F 2.5 gal/min\r\n", None, GONE),
        (b"F 2.5 l/min", None, GONE),
        (b"F 2\x005 l/min\r\n", None, GONE),
    ],
)
@simulated
async def test_a_reply_decides_the_quality(reply, value, quality):
    async with on_a_line(FLOW, Scripted(dict(ANSWERS))) as dut:
        assert dut.sample("flow").value == 1.5
        dut.sim.replies[b"F?\r\n"] = reply
        await asyncio.sleep(3)
        assert dut.sample("flow")[:2] == (value, quality)
        assert (dut.sample("bad_frames").value > 0) == (quality is GONE)


@pytest.mark.parametrize("declared", [False, True])
@simulated
async def test_an_echo_confirms_nothing(declared):
    async with on_a_line(REPEATS, Scripted(ANSWERS), line_echoes=True, echo=declared) as dut:
        limits = dut.record("limit")
        with pytest.raises((NoAnswer, Refused)):
            await dut.write("limit", 42)
        await asyncio.sleep(3)
        with pytest.raises((NoAnswer, Refused)):
            await dut.call("zero")
        assert values(limits) == {7}
        assert (b"Z\r\n" in dut.sim.heard) == declared


@pytest.mark.parametrize("echoes", [False, True])
@simulated
async def test_a_reply_that_repeats_its_request_confirms(echoes):
    sensor = Scripted(ANSWERS | {b"Z\r\n": b"Z\r\n", b"LIM 7\r\n": b"LIM 7\r\n"})
    async with on_a_line(REPEATS, sensor, line_echoes=echoes, echo=echoes) as dut:
        await dut.write("limit", 7)
        await dut.call("zero")
        assert (sensor.heard.count(b"LIM 7\r\n"), sensor.heard.count(b"Z\r\n")) == (1, 1)


@simulated
async def test_the_middle_of_an_echo_is_no_reply():
    profile = """
        name: B
        protocol: binary
        tags: {x: {type: uint8}}
        messages: [{send: "AA 01 02 03", reply: {start: "01", length: 2}, fields: {x: 1}}]
    """
    bus = SlowBus(Scripted(), echo=True)
    queue = bus._queue
    bus._queue = lambda data, takes: [queue(bytes([byte]), 0.001) for byte in data]
    async with on_a_simulated_clock(profile, bus, settle=0) as dut:
        seen = dut.record("x")
        await asyncio.sleep(10)
        assert not values(seen)
        assert "echo: true" in dut.device.status.reason


@pytest.mark.parametrize(
    ("confirmation", "error", "words"),
    [(b"ERR 3\r\n", Refused, "ERR 3"), (b"LIM 7\r\n", Refused, "is 7"), (b"", NoAnswer, "answer")],
)
@simulated
async def test_a_write_that_the_sensor_does_not_take_fails(confirmation, error, words):
    async with on_a_line(REPEATS, Scripted(ANSWERS | {b"LIM 42\r\n": confirmation})) as dut:
        with pytest.raises(error, match=words):
            await dut.write("limit", 42)


@simulated
async def test_a_confirmed_write_must_read_back_too():
    sensor = Scripted(ANSWERS | {b"LIM 42\r\n": b"OK\r\n"})
    async with on_a_line(FLOW, sensor) as dut:
        with pytest.raises(Refused, match="limit reads back as 7, not 42"):
            await dut.write("limit", 42)
        asyncio.get_running_loop().call_later(
            0.15, sensor.replies.update, {b"LIM?\r\n": b"LIM 42\r\n"}
        )
        await dut.write("limit", 42)


@simulated
async def test_without_a_reply_only_the_read_back_confirms():
    sensor = Scripted(dict(ANSWERS))
    async with on_a_line(FLOW.replace(', reply: "OK"', ""), sensor) as dut:
        with pytest.raises(Refused, match="limit reads back as 7"):
            await dut.write("limit", 42)
        sensor.replies[b"LIM?\r\n"] = b"LIM 42\r\n"
        await dut.write("limit", 42)


@pytest.mark.parametrize("has_a_fence", [False, True])
@pytest.mark.parametrize("late_replies", [1, 2, 3, 4, 5])
@simulated
async def test_late_replies_never_become_another_tags_value(has_a_fence, late_replies):
    tags = {"t": {}, "h": {}}
    messages = list(ALIKE)
    if has_a_fence:
        tags["version"] = {"kind": "identity"}
        messages.append({"send": "V?", "replies": ["V{version}"]})
    sensor = OneBehind({b"T?\r\n": b"21\r\n", b"H?\r\n": b"40\r\n", b"V?\r\n": b"V3\r\n"})
    async with on_a_line(text(tags, messages=messages), sensor) as dut:
        seen = [dut.record("t"), dut.record("h")]
        sensor.late_replies = late_replies
        await asyncio.sleep(25)
        assert list(map(values, seen)) == [{21}, {40}]
        assert dut.sample("h").value == 40


@simulated
async def test_a_doubled_reply_is_not_the_next_tags_value():
    sensor = Scripted({b"T?\r\n": b"21\r\n", b"H?\r\n": b"40\r\n"})
    async with on_a_line(text({"t": {}, "h": {}}, messages=ALIKE), sensor) as dut:
        seen = dut.record("h")
        dut.bus.faults.apply = lambda reply, sender: [(0, reply), (0.005, reply)]
        await asyncio.sleep(3)
        assert values(seen) == {40}


@simulated
async def test_a_stream_takes_no_write_while_a_confirmation_may_be_late():
    sensor = Scripted(ANSWERS, stream=b"F 1.5 l/min\r\n", period=0.1)
    async with on_a_line(FLOW_STREAM, sensor, timeout="500ms") as dut:
        with pytest.raises(NoAnswer):
            await dut.write("limit", 1)
        with pytest.raises(Busy):
            await dut.write("limit", 2)
        assert b"LIM 2\r\n" not in sensor.heard
        assert dut.sample("flow").value == 1.5


@simulated
async def test_a_stream_that_goes_on_in_mid_line_gives_no_part_of_a_number():
    sensor = Scripted(stream=b"123.45\r\n", period=0.1)
    async with on_a_line(BARE, sensor, timeout="500ms") as dut:
        seen = dut.record("x")
        sensor.stream = b""
        await asyncio.sleep(0.7)
        dut.bus.write(b"3.45\r\n")
        sensor.stream = b"123.45\r\n"
        await asyncio.sleep(2)
        assert values(seen) == {123.45}


@pytest.mark.parametrize(("awake", "stalled"), [(0.3, 0.3), (None, 0.6)])
@simulated
async def test_a_stall_of_the_bridge_hides_no_break_in_a_stream(awake, stalled):
    sensor = Scripted(stream=b"123.45\r\n", period=0.1)
    async with on_a_line(BARE, sensor, timeout="500ms", stale_after="2s") as dut:
        seen = dut.record("x")
        (line,) = dut.plant.lines.values()
        sensor.stream = b""
        await asyncio.sleep(0.05)
        unread = b"12"
        if awake:
            line.data_received(unread)
            unread = b""
            await asyncio.sleep(awake)
        stand_still(stalled)
        line.data_received(unread + b"123.45\r\n")
        sensor.stream = b"123.45\r\n"
        await asyncio.sleep(2)
        assert values(seen) == {123.45}


@pytest.mark.parametrize("poll", ["100ms", "1s", "10s"])
@pytest.mark.parametrize("rest", [b"3.45\r\n", b""])
@simulated
async def test_the_rest_of_a_line_that_nobody_asked_for_is_no_reply(poll, rest):
    class Cut(Scripted):
        def receive(self, data, now):
            self.heard.append(data)
            cut = {3: b"123.45\r\n12", 4: rest + b"123.45\r\n"}
            return cut.get(len(self.heard), b"123.45\r\n")

    sensor = Cut()
    async with on_a_line(text({"x": {}}, "{x}"), sensor, poll=poll, settle=0) as dut:
        seen = dut.record("x")
        await asyncio.sleep(60)
        assert len(sensor.heard) > 4
        assert values(seen) == {123.45}
        assert dut.sample("x").quality is Quality.GOOD
        assert dut.sample("timeouts").value == (0 if rest else 1)


@pytest.mark.parametrize(
    ("profile", "tag", "frame"),
    [(BARE, "x", b"1\r\n"), (GAP_STREAM, "gap", b"\xaa\x81\xe8\x03\x16")],
    ids=["text", "binary"],
)
@simulated
async def test_a_stream_that_stops_is_bad_within_3_s_and_back_within_5(profile, tag, frame):
    sensor = Scripted(stream=frame, period=1)
    async with on_a_line(profile, sensor, settle=5) as dut:
        assert dut.sample(tag).value == 1
        sensor.stream = b""
        await asyncio.sleep(3)
        assert dut.sample(tag).quality is GONE
        await asyncio.sleep(20)
        sensor.stream = frame
        await asyncio.sleep(5)
        assert dut.sample(tag).value == 1


@simulated
async def test_one_kind_of_frame_that_stops_is_bad_alone():
    messages = [{"replies": ["A{a}"]}, {"replies": ["B{b}"]}]
    sensor = Scripted(stream=b"A1\r\nB2\r\n", period=0.2)
    async with on_a_line(text({"a": {}, "b": {}}, messages=messages), sensor) as dut:
        assert (dut.sample("a").value, dut.sample("b").value) == (1, 2)
        sensor.stream = b"A1\r\n"
        await asyncio.sleep(3)
        assert (dut.sample("a").value, dut.sample("b").quality) == (1, GONE)
        assert dut.device.status.health is Health.FAILURE
        assert "lacks the frames with b" in dut.device.status.reason


@simulated
async def test_a_stream_that_reads_in_two_ways_is_bad_and_says_so():
    profile = GAP_STREAM.replace('"AA 81", length: 5', '"FF", length: 4').replace("2}", "1}")
    sensor = Scripted(stream=bytes.fromhex("FF 01 00 00"))
    async with on_a_line(profile.replace(", valid: [30, 4000]", ""), sensor) as dut:
        assert dut.sample("gap").value == 0.001
        sensor.stream = bytes.fromhex("FF 01 FF FF")
        await asyncio.sleep(1)
        assert dut.sample("gap").quality is Quality.DEVICE_FAULT
        assert "reads in two ways" in dut.device.status.reason


@simulated
async def test_a_stream_that_is_too_slow_for_its_timeout_says_so():
    sensor = Scripted(stream=b"1\r\n", period=2)
    async with on_a_line(BARE, sensor, settle=0, timeout="1s") as dut:
        reasons = set()
        for _ in range(100):
            await asyncio.sleep(0.2)
            reasons.add(dut.device.status.reason)
        assert any("twice the time between two frames" in reason for reason in reasons)


@simulated
async def test_setup_starts_a_stream_again_after_a_power_cut():
    sensor = Scripted(period=0.1)

    def receive(data, now):
        sensor.stream = b"5\r\n" if data == b"SIR\r\n" else b""
        return b""

    sensor.receive = receive
    profile = text({"x": {}}, messages=[{"replies": ["{x}"]}], setup=[{"send": "SIR"}])
    async with on_a_line(profile, sensor) as dut:
        assert dut.sample("x").value == 5
        seen = dut.record("x")
        sensor.stream = b""
        await asyncio.sleep(8)
        assert GONE in [sample.quality for sample in seen]
        assert dut.sample("x").value == 5


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize("obeys", [False, True])
@simulated
async def test_a_measurement_beside_a_wrong_setting_is_never_good(streams, obeys):
    scale = {"kind": "setting", "type": "uint8", "write": {"send": "U{scale}"}}
    message = {"replies": ["{x},{scale}"]} | ({} if streams else {"send": "?"})
    sensor = Scripted(period=0.1)

    def show(line):
        sensor.stream = line if streams else b""
        sensor.replies[b"?\r\n"] = line

    def receive(data, now):
        if obeys and data == b"U2\r\n":
            show(b"50,2\r\n")
        return sensor.replies.get(data, b"")

    show(b"5,1\r\n")
    sensor.receive = receive
    profile = text({"x": {}, "scale": scale}, messages=[message])
    async with on_a_line(profile, sensor, settle=0, settings={"scale": 2}) as dut:
        seen = dut.record("x")
        await asyncio.sleep(10)
        assert values(seen) == ({50} if obeys else set())


@pytest.mark.parametrize("step", [{"send": "OPEN"}, {"send": "OPEN", "reply": "OK"}])
@simulated
async def test_setup_reaches_a_sensor_that_answers_no_fence_without_it(step):
    messages = [{"send": "T?", "replies": ["T{t}"]}, {"send": "H?", "replies": ["H{h}"]}]
    sensor = Scripted()

    def receive(data, now):
        if data == b"OPEN\r\n":
            sensor.replies = {b"T?\r\n": b"T21\r\n", b"H?\r\n": b"H40\r\n"}
            return b"OK\r\n" if "reply" in step else b""
        return sensor.replies.get(data, b"")

    sensor.receive = receive
    async with on_a_line(text({"t": {}, "h": {}}, messages=messages, setup=[step]), sensor) as dut:
        assert dut.sample("h").value == 40
        dut.bus.power_off()
        await asyncio.sleep(60)
        sensor.replies = {}
        dut.bus.power_on()
        await asyncio.sleep(5)
        assert dut.sample("h").value == 40


@pytest.mark.parametrize(
    ("first", "second", "marked"),
    [("T={t}", "H={h}", True), ("T={t}", "DT={h}", False), ("{t}", "H{h}", False)],
)
def test_only_fixed_text_that_no_reply_holds_marks_a_start(first, second, marked):
    messages = [{"send": "T?", "replies": [first]}, {"send": "H?", "replies": [second]}]
    layout = layout_of(text({"t": {}, "h": {}}, messages=messages))
    assert layout.replies_mark_their_start == marked


@simulated
async def test_noise_behind_a_reply_does_not_cost_the_next_one():
    sensor = Scripted({request: reply + b"\0>" for request, reply in ANSWERS.items()})
    async with on_a_line(FLOW, sensor) as dut:
        assert (dut.sample("flow").value, dut.sample("limit").value) == (1.5, 7)
        assert dut.sample("timeouts").value == 0


@pytest.mark.parametrize("held", [b"7", b"8"])
@pytest.mark.parametrize("period", [0.02, 0.5])
@simulated
async def test_a_stream_comes_up_with_settings_that_are_asked_for(held, period):
    sensor = Scripted(stream=b"F 1.5 l/min\r\n", period=period)
    limit = [held]

    def receive(data, now):
        sensor.heard.append(data)
        if data == b"LIM?\r\n":
            return b"LIM %s\r\n" % limit[0]
        limit[0] = data.split()[1]
        return b"OK\r\n"

    sensor.receive = receive
    async with on_a_line(FLOW_STREAM, sensor, settings={"limit": 7}) as dut:
        assert (dut.sample("flow").value, limit) == (1.5, [b"7"])
        assert len(sensor.heard) < 10
        dut.bus.power_off()
        await asyncio.sleep(10)
        limit[0] = b"9"
        dut.bus.power_on()
        await asyncio.sleep(5)
        assert (dut.sample("flow").value, limit) == (1.5, [b"7"])
        assert len(sensor.heard) < 30


@simulated
async def test_a_value_under_settings_is_rounded_as_it_is_sent():
    profile = FLOW.replace("type: uint16, ", "").replace(
        'send: "LIM {limit', 'send: "LIM {limit:.1f'
    )
    sensor = Scripted(ANSWERS | {b"LIM?\r\n": b"LIM 12.3\r\n"})
    async with on_a_line(profile, sensor, settings={"limit": 12.34}) as dut:
        assert (dut.sample("flow").value, dut.sample("writes").value) == (1.5, 0)


@pytest.mark.parametrize(("reply", "echoes"), [(b"\nT=8\r\n>", True), (b"\r\nT=8\r\n>", False)])
@simulated
async def test_a_console_is_read_without_bad_frames(reply, echoes):
    profile = text({"t": {}}, "T={t}", line_end="\r\n>", send_end="\r")
    async with on_a_line(profile, Scripted({b"?\r": reply}), echoes, echo=echoes) as dut:
        assert (dut.sample("t").value, dut.sample("bad_frames").value) == (8, 0)


@pytest.mark.parametrize("profile", [REPEATS, REPEATS.replace('send: "F?"\n    ', "")])
@simulated
async def test_a_sensor_that_repeats_a_request_can_still_refuse_it(profile):
    profile = profile.replace('{limit}"}}', '{limit}", refusals: "NO"}}')
    profile = profile.replace('reply: "Z"', 'reply: "Z", refusals: "NO"')
    replies = ANSWERS | {request: request for request in (b"LIM 7\r\n", b"Z\r\n")}
    sensor = Scripted(replies, b"" if '"F?"' in profile else ANSWERS[b"F?\r\n"], period=0.1)
    async with on_a_line(profile, sensor) as dut:
        flows = dut.record("flow")
        for change in (partial(dut.write, "limit", 7), partial(dut.call, "zero")):
            asyncio.get_running_loop().call_later(0.3, dut.bus.write, b"NO\r\n")
            with pytest.raises(Refused, match="NO"):
                await change()
            await asyncio.sleep(4)
        assert {sample.quality for sample in flows} == {Quality.GOOD}


@simulated
async def test_a_repeated_write_of_a_new_value_is_judged_by_its_read_back():
    async with on_a_line(REPEATS, Scripted(ANSWERS | {b"LIM 9\r\n": b"LIM 9\r\n"})) as dut:
        asyncio.get_running_loop().call_later(0.3, dut.bus.write, b"NO\r\n")
        with pytest.raises(Refused, match="reads back as 7"):
            await dut.write("limit", 9)


@simulated
async def test_an_unknown_line_behind_a_copy_of_the_request_confirms_nothing():
    async with on_a_line(REPEATS, Scripted(ANSWERS | {b"Z\r\n": b"Z\r\nE17\r\n"})) as dut:
        with pytest.raises(NoAnswer, match="E17"):
            await dut.call("zero")


@simulated
async def test_a_doubled_confirmation_does_not_confirm_the_next_command():
    profile = FLOW + "commands: {zero: {send: Z, reply: OK}}"
    sensor = Scripted(ANSWERS | {b"Z\r\n": b"OK\r\n"})
    async with on_a_line(profile, sensor) as dut:
        await dut.call("zero")
        await dut.call("zero")
        sensor.replies[b"Z\r\n"] = b"OK\r\nERR 1\r\n"
        with pytest.raises(Refused, match="ERR 1"):
            await dut.call("zero")


JUDGED = {"v": {"no_reading_if": "st != 1"}, "st": {"kind": "diagnostic", "type": "uint8"}}


@pytest.mark.parametrize("status_comes_first", [False, True])
@pytest.mark.parametrize("values_to_a_status", [1, 3])
@simulated
async def test_a_value_needs_the_status_before_it_and_behind_it(
    status_comes_first, values_to_a_status
):
    profile = text(JUDGED, messages=[{"replies": ["V {v}"]}, {"replies": ["ST {st}"]}])
    async with on_a_line(profile, Scripted(), settle=0.1) as dut:
        seen = dut.record("v")
        shown = []
        for value, status in [(5, 1)] * 9 + [(999, 2)] * 3 + [(6, 1)] * 3:
            lines = [b"V %d\r\n" % value] * values_to_a_status
            lines.insert(0 if status_comes_first else len(lines), b"ST %d\r\n" % status)
            for line in lines:
                dut.bus.write(line)
                await asyncio.sleep(0.6 / len(lines))
            shown.append(dut.sample("v").value)
        assert values(seen) == {5, 6}
        assert (shown[6:9], shown[9:12], shown[-1]) == ([5] * 3, [None] * 3, 6)
        for _ in range(15):  # and the status stops
            dut.bus.write(b"V 7\r\n")
            await asyncio.sleep(0.2)
        assert 7 not in values(seen)
        assert dut.sample("v").value is None


@simulated
async def test_a_streamed_value_is_not_raised_by_a_status_that_is_asked_for_behind_it():
    messages = [{"replies": ["V {v}"]}, {"send": "S?", "replies": ["ST {st}"]}]
    sensor = Scripted({b"S?\r\n": b"ST 2\r\n"}, stream=b"V 999\r\n", period=0.2)
    async with on_a_line(text(JUDGED, messages=messages), sensor) as dut:
        seen = dut.record("v")

        def recover(data, now):
            sensor.stream = b"V 6\r\n"
            return b"ST 1\r\n"

        sensor.receive = recover
        await asyncio.sleep(2)
        assert values(seen) == {6}


@pytest.mark.parametrize("profile", [FLOW, FLOW_STREAM])
@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b"F 2.5 gal/min\x1b\r\n", '"F 2.5 gal/min\\u001b", which the profile does not expect'),
        (b"F" * 200 + b"\r\n", 'FFF...", which'),
        (b"\xf8\x80\0x\r\n", "check baud"),
    ],
    ids=["unit", "long", "noise"],
)
@simulated
async def test_the_reason_quotes_a_line_that_matches_nothing(profile, line, words):
    sensor = Scripted({b"F?\r\n": line}, stream=b"" if profile is FLOW else line, period=0.3)
    async with on_a_line(profile, sensor, settle=8) as dut:
        assert words in dut.device.status.reason


@simulated
async def test_a_balance_that_does_not_know_zero_refuses_it_and_weighs_on():
    replies = {b"SI\r\n": b"S S 1.0 g\r\n", b"I4\r\n": b'I4 A "B1"\r\n', b"Z\r\n": b"ES\r\n"}
    profile = (PROFILE_FOLDER / "mettler_sics.yaml").read_text()
    async with on_a_line(profile, Scripted(replies)) as dut:
        weights = dut.record("weight")
        with pytest.raises(Refused, match="ES"):
            await dut.call("zero")
        await asyncio.sleep(3)
        assert {sample.value for sample in weights} == {1}


@simulated
async def test_a_prompt_that_the_profile_lacks_is_named():
    sensor = Scripted({b"?\r": b"\n8\r\n>"})
    profile = text({"t": {}}, "{t}", send_end="\r")
    async with on_a_line(profile, sensor, line_echoes=True, echo=True, settle=0) as dut:
        reasons = set()
        for _ in range(50):
            await asyncio.sleep(0.2)
            reasons.add(dut.device.status.reason)
        assert any('">" behind a line' in reason for reason in reasons)


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize("answer", [b"OK\r\n", b"OK\r\nERR 1\r\n"], ids=["ignored", "stray"])
@simulated
async def test_an_ok_confirms_no_write_that_the_sensor_did_not_take(streams, answer):
    sensor = Scripted(ANSWERS | {b"LIM 42\r\n": answer}, ANSWERS[b"F?\r\n"] * streams, period=0.1)
    async with on_a_line(FLOW_STREAM if streams else FLOW, sensor) as dut:
        with pytest.raises(Refused, match="reads back as 7, not 42"):
            await dut.write("limit", 42)


class Repeating(Scripted):
    """Answers after 60 ms, and repeats its reply to T? that many seconds later."""

    copy_after = None

    def receive(self, data, now):
        later = asyncio.get_running_loop().call_later
        later(0.06, self.write, self.replies[data])
        if self.copy_after and data == b"T?\r\n":
            later(0.06 + self.copy_after, self.write, self.replies[data])
        return b""


def repeating(has_a_fence=False, **keys):
    tags = {"t": {}, "h": {}} | ({"v": {"kind": "identity"}} if has_a_fence else {})
    messages = ALIKE + [{"send": "V?", "replies": ["V{v}"]}] * has_a_fence
    sensor = Repeating({b"T?\r\n": b"21\r\n", b"H?\r\n": b"40\r\n", b"V?\r\n": b"V3\r\n"})
    bus = SlowBus(sensor, baud=9600)
    sensor.write = lambda data: bus.write(data)
    return on_a_simulated_clock(text(tags, messages=messages), bus, **keys)


@pytest.mark.parametrize("has_a_fence", [False, True])
@simulated
async def test_a_copy_of_a_reply_is_not_the_next_tags_value_however_late(has_a_fence):
    async with repeating(has_a_fence) as dut:
        seen = dut.record("h")
        for milliseconds in range(10, 200, 10):
            dut.sim.copy_after = milliseconds / 1000
            await asyncio.sleep(0.5)
            dut.sim.copy_after = None
            await asyncio.sleep(5)
        assert values(seen) == {40}


@simulated
async def test_a_sensor_that_always_repeats_a_reply_needs_a_pause():
    async with repeating(settle=0) as dut:
        dut.sim.copy_after = 0.04
        seen = dut.record("h")
        await asyncio.sleep(30)
        assert not values(seen)
        assert "raise `pause`" in dut.device.status.reason
    async with repeating(pause="60ms") as dut:
        dut.sim.copy_after = 0.04
        await asyncio.sleep(5)
        assert dut.sample("h").value == 40
