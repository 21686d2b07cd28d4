"""Visits the items of one subscription at their sampling intervals, under the budget.

Invariants:

- A sampler visits only items whose tag has changed. Without followers, its timer runs only while
  one is due, so steady tags cost nothing.
- A sampler has one round under way at most. If the budget does not allow a round for each beat,
  beats are skipped, and each round still ends on the latest values.
"""

import asyncio
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from bridge.model.expiry import Expiry
from bridge.opcua.subscriptions.sources import Feed, Watcher

_SAMPLING_LEAD = 0.002
_LONGEST_FOLLOWING = 0.1
"""Seconds between two looks at a feed's log."""

Schedule = Callable[[Iterator[None]], None]


class Beat:
    """A timer on multiples of its interval: it never drifts, and it skips what it missed."""

    def __init__(self, interval: float, callback: Callable[[], None], lead: float = 0.0) -> None:
        self.interval = interval
        self._callback = callback
        self._lead = lead
        self._count = 0
        self._timer: asyncio.TimerHandle | None = None

    def arm(self) -> None:
        """Call back once, at the next beat."""
        if self._timer is None:
            loop = asyncio.get_running_loop()
            self._count = max(self._count, int((loop.time() + self._lead) / self.interval)) + 1
            self._timer = loop.call_at(self._count * self.interval - self._lead, self._fire)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _fire(self) -> None:
        self._timer = None
        self._callback()


@dataclass(slots=True)
class _Followers:
    """Of one feed."""

    changes: int
    """The feed's count when they were last visited."""
    items: dict[Watcher, None] = field(default_factory=dict)


class Sampler:
    """It beats just before a subscription of the same interval, so a sample waits no cycle."""

    def __init__(self, interval: float, expiry: Expiry, schedule: Schedule) -> None:
        self._expiry = expiry
        self._schedule = schedule
        self._due: dict[Watcher, None] = {}
        self._followers: dict[Feed, _Followers] = {}
        self._under_way = False
        self._beat = Beat(interval, self.sample, _SAMPLING_LEAD)

    def retime(self, interval: float) -> None:
        self._beat.cancel()
        self._beat = Beat(interval, self.sample, _SAMPLING_LEAD)
        self._arm()

    def mark(self, item: Watcher) -> None:
        if not self._due:
            self._beat.arm()
        self._due[item] = None

    def follow(self, item: Watcher, feed: Feed) -> None:
        if feed not in self._followers:
            self._followers[feed] = _Followers(feed.changes)
        self._followers[feed].items[item] = None
        self._beat.arm()

    def forget(self, item: Watcher, followed: Feed | None) -> None:
        self._due.pop(item, None)
        if followed:
            del self._followers[followed].items[item]
            if not self._followers[followed].items:
                del self._followers[followed]
        if not (self._due or self._followers):
            self._beat.cancel()

    def sample(self) -> None:
        if not self._under_way:
            self._under_way = True
            self._schedule(self._round())

    def _round(self) -> Iterator[None]:
        try:
            self._expiry.run_due()
            due = self._due
            self._due = {}
            for item in due:
                item.sample()
                yield
            for feed in list(self._followers):
                followers = self._followers.get(feed)
                if followers and followers.changes != feed.changes:
                    followers.changes = feed.changes
                    for item in list(followers.items):
                        item.sample()
                        yield
                yield
        finally:
            self._under_way = False
        self._arm()

    def _arm(self) -> None:
        if self._due or self._followers:
            self._beat.arm()


class Samplers:
    """Each lasts as long as an item uses it."""

    def __init__(self, expiry: Expiry, schedule: Schedule) -> None:
        self._expiry = expiry
        self._schedule = schedule
        self._following = _LONGEST_FOLLOWING
        self._by_interval: WeakValueDictionary[float, Sampler] = WeakValueDictionary()

    def at(self, interval: float) -> Sampler:
        """The one for 0 visits the followers that want every change."""
        if (sampler := self._by_interval.get(interval)) is None:
            sampler = Sampler(interval or self._following, self._expiry, self._schedule)
            self._by_interval[interval] = sampler
        return sampler

    def precede(self, publishing_interval: float) -> None:
        """Let followers that want every change be visited before each publishing cycle."""
        self._following = publishing_interval / math.ceil(publishing_interval / _LONGEST_FOLLOWING)
        if sampler := self._by_interval.get(0):
            sampler.retime(self._following)

    def sample_all(self) -> None:
        for sampler in list(self._by_interval.values()):
            sampler.sample()
