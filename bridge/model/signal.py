"""Synchronous callbacks, isolated from each other."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")
log = logging.getLogger(__name__)


class Signal(Generic[T]):
    """Calls its watchers in turn. They run on the event loop and must be quick."""

    __slots__ = ("watchers",)

    def __init__(self) -> None:
        # Replaced, never changed, so that a watcher may leave in the middle of an emit.
        self.watchers: tuple[Callable[[T], None], ...] = ()

    def watch(self, watcher: Callable[[T], None]) -> None:
        self.watchers += (watcher,)

    def unwatch(self, watcher: Callable[[T], None]) -> None:
        self.watchers = tuple(other for other in self.watchers if other != watcher)

    def emit(self, subject: T) -> None:
        for watcher in self.watchers:
            try:
                watcher(subject)
            except Exception:
                log_failed_watcher()


def log_failed_watcher() -> None:
    log.exception("a watcher failed; the others carry on")
