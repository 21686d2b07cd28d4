"""The register list, as CSV or Markdown. A row holds all that is needed to decode its entry."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from bridge.modbus.encoding import QUALITY_CODES
from bridge.modbus.layout import UNLOCK_KEY, BlockStatus, Entry, Fire, Use
from bridge.model.field import states_of
from bridge.model.text import printable

_DESCRIPTIONS = {
    Use.QUALITY: "Quality of {subject}",
    Use.AGE: "Time since the last usable value of {subject}, up to 65535",
    Use.HEARTBEAT: "Counts up every {number:g} s",
    Use.CONSTANT: "Always {number}, to find the word order",
    Use.UNLOCK: f"Write 0x{UNLOCK_KEY:X} ({UNLOCK_KEY}) to open the settings for 10 s; reads 0",
    Use.TRIGGER: "{description} (write 0 once, then each new non-zero number fires)",
    Use.ECHO: "The trigger that the status belongs to",
    Use.STATUS: "Progress of {subject}",
}
_FIRES = {Fire.EDGE: "fires from 0 to 1", Fire.ALWAYS: "every 1 fires"}
_MARKUP = re.compile(r"[\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])")


class Row(NamedTuple):
    unit: int
    table: str
    address: int
    reference: str
    bit: int | None
    length: int
    kind: str
    name: str
    type: str
    order: str
    scale: float
    offset: float
    engineering_unit: str
    access: str
    on_bad: str
    states: str
    description: str


def as_csv(entries: Sequence[Entry]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Row._fields)
    writer.writerows([_spreadsheet_cell(cell) for cell in _row(entry)] for entry in entries)
    return text.getvalue()


def as_markdown(entries: Sequence[Entry]) -> str:
    headings = [name.replace("_", " ").capitalize() for name in Row._fields[2:]]
    lines = ["# Modbus registers", "", "A register holds value × scale + offset."]
    for (unit, table), group in groupby(entries, lambda entry: (entry.unit, entry.table)):
        lines += "", f"## Unit {unit}: {table.replace('_', ' ')}", ""
        lines += _markdown_line(headings), "|" + "---|" * len(headings)
        lines += (_markdown_line(_row(entry)[2:]) for entry in group)
    return "\n".join(lines) + "\n"


def describe(entry: Entry) -> str:
    if entry.use is Use.COMMAND:
        return f"{entry.description} ({_FIRES[entry.fire]})"
    if entry.use in _DESCRIPTIONS:
        facts = {"subject": entry.subject, "number": entry.number}
        return _DESCRIPTIONS[entry.use].format(description=entry.description, **facts)
    return entry.spec.description if entry.spec else ""


def unit_of(entry: Entry) -> str:
    if entry.use in (Use.AGE, Use.QUALITY):
        return "ms" if entry.use is Use.AGE else ""
    return entry.spec.unit.symbol if entry.spec and entry.spec.unit else ""


def states_text(entry: Entry) -> str:
    """Named states by the numbers that a PLC sees."""
    scale, offset = entry.codec.scale, entry.codec.offset
    return "; ".join(f"{n * scale + offset:.12g}={name}" for n, name in _states(entry).items())


def _states(entry: Entry) -> Mapping[int, str]:
    if entry.use is Use.QUALITY:
        codes = {code: quality.value for quality, code in QUALITY_CODES.items()}
        return codes if entry.codec.type.limits else {0: "not good", 1: "good"}
    if entry.use is Use.STATUS:
        return states_of(BlockStatus)
    return entry.spec.states or {} if entry.spec and entry.use is not Use.AGE else {}


def _row(entry: Entry) -> Row:
    codec, name = entry.codec, entry.subject
    if entry.use is Use.ARGUMENT and entry.spec:
        name += f".{entry.spec.name}"
    return Row(
        unit=entry.unit,
        table=entry.table.value,
        address=entry.address,
        reference=entry.table.reference(entry.address),
        bit=entry.bit,
        length=codec.words,
        kind=entry.use.value,
        name=name,
        type=codec.type.value,
        order=codec.order.value,
        scale=codec.scale,
        offset=codec.offset,
        engineering_unit=unit_of(entry),
        access="read/write" if entry.writable else "read",
        on_bad=entry.on_bad.value if entry.use is Use.VALUE else "",
        states=states_text(entry),
        description=describe(entry),
    )


def _spreadsheet_cell(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _markdown_line(cells: Iterable[object]) -> str:
    texts = ("" if cell is None else printable(str(cell)) for cell in cells)
    return "| " + " | ".join(_MARKUP.sub(r"\\\g<0>", text) for text in texts) + " |"
