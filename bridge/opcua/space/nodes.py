"""Nodes and their references."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from time import time
from typing import Any, NamedTuple

from asyncua import ua

from bridge.model.audit import Caller
from bridge.model.device import Ticket
from bridge.model.spec import Role
from bridge.model.tag import Tag
from bridge.opcua.values import NAMESPACE, Fault, Status, node_id
from bridge.opcua.wire.encoding import NodeValue, encode_variant

Attribute = ua.AttributeIds
Ids = ua.ObjectIds
READ = 1
WRITE = 2
HISTORY = 4
"""The bits of an AccessLevel."""
WHOLE_ARRAY_ONLY = 1024
"""A bit that only AccessLevelEx has: a write takes no IndexRange."""

_RANGE = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")
_NOTHING = slice(0, 0)
_DEEPEST = 8
"""No node with a `rest` has more parts to its name."""
_T = ua.VariantType
_COMMON = {
    "NodeId": (_T.NodeId, None),
    "NodeClass": (_T.Int32, None),
    "BrowseName": (_T.QualifiedName, None),
    "DisplayName": (_T.LocalizedText, None),
    "Description": (_T.LocalizedText, ua.LocalizedText()),
    "WriteMask": (_T.UInt32, 0),
    "UserWriteMask": (_T.UInt32, 0),
}
_TYPE = {"IsAbstract": (_T.Boolean, False)}
_VALUE = {
    "Value": (None, ua.Variant()),
    "DataType": (_T.NodeId, ua.NodeId(Ids.BaseDataType)),
    "ValueRank": (_T.Int32, -1),
    "ArrayDimensions": (_T.UInt32, None),
}
_VARIABLE = {
    "AccessLevel": (_T.Byte, READ),
    "AccessLevelEx": (_T.UInt32, READ),
    "UserAccessLevel": (_T.Byte, READ),
    "MinimumSamplingInterval": (_T.Double, 0.0),
    "Historizing": (_T.Boolean, False),
}
_BY_CLASS: dict[str, dict[str, tuple[Any, Any]]] = {
    "Object": {"EventNotifier": (_T.Byte, 0)},
    "Variable": _VALUE | _VARIABLE,
    "Method": {"Executable": (_T.Boolean, False), "UserExecutable": (_T.Boolean, False)},
    "ObjectType": _TYPE,
    "VariableType": _TYPE | _VALUE,
    "ReferenceType": _TYPE
    | {"Symmetric": (_T.Boolean, False), "InverseName": (_T.LocalizedText, ua.LocalizedText())},
    "DataType": _TYPE | {"DataTypeDefinition": (_T.ExtensionObject, None)},
}
ATTRIBUTES = {
    ua.NodeClass[kind]: {Attribute[name]: row for name, row in (_COMMON | rows).items()}
    for kind, rows in _BY_CLASS.items()
}
"""For each class of node: its attributes, each with its type and its default."""


@cache
def standard(number: int) -> ua.NodeId:
    return ua.NodeId(number)


@cache
def browse_name(name: str, namespace: int = NAMESPACE) -> ua.QualifiedName:
    return ua.QualifiedName(name, namespace)


class Reference(NamedTuple):
    type: ua.NodeId
    forward: bool
    target: "Node"


class Node:
    """A node whose attributes never change. Subclasses read tags and reach sensors."""

    __slots__ = ("fixed", "id", "name", "node_class", "references", "rest")

    tag: Tag | None = None
    """The tag whose samples are its value."""
    polled = False
    """Its value changes without notice."""

    def __init__(
        self,
        node_id: ua.NodeId,
        node_class: ua.NodeClass,
        name: ua.QualifiedName,
        fixed: Mapping[str, Any] | None = None,
    ) -> None:
        self.id = node_id
        self.node_class = node_class
        self.name = name
        self.fixed = fixed or {}
        """Attributes by name, where they are not the default. Nodes share these."""
        self.references: list[Reference] = []
        self.rest: Callable[[], None] | None = None
        """Adds the nodes below it, once a client asks for it or for a name that leads there."""

    def finish(self) -> None:
        """Until then, `references` may lack the nodes below it."""
        if rest := self.rest:
            self.rest = None
            rest()

    def link(self, kind: int, target: "Node") -> None:
        self.references.append(Reference(standard(kind), True, target))
        # Nobody browses from a type to its thousands of instances.
        if kind not in (Ids.HasTypeDefinition, Ids.HasModellingRule):
            target.references.append(Reference(standard(kind), False, self))

    def targets(self, *kinds: int, forward: bool = True) -> Iterator["Node"]:
        for kind, is_forward, target in self.references:
            if is_forward == forward and kind.Identifier in kinds:
                yield target

    def children(self) -> Iterator["Node"]:
        return self.targets(Ids.HasProperty, Ids.HasComponent)

    def child(self, name: str) -> "Node | None":
        return next((child for child in self.children() if child.name.Name == name), None)

    @property
    def definition(self) -> "Node | None":
        typed = self.node_class in (ua.NodeClass.Object, ua.NodeClass.Variable)
        return next(self.targets(Ids.HasTypeDefinition), None) if typed else None

    def lineage(self) -> Iterator["Node"]:
        """This type and its supertypes."""
        yield self
        for parent in self.targets(Ids.HasSubtype, forward=False):
            yield from parent.lineage()
            break

    def attribute(self, attribute: int, role: Role = Role.ENGINEER) -> ua.Variant | None:
        """None if the node has no such attribute."""
        if attribute not in ATTRIBUTES[self.node_class]:
            return None
        kind, default = ATTRIBUTES[self.node_class][attribute]
        value = self.get(Attribute(attribute).name, role)
        value = default if value is None else value
        if attribute == Attribute.Value:
            return value
        if value is None:
            return ua.Variant() if attribute == Attribute.ArrayDimensions else None
        return ua.Variant(value, kind)

    def get(self, attribute: str, role: Role) -> Any:
        """None stands for the default."""
        match attribute:
            case "NodeId":
                return self.id
            case "NodeClass":
                return int(self.node_class)
            case "BrowseName":
                return self.name
            case "DisplayName":
                return ua.LocalizedText(self.name.Name)
        return self.fixed.get(attribute)

    def read(self, attribute: int, role: Role, span: slice | None = None) -> NodeValue:
        variant = self.attribute(attribute, role)
        if variant is None:
            return NodeValue.bad(Status.BadAttributeIdInvalid)
        if span:
            if not (part := cut(variant.Value, span)):
                return NodeValue.bad(Status.BadIndexRangeNoData)
            variant = ua.Variant(part, variant.VariantType)
        now = time()
        source = now if attribute == Attribute.Value else None
        return NodeValue(variant.Value, encode_variant(variant), Status.Good, source, now)

    async def write(self, value: object, caller: Caller, ticket: Ticket) -> None:
        raise Fault(Status.BadNotWritable)


def parse_span(text: str | None) -> slice | None:
    """An IndexRange. No variable has a second dimension, so one selects nothing."""
    if not text:
        return None
    spans = []
    for part in text.split(",", 8):
        match = _RANGE.fullmatch(part)
        if not match or (match[2] and int(match[2]) <= int(match[1])):
            raise Fault(Status.BadIndexRangeInvalid)
        spans.append(slice(int(match[1]), int(match[2] or match[1]) + 1))
    return spans[0] if len(spans) == 1 else _NOTHING


def cut(value: Any, span: slice) -> Any:
    """Part of an array or a text. It is empty or None where there is no such part."""
    return value[span] if isinstance(value, tuple | list | str | bytes) else None


class Space:
    def __init__(self) -> None:
        self.nodes: dict[ua.NodeId, Node] = {}

    def __getitem__(self, number: int) -> Node:
        """A node of the standard."""
        return self.nodes[standard(number)]

    def get(self, node_id: ua.NodeId) -> Node | None:
        """Any node that a client may name. Some are made on demand, and are not in `nodes`."""
        node = self.nodes.get(node_id) or self._make(node_id)
        if node and node.rest:
            node.finish()
        return node

    def _make(self, wanted: ua.NodeId) -> Node | None:
        """Finish the nodes that its name leads through, from the top."""
        if wanted.NamespaceIndex != NAMESPACE or not isinstance(wanted.Identifier, str):
            return None
        parts = wanted.Identifier.split(".", _DEEPEST)
        for depth in range(1, len(parts)):
            if above := self.nodes.get(node_id(".".join(parts[:depth]))):
                above.finish()
        return self.nodes.get(wanted)

    def references(self, node: Node) -> list[Reference]:
        """Those that a client sees, which include the ones to nodes that are made on demand."""
        node.finish()
        return node.references

    def finish_all(self) -> None:
        """Make every node that waits to be asked for, so that `nodes` has them all."""
        while unfinished := [node for node in self.nodes.values() if node.rest]:
            for node in unfinished:
                node.finish()

    def find(self, node_id: ua.NodeId) -> Node:
        if (node := self.get(node_id)) is None:
            raise Fault(Status.BadNodeIdUnknown)
        return node

    def add(self, node: Node, parent: Node, reference: int, definition: Node | None = None) -> Node:
        if self.nodes.setdefault(node.id, node) is not node:
            raise ValueError(f"two nodes are named {node.id.Identifier}")
        if definition:
            node.link(Ids.HasTypeDefinition, definition)
        parent.link(reference, node)
        return node

    def replace(self, new: Node) -> None:
        """Put a node in the place of the one that has its id."""
        old = self.nodes[new.id]
        self.nodes[new.id] = new
        new.references = old.references
        for neighbour in {reference.target for reference in old.references}:
            neighbour.references = [
                r._replace(target=new) if r.target is old else r for r in neighbour.references
            ]

    def remove(self, nodes: set[Node]) -> None:
        for node in nodes:
            del self.nodes[node.id]
            node.rest = None
        for neighbour in {target for node in nodes for _, _, target in node.references} - nodes:
            neighbour.references = [r for r in neighbour.references if r.target not in nodes]
        for node in nodes:
            node.references = []  # they lead both ways, so only a full collection would free them
