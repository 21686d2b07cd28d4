"""Answers one HistoryRead request, in short pieces under the shared budget."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import inf
from time import monotonic

from asyncua import ua

from bridge.history.archive import Unavailable
from bridge.history.history import History
from bridge.model.budget import Pace
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.opcua.history.events import EventRequest
from bridge.opcua.history.jobs import Filling, Job, Page
from bridge.opcua.history.points import POINT_BYTES, Points
from bridge.opcua.history.values import ValueRequest
from bridge.opcua.space.nodes import Space, standard
from bridge.opcua.values import NAMESPACE, Fault, Status
from bridge.opcua.wire.encoding import BOTH, array, at_least_one

MAX_POINTS = 1000
"""Continuation points of one session."""
MAX_VALUES = 5000
"""Values or events in one response, shared among its nodes."""
MAX_BYTES = 2**20
"""Of one response, even if the client takes more."""

_LISTS_BYTES = 8
"""The lengths of a response's two lists: results and diagnostics."""
_RESULT_BYTES = 4 + (4 + POINT_BYTES) + 9 + 4
"""A result without entries: status, point, the head of a structure, and its list's length."""


@dataclass(frozen=True)
class Asker:
    session: Hashable
    pace: Pace
    room: int = MAX_BYTES
    """Bytes for the body of the response."""
    answer_by: float = inf
    """By the monotonic clock. What is not read by then is left to continuation points."""


@dataclass
class HistoryReader:
    history: History
    store: TagStore
    space: Space | None = None
    """Without it, no events are read."""
    _points: dict[Hashable, Points] = field(default_factory=dict)

    def forget(self, session: Hashable) -> None:
        self._points.pop(session, None)

    async def read(
        self, params: ua.HistoryReadParameters, asker: Asker
    ) -> list[ua.HistoryReadResult]:
        """One result for each node. Raises Fault for a fault of the whole request."""
        nodes = at_least_one(params.NodesToRead)
        points = self._points.setdefault(asker.session, Points(MAX_POINTS))
        if params.ReleaseContinuationPoints:
            return [_release(points, node.ContinuationPoint) for node in nodes]
        is_for_events = isinstance(params.HistoryReadDetails, ua.ReadEventDetails)
        if params.TimestampsToReturn > BOTH and not is_for_events:
            raise Fault(Status.BadTimestampsToReturnInvalid)
        room = min(asker.room, MAX_BYTES) - _LISTS_BYTES - len(nodes) * _RESULT_BYTES
        if room < 0:
            raise Fault(Status.BadResponseTooLarge)
        pages = await self._pages(params, points, asker.pace)
        is_new = not all(node.ContinuationPoint for node in nodes)
        try:
            await self._fill(Filling(pages, MAX_VALUES, room), asker, is_new)
        except TimeoutError:
            raise Fault(Status.BadTimeout) from None
        except Unavailable:
            return [bare_result(page.status or Status.BadDataUnavailable) for page in pages]
        given = iter(points.give([page.job for page in pages if page.job]))
        return [
            _result(page, next(given, None) if page.job else None)
            async for page in asker.pace.over(pages)
        ]

    async def _pages(
        self, params: ua.HistoryReadParameters, points: Points, pace: Pace
    ) -> list[Page]:
        values = ValueRequest(params)
        events = None
        if isinstance(params.HistoryReadDetails, ua.ReadEventDetails) and self.space:
            events = EventRequest(params.HistoryReadDetails, self.space)

        def job_for(at: int, node: ua.HistoryReadValueId) -> Job:
            if node.ContinuationPoint:
                return points.take(node.ContinuationPoint, node.NodeId)
            return events.job(node.NodeId) if events else values.job(at, self._tag(node.NodeId))

        pages = []
        async for at, node in pace.over(enumerate(params.NodesToRead)):
            try:
                job = job_for(at, node)
                pages.append(Page(job, type_id=job.encoder.type_id))
            except Fault as fault:
                pages.append(Page(None, fault.code))
        return pages

    def _tag(self, node_id: ua.NodeId) -> Tag:
        if node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str):
            device_name, _, name = node_id.Identifier.partition(".")
            device = self.store.devices.get(device_name)
            if device and (tag := device.tags.get(name)):
                if tag in self.history:
                    return tag
                raise Fault(Status.BadHistoryOperationUnsupported)
        raise Fault(refusal(self.space, node_id))

    async def _fill(self, filling: Filling, asker: Asker, is_new: bool) -> None:
        if is_new and not filling.finished:
            await self.history.catch_up()
        while not filling.finished:
            await asker.pace.in_thread(self.history.run, filling.work)
            if monotonic() > asker.answer_by:
                return


def refusal(space: Space | None, node_id: ua.NodeId) -> int:
    """For a node that has no history."""
    exists = space and space.get(node_id)
    return int(Status.BadHistoryOperationUnsupported if exists else Status.BadNodeIdUnknown)


def _result(page: Page, point: bytes | None) -> ua.HistoryReadResult:
    if page.status:
        return bare_result(page.status)
    if page.job and not point:
        return bare_result(Status.BadNoContinuationPoints)
    status = Status.Good if page.entries or point else Status.GoodNoData
    data = ua.ExtensionObject(standard(page.type_id), Body=array(page.entries))
    return ua.HistoryReadResult(ua.StatusCode(status), point, data)


def _release(points: Points, point: bytes | None) -> ua.HistoryReadResult:
    known = not point or points.release(point)
    return bare_result(Status.Good if known else Status.BadContinuationPointInvalid)


def bare_result(code: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(ua.StatusCode(code))
