"""An entry bound to its tag, and to its bytes in an image."""

import struct
from collections.abc import Iterable, Iterator
from sys import intern
from time import monotonic

from bridge.modbus.image.shown_tags import ShownTags
from bridge.modbus.map.codec import BIT
from bridge.modbus.map.layout import QUALITY_CODES, Entry, OnBad, Use
from bridge.model.sample import Quality, Sample
from bridge.model.traffic import RegisterRow

MAX_AGE = 65535


class Cell:
    """Shows its tag's value. `render` brings its bytes up to date."""

    __slots__ = ("_byte", "_data", "_rendered", "_started", "entry", "tag")

    def __init__(self, entry: Entry, shown_tags: ShownTags, data: bytearray, base: int) -> None:
        self.entry = entry
        self.tag = shown_tags.tag(entry)
        self._data = data
        self._byte = 2 * (entry.address - base)
        self._started = shown_tags.started
        self._rendered: Quality | int | None = None
        """The quality or count that its bytes show, so that they are not encoded again."""

    @property
    def sample(self) -> Sample:
        index = self.entry.index
        return self.tag.sample if index is None else self.tag.sample.element(index)

    def __iter__(self) -> Iterator[int]:
        """The words that a master would read now. A bit is a word of 0 or 1."""
        self.render()
        data = bytes(self._data[self._byte : self._byte + 2 * self.entry.codec.words])
        data = data if self.entry.bit is None else bit_of(data, self.entry.bit)
        return (word for (word,) in struct.iter_unpack(">H", data))

    def row(self) -> RegisterRow:
        """Its words are read on demand, since a page shows a hundred rows of many thousands."""
        entry = self.entry
        label = entry.label if entry.bit is None else f"bit {entry.bit}: {entry.label}"
        return RegisterRow(
            unit=entry.unit,
            table=entry.table.value,
            address=entry.address,
            reference=entry.table.reference(entry.address),
            path=intern(entry.path),
            label=intern(label),
            type=entry.codec.type_name,
            words=self,
        )

    def render(self) -> None:
        codec = self.entry.codec
        on_bad = self.entry.on_bad
        value = self.sample.value
        if value is None and on_bad is OnBad.HOLD:
            value = self.tag.last_usable
        if value is None or isinstance(value, tuple):
            self._put(bytes(2 * codec.words) if on_bad is OnBad.ZERO else codec.bad)
        else:
            self._put(codec.encode(value))

    def _put(self, encoded: bytes) -> None:
        if (bit := self.entry.bit) is None:
            self._data[self._byte : self._byte + len(encoded)] = encoded
        else:
            byte = self._byte + (bit < 8)
            mask = 1 << bit % 8
            self._data[byte] = self._data[byte] & ~mask | mask * encoded[1]


class _QualityCell(Cell):
    __slots__ = ()

    def render(self) -> None:
        if (quality := self.sample.quality) is not self._rendered:
            self._rendered = quality
            codec = self.entry.codec
            number = quality is Quality.GOOD if codec is BIT else QUALITY_CODES[quality]
            self._put(codec.encode(number))


class ClockCell(Cell):
    """Changes with time, so every read renders it. Most find the count as it was."""

    __slots__ = ()

    def render(self) -> None:
        self.render_at(monotonic())

    def render_at(self, now: float) -> None:
        raise NotImplementedError


def render_together(cells: Iterable[ClockCell]) -> None:
    """For one moment, even if the bridge is held up between two of them."""
    now = monotonic()
    for cell in cells:
        cell.render_at(now)


class _AgeCell(ClockCell):
    __slots__ = ()

    def render_at(self, now: float) -> None:
        since = self.tag.usable_at
        age = MAX_AGE if since is None else int((now - since) * 1000)
        if age != self._rendered:
            self._rendered = age
            self._put(self.entry.codec.encode(min(age, MAX_AGE)))


class _HeartbeatCell(ClockCell):
    __slots__ = ()

    def render_at(self, now: float) -> None:
        beats = int((now - self._started) / self.entry.number)
        if beats != self._rendered:
            self._rendered = beats
            codec = self.entry.codec
            self._put(codec.encode(beats % codec.wraps_at))


_KINDS = {Use.QUALITY: _QualityCell, Use.AGE: _AgeCell, Use.HEARTBEAT: _HeartbeatCell}


def make_cell(entry: Entry, shown_tags: ShownTags, data: bytearray, base: int) -> Cell:
    """`data` is the image, which begins at the address `base`."""
    return _KINDS.get(entry.use, Cell)(entry, shown_tags, data, base)


def bit_of(word: bytes, bit: int) -> bytes:
    return BIT.encode(int.from_bytes(word, "big") >> bit & 1)
