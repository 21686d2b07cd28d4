"""For tests that something is freed at once, and not only by the garbage collector."""

import gc
from contextlib import contextmanager


@contextmanager
def no_collections():
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
