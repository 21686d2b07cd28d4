"""The shared tests also fit a family whose replies are lines of text, which no built-in one is."""

from bridge.drivers.api import Lines, Request
from bridge.testing import DriverTests, answer

PROTOCOL = """
from dataclasses import replace
from bridge.drivers.api import Lines

def request(address, code, value=0, binary=request):
    inner = binary(address, code, value)

    def decode(line):
        frame = bytes.fromhex(line.decode())
        if _size(frame) != len(frame):
            raise Unexpected
        return inner.decode(frame)

    return replace(inner, framing=Lines(allowed=b"0123456789abcdef"), decode=decode)
"""
BINARY = "replies += body + bytes([sum(body) % 256])"


def test_any_bytes(outside):
    as_text = "replies += (body + bytes([sum(body) % 256])).hex().encode() + b'\\r\\n'"
    outside("texty", protocol=PROTOCOL, sim=(BINARY, as_text))

    class Texty(DriverTests):
        family = "texty"

    Texty().test_the_next_good_frame_is_found_behind_any_bytes({})
    Texty().test_one_changed_byte_never_gives_another_value({})
    Texty().test_a_flood_of_frame_heads_is_dropped({})


def test_an_example_line():
    assert answer(Request(b"?", Lines(), float), b"12.5\r\n") == 12.5
