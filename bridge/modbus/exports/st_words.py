"""Structured Text expressions that read one entry from the raw words.

Floats are put together by arithmetic, because DWORD_TO_REAL copies the bits on some PLCs and
converts the number on others.
"""

from bridge.modbus.map.layout import Entry, Table
from bridge.model.types import DataType

ARRAYS = {
    Table.INPUT_REGISTERS: "InputRegisters",
    Table.HOLDING_REGISTERS: "HoldingRegisters",
    Table.COILS: "Coils",
    Table.DISCRETE_INPUTS: "DiscreteInputs",
}
TYPES = {
    DataType.BOOL: "BOOL",
    DataType.INT16: "INT",
    DataType.UINT16: "UINT",
    DataType.INT32: "DINT",
    DataType.UINT32: "UDINT",
    DataType.INT64: "LINT",
    DataType.UINT64: "ULINT",
    DataType.FLOAT32: "REAL",
    DataType.FLOAT64: "LREAL",
}
_EXPONENT_MASKS = {DataType.FLOAT32: "16#7F80", DataType.FLOAT64: "16#7FF0"}

FUNCTIONS = {
    "SB_Join32": """\
FUNCTION SB_Join32 : DWORD
VAR_INPUT
    w1 : WORD;
    w0 : WORD;
END_VAR
SB_Join32 := SHL(WORD_TO_DWORD(w1), 16) OR WORD_TO_DWORD(w0);
END_FUNCTION""",
    "SB_Join64": """\
FUNCTION SB_Join64 : LWORD
VAR_INPUT
    w3 : WORD;
    w2 : WORD;
    w1 : WORD;
    w0 : WORD;
END_VAR
SB_Join64 := SHL(DWORD_TO_LWORD(SB_Join32(w3, w2)), 32) OR DWORD_TO_LWORD(SB_Join32(w1, w0));
END_FUNCTION""",
    "SB_Real32": """\
FUNCTION SB_Real32 : REAL
VAR_INPUT
    w1 : WORD;
    w0 : WORD;
END_VAR
VAR
    power : INT;
    fraction : REAL;
END_VAR
power := WORD_TO_INT(SHR(w1, 7) AND 16#00FF);
fraction := UDINT_TO_REAL(DWORD_TO_UDINT(SB_Join32(w1 AND 16#007F, w0))) / 8388608.0;
SB_Real32 := 0.0;
IF (power > 0) AND (power < 255) THEN
    SB_Real32 := (1.0 + fraction) * EXPT(REAL#2.0, power - 127);
END_IF;
IF (w1 AND 16#8000) <> 0 THEN
    SB_Real32 := 0.0 - SB_Real32;
END_IF;
END_FUNCTION""",
    "SB_Real64": """\
FUNCTION SB_Real64 : LREAL
VAR_INPUT
    w3 : WORD;
    w2 : WORD;
    w1 : WORD;
    w0 : WORD;
END_VAR
VAR
    power : INT;
    fraction : LREAL;
END_VAR
power := WORD_TO_INT(SHR(w3, 4) AND 16#07FF);
fraction := ULINT_TO_LREAL(LWORD_TO_ULINT(SB_Join64(w3 AND 16#000F, w2, w1, w0)));
SB_Real64 := 0.0;
IF (power > 0) AND (power < 2047) THEN
    SB_Real64 := (1.0 + fraction / LREAL#4503599627370496.0) * EXPT(LREAL#2.0, power - 1023);
END_IF;
IF (w3 AND 16#8000) <> 0 THEN
    SB_Real64 := 0.0 - SB_Real64;
END_IF;
END_FUNCTION""",
}
"""Each calls only those above it."""


def words(entry: Entry) -> list[str]:
    """The entry's words, the most significant first."""
    order = entry.codec.order
    found = [f"{ARRAYS[entry.table]}[{address}]" for address in range(entry.address, entry.end)]
    if order.swaps_bytes:
        found = [f"ROL({word}, 8)" for word in found]
    return found[::-1] if order.reverses_words else found


def number(entry: Entry) -> str:
    """What the registers hold, before scale and offset, as a value of `TYPES[its type]`."""
    type_ = entry.codec.type
    parts = words(entry)
    if entry.table.has_bits:
        return parts[0]
    if entry.bit is not None:
        return f"(({parts[0]} AND 16#{1 << entry.bit:04X}) <> 0)"
    bits = 16 * len(parts)
    joined = ", ".join(parts)
    if type_.is_float:
        return f"SB_Real{bits}({joined})"
    if bits == 16:
        return f"WORD_TO_{TYPES[type_]}({joined})"
    return f"{'D' if bits == 32 else 'L'}WORD_TO_{TYPES[type_]}(SB_Join{bits}({joined}))"


def unscaled(entry: Entry) -> str:
    """The value in engineering units, as an LREAL."""
    codec = entry.codec
    value = number(entry)
    if codec.type is not DataType.FLOAT64:
        value = f"{TYPES[codec.type]}_TO_LREAL({value})"
    if codec.offset:
        value = f"({value} - {_real(codec.offset)})"
    return value if codec.scale == 1 else f"{value} / {_real(codec.scale)}"


def is_shown(entry: Entry) -> str | None:
    """A condition that the invalid pattern fails. Bits and strings have no such pattern."""
    codec = entry.codec
    parts = words(entry)
    if codec.invalid_number is None:
        return None
    if mask := _EXPONENT_MASKS.get(codec.type):
        return f"(({parts[0]} AND {mask}) <> {mask})"
    pattern = codec.order.arrange(codec.invalid).hex(" ", 2).upper().split()
    tests = [f"({part} <> 16#{word})" for part, word in zip(parts, pattern, strict=True)]
    return tests[0] if len(tests) == 1 else f"({' OR '.join(tests)})"


def are_not_zero(entry: Entry) -> list[str]:
    """A condition for each of the entry's words, or for its coil or discrete input."""
    parts = words(entry)
    return parts if entry.table.has_bits else [f"({part} <> 16#0000)" for part in parts]


def _real(value: float) -> str:
    mantissa, _, exponent = repr(float(value)).upper().partition("E")
    mantissa += "" if "." in mantissa else ".0"
    return f"LREAL#{mantissa}E{int(exponent)}" if exponent else f"LREAL#{mantissa}"
