"""Values as registers, and back."""

import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.modbus.map.codec import Codec
from bridge.model.registers import Order
from bridge.model.types import DataType as T
from tests.modbus.kit import NUMBERS

orders = st.sampled_from(Order)
whole_types = st.sampled_from([T(name) for name in NUMBERS if "int" in name])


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
    codec, exact = Codec.scaled(type_, order, scale, offset), x * scale + offset
    raw = Codec.number(type_, order).decode(codec.encode(x), type_)
    low, high = type_.limits
    assert not low + 1 <= exact <= high - 1 if raw is None else abs(raw - exact) <= 0.5


@given(st.integers(-3000, 3000), st.sampled_from([10, 3, 1000]), st.sampled_from([0, 0.5, 7]))
def test_a_scaled_whole_number_decodes_as_whole(value, scale, offset):
    codec = Codec.scaled(T.FLOAT64, Order.ABCD, 1 / scale, offset)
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
