"""Collects the changes of tags on the event loop, and marks where any are missing."""

import asyncio
import logging
from collections.abc import Iterable
from dataclasses import dataclass
from time import monotonic, time

from bridge.history.records import EVENTS, GAP, SECOND, STATUS_NUMBERS, TYPE_NUMBERS, Change
from bridge.model.tag import Tag

log = logging.getLogger(__name__)

MAX_WAITING = 200_000
MAX_WAITING_EVENTS = 10_000
"""Each is over a kilobyte."""
CLOCK_STEP = 1 * SECOND
"""A smaller step of the wall clock is evened out; a larger one is a gap."""
PULSE = 0.25
STANDSTILL = 3.0
"""Seconds without a turn of the event loop that are a gap, as when a virtual machine is paused."""


def now() -> int:
    return round(time() * SECOND)


@dataclass(slots=True)
class _Series:
    type: int
    latest: int = 0


class Recorder:
    """A tag's records always begin with its current value, and end with a gap marker."""

    def __init__(self) -> None:
        self.waiting: list[Change] = []
        self._waiting_events = 0
        self._losing_events = False
        self.overflowed = False
        self._series: dict[Tag, _Series] = {}
        self._offset = _clock_offset()
        self._overlaps: list[int] = []

    def __contains__(self, tag: Tag) -> bool:
        return tag in self._series

    def follow(self, tags: Iterable[Tag]) -> None:
        """Record exactly these tags."""
        wanted = dict.fromkeys(tags)
        for tag in self._series.keys() - wanted.keys():
            tag.changed.unwatch(self._changed)
            self._mark([tag], now())
            del self._series[tag]
        added = [tag for tag in wanted if tag not in self._series]
        for tag in added:
            self._series[tag] = _Series(TYPE_NUMBERS[tag.spec.type])
            tag.changed.watch(self._changed)
        self._state(added)

    def add_event(self, at: int, text: str) -> None:
        if self._waiting_events < MAX_WAITING_EVENTS:
            self.waiting.append((EVENTS, at, 0, 0, text))
            self._waiting_events += 1
        elif not self._losing_events:
            self._losing_events = True
            log.error("history is missing events: too many wait for the disk")

    def forget(self, stored: list[Change]) -> None:
        """Take from the front of `waiting` what has been written."""
        del self.waiting[: len(stored)]
        if self._waiting_events:
            self._waiting_events -= sum(change[0] == EVENTS for change in stored)
            self._losing_events &= self._waiting_events > 0

    def restate(self) -> None:
        """Record what every tag holds now."""
        self._state(self._series)

    def expect_overlap(self, until: int) -> None:
        """Records up to this time exist already. The last must not seem to hold afterwards."""
        self._overlaps = sorted([*self._overlaps, until])[:100]

    async def watch_for_standstill(self) -> None:
        while True:
            due = monotonic() + PULSE
            await asyncio.sleep(PULSE)
            if (late := monotonic() - due) > STANDSTILL:
                log.warning("the bridge stood still for %.1f s; history marks a gap there", late)
                self._mark(self._series, now() - round(late * SECOND))
                self.restate()

    def tick(self) -> int:
        """Look after the clock and the queue. Returns the time up to which `waiting` is whole."""
        offset = _clock_offset()
        step = offset - self._offset
        self._offset = offset
        if abs(step) > CLOCK_STEP:
            log.warning("the clock stepped by %+.1f s; history marks a gap there", step / SECOND)
            before = now() - step
            self._mark(self._series, before)
            if step < 0:
                self.expect_overlap(before)
            self.restate()
        if self._overlaps and self._overlaps[0] < now():
            del self._overlaps[0]
            self.restate()
        if self.overflowed and len(self.waiting) <= MAX_WAITING // 2:
            self.overflowed = False
            self.restate()
        return max(now(), self.waiting[-1][1]) if self.waiting else now()

    def _changed(self, tag: Tag) -> None:
        if self.overflowed:
            return
        at = round(tag.sample.time * SECOND)
        if len(self.waiting) < MAX_WAITING:
            self._add_sample(tag, at)
        else:
            self._mark(self._series, at)
            self.overflowed = True

    def _state(self, tags: Iterable[Tag]) -> None:
        # Stamped now, as the sample's own time may lie before a gap marker.
        if not self.overflowed:
            for tag in tags:
                self._add_sample(tag, now())

    def _mark(self, tags: Iterable[Tag], at: int) -> None:
        if not self.overflowed:
            for tag in tags:
                self.waiting.append((tag.path, _in_order(self._series[tag], at), GAP, 0, None))

    def _add_sample(self, tag: Tag, at: int) -> None:
        series = self._series[tag]
        value, quality, _ = tag.sample
        at = _in_order(series, at)
        self.waiting.append((tag.path, at, STATUS_NUMBERS[quality], series.type, value))


def _in_order(series: _Series, at: int) -> int:
    """Records are read by time, so none may be stamped before the one that it replaces."""
    if not 0 < series.latest - at <= CLOCK_STEP:
        series.latest = at
    return series.latest


def _clock_offset() -> int:
    """The wall clock less the monotonic one, measured again if the thread was held up between."""
    for _ in range(3):
        before = monotonic()
        wall = now()
        after = monotonic()
        if after - before < 0.01:
            break
    return wall - round(after * SECOND)
