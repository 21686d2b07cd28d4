"""`ssi`."""

import re
from typing import Annotated, TypeVar

import typer

from bridge.cli.options import AsJson
from bridge.cli.output.terminal import print_json, print_table
from bridge.drivers.dadisick_ds.ssi import LAYOUTS, MICROMETRES, Format, Resolution, decode
from bridge.drivers.dadisick_ds.ssi import encode as encode_word
from bridge.model.errors import UsageError
from bridge.model.text import DECIMAL_COMMA, comma_advice, parse_number

T = TypeVar("T")


def ssi(
    value: Annotated[
        str,
        typer.Argument(
            metavar="VALUE", help="The word: 42356, 0xA574 or 0b1010. With --encode, metres."
        ),
    ],
    format_name: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="NAME",
            help="gray24_error, gray24, gray25, binary24_error, binary24 or binary25.",
        ),
    ] = "gray24_error",
    resolution_name: Annotated[
        str, typer.Option("--resolution", metavar="MM", help="0.1, 0.125, 1, 10 or 100.")
    ] = "0.1",
    encode: Annotated[bool, typer.Option("--encode", help="Give the word for a distance.")] = False,
    error: Annotated[bool, typer.Option("--error", help="Encode with the error bit set.")] = False,
    as_json: AsJson = False,
) -> None:
    """The defaults are the factory's."""
    format_ = _choose("format", format_name, {f.name.lower(): f for f in Format})
    resolution = _resolution(resolution_name)
    layout = LAYOUTS[format_]
    if error and not (encode and layout.error_bits):
        raise UsageError("--error needs --encode and a format with an error bit")
    try:
        word = encode_word(_metres(value), format_, resolution, error) if encode else _word(value)
        decoded = decode(word, format_, resolution)
    except ValueError as problem:
        raise UsageError(str(problem)) from None
    result = {
        "format": format_.name.lower(),
        "resolution_mm": MICROMETRES[resolution] / 1000,
        "word": word,
        "hex": f"0x{word:X}",
        "bits": f"{word:0{layout.bits}b}",
        "counts": decoded.counts,
        "distance_m": decoded.metres,
        "error": decoded.error,
    }
    if as_json:
        print_json(result)
    else:
        bit = {None: "none in this format", False: "clear", True: "SET"}[decoded.error]
        print_table(("Item", "Value"), (result | {"error": bit}).items())


def _choose(what: str, name: str, choices: dict[str, T]) -> T:
    if name.lower() not in choices:
        raise UsageError(f"unknown {what} {name!r:.40}; choose from {', '.join(choices)}")
    return choices[name.lower()]


def _resolution(text: str) -> Resolution:
    """In millimetres, or by the name that the tag `ssi_resolution` shows."""
    choices = {f"{size / 1000:g}": resolution for resolution, size in MICROMETRES.items()}
    choices |= {resolution.name.lower(): resolution for resolution in MICROMETRES}
    return _choose("resolution", re.sub(r"(?<=[0-9]) ?mm$", "", text), choices)


def _metres(text: str) -> float:
    if DECIMAL_COMMA.fullmatch(text):
        raise UsageError(comma_advice(text))
    if (number := parse_number(text)) is None:
        raise UsageError(f"expected a distance in metres, such as 2.5388, not {text!r:.40}")
    return number


def _word(text: str) -> int:
    digits = re.sub("[ _]", "", text)
    number = int(digits, 2) if re.fullmatch("0[bB][01]{1,64}", digits) else parse_number(digits)
    if not isinstance(number, int):
        raise UsageError(
            f"expected a word such as 42356, 0xA574 or 0b1010, not {text!r:.40}; "
            "for a distance, add --encode"
        )
    return number
