"""Shows the devices' alarms as conditions (OPC 10000-9). Their state is in `model/alarms.py`."""

from collections.abc import Container, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

from asyncua import ua

from bridge.model.alarms import LIMIT_SUFFIX, OCCURRENCE_BYTES, Alarm, RemarkRefused
from bridge.model.audit import Caller
from bridge.model.device import Device
from bridge.model.signal import Signal
from bridge.model.spec import Role
from bridge.opcua.space.alarm_events import Moment, States, alarm_fields
from bridge.opcua.space.events import Event, types_of
from bridge.opcua.space.limit_alarms import limit_properties
from bridge.opcua.space.nodes import Ids, Node, Reference, Space, browse_name, standard
from bridge.opcua.space.variables import Computed, child_id
from bridge.opcua.values import Fault, Status

ACKNOWLEDGE = Ids.AcknowledgeableConditionType_Acknowledge
ADD_COMMENT = Ids.ConditionType_AddComment


class _AlarmType(NamedTuple):
    node: Node
    lineage: frozenset[ua.NodeId]


class _OperatorMethod(Node):
    __slots__ = ()

    def get(self, attribute: str, role: Role) -> Any:
        if "Executable" in attribute:
            return attribute == "Executable" or role >= Role.OPERATOR
        return super().get(attribute, role)


class AlarmNode(Node):
    """Every EventId begins with the alarm's occurrence, so any event of it acknowledges it."""

    __slots__ = ("_source", "alarm", "event", "moment", "type")

    def __init__(
        self, alarm: Alarm, source: Node, type_: _AlarmType, before: Moment | None
    ) -> None:
        """`before` is what the same alarm's node showed until a reload."""
        name = alarm.kind.name + (LIMIT_SUFFIX if alarm.kind.threshold else "")
        super().__init__(child_id(source, name), ua.NodeClass.Object, browse_name(name))
        self.alarm = alarm
        self.type = type_
        self._source = source
        self._show(before, alarm.message, alarm.active, alarm.acknowledged)

    @property
    def limits(self) -> Container[str]:
        """The optional properties that it has."""
        threshold = self.moment.kind.threshold
        return limit_properties(threshold) if threshold else ()

    def follow(self) -> Event:
        alarm = self.alarm
        return self._show(self.moment, alarm.message, alarm.active, alarm.acknowledged)

    def withdraw(self, message: str) -> Event:
        """Takes it off the clients' lists, without saying that the trouble is over."""
        return self._show(self.moment, message, active=False, acknowledged=True)

    def remark(
        self, method: int, event_id: bytes, comment: ua.LocalizedText, caller: Caller
    ) -> None:
        """Acknowledge, or only comment."""
        act = self.alarm.acknowledge if method == ACKNOWLEDGE else self.alarm.add_comment
        try:
            act(event_id[:OCCURRENCE_BYTES], comment.Text or "", caller)
        except RemarkRefused as error:
            raise Fault(getattr(Status, error.objection.value)) from None

    def _show(self, before: Moment | None, message: str, active: bool, acknowledged: bool) -> Event:
        alarm = self.alarm
        now = datetime.now(UTC)
        states = States(
            alarm.quality, alarm.kind.severity, alarm.comment, True, active, acknowledged
        )
        number = before.number + 1 if before else 1
        since = before.since_for(states, now) if before else (now,) * len(states)
        self.moment = Moment(
            alarm.kind, alarm.occurrence, number, now, message, alarm.user, states, since
        )
        fields = partial(alarm_fields, self.id, self.type.node, self._source, self.moment)
        self.event = Event(self.type.lineage, self._source, fields)
        return self.event

    def field(self, path: str) -> ua.Variant:
        return self.event.fields[path]

    def has_news_since(self, before: Moment) -> bool:
        return (self.moment.message, self.moment.states) != (before.message, before.states)


