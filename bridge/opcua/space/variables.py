"""Variables that show tags, and the properties that explain them (OPC 10000-8)."""

import struct
from collections.abc import Callable, Mapping
from functools import cache, partial
from time import time
from typing import Any

from asyncua import ua

from bridge.model.audit import Caller
from bridge.model.device import Device, Ticket
from bridge.model.field import Field
from bridge.model.sample import Sample, Value
from bridge.model.spec import Role
from bridge.model.tag import Tag
from bridge.model.units import Unit
from bridge.opcua import limits
from bridge.opcua.space.nodes import (
    HISTORY,
    READ,
    WHOLE_ARRAY_ONLY,
    WRITE,
    Attribute,
    Ids,
    Node,
    Space,
    browse_name,
    cut,
    standard,
)
from bridge.opcua.values import STATUS_CODES, VARIANT_TYPES, Status, node_id
from bridge.opcua.wire.encoding import (
    NULL_VARIANT,
    WITH_BOTH_STAMPS,
    NodeValue,
    good_number_encoder,
    uint32,
    variant_encoder,
)

UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_STATUSES = {quality: uint32(status) for quality, status in STATUS_CODES.items()}
UNENCODABLE = (struct.error, OverflowError, ValueError)


class Computed(Node):
    """Its value is worked out when it is read."""

    __slots__ = ("_compute",)
    polled = True

    def __init__(self, like: Node, own_id: ua.NodeId, compute: Callable[[], ua.Variant]) -> None:
        super().__init__(own_id, like.node_class, like.name, like.fixed)
        self._compute = compute

    def get(self, attribute: str, role: Role) -> Any:
        if attribute == "MinimumSamplingInterval":
            return limits.POLLING_INTERVAL * 1000
        return self._compute() if attribute == "Value" else super().get(attribute, role)


class Live(Node):
    """Shows a tag's latest sample, as it is or through `encoder`."""

    __slots__ = ("_encoder", "encode_good", "historized", "spec", "tag")
    tag: Tag

    def __init__(
        self,
        own_id: ua.NodeId,
        name: ua.QualifiedName,
        tag: Tag,
        fixed: Mapping[str, Any] | None = None,
        encoder: Callable[[Any], bytes] | None = None,
    ) -> None:
        super().__init__(own_id, ua.NodeClass.Variable, name, fixed or attributes_of(tag.spec))
        self.tag = tag
        self.historized = False
        spec = tag.spec
        self.spec = spec
        """As it was when the node was made. An edited derived tag gets another, and a new node."""
        kind = VARIANT_TYPES[spec.type]
        self._encoder = encoder or variant_encoder(kind, spec.length is not None)
        is_plain = encoder is None and spec.length is None
        self.encode_good = good_number_encoder(kind) if is_plain else None
        """A short cut to `unstamped` for a Good number. It may raise one of UNENCODABLE."""

    @property
    def writer(self) -> Role | None:
        """The least role that may write it."""
        return None

    def get(self, attribute: str, role: Role) -> Any:
        if attribute == "Historizing":
            return self.historized
        if "AccessLevel" not in attribute:
            return super().get(attribute, role)
        writable = self.writer and (attribute != "UserAccessLevel" or role >= self.writer)
        level = READ | (WRITE if writable else 0) | (HISTORY if self.historized else 0)
        if attribute == "AccessLevelEx" and writable and self.tag.spec.length is not None:
            level |= WHOLE_ARRAY_ONLY
        return level

    def read(self, attribute: int, role: Role, span: slice | None = None) -> NodeValue:
        if attribute != Attribute.Value:
            return super().read(attribute, role, span)
        return self.show(self.tag.sample, span)

    def show(self, sample: Sample, span: slice | None) -> NodeValue:
        if span and sample.value is not None:
            if not (part := cut(sample.value, span)):
                return NodeValue(
                    None, NULL_VARIANT, Status.BadIndexRangeNoData, sample.time, time()
                )
            sample = sample._replace(value=part)
        return self.reading(sample, time())

    def reading(self, sample: Sample, seen: float) -> NodeValue:
        value, quality, arrived = sample
        try:
            variant = NULL_VARIANT if value is None else self._encoder(value)
        except UNENCODABLE:  # never leave the old value standing
            return NodeValue(None, NULL_VARIANT, Status.BadEncodingError, arrived, seen)
        return NodeValue(value, variant, STATUS_CODES[quality], arrived, seen)

    def unstamped(self, sample: Sample) -> bytes:
        """What `reading` gives, encoded up to its two timestamps."""
        value = sample.value
        try:
            variant = NULL_VARIANT if value is None else self._encoder(value)
        except UNENCODABLE:
            return WITH_BOTH_STAMPS + NULL_VARIANT + uint32(Status.BadEncodingError)
        return WITH_BOTH_STAMPS + variant + _STATUSES[sample.quality]


