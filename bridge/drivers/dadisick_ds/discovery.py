"""Finds DS sensors on one interface, and sets their IP addresses.

Requests and replies are all broadcasts, so the sensor's own address may be in any subnet.
"""

import asyncio
import logging
import os
from ipaddress import IPv4Address, IPv4Interface

from bridge.drivers.dadisick_ds import datagrams
from bridge.drivers.dadisick_ds.broadcast import broadcaster
from bridge.drivers.dadisick_ds.datagrams import ConfigureReply, Found
from bridge.drivers.dadisick_ds.interface import find_interface
from bridge.model.errors import NoAnswer, OutOfRange, Refused

__all__ = ["NO_GATEWAY", "Found", "check_addresses", "discover", "discover_all", "set_ip"]

NO_GATEWAY = IPv4Address(0)
MAX_FOUND = 256
_REPEAT_AFTER = 0.1
log = logging.getLogger(__name__)


async def discover(interface: str, wait: float = 1.5) -> list[Found]:
    """The DS sensors that answer on `interface`. Any other device is named in a warning."""
    everyone = await discover_all(interface, wait)
    for found in everyone:
        if not found.is_ds:
            log.warning(
                "An unknown device, not a DS, calls itself %r: MAC %s, address %s/%s",
                *(found.name, found.mac, found.ip_address, found.mask),
            )
    return [found for found in everyone if found.is_ds]


async def discover_all(interface: str, wait: float = 1.5) -> list[Found]:
    """Whatever answers on `interface`, a name or an address. A sensor may take 1.1 s."""
    return await asyncio.to_thread(_discover, interface, wait)


async def set_ip(
    interface: str, mac: str, address: IPv4Interface, gateway: IPv4Address, wait: float = 3
) -> ConfigureReply:
    """Sends the request once, and returns when the sensor has confirmed it."""
    check_addresses(address, gateway)
    return await asyncio.to_thread(_set_ip, interface, mac.lower(), address, gateway, wait)


def check_addresses(address: IPv4Interface, gateway: IPv4Address) -> None:
    """Raises OutOfRange for what would leave a sensor out of reach."""
    network = address.network
    if not 1 <= network.prefixlen <= 30:
        raise OutOfRange(f"the mask {network.netmask} gives no usable subnet; 255.255.255.0 does")
    for ip in (address.ip,) if gateway == NO_GATEWAY else (address.ip, gateway):
        if ip not in network:
            raise OutOfRange(f"the gateway {ip} is outside the sensor's subnet {network}")
        special = ip.is_multicast or ip.is_loopback or ip.is_reserved or ip.packed[0] == 0
        if special or ip in (network.network_address, network.broadcast_address):
            raise OutOfRange(f"{ip} is not an address that a device in {network} can have")
    if gateway == address.ip:
        raise OutOfRange("the sensor cannot be its own gateway; 0.0.0.0 means none")


def _discover(name: str, wait: float) -> list[Found]:
    interface = find_interface(name)
    serial = os.urandom(4)
    found: dict[str, Found] = {}
    with broadcaster(interface) as wire:
        # Twice, since a broadcast may be lost and a scan changes nothing.
        for seconds in (_REPEAT_AFTER, wait):
            wire.send(datagrams.scan(serial, interface.addresses[0]))
            for datagram in wire.hear(seconds):
                if len(found) < MAX_FOUND and (sensor := datagrams.scan_reply(datagram, serial)):
                    found[sensor.mac] = sensor
    if not found and wire.misses_other_subnets:
        log.warning(
            "Linux may hide a sensor in another subnet (rp_filter). Run this as root, or give %s "
            "an address in the sensor's subnet; the manual's sensors are in 192.168.100.0/24.",
            interface.name,
        )
    return sorted(found.values())


def _set_ip(
    name: str, mac: str, address: IPv4Interface, gateway: IPv4Address, wait: float
) -> ConfigureReply:
    serial = os.urandom(4)
    with broadcaster(find_interface(name)) as wire:
        wire.send(datagrams.configure(serial, mac, address, gateway))
        verdicts = (datagrams.configure_reply(datagram, serial) for datagram in wire.hear(wait))
        verdict = next((v for v in verdicts if v and v.mac == mac), None)
    if verdict is None:
        raise NoAnswer(f"{mac} did not answer; scan again to see whether it took the address")
    if not verdict.success:
        raise Refused(f"{mac} refused the address {address}")
    return verdict
