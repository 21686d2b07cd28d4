"""The HistoryRead service: OPC 10000-4, 5.10.3, for raw values."""

import asyncio
import logging
import secrets
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from asyncua import ua

from bridge.model.store import TagStore, UnknownName
from bridge.model.tag import Tag
from bridge.opcua.history.archive import Archive, Unavailable
from bridge.opcua.history.config import HistorySection
from bridge.opcua.history.database import Database
from bridge.opcua.history.raw import RawRead
from bridge.opcua.history.recorder import Recorder
from bridge.opcua.history.rows import Row, to_datetime
from bridge.opcua.history.writer import NOTICE, Writer
from bridge.opcua.services.reading import parse_span
from bridge.opcua.space.nodes import cut
from bridge.opcua.values import NAMESPACE

log = logging.getLogger(__name__)
Codes = ua.StatusCodes
Stamps = ua.TimestampsToReturn

FILE_NAME = "history.db"
MAX_POINTS = 1000
"""Continuation points of one session."""
MAX_VALUES = 5000
"""In one response, shared among its nodes."""
PATIENCE = 15.0
"""Seconds to wait for the disk."""


class _Job(NamedTuple):
    read: RawRead
    stamps: ua.TimestampsToReturn
    part: slice | None
    weight: int
    """How many plain values one of this tag's counts for."""


class History:
    def __init__(self, section: HistorySection, store: TagStore, data_dir: Path) -> None:
        self._store = store
        self._recorder = Recorder()
        self._archive = Archive(data_dir / FILE_NAME)
        self._writer = Writer(section, self._recorder, self._archive, store.notices)
        self._task: asyncio.Task[None] | None = None
        self._points: dict[Hashable, dict[bytes, _Job]] = {}

    async def start(self) -> None:
        """It never fails: trouble with the file becomes a notice."""
        self.reload(self._writer.section)
        self._task = asyncio.create_task(self._run(), name="history")
        with suppress(TimeoutError):
            await asyncio.wait_for(self.flush(), PATIENCE)

    async def _run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            watch = tasks.create_task(self._recorder.watch_for_standstill())
            await self._writer.run()
            watch.cancel()

    async def stop(self) -> None:
        task, self._task = self._task, None
        if task is None:
            return
        self._recorder.tick()
        self._recorder.follow(())
        self._writer.end()
        try:
            async with asyncio.timeout(PATIENCE):
                await task
                await self._archive.close()
        except TimeoutError:
            log.error("the disk does not answer; the latest history is lost")
        self._store.notices.pop(NOTICE, None)

    def reload(self, section: HistorySection, kept: Iterable[Tag] | None = None) -> None:
        """Follow the section, and the devices that the store has now.

        `kept` are the tags that the section matches, if they have been picked out already.
        """
        self._writer.section = section
        self._recorder.follow(filter(self.keeps, self._store.tags()) if kept is None else kept)

    def keeps(self, tag: Tag) -> bool:
        return self._writer.section.matches(tag.path)

    async def flush(self) -> None:
        await self._writer.flush()

    def forget(self, session_key: Hashable) -> None:
        self._points.pop(session_key, None)

    async def read(
        self, params: ua.HistoryReadParameters, session_key: Hashable
    ) -> list[ua.HistoryReadResult]:
        """One result for each node. Raises UaStatusCodeError for a fault of the whole request."""
        nodes = params.NodesToRead
        if not nodes:
            raise ua.UaStatusCodeError(Codes.BadNothingToDo)
        points = self._points.setdefault(session_key, {})
        if params.ReleaseContinuationPoints:
            return [_release(points, node.ContinuationPoint) for node in nodes]
        if params.TimestampsToReturn not in (Stamps.Source, Stamps.Server, Stamps.Both):
            raise ua.UaStatusCodeError(Codes.BadTimestampsToReturnInvalid)
        jobs = [self._job(params, node, points) for node in nodes]
        try:
            async with asyncio.timeout(PATIENCE):
                if self._task and self._recorder.waiting and not self._writer.failing:
                    await self.flush()
                pages = await self._pages(jobs)
        except TimeoutError:
            raise ua.UaStatusCodeError(Codes.BadTimeout) from None
        return _with_points(pages, points)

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
                if job is None or job.read.path != tag.path:
                    raise ua.UaStatusCodeError(Codes.BadContinuationPointInvalid)
                return points.pop(node.ContinuationPoint)
            if node.DataEncoding.Name:
                raise ua.UaStatusCodeError(Codes.BadDataEncodingInvalid)
            read = RawRead.asked(tag.path, _raw_details(params.HistoryReadDetails))
            weight = 1 + (tag.spec.length or 0) // 8
            return _Job(read, params.TimestampsToReturn, parse_span(node.IndexRange), weight)
        except ua.UaStatusCodeError as error:
            return int(error.code)

    def _tag(self, node_id: ua.NodeId) -> Tag:
        if node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str):
            with suppress(UnknownName):
                tag = self._store.tag(node_id.Identifier)[1]
                if tag in self._recorder:
                    return tag
                raise ua.UaStatusCodeError(Codes.BadHistoryOperationUnsupported)
        raise ua.UaStatusCodeError(Codes.BadNodeIdUnknown)

    async def _pages(
        self, jobs: list[_Job | int]
    ) -> list[tuple[ua.HistoryReadResult, _Job | None]]:
        share = MAX_VALUES // max(1, sum(isinstance(job, _Job) for job in jobs))
        try:
            return await self._archive.run(lambda db: [_page(db, job, share) for job in jobs])
        except Unavailable:
            codes = [Codes.BadDataUnavailable if isinstance(j, _Job) else j for j in jobs]
            return [(_result(code), None) for code in codes]


def _raw_details(details: object) -> ua.ReadRawModifiedDetails:
    if isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
        return details
    if isinstance(details, ua.HistoryReadDetails):
        raise ua.UaStatusCodeError(Codes.BadHistoryOperationUnsupported)
    raise ua.UaStatusCodeError(Codes.BadHistoryOperationInvalid)


def _page(
    database: Database, job: _Job | int, share: int
) -> tuple[ua.HistoryReadResult, _Job | None]:
    if not isinstance(job, _Job):
        return _result(job), None
    rows, rest = job.read.page(database, max(1, share // job.weight))
    result = _result(Codes.Good if rows else Codes.GoodNoData)
    result.HistoryData = ua.HistoryData([_data_value(row, job) for row in rows])
    return result, job._replace(read=rest) if rest else None


def _data_value(row: Row, job: _Job) -> ua.DataValue:
    value, status, time = row.variant(), row.status, to_datetime(row.time)
    if job.part and value.Value is not None:
        if part := cut(value.Value, job.part):
            value = ua.Variant(part, value.VariantType)
        else:
            value, status = ua.Variant(), Codes.BadIndexRangeNoData
    return ua.DataValue(
        Value=value,
        StatusCode=ua.StatusCode(status),
        SourceTimestamp=None if job.stamps == Stamps.Server else time,
        ServerTimestamp=None if job.stamps == Stamps.Source else time,
    )


def _with_points(
    pages: list[tuple[ua.HistoryReadResult, _Job | None]], points: dict[bytes, _Job]
) -> list[ua.HistoryReadResult]:
    """Points of earlier requests give way, the oldest first, but none of this request does."""
    results, given = [], 0
    for result, rest in pages:
        if rest and given == MAX_POINTS:
            result = _result(Codes.BadNoContinuationPoints)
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
    return _result(Codes.Good if known else Codes.BadContinuationPointInvalid)


def _result(code: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(StatusCode=ua.StatusCode(code))
