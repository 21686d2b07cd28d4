"""The `modbus` section of the configuration."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypeAlias

from pydantic import Field, PlainValidator, SkipValidation, WithJsonSchema

from bridge.files.fields import Duration, Integer, Listen, Section
from bridge.files.node import Node
from bridge.modbus.map.layout import Entry, Table, Use
from bridge.modbus.map.loader import Map, load_map
from bridge.modbus.map.schema import MapSection
from bridge.model.endpoint import Endpoint
from bridge.model.spec import DerivedSpec
from bridge.model.store import TagStore

Network: TypeAlias = ipaddress.IPv4Network | ipaddress.IPv6Network

_REASONS_SHOWN = 5


def _network(written: object) -> Network:
    try:
        interface = ipaddress.ip_interface(str(written).strip())
    except ValueError:
        examples = "192.168.100.10 or 192.168.101.0/24"
        raise ValueError(f"expected an address such as {examples}, not {written!r:.60}") from None
    if interface.ip != interface.network.network_address:
        raise ValueError(
            f"write {interface.ip} for this one host, or {interface.network} for its whole network"
        )
    return interface.network


WrittenNetwork = Annotated[Network, PlainValidator(_network), WithJsonSchema({"type": "string"})]


class ModbusSection(Section):
    listen: Listen = Endpoint("0.0.0.0", 502)
    """The address and port to serve on."""
    writers: list[WrittenNetwork] | None = None
    """The addresses and networks that may write. Without it, nobody may."""
    map: SkipValidation[str | MapSection | None] = None
    """A map file in YAML or CSV, or the same content inline. A single device needs none."""
    max_connections: Annotated[Integer, Field(ge=1, le=1000)] = 128
    """At this number, the connection that was idle longest gives way to a new one."""
    idle_timeout: Annotated[Duration, Field(ge=0.1, le=7 * 86400)] | None = None
    """A connection without a request for this long is closed. Unset: 5min, but not `writers`."""


@dataclass(frozen=True)
class ModbusConfig:
    listen: Endpoint
    writers: tuple[Network, ...]
    max_connections: int
    idle_timeout: float | None
    entries: tuple[Entry, ...]
    """Sorted by unit, table and address."""
    default_unit: int | None
    """The one that units 0 and 255 answer as."""
    unguarded: frozenset[int] = frozenset()
    """The units whose settings are meant to have no `unlock`."""
    map_file: Path | None = None

    def may_write(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        return any(address in network for network in self.writers)


def load(node: Node, store: TagStore) -> ModbusConfig | None:
    section = node.parse(ModbusSection)
    laid = load_map(node["map"], store) if isinstance(node.value, dict | None) else Map((), None)
    if section is None:
        return None
    return ModbusConfig(
        section.listen,
        tuple(section.writers or ()),
        section.max_connections,
        section.idle_timeout,
        laid.entries,
        laid.default_unit,
        laid.unguarded,
        laid.file,
    )


def differs(old: ModbusConfig, new: ModbusConfig) -> bool:
    """Two entries are equal whether or not they can be written, so that is compared apart."""
    pairs = zip(old.entries, new.entries, strict=True)
    return old != new or any(one.writable != other.writable for one, other in pairs)


def restart_reasons(old: ModbusConfig, new: ModbusConfig) -> list[str]:
    """An address that a running PLC may be using keeps its meaning until a restart."""
    reasons = ["modbus.listen changed"] if old.listen != new.listen else []
    kept = {entry: entry for entry in new.entries}
    lost = [
        entry for entry in old.entries if entry not in kept or _meaning_differs(entry, kept[entry])
    ]
    for entry in lost[:_REASONS_SHOWN]:
        reasons.append(f"{entry.label} at Modbus {entry.place} moves, changes or disappears")
    if len(lost) > _REASONS_SHOWN:
        reasons.append(f"so do {len(lost) - _REASONS_SHOWN} more entries")
    for entry in _bits_in_use(old.entries, new.entries)[:_REASONS_SHOWN]:
        reasons.append(f"{entry.label} takes Modbus {entry.place}, which writes ignore at present")
    if old.default_unit != new.default_unit:
        reasons.append(f"Modbus units 0 and 255 would no longer answer as unit {old.default_unit}")
    return reasons


def _bits_in_use(old: Sequence[Entry], new: Sequence[Entry]) -> list[Entry]:
    """New bits in words that a PLC may be writing. Like a spare, they have taken any value.

    Even a word of read-only bits takes a mask write to its other bits.
    """
    bits = {e for e in old if e.table is Table.HOLDING_REGISTERS and e.bit is not None}
    taken = {(e.unit, e.table, e.address, e.bit) for e in bits}
    words = {(e.unit, e.table, e.address) for e in bits}
    written = {(e.unit, e.table, e.address) for e in bits if e.writable}
    added = (
        e for e in new if e.bit is not None and (e.unit, e.table, e.address, e.bit) not in taken
    )
    return [e for e in added if (e.unit, e.table, e.address) in (words if e.writable else written)]


def _meaning_differs(old: Entry, new: Entry) -> bool:
    """An edit can turn metres into millimetres or a high limit into a low one, and leave the entry
    as it was."""
    specs = [entry.spec for entry in (old, new) if entry.spec and entry.use is Use.VALUE]
    units = {spec.unit for spec in specs if spec.unit}
    sides = {spec.side for spec in specs if isinstance(spec, DerivedSpec) and spec.side}
    return len(units) > 1 or len(sides) > 1
