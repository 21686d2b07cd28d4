"""Three alarms for each device, which follow its status (OPC 10000-9)."""

import secrets
from collections.abc import Iterator
from functools import partial
from time import time
from typing import Any, NamedTuple

from asyncua import ua

from bridge.model.audit import AuditEntry, Caller
from bridge.model.device import Device
from bridge.model.signal import Signal
from bridge.model.spec import Role
from bridge.model.status import Health, Link
from bridge.opcua.space.events import CONDITION_ID, Event, make_event
from bridge.opcua.space.nodes import Ids, Node, Space, browse_name, standard
from bridge.opcua.space.variables import Computed, child_id
from bridge.opcua.values import Fault, Status, node_id

ACKNOWLEDGE = Ids.AcknowledgeableConditionType_Acknowledge
ADD_COMMENT = Ids.ConditionType_AddComment
_OCCURRENCE_BYTES = 12


class AlarmKind(NamedTuple):
    name: str
    severity: int
    raised: str
    cleared: str
    input: str
    """The tag that shows the same."""
    causes: int = 10
    """How many different causes are announced while it stays active."""


# Each attempt to reach a sensor may fail in other words, but it is one outage.
LINK_LOST = AlarmKind("LinkLost", 900, "does not answer", "answers again", "connected", causes=1)
DEVICE_FAULT = AlarmKind("DeviceFault", 700, "has a fault", "has no fault", "health")
WARNING = AlarmKind("Warning", 400, "warns", "has no warning", "health")


class _OperatorMethod(Node):
    __slots__ = ()

    def get(self, attribute: str, role: Role) -> Any:
        if "Executable" in attribute:
            return attribute == "Executable" or role >= Role.OPERATOR
        return super().get(attribute, role)


class Alarm(Node):
    """It is retained while it is active or waits to be acknowledged.

    All EventIds since it last became active begin alike. So any of them acknowledges it, and
    none acknowledges a later occurrence, which the operator has not seen.
    """

    def __init__(self, kind: AlarmKind, device: Device, source: Node, alarms: "Alarms") -> None:
        name = browse_name(kind.name)
        super().__init__(child_id(source, kind.name), ua.NodeClass.Object, name)
        self.kind = kind
        self.device = device
        self._source = source
        self._alarms = alarms
        self.active = False
        self._acknowledged = True
        self._message = f"{device.name} {kind.cleared}"
        self._causes: set[str] = set()
        self._comment = ua.LocalizedText("")
        self._user = ""
        self._times: dict[str, tuple[object, ua.Variant]] = {}
        self._occurrence = secrets.token_bytes(_OCCURRENCE_BYTES)
        self._event_count = 0
        self.event = self._make_event()

    @property
    def retained(self) -> bool:
        return self.active or not self._acknowledged

    def follow(self, active: bool, cause: str) -> None:
        if active and not self.active:
            self._begin()
        if active:
            self._announce_cause(cause)
        elif self.active:
            self.active = False
            self._acknowledged |= not self._alarms.latching
            self._message = f"{self.device.name} {self.kind.cleared}"
            self._announce()

    def unlatch(self) -> None:
        if self.retained and not self.active:
            self._acknowledged = True
            self._announce()

    def withdraw(self, why: str) -> None:
        """Take it off the clients' lists, without saying that the trouble is over."""
        if self.retained:
            self.active = False
            self._acknowledged = True
            self._message = f"{self.device.name} {why}"
            self._announce()

    def _begin(self) -> None:
        self.active = True
        self._acknowledged = False
        self._causes.clear()
        self._comment = ua.LocalizedText("")
        self._user = ""
        self._occurrence = secrets.token_bytes(_OCCURRENCE_BYTES)

    def _announce_cause(self, cause: str) -> None:
        if cause not in self._causes and len(self._causes) < self.kind.causes:
            self._causes.add(cause)
            raised = f"{self.device.name} {self.kind.raised}"
            self._message = f"{raised}: {cause}" if cause else raised
            self._announce()

    def remark(
        self, method: int, event_id: bytes, comment: ua.LocalizedText, caller: Caller
    ) -> None:
        """Acknowledge, or only comment."""
        text = (comment.Text or "")[:1000]
        status = self._refusal(method, event_id, caller)
        what = "Acknowledge" if method == ACKNOWLEDGE else "AddComment"
        path = f"{self.id.Identifier}.{what}"
        result = ua.StatusCode(status).name
        self.device.audit.record(AuditEntry(time(), caller, path, None, f"{text!r:.200}", result))
        if status:
            raise Fault(status)
        self._acknowledged |= method == ACKNOWLEDGE
        self._comment = ua.LocalizedText(text) if text else self._comment
        self._user = caller.user
        self._announce()

    def _refusal(self, method: int, event_id: bytes, caller: Caller) -> int:
        refusals = (
            (caller.role < Role.OPERATOR, Status.BadUserAccessDenied),
            (not event_id.startswith(self._occurrence), Status.BadEventIdUnknown),
            (method == ACKNOWLEDGE and self._acknowledged, Status.BadConditionBranchAlreadyAcked),
        )
        return next((status for applies, status in refusals if applies), 0)

    def _announce(self) -> None:
        self.event = self._make_event()
        self._alarms.raised.emit(self.event)

    def _make_event(self) -> Event:
        event = make_event(self._alarms.type, self._source, self._message, self.kind.severity)
        self._event_count += 1
        now = event.fields["Time"]
        nodes = partial(ua.Variant, VariantType=ua.VariantType.NodeId)
        event.fields.update(
            {
                "EventId": ua.Variant(self._occurrence + self._event_count.to_bytes(8)),
                CONDITION_ID: nodes(self.id),
                "ConditionName": ua.Variant(self.kind.name),
                "ConditionClassId": nodes(standard(Ids.SystemConditionClassType)),
                "ConditionClassName": ua.Variant(ua.LocalizedText("SystemConditionClassType")),
                "BranchId": nodes(standard(0)),
                "InputNode": nodes(node_id(f"{self.device.name}.{self.kind.input}")),
                "Retain": ua.Variant(self.retained),
                "SuppressedOrShelved": ua.Variant(False),
                "ClientUserId": ua.Variant(self._user),
            }
        )
        for name, value, time_field in (
            ("Quality", ua.Variant(ua.StatusCode()), "SourceTimestamp"),
            ("LastSeverity", event.fields["Severity"], "SourceTimestamp"),
            ("Comment", ua.Variant(self._comment), "SourceTimestamp"),
            ("EnabledState", _state(True, "Enabled", "Disabled"), "TransitionTime"),
            ("ActiveState", _state(self.active, "Active", "Inactive"), "TransitionTime"),
            (
                "AckedState",
                _state(self._acknowledged, "Acknowledged", "Unacknowledged"),
                "TransitionTime",
            ),
        ):
            if name not in self._times or self._times[name][0] != value:
                self._times[name] = (value, now)
            event.fields.update({name: value, f"{name}.{time_field}": self._times[name][1]})
        states = {"Enabled": True, "Active": self.active, "Acked": self._acknowledged}
        event.fields.update({f"{name}State.Id": ua.Variant(on) for name, on in states.items()})
        return event

    def field(self, path: str) -> ua.Variant:
        return self.event.fields[path]


