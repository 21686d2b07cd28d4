"""Wires the plant and the servers into one running bridge."""

import logging
from collections.abc import Iterator
from contextlib import AsyncExitStack
from functools import partial
from typing import TYPE_CHECKING, Self

from bridge.cli.config import Config, load_config
from bridge.cli.priority import in_the_background
from bridge.link.errand import Errand
from bridge.link.lookup import listen_addresses
from bridge.modbus import config as modbus_config
from bridge.model.errors import BridgeError
from bridge.model.traffic import Client, RegisterRow
from bridge.opcua import config as opcua_config
from bridge.runtime.plan import DevicePlan
from bridge.runtime.plant import Plant
from bridge.web import config as web_config

if TYPE_CHECKING:
    from bridge.modbus.server import ModbusServer
    from bridge.opcua.server import OpcUaServer
    from bridge.web.server import WebServer

log = logging.getLogger(__name__)


class Bridge:
    """`async with Bridge(config)` runs it. Each server is imported only if it is configured."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.store = config.store()
        self.plant = Plant(self.store)
        self.opcua: OpcUaServer | None = None
        self.modbus: ModbusServer | None = None
        self.web: WebServer | None = None
        self._running = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as running:
            # Servers first: if one cannot listen, no sensor has been touched.
            await self._start_servers(running)
            running.push_async_callback(self.plant.stop)
            await self.plant.apply(self.config.devices)
            self._running = running.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._running.aclose()

    async def _start_servers(self, running: AsyncExitStack) -> None:
        if self.config.opcua:
            from bridge.opcua.server import OpcUaServer

            self.opcua = OpcUaServer(self.config.opcua, self.store, self.config.data_dir)
        if self.config.modbus:
            from bridge.modbus.server import ModbusServer

            self.modbus = ModbusServer(self.config.modbus, self.store)
        if self.config.web:
            from bridge.web.server import WebServer

            self.web = WebServer(self.config.web, self.store, self)
        if self.opcua:
            await self.opcua.start(await listen_addresses("opcua", self.opcua.endpoint))
            running.push_async_callback(self.opcua.stop)
        if self.modbus:
            await self.modbus.start(await listen_addresses("modbus", self.modbus.endpoint))
            running.push_async_callback(self.modbus.stop)
        if self.web:
            await self.web.start(await listen_addresses("web", self.web.endpoint))
            running.push_async_callback(self.web.stop)

    @property
    def alive(self) -> bool:
        """Whether the bridge itself works, whatever its sensors do."""
        return self.plant.alive

    @property
    def has_opcua(self) -> bool:
        return self.opcua is not None

    def clients(self) -> list[Client]:
        servers = (self.opcua, self.modbus)
        return [client for server in servers if server for client in server.clients()]

    def registers(self) -> list[RegisterRow]:
        return self.modbus.registers() if self.modbus else []

    def addresses(self) -> dict[str, str]:
        """Where the servers listen, by their names."""
        servers = (
            ("OPC UA", "opc.tcp://", self.opcua),
            ("Modbus TCP", "", self.modbus),
            ("Status page", "http://", self.web),
        )
        return {name: f"{scheme}{server.endpoint}" for name, scheme, server in servers if server}

    async def reload(self) -> bool:
        """Follow the file as it is now, wholly or not at all."""
        new = await self.read_again()
        if new:
            await self.follow(new)
        return new is not None

    async def read_again(self) -> Config | None:
        """The file, if it can be followed. This changes nothing, so it may be cancelled."""
        with in_the_background():
            reading = Errand("reload", partial(_read_again, self.config))
            await reading.wait(None)
        return reading.result()

    async def follow(self, new: Config) -> None:
        self.config = new
        await self.plant.apply(new.devices)
        if self.modbus and new.modbus:
            await self.modbus.reload(new.modbus)
        if self.opcua and new.opcua:
            await self.opcua.reload(new.opcua)
        log.info("reloaded %s", new.path)


def _read_again(old: Config) -> Config | None:
    try:
        new = load_config(old.path)
    except BridgeError as error:
        log.error("not reloaded, and nothing changed:\n%s", error)
        return None
    if reasons := list(restart_reasons(old, new)):
        log.error("not reloaded, as this needs a restart: %s", "; ".join(reasons))
        return None
    for warning in new.warnings:
        log.warning("%s", warning)
    return new


def restart_reasons(old: Config, new: Config) -> Iterator[str]:
    if old.data_dir != new.data_dir:
        yield "data_dir changed"
    for name in ("opcua", "modbus", "web"):
        if (getattr(old, name) is None) != (getattr(new, name) is None):
            yield f"the {name} server is switched on or off"
    if old.opcua and new.opcua:
        yield from opcua_config.restart_reasons(old.opcua, new.opcua)
    if old.modbus and new.modbus:
        yield from modbus_config.restart_reasons(old.modbus, new.modbus)
    if old.web and new.web:
        yield from web_config.restart_reasons(old.web, new.web)
    for name in old.devices.keys() & new.devices.keys():
        if _tags_differ(old.devices[name], new.devices[name]):
            yield f"the tags of {name} change with its new driver or options"


def _tags_differ(old: DevicePlan, new: DevicePlan) -> bool:
    if (old.plugin, old.options) == (new.plugin, new.options):
        return False
    return repr(old.plugin.family(old.options)) != repr(new.plugin.family(new.options))
