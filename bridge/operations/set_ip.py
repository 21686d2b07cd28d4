"""Checks a DS sensor's new IP address, before anything is changed."""

import re
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple

from bridge.drivers.dadisick_ds import discovery
from bridge.drivers.dadisick_ds.datagrams import parse_address
from bridge.drivers.dadisick_ds.discovery import NO_GATEWAY, Found, check_addresses
from bridge.drivers.dadisick_ds.interface import find_interface
from bridge.model.errors import BridgeError, OutOfRange, UsageError
from bridge.model.text import printable


class Move(NamedTuple):
    sensor: Found
    address: IPv4Interface
    gateway: IPv4Address
    reachable: bool
    """This computer has an address in the sensor's new subnet."""


async def plan_move(
    sensor: str, address: str, interface: str, mask: str | None, gateway: str | None
) -> Move:
    """`sensor` is a MAC address or a serial number. A mask or gateway that is None stays."""
    ip, netmask = _address_and_mask(address, mask)
    router = None if gateway is None else _ip("gateway", gateway)
    if netmask:
        _plan(ip, netmask, router)  # what is wrong already is said before anything is sent
    own = find_interface(interface).addresses
    everyone = await discovery.discover_all(interface)
    old = _pick(sensor, everyone, interface)
    new, router = _plan(ip, netmask or old.mask, router, IPv4Address(old.gateway))
    owners = {f.ip_address: f"{_kind(f)} {f.mac}" for f in everyone if f is not old}
    owners |= {str(a.ip): "this computer" for a in own}
    if str(ip) in owners:
        raise BridgeError(f"{owners[str(ip)]} already has the address {ip}; nothing was changed")
    return Move(old, new, router, reachable=any(ip in mine.network for mine in own))


def _kind(found: Found) -> str:
    return "the sensor" if found.is_ds else "the unknown device"


def _ip(what: str, text: str) -> IPv4Address:
    try:
        return parse_address(text)
    except ValueError:
        raise UsageError(
            f"the {what} must be four numbers from 0 to 255 with dots, not {text!r:.40}"
        ) from None


def _address_and_mask(address: str, mask: str | None) -> tuple[IPv4Address, str | None]:
    host, slash, prefix = address.partition("/")
    if slash and mask is not None:
        raise UsageError("give the mask once: after a / or with --mask")
    mask = prefix if slash else mask
    if mask is None:
        return _ip("address", host), None
    if re.fullmatch("[0-9]{1,2}", mask) and int(mask) <= 32:
        return _ip("address", host), str(IPv4Interface((0, int(mask))).netmask)
    return _ip("address", host), str(_ip("mask", mask))


def _plan(
    ip: IPv4Address, mask: str, gateway: IPv4Address | None, present: IPv4Address | None = None
) -> tuple[IPv4Interface, IPv4Address]:
    address = IPv4Interface((ip, int(IPv4Address(mask)).bit_count()))
    if str(address.netmask) != mask:
        raise UsageError(f"{mask} is no subnet mask; give one such as --mask 255.255.255.0")
    if gateway is None:
        gateway = present if present and present in address.network else NO_GATEWAY
    try:
        check_addresses(address, gateway)
    except OutOfRange as error:
        raise UsageError(str(error)) from None
    return address, gateway


def _pick(wanted: str, everyone: list[Found], interface: str) -> Found:
    digits = re.sub("[-:.]", "", wanted).lower()
    matches = [f for f in everyone if f.mac.replace(":", "") == digits]
    matches = matches or [f for f in everyone if wanted and f.serial_number == wanted]
    if len(matches) == 1:
        return matches[0]
    if not everyone:
        raise BridgeError(
            f"no DS sensor answers on {interface}; check power and cable, and that the firewall "
            "lets UDP port 30718 in"
        )
    others = ", ".join(f"{_kind(f)} {f.mac} (serial number {f.serial_number})" for f in everyone)
    count = "more than one" if matches else "no"
    raise BridgeError(printable(f"{count} sensor is {wanted:.40}; on {interface} are {others}"))
