"""The nodes and attributes that tell a client what history there is (OPC 10000-11, 5).

Each recorded variable has its own `HA Configuration`, so that a browse finds no node twice. Those
are seven nodes for each of up to 100,000 tags, so they are made when asked for and never kept.
"""

from collections.abc import Callable, Mapping
from typing import Any

from asyncua import ua

from bridge.history.aggregates import Aggregate, Rules
from bridge.opcua.space.nodes import HISTORY, Ids, Node, Reference, Space, browse_name, standard
from bridge.opcua.space.variables import DeviceTag, child_id, constant
from bridge.opcua.values import node_id

AGGREGATES = {standard(getattr(Ids, f"AggregateFunction_{one}")): one for one in Aggregate}

_NAME = "HA Configuration"
_HAS_CONFIGURATION = standard(Ids.HasHistoricalConfiguration)
_DEFAULTS = Rules()
_PROPERTIES = {
    "Stepped": constant(Ids.Boolean, True),
}
_AGGREGATE_PROPERTIES = {
    "TreatUncertainAsBad": constant(Ids.Boolean, _DEFAULTS.uncertain_is_bad),
    "PercentDataBad": constant(Ids.Byte, _DEFAULTS.percent_bad),
    "PercentDataGood": constant(Ids.Byte, _DEFAULTS.percent_good),
    "UseSlopedExtrapolation": constant(Ids.Boolean, False),
}


def mark_history(node: Node, keeps: Callable[[str], bool]) -> None:
    """For a bridge that has a history. `keeps` says whether a tag's path is recorded."""
    if isinstance(node, DeviceTag):
        node.historized = keeps(node.tag.path)
    elif notifier := node.fixed.get("EventNotifier"):
        node.fixed = {**node.fixed, "EventNotifier": notifier | HISTORY}


def offer_aggregates(space: Space) -> None:
    for folder in (
        Ids.Server_ServerCapabilities_AggregateFunctions,
        Ids.HistoryServerCapabilities_AggregateFunctions,
    ):
        for function in AGGREGATES:
            space[folder].link(Ids.Organizes, space.nodes[function])


def references_to_configuration(space: Space, node: Node) -> list[Reference]:
    """One if the node is a recorded variable, else none."""
    if isinstance(node, DeviceTag) and node.historized:
        return [Reference(_HAS_CONFIGURATION, True, _configuration(space, node))]
    return []


def find_in_configuration(space: Space, wanted: ua.NodeId) -> Node | None:
    if not isinstance(wanted.Identifier, str):
        return None
    path, found, below = wanted.Identifier.partition(f".{_NAME}")
    variable = space.nodes.get(node_id(path)) if found else None
    if not (isinstance(variable, DeviceTag) and variable.historized):
        return None
    node: Node | None = _configuration(space, variable)
    for name in below.split(".", 3)[1:]:
        node = node and node.child(name)
    return node if node and node.id == wanted else None


def _configuration(space: Space, variable: Node) -> Node:
    root = _object(space, variable, _NAME, Ids.HistoricalDataConfigurationType, _PROPERTIES)
    root.references.append(Reference(_HAS_CONFIGURATION, False, variable))
    kind = Ids.AggregateConfigurationType
    rules = _object(space, root, "AggregateConfiguration", kind, _AGGREGATE_PROPERTIES)
    root.link(Ids.HasComponent, rules)
    return root


def _object(
    space: Space, parent: Node, name: str, kind: int, properties: Mapping[str, Mapping[str, Any]]
) -> Node:
    node = Node(child_id(parent, name), ua.NodeClass.Object, browse_name(name, 0))
    node.link(Ids.HasTypeDefinition, space[kind])
    for own_name, fixed in properties.items():
        own_id = child_id(node, own_name)
        child = Node(own_id, ua.NodeClass.Variable, browse_name(own_name, 0), fixed)
        child.link(Ids.HasTypeDefinition, space[Ids.PropertyType])
        node.link(Ids.HasProperty, child)
    return node
