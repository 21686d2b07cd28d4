"""The event loop that every command runs on."""

import asyncio
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

if sys.platform != "win32":
    import resource

try:
    from uvloop import new_event_loop
except ImportError:
    from asyncio import new_event_loop  # type: ignore[assignment]

T = TypeVar("T")

_FILES = 8192


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    _allow_many_files()
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(main)


def _allow_many_files() -> None:
    """A serial port takes five descriptors and a TCP port two, and the usual limit is 1024."""
    if sys.platform == "win32":
        return
    with suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _FILES if hard == resource.RLIM_INFINITY else min(_FILES, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
