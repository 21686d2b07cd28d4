"""What an alarm's event tells, and the fields in which a client gets that."""

from datetime import datetime
from functools import cache, partial
from typing import NamedTuple

from asyncua import ua

from bridge.model.alarms import AlarmKind
from bridge.model.sample import Quality
from bridge.opcua.space.events import CONDITION_ID, Fields, base_fields
from bridge.opcua.space.limit_alarms import limit_fields, limit_properties
from bridge.opcua.space.nodes import Ids, Node, standard
from bridge.opcua.values import STATUS_CODES, node_id

_SYSTEM_CLASS = ua.Variant(standard(Ids.SystemConditionClassType), ua.VariantType.NodeId)
_SYSTEM_CLASS_NAME = ua.Variant(ua.LocalizedText("SystemConditionClassType"))
_NO_BRANCH = ua.Variant(standard(0), ua.VariantType.NodeId)


class States(NamedTuple):
    """The parts of a condition that each have the time of their last change."""

    quality: Quality
    severity: int
    comment: str
    enabled: bool
    active: bool
    acknowledged: bool

    @property
    def retained(self) -> bool:
        return self.active or not self.acknowledged


class Moment(NamedTuple):
    """An alarm as it was at one event. The fields are made later, when the alarm has moved on."""

    kind: AlarmKind
    occurrence: bytes
    number: int
    time: datetime
    message: str
    user: str
    states: States
    since: tuple[datetime, ...]
    """For each of `states`."""

    def since_for(self, states: States, now: datetime) -> tuple[datetime, ...]:
        """The `since` of the moment that follows this one."""
        each = zip(self.states, states, self.since, strict=True)
        return tuple(since if old == new else now for old, new, since in each)


def alarm_fields(own_id: ua.NodeId, type_: Node, source: Node, moment: Moment) -> Fields:
    kind = moment.kind
    states = moment.states
    nodes = partial(ua.Variant, VariantType=ua.VariantType.NodeId)
    fields = base_fields(type_, source, moment.message, states.severity, moment.time) | {
        "EventId": ua.Variant(moment.occurrence + moment.number.to_bytes(8)),
        CONDITION_ID: nodes(own_id),
        "ConditionName": ua.Variant(kind.name),
        "ConditionClassId": _SYSTEM_CLASS,
        "ConditionClassName": _SYSTEM_CLASS_NAME,
        "BranchId": _NO_BRANCH,
        "InputNode": nodes(node_id(f"{source.name.Name}.{kind.input}")),
        "Retain": _flag(states.retained),
        "SuppressedOrShelved": _flag(False),
        "ClientUserId": ua.Variant(moment.user),
        "EnabledState.Id": _flag(states.enabled),
        "ActiveState.Id": _flag(states.active),
        "AckedState.Id": _flag(states.acknowledged),
    }
    shown = {
        "Quality": _status(states.quality),
        "LastSeverity": fields["Severity"],
        "Comment": ua.Variant(ua.LocalizedText(states.comment)),
        "EnabledState": _state(states.enabled, "Enabled", "Disabled"),
        "ActiveState": _state(states.active, "Active", "Inactive"),
        "AckedState": _state(states.acknowledged, "Acknowledged", "Unacknowledged"),
    }
    times = {since: ua.Variant(since) for since in set(moment.since)}
    for (name, value), since in zip(shown.items(), moment.since, strict=True):
        time_field = "TransitionTime" if name.endswith("State") else "SourceTimestamp"
        fields[name] = value
        fields[f"{name}.{time_field}"] = times[since]
    if threshold := kind.threshold:
        fields |= limit_properties(threshold) | limit_fields(threshold, states.active)
    return fields


@cache
def _flag(on: bool) -> ua.Variant:
    return ua.Variant(on)


@cache
def _status(quality: Quality) -> ua.Variant:
    return ua.Variant(ua.StatusCode(STATUS_CODES[quality]))


@cache
def _state(on: bool, true_name: str, false_name: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(true_name if on else false_name, "en"))
