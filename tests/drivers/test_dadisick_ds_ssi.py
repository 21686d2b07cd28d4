"""The SSI codec and the `ssi` command."""

import json
import struct
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from bridge.cli.main import app
from bridge.drivers.dadisick_ds.ssi import Format, Resolution, as_measured, decode, encode
from bridge.model.errors import UsageError
from tests.process import cli

# 2.5388 m, as section 4.2.3 prints it for each resolution.
EXAMPLES = [0b110001100101100, 0b100111101010110, 0b100111101010, 0b11111101, 0b11001]
STEPS = [0.0001, 0.000125, 0.001, 0.01, 0.1]


def gray(number):
    bits = f"0{number:b}"
    return int("".join("01"[bits[i] != bits[i - 1]] for i in range(1, len(bits))), 2)


@pytest.mark.parametrize("resolution", Resolution)
def test_the_example_of_the_manual_in_all_formats(resolution):
    counts = EXAMPLES[resolution]
    words = [2 * gray(counts) + 1, gray(counts), gray(counts), 2 * counts + 1, counts, counts]
    for format_, word in zip(Format, words, strict=True):
        assert encode(2.5388, format_, resolution, error=True) == word
        metres = pytest.approx(counts * STEPS[resolution])
        error = True if format_ in (0, 3) else None
        assert decode(word, format_, resolution) == (metres, counts, error)


@given(st.integers(0, 2**25 - 1))
def test_every_word_survives_both_ways(word):
    for format_, resolution in product(Format, Resolution):
        fitting = word % 2**24 if format_ in (Format.GRAY24, Format.BINARY24) else word
        metres, _, error = decode(fitting, format_, resolution)
        assert encode(metres, format_, resolution, bool(error)) == fitting


@given(st.integers(0, 6_000_000))
def test_a_32_bit_float_loses_no_count(tenths):
    (sent,) = struct.unpack("f", struct.pack("f", tenths / 10_000))
    assert encode(as_measured(sent), Format.BINARY24, Resolution.TENTH_MM) == tenths


def test_values_are_cut_and_never_wrap():
    assert encode(as_measured(2.53889), Format.BINARY24, Resolution.TENTH_MM) == 25388
    assert encode(300, Format.BINARY24, Resolution.TENTH_MM) == 0x2DC6C0
    assert encode(1677.7216, Format.BINARY25, Resolution.TENTH_MM) == 2**24
    for metres in (-0.00001, 1677.7216, float("nan"), float("inf")):
        with pytest.raises(ValueError, match=r"holds 0 to 1677\.7215 m"):
            encode(metres, Format.BINARY24, Resolution.TENTH_MM)


def run(arguments):
    return CliRunner().invoke(app, ["ssi", *arguments.split()])


def test_the_command_decodes_with_the_settings_of_the_factory():
    assert json.loads(cli("ssi", "0xA575", "--json").stdout) == {
        "format": "gray24_error",
        "resolution_mm": 0.1,
        "word": 42357,
        "hex": "0xA575",
        "bits": "0000000001010010101110101",
        "counts": 25388,
        "distance_m": 2.5388,
        "error": True,
    }


@pytest.mark.parametrize(
    "arguments",
    [
        "2538 --format binary24 --resolution 1",
        "0b1001_1110_1010 --format BINARY24 --resolution 1mm",
        "--encode 2.5388 --format binary24 --resolution one_mm",
    ],
)
def test_the_command_takes_what_people_write(arguments):
    rows = dict(line.split(None, 1) for line in run(arguments).stdout.splitlines())
    assert (rows["word"], rows["distance_m"]) == ("2538", "2.538")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("0x1000000 --format gray24", "gray24 has 24 bits"),
        ("-1", "has 25 bits"),
        ("2.5", "add --encode"),
        ("--encode 2,5", "decimal comma"),
        ("--encode far", "distance in metres"),
        ("--encode -0.1", "holds 0 to"),
        ("--encode 1e999", "holds 0 to"),
        ("1 --format grey", "choose from gray24_error"),
        ("1 --resolution 2", "choose from 0.1, 0.125, 1, 10, 100"),
        ("1 --encode --error --format gray25", "format with an error bit"),
    ],
)
def test_the_command_explains_bad_input(arguments, message):
    error = run(arguments).exception
    assert isinstance(error, UsageError)
    assert message in str(error)
