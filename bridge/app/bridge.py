"""Wires the plant and the servers into one running bridge."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractContextManager, AsyncExitStack, nullcontext
from pathlib import Path
from time import time
from typing import Any, Self, TypeVar

from bridge.accounts.config import Users
from bridge.app.access import PlantAccess, local_caller
from bridge.app.changes import Changes, Watch
from bridge.app.config import Config, load_config
from bridge.app.reload import Reloaded, read_again
from bridge.app.servers import KINDS, Server, listen_of
from bridge.derived.engine import Engine
from bridge.files.report import FileError
from bridge.history.history import History
from bridge.model.audit import Caller
from bridge.model.errors import BridgeError, StartError
from bridge.model.lookup import listen_addresses
from bridge.model.sample import Sample, Value
from bridge.model.text import parse_value
from bridge.model.traffic import Client, RegisterRow
from bridge.runtime.plant import Plant

T = TypeVar("T")
log = logging.getLogger(__name__)


class Bridge:
    """`async with Bridge(config)` runs the sensors and the servers on the caller's event loop."""

    def __init__(self, config: Config | Path | str) -> None:
        self.config = config if isinstance(config, Config) else load_config(config)
        self.store = self.config.store()
        self.plant = Plant(self.store)
        self._derived = Engine(self.store)
        self.access = self.access_for(local_caller("python"))
        self.history: History | None = None
        """Once started, if the configuration records any."""
        self.servers: dict[str, Server] = {}
        """By the keys of their sections, once started."""
        self.started = time()
        self.around_reload: Callable[[], AbstractContextManager[None]] = nullcontext
        """For a process that looks after its garbage collector."""
        self._running: AsyncExitStack | None = None
        self._changing = asyncio.Lock()
        """Held by a start, a stop, and the second half of a reload."""
        self._reloading = asyncio.Lock()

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
        async with self._changing, AsyncExitStack() as running:
            if self._running:
                raise StartError("this bridge is already running")
            await self._start_history(running)
            # Servers first: if one cannot listen, no sensor has been touched.
            await self._start_servers(running)
            running.push_async_callback(self.plant.stop)
            self.plant.put_in_store(await self.plant.prepare(self.config.devices))
            running.callback(self._derived.stop)
            self._derived.apply(self.config.derived)
            await self.plant.start(self.config.devices)
            self._running = running.pop_all()
            self.started = time()

    async def stop(self) -> None:
        await _to_the_end(self._stop())

    async def _stop(self) -> None:
        async with self._changing:
            if running := self._running:
                self._running = None
                await running.aclose()

    async def _start_history(self, running: AsyncExitStack) -> None:
        """It outlasts the servers, so that it records their last events."""
        if self.config.history:
            self.history = History(self.config.history, self.store, self.data_dir)
            await self.history.start()
            running.push_async_callback(self.history.stop)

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

    def access_for(self, caller: Caller) -> PlantAccess:
        return PlantAccess(self.store, self.plant, caller)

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

    def watch(self, *patterns: str) -> Watch:
        """The present sample of each tag, and then each change, until the bridge stops."""
        return Watch(Changes(self.store.select(patterns or ["*"]), self.plant))

    async def reload(self) -> bool:
        """Follow the file as it is now, wholly or not at all. The log says why not."""
        try:
            await self.follow_file()
        except BridgeError:
            return False
        return True

    async def follow_file(self) -> Reloaded:
        """Like `reload`, but it returns what has changed, and raises a BridgeError if not."""
        async with self._reloading:
            with self.around_reload():
                return await self._follow_file()

    async def _follow_file(self) -> Reloaded:
        try:
            new, reloaded = await read_again(self.config)
        except FileError as error:
            log.error("not reloaded, and nothing changed:\n%s", error)
            raise
        except BridgeError as error:
            log.error("%s", error)
            raise
        for warning in reloaded.warnings:
            log.warning("%s", warning)
        if not await self.follow(new):
            raise BridgeError("not reloaded, as the bridge is not running")
        return reloaded

    async def follow(self, new: Config) -> bool:
        """The second half of a reload. It does nothing to a bridge that has stopped."""
        return await _to_the_end(self._follow(new))

    async def _follow(self, new: Config) -> bool:
        async with self._changing:
            if not self._running:
                return False
            self.config = new
            # Before the edited sensors start, so that no old window takes a sample of theirs.
            await self._change_devices(new)
            await self.plant.start(new.devices)
            if self.history and new.history:
                await self.history.follow(new.history)
            # In reverse, so that PLCs do not wait for an address space.
            for name, server in reversed(self.servers.items()):
                await server.reload(new.servers[name])
        log.info("reloaded %s", new.path)
        return True

    async def _change_devices(self, new: Config) -> None:
        devices = await self.plant.prepare(new.devices)
        edited = new.devices.keys() - self.plant.supervisors.keys()
        wiring = await self._derived.prepare(new.derived, devices, edited)
        # With no pause between the two, so that the store always has each derived tag's inputs.
        self.plant.put_in_store(devices)
        self._derived.switch(wiring)
        await asyncio.sleep(0)  # freeing the old steps takes a while too

    @property
    def alive(self) -> bool:
        """Whether the bridge itself works, whatever its sensors do."""
        return self.plant.alive

    @property
    def data_dir(self) -> Path:
        return self.config.data_dir

    @property
    def certs(self) -> Path:
        return self.config.certs

    @property
    def users(self) -> Users:
        return self.config.users

    def addresses(self) -> dict[str, str]:
        """Where the servers listen, by their titles."""
        return {
            kind.title: f"{getattr(server, 'scheme', kind.scheme)}{server.endpoint}"
            for kind in KINDS
            if (server := self.servers.get(kind.name))
        }

    def clients(self) -> list[Client]:
        return [client for server in self.servers.values() for client in server.clients()]

    def registers(self) -> Sequence[RegisterRow]:
        return self.modbus.registers() if self.modbus else ()

    @property
    def has_opcua(self) -> bool:
        return "opcua" in self.config.servers

    @property
    def opcua(self) -> Any:
        return self.servers.get("opcua")

    @property
    def modbus(self) -> Any:
        return self.servers.get("modbus")

    @property
    def web(self) -> Any:
        return self.servers.get("web")


async def _to_the_end(work: Coroutine[Any, Any, T]) -> T:
    """Half a stop or half a reload would leave ports open, so a cancellation waits for it."""
    task = asyncio.create_task(work)
    cancelled = None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancelled = error
    if cancelled:
        raise cancelled
    return task.result()
