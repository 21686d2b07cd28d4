"""Writes lines from a thread, so that a stalled terminal, pipe or disk holds up nothing."""

import atexit
import os
import threading
from collections import deque
from collections.abc import Callable

STDERR = 2
MAX_LINES = 10_000
_MAX_BYTES = 16 * 2**20
_RETRY = 0.25


class BackgroundWriter:
    """Each line is written whole and in order, or counted as lost.

    Lines that cannot be written wait until they can. When too many wait, new ones are dropped, and
    `notice` words how many, in their place.
    """

    def __init__(self, descriptor: int, notice: Callable[[int], str] | None = None) -> None:
        self._descriptor = descriptor
        self._notice = notice
        self._lines: deque[bytes] = deque()
        self._size = 0
        self._changed = threading.Condition()
        self._finishing = threading.Event()
        self.lost = 0
        """Dropped lines that no notice tells of yet."""
        self.lost_in_all = 0
        self.failure: OSError | None = None
        """Why writing fails at present."""
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self._thread.start()
        atexit.register(self.finish)

    def write(self, line: str) -> None:
        with self._changed:
            if len(self._lines) >= MAX_LINES or self._size >= _MAX_BYTES:
                self.lost += 1
                self.lost_in_all += 1
                return
            self._tell_of_losses()
            self._append(line)
            self._changed.notify()

    def finish(self, timeout: float = 1) -> None:
        with self._changed:
            self._finishing.set()
            self._changed.notify()
        self._thread.join(timeout)

    def _append(self, line: str) -> None:
        data = (line + "\n").encode(errors="backslashreplace")
        self._lines.append(data)
        self._size += len(data)

    def _tell_of_losses(self) -> None:
        if self.lost and self._notice:
            self._append(self._notice(self.lost))
            self.lost = 0

    def _work(self) -> None:
        while (data := self._next()) and self._write_whole(data):
            pass

    def _next(self) -> bytes | None:
        with self._changed:
            if not self._lines:
                self._tell_of_losses()  # a quiet bridge may have no next line to bring it
            self._changed.wait_for(lambda: self._lines or self._finishing.is_set())
            if not self._lines:
                return None
            self._size -= len(self._lines[0])
            return self._lines.popleft()

    def _write_whole(self, data: bytes) -> bool:
        """It gives up only when the process ends."""
        while data:
            last_try = self._finishing.is_set()
            try:
                data = data[os.write(self._descriptor, data) :]
            except OSError as error:
                self.failure = error
                if last_try:
                    return False
                self._finishing.wait(_RETRY)
        self.failure = None
        return True
