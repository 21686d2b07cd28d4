"""Debian's mosquitto, on loopback."""

import asyncio
import getpass
import shutil
import socket
import subprocess
from contextlib import asynccontextmanager

from benchmarks.ports import free_port

PROGRAM = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


class Mosquitto:
    def __init__(self, folder, *settings):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._config = folder / f"mosquitto-{self.port}.conf"
        lines = [f"user {getpass.getuser()}", "log_dest none", "set_tcp_nodelay true"]
        lines += [f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        self._config.write_text("\n".join(lines) + "\n")

    def _spawn(self):
        command = [PROGRAM or "mosquitto", "-c", self._config]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    async def start(self):
        self.process = self._spawn()
        for _ in range(3000):
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", self.port)):
                    return
            if self.process.poll() is not None:
                break
            await asyncio.sleep(0.01)
        raise OSError("mosquitto did not start")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@asynccontextmanager
async def mosquitto(folder, *settings):
    broker = Mosquitto(folder, *settings)
    try:
        await broker.start()
        yield broker
    finally:
        broker.kill()
