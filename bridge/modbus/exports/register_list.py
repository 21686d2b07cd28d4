"""The register list, as CSV or Markdown. A row holds all that is needed to decode its entry."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby

from bridge.modbus.map.layout import QUALITY_CODES, UNLOCK_KEY, BlockStatus, Entry, Fire, Use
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


def as_csv(entries: Sequence[Entry]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows([_spreadsheet_cell(cell) for cell in _cells(entry)] for entry in entries)
    return text.getvalue()


def as_markdown(entries: Sequence[Entry]) -> str:
    headings = [name.replace("_", " ").capitalize() for name in list(_COLUMNS)[2:]]
    lines = ["# Modbus registers", "", "A register holds value × scale + offset."]
    for (unit, table), group in groupby(entries, lambda entry: (entry.unit, entry.table)):
        lines += ["", f"## Unit {unit}: {table.replace('_', ' ')}", ""]
        lines += [_markdown_line(headings), "|" + "---|" * len(headings)]
        lines += (_markdown_line(_cells(entry)[2:]) for entry in group)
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
    scale = entry.codec.scale
    offset = entry.codec.offset
    return "; ".join(f"{n * scale + offset:.12g}={name}" for n, name in _states(entry).items())


def _states(entry: Entry) -> Mapping[int, str]:
    if entry.use is Use.QUALITY:
        codes = {code: quality.value for quality, code in QUALITY_CODES.items()}
        return codes if entry.codec.type.limits else {0: "not good", 1: "good"}
    if entry.use is Use.STATUS:
        return states_of(BlockStatus)
    return entry.spec.states or {} if entry.spec and entry.use is not Use.AGE else {}


def _name(entry: Entry) -> str:
    if entry.use is Use.ARGUMENT and entry.spec:
        return f"{entry.subject}.{entry.spec.name}"
    return entry.subject


_COLUMNS: dict[str, Callable[[Entry], object]] = {
    "unit": lambda entry: entry.unit,
    "table": lambda entry: entry.table,
    "address": lambda entry: entry.address,
    "reference": lambda entry: entry.table.reference(entry.address),
    "bit": lambda entry: entry.bit,
    "length": lambda entry: entry.codec.words,
    "kind": lambda entry: entry.use,
    "name": _name,
    "type": lambda entry: entry.codec.type,
    "order": lambda entry: entry.codec.order,
    "scale": lambda entry: entry.codec.scale,
    "offset": lambda entry: entry.codec.offset,
    "engineering_unit": unit_of,
    "access": lambda entry: "read/write" if entry.writable else "read",
    "on_bad": lambda entry: entry.on_bad if entry.use is Use.VALUE else "",
    "states": states_text,
    "description": describe,
}
"""People import these by position, so a new column goes at the end."""


def _cells(entry: Entry) -> list[object]:
    return [column(entry) for column in _COLUMNS.values()]


def _spreadsheet_cell(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _markdown_line(cells: Iterable[object]) -> str:
    texts = ("" if cell is None else printable(str(cell)) for cell in cells)
    return "| " + " | ".join(_MARKUP.sub(r"\\\g<0>", text) for text in texts) + " |"
