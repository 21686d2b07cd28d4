"""The echoes that a two-wire adapter still owes. No I/O.

In some protocols the echo of a request is a valid reply. An exchange skips its own echo, but on a
line that was held up, that of an earlier request comes first, and its own would pass for the reply.
"""

from collections import deque
from time import monotonic

# Longer than the silent window, which is as far as late replies are looked for.
_OWED_FOR = 4.0
_MAX_OWED = 64


class Echoes:
    def __init__(self) -> None:
        self._owed: deque[tuple[bytes, float]] = deque(maxlen=_MAX_OWED)

    def expect(self, frame: bytes) -> None:
        self._owed.appendleft((frame, monotonic()))

    def settle(self, frame: bytes) -> bool:
        """Whether `frame` may be an echo, which is then owed no longer.

        The newest copy is settled, so that one that was lost grows old and is forgotten.
        """
        oldest = monotonic() - _OWED_FOR
        for owed in self._owed:
            if owed[0] == frame and owed[1] > oldest:
                self._owed.remove(owed)
                return True
        return False

    def settle_within(self, data: bytes) -> None:
        for frame in {frame for frame, _ in self._owed}:
            for _ in range(data.count(frame)):
                self.settle(frame)
