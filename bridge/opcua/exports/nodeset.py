"""The devices' part of the address space as NodeSet2 XML: OPC 10000-6, annex F."""

import re
from datetime import UTC, datetime
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import ua

from bridge.model.store import TagStore
from bridge.opcua.config import OpcUaSection
from bridge.opcua.space import di
from bridge.opcua.space.build import build_space
from bridge.opcua.space.historical import mark_history
from bridge.opcua.space.nodes import Attribute, Node
from bridge.opcua.values import NAMESPACE, NAMESPACE_URI, STANDARD_URI
from bridge.version import __version__

_SCHEMAS = {
    "xmlns": f"{STANDARD_URI}2011/03/UANodeSet.xsd",
    "xmlns:uax": f"{STANDARD_URI}2008/02/Types.xsd",
}
# A file numbers its namespaces itself. In this order the devices' NodeIds read as on the server.
_URIS = (di.NAMESPACE_URI, NAMESPACE_URI)
_INDEXES = {0: 0, di.NAMESPACE: 1, NAMESPACE: 2}
_REQUIRED = (
    (STANDARD_URI, "1.04", "2018-05-15T00:00:00Z"),
    (di.NAMESPACE_URI, "1.02.2", "2020-06-02T00:00:00Z"),
)
"""Importers take these as the oldest that will do."""

_ATTRIBUTES = (
    *("EventNotifier", "DataType", "ValueRank", "ArrayDimensions"),
    *("AccessLevel", "UserAccessLevel", "Historizing"),
)
_STRUCTURES = {
    ua.Range: ("Low", "High"),
    ua.EUInformation: ("NamespaceUri", "UnitId", "DisplayName", "Description"),
    ua.EnumValueType: ("Value", "DisplayName", "Description"),
    ua.Argument: ("Name", "DataType", "ValueRank", "ArrayDimensions", "Description"),
}
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


async def nodeset(config: OpcUaSection | None, store: TagStore) -> str:
    """The nodes that the server would build. It needs no sensor, socket or certificate."""
    nodes = [n for n in build_space(store).nodes.values() if n.id.NamespaceIndex == NAMESPACE]
    history = config.history if config else None
    root = _header()
    for node in nodes:
        if history:
            mark_history(node, history.matches)
        root.append(_node(node))
    indent(root)
    text = _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'


def _header() -> Element:
    root = Element("UANodeSet", _SCHEMAS)
    uris = SubElement(root, "NamespaceUris")
    for uri in _URIS:
        SubElement(uris, "Uri").text = uri
    models = SubElement(root, "Models")
    # The model follows the configuration, so each export is a new publication of it.
    now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
    model = SubElement(
        models, "Model", ModelUri=NAMESPACE_URI, Version=__version__, PublicationDate=now
    )
    for uri, version, date in _REQUIRED:
        SubElement(model, "RequiredModel", ModelUri=uri, Version=version, PublicationDate=date)
    SubElement(root, "Aliases")
    return root


def _node(node: Node) -> Element:
    element = Element(f"UA{node.node_class.name}", NodeId=_text(node.id))
    element.set("BrowseName", _text(node.name))
    if parent := _parent(node):
        element.set("ParentNodeId", _text(parent.id))
    for name in _ATTRIBUTES:
        variant = node.attribute(Attribute[name])
        if variant is not None and variant.Value is not None:
            element.set(name, _text(variant.Value))
    SubElement(element, "DisplayName").text = node.name.Name
    if description := node.fixed.get("Description"):
        SubElement(element, "Description").text = description.Text
    references = SubElement(element, "References")
    for kind, forward, target in node.references:
        # Alarms share the standard's own methods; an importer would give those many parents.
        if target.node_class == ua.NodeClass.Method and not target.id.NamespaceIndex:
            continue
        direction = {} if forward else {"IsForward": "false"}
        reference = SubElement(references, "Reference", {"ReferenceType": _text(kind)} | direction)
        reference.text = _text(target.id)
    # Only constants: any other value in the file would be one that no sensor gave.
    if node.tag is None and not node.polled and "Value" in node.fixed:
        _add_variant(SubElement(element, "Value"), node.fixed["Value"])
    return element


def _parent(node: Node) -> Node | None:
    owning = (ua.ObjectIds.HasComponent, ua.ObjectIds.HasProperty)
    return next(node.targets(*owning, forward=False), None)


def _text(value: Any) -> str:
    match value:
        case ua.NodeId(Identifier=name, NamespaceIndex=index):
            kind = "s" if isinstance(name, str) else "i"
            return f"ns={_INDEXES[index]};{kind}={name}" if index else f"{kind}={name}"
        case ua.QualifiedName(Name=name, NamespaceIndex=index):
            return f"{_INDEXES[index]}:{name}" if index else str(name)
        case bool():
            return str(value).lower()
        case list():
            return ",".join(map(str, value))
    return str(value)


def _add_variant(parent: Element, variant: ua.Variant) -> None:
    kind = variant.VariantType.name
    if variant.is_array:
        parent = SubElement(parent, f"uax:ListOf{kind}")
    for value in variant.Value if variant.is_array else [variant.Value]:
        if type(value) in _STRUCTURES:
            _add_structure(SubElement(parent, f"uax:{kind}"), value)
        else:
            _add_value(parent, kind, value)


def _add_structure(parent: Element, value: Any) -> None:
    name = type(value).__name__
    _add_value(parent, "TypeId", ua.NodeId(getattr(ua.ObjectIds, f"{name}_Encoding_DefaultXml")))
    body = SubElement(SubElement(parent, "uax:Body"), f"uax:{name}")
    for field in _STRUCTURES[type(value)]:
        _add_value(body, field, getattr(value, field))


def _add_value(parent: Element, name: str, value: Any) -> None:
    element = SubElement(parent, f"uax:{name}")
    match value:
        case ua.NodeId():
            SubElement(element, "uax:Identifier").text = _text(value)
        case ua.LocalizedText():
            SubElement(element, "uax:Text").text = value.Text
        case list():  # an argument's dimensions
            for length in value:
                _add_value(element, "UInt32", length)
        case _:
            element.text = _text(value)
