"""Read."""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from asyncua import ua

from bridge.model.expiry import Expiry
from bridge.model.sample import Sample
from bridge.model.spec import Role
from bridge.model.tag import Tag
from bridge.opcua.services.dispatch import Service
from bridge.opcua.sessions import Session
from bridge.opcua.space.nodes import ATTRIBUTES, Attribute, Node, Space, parse_span
from bridge.opcua.space.variables import Live
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import (
    NodeValue,
    each,
    timestamps,
)

_VALUE = Attribute.Value
_FEW_NODES = 64
"""They take about a slice, so they need no turn."""
_OTHERS_IN_SNAPSHOT = 100
"""Values that are no tag's, such as an alarm's state, can only be read whole."""


def resolve(space: Space, asked: ua.ReadValueId) -> tuple[Node, slice | None]:
    node = space.find(asked.NodeId)
    if asked.AttributeId not in ATTRIBUTES[node.node_class]:
        raise Fault(Status.BadAttributeIdInvalid)
    if asked.DataEncoding.Name:
        value = node.attribute(asked.AttributeId) if asked.AttributeId == Attribute.Value else None
        if value is None or value.VariantType != ua.VariantType.ExtensionObject:
            raise Fault(Status.BadDataEncodingInvalid)
        if asked.DataEncoding.Name != "Default Binary":
            raise Fault(Status.BadDataEncodingUnsupported)
    return node, parse_span(asked.IndexRange)


class _Target(NamedTuple):
    node: Node | None
    attribute: int
    span: slice | None = None
    tag: Tag | None = None
    """If what is asked for is a tag's value."""
    status: int = Status.Good


def _snapshot(targets: list[_Target], role: Role) -> list[Sample | NodeValue | None]:
    """Nothing else runs meanwhile. A tag's sample is only noted, as encoding it takes longer."""
    held: list[Sample | NodeValue | None] = [one.tag.sample if one.tag else None for one in targets]
    others = (at for at, one in enumerate(targets) if not one.tag and one.attribute == _VALUE)
    for at in islice(others, _OTHERS_IN_SNAPSHOT):
        held[at] = _value(targets[at], None, role)
    return held


def _value(target: _Target, held: Sample | NodeValue | None, role: Role) -> NodeValue:
    if isinstance(held, NodeValue):
        return held
    if target.node is None:
        return NodeValue.bad(target.status)
    if held and isinstance(target.node, Live):
        return target.node.show(held, target.span)
    return target.node.read(target.attribute, role, target.span)


@dataclass
class ReadServices:
    space: Space
    expiry: Expiry

    def table(self) -> list[Service]:
        return [Service("Read", self.read)]

    async def read(self, session: Session, asked: ua.ReadParameters) -> bytes:
        stamps = timestamps(asked.TimestampsToReturn)
        if not asked.MaxAge >= 0:
            raise Fault(Status.BadMaxAgeInvalid)
        pace = session.pace() if len(asked.NodesToRead) > _FEW_NODES else session.haste()
        targets = [self._target(one) async for one in pace.over(asked.NodesToRead)]
        self.expiry.run_due()
        held = _snapshot(targets, session.role)

        def encode_value(at: int) -> bytes:
            return _value(targets[at], held[at], session.role).encode(stamps)

        return await each(pace, session.room, range(len(targets)), encode_value)

    def _target(self, asked: ua.ReadValueId) -> _Target:
        try:
            node, span = resolve(self.space, asked)
        except Fault as fault:
            return _Target(None, asked.AttributeId, status=fault.code)
        is_tag = isinstance(node, Live) and asked.AttributeId == Attribute.Value
        return _Target(node, asked.AttributeId, span, node.tag if is_tag else None)
