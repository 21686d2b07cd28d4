"""The HistoryRead service: OPC 10000-4, 5.10.3, for raw values."""

import secrets
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from asyncua import ua

from bridge.history.archive import Unavailable
from bridge.history.database import Database
from bridge.history.history import History
from bridge.history.query import Query
from bridge.history.records import Record, from_datetime, to_datetime
from bridge.model.errors import UnknownName
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.opcua.space.nodes import cut, parse_span
from bridge.opcua.values import NAMESPACE, Fault, Status, typed_variant
from bridge.opcua.wire.encoding import at_least_one

Stamps = ua.TimestampsToReturn

MAX_POINTS = 1000
"""Continuation points of one session."""
MAX_VALUES = 5000
"""In one response, shared among its nodes."""
_UNSPECIFIED = from_datetime(ua.get_win_epoch())


class _Job(NamedTuple):
    query: Query
    stamps: ua.TimestampsToReturn
    part: slice | None
    weight: int
    """How many plain values one of this tag's counts for."""


@dataclass
class HistoryReader:
    history: History
    store: TagStore
    _points: dict[Hashable, dict[bytes, _Job]] = field(default_factory=dict)
    """The continuation points of each session."""

    def forget(self, session_key: Hashable) -> None:
        self._points.pop(session_key, None)

    async def read(
        self, params: ua.HistoryReadParameters, session_key: Hashable
    ) -> list[ua.HistoryReadResult]:
        """One result for each node. Raises Fault for a fault of the whole request."""
        nodes = at_least_one(params.NodesToRead)
        points = self._points.setdefault(session_key, {})
        if params.ReleaseContinuationPoints:
            return [_release(points, node.ContinuationPoint) for node in nodes]
        if params.TimestampsToReturn not in (Stamps.Source, Stamps.Server, Stamps.Both):
            raise Fault(Status.BadTimestampsToReturnInvalid)
        jobs = [self._job(params, node, points) for node in nodes]
        return _with_points(await self._pages(jobs), points)

    def _job(
        self,
        params: ua.HistoryReadParameters,
        node: ua.HistoryReadValueId,
        points: dict[bytes, _Job],
    ) -> _Job | int:
        """What to read for one node, or the status with which it is refused."""
        try:
            tag = self._tag(node.NodeId)
            if node.ContinuationPoint:
                job = points.get(node.ContinuationPoint)
                if job is None or job.query.path != tag.path:
                    raise Fault(Status.BadContinuationPointInvalid)
                return points.pop(node.ContinuationPoint)
            if node.DataEncoding.Name:
                raise Fault(Status.BadDataEncodingInvalid)
            query = query_for(tag.path, _raw_details(params.HistoryReadDetails))
            weight = 1 + (tag.spec.length or 0) // 8
            return _Job(query, params.TimestampsToReturn, parse_span(node.IndexRange), weight)
        except Fault as error:
            return int(error.code)

    def _tag(self, node_id: ua.NodeId) -> Tag:
        if node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str):
            with suppress(UnknownName):
                tag = self.store.tag(node_id.Identifier)[1]
                if tag in self.history:
                    return tag
                raise Fault(Status.BadHistoryOperationUnsupported)
        raise Fault(Status.BadNodeIdUnknown)

    async def _pages(
        self, jobs: list[_Job | int]
    ) -> list[tuple[ua.HistoryReadResult, _Job | None]]:
        share = MAX_VALUES // max(1, sum(isinstance(job, _Job) for job in jobs))
        try:
            return await self.history.read(lambda db: [_page(db, job, share) for job in jobs])
        except TimeoutError:
            raise Fault(Status.BadTimeout) from None
        except Unavailable:
            codes = [Status.BadDataUnavailable if isinstance(j, _Job) else j for j in jobs]
            return [(bare_result(code), None) for code in codes]


def query_for(path: str, details: ua.ReadRawModifiedDetails) -> Query:
    """With only one of the two times, a count must be given (OPC 10000-11, 6.5.3)."""
    start = from_datetime(details.StartTime)
    end = from_datetime(details.EndTime)
    times = [time for time in (start, end) if time > _UNSPECIFIED]
    count = details.NumValuesPerNode
    if len(times) == 2:
        return Query(path, start, end, start <= end, details.ReturnBounds, count)
    if not times or not count:
        raise Fault(Status.BadHistoryOperationInvalid)
    return Query(path, times[0], None, start > _UNSPECIFIED, details.ReturnBounds, count)


def _raw_details(details: object) -> ua.ReadRawModifiedDetails:
    if isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
        return details
    if isinstance(details, ua.HistoryReadDetails):
        raise Fault(Status.BadHistoryOperationUnsupported)
    raise Fault(Status.BadHistoryOperationInvalid)


def _page(
    database: Database, job: _Job | int, share: int
) -> tuple[ua.HistoryReadResult, _Job | None]:
    if not isinstance(job, _Job):
        return bare_result(job), None
    records, rest = job.query.page(database, max(1, share // job.weight))
    result = bare_result(Status.Good if records else Status.GoodNoData)
    result.HistoryData = ua.HistoryData([_data_value(record, job) for record in records])
    return result, job._replace(query=rest) if rest else None


def _data_value(record: Record, job: _Job) -> ua.DataValue:
    """The file holds statuses and types under OPC UA's own numbers."""
    value = record.value
    status = record.status
    if job.part and value is not None:
        value = cut(value, job.part) or None
        if value is None:
            status = Status.BadIndexRangeNoData
    time = to_datetime(record.time)
    return ua.DataValue(
        Value=typed_variant(value, ua.VariantType(record.type)),
        StatusCode=ua.StatusCode(status),
        SourceTimestamp=None if job.stamps == Stamps.Server else time,
        ServerTimestamp=None if job.stamps == Stamps.Source else time,
    )


def _with_points(
    pages: list[tuple[ua.HistoryReadResult, _Job | None]], points: dict[bytes, _Job]
) -> list[ua.HistoryReadResult]:
    """Points of earlier requests give way, the oldest first, but none of this request does."""
    results = []
    given = 0
    for result, rest in pages:
        if rest and given == MAX_POINTS:
            result = bare_result(Status.BadNoContinuationPoints)
        elif rest:
            if len(points) >= MAX_POINTS:
                del points[next(iter(points))]
            result.ContinuationPoint = secrets.token_bytes(16)
            points[result.ContinuationPoint] = rest
            given += 1
        results.append(result)
    return results


def _release(points: dict[bytes, _Job], point: bytes | None) -> ua.HistoryReadResult:
    known = not point or points.pop(point, None) is not None
    return bare_result(Status.Good if known else Status.BadContinuationPointInvalid)


def bare_result(code: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(ua.StatusCode(code))
