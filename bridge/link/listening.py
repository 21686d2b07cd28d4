"""Watches for late replies where a device's replies all look alike.

Invariants:
- An answer that comes while a reply is owed may be the owed one. A pause follows, in which the
  true answer would come. If the pause stays silent, the device is in step again.
- Such an answer is believed only if it can belong to no other kind of request, and the device was
  in step less than a moment ago. So one lost frame costs no value, and a value is never much
  older than it seems.
- After repeated time-outs the device is left alone for a whole WINDOW after each request. A reply
  that takes longer than that is beyond what can be noticed for sure.
- No write or command is sent until the device is in step.
"""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any

from bridge.link.deadline import Deadline
from bridge.link.framing import Request
from bridge.link.ledger import could_answer
from bridge.link.line import QUIET, WINDOW, Line
from bridge.link.pairing import Pairing

_RETRY_FOR = 0.5
_LONGEST_FIRST_PAUSE = 1.0
# The ledger counts every request of a long outage, but only the latest can still be answered.
_MOST_IN_A_WINDOW = 8


class Listening(Pairing):
    """`on_late` is called when a pause shows that an answer was not its request's own."""

    def __init__(
        self, line: Line, timeout: float, streams: bool, on_late: Callable[[], None]
    ) -> None:
        super().__init__(line)
        self._timeout = timeout
        self._retry_span = max(_RETRY_FOR, 1.5 * timeout)
        self._streams = streams
        self._on_late = on_late
        self._trusted = True
        self._crossed = False
        """The latest answer may have been that of another kind of request."""
        self._unanswered: tuple[Request[Any], float | None, bool] | None = None
        self._missed_at: list[float] = []
        """When the requests were sent that have timed out since the last answer or window."""
        self._owed_since = math.inf
        """When the oldest request was sent whose late reply would be believed."""
        self._in_windows = False
        self._window_ends = 0.0
        self._pause = Deadline()
        self._pause_ends = 0.0
        self._answered_at = 0.0
        self._strays = 0

    @property
    def believed(self) -> bool:
        return self._trusted and not self._crossed

    @property
    def quiet_until(self) -> float:
        if self._pause.callback is None:
            return self._window_ends
        # A stream is read on. But an answer that is not believed would be asked for again at
        # once, and each answer begins the pause anew.
        is_asked_in_vain = not self.believed and self.last_request and self.last_request.frame
        if is_asked_in_vain or not self._streams:
            return max(self._pause_ends, monotonic() + 0.002)  # until its timer has run
        return self._window_ends

    @property
    def longest_backoff(self) -> float:
        """The pause after the answer to a repeat is as long as the repeat was late."""
        return _RETRY_FOR if self._missed_at else math.inf

    @property
    def fit_for_changes(self) -> bool:
        # The poll that has waited for the end of a pause goes first, as its values are old.
        after_that_poll = monotonic() > self._pause_ends + QUIET
        return self._trusted and not self.ledger.entries and after_that_poll

    def date(self, arrived: float) -> float:
        """On a crowded line a request may be repeated much later than it was first sent."""
        if self._streams or self._owed_since == math.inf:  # a stream's frames answer no request
            return arrived
        return min(arrived, self._owed_since + self._retry_span + self._timeout)

    def opened(self) -> None:
        super().opened()
        self._trusted = False
        self._pause.callback = None

    def close(self) -> None:
        super().close()
        self._on_late = lambda: None
        self._pause.callback = None

    def missed(self, request: Request[Any], sent_at: float | None, timed_out: bool) -> None:
        self._unanswered = request, sent_at, timed_out

    def end(self, failed: bool) -> None:
        """A driver that carries on after a time-out expected it, so no reply is owed for that."""
        unanswered = self._unanswered
        self._unanswered = None
        if not (failed and unanswered):
            return
        request, sent_at, timed_out = unanswered
        if sent_at is None:
            return
        self.ledger.add(request)
        self._pause.callback = None
        self._strays = 0
        if not self._streams:
            self._watch(True)
        if timed_out:
            self._count_timeout(sent_at)

    def answered(self, request: Request[Any], frame: bytes, sent_at: float | None) -> None:
        super().answered(request, frame, sent_at)
        self._crossed = False
        if self.ledger.entries:
            self._judge(request, frame, sent_at)
        elif not self._trusted:
            self._back_in_step()

    def _judge(self, request: Request[Any], frame: bytes, sent_at: float | None) -> None:
        if sent_at is None and self._pause.callback:
            return
        if self._missed_at and sent_at is not None and sent_at - self._missed_at[-1] > WINDOW:
            self._begin_window(self._missed_at[-1])  # which has passed, as in a stall
        others = (owed for owed in self.ledger.requests if owed.frame != request.frame)
        self._crossed = any(could_answer(frame, other) for other in others)
        self.ledger.settle(request, frame)
        if self.ledger.entries:
            self._begin_pause(sent_at)
        else:
            self._back_in_step()

    def _count_timeout(self, sent_at: float) -> None:
        self._missed_at.append(sent_at)
        self._owed_since = min(self._owed_since, sent_at)
        next_try = monotonic() + self._timeout / 2
        tried_enough = len(self._missed_at) > 1 and next_try - self._owed_since > _RETRY_FOR
        if tried_enough or self._in_windows:
            self._begin_window(sent_at)

    def _begin_window(self, since: float) -> None:
        self._trusted = False
        self._in_windows = True
        self._missed_at.clear()
        if not self._streams:
            self._window_ends = since + WINDOW

    def _begin_pause(self, sent_at: float | None) -> None:
        """On a line that is steadily slow, replies come as far apart as their requests went."""
        now = monotonic()
        self._answered_at = now
        # The repeats before the first window may be answered one after the other.
        seconds = self._retry_span + QUIET if self._in_windows else self._timeout
        seconds = min(seconds, _LONGEST_FIRST_PAUSE)
        if self._missed_at and sent_at is not None:
            seconds = sent_at - self._missed_at[-1] + QUIET
        if self._pause.callback:
            seconds = max(seconds, self._pause_ends - now)
        self._missed_at.clear()
        self._strays = 0
        self._pause_ends = now + seconds
        self._pause.set(seconds, self._end_pause)
        self._watch(not self._streams)

    def _end_pause(self) -> None:
        self._pause.callback = None
        if self._strays and not self._is_a_stream():
            if self._owed_since == math.inf:
                # Nothing has timed out, so the sensor may just answer with several frames.
                super()._back_in_step()
            self._begin_window(self._answered_at)
            self._on_late()
        else:
            self._back_in_step()

    def _heard_reply(self, frame: bytes) -> None:
        # What comes right behind an answer is its copy, or was held up with it and is now past.
        behind = monotonic() - self._answered_at < QUIET
        if self._pause.callback and (behind or frame == self.last_reply):
            return
        super()._heard_reply(frame)
        self._strays += 1
        if self._is_a_stream():
            self._late_at = -math.inf
            self._window_ends = 0

    def _is_a_stream(self) -> bool:
        """More frames than requests, as from a sensor that starts to stream at power-up."""
        return self._strays > min(self.ledger.replies_owed, _MOST_IN_A_WINDOW)

    def _back_in_step(self) -> None:
        super()._back_in_step()
        self._trusted = True
        self._owed_since = math.inf
        self._in_windows = False
        self._missed_at.clear()
        self._pause.callback = None
