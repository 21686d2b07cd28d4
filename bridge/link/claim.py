"""Marks a TCP port as in use on this machine, as exclusive opening does for a serial port.

Two masters on one raw device server would take each other's replies.
"""

import errno
import hashlib
import socket
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from bridge.model.errors import BridgeError


class PortHeld(BridgeError):
    def __init__(self, port: str) -> None:
        super().__init__(f"{port} is held by another program, probably a running bridge")


def claim(port: str, peer: str) -> Callable[[], None]:
    """Claim the resolved address `peer`, and return the function that gives it back.

    The claim ends with the process, however that ends.
    """
    name = "sensor-bridge-" + hashlib.sha256(peer.encode()).hexdigest()[:24]
    return (claim_by_socket if sys.platform == "linux" else claim_by_file)(port, name)


def claim_by_socket(port: str, name: str) -> Callable[[], None]:
    # An abstract socket is seen by every user, also past a service's private /tmp.
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind("\0" + name)
    except OSError as error:
        holder.close()
        if error.errno == errno.EADDRINUSE:
            raise PortHeld(port) from None
        raise
    return holder.close


def claim_by_file(port: str, name: str) -> Callable[[], None]:
    import filelock  # only systems without abstract sockets pay for this import

    lock = filelock.FileLock(Path(tempfile.gettempdir(), name + ".lock"), thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise PortHeld(port) from None
    return lock.release
