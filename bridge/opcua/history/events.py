"""Stores events, and answers requests for them (OPC 10000-11, 6.5.2).

An event is stored with all its types and fields, so a new kind of alarm needs nothing here.
"""

import json
from base64 import b64decode, b64encode
from dataclasses import dataclass
from functools import cached_property, lru_cache

from asyncua import ua

from bridge.history.history import History
from bridge.history.records import EVENTS, Record, from_datetime
from bridge.opcua.history.jobs import Job
from bridge.opcua.history.values import query_for
from bridge.opcua.space.events import Event
from bridge.opcua.space.nodes import HISTORY, Ids, Node, Space, standard
from bridge.opcua.subscriptions.event_filter import EventFilter, FilterFault
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.decoding import Body
from bridge.opcua.wire.encoding import encode_variant

_parse_node_id = lru_cache(maxsize=64)(ua.NodeId.from_string)


def record_event(history: History, event: Event) -> None:
    """Each field is a Variant in OPC UA's binary form, which is fixed and loses nothing.

    Stored files hold these keys, so they never change. `message` is for whoever opens the file.
    """
    fields = event.fields
    content = {
        "source": event.source.id.to_string(),
        "message": fields["Message"].Value.Text,
        "types": sorted(kind.to_string() for kind in event.types),
        "fields": {path: b64encode(encode_variant(one)).decode() for path, one in fields.items()},
    }
    text = json.dumps(content, separators=(",", ":"))
    history.add_event(from_datetime(fields["Time"].Value), text)


@dataclass(frozen=True)
class EventEncoder:
    """Makes a HistoryEventFieldList of each event that concerns the notifier and the filter."""

    notifier: Node
    filter: EventFilter
    batch: int = 4
    type_id: int = Ids.HistoryEvent_Encoding_DefaultBinary

    def encode(self, record: Record) -> bytes | None:
        try:
            event = self._restore(record)
        except (ValueError, TypeError, KeyError, AttributeError, Fault, ua.UaError):
            return None  # damaged within, which SQLite does not notice
        return self.filter.select(event) if event and self.filter.matches(event) else None

    def _restore(self, record: Record) -> Event | None:
        if not isinstance(record.cell, str):  # it has expired
            return None
        content = json.loads(record.cell)
        if self.notifier.id not in (standard(Ids.Server), _parse_node_id(content["source"])):
            return None
        fields = {
            path: Body(b64decode(field)).take(ua.Variant)
            for path, field in content["fields"].items()
            if path in self.filter.paths
        }
        return Event(frozenset(map(_parse_node_id, content["types"])), self.notifier, fields)


@dataclass
class EventRequest:
    """Makes the job for each notifier of one request."""

    details: ua.ReadEventDetails
    space: Space

    def job(self, node_id: ua.NodeId) -> Job:
        """Raises Fault."""
        notifier = self.space.find(node_id)
        modified = isinstance(self.details, ua.ReadEventDetails2) and self.details.ReadModified
        is_sorted = isinstance(self.details, ua.ReadEventDetailsSorted)
        if modified or is_sorted or not notifier.fixed.get("EventNotifier", 0) & HISTORY:
            raise Fault(Status.BadHistoryOperationUnsupported)
        query = query_for(EVENTS, self.details)
        if self._filter is None:
            raise Fault(Status.BadEventFilterInvalid)
        encoder = EventEncoder(notifier, self._filter)
        return Job(node_id, query, encoder, query.per_page, bulk=self._filter)

    @cached_property
    def _filter(self) -> EventFilter | None:
        try:
            return EventFilter(self.details.Filter, self.space)
        except (Fault, FilterFault):
            return None
