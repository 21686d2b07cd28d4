"""Wires the plant and the servers into one running bridge."""

import logging
from collections.abc import AsyncGenerator, Sequence
from contextlib import AsyncExitStack, aclosing
from pathlib import Path
from typing import Any, Self

from bridge.app import reload
from bridge.app.access import PlantAccess, local_caller
from bridge.app.config import Config
from bridge.app.servers import KINDS, Server, listen_of
from bridge.model.errors import StartError
from bridge.model.lookup import listen_addresses
from bridge.model.sample import Sample, Value
from bridge.model.tag import Tag
from bridge.model.text import parse_value
from bridge.model.traffic import Client, RegisterRow
from bridge.runtime.plant import Plant

log = logging.getLogger(__name__)


class Bridge:
    """`async with Bridge(config)` runs the sensors and the servers on the caller's event loop."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.store = config.store()
        self.plant = Plant(self.store)
        self.access = PlantAccess(self.store, self.plant, local_caller("python"))
        self.servers: dict[str, Server] = {}
        """By the keys of their sections, once started."""
        self._running: AsyncExitStack | None = None

    async def __aenter__(self) -> Self:
        """Returns once each sensor has answered or failed to, so that it can be used at once."""
        await self.start()
        try:
            await self.access.wait_for_first_answers()
        except BaseException:
            await self.stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        """Returns once the servers listen, and waits for no sensor. Raises StartError."""
        if self._running:
            raise StartError("this bridge is already running")
        async with AsyncExitStack() as running:
            # Servers first: if one cannot listen, no sensor has been touched.
            await self._start_servers(running)
            running.push_async_callback(self.plant.stop)
            await self.plant.apply(self.config.devices)
            self._running = running.pop_all()

    async def stop(self) -> None:
        if running := self._running:
            self._running = None
            await running.aclose()

    async def _start_servers(self, running: AsyncExitStack) -> None:
        sections = self.config.servers
        # All are made before one listens, since importing a library would stall its clients.
        self.servers = {
            kind.name: kind.make(sections[kind.name], self)
            for kind in KINDS
            if kind.name in sections
        }
        for name, server in self.servers.items():
            listen = listen_of(sections[name])
            await server.start(await listen_addresses(name, listen) if listen else [])
            running.push_async_callback(server.stop)

    def tags(self, *patterns: str) -> list[str]:
        """The names of all tags, or of those that the tags, devices or patterns stand for."""
        return [tag.path for tag in self.store.select(patterns or ["*"])]

    def read(self, name: str) -> Sample:
        """The latest sample. It waits for nothing, so look at its quality."""
        _, tag = self.store.tag(name)
        return self.access.latest(tag)

    async def write(self, name: str, value: object) -> Sample:
        """Returns the read-back once the sensor has confirmed. Raises a RequestError if not."""
        _, tag = self.store.tag(name)
        if isinstance(value, str) and tag.spec.states:
            value = parse_value(tag.spec, value)
        return await self.access.write(tag, value)

    async def call(self, name: str, *arguments: object) -> Value | None:
        """Returns the result once the sensor has confirmed. Raises a RequestError if not."""
        return await self.access.call(name, arguments)

    def watch(self, *patterns: str) -> AsyncGenerator[tuple[str, Sample], None]:
        """The present sample of each tag, and then each change, until the bridge stops."""
        return self._watch(self.store.select(patterns or ["*"]))

    async def _watch(self, tags: list[Tag]) -> AsyncGenerator[tuple[str, Sample], None]:
        async with aclosing(self.access.watch(tags)) as changes:
            async for tag, sample in changes:
                yield tag.path, sample

    async def reload(self) -> bool:
        """Follow the file as it is now, wholly or not at all. The log says why not."""
        new = await reload.read_again(self.config)
        if new:
            await self.follow(new)
        return new is not None

    async def follow(self, new: Config) -> None:
        """The second half of a reload, which must not be cancelled."""
        self.config = new
        await self.plant.apply(new.devices)
        for name, server in reversed(self.servers.items()):  # PLCs do not wait for an address space
            await server.reload(new.servers[name])
        log.info("reloaded %s", new.path)

    @property
    def alive(self) -> bool:
        """Whether the bridge itself works, whatever its sensors do."""
        return self.plant.alive

    @property
    def data_dir(self) -> Path:
        return self.config.data_dir

    def addresses(self) -> dict[str, str]:
        """Where the servers listen, by their titles."""
        started = (kind for kind in KINDS if kind.name in self.servers)
        return {kind.title: f"{kind.scheme}{self.servers[kind.name].endpoint}" for kind in started}

    def clients(self) -> list[Client]:
        return [client for server in self.servers.values() for client in server.clients()]

    def registers(self) -> Sequence[RegisterRow]:
        return self.modbus.registers() if self.modbus else ()

    @property
    def has_opcua(self) -> bool:
        return "opcua" in self.servers

    @property
    def opcua(self) -> Any:
        return self.servers.get("opcua")

    @property
    def modbus(self) -> Any:
        return self.servers.get("modbus")

    @property
    def web(self) -> Any:
        return self.servers.get("web")
