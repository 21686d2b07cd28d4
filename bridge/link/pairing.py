"""What all ways of pairing replies with requests have in common.

Few protocols number their requests, so after a time-out a late reply can pass for a new one.
`fencing` rules that out where the driver has requests that can be told apart. `listening` watches
for late replies where it has none. `numbering` is for the protocols that do.
"""

import math
from contextlib import suppress
from time import monotonic
from typing import Any

from bridge.link.framing import Request, Scanner, Unreached
from bridge.link.ledger import Ledger, could_answer
from bridge.link.line import Line
from bridge.model.errors import Refused
from bridge.model.signal import Signal

# A late reply explains the time-outs of this many seconds.
_LATE_FOR = 8.0


class Pairing:
    """Follows one device's requests. While replies are owed, it watches the line for them."""

    is_sure = False
    """No late reply can pass for a new one, so nothing is gained by waiting for it."""

    def __init__(self, line: Line) -> None:
        self.ledger = Ledger()
        self.asking: Request[Any] | None = None
        """The request that waits for its answer now."""
        self.last_request: Request[Any] | None = None
        self.last_reply = b""
        self.discredited: Signal[str] = Signal()
        """Replies that were believed may have been wrong, for this reason."""
        self._line = line
        self._overheard = b""
        self._watching = False
        self._late_at = -math.inf

    @property
    def replies_are_late(self) -> bool:
        return monotonic() - self._late_at < _LATE_FOR

    @property
    def believed(self) -> bool:
        """Whether the latest answer can be taken for that of its request."""
        return True

    @property
    def tries(self) -> int:
        """After this many time-outs in a row, the port is suspected."""
        return 2

    @property
    def quiet_until(self) -> float:
        """No poll or refresh may begin before this."""
        return 0

    @property
    def longest_backoff(self) -> float:
        """How long a device that keeps failing may be left alone before its next try."""
        return math.inf

    @property
    def fit_for_changes(self) -> bool:
        """Whether the answer to a write or command that is made now can be believed."""
        return True

    def follows_its_like(self, request: Request[Any]) -> bool:
        """Whether the last request, which had the same frame, was made for another purpose."""
        return False

    def date(self, arrived: float) -> float:
        """The time from which the age of the latest answer counts."""
        return arrived

    def opened(self) -> None:
        self.ledger.add_unknown()

    def close(self) -> None:
        self._watch(False)

    def answered(self, request: Request[Any], frame: bytes, sent_at: float | None) -> None:
        """`sent_at` is None if the device only listened."""
        self.last_request = request
        self.last_reply = frame
        if not self.ledger.entries:
            self._late_at = -math.inf

    def missed(self, request: Request[Any], sent_at: float | None, timed_out: bool) -> None:
        """No answer came: the time was up, the port was lost, or the wait was cancelled."""

    def end(self, failed: bool) -> None:
        """One of the driver's methods has returned, or has `failed` for want of an answer."""

    def _back_in_step(self) -> None:
        self.ledger.entries.clear()
        self._watch(False)

    def _watch(self, wanted: bool) -> None:
        if wanted != self._watching:
            self._watching = wanted
            self._overheard = b""
            (self._line.heard.watch if wanted else self._line.heard.unwatch)(self._overhear)

    def _overhear(self, data: bytes) -> None:
        self._overheard += data
        owed = self.ledger.requests
        while frame := self._take_reply(owed):
            echo = any(frame == request.frame for request in owed)
            if not (echo or (self.asking and could_answer(frame, self.asking))):
                self._heard_reply(frame)

    def _take_reply(self, owed: list[Request[Any]]) -> bytes:
        unfinished = b""
        for request in owed:
            # A scanner drops what does not answer the request, so each gets its own.
            scanner = Scanner(lambda noise: None)
            scanner.feed(self._overheard)
            with suppress(Refused, Unreached):
                scanner.take(request)
            if scanner.frame:
                self._overheard = scanner.buffer
                return scanner.frame
            unfinished = max(unfinished, scanner.buffer, key=len)
        self._overheard = unfinished
        return b""

    def _heard_reply(self, frame: bytes) -> None:
        """A sound reply came that no request was waiting for."""
        self._late_at = monotonic()
