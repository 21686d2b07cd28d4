"""Ports for programs that cannot be handed a socket, or asked to choose one."""

import secrets
import socket
from contextlib import suppress

_UNASSIGNED = range(20_000, 32_768)
"""Below those that the system gives to any new connection, which could take one meanwhile."""


def free_port() -> int:
    for _ in range(100):
        port = secrets.choice(_UNASSIGNED)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("found no free port")
