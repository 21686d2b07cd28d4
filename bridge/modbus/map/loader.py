"""Reads a map and the standard maps that it lays, and reports every fault at once."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from bridge.files.node import Node
from bridge.files.reader import parse_yaml, read_yaml
from bridge.modbus.map import advice, checks
from bridge.modbus.map.additions import without_displaced
from bridge.modbus.map.entries import Site, resolve
from bridge.modbus.map.keys import KeyFault
from bridge.modbus.map.layout import Entry, Table, in_order
from bridge.modbus.map.schema import (
    EntrySection,
    MapSection,
    StandardEntrySection,
    StandardSection,
    UnitSection,
)
from bridge.modbus.map.sheet import SheetMap, is_sheet
from bridge.model.errors import BridgeError
from bridge.model.spec import Family
from bridge.model.store import TagStore
from bridge.model.text import parse_number

UNITS = range(1, 255)
STANDARD_SIZE = 1000
_ROUND_OFFSET = 10
"""References count from 1, so a device's offset such as 30500 is hardly meant as one."""
MAX_ENTRIES = 1_000_000

_ParsedLine: TypeAlias = tuple[Table, EntrySection, Node]


class Map(NamedTuple):
    entries: tuple[Entry, ...]
    default_unit: int | None
    unguarded: frozenset[int] = frozenset()
    file: Path | None = None


class _Pattern(NamedTuple):
    """A standard map as it was laid for one device, without a fault."""

    offset: int
    placed: list[checks.Placed]
    counted: int


def load_map(node: Node, store: TagStore) -> Map:
    """`node` is the key `map`: a file's name, the map itself, or nothing."""
    loader = _Loader(store, node.report.failed_keys)
    path = None
    if node.value is None:
        loader.lay_only_device(node)
    elif isinstance(node.value, dict):
        loader.lay_map(node)
    elif not isinstance(node.value, str) or "\0" in node.value:
        node.error("expected the name of a map file, or the map itself indented below")
    elif not os.path.isfile(path := node.file.parent / node.value):  # Path.is_file can raise
        node.error(f"there is no file {path}")
    elif is_sheet(path):
        loader.lay_sheet(SheetMap(path, node.report))
    elif root := read_yaml(path, node.report):
        loader.lay_map(root)
    placed = without_displaced(loader.placed)
    checks.check_places(placed)
    entries = in_order([item.entry for item in placed])
    lowest = entries[0].unit if entries else None
    return Map(entries, loader.defaults.default_unit or lowest, frozenset(loader.unguarded), path)


