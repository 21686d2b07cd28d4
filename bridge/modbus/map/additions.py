"""Entries that a standard map has gained since it was first released.

A user's map may already use their places. So an addition gives way to whatever can have stood
there before it: a user's entry, or an older entry of another device's standard map. A map that
once loaded therefore keeps loading, and each of its addresses keeps its meaning.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from bridge.modbus.map.checks import Placed
from bridge.modbus.map.layout import ADDRESSES, Table

Register: TypeAlias = tuple[int, Table, int]
"""Unit, table and address."""


def without_displaced(placed: list[Placed]) -> list[Placed]:
    """Leaves out each addition whose place is taken, and warns of it."""
    kept = [item for item in placed if item.added_in is None]
    additions = [item for item in placed if item.added_in is not None]
    wanted = {register for item in additions for register in _registers(item)}
    taken = {register: item for item in kept for register in _registers(item) if register in wanted}
    for parts in _by_line(additions):
        if obstacle := _obstacle(parts, taken):
            entry = parts[0].entry
            name = entry.label if entry.command_block is None else f"command {entry.subject}"
            parts[0].owner.warn(
                f"the standard map has gained {name} at {entry.place}. It is left out, as "
                f"{obstacle}. To use it, give it an entry of your own at a free address"
            )
        else:
            kept += parts
            taken |= {register: item for item in parts for register in _registers(item)}
    return kept


def _by_line(additions: list[Placed]) -> list[list[Placed]]:
    """A command block or an array stays or goes as a whole.

    The oldest come first, so that a later addition never displaces one that a PLC may be using.
    """
    lines: dict[tuple[int, int, Table], list[Placed]] = defaultdict(list)
    for item in sorted(additions, key=lambda item: (item.added_in, item.entry.device)):
        lines[id(item.owner), id(item.line), item.entry.table].append(item)
    return list(lines.values())


def _obstacle(parts: list[Placed], taken: dict[Register, Placed]) -> str | None:
    if parts[-1].entry.end > ADDRESSES:
        return f"the last address is {ADDRESSES - 1}"
    for item in parts:
        for register in _registers(item):
            other = taken.get(register)
            # Within one standard map, bits may share a register, and an overlap is an error.
            if other and other.owner is not item.owner:
                return f"{other.entry.label} from line {other.owner.line} has that place"
    return None


def _registers(item: Placed) -> Iterator[Register]:
    entry = item.entry
    return ((entry.unit, entry.table, address) for address in range(entry.address, entry.end))
