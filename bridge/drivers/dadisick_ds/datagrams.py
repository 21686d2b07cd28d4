"""Datagrams that find a DS and set its IP address (manual, section 2). No I/O."""

import re
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple

from defusedxml.ElementTree import ParseError, fromstring

from bridge.drivers.dadisick_ds import assumed

PORT = 30718
MAX_DATAGRAM = 8192
_MAX_TEXT = 100
_HEAD = 16
_SCAN = 0x10
_CONFIGURE = 0x11
_REPLY = 0x80
_EVERYONE = b"\xff" * 6
_DOTTED = re.compile(r"[0-9]{1,3}(\.[0-9]{1,3}){3}")


class Found(NamedTuple):
    """The three addresses are checked. The other texts are whatever the network sent."""

    mac: str
    ip_address: str
    mask: str
    gateway: str
    name: str
    serial_number: str
    firmware_version: str
    location: str

    @property
    def is_ds(self) -> bool:
        """Other devices that speak this protocol, such as lidars, answer a scan too."""
        return bool(re.match(assumed.DEVICE_TYPES, self.name, re.IGNORECASE))


class ConfigureReply(NamedTuple):
    mac: str
    success: bool
    seconds: float | None
    """How long the sensor says that it needs to take the address."""


def parse_address(text: str) -> IPv4Address:
    """Raises ValueError. Zeros in front are padding, as the sensor writes them, and not octal."""
    if not _DOTTED.fullmatch(text):
        raise ValueError(text)
    return IPv4Address(bytes(int(part) for part in text.split(".")))


def scan(serial: bytes, host: IPv4Interface) -> bytes:
    return _request(_SCAN, _EVERYONE, serial, host.ip.packed + host.netmask.packed)


def configure(serial: bytes, mac: str, address: IPv4Interface, gateway: IPv4Address) -> bytes:
    target = bytes.fromhex(mac.replace(":", ""))
    document = (
        '<?xml version="1.0" encoding="UTF-8"?>'
        f'<IPconfig MACAddr="{target.hex(":")}">'
        f'<Item key="IPMask" value="{address.netmask}"/>'
        '<Item key="DHCPClientEnabled" value="FALSE"/>'
        f'<Item key="IPGateway" value="{gateway}"/>'
        f'<Item key="IPAddress" value="{address.ip}"/>'
        "</IPconfig>"
    )
    return _request(_CONFIGURE, target, serial, document.encode())


def scan_reply(datagram: bytes, serial: bytes) -> Found | None:
    """None for anything but a sound answer to the scan with this serial."""
    items = _items(datagram, _SCAN, serial, "NetScanResult")
    try:
        ip_address, mask = (str(parse_address(items[key])) for key in ("IPAddress", "IPMask"))
        gateway = str(parse_address(items.get("IPGateway") or "0.0.0.0"))
    except (KeyError, ValueError):
        return None
    keys = ("DeviceType", "SerialNumber", "FirmwareVersion", "LocationName")
    return Found(_mac(datagram), ip_address, mask, gateway, *(items.get(key, "") for key in keys))


def configure_reply(datagram: bytes, serial: bytes) -> ConfigureReply | None:
    items = _items(datagram, _CONFIGURE, serial, "IPConfigResult")
    success = items.get("Success", "").upper()
    duration = items.get("IPConfigDuration", "")
    if success not in ("TRUE", "FALSE"):
        return None
    seconds = int(duration) / 1000 if duration.isdecimal() else None
    return ConfigureReply(_mac(datagram), success == "TRUE", seconds)


def _request(command: int, mac: bytes, serial: bytes, payload: bytes) -> bytes:
    return bytes([command, 0]) + len(payload).to_bytes(2) + mac + serial + b"\x01\x02" + payload


def _mac(datagram: bytes) -> str:
    return datagram[4:10].hex(":")


def _items(datagram: bytes, command: int, serial: bytes, root_tag: str) -> dict[str, str]:
    """Empty if it is no such reply. The head's length is ignored: sensors get it wrong."""
    is_reply = datagram[:1] == bytes([command | _REPLY]) and datagram[10:14] == serial
    if not is_reply or len(datagram) > MAX_DATAGRAM:
        return {}
    # Decoded here, so that neither a declared encoding nor a stray byte in a name hides a sensor.
    document = datagram[_HEAD:].decode(errors="replace").strip("\0 \r\n")
    try:
        root = fromstring(document, forbid_dtd=True)
    except (ParseError, ValueError):
        return {}
    items = root.findall("Item") if root.tag == root_tag else []
    return {item.get("key", ""): item.get("value", "").strip()[:_MAX_TEXT] for item in items}
