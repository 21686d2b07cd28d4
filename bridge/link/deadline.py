"""The end of a wait for input."""

import asyncio
from collections.abc import Callable
from time import monotonic

_OVERDUE = 0.02
_REPRIEVE = 0.003


class Deadline:
    """One timer that looks again when it fires costs less than a new one for every exchange."""

    def __init__(self) -> None:
        self.callback: Callable[[], None] | None = None
        """Set it to None once the wait is over."""
        self._at = 0.0
        self._timer_at = 0.0
        self._reprieved = False
        self._timer: asyncio.TimerHandle | None = None

    def set(self, seconds: float, callback: Callable[[], None]) -> None:
        self._at = monotonic() + seconds
        self._reprieved = False
        self.callback = callback
        if self._timer is None or self._timer_at > self._at:
            self._arm(seconds)

    def _arm(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_at = self._at
        self._timer = asyncio.get_running_loop().call_later(max(seconds, 0.001), self._check)

    def _check(self) -> None:
        self._timer = None
        left = self._at - monotonic()
        if self.callback and left > 0:
            self._arm(left)
        elif self.callback and left < -_OVERDUE and not self._reprieved:
            # The bridge stood still, so what it waits for may lie unread in a buffer.
            self._reprieved = True
            self._arm(_REPRIEVE)
        elif self.callback:
            self.callback()