class DeviceTag(Live):
    __slots__ = ("device",)

    def __init__(self, name: ua.QualifiedName, device: Device, tag: Tag) -> None:
        super().__init__(node_id(tag.path), name, tag)
        self.device = device

    @property
    def writer(self) -> Role | None:
        return self.tag.spec.role if self.tag.writable else None

    async def write(self, value: object, caller: Caller, ticket: Ticket) -> None:
        await self.device.write(self.tag, value, caller, ticket)


def attributes_of(field: Field) -> Mapping[str, Any]:
    return _attributes(VARIANT_TYPES[field.type].value, field.description, field.length)


@cache
def _attributes(data_type: int, description: str, length: int | None) -> Mapping[str, Any]:
    fixed = {"DataType": standard(data_type), "Description": ua.LocalizedText(description)}
    return fixed if length is None else fixed | {"ValueRank": 1, "ArrayDimensions": [length]}


def constant(data_type: int, value: Any, kind: ua.VariantType | None = None) -> dict[str, Any]:
    """The attributes of a variable that always has this value."""
    kind = kind or (
        ua.VariantType(data_type) if data_type <= 21 else ua.VariantType.ExtensionObject
    )
    fixed = {"DataType": standard(data_type), "Value": ua.Variant(value, kind)}
    if isinstance(value, list):
        fixed |= {"ValueRank": 1, "ArrayDimensions": [len(value)]}
    return fixed


def child_id(parent: Node, name: str) -> ua.NodeId:
    return node_id(f"{parent.id.Identifier}.{name}")


def add_property(space: Space, parent: Node, name: str, fixed: Mapping[str, Any]) -> Node:
    node = Node(child_id(parent, name), ua.NodeClass.Variable, browse_name(name, 0), fixed)
    return space.add(node, parent, Ids.HasProperty, space[Ids.PropertyType])


def as_text(words: Callable[[Value], str], kind: ua.VariantType) -> Callable[[Value], bytes]:
    """An encoder for a String or LocalizedText that is made from a tag's value."""
    encoder = variant_encoder(kind, False)
    wrap = ua.LocalizedText if kind is ua.VariantType.LocalizedText else str
    return lambda value: encoder(wrap(words(value)))


def add_variable(space: Space, parent: Node, node: Live) -> None:
    """With the variable type and the properties that its tag calls for."""
    spec = node.tag.spec
    if spec.states:
        definition = Ids.MultiStateValueDiscreteType
    elif spec.range:
        definition = Ids.AnalogItemType
    else:
        definition = Ids.AnalogUnitType if spec.unit else Ids.BaseDataVariableType
    space.add(node, parent, Ids.HasComponent, space[definition])
    if spec.unit or spec.range or spec.states:
        node.rest = partial(_add_properties, space, node, spec)


def _add_properties(space: Space, node: Live, spec: Field) -> None:
    if spec.unit:
        add_property(space, node, "EngineeringUnits", _unit(spec.unit))
    if spec.range:
        add_property(space, node, "EURange", _range(*spec.range))
    if spec.states:
        values, encoder = _states(tuple(spec.states.items()))
        add_property(space, node, "EnumValues", values)
        name = browse_name("ValueAsText", 0)
        text = Live(child_id(node, name.Name), name, node.tag, _TEXT, encoder)
        space.add(text, node, Ids.HasProperty, space[Ids.PropertyType])


_TEXT = {"DataType": standard(Ids.LocalizedText)}


@cache
def _unit(unit: Unit) -> Mapping[str, Any]:
    number = int.from_bytes(unit.code.encode("ascii"), "big") or -1  # -1: it has no code
    symbol = ua.LocalizedText(unit.symbol)
    name = ua.LocalizedText(unit.name)
    return constant(Ids.EUInformation, ua.EUInformation(UNECE, number, symbol, name))


@cache
def _range(low: float, high: float) -> Mapping[str, Any]:
    return constant(Ids.Range, ua.Range(float(low), float(high)))


@cache
def _states(states: tuple[tuple[int, str], ...]) -> tuple[Any, Callable[[Value], bytes]]:
    names: dict[Value, str] = dict(states)
    values = [ua.EnumValueType(number, ua.LocalizedText(name)) for number, name in states]
    encoder = as_text(lambda value: names.get(value, str(value)), ua.VariantType.LocalizedText)
    return constant(Ids.EnumValueType, values), encoder
