"""Another process: what it prints, and the CPU time and memory that it takes."""

import asyncio
import re
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from signal import SIGKILL, SIGTERM
from typing import Any

_PATIENCE = 90
_KEPT_OUTPUT = 100_000


class Failed(Exception):
    """A row cannot give a true figure."""


class Process:
    def __init__(self, name: str, child: asyncio.subprocess.Process) -> None:
        self.name = name
        self.pid = child.pid
        self.output = ""
        self._child = child
        self._printed = asyncio.Event()
        self._reading = asyncio.create_task(self._read())

    async def says(self, pattern: str, times: int = 1) -> str:
        """Wait until it has printed that so often, and return the first match or its group."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                while len(found := re.findall(pattern, self.output)) < times:
                    if self._reading.done():
                        break
                    self._printed.clear()
                    await self._printed.wait()
                else:
                    return str(found[0])
        raise Failed(f"{self.name} did not print {pattern!r}:\n{self.output[-2000:]}")

    async def port(self, server: str) -> int:
        return int(await self.says(server + r" on \S*:(\d+)\n"))

    async def result(self, within: float) -> str:
        """All that it printed, once it has ended well."""
        await asyncio.wait([self._reading], timeout=within + _PATIENCE)
        if not self._reading.done() or await self._child.wait():
            raise Failed(f"{self.name} failed or hangs:\n{self.output[-2000:]}")
        return self.output

    def cpu_seconds(self) -> float:
        """User and system time of all its threads. /proc would count in steps of 10 ms."""
        return time.clock_gettime(~self.pid << 3 | 2)  # what clock_getcpuclockid returns on Linux

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

    def signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            self._child.send_signal(number)

    async def stop(self) -> None:
        self.signal(SIGTERM)
        if not (await asyncio.wait([self._reading], timeout=20))[0]:
            self.signal(SIGKILL)
        await self._child.wait()

    async def _read(self) -> None:
        assert self._child.stdout
        while data := await self._child.stdout.read(65536):
            self.output = (self.output + data.decode(errors="replace"))[-_KEPT_OUTPUT:]
            self._printed.set()
        self._printed.set()


@asynccontextmanager
async def started(name: str, *command: object, **options: Any) -> AsyncIterator[Process]:
    try:
        child = await asyncio.create_subprocess_exec(
            *map(str, command),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            **options,
        )
    except FileNotFoundError:
        raise Failed(f"{command[0]} is not installed") from None
    process = Process(name, child)
    try:
        yield process
    finally:
        await process.stop()
