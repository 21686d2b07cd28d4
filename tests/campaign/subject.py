"""The bridge's process, and what can be done to it from outside."""

import asyncio
import math
import os
import resource
import signal
import struct
import subprocess
import sys
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import psutil

from tests.campaign.record import Promise
from tests.rig import until

_HERE = Path(__file__).parent
_SIGNS = ("running", "history has stopped", "being recorded again", "the clock stepped")


class Usage(NamedTuple):
    tasks: int
    threads: int
    objects: int
    """Blocks that Python has allocated."""
    files: int
    megabytes: float


class Subject:
    def __init__(self, config, record, sabotage=""):
        self.running_since = math.inf
        """Infinite while it is down."""
        self.clock_shift = 0
        self.said = Counter()
        self._last_lines = deque(maxlen=20)
        self._config = config
        self._record = record
        self._clock = config.with_name("clock")
        self._clock.write_bytes(bytes(8))
        shim = config.with_name("clock.so")
        subprocess.run(
            ["cc", "-shared", "-fPIC", "-o", shim, _HERE / "clock.c", "-ldl"], check=True
        )
        self._environment = os.environ | {
            "LD_PRELOAD": str(shim),
            "CAMPAIGN_CLOCK": str(self._clock),
            "CAMPAIGN_SABOTAGE": sabotage,
        }
        self._process = self._listener = None
        self._ending = False
        self._stopped_at = math.inf
        self._resumed_at = 0.0
        self._census = asyncio.Queue()

    @property
    def running(self):
        return self.running_since < math.inf

    @property
    def awake_since(self):
        """Infinite while it is down or stopped."""
        return max(self.running_since, self._resumed_at)

    def earliest_answer(self, asked):
        """When the bridge may first have seen a request that it has answered."""
        return self._resumed_at if self._stopped_at < asked < self._resumed_at else asked

    async def stall(self, seconds):
        self._stopped_at = self._resumed_at = math.inf
        self._process.send_signal(signal.SIGSTOP)
        try:
            # The signal takes effect only once the process gets a CPU.
            process = psutil.Process(self._process.pid)
            await until(lambda: process.status() == psutil.STATUS_STOPPED)
            self._stopped_at = monotonic()
            await asyncio.sleep(seconds)
        finally:
            self._resumed_at = monotonic()
            self._process.send_signal(signal.SIGCONT)

    async def start(self):
        self._ending = False
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "tests.campaign.launcher", "run", self._config),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=_HERE.parent.parent,
            env=self._environment,
        )
        self._record.starvation.pid = self._process.pid
        self._listener = asyncio.create_task(self._listen())

    async def kill(self):
        self.running_since = math.inf
        self._ending = True
        if self._process:
            with suppress(ProcessLookupError):
                self._process.kill()
            await asyncio.shield(self._listener)
        self.running_since = math.inf

    def fill_disk(self, full):
        """No file of the process can take another byte."""
        limit = 0 if full else resource.RLIM_INFINITY
        resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))

    def shift_clock(self, seconds):
        self.clock_shift = seconds
        with self._clock.open("r+b") as file:
            file.write(struct.pack("q", seconds))

    async def usage(self):
        self._process.send_signal(signal.SIGUSR1)
        counted = await asyncio.wait_for(self._census.get(), 60)
        process = psutil.Process(self._process.pid)
        return Usage(*counted, process.num_fds(), round(process.memory_info().rss / 1e6, 1))

    async def _listen(self):
        async for data in self._process.stdout:
            self._hear(data.decode(errors="replace").rstrip())
        code = await self._process.wait()
        self.running_since = math.inf
        if not self._ending:
            last = "\n".join(self._last_lines)
            self._record.convict(Promise.RECOVERY, f"the bridge ended with {code}:\n{last}")

    def _hear(self, line):
        if line.startswith("census "):
            self._census.put_nowait([int(word) for word in line.split()[1:]])
            return
        self._last_lines.append(line)
        if not line.endswith(": confirmed"):
            self._record.note(f"LOG {line}")
        self.said.update(sign for sign in _SIGNS if sign in line)
        if line.endswith(" running"):
            self.running_since = monotonic()
        if "Traceback" in line:
            self._record.convict(Promise.RECOVERY, "the bridge's log has a traceback")
