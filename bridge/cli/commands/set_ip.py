"""`set-ip`."""

import asyncio
from ipaddress import IPv4Address, IPv4Interface
from typing import Annotated

import typer

from bridge.cli.options import (
    AsJson,
    Yes,
)
from bridge.cli.output.terminal import (
    confirm,
    note,
    print_json,
)
from bridge.drivers.dadisick_ds import discovery
from bridge.model.text import (
    printable,
)
from bridge.operations.set_ip import plan_move


def set_ip(
    sensor: Annotated[
        str, typer.Argument(metavar="SENSOR", help="Its MAC address or serial number, from `scan`.")
    ],
    address: Annotated[
        str, typer.Argument(metavar="ADDRESS", help="Its new address: 10.1.2.3 or 10.1.2.3/24.")
    ],
    interface: Annotated[
        str,
        typer.Option(
            "--interface", metavar="IF", help="This computer's interface, by name or address."
        ),
    ],
    mask: Annotated[
        str | None, typer.Option("--mask", metavar="MASK", help="Default: the present one.")
    ] = None,
    gateway: Annotated[
        str | None,
        typer.Option(
            "--gateway",
            metavar="ADDRESS",
            help="0.0.0.0 is none. Default: the present one if it is in the new subnet, else none.",
        ),
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """It may be in any subnet now."""
    move = asyncio.run(plan_move(sensor, address, interface, mask, gateway))
    old = move.sensor
    if not old.is_ds:
        note(printable(f"{old.mac} is an unknown device, not a DS: it calls itself {old.name}"))
    confirm(
        printable(f"Move {old.name} {old.serial_number} ({old.mac}) from {old.ip_address} to ")
        + f"{move.address.ip}, mask {move.address.netmask}, gateway {move.gateway}? "
        + "Programs that read it will lose it.",
        yes,
    )
    verdict = asyncio.run(discovery.set_ip(interface, old.mac, move.address, move.gateway))
    _report(old.mac, move.address, move.gateway, verdict.seconds, as_json)
    if not move.reachable:
        note(f"note: {interface} has no address in {move.address.network}")


def _report(
    mac: str, new: IPv4Interface, gateway: IPv4Address, seconds: float | None, as_json: bool
) -> None:
    if as_json:
        addresses = {"ip_address": str(new.ip), "mask": str(new.netmask), "gateway": str(gateway)}
        print_json({"mac": mac, **addresses, "ready_within_s": seconds})
        return
    print(f"{mac} confirmed {new.ip}, mask {new.netmask}, gateway {gateway}.")
    if seconds:
        print(f"It may need {seconds:g} s to answer there.")
    print(f"In the configuration, write: port: tcp://{new.ip}:2112")
