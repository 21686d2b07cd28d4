"""Read and HistoryRead."""

from dataclasses import dataclass, replace

from asyncua import ua

from bridge.model.budget import Pace
from bridge.model.expiry import Expiry
from bridge.opcua.services.dispatch import Service, Way
from bridge.opcua.services.history import HistoryReader, bare_result
from bridge.opcua.sessions import Session
from bridge.opcua.space.nodes import ATTRIBUTES, Attribute, Node, Space, parse_span
from bridge.opcua.space.variables import DeviceTag
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import (
    NodeValue,
    array,
    at_least_one,
    encode,
    results,
    timestamps,
)
from bridge.opcua.wire.request import ServiceRequest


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


@dataclass
class ReadServices:
    space: Space
    history: HistoryReader | None
    expiry: Expiry

    def table(self) -> list[Service]:
        return [Service("Read", self.read), Service("HistoryRead", self.read_history, Way.SLOW)]

    async def read(self, session: Session, asked: ua.ReadParameters) -> bytes:
        """Nothing else runs between the values of one request, so they are one snapshot."""
        stamps = timestamps(asked.TimestampsToReturn)
        if not asked.MaxAge >= 0:
            raise Fault(Status.BadMaxAgeInvalid)
        nodes = at_least_one(asked.NodesToRead)
        self.expiry.run_due()
        values = [
            self._read(session, n) if n.AttributeId == Attribute.Value else None for n in nodes
        ]
        pairs = session.pace().over(zip(values, nodes, strict=True))
        return results([(v or self._read(session, n)).encode(stamps) async for v, n in pairs])

    def _read(self, session: Session, asked: ua.ReadValueId) -> NodeValue:
        try:
            node, span = resolve(self.space, asked)
        except Fault as fault:
            return NodeValue.bad(fault.code)
        return node.read(asked.AttributeId, session.role, span)

    async def read_history(
        self, session: Session, asked: ua.HistoryReadParameters, _: ServiceRequest
    ) -> bytes:
        nodes = [self.space.nodes.get(one.NodeId) for one in at_least_one(asked.NodesToRead)]
        kept = [
            at for at, node in enumerate(nodes) if isinstance(node, DeviceTag) and node.historized
        ]
        found: dict[int, ua.HistoryReadResult] = {}
        if kept and self.history:
            narrowed = replace(asked, NodesToRead=[asked.NodesToRead[at] for at in kept])
            found = dict(zip(kept, await self.history.read(narrowed, session.id), strict=True))
        answers = (found.get(at) or _no_history(node) for at, node in enumerate(nodes))
        pace = session.pace()
        return results([await _encode_history(answer, pace) for answer in answers])


def _no_history(node: Node | None) -> ua.HistoryReadResult:
    return bare_result(Status.BadHistoryOperationUnsupported if node else Status.BadNodeIdUnknown)


async def _encode_history(result: ua.HistoryReadResult, pace: Pace) -> bytes:
    """Thousands of values take a while, so they are encoded a few at a time."""
    if isinstance(result.HistoryData, ua.HistoryData):
        values = array([encode(value) async for value in pace.over(result.HistoryData.DataValues)])
        kind = ua.NodeId(ua.ObjectIds.HistoryData_Encoding_DefaultBinary)
        result = replace(result, HistoryData=ua.ExtensionObject(kind, Body=values))
    return encode(result)
