"""An event, as subscribers' filters see it."""

import secrets
from datetime import UTC, datetime
from typing import NamedTuple

from asyncua import ua

from bridge.opcua.space.nodes import Node

CONDITION_ID = ""
"""The field that a select clause with an empty path and the attribute NodeId names."""


class Event(NamedTuple):
    types: frozenset[ua.NodeId]
    """Its type and the supertypes."""
    source: Node
    fields: dict[str, ua.Variant]
    """By their path, such as `ActiveState.Id`."""


def make_event(kind: Node, source: Node, message: str, severity: int) -> Event:
    now = ua.Variant(datetime.now(UTC))
    fields = {
        "EventId": ua.Variant(secrets.token_bytes(16)),
        "EventType": ua.Variant(kind.id, ua.VariantType.NodeId),
        "SourceNode": ua.Variant(source.id, ua.VariantType.NodeId),
        "SourceName": ua.Variant(source.name.Name),
        "Time": now,
        "ReceiveTime": now,
        "Message": ua.Variant(ua.LocalizedText(message)),
        "Severity": ua.Variant(severity, ua.VariantType.UInt16),
    }
    return Event(frozenset(one.id for one in kind.lineage()), source, fields)
