"""One table of one unit as bytes, ready to be sent.

A published sample only puts its tag in a set. A read first encodes whatever has changed in its
span, without yielding, so it sees every change and is one snapshot.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from bridge.modbus.image.cells import Cell, ClockCell, make_cell, render_together
from bridge.modbus.image.shown_tags import ShownTags
from bridge.modbus.map.layout import ADDRESSES, Entry, OnBad, Span, Use
from bridge.modbus.refusal import Code, Refusal
from bridge.model.tag import Tag
from bridge.model.traffic import RegisterRow

_FEW = 32
"""So many changed tags are all encoded at a read, which spares the next reads a search."""
_CLOCK_GRAIN = 0.001
"""Ages and heartbeats change with no tag, so a reply is given again for this long at most."""


class Image:
    """Two bytes per address, also for bits, from the first entry to the last."""

    def __init__(self, first: int, end: int) -> None:
        self.first = first
        self.end = end
        self.data = bytearray(2 * (end - first))
        self.cells: list[Cell] = []
        self.rows: list[RegisterRow] = []
        self.acting: list[tuple[Entry, Tag]] = []
        """The settings that act when they are written."""
        self.for_writes: list[Entry] = []
        """The entries that take a write, or report on one."""
        self.changed: set[Tag] = set()
        self.version = 0
        """Counts the times that changed tags were encoded."""
        self._starts: list[int] = []
        self._ends: list[int] = []
        self._cells_of: dict[Tag, list[Cell]] = {}

    def add(self, entry: Entry, shown_tags: ShownTags) -> None:
        """In the order of their addresses. One at a time, so that a reload can pause between."""
        cell = make_cell(entry, shown_tags, self.data, self.first)
        self.cells.append(cell)
        self.rows.append(cell.row())
        if cell.tag.spec.acts and entry.use is Use.VALUE:
            self.acting.append((entry, cell.tag))
        if entry.writable or entry.command_block is not None:
            self.for_writes.append(entry)
        self._starts.append(entry.address)
        self._ends.append(entry.end)
        if not isinstance(cell, ClockCell):
            self._follow(cell)

    def _follow(self, cell: Cell) -> None:
        if cell.tag in self._cells_of:
            self._cells_of[cell.tag].append(cell)
        else:
            self._cells_of[cell.tag] = [cell]
            cell.tag.changed.watch(self.changed.add)
        cell.render()

    def shows(self, entries: Sequence[Entry], shown_tags: ShownTags) -> bool:
        """Whether it can go on serving after a reload that asks for these."""
        return len(entries) == len(self.cells) and all(
            cell.entry == entry
            and cell.entry.writable == entry.writable
            and cell.entry.spec is entry.spec
            and cell.tag is shown_tags.tag(entry)
            for cell, entry in zip(self.cells, entries, strict=True)
        )

    def take_over(self, entries: Sequence[Entry]) -> None:
        """Those that it `shows`. Keeping its own as well would only take memory."""
        for cell, entry in zip(self.cells, entries, strict=True):
            cell.entry = entry

    def close(self) -> None:
        for tag in self._cells_of:
            tag.changed.unwatch(self.changed.add)

    def refresh(self, wanted: set[Tag]) -> None:
        """Encode at least those of these tags that have changed."""
        due = self.changed.copy() if len(self.changed) <= _FEW else self.changed & wanted
        for tag in due:
            for cell in self._cells_of[tag]:
                cell.render()
        if due:
            self.changed -= due
            self.version += 1

    def touched(self, span: Span) -> list[Cell]:
        """The cells that lie in a span, wholly or in part."""
        first = bisect_right(self._ends, span.address)
        return self.cells[first : bisect_left(self._starts, span.end)]

    def covers(self, span: Span) -> bool:
        return span.address < self.end and self.first < span.end <= ADDRESSES


class Window:
    """One read, worked out once: a PLC repeats the same few for years."""

    __slots__ = (
        *("_after", "_before", "_clocked", "_guarded", "_image", "_reply", "_reply_until"),
        *("_tags", "_unread", "_version", "_where"),
    )

    def __init__(self, image: Image, span: Span, head: bytes = b"") -> None:
        end = span.end
        start = max(span.address, image.first)
        stop = min(end, image.end)
        cells = image.touched(span)
        self._image = image
        self._where = slice(2 * (start - image.first), 2 * (stop - image.first))
        self._before = head + bytes(2 * (start - span.address))
        self._after = bytes(2 * (end - stop))
        self._tags = {cell.tag for cell in cells}
        self._clocked = [cell for cell in cells if isinstance(cell, ClockCell)]
        self._guarded = [cell for cell in cells if cell.entry.on_bad is OnBad.EXCEPTION]
        self._reply = b""
        self._reply_until = 0.0
        self._version = 0
        self._unread = 0

    def read(self) -> bytes:
        """The head and the data. Raises for a Bad entry that has `on_bad: exception`."""
        for cell in self._guarded:
            if cell.sample.value is None:
                raise Refusal(Code.NO_ANSWER)
        image = self._image
        if image.changed:
            image.refresh(self._tags)
        if self._clocked:
            render_together(self._clocked)
        return self._before + image.data[self._where] + self._after

    def read_again(self, now: float) -> bytes:
        """Like `read`, but the latest reply serves again for a moment, unless a tag has changed."""
        image = self._image
        # Within one version, `changed` only grows, and `read` left none of this window's in it.
        is_same = image.version == self._version and len(image.changed) == self._unread
        if not is_same or now >= self._reply_until:
            self._reply = self.read()
            self._reply_until = now + _CLOCK_GRAIN
            self._version = image.version
            self._unread = len(image.changed)
        return self._reply
