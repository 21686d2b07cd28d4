"""Keeps the loop responsive beside a thread that computes."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL = 0.0002


@contextmanager
def in_the_background() -> Iterator[None]:
    """The loop gives up the interpreter's lock at each system call, and by default waits 5 ms to
    get it back. A full collection of garbage, which the thread's many new objects bring on, holds
    the lock throughout; young ones are short, and go on."""
    interval = sys.getswitchinterval()
    thresholds = gc.get_threshold()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.set_threshold(*thresholds[:2], 2**30)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)
