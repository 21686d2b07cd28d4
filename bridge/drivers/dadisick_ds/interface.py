"""One network interface of this computer."""

from ipaddress import IPv4Interface
from typing import NamedTuple

import ifaddr

from bridge.model.errors import BridgeError
from bridge.model.text import printable


class NoSuchInterface(BridgeError):
    pass


class Interface(NamedTuple):
    name: str
    number: int
    addresses: tuple[IPv4Interface, ...]
    """The one that the user named comes first."""


def find_interface(wanted: str) -> Interface:
    """By its name or by one of its IPv4 addresses."""
    interfaces = [_describe(adapter) for adapter in ifaddr.get_adapters(include_unconfigured=True)]
    matches = [i for i in interfaces if wanted in (i.name, *(str(a.ip) for a in i.addresses))]
    if not matches:
        choices = ", ".join(f"{i.name} ({i.addresses[0].ip})" for i in interfaces if i.addresses)
        raise NoSuchInterface(
            f"this computer has no interface {printable(wanted)!r:.60}; "
            + (f"choose from {choices}" if choices else "none has an IPv4 address")
        )
    if len({match.number for match in matches}) > 1:
        names = " and ".join(match.name for match in matches)
        raise NoSuchInterface(f"{names} both have the address {wanted}; name one of them")
    name, number, addresses = matches[0]
    if not addresses:
        raise NoSuchInterface(f"{name} has no IPv4 address; give it one, in any subnet")
    return Interface(name, number, tuple(sorted(addresses, key=lambda a: str(a.ip) != wanted)))


def _describe(adapter: ifaddr.Adapter) -> Interface:
    ips = [ip for ip in adapter.ips if ip.is_IPv4]
    # On Windows, the name that users see belongs to the address.
    name = ips[0].nice_name if ips else adapter.nice_name
    addresses = tuple(IPv4Interface(f"{ip.ip}/{ip.network_prefix}") for ip in ips)
    return Interface(name, adapter.index or 0, addresses)
