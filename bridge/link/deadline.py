"""The time-out of a line's exchanges."""

import asyncio
from collections.abc import Callable
from time import monotonic


class Deadline:
    """One timer that looks again when it fires costs less than a new one for every exchange."""

    def __init__(self) -> None:
        self.callback: Callable[[], None] | None = None
        """Set it to None once the wait is over."""
        self._at = self._timer_at = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def set(self, seconds: float, callback: Callable[[], None]) -> None:
        self._at, self.callback = monotonic() + seconds, callback
        if self._timer is None or self._timer_at > self._at:
            self._arm(seconds)

    def _arm(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_at = self._at
        self._timer = asyncio.get_running_loop().call_later(max(seconds, 0.001), self._check)

    def _check(self) -> None:
        self._timer = None
        if self.callback and (left := self._at - monotonic()) > 0:
            self._arm(left)
        elif self.callback:
            self.callback()
