"""`ssi` and `set-ip`, for the DADISICK DS."""

import re
from ipaddress import IPv4Address, IPv4Interface
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from bridge.cli.common import AsJson, UsageError, Yes, confirm, note, print_json, print_table
from bridge.model.errors import BridgeError, OutOfRange
from bridge.model.text import DECIMAL_COMMA, comma_advice, parse_number, printable

if TYPE_CHECKING:
    from bridge.drivers.dadisick_ds.discovery import Found
    from bridge.drivers.dadisick_ds.ssi import Resolution

T = TypeVar("T")
commands = typer.Typer()


@commands.command("ssi", context_settings={"ignore_unknown_options": True})
def ssi_command(
    value: Annotated[
        str,
        typer.Argument(
            metavar="VALUE", help="The word: 42356, 0xA574 or 0b1010. With --encode, metres."
        ),
    ],
    format_name: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="NAME",
            help="gray24_error, gray24, gray25, binary24_error, binary24 or binary25.",
        ),
    ] = "gray24_error",
    resolution_name: Annotated[
        str, typer.Option("--resolution", metavar="MM", help="0.1, 0.125, 1, 10 or 100.")
    ] = "0.1",
    encode: Annotated[bool, typer.Option("--encode", help="Give the word for a distance.")] = False,
    error: Annotated[bool, typer.Option("--error", help="Encode with the error bit set.")] = False,
    as_json: AsJson = False,
) -> None:
    """Decode a DS sensor's SSI word, or encode a distance. The defaults are the factory's."""
    from bridge.drivers.dadisick_ds import ssi

    format_ = _choose("format", format_name, {f.name.lower(): f for f in ssi.Format})
    resolution, layout = _resolution(resolution_name), ssi.LAYOUTS[format_]
    if error and not (encode and layout.error_bits):
        raise UsageError("--error needs --encode and a format with an error bit")
    try:
        word = ssi.encode(_metres(value), format_, resolution, error) if encode else _word(value)
        decoded = ssi.decode(word, format_, resolution)
    except ValueError as problem:
        raise UsageError(str(problem)) from None
    result = {
        "format": format_.name.lower(),
        "resolution_mm": ssi.MICROMETRES[resolution] / 1000,
        "word": word,
        "hex": f"0x{word:X}",
        "bits": f"{word:0{layout.bits}b}",
        "counts": decoded.counts,
        "distance_m": decoded.metres,
        "error": decoded.error,
    }
    if as_json:
        print_json(result)
    else:
        bit = {None: "none in this format", False: "clear", True: "SET"}[decoded.error]
        print_table(("Item", "Value"), (result | {"error": bit}).items())


def _choose(what: str, name: str, choices: dict[str, T]) -> T:
    if name.lower() not in choices:
        raise UsageError(f"unknown {what} {name!r:.40}; choose from {', '.join(choices)}")
    return choices[name.lower()]


def _resolution(text: str) -> "Resolution":
    """In millimetres, or by the name that the tag `ssi_resolution` shows."""
    from bridge.drivers.dadisick_ds.ssi import MICROMETRES

    choices = {f"{size / 1000:g}": resolution for resolution, size in MICROMETRES.items()}
    choices |= {resolution.name.lower(): resolution for resolution in MICROMETRES}
    return _choose("resolution", re.sub(r"(?<=[0-9]) ?mm$", "", text), choices)


def _metres(text: str) -> float:
    if DECIMAL_COMMA.fullmatch(text):
        raise UsageError(comma_advice(text))
    if (number := parse_number(text)) is None:
        raise UsageError(f"expected a distance in metres, such as 2.5388, not {text!r:.40}")
    return number


def _word(text: str) -> int:
    digits = re.sub("[ _]", "", text)
    number = int(digits, 2) if re.fullmatch("0[bB][01]{1,64}", digits) else parse_number(digits)
    if not isinstance(number, int):
        raise UsageError(
            f"expected a word such as 42356, 0xA574 or 0b1010, not {text!r:.40}; "
            "for a distance, add --encode"
        )
    return number


@commands.command("set-ip")
def set_ip_command(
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
    """Give a DS sensor its IP address, mask and gateway, whatever subnet it is in now."""
    import asyncio

    from bridge.drivers.dadisick_ds import discovery
    from bridge.drivers.dadisick_ds.interface import find_interface

    ip, netmask = _address_and_mask(address, mask)
    router = None if gateway is None else _ip("gateway", gateway)
    if netmask:
        _plan(ip, netmask, router)  # what is wrong already is said before anything is sent
    own = find_interface(interface).addresses
    everyone = asyncio.run(discovery.discover_all(interface))
    old = _pick(sensor, everyone, interface)
    new, router = _plan(ip, netmask or old.mask, router, IPv4Address(old.gateway))
    owners = {f.ip_address: f"{_kind(f)} {f.mac}" for f in everyone if f is not old}
    owners |= {str(a.ip): "this computer" for a in own}
    if str(ip) in owners:
        raise BridgeError(f"{owners[str(ip)]} already has the address {ip}; nothing was changed")
    if not old.is_ds:
        note(printable(f"{old.mac} is an unknown device, not a DS: it calls itself {old.name}"))
    confirm(
        printable(f"Move {old.name} {old.serial_number} ({old.mac}) from {old.ip_address} to ")
        + f"{ip}, mask {new.netmask}, gateway {router}? Programs that read it will lose it.",
        yes,
    )
    verdict = asyncio.run(discovery.set_ip(interface, old.mac, new, router))
    _report(old.mac, new, router, verdict.seconds, as_json)
    if not any(ip in a.network for a in own):
        typer.echo(f"note: {interface} has no address in {new.network}", err=True)


def _kind(found: "Found") -> str:
    return "the sensor" if found.is_ds else "the unknown device"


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


def _ip(what: str, text: str) -> IPv4Address:
    from bridge.drivers.dadisick_ds.datagrams import parse_address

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
    from bridge.drivers.dadisick_ds.discovery import NO_GATEWAY, check_addresses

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


def _pick(wanted: str, everyone: list["Found"], interface: str) -> "Found":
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
