"""Loads and checks a whole configuration. It opens no port."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field

from bridge.files.fields import Integer, RelativePath, Section
from bridge.files.node import Node
from bridge.files.reader import read_yaml
from bridge.files.report import FileError, Problem, Report
from bridge.modbus import config as modbus
from bridge.model.endpoint import Endpoint
from bridge.model.store import TagStore
from bridge.opcua import config as opcua
from bridge.runtime.config import plan_devices
from bridge.runtime.plan import DevicePlan
from bridge.runtime.plant import add_devices
from bridge.web import config as web

T = TypeVar("T")


def _known_version(version: int) -> int:
    if version != 1:
        raise ValueError(f"this sensor-bridge reads version 1, not {version}")
    return version


FormatVersion = Annotated[Integer, AfterValidator(_known_version)]


class TopSection(Section):
    """The sections are checked by their own packages."""

    version: FormatVersion = 1
    """The version of this file's format."""
    data_dir: RelativePath = Field(Path("data"), validate_default=True)
    """Where history is kept, relative to this file."""
    devices: Any = None
    opcua: Any = None
    modbus: Any = None
    web: Any = None


@dataclass(frozen=True)
class Config:
    """A server whose section is left out is None."""

    path: Path
    data_dir: Path
    devices: dict[str, DevicePlan]
    opcua: opcua.OpcUaSection | None
    modbus: modbus.ModbusConfig | None
    web: web.WebSection | None
    warnings: list[Problem]

    def store(self) -> TagStore:
        """The tags of these devices, with no sensor attached."""
        return add_devices(TagStore(), self.devices.values())


def load_config(path: Path) -> Config:
    """Raises FileError with every fault of the file, and of the files that it names."""
    report = Report()
    root = read_yaml(path, report)
    if root is None:
        raise FileError(report.problems)
    top = root.parse(TopSection)
    devices = plan_devices(root["devices"])
    store = add_devices(TagStore(), devices.values())
    config = Config(
        path=path,
        data_dir=top.data_dir if top else Path(),
        devices=devices,
        opcua=_section(root, "opcua", opcua.load, store),
        modbus=_section(root, "modbus", modbus.load, store),
        web=_section(root, "web", web.load, store),
        warnings=[],
    )
    _check_listeners(config, root)
    report.raise_errors()
    return replace(config, warnings=report.warnings)


def _section(
    root: Node, name: str, load: Callable[[Node, TagStore], T | None], store: TagStore
) -> T | None:
    return load(root[name], store) if name in root else None


def _check_listeners(config: Config, root: Node) -> None:
    servers = {"opcua": config.opcua, "modbus": config.modbus, "web": config.web}
    listeners = [(name, server.listen) for name, server in servers.items() if server]
    for (first, one), (second, other) in combinations(listeners, 2):
        if _clash(one, other):
            root[second]["listen"].error(f"{first} listens on port {one.port} too")


def _clash(one: Endpoint, other: Endpoint) -> bool:
    hosts = {one.host, other.host}
    return one.port == other.port != 0 and (len(hosts) == 1 or "0.0.0.0" in hosts)
