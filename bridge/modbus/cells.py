"""An entry bound to its tag, and to its bytes in an image."""

from time import monotonic

from bridge.modbus.encoding import BIT, QUALITY_CODES
from bridge.modbus.layout import Entry, OnBad, Use
from bridge.modbus.sources import Sources
from bridge.model.sample import Quality, Sample

MAX_AGE = 65535


class Cell:
    """Shows its tag's value. `render` brings its bytes up to date."""

    __slots__ = ("_data", "_start", "entry", "tag")

    def __init__(self, entry: Entry, sources: Sources, data: bytearray, base: int) -> None:
        self.entry = entry
        self.tag = sources.tag(entry)
        self._data = data
        self._start = 2 * (entry.address - base)

    @property
    def sample(self) -> Sample:
        sample, index = self.tag.sample, self.entry.index
        return sample if index is None else sample.element(index)

    def current(self) -> bytes:
        """What a master would read now. A bit is a word of 0 or 1."""
        self.render()
        data = bytes(self._data[self._start : self._start + 2 * self.entry.codec.words])
        return data if self.entry.bit is None else bit_of(data, self.entry.bit)

    def render(self) -> None:
        codec, on_bad, value = self.entry.codec, self.entry.on_bad, self.sample.value
        if value is None and on_bad is OnBad.HOLD:
            value = self.tag.last_usable
        if value is None or isinstance(value, tuple):
            self._put(bytes(2 * codec.words) if on_bad is OnBad.ZERO else codec.invalid)
        else:
            self._put(codec.encode(value))

    def _put(self, encoded: bytes) -> None:
        if (bit := self.entry.bit) is None:
            self._data[self._start : self._start + len(encoded)] = encoded
        else:
            byte, mask = self._start + (bit < 8), 1 << bit % 8
            self._data[byte] = self._data[byte] & ~mask | mask * encoded[1]


class _QualityCell(Cell):
    __slots__ = ("_shown",)

    def __init__(self, entry: Entry, sources: Sources, data: bytearray, base: int) -> None:
        super().__init__(entry, sources, data, base)
        self._shown: Quality | None = None

    def render(self) -> None:
        if (quality := self.sample.quality) is not self._shown:
            self._shown, codec = quality, self.entry.codec
            number = quality is Quality.GOOD if codec is BIT else QUALITY_CODES[quality]
            self._put(codec.encode(number))


class ClockCell(Cell):
    """Changes with time, so every read renders it. Most find the count as it was."""

    __slots__ = ("_count", "_started")

    def __init__(self, entry: Entry, sources: Sources, data: bytearray, base: int) -> None:
        super().__init__(entry, sources, data, base)
        self._started = sources.started
        self._count = -1


class _AgeCell(ClockCell):
    __slots__ = ()

    def render(self) -> None:
        since = self.tag.usable_at
        age = MAX_AGE if since is None else int((monotonic() - since) * 1000)
        if age != self._count:
            self._count = age
            self._put(self.entry.codec.encode(min(age, MAX_AGE)))


class _HeartbeatCell(ClockCell):
    __slots__ = ()

    def render(self) -> None:
        beats = int((monotonic() - self._started) / self.entry.number)
        if beats != self._count:
            self._count, codec = beats, self.entry.codec
            self._put(codec.encode(beats % codec.wraps_at))


_KINDS = {Use.QUALITY: _QualityCell, Use.AGE: _AgeCell, Use.HEARTBEAT: _HeartbeatCell}


def make_cell(entry: Entry, sources: Sources, data: bytearray, base: int) -> Cell:
    """`data` is the image, which begins at the address `base`."""
    return _KINDS.get(entry.use, Cell)(entry, sources, data, base)


def bit_of(word: bytes, bit: int) -> bytes:
    return BIT.encode(int.from_bytes(word, "big") >> bit & 1)
