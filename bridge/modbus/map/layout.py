"""A checked map: what stands at which address. It holds names, and no live tag."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from sys import intern
from typing import NamedTuple

from bridge.modbus.map.codec import Codec
from bridge.model.field import Field
from bridge.model.sample import Quality

ADDRESSES = 65536
UNLOCK_KEY = 0xA55A
QUALITY_CODES = {
    Quality.GOOD: 192,
    Quality.UNCERTAIN: 80,
    Quality.WAITING: 32,
    Quality.NO_READING: 16,
    Quality.DEVICE_FAULT: 12,
    Quality.NO_COMMUNICATION: 24,
    Quality.OUT_OF_SERVICE: 28,
    Quality.NOT_SUPPORTED: 4,
}
"""Those of classic OPC. None is 0, so a zeroed PLC buffer never reads as good."""


class Table(StrEnum):
    INPUT_REGISTERS = "input_registers"
    HOLDING_REGISTERS = "holding_registers"
    COILS = "coils"
    DISCRETE_INPUTS = "discrete_inputs"

    @property
    def has_bits(self) -> bool:
        return self in (Table.COILS, Table.DISCRETE_INPUTS)

    @property
    def writable(self) -> bool:
        return self in (Table.COILS, Table.HOLDING_REGISTERS)

    @property
    def digit(self) -> int:
        """What PLC tools put before its addresses."""
        return _DIGITS[self]

    def reference(self, address: int) -> str:
        """As PLC tools number it: the table's digit, then the address counted from 1."""
        return intern(f"{self.digit}{address + 1:0{4 if address < 9999 else 5}}")


_DIGITS = {
    Table.COILS: 0,
    Table.DISCRETE_INPUTS: 1,
    Table.INPUT_REGISTERS: 3,
    Table.HOLDING_REGISTERS: 4,
}


def place_of(reference: str) -> tuple[Table, int] | None:
    """The table and address of a reference. One of a coil may have lost its leading zeros."""
    digits = reference.zfill(5)
    table = next((table for table in Table if str(table.digit) == digits[0]), None)
    address = int(digits[1:]) - 1
    return (table, address) if table and len(digits) <= 6 and 0 <= address < ADDRESSES else None


class Span(NamedTuple):
    table: Table
    address: int
    quantity: int

    @property
    def end(self) -> int:
        return self.address + self.quantity


class OnBad(StrEnum):
    INVALID = "invalid"
    HOLD = "hold"
    ZERO = "zero"
    EXCEPTION = "exception"


class Fire(StrEnum):
    EDGE = "edge"
    ALWAYS = "always"


class Use(StrEnum):
    """What an entry is. The last five are the parts of a command block."""

    VALUE = "value"
    QUALITY = "quality"
    AGE = "age"
    HEARTBEAT = "heartbeat"
    CONSTANT = "constant"
    UNLOCK = "unlock"
    COMMAND = "command"
    SPARE = "spare"
    TRIGGER = "trigger"
    ARGUMENT = "argument"
    ECHO = "echo"
    STATUS = "status"
    RESULT = "result"


BLOCK_PARTS = (Use.ARGUMENT, Use.ECHO, Use.STATUS, Use.RESULT)
"""What follows the trigger of a command block."""


class BlockStatus(IntEnum):
    IDLE = 0
    BUSY = 1
    DONE = 2
    NOT_ARMED = 3
    BAD_ARGUMENT = 4
    REFUSED = 5
    NO_ANSWER = 6
    OFFLINE = 7


@dataclass(frozen=True, slots=True)
class Entry:
    """Two entries are equal when a PLC reads the same thing from them."""

    unit: int
    table: Table
    address: int
    use: Use
    codec: Codec
    bit: int | None = None
    device: str = ""
    """Empty for a heartbeat or constant that belongs to no standard map."""
    name: str = ""
    """The device's tag or command."""
    index: int | None = None
    """Which element of an array, or which argument or result of a command."""
    on_bad: OnBad = OnBad.INVALID
    number: float = 0
    """A constant's value, or a heartbeat's period in seconds."""
    fire: Fire = Fire.EDGE
    command_block: int | None = None
    """The address of the command block that this is a part of."""
    writable: bool = field(default=False, compare=False)
    spec: Field | None = field(default=None, compare=False)
    """Describes the tag, argument or result."""
    description: str = field(default="", compare=False)
    """Of a command."""
    given_label: str = field(default="", compare=False)
    given_description: str = field(default="", compare=False)
    """The two that the map's author wrote, for the exports."""

    def moved(self, unit: int, device: str, by: int) -> "Entry":
        """The same for another device. `dataclasses.replace` would take three times as long."""
        return Entry(
            unit,
            self.table,
            self.address + by,
            self.use,
            self.codec,
            self.bit,
            device,
            self.name,
            self.index,
            self.on_bad,
            self.number,
            self.fire,
            None if self.command_block is None else self.command_block + by,
            self.writable,
            self.spec,
            self.description,
            self.given_label,
            self.given_description,
        )

    @property
    def end(self) -> int:
        return self.address + self.codec.words

    @property
    def path(self) -> str:
        return f"{self.device}.{self.name}" if self.name else ""

    @property
    def subject(self) -> str:
        """The tag with its index, the command, or the device."""
        indexed = self.index is not None and self.command_block is None
        return f"{self.path}[{self.index}]" if indexed else self.path or self.device

    @property
    def listed_name(self) -> str:
        """Its `name` in the register list."""
        if self.use is Use.ARGUMENT and self.spec:
            return f"{self.subject}.{self.spec.name}"
        return self.subject

    @property
    def label(self) -> str:
        if self.use is Use.VALUE:
            return self.subject
        if self.use is Use.ARGUMENT and self.spec:
            return f"argument {self.spec.name} of {self.subject}"
        if self.use in (Use.UNLOCK, Use.COMMAND):
            return f"{self.use} {self.subject}"
        return f"{self.use} of {self.subject}" if self.subject else self.use.value

    @property
    def place(self) -> str:
        bit = "" if self.bit is None else f" bit {self.bit}"
        return f"unit {self.unit} {self.table} {self.address}{bit}"


def in_order(entries: list[Entry]) -> tuple[Entry, ...]:
    """Table by table, since one sort of them all would hold the interpreter's lock for long."""
    tables: dict[tuple[int, int], list[Entry]] = defaultdict(list)
    rank = {table: index for index, table in enumerate(Table)}
    for entry in entries:
        tables[entry.unit, rank[entry.table]].append(entry)
    return tuple(
        entry
        for key in sorted(tables)
        for entry in sorted(tables[key], key=lambda e: (e.address, e.bit or 0))
    )
