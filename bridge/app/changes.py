"""The changes of some tags, for a reader that may be slow."""

import asyncio
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple, Self

from bridge.model.sample import Sample
from bridge.model.tag import Tag
from bridge.runtime.plant import Plant

MAX_LAG = 1.0
MAX_WAITING = 10_000


class _Change(NamedTuple):
    queued_at: float
    tag: Tag
    sample: Sample


class Changes:
    """The present sample of each tag, and then its changes in order.

    A reader that falls behind must not act on old values that still say Good. So a sample that
    has a successor is dropped once it has waited MAX_LAG, or when over MAX_WAITING such samples
    wait. A tag's latest sample is never dropped.
    """

    def __init__(self, tags: Sequence[Tag], plant: Plant) -> None:
        self._plant = plant
        self._waiting: deque[_Change] = deque()
        self._latest: dict[Tag, _Change] = {}
        self._news = asyncio.Event()
        self._closed = False
        for tag in tags:
            self._add(tag)
            tag.changed.watch(self._add)
        plant.stopped.watch(self.close)
        if not plant.running:
            self.close()

    def close(self, _: object = None) -> None:
        """What is already waiting can still be taken."""
        self._closed = True
        self._news.set()
        self._plant.stopped.unwatch(self.close)
        for tag in self._latest:
            tag.changed.unwatch(self._add)

    async def take(self) -> tuple[Tag, Sample] | None:
        """None once it is closed and empty."""
        while self._waiting or not self._closed:
            self._plant.store.expiry.run_due()  # the reader itself may have held up the loop
            if not self._waiting:
                self._news.clear()
                await self._news.wait()
                continue
            change = self._waiting.popleft()
            if self._is_latest(change) or monotonic() - change.queued_at <= MAX_LAG:
                return change.tag, change.sample
        return None

    def _add(self, tag: Tag) -> None:
        change = _Change(monotonic(), tag, tag.sample)
        self._latest[tag] = change
        self._waiting.append(change)
        if len(self._waiting) > MAX_WAITING + len(self._latest):
            self._waiting = deque(filter(self._is_latest, self._waiting))
        self._news.set()

    def _is_latest(self, change: _Change) -> bool:
        return self._latest[change.tag] is change


class Watch:
    """Changes by their tags' names. Unlike a generator, it outlives a wait that is cancelled."""

    def __init__(self, changes: Changes) -> None:
        self._changes = changes

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> tuple[str, Sample]:
        if change := await self._changes.take():
            return change[0].path, change[1]
        raise StopAsyncIteration

    async def aclose(self) -> None:
        self._changes.close()

    def __del__(self) -> None:
        self._changes.close()  # a loop that is left with `break` closes nothing
