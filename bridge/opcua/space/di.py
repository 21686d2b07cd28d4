"""The few nodes of the Devices model (OPC 10000-100) that we use, under their standard ids."""

from asyncua import ua

from bridge.model.status import Health
from bridge.opcua.space.nodes import Ids, Node, Space, browse_name, standard
from bridge.opcua.space.variables import constant

NAMESPACE = 3
NAMESPACE_URI = "http://opcfoundation.org/UA/DI/"

DEVICE_SET = ua.NodeId(5001, NAMESPACE)
DEVICE_TYPE = ua.NodeId(1002, NAMESPACE)
FUNCTIONAL_GROUP_TYPE = ua.NodeId(1005, NAMESPACE)
HEALTH_ENUMERATION = ua.NodeId(6244, NAMESPACE)
DEVICE_HEALTH = ua.NodeId(6208, NAMESPACE)

_NAMEPLATE = (
    (6001, "SerialNumber", Ids.String),
    (6002, "RevisionCounter", Ids.Int32),
    (6003, "Manufacturer", Ids.LocalizedText),
    (6004, "Model", Ids.LocalizedText),
    (6005, "DeviceManual", Ids.String),
    (6006, "DeviceRevision", Ids.String),
    (6007, "SoftwareRevision", Ids.String),
    (6008, "HardwareRevision", Ids.String),
)


def add_di(space: Space) -> None:
    device_set = _node(5001, "Object", "DeviceSet")
    space.add(device_set, space[Ids.ObjectsFolder], Ids.Organizes, space[Ids.BaseObjectType])
    group_type = _node(1005, "ObjectType", "FunctionalGroupType")
    space.add(group_type, space[Ids.FolderType], Ids.HasSubtype)
    parent = space[Ids.BaseObjectType]
    for number, name in ((1001, "TopologyElement"), (15063, "Component"), (1002, "Device")):
        subtype = _node(number, "ObjectType", f"{name}Type", IsAbstract=True)
        parent = space.add(subtype, parent, Ids.HasSubtype)
    for number, name, data_type in _NAMEPLATE:
        node = _node(number, "Variable", name, DataType=standard(data_type))
        space.add(node, parent, Ids.HasProperty, space[Ids.PropertyType])
        node.link(Ids.HasModellingRule, space[Ids.ModellingRule_Mandatory])
    _add_health(space, parent)


def _add_health(space: Space, device_type: Node) -> None:
    names = [ua.LocalizedText(health.name) for health in Health]
    fields = [ua.EnumField(n, name, name, name.Text) for n, name in enumerate(names)]
    enumeration = _node(
        6244, "DataType", "DeviceHealthEnumeration", DataTypeDefinition=ua.EnumDefinition(fields)
    )
    space.add(enumeration, space[Ids.Enumeration], Ids.HasSubtype)
    strings = _node(6450, "Variable", "EnumStrings", **constant(Ids.LocalizedText, names))
    strings.name = browse_name("EnumStrings", 0)
    space.add(strings, enumeration, Ids.HasProperty, space[Ids.PropertyType])
    health = _node(6208, "Variable", "DeviceHealth", DataType=HEALTH_ENUMERATION)
    space.add(health, device_type, Ids.HasComponent, space[Ids.BaseDataVariableType])
    health.link(Ids.HasModellingRule, space[Ids.ModellingRule_Optional])


def _node(number: int, node_class: str, name: str, **fixed: object) -> Node:
    own_id = ua.NodeId(number, NAMESPACE)
    return Node(own_id, ua.NodeClass[node_class], browse_name(name, NAMESPACE), fixed)
