"""Properties of the framing and of the replies."""

import asyncio
import struct

from hypothesis import given
from hypothesis import strategies as st

from bridge.modbus.wire.framing import BadFrame, Framer
from bridge.modbus.wire.responder import Responder
from bridge.modbus.writing.request import Arrival
from tests.modbus.kit import Gadget, frame, new_store, section, write_pdu

pdus = st.binary(min_size=1, max_size=253)


def cut(stream, sizes):
    """The frames of a stream that arrives in pieces, and whether it ended in a bad one."""
    framer, frames = Framer(), []
    try:
        for size in [*sizes, len(stream)]:
            framer.feed(stream[:size], 0)
            stream = stream[size:]
            frames += iter(framer.take, None)
            assert framer.size < 260
    except BadFrame:
        return frames, True
    return frames, False


@given(st.lists(pdus, max_size=5), st.binary(), st.lists(st.integers(1, 20)))
def test_frames_are_the_same_wherever_the_stream_is_cut(good, rest, sizes):
    frames = [frame(pdu) for pdu in good]
    stream = b"".join(frames) + rest
    assert cut(stream, sizes) == cut(stream, [])
    assert cut(stream, sizes)[0][: len(frames)] == frames


def test_a_frame_has_the_time_of_its_last_byte():
    framer, request = Framer(), frame(b"\3")
    for data, now in ((request + request[:2], 1), (request[2:], 2), (request, 3)):
        framer.feed(data, now)
    assert [framer.arrived for _ in iter(framer.take, None)] == [1, 2, 3]


SERVED = section("""
holding_registers:
  - {address: 0, unlock: g}
  - {address: 1, tag: g.gain, type: int16, scale: 0.1}
  - {address: 2, tag: g.limit}
  - {address: 4, tag: g.points}
  - {address: 7, tag: g.string, length: 1}
  - {address: 8, bit: 1, tag: g.lamp}
  - {address: 9, command: g.move}
coils: [{address: 0, command: g.start}, {address: 1, tag: g.fan}]
""")
small = st.integers(0, 12)
words = st.sampled_from([0, 1, 0xA55A, 0x7F80, 0x8000, 0xFF00]) | st.integers(0, 65535)
requests = st.one_of(
    pdus,
    st.builds(struct.pack, st.just(">BHH"), st.integers(1, 6), small, small | words),
    st.builds(struct.pack, st.just(">BHHH"), st.just(22), small, words, words),
    st.builds(lambda at, block: write_pdu(at, *block), small, st.lists(words, max_size=9)),
    st.builds(lambda f, rest: bytes([f]) + rest, st.sampled_from([15, 16, 23, 43]), st.binary()),
)


@given(st.lists(requests, max_size=12))
def test_any_request_gets_a_sound_reply_and_only_checked_values_are_sent(sequence):
    async def session():
        store = new_store()
        gadget, responder = Gadget(store.devices["g"]), Responder(SERVED, store)
        responder.follow(SERVED)
        for pdu in [write_pdu(0, 0xA55A), *sequence]:
            reply = responder.answer(frame(pdu[:253]), "127.0.0.1", Arrival(0, 0))
            reply = reply if isinstance(reply, bytes) else await reply()
            assert reply == frame(reply[7:])
            assert len(reply) <= 260
            assert reply[7] == pdu[0] or reply[7:] in [bytes([pdu[0] | 0x80, n]) for n in (1, 2, 3)]
        await responder.stop()
        for name, *values in gadget.received:
            if tag := gadget.device.tags.get(name):
                assert [tag.spec.check(values[0])] == values

    asyncio.run(session())
