"""Starts the real command."""

import asyncio
import subprocess
import sys
from contextlib import asynccontextmanager

import yaml

from tests.rig import until

COMMAND = [sys.executable, "-m", "bridge"]


def cli(*arguments, stdin="", **options):
    """Run a command to its end. Whatever it is given, it never shows a traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        text=True,
        timeout=100,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


async def cli_async(*arguments, **options):
    """`cli` for tests whose own event loop hosts the simulators."""
    return await asyncio.to_thread(cli, *arguments, **options)


def write_config(folder, **sections):
    path = folder / "bridge.yaml"
    path.write_text(yaml.safe_dump({"version": 1, **sections}, sort_keys=False))
    return path


class Process:
    def __init__(self, popen, log):
        self.popen, self.pid, self._log = popen, popen.pid, log

    @property
    def output(self):
        return self._log.read_text()

    async def says(self, text, times=1):
        await until(lambda: self.output.count(text) >= times or self.popen.poll() is not None, 90)
        assert self.output.count(text) >= times, self.output

    async def stop(self):
        self.popen.terminate()
        try:
            return await asyncio.to_thread(self.popen.wait, 20)
        finally:
            self.popen.kill()
            self.popen.wait()


@asynccontextmanager
async def started(folder, *arguments, ready="running", command=COMMAND, **options):
    """A long-running command, once it has printed `ready`. Its output is kept in `folder`."""
    log = folder / f"output-{len(list(folder.glob('output-*')))}.log"
    process = Process(_spawn([*command, *map(str, arguments)], log, options), log)
    try:
        await process.says(ready)
        yield process
    finally:
        await process.stop()
    assert "Traceback" not in process.output, process.output


def _spawn(command, log, options):
    with log.open("w") as file:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options
        )
