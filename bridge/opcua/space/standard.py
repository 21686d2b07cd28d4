"""Namespace 0, from the declarations that asyncua ships."""

from asyncua import ua
from asyncua.server.standard_address_space.standard_address_space_services import (
    create_standard_address_space_Services,
)

from bridge.opcua.space.nodes import Ids, Node, Space

_KEPT = (
    *("Description", "IsAbstract", "Symmetric", "InverseName"),
    *("Value", "DataType", "ValueRank", "ArrayDimensions"),
)


class _Declarations:
    """What asyncua's generated code calls. References may name nodes that come later."""

    def __init__(self, space: Space) -> None:
        self._nodes = space.nodes
        self.links: dict[tuple[int, int, int], None] = {}

    def add_nodes(self, items: list[ua.AddNodesItem]) -> None:
        for item in items:
            values = ((name, getattr(item.NodeAttributes, name, None)) for name in _KEPT)
            fixed = {name: value for name, value in values if _is_given(value)}
            if isinstance(fixed.get("Value"), list):  # asyncua leaves lists of names unwrapped
                fixed["Value"] = ua.Variant(fixed["Value"])
            node = Node(item.RequestedNewNodeId, item.NodeClass, item.BrowseName, fixed)
            self._nodes[node.id] = node
            self._link(node.id, ua.NodeId(Ids.HasTypeDefinition), item.TypeDefinition)
            self._link(item.ParentNodeId, item.ReferenceTypeId, node.id)

    def add_references(self, items: list[ua.AddReferencesItem]) -> None:
        for item in items:
            ends = (item.SourceNodeId, item.ReferenceTypeId, item.TargetNodeId)
            self._link(*(ends if item.IsForward else reversed(ends)))

    def _link(self, source: ua.NodeId, kind: ua.NodeId, target: ua.NodeId) -> None:
        if source.Identifier and target.Identifier:
            self.links[source.Identifier, kind.Identifier, target.Identifier] = None


def _is_given(value: object) -> bool:
    if isinstance(value, ua.Variant):
        return value.Value is not None
    if isinstance(value, ua.LocalizedText):
        return bool(value.Text)
    if isinstance(value, ua.NodeId):
        return not value.is_null()
    return value not in (None, [])


def add_standard(space: Space) -> None:
    declarations = _Declarations(space)
    create_standard_address_space_Services(declarations)
    by_number = {node_id.Identifier: node for node_id, node in space.nodes.items()}
    for source, kind, target in declarations.links:
        by_number[source].link(kind, by_number[target])