def _state(on: bool, true_name: str, false_name: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(true_name if on else false_name, "en"))


class Alarms:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._of: dict[Device, list[Alarm]] = {}
        self.type = space[Ids.AlarmConditionType]
        self.raised: Signal[Event] = Signal()
        self.latching = False
        for method in (space[ACKNOWLEDGE], space[ADD_COMMENT]):
            space.replace(_OperatorMethod(method.id, method.node_class, method.name))

    def add(self, device: Device, source: Node) -> None:
        kinds = (LINK_LOST, DEVICE_FAULT, WARNING)
        self._of[device] = [Alarm(kind, device, source, self) for kind in kinds]
        for alarm in self._of[device]:
            self._space.add(alarm, source, Ids.HasComponent, self.type)
            source.link(Ids.HasCondition, alarm)
            self._add_fields(alarm, alarm, list(self.type.lineage()), "")
        device.status_changed.watch(self._follow)
        self._follow(device)

    def remove(self, device: Device, why: str = "was removed from the bridge") -> None:
        device.status_changed.unwatch(self._follow)
        for alarm in self._of.pop(device):
            alarm.withdraw(why)

    def latch(self, latching: bool) -> None:
        """Set whether an alarm that has cleared stays until it is acknowledged."""
        self.latching = latching
        if not latching:
            for alarm in self._all():
                alarm.unlatch()

    def retained(self) -> Iterator[Event]:
        return (alarm.event for alarm in self._all() if alarm.retained)

    def _all(self) -> Iterator[Alarm]:
        return (alarm for alarms in self._of.values() for alarm in alarms)

    def _follow(self, device: Device) -> None:
        link, health, reason, _ = device.status
        active = None
        if link is Link.DOWN:
            active = LINK_LOST
        elif link is Link.UP and health is not Health.NORMAL:
            active = DEVICE_FAULT if health is Health.FAILURE else WARNING
        for alarm in self._of[device]:
            # A sensor that has fallen silent has not said that its fault or warning is over.
            if link is Link.UP or (alarm.kind is LINK_LOST and link is Link.DOWN):
                alarm.follow(alarm.kind is active, reason)

    def _add_fields(self, alarm: Alarm, parent: Node, types: list[Node], prefix: str) -> None:
        """The event's fields as variables, declared as the standard's types declare them."""
        mandatory = self._space[Ids.ModellingRule_Mandatory]
        declarations = {c.name.Name: c for kind in reversed(types) for c in kind.children()}
        for name, declared in declarations.items():
            if mandatory not in declared.targets(Ids.HasModellingRule):
                continue
            if declared.node_class == ua.NodeClass.Method:
                parent.link(Ids.HasComponent, declared)
                continue
            node = Computed(declared, child_id(parent, name), partial(alarm.field, prefix + name))
            is_property = declared.definition is self._space[Ids.PropertyType]
            reference = Ids.HasProperty if is_property else Ids.HasComponent
            self._space.add(node, parent, reference, declared.definition)
            self._add_fields(alarm, node, [declared], f"{prefix}{name}.")
