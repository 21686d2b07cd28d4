"""The changes of some tags, for a reader that may be slow."""

import asyncio
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple

from bridge.model.expiry import Expiry
from bridge.model.sample import Sample
from bridge.model.tag import Tag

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

    def __init__(self, tags: Sequence[Tag], expiry: Expiry) -> None:
        self._expiry = expiry
        self._waiting: deque[_Change] = deque()
        self._latest: dict[Tag, _Change] = {}
        self._news = asyncio.Event()
        self._closed = False
        for tag in tags:
            self._add(tag)
            tag.changed.watch(self._add)

    def close(self, _: object = None) -> None:
        """What is already waiting can still be taken."""
        self._closed = True
        self._news.set()
        for tag in self._latest:
            tag.changed.unwatch(self._add)

    async def take(self) -> tuple[Tag, Sample] | None:
        """None once it is closed and empty."""
        while self._waiting or not self._closed:
            self._expiry.run_due()  # the reader itself may have held up the loop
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