class AlarmNodes:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._devices: dict[Device, list[Alarm]] = {}
        self._nodes: dict[Alarm, AlarmNode] = {}
        self._latching = False
        kinds = (space[Ids.AlarmConditionType], space[Ids.ExclusiveLevelAlarmType])
        self._of_status, self._of_limit = (_AlarmType(kind, types_of(kind)) for kind in kinds)
        self.raised: Signal[Event] = Signal()
        for method in (space[ACKNOWLEDGE], space[ADD_COMMENT]):
            space.replace(_OperatorMethod(method.id, method.node_class, method.name))

    def add(self, device: Device, source: Node) -> None:
        """From now on its alarms raise events, whether or not their nodes are in the space."""
        self._devices[device] = list(device.alarms)
        if self._latching:
            device.alarms.latch(True)
        for alarm in device.alarms:
            kind = self._of_limit if alarm.kind.threshold else self._of_status
            before = self._nodes[alarm].moment if alarm in self._nodes else None
            node = AlarmNode(alarm, source, kind, before)
            self._nodes[alarm] = node
            if alarm.retained and (before is None or node.has_news_since(before)):
                self.raised.emit(node.event)
        device.alarms.changed.watch(self._follow)

    def add_nodes(self, device: Device, source: Node) -> None:
        for alarm in self._devices[device]:
            node = self._nodes[alarm]
            self._space.add(node, source, Ids.HasComponent, node.type.node)
            source.link(Ids.HasCondition, node)
            node.rest = partial(self._add_fields, node, node, list(node.type.node.lineage()), "")

    def remove(
        self, device: Device, why: str = "was removed from the bridge", kept: Container[Alarm] = ()
    ) -> None:
        """`kept` are the alarms that the device's successor has, which must be added at once."""
        device.alarms.changed.unwatch(self._follow)
        for alarm in self._devices.pop(device):
            if alarm not in kept:
                node = self._nodes.pop(alarm)
                if alarm.retained:
                    name = alarm.path if alarm.kind.threshold else device.name
                    self.raised.emit(node.withdraw(f"{name} {why}"))

    def latch(self, latching: bool) -> None:
        """Apply `latch_alarms` to the devices that are shown, now or later."""
        self._latching = latching
        for device in self._devices:
            device.alarms.latch(latching)

    def retained(self) -> Iterator[Event]:
        return (node.event for alarm, node in self._nodes.items() if alarm.retained)

    def _follow(self, alarm: Alarm) -> None:
        node = self._nodes.get(alarm)
        if node is None:  # a reload has added it, and `add` is about to announce it
            return
        before = node.moment.states
        event = node.follow()
        # That a quiet limit goes blind is no event of its own: its group's Warning tells.
        is_quiet = not (alarm.retained or before.retained)
        if not (is_quiet and alarm.quality is not before.quality):
            self.raised.emit(event)

    def _add_fields(self, alarm: AlarmNode, parent: Node, types: list[Node], prefix: str) -> None:
        """The event's fields as variables, declared as the standard's types declare them."""
        mandatory = self._space[Ids.ModellingRule_Mandatory]
        declarations = {c.name.Name: c for kind in reversed(types) for c in kind.children()}
        for name, declared in declarations.items():
            is_mandatory = mandatory in declared.targets(Ids.HasModellingRule)
            if not (is_mandatory or prefix + name in alarm.limits):
                continue
            if declared.node_class == ua.NodeClass.Method:
                # One way only: the method could list only the alarms that were asked for so far.
                parent.references.append(Reference(standard(Ids.HasComponent), True, declared))
                continue
            own_id = child_id(parent, name)
            if declared.node_class == ua.NodeClass.Object:
                node = Node(own_id, declared.node_class, declared.name)
            else:
                node = Computed(declared, own_id, partial(alarm.field, prefix + name))
            is_property = declared.definition is self._space[Ids.PropertyType]
            reference = Ids.HasProperty if is_property else Ids.HasComponent
            self._space.add(node, parent, reference, declared.definition)
            self._add_fields(alarm, node, [declared], f"{prefix}{name}.")
