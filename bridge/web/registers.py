"""The live register table, and where each tag stands in it."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from bridge.model.store import TagStore
from bridge.model.traffic import RegisterRow
from bridge.web.shapes import Json, Query, page_of, reading, sought
from bridge.web.source import Running

_ROWS = 100
_SEARCHES = 8


class Index:
    """A map may have tens of thousands of rows, too many to go through at each refresh."""

    def __init__(self, rows: Sequence[RegisterRow]) -> None:
        self.rows = rows
        self.by_path: dict[str, list[RegisterRow]] = defaultdict(list)
        for row in rows:
            self.by_path[row.path].append(row)
        self.find = lru_cache(_SEARCHES)(self._find)

    def _find(self, path: str, word: str) -> Sequence[RegisterRow]:
        rows = self.by_path.get(path, ()) if path else self.rows
        return [row for row in rows if _matches(row, word)] if word else rows


class Registers:
    def __init__(self, store: TagStore, bridge: Running) -> None:
        self._store = store
        self._bridge = bridge
        self._latest = Index(())

    @property
    def _index(self) -> Index:
        if (rows := self._bridge.registers()) is not self._latest.rows:
            self._latest = Index(rows)
        return self._latest

    def place(self, path: str) -> Json | None:
        """Where the value of a tag first stands in the map, and how many entries are about it."""
        if not (rows := self._index.by_path.get(path)):
            return None
        first = next((row for row in rows if row.label.startswith(path)), rows[0])
        return _place(first) | {"entries": len(rows)}

    def view(self, query: Query) -> Json:
        rows = self._index.find(query.get("of", ""), sought(query))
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