class _Loader:
    def __init__(self, store: TagStore, faulty: set[str]) -> None:
        self.placed: list[checks.Placed] = []
        self._counted = 0
        """Towards MAX_ENTRIES. Additions do not count, so that they cannot overfill a map."""
        self._store = store
        self._faulty = faulty
        self.defaults = MapSection()
        self.unguarded: set[int] = set()
        self._standard: dict[Path | bytes, list[_ParsedLine]] = {}
        self._patterns: dict[tuple[Family, tuple[str, ...]], _Pattern] = {}
        """By all that the entries depend on: the family, and the tags that `settings` fix."""

    def lay_only_device(self, node: Node) -> None:
        names = list(self._store.devices)
        if len(names) == 1:
            self._lay_device(node, 1, names[0], 0)
            self._advise_unlock(node, first=0)
        elif names:
            node.error(
                "several devices need a map, so that each keeps its place when others come and "
                f"go. Paste these lines into the modbus section:\n{_map_to_paste(names)}"
            )

    def lay_sheet(self, sheet: SheetMap) -> None:
        if sheet.root:
            self.lay_map(sheet.root)
            self.placed = sheet.settle(self.placed, self._store)

    def lay_map(self, node: Node) -> None:
        self.defaults = node.parse(MapSection) or self.defaults
        units = node["units"]
        if not (isinstance(units.value, dict) and units.value):
            units.error("name at least one unit here, as in `1: {devices: {crane: 0}}`")
            return
        seen: dict[int, Node] = {}
        for key, child in units.children.items():
            unit = parse_number(str(key))
            if not isinstance(unit, int) or unit not in UNITS:
                child.error(
                    "a unit is a number from 1 to 254; 0 and 255 answer as the default unit"
                )
                unit = -len(seen) - 1  # so that its entries are still checked
            elif unit in seen:
                child.error(f"unit {unit} already stands on line {seen[unit].line}")
            seen.setdefault(unit, child)
            self._lay_unit(child, unit)
        self._check_default_unit(node, {unit: seen[unit] for unit in seen if unit in UNITS})

    def _check_default_unit(self, node: Node, units: dict[int, Node]) -> None:
        chosen = self.defaults.default_unit
        if chosen and chosen not in units:
            node["default_unit"].error(f"the map has no unit {chosen}")
        elif node["default_unit"].value is None and len(units) > 1:
            lowest = min(units)
            entries = [item.entry for item in self.placed if item.entry.unit == lowest]
            units[lowest].warn(advice.unit_advice(lowest, entries))

    def _advise_unlock(self, node: Node, first: int) -> None:
        _advise(node, advice.unlock_advice([item.entry for item in self.placed[first:]]))

    def _lay_unit(self, node: Node, unit: int) -> None:
        section = node.parse(UnitSection)
        if section and not any(node[key].value for key in ("devices", *Table)):
            node.error("this unit is empty; give it devices or entries")
        first = len(self.placed)
        self._lay_devices(node["devices"], unit)
        for table, written, line in _lines(node, EntrySection):
            place = _at(line, "address")
            _advise(place, advice.numbering_advice(written.address or 0, table))
            if entries := self._lay(written, self._site(unit, table), line, place):
                for key, text in advice.line_advice(written, entries):
                    _at(line, key).warn(text)
        for text in advice.control_word_advice([item.entry for item in self.placed[first:]]):
            node.warn(text)
        if section and section.unguarded:
            self.unguarded.add(unit)
        elif section:
            self._advise_unlock(node, first)

    def _lay_devices(self, node: Node, unit: int) -> None:
        if not isinstance(node.value, dict | None):
            node.error("expected devices with their offsets, as in {crane: 0, silo: 1000}")
            return
        for name, child in node.children.items():
            offset = parse_number(str(child.value))
            if not isinstance(offset, int) or offset < 0:
                child.error("expected the address at which its standard map begins, such as 0")
                continue
            if offset % _ROUND_OFFSET:
                _advise(child, advice.numbering_advice(offset, None))
            self._lay_device(child, unit, str(name), offset)

    def _lay_device(self, node: Node, unit: int, name: str, offset: int) -> None:
        try:
            device = self._store.device(name)
        except BridgeError as error:
            self._report(node, name, error)
            return
        family = device.family
        if family.standard_map is None:
            node.error(f"{family.name} has no standard map; lay the tags of {name} in a map")
            return
        first = len(self.placed)
        kind = (family, tuple(tag.spec.name for tag in device.tags.values() if tag.fixed))
        pattern = self._patterns.get(kind)
        if pattern and self._counted + pattern.counted <= MAX_ENTRIES:
            self._copy(pattern, node, unit, name, offset)
        elif pattern := self._lay_standard(family.standard_map, node, unit, name, offset):
            self._patterns[kind] = pattern
        if family.derived:
            entries = [item.entry for item in self.placed[first:]]
            _advise(node, advice.left_out_advice(family.tags, entries))

    def _lay_standard(
        self, source: Path | bytes, node: Node, unit: int, name: str, offset: int
    ) -> _Pattern | None:
        """None after a fault: each device must then get its own message."""
        if source not in self._standard:
            self._standard[source] = _read_standard(source, node)
        sites = {t: replace(self._site(unit, t), device=name, offset=offset) for t in Table}
        first = len(self.placed)
        counted = self._counted
        errors = node.report.error_count
        for table, written, line in self._standard[source]:
            entries = self._lay(written, sites[table], line, node)
            if entries and entries[-1].end > offset + STANDARD_SIZE:
                line.error(f"a standard map stays within {STANDARD_SIZE} addresses")
        if node.report.error_count > errors:
            return None
        return _Pattern(offset, self.placed[first:], self._counted - counted)

    def _copy(self, pattern: _Pattern, owner: Node, unit: int, name: str, offset: int) -> None:
        by = offset - pattern.offset
        for entry, line, _, added_in in pattern.placed:
            self.placed.append(checks.Placed(entry.moved(unit, name, by), line, owner, added_in))
        self._counted += pattern.counted

    def _site(self, unit: int, table: Table) -> Site:
        return Site(self._store, unit, table, self.defaults.order, self.defaults.on_bad)

    def _lay(self, written: EntrySection, site: Site, line: Node, owner: Node) -> list[Entry]:
        if self._counted > MAX_ENTRIES:
            return []
        try:
            entries = resolve(written, site)
        except BridgeError as error:
            named = written.tag or written.quality or written.age or written.command
            blamed = _at(line, error.key) if isinstance(error, KeyFault) else line
            self._report(blamed, (named or written.unlock or "").partition(".")[0], error)
            return []
        added_in = written.added_in if isinstance(written, StandardEntrySection) else None
        self.placed += (checks.Placed(entry, line, owner, added_in) for entry in entries)
        self._counted += 0 if added_in else len(entries)
        if self._counted > MAX_ENTRIES:
            owner.error(f"the map holds more than {MAX_ENTRIES:,} entries")
        return entries

    def _report(self, node: Node, device: str, error: BridgeError) -> None:
        """A device whose driver is wrong has its own error, and is not also called unknown."""
        keys = (f"devices.{device}.driver", f"devices.{device}.profile", f"derived.{device}")
        if self._faulty.isdisjoint(keys):
            node.error(str(error))


