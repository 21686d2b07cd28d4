"""All devices of a bridge."""

from collections.abc import Iterator

from bridge.model.audit import Audit
from bridge.model.budget import Budget
from bridge.model.device import Device
from bridge.model.errors import BridgeError
from bridge.model.expiry import Expiry
from bridge.model.spec import CommandSpec, Family
from bridge.model.stalls import Stalls
from bridge.model.tag import Tag
from bridge.model.text import suggest
from bridge.model.traffic import Traffic


class UnknownName(BridgeError):
    """No such device, tag or command. The message names the nearest one."""


class TagStore:
    def __init__(self) -> None:
        self.devices: dict[str, Device] = {}
        self.traffic: dict[str, Traffic] = {}
        """By port."""
        self.audit = Audit()
        self.stalls = Stalls()
        self.expiry = Expiry()
        self.budget = Budget()
        self.notices: dict[str, str] = {}
        """Standing trouble of the bridge itself, such as a full disk, in words and by topic."""

    def add(self, name: str, family: Family, port: str = "") -> Device:
        self.devices[name] = Device(name, family, self.audit, port)
        return self.devices[name]

    def tags(self) -> Iterator[Tag]:
        for device in self.devices.values():
            yield from device.tags.values()

    def device(self, name: str) -> Device:
        if name not in self.devices:
            raise UnknownName(f"unknown device {name}{suggest(name, self.devices)}")
        return self.devices[name]

    def tag(self, path: str) -> tuple[Device, Tag]:
        device, name = self._split(path)
        if name not in device.tags:
            hint = suggest(name, device.tags, f"{device.name}.")
            raise UnknownName(f"unknown tag {path}{hint}")
        return device, device.tags[name]

    def command(self, path: str) -> tuple[Device, CommandSpec]:
        device, name = self._split(path)
        if name not in device.commands:
            hint = suggest(name, device.commands, f"{device.name}.")
            raise UnknownName(f"unknown command {path}{hint}")
        return device, device.commands[name]

    def _split(self, path: str) -> tuple[Device, str]:
        device, _, name = path.partition(".")
        return self.device(device), name
