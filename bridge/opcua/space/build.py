"""Builds the address space of a tag store. It needs no socket, certificate or event loop."""

from collections.abc import Iterable

from bridge.model.device import Device
from bridge.model.store import TagStore
from bridge.opcua.space.alarms import Alarms
from bridge.opcua.space.devices import add_device, descendants
from bridge.opcua.space.di import add_di
from bridge.opcua.space.nodes import Node, Space
from bridge.opcua.space.server_object import describe_server
from bridge.opcua.space.standard import add_standard


class DeviceSpace(Space):
    def __init__(self, application_uri: str | None = None) -> None:
        super().__init__()
        add_standard(self)
        describe_server(self, application_uri)
        add_di(self)
        self.alarms = Alarms(self)
        self._roots: dict[Device, Node] = {}

    def show(self, device: Device) -> None:
        if device not in self._roots:
            self._roots[device] = add_device(self, device)
            self.alarms.add(device, self._roots[device])

    def keep_only(self, devices: Iterable[Device]) -> None:
        """The nodes of those that stay are left alone."""
        gone: set[Node] = set()
        for device in self._roots.keys() - set(devices):
            root = self._roots.pop(device)
            self.alarms.remove(device)
            gone |= {root, *descendants(root)}
        self.remove(gone)

    def close(self) -> None:
        """Stop watching the devices. Taking a large plant's nodes apart would delay a stop."""
        for device in self._roots:
            self.alarms.remove(device)
        self._roots.clear()


def build_space(store: TagStore, application_uri: str | None = None) -> DeviceSpace:
    space = DeviceSpace(application_uri)
    for device in store.devices.values():
        space.show(device)
    return space
