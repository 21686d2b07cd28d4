"""Browsing."""

import secrets
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary

from bridge.opcua import limits
from bridge.opcua.services.dispatch import Service
from bridge.opcua.sessions import Session
from bridge.opcua.space.nodes import Ids, Node, Reference, Space, standard
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import EMPTY, array, at_least_one, each, encode, uint32

_Mask = ua.BrowseResultMask
_NO_BYTES = uint32(0xFFFFFFFF)
_WHOLE_PATH = uint32(0xFFFFFFFF)


class _Rest(NamedTuple):
    references: list[Reference]
    most: int
    mask: int


class ViewServices:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._subtypes = {
            kind.id: {k.id for k in _subtypes(kind)} for kind in _subtypes(space[Ids.References])
        }

    def table(self) -> list[Service]:
        return [
            Service("Browse", self.browse),
            Service("BrowseNext", self.browse_next),
            Service("TranslateBrowsePathsToNodeIds", self.translate),
            Service("RegisterNodes", self.register),
            Service("UnregisterNodes", self.unregister),
        ]

    async def browse(self, session: Session, asked: ua.BrowseParameters) -> bytes:
        if not asked.View.ViewId.is_null():
            raise Fault(Status.BadViewIdUnknown)
        most = min(filter(None, (asked.RequestedMaxReferencesPerNode, limits.REFERENCES_PER_NODE)))
        earlier = list(session.continuations)

        def first_page(one: ua.BrowseDescription) -> bytes:
            references = self._references(one)
            full = len(session.continuations) >= limits.BROWSE_CONTINUATIONS
            if len(references) > most and full:
                if not earlier:  # those of earlier requests give way; this one's own cannot
                    raise Fault(Status.BadNoContinuationPoints)
                session.continuations.pop(earlier.pop(0), None)
            return _page(session, _Rest(references, most, one.ResultMask))

        return await each(session.pace(), asked.NodesToBrowse, first_page, _no_page)

    async def browse_next(self, session: Session, asked: ua.BrowseNextParameters) -> bytes:
        def next_page(point: bytes) -> bytes:
            if (rest := session.continuations.pop(point, None)) is None:
                raise Fault(Status.BadContinuationPointInvalid)
            return (
                _no_page(Status.Good) if asked.ReleaseContinuationPoints else _page(session, rest)
            )

        return await each(session.pace(), asked.ContinuationPoints, next_page, _no_page)

    def _references(self, asked: ua.BrowseDescription) -> list[Reference]:
        node = self._space.find(asked.NodeId)
        if asked.BrowseDirection > ua.BrowseDirection.Both:
            raise Fault(Status.BadBrowseDirectionInvalid)
        directions = ((True,), (False,), (True, False))[asked.BrowseDirection]
        kinds = self._kinds(asked.ReferenceTypeId, asked.IncludeSubtypes)
        classes = asked.NodeClassMask or 0xFF
        return [
            reference
            for reference in node.references
            if reference.forward in directions
            and reference.type in kinds
            and reference.target.node_class & classes
        ]

    def _kinds(self, kind: ua.NodeId, with_subtypes: bool) -> set[ua.NodeId]:
        if kind.is_null():
            return self._subtypes[standard(Ids.References)]
        if kind not in self._subtypes:
            raise Fault(Status.BadReferenceTypeIdInvalid)
        return self._subtypes[kind] if with_subtypes else {kind}

    async def translate(
        self, session: Session, asked: ua.TranslateBrowsePathsToNodeIdsParameters
    ) -> bytes:
        return await each(
            session.pace(), asked.BrowsePaths, self._follow, lambda status: uint32(status) + EMPTY
        )

    def _follow(self, path: ua.BrowsePath) -> bytes:
        nodes = [self._space.find(path.StartingNode)]
        if len(at_least_one(path.RelativePath.Elements)) > limits.PATH_LENGTH:
            raise Fault(Status.BadQueryTooComplex)
        for step in path.RelativePath.Elements:
            if not step.TargetName.Name:
                raise Fault(Status.BadBrowseNameInvalid)
            if not (step.ReferenceTypeId.is_null() or step.ReferenceTypeId in self._subtypes):
                raise Fault(Status.BadNoMatch)
            reach = partial(_step, step, self._kinds(step.ReferenceTypeId, step.IncludeSubtypes))
            nodes = list(dict.fromkeys(target for node in nodes for target in reach(node)))
        if not nodes:
            raise Fault(Status.BadNoMatch)
        return uint32(Status.Good) + array([nodeid_to_binary(n.id) + _WHOLE_PATH for n in nodes])

    async def register(self, _: Session, asked: ua.RegisterNodesParameters) -> bytes:
        """A name is as quick to look up as any alias would be."""
        return array([nodeid_to_binary(one) for one in at_least_one(asked.NodesToRegister)])

    async def unregister(self, _: Session, asked: ua.UnregisterNodesParameters) -> bytes:
        at_least_one(asked.NodesToUnregister)
        return b""


def _subtypes(kind: Node) -> list[Node]:
    return [kind, *(found for child in kind.targets(Ids.HasSubtype) for found in _subtypes(child))]


def _step(step: ua.RelativePathElement, kinds: set[ua.NodeId], node: Node) -> Iterator[Node]:
    for kind, forward, target in node.references:
        if forward != step.IsInverse and target.name == step.TargetName and kind in kinds:
            yield target


def _page(session: Session, rest: _Rest) -> bytes:
    references, most, mask = rest
    point = _NO_BYTES
    if len(references) > most:
        token = secrets.token_bytes(16)
        session.continuations[token] = _Rest(references[most:], most, mask)
        point = uint32(len(token)) + token
    return uint32(Status.Good) + point + array([_describe(r, mask) for r in references[:most]])


def _no_page(status: int) -> bytes:
    return uint32(status) + _NO_BYTES + EMPTY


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
