"""Sends and hears UDP broadcasts on one interface, and on no other. It blocks: use a thread."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from select import select
from time import monotonic

from bridge.drivers.dadisick_ds.datagrams import PORT
from bridge.drivers.dadisick_ds.interface import Interface
from bridge.model.errors import BridgeError

_IP_BOUND_IF = 25  # macOS; Python has no name for it
_ETHERTYPE_IP = 0x0800


class Broadcaster:
    def __init__(self, udp: socket.socket, tap: socket.socket | None, filtered: bool) -> None:
        self._udp = udp
        self._sockets = [udp, tap] if tap else [udp]
        self.misses_other_subnets = filtered and tap is None

    def send(self, datagram: bytes) -> None:
        self._udp.sendto(datagram, ("255.255.255.255", PORT))

    def hear(self, seconds: float) -> Iterator[bytes]:
        """A datagram may come twice."""
        deadline = monotonic() + seconds
        while (left := deadline - monotonic()) > 0:
            for sock in select(self._sockets, [], [], left)[0]:
                with suppress(BlockingIOError):
                    data = sock.recv(65535)
                    yield data if sock is self._udp else _udp_payload(data)


@contextmanager
def broadcaster(interface: Interface) -> Iterator[Broadcaster]:
    """Turns the failures of its sockets, also those while they are used, into messages."""
    device = interface.name.partition(":")[0]  # on Linux, eth0:1 is only a label on eth0
    try:
        with ExitStack() as stack:
            udp = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            udp.setblocking(False)
            _bind(udp, interface, device)
            filtered = _filters_reverse_paths(device)
            yield Broadcaster(udp, _tap(device, stack) if filtered else None, filtered)
    except OSError as error:
        raise BridgeError(
            f"cannot broadcast on {interface.name}: {error.strerror or error}. Check that the "
            f"interface is up, and that no other program holds UDP port {PORT}"
        ) from None


def _bind(sock: socket.socket, interface: Interface, device: str) -> None:
    # Outside Windows, a socket that is bound to an address hears no broadcasts.
    if sys.platform == "win32":
        sock.bind((str(interface.addresses[0].ip), PORT))
        return
    if sys.platform == "linux":
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
    elif sys.platform == "darwin" and interface.number:
        sock.setsockopt(socket.IPPROTO_IP, _IP_BOUND_IF, interface.number)
    else:
        raise BridgeError(f"on {sys.platform}, a broadcast cannot be kept to one interface")
    sock.bind(("", PORT))


def _filters_reverse_paths(device: str) -> bool:
    """Whether Linux drops what comes from an address to which it has no route."""
    switches = (Path("/proc/sys/net/ipv4/conf", name, "rp_filter") for name in ("all", device))
    return any(switch.exists() and switch.read_text().strip() != "0" for switch in switches)


def _tap(device: str, stack: ExitStack) -> socket.socket | None:
    """A socket that gets packets before the routing does. None without CAP_NET_RAW."""
    try:
        tap = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
    except OSError:
        return None
    tap.setblocking(False)
    tap.bind((device, _ETHERTYPE_IP))
    return tap


def _udp_payload(packet: bytes) -> bytes:
    """Empty unless the IP packet is for the discovery port."""
    if len(packet) < 28 or packet[9] != socket.IPPROTO_UDP:
        return b""
    udp = packet[4 * (packet[0] & 0x0F) :]
    return udp[8 : int.from_bytes(udp[4:6])] if int.from_bytes(udp[2:4]) == PORT else b""
