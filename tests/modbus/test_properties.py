"""Properties of the encodings, the framing, the requests and the maps."""

import asyncio
import json
import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.modbus.encoding import Codec, Order
from bridge.modbus.exports.register_list import as_csv, as_markdown
from bridge.modbus.exports.st import structured_text
from bridge.modbus.framing import Arrival, BadFrame, Framer
from bridge.modbus.layout import Table
from bridge.modbus.service import Service
from bridge.model.types import DataType as T
from tests.modbus.kit import FAMILY, NUMBERS, Gadget, check, frame, new_store, section, write_pdu

orders = st.sampled_from(Order)
whole_types = st.sampled_from([T(name) for name in NUMBERS if "int" in name])
pdus = st.binary(min_size=1, max_size=253)


@given(whole_types, orders, st.data())
def test_whole_numbers_come_back_exactly(type_, order, data):
    codec, value = Codec.number(type_, order), data.draw(st.integers(*type_.limits))
    invalid = type_.limits[0] or type_.limits[1]
    assert codec.decode(codec.encode(value), type_) == (None if value == invalid else value)


@given(orders, st.floats(width=32), st.floats())
def test_floats_come_back_exactly(order, single, double):
    for type_, value in ((T.FLOAT32, single), (T.FLOAT64, double)):
        codec = Codec.number(type_, order)
        back = codec.decode(codec.encode(value), type_)
        assert (back is None) == (not math.isfinite(value))
        assert back is None or back == value or struct.pack("f", back) == struct.pack("f", value)


@given(whole_types, orders, st.floats(), st.sampled_from([1, 0.1, -3, 1000]), st.integers(-99, 99))
def test_a_scaled_value_is_the_nearest_or_invalid_and_never_wraps(type_, order, x, scale, offset):
    codec, exact = Codec.number(type_, order, scale, offset), x * scale + offset
    raw = Codec.number(type_, order).decode(codec.encode(x), type_)
    low, high = type_.limits
    assert not low + 1 <= exact <= high - 1 if raw is None else abs(raw - exact) <= 0.5


@given(st.integers(-3000, 3000), st.sampled_from([10, 3, 1000]), st.sampled_from([0, 0.5, 7]))
def test_a_scaled_whole_number_decodes_as_whole(value, scale, offset):
    codec = Codec.number(T.FLOAT64, Order.ABCD, 1 / scale, offset)
    assert codec.decode(codec.encode(value), T.INT16) == value


@pytest.mark.parametrize(
    ("type_", "value", "shown"),
    [
        ("int16", 2.5, "0003"),
        ("int16", -2.5, "FFFD"),
        ("int16", 0.49999999999999994, "0000"),
        ("int16", 32767.5, "8000"),
        ("uint16", -0.4, "0000"),
        ("uint16", -1, "FFFF"),
        ("int32", math.nan, "80000000"),
        ("uint64", math.inf, "FFFFFFFFFFFFFFFF"),
        ("float32", 1e39, "7FC00000"),
    ],
)
def test_rounding_and_invalid_patterns(type_, value, shown):
    assert Codec.number(T(type_), Order.ABCD).encode(value) == bytes.fromhex(shown)


@given(st.text("a µ€😀"), st.integers(1, 8), orders)
def test_text_is_cut_between_characters(text, words, order):
    codec = Codec.string(words, order)
    back = codec.decode(codec.encode(text), T.STRING) or ""
    assert len(codec.encode(text)) == 2 * words
    assert text.startswith(back)
    assert back == text or len(text[: len(back) + 1].encode()) > 2 * words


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
        gadget, service = Gadget(store.devices["g"]), Service(SERVED, store)
        service.follow(SERVED)
        for pdu in [write_pdu(0, 0xA55A), *sequence]:
            reply = service.answer(frame(pdu[:253]), "127.0.0.1", Arrival(0, 0))
            reply = reply if isinstance(reply, bytes) else await reply()
            assert reply == frame(reply[7:])
            assert len(reply) <= 260
            assert reply[7] == pdu[0] or reply[7:] in [bytes([pdu[0] | 0x80, n]) for n in (1, 2, 3)]
        await service.stop()
        for name, *values in gadget.received:
            if tag := gadget.device.tags.get(name):
                assert [tag.spec.check(values[0])] == values

    asyncio.run(session())


texts = st.text("g.ain[0]-/ \0\nµ", max_size=8)
junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(texts, inner),
    max_leaves=4,
)
tags = st.sampled_from([f"g.{tag.name}" for tag in FAMILY.tags] + ["g.points[1]", "g.health"])
numbers = st.sampled_from([1, -1, 0.5, 1000, 1e308, 1e-320, 2**64])
KINDS = {"tag": tags, "quality": tags, "age": tags, "constant": numbers, "unlock": st.just("g")}
KINDS |= {"heartbeat": st.just("1s"), "command": st.sampled_from(["g.start", "g.move"])}
OPTIONS = {"type": st.sampled_from([*NUMBERS, "string"]), "length": small, "bit": small}
OPTIONS |= {"scale": numbers, "offset": numbers, "order": orders, "readonly": st.booleans()}
OPTIONS |= {"on_bad": st.sampled_from(["hold", "zero", "exception"])}


def one_key(choices):
    return st.one_of([st.fixed_dictionaries({key: value}) for key, value in choices.items()])


entries = st.builds(
    lambda address, kind, options: dict(
        pair for part in ({"address": address}, kind, *options) for pair in part.items()
    ),
    st.integers(0, 40) | st.integers(65530, 65536),
    one_key(KINDS),
    st.lists(one_key(OPTIONS), max_size=2),
)


def map_of(entries, anything=st.nothing()):  # noqa: B008
    tables = st.dictionaries(st.sampled_from(Table), st.lists(entries, max_size=3) | anything)
    units = st.dictionaries(st.just("1") | anything.map(str), tables | anything, min_size=1)
    return st.fixed_dictionaries({"units": units | anything}) | anything


def load_and_use(content):
    store = new_store()
    Gadget(store.devices["g"])
    loaded, report = check(json.dumps({"map": content}, ensure_ascii=False), store)
    assert all(problem.line for problem in report.problems)
    if report.errors:
        return
    taken = [
        (entry.unit, entry.table, address, bit)
        for entry in loaded.entries
        for address in range(entry.address, entry.end)
        for bit in (range(16) if entry.bit is None else [entry.bit])
    ]
    assert len(taken) == len(set(taken))
    assert all(address <= 65535 for _, _, address, _ in taken)
    service = Service(loaded, store)
    service.follow(loaded)
    assert [len(list(row.words)) for row in service.rows] == [e.codec.words for e in loaded.entries]
    assert all(export(loaded.entries) for export in (as_csv, as_markdown, structured_text))


@given(map_of(entries))
def test_a_map_that_passes_has_no_overlap_and_can_be_served_and_exported(content):
    load_and_use(content)


spoilt = st.builds(
    lambda entry, key, value: entry | {key: value},
    entries,
    st.sampled_from(["address", *KINDS, *OPTIONS]),
    junk,
)


@given(map_of(spoilt, junk))
def test_anything_in_a_map_gives_errors_with_lines_and_no_crash(content):
    load_and_use(content)
