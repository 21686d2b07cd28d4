"""The register formats, without the Modbus server's scale and invalid pattern."""

import struct

import pytest

from bridge.model.errors import TypeMismatch
from bridge.model.registers import Order, RegisterFormat
from bridge.model.types import DataType


@pytest.mark.parametrize(
    ("type_", "order", "number", "data"),
    [
        ("int16", "DCBA", -32768, "8000"),
        ("uint16", "ABCD", 65535, "FFFF"),
        ("uint32", "CDAB", 0x01020304, "0304 0102"),
        ("uint32", "BADC", 0x01020304, "0201 0403"),
        ("int64", "CDAB", 0x0102030405060708, "0708 0506 0304 0102"),
        ("float32", "DCBA", 0.1, "CDCC CC3D"),
    ],
)
def test_numbers_in_each_order(type_, order, number, data):
    layout = RegisterFormat.number(DataType(type_), Order(order))
    assert layout.pack_number(number) == bytes.fromhex(data)
    assert layout.unpack_number(bytes.fromhex(data)) == number


def test_a_number_that_does_not_fit_never_wraps():
    with pytest.raises(struct.error):
        RegisterFormat.number(DataType.UINT16, Order.ABCD).pack_number(65536)


def test_text_follows_only_the_order_of_bytes():
    layout = RegisterFormat.string(2, Order.DCBA)
    assert layout.pack_text("ABC") == b"BA\0C"
    assert layout.unpack_text(b"BA\0C") == "ABC"
    with pytest.raises(TypeMismatch):
        layout.unpack_text(b"\xff\xff\0\0")