def _at(line: Node, key: str) -> Node:
    return line.children.get(key, line)


def _advise(node: Node, warning: str | None) -> None:
    if warning:
        node.warn(warning)


def _read_standard(source: Path | bytes, owner: Node) -> list[_ParsedLine]:
    if isinstance(source, bytes):
        root = parse_yaml(
            source, Path("the standard map of a profile or derived group"), owner.report
        )
    else:
        root = read_yaml(source, owner.report)
    if root is None:
        return []
    root.parse(StandardSection)
    lines = list(_lines(root, StandardEntrySection))
    for written, node in _parse_list(root["registers"], StandardEntrySection):
        protected = written.model_copy(update={"readonly": True}) if written.tag else written
        lines.append((Table.INPUT_REGISTERS, written, node))
        lines.append((Table.HOLDING_REGISTERS, protected, node))
    return lines


def _lines(node: Node, model: type[EntrySection]) -> Iterator[_ParsedLine]:
    for table in Table:
        for written, child in _parse_list(node[table.value], model):
            yield table, written, child


def _parse_list(node: Node, model: type[EntrySection]) -> Iterator[tuple[EntrySection, Node]]:
    if not isinstance(node.value, list | None):
        node.error("expected a list of entries, each like `- {address: 0, tag: crane.distance}`")
        return
    for child in node.children.values():
        if written := child.parse(model):
            yield written, child


def _map_to_paste(names: list[str]) -> str:
    """One unit each while units last, then several devices to a unit."""
    lines = ["  map:", "    default_unit: 1", "    units:"]
    for unit in UNITS[: len(names)]:
        members = enumerate(names[unit - 1 :: len(UNITS)])
        devices = ", ".join(f"{name}: {place * STANDARD_SIZE}" for place, name in members)
        lines.append(f"      {unit}: {{devices: {{{devices}}}}}")
    return "\n".join(lines)
