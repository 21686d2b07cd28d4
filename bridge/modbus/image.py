"""One table of one unit as bytes, ready to be sent.

A published sample only puts its tag in a set. The next read encodes what has changed since the
one before, without yielding, so it sees every change and is one snapshot.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from time import monotonic

from bridge.modbus.encoding import BIT, QUALITY_CODES
from bridge.modbus.layout import ADDRESSES, Entry, OnBad, Use
from bridge.modbus.refusal import Code, Refusal
from bridge.modbus.sources import Sources
from bridge.model.sample import Quality, Sample, Scalar
from bridge.model.tag import Tag

MAX_AGE = 65535


class Cell:
    """An entry, its tag and its bytes in the image."""

    __slots__ = ("_data", "_started", "_where", "entry", "tag")

    def __init__(self, entry: Entry, sources: Sources, data: bytearray, base: int) -> None:
        self.entry = entry
        self.tag = sources.tag(entry)
        self._started = sources.started
        self._data = data
        self._where = slice(2 * (entry.address - base), 2 * (entry.end - base))

    @property
    def sample(self) -> Sample:
        sample, index = self.tag.sample, self.entry.index
        return sample if index is None else sample.element(index)

    def current(self) -> bytes:
        """What a master would read now. A bit is a word of 0 or 1."""
        (self.tick if _follows_clock(self) else self.render)()
        data, bit = bytes(self._data[self._where]), self.entry.bit
        return data if bit is None else bit_of(data, bit)

    def render(self) -> None:
        self._put(self._quality() if self.entry.use is Use.QUALITY else self._value())

    def tick(self) -> None:
        """Bring an age or heartbeat up to now."""
        entry, since = self.entry, self.tag.usable_at
        if entry.use is Use.AGE:
            count = MAX_AGE if since is None else min(int((monotonic() - since) * 1000), MAX_AGE)
        else:
            count = int((monotonic() - self._started) / entry.number) % entry.codec.wraps_at
        self._put(entry.codec.encode(count))

    def _quality(self) -> bytes:
        quality, codec = self.sample.quality, self.entry.codec
        return codec.encode(quality is Quality.GOOD if codec is BIT else QUALITY_CODES[quality])

    def _value(self) -> bytes:
        entry = self.entry
        value = self.sample.value
        if value is None and entry.on_bad is OnBad.HOLD:
            value = self.tag.last_usable
        if isinstance(value, Scalar):
            return entry.codec.encode(value)
        return bytes(2 * entry.codec.words) if entry.on_bad is OnBad.ZERO else entry.codec.invalid

    def _put(self, encoded: bytes) -> None:
        if (bit := self.entry.bit) is None:
            self._data[self._where] = encoded
        else:
            byte, mask = self._where.start + (bit < 8), 1 << bit % 8
            self._data[byte] = self._data[byte] & ~mask | mask * encoded[1]


class Image:
    """Two bytes per address, also for bits, from the first entry to the last."""

    def __init__(self, entries: Sequence[Entry], sources: Sources) -> None:
        self.first, self.end = entries[0].address, entries[-1].end
        self.data = bytearray(2 * (self.end - self.first))
        self.cells = [Cell(entry, sources, self.data, self.first) for entry in entries]
        self._starts = [entry.address for entry in entries]
        self._ends = [entry.end for entry in entries]
        self._cells_of: dict[Tag, list[Cell]] = defaultdict(list)
        for cell in self.cells:
            if not _follows_clock(cell):
                self._cells_of[cell.tag].append(cell)
        self.changed = set(self._cells_of)
        for tag in self._cells_of:
            tag.changed.watch(self.changed.add)
        self.refresh()

    def close(self) -> None:
        for tag in self._cells_of:
            tag.changed.unwatch(self.changed.add)

    def refresh(self) -> None:
        for tag in self.changed:
            for cell in self._cells_of[tag]:
                cell.render()
        self.changed.clear()

    def touched(self, address: int, count: int) -> list[Cell]:
        """The cells that lie in a range, wholly or in part."""
        first = bisect_right(self._ends, address)
        return self.cells[first : bisect_left(self._starts, address + count)]

    def covers(self, address: int, count: int) -> bool:
        return address < self.end and self.first < address + count <= ADDRESSES


class Window:
    """One read, worked out once: a PLC repeats the same few for years."""

    __slots__ = ("_after", "_before", "_clocked", "_guarded", "_image", "_where")

    def __init__(self, image: Image, address: int, count: int, head: bytes = b"") -> None:
        start, stop = max(address, image.first), min(address + count, image.end)
        cells = image.touched(address, count)
        self._image = image
        self._where = slice(2 * (start - image.first), 2 * (stop - image.first))
        self._before = head + bytes(2 * (start - address))
        self._after = bytes(2 * (address + count - stop))
        self._clocked = [cell for cell in cells if _follows_clock(cell)]
        self._guarded = [cell for cell in cells if cell.entry.on_bad is OnBad.EXCEPTION]

    def read(self) -> bytes:
        """The head and the data. Raises for a Bad entry that has `on_bad: exception`."""
        for cell in self._guarded:
            if cell.sample.value is None:
                raise Refusal(Code.NO_ANSWER)
        image = self._image
        if image.changed:
            image.refresh()
        for cell in self._clocked:
            cell.tick()
        return self._before + image.data[self._where] + self._after


def bit_of(word: bytes, bit: int) -> bytes:
    return BIT.encode(int.from_bytes(word, "big") >> bit & 1)


def _follows_clock(cell: Cell) -> bool:
    return cell.entry.use in (Use.AGE, Use.HEARTBEAT)
