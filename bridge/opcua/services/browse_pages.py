"""Fits the results of Browse and BrowseNext into the response that a client can take."""

import secrets
from typing import NamedTuple

from asyncua import ua

from bridge.opcua import limits
from bridge.opcua.sessions import Session
from bridge.opcua.space.nodes import Reference, standard
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import EMPTY, array, encode, results, uint32

_Mask = ua.BrowseResultMask
_NO_POINT = uint32(0xFFFFFFFF)
_POINT_BYTES = 16


class Rest(NamedTuple):
    """What is left to tell of one node."""

    references: list[Reference]
    start: int
    most: int
    mask: int


class Pages:
    """One response. Its first nodes get what room there is, and the others a continuation point.

    Invariant: a response that leaves references out also holds one, so a client that goes on
    asking comes to the end.
    """

    def __init__(self, session: Session, nodes: int) -> None:
        self.encoded: list[bytes] = []
        self.pace = session.pace()
        self._points = session.continuations
        self._points_given = 0
        self._has_references = False
        with_point = min(nodes, limits.BROWSE_CONTINUATIONS)
        self._room = session.room - len(results([])) - nodes * len(_no_page(Status.Good))
        self._room -= with_point * _POINT_BYTES
        """For references."""
        if self._room < 0:
            raise Fault(Status.BadResponseTooLarge)

    def add_status(self, status: int) -> None:
        self.encoded.append(_no_page(status))

    async def add(self, rest: Rest) -> None:
        described = await self._describe_what_fits(rest)
        end = rest.start + len(described)
        point = _NO_POINT
        if end < len(rest.references):
            if not (described or self._has_references):
                raise Fault(Status.BadResponseTooLarge)
            if self._points_given >= limits.BROWSE_CONTINUATIONS:
                self.add_status(Status.BadNoContinuationPoints)
                return
            point = self._keep(rest._replace(start=end))
        self._room -= sum(map(len, described))
        self._has_references |= bool(described)
        self.encoded.append(uint32(Status.Good) + point + array(described))

    async def _describe_what_fits(self, rest: Rest) -> list[bytes]:
        described = []
        room = self._room
        async for reference in self.pace.over(rest.references[rest.start : rest.start + rest.most]):
            description = _describe(reference, rest.mask)
            room -= len(description)
            if room < 0:
                break
            described.append(description)
        return described

    def _keep(self, rest: Rest) -> bytes:
        """The oldest point gives way. That is never one of this response, as `add` counts those."""
        if len(self._points) >= limits.BROWSE_CONTINUATIONS:
            del self._points[next(iter(self._points))]
        token = secrets.token_bytes(_POINT_BYTES)
        self._points[token] = rest
        self._points_given += 1
        return uint32(len(token)) + token


def _no_page(status: int) -> bytes:
    return uint32(status) + _NO_POINT + EMPTY


def _describe(reference: Reference, mask: int) -> bytes:
    kind, forward, target = reference
    definition = target.definition if mask & _Mask.TypeDefinition else None
    description = ua.ReferenceDescription(
        kind if mask & _Mask.ReferenceTypeId else standard(0),
        forward and bool(mask & _Mask.IsForward),
        target.id,
        target.name if mask & _Mask.BrowseName else ua.QualifiedName(),
        ua.LocalizedText(target.name.Name if mask & _Mask.DisplayName else None),
        target.node_class if mask & _Mask.NodeClass else ua.NodeClass.Unspecified,
        definition.id if definition else standard(0),
    )
    return encode(description)
