"""Runs a bridge as a service: reloads it, and tells systemd how it is."""

import gc
import logging
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from bridge.app.bridge import Bridge
from bridge.cli.process import logs
from bridge.cli.process.garbage import Collections, only_young_collections
from bridge.cli.process.signals import Signals
from bridge.control.server import taking_commands
from bridge.control.system import SystemDoor

log = logging.getLogger(__name__)


async def serve(bridge: Bridge, signals: Signals, announce: Callable[[Bridge], None]) -> None:
    """Start the bridge, and keep it going until it is told to stop."""
    try:
        with only_young_collections():
            await signals.unless_stopped(bridge.start())
        if not signals.stop:
            async with taking_commands(bridge, SystemDoor(bridge.config.path)):
                announce(bridge)
                # What start-up built lives for ever, and walking it would stall full collections.
                # One now would stall the sensors too, and find little.
                gc.collect(generation=1)
                gc.freeze()
                with Collections() as collections:
                    bridge.around_reload = collections.reloading
                    await _keep_going(bridge, signals, collections)
                    gc.freeze()  # or a collection that was put off would now delay the stop
    finally:
        with only_young_collections():
            await bridge.stop()


async def _keep_going(bridge: Bridge, signals: Signals, collections: Collections) -> None:
    _notify_systemd("READY=1")
    while not signals.stop:
        if signals.reload:
            signals.reload = False
            await signals.unless_stopped(bridge.reload(), partial(_report, bridge))
        else:
            _report(bridge)
            collections.adjust(len(bridge.store.devices))
            await signals.wait()
    _notify_systemd("STOPPING=1")
    log.info("stopping")


def _report(bridge: Bridge) -> None:
    logs.post_trouble(bridge.store.notices)
    if bridge.alive:
        _notify_systemd("WATCHDOG=1")


def _notify_systemd(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address and hasattr(socket, "AF_UNIX"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
