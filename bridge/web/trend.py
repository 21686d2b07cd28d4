"""The recent past of each measurement, so that it is there before anyone opens the page.

It looks at the tags once a second and watches none, so a sample costs nothing extra.
"""

import asyncio
import math
from array import array
from base64 import b64encode
from collections.abc import Iterator
from time import monotonic

from bridge.model.budget import Haste
from bridge.model.device import Device
from bridge.model.sample import Quality
from bridge.model.spec import DerivedSpec, Kind
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.model.types import DataType

POINTS = 300
STEP = 1.0
LONG_STEP = 60
"""How many points of the short trend make one of the long trend."""

# Of two marks, the higher is the one to show.
UNKNOWN, GOOD, UNCERTAIN, BAD = b"0123"
_MARKS = {
    Quality.GOOD: GOOD,
    Quality.UNCERTAIN: UNCERTAIN,
    Quality.WAITING: UNKNOWN,
    Quality.NOT_SUPPORTED: UNKNOWN,
}


def measurements(device: Device) -> list[Tag]:
    return [tag for tag in device.tags.values() if tag.spec.kind is Kind.MEASUREMENT]


class Series:
    __slots__ = ("marks", "values")

    def __init__(self) -> None:
        self.values = array("f")
        self.marks = bytearray()

    def add(self, value: float, mark: int) -> None:
        self.values.append(value)
        self.marks.append(mark)
        if len(self.marks) > POINTS:
            del self.values[0], self.marks[0]

    def skip(self, points: int) -> None:
        self.values = (self.values + array("f", [math.nan]) * points)[-POINTS:]
        self.marks = (self.marks + bytes([UNKNOWN]) * points)[-POINTS:]

    def packed(self) -> dict[str, str]:
        """Raw floats cost a hundredth of what formatting them would."""
        return {"values": b64encode(self.values).decode(), "marks": self.marks.decode()}


class Trend:
    __slots__ = ("_quality", "_since", "_tag", "long", "meaning", "short")

    def __init__(self, tag: Tag) -> None:
        self._tag = tag
        self.meaning = _meaning(tag)
        self._quality = tag.sample.quality
        self._since = tag.since
        self.short = Series()
        self.long = Series()

    def look(self) -> None:
        value, quality, _ = self._tag.sample
        mark = _MARKS.get(quality, BAD)
        if self._since != self._tag.since and quality is self._quality and quality.usable:
            mark = BAD  # it left this quality and came back between two looks
        self._quality = quality
        self._since = self._tag.since
        self.short.add(value if isinstance(value, int | float) else math.nan, mark)

    def summarise(self) -> None:
        self.long.add(self.short.values[-1], max(self.short.marks[-LONG_STEP:]))


def _meaning(tag: Tag) -> tuple[object, str]:
    return tag.spec.unit, tag.spec.formula if isinstance(tag.spec, DerivedSpec) else ""


def _trend_of(tag: Tag, old: Trend | None) -> Trend | None:
    if tag.spec.length or tag.spec.type is DataType.STRING:
        return None
    return old if old and old.meaning == _meaning(tag) else Trend(tag)


class Trends:
    def __init__(self, store: TagStore) -> None:
        self._store = store
        self._devices: dict[Device, dict[Tag, Trend | None]] = {}
        self._by_name: dict[str, dict[Tag, Trend | None]] = {}
        """An edited group is a new device, which has taken over the tags that remain."""
        self._ticks = 0

    def of(self, device: Device) -> dict[Tag, Trend | None]:
        """All measurements of a device. Arrays and text have no trend."""
        if device not in self._devices:
            old = self._by_name.get(device.name, {})
            trends = {tag: _trend_of(tag, old.get(tag)) for tag in measurements(device)}
            self._devices[device] = trends
            self._by_name[device.name] = trends
        return self._devices[device]

    async def record(self) -> None:
        due = monotonic()
        while True:
            missed = max(int((monotonic() - due) / STEP), 0)
            async for _ in Haste(self._store.budget, self).over(self._ticking(missed)):
                pass
            due += (missed + 1) * STEP
            await asyncio.sleep(due - monotonic())

    def tick(self, missed: int = 0) -> None:
        """Add a point to each trend, after a gap for the `missed` ones when the bridge stood."""
        for _ in self._ticking(missed):
            pass

    def _ticking(self, missed: int) -> Iterator[None]:
        """It may be paused after each device, and a reload may come meanwhile."""
        devices = self._store.devices
        before = self._ticks
        self._ticks += missed + 1
        long_points = self._ticks // LONG_STEP - before // LONG_STEP
        for device in filter(None, map(devices.get, list(devices))):
            self._store.expiry.run_due()
            for trend in filter(None, self.of(device).values()):
                if missed:
                    trend.short.skip(min(missed, POINTS))
                    trend.long.skip(min(max(long_points - 1, 0), POINTS))
                trend.look()
                if long_points:
                    trend.summarise()
            yield
        for gone in self._devices.keys() - devices.values():
            del self._devices[gone]
        for name in self._by_name.keys() - devices.keys():
            del self._by_name[name]
