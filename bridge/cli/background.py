"""Writes lines from a thread, so that a stalled terminal, pipe or disk holds up nothing."""

import atexit
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

STDERR = 2
_MAX_LINES = 10_000


class BackgroundWriter:
    """When too many lines wait, new ones are dropped; `notice` words how many."""

    def __init__(self, descriptor: int, notice: Callable[[int], str] | None = None) -> None:
        self._descriptor = descriptor
        self._notice = notice
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_LINES)
        self.lost = 0
        self.failure: OSError | None = None
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self._thread.start()
        atexit.register(self.finish)

    def write(self, line: str) -> None:
        try:
            if self.lost and self._notice:
                self._lines.put_nowait(self._notice(self.lost))
                self.lost = 0
            self._lines.put_nowait(line)
        except queue.Full:
            self.lost += 1

    def finish(self, timeout: float = 1) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=timeout)
        self._thread.join(timeout)

    def _work(self) -> None:
        while (line := self._lines.get()) is not None:
            data = (line + "\n").encode(errors="backslashreplace")
            try:
                while data:
                    data = data[os.write(self._descriptor, data) :]
            except OSError as error:
                self.failure = error
