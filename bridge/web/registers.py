"""The live register table, and where each tag stands in it."""

from collections import defaultdict
from time import monotonic

from bridge.model.device import Device
from bridge.model.store import TagStore
from bridge.model.traffic import RegisterRow
from bridge.web.shapes import Json, Query, page_of, reading, sought
from bridge.web.source import Running

_ROWS = 100
_KEEP_INDEX = 30.0
"""The map changes only at a reload, and a large one takes a while to list."""


class Registers:
    def __init__(self, store: TagStore, bridge: Running) -> None:
        self._store = store
        self._bridge = bridge
        self._index: dict[str, list[RegisterRow]] = {}
        self._indexed_devices: list[Device] = []
        self._index_until = 0.0

    def place(self, path: str) -> Json | None:
        """Where the value of a tag first stands in the map, and how many entries are about it."""
        if not (rows := self._index.get(path)):
            return None
        first = next((row for row in rows if row.label.startswith(path)), rows[0])
        return _place(first) | {"entries": len(rows)}

    def update_places(self) -> None:
        devices = list(self._store.devices.values())
        if monotonic() > self._index_until or devices != self._indexed_devices:
            self._index = defaultdict(list)
            for row in self._bridge.registers():
                self._index[row.path].append(row)
            self._indexed_devices, self._index_until = devices, monotonic() + _KEEP_INDEX

    def view(self, query: Query) -> Json:
        rows = self._bridge.registers()
        if path := query.get("of"):
            rows = [row for row in rows if row.path == path]
        if word := sought(query):
            rows = [row for row in rows if _matches(row, word)]
        shown, paging = page_of(rows, query, _ROWS)
        return {"rows": [self._row(row) for row in shown], "paging": paging}

    def _row(self, row: RegisterRow) -> Json:
        name, _, tag_name = row.path.partition(".")
        device = self._store.devices.get(name)
        tag = device.tags.get(tag_name) if device else None
        shown = reading(tag) if tag else None
        if shown and row.label.rpartition(": ")[2] != row.path:
            shown["text"] = None  # a quality, an age or one element is not the tag's value
        return _place(row) | {"words": list(row.words), "reading": shown}


def _place(row: RegisterRow) -> Json:
    return {
        "unit": row.unit,
        "table": row.table.replace("_", " ").removesuffix("s"),
        "address": row.address,
        "reference": row.reference,
        "label": row.label,
        "type": row.type,
    }


def _matches(row: RegisterRow, word: str) -> bool:
    if word.isdecimal():
        return word in (str(row.address), row.reference)
    return word in f"{row.label} {row.path} {row.table}".lower()
