"""Network namespaces joined by virtual cables, so that tests can broadcast and reach nobody else.

def test_scan(need):
    with two_namespaces(need) as (pc, far), simulated_ds(far) as responder:
        done = pc.call(cli, "scan", "--interface", "eth0")
"""

import asyncio
import ctypes
import os
import secrets
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from time import monotonic, sleep

from bridge.drivers.dadisick_ds.sim import DsSimulator
from bridge.drivers.dadisick_ds.sim_responder import BroadcastResponder
from bridge.model.endpoint import Endpoint
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost

PC_ADDRESS, SENSOR_ADDRESS = "10.77.0.1", "10.77.0.2"
EVERYONE = ("255.255.255.255", 30718)
_CLONE_NEWNET = 0x40000000


class Namespace:
    def __init__(self, name):
        self.name = name

    def ip(self, words):
        command = ["ip", "-n", self.name, *words.split()]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def call(self, function, *arguments, **options):
        """Run it in here. So do the sockets, threads and processes that it makes."""

        def inside():
            self._enter()
            return function(*arguments, **options)

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()

    def filter_reverse_paths(self, mode):
        for name in ("all", "default"):
            self.call(Path(f"/proc/sys/net/ipv4/conf/{name}/rp_filter").write_text, str(mode))

    def udp_socket(self):
        """On the discovery port of eth0."""
        sock = self.call(socket.socket, socket.AF_INET, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
        sock.bind(("", EVERYONE[1]))
        sock.setblocking(False)
        return sock

    def _enter(self):
        with Path("/run/netns", self.name).open() as handle:
            if ctypes.CDLL(None, use_errno=True).setns(handle.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), f"cannot enter {self.name}")


@contextmanager
def namespace(need):
    made = Namespace(f"sensor-bridge-{os.getpid()}-{secrets.token_hex(4)}")
    add = ["ip", "netns", "add", made.name]
    need("ip netns", bool(shutil.which("ip")) and subprocess.run(add).returncode == 0)
    try:
        made.filter_reverse_paths(0)  # or it would be inherited from the machine
        made.ip("link set lo up")
        yield made
    finally:
        subprocess.run(["ip", "netns", "delete", made.name], check=True)


def cable(near, device, near_address, far, far_address):
    """Join `device` in `near` to eth0 in `far`."""
    near.ip(f"link add {device} type veth peer name eth0 netns {far.name}")
    ends = ((near, device, near_address), (far, "eth0", far_address))
    for side, name, address in ends:
        side.ip(f"address add {address}/24 dev {name}")
        side.ip(f"link set {name} up")
    deadline = monotonic() + 20
    while not all("state UP" in side.ip(f"link show {name}") for side, name, _ in ends):
        assert monotonic() < deadline, "the cable never came up"
        sleep(0.02)


@contextmanager
def two_namespaces(need):
    """A computer and the far end of its cable. Both have an eth0."""
    with namespace(need) as pc, namespace(need) as far:
        cable(pc, "eth0", PC_ADDRESS, far, SENSOR_ADDRESS)
        yield pc, far


@contextmanager
def simulated_ds(where, address=SENSOR_ADDRESS):
    """A DS on eth0 of `where`: UDP 30718 and TCP 2112. It really moves when its address is set."""
    responder = BroadcastResponder(DsSimulator())
    responder.sensor.ip_address = address

    def move(event=None):
        if event is None or event.name == "set_ip":
            where.ip("-4 address flush dev eth0")
            where.ip(f"address add {responder.sensor.ip_address}/{responder.sensor.mask} dev eth0")

    move()
    responder.sensor.obeyed.watch(move)
    ready, stop = Event(), Event()
    with where.udp_socket() as sock, ThreadPoolExecutor(1) as thread:
        serving = thread.submit(where.call, asyncio.run, _serve(responder, sock, ready, stop))
        serving.add_done_callback(lambda _: ready.set())
        ready.wait(30)
        try:
            yield responder
        finally:
            stop.set()
            serving.result()


async def _serve(responder, sock, ready, stop):
    def answer():
        if reply := responder.answer(sock.recv(65535)):
            sock.sendto(reply, EVERYONE)

    asyncio.get_running_loop().add_reader(sock, answer)
    async with TcpHost(Bus(responder.sensor), Endpoint("0.0.0.0", 2112)):
        ready.set()
        await asyncio.to_thread(stop.wait)
