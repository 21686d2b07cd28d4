"""Faults and doubts that show once entries have their places."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bridge.files.node import Node
from bridge.modbus.map.layout import ADDRESSES, Entry, OnBad, Table, Use
from bridge.model.spec import TagSpec
from bridge.model.types import DataType

_EXACT_IN_FLOAT32 = 2**24
_NAMES_SHOWN = 5


class Placed(NamedTuple):
    entry: Entry
    line: Node
    """The line that describes it, in the user's map or in a standard map."""
    owner: Node
    """The line of the user's map that put it there: its own, or that of its device."""
    added_in: int | None


def check_places(placed: list[Placed]) -> None:
    """Reports each pair of lines once, however many of their entries collide."""
    tables: dict[tuple[int, Table], list[Placed]] = defaultdict(list)
    too_far: set[int] = set()
    for item in placed:
        entry = item.entry
        tables[entry.unit, entry.table].append(item)
        if entry.end > ADDRESSES and id(item.owner) not in too_far:
            too_far.add(id(item.owner))
            fault = f"{entry.label} would end at {entry.end - 1}; the last address is 65535"
            item.owner.error(fault)
    reported: set[frozenset[int]] = set()
    for items in tables.values():
        for first, second in _overlaps(items):
            if (pair := frozenset((id(first.owner), id(second.owner)))) not in reported:
                reported.add(pair)
                _report_overlap(*sorted((first, second), key=lambda item: item.owner.line or 0))


def _overlaps(items: list[Placed]) -> Iterator[tuple[Placed, Placed]]:
    furthest: Placed | None = None
    bits: dict[tuple[int, int], Placed] = {}
    for item in sorted(items, key=lambda item: (item.entry.address, item.entry.bit is not None)):
        entry = item.entry
        if furthest and entry.address < furthest.entry.end:
            yield furthest, item
        if entry.bit is not None:
            if (other := bits.setdefault((entry.address, entry.bit), item)) is not item:
                yield other, item
        elif furthest is None or entry.end > furthest.entry.end:
            furthest = item


def _report_overlap(earlier: Placed, later: Placed) -> None:
    later.owner.error(
        f"{_span(later.entry)} overlaps {_span(earlier.entry)} from line {earlier.owner.line}, "
        f"in the {later.entry.table}"
    )


def _span(entry: Entry) -> str:
    last = f" to {entry.end - 1}" if entry.codec.words > 1 else ""
    bit = "" if entry.bit is None else f" bit {entry.bit}"
    return f"{entry.label} at {entry.address}{last}{bit}"


def numbering_advice(address: int, table: Table | None) -> str | None:
    """For an address that looks like a PLC tool's reference. A device's offset has no table."""
    for other in (Table.DISCRETE_INPUTS, Table.INPUT_REGISTERS, Table.HOLDING_REGISTERS):
        digit = other.digit
        if other is Table.DISCRETE_INPUTS and table is not other:
            continue
        for first, count in ((digit * 10_000 + 1, 9999), (digit * 100_000 + 1, ADDRESSES)):
            if first <= address < first + count:
                return (
                    f"{address} looks like a PLC reference. A map takes the address on the wire, "
                    f"counted from 0: reference {address} is address {address - first} of the "
                    f"{other}"
                )
    return None


def range_advice(entry: Entry) -> str | None:
    """For a type that cannot hold every value of its tag."""
    spec = entry.spec
    codec = entry.codec
    if entry.use is not Use.VALUE or not (spec and spec.limits and codec.type.limits):
        return None
    declared = bool(spec.range or spec.states)
    if spec.type.is_float and not declared:
        return None
    low, high = sorted(end * codec.scale + codec.offset for end in spec.limits)
    least, most = codec.type.limits
    needs = f"{entry.path} needs {low:.12g} to {high:.12g}"
    if codec.type is DataType.FLOAT32 and spec.type.is_integer:
        exact = max(map(abs, spec.limits)) <= _EXACT_IN_FLOAT32
        return None if exact else f"{needs}, but float32 is exact only to {_EXACT_IN_FLOAT32}"
    if declared and codec.invalid_number == least:
        least += 1
    elif declared and codec.invalid_number == most:
        most -= 1
    if least - low < 0.5 and high - most < 0.5:
        return None
    return f"{needs}, but {codec.type} holds {least:.12g} to {most:.12g}; the rest reads as invalid"


def zero_advice(entry: Entry, readonly: bool) -> str | None:
    """For a setting that acts, which `on_bad: zero` has made read-only."""
    acts = entry.use is Use.VALUE and isinstance(entry.spec, TagSpec) and entry.spec.acts
    if readonly or not (acts and entry.table.writable and entry.on_bad is OnBad.ZERO):
        return None
    return (
        f"{entry.path} is read-only here, since a PLC would write back the zero of `on_bad: zero`. "
        "Give the entry `on_bad: invalid` to write it, or `readonly: true`"
    )


def unit_advice(lowest: int, entries: list[Entry]) -> str:
    """For a map with several units. `entries` are those of the lowest one."""
    devices = _some_of(entry.device for entry in entries if entry.device)
    return (
        f"units 0 and 255, which many masters use unless told otherwise, reach unit {lowest}"
        f"{f' ({devices})' if devices else ''} and none of the others. "
        f"If that is meant, put `default_unit: {lowest}` at the top of the map"
    )


def unlock_advice(entries: list[Entry]) -> str | None:
    """For a unit whose settings any write can change."""
    guarded = {entry.device for entry in entries if entry.use is Use.UNLOCK}
    settings = (entry for entry in entries if entry.use is Use.VALUE and entry.writable)
    if not (devices := _some_of(e.device for e in settings if e.device not in guarded)):
        return None
    return (
        f"the settings of {devices} have no `unlock` entry in this unit, so a PLC that writes a "
        "zeroed block sets them to 0. Add one, make them `readonly`, or say `unguarded: true`"
    )


def _some_of(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _NAMES_SHOWN
    return ", ".join(distinct[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
