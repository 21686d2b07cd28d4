"""The kinds of server. A new one is a class like `Server`, and a row of `KINDS`.

Loading, `check`, `schema`, start, reload, stop and the list of clients all follow that table.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from bridge.accounts.config import Users
from bridge.files.fields import Section
from bridge.files.node import Node
from bridge.history.config import HistorySection
from bridge.modbus import config as modbus
from bridge.model.endpoint import Endpoint
from bridge.model.store import TagStore
from bridge.model.traffic import Client
from bridge.mqtt import config as mqtt
from bridge.opcua import config as opcua
from bridge.web import config as web
from bridge.web.source import Running


class Server(Protocol):
    """It reads the tag store, writes through its devices, and posts trouble in its notices."""

    endpoint: Endpoint
    """Once started, with the port that was bound."""

    async def start(self, addresses: Sequence[str]) -> None:
        """`addresses` are those of its `listen`, if it has that key. Raises StartError."""

    async def reload(self, config: Any) -> None:
        """Follow a new section. The store already has the new devices."""

    async def stop(self) -> None: ...

    def clients(self) -> Sequence[Client]: ...


class Surroundings(Running, Protocol):
    """The bridge, as a server sees it."""

    @property
    def store(self) -> TagStore: ...

    @property
    def data_dir(self) -> Path: ...

    @property
    def certs(self) -> Path: ...


@dataclass(frozen=True)
class Context:
    """The parts of a configuration that a server's section is checked against."""

    store: TagStore
    users: Users
    history: HistorySection | None


@dataclass(frozen=True)
class ServerKind:
    name: str
    """The key of its section in the configuration."""
    title: str
    section: type[Section]
    make: Callable[[Any, Surroundings], Server]
    scheme: str = ""
    """What goes before its address in the log, unless the server has a `scheme` of its own."""
    load: Callable[[Node, Context], Any] | None = None
    """For a section that needs more checks than its model makes. It gives what `make` gets."""
    restart_reasons: Callable[[Any, Any], Iterable[str]] | None = None
    """Why the server cannot reload from one section to another. Default: a new `listen`."""
    differs: Callable[[Any, Any], bool] = operator.ne
    """Whether a reload from one section to another is worth a mention."""
    try_files: Callable[[Any], None] | None = None
    """Raises StartError if the bridge cannot use a file that the section names. It may block."""


def listen_of(section: object) -> Endpoint | None:
    return getattr(section, "listen", None)


# A server is imported only if it is configured: each library costs time and memory.
def _opcua(config: opcua.OpcUaSection, bridge: Surroundings) -> Server:
    from bridge.opcua.server import OpcUaServer

    return OpcUaServer(config, bridge.store, bridge.data_dir, bridge.history)


def _modbus(config: modbus.ModbusConfig, bridge: Surroundings) -> Server:
    from bridge.modbus.server import ModbusServer

    return ModbusServer(config, bridge.store)


def _web(config: web.WebSection, bridge: Surroundings) -> Server:
    from bridge.web.server import WebServer

    if config.tls is None:
        return WebServer(config, bridge.store, bridge)
    from bridge.web.certificate import load_context

    load = partial(load_context, config.tls, bridge.certs, config.listen.host)
    return WebServer(config, bridge.store, bridge, load)


def _mqtt(config: mqtt.MqttSection, bridge: Surroundings) -> Server:
    from bridge.mqtt.server import MqttServer

    return MqttServer(config, bridge.store, bridge.data_dir, bridge.has_opcua)


def _load_mqtt(node: Node, top: Context) -> mqtt.MqttSection | None:
    from bridge.mqtt.credentials import check_files

    if config := mqtt.load(node, top.store):
        check_files(node, config)
    return config


def _try_mqtt_files(config: mqtt.MqttSection) -> None:
    from bridge.mqtt.credentials import read_credentials

    read_credentials(config)


KINDS = [
    ServerKind(
        name="opcua",
        title="OPC UA",
        section=opcua.OpcUaSection,
        make=_opcua,
        scheme="opc.tcp://",
        load=lambda node, top: opcua.load(node, top.store, top.users, top.history),
        restart_reasons=opcua.restart_reasons,
    ),
    ServerKind(
        name="modbus",
        title="Modbus TCP",
        section=modbus.ModbusSection,
        make=_modbus,
        load=lambda node, top: modbus.load(node, top.store),
        restart_reasons=modbus.restart_reasons,
        differs=modbus.differs,
    ),
    ServerKind(
        name="web",
        title="Status page",
        section=web.WebSection,
        make=_web,
        scheme="http://",
        load=lambda node, top: web.load(node, top.users),
        restart_reasons=web.restart_reasons,
    ),
    ServerKind(
        name="mqtt",
        title="MQTT broker",
        section=mqtt.MqttSection,
        make=_mqtt,
        load=_load_mqtt,
        restart_reasons=mqtt.restart_reasons,
        try_files=_try_mqtt_files,
    ),
]
"""In the order in which they start."""
