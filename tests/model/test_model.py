import math
import struct

import pytest

from bridge.model.errors import OutOfRange, TypeMismatch
from bridge.model.field import Field
from bridge.model.sample import Quality, Sample
from bridge.model.signal import Signal
from bridge.model.text import parse_value, printable
from bridge.model.types import DataType

METRES = Field(DataType.FLOAT64, "", range=(0.1, 40), step=0.1)
COUNT = Field(DataType.UINT8, "")
MODE = Field(DataType.UINT8, "", states={0: "off", 2: "radial"})
PAIR = Field(DataType.INT16, "", length=2)
FLAG = Field(DataType.BOOL, "")


def float32(number):
    return struct.unpack("f", struct.pack("f", number))[0]


@pytest.mark.parametrize(
    ("field", "given", "expected"),
    [
        (METRES, 3, 3.0),
        (METRES, float32(0.1), 0.1),
        (METRES, float32(12.7), 12.7),
        (METRES, 12.34, 12.3),
        (COUNT, 7.0, 7),
        (PAIR, [1, -2.0], (1, -2)),
    ],
)
def test_values_that_convert(field, given, expected):
    assert repr(field.check(given)) == repr(expected)


@pytest.mark.parametrize(
    ("field", "given", "error"),
    [
        (METRES, 40.01, OutOfRange),
        (METRES, math.nan, OutOfRange),
        (METRES, math.inf, OutOfRange),
        (METRES, "3", TypeMismatch),
        (METRES, [3], TypeMismatch),
        (COUNT, 256, OutOfRange),
        (COUNT, 1.5, TypeMismatch),
        (COUNT, math.nan, TypeMismatch),
        (COUNT, True, TypeMismatch),
        (COUNT, None, TypeMismatch),
        (MODE, 1, OutOfRange),
        (PAIR, [1], OutOfRange),
        (PAIR, 1, TypeMismatch),
        (FLAG, 1, TypeMismatch),
    ],
)
def test_values_that_do_not(field, given, error):
    with pytest.raises(error):
        field.check(given)


@pytest.mark.parametrize(
    ("field", "written", "expected"),
    [(MODE, "Radial", 2), (MODE, "0", 0), (FLAG, "off", False), (PAIR, "[1, -0x10]", (1, -16))],
)
def test_values_as_people_write_them(field, written, expected):
    assert parse_value(field, written) == expected


def test_past_the_end_of_an_array_is_no_reading():
    sample = Sample((1.5,), Quality.UNCERTAIN, 7)
    assert sample.element(0) == (1.5, Quality.UNCERTAIN, 7)
    assert sample.element(1) == (None, Quality.NO_READING, 7)


def test_a_failing_watcher_does_not_stop_the_next():
    signal, seen = Signal(), []
    signal.watch(lambda subject: 1 / 0)
    signal.watch(seen.append)
    signal.emit("news")
    assert seen == ["news"]


def test_text_from_a_device_cannot_steer_a_terminal_or_forge_a_log_line():
    assert printable("a\x1b[2J\nb µ") == r"a\x1b[2J\nb µ"
