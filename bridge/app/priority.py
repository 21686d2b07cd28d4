"""Keeps the loop responsive beside a thread that computes."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_SWITCH_INTERVAL = 0.0002


class _Priority:
    """The interpreter's settings are the whole process's, so the last user restores them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._restore = ExitStack()

    @contextmanager
    def in_the_background(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._favour_the_loop()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()

    def _favour_the_loop(self) -> None:
        """The loop gives up the interpreter's lock at each system call, and by default waits 5 ms
        to get it back. A full collection of garbage, which the thread's many new objects bring on,
        holds the lock throughout; young ones are short, and go on."""
        self._restore.callback(sys.setswitchinterval, sys.getswitchinterval())
        self._restore.callback(gc.set_threshold, *gc.get_threshold())
        sys.setswitchinterval(_SWITCH_INTERVAL)
        gc.set_threshold(*gc.get_threshold()[:2], 2**30)


in_the_background = _Priority().in_the_background
