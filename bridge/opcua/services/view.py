"""Browsing."""

from collections.abc import Iterator
from functools import partial

from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary

from bridge.model.budget import Pace
from bridge.opcua import limits
from bridge.opcua.services.browse_pages import Pages, Rest
from bridge.opcua.services.dispatch import Service
from bridge.opcua.sessions import Session
from bridge.opcua.space.nodes import Ids, Node, Reference, Space, standard
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import EMPTY, array, at_least_one, each, results, uint32

_WHOLE_PATH = uint32(0xFFFFFFFF)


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
        pages = Pages(session, len(at_least_one(asked.NodesToBrowse)))
        async for one in pages.pace.over(asked.NodesToBrowse):
            try:
                references = await self._references(one, pages.pace)
            except Fault as fault:
                pages.add_status(fault.code)
            else:
                await pages.add(Rest(references, 0, most, one.ResultMask))
        return results(pages.encoded)

    async def browse_next(self, session: Session, asked: ua.BrowseNextParameters) -> bytes:
        pages = Pages(session, len(at_least_one(asked.ContinuationPoints)))
        # All are taken first, so that none has to give way to another's successor.
        rests = [session.continuations.pop(point, None) for point in asked.ContinuationPoints]
        async for rest in pages.pace.over(rests):
            if rest is None:
                pages.add_status(Status.BadContinuationPointInvalid)
            elif asked.ReleaseContinuationPoints:
                pages.add_status(Status.Good)
            else:
                await pages.add(rest)
        return results(pages.encoded)

    async def _references(self, asked: ua.BrowseDescription, pace: Pace) -> list[Reference]:
        node = self._space.find(asked.NodeId)
        if asked.BrowseDirection > ua.BrowseDirection.Both:
            raise Fault(Status.BadBrowseDirectionInvalid)
        directions = ((True,), (False,), (True, False))[asked.BrowseDirection]
        kinds = self._kinds(asked.ReferenceTypeId, asked.IncludeSubtypes)
        classes = asked.NodeClassMask or 0xFF
        return [
            reference
            async for reference in pace.over(list(self._space.references(node)))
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
            session.pace(),
            session.room,
            asked.BrowsePaths,
            self._follow,
            lambda status: uint32(status) + EMPTY,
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
            reached = (reach(self._space.references(node)) for node in nodes)
            nodes = list(dict.fromkeys(target for targets in reached for target in targets))
        if not nodes:
            raise Fault(Status.BadNoMatch)
        return uint32(Status.Good) + array([nodeid_to_binary(n.id) + _WHOLE_PATH for n in nodes])

    async def register(self, session: Session, asked: ua.RegisterNodesParameters) -> bytes:
        """A name is as quick to look up as any alias would be."""
        nodes = session.pace().over(at_least_one(asked.NodesToRegister))
        return array([nodeid_to_binary(one) async for one in nodes])

    async def unregister(self, _: Session, asked: ua.UnregisterNodesParameters) -> bytes:
        at_least_one(asked.NodesToUnregister)
        return b""


def _subtypes(kind: Node) -> list[Node]:
    return [kind, *(found for child in kind.targets(Ids.HasSubtype) for found in _subtypes(child))]


def _step(
    step: ua.RelativePathElement, kinds: set[ua.NodeId], references: list[Reference]
) -> Iterator[Node]:
    for kind, forward, target in references:
        if forward != step.IsInverse and target.name == step.TargetName and kind in kinds:
            yield target
