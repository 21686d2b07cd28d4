"""What `Server.Namespaces` says about each namespace (OPC 10000-5, 6.3.13)."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua

from bridge.opcua.space import di
from bridge.opcua.space.nodes import Ids, Node, Space, browse_name
from bridge.opcua.values import NAMESPACE, NAMESPACE_URI, SERVER_NAMESPACE
from bridge.version import __version__

_T = ua.VariantType
_PROPERTIES = {
    "NamespaceUri": _T.String,
    "NamespaceVersion": _T.String,
    "NamespacePublicationDate": _T.DateTime,
    "IsNamespaceSubset": _T.Boolean,
    "StaticNodeIdTypes": _T.Int32,
    "StaticNumericNodeIdRange": _T.String,
    "StaticStringNodeIdPattern": _T.String,
}
_DI_NUMBERS = range(15001, 15009)
"""DI's own NodeIds for its object and for the properties above, in that order."""
_NO_DATE = ua.win_epoch_to_datetime(0)


class _Namespace(NamedTuple):
    """The values of the properties, in their order."""

    uri: str
    version: str | None = None
    published: datetime = _NO_DATE
    """The standard asks for a null date where there is no formal one."""
    is_subset: bool = False
    static_types: tuple[int, ...] = ()
    """Static nodes are the same in every server. Ours depend on the configuration."""
    static_ranges: tuple[str, ...] = ()
    static_pattern: str = ""


def describe_namespaces(space: Space, application_uri: str) -> None:
    _correct_standard(space)
    _add(space, SERVER_NAMESPACE, _Namespace(application_uri), _own_ids("Server"))
    _add(space, NAMESPACE, _Namespace(NAMESPACE_URI, __version__), _own_ids("Devices"))
    published = datetime(2025, 11, 15, tzinfo=UTC)
    devices_model = _Namespace(di.NAMESPACE_URI, "1.05.0", published, True, (ua.IdType.Numeric,))
    _add(space, di.NAMESPACE, devices_model, (ua.NodeId(n, di.NAMESPACE) for n in _DI_NUMBERS))


def _correct_standard(space: Space) -> None:
    """We leave parts of namespace 0 out, and the values in the Server object are our own."""
    described = space[Ids.OPCUANamespaceMetadata]
    entries = {entry.name.Name: entry for entry in described.children()}
    space.remove({entry for name, entry in entries.items() if name.startswith("Default")})
    corrections = {
        "IsNamespaceSubset": True,
        "StaticNodeIdTypes": (),  # which leaves it to the ranges that the standard lists
        "StaticStringNodeIdPattern": "",
    }
    for name, value in corrections.items():
        entries[name].fixed = _with_value(entries[name], value)


def _own_ids(label: str) -> list[ua.NodeId]:
    path = f"Namespaces.{label}"
    names = (path, *(f"{path}.{name}" for name in _PROPERTIES))
    return [ua.NodeId(name, SERVER_NAMESPACE) for name in names]


def _add(space: Space, index: int, namespace: _Namespace, ids: Iterable[ua.NodeId]) -> None:
    kind = space[Ids.NamespaceMetadataType]
    own_id, *property_ids = ids
    described = Node(own_id, ua.NodeClass.Object, browse_name(namespace.uri, index))
    space.add(described, space[Ids.Server_Namespaces], Ids.HasComponent, kind)
    declarations = {declared.name.Name: declared for declared in kind.children()}
    for name, property_id, value in zip(_PROPERTIES, property_ids, namespace, strict=True):
        declared = declarations[name]
        entry = Node(property_id, declared.node_class, declared.name, _with_value(declared, value))
        space.add(entry, described, Ids.HasProperty, declared.definition)


def _with_value(declared: Node, value: Any) -> dict[str, Any]:
    plain = list(value) if isinstance(value, tuple) else value
    return {**declared.fixed, "Value": ua.Variant(plain, _PROPERTIES[declared.name.Name])}
