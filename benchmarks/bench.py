"""What every row is given: its times, and the means to start the bridge and the peers."""

import os
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from signal import SIGINT
from typing import TypeVar

import yaml

from benchmarks.process import Failed, Process, started
from bridge.drivers.registry import ENTRY_POINTS

T = TypeVar("T")

HERE = Path(__file__).parent
NODE_MODULES = HERE.parent / "tests" / "peers" / "node_modules"
OPEN62541 = HERE.parent / ".venv" / "open62541" / "bin" / "python"
OPC_UA = {"listen": "127.0.0.1:0", "security": ["none"]}
BRIDGE = "the bridge"


def modbus_section(register_map: object) -> dict[str, object]:
    return {"listen": "127.0.0.1:0", "map": register_map}


def listener() -> socket.socket:
    return socket.create_server(("127.0.0.1", 0))


@dataclass(frozen=True)
class Bench:
    folder: Path
    round: int
    seconds: float
    history_rows: int
    items: int
    sensors: int
    profiles: Path | None

    @property
    def warm_up(self) -> float:
        """Load runs this long before it is measured."""
        return min(self.seconds / 2, 2)

    async def in_turn(
        self, ours: Callable[[], Awaitable[T]], peer: Callable[[], Awaitable[T]]
    ) -> tuple[T, T]:
        """Our result and the peer's. Who goes first changes with each round."""
        if self.round % 2:
            return await ours(), await peer()
        theirs = await peer()
        return await ours(), theirs

    @asynccontextmanager
    async def bridge(
        self, devices: Mapping[str, object], **servers: object
    ) -> AsyncIterator[Process]:
        """`sensor-bridge run`, from the moment that its servers listen."""
        config = self.configure(devices, **servers)
        self._install_counters()
        async with self.python(BRIDGE, "bridge", "run", config) as bridge:
            await bridge.says("running")
            yield bridge
        if "Traceback" in bridge.output:
            raise Failed(bridge.output)

    @property
    def configuration(self) -> Path:
        return self.folder / "bridge.yaml"

    def configure(self, devices: Mapping[str, object], **servers: object) -> Path:
        config = self.configuration
        config.write_text(yaml.safe_dump({"version": 1, "devices": devices, **servers}))
        return config

    def python(
        self, name: str, module: str, *arguments: object
    ) -> AbstractAsyncContextManager[Process]:
        paths = os.pathsep.join(map(str, (self.folder, HERE.parent)))
        environment = os.environ | {"PYTHONPATH": paths, "PYTHONUNBUFFERED": "1"}
        return started(name, sys.executable, "-m", module, *arguments, env=environment)

    async def compiled(self, source: str, *libraries: str) -> Path:
        program = self.folder / Path(source).stem
        if not program.exists():
            async with started("cc", "cc", "-O2", "-o", program, HERE / source, *libraries) as cc:
                await cc.result(0)
        return program

    @asynccontextmanager
    async def profiled(self, server: Process, label: str) -> AsyncIterator[None]:
        """Wraps a measurement. It does nothing for a peer, or without --profile."""
        if self.profiles is None or server.name != BRIDGE:
            yield
            return
        self.profiles.mkdir(parents=True, exist_ok=True)
        stacks = self.profiles / f"{label}-round{self.round}.txt"
        record = ("record", "--nonblocking", "--rate=500", "--format=raw", f"--output={stacks}")
        program = Path(sys.executable).with_name("py-spy")
        async with started("py-spy", program, *record, f"--pid={server.pid}") as spy:
            yield
            await spy.says("Sampling")
            spy.signal(SIGINT)
            await spy.result(0)

    def _install_counters(self) -> None:
        """The bridge finds the family `counters` as it finds any other package's."""
        info = self.folder / "counters-0.dist-info"
        info.mkdir(exist_ok=True)
        (info / "METADATA").write_text("Name: counters\nVersion: 0\n")
        (info / "entry_points.txt").write_text(
            f"[{ENTRY_POINTS}]\ncounters = benchmarks.counters\n"
        )
