"""Requests for a tag's values: raw, processed, or at given times (OPC 10000-11, 6.5)."""

import struct
from array import array
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from asyncua import ua

from bridge.history.aggregates import NUMERIC, Rules
from bridge.history.processed import ProcessedQuery, TimesQuery
from bridge.history.query import Query
from bridge.history.records import GAP, Record, from_datetime
from bridge.model.tag import Tag
from bridge.model.types import DataType
from bridge.opcua.history.jobs import Job
from bridge.opcua.space.historical import AGGREGATES
from bridge.opcua.space.nodes import Ids, cut, parse_span
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import BOTH, NULL_VARIANT, SERVER, SOURCE, variant_encoder

MAX_TIMES = 10_000
"""In one request for values at given times."""

_UNSPECIFIED = from_datetime(ua.get_win_epoch())
_VALUES_PER_BATCH = 128
_KINDS = {kind.value: kind for kind in ua.VariantType}
# The first byte says which follow: value 1, status 2, source time 4, server time 8.
_MASKS = {SOURCE: b"\x07", SERVER: b"\x0b", BOTH: b"\x0f"}
_STATUS_AND_TIME = struct.Struct("<Iq").pack


@dataclass(frozen=True)
class ValueEncoder:
    """Makes DataValues. The file holds statuses and types under OPC UA's own numbers."""

    stamps: int
    part: slice | None
    batch: int
    type_id: int = Ids.HistoryData_Encoding_DefaultBinary

    def encode(self, record: Record) -> bytes:
        try:
            variant, status = self._content(record)
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, struct.error):
            # SQLite has no checksums, so damage within a value shows only here.
            variant = NULL_VARIANT
            status = GAP
        tail = _STATUS_AND_TIME(status, (record.time - _UNSPECIFIED) * 10)
        return _MASKS[self.stamps] + variant + (tail + tail[4:] if self.stamps == BOTH else tail)

    def _content(self, record: Record) -> tuple[bytes, int]:
        value = record.value
        if value is None:
            return NULL_VARIANT, record.status
        if self.part and not (value := cut(value, self.part)):
            return NULL_VARIANT, Status.BadIndexRangeNoData
        encoder = variant_encoder(_KINDS[record.type], isinstance(value, tuple))
        return encoder(value), record.status


@dataclass
class ValueRequest:
    """Makes the job for each tag of one request."""

    params: ua.HistoryReadParameters

    def job(self, at: int, tag: Tag) -> Job:
        """For the node in this place of the request. Raises Fault."""
        node = self.params.NodesToRead[at]
        details = self.params.HistoryReadDetails
        if node.DataEncoding.Name:
            raise Fault(Status.BadDataEncodingInvalid)
        batch = max(1, _VALUES_PER_BATCH // (1 + (tag.spec.length or 0)))
        stamps = int(self.params.TimestampsToReturn)
        encoder = ValueEncoder(stamps, parse_span(node.IndexRange), batch)
        if isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
            return Job(node.NodeId, query_for(tag.path, details), encoder, details.NumValuesPerNode)
        if isinstance(details, ua.ReadProcessedDetails):
            if len(details.AggregateType) != len(self.params.NodesToRead):
                raise Fault(Status.BadAggregateListMismatch)
            return Job(node.NodeId, _processed(tag, details, details.AggregateType[at]), encoder)
        if isinstance(details, ua.ReadAtTimeDetails):
            return Job(node.NodeId, TimesQuery(tag.path, self._times), encoder, bulk=self._times)
        if isinstance(details, ua.HistoryReadDetails):
            raise Fault(Status.BadHistoryOperationUnsupported)
        raise Fault(Status.BadHistoryOperationInvalid)

    @cached_property
    def _times(self) -> "array[int]":
        times = self.params.HistoryReadDetails.ReqTimes
        if len(times) > MAX_TIMES:
            raise Fault(Status.BadTooManyOperations)
        return array("q", map(from_datetime, times))


def query_for(path: str, details: Any) -> Query:
    """For raw values or events. With only one of the two times, a count must be given."""
    start = from_datetime(details.StartTime)
    end = from_datetime(details.EndTime)
    times = [time for time in (start, end) if time > _UNSPECIFIED]
    count = details.NumValuesPerNode
    bounds = isinstance(details, ua.ReadRawModifiedDetails) and details.ReturnBounds
    if len(times) == 2:
        return Query(path, start, end, start <= end, bounds, count)
    if not times or not count:
        raise Fault(Status.BadHistoryOperationInvalid)
    return Query(path, times[0], None, start > _UNSPECIFIED, bounds, count)


def _processed(tag: Tag, details: ua.ReadProcessedDetails, function: ua.NodeId) -> ProcessedQuery:
    aggregate = AGGREGATES.get(function)
    is_number = tag.spec.length is None and tag.spec.type is not DataType.STRING
    if aggregate is None or (aggregate in NUMERIC and not is_number):
        raise Fault(Status.BadAggregateNotSupported)
    start = from_datetime(details.StartTime)
    end = from_datetime(details.EndTime)
    if min(start, end) <= _UNSPECIFIED:
        raise Fault(Status.BadHistoryOperationInvalid)
    if start == end or not details.ProcessingInterval >= 0:
        raise Fault(Status.BadInvalidArgument)
    whole = abs(end - start)
    interval = max(1, round(min(details.ProcessingInterval * 1000 or whole, whole)))
    rules = _rules(details.AggregateConfiguration)
    return ProcessedQuery(tag.path, aggregate, start, end, interval, rules)


def _rules(asked: ua.AggregateConfiguration) -> Rules:
    """UseSlopedExtrapolation means nothing for stepped values."""
    if asked.UseServerCapabilitiesDefaults:
        return Rules()
    if not (asked.PercentDataGood or asked.PercentDataBad):  # the client has left them out
        return Rules(asked.TreatUncertainAsBad)
    try:
        return Rules(asked.TreatUncertainAsBad, asked.PercentDataGood, asked.PercentDataBad)
    except ValueError:
        raise Fault(Status.BadAggregateInvalidInputs) from None
