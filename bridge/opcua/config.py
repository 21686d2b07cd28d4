"""The `opcua` section of the configuration."""

from bridge.files.fields import Listen, Section
from bridge.files.node import Node
from bridge.model.endpoint import Endpoint
from bridge.model.store import TagStore


class OpcUaSection(Section):
    listen: Listen = Endpoint("0.0.0.0", 4840)


OpcUaConfig = OpcUaSection


def load(node: Node, store: TagStore) -> OpcUaConfig | None:
    return node.parse(OpcUaSection)


def restart_reasons(old: OpcUaConfig, new: OpcUaConfig) -> list[str]:
    return ["opcua.listen changed"] if old.listen != new.listen else []
