"""The `modbus` section of the configuration."""

from bridge.files.fields import Listen, Section
from bridge.files.node import Node
from bridge.model.endpoint import Endpoint
from bridge.model.store import TagStore


class ModbusSection(Section):
    listen: Listen = Endpoint("0.0.0.0", 502)


ModbusConfig = ModbusSection


def load(node: Node, store: TagStore) -> ModbusConfig | None:
    return node.parse(ModbusSection)


def restart_reasons(old: ModbusConfig, new: ModbusConfig) -> list[str]:
    return ["modbus.listen changed"] if old.listen != new.listen else []
