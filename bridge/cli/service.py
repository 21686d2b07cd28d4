"""The life of a long-running command: event loop, signals and systemd."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from bridge.cli import logs

if TYPE_CHECKING:
    from bridge.cli.app import Bridge

T = TypeVar("T")
log = logging.getLogger(__name__)

_FILES = 8192


def run(main: Coroutine[Any, Any, T]) -> T:
    _allow_many_files()
    with asyncio.Runner(loop_factory=_loop_factory()) as runner:
        return runner.run(main)


def _allow_many_files() -> None:
    """A serial port takes five descriptors and a TCP port two, and the usual limit is 1024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _FILES if hard == resource.RLIM_INFINITY else min(_FILES, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop] | None:
    try:
        import uvloop
    except ImportError:
        return None
    return uvloop.new_event_loop


class Signals:
    """Ctrl-C and SIGTERM ask for a stop, and SIGHUP for a reload where the system has it."""

    def __init__(self) -> None:
        self.stop = False
        self.reload = False
        self._arrived = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
            if number := getattr(signal, name, None):
                self._listen(number)

    def _listen(self, number: signal.Signals) -> None:
        try:
            self._loop.add_signal_handler(number, self._receive, number)
        except NotImplementedError:
            signal.signal(number, lambda *_: self._loop.call_soon_threadsafe(self._receive, number))

    def _receive(self, number: signal.Signals) -> None:
        self.reload |= number.name == "SIGHUP"
        self.stop |= number.name != "SIGHUP"
        self._arrived.set()

    async def wait(self, timeout: float = 1) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._arrived.wait(), timeout)
        self._arrived.clear()

    async def unless_stopped(
        self, work: Coroutine[Any, Any, T], meanwhile: Callable[[], None] = lambda: None
    ) -> T | None:
        """For what may hang: a stop cancels it. `meanwhile` runs about once a second."""
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self._arrived.set())
        try:
            while not (task.done() or self.stop):
                meanwhile()
                await self.wait()
        finally:
            task.cancel()
            await asyncio.wait([task])
        return None if task.cancelled() else task.result()


def exit_quietly_until_started() -> None:
    """Start-up takes seconds, and a stop in that time is as clean as any other."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)


async def serve(bridge: "Bridge", signals: Signals) -> None:
    """Keep a started bridge going until it is told to stop."""
    # What start-up built lives for ever, and walking it would stall each full collection.
    gc.collect()
    gc.freeze()
    notify_systemd("READY=1")
    while not signals.stop:
        if signals.reload:
            signals.reload = False
            new = await signals.unless_stopped(bridge.read_again(), partial(_report, bridge))
            if new:
                await bridge.follow(new)
        else:
            _report(bridge)
            await signals.wait()
    notify_systemd("STOPPING=1")
    log.info("stopping")


def _report(bridge: "Bridge") -> None:
    logs.post_trouble(bridge.store.notices)
    if bridge.alive:
        notify_systemd("WATCHDOG=1")


def notify_systemd(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address and hasattr(socket, "AF_UNIX"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
