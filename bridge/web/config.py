"""The `web` section of the configuration."""

from bridge.files.fields import Listen, Section
from bridge.files.node import Node
from bridge.model.endpoint import Endpoint
from bridge.model.store import TagStore


class WebSection(Section):
    listen: Listen = Endpoint("127.0.0.1", 8080)
    """Where the status page is served. It has no login: whoever can reach it can read it."""


def load(node: Node, store: TagStore) -> WebSection | None:
    return node.parse(WebSection)


def restart_reasons(old: WebSection, new: WebSection) -> list[str]:
    return ["web.listen changed"] if old.listen != new.listen else []
