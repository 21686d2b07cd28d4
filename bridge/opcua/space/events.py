"""An event, as subscribers' filters see it."""

import secrets
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TypeAlias

from asyncua import ua

from bridge.opcua.space.nodes import Node

CONDITION_ID = ""
"""The field that a select clause with an empty path and the attribute NodeId names."""


Fields: TypeAlias = dict[str, ua.Variant]
"""By their path, such as `ActiveState.Id`."""


class Event:
    """Its fields are made when they are first asked for. A large plant has thousands of alarms,
    each with its latest event, and often no client that looks at them."""

    __slots__ = ("_fields", "source", "types")

    def __init__(
        self, types: frozenset[ua.NodeId], source: Node, fields: Fields | Callable[[], Fields]
    ) -> None:
        self.types = types
        """Its type and the supertypes."""
        self.source = source
        self._fields = fields

    @property
    def fields(self) -> Fields:
        if callable(self._fields):
            self._fields = self._fields()
        return self._fields


def types_of(kind: Node) -> frozenset[ua.NodeId]:
    return frozenset(one.id for one in kind.lineage())


def make_event(kind: Node, source: Node, message: str, severity: int) -> Event:
    fields = base_fields(kind, source, message, severity, datetime.now(UTC))
    return Event(types_of(kind), source, fields)


def base_fields(kind: Node, source: Node, message: str, severity: int, time: datetime) -> Fields:
    return {
        "EventId": ua.Variant(secrets.token_bytes(16)),
        "EventType": ua.Variant(kind.id, ua.VariantType.NodeId),
        "SourceNode": ua.Variant(source.id, ua.VariantType.NodeId),
        "SourceName": ua.Variant(source.name.Name),
        "Time": ua.Variant(time),
        "ReceiveTime": ua.Variant(time),
        "Message": ua.Variant(ua.LocalizedText(message)),
        "Severity": ua.Variant(severity, ua.VariantType.UInt16),
    }
