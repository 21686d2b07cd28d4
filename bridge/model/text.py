"""Values as people write and read them."""

import difflib
import re
from collections.abc import Iterable

from bridge.model.errors import OutOfRange, TypeMismatch
from bridge.model.field import Field
from bridge.model.sample import Scalar, Value
from bridge.model.types import DataType

_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_HEX = re.compile(r"[-+]?0[xX][0-9a-fA-F]{1,32}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+")
_TRUTH = {"true": True, "on": True, "yes": True, "1": True}
_TRUTH |= {"false": False, "off": False, "no": False, "0": False}


def parse_number(text: str) -> int | float | None:
    """`010` is ten, `0x10` sixteen and `1e3` a thousand. Anything else is None."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _HEX.fullmatch(text):
        return int(text, 16)
    return float(text) if _FLOAT.fullmatch(text) else None


def parse_value(field: Field, written: object) -> Value:
    """Check a value from a file or the command line, where states and truth go by name."""
    if written is None:
        raise TypeMismatch(f"{field.name} has no value; it takes {field.accepts}")
    if field.length is None:
        return field.check(_plain(field, written))
    if isinstance(written, str):
        written = written.strip("[]() ").replace(",", " ").split()
    if isinstance(written, list | tuple):
        written = [_plain(field, element) for element in written]
    return field.check(written)


def _plain(field: Field, written: object) -> object:
    if field.type is DataType.BOOL:
        return _TRUTH.get(str(written).strip().lower(), written)
    if field.type is DataType.STRING or not isinstance(written, str):
        return written
    if DECIMAL_COMMA.fullmatch(written):
        raise TypeMismatch(comma_advice(written))
    number = parse_number(written.strip())
    if number is not None or not field.states:
        return written if number is None else number
    numbers = {name.lower(): n for n, name in field.states.items()}
    if written.strip().lower() not in numbers:
        raise OutOfRange(f"{field.name} takes {field.accepts}, not {written!r:.40}")
    return numbers[written.strip().lower()]


def comma_advice(written: str) -> str:
    return f"{written} has a decimal comma; write {written.replace(',', '.')}"


def plain_value(field: Field, value: Value) -> Scalar | list[Scalar]:
    """A value for YAML that `parse_value` reads back: states by name, arrays as lists."""
    if isinstance(value, tuple):
        return list(value)
    if field.states and isinstance(value, int):
        return field.states.get(value, value)
    return value


def format_value(field: Field, value: Value | None) -> str:
    """A value for people, without its unit."""
    if value is None:
        return "-"
    if isinstance(value, tuple):
        return "[" + ", ".join(format_value(field, element) for element in value) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.7g}" if field.type is DataType.FLOAT32 else f"{value:.10g}"
    return str(plain_value(field, value))


def printable(text: str) -> str:
    """Text from a device or client, made safe for a terminal and for one log line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest one, or a short list of all."""
    names = {name.lower(): name for name in choices}
    if nearest := difflib.get_close_matches(word[:100].lower(), names, n=1):
        return f"; did you mean {names[nearest[0]]}?"
    return f"; choose from {', '.join(names.values())}" if 0 < len(names) <= 16 else ""
